//! `gktp serve`: the key back end for a GMS, over HTTP.

mod files;
mod reloader;
mod renewer;

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use gktp::server::{Config, Limits, Server};
use gktp::{Uri, gms};

use self::files::FileArgs;
use self::reloader::Reloader;
use self::renewer::{RenewalArgs, Renewer};
use super::issue::SealArgs;
use crate::error::{Error, Result};
use crate::service::signals::{Signal, Signals};
use crate::service::{self, address};
use crate::store::StoreArgs;
use crate::threads::cannot_start;
use crate::time;

#[derive(clap::Args)]
#[command(mut_arg("keys", |keys| keys.required(true)))]
pub(crate) struct Args {
    /// The address and port; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8480", value_parser = address)]
    listen: SocketAddr,
    #[command(flatten)]
    store: StoreArgs,
    /// The GMS's identity, which signs
    #[arg(long, value_name = "URI")]
    gms: Uri,
    #[command(flatten)]
    files: FileArgs,
    /// The XCAP root that NOTIFY bodies name [default: https:// and the domain of --gms]
    #[arg(long, value_name = "URI")]
    xcap_root: Option<Uri>,
    /// Log every request, not only changes and failures
    #[arg(long, short)]
    verbose: bool,
    #[command(flatten)]
    renewal: RenewalArgs,
    #[command(flatten)]
    limits: LimitArgs,
    #[command(flatten)]
    sealing: SealArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Limits")]
struct LimitArgs {
    /// The largest request body
    #[arg(long, value_name = "OCTETS", default_value_t = Limits::default().body)]
    #[arg(value_parser = up_to(gktp::document::MAX_SIZE))]
    max_body: usize,
    /// The most open connections
    #[arg(long, value_name = "N", default_value_t = Limits::default().connections)]
    #[arg(value_parser = up_to(1_000_000))]
    max_connections: usize,
    /// The most requests of one kind that wait for a thread
    #[arg(long, value_name = "N", default_value_t = Limits::default().queue)]
    #[arg(value_parser = up_to(100_000))]
    max_queue: usize,
    /// The most encapsulations kept for repeated requests, at about 500 octets each; 0 keeps none
    #[arg(long, value_name = "N", default_value_t = Limits::default().cache)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::from(0..=100_000_000))]
    max_cached: usize,
    /// The time for each of a request's head, body and work, and for an idle connection
    #[arg(long, value_name = "SECONDS", default_value_t = Limits::default().timeout.as_secs())]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=86_400))]
    timeout: u64,
}

fn up_to(most: usize) -> RangedU64ValueParser<usize> {
    (1..=most as u64).into()
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.files.tls.check(args.listen)?;
    service::with_log(args.verbose, || serve(args))
}

fn serve(args: Args) -> Result<()> {
    let load = || -> Result<_> {
        let stamp = args.files.stamp();
        let ring = args.files.keys.load_for_issuing()?;
        // A node that could sign nothing is refused before it makes a store.
        args.sealing.issuer(&ring, &args.gms, time::now())?;
        Ok((stamp, ring))
    };
    let mut renewer = Renewer::new(&args.renewal, &args.files.keys, &args.gms);
    // A node that has keys starts without waiting for the KMS.
    let (stamp, ring) = match (load(), &mut renewer) {
        (Err(_), Some(renewer)) => renewer.attempt().and_then(|()| load())?,
        (loaded, _) => loaded?,
    };
    let credentials = args.files.credentials(ring)?;

    let (listener, url) = args.files.tls.bind(args.listen)?;
    let store = args.store.open_or_create()?;
    let mut signals = Signals::new().map_err(cannot_start)?;
    let refused = |cause: io::Error| match cause.downcast::<gms::Error>() {
        Ok(other_gms) => Error::input(other_gms).with_hint(format_args!(
            "check --gms and --store; if the GMS has changed, say so with `gktp store gms {}`",
            args.gms
        )),
        Err(cause) => cannot_start(cause),
    };
    let server = Server::start(listener, store, args.config(), credentials).map_err(refused)?;
    let reloader = Reloader::start(server, args.files, stamp).map_err(cannot_start)?;
    if let Some(renewer) = renewer {
        renewer.start(reloader.clone()).map_err(cannot_start)?;
    }
    service::announce(url)?;

    while signals.wait() == Signal::Reload {
        reloader.reload_now();
    }
    log::info!("stopping");
    reloader.stop_server();
    Ok(())
}

impl Args {
    fn config(&self) -> Config {
        let mut limits = Limits::default();
        limits.body = self.limits.max_body;
        limits.connections = self.limits.max_connections;
        limits.queue = self.limits.max_queue;
        limits.cache = self.limits.max_cached;
        limits.timeout = Duration::from_secs(self.limits.timeout);
        let mut config = Config::new(self.gms.clone())
            .with_limits(limits)
            .with_options(self.sealing.options())
            .with_dialects(self.sealing.dialects());
        for (group, gms) in self.sealing.seal_to.iter().cloned() {
            config = config.with_partner(group, gms);
        }
        (self.xcap_root.iter().cloned()).fold(config, Config::with_xcap_root)
    }
}
