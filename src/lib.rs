//! Group keys for 3GPP mission-critical radio (MCPTT, MCVideo, MCData).
//!
//! A group management server (GMS) sends each member of a group the group master key (GMK) in a
//! group key transport payload (GKTP): a MIKEY-SAKKE message, sealed to the member's identity and
//! signed, inside an XML document (TS 24.481, TS 33.180). This crate issues, opens and diagnoses
//! those, and is the library under the `gktp` command. It has not been audited.
//!
//! ```
//! use gktp::Uri;
//! use gktp::document::{GktpDocument, Group};
//! use gktp::gms::{Issuer, Keychain, fresh_keys};
//! use gktp::kms::{LabKms, Schedule};
//! use gktp::payload::Options;
//!
//! let (now, rng) = (jiff::Timestamp::now(), &mut rand::rng());
//! let gms: Uri = "sip:gms@example.org".parse()?;
//! let alice: Uri = "sip:alice@example.org".parse()?;
//! let fire: Uri = "sip:fire@example.org".parse()?;
//!
//! // A key management server gives each party its keys. This one is for the lab.
//! let kms = LabKms::generate("kms.example.org".parse()?, Schedule::default(), rng);
//! let gms_ring = kms.key_ring(&[gms.clone()], now, rng)?;
//! let alice_ring = kms.key_ring(&[alice.clone()], now, rng)?;
//!
//! // The GMS makes a key for the group, and a document for each member.
//! let keys = fresh_keys(&[Group::new(fire.clone(), [alice.clone()])], now, rng)?;
//! let issuer = Issuer::new(&gms_ring, &gms, now, Options::default())?;
//! let issued = issuer.issue(keys, rng)?.next().expect("one member")?;
//! let xml = issued.document().to_xml();
//!
//! // Alice checks hers, and has a key to talk with.
//! let mut keychain = Keychain::new(alice);
//! keychain.accept(&GktpDocument::parse(xml.as_bytes())?, &gms, &alice_ring)?;
//! assert!(keychain.transmit_key(&fire, now).is_some());
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! # Modules
//!
//! | To | Use |
//! |---|---|
//! | Issue documents, and keep groups and keys in a store | [`gms`] |
//! | Make, rotate and revoke keys, and keep them in a database of your own | [`lifecycle`] |
//! | Hold keys as a radio does | [`client`] |
//! | Load certificates and key sets, or make them for a lab | [`kms`] |
//! | Fetch them from a KMS | `kms::fetch` |
//! | Read group documents; read and write GKTP documents | [`document`] |
//! | Seal or open a single GKTP | [`payload`] |
//! | Find messages in captures and logs, and learn what is wrong with them | [`inspect`] |
//! | Decrypt the calls in a capture | [`media`] |
//! | Serve keys over HTTP to a GMS in another language | `server` |
//! | Turn octets into a MIKEY message and back | [`mikey`] |
//! | Use SAKKE and ECCSI by themselves | [`crypto`] |
//!
//! Only the key store, the servers, the client of a KMS and the loading of key files open files, and only
//! the servers and that client read the clock. Elsewhere the caller passes the time and the random source.
//! Calls block, and batches run on the current `rayon` thread pool.
//!
//! # Features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `store` | yes | `gms::Store`, on SQLite; needs a C compiler |
//! | `fetch` | yes | `kms::fetch`, the client of a KMS; needs a C compiler |
//! | `server` | yes | the `server` module; implies `store` and `fetch` |
//! | `postgres` | no | a store in PostgreSQL; implies `store` |
//! | `cli` | yes | the command, and nothing for the library |
//! | `reference` | with `cli` | a slow, variable-time baseline for `gktp bench`; no stable API |
//!
//! A program that uses the library wants `default-features = false`, and then the features it needs.
//!
//! # Stability
//!
//! What this documentation shows is kept, and so is the JSON that its types serialize to. Enums,
//! their variants with named fields, and structs with public fields may grow. Hidden items, the
//! wording of messages and `Debug` output may change in any version.
//!
//! The API has types of four other crates: times from `jiff` 1, random sources from `rand` 0.10,
//! wiped buffers from `zeroize` 1, and the traits of `serde` 1.

#![cfg_attr(docsrs, feature(doc_cfg))]

mod base;
mod capture;
pub mod client;
pub mod crypto;
pub mod document;
mod error;
mod find;
mod forge;
#[cfg(all(fuzzing, feature = "reference"))]
#[doc(hidden)]
pub mod fuzzing;
pub mod gms;
pub mod inspect;
pub mod kms;
pub mod lifecycle;
pub mod media;
pub mod mikey;
pub mod payload;
#[cfg(feature = "server")]
pub mod server;
mod sip;

pub use base::input::FileError;
pub use base::uri::{Uri, UriError};
pub use base::xml::Error as XmlError;
// For the command; no stable API.
#[doc(hidden)]
pub use base::{input, text, time};
