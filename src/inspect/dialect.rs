//! The vendors' departures from SAKKE and ECCSI that more than one stage can meet.

use super::finding::{Code, Findings};
use crate::crypto::sakke::Masking;
use crate::kms::UidForm;

/// The ways in which peers mask a key, the right one first.
pub(super) const MASKINGS: [Masking; 4] = [
    Masking::Standard,
    Masking::StrippedZeros,
    Masking::SecondBlock,
    Masking::StrippedSecondBlock,
];

/// Reports a UID that enters the cryptography as text.
pub(super) fn note_form(form: UidForm, findings: &mut Findings) {
    if form == UidForm::Base64 {
        let message = "the identity in the cryptography is the UID's 44 base64 characters, not its 32 octets, as in openMCX";
        findings.add(Code::Base64Identity, message);
    }
}

/// Reports a wrong mask, or a right one that peers with that fault cannot compute.
pub(super) fn note_masking(masking: Masking, has_leading_zero: bool, findings: &mut Findings) {
    if matches!(
        masking,
        Masking::StrippedZeros | Masking::StrippedSecondBlock
    ) {
        let message = "g^r was hashed without its leading zero, so conforming peers cannot open this message; the sender is at fault";
        findings.add(Code::StrippedZeros, message);
    } else if has_leading_zero {
        let message = "g^r begins with a zero octet: the message is right, but peers that strip the zero before hashing cannot open it";
        findings.add(Code::LeadingZero, message);
    }
    if matches!(masking, Masking::SecondBlock | Masking::StrippedSecondBlock) {
        findings.add(
            Code::SecondBlock,
            "the key is masked with the second block of the hash, not the first",
        );
    }
}
