//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

mod armor;
pub mod crypto;
pub mod document;
pub mod gms;
#[allow(dead_code, unused_imports, reason = "until decode lands")]
mod inspect;
pub mod kms;
#[allow(dead_code, unused_imports)]
pub mod mikey;
#[allow(dead_code, unused_imports)]
pub mod payload;
pub mod text;
mod uri;
mod xml;

pub use uri::{Uri, UriError};
pub use xml::Error as XmlError;
