//! The groups and the pairing, on every back end, against the reference.

use std::iter::successors;
use std::slice::from_ref;
use std::sync::LazyLock;

use num_bigint::BigUint;
use rand::rngs::StdRng;
use rand::{Rng, SeedableRng};

use super::engine::{NewEngine, TABLES_AFTER};
use super::*;
use crate::crypto::Value;
use crate::crypto::backend::bounds::Bound;
use crate::crypto::backend::{Field, WithField};
use crate::crypto::comb::SHARED_AFTER;
use crate::crypto::params::{ROOT_OF_6S, ROOT_OF_MINUS_3};
use crate::crypto::reference::octets;
use crate::crypto::reference::sakke::{E, pairing, power_of_g};
use crate::crypto::testing::{Appendix, on_every_field, to_big};

/// Sizes that leave one lane, several lanes and no lane of the last vector idle.
const BATCH_SIZES: [usize; 5] = [1, 2, 7, 8, 11];

/// A scalar r and an identifier b, with what the reference makes of them.
struct Case {
    r: Scalar,
    b: Scalar,
    /// [r]P.
    multiple: Vec<u8>,
    /// [r]([b]P + Z).
    point: Vec<u8>,
    /// g^r.
    power: Vec<u8>,
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let mut rng = StdRng::seed_from_u64(6508);
    let mut random = |len| {
        let mut octets = vec![0; len];
        rng.fill_bytes(&mut octets);
        BigUint::from_bytes_be(&octets) % &E.q
    };
    let one = BigUint::from(1u8);
    // Both parities at both ends of the range, and digits that are all alike.
    let mut rs = vec![
        one.clone(),
        &one + 1u8,
        &E.q - 1u8,
        &E.q - 2u8,
        (&one << 1021u16) - 1u8,
        &one << 1021u16,
    ];
    rs.extend([128; 5].map(&mut random));
    let z = BigUint::from_bytes_be(&Appendix::rfc6508().get("z"));
    // Doubling once for all the cases saves the reference two thirds of its work.
    let double = |point: &_| Some(E.add(point, point));
    let doublings = Vec::from_iter(successors(Some(E.generator.clone()), double).take(1024));
    let multiple = |k: &BigUint| {
        let terms = (0..).zip(&doublings).filter(|&(bit, _)| k.bit(bit));
        E.write(&terms.fold(None, |sum, (_, term)| E.add(&sum, term)))
    };
    let case = |(index, r): (usize, BigUint)| {
        // With b = z the two halves of R are equal, so that the last addition is a doubling.
        let b = if index == 6 { z.clone() } else { random(32) };
        Case {
            multiple: multiple(&r),
            point: multiple(&(&r * (&b + &z) % &E.q)),
            power: octets(&power_of_g(&r), 128),
            r: Scalar::reduce(&r.to_bytes_be()),
            b: Scalar::reduce(&b.to_bytes_be()),
        }
    };
    rs.into_iter().enumerate().map(case).collect()
});

fn read(octets: &[u8]) -> Point {
    Point::from_bytes(octets, Value::PointR).unwrap()
}

#[derive(Clone, Copy)]
struct FixedBases;

impl WithField for FixedBases {
    type Output = ();

    fn run<F: Field>(self) {
        let engine = NewEngine.run::<F>();
        let new_kms = || engine.kms(&read(&Appendix::rfc6508().point("Z")));
        let kms = new_kms();
        // Without tables first, then with the sliced ones; the large batch brings in the shared ones.
        for size in [TABLES_AFTER, 1, 7, 11, SHARED_AFTER + 1]
            .into_iter()
            .chain(BATCH_SIZES)
        {
            let cases: Vec<&Case> = CASES.iter().cycle().skip(size).take(size).collect();
            let (r, b): (Vec<_>, Vec<_>) = cases
                .iter()
                .map(|case| (case.r.clone(), case.b.clone()))
                .unzip();
            let results = kms.points_and_powers(&r, &b);
            assert_eq!(results.len(), size);
            for (case, (point, power)) in cases.iter().zip(results) {
                assert_eq!(point.to_bytes()[..], case.point);
                assert_eq!(power[..], case.power);
            }
        }
        for case in &CASES[1..6] {
            let points = new_kms().points(from_ref(&case.r), from_ref(&case.b));
            assert_eq!(points[0].to_bytes()[..], case.point);
        }
        let r: Vec<_> = CASES.iter().map(|case| case.r.clone()).collect();
        for (case, point) in CASES.iter().zip(engine.multiply_generator(&r).iter()) {
            assert_eq!(point.to_bytes()[..], case.multiple);
        }
        let points = engine.multiply_generator(&[Scalar::reduce(&[0]), Scalar::reduce(&[1])]);
        assert!(points[0].finite().is_err());
        assert!(
            points[1] == Point::GENERATOR,
            "infinity spoilt its neighbour"
        );
    }
}

#[test]
fn fixed_bases_agree_with_the_reference() {
    on_every_field(FixedBases);
}

/// <K, [r]P> for the RFC's K and each case.
static PAIRINGS: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let key = E.read(&Appendix::rfc6508().point("Kb"));
    CASES
        .iter()
        .map(|case| octets(&pairing(&E.read(&case.multiple), &key), 128))
        .collect()
});

#[derive(Clone, Copy)]
struct Pairings;

impl WithField for Pairings {
    type Output = ();

    fn run<F: Field>(self) {
        let engine = NewEngine.run::<F>();
        let key = read(&Appendix::rfc6508().point("Kb"));
        let prepared = engine.prepare(&key);
        let points: Vec<Point> = CASES.iter().map(|case| read(&case.multiple)).collect();
        let plain =
            |values: Vec<PairingValue>| values.iter().map(|v| v.to_vec()).collect::<Vec<_>>();
        for size in BATCH_SIZES {
            let points: Vec<&Point> = points.iter().take(size).collect();
            assert_eq!(plain(prepared.pair(&points)), PAIRINGS[..size]);
        }
        for size in [1, 11] {
            // By symmetry each lane may walk from another point.
            let pairs: Vec<_> = points
                .iter()
                .take(size)
                .map(|point| (point, &key))
                .collect();
            assert_eq!(plain(engine.pair(&pairs)), PAIRINGS[..size]);
        }
    }
}

#[test]
fn pairings_agree_with_the_reference() {
    on_every_field(Pairings);
}

#[derive(Clone, Copy)]
struct Orders;

impl WithField for Orders {
    type Output = ();

    fn run<F: Field>(self) {
        let engine = NewEngine.run::<F>();
        for (point, has_order_q) in ORDERS.iter() {
            assert_eq!(engine.has_order_q(&read(point)), *has_order_q);
        }
    }
}

/// A point of order 4 and its opposite, and both added up to three times to points of order q.
static ORDERS: LazyLock<Vec<(Vec<u8>, bool)>> = LazyLock::new(|| {
    // The double of (±s, y) is (0, 0), and one of the two has a y.
    let s = to_big(&ROOT_OF_MINUS_3);
    let with_x = |x: BigUint| {
        let square = (x.pow(3) + (&E.p - 3u8) * &x) % &E.p;
        let y = square.modpow(&E.q, &E.p);
        (&y * &y % &E.p == square).then(|| [vec![4], octets(&x, 128), octets(&y, 128)].concat())
    };
    let four = E.read(&with_x(&E.p - &s).or(with_x(s)).unwrap());
    let opposite = E.add(&four, &E.add(&four, &four));
    let mut all = vec![(E.write(&four), false), (E.write(&opposite), false)];
    for case in CASES.iter() {
        let coset = successors(Some(E.read(&case.multiple)), |it| Some(E.add(it, &four)));
        all.extend(
            (0..4)
                .zip(coset)
                .map(|(times, it)| (E.write(&it), times == 0)),
        );
    }
    all
});

#[test]
fn only_points_of_order_q_pass_the_check_of_order() {
    on_every_field(Orders);
}

fn run_every_formula<F: Field>() {
    let (engine, point) = (NewEngine.run::<F>(), &Point::GENERATOR);
    let (kms, prepared) = (engine.kms(point), engine.prepare(point));
    for size in [1, TABLES_AFTER, SHARED_AFTER] {
        let scalars = vec![Scalar::reduce(&[1]); size];
        assert_eq!(kms.points_and_powers(&scalars, &scalars).len(), size);
    }
    for size in [1, 8] {
        assert_eq!(prepared.pair(&vec![point; size]).len(), size);
        assert_eq!(engine.pair(&vec![(point, point); size]).len(), size);
    }
    engine.has_order_q(point);
}

#[test]
fn no_input_takes_a_formula_past_the_bounds_of_the_field() {
    run_every_formula::<Bound<1>>();
    run_every_formula::<Bound<4>>();
    run_every_formula::<Bound<8>>();
}

#[test]
fn the_constants_of_the_edwards_map_are_the_roots_they_claim_to_be() {
    let (s, k) = (to_big(&ROOT_OF_MINUS_3), to_big(&ROOT_OF_6S));
    assert_eq!(&s * &s % &E.p, &E.p - 3u8);
    assert_eq!(&k * &k % &E.p, s * 6u8 % &E.p);
}
