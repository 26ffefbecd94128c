//! Where a database is, and how the way there is protected.

use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;
use std::time::Duration;
use std::{env, fmt};

use percent_encoding::percent_decode_str;
use tokio_postgres::Config;
use tokio_postgres::config::{Host, SslMode, TargetSessionAttrs};
use tokio_rustls::rustls::ClientConfig;

use super::connection::explain;
use crate::base::tls;
use crate::gms::store::engine::unavailable;
use crate::gms::{Error, Result};

/// How long a host may be silent before it counts as gone, unless the URL says otherwise.
const SILENCE: Duration = Duration::from_secs(5);

/// A PostgreSQL connection URL, as libpq reads it. It is displayed without its password.
///
/// TLS is used unless every host is this machine or the URL has `sslmode=disable`, and always checks
/// the server's certificate and name: against the file `sslrootcert`, or else the system's roots.
/// Without a password in the URL, that in the environment variable `PGPASSWORD` is used.
///
/// ```
/// let url: gktp::gms::PostgresUrl = "postgres://gms:secret@db.example.org/keys".parse()?;
/// assert_eq!(url.to_string(), "postgres://gms@db.example.org:5432/keys");
/// # Ok::<(), gktp::gms::Error>(())
/// ```
#[derive(Clone)]
pub struct PostgresUrl {
    config: Box<Config>,
    roots: Option<PathBuf>,
}

impl PostgresUrl {
    pub(super) fn config(&self) -> &Config {
        &self.config
    }

    pub(super) fn connect_timeout(&self) -> Duration {
        *self.config.get_connect_timeout().unwrap_or(&SILENCE)
    }

    pub(super) fn tls(&self) -> Result<ClientConfig> {
        let tls = match self.config.get_ssl_mode() {
            SslMode::Disable => tls::unused_client(),
            _ => tls::client(self.roots.as_deref()),
        };
        let mut tls = tls.map_err(|cause| unavailable(format_args!("sslrootcert: {cause}")))?;
        tls.alpn_protocols.push(b"postgresql".into());
        Ok(tls)
    }
}

impl FromStr for PostgresUrl {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        let url = url.trim();
        if !matches!(url.split_once("://"), Some(("postgres" | "postgresql", _))) {
            return Err(unavailable("its URL must begin with postgres://"));
        }
        let (credentials, address) = url.split_at(url.find('@').unwrap_or(0));
        let (address, query) = address.split_once('?').unwrap_or((address, ""));
        // The driver takes everything before a stray @ for the user's name. Messages show that
        // name, so they could reveal a password.
        let reaches_query = (credentials.split_once('?')).is_some_and(|(_, q)| q.contains('='));
        if reaches_query || address.matches('@').count() > 1 {
            return Err(unavailable(
                "in a name, password or parameter, write @ as %40 and ? as %3F",
            ));
        }
        // The driver lacks `sslrootcert` and some values of `sslmode`, so both are read here.
        let (mut mode, mut roots, mut others) = (None, None, Vec::new());
        for parameter in query.split_terminator('&') {
            match parameter.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", "system")) => mode = mode.or(Some("require")),
                Some(("sslrootcert", file)) => {
                    roots = Some(PathBuf::from(
                        &*percent_decode_str(file).decode_utf8_lossy(),
                    ));
                }
                _ => others.push(parameter),
            }
        }
        let rest = format!("{credentials}{address}?{}", others.join("&"));
        let mut config: Config = rest.parse().map_err(|error| explain(&error))?;
        config.ssl_mode(match mode {
            Some("disable") => SslMode::Disable,
            None | Some("allow" | "prefer") if roots.is_none() && is_local(&config) => {
                SslMode::Disable
            }
            None | Some("allow" | "prefer" | "require" | "verify-ca" | "verify-full") => {
                SslMode::Require
            }
            Some(_) => return Err(unavailable("sslmode must be disable or verify-full")),
        });
        fill_in(&mut config);
        let config = Box::new(config);
        Ok(Self { config, roots })
    }
}

fn is_local(config: &Config) -> bool {
    let is_local = |host: &Host| match host {
        Host::Tcp(name) => {
            name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
        }
        #[cfg(unix)]
        Host::Unix(_) => true,
    };
    config.get_hosts().iter().all(is_local)
        && config.get_hostaddrs().iter().all(IpAddr::is_loopback)
}

/// Sets what the store needs, and defaults for what the URL leaves out.
fn fill_in(config: &mut Config) {
    // A standby lags, and would serve a member who has been removed.
    config.target_session_attrs(TargetSessionAttrs::ReadWrite);
    if let (None, Ok(password)) = (config.get_password(), env::var("PGPASSWORD")) {
        config.password(password);
    }
    if config.get_application_name().is_none() {
        config.application_name("gktp");
    }
    if config.get_tcp_user_timeout().is_none() {
        config.tcp_user_timeout(2 * SILENCE);
    }
    if config.get_keepalives_interval().is_none() {
        config.keepalives_idle(SILENCE).keepalives_interval(SILENCE);
    }
}

impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (config, ports) = (&self.config, self.config.get_ports());
        let host = |(index, host): (usize, &Host)| {
            let port = ports.get(index).or(ports.first()).unwrap_or(&5432);
            match host {
                Host::Tcp(name) => format!("{name}:{port}"),
                #[cfg(unix)]
                Host::Unix(folder) => format!("{}:{port}", folder.display()),
            }
        };
        let hosts = Vec::from_iter(config.get_hosts().iter().enumerate().map(host)).join(",");
        let user = config.get_user().map(|user| format!("{user}@"));
        let (user, name) = (user.unwrap_or_default(), config.get_dbname());
        write!(f, "postgres://{user}{hosts}/{}", name.unwrap_or_default())
    }
}

impl fmt::Debug for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PostgresUrl({self})")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tls_is_the_rule_beyond_this_machine() {
        for (url, mode) in [
            ("localhost/db", SslMode::Disable),
            ("[::1]:5433,127.0.0.1/db?sslmode=prefer", SslMode::Disable),
            ("localhost/db?sslrootcert=ca.pem", SslMode::Require),
            ("localhost/db?sslmode=verify-full", SslMode::Require),
            ("localhost/db?hostaddr=192.0.2.1", SslMode::Require),
            ("localhost,db.example/db", SslMode::Require),
            ("db.example/db?sslmode=prefer", SslMode::Require),
            ("db.example/db?sslmode=disable", SslMode::Disable),
        ] {
            let parsed: PostgresUrl = format!("postgres://gms:a?b@{url}").parse().unwrap();
            assert_eq!(parsed.config.get_ssl_mode(), mode, "{url}");
        }
    }

    #[test]
    fn the_password_is_never_shown() {
        for url in [
            "postgres://gms:hunter2@db.example/db",
            "postgresql://gms@db.example/db?password=hunter2",
            "postgres://gms:x@hunter2@db.example/db",
            "postgres://gms:hunter2@db.example:port/db",
            "postgres://gms:hunter2/db",
            "postgres://db.example/db?password=hunter2@x",
            "postgres://db.example/db?password=x@hunter2",
            "postgres://db.example/db?password=hunter2&user=gms@example",
            "postgres:/gms:hunter2@db.example/db?sslmode=disable",
        ] {
            let shown = format!("{:?}", url.parse::<PostgresUrl>());
            assert!(!shown.contains("hunter2"), "{shown}");
        }
    }
}
