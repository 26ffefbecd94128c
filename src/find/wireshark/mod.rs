//! Packets as Wireshark and tshark print them. Where their octets are printed too, they go to the
//! reader of captures, which puts them together as it does those of a file.

mod fields;
mod follow;
mod tree;

use super::doubt::Doubt;
use super::dump;
use super::notice::NoticeKind;
use super::scanner::Scanner;
use crate::capture::{self, Layers, Moment, Reassembled};
use crate::sip;

impl Scanner<'_, '_> {
    /// The tree of `-V`, or a stream that was followed.
    pub(super) fn printout(&mut self, text: &[u8], at: usize) -> Option<usize> {
        if !matches!(text[at], b'F' | b'p') || self.source.packet.is_some() {
            return None;
        }
        self.tree(text, at).or_else(|| self.followed(text, at))
    }

    /// Takes the `octets` of a dump that has `len` octets of text, and returns where it ends.
    pub(super) fn dumped(&mut self, text: &[u8], at: usize, octets: Vec<u8>, len: usize) -> usize {
        let mut source = self.source_at(text, at);
        if source.packet.is_some() || capture::link_of(&octets).is_none() {
            if !self.here().is_exact {
                source.doubt.get_or_insert(Doubt::Log);
            }
            self.inner(&octets, source);
            return at + len;
        }
        let (reassembled, end) = reassembled(text, at + len);
        let moment = Moment {
            frame: source.line.unwrap_or(1),
            time: None,
        };
        self.feed(true, |layers| layers.dumped(&octets, reassembled, moment));
        end
    }

    /// The packet of `-T pdml` whose tag is at `at`.
    pub(super) fn pdml(&mut self, text: &[u8], at: usize) -> Option<usize> {
        self.exported(text, at, fields::of_pdml)
    }

    /// The packet of `-T json` or `-T ek` whose layers are named at `at`.
    pub(super) fn json_packet(&mut self, text: &[u8], at: usize) -> Option<usize> {
        self.exported(text, at, fields::of_json)
    }

    fn exported(
        &mut self,
        text: &[u8],
        at: usize,
        read: fn(&[u8]) -> Option<fields::Export>,
    ) -> Option<usize> {
        let export = self.source.packet.is_none().then(|| read(&text[at..]))??;
        let (source, end) = (self.source_at(text, at), at + export.len);
        if export.is_cut {
            self.finder
                .notice(&source, NoticeKind::NotWhole("a packet", Doubt::Cut));
        }
        let frames_are_lines = export.frame.is_none();
        self.feed(frames_are_lines, |layers| {
            export.feed(source.line.unwrap_or(1), layers)
        });
        Some(end)
    }

    fn tree(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let tree = tree::read(text, at)?;
        let after = text[tree.passage.end..].trim_ascii_start();
        // With -x as well, the dump that follows has it all.
        if after.starts_with(b"0000  ") || after.starts_with(b"Frame (") {
            return Some(tree.passage.end);
        }
        if tree.has_binary_mikey {
            let source = self.source_at(text, at);
            let kind = NoticeKind::NotWhole("an application/mikey body", Doubt::Tree);
            self.finder.notice(&source, kind);
        }
        Some(self.passage(text, at, tree.passage))
    }

    fn followed(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let mut stream = follow::Stream::at(text, at)?;
        // Nothing but the lengths in its messages would show that an entry is missing.
        self.finder.doubt = Some(if stream.is_dotted() {
            Doubt::Printed
        } else {
            Doubt::Joined
        });
        for mut entry in &mut stream {
            entry.packet.frame = self.source_at(text, entry.start).line.unwrap_or(1);
            self.feed(true, |layers| {
                layers.record(&entry.data, entry.packet, entry.is_cut)
            });
        }
        if let Some(mut reader) = self.finder.printed.take() {
            reader.finish(self.finder);
        }
        let doubt = self.finder.doubt.take();
        if !stream.has_ended() {
            // The rest is searched as text, in which the lengths of its entries stand.
            self.fidelity.doubt = self.fidelity.doubt.or(doubt);
        }
        Some(stream.end())
    }

    /// Lets `give` hand packets to the reader of captures.
    fn feed(&mut self, frames_are_lines: bool, give: impl FnOnce(&mut Layers<'_>)) {
        let new = || capture::Reader::new(self.finder.series.keys.clone()).into();
        let mut reader = self.finder.printed.take().unwrap_or_else(new);
        self.finder.frames_are_lines = frames_are_lines;
        give(&mut reader.layers(self.finder));
        self.finder.printed = Some(reader);
    }
}

/// What Wireshark shows under the dump of a frame, which ends at `at`, and where that ends.
fn reassembled(text: &[u8], mut at: usize) -> (Reassembled, usize) {
    let mut all = Reassembled::default();
    while let (title, len) = sip::line(&text[at..])
        && title.ends_with(b" bytes):")
        && !title.starts_with(b"Frame (")
        && let Some((octets, more)) = dump::read(&text[at + len..], false)
    {
        let is = |name: &str| title.starts_with(name.as_bytes());
        if is("Reassembled IP") {
            all.datagram = Some(octets);
        } else if is("Reassembled TCP") {
            all.stream.get_or_insert(octets);
        } else if is("Decrypted TLS") {
            all.decrypted.push(octets);
        } else if is("Reassembled TLS")
            && let Some(last) = all.decrypted.pop()
        {
            let rest = capture::overlap(&octets, &last).map(|len| last[len..].to_vec());
            all.decrypted.extend([octets].into_iter().chain(rest));
        } else if is("Decrypted") {
            // We cannot make this from the frame, so it is left to be searched as any other dump.
            break;
        }
        at += len + more;
    }
    (all, at)
}
