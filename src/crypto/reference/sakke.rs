//! RFC 6508, section by section. Points and numbers go in and out as octets.

use std::sync::LazyLock;

use num_bigint::BigUint;
use sha2::digest::Output;
use sha2::{Digest, Sha256};

use super::curve::{Curve, Point, integer, octets};
use crate::crypto::params::{
    GENERATOR_X, GENERATOR_Y, Integer, ORDER, PAIRING_OF_GENERATOR, PRIME,
};

/// The curve of parameter set 1.
pub(in crate::crypto) static E: LazyLock<Curve> = LazyLock::new(|| Curve {
    p: parameter(&PRIME),
    q: parameter(&ORDER),
    generator: Some((parameter(&GENERATOR_X), parameter(&GENERATOR_Y))),
});

fn parameter(value: &Integer) -> BigUint {
    integer(&value.to_be_bytes())
}

/// 6.1: Z = \[z\]P.
pub fn public_key(z: &[u8]) -> Vec<u8> {
    E.write(&E.multiply(&integer(z), &E.generator))
}

/// 6.1.1: K = \[1/(a + z)\]P.
pub fn extract(z: &[u8], a: &[u8]) -> Vec<u8> {
    let inverse = (integer(a) + integer(z))
        .modinv(&E.q)
        .expect("a + z other than zero");
    E.write(&E.multiply(&inverse, &E.generator))
}

/// 6.1.2: <\[a\]P + Z, K> = g.
pub fn validate(z_point: &[u8], a: &[u8], rsk: &[u8]) -> bool {
    pairing(&identity_point(z_point, a), &E.read(rsk)) == parameter(&PAIRING_OF_GENERATOR)
}

/// 6.2.1: R || H.
pub fn encapsulate(z_point: &[u8], b: &[u8], ssv: &[u8]) -> Vec<u8> {
    let r = hash_to_integer_range(&[ssv, b].concat(), &E.q);
    let r_point = E.multiply(&r, &identity_point(z_point, b));
    [E.write(&r_point), xor_mask(ssv, &power_of_g(&r))].concat()
}

/// 6.2.2: the SSV, if TEST = R.
pub fn decapsulate(z_point: &[u8], b: &[u8], rsk: &[u8], data: &[u8]) -> Option<Vec<u8>> {
    let (r_point, h) = data.split_at(257);
    let r_point = E.read(r_point);
    let ssv = xor_mask(h, &pairing(&r_point, &E.read(rsk)));
    let r = hash_to_integer_range(&[&ssv, b].concat(), &E.q);
    let test = E.multiply(&r, &identity_point(z_point, b));
    (test == r_point).then_some(ssv)
}

/// \[b\]P + Z.
fn identity_point(z_point: &[u8], b: &[u8]) -> Point {
    E.add(&E.multiply(&integer(b), &E.generator), &E.read(z_point))
}

/// `value` XOR HashToIntegerRange(w, 2^n).
fn xor_mask(value: &[u8], w: &BigUint) -> Vec<u8> {
    let mask = hash_to_integer_range(&octets(w, 128), &(BigUint::from(1u8) << (8 * value.len())));
    octets(&(integer(value) ^ mask), value.len())
}

/// 5.1.
pub(in crate::crypto) fn hash_to_integer_range(s: &[u8], n: &BigUint) -> BigUint {
    let a = Sha256::digest(s);
    let mut h = Output::<Sha256>::default();
    let mut v = Vec::new();
    for _ in 0..(n - 1u8).bits().div_ceil(256) {
        h = Sha256::digest(h);
        v.extend(Sha256::digest([h, a].concat()));
    }
    integer(&v) % n
}

/// g^r by squaring and multiplying in PF_p.
pub(in crate::crypto) fn power_of_g(r: &BigUint) -> BigUint {
    let g = (1u8.into(), parameter(&PAIRING_OF_GENERATOR));
    let power = (0..r.bits()).rev().fold(one(), |power, bit| {
        let squared = times(&power, &power);
        if r.bit(bit) {
            times(&squared, &g)
        } else {
            squared
        }
    });
    representative(&power)
}

/// 3.2: <R, Q>.
pub(in crate::crypto) fn pairing(r: &Point, q: &Point) -> BigUint {
    let (qx, qy) = q.as_ref().expect("a finite Q");
    // The line through C and `other`, evaluated at [i]Q.
    let line = |c: &Point, other: &Point| {
        let l = E.gradient(c, other).expect("R of order q");
        let (cx, cy) = c.as_ref().expect("R of order q");
        (E.sub(&(l * (qx + cx)), cy), qy.clone())
    };
    let (mut v, mut c) = (one(), r.clone());
    let bits = &E.q - 1u8;
    for bit in (0..bits.bits() - 1).rev() {
        v = times(&times(&v, &v), &line(&c, &c));
        c = E.add(&c, &c);
        if bits.bit(bit) {
            v = times(&v, &line(&c, r));
            c = E.add(&c, r);
        }
    }
    // The exponent c = (p + 1)/q is 4.
    let squared = times(&v, &v);
    representative(&times(&squared, &squared))
}

/// a + ib in F_p².
type Complex = (BigUint, BigUint);

fn one() -> Complex {
    (1u8.into(), BigUint::ZERO)
}

fn times((a, b): &Complex, (c, d): &Complex) -> Complex {
    (E.sub(&(a * c), &(b * d)), (a * d + b * c) % &E.p)
}

fn representative((a, b): &Complex) -> BigUint {
    E.div(b, a)
}
