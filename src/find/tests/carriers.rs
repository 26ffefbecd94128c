//! The files, links, tunnels and streams that labs carry SIP in.

use flate2::{Compress, FlushCompress};

use super::frames::*;
use super::wrappers::*;
use super::*;

fn message() -> Vec<u8> {
    notify("", xcap_diff())
}

#[test]
fn reads_nflog_and_ppp() {
    let ip = udp(&message(), false);
    let len = 4 + ip.len() as u16;
    let little = [
        &[2, 0, 0, 0, 5, 0, 10, 0, b'x', 0, 0, 0][..],
        &len.to_le_bytes(),
        &[9, 0],
    ];
    let big = [
        &[2, 0, 0, 0, 0, 5, 0, 10, b'x', 0, 0, 0][..],
        &len.to_be_bytes(),
        &[0, 9],
    ];
    for (link, header) in [
        (239, little.concat()),
        (239, big.concat()),
        (9, vec![0xff, 3, 0, 0x21]),
        (9, vec![0x21]),
        (50, vec![0x0f, 0, 8, 0]),
        (51, vec![0x11, 0, 0, 1, 0, 0, 0, 0x21]),
        (204, vec![1, 0, 0x21]),
    ] {
        Results::of(pcap(link, &[[&header, &ip[..]].concat()]))
            .are(&[&ONE, &TWO])
            .remark(&[]);
    }
}

#[test]
fn reads_old_formats_and_names_those_that_it_cannot() {
    let frame = ethernet(&udp(&message(), false));
    let len = frame.len() as u32;
    let padded = [
        &frame[..],
        &vec![0; frame.len().next_multiple_of(4) - frame.len()],
    ]
    .concat();
    let words = |words: &[u32]| Vec::from_iter(words.iter().flat_map(|it| it.to_be_bytes()));
    let record = [
        words(&[len, len, 24 + padded.len() as u32, 0, 7, 0]),
        padded.clone(),
    ]
    .concat();
    let size = 32 + padded.len() as u32;
    let old_block = [
        words(&[2, size, 0, 0, 7_000_000, len, len]),
        padded,
        words(&[size]),
    ]
    .concat();
    for file in [
        [&b"snoop\0\0\0"[..], &words(&[2, 4]), &record].concat(),
        [pcapng(&udp(b"", false)), old_block].concat(),
    ] {
        let results = Results::of(file);
        let times = results
            .are(&[&ONE, &TWO])
            .remark(&[])
            .each(|it| it.packet.unwrap().time.unwrap().as_second());
        assert_eq!(times, [7, 7]);
    }

    let file = raw(&fragments(&udp(&message(), false), 2000, 1));
    Results::of([b"listening on eth0\n", &file[..]].concat())
        .are(&[&ONE, &TWO])
        .remark(&[]);
    let latin: String = file.iter().map(|&octet| char::from(octet)).collect();
    let utf16 = "\u{feff}"
        .encode_utf16()
        .chain(latin.encode_utf16())
        .flat_map(u16::to_le_bytes);
    for saved in [
        utf16.collect(),
        latin.clone().into(),
        Vec::from(&*String::from_utf8_lossy(&file)),
    ] {
        Results::of(saved).remark(&[
            "a capture that was saved as text",
            "read whole: it was saved as text",
        ]);
    }
    Results::of([b"GMBU\0\x02", &file[4..]].concat()).remark(&["Network Monitor", "editcap"]);
}

#[test]
fn joins_fragments_that_begin_with_further_headers() {
    let behind = |header: &[u8]| [header, &udp(&message(), false)[20..]].concat();
    let options = behind(&[17, 0, 1, 4, 0, 0, 0, 0]);
    let mut six = [&udp(b"", true)[..40], &options].concat();
    six[6] = 60;
    for packet in [
        six,
        ipv4(51, &behind(&[17, 1, 0, 0, 0, 0, 0, 1, 0, 0, 0, 1])),
    ] {
        Results::of(raw(&fragments(&packet, 800, 1)))
            .are(&[&ONE, &TWO])
            .remark(&[]);
    }
}

#[test]
fn hep_gives_its_own_addresses_and_time() {
    for packets in [
        vec![udp(&hep(&message()), false)],
        segments(0, &hep(&message()), 500),
    ] {
        let packet = Results::of(raw(&packets)).are(&[&ONE, &TWO]).found[0]
            .source
            .packet
            .unwrap();
        let described = format!(
            "{} {} {} {}",
            packet.transport,
            packet.from,
            packet.to,
            packet.time.unwrap()
        );
        assert_eq!(
            described,
            "UDP 198.51.100.1:5060 198.51.100.2:5062 1970-01-01T00:16:40.5Z"
        );
    }
}

#[test]
fn counts_and_names_what_it_does_not_search() {
    let deep = (0..5).fold(udp(&message(), false), |inner, _| ipv4(4, &inner));
    let mut frames = [ipv4(108, b"x"), ipv4(108, b"x"), ipv4(1, b"ping"), deep]
        .map(|ip| ethernet(&ip))
        .to_vec();
    frames.extend(
        [0x0806_u16, 0x88e5].map(|kind| [&[2; 12][..], &kind.to_be_bytes(), &[0; 9]].concat()),
    );
    Results::of(pcap(1, &frames)).remark(&[
        "EtherType 0x88e5, which were not searched: 1, the first at frame 6",
        "IP protocol 108, which were not searched: 2, the first at frame 1",
        "too many tunnels",
    ]);
    let packed = notify("c: application/xml\r\nContent-Encoding: BR\r\n", [0x8b; 40]);
    Results::of(raw(&[udp(&packed, false)])).remark(&["Content-Encoding br could not be unpacked"]);
}

#[test]
fn reads_a_websocket_in_segments_of_any_size() {
    for (size, frame) in [(1, 3), (7, 9999), (1400, 125)] {
        let frames = websocket_frames(&message(), frame, Some(*b"mask"));
        let stream = [UPGRADE, &frames, &frames].concat();
        Results::of(raw(&segments(0, &stream, size)))
            .are(&[&ONE, &TWO, &ONE, &TWO])
            .remark(&[]);
    }
}

#[test]
fn a_compressed_websocket_keeps_its_context() {
    let mut deflater = Compress::new(Compression::best(), false);
    let frames = [0, 1].map(|_| {
        let mut packed = Vec::with_capacity(9999);
        deflater
            .compress_vec(&message(), &mut packed, FlushCompress::Sync)
            .unwrap();
        websocket(0xc1, Some(*b"mask"), &packed[..packed.len() - 4])
    });
    assert!(frames[1].len() < 100);
    let stream = [UPGRADE, &frames[0], &frames[1]].concat();
    Results::of(raw(&segments(0, &stream, 500)))
        .are(&[&ONE, &TWO, &ONE, &TWO])
        .remark(&[]);
    let mut packets = segments(0, &stream, 500);
    packets.remove(1);
    assert!(
        Results::of(raw(&packets))
            .remarks()
            .concat()
            .contains("pieces of a WebSocket")
    );
}

#[test]
fn reads_each_body_of_a_connection_of_http() {
    let head = |fields: &str| format!("HTTP/1.1 200 OK\r\n{fields}\r\n").into_bytes();
    let (document, length) = (
        xcap_diff(),
        format!("Content-Length: {}\r\n", xcap_diff().len()),
    );
    let stream = [
        head(&length),
        chunked(
            "Content-Encoding: gzip\r\n",
            &gzip(document.as_bytes()),
            100,
        ),
        [head(&length), document.clone().into()].concat(),
        [head(""), document.into()].concat(),
    ];
    for size in [1, 1400] {
        Results::of(raw(&segments(0, &stream.concat(), size)))
            .are(&[&ONE[..], &TWO].repeat(3))
            .remark(&[]);
    }
    Results::of(chunked("", xcap_diff().as_bytes(), 100))
        .are(&[&ONE, &TWO])
        .remark(&[]);
}

#[test]
fn an_exported_message_counts_once_however_often_wireshark_wrote_it() {
    let record =
        |dissector: &[u8; 8], data: &[u8]| [&[0, 12, 0, 8], &dissector[..], &[0; 4], data].concat();
    let whole = message();
    let records = [
        record(b"sip.tcp\0", &whole[..1000]),
        record(b"sip.tcp\0", &whole),
        record(b"sip\0\0\0\0\0", &whole),
    ];
    let mut file = pcap(252, &records);
    // Wireshark gives both copies the time of the frame that completes the message.
    let third = file.len() - records[2].len() - 16;
    file.copy_within(
        third - records[1].len() - 16..third - records[1].len() - 8,
        third,
    );
    Results::of(file).are(&[&ONE, &TWO]).remark(&[]);
    let pieces = Vec::from_iter(whole.chunks(999).map(|piece| record(b"sip.tcp\0", piece)));
    Results::of(pcap(252, &pieces))
        .are(&[&ONE, &TWO])
        .remark(&[]);
}

#[test]
fn a_message_may_span_the_files_of_a_capture_but_not_two_captures() {
    let packets = segments(0, &message(), 2000);
    let search = |files: [&[u8]; 2]| {
        let (mut search, mut results) = (Search::default(), Results::default());
        search.file("first", files[0], false, &mut results).unwrap();
        search.file("second", files[1], true, &mut results).unwrap();
        results
    };
    let (first, second) = (raw(&packets[..1]), raw(&packets[1..]));
    let later = [&second[..24], &raw(&packets)[first.len()..]].concat();
    let places = |results: &Results| results.each(|it| (it.earlier_file.clone(), it.frame()));
    assert_eq!(
        places(search([&first, &later]).are(&[&ONE, &TWO]).remark(&[])),
        [(None, Some(1)), (None, Some(1))]
    );
    let apart = search([&first, &second]);
    assert!(apart.found[1].not_whole(false).is_some());
    assert_eq!(places(&apart)[1], (Some("first".into()), Some(1)));
}

#[test]
fn says_what_is_wrong_with_a_key_of_esp() {
    for (spi, cipher, key, cause) in [
        ("x", "NULL", "", "the SPI"),
        ("1", "AES-CBC [RFC3602]", "0x123", "not hex"),
        ("1", "AES-CBC [RFC3602]", "secret", "16, 24 or 32"),
        (
            "*",
            "AES-GCM [RFC4106]",
            "0123456789abcdef",
            "with its salt",
        ),
        ("1", "BLOWFISH-CBC [RFC2451]", "0x00", "the cipher is not"),
    ] {
        let text = format!(
            "# keys\r\n\"IPv4\",\"*\",\"*\",\"{spi}\",\"{cipher}\",\"{key}\",\"NULL\",\"\""
        );
        let error = text.parse::<Keys>().unwrap_err().to_string();
        assert!(
            error.starts_with("line 2: ") && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn says_when_a_binary_body_went_through_a_string() {
    let body = String::from_utf8_lossy(&ONE).into_owned();
    let message = notify("c: application/mikey\r\n", &body);
    Results::of(raw(&[udp(&message, false)])).remark(&["was converted to text"]);
    let logged = String::from_utf8_lossy(&notify("c: application/mikey\r\n", &*ONE)).into_owned();
    assert!(Results::of(logged).remarks()[0].contains("read whole: it was saved as text"));
}
