//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

pub mod crypto;
mod uri;

pub use uri::{Uri, UriError};
