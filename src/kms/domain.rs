//! The domains whose users a KMS serves.

use std::borrow::{Borrow, Cow};
use std::str::FromStr;
use std::{fmt, iter};

use serde::{Deserialize, Serialize};

use crate::Uri;

/// A domain such as `example.org`, which covers the URIs at that host and at the hosts below it.
///
/// ```
/// let domain: gktp::kms::Domain = "Example.org".parse()?;
/// assert!(domain.covers(&"sip:alice@mcx.example.org;transport=tcp".parse()?));
/// assert!(!domain.covers(&"sip:example.org@bad-example.org".parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct Domain(Box<str>);

impl Domain {
    /// The name, in lower case.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// Whether `uri` is at this domain or below it.
    pub fn covers(&self, uri: &Uri) -> bool {
        is_within(&host(uri.as_str()), self.as_str())
    }

    /// The host of `uri`. It is empty if there is none.
    pub(crate) fn of(uri: &Uri) -> Self {
        Self(host(uri.as_str()).into())
    }

    /// This name, and each above it.
    pub(crate) fn ancestors(&self) -> impl Iterator<Item = &str> {
        ancestors(&self.0)
    }

    /// A host as [`of`](Self::of) gave it, which need not be a sound name.
    #[cfg(feature = "store")]
    pub(crate) fn from_host(host: String) -> Self {
        Self(host.into())
    }

    /// The hosts of `uris`, each once.
    #[cfg(feature = "store")]
    pub(crate) fn all_of<'a>(uris: impl IntoIterator<Item = &'a Uri>) -> Vec<Self> {
        let mut hosts = std::collections::BTreeSet::new();
        hosts.extend(uris.into_iter().map(|uri| host(uri.as_str())));
        hosts.into_iter().map(|host| Self(host.into())).collect()
    }
}

/// The host of a SIP or HTTP URI, or of a bare `host:port`, in lower case.
pub(crate) fn host(uri: &str) -> Cow<'_, str> {
    // A parameter may hold another URI, so only the first colon can end the scheme.
    let authority = match uri.split_once(':') {
        Some((scheme, rest)) if is_sip(scheme) && !rest.starts_with("//") => rest,
        Some((scheme, rest)) if !scheme.contains('@') => match rest.strip_prefix("//") {
            Some(rest) => before(rest, &['/', '?', '#']),
            None => uri,
        },
        _ => uri,
    };
    let host = authority.split_once('@').map_or(authority, |(_, at)| at);
    let host = match host.find(']').filter(|_| host.starts_with('[')) {
        Some(end_of_ipv6) => &host[..=end_of_ipv6],
        None => before(host, &[':', ';', '?', '/', '>']).trim_end_matches('.'),
    };
    match host.bytes().any(|octet| octet.is_ascii_uppercase()) {
        true => host.to_ascii_lowercase().into(),
        false => host.into(),
    }
}

/// `a.b.c`, `b.c`, `c`.
pub(super) fn ancestors(host: &str) -> impl Iterator<Item = &str> {
    iter::successors(Some(host), |name| Some(name.split_once('.')?.1))
}

/// Whether `host` is `domain` or lies below it.
pub(super) fn is_within(host: &str, domain: &str) -> bool {
    let rest = host.strip_suffix(domain);
    rest.is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

fn is_sip(scheme: &str) -> bool {
    scheme.eq_ignore_ascii_case("sip") || scheme.eq_ignore_ascii_case("sips")
}

fn before<'a>(text: &'a str, ends: &[char]) -> &'a str {
    text.split(ends).next().unwrap_or(text)
}

impl FromStr for Domain {
    type Err = DomainError;

    /// `KmsDomain` is any URI, so `sip:example.org` and `*.example.org` are read too.
    fn from_str(text: &str) -> Result<Self, DomainError> {
        let uri: Uri = text.parse().map_err(|_| DomainError)?;
        let host = host(uri.as_str());
        let name = host.trim_start_matches(['*', '.']);
        let is_name = !name.is_empty() && !name.contains([' ', ',']);
        is_name.then(|| Self(name.into())).ok_or(DomainError)
    }
}

impl TryFrom<String> for Domain {
    type Error = DomainError;

    fn try_from(text: String) -> Result<Self, DomainError> {
        text.parse()
    }
}

impl Borrow<str> for Domain {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for Domain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// A text is not a [`Domain`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("expected one domain, such as example.org")]
#[non_exhaustive]
pub struct DomainError;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_host_in_each_kind_of_uri() {
        for uri in [
            "sip:alice@example.org",
            "SIPS:alice;x=y@Example.ORG.:5061;transport=tcp",
            "sip:example.org",
            "sip:gms@example.org;x=https://partner.example",
            "alice@example.org",
            "example.org:8443",
            "https://example.org:8443/users/sip:bob@partner.example",
        ] {
            assert_eq!(host(uri), "example.org", "{uri}");
        }
        assert_eq!(host("sip:alice@[2001:DB8::1]:5060"), "[2001:db8::1]");
    }
}
