//! The certificates of one KMS, which follow one another in time (TS 33.180 5.3.5).

use std::cmp::Reverse;

use jiff::Timestamp;

use super::unreadable::Unreadable;
use super::{Certificate, Conflict, Domain, KeyError, KeySet, Subject};
use crate::Uri;

/// Each new certificate is compared with all the others of its KMS.
const MAX_CERTIFICATES: usize = 256;

/// All that the responses say about the certificates of one KMS.
#[derive(Clone, Debug)]
pub(super) struct Succession {
    kms: Uri,
    /// One for each `CertUri`, and one for each pair of keys that came without.
    stated: Vec<Certificate>,
    unreadable: Vec<Unreadable>,
    /// What the two above come to, oldest first. It does not depend on the order of the files.
    settled: Vec<Certificate>,
}

impl Succession {
    pub(super) fn new(kms: Uri) -> Self {
        Self {
            kms,
            stated: Vec::new(),
            unreadable: Vec::new(),
            settled: Vec::new(),
        }
    }

    /// Fails, and changes nothing, if neither name nor dates tell it from one with other keys.
    pub(super) fn add(&mut self, new: Certificate) -> Result<(), Conflict> {
        let is_copy = |old: &&mut Certificate| {
            old.cert_uri == new.cert_uri && (new.cert_uri.is_some() || old.has_keys_of(&new))
        };
        if let Some(old) = self.stated.iter_mut().find(is_copy) {
            old.merge(new)?;
        } else {
            let is_unnamed = |it: &Certificate| it.cert_uri.is_none() && !it.validity.revoked;
            let dates = |it: &Certificate| (it.validity.valid_from, it.validity.valid_to);
            let is_rival = |old: &&Certificate| {
                is_unnamed(old) && is_unnamed(&new) && dates(old) == dates(&new)
            };
            let rival = self.stated.iter().find(is_rival);
            let difference = rival.and_then(|old| old.difference(&new));
            let excess = (self.stated.len() == MAX_CERTIFICATES)
                .then_some("names or keys, of which one KMS may have 256");
            if let Some(difference) = difference.or(excess) {
                return Err(Conflict {
                    subject: new.subject(),
                    difference,
                });
            }
            self.stated.push(new);
        }
        self.settle();
        Ok(())
    }

    pub(super) fn add_unreadable(&mut self, unreadable: Unreadable) {
        self.unreadable.push(unreadable);
        self.settle();
    }

    /// A copy without a `CertUri` speaks of every certificate that has its keys.
    fn settle(&mut self) {
        let (mut settled, unnamed): (Vec<_>, Vec<_>) =
            (self.stated.iter().cloned()).partition(|it| it.cert_uri.is_some());
        for copy in unnamed {
            let mut is_merged = false;
            for named in &mut settled {
                is_merged |= named.merge(copy.clone()).is_ok();
            }
            settled.extend((!is_merged).then_some(copy));
        }
        for certificate in &mut settled {
            let is_revoked = self.unreadable.iter().any(|it| it.revokes(certificate));
            certificate.validity.revoked |= is_revoked;
        }
        settled.sort_by_cached_key(|it| (it.validity.valid_from, it.label()));
        self.settled = settled;
    }

    pub(super) fn kms(&self) -> &Uri {
        &self.kms
    }

    /// Oldest first.
    pub(super) fn all(&self) -> &[Certificate] {
        &self.settled
    }

    /// For callers without a clock: when the KMS was last heard of.
    pub(super) fn last_stated(&self) -> Timestamp {
        let times = self.settled.iter().filter_map(|it| it.validity.stated);
        times.max().unwrap_or(Timestamp::MAX)
    }

    /// The one that may be used at the time `at`. A message names only the KMS, so two with
    /// different keys leave it open which one its users hold.
    pub(super) fn usable(&self, at: Timestamp) -> Result<&Certificate, KeyError> {
        match sole(self.valid(at), |it| it, at)? {
            Some(certificate) => Ok(certificate),
            None => self
                .nearest(at)
                .and_then(|it| it.check_valid(at).map(|()| it)),
        }
    }

    /// The one that best fits the time `at`, though it may be revoked or out of date.
    pub(super) fn nearest(&self, at: Timestamp) -> Result<&Certificate, KeyError> {
        nearest(&self.settled, |it| it, at).ok_or_else(|| KeyError::Unreadable {
            subject: Subject::Certificate(self.kms.clone()),
            // A KMS is known only by a certificate, readable or not.
            cause: self.unreadable[0].cause.clone().into(),
        })
    }

    pub(super) fn is_usable(&self, at: Timestamp) -> bool {
        self.valid(at).next().is_some()
    }

    /// The domains that the KMS lists at the time `at`. One without a usable certificate keeps all
    /// that it ever listed, so that its users do not pass to another KMS.
    pub(super) fn domains(&self, at: Timestamp) -> impl Iterator<Item = &Domain> {
        let is_lapsed = !self.is_usable(at);
        let counts = move |it: &&Certificate| is_lapsed || it.validity.holds(at);
        let unreadable = self.unreadable.iter().filter(move |_| is_lapsed);
        (self.settled.iter().filter(counts))
            .flat_map(Certificate::domains)
            .chain(unreadable.flat_map(|it| &it.domains))
    }

    /// The certificates that `keys` may be used under: the one that it names, or else those whose
    /// keys it fits. There is none if the one that it names is missing.
    pub(super) fn issuers(&self, keys: &KeySet) -> Vec<&Certificate> {
        let those = |is: &dyn Fn(&Certificate) -> bool| {
            let found = Vec::from_iter(self.settled.iter().filter(|it| is(it)));
            (!found.is_empty()).then_some(found)
        };
        let name = keys.cert_uri();
        let is_possible = |it: &Certificate| name.is_none() || it.cert_uri.is_none();
        let is_plain = matches!(&self.settled[..], [only] if is_possible(only));
        those(&|it| name.is_some() && it.cert_uri() == name)
            .or_else(|| those(&|it| is_plain || keys.fits(it)))
            // Validation will say what is wrong with keys that fit none.
            .or_else(|| those(&is_possible))
            .unwrap_or_default()
    }

    fn valid(&self, at: Timestamp) -> impl Iterator<Item = &Certificate> + Clone {
        self.settled.iter().filter(move |it| it.validity.holds(at))
    }
}

/// The last of `valid`, unless their certificates have different keys.
pub(super) fn sole<T>(
    valid: impl Iterator<Item = T> + Clone,
    certificate: impl Fn(&T) -> &Certificate,
    at: Timestamp,
) -> Result<Option<T>, KeyError> {
    // Many a KMS ends one certificate at the very second at which the next begins.
    let goes_on = |it: &T| {
        let end = certificate(it).validity.valid_to;
        end.is_none_or(|end| end.as_second() > at.as_second())
    };
    let any_goes_on = valid.clone().any(|it| goes_on(&it));
    let mut valid = valid.filter(|it| !any_goes_on || goes_on(it));
    valid.try_fold(None, |earlier: Option<T>, later| {
        let next = certificate(&later);
        match earlier.as_ref().map(&certificate) {
            Some(first) if !first.has_keys_of(next) => Err(KeyError::Overlap {
                kms: first.kms().clone(),
                certificates: [first.label(), next.label()].into(),
            }),
            _ => Ok(Some(later)),
        }
    })
}

/// The last of those whose certificate's dates are nearest to `at`; if possible, one not revoked.
pub(super) fn nearest<T>(
    all: impl IntoIterator<Item = T>,
    certificate: impl Fn(&T) -> &Certificate,
    at: Timestamp,
) -> Option<T> {
    all.into_iter().max_by_key(|it| {
        let validity = certificate(it).validity;
        Reverse((validity.seconds_from(at), validity.revoked))
    })
}

/// The order in which to add certificates, so that a stale copy meets no false rival.
pub(super) fn precedence(certificate: &Certificate) -> impl Ord + use<> {
    Reverse((certificate.validity.revoked, certificate.validity.stated))
}
