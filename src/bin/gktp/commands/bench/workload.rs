//! The operations that are measured, on throwaway keys. The benchmarks in `benches/` use them too.

use std::hint::black_box;

use gktp::Uri;
use gktp::crypto::Identifier;
use gktp::crypto::eccsi::{Signature, Signer};
use gktp::crypto::sakke::{EncapsulatedData, Masking, PublicKey, Receiver, Rsk, decapsulate_batch};
use gktp::document::Group;
use gktp::gms::{Issuer, fresh_keys};
use gktp::kms::{Certificate, KeyRing, LabKms, Schedule, UidForm};
use gktp::payload::{Job, Key, KeyParameters, Opener, Options, Purpose, Sealer};
use jiff::Timestamp;
use rayon::prelude::*;

pub(crate) type Failure = Box<dyn std::error::Error + Send + Sync>;

/// About the signed part of a GKTP.
pub(crate) const SIGNED: &[u8] = &[0; 520];

/// Recipients with keys. A longer batch takes them in turn: nothing is kept for a recipient.
const USERS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Operation {
    Issue,
    Seal,
    SealSingle,
    Open,
    Encapsulate,
    Decapsulate,
    DecapsulateCold,
    Sign,
    Verify,
}

impl Operation {
    pub(crate) const ALL: [Self; 9] = [
        Self::Issue,
        Self::Seal,
        Self::SealSingle,
        Self::Open,
        Self::Encapsulate,
        Self::Decapsulate,
        Self::DecapsulateCold,
        Self::Sign,
        Self::Verify,
    ];

    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Issue => "issue a member's document",
            Self::Seal => "seal a GKTP",
            Self::SealSingle => "seal a GKTP, never batched",
            Self::Open => "open a GKTP",
            Self::Encapsulate => "SAKKE encapsulate",
            Self::Decapsulate => "SAKKE decapsulate, one key",
            Self::DecapsulateCold => "SAKKE decapsulate, new keys",
            Self::Sign => "ECCSI sign",
            Self::Verify => "ECCSI verify",
        }
    }
}

/// A recipient, and a key encapsulated to it.
pub(crate) struct User {
    uri: Uri,
    pub(crate) identifier: Identifier,
    pub(crate) rsk: Rsk,
    pub(crate) data: EncapsulatedData,
}

pub(crate) struct Workload {
    pub(crate) ring: KeyRing,
    pub(crate) gms: Uri,
    pub(crate) at: Timestamp,
    pub(crate) kms: Certificate,
    pub(crate) z: PublicKey,
    pub(crate) users: Vec<User>,
    pub(crate) key: Key,
    pub(crate) signer: Signer,
    pub(crate) signer_id: Identifier,
    /// Of [`SIGNED`].
    pub(crate) signature: Signature,
    /// To the first user.
    pub(crate) gktp: Vec<u8>,
    group: Uri,
    parameters: KeyParameters,
    sealer: Sealer,
    receiver: Receiver,
}

impl Workload {
    pub(crate) fn new() -> Result<Self, Failure> {
        let name = "kms.example.org".parse()?;
        Self::under(&LabKms::generate(
            name,
            Schedule::default(),
            &mut rand::rng(),
        ))
    }

    pub(crate) fn under(lab: &LabKms) -> Result<Self, Failure> {
        let (rng, at) = (&mut rand::rng(), "2026-01-01T00:00:00Z".parse()?);
        let (gms, group): (Uri, Uri) = (
            "sip:gms@example.org".parse()?,
            "sip:fire@example.org".parse()?,
        );
        let uris = members(USERS)?;
        let ring = lab.key_ring(&[&uris, std::slice::from_ref(&gms)].concat(), at, rng)?;
        let (own_keys, kms) = ring.key_set_at(&gms, at)?;
        let (z, key) = (kms.public_key()?.clone(), Key::generate(Purpose::Gmk, rng));

        let user = |uri: Uri| -> Result<User, Failure> {
            let keys = ring.key_set_at(&uri, at)?.0;
            let identifier = keys.uid().identifier(UidForm::Octets);
            let data = z.encapsulate(&identifier, key.value())?;
            Ok(User {
                uri,
                identifier,
                rsk: keys.rsk().clone(),
                data,
            })
        };
        let users = uris.into_iter().map(user).collect::<Result<Vec<_>, _>>()?;
        let first = &users[0];
        let parameters = KeyParameters::default()
            .with_activation(at)
            .with_groups([group.clone()]);
        let sealer = Sealer::new(own_keys, kms, at, Options::default())?;
        let signer = own_keys.signer(kms, UidForm::Octets)?;
        Ok(Self {
            gktp: sealer
                .seal(Job::new(&key, &parameters, &first.uri, kms), rng)?
                .into_bytes(),
            receiver: ring
                .key_set_at(&first.uri, at)?
                .0
                .receiver(kms, UidForm::Octets)?,
            signature: signer.sign(SIGNED, rng),
            signer_id: own_keys.uid().identifier(UidForm::Octets),
            kms: kms.clone(),
            ring,
            gms,
            at,
            z,
            users,
            key,
            signer,
            group,
            parameters,
            sealer,
        })
    }

    /// Uses every table often enough that it is built.
    pub(crate) fn warm_up(&self) -> Result<(), Failure> {
        self.run(Operation::Encapsulate, 200)?;
        self.run(Operation::Encapsulate, 1)?;
        self.run(Operation::Open, 16)
    }

    /// Does `operation` `count` times, as one batch on the current thread pool.
    pub(crate) fn run(&self, operation: Operation, count: usize) -> Result<(), Failure> {
        let rng = &mut rand::rng();
        let users = || self.users.iter().cycle().take(count);
        let jobs = || -> Vec<Job> {
            users()
                .map(|user| Job::new(&self.key, &self.parameters, &user.uri, &self.kms))
                .collect()
        };
        let first = &self.users[0];
        match operation {
            Operation::Issue => {
                let groups = [Group::new(self.group.clone(), members(count)?)];
                let issuer = Issuer::new(&self.ring, &self.gms, self.at, Options::default())?;
                let issuance = issuer.issue(fresh_keys(&groups, self.at, rng)?, rng)?;
                all(issuance.map(|issued| issued.map(|issued| issued.document().to_xml())))
            }
            Operation::Seal => all(self.sealer.seal_batch(&jobs(), rng)),
            Operation::SealSingle => {
                let seal = |job| all([self.sealer.seal(job, &mut rand::rng())]);
                jobs().into_par_iter().try_for_each(seal)
            }
            Operation::Open => {
                let opener = Opener::new(&self.ring, &first.uri, &self.gms);
                all(opener.open_batch(&vec![&self.gktp[..]; count]))
            }
            Operation::Encapsulate => {
                let jobs: Vec<_> = users()
                    .map(|user| (&user.identifier, self.key.value()))
                    .collect();
                all(self.z.encapsulate_batch(&jobs, Masking::Standard))
            }
            Operation::Decapsulate => {
                let jobs = vec![(&self.receiver, &first.data); count];
                all(decapsulate_batch(&jobs, &[Masking::Standard]))
            }
            Operation::DecapsulateCold => {
                let receiver = |user: &User| {
                    Receiver::new(self.z.clone(), user.identifier.clone(), user.rsk.clone())
                };
                let receivers: Vec<Receiver> = users().map(receiver).collect();
                let jobs: Vec<_> = receivers
                    .iter()
                    .zip(users().map(|user| &user.data))
                    .collect();
                all(decapsulate_batch(&jobs, &[Masking::Standard]))
            }
            Operation::Sign => {
                black_box(self.signer.sign_batch(&vec![SIGNED; count], rng));
                Ok(())
            }
            Operation::Verify => {
                let verify = |_| {
                    self.kms
                        .kpak()
                        .verify(&self.signer_id, SIGNED, &self.signature)
                };
                Ok((0..count).into_par_iter().try_for_each(verify)?)
            }
        }
    }
}

pub(crate) fn members(count: usize) -> Result<Vec<Uri>, gktp::UriError> {
    (0..count)
        .map(|number| format!("sip:member{number}@example.org").parse())
        .collect()
}

/// A failed operation must not pass for a fast one.
fn all<T, E: Into<Failure>>(
    results: impl IntoIterator<Item = Result<T, E>>,
) -> Result<(), Failure> {
    for result in results {
        black_box(result.map_err(Into::into)?);
    }
    Ok(())
}
