//! The receiver's side (RFC 6508 6.1.2 and 6.2.2).

use std::fmt;
use std::sync::Arc;

use subtle::ConstantTimeEq;
use zeroize::Zeroizing;

use super::hash::has_leading_zero;
use super::math::{Multiples, PairingValue, Point, PreparedPairing, engine};
use super::{EncapsulatedData, Masking, PublicKey, Ssv};
use crate::crypto::parallel::{map_chunks, map_groups, only};
use crate::crypto::params::PAIRING_OF_GENERATOR;
use crate::crypto::places::{Claim, Places};
use crate::crypto::secret::{Secret, publish};
use crate::crypto::{Error, Identifier, Value};

/// The kept lines of keys, at about 1 MB each.
static LINES: Places<Box<dyn PreparedPairing>> = Places::new(64, 8);

/// The tables of receivers' own points \[b\]P + Z, at up to 10 MB each. They halve the final check.
/// `None` stands for the point at infinity.
static OWN_POINTS: Places<Option<Box<dyn Multiples>>> = Places::new(4, 200);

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
/// From its eighth message on it works several times faster, from a table that is wiped with the
/// key. Clones share it. The 64 busiest keys of a process have one.
#[derive(Clone)]
pub struct Receiver(Arc<Keys>);

struct Keys {
    kms: PublicKey,
    identifier: Identifier,
    rsk: Rsk,
    lines: Claim<Box<dyn PreparedPairing>>,
    own_point: Claim<Option<Box<dyn Multiples>>>,
}

impl Receiver {
    /// Checks nothing: a wrong RSK fails [`Self::validate`] and every decapsulation.
    pub fn new(kms: PublicKey, identifier: Identifier, rsk: Rsk) -> Self {
        Self(Arc::new(Keys {
            kms,
            identifier,
            rsk,
            lines: Claim::default(),
            own_point: Claim::default(),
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

    /// Equal for clones.
    fn address(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver")
            .field("identifier", &self.0.identifier)
            .finish_non_exhaustive()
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
    let places = map_groups(
        jobs,
        |job| job.0.address(),
        |jobs| vec![LINES.get(&jobs[0].0.0.lines, jobs.len()); jobs.len()],
    );
    let jobs: Vec<_> = jobs.iter().zip(places).collect();
    map_groups(
        &jobs,
        |(job, place)| place.as_ref().map(|_| job.0.address()),
        |jobs| {
            let ((receiver, _), place) = jobs[0];
            let lines =
                (place.as_ref()).map(|it| it.get_or_init(|| engine().prepare(&receiver.0.rsk.0)));
            map_chunks(jobs, |jobs| {
                let points = jobs.iter().map(|(job, _)| job.1.point());
                let keys = jobs.iter().map(|(job, _)| &*job.0.0.rsk.0);
                match lines {
                    Some(lines) => lines.pair(&points.collect::<Vec<_>>()),
                    None => engine().pair(&keys.zip(points).collect::<Vec<_>>()),
                }
            })
        },
    )
}

/// TEST = \[r\](\[b\]P + Z) for each candidate key of a job. Those of a busy receiver share the
/// table of its point, and the rest those of their KMS.
fn expected_points(jobs: &[Job], candidates: &[(usize, Ssv)], masking: Masking) -> Vec<Point> {
    let candidates = Vec::from_iter(candidates.iter().map(|(at, ssv)| (jobs[*at].0, ssv)));
    let places = map_groups(
        &candidates,
        |(receiver, _)| receiver.address(),
        |all| vec![OWN_POINTS.get(&all[0].0.0.own_point, all.len()); all.len()],
    );
    let candidates = Vec::from_iter(candidates.into_iter().zip(places));
    map_groups(
        &candidates,
        |((receiver, _), place)| {
            (
                receiver.0.kms.address(),
                place.as_ref().map(|_| receiver.address()),
            )
        },
        |all| {
            let ((receiver, _), place) = all[0];
            let Keys {
                kms, identifier, ..
            } = &*receiver.0;
            let make = || Some(engine().multiples(kms.point_of(identifier).finite().ok()?));
            let own = place
                .as_ref()
                .and_then(|it| it.get_or_init(make).as_deref());
            let jobs = Vec::from_iter(
                all.iter()
                    .map(|((receiver, ssv), _)| (&receiver.0.identifier, *ssv)),
            );
            kms.expected_points(&jobs, masking, own)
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
