//! Builds packets and capture files.

use etherparse::PacketBuilder;

pub(super) fn udp(payload: &[u8], is_ipv6: bool) -> Vec<u8> {
    let builder = match is_ipv6 {
        true => PacketBuilder::ipv6([1; 16], [2; 16], 9),
        false => PacketBuilder::ipv4([192, 0, 2, 1], [192, 0, 2, 2], 9),
    };
    let mut packet = Vec::new();
    builder.udp(7000, 7001).write(&mut packet, payload).unwrap();
    packet
}

/// A segment from `port`, or with `acknowledged` the answer to one.
pub(super) fn tcp(port: u16, sequence: u32, flag: Flag, payload: &[u8]) -> Vec<u8> {
    let (here, there) = ([192, 0, 2, 1], [192, 0, 2, 2]);
    let forward = PacketBuilder::ipv4(here, there, 9).tcp(port, 7001, sequence, 1);
    let builder = match flag {
        Flag::None => forward,
        Flag::Syn => forward.syn(),
        Flag::Fin => forward.fin(),
        Flag::Answer => PacketBuilder::ipv4(there, here, 9)
            .tcp(7001, port, 0, 1)
            .ack(sequence),
    };
    let mut packet = Vec::new();
    builder.write(&mut packet, payload).unwrap();
    packet
}

pub(super) enum Flag {
    None,
    Syn,
    Fin,
    /// The receiver acknowledges all before the sequence number.
    Answer,
}

/// `stream` in segments of `size`, the first with the sequence number `first`.
pub(super) fn segments(first: u32, stream: &[u8], size: usize) -> Vec<Vec<u8>> {
    let segment = |(n, data)| {
        tcp(
            7000,
            first.wrapping_add((n * size) as u32),
            Flag::None,
            data,
        )
    };
    stream.chunks(size).enumerate().map(segment).collect()
}

/// An IPv4 packet of `protocol` around `payload`.
pub(super) fn ipv4(protocol: u8, payload: &[u8]) -> Vec<u8> {
    let mut packet = [&udp(b"", false)[..20], payload].concat();
    packet[2..4].copy_from_slice(&(20 + payload.len() as u16).to_be_bytes());
    packet[9] = protocol;
    packet
}

/// The fragments of an IP packet, with `size` octets of its payload each.
pub(super) fn fragments(packet: &[u8], size: usize, id: u16) -> Vec<Vec<u8>> {
    let is_ipv6 = packet[0] >> 4 == 6;
    let (header, payload) = packet.split_at(if is_ipv6 { 40 } else { 20 });
    let fragment = |(n, data): (usize, &[u8])| {
        let (offset, more) = ((n * size) as u16, u16::from((n + 1) * size < payload.len()));
        let mut header = header.to_vec();
        if is_ipv6 {
            header.extend([header[6], 0]);
            header.extend([offset | more, 0, id].map(u16::to_be_bytes).concat());
            header[6] = 44;
            header[4..6].copy_from_slice(&(8 + data.len() as u16).to_be_bytes());
        } else {
            let fields = [20 + data.len() as u16, id, (more << 13) | (offset / 8)];
            header[2..8].copy_from_slice(&fields.map(u16::to_be_bytes).concat());
        }
        [&header, data].concat()
    };
    payload.chunks(size).enumerate().map(fragment).collect()
}

pub(super) fn ethernet(ip: &[u8]) -> Vec<u8> {
    let ether_type = if ip[0] >> 4 == 6 {
        [0x86, 0xdd]
    } else {
        [8, 0]
    };
    [&[2; 12][..], &ether_type, ip].concat()
}

/// A pcap file in which frame n is captured n tenths of a second after 2001-09-09T01:46:40Z.
pub(super) fn pcap(link: u32, frames: &[Vec<u8>]) -> Vec<u8> {
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<_>>()
    };
    let mut file = words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 0xffff, link]);
    for (n, frame) in (1..).zip(frames) {
        let len = frame.len() as u32;
        file.extend(words(&[1_000_000_000 + n / 10, n % 10 * 100_000, len, len]));
        file.extend(frame);
    }
    file
}

/// A pcap file of IP packets.
pub(super) fn raw(packets: &[Vec<u8>]) -> Vec<u8> {
    pcap(101, packets)
}

/// A big-endian pcapng section with one IP packet, captured on its second interface 1.5 seconds
/// after that interface's offset of 1,000 seconds.
pub(super) fn pcapng(packet: &[u8]) -> Vec<u8> {
    let block = |kind: u32, words: &[u32], data: &[u8]| {
        let mut body: Vec<_> = words.iter().flat_map(|word| word.to_be_bytes()).collect();
        body.extend(data);
        body.resize(body.len().next_multiple_of(4), 0);
        let len = (12 + body.len() as u32).to_be_bytes();
        [&kind.to_be_bytes()[..], &len, &body, &len].concat()
    };
    let len = packet.len() as u32;
    [
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1 << 16, !0, !0], b""),
        block(1, &[1 << 16, 0], b""),
        block(
            1,
            &[
                101 << 16,
                0,
                0x0009_0001,
                0x8a << 24,
                0x000e_0008,
                0,
                1000,
                0,
            ],
            b"",
        ),
        block(6, &[1, 0, 1536, len, len], packet),
    ]
    .concat()
}
