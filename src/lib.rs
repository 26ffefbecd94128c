//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).

mod armor;
pub mod crypto;
#[allow(dead_code, reason = "until gms lands")]
pub mod document;
#[allow(dead_code, unused_imports, reason = "until decode lands")]
mod inspect;
pub mod kms;
#[allow(dead_code, unused_imports)]
pub mod mikey;
#[allow(dead_code, unused_imports)]
pub mod payload;
pub mod text;
mod uri;
#[allow(dead_code, unused_imports, reason = "until its parsers land")]
mod xml;

pub use uri::{Uri, UriError};
pub use xml::Error as XmlError;
