//! What the reader of a capture hands to its caller.

use super::packet::{Frame, Packet};

/// Takes what a capture holds, in the order in which it becomes complete.
pub(crate) trait Sink {
    /// A UDP datagram, an SCTP message, or one SIP message or other stretch of a TCP stream.
    /// With `incomplete`, the capture lacks part of it.
    fn payload(&mut self, payload: &[u8], packet: Packet, incomplete: bool);

    /// Each frame, after the payloads that it completes. `ip_headers` are the offsets in it of the
    /// IP headers that were read, outermost first. That of reassembled data lies outside it.
    fn frame(&mut self, frame: Frame<'_>, ip_headers: &[usize]);

    /// Something that could not be read. `packet` is `None` if it concerns the whole capture.
    fn trouble(&mut self, packet: Option<Packet>, trouble: Trouble);

    /// Whether `data` shows a sign of what the caller seeks. Such data is kept for longer, and
    /// its losses are reported even where it is not SIP.
    fn wants(&self, data: &[u8]) -> bool;

    /// The input has nothing more for the moment, as in a live capture.
    fn pause(&mut self);

    /// Whether to stop early.
    fn is_done(&self) -> bool;
}

/// Why part of a capture cannot be read. Each displays as a whole sentence.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Trouble {
    #[error("the file is cut short: {0}")]
    Cut(String),
    #[error("the capture is damaged after frame {0}, and the rest cannot be read")]
    Damaged(u64),
    /// Gaps in TCP, missing fragments, a short snapshot length.
    #[error("{0}")]
    Lost(String),
    #[error(
        "{packets} {protocol} packet{} encrypted and cannot be searched{}{advice}",
        if *.packets == 1 { " is" } else { "s are" },
        if *.only { "; no SIP was seen in clear" } else { "" }
    )]
    Encrypted {
        protocol: &'static str,
        packets: u64,
        only: bool,
        advice: &'static str,
    },
    /// A link, a protocol or a compression that is not read.
    #[error("{0}")]
    Unread(String),
    #[error("a SIP message goes on for {0} octets past its Content-Length")]
    Overrun(usize),
    #[error("a SIP message over {0} MiB, or with no end to its header, is searched in pieces")]
    Oversized(usize),
}
