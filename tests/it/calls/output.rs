//! The capture in clear, through links and tunnels.

use etherparse::{IpNumber, Ipv4Header, PacketBuilder, SlicedPacket};

use super::wire::{ethernet, frames_of};
use super::*;

const MACS: [u8; 12] = [2; 12];

fn ipv4(protocol: IpNumber, payload: &[u8], edit: impl FnOnce(&mut Ipv4Header)) -> Vec<u8> {
    let header = Ipv4Header::new(
        payload.len() as u16,
        64,
        protocol,
        [10, 0, 0, 1],
        [10, 0, 0, 2],
    );
    let mut header = header.unwrap();
    edit(&mut header);
    header.header_checksum = header.calc_header_checksum();
    [&MACS[..], &[8, 0], &header.to_bytes(), payload].concat()
}

/// Frames that carry `payload`, each built from nothing by etherparse.
pub(super) fn wrappings(payload: &[u8]) -> Vec<Vec<u8>> {
    let plain = ethernet(downlink().0, downlink().1, payload);
    let ip = &plain[14..];
    let in_udp = |port, header: &[u8], inner: &[u8]| {
        let (from, to) = route(8, 9, port);
        ethernet(from, to, &[header, inner].concat())
    };
    let len = |more: usize| ((ip.len() + more) as u16).to_be_bytes();
    let gtp = [
        &[0x34, 0xff],
        &len(8)[..],
        &[0, 0, 0, 1, 0, 0, 0, 0x85, 1, 0, 1, 0],
    ]
    .concat();
    let mut gre = [&[0x80, 0, 8, 0, 0, 0, 0, 0], ip].concat();
    let sum = etherparse::checksum::Sum16BitWords::new().add_slice(&gre);
    gre[4..6].copy_from_slice(&sum.ones_complement().to_ne_bytes());
    let mut v6 = Vec::new();
    let link = PacketBuilder::ethernet2([2; 6], [2; 6]).single_vlan(7.try_into().unwrap());
    (link
        .ipv6([0x20; 16], [0x21; 16], 64)
        .udp(4000, 4000)
        .write(&mut v6, payload))
    .unwrap();
    vec![
        v6,
        in_udp(2152, &gtp, ip),
        in_udp(4789, &[8, 0, 0, 0, 0, 0, 1, 0], &in_udp(2152, &gtp, ip)),
        ipv4(IpNumber::GRE, &gre, |_| {}),
        ipv4(IpNumber::IPV4, ip, |_| {}),
        [
            &MACS[..],
            &[0x88, 0x64, 0x11, 0, 0, 1],
            &len(2),
            &[0, 0x21],
            ip,
        ]
        .concat(),
        plain.clone(),
    ]
}

#[test]
fn a_decrypted_frame_is_the_one_that_would_have_carried_the_clear_packet() {
    let gmk = key(Purpose::Gmk, 10);
    let (mut capture, sender) = (Capture::with_gmk(&gmk), Sender::member(&gmk, BOB));
    let mut expected = vec![capture.octets[40..].to_vec()];
    for odd in [&[][..], &[1]] {
        let clear = [&speech(1, 0), odd].concat();
        for frame in wrappings(&sender.rtp(&clear, 0)) {
            // What follows the packet, such as a frame check sequence, would no longer be right.
            capture.frame(&[&frame[..], &[0xee; 4]].concat(), 0);
        }
        expected.extend(wrappings(&clear));
    }
    assert_eq!(frames_of(&capture.decrypt().pcapng), expected);
}

#[test]
fn the_last_fragment_gives_way_to_the_whole_datagram() {
    let gmk = key(Purpose::Gmk, 10);
    let (mut capture, clear) = (Capture::with_gmk(&gmk), speech(1, 0));
    let frame = ethernet(
        downlink().0,
        downlink().1,
        &Sender::member(&gmk, BOB).rtp(&clear, 0),
    );
    let (head, tail) = frame[34..].split_at(32);
    let first = ipv4(IpNumber::UDP, head, |it| it.more_fragments = true);
    capture.frame(&first, 0);
    let last = ipv4(IpNumber::UDP, tail, |it| {
        it.fragment_offset = 4.try_into().unwrap()
    });
    capture.frame(&last, 0);
    let heard = capture.decrypt();
    let frames = frames_of(&heard.pcapng);
    assert_eq!(frames[1], first);
    let whole = SlicedPacket::from_ip(frames[2]).unwrap().transport;
    assert!(matches!(whole, Some(etherparse::TransportSlice::Udp(udp)) if udp.payload() == clear));
}
