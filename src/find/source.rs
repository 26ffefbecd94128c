//! Where a message was found.

use std::sync::Arc;

use crate::Uri;
use crate::capture::Packet;
use crate::document::KeyKind;
use crate::sip::Context;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Source {
    pub(crate) packet: Option<Packet>,
    /// The line of a text file on which it begins.
    pub(crate) line: Option<u64>,
    pub(crate) group: Option<String>,
    /// Whether it stood among the keys of a temporary group, whose ID may be unreadable.
    pub(crate) regrouped: bool,
    pub(crate) temporary_group: Option<String>,
    /// The `id` of its `<GKTP>`.
    pub(crate) id: Option<String>,
    /// Whether it stood within `<GMK-GKTPs>` or `<MKFC-GKTPs>`.
    pub(crate) list: Option<KeyKind>,
    /// The same for the `<GKTP>`s of one parent element, and for no others in the file.
    pub(crate) parent: Option<u64>,
    /// Whom a line of `gktp issue --json` is for.
    pub(crate) recipient: Option<String>,
    /// Who the SIP headers say is talking. These need not be the identities in the message.
    pub(crate) parties: Vec<Uri>,
    /// The SIP message that it stood in.
    pub(crate) sip: Option<Arc<Context>>,
    /// It was encrypted under a CSK.
    pub(crate) protected: bool,
    /// The capture lacks part of the datagram or SIP message around it.
    pub(crate) incomplete: bool,
}

/// Counts the lines of a text as a search moves through it.
pub(super) struct Lines {
    pub(super) offset: usize,
    line: u64,
}

impl Lines {
    pub(super) fn from(line: u64) -> Self {
        Self { offset: 0, line }
    }

    /// The line at `offset`, which must not lie before the last one asked for.
    pub(super) fn at(&mut self, text: &[u8], offset: usize) -> u64 {
        let ends = memchr::memchr2_iter(b'\n', b'\r', &text[self.offset..offset]);
        let ends = ends.filter(|end| !text[self.offset + end..].starts_with(b"\r\n"));
        self.line += ends.count() as u64;
        self.offset = offset;
        self.line
    }
}
