//! The keys of many KMSs, users and periods.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::ptr;

use jiff::{SignedDuration, Timestamp};

use super::domain::{ancestors, host};
use super::succession::{Succession, nearest, precedence, sole};
use super::unreadable::Unreadable;
use super::{Certificate, Conflict, Domain, KeyError, KeySet, Period, Response, Uid};
use crate::Uri;

/// Certificates and key sets, to be looked up by URI or by UID.
///
/// A KMS may have several certificates, which their `CertUri`s or their dates tell apart.
/// Adding the same keys twice is harmless: the newer statement about them counts, but none lifts
/// a revocation. Lookups return revoked and out-of-date keys too, since old messages still need
/// them; whoever sends calls `check_valid`.
#[derive(Clone, Debug, Default)]
pub struct KeyRing {
    certificates: BTreeMap<Uri, Succession>,
    /// By user, then by KMS and period. A period in which the certificate changes has two.
    key_sets: BTreeMap<Uri, BTreeMap<(Uri, Period), Vec<KeySet>>>,
    by_uid: HashMap<Uid, KeySet>,
    /// The KMSs that list, or once listed, each domain.
    by_domain: HashMap<Domain, BTreeSet<Uri>>,
    /// For each KMS, the hosts of the users who have its key sets.
    keyed_hosts: HashMap<Uri, BTreeSet<Domain>>,
    assigned_domains: HashMap<Domain, Uri>,
    assigned_users: HashMap<Uri, Uri>,
}

impl KeyRing {
    /// Adds all that a response holds, up to the first conflict.
    pub fn add_response(&mut self, response: Response) -> Result<(), Conflict> {
        self.add_responses(&[&response])
            .map_err(|(_, conflict)| conflict)
    }

    /// A conflict comes with the index of the response that raised it.
    pub(super) fn add_responses(&mut self, all: &[&Response]) -> Result<(), (usize, Conflict)> {
        let mut certificates = Vec::new();
        for (index, response) in all.iter().enumerate() {
            certificates.extend(response.certificates.iter().map(|it| (index, it)));
            (response.unreadable.iter()).for_each(|it| self.add_unreadable(it));
        }
        certificates.sort_by_key(|(_, certificate)| precedence(certificate));
        for (index, certificate) in certificates {
            (self.add_certificate(certificate.clone())).map_err(|conflict| (index, conflict))?;
        }
        for (index, response) in all.iter().enumerate() {
            for key_set in &response.key_sets {
                (self.add_key_set(key_set.clone())).map_err(|conflict| (index, conflict))?;
            }
        }
        Ok(())
    }

    /// Fails, and changes nothing, if the ring has other keys for this KMS under the same `CertUri`
    /// or, where there is none, for the same dates.
    pub fn add_certificate(&mut self, certificate: Certificate) -> Result<(), Conflict> {
        let kms = certificate.kms();
        let succession = self.succession_mut(kms);
        let is_new = |it: &Certificate| it.schedule() != certificate.schedule();
        let has_new_uids = succession.all().iter().all(is_new);
        succession.add(certificate.clone())?;
        self.note_domains(kms, certificate.domains());
        if has_new_uids {
            let key_sets = self.key_sets.values().flat_map(BTreeMap::values).flatten();
            let uid = |key_set: &KeySet| certificate.uid(key_set.user(), key_set.period());
            let own = key_sets.filter(|key_set| key_set.kms() == kms);
            self.by_uid.extend(own.map(|own| (uid(own), own.clone())));
        }
        Ok(())
    }

    /// Fails, and changes nothing, if the ring has another RSK for this user, certificate and period.
    pub fn add_key_set(&mut self, new: KeySet) -> Result<(), Conflict> {
        let (user, kms, period) = (new.user().clone(), new.kms().clone(), new.period());
        let certificates = self.certificates.get(&kms).map_or(&[][..], Succession::all);
        let issuer = |keys: &KeySet| certificates.iter().position(|it| keys.fits(it));
        let is_copy = |old: &KeySet| match (old.cert_uri(), new.cert_uri()) {
            (Some(old), Some(new)) => old == new,
            _ if old.has_rsk_of(&new) => true,
            _ => (issuer(old).zip(issuer(&new))).is_none_or(|(old, new)| old == new),
        };
        let of_user = self.key_sets.entry(user.clone()).or_default();
        let key_sets = of_user.entry((kms.clone(), period)).or_default();
        let mut merged = key_sets.clone();
        let mut copies = merged.iter_mut().filter(|old| is_copy(old)).peekable();
        match copies.peek() {
            Some(_) => copies.try_for_each(|old| old.merge(new.clone()))?,
            None => merged.push(new),
        }
        *key_sets = merged;

        for key_set in &*key_sets {
            // A UID that is merely stated must not displace the key set that really has it.
            let stated = self.by_uid.get(&key_set.uid());
            if stated.is_none_or(|holder| holder.subject() == key_set.subject()) {
                self.by_uid.insert(key_set.uid(), key_set.clone());
            }
            let computed = certificates.iter().map(|it| it.uid(&user, period));
            (self.by_uid).extend(computed.map(|uid| (uid, key_set.clone())));
        }
        let hosts = self.keyed_hosts.entry(kms).or_default();
        hosts.insert(Domain::of(&user));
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

    /// All certificates, in the order of their KMSs' URIs, and then of their first days.
    pub fn certificates(&self) -> impl Iterator<Item = &Certificate> {
        self.successions().flat_map(Succession::all)
    }

    /// All key sets, in the order of user, KMS and period.
    pub fn key_sets(&self) -> impl Iterator<Item = &KeySet> {
        self.key_sets.values().flat_map(BTreeMap::values).flatten()
    }

    /// One user's key sets, in the order of KMS and period.
    pub fn key_sets_of(&self, user: &Uri) -> impl Iterator<Item = &KeySet> + use<'_> {
        let of_user = self.key_sets.get(user);
        of_user.into_iter().flat_map(BTreeMap::values).flatten()
    }

    /// The certificate of `kms`; of several, the one that was valid at its latest response.
    /// Whoever knows the time asks [`Self::certificate_at`].
    pub fn certificate(&self, kms: &Uri) -> Result<&Certificate, KeyError> {
        let kms = self.succession(kms)?;
        kms.nearest(kms.last_stated())
    }

    /// The certificate of `kms` that may be used at the time `at`, or why there is none.
    pub fn certificate_at(&self, kms: &Uri, at: Timestamp) -> Result<&Certificate, KeyError> {
        self.succession(kms)?.usable(at)
    }

    /// The certificate of `kms` that best fits the time `at`, though it may not be usable then.
    /// Of two that are both valid, it is one under which the ring has keys.
    pub(crate) fn certificate_near(
        &self,
        kms: &Uri,
        at: Timestamp,
    ) -> Result<&Certificate, KeyError> {
        let kms = self.succession(kms)?;
        let mut valid = kms.all().iter().filter(|it| it.validity().holds(at));
        let overlaps = kms.is_usable(at) && kms.usable(at).is_err();
        let own = overlaps.then(|| valid.rfind(|it| self.has_keys_under(it)));
        own.flatten().map_or_else(|| kms.nearest(at), Ok)
    }

    /// Whether a key set on the ring was made under `kms`.
    pub(crate) fn has_keys_under(&self, kms: &Certificate) -> bool {
        let mut from_kms = self.key_sets().filter(|keys| keys.kms() == kms.kms());
        from_kms.any(|keys| self.is_under(keys, kms))
    }

    /// The certificate that `keys` were made under; of several with the same keys, the one that
    /// best fits the time `at`.
    pub(crate) fn certificate_of(
        &self,
        keys: &KeySet,
        at: Option<Timestamp>,
    ) -> Result<&Certificate, KeyError> {
        let kms = self.succession(keys.kms())?;
        let at = at.unwrap_or_else(|| kms.last_stated());
        kms.nearest(at)?;
        nearest(kms.issuers(keys), |it| it, at).ok_or_else(|| KeyError::OtherCertificate {
            subject: keys.subject(),
        })
    }

    /// The key set with this UID, whether its KMS stated it or its certificate gives it.
    pub fn key_set_by_uid(&self, uid: &Uid) -> Option<&KeySet> {
        self.by_uid.get(uid)
    }

    /// As [`Self::key_set_by_uid`]. A UID stays when the certificate changes within a key period,
    /// and then `kms` tells the two key sets apart.
    pub(crate) fn key_set_under(&self, uid: &Uid, kms: Option<&Certificate>) -> Option<&KeySet> {
        let any = self.key_set_by_uid(uid)?;
        let all = self.key_sets_for(any.user(), any.kms(), any.period());
        let under = |kms| all.iter().find(|keys| self.is_under(keys, kms));
        kms.and_then(under).or(Some(any))
    }

    /// The key set of `user` from `kms` for `period`.
    pub fn key_set(&self, user: &Uri, kms: &Uri, period: Period) -> Result<&KeySet, KeyError> {
        let all = self.key_sets_for(user, kms, period);
        let under = |kms| all.iter().find(|keys| self.is_under(keys, kms));
        let found = self.certificate(kms).ok().and_then(under).or(all.first());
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
        let from = |kms: &Uri| self.key_set_from(user, kms, at);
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
            _ => Err(KeyError::Ambiguous {
                user: user.clone(),
                candidates: valid.iter().map(|(_, kms)| kms.kms().clone()).collect(),
            }),
        }
    }

    /// The keys of `user` from `kms` for the time `at`, and the certificate that they were made
    /// under. They are usable if any are.
    pub(crate) fn key_set_from(
        &self,
        user: &Uri,
        kms: &Uri,
        at: Timestamp,
    ) -> Result<(&KeySet, &Certificate), KeyError> {
        let (succession, mut found) = (self.succession(kms)?, Vec::new());
        for certificate in succession.all() {
            let Ok(period) = certificate.period_at(at) else {
                continue;
            };
            let all = self.key_sets_for(user, kms, period).iter();
            let its = all.filter(|keys| self.is_under(keys, certificate));
            found.extend(its.map(|keys| (keys, certificate)));
        }
        let valid = (found.iter().copied())
            .filter(|(keys, kms)| keys.validity().holds(at) && kms.validity().holds(at));
        match sole(valid, |it| it.1, at)?.or_else(|| nearest(found, |it| it.1, at)) {
            Some(found) => Ok(found),
            None => {
                let certificate = succession.nearest(at)?;
                let due = certificate.period_at(at)?;
                let shifted = certificate.schedule().period_from_1970(at);
                let shifted = shifted.and_then(|it| self.key_sets_for(user, kms, it).first());
                let shifted = shifted.filter(|keys| keys.counts_from_1970(certificate));
                Err(match (self.key_set(user, kms, due), shifted) {
                    (Ok(keys), _) => KeyError::OtherCertificate {
                        subject: keys.subject(),
                    },
                    (_, Some(keys)) => KeyError::CountedFrom1970 {
                        subject: keys.subject(),
                        due,
                    },
                    (Err(missing), None) => missing,
                })
            }
        }
    }

    /// When `user` will run out of keys: the end of the unbroken run of usable key sets that
    /// begins with [`Self::key_set_at`]. `None` if there is no usable key set at the time `at`.
    pub fn keys_last_until(&self, user: &Uri, at: Timestamp) -> Option<Timestamp> {
        let provider = self.key_set_at(user, at).ok()?.1.kms();
        let (mut at, mut until) = (at, None);
        while let Ok((keys, kms)) = self.key_set_from(user, provider, at)
            && keys.validity().holds(at)
            && kms.validity().holds(at)
        {
            let end = kms.schedule().end(keys.period()).unwrap_or(Timestamp::MAX);
            // KMSs give either the last second of the period or the first of the next.
            let is_early = |expiry: &Timestamp| expiry.as_second() < end.as_second() - 1;
            let expiry = keys.validity().valid_to().filter(is_early);
            let last = expiry.into_iter().chain(kms.validity().valid_to()).min();
            let last = last.filter(|last| *last < end);
            until = last.or(Some(end));
            match last.map_or(Ok(end), |it| it.checked_add(SignedDuration::from_secs(1))) {
                Ok(next) if next > at => at = next,
                _ => break,
            }
        }
        until
    }

    /// The KMS that was named for `user` or its domain.
    pub(crate) fn assigned(&self, user: &Uri) -> Option<&Uri> {
        if self.assigned_users.is_empty() && self.assigned_domains.is_empty() {
            return None;
        }
        (self.assigned_users.get(user)).or_else(|| self.assigned_to_host(&host(user.as_str())))
    }

    pub(super) fn assigned_to_host(&self, host: &str) -> Option<&Uri> {
        ancestors(host).find_map(|name| self.assigned_domains.get(name))
    }

    pub(super) fn successions(&self) -> impl Iterator<Item = &Succession> {
        self.certificates.values()
    }

    pub(super) fn succession(&self, kms: &Uri) -> Result<&Succession, KeyError> {
        let succession = self.certificates.get(kms);
        succession.ok_or_else(|| KeyError::NoCertificate {
            kms: kms.clone(),
            known: self.certificates.keys().cloned().collect(),
        })
    }

    /// The KMSs that list exactly this domain, or once did.
    pub(super) fn once_listing(&self, name: &str) -> impl Iterator<Item = &Succession> + Clone {
        let listing = self.by_domain.get(name).into_iter().flatten();
        listing.map(|kms| &self.certificates[kms])
    }

    /// The hosts of the users who have key sets from `kms`.
    pub(super) fn hosts_keyed_by(&self, kms: &Uri) -> impl Iterator<Item = &Domain> + use<'_> {
        self.keyed_hosts.get(kms).into_iter().flatten()
    }

    fn add_unreadable(&mut self, unreadable: &Unreadable) {
        if let Some(kms) = &unreadable.kms {
            self.succession_mut(kms).add_unreadable(unreadable.clone());
            self.note_domains(kms, &unreadable.domains);
        }
    }

    fn succession_mut(&mut self, kms: &Uri) -> &mut Succession {
        let place = self.certificates.entry(kms.clone());
        place.or_insert_with(|| Succession::new(kms.clone()))
    }

    fn note_domains(&mut self, kms: &Uri, domains: &[Domain]) {
        for domain in domains {
            let listing = self.by_domain.entry(domain.clone()).or_default();
            listing.insert(kms.clone());
        }
    }

    /// Whether `keys` go with `kms`, which is one of the ring's own certificates.
    fn is_under(&self, keys: &KeySet, kms: &Certificate) -> bool {
        let succession = self.certificates.get(keys.kms());
        succession.is_some_and(|it| it.issuers(keys).into_iter().any(|it| ptr::eq(it, kms)))
    }

    fn key_sets_for(&self, user: &Uri, kms: &Uri, period: Period) -> &[KeySet] {
        let of_user = self.key_sets.get(user);
        let found = of_user.and_then(|of_user| of_user.get(&(kms.clone(), period)));
        found.map_or(&[], Vec::as_slice)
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
