//! The receiver's side (RFC 6508 6.1.2 and 6.2.2).

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::hash::has_leading_zero;
use super::math::{PairingValue, Point, PreparedPairing, engine};
use super::{EncapsulatedData, Masking, PublicKey, Ssv};
use crate::crypto::parallel::{map_chunks, map_groups, only};
use crate::crypto::params::PAIRING_OF_GENERATOR;
use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Identifier, Value};

/// After this many messages, a key's lines save more than they cost to compute.
const PREPARE_AFTER: usize = 4;

/// The most keys in a process that keep their lines, at up to 1 MB each.
const MAX_PREPARED: usize = 64;

static PREPARED: AtomicUsize = AtomicUsize::new(0);

/// A receiver secret key.
#[derive(Clone, Debug)]
pub struct Rsk(Secret<Point>);

impl Rsk {
    /// Reads an uncompressed point on the curve. [`Receiver::validate`] checks the rest.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        Ok(Self::new(&Point::from_bytes(octets, Value::Rsk)?))
    }

    /// The secret octets.
    pub fn expose(&self) -> Zeroizing<[u8; 257]> {
        Zeroizing::new(self.0.to_bytes())
    }

    pub(super) fn new(point: &Point) -> Self {
        Self(Secret::new(*point))
    }
}

/// All that it takes to decapsulate: an identifier, its RSK and the public key of its KMS.
///
/// From its fourth message on it works about four times faster, from a table that is wiped with
/// the key. Clones share it.
#[derive(Clone)]
pub struct Receiver(Arc<Keys>);

struct Keys {
    kms: PublicKey,
    identifier: Identifier,
    rsk: Rsk,
    messages: AtomicUsize,
    prepared: OnceLock<Option<Prepared>>,
}

impl Receiver {
    /// Checks nothing: a wrong RSK fails [`Self::validate`] and every decapsulation.
    pub fn new(kms: PublicKey, identifier: Identifier, rsk: Rsk) -> Self {
        Self(Arc::new(Keys {
            kms,
            identifier,
            rsk,
            messages: AtomicUsize::new(0),
            prepared: OnceLock::new(),
        }))
    }

    /// Checks that the RSK K has order q, and that <\[b\]P + Z, K> = g.
    pub fn validate(&self) -> Result<(), Error> {
        let Keys {
            kms,
            identifier,
            rsk,
            ..
        } = &*self.0;
        rsk.0.check_order(Value::Rsk)?;
        let value = only(engine().pair(&[(&rsk.0, &kms.point_of(identifier))]));
        let is_g = value.ct_eq(PAIRING_OF_GENERATOR.to_be_bytes().as_slice());
        publish(is_g).then_some(()).ok_or(Error::RskMismatch)
    }

    /// Recovers the key, and returns it only if it yields the R that was sent.
    pub fn decapsulate(&self, data: &EncapsulatedData) -> Result<Ssv, Error> {
        only(decapsulate_batch(&[(self, data)], &[Masking::Standard])).map(|(ssv, _)| ssv)
    }

    /// Counts `messages` more, and gives the key's lines if it has earned them.
    fn prepared(&self, messages: usize) -> Option<&dyn PreparedPairing> {
        let before = self.0.messages.fetch_add(messages, Ordering::Relaxed);
        if before.saturating_add(messages) < PREPARE_AFTER {
            return None;
        }
        let prepared = self
            .0
            .prepared
            .get_or_init(|| Prepared::new(&self.0.rsk, &PREPARED));
        prepared.as_ref().map(|prepared| prepared.lines.as_ref())
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("identifier", &self.0.identifier)
            .finish_non_exhaustive()
    }
}

/// A key's lines, counted against [`MAX_PREPARED`] while they live.
struct Prepared {
    lines: Box<dyn PreparedPairing>,
    count: &'static AtomicUsize,
}

impl Prepared {
    fn new(rsk: &Rsk, count: &'static AtomicUsize) -> Option<Self> {
        let one_more = |live| (live < MAX_PREPARED).then_some(live + 1);
        count
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, one_more)
            .ok()?;
        let lines = engine().prepare(&rsk.0);
        Some(Self { lines, count })
    }
}

impl Drop for Prepared {
    fn drop(&mut self) {
        self.count.fetch_sub(1, Ordering::Relaxed);
    }
}

type Job<'a> = (&'a Receiver, &'a EncapsulatedData);

/// [`Receiver::decapsulate`] for each job, in order, with the masking that passed the final check.
///
/// The jobs may have different receivers and KMSs. The `maskings` are tried in turn, and share the
/// pairing.
pub fn decapsulate_batch(
    jobs: &[(&Receiver, &EncapsulatedData)],
    maskings: &[Masking],
) -> Vec<Result<(Ssv, Masking), Error>> {
    let results = decapsulate_in_detail(jobs, maskings).into_iter();
    results
        .map(|result| result.map(|it| (it.ssv, it.masking)))
        .collect()
}

/// A key that passed the final check.
#[derive(Clone, Debug)]
pub(crate) struct Decapsulation {
    pub(crate) ssv: Ssv,
    pub(crate) masking: Masking,
    /// Whether g^r begins with a zero octet.
    pub(crate) has_leading_zero: bool,
}

/// [`decapsulate_batch`], with what a diagnosis needs.
pub(crate) fn decapsulate_in_detail(
    jobs: &[Job],
    maskings: &[Masking],
) -> Vec<Result<Decapsulation, Error>> {
    let powers = pairings(jobs);
    let mut keys: Vec<Option<Decapsulation>> = vec![None; jobs.len()];
    for &masking in maskings {
        let candidates: Vec<(usize, Ssv)> = (0..jobs.len())
            .filter(|&at| keys[at].is_none())
            .map(|at| (at, masking.apply(&powers[at], jobs[at].1.hint())))
            .collect();
        let expected = expected_points(jobs, &candidates, masking);
        for ((at, ssv), expected) in candidates.into_iter().zip(expected) {
            if expected == *jobs[at].1.point() {
                keys[at] = Some(Decapsulation {
                    ssv,
                    masking,
                    has_leading_zero: has_leading_zero(&powers[at]),
                });
            }
        }
    }
    let failed: Vec<_> = jobs
        .iter()
        .zip(&keys)
        .filter(|(_, key)| key.is_none())
        .collect();
    let mut causes = map_chunks(&failed, |failed| {
        failed.iter().map(|(job, _)| cause(job)).collect()
    })
    .into_iter();
    let or_cause =
        |key: Option<_>| key.ok_or_else(|| causes.next().unwrap_or(Error::Decapsulation));
    keys.into_iter().map(or_cause).collect()
}

/// w = <R, K> for each job. Those of a prepared key share its lines; the rest share lanes.
fn pairings(jobs: &[Job]) -> Vec<PairingValue> {
    let address = |receiver: &Receiver| Arc::as_ptr(&receiver.0).addr();
    let prepared = map_groups(
        jobs,
        |job| address(job.0),
        |jobs| vec![jobs[0].0.prepared(jobs.len()); jobs.len()],
    );
    let jobs: Vec<_> = jobs.iter().zip(prepared).collect();
    map_groups(
        &jobs,
        |(job, prepared)| prepared.map(|_| address(job.0)),
        |jobs| {
            map_chunks(jobs, |jobs| {
                let points = jobs.iter().map(|(job, _)| job.1.point());
                let keys = jobs.iter().map(|(job, _)| &*job.0.0.rsk.0);
                match jobs[0].1 {
                    Some(prepared) => prepared.pair(&points.collect::<Vec<_>>()),
                    None => engine().pair(&keys.zip(points).collect::<Vec<_>>()),
                }
            })
        },
    )
}

/// TEST = \[r\](\[b\]P + Z) for each candidate key of a job.
fn expected_points(jobs: &[Job], candidates: &[(usize, Ssv)], masking: Masking) -> Vec<Point> {
    let keys_of = |at: usize| &*jobs[at].0.0;
    map_groups(
        candidates,
        |&(at, _)| keys_of(at).kms.address(),
        |candidates| {
            let job = |&&(at, ref ssv)| (&keys_of(at).identifier, ssv);
            let jobs: Vec<_> = candidates.iter().map(job).collect();
            keys_of(candidates[0].0).kms.expected_points(&jobs, masking)
        },
    )
}

/// Why a job failed. Passing the final check proves the order of R, so only failures pay for this.
fn cause((_, data): &Job) -> Error {
    data.point()
        .check_order(Value::PointR)
        .err()
        .unwrap_or(Error::Decapsulation)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::crypto::testing::Appendix;

    #[test]
    fn only_so_many_keys_keep_their_lines() {
        static COUNT: AtomicUsize = AtomicUsize::new(MAX_PREPARED - 1);
        let rsk = Rsk::from_bytes(&Appendix::rfc6508().point("Kb")).unwrap();
        let last = Prepared::new(&rsk, &COUNT).unwrap();
        assert!(Prepared::new(&rsk, &COUNT).is_none());
        drop(last);
        assert!(Prepared::new(&rsk, &COUNT).is_some());
    }
}
