//! The syntax of SIP messages (RFC 3261 7) and their MIME bodies.
//!
//! Everything here works on octets that may be cut short or buried in other text. What a body
//! means is left to the caller.

mod chunks;
mod context;
mod field;
mod framing;
mod line;

pub(crate) use chunks::{Chunk, unchunked};
pub(crate) use context::{Context, Transaction, header};
pub(crate) use field::Field;
pub(crate) use framing::{
    find_start, is_delimiter, lengths, logged_start, may_start_message, start_around,
    starts_message,
};
pub(crate) use line::line;
