//! The requests of one fetch, and what is done with their responses.

use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::Timestamp;

use super::access::Access;
use super::error::{FetchError, Result};
use super::folder::Folder;
use super::http::{Http, redact};
use super::link::{Arrival, Link};
use super::url::Url;
use crate::Uri;
use crate::base::time::whole_second;
use crate::kms::request::Request;
use crate::kms::{Certificate, KeyRing, KeySet, LinkKeys, XmlSignature};

/// Fetches the keys of one user from one KMS.
#[derive(Clone, Debug)]
pub struct Client {
    root: Url,
    user: Uri,
    access: Access,
    kms: Option<Uri>,
    keys: LinkKeys,
    roots: Option<PathBuf>,
    periods: NonZeroU16,
    timeout: Duration,
    wants_cache: bool,
}

/// What a KMS sent in one fetch, now in the folder.
#[derive(Clone, Debug)]
pub struct Fetched {
    certificate: Certificate,
    last_until: Timestamp,
    key_sets: Vec<KeySet>,
    external: Vec<Certificate>,
    warnings: Vec<String>,
}

impl Client {
    /// This one and the next.
    const PERIODS: NonZeroU16 = NonZeroU16::new(2).unwrap();
    /// The time that each request has by default.
    pub const TIMEOUT: Duration = Duration::from_secs(15);

    /// `root` is the URL to which `/keymanagement/identity/v1/` is added.
    pub fn new(mut root: Url, user: Uri, access: Access) -> Self {
        // People copy it from the KMS's manual with that part too.
        root.path.truncate(
            root.path
                .find("/keymanagement/identity/v1")
                .unwrap_or(usize::MAX),
        );
        Self {
            root,
            user,
            access,
            kms: None,
            keys: LinkKeys::default(),
            roots: None,
            periods: Self::PERIODS,
            timeout: Self::TIMEOUT,
            wants_cache: true,
        }
    }

    /// The KMS that must answer. By default it is the one that the user's keys in the folder are
    /// from, or else whichever is at the URL.
    #[must_use]
    pub fn with_kms(self, kms: Uri) -> Self {
        let kms = Some(kms);
        Self { kms, ..self }
    }

    /// Signs requests, and unwraps and verifies responses, with these keys and those that follow them.
    #[must_use]
    pub fn with_link_keys(self, keys: LinkKeys) -> Self {
        Self { keys, ..self }
    }

    /// Trusts only the TLS certificates in this file, in place of the system's.
    #[must_use]
    pub fn with_ca_file(self, path: impl Into<PathBuf>) -> Self {
        let roots = Some(path.into());
        Self { roots, ..self }
    }

    /// Asks for so many key periods in a row, the present one first; by default two.
    #[must_use]
    pub fn with_periods(self, periods: NonZeroU16) -> Self {
        Self { periods, ..self }
    }

    /// The time for each request.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Whether to ask for the certificate cache, which only a home KMS has.
    #[must_use]
    pub fn with_cache(self, wants_cache: bool) -> Self {
        Self {
            wants_cache,
            ..self
        }
    }

    /// Gets and validates the certificate, the certificate cache and the key sets, and adds them to
    /// `folder`, which [`KeyRing::load_with`] then reads with the same link keys.
    ///
    /// A refusal of a later period is only a warning. After an error the folder is as it was, unless
    /// a sound response before it brought a new link key or, to a folder in use, a revocation or a
    /// further key set. Nothing of a faulty response is kept.
    pub fn fetch(&self, folder: impl AsRef<Path>) -> Result<Fetched> {
        let (folder, keys) = Folder::open(folder.as_ref(), &self.keys)?;
        let http = Http {
            roots: self.roots.as_deref(),
            timeout: self.timeout,
        };
        let link = Link {
            bearer: self.access.bearer(&http)?,
            kms: self.kms.clone().or_else(|| folder.kms_of(&self.user)),
            root: &self.root,
            user: &self.user,
            access: &self.access,
            http,
            keys,
        };
        let mut run = Run {
            link,
            folder,
            fresh: KeyRing::default(),
            warnings: Vec::new(),
        };
        let fetched = run.all(self);
        match fetched {
            Ok(_) => run.folder.save()?,
            Err(_) => run.folder.save_if_urgent()?,
        }
        fetched
    }
}

impl Fetched {
    /// The certificate that the user's present keys are under.
    pub fn certificate(&self) -> &Certificate {
        &self.certificate
    }

    /// The user's key sets, in the order of their periods.
    pub fn key_sets(&self) -> &[KeySet] {
        &self.key_sets
    }

    /// The certificates of other KMSs.
    pub fn external(&self) -> &[Certificate] {
        &self.external
    }

    /// When the user's unbroken run of key sets in the folder ends.
    pub fn last_until(&self) -> Timestamp {
        self.last_until
    }

    /// What the operator should know, such as that the KMS refused the next period.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }
}

struct Run<'a> {
    link: Link<'a>,
    folder: Folder<'a>,
    /// What the KMS has sent this time.
    fresh: KeyRing,
    warnings: Vec<String>,
}

impl Run<'_> {
    fn all(&mut self, client: &Client) -> Result<Fetched> {
        let init = self.link.initialise(&client.keys)?;
        let kms = init.kms.clone();
        self.take(init)?;
        self.link.kms = Some(kms.clone());
        // The cache may hold the certificate of the next period, but our own keys need not wait for it.
        let cache = (client.wants_cache).then(|| self.request(Request::CertCache));
        let fetched = self.key_sets(&kms, client.periods);
        cache.transpose().and(fetched)
    }

    fn key_sets(&mut self, kms: &Uri, periods: NonZeroU16) -> Result<Fetched> {
        let user = self.link.user;
        self.request(Request::KeyProv(Some(user.clone()), None))?;
        let now = whole_second(Timestamp::now());
        // At the turn of a period, the KMS's clock may differ from ours.
        if self.fresh.key_set_from(user, kms, now).is_err() {
            self.request(Request::KeyProv(Some(user.clone()), Some(now)))?;
        }
        let present = self.fresh.key_set_from(user, kms, now);
        let present = present.and_then(|_| self.folder.ring().key_set_from(user, kms, now));
        let (key_set, certificate) = present.map_err(FetchError::NoKeys)?;
        (certificate.check_valid(now).and(key_set.check_valid(now))).map_err(FetchError::NoKeys)?;
        let certificate = certificate.clone();

        let mut at = now;
        for _ in 1..periods.get() {
            let Some(next) = self.end_of_period(kms, at) else {
                break;
            };
            if let Some(cause) = self.lack_at(kms, next)? {
                self.warn(format!("no keys yet for the period from {next}: {cause}"));
                break;
            }
            at = next;
        }
        let external = self.fresh.certificates().filter(|it| it.kms() != kms);
        Ok(Fetched {
            certificate,
            last_until: self.folder.ring().keys_last_until(user, now).unwrap_or(now),
            key_sets: self.fresh.key_sets_of(user).cloned().collect(),
            external: external.cloned().collect(),
            warnings: self.warnings.clone(),
        })
    }

    fn end_of_period(&self, kms: &Uri, at: Timestamp) -> Option<Timestamp> {
        let (_, certificate) = self.fresh.key_set_from(self.link.user, kms, at).ok()?;
        certificate.schedule().end(certificate.period_at(at).ok()?)
    }

    /// Asks for the keys of a later time unless they have come, and says why if they do not.
    fn lack_at(&mut self, kms: &Uri, at: Timestamp) -> Result<Option<String>> {
        let user = self.link.user;
        if self.fresh.key_set_from(user, kms, at).is_err() {
            match self.request(Request::KeyProv(Some(user.clone()), Some(at))) {
                Err(FetchError::Refused { cause, .. }) => return Ok(Some(cause)),
                other => other?,
            }
        }
        let lacking = self.fresh.key_set_from(user, kms, at).err();
        Ok(lacking.map(|_| "the KMS sent none".into()))
    }

    fn request(&mut self, request: Request) -> Result<()> {
        let arrival = self.link.ask(request)?;
        self.take(arrival)
    }

    /// Validates what a response holds, and only then follows its link keys and keeps it.
    fn take(&mut self, arrival: Arrival) -> Result<()> {
        let Arrival {
            response, kms, url, ..
        } = &arrival;
        let user = self.link.user;
        let wrong = |cause: String| self.link.wrong(url, cause);
        if arrival.request == Request::Init
            && !response.certificates.iter().any(|it| it.kms() == kms)
        {
            return Err(wrong(
                match (response.passed_over().next(), response.certificates.first()) {
                    (Some(cause), _) => format!("in the reply, {cause}"),
                    (_, Some(other)) => format!(
                        "the certificate is of another KMS, {}, and not of {kms}",
                        other.kms()
                    ),
                    _ => "the reply holds no certificate".into(),
                },
            ));
        }
        // Only the root certificate can issue keys (TS 33.180 D.3.2.1).
        if let Some(other) = response.key_sets.iter().find(|it| it.kms() != kms) {
            return Err(wrong(format!(
                "a key set is from another KMS, {}, and not from {kms}",
                other.kms()
            )));
        }
        if let [other, ..] = &response.key_sets[..]
            && response.key_sets.iter().all(|it| it.user() != user)
        {
            return Err(wrong(format!(
                "the key set is for another user, {}, and not for {user}",
                other.user()
            )));
        }
        let mut fresh = self.fresh.clone();
        (fresh.add_responses(&[response])).map_err(|(_, conflict)| wrong(conflict.to_string()))?;
        for key_set in &response.key_sets {
            let certificate = fresh.certificate_of(key_set, None);
            let validated = certificate.and_then(|it| key_set.validate(it));
            validated.map_err(|cause| wrong(cause.to_string()))?;
        }
        // A partner's faulty certificate serves nobody, and must not hold up the others.
        let mut warnings = Vec::from_iter(
            response
                .passed_over()
                .map(|it| format!("{url}: passed over a certificate: {it}")),
        );
        for certificate in &response.certificates {
            match certificate.public_key() {
                Err(cause) if certificate.kms() == kms => return Err(wrong(cause.to_string())),
                Err(cause) => warnings.push(cause.to_string()),
                Ok(_) => {}
            }
        }
        if response.signature() == XmlSignature::Unchecked {
            warnings.push(
                "the KMS's XML signature could not be verified, and only an integrity key demands that".into(),
            );
        }
        if !response.key_sets.is_empty()
            && response.wrapping().is_none()
            && !self.link.keys.transport.is_empty()
        {
            warnings.push(
                "the KMS sent private keys unwrapped, though there is a transport key".into(),
            );
        }

        let files = self.folder.with(&arrival)?;
        let brings_link_keys = self.link.keys.follow(&response.delivered);
        self.folder.accept(arrival, files, brings_link_keys);
        self.fresh = fresh;
        warnings.into_iter().for_each(|warning| self.warn(warning));
        Ok(())
    }

    fn warn(&mut self, warning: String) {
        let warning = redact(&warning, &[&self.link.bearer.token]);
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }
}
