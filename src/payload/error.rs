//! Why a key cannot be sealed, or a GKTP is refused.

use jiff::Timestamp;

use super::{KeyId, Purpose};
use crate::kms::KeyError;
use crate::mikey::{DataType, DecodeError, EncodeError, ErrorNumber, Message};
use crate::{Uri, crypto};

/// Why a key cannot be sealed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SealError {
    /// A certificate or a key set is unusable.
    #[error(transparent)]
    Keys(#[from] KeyError),
    /// The sender's key set is for another key period than the time of sealing.
    #[error("the keys of {sender} are not for the key period of {at}")]
    #[non_exhaustive]
    Period {
        /// Whose key set it is.
        sender: Uri,
        /// The time of sealing.
        at: Timestamp,
    },
    /// The sender's keys come from a KMS of older openMCX, and the dialect is another.
    #[error(
        "the keys of {sender} belong to the base64 text of its UID, so they work only in the \
         openmcx dialect"
    )]
    #[non_exhaustive]
    UidForm {
        /// Whose key set it is.
        sender: Uri,
        /// Always true, since that dialect takes keys of any form.
        needs_openmcx: bool,
    },
    /// A MIKEY timestamp cannot hold the time of sealing.
    #[error("a MIKEY timestamp cannot hold {0}: it runs from 1968 to 2104")]
    Time(Timestamp),
    /// An activation or expiry time is not after the start of 1970.
    #[error("key parameters cannot hold {0}: their times begin in 1970")]
    Before1970(Timestamp),
    /// The parameters list groups for a key that has none.
    #[error("the parameters of a {0} cannot list groups")]
    Groups(Purpose),
    /// The key has 256 bits, and SAKKE's parameter set 1 carries 128.
    #[error("the key {0} has 256 bits, which only the streamwide dialect carries")]
    LongKey(KeyId),
    /// There are too many groups, or the text is too long.
    #[error(transparent)]
    TooLarge(#[from] EncodeError),
    /// The key cannot be encapsulated to the recipient.
    #[error(transparent)]
    Sakke(#[from] crypto::Error),
    /// The key is not for use now, and the recipient reads no key parameters that could say so.
    #[error("the key {key} {status}, which a peer that reads no key parameters cannot be told")]
    #[non_exhaustive]
    Untold {
        /// The key.
        key: KeyId,
        /// Why it is not for use.
        status: &'static str,
    },
}

/// Why a GKTP is refused. `gktp decode` says more.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// The octets are no MIKEY message, or the key parameters are cut short.
    #[error(transparent)]
    Malformed(#[from] DecodeError),
    /// A payload that is required is not there.
    #[error("the message has no {0} payload")]
    Missing(&'static str),
    /// A payload that may stand once stands twice.
    #[error("the message has more than one {0} payload")]
    Repeated(&'static str),
    /// The message uses something that TS 33.180 E.1.2 does not allow.
    #[error("the message has {0}")]
    Unsupported(&'static str),
    /// The message names another sender than the expected one.
    #[error("the message is not from {0}")]
    Signer(Uri),
    /// The message names a KMS that is not trusted to vouch for the expected sender.
    #[error("the message is signed under {named}, which is not the KMS of {signer}")]
    #[non_exhaustive]
    SignerKms {
        /// The expected sender.
        signer: Uri,
        /// The KMS that the message names for it.
        named: Uri,
    },
    /// The message names another recipient.
    #[error("the message is not for {0}")]
    Recipient(Uri),
    /// A certificate or a key set is missing or unusable.
    #[error(transparent)]
    Keys(#[from] KeyError),
    /// The signature is malformed or does not verify.
    #[error("{0}")]
    Signature(crypto::Error),
    /// The SAKKE data is malformed or fails its final check.
    #[error("{0}")]
    Sakke(crypto::Error),
    /// The key parameters fail their tag, or do not fit the key.
    #[error("the key parameters {0}")]
    Parameters(&'static str),
}

impl OpenError {
    /// The error message that reports this refusal of `gktp` to its sender (TS 24.481 7.6).
    ///
    /// It is unsigned. There is none if not even the header and timestamp of `gktp` can be read,
    /// or if that is an error message itself.
    pub fn reply(&self, gktp: &[u8]) -> Option<Vec<u8>> {
        // RFC 6509 2.2.
        let number = match self {
            Self::Malformed(_) | Self::Missing(_) | Self::Repeated(_) | Self::Unsupported(_) => {
                ErrorNumber::MESSAGE_TYPE
            }
            Self::Signer(_) | Self::SignerKms { .. } | Self::Signature(_) => {
                ErrorNumber::AUTHENTICATION
            }
            Self::Recipient(_) => ErrorNumber::ID,
            Self::Keys(_) | Self::Sakke(_) | Self::Parameters(_) => ErrorNumber::UNSPECIFIED,
        };
        let refused = Message::salvage(gktp).0;
        let refused = refused.filter(|message| message.header.data_type != DataType::ERROR)?;
        refused.error_reply(number)?.encode().ok()
    }
}
