#!/usr/bin/env python3
"""Runs `gktp` past each limit, and below them at two sizes, under caps on memory and time.

    cargo build --release && benches/limits.py

Each input is made in a temporary folder. The tables are those of docs/limits.md. The script fails
if a run ends in another way, or with another message, than it should.
"""

import argparse
import gzip
import os
import resource
import shutil
import struct
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from pathlib import Path
from typing import BinaryIO

sys.dont_write_bytecode = True
from capture import EDGE, ROOT, Capture, sip

MEMORY, SECONDS = 2 << 30, 60
MIB = 1 << 20
GKTP = (EDGE / "plain.hex").read_text().strip()
KEYS = f"--keys {EDGE / 'keys'}"
ISSUE = f"issue input {KEYS} --gms sip:gms@mcx.example.org --at 2026-09-21 --json"
DECODE = "decode input --json"
UNPROTECTED = "<protect-media>false</protect-media>"

Writer = Callable[[BinaryIO], object]


def text(*parts: str | bytes | Iterable[str | bytes]) -> Writer:
    """Writes strings and iterables of them, without holding them all."""

    def write(file: BinaryIO) -> None:
        pieces = chain.from_iterable([part] if isinstance(part, (str, bytes)) else part for part in parts)
        file.writelines(piece.encode() if isinstance(piece, str) else piece for piece in pieces)

    return write


def group(members: Iterable[int | str], more: str = "", name: int = 0) -> Iterator[str]:
    yield f'<list-service uri="sip:group{name}@mcx.example.org"><list>'
    yield from (f'<entry uri="sip:user{n}@mcx.example.org"/>\n' for n in members)
    yield f"</list>{more}</list-service>"


def document(content: Iterable[str]) -> Writer:
    return text("<group>", content, "</group>")


def sparse(size: int) -> Writer:
    return lambda file: file.truncate(size)


def with_entities(declarations: str) -> Writer:
    return text(f'<!DOCTYPE group [{declarations}]><group><list-service uri="&e9;"/></group>')


def segments(count: int, place: Callable[[int], tuple[int, int]]) -> Writer:
    """Writes TCP segments of SIP, each from the host and at the sequence number that `place` gives."""

    def write(file: BinaryIO) -> None:
        capture, message = Capture(file), sip("NOTIFY", 1, "text/plain", "GKTP " * 200)
        for n in range(count):
            host, position = place(n)
            capture.sequences[host, 5060] = position * len(message) % 2**32
            capture.tcp(host, 5060, message[: -1 if host else None])

    return write


def fragments(count: int) -> Writer:
    def write(file: BinaryIO) -> None:
        capture = Capture(file)
        for n in range(count):
            capture.ip(n, 17, bytes(1400))
            # Sets "more fragments" in the header just written.
            file.seek(-1414, os.SEEK_CUR)
            file.write(struct.pack(">H", 0x2000))
            file.seek(0, os.SEEK_END)

    return write


def long_sip(file: BinaryIO) -> None:
    Capture(file).tcp(0, 5060, sip("NOTIFY", 1, "text/plain", "GKTP " * MIB))


def refusals() -> list[tuple[str, str, Writer, str]]:
    """Name, arguments, input, and what the output must say."""
    zeros = gzip.compress(bytes(MIB))
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    packed = b"NOTIFY sip:a@x SIP/2.0\r\nContent-Encoding: gzip\r\n\r\n" + gzip.compress(bytes(5 * MIB))
    head = bytes.fromhex("011a0b01000000000001")
    attributes = (f' a{n}=""' for n in range(10**6))
    return [
        ("A group document of 2 GiB", ISSUE, sparse(2 << 30), "larger than the limit"),
        ("An endless group document", ISSUE.replace("input", "/dev/zero"), text(), "larger than the limit"),
        ("5,000,000 members", ISSUE, document(group(range(5 * 10**6))), "more than 4000000"),
        ("Nesting 1,000,000 deep", ISSUE, document(repeat("<a>", 10**6)), "more than 64 deep"),
        ("1,000,000 attributes", ISSUE, text("<group", attributes, "/>"), "more than 128"),
        ("A URI of 1 MiB", ISSUE, document(group(["x" * MIB])), "the limit is 2048"),
        ("Entities that expand to 1 GB", ISSUE, with_entities('<!ENTITY e0 "x">' + laughs), "is refused"),
        ("An external entity", ISSUE, with_entities('<!ENTITY e9 SYSTEM "input">'), "is refused"),
        ("A KMS response of 1 GiB", "keys input", sparse(1 << 30), "larger than the limit"),
        ("A message of 100 MiB", DECODE, text(head, repeat(bytes(MIB), 100)), "the limit is 262144"),
        ("100,000 payloads", DECODE, text(head, b"\x0b\0" * 10**5), "more than 1024 payloads"),
        ("A GKTP document of 100 MiB", DECODE, text("<GKTPs>", repeat(" " * MIB, 100)), "larger than 16 MiB"),
        ("gzip that unpacks to 100 GiB", DECODE, text(repeat(zeros, 100 << 10)), "250 times"),
        ("A SIP body that unpacks to 5 MiB", DECODE, text(packed), "only the first 4 MiB"),
        ("A SIP message of 5 MiB over TCP", DECODE, long_sip, "searched in pieces"),
        ("100,000 TCP segments, each behind a gap", DECODE, segments(10**5, lambda n: (0, 2 * n)), "lacks"),
        ("100,000 unfinished TCP connections", DECODE, segments(10**5, lambda n: (n + 1, 0)), "ends within"),
        ("100,000 unfinished IP datagrams", DECODE, fragments(10**5), "lack a fragment"),
        ("A record of 100 MiB for `encode`", "encode input", text("[[", repeat("0," * MIB, 50), "0]]"), "16 MiB"),
    ]


def scalings(report: bytes) -> list[tuple[str, str, int, Callable[[int], Writer]]]:
    """Name, arguments, the smaller size, and the input for a size."""
    key_set = (EDGE / "keys/alice-mcx-example-org-1542.xml").read_text()
    stored = f"{ISSUE} --store db --recipient sip:user1@mcx.example.org"

    def groups(count: int) -> Writer:
        return document(chain.from_iterable(group(range(n, n + 10), UNPROTECTED, n) for n in range(count)))

    def capture(count: int) -> Writer:
        def write(file: BinaryIO) -> None:
            writer = Capture(file)
            for n in range(count):
                writer.tcp(n % 100, 5060, sip("NOTIFY", n, "application/xml", f"<GKTP>{GKTP}</GKTP>"))

        return write

    return [
        ("`issue`: members", ISSUE, 500, lambda n: document(group(range(n)))),
        ("`issue`, no GMK: members", ISSUE, 10**5, lambda n: document(group(range(n), UNPROTECTED))),
        ("`issue`, no GMK: groups of ten", ISSUE, 10**4, groups),
        ("`issue --store`, one recipient: members", stored, 10**5, lambda n: document(group(range(n)))),
        ("`--keys`: key sets in a file", f"decode {EDGE}/plain.hex --keys input", 2000, lambda n: text(repeat(key_set, n))),
        ("`decode`, no keys: lines of hex", DECODE, 2000, lambda n: text(repeat(GKTP + "\n", n))),
        ("`decode`, no keys: NOTIFYs over TCP", DECODE, 2000, capture),
        ("`encode`: records", "encode input", 1000, lambda n: text(repeat(report, n))),
    ]


def run(gktp: Path, arguments: str, write: Writer, status: int, words: str = "") -> tuple[float, float]:
    """Seconds of CPU and peak megabytes."""

    def cap() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (MEMORY, MEMORY))
        resource.setrlimit(resource.RLIMIT_CPU, (SECONDS, SECONDS))

    with tempfile.TemporaryDirectory() as folder:
        with open(Path(folder, "input"), "wb") as file:
            write(file)
        # GNU time, because a child of this script would count the script's memory as its own.
        command = ["time", "-qo", "usage", "-f", "%U %S %M", str(gktp), *arguments.split()]
        # Each thread reserves address space, which the cap counts.
        environment = os.environ | {"RAYON_NUM_THREADS": "2"}
        output = subprocess.PIPE if words else subprocess.DEVNULL
        done = subprocess.run(
            command, cwd=folder, env=environment, preexec_fn=cap, stdout=output, stderr=subprocess.STDOUT, check=False
        )
        if done.returncode != status or words.encode() not in (done.stdout or b""):
            sys.exit(f"gktp {arguments} ended with {done.returncode}: {(done.stdout or b'')[-600:]!r}")
        user, system, kilobytes = map(float, Path(folder, "usage").read_text().split())
    return user + system, kilobytes / 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--gktp", default=ROOT / "target/release/gktp", type=Path)
    parser.add_argument("--only", default="", help="run the trials whose name holds this text")
    args = parser.parse_args()
    gktp = args.gktp.resolve()
    if not shutil.which("time"):
        sys.exit("this needs GNU time")

    print("| Input | CPU s | Peak MB |\n|---|--:|--:|")
    for name, arguments, write, words in refusals():
        if args.only in name:
            cpu, memory = run(gktp, arguments, write, 1, words)
            print(f"| {name} | {cpu:.2f} | {memory:,.0f} |", flush=True)

    print("\n| Run: what grows | Size | CPU s | at ten times | Peak MB | at ten times |\n|---|--:|--:|--:|--:|--:|")
    report = subprocess.check_output([gktp, "decode", EDGE / "plain.hex", "--json"])
    for name, arguments, size, make in scalings(report):
        if args.only in name:
            (cpu, memory), (cpu10, memory10) = (run(gktp, arguments, make(n), 0) for n in (size, 10 * size))
            print(f"| {name} | {size:,} | {cpu:.2f} | {cpu10:.2f} | {memory:,.0f} | {memory10:,.0f} |", flush=True)


if __name__ == "__main__":
    main()
