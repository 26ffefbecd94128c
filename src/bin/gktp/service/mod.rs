//! What the commands that listen have in common.

mod logger;
pub(crate) mod signals;

use std::net::{SocketAddr, TcpListener, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::thread;

use gktp::server::{CredentialError, Tls, Token};
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result};
use crate::input::Input;
use crate::terminal::Stdout;
use crate::threads::cannot_start;

/// The largest file of tokens or of PEM.
pub(crate) const MAX_FILE: usize = 1 << 20;

#[derive(Clone, clap::Args)]
pub(crate) struct TlsArgs {
    /// Serve HTTPS with this certificate chain, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_key")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key, in PEM
    #[arg(long, value_name = "FILE", requires = "tls_cert")]
    tls_key: Option<PathBuf>,
    /// Listen beyond loopback without TLS, where a proxy or the network protects the token
    #[arg(long, conflicts_with = "tls_cert")]
    allow_plain_http: bool,
}

impl TlsArgs {
    pub(crate) fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.tls_cert.iter().chain(&self.tls_key)
    }

    pub(crate) fn read(&self) -> Result<Option<Tls>> {
        let (Some(chain), Some(key)) = (&self.tls_cert, &self.tls_key) else {
            return Ok(None);
        };
        let tls = match Tls::from_pem(&read_text(chain)?, &read_text(key)?) {
            result @ Err(CredentialError::NoCertificate) => result.in_file(chain.display()),
            result => result.in_file(key.display()),
        };
        tls.map(Some)
    }

    /// Refuses to listen where tokens would be exposed.
    pub(crate) fn check(&self, listen: SocketAddr) -> Result<()> {
        let is_local = listen.ip().to_canonical().is_loopback();
        if is_local || self.tls_cert.is_some() || self.allow_plain_http {
            return Ok(());
        }
        let exposed = format_args!("on {listen}, the token would cross the network in clear");
        let hint = "give --tls-cert and --tls-key, or else --allow-plain-http";
        Err(Error::usage(exposed).with_hint(hint))
    }

    /// The socket, and its URL.
    pub(crate) fn bind(&self, listen: SocketAddr) -> Result<(TcpListener, String)> {
        let failed = |cause| Error::usage(format_args!("cannot listen on {listen}: {cause}"));
        let listener = TcpListener::bind(listen).map_err(failed)?;
        let address = listener.local_addr().map_err(failed)?;
        let scheme = if self.tls_cert.is_some() {
            "https"
        } else {
            "http"
        };
        Ok((listener, format!("{scheme}://{address}")))
    }
}

/// A value of `--listen`.
pub(crate) fn address(text: &str) -> Result<SocketAddr, String> {
    let found = text.to_socket_addrs().map(|mut found| found.next());
    let found = found.map_err(|cause| format!("{cause}; expected one like 127.0.0.1:8480"))?;
    found.ok_or_else(|| "the name has no address".into())
}

/// Runs `serve` with all messages going to the log, its error too.
pub(crate) fn with_log(verbose: bool, serve: impl FnOnce() -> Result<()>) -> Result<()> {
    logger::install(verbose).map_err(cannot_start)?;
    let result = serve().inspect_err(Error::report);
    log::logger().flush();
    result.map_err(|error| Error::reported(error.exit()))
}

/// Prints the address on a thread of its own, so that a stalled reader cannot keep signals waiting.
pub(crate) fn announce(url: String) -> Result<()> {
    log::info!("listening on {url}");
    let print = move || {
        let mut out = Stdout::new();
        if let Err(error) = writeln!(out, "Listening on {url}").and_then(|()| out.finish()) {
            error.report();
        }
    };
    (thread::Builder::new().spawn(print).map(drop)).map_err(cannot_start)
}

pub(crate) fn warn_of_short<'a>(file: &Input, tokens: impl IntoIterator<Item = &'a Token>) {
    if tokens.into_iter().any(Token::is_short) {
        log::warn!("{file} has a token short enough to guess; use `openssl rand -hex 32`");
    }
}

fn read_text(path: &Path) -> Result<Zeroizing<String>> {
    let octets = Input::new(path).read(MAX_FILE)?;
    let text = gktp::text::decode(&octets).in_file(path.display())?;
    Ok(Zeroizing::new(text.into_owned()))
}
