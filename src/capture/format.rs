//! What kind of capture a file is, judged by its first octets.

use memchr::memmem;

/// How much of a file is needed to judge it.
pub(crate) const HEAD: usize = 512;

/// The magic number and version 2 (RFC 1761).
pub(super) const SNOOP: &[u8] = b"snoop\0\0\0\0\0\0\x02";

/// A file that is, or was, a capture.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Format {
    /// It can be read from this offset on. Before that, the capturing program has its say.
    Readable(usize),
    /// It has been through a conversion for text, which changed its octets.
    SavedAsText,
    /// That of this program, which is not read.
    Foreign(&'static str),
}

impl Format {
    pub(crate) fn of(head: &[u8]) -> Option<Self> {
        let head = &head[..head.len().min(HEAD)];
        let is_text = |octet: &&u8| octet.is_ascii_graphic() || octet.is_ascii_whitespace();
        let text = head.iter().take_while(is_text).count();
        (0..=text)
            .find(|&at| begins(&head[at..]))
            .map(Self::Readable)
            .or_else(|| foreign(head).map(Self::Foreign))
            .or_else(|| is_saved_as_text(head).then_some(Self::SavedAsText))
    }
}

/// Whether `start` is the header of a format that is read.
pub(super) fn begins(start: &[u8]) -> bool {
    match start {
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0x34, 0xcd, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0xa1, 0xb2, 0x3c, 0x4d, ..] => true,
        [0x0a, 0x0d, 0x0d, 0x0a, _, _, _, _, order @ ..] => {
            matches!(order, [0x4d | 0x1a, 0x3c | 0x2b, ..])
        }
        _ => start.starts_with(SNOOP),
    }
}

fn foreign(head: &[u8]) -> Option<&'static str> {
    const MAGICS: [(&[u8], &str); 12] = [
        (b"GMBU\0", "Microsoft Network Monitor"),
        (b"GMBU\x01", "Microsoft Network Monitor"),
        (b"GMBU\x02", "Microsoft Network Monitor"),
        (b"GMBU\x03", "Microsoft Network Monitor"),
        (b"RTSS\x01", "Microsoft Network Monitor"),
        (b"XCP\0", "NetXray or Sniffer"),
        (b"TRSNIFF data", "Sniffer"),
        (b"\x7fver", "Omnipeek"),
        (b"ObserverPktBuffer", "Observer"),
        (b"\x05VNF", "Visual UpTime"),
        (b"\xaa\xaa\xaa\xaa", "InfoVista 5View"),
        (b"\0\0\x02\0\x12\x05\0\x10", "Tektronix K12"),
    ];
    let known = MAGICS.iter().find(|(magic, _)| head.starts_with(magic));
    known.map(|&(_, name)| name)
}

/// A conversion spoils the magic number or the line ends in it, but spares the ASCII behind.
fn is_saved_as_text(head: &[u8]) -> bool {
    let text = crate::base::text::decode_lossy(head);
    let start: Vec<u8> = text
        .chars()
        .take(32)
        .map(|c| c.try_into().unwrap_or(0xff))
        .collect();
    let pcap_version = memmem::find(&start, b"\x02\0\x04\0\0\0\0\0\0\0\0\0");
    pcap_version.is_some_and(|at| (1..=16).contains(&at))
        || (matches!(start[..], [b'\r' | b'\n', ..]) && memmem::find(&start, b"M<+\x1a").is_some())
}
