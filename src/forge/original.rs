//! What must be known of a message before it can be edited and sealed anew.

use crate::Uri;
use crate::crypto::sakke::{Masking, Ssv};
use crate::kms::{KeyRing, UidForm};
use crate::payload::lenient::{Identity, Parameters, Readings, SignatureStyle};
use crate::payload::{Content, KeyId, Protected, Purpose};

/// Opens a message of any vendor as far as it can, given the ring, the names that its hidden UIDs
/// may belong to, and perhaps its key.
pub(crate) type Open = for<'a> fn(&[u8], &'a KeyRing, &[Uri], Option<Ssv>) -> Original<'a>;

/// The message that an edit starts from: its parties, its key, and the dialect to write it in.
pub(crate) struct Original<'a> {
    pub(crate) purpose: Option<Purpose>,
    pub(crate) readings: Readings,
    pub(crate) initiator: Identity<'a>,
    pub(crate) responder: Identity<'a>,
    pub(crate) has_invalid_signature: bool,
    pub(crate) style: SignatureStyle,
    pub(crate) key: Option<Ssv>,
    pub(crate) key_id: Option<KeyId>,
    /// How the UID is spelt as the SAKKE identity.
    pub(crate) form: UidForm,
    pub(crate) masking: Masking,
    /// The key parameters as they were sent, unless that was in clear.
    pub(crate) protected: Option<Protected>,
    /// The key parameters in clear.
    pub(crate) content: Option<Content>,
    /// The same, as a report shows them.
    pub(crate) parameters: Option<Parameters>,
}
