//! What every layer shares and no protocol defines: files and text as people save them, XML, hex
//! and base64, time, URIs, and the set-up of TLS.

pub(crate) mod armor;
mod file_name;
pub mod input;
pub(crate) mod saved;
pub mod text;
pub mod time;
#[cfg(any(feature = "fetch", feature = "postgres"))]
pub(crate) mod tls;
pub(crate) mod uri;
pub(crate) mod window;
pub(crate) mod xml;
