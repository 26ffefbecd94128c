//! Sealing keys to their recipients, a batch at a time.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::Timestamp;
use rand::{CryptoRng, RngExt};
use rayon::prelude::*;

use super::compose::{Ingredients, SIGNATURE_LEN, Template};
use super::encapsulator::{Capsule, Delivery, Encapsulator, encapsulate};
use super::{Dialect, Job, Key, Options, SealError};
use crate::crypto::eccsi::Signer;
use crate::crypto::sakke::Masking;
use crate::crypto::{Identifier, map_groups, only};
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
    /// How the sender's KMS spells UIDs.
    form: UidForm,
    template: Template,
    /// Without one, every encapsulation is computed.
    pub(crate) encapsulator: Option<Arc<dyn Encapsulator>>,
}

impl Sealer {
    /// Validates the signing key in `keys`, which `kms` must have issued for the period of `at`.
    ///
    /// The [form of the UID](UidForm) that those keys are made for is taken for all users of `kms`.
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
        let form = options.form_of(keys, kms)?;
        if form != keys.uid_form(kms)? {
            return Err(SealError::UidForm {
                sender,
                needs_openmcx: true,
            });
        }
        let template = Template {
            uid: kms.uid(&sender, keys.period()),
            sender,
            kms: kms.kms().clone(),
            time,
            at,
            options,
        };
        Ok(Self {
            signer: keys.signer(kms, form)?,
            kms: kms.clone(),
            form,
            template,
            encapsulator: None,
        })
    }

    /// The form of the sender's UID in its signatures.
    pub(crate) fn uid_form(&self) -> UidForm {
        self.form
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
            |job| (job.kms.address(), self.masking(job) as u8),
            |jobs| self.to_recipients(jobs),
        );
        let (copies, copy_of_job) = self.to_self(jobs);
        let ivs: Vec<[u8; 16]> = jobs.iter().map(|_| rng.random()).collect();
        // No two messages may have one timestamp (RFC 3830 5.2). These stay in the first half of
        // the second, so a peer that rounds finds the same key period.
        let first_fraction = rng.next_u32() >> 2;

        let compose = |(at, encapsulation): (usize, Result<(Uid, Capsule), SealError>)| {
            let (uid, encapsulation) = encapsulation?;
            let copy = copy_of_job.get(at).copied().flatten();
            let copy = copy.map(|copy| copies[copy].as_ref());
            let to_self = copy.transpose().map_err(Clone::clone)?;
            let ingredients = Ingredients {
                uid,
                sakke: &encapsulation,
                to_self,
                iv: ivs[at],
                fraction: first_fraction + at as u32,
            };
            let message = self.template.compose(&jobs[at], ingredients)?;
            Ok(Sealed {
                octets: message.encode()?,
                csb_id: message.csb_id(),
                has_leading_zero: encapsulation.has_leading_zero,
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

    /// The UID and SAKKE data of each job. They all have one KMS and one masking.
    fn to_recipients(&self, jobs: &[&Job]) -> Vec<Result<(Uid, Capsule), SealError>> {
        let kms = jobs[0].kms;
        let period = match kms.period_at(self.template.at) {
            Ok(period) => period,
            Err(error) => return vec![Err(error.into()); jobs.len()],
        };
        let with_uid = |job: &&Job<'_>| kms.uid(job.recipient, period);
        let uids: Vec<Uid> = jobs
            .par_iter()
            .with_min_len(MIN_JOBS_PER_THREAD)
            .map(with_uid)
            .collect();
        let identified = uids.iter().zip(jobs);
        let deliveries =
            identified.map(|(uid, job)| delivery(uid.identifier(self.form_for(job)), job));
        let encapsulations = self.encapsulate(kms, self.masking(jobs[0]), deliveries.collect());
        uids.into_iter()
            .zip(encapsulations)
            .map(|(uid, result)| Ok((uid, result?)))
            .collect()
    }

    /// The sender's copies, and which belongs to each job. Jobs with one key and masking share theirs.
    fn to_self(&self, jobs: &[Job]) -> (Vec<Result<Capsule, SealError>>, Vec<Option<usize>>) {
        if !self.template.options.to_self {
            return Default::default();
        }
        let (mut distinct, mut places) = (Vec::new(), HashMap::new());
        let place_of = |job| {
            let has_copy = self.template.options.for_job(job).has_extensions();
            let name = (std::ptr::from_ref::<Key>(job.key), self.masking(job));
            has_copy.then(|| {
                *places.entry(name).or_insert_with(|| {
                    distinct.push((job, name.1));
                    distinct.len() - 1
                })
            })
        };
        let copy_of_job = jobs.iter().map(place_of).collect();
        let own = self.template.uid.identifier(self.form);
        let copies = map_groups(
            &distinct,
            |&(_, masking)| masking as u8,
            |alike| {
                let deliveries = alike.iter().map(|it| delivery(own.clone(), it.0));
                self.encapsulate(&self.kms, alike[0].1, deliveries.collect())
            },
        );
        (copies, copy_of_job)
    }

    fn encapsulate(
        &self,
        kms: &Certificate,
        masking: Masking,
        deliveries: Vec<Delivery>,
    ) -> Vec<Result<Capsule, SealError>> {
        match (kms.public_key(), &self.encapsulator) {
            (Ok(z), Some(other)) => other.encapsulate(kms, z, masking, &deliveries),
            (Ok(z), None) => encapsulate(z, masking, &deliveries),
            (Err(error), _) => vec![Err(error.into()); deliveries.len()],
        }
    }

    fn masking(&self, job: &Job) -> Masking {
        self.template.options.for_job(job).masking(job.key)
    }

    /// No certificate says how its KMS spells UIDs, so another KMS is taken to conform. A peer in
    /// openMCX's dialect knows one form only, which must be that of the signature.
    fn form_for(&self, job: &Job) -> UidForm {
        let is_openmcx = self.template.options.for_job(job).dialect == Some(Dialect::OpenMcx);
        match is_openmcx || job.kms.kms() == self.kms.kms() {
            true => self.form,
            false => UidForm::Octets,
        }
    }
}

fn delivery<'a>(identifier: Identifier, job: &Job<'a>) -> Delivery<'a> {
    Delivery {
        identifier,
        key: job.key,
        is_revoked: job.parameters.is_revoked(),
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
