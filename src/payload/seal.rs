//! Sealing keys to their recipients, a batch at a time.

use std::collections::HashMap;

use jiff::Timestamp;
use rand::{CryptoRng, RngExt};
use rayon::prelude::*;

use super::compose::{Ingredients, SIGNATURE_LEN, Template};
use super::{Dialect, Job, Key, Options, SealError};
use crate::crypto::eccsi::Signer;
use crate::crypto::sakke::Encapsulation;
use crate::crypto::{map_groups, only};
use crate::kms::{Certificate, KeySet, Uid, UidForm};
use crate::mikey::{CsbId, Time};

/// Fewer jobs than this are not worth waking another thread for.
const MIN_JOBS_PER_THREAD: usize = 32;

/// Makes the GKTPs of one sender at one time.
///
/// Whether a certificate is revoked or out of date is for the caller to check.
#[derive(Clone, Debug)]
pub struct Sealer {
    signer: Signer,
    kms: Certificate,
    at: Timestamp,
    template: Template,
}

impl Sealer {
    /// Validates the signing key in `keys`, which `kms` must have issued for the period of `at`.
    pub fn new(
        keys: &KeySet,
        kms: &Certificate,
        at: Timestamp,
        options: Options,
    ) -> Result<Self, SealError> {
        let sender = keys.user().clone();
        let time = Time::utc(at).ok_or(SealError::Time(at))?;
        if kms.period_at(at)? != keys.period() {
            return Err(SealError::Period { sender, at });
        }
        let form = Dialect::uid_form(options.dialect);
        let signer = keys.signer(kms, form).map_err(|error| {
            let needs_openmcx = form == UidForm::Octets;
            let other = if needs_openmcx {
                UidForm::Base64
            } else {
                UidForm::Octets
            };
            match keys.signer(kms, other) {
                Ok(_) => SealError::UidForm {
                    sender: sender.clone(),
                    needs_openmcx,
                },
                Err(_) => error.into(),
            }
        })?;
        let template = Template {
            uid: kms.uid(&sender, keys.period()),
            sender,
            kms: kms.kms().clone(),
            time,
            date: at.as_second().max(0) as u64,
            options,
        };
        Ok(Self {
            signer,
            kms: kms.clone(),
            at,
            template,
        })
    }

    /// Seals one key. For more than a few, [`Self::seal_batch`] is several times faster.
    pub fn seal(&self, job: Job, rng: &mut impl CryptoRng) -> Result<Sealed, SealError> {
        only(self.seal_batch(&[job], rng))
    }

    /// Seals each job, in order, on the CPU's vector lanes and the current rayon thread pool.
    ///
    /// The jobs may mix keys, recipients and KMSs; a thousand fill the machine. The result depends
    /// on `rng`, not on the number of threads.
    pub fn seal_batch(
        &self,
        jobs: &[Job],
        rng: &mut impl CryptoRng,
    ) -> Vec<Result<Sealed, SealError>> {
        let encapsulations = map_groups(
            jobs,
            |job| job.kms.address(),
            |jobs| self.to_recipients(jobs),
        );
        let (copies, copy_of_job) = self.to_self(jobs);
        let ivs: Vec<[u8; 16]> = jobs.iter().map(|_| rng.random()).collect();
        // No two messages may have one timestamp (RFC 3830 5.2). These stay in the first half of
        // the second, so a peer that rounds finds the same key period.
        let first_fraction = rng.next_u32() >> 2;

        let compose = |(at, encapsulation): (usize, Result<(Uid, Encapsulation), SealError>)| {
            let (uid, encapsulation) = encapsulation?;
            let copy = copy_of_job.get(at).map(|&copy| copies[copy].as_ref());
            let to_self = copy
                .transpose()
                .map_err(Clone::clone)?
                .map(Encapsulation::data);
            let ingredients = Ingredients {
                uid,
                sakke: encapsulation.data(),
                to_self,
                iv: ivs[at],
                fraction: first_fraction + at as u32,
            };
            let message = self.template.compose(&jobs[at], ingredients)?;
            Ok(Sealed {
                octets: message.encode()?,
                csb_id: message.csb_id(),
                has_leading_zero: encapsulation.has_leading_zero(),
            })
        };
        let encapsulations = encapsulations
            .into_par_iter()
            .with_min_len(MIN_JOBS_PER_THREAD);
        let mut results: Vec<Result<Sealed, SealError>> =
            encapsulations.enumerate().map(compose).collect();

        let split = |sealed: &Sealed| sealed.octets.len() - SIGNATURE_LEN;
        let signed: Vec<_> = results
            .iter()
            .flatten()
            .map(|sealed| &sealed.octets[..split(sealed)])
            .collect();
        let signatures = self.signer.sign_batch(&signed, rng);
        for (sealed, signature) in results.iter_mut().flatten().zip(signatures) {
            let at = split(sealed);
            sealed.octets[at..].copy_from_slice(&signature.to_bytes());
        }
        results
    }

    /// The UID and SAKKE data of each job. They all have one KMS.
    fn to_recipients(&self, jobs: &[&Job]) -> Vec<Result<(Uid, Encapsulation), SealError>> {
        let kms = jobs[0].kms;
        let period = match kms.period_at(self.at) {
            Ok(period) => period,
            Err(error) => return vec![Err(error.into()); jobs.len()],
        };
        let with_uid = |job: &&Job<'_>| kms.uid(job.recipient, period);
        let uids: Vec<Uid> = jobs
            .par_iter()
            .with_min_len(MIN_JOBS_PER_THREAD)
            .map(with_uid)
            .collect();
        let keys = jobs.iter().map(|job| job.key);
        let encapsulations = self.encapsulate(kms, uids.iter().copied().zip(keys));
        uids.into_iter()
            .zip(encapsulations)
            .map(|(uid, result)| Ok((uid, result?)))
            .collect()
    }

    /// The sender's copies, and which belongs to each job. Jobs with one key share theirs.
    fn to_self(&self, jobs: &[Job]) -> (Vec<Result<Encapsulation, SealError>>, Vec<usize>) {
        if !self.template.options.to_self {
            return Default::default();
        }
        let (mut keys, mut places) = (Vec::new(), HashMap::new());
        let mut place_of = |key| {
            *places
                .entry(std::ptr::from_ref::<Key>(key))
                .or_insert_with(|| {
                    keys.push((self.template.uid, key));
                    keys.len() - 1
                })
        };
        let copy_of_job = jobs.iter().map(|job| place_of(job.key)).collect();
        (self.encapsulate(&self.kms, keys.into_iter()), copy_of_job)
    }

    fn encapsulate<'k>(
        &self,
        kms: &Certificate,
        keys: impl Iterator<Item = (Uid, &'k Key)>,
    ) -> Vec<Result<Encapsulation, SealError>> {
        let dialect = self.template.options.dialect;
        let form = Dialect::uid_form(dialect);
        let jobs: Vec<_> = keys
            .map(|(uid, key)| (uid.identifier(form), key.value()))
            .collect();
        let jobs: Vec<_> = jobs
            .iter()
            .map(|(identifier, key)| (identifier, *key))
            .collect();
        match kms.public_key() {
            Ok(public_key) => {
                let results = public_key.encapsulate_batch(&jobs, Dialect::masking(dialect));
                results.into_iter().map(|result| Ok(result?)).collect()
            }
            Err(error) => vec![Err(error.into()); jobs.len()],
        }
    }
}

/// A GKTP, ready to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Sealed {
    octets: Vec<u8>,
    csb_id: CsbId,
    has_leading_zero: bool,
}

impl Sealed {
    /// The MIKEY message.
    pub fn as_bytes(&self) -> &[u8] {
        &self.octets
    }

    /// The MIKEY message.
    pub fn into_bytes(self) -> Vec<u8> {
        self.octets
    }

    /// The CSB ID: for a GMK, the recipient's GUK-ID.
    pub fn csb_id(&self) -> CsbId {
        self.csb_id
    }

    /// Whether g^r begins with a zero octet, as it does in about one message of 153.
    ///
    /// Such a message opens only on conforming peers, or, in [`Dialect::Streamwide`], only on peers
    /// that strip the zero. Sealing again does not help: it depends on the key and the recipient.
    pub fn has_leading_zero(&self) -> bool {
        self.has_leading_zero
    }
}
