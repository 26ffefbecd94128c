//! The form of a message: the rules that need no keys
//! (TS 24.481 7.4.2, TS 33.180 E.1.2, RFC 6509 2.1).

use super::finding::{Code, Findings};
use crate::mikey::{
    DataType, Header, IdRole, IdScheme, Message, Named, Payload, PayloadType, PrfType, Protocol,
    Rand, Sakke, SakkeParameters, Sessions, SignatureType, TimeType,
};
use crate::payload::lenient::{INITIATOR, RESPONDER, Side};
use crate::payload::{Parts, Party, Purpose, srtp_profile};

/// Whether `message` is meant as MIKEY-SAKKE, whatever its header says.
pub(super) fn is_sakke(message: &Message) -> bool {
    let has_sakke = || {
        message
            .payloads
            .iter()
            .any(|payload| payload.kind() == PayloadType::SAKKE)
    };
    message.header.data_type == DataType::SAKKE || has_sakke()
}

/// Says what a message is that transports no key by SAKKE.
pub(super) fn describe_other(message: &Message, findings: &mut Findings) {
    let errors = message.payloads.iter().filter_map(|payload| match payload {
        Payload::Failure(failure) => Some(failure.error.to_string()),
        _ => None,
    });
    let errors: Vec<_> = errors.collect();
    if errors.is_empty() {
        let kind = message.header.data_type;
        findings.add(Code::NotSakke, format_args!("this is MIKEY with data type {kind}, not MIKEY-SAKKE, so only its payloads are shown"));
    } else {
        let (id, errors) = (message.csb_id(), errors.join(", "));
        findings.add(
            Code::ErrorMessage,
            format_args!("a peer refused the message with CSB ID {id}: error {errors}"),
        );
    }
}

/// `is_whole` is false for a damaged message, whose missing payloads are not reported again.
pub(super) fn check(message: &Message, parts: &Parts, is_whole: bool, findings: &mut Findings) {
    let has_policy = message
        .payloads
        .iter()
        .any(|payload| matches!(payload, Payload::Policy(_)));
    check_header(&message.header, has_policy, findings);
    if is_whole {
        check_sessions(message, findings);
        check_policies(message, parts, findings);
        check_presence(parts, Purpose::of(message.csb_id()), findings);
    }
    check_order(message, findings);
    if let Some(name) = parts.repeated {
        findings.add(
            Code::RepeatedPayload,
            format_args!("there is more than one {name} payload; the first was used"),
        );
    }
    if let Some(time) = parts.time.filter(|time| time.kind != TimeType::NTP_UTC) {
        findings.add(
            Code::TimestampType,
            format_args!(
                "the timestamp has type {}, not {}",
                time.kind,
                TimeType::NTP_UTC
            ),
        );
    }
    if let Some(len) = parts
        .rand
        .map(|rand| rand.as_bytes().len())
        .filter(|&len| len < Rand::LEN)
    {
        findings.add(
            Code::ShortRand,
            format_args!("RAND has {len} octets, not {} or more", Rand::LEN),
        );
    }
    if let Some(sakke) = parts.sakke {
        check_sakke(sakke, IdScheme::PRIVATE, 'j', findings);
    }
    if let Some(sign) = parts.sign.filter(|sign| sign.kind != SignatureType::ECCSI) {
        findings.add_item(
            Code::Unsupported,
            'k',
            format_args!(
                "the signature has type {}, not {}",
                sign.kind,
                SignatureType::ECCSI
            ),
        );
    }
    if !message.trailing.is_empty() {
        let len = message.trailing.len();
        findings.add(
            Code::TrailingOctets,
            format_args!("the last payload is followed by octets that no signature covers: {len}"),
        );
    }
}

/// For the SAKKE payload (item j), and for the one inside SAKKE-to-self (item n).
pub(super) fn check_sakke(
    sakke: &Sakke,
    private_scheme: IdScheme,
    item: char,
    findings: &mut Findings,
) {
    if sakke.parameters != SakkeParameters::SET_1 {
        findings.add_item(
            Code::Unsupported,
            item,
            format_args!("the SAKKE parameter set is {}, not 1", sakke.parameters.0),
        );
    }
    if ![IdScheme::HASHED_UID, private_scheme].contains(&sakke.id_scheme) {
        let message = format_args!(
            "the ID scheme is {}, not {} or {private_scheme}",
            sakke.id_scheme,
            IdScheme::HASHED_UID
        );
        findings.add_item(Code::IdScheme, item, message);
    }
}

fn check_header(header: &Header, has_policy: bool, findings: &mut Findings) {
    if header.data_type != DataType::SAKKE {
        findings.add(
            Code::DataType,
            format_args!(
                "the data type is {}, not {}",
                header.data_type,
                DataType::SAKKE
            ),
        );
    }
    if header.verify {
        findings.add(
            Code::VerifyFlag,
            "the V flag asks for a response, and MIKEY-SAKKE has none",
        );
    }
    if header.prf != PrfType::HMAC_SHA_256 {
        let (prf, due) = (header.prf, PrfType::HMAC_SHA_256);
        let effect = if prf == PrfType::MIKEY_1 {
            ""
        } else {
            ", and no SRTP keys can be derived with this one"
        };
        findings.add(
            Code::Prf,
            format_args!("the PRF is {prf}; peers need support only {due}{effect}"),
        );
    }
    if Purpose::of(header.csb_id).is_none() {
        findings.add(
            Code::Purpose,
            format_args!(
                "the CSB ID {} begins with a purpose tag that is undefined",
                header.csb_id
            ),
        );
    }
    let (map, count) = (header.sessions.map_type(), header.sessions.count());
    match header.sessions {
        Sessions::Empty { count: 0 } if has_policy => {
            findings.add(
                Code::PolicyWithoutMap,
                "there is a security policy, but the empty map has no session for it",
            );
        }
        Sessions::Empty { count: 0 } => {}
        Sessions::Generic { .. } if count > 0 => {}
        _ => {
            let due = if count == 0 {
                "1 (empty)"
            } else {
                "2 (GENERIC-ID)"
            };
            findings.add(
                Code::SessionMap,
                format_args!("the map type is {map}, but #CS {count} goes with {due}"),
            );
        }
    }
}

/// The first fault in a GENERIC-ID map (TS 33.180 E.2.3, E.3.3 and E.4.3).
fn check_sessions(message: &Message, findings: &mut Findings) {
    let (Sessions::Generic { entries }, Some(purpose)) =
        (&message.header.sessions, Purpose::of(message.csb_id()))
    else {
        return;
    };
    let has_policy = |number: u8| {
        message
            .payloads
            .iter()
            .any(|payload| matches!(payload, Payload::Policy(policy) if policy.number == number))
    };
    let fault = entries.iter().find_map(|session| {
        let (cs_id, spi) = (session.cs_id, session.spi.len());
        if !purpose.cs_ids().is_empty() && !purpose.cs_ids().contains(&cs_id) {
            Some(format!(
                "CS ID {cs_id} is not that of a {purpose}, which has {:?}",
                purpose.cs_ids()
            ))
        } else if session.protocol != Protocol::SRTP {
            Some(format!(
                "crypto session {cs_id} has protocol {}, not SRTP",
                session.protocol
            ))
        } else if ![0, 4, 8].contains(&spi) {
            Some(format!(
                "the SPI of crypto session {cs_id} has {spi} octets, so it is no MKI"
            ))
        } else {
            let missing = session
                .policies
                .iter()
                .find(|&&number| !has_policy(number))?;
            Some(format!(
                "crypto session {cs_id} refers to policy {missing}, which no SP payload has"
            ))
        }
    });
    if let Some(fault) = fault {
        findings.add(Code::SessionMap, fault);
    }
}

/// A policy may ask for another profile, but gktp derives keys only for the default one.
fn check_policies(message: &Message, parts: &Parts, findings: &mut Findings) {
    let (Some(purpose), Some(sakke)) = (Purpose::of(message.csb_id()), parts.sakke) else {
        return;
    };
    let key_len = sakke.hint_len().next_multiple_of(Sakke::HINT_LEN);
    let differences = message.payloads.iter().find_map(|payload| match payload {
        Payload::Policy(policy) if policy.protocol == Protocol::SRTP => {
            Some(srtp_profile::differences(policy, purpose, key_len)).filter(|it| !it.is_empty())
        }
        _ => None,
    });
    if let Some(differences) = differences.map(|all| all.join("; ")) {
        let message = format_args!(
            "the security policy differs from the default SRTP profile, which gktp's SRTP keys are for: {differences}"
        );
        findings.add(Code::OtherPolicy, message);
    }
}

fn check_presence(parts: &Parts, purpose: Option<Purpose>, findings: &mut Findings) {
    let required = [
        (parts.time.is_some(), "T", 'b'),
        (parts.rand.is_some(), "RAND", 'c'),
        (parts.sakke.is_some(), "SAKKE", 'j'),
        (parts.sign.is_some(), "SIGN", 'k'),
    ];
    for (_, name, item) in required.into_iter().filter(|(is_there, ..)| !is_there) {
        findings.add_item(
            Code::MissingPayload,
            item,
            format_args!("there is no {name} payload"),
        );
    }
    // Outside 3GPP systems, RFC 6509 leaves the identities to the signalling.
    if parts
        .sakke
        .is_none_or(|sakke| sakke.id_scheme != IdScheme::TEL_URI)
    {
        check_party(parts.initiator, &INITIATOR, findings);
        check_party(parts.responder, &RESPONDER, findings);
    }
    if parts.parameters.is_none() && purpose.is_some_and(Purpose::is_group_key) {
        findings.add(Code::MissingParameters, "there are no key parameters");
    }
}

/// Says which of a side's payloads are not there.
fn check_party(party: Party, side: &Side, findings: &mut Findings) {
    if party.plain.or(party.hidden).is_none() {
        let message = format_args!(
            "there is neither {} nor {}, so the {} is unknown",
            side.plain.0, side.hidden.0, side.name
        );
        findings.add_item(Code::MissingPayload, side.plain.1, message);
    }
    if party.kms.is_none() {
        findings.add_item(
            Code::MissingKms,
            side.kms.1,
            format_args!("there is no {} payload", side.kms.0),
        );
    }
}

/// Each kind of finding is made once, however many payloads have the fault.
fn check_order(message: &Message, findings: &mut Findings) {
    const ORDER: [PayloadType; 6] = [
        PayloadType::T,
        PayloadType::RAND,
        PayloadType::IDR,
        PayloadType::SP,
        PayloadType::SAKKE,
        PayloadType::SIGN,
    ];
    let rank = |kind| ORDER.iter().position(|&place| place == kind);
    let name = |kind: PayloadType| kind.name().unwrap_or_default();
    let kinds = || message.payloads.iter().map(Payload::kind);

    let ranked: Vec<_> = kinds().filter(|&kind| rank(kind).is_some()).collect();
    if let Some(pair) = ranked.windows(2).find(|pair| rank(pair[0]) > rank(pair[1])) {
        findings.add(
            Code::PayloadOrder,
            format_args!("{} stands before {}", name(pair[0]), name(pair[1])),
        );
    }
    let mut from_extension = kinds().skip_while(|&kind| kind != PayloadType::EXT);
    if from_extension.any(|kind| kind == PayloadType::SAKKE) {
        findings.add(Code::EarlyExtension, "an extension stands before the SAKKE payload; no place is prescribed, but most peers put it after");
    }
    let unexpected = message.payloads.iter().find_map(|payload| match payload {
        Payload::Idr(idr) if idr.role.name().is_none() || matches!(idr.role, IdRole(4 | 5)) => {
            Some(format!("an IDR payload with role {}", idr.role))
        }
        Payload::Extension(_) | Payload::Id(_) | Payload::Unparsed { .. } => None,
        other => rank(other.kind())
            .is_none()
            .then(|| format!("a {} payload", name(other.kind()))),
    });
    if let Some(unexpected) = unexpected {
        findings.add(
            Code::UnexpectedPayload,
            format_args!("{unexpected} has no place in MIKEY-SAKKE"),
        );
    }
    let other = message.payloads.iter().find_map(|payload| match payload {
        Payload::Extension(other) if !other.is_to_self() && !other.is_key_parameters() => {
            Some(other.kind)
        }
        _ => None,
    });
    if let Some(kind) = other {
        findings.add(
            Code::OtherExtension,
            format_args!("an extension of type {kind} was passed over"),
        );
    }
}
