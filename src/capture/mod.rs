//! From a pcap or pcapng file to the datagrams and SIP messages in it.
//!
//! `file` gives the frames. `layers` goes down through each: link, IP and tunnels. `fragments`,
//! `tcp` and `sctp` put split data together, and `sip_stream` cuts a TCP stream into SIP messages.
//! The caller's [`Sink`] gets the results, and alone knows what is sought in them. Memory is
//! bounded whatever the size of the capture.

mod age;
mod file;
mod fragments;
mod headers;
mod layers;
mod output;
mod packet;
mod sctp;
mod sink;
mod sip_stream;
mod tcp;

pub(crate) use file::begins;
pub(crate) use layers::read;
pub(crate) use packet::{Frame, Packet};
pub(crate) use sink::{Sink, Trouble};
