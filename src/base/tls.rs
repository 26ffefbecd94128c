//! The one choice of TLS cryptography, and whom a client trusts.

use std::path::Path;
use std::sync::Arc;

use tokio_rustls::rustls::client::danger::{
    HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier,
};
use tokio_rustls::rustls::client::{WebPkiServerVerifier, verify_server_name};
use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use tokio_rustls::rustls::{
    CertificateError, ClientConfig, ConfigBuilder, DigitallySignedStruct, Error, RootCertStore,
    SignatureScheme, WantsVerifier,
};

use super::input::Input;
use super::text;

/// The largest file of root certificates. A system's whole bundle is a twentieth of this.
const MAX_ROOTS: usize = 4 << 20;

/// ring builds in seconds with only a C compiler.
#[allow(
    deprecated,
    reason = "it has no post-quantum key exchange; nor has SAKKE"
)]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// A client that trusts the certificates in the file `roots`, or else those of the system.
pub(crate) fn client(roots: Option<&Path>) -> Result<ClientConfig, String> {
    let trusted = match roots {
        Some(file) => read(file)?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(trusted.iter().cloned());
    let chains = WebPkiServerVerifier::builder_with_provider(store.into(), provider()).build();
    let chains = chains.map_err(|_| match roots {
        Some(file) => format!("{} holds no certificate in PEM or DER", file.display()),
        None => "this system has no root certificates, and no file of them was named".into(),
    })?;
    let verifier = Arc::new(Verifier { chains, trusted });
    Ok((builder()?
        .dangerous()
        .with_custom_certificate_verifier(verifier))
    .with_no_client_auth())
}

/// A client that trusts nobody, for a driver that wants one even where it speaks no TLS.
#[cfg(feature = "postgres")]
pub(crate) fn unused_client() -> Result<ClientConfig, String> {
    Ok((builder()?.with_root_certificates(RootCertStore::empty())).with_no_client_auth())
}

fn builder() -> Result<ConfigBuilder<ClientConfig, WantsVerifier>, String> {
    let builder = ClientConfig::builder_with_provider(provider());
    (builder.with_safe_default_protocol_versions()).map_err(|cause| cause.to_string())
}

fn read(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    let octets = (Input::new(file).read(MAX_ROOTS)).map_err(|cause| cause.to_string())?;
    // A long SEQUENCE, which no text begins with.
    if octets.starts_with(&[0x30, 0x82]) {
        return Ok(vec![octets.to_vec().into()]);
    }
    let text = text::decode_lossy(&octets);
    let lines = Vec::from_iter(
        text.split(['\r', '\n'])
            .map(str::trim)
            .filter(|it| !it.is_empty()),
    );
    let all: Result<_, _> = CertificateDer::pem_slice_iter(lines.join("\n").as_bytes()).collect();
    // The parser's errors may quote a line, and the file may hold a key too.
    all.map_err(|_| format!("{}: the PEM is damaged", file.display()))
}

/// Verifies as usual, but also takes a trusted certificate that the server presents as its own.
/// `openssl req -x509` marks a self-signed one as a CA's, which the usual rules refuse of a server.
#[derive(Debug)]
struct Verifier {
    chains: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer<'_>,
        others: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.chains.verify_server_cert(own, others, name, ocsp, now) {
            // The dates are checked before this fault is found.
            Err(Error::InvalidCertificate(CertificateError::Other(cause)))
                if cause.to_string() == "CaUsedAsEndEntity" =>
            {
                if !self.trusted.contains(own) {
                    return Err(CertificateError::UnknownIssuer.into());
                }
                verify_server_name(&own.try_into()?, name).map(|()| ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls12_signature(message, own, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.chains.verify_tls13_signature(message, own, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.chains.supported_verify_schemes()
    }
}
