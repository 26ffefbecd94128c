//! The one choice of TLS cryptography, for the service and for PostgreSQL.

use std::sync::Arc;

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};

/// ring builds in seconds with only a C compiler.
#[allow(
    deprecated,
    reason = "it has no post-quantum key exchange; nor has SAKKE"
)]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}
