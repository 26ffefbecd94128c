//! `gktp store gms`: the GMS and the KMSs that a store remembers.

use gktp::Uri;

use crate::change::ChangeArgs;
use crate::error::Result;
use crate::store::json_line;
use crate::terminal::{self, Safe, Stdout};

#[derive(clap::Args)]
#[command(after_help = "To give a domain another KMS, issue once with --kms-for DOMAIN=KMS.")]
pub(super) struct Args {
    /// The GMS that is to sign from now on; radios take its documents once their profiles name it
    #[arg(value_name = "URI")]
    new_gms: Option<Uri>,
    #[command(flatten)]
    change: ChangeArgs,
}

pub(super) fn run(Args { new_gms, change }: &Args, out: &mut Stdout) -> Result<()> {
    let store = change.dry_run.guard(change.store.open()?);
    let remembered = change.store.check(store.remembered())?;
    if let Some(gms) = new_gms {
        let changes = change.store.check(store.set_gms(gms, change.time()))?;
        let verb = change.dry_run.tense("now belongs", "would belong");
        match remembered.gms {
            Some(old) if old == *gms => {}
            Some(old) => terminal::note(format_args!("The store {verb} to {gms}, not to {old}")),
            None => terminal::note(format_args!("The store {verb} to {gms}")),
        }
        return change.report(&changes);
    }
    if change.json {
        return json_line(out, &remembered);
    }
    let name =
        |uri: &Option<Uri>| Safe(uri.as_ref().map_or("not yet known", Uri::as_str).to_owned());
    writeln!(out, "GMS  {}", name(&remembered.gms))?;
    for (domain, kms) in &remembered.domains {
        writeln!(out, "KMS of {}  {}", Safe(domain), name(kms))?;
    }
    Ok(())
}
