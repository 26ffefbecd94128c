//! Why a record cannot be turned into a message.

use crate::kms::KeyError;
use crate::mikey::EncodeError;
use crate::payload::SealError;

pub(super) type Result<T, E = Cause> = std::result::Result<T, E>;

/// Why a record cannot be turned into a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("record {record}: {cause}")]
pub struct RebuildError {
    pub(super) record: usize,
    pub(super) cause: Cause,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Cause {
    #[error("{0}")]
    Json(String),
    /// An edit that cannot be carried out.
    #[error("{0}")]
    Edit(String),
    #[error(transparent)]
    Encode(#[from] EncodeError),
    #[error(transparent)]
    Keys(#[from] KeyError),
    #[error(transparent)]
    Seal(#[from] SealError),
}
