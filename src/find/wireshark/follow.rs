//! A stream as `tshark -z follow,…` prints it: in ASCII, as a dump, in plain hex or in YAML.

use std::net::SocketAddr;

use crate::base::armor;
use crate::capture::{Moment, Packet, Transport};
use crate::sip;

/// The most octets of a dump that are gathered into one entry.
const MAX_ENTRY: usize = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Form {
    Ascii,
    Dump,
    Raw,
    Yaml,
}

/// Gives the entries, for as long as the text has the form that its title announced.
pub(super) struct Stream<'t> {
    text: &'t [u8],
    at: usize,
    form: Form,
    /// A packet from the first node to the second.
    forward: Packet,
    /// In a dump, how many octets each node has sent.
    sent: [usize; 2],
}

/// What one node sent in one go.
pub(super) struct Entry {
    pub(super) start: usize,
    pub(super) packet: Packet,
    pub(super) data: Vec<u8>,
    /// Something is missing after it.
    pub(super) is_cut: bool,
}

impl<'t> Stream<'t> {
    /// The stream whose title is at `at`.
    pub(super) fn at(text: &'t [u8], at: usize) -> Option<Self> {
        let forward = Packet::between_unknown(Moment {
            frame: 0,
            time: None,
        });
        let mut stream = Self {
            text,
            at,
            form: Form::Yaml,
            forward,
            sent: [0; 2],
        };
        let nodes = if let Some(title) = stream.line("Follow: ") {
            let (protocol, form) = title.split_once(',')?;
            stream.form = match form {
                "ascii" | "utf-8" => Form::Ascii,
                "hex" => Form::Dump,
                "raw" => Form::Raw,
                _ => return None,
            };
            // The rows of a dump do not show where a datagram ends.
            if protocol == "udp" && stream.form != Form::Dump {
                stream.forward.transport = Transport::Udp;
            }
            stream.line("Filter: ")?;
            let mut node = |name| {
                let (host, port) = stream.line(name)?.rsplit_once(':')?;
                Some(address(host, port))
            };
            [node("Node 0: ")?, node("Node 1: ")?]
        } else {
            stream.line("peers:")?;
            let mut node = || {
                stream.line("  - peer: ")?;
                Some(address(
                    stream.line("    host: ")?,
                    stream.line("    port: ")?,
                ))
            };
            let nodes = [node()?, node()?];
            stream.line("packets:")?;
            nodes
        };
        // The two directions must differ, even if their addresses are not known.
        let unknown = |port| SocketAddr::new(forward.from.ip(), port);
        stream.forward.from = nodes[0].unwrap_or(unknown(0));
        stream.forward.to = nodes[1].unwrap_or(unknown(1));
        Some(stream)
    }

    /// Whether it shows a dot for each octet that is not text.
    pub(super) fn is_dotted(&self) -> bool {
        self.form == Form::Ascii
    }

    pub(super) fn has_ended(&self) -> bool {
        self.form == Form::Yaml || self.text[self.at..].starts_with(b"=====")
    }

    /// Where the last entry ends.
    pub(super) fn end(&self) -> usize {
        self.at
    }

    /// Takes the next line, if it begins with `start`, and gives the rest of it.
    fn line(&mut self, start: &str) -> Option<&'t str> {
        let (line, len) = sip::line(self.text[self.at..].strip_prefix(start.as_bytes())?);
        let line = str::from_utf8(line)
            .ok()
            .filter(|_| start.len() + len > 0)?;
        self.at += start.len() + len;
        Some(line)
    }

    /// The second node's lines begin with a tab.
    fn node(&self) -> usize {
        usize::from(self.text[self.at..].starts_with(b"\t"))
    }

    fn ascii(&mut self) -> Option<Vec<u8>> {
        let mut left: usize = self.line("")?.trim().parse().ok()?;
        // On Windows, each line feed has gained a CR that the length does not count.
        let has_crs = self.text[..self.at].ends_with(b"\r\n");
        let mut data = Vec::new();
        while left > 0 {
            // A wrong length ends at the next title, which keeps the time linear.
            if self.text[self.at..].starts_with(b"\nFollow: ") {
                return None;
            }
            self.at += usize::from(has_crs && self.text[self.at..].starts_with(b"\r\n"));
            data.push(*self.text.get(self.at)?);
            (self.at, left) = (self.at + 1, left - 1);
        }
        self.line("")?.is_empty().then_some(data)
    }

    fn dump(&mut self) -> Option<Vec<u8>> {
        /// The columns of 16 octets.
        const WIDTH: usize = 49;
        let (node, mut data) = (self.node(), Vec::new());
        while data.len().is_multiple_of(16) && data.len() < MAX_ENTRY && self.node() == node {
            let start = self.at;
            let row = self.line("").and_then(|row| {
                let (offset, octets) = row.trim_start().split_once("  ")?;
                let octets = armor::hex(octets.get(..WIDTH).unwrap_or(octets)).ok()?;
                (usize::from_str_radix(offset, 16) == Ok(self.sent[node])).then_some(octets)
            });
            let Some(row) = row else {
                self.at = start;
                break;
            };
            self.sent[node] += row.len();
            data.extend(row);
        }
        (!data.is_empty()).then_some(data)
    }

    fn yaml(&mut self) -> Option<(usize, Vec<u8>)> {
        self.line("  - packet: ")?;
        let node = usize::from(self.line("    peer: ")? != "0");
        self.line("    index: ");
        self.line("    timestamp: ");
        self.line("    data: !!binary |")?;
        let digits: String = std::iter::from_fn(|| self.line("      ")).collect();
        Some((node, armor::base64(&digits)?))
    }
}

impl Iterator for Stream<'_> {
    type Item = Entry;

    fn next(&mut self) -> Option<Entry> {
        const MISSING: &[u8] = b" bytes missing in capture file]";
        let (start, node) = (self.at, self.node());
        let entry = match self.form {
            Form::Ascii => self.ascii().map(|data| (node, data)),
            Form::Dump => self.dump().map(|data| (node, data)),
            Form::Raw => self
                .line("")
                .and_then(|line| Some((node, armor::hex(line).ok()?))),
            Form::Yaml => self.yaml(),
        };
        let Some((node, mut data)) = entry else {
            self.at = start;
            return None;
        };
        let gap =
            memchr::memmem::find(&data, MISSING).and_then(|at| memchr::memrchr(b'[', &data[..at]));
        data.truncate(gap.unwrap_or(data.len()));
        let mut packet = self.forward;
        if node == 1 {
            (packet.from, packet.to) = (packet.to, packet.from);
        }
        Some(Entry {
            start,
            packet,
            data,
            is_cut: gap.is_some(),
        })
    }
}

fn address(host: &str, port: &str) -> Option<SocketAddr> {
    let host = host.trim_matches(['[', ']', '"']).parse().ok()?;
    Some(SocketAddr::new(host, port.parse().ok()?))
}
