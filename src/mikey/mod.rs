//! MIKEY messages (RFC 3830, 6043 and 6509): octets to payloads and back, without loss.
//!
//! Values that no table names survive, so decoding and then encoding gives the same octets. So
//! does a trip through serde, which is how `gktp decode --json` and `gktp encode` show and read
//! the payloads. This layer knows no keys and judges nothing: see [`crate::payload`].
//!
//! ```
//! use gktp::mikey::Message;
//!
//! // An error message: HDR, T, and ERR with "authentication failure".
//! let octets = hex::decode("0106050106a12aea00010c00ec898da80000000000000000")?;
//! let message = Message::decode(&octets)?;
//! assert_eq!(message.csb_id().to_string(), "06a12aea");
//! assert_eq!(message.encode()?, octets);
//!
//! let error = Message::decode(&octets[..15]).unwrap_err();
//! assert_eq!(error.to_string(), "T payload, timestamp at offset 12: needs 8 octets, but 3 are left");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod error;
mod header;
mod message;
mod octets;
mod other_modes;
mod reader;
mod sakke_mode;
mod tables;
#[cfg(test)]
mod tests;
mod time;
mod wire;
mod writer;

pub use error::{DecodeError, EncodeError};
pub use header::CsbId;
pub use message::Message;
pub use sakke_mode::Rand;
// For the command; no stable API.
#[doc(hidden)]
pub use reader::Field;

pub(crate) use error::Problem;
pub(crate) use header::{GenericSession, Header, Sessions};
pub(crate) use message::Payload;
pub(crate) use octets::{Hex, Octets, Text};
pub(crate) use other_modes::Kemac;
pub(crate) use reader::Reader;
pub(crate) use sakke_mode::*;
pub(crate) use tables::*;
pub(crate) use time::Time;
pub(crate) use wire::Wire;
pub(crate) use writer::Writer;
