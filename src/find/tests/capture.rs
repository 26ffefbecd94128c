use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

use super::frames::*;
use super::*;
use crate::capture::Packet;

fn message() -> Vec<u8> {
    notify("", xcap_diff())
}

fn frame_numbers(results: &Results) -> Vec<u64> {
    results.each(|source| source.packet.unwrap().frame)
}

#[test]
fn reads_each_link_layer() {
    for ip in [udp(&message(), false), udp(&message(), true)] {
        let ether_type = &ethernet(&ip)[12..14];
        for (link, header) in [
            (1, [&[2; 12], ether_type].concat()),
            (
                1,
                [&[2; 12][..], &[0x88, 0xa8, 0, 1, 0x81, 0, 0, 2], ether_type].concat(),
            ),
            (
                1,
                [&[2; 12][..], &[0x88, 0x47, 0, 0, 0, 9, 0, 0, 1, 9]].concat(),
            ),
            (
                1,
                [&[2; 12][..], &[0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21]].concat(),
            ),
            (113, [&[0; 14], ether_type].concat()),
            (276, [ether_type, &[0; 18]].concat()),
            (0, vec![2, 0, 0, 0]),
            (101, vec![]),
        ] {
            // With a frame check sequence behind it.
            let frame = [&header, &ip, &b"<fcs"[..]].concat();
            Results::of(pcap(link, &[frame]))
                .are(&[&ONE, &TWO])
                .remark(&[]);
        }
    }
    Results::of(pcap(105, &[vec![0], vec![0]])).remark(&["link type 105"]);
}

#[test]
fn gives_frame_time_and_addresses() {
    let packet = udp(&message(), false);
    let file = [raw(&[udp(b"\x80", false), packet.clone()]), pcapng(&packet)].concat();
    // Read as a slow pipe would give it.
    let (packed, mut results) = (gzip(&file), Results::default());
    scan(
        packed[..1].chain(&packed[1..9]).chain(&packed[9..]),
        &mut results,
    )
    .unwrap();
    let described = results
        .are(&[&ONE, &TWO, &ONE, &TWO])
        .remark(&[])
        .each(|source| {
            let Packet {
                frame,
                time,
                from,
                to,
                transport,
            } = source.packet.unwrap();
            format!("{frame} {} {transport} {from} {to}", time.unwrap())
        });
    assert_eq!(
        described[1],
        "2 2001-09-09T01:46:40.2Z UDP 192.0.2.1:7000 192.0.2.2:7001"
    );
    assert_eq!(
        described[2],
        "3 1970-01-01T00:16:41.5Z UDP 192.0.2.1:7000 192.0.2.2:7001"
    );
}

#[test]
fn says_where_a_file_is_cut_or_damaged() {
    let file = raw(&[udp(&message(), false), udp(&ONE, false)]);
    Results::of(&file).are(&[&ONE, &TWO, &ONE]).remark(&[]);
    Results::of(&file[..file.len() - 1])
        .are(&[&ONE, &TWO])
        .remark(&["record after frame 1"]);
    Results::of([&file[..], &[0xff; 99]].concat())
        .are(&[&ONE, &TWO, &ONE])
        .remark(&["damaged after frame 2"]);
    let packed = gzip(&file);
    Results::of(&packed[..packed.len() - 4])
        .are(&[&ONE, &TWO, &ONE])
        .remark(&["gzip stream"]);
}

#[test]
fn blames_the_snapshot_length_not_the_sender() {
    let packet = udp(&message(), false);
    let cut = memchr::memmem::find(&packet, b"011A").unwrap() + 201;
    let mut file = raw(&[packet[..cut].to_vec()]);
    file[36..40].copy_from_slice(&(packet.len() as u32).to_le_bytes());
    let remarks = [
        "snapshot length: 1, the first at frame 1",
        "could not be read whole: the capture lacks",
    ];
    Results::of(file).are(&[&ONE, &TWO[..100]]).remark(&remarks);
}

#[test]
fn joins_fragments_in_any_order_and_once() {
    for seed in 0..20 {
        let packet = udp(&message(), seed % 2 == 0);
        let mut all = [(800, 1), (800, 1), (1200, 2)]
            .map(|(size, id)| fragments(&packet, size, id))
            .concat();
        all.shuffle(&mut StdRng::seed_from_u64(seed));
        Results::of(raw(&all))
            .are(&[&ONE, &TWO, &ONE, &TWO])
            .remark(&[]);
    }
}

#[test]
fn an_identification_may_be_used_again() {
    let first = fragments(&udp(&notify("", &*ONE), false), 400, 1);
    let second = fragments(&udp(&notify("", &*TWO), false), 400, 1);
    Results::of(raw(&[first, second].concat()))
        .are(&[&ONE, &TWO])
        .remark(&[]);
}

#[test]
fn a_datagram_that_lacks_a_fragment_gives_what_it_has() {
    let mut all = fragments(&udp(&message(), false), 104, 1);
    all.remove(1);
    all.extend(fragments(&udp(&[0x80; 999], false), 400, 2).pop());
    let results = Results::of(raw(&all));
    results
        .are(&[&ONE, &TWO])
        .remark(&["lacks 104 octets", "may have been SIP: 1"]);
    assert_eq!(results.found[0].source.packet.unwrap().from.port(), 7000);
}

#[test]
fn looks_into_tunnels() {
    let gtp = |header: &[u8], inner: &[u8]| {
        let len = ((header.len() + inner.len()) as u16).to_be_bytes();
        let flags = if header.is_empty() { 0x30 } else { 0x34 };
        udp(
            &[&[flags, 0xff], &len, &[0; 4][..], header, inner].concat(),
            false,
        )
    };
    let inner = fragments(&udp(&message(), true), 1400, 1);
    // The outer packets are fragmented in turn.
    let outer = |header| {
        (1..)
            .zip(&inner)
            .flat_map(|(id, ip)| fragments(&gtp(header, ip), 1000, id))
            .collect::<Vec<_>>()
    };
    let esp = [
        &[1; 8],
        &udp(&message(), false)[20..],
        &[1, 2, 2, 17],
        &[0xaa; 12],
    ]
    .concat();
    for packets in [
        outer(&[]),
        outer(&[0, 0, 0, 0x85, 1, 0x10, 9, 0]),
        vec![ipv4(41, &udp(&message(), true))],
        vec![ipv4(50, &esp)],
        vec![ipv4(
            47,
            &[&[0x20, 0, 8, 0, 0, 0, 0, 1], &udp(&message(), false)[..]].concat(),
        )],
        vec![ipv4(
            47,
            &[
                &[0x10, 0, 0x88, 0xbe][..],
                &[1; 12],
                &ethernet(&udp(&message(), false)),
            ]
            .concat(),
        )],
        inner
            .iter()
            .map(|ip| {
                udp(
                    &[&[8, 0, 0, 0, 0, 0, 1, 0], &ethernet(ip)[..]].concat(),
                    false,
                )
            })
            .collect(),
    ] {
        Results::of(raw(&packets)).are(&[&ONE, &TWO]).remark(&[]);
    }
}

#[test]
fn says_when_all_is_encrypted() {
    let tls = tcp(1, 1, Flag::None, &[23, 3, 3, 0, 1, 0]);
    let mut packets = vec![tls.clone(), tls, ipv4(50, &[0x55; 64])];
    Results::of(raw(&packets)).remark(&[
        "2 TLS packets are encrypted and cannot be searched; no SIP",
        "1 ESP packet is",
    ]);
    packets.push(tcp(1, 7, Flag::None, &message()));
    let results = Results::of(raw(&packets));
    results
        .are(&[&ONE, &TWO])
        .remark(&["searched; decrypt", "searched; give their keys"]);
}

#[test]
fn cuts_a_stream_into_messages_wherever_its_segments_end() {
    let binary = notify("c: application/mikey\r\n", &*ONE);
    let stream = [&message()[..], b"\r\n\r\n", &binary, &message()].concat();
    for size in [1, 7, 536, 1460, 60_000] {
        let results = Results::of(raw(&segments(u32::MAX - 999, &stream, size)));
        results.are(&[&ONE, &TWO, &ONE, &ONE, &TWO]).remark(&[]);
        assert_eq!(
            frame_numbers(&results)[0],
            message().len().div_ceil(size) as u64
        );
    }
}

#[test]
fn orders_segments_that_are_shuffled_repeated_and_cut_anew() {
    for seed in 0..40 {
        let has_syn = seed % 2 == 0;
        let stream = message().repeat(if has_syn { 2 } else { 1 });
        let mut packets = [500, 500, 777]
            .map(|size| segments(u32::MAX - 999, &stream, size))
            .concat();
        packets.shuffle(&mut StdRng::seed_from_u64(seed));
        packets.splice(
            ..0,
            has_syn.then(|| tcp(7000, u32::MAX - 1000, Flag::Syn, b"")),
        );
        let expected = [&ONE[..], &TWO].repeat(stream.len() / message().len());
        Results::of(raw(&packets)).are(&expected).remark(&[]);
    }
}

#[test]
fn without_a_syn_an_earlier_message_may_come_later() {
    let stream = [notify("", &*ONE), message()].concat();
    let (first, second) = stream.split_at(stream.len() - message().len());
    let mut packets = [
        segments(first.len() as u32, second, 500),
        segments(0, first, 200),
    ]
    .concat();
    packets.extend(packets.clone());
    Results::of(raw(&packets))
        .are(&[&ONE, &TWO, &ONE])
        .remark(&[]);
}

#[test]
fn any_number_of_messages_may_come_in_reverse() {
    let one = notify("", &*ONE);
    for size in [one.len(), one.len().div_ceil(2)] {
        let at = |n: u32| segments(n * one.len() as u32, &one, size);
        let mut packets: Vec<_> = (0..100).rev().flat_map(at).collect();
        packets.extend(packets.clone());
        Results::of(raw(&packets)).are(&[&ONE[..]; 100]).remark(&[]);
    }
    let packets = [2, 0].map(|n| tcp(7000, n * one.len() as u32, Flag::None, &one));
    let missing = format!("lacks {} octets", one.len());
    Results::of(raw(&packets))
        .are(&[&ONE, &ONE])
        .remark(&[&missing]);
}

#[test]
fn without_a_syn_segments_may_come_in_any_order() {
    let stream = message().repeat(3);
    for seed in 0..40 {
        // The first that is seen begins a message, and so looks like the start of the stream.
        let mut packets = segments(0, &stream, 500);
        packets.shuffle(&mut StdRng::seed_from_u64(seed));
        let second = message().len();
        let first_seen = tcp(7000, second as u32, Flag::None, &stream[second..][..500]);
        Results::of(raw(&[vec![first_seen], packets].concat()))
            .are(&[&ONE[..], &TWO].repeat(3))
            .remark(&[]);
    }
}

#[test]
fn begins_in_mid_stream() {
    let results = Results::of(raw(&segments(5, &message().repeat(2)[1000..], 500)));
    results
        .are(&[&TWO, &ONE, &TWO])
        .remark(&["begins within a SIP message"]);
    assert_eq!(
        results.found[0].source.temporary_group.as_deref(),
        Some("sip:storm@x")
    );
}

#[test]
fn reports_a_gap_and_goes_on_behind_it() {
    let stream = message().repeat(2);
    let mut packets = segments(0, &stream, 500);
    packets.remove(2);
    let cut = (1000 - memchr::memmem::find(&stream, b"011a").unwrap()) / 2;
    let expected = [&ONE[..cut], &TWO, &ONE, &TWO];
    let remarks = [
        "lacks 500 octets",
        "could not be read whole: the capture lacks",
    ];
    Results::of(raw(&packets)).are(&expected).remark(&remarks);

    // Once the receiver has acknowledged it, the gap no longer holds the stream back.
    packets.extend([
        tcp(7000, stream.len() as u32, Flag::Answer, b""),
        udp(&ONE, false),
    ]);
    Results::of(raw(&packets))
        .are(&[&expected[..], &[&ONE]].concat())
        .remark(&remarks);
}

#[test]
fn reports_a_stream_that_ends_within_a_message() {
    let message = message();
    let mut packets = segments(0, &message[..message.len() - 20], 500);
    Results::of(raw(&packets))
        .are(&[&ONE, &TWO])
        .remark(&["lacks its last 20 octets"]);
    packets.push(tcp(7000, message.len() as u32, Flag::Fin, b""));
    Results::of(raw(&packets))
        .are(&[&ONE, &TWO])
        .remark(&["lacks 20 octets"]);
}

#[test]
fn a_port_may_be_used_again() {
    let connection = |first: u32| {
        [
            vec![tcp(7000, first - 1, Flag::Syn, b"")],
            segments(first, &message(), 900),
        ]
        .concat()
    };
    Results::of(raw(&[connection(9000), connection(77)].concat()))
        .are(&[&ONE, &TWO, &ONE, &TWO])
        .remark(&[]);
}

#[test]
fn other_traffic_is_passed_over_in_silence() {
    let mut packets = segments(0, &[b'x'; 400_000], 1400);
    packets.remove(100);
    let http = format!("HTTP/1.1 200 OK\r\n\r\n{}", xcap_diff());
    packets.push(tcp(80, 0, Flag::None, http.as_bytes()));
    Results::of(raw(&packets)).are(&[&ONE, &TWO]).remark(&[]);
}

/// Each of these waits for a part that never comes, so only a limit lets it out before the last.
#[test]
fn past_a_memory_limit_the_oldest_data_is_searched_and_let_go() {
    let gapped = [
        tcp(7000, 0, Flag::Syn, b""),
        tcp(7000, 9, Flag::None, &message()),
    ];
    let filler = |port, n: u32| tcp(port, 70_000 * n, Flag::None, &[b'x'; 60_000]);
    let one_flow = (1..40).map(|n| filler(7000, n)).collect();
    let many_flows = (0..600)
        .map(|n| filler(n / 30, u32::from(n % 30)))
        .collect();
    let mut fragmented = fragments(
        &udp(&[message(), vec![b' '; 9]].concat(), false),
        (message().len() + 8).next_multiple_of(8),
        0,
    );
    fragmented.truncate(1);
    let tails = (1..200).filter_map(|id| fragments(&udp(&[0; 60_000], false), 59_000, id).pop());
    for (waiting, pressure) in [
        (&gapped[..], one_flow),
        (&gapped, many_flows),
        (&fragmented, tails.collect()),
    ] {
        let last = vec![udp(&ONE, false)];
        Results::of(raw(&[waiting.to_vec(), pressure, last].concat())).are(&[&ONE, &TWO, &ONE]);
    }
}

#[test]
fn a_stream_may_be_joined_out_of_order() {
    let mut packets = segments(0, &message().repeat(3), 2500);
    packets.swap(0, 1);
    Results::of(raw(&packets))
        .are(&[&ONE[..], &TWO].repeat(3))
        .remark(&[]);
    packets = segments(0, &message().repeat(3), 500);
    packets.reverse();
    Results::of(raw(&packets))
        .are(&[&ONE[..], &TWO].repeat(3))
        .remark(&[]);
}

#[test]
fn names_a_content_length_that_is_too_small() {
    let body = xcap_diff();
    let (counted, excess) = body.split_at(body.len() - 700);
    let wrong = [&notify("", counted), excess.as_bytes()].concat();
    let results = Results::of(raw(&segments(0, &wrong.repeat(2), 1400)));
    results
        .are(&[&ONE, &TWO, &ONE, &TWO])
        .remark(&["700 octets past its Content-Length"; 2]);
}

#[test]
fn joins_sctp_chunks() {
    let message = message();
    let parts: Vec<_> = message.chunks(message.len().div_ceil(3)).collect();
    let packet = |(n, flags): (usize, u8)| {
        let (len, number) = (16 + parts[n].len() as u16, u32::MAX.wrapping_add(n as u32));
        let chunk = [
            &[0, flags][..],
            &len.to_be_bytes(),
            &number.to_be_bytes(),
            &[0; 8],
            parts[n],
        ];
        ipv4(132, &[&[1; 12], &chunk.concat()[..]].concat())
    };
    let packets = [(0, 2), (2, 1), (1, 0)].map(packet);
    Results::of(raw(&packets)).are(&[&ONE, &TWO]).remark(&[]);
    assert!(Results::of(raw(&packets[..2])).remarks()[0].contains("lacks a chunk"));
}
