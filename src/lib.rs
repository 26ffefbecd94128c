//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

mod armor;
pub mod crypto;
pub mod document;
pub mod gms;
pub mod inspect;
pub mod kms;
pub mod mikey;
pub mod payload;
#[cfg(feature = "server")]
pub mod server;
// For the command; no stable API.
#[doc(hidden)]
pub mod text;
#[cfg(any(feature = "server", feature = "postgres"))]
mod tls;
mod uri;
mod xml;

pub use uri::{Uri, UriError};
pub use xml::Error as XmlError;
