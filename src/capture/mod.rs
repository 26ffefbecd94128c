//! From a capture to the datagrams and messages in it.
//!
//! `file` gives the frames to `reader`. `layers` goes down through each: link, IP, tunnels and ESP.
//! `fragments`, `tcp` and `sctp` put split data together, and `stream` cuts a TCP stream into
//! messages. `unread` counts what none of them can read. The caller's [`Sink`] gets the results,
//! and alone knows what is sought in them. Memory is bounded whatever the size of the capture.
//!
//! `rewrite` gives a frame another payload, and `writer` puts frames into a pcapng file.

mod age;
mod esp;
mod esp_keys;
mod file;
mod format;
mod fragments;
mod headers;
mod http;
mod ip;
mod layers;
mod output;
mod packet;
mod reader;
mod records;
mod rewrite;
mod sctp;
mod sink;
mod stream;
mod tcp;
mod unread;
mod websocket;
mod writer;

pub use esp_keys::{EspKeys, EspKeysError};
pub(crate) use file::start_time;
pub(crate) use format::{Format, HEAD};
pub(crate) use headers::link_of;
pub(crate) use http::starts_message as starts_http;
pub(crate) use layers::Layers;
pub(crate) use packet::{Frame, Moment, Packet, Transport};
pub(crate) use reader::Reader;
pub(crate) use records::{Reassembled, overlap};
pub(crate) use rewrite::Replacement;
pub(crate) use sink::{Sink, Trouble};
pub(crate) use tcp::Segment;
pub(crate) use writer::Writer;
