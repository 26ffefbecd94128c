#!/usr/bin/env python3
"""Writes esp.pcap and esp_sa: one SIP message under each cipher, encrypted by Python's cryptography."""

# mypy: disable-error-code="import-not-found, no-any-return"

import struct
from pathlib import Path

from cryptography.hazmat.decrepit.ciphers.algorithms import TripleDES
from cryptography.hazmat.primitives.ciphers import BlockCipherAlgorithm, Cipher, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.ciphers.algorithms import AES

HERE = Path(__file__).parent
IV = bytes(range(100, 116))
# Neither gktp nor, by default, Wireshark checks it.
ICV = b"\xaa" * 12


def plaintext() -> bytes:
    body = bytes.fromhex((HERE / "../edge/plain.hex").read_text())
    head = f"MESSAGE sip:alice@x SIP/2.0\r\nc: application/mikey\r\nl: {len(body)}\r\n\r\n"
    udp = struct.pack(">HHHH", 5060, 5060, 8 + len(head) + len(body), 0) + head.encode() + body
    padding = -(len(udp) + 2) % 16
    return udp + bytes([*range(1, padding + 1), padding, 17])


def cbc(cipher: BlockCipherAlgorithm) -> bytes:
    iv = IV[: cipher.block_size // 8]
    return iv + Cipher(cipher, modes.CBC(iv)).encryptor().update(plaintext()) + ICV


def encrypt(name: str, key: bytes, header: bytes) -> bytes:
    if "CBC" in name:
        return cbc(AES(key) if "AES" in name else TripleDES(key))
    key, nonce = key[:-4], key[-4:] + IV[:8]
    if "GCM" in name:
        return IV[:8] + AESGCM(key).encrypt(nonce, plaintext(), header)
    return IV[:8] + Cipher(AES(key), modes.CTR(nonce + b"\0\0\0\1")).encryptor().update(plaintext()) + ICV


def main() -> None:
    capture, entries = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101), ""
    ciphers = [
        ("AES-CBC [RFC3602]", 16),
        ("AES-CBC [RFC3602]", 32),
        ("TripleDES-CBC [RFC2451]", 24),
        ("AES-CTR [RFC3686]", 20),
        ("AES-GCM with 16 octet ICV [RFC4106]", 36),
    ]
    for spi, (name, length) in enumerate(ciphers, 0x1000):
        key, header = bytes((spi + 2 * n) % 256 for n in range(length)), struct.pack(">II", spi, 1)
        esp = header + encrypt(name, key, header)
        ip = struct.pack(">BBHIBBH8B", 0x45, 0, 20 + len(esp), 0, 64, 50, 0, 192, 0, 2, 1, 192, 0, 2, 2) + esp
        capture += struct.pack("<IIII", 1790000001, spi, len(ip), len(ip)) + ip
        integrity = "NULL" if "GCM" in name else "ANY 96 bit authentication [no checking]"
        entries += f'"IPv4","*","*","0x{spi:08x}","{name}","0x{key.hex()}","{integrity}",""\n'
    (HERE / "esp.pcap").write_bytes(capture)
    (HERE / "esp_sa").write_text(entries)


if __name__ == "__main__":
    main()
