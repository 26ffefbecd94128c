//! The ways in which vendors make a signature.

use crate::kms::UidForm;
use crate::mikey::Sign;

/// How a signature was made. The default is the conforming way.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct SignatureStyle {
    /// How the UID is spelt as the ECCSI identity.
    pub(crate) form: UidForm,
    /// Whether the two octets of the SIGN header are left unsigned.
    pub(crate) omits_header: bool,
}

impl SignatureStyle {
    /// What is signed of all that comes before the signature's value.
    pub(crate) fn signed(self, before_value: &[u8]) -> &[u8] {
        &before_value[..before_value.len()
            - if self.omits_header {
                Sign::HEADER_LEN
            } else {
                0
            }]
    }
}
