//! All that was learnt about one message. The fields are those of `gktp decode --json`.

use std::fmt::{self, Write};
use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use super::field_tree;
use super::finding::{Code, Finding, Severity};
use super::verdict::{KeyStatus, Verdict};
use crate::Uri;
use crate::kms::Uid;
use crate::mikey::{CsbId, Field, Message, Octets};
use crate::payload::lenient::{Parameters, SecretHex};
use crate::payload::{KeyId, Purpose};

/// One message, and all that was found out about it. What is unknown is `None`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// Its place among all the messages found, from 1. Findings refer to other messages by this.
    pub number: u64,
    /// What its findings come to.
    pub verdict: Verdict,
    /// Where it was found.
    pub source: Source,
    /// The CSB ID: for a GMK, the recipient's GUK-ID.
    pub csb_id: Option<CsbId>,
    /// What kind of key it carries.
    pub purpose: Option<Purpose>,
    /// When it was made.
    pub timestamp: Option<Timestamp>,
    /// Who it is from.
    pub initiator: Party,
    /// Who it is for.
    pub responder: Party,
    /// Whether the initiator signed it.
    pub signature: SignatureStatus,
    /// The key, if it could be recovered. That does not make it good: see its status.
    pub key: Option<KeyReport>,
    /// What is wrong or worth knowing, the gravest first.
    pub findings: Vec<Finding>,
    /// Its payloads, as far as they could be read.
    pub message: Option<Message>,
    pub(super) octets: Octets,
    /// Tells [`super::rebuild`] whether the fields above `message` were edited.
    pub(super) digest: Octets,
}

impl Report {
    /// The message as it was found.
    pub fn octets(&self) -> &[u8] {
        &self.octets
    }

    /// When it was captured, or else made.
    pub(super) fn time(&self) -> Option<Timestamp> {
        self.source.time.or(self.timestamp)
    }

    /// That of the gravest finding.
    pub fn severity(&self) -> Option<Severity> {
        self.findings.first().map(|finding| finding.severity)
    }

    /// Whether it could be read whole. If not, its only finding says why, and it is not judged.
    pub fn is_whole(&self) -> bool {
        !self.findings.iter().any(|it| Code::NotWhole.is_of(it))
    }

    /// Whether every check was made: the signature is valid, the key opened, and a user profile, if
    /// one was given, told who should have signed. What the checks found is in `findings`.
    pub fn is_checked(&self) -> bool {
        let is_gap = |finding: &Finding| Code::SignerNotChecked.is_of(finding);
        self.signature == SignatureStatus::Valid
            && self.key.is_some()
            && self.is_whole()
            && !self.findings.iter().any(is_gap)
    }

    /// The payloads and their fields, each with the octets that it takes up.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn tree(&self) -> Vec<Field> {
        field_tree::of(&self.octets, self.message.as_ref())
    }

    /// One line of JSON, in which no character can steer a terminal.
    pub fn to_json(&self) -> String {
        harmless_json(self)
    }
}

/// JSON with the control and invisible characters escaped that serde leaves as they are.
pub(crate) fn harmless_json(value: &impl Serialize) -> String {
    let json = serde_json::to_string(value).expect("reports have only text for keys");
    if json.is_ascii() && !json.contains('\x7f') {
        return json;
    }
    json.chars()
        .fold(String::with_capacity(json.len()), |mut safe, c| {
            match crate::base::uri::is_forbidden(c) {
                true => write!(safe, "\\u{:04x}", u32::from(c)).expect("a string takes any text"),
                false => safe.push(c),
            }
            safe
        })
}

/// Where a message was found.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Source {
    /// The name under which the input was scanned.
    pub file: String,
    /// The line in a text file, from 1.
    pub line: Option<u64>,
    /// The frame in a capture, from 1.
    pub frame: Option<u64>,
    /// When that frame was captured.
    pub time: Option<Timestamp>,
    /// Who sent it.
    pub from: Option<SocketAddr>,
    /// Where it went.
    pub to: Option<SocketAddr>,
    /// "UDP", "TCP" or "SCTP".
    pub transport: Option<String>,
    /// Whether it stood in a body that was encrypted under a CSK.
    pub protected: bool,
    /// The group whose document held the message.
    pub group: Option<String>,
    /// The temporary group, for a message among the regrouped GKTPs.
    pub temporary_group: Option<String>,
    /// The `id` of its `<GKTP>` element.
    pub id: Option<String>,
    /// The SIP message that carried it.
    pub sip: Option<Sip>,
}

/// A SIP request or response, as its header describes it. Nothing here is signed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Sip {
    /// The method of the request. For a response, that of the request that it answers.
    pub method: Option<String>,
    /// The status code, if this is a response.
    pub status: Option<u16>,
    /// The reason phrase, if this is a response.
    pub reason: Option<String>,
    /// The Request-URI, if this is a request.
    pub request_uri: Option<String>,
    /// The Call-ID.
    pub call_id: Option<String>,
    /// The number in CSeq.
    pub cseq: Option<u32>,
    /// The URI in From, without its parameters. In a response, that is the one who asked.
    pub from: Option<String>,
    /// The URI in To, without its parameters.
    pub to: Option<String>,
    /// The final response to this request. One that comes after the report has been handed on is
    /// an [`Event::Response`](super::Event::Response).
    pub response: Option<SipResponse>,
}

/// The final response to a SIP request.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct SipResponse {
    /// The status code, from 200.
    pub status: u16,
    /// The reason phrase.
    pub reason: String,
    /// Its frame in a capture.
    pub frame: Option<u64>,
    /// Its line in a text file.
    pub line: Option<u64>,
    /// When it was captured.
    pub time: Option<Timestamp>,
}

/// The file, and the frame or line.
impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.frame, self.line) {
            (Some(frame), _) => write!(f, "{}, frame {frame}", self.file),
            (None, Some(line)) => write!(f, "{}, line {line}", self.file),
            (None, None) => f.write_str(&self.file),
        }
    }
}

/// The initiator or the responder.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Party {
    /// As the message gives it, or the known identity that its hidden UID was made from.
    pub uri: Option<Uri>,
    /// As the message gives it, or as the KMS's certificate does.
    #[serde(serialize_with = "as_text")]
    pub uid: Option<Uid>,
    /// The KMS that the message names.
    pub kms: Option<Uri>,
    /// The key period of the UID.
    pub period: Option<u64>,
    /// Whether the message gives the UID in place of the URI.
    pub hidden: bool,
}

fn as_text<S: Serializer>(uid: &Option<Uid>, serializer: S) -> Result<S::Ok, S::Error> {
    uid.map(|uid| uid.to_string()).serialize(serializer)
}

/// What came of checking a signature.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum SignatureStatus {
    /// The initiator made it, under the KMS that the message names.
    Valid,
    /// It is malformed, or does not verify.
    Invalid,
    /// There is none, or there was no certificate to check it with.
    #[default]
    Unchecked,
}

/// A recovered key.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct KeyReport {
    /// Its ID: for a GMK, the GMK-ID with the salt removed, which takes the recipient's URI.
    pub id: Option<KeyId>,
    /// Only if keys are to be shown.
    pub value: Option<SecretHex>,
    /// What opened the message.
    pub opened_with: Means,
    /// What a receiver may do with it.
    pub status: KeyStatus,
    /// Its parameters, if there are any and they could be read.
    pub parameters: Option<Parameters>,
    /// The SRTP keys of the talkers that were asked for.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub srtp: Vec<Srtp>,
}

/// How a key was recovered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Means {
    /// From the SAKKE payload, with the responder's RSK.
    ResponderKeys,
    /// From the SAKKE-to-self extension, with the initiator's RSK.
    InitiatorKeys,
    /// It was given, and the message was shown to carry it.
    KnownKey,
}

/// The keys for what one talker sends in one crypto session.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Srtp {
    /// Who talks.
    pub talker: Uri,
    /// 4 in an MCPTT group call and 5 in an MCVideo one.
    pub cs_id: u8,
    /// The master key.
    pub master_key: SecretHex,
    /// The master salt.
    pub master_salt: SecretHex,
    /// The master key identifier, in hex.
    pub mki: String,
}
