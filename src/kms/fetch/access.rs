//! The bearer token for a KMS (TS 33.180 5.1.3.1, annex B).

use std::fmt;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::{Duration, Instant};

use base64ct::{Base64, Encoding};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::error::{FetchError, Result};
use super::http::{Http, Post};
use super::url::Url;
use crate::base::input::Input;

/// The largest file of a token or a secret.
const MAX_FILE: usize = 64 << 10;
/// How long before its end a token is no longer sent.
const MARGIN: Duration = Duration::from_secs(30);
const JSON: &str = "application/json";
const FORM: &AsciiSet = &NON_ALPHANUMERIC.remove(b'.').remove(b'-').remove(b'_');

/// Where the token comes from that a KMS asks for.
#[derive(Clone)]
pub struct Access {
    /// The token itself, or else the secret of the OAuth client.
    secret: Source,
    oauth: Option<OAuth>,
}

#[derive(Clone)]
enum Source {
    Given(Zeroizing<String>),
    File(PathBuf),
}

#[derive(Clone)]
struct OAuth {
    issuer: Url,
    client_id: String,
    scope: String,
}

/// A token, and when it must be replaced.
pub(super) struct Bearer {
    pub(super) token: Zeroizing<String>,
    good_until: Option<Instant>,
}

impl Access {
    /// The scope of key management for MCPTT (TS 33.180 B.4.2.2).
    pub const MCPTT_SCOPE: &str = "3gpp:mc:ptt_key_management_service";

    /// This token.
    pub fn token(token: &str) -> Self {
        let secret = Source::Given(Zeroizing::new(token.into()));
        Self {
            secret,
            oauth: None,
        }
    }

    /// The token in a file. It is read for each fetch, so another program may keep it fresh.
    pub fn token_file(path: impl Into<PathBuf>) -> Self {
        let secret = Source::File(path.into());
        Self {
            secret,
            oauth: None,
        }
    }

    /// A token from the OpenID provider `issuer`, by the grant of client credentials (RFC 6749 4.4).
    /// The file of the client's secret is read each time.
    pub fn client_credentials(
        issuer: Url,
        client_id: &str,
        secret_file: impl Into<PathBuf>,
        scope: &str,
    ) -> Self {
        let (client_id, scope) = (client_id.into(), scope.into());
        Self {
            secret: Source::File(secret_file.into()),
            oauth: Some(OAuth {
                issuer,
                client_id,
                scope,
            }),
        }
    }

    pub(super) fn bearer(&self, http: &Http<'_>) -> Result<Bearer> {
        let (secret, origin) = match &self.secret {
            Source::Given(secret) => (secret.clone(), "the token".into()),
            Source::File(path) => (read(path)?, Input::new(path).to_string()),
        };
        match &self.oauth {
            Some(oauth) => oauth.bearer(&secret, http),
            None => Bearer::new(&secret, None)
                .map_err(|cause| FetchError::Setup(format!("{origin}: {cause}"))),
        }
    }
}

impl fmt::Debug for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Access").finish_non_exhaustive()
    }
}

impl Bearer {
    fn new(text: &str, good_until: Option<Instant>) -> Result<Self, &'static str> {
        // People copy the whole header.
        let is_label = |word: &&str| {
            ["Authorization:", "Bearer"]
                .iter()
                .any(|it| word.eq_ignore_ascii_case(it))
        };
        match Vec::from_iter(text.split_whitespace().skip_while(is_label))[..] {
            [token] if token.bytes().all(|octet| octet.is_ascii_graphic()) => Ok(Self {
                token: Zeroizing::new(token.into()),
                good_until,
            }),
            _ => Err("a token is printable ASCII without spaces"),
        }
    }

    pub(super) fn is_spent(&self) -> bool {
        self.good_until.is_some_and(|end| Instant::now() >= end)
    }
}

impl OAuth {
    fn bearer(&self, secret: &str, http: &Http<'_>) -> Result<Bearer> {
        #[derive(Deserialize)]
        struct Granted {
            access_token: String,
            expires_in: Option<serde_json::Value>,
        }
        let url = self.token_endpoint(http)?;
        let mut pair = Zeroizing::new(String::with_capacity(
            3 * (self.client_id.len() + secret.len()) + 1,
        ));
        pair.extend(
            utf8_percent_encode(&self.client_id, FORM)
                .chain([":"])
                .chain(utf8_percent_encode(secret, FORM)),
        );
        let mut room = Zeroizing::new(vec![0; Base64::encoded_len(pair.as_bytes())]);
        let credential = Base64::encode(pair.as_bytes(), &mut room).expect("there is room");
        let scope = utf8_percent_encode(&self.scope, FORM);
        let post = Post {
            scheme: "Basic",
            credential,
            media_type: "application/x-www-form-urlencoded",
            body: &format!("grant_type=client_credentials&scope={scope}"),
        };
        let asked = Instant::now();
        let reply = http.send(&url, JSON, Some(post))?;
        reply.check(&url, &[credential, &pair, secret])?;
        let granted: Granted = json(&url, &reply.body, "access_token")?;
        // Some providers write the number as a string.
        let seconds = (granted.expires_in).and_then(|it| it.as_u64().or(it.as_str()?.parse().ok()));
        let life = seconds.map(|it| Duration::from_secs(it).saturating_sub(MARGIN));
        let good_until = life.and_then(|life| asked.checked_add(life));
        Bearer::new(&Zeroizing::new(granted.access_token), good_until).map_err(|it| wrong(&url, it))
    }

    fn token_endpoint(&self, http: &Http<'_>) -> Result<Url> {
        #[derive(Deserialize)]
        struct Provider {
            token_endpoint: String,
        }
        let url = self.issuer.join("/.well-known/openid-configuration");
        let reply = http.send(&url, JSON, None)?;
        reply.check(&url, &[])?;
        let provider: Provider = json(&url, &reply.body, "token_endpoint")?;
        match provider.token_endpoint.parse::<Url>() {
            Ok(endpoint)
                if endpoint.host.eq_ignore_ascii_case(&url.host)
                    && endpoint.is_https >= url.is_https =>
            {
                Ok(endpoint)
            }
            Ok(endpoint) => Err(wrong(
                &url,
                format_args!(
                    "the token_endpoint is {endpoint}, and the secret goes only to the issuer's own host and scheme"
                ),
            )),
            Err(cause) => Err(wrong(&url, format_args!("token_endpoint: {cause}"))),
        }
    }
}

/// serde's own message may quote a value, and so a token.
fn json<T: DeserializeOwned>(url: &Url, body: &[u8], field: &str) -> Result<T> {
    let lacking = |_| wrong(url, format_args!("the reply is not JSON that has {field}"));
    serde_json::from_slice(body).map_err(lacking)
}

fn wrong(url: &Url, cause: impl fmt::Display) -> FetchError {
    let (url, cause) = (url.to_string(), cause.to_string());
    FetchError::Reply { url, cause }
}

/// The one line of a file that is neither blank nor a comment.
fn read(path: &Path) -> Result<Zeroizing<String>> {
    struct Line(Zeroizing<String>);
    impl FromStr for Line {
        type Err = std::convert::Infallible;

        fn from_str(text: &str) -> Result<Self, Self::Err> {
            Ok(Self(Zeroizing::new(text.into())))
        }
    }
    let file = Input::new(path);
    match &file.read_lines::<Line>(MAX_FILE, "token or secret")?[..] {
        [line] => Ok(line.0.clone()),
        lines => Err(FetchError::Setup(format!(
            "{file} has {} lines, where one token or secret must stand on one",
            lines.len()
        ))),
    }
}
