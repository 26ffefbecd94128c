//! From flags to the client of a KMS.

use std::ffi::OsStr;
use std::num::NonZeroU16;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::TypedValueParser;
use clap::error::ErrorKind;
use clap::value_parser;
use gktp::Uri;
use gktp::kms::LinkKeys;
use gktp::kms::fetch::{Access, Client, FetchError, Url};

use crate::error::Error;

/// The flags as `serve` has them, and as `kms fetch` has them without the `kms-`.
#[derive(Clone, clap::Args)]
#[command(group = clap::ArgGroup::new("access").args(["kms_token_file", "oauth_issuer"]))]
pub(crate) struct KmsArgs {
    /// A file with the bearer token for the KMS
    #[arg(long, value_name = "FILE", requires = "kms_url")]
    kms_token_file: Option<PathBuf>,
    /// Get the token from this OpenID provider, by client credentials
    #[arg(long, value_name = "URL", value_parser = UrlParser)]
    #[arg(requires_all = ["kms_url", "oauth_client_id", "oauth_secret_file"])]
    oauth_issuer: Option<Url>,
    /// The client's ID at the provider
    #[arg(long, value_name = "ID", requires = "oauth_issuer")]
    oauth_client_id: Option<String>,
    /// A file with the client's secret
    #[arg(long, value_name = "FILE", requires = "oauth_issuer")]
    oauth_secret_file: Option<PathBuf>,
    /// The scopes to ask for, with spaces between
    #[arg(long, value_name = "SCOPE", default_value = Access::MCPTT_SCOPE, requires = "oauth_issuer")]
    oauth_scope: String,
    /// Trust only the TLS certificates in this file [default: the system's]
    #[arg(long, value_name = "FILE", requires = "kms_url")]
    kms_ca: Option<PathBuf>,
    /// The KMS that must answer [default: the one that the keys at hand are from]
    #[arg(long, value_name = "URI", requires = "kms_url")]
    kms_uri: Option<Uri>,
    /// How many key periods to ask for, the present one first
    #[arg(long, value_name = "N", default_value = "2", requires = "kms_url")]
    #[arg(value_parser = value_parser!(u16).range(1..=400).try_map(NonZeroU16::try_from))]
    kms_periods: NonZeroU16,
    /// The time for each request to the KMS
    #[arg(long, value_name = "SECONDS", default_value_t = Client::TIMEOUT.as_secs(), requires = "kms_url")]
    #[arg(value_parser = value_parser!(u64).range(1..=3600))]
    kms_timeout: u64,
    /// Do not ask for the certificate cache, which only a home KMS has
    #[arg(long, requires = "kms_url")]
    no_cert_cache: bool,
}

impl KmsArgs {
    pub(crate) fn client(&self, url: &Url, user: &Uri, keys: LinkKeys) -> Client {
        let oauth = (
            &self.oauth_issuer,
            &self.oauth_client_id,
            &self.oauth_secret_file,
        );
        let access = match (&self.kms_token_file, oauth) {
            (Some(file), _) => Access::token_file(file),
            (_, (Some(issuer), Some(id), Some(secret))) => {
                Access::client_credentials(issuer.clone(), id, secret, &self.oauth_scope)
            }
            _ => unreachable!("the URL requires one of the two"),
        };
        let client = Client::new(url.clone(), user.clone(), access)
            .with_link_keys(keys)
            .with_periods(self.kms_periods)
            .with_timeout(Duration::from_secs(self.kms_timeout))
            .with_cache(!self.no_cert_cache);
        let client = self.kms_ca.iter().fold(client, Client::with_ca_file);
        self.kms_uri.iter().cloned().fold(client, Client::with_kms)
    }
}

/// clap's own parser would quote a wrong URL, and any password in it.
#[derive(Clone)]
pub(crate) struct UrlParser;

impl TypedValueParser for UrlParser {
    type Value = Url;

    fn parse_ref(
        &self,
        command: &clap::Command,
        flag: Option<&clap::Arg>,
        value: &OsStr,
    ) -> Result<Url, clap::Error> {
        value.to_string_lossy().parse().map_err(|cause| {
            let flag = flag.map(ToString::to_string).unwrap_or_default();
            (command.clone()).error(ErrorKind::ValueValidation, format!("{flag}: {cause}"))
        })
    }
}

impl From<FetchError> for Error {
    fn from(error: FetchError) -> Self {
        let hint = match &error {
            FetchError::Refused { cause, .. } if cause.contains("signature") => {
                "check that --integrity-key is the one that the KMS has for this user"
            }
            FetchError::Refused {
                status: 401 | 403, ..
            } => {
                "check that the token is current, is for this user and has the scope of key management"
            }
            FetchError::Refused { url, .. } if url.ends_with("/certcache") => {
                "if this KMS has no certificate cache, give --no-cert-cache"
            }
            FetchError::Unavailable { cause, .. } if cause.contains("UnknownIssuer") => {
                "name the file of the CA that signed the server's certificate"
            }
            FetchError::Reply { cause, .. } if cause.contains("is wrapped under") => {
                "give the key in hex with --transport-key FILE"
            }
            _ => {
                return match error {
                    FetchError::File(cause) => cause.into(),
                    FetchError::Folder(cause) => cause.into(),
                    FetchError::Setup(_) | FetchError::Write { .. } => Self::usage(error),
                    _ => Self::input(error),
                };
            }
        };
        Self::input(error).with_hint(hint)
    }
}
