//! Searches the datagrams and SIP messages of a capture.

use std::sync::LazyLock;

use aho_corasick::AhoCorasick;

use super::finder::Finder;
use super::sink::Traffic;
use super::source::Source;
use super::transactions::Response;
use super::{recognize, text};
use crate::capture::{self, Frame, Packet, Trouble};

impl capture::Sink for Finder<'_> {
    fn payload(&mut self, payload: &[u8], packet: Packet, incomplete: bool) {
        let source = || Source {
            packet: Some(packet),
            incomplete,
            ..Source::default()
        };
        if may_hold_keys(payload) {
            text::scan_payload(self, payload, source());
        } else if let Some(response) = self.transactions.close(payload) {
            let source = source();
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
        let source = Source {
            packet,
            ..Source::default()
        };
        self.notice(&source, trouble.into());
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
        // The crate uses vector instructions only for leftmost matches.
        builder.match_kind(aho_corasick::MatchKind::LeftmostFirst);
        builder.build(signs).expect("a few short patterns")
    });
    SIGNS.is_match(data)
}
