//! Why keys could not be fetched.

use std::io;
use std::path::PathBuf;

use crate::FileError;
use crate::kms::{KeyError, LoadError};

pub(super) type Result<T, E = FetchError> = std::result::Result<T, E>;

/// Why keys could not be fetched. No message holds a token or a secret.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FetchError {
    /// The file of the token or of the client's secret cannot be read.
    #[error(transparent)]
    File(#[from] FileError),
    /// The token or the root certificates cannot be used, for this reason.
    #[error("{0}")]
    Setup(String),
    /// The folder cannot be read, or what the KMS sent does not go with it.
    #[error(transparent)]
    Folder(#[from] LoadError),
    /// The folder cannot be written.
    #[error("cannot write {}: {cause}", path.display())]
    #[non_exhaustive]
    Write {
        /// The file or folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// No whole reply came in time, or the server said that it has failed.
    #[error("{url}: {cause}")]
    #[non_exhaustive]
    Unavailable {
        /// What was asked for.
        url: String,
        /// What happened.
        cause: String,
    },
    /// The server refused the request.
    #[error("{url}: {cause}")]
    #[non_exhaustive]
    Refused {
        /// What was asked for.
        url: String,
        /// The HTTP status, which a KMS may leave at 200.
        status: u16,
        /// What the server said.
        cause: String,
    },
    /// The reply is a redirect, empty, too large or malformed, is for another user or KMS, or fails
    /// the check of its signature or keys.
    #[error("{url}: {cause}")]
    #[non_exhaustive]
    Reply {
        /// What was asked for.
        url: String,
        /// What is wrong with the reply.
        cause: String,
    },
    /// The KMS gave no keys that may be used now.
    #[error("the KMS gave no keys for the present: {0}")]
    NoKeys(KeyError),
}
