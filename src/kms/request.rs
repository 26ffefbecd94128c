//! What a client can ask of a KMS, as a path (TS 33.180 D.2).

use std::fmt;
use std::str::FromStr;

use jiff::Timestamp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

use crate::Uri;
use crate::base::time::{from_ntp, to_ntp};

/// What lies between a KMS's root and each request.
const PREFIX: &str = "/keymanagement/identity/v1/";
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Init,
    /// Without a user it is for the token's, and without a time for the KMS's present.
    KeyProv(Option<Uri>, Option<Timestamp>),
    CertCache,
    Cert(Uri),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum PathError {
    #[error("the requests are init, keyprov, certcache and cert, under {PREFIX}")]
    Unknown,
    #[error("the path does not hold a URI where it should")]
    Uri,
    #[error("the time in the path is not 16 hex digits of NTP time")]
    Time,
    #[error("the cache number in the path is not a number")]
    CacheNumber,
}

/// The path from the KMS's root.
impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = |uri: &Uri| format!("/{}", utf8_percent_encode(uri.as_str(), RESERVED));
        match self {
            Self::Init => write!(f, "{PREFIX}init"),
            Self::CertCache => write!(f, "{PREFIX}certcache"),
            Self::Cert(kms) => write!(f, "{PREFIX}cert{}", escaped(kms)),
            Self::KeyProv(user, time) => {
                let user = user.as_ref().map(escaped).unwrap_or_default();
                let time = time.and_then(to_ntp).map(|it| format!("/{it:08X}00000000"));
                write!(f, "{PREFIX}keyprov{user}{}", time.unwrap_or_default())
            }
        }
    }
}

/// From a path or a whole URL, whose URIs may be escaped or not.
impl FromStr for Request {
    type Err = PathError;

    fn from_str(url: &str) -> Result<Self, PathError> {
        let (_, request) = url.split_once(PREFIX).ok_or(PathError::Unknown)?;
        let (name, rest) = request.split_once('/').unwrap_or((request, ""));
        // In an HTTP URI that was not escaped, a slash is no separator, not even the last.
        let has_own_slashes = rest.contains("://");
        let rest = (rest.strip_suffix('/').filter(|_| !has_own_slashes)).unwrap_or(rest);
        match (name, rest) {
            ("init", "") => Ok(Self::Init),
            ("keyprov", "") => Ok(Self::KeyProv(None, None)),
            ("keyprov", _) => match rest.rsplit_once('/').map(|(user, last)| (user, time(last))) {
                Some((user, Some(time))) => Ok(Self::KeyProv(Some(uri(user)?), Some(time))),
                Some(_) if !has_own_slashes => Err(PathError::Time),
                _ => Ok(Self::KeyProv(Some(uri(rest)?), None)),
            },
            // The whole cache is always a right answer, so the number changes nothing.
            ("certcache", _) => (rest.bytes().all(|digit| digit.is_ascii_digit()))
                .then_some(Self::CertCache)
                .ok_or(PathError::CacheNumber),
            ("cert", _) => uri(rest).map(Self::Cert),
            _ => Err(PathError::Unknown),
        }
    }
}

impl Request {
    /// Whether a `ClientReqUrl` names it. The host is left aside, as a proxy may have another.
    pub(super) fn is_named_by(&self, url: &str) -> bool {
        url.parse().as_ref() == Ok(self)
    }
}

fn uri(escaped: &str) -> Result<Uri, PathError> {
    let text = percent_decode_str(escaped).decode_utf8();
    (text.ok().and_then(|text| text.parse().ok())).ok_or(PathError::Uri)
}

fn time(digits: &str) -> Option<Timestamp> {
    let octets: [u8; 8] = hex::decode(digits).ok()?.try_into().ok()?;
    Some(from_ntp((u64::from_be_bytes(octets) >> 32) as u32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_each_spelling_and_writes_the_escaped_one() {
        let parse = |rest: &str| format!("https://kms/root{PREFIX}{rest}").parse::<Request>();
        // The time of the example in TS 33.180 D.2.4.
        let time = Some("2014-02-23T08:39:14Z".parse().unwrap());
        let (user, gms) = ("sip%3Auser%40example.org", "https%3A%2F%2Fgms%2F");
        let ntp = "/D6B4323200000000";
        for (spelling, uri, time, written) in [
            (
                "sip:user@example.org/",
                "sip:user@example.org",
                None,
                user.into(),
            ),
            (
                "sip:user@example.org/d6b43232ffffffff",
                "sip:user@example.org",
                time,
                [user, ntp].concat(),
            ),
            ("https://gms/", "https://gms/", None, gms.into()),
            (
                "https://gms//D6B4323200000000",
                "https://gms/",
                time,
                [gms, ntp].concat(),
            ),
        ] {
            let request = Request::KeyProv(Some(uri.parse().unwrap()), time);
            assert_eq!(parse(&format!("keyprov/{spelling}")).unwrap(), request);
            assert_eq!(request.to_string(), format!("{PREFIX}keyprov/{written}"));
            assert!(request.is_named_by(&request.to_string()));
        }
        assert_eq!(parse("certcache/12"), Ok(Request::CertCache));
        for (rest, error) in [
            ("keyprov/sip%3Aa%40b/D6B43232", PathError::Time),
            ("keyprov/%ff", PathError::Uri),
            ("cert", PathError::Uri),
            ("certcache/latest", PathError::CacheNumber),
            ("lookup/sip:a@b", PathError::Unknown),
            ("init/more", PathError::Unknown),
        ] {
            assert_eq!(parse(rest), Err(error), "{rest}");
        }
    }
}
