//! Which KMS speaks for an identity, as recipient or as signer.
//!
//! Any KMS can make keys for any URI, and a domain list is only a certificate's own claim
//! (TS 33.180 5.2.8.4). The steps of [`Ground`] therefore put the operator first, then ourselves,
//! and partners last.

use std::borrow::Cow;
use std::collections::BTreeSet;

use jiff::Timestamp;

use super::domain::{ancestors, host, is_within};
use super::succession::Succession;
use super::{Certificate, Domain, KeyError, KeyRing, KmsWarning, Remembered};
use crate::Uri;

/// The KMSs as one party sees them at one time. Asking it costs a few look-ups in hash tables.
#[derive(Clone, Debug)]
pub(crate) struct Trust<'a> {
    ring: &'a KeyRing,
    own: &'a Certificate,
    /// Those of our identity and of our KMS.
    hosts: Vec<Cow<'a, str>>,
    /// Without it, each KMS is taken as it stood when it was last heard of.
    at: Option<Timestamp>,
}

/// Why a KMS speaks for an identity. The first that applies decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ground {
    /// The operator or the user profile says so.
    Assigned,
    /// A store remembers it for the host, though the certificates no longer say so.
    Remembered,
    /// It is our own KMS, and the host is ours or in its list.
    Own,
    /// It is the partner whose list has the longest match.
    Listed,
    /// It is our own KMS, which lists nothing, and the domain is foreign.
    Fallback,
}

/// The KMS that speaks for an identity.
#[derive(Clone, Debug)]
pub(crate) struct Speaker<'a> {
    pub(crate) certificate: &'a Certificate,
    pub(super) ground: Ground,
    /// The KMS that claims the host against the one that is remembered.
    claimant: Option<Uri>,
}

impl KeyRing {
    /// The view of `identity`, a GMS or a receiving user, whose keys are under `own`.
    pub(crate) fn trust<'a>(
        &'a self,
        own: &'a Certificate,
        identity: &Uri,
        at: Timestamp,
    ) -> Trust<'a> {
        let hosts = [host(identity.as_str()).into_owned().into()];
        Trust::new(self, own, hosts, Some(at))
    }

    /// The certificate under which to encapsulate to `recipient`, for a sender whose own KMS is
    /// `own`. TS 24.481 leaves this open. In turn:
    ///
    /// 1. the KMS assigned to the recipient, or to the nearest domain above it;
    /// 2. `own`, for our own hosts and for what it lists;
    /// 3. the KMS that lists the nearest domain, unless that covers one of our own hosts;
    /// 4. `own`, if it lists no domain.
    ///
    /// Our own hosts are that of `own`, and those of the users who have its key sets on this ring.
    /// Of a KMS's several certificates it returns the one that [`Self::certificate`] does.
    pub fn kms_for<'a>(
        &'a self,
        recipient: &Uri,
        own: &'a Certificate,
    ) -> Result<&'a Certificate, KeyError> {
        match self.trust_of_holders(own, None).choose(recipient)? {
            (kms, _) if kms == own.kms() => Ok(own),
            (kms, _) => self.certificate(kms),
        }
    }

    /// What those whose key sets are on the ring should know about its certificates at the time `at`.
    pub fn warnings(&self, at: Timestamp) -> Vec<KmsWarning> {
        let mut warnings = self.passed_over(at);
        let homes = self.successions().map(Succession::kms);
        let homes = homes.filter(|kms| self.hosts_keyed_by(kms).next().is_some());
        for own in homes.filter_map(|kms| self.certificate_near(kms, at).ok()) {
            warnings.extend(self.trust_of_holders(own, Some(at)).doubtful_entries());
        }
        warnings
    }

    fn trust_of_holders<'a>(&'a self, own: &'a Certificate, at: Option<Timestamp>) -> Trust<'a> {
        let hosts = self.hosts_keyed_by(own.kms());
        Trust::new(self, own, hosts.map(|host| host.as_str().into()), at)
    }

    fn passed_over(&self, at: Timestamp) -> Vec<KmsWarning> {
        let unfit = self.certificates().filter_map(|it| {
            let cause = it.check_valid(at).err()?.into();
            let certificate = it.label();
            Some(KmsWarning::PassedOver { certificate, cause })
        });
        let overlaps = (self.successions().filter(|kms| kms.is_usable(at)))
            .filter_map(|kms| Some(KmsWarning::Overlap(kms.usable(at).err()?.into())));
        unfit.chain(overlaps).collect()
    }
}

impl<'a> Trust<'a> {
    fn new(
        ring: &'a KeyRing,
        own: &'a Certificate,
        hosts: impl IntoIterator<Item = Cow<'a, str>>,
        at: Option<Timestamp>,
    ) -> Self {
        let hosts = hosts.into_iter().chain([host(own.kms().as_str())]);
        Self {
            ring,
            own,
            hosts: hosts.collect(),
            at,
        }
    }

    /// The KMS of `identity`, with its usable certificate.
    pub(crate) fn kms_of(
        &self,
        identity: &Uri,
        remembered: &Remembered,
    ) -> Result<Speaker<'a>, KeyError> {
        let (kms, ground, claimant) = match (self.choose(identity), remembered.kms_of(identity)) {
            (Ok((kms, ground)), Some(kept)) if kms != kept && ground != Ground::Assigned => (
                kept,
                Ground::Remembered,
                (ground != Ground::Fallback).then(|| kms.clone()),
            ),
            (Err(KeyError::Ambiguous { candidates, .. }), Some(kept)) => (
                kept,
                Ground::Remembered,
                candidates.into_iter().find(|kms| kms != kept),
            ),
            (Err(_), Some(kept)) => (kept, Ground::Remembered, None),
            (chosen, _) => chosen.map(|(kms, ground)| (kms, ground, None))?,
        };
        let certificate = self.certificate(kms).map_err(|cause| match &claimant {
            Some(claimant) => KeyError::Remembered {
                domain: Domain::of(identity),
                kms: kms.clone(),
                claimant: claimant.clone(),
            },
            None => cause,
        })?;
        Ok(Speaker {
            certificate,
            ground,
            claimant,
        })
    }

    /// The usable certificate of `kms`. For our own KMS that is the one under which we have keys,
    /// whatever else bears its name.
    pub(crate) fn certificate(&self, kms: &Uri) -> Result<&'a Certificate, KeyError> {
        if kms == self.own.kms() {
            return Ok(self.own);
        }
        let kms = self.ring.succession(kms)?;
        kms.usable(self.time(kms))
    }

    /// The URI of the KMS of `identity`, whether or not that has a usable certificate.
    pub(crate) fn choose(&self, identity: &Uri) -> Result<(&'a Uri, Ground), KeyError> {
        if let Some(kms) = self.ring.assigned(identity) {
            return Ok((kms, Ground::Assigned));
        }
        let (host, own) = (host(identity.as_str()), self.own.kms());
        if self.own_name_for(&host).is_some() {
            return Ok((own, Ground::Own));
        }
        for name in ancestors(&host).take_while(|name| self.own_name_for(name).is_none()) {
            if let Some(kms) = self.partner_listing(name, identity)? {
                return Ok((kms, Ground::Listed));
            }
        }
        match self.own.domains() {
            [] => Ok((own, Ground::Fallback)),
            _ => Err(KeyError::NoKms {
                recipient: identity.clone(),
                own: own.clone(),
            }),
        }
    }

    /// The certificates that are passed over, and the partners' entries that are in doubt.
    pub(crate) fn warnings(&self) -> Vec<KmsWarning> {
        let passed_over = self.at.map(|at| self.ring.passed_over(at));
        [passed_over.unwrap_or_default(), self.doubtful_entries()].concat()
    }

    /// The host or listed domain of ours that makes `name` ours. A host also takes the names above
    /// it, since the users of `gms.example.org` are commonly at `example.org`. It does not take
    /// those beside it, which may as well be another agency's.
    fn own_name_for(&self, name: &str) -> Option<&str> {
        let mut hosts = self.hosts.iter().map(|host| &**host);
        let mut listed = self.own.domains().iter().map(Domain::as_str);
        hosts
            .find(|host| is_within(name, host) || is_within(host, name))
            .or_else(|| listed.find(|domain| is_within(name, domain)))
    }

    /// The partner that lists exactly `name`; of several, the only one with a usable certificate.
    fn partner_listing(&self, name: &str, identity: &Uri) -> Result<Option<&'a Uri>, KeyError> {
        let lists = |kms: &&Succession| {
            kms.kms() != self.own.kms() && kms.domains(self.time(kms)).any(|it| it.as_str() == name)
        };
        let listing = self.ring.once_listing(name).filter(lists);
        let usable = listing.clone().filter(|kms| kms.is_usable(self.time(kms)));
        let mut candidates = usable.clone();
        match (candidates.next(), candidates.next()) {
            (Some(only), None) => Ok(Some(only.kms())),
            (None, _) => Ok(listing.map(Succession::kms).next()),
            _ => Err(KeyError::Ambiguous {
                user: identity.clone(),
                candidates: usable.map(|kms| kms.kms().clone()).collect(),
            }),
        }
    }

    fn doubtful_entries(&self) -> Vec<KmsWarning> {
        let partners = (self.ring.successions()).filter(|kms| kms.kms() != self.own.kms());
        let entries = partners.flat_map(|kms| {
            let domains = BTreeSet::from_iter(kms.domains(self.time(kms)));
            domains.into_iter().map(|domain| (kms.kms(), domain))
        });
        let doubt = |(kms, domain)| self.doubt(kms, domain);
        entries.filter_map(doubt).collect()
    }

    fn doubt(&self, kms: &Uri, domain: &Domain) -> Option<KmsWarning> {
        let name = domain.as_str();
        if self.ring.assigned_to_host(name) == Some(kms) {
            return None;
        }
        if let Some(own) = self.own_name_for(name) {
            let (kms, domain, own) = (kms.clone(), domain.clone(), own.into());
            return Some(KmsWarning::NotBelieved { kms, domain, own });
        }
        // A top-level domain is shared with everyone.
        let is_beside = |host: &&Cow<'_, str>| {
            let parent = ancestors(host).nth(1);
            parent.is_some_and(|parent| parent.contains('.') && is_within(name, parent))
        };
        let own = self.hosts.iter().find(is_beside)?.to_string();
        let is_settled = domain.covers(kms) || self.ring.assigned_to_host(name).is_some();
        let (kms, domain) = (kms.clone(), domain.clone());
        (!is_settled).then_some(KmsWarning::Neighbour { kms, domain, own })
    }

    fn time(&self, kms: &Succession) -> Timestamp {
        self.at.unwrap_or_else(|| kms.last_stated())
    }
}

impl Speaker<'_> {
    /// What is in doubt about the choice, for a store that is about to remember it.
    #[cfg(feature = "store")]
    pub(crate) fn first_warning(
        &self,
        identity: &Uri,
        remembered: &Remembered,
    ) -> Option<KmsWarning> {
        let kms = self.certificate.kms();
        match remembered.kms_above(identity) {
            Some(above) if self.ground == Ground::Listed && above != kms => {
                Some(KmsWarning::Subdomain {
                    domain: Domain::of(identity),
                    kms: kms.clone(),
                    above: above.clone(),
                })
            }
            _ => self.warning(identity),
        }
    }

    /// What is in doubt about the choice. It is equal for all identities at one host.
    pub(crate) fn warning(&self, identity: &Uri) -> Option<KmsWarning> {
        let kms = self.certificate.kms();
        match (self.ground, &self.claimant) {
            (Ground::Fallback, _) => Some(KmsWarning::ForeignDomain {
                domain: Domain::of(identity),
                own: kms.clone(),
            }),
            (_, Some(claimant)) => Some(KmsWarning::Remembered {
                domain: Domain::of(identity),
                kms: kms.clone(),
                claimant: claimant.clone(),
            }),
            _ => None,
        }
    }
}
