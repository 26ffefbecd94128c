//! RFC 6507, section by section. Points and numbers go in and out as octets.

use std::sync::LazyLock;

use num_bigint::BigUint;
use sha2::{Digest, Sha256};

use super::curve::{Curve, integer, octets};

/// NIST P-256.
static E: LazyLock<Curve> = LazyLock::new(|| {
    let number = |digits: &str| BigUint::parse_bytes(digits.as_bytes(), 16).expect("hex digits");
    Curve {
        p: number("ffffffff00000001000000000000000000000000ffffffffffffffffffffffff"),
        q: number("ffffffff00000000ffffffffffffffffbce6faada7179e84f3b9cac2fc632551"),
        generator: Some((
            number("6b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296"),
            number("4fe342e2fe1a7f9b8ee7eb4a7c0f9e162bce33576b315ececbb6406837bf51f5"),
        )),
    }
});

/// \[k\]G: the KPAK of a KSAK (4.2), the PVT of a v, the J of a j.
pub fn times_generator(k: &[u8]) -> Vec<u8> {
    E.write(&E.multiply(&integer(k), &E.generator))
}

/// 5.1.1: the SSK and PVT for the ephemeral `v`.
pub fn issue(ksak: &[u8], id: &[u8], v: &[u8]) -> (Vec<u8>, Vec<u8>) {
    let pvt = times_generator(v);
    let hs = hs(&times_generator(ksak), id, &pvt);
    let ssk = (integer(ksak) + integer(&hs) * integer(v)) % &E.q;
    (octets(&ssk, 32), pvt)
}

/// 5.2.1: r || s || PVT for the ephemeral `j`.
pub fn sign(kpak: &[u8], id: &[u8], ssk: &[u8], pvt: &[u8], message: &[u8], j: &[u8]) -> Vec<u8> {
    let r = &times_generator(j)[1..33];
    let he = hash(&[&hs(kpak, id, pvt), r, message]);
    let inverse = (integer(&he) + integer(r) * integer(ssk)).modinv(&E.q);
    let s = inverse.expect("HE + r·SSK other than zero") * integer(j) % &E.q;
    [r, &octets(&s, 32), pvt].concat()
}

/// 5.2.2, for a PVT that is on the curve.
pub fn verify(kpak: &[u8], id: &[u8], message: &[u8], signature: &[u8]) -> bool {
    let (r, s, pvt) = (&signature[..32], &signature[32..64], &signature[64..]);
    let hs = hs(kpak, id, pvt);
    let he = hash(&[&hs, r, message]);
    let y = E.add(&E.multiply(&integer(&hs), &E.read(pvt)), &E.read(kpak));
    let sum = E.add(
        &E.multiply(&integer(&he), &E.generator),
        &E.multiply(&integer(r), &y),
    );
    let j = E.multiply(&integer(s), &sum);
    j.is_some_and(|(x, _)| x == integer(r) % &E.p && x != BigUint::ZERO)
}

fn hs(kpak: &[u8], id: &[u8], pvt: &[u8]) -> Vec<u8> {
    hash(&[&E.write(&E.generator), kpak, id, pvt])
}

fn hash(parts: &[&[u8]]) -> Vec<u8> {
    Sha256::digest(parts.concat()).to_vec()
}
