//! The sender's side (RFC 6508 6.2.1).

use std::fmt;
use std::sync::Arc;

use super::hash::has_leading_zero;
use super::math::{KmsTables, Multiples, Point, Scalar, engine};
use super::{EncapsulatedData, Masking, Ssv};
use crate::crypto::parallel::{map_chunks, only};
use crate::crypto::{Error, Identifier, Value};

/// The public key Z of a KMS, with which anyone can encapsulate to that KMS's users.
///
/// It builds tables as it is used: 1 or 2 MB after six keys, and up to 8 MB more after 200 keys.
/// Clones share them, so keep one value for each KMS.
#[derive(Clone)]
pub struct PublicKey {
    point: Point,
    tables: Arc<dyn KmsTables>,
}

impl PublicKey {
    /// Reads an uncompressed point and checks its order, which takes under a millisecond.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, Error> {
        let point = Point::from_bytes(octets, Value::PublicKey)?;
        point.check_order(Value::PublicKey)?;
        Ok(Self::new(point))
    }

    /// The uncompressed point.
    pub fn to_bytes(&self) -> [u8; 257] {
        self.point.to_bytes()
    }

    /// Encapsulates `ssv` so that only the holder of the RSK for `identifier` can recover it.
    pub fn encapsulate(
        &self,
        identifier: &Identifier,
        ssv: &Ssv,
    ) -> Result<EncapsulatedData, Error> {
        let encapsulation = only(self.encapsulate_batch(&[(identifier, ssv)], Masking::Standard))?;
        Ok(encapsulation.data)
    }

    /// [`Self::encapsulate`] for each job, in order. The jobs may have different keys.
    pub fn encapsulate_batch(
        &self,
        jobs: &[(&Identifier, &Ssv)],
        masking: Masking,
    ) -> Vec<Result<Encapsulation, Error>> {
        map_chunks(jobs, |jobs| {
            let (r, b) = scalars(jobs, masking);
            let results = self.tables.points_and_powers(&r, &b).into_iter().zip(jobs);
            results
                .map(|((point, power), (_, ssv))| {
                    let hint = masking.apply(&power, ssv.expose());
                    Ok(Encapsulation {
                        data: EncapsulatedData::new(*point.finite()?, hint.expose()),
                        has_leading_zero: has_leading_zero(&power),
                    })
                })
                .collect()
        })
    }

    /// `point` must have order q.
    pub(super) fn new(point: Point) -> Self {
        let tables = engine().kms(&point).into();
        Self { point, tables }
    }

    /// The R that a sender makes for each job. If all are for one identifier, `own` may have the
    /// multiples of [its point](Self::point_of).
    pub(super) fn expected_points(
        &self,
        jobs: &[(&Identifier, &Ssv)],
        masking: Masking,
        own: Option<&dyn Multiples>,
    ) -> Vec<Point> {
        map_chunks(jobs, |jobs| {
            let (r, b) = scalars(jobs, masking);
            (own.map_or_else(|| self.tables.points(&r, &b), |own| own.multiply(&r))).to_vec()
        })
    }

    /// \[b\]P + Z.
    pub(super) fn point_of(&self, identifier: &Identifier) -> Point {
        self.tables
            .points(&[Scalar::reduce(&[1])], &[identifier.into()])[0]
    }

    /// Equal for clones, which share their tables.
    pub(super) fn address(&self) -> usize {
        Arc::as_ptr(&self.tables).addr()
    }
}

/// The r and the b of each job.
fn scalars(jobs: &[(&Identifier, &Ssv)], masking: Masking) -> (Vec<Scalar>, Vec<Scalar>) {
    let both = |&(identifier, ssv): &(&Identifier, &Ssv)| {
        (masking.ephemeral(ssv, identifier), identifier.into())
    };
    jobs.iter().map(both).unzip()
}

impl PartialEq for PublicKey {
    fn eq(&self, other: &Self) -> bool {
        self.point == other.point
    }
}

impl Eq for PublicKey {}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({})", hex::encode(self.to_bytes()))
    }
}

/// One result of [`PublicKey::encapsulate_batch`].
#[derive(Clone, Debug)]
pub struct Encapsulation {
    data: EncapsulatedData,
    has_leading_zero: bool,
}

impl Encapsulation {
    /// What to send.
    pub fn data(&self) -> &EncapsulatedData {
        &self.data
    }

    /// Whether g^r begins with a zero octet, so that peers disagree on its [`Masking`].
    ///
    /// Telling this gives an attacker a test for a guessed key, which R already is.
    pub fn has_leading_zero(&self) -> bool {
        self.has_leading_zero
    }
}
