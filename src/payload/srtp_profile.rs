//! The default SRTP profiles (TS 33.180 E.2.2, E.3.2 and E.4.2).

use super::Purpose;
use crate::mikey::{Policy, PolicyParameter, Protocol};

/// The type, the name and the value of each parameter.
fn parameters(
    purpose: Purpose,
    key_len: usize,
) -> impl Iterator<Item = (u8, &'static str, Vec<u8>)> {
    // Groups need more rows because they carry the rollover counter in the tag (RFC 4771).
    let rows: [(u8, &str, &[u8], bool); 10] = [
        (0, "encryption algorithm", &[6], false),
        (1, "key length", &[key_len as u8], false),
        (2, "authentication algorithm", &[4], true),
        (4, "salt length", &[12], false),
        (5, "PRF", &[0], false),
        (6, "key derivation rate", &[0], false),
        (13, "ROC transmission rate", &[0, 1], true),
        (18, "SRTP tag length", &[4], true),
        (19, "SRTCP tag length", &[0], true),
        (20, "AEAD tag length", &[16], false),
    ];
    let rows = rows.map(|(kind, name, value, is_for_groups)| {
        (!is_for_groups || purpose.is_group_key()).then(|| (kind, name, value.to_vec()))
    });
    rows.into_iter().flatten()
}

/// The policy that restates the default profile.
pub(super) fn policy(purpose: Purpose, key_len: usize) -> Policy {
    let parameters = parameters(purpose, key_len).map(|(kind, _, value)| PolicyParameter {
        kind,
        value: value[..].into(),
    });
    Policy {
        number: 0,
        protocol: Protocol::SRTP,
        parameters: parameters.collect(),
    }
}

/// Each parameter of the default profile that `policy` gives another value, in words.
pub(crate) fn differences(policy: &Policy, purpose: Purpose, key_len: usize) -> Vec<String> {
    // The tables give no widths, so the values are compared as numbers.
    let number = |octets: &[u8]| {
        let shift_in = |sum: u64, &octet| sum.saturating_mul(256) | u64::from(octet);
        octets.iter().fold(0, shift_in)
    };
    let differs = |(kind, name, due): (u8, &str, Vec<u8>)| {
        let stated = policy.parameters.iter().find(|it| it.kind == kind)?;
        let (stated, due) = (number(&stated.value), number(&due));
        (stated != due).then(|| format!("the {name} is {stated}, not {due}"))
    };
    parameters(purpose, key_len).filter_map(differs).collect()
}
