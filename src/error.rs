//! Why keys could not be issued, changed or accepted: the one error of `client`, `lifecycle` and `gms`.

use jiff::Timestamp;

use crate::Uri;
use crate::kms::KeyError;
use crate::payload::{KeyId, OpenError, SealError};

/// Why keys could not be issued, changed or accepted. Nothing has changed when it is returned,
/// unless it says so or a database went away while it was committing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The store does not hold this group.
    #[error("the store has no group {0}")]
    NoGroup(Uri),
    /// The group has no key of that ID.
    #[error("{group} has no key {key}")]
    #[non_exhaustive]
    NoKey {
        /// The group.
        group: Uri,
        /// The ID that was asked for.
        key: KeyId,
    },
    /// A document was asked for someone outside the group.
    #[error("{recipient} is not a member of {group}")]
    #[non_exhaustive]
    NotMember {
        /// The group.
        group: Uri,
        /// The member or constituent.
        recipient: Uri,
    },

    /// Two documents in one call disagree about this group.
    #[error("{0} is defined more than once, in different ways")]
    DefinedTwice(Uri),
    /// A temporary group lists another as a constituent.
    #[error("{inner} is a temporary group, so it cannot be a constituent of {outer}")]
    #[non_exhaustive]
    NestedTemporary {
        /// The group that lists it.
        outer: Uri,
        /// The group that is listed.
        inner: Uri,
    },
    /// This group is stored as temporary and given as ordinary, or the other way round.
    #[error("{0} cannot change between being a temporary group and not; delete it first")]
    ChangedKind(Uri),
    /// This group is an ordinary one, where a temporary one is needed.
    #[error("{0} is not a temporary group")]
    NotTemporary(Uri),
    /// A group cannot be deleted while it is part of a temporary group.
    #[error("{group} is a constituent of {temporary}; tear that down first")]
    #[non_exhaustive]
    StillRegrouped {
        /// The group.
        group: Uri,
        /// The temporary group.
        temporary: Uri,
    },
    /// This group's document asks for no GMK.
    #[error("{0} needs no GMK, so it has none to rotate")]
    NeedsNoKey(Uri),
    /// No more keys can be announced until one becomes current.
    #[error("{group} already has {count} keys waiting for their activation, which is the limit")]
    #[non_exhaustive]
    TooManyComing {
        /// The group.
        group: Uri,
        /// How many are waiting.
        count: usize,
    },
    /// The new key would not come after the current one.
    #[error("a new key must be activated after the current one, which was at {current}")]
    #[non_exhaustive]
    EarlyActivation {
        /// When the current key was activated.
        current: Timestamp,
    },
    /// The group is not at the revision that a change was meant for.
    // For the service; no stable API.
    #[doc(hidden)]
    #[error("{0} is not as the request expects; read it again")]
    OtherRevision(Uri),
    /// The new key would come so late that no time would be left for the keys after it.
    #[error("a key cannot be announced for {0}, which is over 100 years ahead")]
    LateActivation(Timestamp),
    /// The times of a policy do not go together, for this reason.
    #[error("the policy is not possible: {0}")]
    Policy(&'static str),

    /// The group is a partner's, so it cannot be changed here.
    #[error("{group} belongs to {owner}, which alone can change it and its keys")]
    #[non_exhaustive]
    Adopted {
        /// The group.
        group: Uri,
        /// The GMS that owns it.
        owner: Uri,
    },
    /// The document to adopt is that of one of the store's own groups.
    #[error("{0} is a group of this store, so its keys cannot be adopted")]
    Owned(Uri),
    /// No stored group is part of this temporary group.
    #[error("no group in the store is regrouped into {0}")]
    NoConstituent(Uri),
    /// The document of this group holds no GMK.
    #[error("the document of {0} carries no GMK; if the group has ended, tear it down")]
    NothingToAdopt(Uri),
    /// The document was signed at this time, which is later than the present.
    #[error("the document is dated {0}, which is yet to come; check both servers' clocks")]
    FromTheFuture(Timestamp),
    /// This document of the group is a replay. Its payloads were taken, but not its temporary groups.
    #[error(
        "this document of {0} is older than the key in use, and changes nothing but revocations"
    )]
    OldDocument(Uri),
    /// A document brings another key under an ID that is taken.
    #[error("the GMK-ID {0} is already in use for another key")]
    KeyIdInUse(KeyId),
    /// A GKTP in a document is refused.
    #[error("GKTP {id:?} of {group}: {cause}")]
    #[non_exhaustive]
    Open {
        /// The group.
        group: Uri,
        /// The `id` of the `<GKTP>` element.
        id: String,
        /// What is wrong.
        cause: Box<OpenError>,
    },
    /// The user profile names no GMS for this group, so nothing was taken from its document.
    #[error("the document of {0} is not checked: the user profile names no GMS for that group")]
    NotInProfile(Uri),
    /// A GKTP is not from the GMS, or not under the KMS, that the user profile names.
    #[error("GKTP {id:?} of {group} is from {found}, but the user profile names {expected}")]
    #[non_exhaustive]
    NotAsInProfile {
        /// The group.
        group: Uri,
        /// The `id` of the `<GKTP>` element.
        id: String,
        /// The GMS and the KMS of the profile.
        expected: String,
        /// The signer and the KMS that the GKTP names.
        found: String,
    },
    /// A `<GKTP>` holds no payload, or one that does not belong where it stands.
    #[error("GKTP {id:?} of {group} {cause}")]
    #[non_exhaustive]
    Unfit {
        /// The group.
        group: Uri,
        /// The `id` of the `<GKTP>` element.
        id: String,
        /// What is wrong.
        cause: &'static str,
    },

    /// The store belongs to another GMS, and radios would refuse what this one signs.
    #[error("the store belongs to the GMS {own}, not to {given}")]
    #[non_exhaustive]
    OtherGms {
        /// The GMS that the store remembers.
        own: Uri,
        /// The GMS that was to sign.
        given: Uri,
    },
    /// The GMS's own keys are missing, revoked or out of date.
    #[error("cannot sign: {0}")]
    OwnKeys(Box<KeyError>),
    /// A recipient's KMS is unknown, or its certificate is unusable.
    #[error("cannot seal for {recipient} in {group}: {cause}")]
    #[non_exhaustive]
    RecipientKms {
        /// The group.
        group: Uri,
        /// The member or constituent.
        recipient: Uri,
        /// What is wrong.
        cause: Box<KeyError>,
    },
    /// A key cannot be sealed.
    #[error("cannot seal: {0}")]
    Seal(Box<SealError>),

    /// Saved state cannot be restored, for this reason.
    #[error("cannot restore: {0}")]
    Saved(String),
    /// The keys that were given for a distribution do not go together.
    #[error("the key {key} of {group} {cause}")]
    #[non_exhaustive]
    UnfitKey {
        /// The group or temporary group.
        group: Uri,
        /// The key.
        key: KeyId,
        /// What is wrong.
        cause: &'static str,
    },

    /// The store does not exist, and was not to be created.
    #[error("there is no store here")]
    NoStore,
    /// The store cannot be reached, read or written, for this reason.
    #[error("the store cannot be used: {0}")]
    Unavailable(String),
    /// The store fails a check, for this reason.
    #[error("the store is damaged: {0}; restore it from a backup")]
    Damaged(String),
    /// A later version of gktp has written the store.
    #[error("the store has format {found}, and this gktp knows only up to {known}; upgrade gktp")]
    #[non_exhaustive]
    NewerFormat {
        /// The format of the store.
        found: i64,
        /// The newest format that this version reads.
        known: i64,
    },
    /// The store key cannot be read or made, or is another store's.
    #[error("the store key {file} {cause}")]
    #[non_exhaustive]
    StoreKey {
        /// The file of the store key.
        file: String,
        /// What is wrong.
        cause: String,
    },
}

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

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
            | Self::OtherRevision(_)
            | Self::OtherGms { .. }
            | Self::NoConstituent(_)
            | Self::KeyIdInUse(_) => ErrorKind::Conflict,
            Self::DefinedTwice(_)
            | Self::Policy(_)
            | Self::LateActivation(_)
            | Self::NothingToAdopt(_)
            | Self::FromTheFuture(_)
            | Self::OldDocument(_)
            | Self::Open { .. }
            | Self::Unfit { .. }
            | Self::NotInProfile(_)
            | Self::NotAsInProfile { .. }
            | Self::UnfitKey { .. }
            | Self::Saved(_)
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
