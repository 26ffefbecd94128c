//! The secrets of a server, which may be replaced while it runs.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use axum::http::{HeaderMap, header};
use sha2::{Digest, Sha256};
use subtle::{Choice, ConstantTimeEq};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{self, ServerConfig};

use crate::kms::KeyRing;

/// The KMS keys that a server signs with, the tokens that it accepts, and its TLS identity.
pub struct Credentials {
    pub(super) ring: KeyRing,
    pub(super) tls: Option<Tls>,
    tokens: Vec<Token>,
}

impl Credentials {
    /// Any of `tokens` admits a caller, so that one can replace another without a gap.
    pub fn new(ring: KeyRing, tokens: impl IntoIterator<Item = Token>) -> Self {
        Self {
            ring,
            tls: None,
            tokens: Vec::from_iter(tokens),
        }
    }

    /// Speaks HTTPS in place of HTTP.
    #[must_use]
    pub fn with_tls(self, tls: Tls) -> Self {
        let tls = Some(tls);
        Self { tls, ..self }
    }

    pub(super) fn admit(&self, presented: &Token) -> bool {
        let matches = self.tokens.iter().map(|token| token.is(presented));
        matches.fold(Choice::from(0), |any, one| any | one).into()
    }
}

/// A bearer token. Only its digest is kept, so comparing takes the same time whatever the lengths.
#[derive(Clone)]
pub struct Token {
    digest: [u8; 32],
    is_short: bool,
}

impl Token {
    /// The bearer token of a request.
    pub(super) fn presented(headers: &HeaderMap) -> Option<Self> {
        let (scheme, token) =
            (headers.get(header::AUTHORIZATION)?.to_str().ok()?).split_once(' ')?;
        scheme
            .eq_ignore_ascii_case("Bearer")
            .then(|| token.parse().ok())?
    }

    pub(super) fn is(&self, other: &Self) -> Choice {
        self.digest.ct_eq(&other.digest)
    }

    /// Whether it has under 16 characters, and so might be guessed.
    // This is public only for the command, and is no stable API.
    #[doc(hidden)]
    pub fn is_short(&self) -> bool {
        self.is_short
    }
}

impl FromStr for Token {
    type Err = CredentialError;

    fn from_str(text: &str) -> Result<Self, CredentialError> {
        let text = text.trim();
        if text.is_empty() || !text.bytes().all(|octet| octet.is_ascii_graphic()) {
            return Err(CredentialError::Token);
        }
        Ok(Self {
            digest: Sha256::digest(text).into(),
            is_short: text.len() < 16,
        })
    }
}

/// A certificate chain and its private key, for TLS 1.2 and 1.3.
#[derive(Clone)]
pub struct Tls(pub(super) TlsAcceptor);

impl Tls {
    /// Reads PEM: the chain with the server's own certificate first, and an unencrypted key.
    pub fn from_pem(chain: &str, key: &str) -> Result<Self, CredentialError> {
        // The parser's errors may quote a line of the key, so they are dropped.
        let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(chain.as_bytes()).collect();
        let chain = chain.ok().filter(|chain| !chain.is_empty());
        let chain = chain.ok_or(CredentialError::NoCertificate)?;
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes());
        let key = key.map_err(|_| CredentialError::NoKey)?;
        let config = ServerConfig::builder_with_provider(crate::base::tls::provider())
            .with_safe_default_protocol_versions()
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(chain, key));
        let mut config = config.map_err(|cause| match cause {
            rustls::Error::InconsistentKeys(_) => CredentialError::OtherKey,
            cause => CredentialError::Unusable(cause.to_string()),
        })?;
        config.alpn_protocols.push(b"http/1.1".into());
        Ok(Self(Arc::new(config).into()))
    }
}

/// Why a text is not a [`Token`] or a [`Tls`] identity.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CredentialError {
    /// The token is empty, or holds a character that a header cannot carry.
    #[error("a token is printable ASCII without spaces")]
    Token,
    /// What follows a token in a [`Grant`](super::Grant) is no URI.
    #[error("what follows the token is not a user's URI")]
    User,
    /// The chain holds no certificate.
    #[error("there is no certificate in PEM form")]
    NoCertificate,
    /// The private key is missing or encrypted.
    #[error("there is no unencrypted private key in PEM form")]
    NoKey,
    /// The key and the certificate do not belong together.
    #[error("the private key is not that of the first certificate")]
    OtherKey,
    /// TLS refuses them, for this reason.
    #[error("TLS cannot use the certificate or key: {0}")]
    Unusable(String),
}

macro_rules! redacted_debug {
    ($($secret:ident),*) => {$(
        impl fmt::Debug for $secret {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_struct(stringify!($secret)).finish_non_exhaustive()
            }
        }
    )*};
}
redacted_debug!(Credentials, Token, Tls);
