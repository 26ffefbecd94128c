//! `gktp kms serve`: the lab KMS on the network.

use std::net::SocketAddr;
use std::path::PathBuf;

use gktp::kms::KeyRing;
use gktp::server::{Grant, LabConfig, LabServer};

use super::folder;
use crate::error::Result;
use crate::input::Input;
use crate::keyring::{self, LinkArgs};
use crate::service::signals::{Signal, Signals};
use crate::service::{self, MAX_FILE, TlsArgs, address};
use crate::threads::cannot_start;

#[derive(clap::Args)]
#[command(mut_arg("transport_key", |it| it.help("A file with the transport key under which to wrap private keys")))]
#[command(mut_arg("integrity_key", |it| it.help("A file with the integrity key with which to sign [default: the transport key]")))]
pub(super) struct Args {
    /// The folder of the KMS
    dir: PathBuf,
    /// The address and port; port 0 takes a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8481", value_parser = address)]
    listen: SocketAddr,
    /// A file of bearer tokens, one a line. One that no user's URI follows gets anyone's keys
    #[arg(long, value_name = "FILE")]
    token_file: PathBuf,
    #[command(flatten)]
    link: LinkArgs,
    /// Certificates of other KMSs for the certificate cache: a file or folder; repeats
    #[arg(long, value_name = "PATH")]
    external: Vec<PathBuf>,
    /// Answer as text/xml, not application/xml, even if a client does not ask for it
    #[arg(long)]
    text_xml: bool,
    #[command(flatten)]
    tls: TlsArgs,
}

pub(super) fn run(args: Args) -> Result<()> {
    args.tls.check(args.listen)?;
    service::with_log(false, || serve(&args))
}

fn serve(args: &Args) -> Result<()> {
    let kms = folder::open(&args.dir)?;
    let file = Input::new(&args.token_file);
    let grants: Vec<Grant> = file.read_lines(MAX_FILE, "token")?;
    service::warn_of_short(&file, grants.iter().map(Grant::token));
    let (external, warnings) = KeyRing::load(&args.external, &[])?;
    warnings.iter().for_each(keyring::report);
    let config = LabConfig::new(kms, grants)
        .with_link_keys(args.link.read()?)
        .with_external(external.certificates().cloned())
        .with_text_xml(args.text_xml);
    let config = args
        .tls
        .read()?
        .into_iter()
        .fold(config, LabConfig::with_tls);

    let (listener, url) = args.tls.bind(args.listen)?;
    let mut signals = Signals::new().map_err(cannot_start)?;
    let server = LabServer::start(listener, config).map_err(cannot_start)?;
    service::announce(url)?;
    while signals.wait() == Signal::Reload {
        log::warn!("the lab KMS reads its files only when it starts");
    }
    log::info!("stopping");
    server.stop();
    Ok(())
}
