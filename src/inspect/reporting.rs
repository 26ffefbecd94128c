//! Stage 10: from what the stages have learnt to the public report.

use std::cmp::Reverse;

use super::finding::{Code, Finding};
use super::inspector::Inspector;
use super::receiver_rules::Judgement;
use super::report::{KeyReport, Party, Report, SignatureStatus, Sip, Source};
use super::srtp;
use super::validity::Examined;
use super::verdict::{KeyStatus, Verdict};
use crate::find::{self, NoticeKind};
use crate::forge::{Claims, KeyClaims, PartyClaims};
use crate::kms::Period;
use crate::mikey::{Message, Octets};
use crate::payload::lenient::{Identity, SecretHex};

/// A message that has also been compared with those before it.
pub(super) struct Judged<'a> {
    /// Its place in the run, from 1.
    pub(super) number: u64,
    pub(super) examined: Examined<'a>,
    pub(super) judgement: Judgement,
    pub(super) repeated_nonce: Option<Finding>,
    pub(super) misdelivery: Option<Finding>,
}

pub(super) fn report(judged: Judged, file: &str, inspector: &Inspector) -> Report {
    let examined = judged.examined;
    let not_whole = not_whole(&examined);
    let key = examined.key.as_ref().map(|key| KeyReport {
        id: examined.key_id,
        value: inspector
            .show_keys
            .then(|| SecretHex::new(key.value.expose())),
        opened_with: key.means,
        status: KeyStatus::Unverified,
        parameters: examined.parameters(),
        srtp: srtp::derive(&examined, &inspector.talkers).unwrap_or_default(),
    });
    let contents = examined.contents;
    let mut findings = examined.findings.0;
    findings.extend(judged.judgement.of_state.0);
    findings.extend(judged.repeated_nonce);
    findings.extend(judged.misdelivery);
    findings.extend(judged.judgement.of_history.0);
    findings.extend(contents.found.flaws.iter().map(finding));
    let mut signature = examined.signature.status();
    // Whatever else is wrong with it may be the fault of how it reached us.
    if let Some(flaw) = not_whole {
        findings = vec![finding(&flaw)];
        if signature == SignatureStatus::Invalid {
            signature = SignatureStatus::Unchecked;
        }
    }
    findings.sort_by_key(|finding| Reverse(finding.severity));
    let mut report = Report {
        number: judged.number,
        verdict: Verdict::Unchecked,
        source: source(file, contents.found.source),
        csb_id: contents.message.as_ref().map(Message::csb_id),
        purpose: contents.purpose,
        timestamp: examined.timestamp,
        initiator: party(examined.initiator),
        responder: party(examined.responder),
        signature,
        key,
        findings,
        message: contents.message,
        octets: Octets(contents.found.octets),
        digest: Octets::default(),
    };
    let is_checked = report.is_checked();
    report.verdict = Verdict::of(&report.findings, is_checked);
    if let Some(key) = &mut report.key {
        key.status = KeyStatus::of(&report.findings, is_checked);
    }
    report.digest = claims(&report).digest();
    report
}

/// Why the message is not judged, if it could not be read whole.
pub(super) fn not_whole(examined: &Examined) -> Option<NoticeKind> {
    let is_signed = examined.signature.status() == SignatureStatus::Valid;
    (examined.contents.found).not_whole(examined.findings.has_error() && !is_signed)
}

fn party(identity: Identity) -> Party {
    Party {
        uri: identity.uri,
        uid: identity.uid.or(identity.stated_uid),
        kms: identity.kms,
        period: identity.period.map(Period::number),
        hidden: identity.is_hidden,
    }
}

/// The fields of a report that can be edited to make a new message.
fn claims(report: &Report) -> Claims {
    let party = |party: &Party| PartyClaims {
        uri: party.uri.clone(),
        uid: party.uid.map(|uid| uid.to_string()),
        kms: party.kms.clone(),
        period: party.period,
        hidden: Some(party.hidden),
    };
    Claims {
        csb_id: report.csb_id,
        purpose: report.purpose.map(|purpose| purpose.to_string()),
        timestamp: report.timestamp,
        initiator: party(&report.initiator),
        responder: party(&report.responder),
        key: report.key.as_ref().map(|key| KeyClaims {
            id: key.id,
            value: key.value.clone(),
            parameters: key.parameters.clone(),
        }),
    }
}

pub(super) fn source(file: &str, found: find::Source) -> Source {
    let packet = found.packet;
    Source {
        sip: sip(&found),
        frame: found.frame(),
        file: found.earlier_file.as_deref().unwrap_or(file).into(),
        line: found.line,
        time: packet.and_then(|packet| packet.time),
        from: packet.map(|packet| packet.from),
        to: packet.map(|packet| packet.to),
        transport: packet.map(|packet| packet.transport.to_string()),
        protected: found.protected,
        group: found.group,
        temporary_group: found.temporary_group,
        id: found.id,
    }
}

fn sip(found: &find::Source) -> Option<Sip> {
    let context = found.sip.as_deref()?.clone();
    let (status, reason) = context.status.map(|it| (it.code, it.reason)).unzip();
    Some(Sip {
        method: context.transaction.method,
        status,
        reason,
        request_uri: context.request_uri,
        call_id: context.transaction.call_id,
        cseq: context.transaction.cseq,
        from: context.from,
        to: context.to,
        response: None,
    })
}

pub(super) fn finding(notice: &NoticeKind) -> Finding {
    use NoticeKind::*;
    let code = match notice {
        Lost(_) => Code::CaptureLoss,
        EncryptedTraffic(_) => Code::Encrypted,
        Unread(_) | Packed(_) => Code::UnreadFormat,
        NotWhole(..) => Code::NotWhole,
        IllFormedXml(_) => Code::IllFormedXml,
        MustUnderstand(_) => Code::MustUnderstand,
        NoDocument(_) => Code::NoDocument,
        Base64Gktp => Code::Base64Gktp,
        BadEncoding(_) => Code::BadEncoding,
        Protected { .. } => Code::ProtectedBody,
        Limit(_) => Code::Limit,
    };
    code.finding(notice)
}
