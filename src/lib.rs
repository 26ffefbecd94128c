//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

mod uri;

pub use uri::{Uri, UriError};
