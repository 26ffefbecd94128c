//! What is fixed for the life of a server.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;

use crate::Uri;
use crate::gms::{self, Dialects, Issuer};
use crate::kms::{KeyError, KeyRing};
use crate::payload::Options;

/// Who a server signs as, and how it writes documents. Nodes on one store should have the same.
#[derive(Clone, Debug)]
pub struct Config {
    pub(super) gms: Uri,
    pub(super) xcap_root: Uri,
    pub(super) limits: Limits,
    options: Options,
    partners: Vec<(Uri, Uri)>,
    dialects: Arc<Dialects>,
}

impl Config {
    /// Signs as `gms`, with the default options and limits.
    pub fn new(gms: Uri) -> Self {
        let host = gms.as_str().split([';', '?']).next();
        let host = host.and_then(|address| match address.split_once('@') {
            Some((_, host)) => host.split(':').next(),
            None => address.rsplit(':').next(),
        });
        let root = host.and_then(|host| format!("https://{host}/").parse().ok());
        Self {
            xcap_root: root.unwrap_or_else(|| gms.clone()),
            gms,
            limits: Limits::default(),
            options: Options::default(),
            partners: Vec::new(),
            dialects: Arc::default(),
        }
    }

    /// Shapes the payloads.
    #[must_use]
    pub fn with_options(self, options: Options) -> Self {
        Self { options, ..self }
    }

    /// As [`Issuer::with_partner`].
    #[must_use]
    pub fn with_partner(mut self, constituent: Uri, partner_gms: Uri) -> Self {
        self.partners.push((constituent, partner_gms));
        self
    }

    /// As [`Issuer::with_dialects`].
    #[must_use]
    pub fn with_dialects(mut self, dialects: impl Into<Arc<Dialects>>) -> Self {
        self.dialects = dialects.into();
        self
    }

    /// The XCAP root that NOTIFY bodies name; by default `https://` and the GMS's domain.
    #[must_use]
    pub fn with_xcap_root(self, xcap_root: Uri) -> Self {
        Self { xcap_root, ..self }
    }

    /// Other limits than the defaults.
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Checks that the GMS has a key set at `at`, and that it and those after it can sign. A revoked
    /// or expired key set passes, because a reload must accept it for the revocation to take effect.
    pub(super) fn check_keys(&self, ring: &KeyRing, at: Timestamp) -> Result<(), KeyError> {
        ring.key_set_at(&self.gms, at)?;
        let end = ring.keys_last_until(&self.gms, at).unwrap_or(at);
        let mut next = Some(at);
        while let Some(at) = next.filter(|&at| at < end) {
            let (key_set, kms) = ring.key_set_at(&self.gms, at)?;
            key_set.signer(kms, self.options.form_of(key_set, kms)?)?;
            kms.public_key()?;
            next = kms.schedule().end(key_set.period());
        }
        Ok(())
    }

    pub(super) fn issuer<'a>(
        &self,
        ring: &'a KeyRing,
        at: Timestamp,
    ) -> Result<Issuer<'a>, gms::Error> {
        let issuer = Issuer::new(ring, &self.gms, at, self.options)?;
        let issuer = issuer.with_dialects(self.dialects.clone());
        let add = |issuer: Issuer<'a>, (group, gms)| issuer.with_partner(group, gms);
        Ok(self.partners.iter().cloned().fold(issuer, add))
    }
}

/// The load beyond which a server refuses requests, and the size of its cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest body, in octets; 64 MiB, a million members. Four times this is held at once.
    pub body: usize,
    /// Open connections that have shown a valid token; 800. With 128 more for those that have not,
    /// that fits in the usual 1,024 files of a process.
    pub connections: usize,
    /// The requests of one kind that may wait for a thread; 512.
    pub queue: usize,
    /// The time for each of a request's head, body and work, and for which a client may be idle or
    /// not read; 30 s.
    pub timeout: Duration,
    /// The encapsulations that are kept for repeated requests, at about 500 octets each; 200,000.
    pub cache: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            body: 64 << 20,
            connections: 800,
            queue: 512,
            timeout: Duration::from_secs(30),
            cache: 200_000,
        }
    }
}
