//! A GMS with its own clock and certificates, on either way of keeping the life cycle.

use gktp::Uri;
use gktp::document::{GktpDocument, Group};
use gktp::gms::{Adoption, Changes, Error, Issued, Issuer, KeyState, KeyStatus, Policy, Store};
use gktp::kms::KeyRing;
use gktp::lifecycle::Lifecycle;
use gktp::payload::{KeyId, Options};
use jiff::Timestamp;
use tempfile::TempDir;

use super::cast::{self, GMSS, Name, ROGUE, at, uri};

type Result<T> = std::result::Result<T, Error>;

enum Keeper {
    Store(
        Store,
        #[expect(dead_code, reason = "it holds the files")] TempDir,
    ),
    Own(Lifecycle),
}

/// Calls a method that both keepers have. The caller's own state is saved and restored each time.
macro_rules! ask {
    ($gms:expr, $method:ident($($argument:expr),*)) => {{
        let now = $gms.now();
        match &mut $gms.keeper {
            Keeper::Store(store, _) => store.$method($($argument,)* now),
            Keeper::Own(keys) => {
                *keys = Lifecycle::restore(&keys.save()).unwrap();
                keys.$method($($argument,)* now, &mut rand::rng())
            }
        }
    }};
}

pub(super) struct Gms {
    provider: usize,
    keeper: Keeper,
    ring: KeyRing,
    /// Whether it has the other provider's certificate.
    pub(super) knows_other: bool,
    /// What its clock says.
    pub(super) clock: i64,
}

impl Gms {
    pub(super) fn new(provider: usize, has_store: bool) -> Self {
        let keeper = if has_store {
            let folder = tempfile::tempdir().unwrap();
            let store = Store::open_or_create(&folder.path().join("store"), None);
            Keeper::Store(store.unwrap(), folder)
        } else {
            Keeper::Own(Lifecycle::default())
        };
        Self {
            provider,
            keeper,
            ring: cast::ring(provider, true),
            knows_other: true,
            clock: 0,
        }
    }

    pub(super) fn now(&self) -> Timestamp {
        at(self.clock)
    }

    /// Only a store remembers the partner's KMS, so only it must withstand another's claim to that.
    pub(super) fn load_certificates(&mut self, knows_other: bool, with_rogue: bool) {
        (self.ring, self.knows_other) = (cast::ring(self.provider, knows_other), knows_other);
        if with_rogue && matches!(self.keeper, Keeper::Store(..)) {
            self.ring.add_certificate(ROGUE.clone()).unwrap();
        }
    }

    fn issuer<'a>(&self, ring: &'a KeyRing) -> Issuer<'a> {
        let gms = uri(GMSS[self.provider]);
        Issuer::new(ring, &gms, self.now(), Options::default()).unwrap()
    }

    pub(super) fn update(&mut self, group: Group) -> Changes {
        let (issuer, now) = (self.issuer(&self.ring), self.now());
        let changes = match &mut self.keeper {
            Keeper::Store(store, _) => store.update(&[group], &issuer),
            Keeper::Own(keys) => keys.update(&[group], now, &mut rand::rng()),
        };
        changes.unwrap()
    }

    pub(super) fn change_policy(&mut self, edit: impl FnOnce(&mut Policy)) -> Changes {
        let now = self.now();
        let changes = match &mut self.keeper {
            Keeper::Store(store, _) => store.change_policy(now, edit),
            Keeper::Own(keys) => keys.change_policy(edit, now, &mut rand::rng()),
        };
        changes.unwrap()
    }

    pub(super) fn rotate(&mut self, group: Name, after: i64) -> Changes {
        let activation = Some(at(self.clock + after));
        ask!(self, rotate(&uri(group), activation)).unwrap()
    }

    pub(super) fn revoke(&mut self, group: Name, key: KeyId) -> Changes {
        ask!(self, revoke(&uri(group), key)).unwrap()
    }

    pub(super) fn renew(&mut self) -> Changes {
        ask!(self, renew()).unwrap()
    }

    pub(super) fn delete(&mut self, group: Name) -> Result<Changes> {
        ask!(self, delete(&uri(group)))
    }

    pub(super) fn adopt(&mut self, document: &GktpDocument) -> Result<Changes> {
        let owner = uri(GMSS[0]);
        ask!(self, adopt(document, Adoption::new(&self.ring, &owner)))
    }

    /// The keys of a group at a time; none if there is no such group.
    pub(super) fn keys(&self, group: Name, seconds: i64) -> Vec<KeyStatus> {
        let status = match &self.keeper {
            Keeper::Store(store, _) => store.status(&uri(group), at(seconds)),
            Keeper::Own(keys) => keys.status(&uri(group), at(seconds)),
        };
        status.map(|status| status.keys).unwrap_or_default()
    }

    pub(super) fn current(&self, group: Name, seconds: i64) -> Option<KeyId> {
        let mut keys = self.keys(group, seconds);
        keys.retain(|key| key.state == KeyState::Current);
        assert!(keys.len() <= 1, "{keys:#?}");
        keys.first().map(|key| key.id)
    }

    pub(super) fn serves(&mut self, group: Name, recipient: Name) -> bool {
        ask!(self, distribution_for(&uri(group), &uri(recipient))).is_ok()
    }

    /// The documents of a group, and how many recipients get none.
    pub(super) fn issue(&mut self, group: Name) -> (Vec<Issued>, usize) {
        let group: Uri = uri(group);
        let distributions = ask!(self, distributions([&group])).unwrap();
        let total = distributions[0].recipients().len();
        let (issuer, rng) = (self.issuer(&self.ring), &mut rand::rng());
        match issuer.issue(distributions, rng) {
            Ok(mut issuance) => {
                let unserved = issuance.take_unserved().len();
                (issuance.map(Result::unwrap).collect(), unserved)
            }
            Err(Error::RecipientKms { .. }) => (Vec::new(), total),
            Err(error) => panic!("{error}"),
        }
    }
}
