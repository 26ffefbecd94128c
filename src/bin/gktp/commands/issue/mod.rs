//! `gktp issue`: group documents in, a GKTP document for each member out.

mod drafts;
mod folder;
mod prune;
mod read;
mod run;
mod stored;
mod unserved;
mod write;

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgGroup};
use gktp::Uri;
use gktp::gms::{Dialects, Issuer};
use gktp::payload::{Dialect, Options, SessionMap, ValueTable};
use jiff::Timestamp;

pub(super) use folder::document_path;
pub(super) use write::Destination;

use self::run::Run;
use crate::change::DryRun;
use crate::error::Result;
use crate::keyring::{KeyArgs, Served, dialect_for};
use crate::named_values::one_of;
use crate::settings::NO_STORE;
use crate::store::StoreArgs;
use crate::time::{self, Time};

#[derive(clap::Args)]
#[command(
    group = ArgGroup::new("output").required(true).multiple(true).arg("dry_run"),
    mut_arg("keys", |keys| keys.required(true)),
    mut_arg("store", |store| store.required(false)),
    arg = Arg::new(NO_STORE).long(NO_STORE).action(ArgAction::SetTrue)
        .conflicts_with_all(["store", "group", "recipient", "prune"])
        .help("Make fresh keys and keep none, though a variable or gktp.toml names a store"),
    after_help = EXAMPLES,
)]
pub(crate) struct Args {
    /// Group documents, or folders of them; - for standard input [default: the store's groups]
    #[arg(value_name = "GROUP.xml", required_unless_present = "store")]
    files: Vec<PathBuf>,
    #[command(flatten)]
    keys: KeyArgs,
    /// The GMS's identity, which signs
    #[arg(long, value_name = "URI")]
    gms: Uri,
    /// Write each document to DIR/GROUP/MEMBER.xml
    #[arg(long, value_name = "DIR", group = "output")]
    out: Option<PathBuf>,
    /// Write JSON Lines, one for each group and recipient
    #[arg(long, group = "output", conflicts_with = "out")]
    json: bool,
    /// Write the xcap-diff body of a NOTIFY, under this XCAP root, in place of each document
    #[arg(long, value_name = "URI")]
    xcap_root: Option<Uri>,
    /// The time of issue: RFC 3339, a date, or +1h [default: now]
    #[arg(long, value_name = "TIME", allow_hyphen_values = true)]
    at: Option<Time>,
    #[command(flatten)]
    store: Option<StoreArgs>,
    #[command(flatten)]
    selection: stored::Selection,
    #[command(flatten)]
    dry_run: DryRun,
    #[command(flatten)]
    sealing: SealArgs,
}

const EXAMPLES: &str = "\
Without --store, each run makes fresh keys and keeps none. A member who cannot be served is
named, the others get their documents, and the exit status is 1. With --store, leavers are removed
even if the run fails.

Examples:
  gktp issue groups/ --keys keys/ --gms sip:gms@mcx.example.org --out documents/
  gktp issue groups/ --keys keys/ --gms sip:gms@mcx.example.org --store gms.db --json
  gktp issue --keys keys/ --gms sip:gms@mcx.example.org --store gms.db --out documents/ --prune";

/// The flags that shape the payloads.
#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Payload options")]
pub(crate) struct SealArgs {
    /// Put UIDs in place of the GMS's and the recipient's URIs
    #[arg(long)]
    hide_identities: bool,
    /// Add a copy of the key that the GMS itself can open
    #[arg(long)]
    to_self: bool,
    /// The numbers for hidden identities and extensions; older peers need private-use
    #[arg(long, value_name = "NAME", default_value_t, ignore_case = true)]
    #[arg(value_parser = one_of::<ValueTable>(ValueTable::NAMES))]
    values: ValueTable,
    /// The crypto session map; generic adds an SRTP policy
    #[arg(long, value_name = "NAME", default_value_t, ignore_case = true)]
    #[arg(value_parser = one_of::<SessionMap>(SessionMap::NAMES))]
    session_map: SessionMap,
    /// Write what one vendor reads, where it departs from the standard
    #[arg(long, value_name = "NAME", ignore_case = true)]
    #[arg(value_parser = one_of::<Dialect>(Dialect::NAMES))]
    dialect: Option<Dialect>,
    /// The dialect of a domain or of one URI, or standard, whatever --dialect says; repeats
    #[arg(long, value_name = "DOMAIN=NAME", value_parser = dialect_for)]
    dialect_for: Vec<(Served, Option<Dialect>)>,
    /// Seal a constituent group's keys to the partner GMS that owns it; repeats
    #[arg(long, value_name = "GROUP-ID=GMS", value_parser = partner)]
    pub(crate) seal_to: Vec<(Uri, Uri)>,
}

impl SealArgs {
    pub(crate) fn options(&self) -> Options {
        Options::default()
            .with_hidden_identities(self.hide_identities)
            .with_to_self(self.to_self)
            .with_values(self.values)
            .with_session_map(self.session_map)
            .with_dialect(self.dialect)
    }

    pub(crate) fn dialects(&self) -> Dialects {
        let mut dialects = Dialects::default();
        for (served, dialect) in self.dialect_for.iter().cloned() {
            match served {
                Served::Domain(domain) => dialects.assign_domain(domain, dialect),
                Served::User(user) => dialects.assign_user(user, dialect),
            }
        }
        dialects
    }

    pub(crate) fn issuer<'a>(
        &self,
        ring: &'a gktp::kms::KeyRing,
        gms: &Uri,
        at: Timestamp,
    ) -> Result<Issuer<'a>, gktp::gms::Error> {
        let partners = self.seal_to.iter().cloned();
        let add = |issuer: Issuer<'a>, (group, gms)| issuer.with_partner(group, gms);
        let issuer = Issuer::new(ring, gms, at, self.options())?;
        Ok(partners.fold(issuer.with_dialects(self.dialects()), add))
    }
}

fn partner(text: &str) -> Result<(Uri, Uri), Box<dyn std::error::Error + Send + Sync>> {
    let (group, gms) = text.rsplit_once('=').ok_or("expected GROUP-ID=GMS")?;
    Ok((group.parse()?, gms.parse()?))
}

pub(crate) fn run(args: Args) -> Result<()> {
    let (at, mut ring) = (time::at(args.at), None);
    args.dry_run.remind();
    let issuer = (args.keys.load_for_issuing()).and_then(|loaded| {
        let issuer = args.sealing.issuer(ring.insert(loaded), &args.gms, at);
        Ok(issuer?)
    });
    let run = Run {
        files: &args.files,
        destination: Destination {
            folder: args.out.as_deref(),
            xcap_root: args.xcap_root.as_ref(),
        },
        is_json: args.json,
        seal_to: &args.sealing.seal_to,
        at,
        dry_run: args.dry_run,
    };
    let Some(flags) = &args.store else {
        return run.with_fresh_keys(&issuer?);
    };
    let stored = stored::Stored {
        flags,
        selection: &args.selection,
        gms: &args.gms,
        out: args.out.as_deref(),
        at,
        dry_run: args.dry_run,
    };
    run.with_store(&stored, issuer)
}
