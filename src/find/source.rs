//! Where a message was found.

use std::rc::Rc;
use std::sync::Arc;

use super::doubt::Doubt;
use crate::Uri;
use crate::capture::Packet;
use crate::document::KeyKind;
use crate::sip::Context;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Source {
    /// The name of its file, if that is an earlier part of a rotated capture.
    pub(crate) earlier_file: Option<Arc<str>>,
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
    pub(crate) doubt: Option<Doubt>,
    /// It stood in binary among other octets, any of which could pass for its own.
    pub(crate) is_binary: bool,
}

impl Source {
    /// The number of its frame. A packet that was printed without one has a line instead.
    pub(crate) fn frame(&self) -> Option<u64> {
        Some(self.packet.filter(|_| self.line.is_none())?.frame)
    }
}

/// Gives the lines of the file as a search moves through a text.
#[derive(Clone)]
pub(super) enum Lines {
    /// The text is part of the file, and has been counted up to `offset`.
    Counted { offset: usize, line: u64 },
    /// The text lies at `start` in one that was made from lines of the file. Each of those is
    /// listed with its offset there.
    Listed {
        start: usize,
        lines: Rc<[(usize, u64)]>,
    },
}

impl Lines {
    pub(super) fn from(line: u64) -> Self {
        Self::Counted { offset: 0, line }
    }

    /// The line at `at`, or at the furthest offset that was asked for before.
    pub(super) fn at(&mut self, text: &[u8], at: usize) -> u64 {
        match self {
            Self::Counted { offset, line } => {
                let ends = memchr::memchr2_iter(b'\n', b'\r', &text[*offset..at.max(*offset)]);
                let ends = ends.filter(|end| !text[*offset + end..].starts_with(b"\r\n"));
                (*offset, *line) = (at.max(*offset), *line + ends.count() as u64);
                *line
            }
            Self::Listed { start, lines } => {
                let after = lines.partition_point(|&(offset, _)| offset <= *start + at);
                lines[after.saturating_sub(1)].1
            }
        }
    }

    /// The lines of the part of `text` from `at` on.
    pub(super) fn within(&mut self, text: &[u8], at: usize) -> Self {
        match self {
            Self::Counted { .. } => Self::from(self.at(text, at)),
            Self::Listed { start, lines } => Self::Listed {
                start: *start + at,
                lines: lines.clone(),
            },
        }
    }
}
