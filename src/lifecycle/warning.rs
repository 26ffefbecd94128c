//! What the operator of a GMS should know, though the work went on.

use jiff::Timestamp;

use crate::Uri;
use crate::kms::KmsWarning;
use crate::payload::KeyId;

/// What the operator of a GMS should know, though the work went on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// The GMS will soon be unable to sign.
    #[error("the keys of {gms} run out at {at}; fetch the next key set from its KMS before then")]
    #[non_exhaustive]
    KeysRunOut {
        /// The GMS.
        gms: Uri,
        /// When its last key set ends.
        at: Timestamp,
    },
    /// Some conforming documents will not open on peers of the Streamwide dialect.
    #[error(
        "{count} of {total} members' documents will fail on peers that strip the leading zeros \
         of g^r, as Streamwide's library does"
    )]
    #[non_exhaustive]
    FailsOnStrippingPeers {
        /// How many documents are affected.
        count: usize,
        /// How many were made.
        total: usize,
    },
    /// Some documents in the Streamwide dialect will not open on conforming peers.
    #[error(
        "{count} of {total} members' documents will fail on conforming peers, \
         because this dialect strips the leading zeros of g^r"
    )]
    #[non_exhaustive]
    FailsOnConformingPeers {
        /// How many documents are affected.
        count: usize,
        /// How many were made.
        total: usize,
    },
    /// Two members have the same 28-bit salt.
    #[error(
        "{first} and {second} have the same GUK-ID under the key {key}, \
         and so the same SRTP master key ({count} such pair(s) in this run)"
    )]
    #[non_exhaustive]
    GukIdCollision {
        /// The GMK of the first such pair.
        key: KeyId,
        /// One member of that pair.
        first: Uri,
        /// The other.
        second: Uri,
        /// How many such pairs there are.
        count: usize,
    },
    /// This temporary group is known only from its constituents.
    #[error(
        "{0} is named as a temporary group, but its own document was not given; \
         its key was made here, and reaches only these constituents"
    )]
    AssumedTemporary(Uri),
    /// A recipient in another domain fell to the GMS's own KMS, while another KMS's certificate served nobody.
    #[error(
        "{recipient} is sealed for under this GMS's own KMS, and the certificate of {kms} served \
         nobody; if that is the recipient's KMS, name it for the recipient's domain"
    )]
    #[non_exhaustive]
    UnusedCertificate {
        /// The KMS of that certificate.
        kms: Uri,
        /// The first such recipient.
        recipient: Uri,
    },
    /// A group and a temporary group disagree about their regrouping.
    #[error("{group} says that it is regrouped into {temporary}, which does not list it")]
    #[non_exhaustive]
    NotConstituent {
        /// The constituent.
        group: Uri,
        /// The temporary group.
        temporary: Uri,
    },
    /// A regrouped group lacks its temporary group's key.
    #[error(
        "{group} is regrouped into {temporary}, and has no key for that yet; \
         give the temporary group's document, or adopt its owner's key"
    )]
    #[non_exhaustive]
    AwaitsKey {
        /// The constituent.
        group: Uri,
        /// The temporary group.
        temporary: Uri,
    },
    /// A member has left, and only a partner can replace the key that they hold.
    #[error("someone who left still holds the key of {temporary}; ask {owner} to rotate it")]
    #[non_exhaustive]
    OwnerMustRekey {
        /// The temporary group.
        temporary: Uri,
        /// The GMS that owns it.
        owner: Uri,
    },
    /// A newer document of this group was adopted before.
    #[error("this document of {0} is older than one adopted before; only its revocations count")]
    OldDocument(Uri),
    /// This adopted group has no key to transmit with.
    #[error("{0} is left with no current key; ask its owner for its present document")]
    NoCurrentKey(Uri),
    /// The choice of a KMS or of its certificate is in doubt.
    #[error(transparent)]
    Kms(KmsWarning),
}

impl serde::Serialize for Warning {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
