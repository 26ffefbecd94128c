//! Where a token may be sent.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

/// An HTTPS URL, or an HTTP one on loopback, with no user, query or fragment.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Url {
    pub(super) is_https: bool,
    /// The host and port, as written.
    pub(super) authority: String,
    /// Without the brackets of an IPv6 address.
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) path: String,
}

impl Url {
    /// `path` begins with a slash.
    pub(super) fn join(&self, path: impl fmt::Display) -> Self {
        let path = format!("{}{path}", self.path.trim_end_matches('/'));
        Self {
            path,
            ..self.clone()
        }
    }
}

impl FromStr for Url {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        if text.contains(['?', '#']) {
            return Err(UrlError("the URL must have no query and no fragment"));
        }
        let malformed = UrlError("expected a URL such as https://kms.example.org");
        let url: hyper::Uri = text.trim().parse().or(Err(malformed.clone()))?;
        let (is_https, authority) = match (url.scheme_str(), url.authority()) {
            (Some("https"), Some(authority)) => (true, authority),
            (Some("http"), Some(authority)) => (false, authority),
            _ => return Err(malformed),
        };
        if authority.as_str().contains('@') {
            return Err(UrlError("the URL must have no user and no password"));
        }
        let port = match authority.as_str()[authority.host().len()..].strip_prefix(':') {
            Some(port) => port
                .parse()
                .or(Err(UrlError("the port must be a number under 65536")))?,
            None if is_https => 443,
            None => 80,
        };
        let host = authority.host().trim_matches(['[', ']']);
        let is_local =
            host.eq_ignore_ascii_case("localhost") || host.parse().is_ok_and(is_loopback);
        if !is_https && !is_local {
            return Err(UrlError(
                "plain HTTP is only for loopback, as it shows the token; use https",
            ));
        }
        Ok(Self {
            is_https,
            authority: authority.as_str().into(),
            host: host.into(),
            port,
            path: url.path().into(),
        })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_https { "https" } else { "http" };
        write!(f, "{scheme}://{}{}", self.authority, self.path)
    }
}

pub(super) fn is_loopback(address: IpAddr) -> bool {
    address.to_canonical().is_loopback()
}

/// Why a text is not a [`Url`]. It does not quote the text, which may hold a password.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct UrlError(&'static str);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn plain_http_is_for_loopback_alone() {
        for (text, host, port) in [
            (" HTTPS://kms.example.org/a/ ", "kms.example.org", 443),
            ("http://127.0.0.2:81/a", "127.0.0.2", 81),
            ("http://[::1]/a", "::1", 80),
            ("http://LocalHost:1/a", "LocalHost", 1),
        ] {
            let url: Url = text.parse().unwrap();
            assert_eq!(
                (&*url.host, url.port, &*url.join("/b").path),
                (host, port, "/a/b")
            );
        }
        for (text, cause) in [
            ("http://kms.example.org", "loopback"),
            ("http://localhost.example.org", "loopback"),
            ("http://127.0.0.1@kms.example.org", "no user"),
            ("https://kms.example.org/?token=1", "no query"),
            ("https://kms.example.org:99999", "port"),
            ("kms.example.org", "such as"),
        ] {
            let error = text.parse::<Url>().unwrap_err().to_string();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
