//! Why keys could not be issued, changed or accepted.

use jiff::Timestamp;

use crate::Uri;
use crate::kms::KeyError;
use crate::payload::{KeyId, OpenError, SealError};

/// Why keys could not be issued, changed or accepted. Nothing has changed when it is returned,
/// unless it says so, or a database went away while it was committing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(
    missing_docs,
    reason = "the message says what each variant and field is"
)]
pub enum Error {
    #[error("the store has no group {0}")]
    NoGroup(Uri),
    #[error("{group} has no key {key}")]
    NoKey { group: Uri, key: KeyId },
    #[error("{recipient} is not a member of {group}")]
    NotMember { group: Uri, recipient: Uri },

    #[error("{0} is defined more than once, in different ways")]
    DefinedTwice(Uri),
    #[error("{inner} is a temporary group, so it cannot be a constituent of {outer}")]
    NestedTemporary { outer: Uri, inner: Uri },
    #[error("{0} cannot change between being a temporary group and not; delete it first")]
    ChangedKind(Uri),
    #[error("{0} is not a temporary group")]
    NotTemporary(Uri),
    #[error("{group} is a constituent of {temporary}; tear that down first")]
    StillRegrouped { group: Uri, temporary: Uri },
    #[error("{0} needs no GMK, so it has none to rotate")]
    NeedsNoKey(Uri),
    #[error("{group} already has {count} keys waiting for their activation, which is the limit")]
    TooManyComing { group: Uri, count: usize },
    #[error("a new key must be activated after the current one, which was at {current}")]
    EarlyActivation { current: Timestamp },
    #[error("the policy is not possible: {0}")]
    Policy(&'static str),

    #[error("{group} belongs to {owner}, which alone can change it and its keys")]
    Adopted { group: Uri, owner: Uri },
    #[error("{0} is a group of this store, so its keys cannot be adopted")]
    Owned(Uri),
    #[error("no group in the store is regrouped into {0}")]
    NoConstituent(Uri),
    #[error("the document of {0} carries no GMK; if the group has ended, tear it down")]
    NothingToAdopt(Uri),
    #[error("the document is dated {0}, which is yet to come; check both servers' clocks")]
    FromTheFuture(Timestamp),
    #[error("this document of {0} is older than the one held; only its revocations were taken")]
    OldDocument(Uri),
    #[error("the GMK-ID {0} is already in use for another key")]
    KeyIdInUse(KeyId),
    #[error("GKTP {id:?} of {group}: {cause}")]
    Open {
        group: Uri,
        id: String,
        cause: Box<OpenError>,
    },
    #[error("GKTP {id:?} of {group} {cause}")]
    Unfit {
        group: Uri,
        id: String,
        cause: &'static str,
    },

    #[error("cannot sign: {0}")]
    OwnKeys(Box<KeyError>),
    #[error("cannot seal for {recipient} in {group}: {cause}")]
    RecipientKms {
        group: Uri,
        recipient: Uri,
        cause: Box<KeyError>,
    },
    #[error("cannot seal: {0}")]
    Seal(Box<SealError>),

    #[error("there is no store here")]
    NoStore,
    #[error("the store cannot be used: {0}")]
    Unavailable(String),
    #[error("the store is damaged: {0}; restore it from a backup")]
    Damaged(String),
    #[error("the store has format {found}, and this gktp knows only up to {known}; upgrade gktp")]
    NewerFormat { found: i64, known: i64 },
    #[error("the store key {file} {cause}")]
    StoreKey { file: String, cause: String },
}

/// What a caller can do about an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// There is no such group or key.
    NotFound,
    /// The recipient may not have the group's document (TS 24.481 7.7.12).
    NotMember,
    /// The request is sound, but does not go with the present state.
    Conflict,
    /// The request is wrong, or fails a check.
    BadInput,
    /// The GMS's own keys are missing, revoked or out of date.
    OwnKeys,
    /// The store cannot be reached, read or written just now. A later try may succeed.
    Unavailable,
    /// The store is damaged, of a newer format, or under another key. It takes an operator.
    Unusable,
}

impl Error {
    /// What a caller can do about it.
    pub fn kind(&self) -> ErrorKind {
        match self {
            Self::NoGroup(_) | Self::NoKey { .. } => ErrorKind::NotFound,
            Self::NotMember { .. } => ErrorKind::NotMember,
            Self::NestedTemporary { .. }
            | Self::ChangedKind(_)
            | Self::NotTemporary(_)
            | Self::StillRegrouped { .. }
            | Self::NeedsNoKey(_)
            | Self::TooManyComing { .. }
            | Self::EarlyActivation { .. }
            | Self::Adopted { .. }
            | Self::Owned(_)
            | Self::NoConstituent(_)
            | Self::KeyIdInUse(_) => ErrorKind::Conflict,
            Self::DefinedTwice(_)
            | Self::Policy(_)
            | Self::NothingToAdopt(_)
            | Self::FromTheFuture(_)
            | Self::OldDocument(_)
            | Self::Open { .. }
            | Self::Unfit { .. }
            | Self::RecipientKms { .. }
            | Self::Seal(_) => ErrorKind::BadInput,
            Self::OwnKeys(_) => ErrorKind::OwnKeys,
            Self::NoStore | Self::Unavailable(_) => ErrorKind::Unavailable,
            Self::Damaged(_) | Self::NewerFormat { .. } | Self::StoreKey { .. } => {
                ErrorKind::Unusable
            }
        }
    }
}

impl From<SealError> for Error {
    fn from(cause: SealError) -> Self {
        Self::Seal(cause.into())
    }
}
