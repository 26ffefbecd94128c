//! Wraps messages as protocols, loggers and Wireshark do.

use std::fmt::Write;

use super::frames::{ethernet, ipv4, udp};

/// A frame of a WebSocket. `first` has its flags and its opcode.
pub(super) fn websocket(first: u8, mask: Option<[u8; 4]>, payload: &[u8]) -> Vec<u8> {
    let is_masked = u8::from(mask.is_some()) << 7;
    let mut frame = match payload.len() {
        len @ ..126 => vec![first, is_masked | len as u8],
        len => [[first, is_masked | 126], (len as u16).to_be_bytes()].concat(),
    };
    frame.extend(mask.into_iter().flatten());
    let mask = mask.unwrap_or_default().into_iter().cycle();
    frame.extend(payload.iter().zip(mask).map(|(octet, mask)| octet ^ mask));
    frame
}

/// `message` in frames of `size`, with a ping behind each.
pub(super) fn websocket_frames(message: &[u8], size: usize, mask: Option<[u8; 4]>) -> Vec<u8> {
    let frame = |(n, part)| {
        let first = u8::from(n == 0) | u8::from((n + 1) * size >= message.len()) << 7;
        [websocket(first, mask, part), websocket(0x89, mask, b"hi")].concat()
    };
    message.chunks(size).enumerate().flat_map(frame).collect()
}

pub(super) const UPGRADE: &[u8] = b"GET / HTTP/1.1\r\nUpgrade: WebSocket\r\n\r\n";

pub(super) fn chunked(fields: &str, body: &[u8], size: usize) -> Vec<u8> {
    let head = format!("HTTP/1.1 200 OK\r\n{fields}Transfer-Encoding: Chunked\r\n\r\n");
    let chunk = |data: &[u8]| {
        [
            format!("{:x};x=y\r\n", data.len()).as_bytes(),
            data,
            b"\r\n",
        ]
        .concat()
    };
    let chunks = body.chunks(size).chain([&[][..]]).flat_map(chunk);
    head.bytes().chain(chunks).collect()
}

/// A copy of `message`, which went from 198.51.100.1:5060 to 198.51.100.2:5062 at 1,000.5 s.
pub(super) fn hep(message: &[u8]) -> Vec<u8> {
    let chunks: [(u8, &[u8]); 8] = [
        (2, &[17]),
        (3, &[198, 51, 100, 1]),
        (4, &[198, 51, 100, 2]),
        (7, &5060_u16.to_be_bytes()),
        (8, &5062_u16.to_be_bytes()),
        (9, &1000_u32.to_be_bytes()),
        (10, &500_000_u32.to_be_bytes()),
        (15, message),
    ];
    let sized =
        |head: &[u8], value: &[u8]| [head, &(6 + value.len() as u16).to_be_bytes(), value].concat();
    sized(
        b"HEP3",
        &chunks
            .map(|(kind, value)| sized(&[0, 0, 0, kind], value))
            .concat(),
    )
}

pub(super) fn tzsp(ip: &[u8]) -> Vec<u8> {
    udp(
        &[&[1, 0, 0, 1, 0, 40, 2, 1, 1, 1], &ethernet(ip)[..]].concat(),
        false,
    )
}

pub(super) fn geneve(ip: &[u8]) -> Vec<u8> {
    udp(
        &[
            &[1, 0, 0x65, 0x58, 0, 0, 7, 0, 1, 1, 1, 0],
            &ethernet(ip)[..],
        ]
        .concat(),
        true,
    )
}

/// A tunnel of ESP without encryption.
pub(super) fn null_esp(ip: &[u8], icv: usize) -> Vec<u8> {
    let next = if ip[0] >> 4 == 6 { 41 } else { 4 };
    ipv4(
        50,
        &[&[1; 8], ip, &[1, 2, 2, next], &vec![0xaa; icv]].concat(),
    )
}

/// As `tshark -x` prints it.
pub(super) fn dump(octets: &[u8]) -> String {
    let mut text = String::new();
    for (n, row) in octets.chunks(16).enumerate() {
        let digits = Vec::from_iter(row.iter().map(|octet| format!("{octet:02x}"))).join(" ");
        writeln!(text, "{:04x}  {digits:47}   {}", 16 * n, dotted(row, b"")).unwrap();
    }
    text
}

/// With a dot for each octet that is neither printable nor `kept`.
pub(super) fn dotted(octets: &[u8], kept: &[u8]) -> String {
    let is_kept = |c: &u8| (b' '..=b'~').contains(c) || kept.contains(c);
    octets
        .iter()
        .map(|c| if is_kept(c) { char::from(*c) } else { '.' })
        .collect()
}

/// As `tshark -z follow,tcp,…` prints it, from segments of `size`.
pub(super) fn followed(stream: &[u8], size: usize, is_ascii: bool) -> String {
    let entry = |data: &[u8]| match is_ascii {
        true => format!("\t{}\n{}\n", data.len(), dotted(data, b"\r\n")),
        false => format!("\t{}\n", hex::encode(data)),
    };
    format!(
        "\n=====\nFollow: tcp,{}\nFilter: tcp.stream eq 0\nNode 0: 192.0.2.2:7001\nNode 1: 192.0.2.1:7000\n{}=====\n",
        if is_ascii { "ascii" } else { "raw" },
        stream.chunks(size).map(entry).collect::<String>()
    )
}

/// `text` in lines of at most `width`.
pub(super) fn folded(text: &str, width: usize) -> Vec<&str> {
    let pieces = |line| {
        str::as_bytes(line)
            .chunks(width)
            .chain(line.is_empty().then_some(&[][..]))
    };
    text.lines()
        .flat_map(pieces)
        .map(|piece| str::from_utf8(piece).unwrap())
        .collect()
}

/// What loggers write before line `n`.
pub(super) const PREFIXES: [fn(usize) -> String; 5] = [
    |n| format!("09-21 14:13:20.{n:03}  900 {:4} D SipStack: ", 990 + n),
    |_| "D/Sip     (  900): ".into(),
    |n| format!("Sep 21 14:13:{:02} proxy sipd[812]: ", n % 60),
    |n| format!("2026-09-21T14:13:20.{n}Z stdout F "),
    |_| "> ".into(),
];

/// `text` with a prefix before each line, and its lines cut at `width`.
pub(super) fn prefixed(text: &str, prefix: fn(usize) -> String, width: usize) -> String {
    let line = |(n, line)| format!("{}{line}\n", prefix(n));
    folded(text, width)
        .into_iter()
        .enumerate()
        .map(line)
        .collect()
}

pub(super) fn rsyslog(message: &[u8]) -> String {
    let escape = |&c: &u8| match c {
        b' '..=b'~' => char::from(c).into(),
        _ => format!("#{c:03o}"),
    };
    message.iter().map(escape).collect()
}

/// As Docker keeps it, in records of at most `size`.
pub(super) fn container(text: &str, size: usize) -> String {
    let pieces = text
        .split_inclusive('\n')
        .flat_map(|line| line.as_bytes().chunks(size));
    let record =
        |piece| serde_json::json!({"log": str::from_utf8(piece).unwrap(), "stream": "stdout"});
    pieces.map(|piece| format!("{}\n", record(piece))).collect()
}

/// As ngrep prints it, from segments of `size`: wrapped at `width`, or else by line.
pub(super) fn ngrep(stream: &[u8], size: usize, width: Option<usize>) -> String {
    let segment = |data: &[u8]| {
        let text = match width {
            Some(width) => prefixed(&dotted(data, b""), |_| "  ".into(), width),
            None => dotted(data, b"\n") + "\n",
        };
        format!("#\nT 192.0.2.1:7000 -> 192.0.2.2:7001 [AP] #1\n{text}")
    };
    stream.chunks(size).map(segment).collect()
}

pub(super) fn quoted_printable(text: &str) -> String {
    let (mut quoted, mut column) = (String::new(), 0);
    for c in text.chars() {
        let spelt = if c == '=' {
            "=3D".into()
        } else {
            c.to_string()
        };
        if column + spelt.len() > 75 && !c.is_ascii_control() {
            (quoted, column) = (quoted + "=\r\n", 0);
        }
        column = if c == '\n' { 0 } else { column + spelt.len() };
        quoted += &spelt;
    }
    quoted
}

/// Frame 7, a datagram from 192.0.2.1, as `tshark -T json` prints it. Its payload stands there twice.
pub(super) fn json(payload: &[u8]) -> String {
    let digits = Vec::from_iter(payload.iter().map(|octet| format!("{octet:02x}"))).join(":");
    format!(
        r#"[{{"layers": {{"frame": {{"frame.time_epoch": "1000.5", "frame.number": "7"}},
        "ip": {{"ip.src": "192.0.2.1"}}, "udp": {{"udp.payload": "{digits}"}},
        "data": {{"data.data": "{digits}"}}}}}}]"#
    )
}

/// The same, as `tshark -T pdml` prints it.
pub(super) fn pdml(payload: &[u8]) -> String {
    let digits = hex::encode(payload);
    format!(
        r#"<packet><proto name="frame"><field name="frame.time_epoch" show="1000.5"/>
        <field name="frame.number" show="7"/><field name="ip.src" show="192.0.2.1"/>
        <field name="udp.payload" show="{digits:.40}…" value="{digits}"/>
        <field name="data.data" value="{digits}"/></proto></packet>"#
    )
}
