//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

mod armor;
pub mod crypto;
pub mod document;
pub mod gms;
pub mod inspect;
pub mod kms;
pub mod mikey;
pub mod payload;
pub mod text;
mod uri;
mod xml;

pub use uri::{Uri, UriError};
pub use xml::Error as XmlError;
