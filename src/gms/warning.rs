//! What the operator of a GMS should know, though the work went on.

use jiff::Timestamp;

use crate::Uri;
use crate::payload::KeyId;

/// What the operator of a GMS should know, though the work went on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(
    missing_docs,
    reason = "the message says what each variant and field is"
)]
pub enum Warning {
    #[error("the keys of {gms} run out at {at}; fetch the next key set from its KMS before then")]
    KeysRunOut { gms: Uri, at: Timestamp },
    #[error(
        "{count} of {total} members' documents will fail on peers that strip the leading zeros \
         of g^r, as Streamwide's library does"
    )]
    FailsOnStrippingPeers { count: usize, total: usize },
    #[error(
        "{count} of {total} members' documents will fail on conforming peers, \
         because this dialect strips the leading zeros of g^r"
    )]
    FailsOnConformingPeers { count: usize, total: usize },
    #[error(
        "{first} and {second} have the same GUK-ID under the key {key}, \
         and so the same SRTP master key ({count} such pair(s) in this run)"
    )]
    GukIdCollision {
        key: KeyId,
        first: Uri,
        second: Uri,
        count: usize,
    },
    #[error(
        "{0} is named as a temporary group, but its own document was not given; \
         its key was made here, and reaches only these constituents"
    )]
    AssumedTemporary(Uri),
    #[error("{group} says that it is regrouped into {temporary}, which does not list it")]
    NotConstituent { group: Uri, temporary: Uri },
    #[error(
        "{group} is regrouped into {temporary}, and has no key for that yet; \
         give the temporary group's document, or adopt its owner's key"
    )]
    AwaitsKey { group: Uri, temporary: Uri },
    #[error("someone who left still holds the key of {temporary}; ask {owner} to rotate it")]
    OwnerMustRekey { temporary: Uri, owner: Uri },
    #[error("this document of {0} is older than one adopted before; only its revocations count")]
    OldDocument(Uri),
    #[error("{0} is left with no current key; ask its owner for its present document")]
    NoCurrentKey(Uri),
}

impl serde::Serialize for Warning {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
