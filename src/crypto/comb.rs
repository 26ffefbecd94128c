//! Multiplying a fixed base by secret scalars, with tables and no doublings.
//!
//! A scalar is a sum of signed odd digits dᵢ·2^(wi) (see [`crate::crypto::window`]). Row i of a
//! table holds the odd multiples of 2^(wi)·B, so a product is one lookup and one addition for each
//! window. The lanes are used in one of two ways:
//!
//! * **Shared**: each lane has its own scalar, and all read the same row. A batch is walked row by
//!   row, so a row is fetched once and stays in cache. This is the fast way.
//! * **Sliced**: the lanes split the windows of one scalar, and their sums are added at the end.
//!   This serves single jobs. Its windows are narrower, because each job reads the whole table,
//!   and so it is also the quicker table to build.
//!
//! For a base that is used only once, [`sum_of_products`] doubles after all.

use std::array;
use std::iter::{repeat_n, successors};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use zeroize::{DefaultIsZeroes, Zeroizing};

use crate::crypto::backend::{Field, Lanes, Mask, SLICED_ENTRIES};
use crate::crypto::window::{Digit, Windows};

/// After this many products, a shared table saves more than it costs to build.
pub(super) const SHARED_AFTER: usize = 200;

/// An addition pushes the row out of the first-level cache, so this many look it up in a run.
const VECTORS_IN_CACHE: usize = 8;

/// An odd number in little-endian words. It is secret.
pub(super) type OddScalar = [u64; 16];

/// A group of prime order, written additively, whose table entries have `C` coordinates.
pub(super) trait Group<F: Field, const C: usize>: DefaultIsZeroes + Send + Sync {
    /// The most bits in an [`OddScalar`].
    const SCALAR_BITS: usize;

    /// `entry`, or its inverse in the lanes of `negate`.
    fn from_entry(entry: &[F; C], negate: &Mask) -> Self;

    fn add(&self, other: &Self) -> Self;

    fn double(&self) -> Self;

    /// `elements` in the form that is cheapest to add.
    fn to_entries(elements: &[Self]) -> Vec<[F; C]>;

    /// Adds `entry`, or its inverse in the lanes of `negate`.
    fn add_entry(&self, entry: &[F; C], negate: &Mask) -> Self;

    /// Applies `combine` to each pair of coordinates.
    fn zip(&self, other: &Self, combine: impl Fn(&F, &F) -> F) -> Self;
}

/// A public base with its tables, each built when first needed.
pub(super) struct FixedBase<F: Field, G, const C: usize> {
    base: G,
    products: AtomicUsize,
    shared: OnceLock<Vec<[F::SharedRow; C]>>,
    sliced: OnceLock<Vec<[F::SlicedRow; C]>>,
}

impl<F: Field, G: Group<F, C>, const C: usize> FixedBase<F, G, C> {
    const SHARED: Windows = windows(G::SCALAR_BITS, F::SHARED_ENTRIES, 1);
    const SLICED: Windows = windows(G::SCALAR_BITS, SLICED_ENTRIES, F::LANES);

    /// `base` must be the same in all lanes.
    pub(super) fn new(base: G) -> Self {
        Self {
            base,
            products: AtomicUsize::new(0),
            shared: OnceLock::new(),
            sliced: OnceLock::new(),
        }
    }

    /// For a base that is known to have many products ahead of it.
    pub(super) fn busy(base: G) -> Self {
        let products = AtomicUsize::new(SHARED_AFTER);
        Self {
            products,
            ..Self::new(base)
        }
    }

    /// The base times each scalar, packed into lanes in order.
    pub(super) fn multiply(&self, scalars: &[OddScalar]) -> Zeroizing<Vec<G>> {
        let count = scalars.len();
        let so_far = self
            .products
            .fetch_add(count, Ordering::Relaxed)
            .saturating_add(count);
        let shared_is_faster =
            count.next_multiple_of(F::LANES) * Self::SHARED.count < count * Self::SLICED.count;
        Zeroizing::new(if shared_is_faster && so_far >= SHARED_AFTER {
            self.multiply_shared(scalars)
        } else {
            scalars
                .chunks(F::LANES)
                .map(|scalars| self.pack_sliced(scalars))
                .collect()
        })
    }

    fn multiply_shared(&self, scalars: &[OddScalar]) -> Vec<G> {
        let table = self.shared.get_or_init(|| {
            let mut table = Vec::new();
            self.build(Self::SHARED, |columns| {
                let row = |lane| array::from_fn(|c| F::shared_row(&columns[c], lane));
                table.extend((0..F::LANES).map(row));
            });
            table.truncate(Self::SHARED.count);
            table
        });
        let mut sums = vec![G::default(); scalars.len().div_ceil(F::LANES)];
        let mut entries = Zeroizing::new(vec![[F::zero(); C]; VECTORS_IN_CACHE]);
        for (window, row) in table.iter().enumerate() {
            let runs = scalars.chunks(VECTORS_IN_CACHE * F::LANES);
            for (sums, scalars) in sums.chunks_mut(VECTORS_IN_CACHE).zip(runs) {
                let mut digits: [Digits; VECTORS_IN_CACHE] = Default::default();
                for (digits, scalars) in digits.iter_mut().zip(scalars.chunks(F::LANES)) {
                    *digits = Digits::new(scalars.iter().map(|k| Self::SHARED.digit(k, window)));
                }
                for (c, coordinates) in row.iter().enumerate() {
                    for (entry, digits) in entries.iter_mut().zip(&digits).take(sums.len()) {
                        entry[c] = F::lookup_shared(coordinates, &digits.index);
                    }
                }
                for ((sum, entry), digits) in sums.iter_mut().zip(&*entries).zip(&digits) {
                    *sum = digits.add(Some(&*sum).filter(|_| window > 0), entry);
                }
            }
        }
        sums
    }

    /// Computes one product at a time, and gives each a lane of the result.
    fn pack_sliced(&self, scalars: &[OddScalar]) -> G {
        let products = scalars.iter().map(|scalar| self.multiply_sliced(scalar));
        // Spare lanes repeat the first, so that they compute no nonsense.
        let packed = products.enumerate().reduce(|(_, packed), (lane, product)| {
            (lane, Self::with_lane(&packed, lane, &product))
        });
        packed.unwrap_or_default().1
    }

    /// One product, in all lanes.
    fn multiply_sliced(&self, scalar: &OddScalar) -> G {
        let table = self.sliced.get_or_init(|| {
            let mut table = Vec::new();
            self.build(Self::SLICED, |columns| {
                table.push(array::from_fn(|c| F::sliced_row(&columns[c])));
            });
            table
        });
        let mut sum = G::default();
        for (step, row) in table.iter().enumerate() {
            let windows = step * F::LANES..(step + 1) * F::LANES;
            let digits = Digits::new(windows.map(|window| Self::SLICED.digit(scalar, window)));
            let entry = array::from_fn(|c| F::lookup_sliced(&row[c], &digits.index));
            sum = digits.add(Some(&sum).filter(|_| step > 0), &entry);
        }
        // A long run of entries leaves large coordinates; this brings them below 2p.
        sum = sum.zip(&sum, |x, _| x.mul(&F::one()));
        for round in 0..F::LANES.ilog2() {
            sum = sum.add(&sum.zip(&sum, |x, _| x.shuffle(|lane| lane ^ (1 << round))));
        }
        sum
    }

    /// Hands `store` the entries of one window in each lane, a coordinate at a time, until all
    /// windows are done.
    fn build(&self, windows: Windows, mut store: impl FnMut(&[Vec<F>; C])) {
        let mut power = self.base;
        for _ in 0..windows.count.div_ceil(F::LANES) {
            let mut bases = power;
            for lane in 0..F::LANES {
                bases = Self::with_lane(&bases, lane, &power);
                for _ in 0..windows.width {
                    power = power.double();
                }
            }
            store(&odd_multiples(&bases, windows));
        }
    }

    fn with_lane(element: &G, lane: usize, from: &G) -> G {
        element.zip(from, |old, new| old.select(new, &Mask::only(lane)))
    }
}

/// The entries of one window of `base`, a coordinate at a time.
fn odd_multiples<F: Field, G: Group<F, C>, const C: usize>(
    base: &G,
    windows: Windows,
) -> [Vec<F>; C] {
    let twice = base.double();
    let multiples = successors(Some(*base), |previous| Some(twice.add(previous)));
    let entries = G::to_entries(&Vec::from_iter(multiples.take(windows.entries())));
    array::from_fn(|c| entries.iter().map(|entry| entry[c]).collect())
}

/// The sum of each public base times its scalar, with one run of doublings and one row of each table.
/// That takes several times as long as with tables, which take longer still to build.
pub(super) fn sum_of_products<F: Field, G: Group<F, C>, const C: usize>(
    terms: &[(G, &OddScalar)],
) -> G {
    let windows = windows(G::SCALAR_BITS, SLICED_ENTRIES, 1);
    let row =
        |(base, _): &(G, _)| odd_multiples(base, windows).map(|column| F::sliced_row(&column));
    let (rows, mut sum) = (Vec::from_iter(terms.iter().map(row)), None::<G>);
    for window in (0..windows.count).rev() {
        sum = sum.map(|sum| (0..windows.width).fold(sum, |sum, _| sum.double()));
        for (row, (_, scalar)) in rows.iter().zip(terms) {
            let digits = Digits::new(repeat_n(windows.digit(*scalar, window), F::LANES));
            let entry = array::from_fn(|c| F::lookup_sliced(&row[c], &digits.index));
            sum = Some(digits.add(sum.as_ref(), &entry));
        }
    }
    sum.unwrap_or_default()
}

/// A digit for each lane.
#[derive(Default)]
struct Digits {
    index: Lanes<u64>,
    negative: Lanes<u64>,
}

impl Digits {
    fn new(digits: impl Iterator<Item = Digit>) -> Self {
        let mut lanes = Self::default();
        for (lane, digit) in digits.enumerate() {
            (lanes.index[lane], lanes.negative[lane]) = (digit.index, digit.negative);
        }
        lanes
    }

    /// Adds the `entry` that these digits name, with their signs, to the sum so far if there is one.
    #[inline]
    fn add<F: Field, G: Group<F, C>, const C: usize>(&self, sum: Option<&G>, entry: &[F; C]) -> G {
        let negate = Mask::from_bits(|lane| self.negative[lane]);
        match sum {
            Some(sum) => sum.add_entry(entry, &negate),
            None => G::from_entry(entry, &negate),
        }
    }
}

/// Windows that cover so many `bits`, in a multiple of `granule`.
const fn windows(bits: usize, entries: usize, granule: usize) -> Windows {
    let width = entries.ilog2() as usize + 1;
    Windows {
        width,
        count: bits.div_ceil(width).next_multiple_of(granule),
    }
}
