//! The vendors' departures from SAKKE and ECCSI that more than one stage can meet.

use super::finding::{Code, Findings};
use crate::crypto::sakke::Masking;
use crate::kms::UidForm;

/// The ways in which peers mask a key, the right one first.
pub(super) const MASKINGS: [Masking; 6] = [
    Masking::Standard,
    Masking::StrippedZeros,
    Masking::SecondBlock,
    Masking::StrippedSecondBlock,
    Masking::StrippedKey,
    Masking::StrippedKeySecondBlock,
];

/// Reports a UID that enters the cryptography as text.
pub(super) fn note_form(form: UidForm, findings: &mut Findings) {
    let code = match form {
        UidForm::Octets => return,
        UidForm::Base64 => Code::Base64Identity,
        UidForm::LowerHex | UidForm::UpperHex => Code::HexIdentity,
    };
    let text = form.description();
    let message =
        format_args!("the identity in the cryptography is the UID's {text}, not its 32 octets");
    findings.add(code, message);
}

/// Reports a wrong mask, or a right one that peers with that fault cannot compute.
/// `is_responders` tells the SAKKE payload from the sender's own copy, which no peer opens.
pub(super) fn note_masking(
    masking: Masking,
    has_leading_zero: bool,
    is_responders: bool,
    findings: &mut Findings,
) {
    if masking.strips_key() {
        let message = "the key was hashed without its leading zero, so conforming peers cannot open this message; the sender is at fault";
        findings.add(Code::StrippedKey, message);
    }
    if has_leading_zero && masking.strips_power() {
        let message = "g^r was hashed without its leading zero, so conforming peers cannot open this message; the sender is at fault";
        findings.add(Code::StrippedZeros, message);
    } else if has_leading_zero && is_responders {
        let message = "g^r begins with a zero octet: the message is right, but peers that strip the zero before hashing cannot open it";
        findings.add(Code::LeadingZero, message);
    }
    if masking.takes_second_block() {
        findings.add(
            Code::SecondBlock,
            "the key is masked with the second block of the hash, not the first",
        );
    }
}
