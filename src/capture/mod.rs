//! From a capture file to the datagrams and SIP messages in it.

mod file;
mod fragments;
mod headers;
mod layers;
mod sctp;
mod stream;
mod tcp;

use std::collections::BTreeSet;
use std::io;
use std::sync::LazyLock;

use aho_corasick::AhoCorasick;
use jiff::Timestamp;

pub(super) use self::file::begins;
use self::fragments::Fragments;
use self::sctp::Associations;
use self::tcp::Connections;
use super::stream::Window;
use super::{Finder, NoticeKind, Packet, Source, head, sip, text};

/// Searches a pcap or pcapng file.
pub(super) fn scan(finder: &mut Finder<'_>, window: Window<'_>) -> io::Result<()> {
    let mut capture = Capture {
        out: Output {
            finder,
            has_seen_sip: false,
            tls: Tally::default(),
        },
        fragments: Fragments::default(),
        connections: Connections::default(),
        associations: Associations::default(),
        unknown_links: BTreeSet::new(),
        esp: Tally::default(),
        snapped: Tally::default(),
        orphans: Tally::default(),
    };
    let trouble = file::read(window, |frame| {
        match frame {
            Some(frame) => capture.frame(frame),
            None => capture.out.finder.sink.pause(),
        }
        !capture.out.finder.sink.is_done()
    })?;
    capture.finish();
    if let Some(kind) = trouble {
        finder.notice(&Source::default(), kind);
    }
    Ok(())
}

/// Which frame, and when it was captured.
#[derive(Clone, Copy, Debug)]
struct Moment {
    frame: u64,
    time: Option<Timestamp>,
}

/// Whole seconds between two times of capture; zero if either is unknown.
fn seconds_between(earlier: Option<Timestamp>, later: Option<Timestamp>) -> i64 {
    (earlier.zip(later)).map_or(0, |(earlier, later)| {
        later.duration_since(earlier).as_secs()
    })
}

/// The frame that parts the older half of some state from the newer.
fn median(frames: impl Iterator<Item = u64>) -> u64 {
    let mut frames: Vec<_> = frames.collect();
    frames.sort_unstable();
    frames
        .get(frames.len().saturating_sub(1) / 2)
        .copied()
        .unwrap_or_default()
}

struct Capture<'f, 's> {
    out: Output<'f, 's>,
    fragments: Fragments,
    connections: Connections,
    associations: Associations,
    unknown_links: BTreeSet<i32>,
    esp: Tally,
    /// Frames cut to the snapshot length.
    snapped: Tally,
    /// Unfinished datagrams with no sign of SIP or keys in what there is of them.
    orphans: Tally,
}

impl Capture<'_, '_> {
    /// Searches what is still waiting for its other parts, and sums up what could not be read.
    fn finish(mut self) {
        for datagram in self.fragments.take_all() {
            self.unfinished(datagram);
        }
        self.connections.finish(&mut self.out);
        self.associations.finish(&mut self.out);

        let only = !self.out.has_seen_sip;
        let encrypted = [("TLS", self.out.tls), ("ESP", self.esp)].map(|(protocol, tally)| {
            tally.map(|packets, _| NoticeKind::Encrypted {
                protocol,
                packets,
                only,
            })
        });
        let lost = [
            (self.snapped, "frames cut short by the snapshot length"),
            (
                self.orphans,
                "IP datagrams that lack a fragment and may have been SIP",
            ),
        ]
        .map(|(tally, what)| {
            tally.map(|count, first| {
                NoticeKind::Lost(format!("{what}: {count}, the first at frame {first}"))
            })
        });
        for kind in encrypted.into_iter().chain(lost).flatten() {
            self.out.finder.notice(&Source::default(), kind);
        }
    }
}

/// Where reassembled data goes.
struct Output<'f, 's> {
    finder: &'f mut Finder<'s>,
    has_seen_sip: bool,
    tls: Tally,
}

impl Output<'_, '_> {
    /// Searches a datagram, a SIP message, or what there is of one.
    fn unit(&mut self, unit: &[u8], packet: Packet, incomplete: bool) {
        self.has_seen_sip = self.has_seen_sip || sip::starts_message(unit);
        if may_hold_keys(unit) {
            let source = Source {
                incomplete,
                ..packet.into()
            };
            text::scan_unit(self.finder, unit, source);
        }
    }

    fn lost(&mut self, packet: Packet, what: String) {
        self.finder.notice(&packet.into(), NoticeKind::Lost(what));
    }
}

impl From<Packet> for Source {
    fn from(packet: Packet) -> Self {
        Self {
            packet: Some(packet),
            ..Self::default()
        }
    }
}

/// A quick test that spares nearly all traffic the search.
fn may_hold_keys(data: &[u8]) -> bool {
    static SIGNS: LazyLock<AhoCorasick> = LazyLock::new(|| {
        let words = [
            "GKTP",
            "mikey",
            "Mikey",
            "MIKEY",
            "EncryptedData",
            "gzip",
            "deflate",
            "base64",
        ];
        let signs = words
            .map(str::as_bytes)
            .into_iter()
            .chain([&head::SAKKE[..]]);
        let mut builder = AhoCorasick::builder();
        // Only with this kind of match does it use vector instructions.
        builder.match_kind(aho_corasick::MatchKind::LeftmostFirst);
        builder.build(signs).expect("a few short patterns")
    });
    SIGNS.is_match(data)
}

/// How often something happened, and in which frame first.
#[derive(Clone, Copy, Default)]
struct Tally {
    count: u64,
    first: u64,
}

impl Tally {
    fn add(&mut self, frame: u64) {
        self.first = if self.count == 0 {
            frame
        } else {
            self.first.min(frame)
        };
        self.count += 1;
    }

    fn map<T>(self, describe: impl FnOnce(u64, u64) -> T) -> Option<T> {
        (self.count > 0).then(|| describe(self.count, self.first))
    }
}
