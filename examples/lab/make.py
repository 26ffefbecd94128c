#!/usr/bin/env python3
"""Writes notify.pcap, the capture that docs/lab-guide.md walks through.

A GMS sends Alice the key of her group twice. In the second message one bit of RAND was changed
after signing. The messages and the files in keys/ come from test-vectors/edge.
"""

import struct
from pathlib import Path

HERE = Path(__file__).parent
EDGE = HERE / "../../test-vectors/edge"
START = 1_790_000_001  # One second after the messages were made.
RAW_IP = 101


def notify(number: int, gktp: str) -> bytes:
    body = f"""<?xml version="1.0" encoding="UTF-8"?>
<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0"
 xcap-root="https://gms.example.org/">
<element
 sel="org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@mcx.example.org/~~/group/list-service/k:GKTPs">
<k:GKTPs><k:GMK-GKTPs><k:GKTP id="1">{gktp}</k:GKTP></k:GMK-GKTPs></k:GKTPs>
</element>
</xcap-diff>
"""
    header = [
        "NOTIFY sip:alice@192.0.2.2 SIP/2.0",
        f"Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK{number}",
        "Max-Forwards: 70",
        "From: <sip:gms@mcx.example.org>;tag=1",
        "To: <sip:alice@mcx.example.org>;tag=2",
        "Call-ID: lab",
        f"CSeq: {number} NOTIFY",
        "Contact: <sip:gms@192.0.2.1>",
        "Event: xcap-diff",
        "Subscription-State: active;expires=3600",
        "Content-Type: application/xcap-diff+xml",
        f"Content-Length: {len(body)}",
    ]
    return "\r\n".join([*header, "", body]).encode()


def packet(payload: bytes) -> bytes:
    udp = struct.pack("!4H", 5060, 5060, 8 + len(payload), 0) + payload
    start = struct.pack("!BBHIBB", 0x45, 0, 20 + len(udp), 0, 64, 17)
    addresses = bytes([192, 0, 2, 1, 192, 0, 2, 2])
    checksum = -sum(struct.unpack("!9H", start + addresses)) % 0xFFFF
    return start + checksum.to_bytes(2) + addresses + udp


def main() -> None:
    capture = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, RAW_IP)
    for number, name in enumerate(["plain.hex", "bad-rand-bit-flipped.hex"], 1):
        frame = packet(notify(number, (EDGE / name).read_text().strip()))
        capture += struct.pack("<4I", START + number - 1, 0, len(frame), len(frame)) + frame
    (HERE / "notify.pcap").write_bytes(capture)


if __name__ == "__main__":
    main()
