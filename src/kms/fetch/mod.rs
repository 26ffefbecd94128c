//! Gets a user's keys and the certificates from a KMS (TS 33.180 5.3.3, annex D).
//!
//! ```no_run
//! use gktp::kms::KeyRing;
//! use gktp::kms::fetch::{Access, Client};
//!
//! let (url, gms) = ("https://kms.example.org".parse()?, "sip:gms@example.org".parse()?);
//! let fetched = Client::new(url, gms, Access::token_file("token")).fetch("keys")?;
//! println!("The keys last until {}", fetched.last_until());
//! let (ring, warnings) = KeyRing::load(&["keys"], &[])?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod access;
mod client;
mod error;
mod folder;
mod http;
mod link;
mod renewal;
#[cfg(all(test, feature = "server"))]
mod tests;
mod url;

pub use access::Access;
pub use client::{Client, Fetched};
pub use error::FetchError;
pub use renewal::Renewal;
pub use url::{Url, UrlError};
