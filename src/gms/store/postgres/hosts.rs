//! Finds the host of a URL that answers and takes writes.
//!
//! The driver can try several hosts itself, but it limits only the wait for TCP. A host that accepts
//! the connection and then says nothing would keep it from the others. So it gets one address at a time.

use std::net::{IpAddr, ToSocketAddrs};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::Duration;

use tokio_postgres::Config;
use tokio_postgres::config::{Host, LoadBalanceHosts};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::connection::Connection;
use super::url::PostgresUrl;
use crate::gms::store::engine::unavailable;
use crate::gms::{Error, Result};

pub(super) struct Hosts {
    url: PostgresUrl,
    tls: MakeRustlsConnect,
    /// The host that answered last. It is tried first, so that a silent host delays only one connection.
    preferred: AtomicUsize,
}

impl Hosts {
    pub(super) fn new(url: &PostgresUrl) -> Result<Self> {
        let first = match url.config().get_load_balance_hosts() {
            LoadBalanceHosts::Random => rand::random_range(0..host_count(url.config())?),
            _ => 0,
        };
        Ok(Self {
            url: url.clone(),
            tls: MakeRustlsConnect::new(url.tls()?),
            preferred: AtomicUsize::new(first),
        })
    }

    /// How long a host may be silent before it counts as gone.
    pub(super) fn patience(&self) -> Duration {
        self.url.connect_timeout()
    }

    /// Connects to the first host that will do. The error gives the failure of each.
    pub(super) fn connect(&self) -> Result<Connection> {
        let count = host_count(self.url.config())?;
        let first = self.preferred.load(Ordering::Relaxed);
        let mut failures = Vec::new();
        for index in (first..count).chain(0..first) {
            match self.connect_to(index) {
                Ok(connection) => {
                    self.preferred.store(index, Ordering::Relaxed);
                    return Ok(connection);
                }
                Err(Error::Unavailable(cause)) if count > 1 => {
                    failures.push(format!("host {}: {cause}", index + 1));
                }
                Err(error) => return Err(error),
            }
        }
        Err(unavailable(failures.join("; ")))
    }

    /// Tries each address of one host.
    fn connect_to(&self, index: usize) -> Result<Connection> {
        let all = self.url.config();
        let mut config = without_hosts(all);
        let ports = all.get_ports();
        config.port(*ports.get(index).or(ports.first()).unwrap_or(&5432));
        let given = all.get_hostaddrs().get(index);
        let mut addresses = Vec::from_iter(given.copied());
        let open = |config: &Config| Connection::open(config, self.tls.clone(), self.patience());
        match all.get_hosts().get(index) {
            Some(Host::Tcp(name)) => {
                // TLS checks the certificate against this name.
                config.host(name);
                if given.is_none() {
                    addresses = resolve(name, self.patience())?;
                }
            }
            #[cfg(unix)]
            Some(Host::Unix(folder)) if given.is_none() => return open(config.host_path(folder)),
            _ => {}
        }
        let mut result = Err(unavailable("the host has no address"));
        for address in addresses {
            result = result.or_else(|_| open(config.clone().hostaddr(address)));
        }
        result
    }
}

fn host_count(config: &Config) -> Result<usize> {
    let (names, addresses) = (config.get_hosts().len(), config.get_hostaddrs().len());
    let (count, ports) = (names.max(addresses), config.get_ports().len());
    if count == 0 {
        return Err(unavailable("its URL names no host"));
    }
    if ![0, count].contains(&names.min(addresses)) || ![0, 1, count].contains(&ports) {
        return Err(unavailable(
            "its URL has different numbers of hosts, addresses and ports",
        ));
    }
    Ok(count)
}

/// Looks a name up on another thread, because the system's resolver takes no time limit. The driver
/// would do likewise, but it panics if the thread cannot start.
fn resolve(name: &str, patience: Duration) -> Result<Vec<IpAddr>> {
    if let Ok(address) = name.parse() {
        return Ok(vec![address]);
    }
    let failed =
        |cause: &dyn std::error::Error| unavailable(format_args!("cannot look up {name}: {cause}"));
    let ((sender, answer), query) = (mpsc::channel(), (name.to_owned(), 0));
    let look_up = move || drop(sender.send(query.to_socket_addrs()));
    thread::Builder::new()
        .spawn(look_up)
        .map_err(|cause| failed(&cause))?;
    let found = answer
        .recv_timeout(patience)
        .map_err(|cause| failed(&cause))?;
    Ok(found
        .map_err(|cause| failed(&cause))?
        .map(|found| found.ip())
        .collect())
}

/// Every setting of `all` but its hosts, addresses and ports, which the driver cannot remove.
fn without_hosts(all: &Config) -> Config {
    let mut config = Config::new();
    config
        .ssl_mode(all.get_ssl_mode())
        .ssl_negotiation(all.get_ssl_negotiation())
        .channel_binding(all.get_channel_binding())
        .target_session_attrs(all.get_target_session_attrs())
        .keepalives(all.get_keepalives())
        .keepalives_idle(all.get_keepalives_idle());
    macro_rules! copy_if_set {
        ($($set:ident($value:expr)),* $(,)?) => {$(
            if let Some(value) = $value {
                config.$set(value);
            }
        )*};
    }
    copy_if_set!(
        user(all.get_user()),
        password(all.get_password()),
        dbname(all.get_dbname()),
        options(all.get_options()),
        application_name(all.get_application_name()),
        connect_timeout(all.get_connect_timeout().copied()),
        tcp_user_timeout(all.get_tcp_user_timeout().copied()),
        keepalives_interval(all.get_keepalives_interval()),
        keepalives_retries(all.get_keepalives_retries()),
    );
    config
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;
    use std::net::TcpListener;

    use super::*;

    #[test]
    fn every_setting_reaches_each_host() {
        let settings = "user=u password=p dbname=d options=o application_name=a sslmode=require \
            sslnegotiation=direct channel_binding=require target_session_attrs=read-write \
            connect_timeout=1 tcp_user_timeout=2 keepalives=0 keepalives_idle=3 \
            keepalives_interval=4 keepalives_retries=5";
        let all = format!("{settings} host=a,b hostaddr=::1,::1 port=1,2");
        assert_eq!(
            without_hosts(&all.parse().unwrap()),
            settings.parse().unwrap()
        );
    }

    #[test]
    fn a_silent_host_is_passed_over_and_each_failure_is_named() {
        let [silent, second] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
        let [a, b] = [&silent, &second].map(|host| host.local_addr().unwrap());
        let url = format!("postgres://u@{a},{b}/db?connect_timeout=1");
        drop(second);
        let hosts = Hosts::new(&url.parse().unwrap()).unwrap();
        let said = hosts.connect().err().unwrap().to_string();
        assert!(
            said.contains("host 1: the database does not answer; host 2: "),
            "{said}"
        );
    }

    #[test]
    fn the_first_host_is_drawn_only_on_request() {
        let firsts = |query: &str| {
            let url = format!("postgres://u@127.0.0.1:1,127.0.0.1:2/db{query}");
            let hosts = |_| Hosts::new(&url.parse().unwrap()).unwrap();
            BTreeSet::from_iter((0..64).map(hosts).map(|hosts| hosts.preferred.into_inner()))
        };
        assert_eq!(firsts(""), [0].into());
        assert_eq!(firsts("?load_balance_hosts=random"), [0, 1].into());
    }

    #[test]
    fn hosts_addresses_and_ports_must_go_together() {
        for (settings, count) in [
            ("user=u", None),
            ("host=a,b port=1", Some(2)),
            ("hostaddr=::1,::1 port=1,2", Some(2)),
            ("host=a,b hostaddr=::1", None),
            ("host=a,b,c port=1,2", None),
        ] {
            assert_eq!(
                host_count(&settings.parse().unwrap()).ok(),
                count,
                "{settings}"
            );
        }
    }
}
