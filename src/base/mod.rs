//! What every layer shares and no protocol defines: text as people save it, XML, hex and base64,
//! time, URIs, and the set-up of TLS.

pub(crate) mod armor;
pub mod text;
pub(crate) mod time;
#[cfg(any(feature = "server", feature = "postgres"))]
pub(crate) mod tls;
pub(crate) mod uri;
pub(crate) mod xml;
