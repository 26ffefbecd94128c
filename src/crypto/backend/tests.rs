//! Every back end against num-bigint.

use num_bigint::BigUint;
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use super::element::Element;
use super::kernel::Kernel;
use super::*;
use crate::crypto::params::{Integer, Modulus, P256Prime, SakkePrime};
use crate::crypto::testing::{on_every_field, seeded, to_big, to_integer};

/// Field elements, half of them next to 0, to p, or to a power of two.
fn element(p: BigUint) -> impl Strategy<Value = BigUint> {
    let power =
        (0..p.bits(), 0..3u8).prop_map(|(bit, less)| (BigUint::from(1u8) << bit) + 1u8 - less);
    let random = any::<[u8; 128]>().prop_map(|octets| BigUint::from_bytes_be(&octets));
    let magnitude = prop_oneof![1 => (0..3u8).prop_map(BigUint::from), 1 => power, 2 => random];
    (magnitude, any::<bool>()).prop_map(move |(value, negative)| {
        if negative {
            (&p - value % &p) % &p
        } else {
            value % &p
        }
    })
}

/// SAKKE's prime or P-256's, whichever is zero in `F`.
fn prime<F: Field>() -> BigUint {
    let minus_one = F::one().neg().to_integers()[0];
    let known = [SakkePrime::PRIME, P256Prime::PRIME];
    to_big(
        &known
            .into_iter()
            .find(|it| minus_one == it.wrapping_sub(&Integer::ONE))
            .unwrap(),
    )
}

fn load<F: Field>(values: &[BigUint]) -> F {
    F::gather(values, to_integer)
}

fn lanes<F: Field>(value: &F) -> Vec<BigUint> {
    value.to_integers()[..F::LANES].iter().map(to_big).collect()
}

#[derive(Clone, Copy)]
struct Arithmetic;

impl WithField for Arithmetic {
    type Output = ();

    fn run<F: Field>(self) {
        let p = &prime::<F>();
        let vector = || prop::collection::vec(element(p.clone()), F::LANES);
        let check = |(a, b): (Vec<BigUint>, Vec<BigUint>)| {
            let (x, y) = (load::<F>(&a), load::<F>(&b));
            let expect = |formula: &dyn Fn(&BigUint, &BigUint) -> BigUint| -> Vec<BigUint> {
                a.iter().zip(&b).map(|(a, b)| formula(a, b) % p).collect()
            };
            prop_assert_eq!(&lanes(&x), &a);
            prop_assert_eq!(lanes(&x.add(&y)), expect(&|a, b| a + b));
            prop_assert_eq!(lanes(&x.sub(&y)), expect(&|a, b| a + p - b));
            prop_assert_eq!(lanes(&x.sub_large(&y.neg())), expect(&|a, b| a + b));
            prop_assert_eq!(lanes(&x.mul(&y)), expect(&|a, b| a * b));
            prop_assert_eq!(lanes(&x.square()), expect(&|a, _| a * a));
            let dot = F::dot([(&x.factor(), &y), (&y.factor(), &y)]);
            prop_assert_eq!(lanes(&dot), expect(&|a, b| (a + b) * b));
            let products = F::products([(&x, &y), (&x, &x), (&y, &y), (&y, &x.neg())]);
            prop_assert_eq!(lanes(&products[0]), expect(&|a, b| a * b));
            prop_assert_eq!(lanes(&products[1]), expect(&|a, _| a * a));
            prop_assert_eq!(lanes(&products[2]), expect(&|_, b| b * b));
            prop_assert_eq!(lanes(&products[3]), expect(&|a, b| (p - a) * b));
            // As large as a factor may grow.
            let large = (0..9).fold(x.sub(&y), |value, _| value.double());
            let expected = expect(&|a, b| ((a + p - b) << 9u8).pow(2));
            prop_assert_eq!(&lanes(&large.square()), &expected);
            prop_assert_eq!(&lanes(&large.mul(&large)), &expected);
            prop_assert_eq!(&lanes(&F::products([(&large, &large); 3])[2]), &expected);
            prop_assert_eq!(&lanes(&large.times(&large.factor())), &expected);

            let mut inverses = [x, y];
            F::invert_all(&mut inverses);
            prop_assert_eq!(
                lanes(&inverses[0]),
                expect(&|a, _| a.modinv(p).unwrap_or_default())
            );
            prop_assert_eq!(
                lanes(&inverses[1]),
                expect(&|_, b| b.modinv(p).unwrap_or_default())
            );
            Ok(())
        };
        TestRunner::new(seeded(96))
            .run(&(vector(), vector()), check)
            .unwrap();
    }
}

/// Also on the field of one lane, and on that of P-256.
#[derive(Clone, Copy)]
struct OnAll<T>(T);

impl<T: WithField<Output = ()> + Copy> WithField for OnAll<T> {
    type Output = ();

    fn run<F: Field>(self) {
        self.0.run::<F>();
        self.0.run::<F::Single>();
        self.0.run::<F::P256>();
    }
}

#[test]
fn arithmetic_agrees_with_num_bigint() {
    on_every_field(OnAll(Arithmetic));
    OnAll(Arithmetic).run::<ModelledIfma>();
}

/// Montgomery form scrambles the limbs of a chosen value, so this sets the limbs themselves.
fn check_extreme_limbs<K: Kernel<N>, const N: usize>(_: Element<K, N>) {
    let p = to_big(&K::Modulus::PRIME);
    let value = |limbs: &[u64; N]| {
        limbs
            .iter()
            .rev()
            .fold(BigUint::ZERO, |sum, &limb| (sum << K::BITS) + limb)
    };
    let raw = |element: Element<K, N>| value(&element.0.map(|limb| limb.lane(K::LANES - 1)));
    let limb = prop_oneof![4 => Just(K::MASK), 1 => Just(0), 1 => 0..=K::MASK];
    let number = prop_oneof![1 => Just([K::MASK; N]), 3 => prop::array::uniform(limb)];
    let number = number.prop_map(|mut limbs: [u64; N]| {
        // Two bits more than p, which is less than the 8p that may be subtracted.
        for (i, limb) in limbs.iter_mut().enumerate() {
            let bits = (p.bits() as usize + 2).saturating_sub(i * K::BITS);
            *limb &= (1 << bits.min(K::BITS)) - 1;
        }
        limbs
    });
    let check = |(a, b): ([u64; N], [u64; N])| {
        let (x, y) = (Element(a.map(K::splat)), Element(b.map(K::splat)));
        let (a, b) = (value(&a), value(&b));
        prop_assert_eq!(raw(x.add(&y)), &a + &b);
        prop_assert_eq!(raw(x.sub(&y)), &a + &p * 8u8 - &b);
        let factor = x.factor();
        for (product, expected, most) in [
            (x.mul(&y), &a * &b, 2u8),
            (x.square(), &a * &a, 2),
            (y.times(&factor), &a * &b, 5),
            (Element::products([(&x, &y); 4])[3], &a * &b, 2),
            (Element::dot([(&factor, &y); 4]), &a * &b * 4u8, 14),
        ] {
            let product = raw(product);
            prop_assert!(product < &p * most);
            prop_assert_eq!((product << (N * K::BITS)) % &p, expected % &p);
        }
        Ok(())
    };
    TestRunner::new(seeded(256))
        .run(&(number.clone(), number), check)
        .unwrap();
}

#[test]
fn carries_survive_extreme_limbs() {
    macro_rules! check {
        ($field:ty) => {{
            check_extreme_limbs(<$field>::zero());
            check_extreme_limbs(<$field as Field>::Single::zero());
            check_extreme_limbs(<$field as Field>::P256::zero());
        }};
    }
    check!(Portable);
    check!(ModelledIfma);
    #[cfg(target_arch = "x86_64")]
    {
        if Backend::Avx2.is_available() {
            check!(avx2::Avx2);
        }
        if Backend::Ifma.is_available() {
            check!(ifma::Ifma);
        }
    }
}

#[derive(Clone, Copy)]
struct Lookups;

impl WithField for Lookups {
    type Output = ();

    fn run<F: Field>(self) {
        let value = |entry: usize, lane: usize| BigUint::from(entry * 8 + lane).pow(99);
        let entry = |entry| F::from_integers(|lane| to_integer(&value(entry, lane)));
        let entries: Vec<F> = (0..F::SHARED_ENTRIES).map(entry).collect();
        let last = F::LANES - 1;
        let (shared, sliced) = (F::shared_row(&entries, last), F::sliced_row(&entries));
        for first in 0..F::SHARED_ENTRIES {
            let index: Lanes<usize> =
                std::array::from_fn(|lane| (first + 7 * lane) % F::SHARED_ENTRIES);
            let found = F::lookup_shared(&shared, &index.map(|i| i as u64));
            let expected: Vec<_> = (0..F::LANES).map(|lane| value(index[lane], last)).collect();
            assert_eq!(lanes(&found), expected);

            let index = index.map(|i| i % SLICED_ENTRIES);
            let found = F::lookup_sliced(&sliced, &index.map(|i| i as u64));
            let expected: Vec<_> = (0..F::LANES).map(|lane| value(index[lane], lane)).collect();
            assert_eq!(lanes(&found), expected);
        }
    }
}

#[test]
fn every_lane_finds_every_entry() {
    on_every_field(Lookups);
    Lookups.run::<ModelledIfma>();
}

#[test]
fn names_parse_only_for_what_the_cpu_can_run() {
    assert_eq!(" Portable".parse(), Ok(Backend::Portable));
    assert_eq!(
        "gpu".parse::<Backend>(),
        Err(BackendError::Unknown("gpu".into()))
    );
    for backend in Backend::ALL {
        assert_eq!(
            backend.name().parse::<Backend>().is_ok(),
            backend.is_available()
        );
    }
}
