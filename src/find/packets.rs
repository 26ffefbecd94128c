//! Searches the datagrams and SIP messages of a capture.

use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use super::doubt::Doubt;
use super::finder::Finder;
use super::notice::NoticeKind;
use super::recognize;
use super::scanner::Scanner;
use super::sink::Traffic;
use super::source::Source;
use super::transactions::Response;
use crate::capture::{self, Frame, Packet, Transport, Trouble};
use crate::sip;

impl Finder<'_> {
    /// Where `packet` stands in the input.
    fn source(&self, mut packet: Packet) -> Source {
        let files = &self.series.files;
        let after = files.partition_point(|&(earlier, _)| earlier < packet.frame);
        let file = files[..after].last();
        packet.frame -= file.map_or(0, |&(earlier, _)| earlier);
        Source {
            earlier_file: file
                .filter(|_| after < files.len())
                .map(|(_, name)| name.clone()),
            packet: Some(packet),
            line: self.frames_are_lines.then_some(packet.frame),
            ..Source::default()
        }
    }
}

impl capture::Sink for Finder<'_> {
    fn payload(&mut self, payload: &[u8], packet: Packet, incomplete: bool) {
        if may_hold_keys(payload) {
            let doubt = self.doubt.or(incomplete.then_some(Doubt::Lost));
            let doubt = doubt.or_else(|| doubt_about(payload, packet));
            let source = Source {
                doubt,
                ..self.source(packet)
            };
            Scanner::of_packet(self, source).all(payload);
        } else if let Some(response) = self.series.transactions.close(payload) {
            let source = self.source(packet);
            self.sink.response(Response { source, ..response });
        }
        self.sink.traffic(Traffic::Payload {
            payload,
            packet,
            incomplete,
        });
    }

    fn frame(&mut self, frame: Frame<'_>, ip_headers: &[usize]) {
        self.sink.traffic(Traffic::Frame { frame, ip_headers });
    }

    fn trouble(&mut self, packet: Option<Packet>, trouble: Trouble) {
        let source = packet.map(|it| self.source(it)).unwrap_or_default();
        let kind = match (trouble, self.doubt) {
            (Trouble::Overrun(_), Some(doubt)) => NoticeKind::NotWhole("a SIP message", doubt),
            (trouble, _) => trouble.into(),
        };
        self.notice(&source, kind);
    }

    fn wants(&self, data: &[u8]) -> bool {
        may_hold_keys(data)
    }

    fn pause(&mut self) {
        self.sink.pause();
    }

    fn is_done(&self) -> bool {
        self.sink.is_done()
    }
}

/// Why a payload of which the capture lacks nothing may still not be as it was sent.
fn doubt_about(payload: &[u8], packet: Packet) -> Option<Doubt> {
    if is_message(payload) {
        // A transfer in text mode has put a CR before each LF.
        let (line, _) = sip::line(payload);
        return payload[line.len()..]
            .starts_with(b"\r\r\n")
            .then_some(Doubt::SavedAsText);
    }
    let is_bare = packet.transport != Transport::Tcp && recognize::is_likely(payload);
    (!is_bare).then_some(Doubt::UnknownProtocol)
}

fn is_message(data: &[u8]) -> bool {
    sip::starts_message(data) || capture::starts_http(data)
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
            .chain([&recognize::SAKKE_START[..]]);
        let mut builder = AhoCorasick::builder();
        // The crate uses vector instructions only for leftmost matches in one case.
        builder.match_kind(aho_corasick::MatchKind::LeftmostFirst);
        builder.build(signs).expect("a few short patterns")
    });
    static IN_ANY_CASE: LazyLock<AhoCorasick> = LazyLock::new(|| {
        let signs = ["mikey", "gzip", "deflate", "base64", "content-encoding"];
        let mut builder = AhoCorasick::builder();
        builder.ascii_case_insensitive(true);
        builder.build(signs).expect("a few short patterns")
    });
    SIGNS.is_match(data) || (is_message(data) && IN_ANY_CASE.is_match(data))
}
