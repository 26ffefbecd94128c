//! The keys of many KMSs, users and periods.

use std::collections::{BTreeMap, HashMap, btree_map};

use jiff::Timestamp;

use super::domain::{ancestors, host};
use super::{Certificate, Conflict, Domain, KeyError, KeySet, Period, Response, Uid};
use crate::Uri;

/// Certificates and key sets, to be looked up by URI or by UID.
///
/// Adding the same keys twice is harmless: the newer statement about them counts, but none lifts
/// a revocation. Lookups return revoked and out-of-date keys too, since old messages still need
/// them; whoever sends calls `check_valid`.
#[derive(Clone, Debug, Default)]
pub struct KeyRing {
    certificates: BTreeMap<Uri, Certificate>,
    /// By user, then by KMS and period.
    key_sets: BTreeMap<Uri, BTreeMap<(Uri, Period), KeySet>>,
    by_uid: HashMap<Uid, KeySet>,
    /// The KMSs that list, or once listed, each domain.
    by_domain: HashMap<Domain, Vec<Uri>>,
    assigned_domains: HashMap<Domain, Uri>,
    assigned_users: HashMap<Uri, Uri>,
}

impl KeyRing {
    /// Adds all that a response holds, up to the first conflict.
    pub fn add_response(&mut self, response: Response) -> Result<(), Conflict> {
        let mut certificates = response.certificates.into_iter();
        certificates.try_for_each(|certificate| self.add_certificate(certificate))?;
        let mut key_sets = response.key_sets.into_iter();
        key_sets.try_for_each(|key_set| self.add_key_set(key_set))
    }

    /// Fails, and changes nothing, if the ring has other keys for this KMS.
    pub fn add_certificate(&mut self, certificate: Certificate) -> Result<(), Conflict> {
        let kms = certificate.kms();
        match self.certificates.entry(kms.clone()) {
            btree_map::Entry::Occupied(mut known) => known.get_mut().merge(certificate.clone())?,
            btree_map::Entry::Vacant(place) => {
                place.insert(certificate.clone());
                let key_sets = self.key_sets.values().flat_map(BTreeMap::values);
                let uid = |key_set: &KeySet| certificate.uid(key_set.user(), key_set.period());
                let own = key_sets.filter(|key_set| key_set.kms() == kms);
                self.by_uid.extend(own.map(|own| (uid(own), own.clone())));
            }
        }
        for domain in certificate.domains() {
            let listed = self.by_domain.entry(domain.clone()).or_default();
            if let Err(place) = listed.binary_search(kms) {
                listed.insert(place, kms.clone());
            }
        }
        Ok(())
    }

    /// Fails, and changes nothing, if the ring has another RSK for this user, KMS and period.
    pub fn add_key_set(&mut self, key_set: KeySet) -> Result<(), Conflict> {
        let of_user = self.key_sets.entry(key_set.user().clone()).or_default();
        let key_set = match of_user.entry((key_set.kms().clone(), key_set.period())) {
            btree_map::Entry::Vacant(place) => place.insert(key_set),
            btree_map::Entry::Occupied(mut known) => {
                known.get_mut().merge(key_set)?;
                known.into_mut()
            }
        };
        // A UID that is merely stated must not displace the key set that really has it.
        let stated = self.by_uid.get(&key_set.uid());
        if stated.is_none_or(|holder| holder.subject() == key_set.subject()) {
            self.by_uid.insert(key_set.uid(), key_set.clone());
        }
        if let Some(kms) = self.certificates.get(key_set.kms()) {
            let computed = kms.uid(key_set.user(), key_set.period());
            self.by_uid.insert(computed, key_set.clone());
        }
        Ok(())
    }

    /// Says that `kms` serves the users in and below `domain`, whatever the certificates say.
    pub fn assign_domain(&mut self, domain: Domain, kms: Uri) {
        self.assigned_domains.insert(domain, kms);
    }

    /// Says that `kms` serves `user`, whatever goes for the user's domain.
    pub fn assign_user(&mut self, user: Uri, kms: Uri) {
        self.assigned_users.insert(user, kms);
    }

    /// All certificates, in the order of their URIs.
    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.certificates.values()
    }

    /// All key sets, in the order of user, KMS and period.
    pub fn key_sets(&self) -> impl Iterator<Item = &KeySet> {
        self.key_sets.values().flat_map(BTreeMap::values)
    }

    /// One user's key sets, in the order of KMS and period.
    pub fn key_sets_of(&self, user: &Uri) -> impl Iterator<Item = &KeySet> + use<'_> {
        let of_user = self.key_sets.get(user);
        of_user.into_iter().flat_map(BTreeMap::values)
    }

    /// The certificate of `kms`.
    pub fn certificate(&self, kms: &Uri) -> Result<&Certificate, KeyError> {
        let certificate = self.certificates.get(kms);
        certificate.ok_or_else(|| KeyError::NoCertificate {
            kms: kms.clone(),
            known: self.certificates.keys().cloned().collect(),
        })
    }

    /// The key set with this UID, whether its KMS stated it or its certificate gives it.
    pub fn key_set_by_uid(&self, uid: &Uid) -> Option<&KeySet> {
        self.by_uid.get(uid)
    }

    /// The key set of `user` from `kms` for `period`.
    pub fn key_set(&self, user: &Uri, kms: &Uri, period: Period) -> Result<&KeySet, KeyError> {
        let of_user = self.key_sets.get(user);
        let found = of_user.and_then(|of_user| of_user.get(&(kms.clone(), period)));
        found.ok_or_else(|| {
            let from_kms = self.key_sets_of(user).filter(|set| set.kms() == kms);
            let mut other_kms = self.providers_of(user);
            other_kms.retain(|other| other != kms);
            KeyError::NoKeySet {
                user: user.clone(),
                kms: kms.clone(),
                period,
                available: from_kms.map(KeySet::period).collect(),
                other_kms,
            }
        })
    }

    /// The keys with which `user` signs at the time `at`, and the certificate of their KMS.
    ///
    /// Among keys from several KMSs, an assignment decides; failing that, only one KMS's may be
    /// valid at that time.
    pub fn key_set_at(
        &self,
        user: &Uri,
        at: Timestamp,
    ) -> Result<(&KeySet, &Certificate), KeyError> {
        let from = |kms: &Uri| {
            let certificate = self.certificate(kms)?;
            let key_set = self.key_set(user, kms, certificate.period_at(at)?)?;
            Ok((key_set, certificate))
        };
        let providers = self.providers_of(user);
        let Some(first) = providers.first() else {
            return Err(self.unknown_user(user, at));
        };
        if let Some(kms) = self.assigned(user) {
            return from(kms);
        }
        let found = providers.iter().filter_map(|kms| from(kms).ok());
        let (valid, unfit): (Vec<_>, Vec<_>) = found.partition(|(key_set, kms)| {
            key_set.check_valid(at).is_ok() && kms.check_valid(at).is_ok()
        });
        match (&valid[..], &unfit[..]) {
            ([], []) => from(first),
            ([one], _) | ([], [one, ..]) => Ok(*one),
            _ => Err(ambiguous(user, valid.iter().map(|(_, kms)| *kms))),
        }
    }

    /// When `user` will run out of keys: the end of the unbroken run of usable key sets that
    /// begins with [`Self::key_set_at`]. `None` if there is no usable key set at the time `at`.
    pub fn keys_last_until(&self, user: &Uri, at: Timestamp) -> Option<Timestamp> {
        let (mut key_set, kms) = self.key_set_at(user, at).ok()?;
        key_set.check_valid(at).and(kms.check_valid(at)).ok()?;
        let or_never = |time: Option<Timestamp>| time.unwrap_or(Timestamp::MAX);
        let end = loop {
            let end = or_never(kms.schedule().end(key_set.period()));
            let expiry = or_never(key_set.validity().valid_to());
            // KMSs give either the last second of the period or the first of the next.
            if expiry.as_second() < end.as_second() - 1 {
                break expiry;
            }
            let next = key_set.period().next();
            match next.and_then(|next| self.key_set(user, kms.kms(), next).ok()) {
                Some(next) if next.check_valid(end).is_ok() => key_set = next,
                _ => break end,
            }
        };
        Some(end.min(or_never(kms.validity().valid_to())))
    }

    /// The certificate under which to encapsulate to `recipient`, for a sender whose own KMS is
    /// `own`. TS 24.481 leaves this open. In turn:
    ///
    /// 1. the KMS assigned to the recipient, or to the nearest domain above it;
    /// 2. the KMS that lists the nearest domain; of several, `own`, or the only one not revoked;
    /// 3. `own`, if it lists no domain.
    pub fn kms_for<'a>(
        &'a self,
        recipient: &Uri,
        own: &'a Certificate,
    ) -> Result<&'a Certificate, KeyError> {
        if let Some(kms) = self.assigned(recipient) {
            return self.certificate(kms);
        }
        for name in ancestors(&host(recipient.as_str())) {
            let lists = |kms: &Certificate| kms.domains().iter().any(|d| d.as_str() == name);
            if lists(own) {
                return Ok(own);
            }
            let listed = self.by_domain.get(name).into_iter().flatten();
            let mut listed = (listed.map(|kms| &self.certificates[kms])).filter(|kms| lists(kms));
            let live = listed.clone().filter(|kms| !kms.validity().is_revoked());
            if live.clone().nth(1).is_some() {
                return Err(ambiguous(recipient, live));
            }
            if let Some(kms) = live.clone().next().or_else(|| listed.next()) {
                return Ok(kms);
            }
        }
        own.domains().is_empty().then_some(own).ok_or_else(|| {
            let (recipient, own) = (recipient.clone(), own.kms().clone());
            KeyError::NoKms { recipient, own }
        })
    }

    /// The KMS that was named for `user` or its domain.
    pub(crate) fn assigned(&self, user: &Uri) -> Option<&Uri> {
        if self.assigned_users.is_empty() && self.assigned_domains.is_empty() {
            return None;
        }
        self.assigned_users.get(user).or_else(|| {
            ancestors(&host(user.as_str())).find_map(|name| self.assigned_domains.get(name))
        })
    }

    /// The KMSs from which `user` has keys.
    fn providers_of(&self, user: &Uri) -> Vec<Uri> {
        let mut providers: Vec<_> = self.key_sets_of(user).map(|s| s.kms().clone()).collect();
        providers.dedup();
        providers
    }

    /// The most telling error for a user who has no keys at all.
    fn unknown_user(&self, user: &Uri, at: Timestamp) -> KeyError {
        fn bare(uri: &Uri) -> &str {
            (uri.as_str().split_once(':')).map_or(uri.as_str(), |(_, rest)| rest)
        }
        let mut users = self.key_sets.keys();
        if let Some(similar) = users.find(|other| bare(other).eq_ignore_ascii_case(bare(user))) {
            let (user, similar) = (user.clone(), similar.clone());
            return KeyError::Misspelt { user, similar };
        }
        let likely = self
            .certificates()
            .find_map(|own| self.kms_for(user, own).ok());
        let missing =
            |kms: &Certificate| self.key_set(user, kms.kms(), kms.period_at(at).ok()?).err();
        (likely.and_then(missing)).unwrap_or_else(|| KeyError::NoUser { user: user.clone() })
    }
}

fn ambiguous<'a>(user: &Uri, candidates: impl Iterator<Item = &'a Certificate>) -> KeyError {
    KeyError::Ambiguous {
        user: user.clone(),
        candidates: candidates.map(|kms| kms.kms().clone()).collect(),
    }
}
