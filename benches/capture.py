#!/usr/bin/env python3
"""Times `gktp decode` beside `tshark -Y sip` on a large capture that holds few messages.

    cargo build --release && benches/capture.py [--megabytes 1000]

The capture is made in a temporary folder and removed afterwards. By volume it is about half
voice over UDP, a third downloads over TCP, and the rest SIP without keys over UDP and TCP. Ten
NOTIFYs with a GKTP each are spread through it, in two TCP segments each.
"""

import argparse
import os
import random
import resource
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

ROOT = Path(__file__).resolve().parent.parent
EDGE = ROOT / "test-vectors/edge"
NOTIFYS = 10
SIP_PORT = 5060


class Capture:
    """Writes Ethernet frames to a pcap file, 20 microseconds apart."""

    def __init__(self, file: BinaryIO) -> None:
        self.file, self.frames = file, 0
        self.sequences: dict[tuple[int, int], int] = {}
        file.write(struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 0xFFFF, 1))

    def udp(self, host: int, port: int, data: bytes) -> None:
        self.ip(host, 17, struct.pack(">HHHH", port, port, 8 + len(data), 0) + data)

    def tcp(self, host: int, port: int, data: bytes) -> None:
        for start in range(0, len(data), 1400):
            segment, sequence = data[start : start + 1400], self.sequences.get((host, port), 1)
            self.sequences[host, port] = (sequence + len(segment)) % 2**32
            header = struct.pack(">HHIIBBHI", 40000, port, sequence, 1, 0x50, 0x18, 0xFFFF, 0)
            self.ip(host, 6, header + segment)

    def ip(self, host: int, protocol: int, data: bytes) -> None:
        addresses = 0x0A000000 + host, 0xC0000201
        header = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(data), 0, 64, protocol, 0, *addresses)
        frame = bytes(12) + b"\x08\0" + header + data
        seconds, micros = divmod(1_790_000_000_000_000 + 20 * self.frames, 1_000_000)
        self.file.write(struct.pack("<IIII", seconds, micros, len(frame), len(frame)) + frame)
        self.frames += 1


def sip(method: str, call: int, kind: str, body: str) -> bytes:
    return (
        f"{method} sip:alice@mcx.example.org SIP/2.0\r\n"
        f"Via: SIP/2.0/TCP 192.0.2.1;branch=z9hG4bK{call}\r\nMax-Forwards: 70\r\n"
        f"From: <sip:gms@mcx.example.org>;tag={call}\r\nTo: <sip:alice@mcx.example.org>\r\n"
        f"Call-ID: {call}@192.0.2.1\r\nCSeq: 1 {method}\r\n"
        f"Content-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    ).encode()


def make_capture(path: Path, size: int) -> int:
    rng = random.Random(1)
    gktp = (EDGE / "plain.hex").read_text().strip()
    document = (
        '<group xmlns="urn:oma:xml:poc:list-service"><list-service uri="sip:fire@mcx.example.org">'
        f'<GKTPs xmlns="urn:3gpp:ns:mcpttGKTP:1.0"><GMK-GKTPs><GKTP id="1">{gktp}</GKTP>'
        "</GMK-GKTPs></GKTPs></list-service></group>"
    )
    with open(path, "wb") as file:
        capture = Capture(file)
        for part in range(1, NOTIFYS + 1):
            while file.tell() < size * part // NOTIFYS:
                host = rng.randrange(2000)
                for _ in range(20):
                    capture.udp(host, 50000, b"\x80\x60" + rng.randbytes(170))
                capture.tcp(host % 50, 50001, rng.randbytes(2800))
                for send in capture.udp, capture.tcp:
                    send(host, SIP_PORT, sip("MESSAGE", capture.frames, "text/plain", "hello " * 50))
            capture.tcp(host, SIP_PORT, sip("NOTIFY", part, "application/xml", document))
    return capture.frames


def measure(command: Sequence[str | Path]) -> tuple[float, float, float, int]:
    """Seconds on the clock and of CPU, peak megabytes, and lines of output."""
    start = time.monotonic()
    child = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    lines = sum(1 for _ in child.stdout or ())
    _, status, usage = os.wait4(child.pid, 0)
    if status != 0:
        sys.exit(f"{command[0]} failed")
    return time.monotonic() - start, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1000, lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=int, default=1000)
    parser.add_argument("--gktp", default=ROOT / "target/release/gktp")
    args = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "large.pcap")
        frames = make_capture(path, args.megabytes * 1_000_000)
        print(f"{path.stat().st_size / 1e6:,.0f} MB, {frames:,} frames, {NOTIFYS} GKTPs")
        ours = measure([args.gktp, "decode", path, "--keys", EDGE / "keys", "--json"])
        theirs = measure(["tshark", "-n", "-r", path, "-Y", "sip"])
    if ours[3] != NOTIFYS:
        sys.exit(f"gktp found {ours[3]} messages")

    print(f"{'':14}{'clock s':>10}{'CPU s':>10}{'peak MB':>10}")
    for name, (clock, cpu, memory, _) in ("gktp decode", ours), ("tshark -Y sip", theirs):
        print(f"{name:14}{clock:10.2f}{cpu:10.2f}{memory:10.0f}")
    print(f"{'ratio':14}{theirs[0] / ours[0]:9.0f}x{theirs[1] / ours[1]:9.0f}x")
    floor = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    print(f"A peak is never shown as less than this script's own, which is up to {floor:.0f} MB.")


if __name__ == "__main__":
    main()
