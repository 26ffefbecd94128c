//! `gktp demo`: the whole path once, in a folder to play in.

use std::fs;
use std::path::{Path, PathBuf};

use gktp::Uri;
use gktp::document::{self, GktpDocument, Group};
use gktp::gms::{Issuer, Keychain, fresh_keys};
use gktp::kms::{KeyRing, LabKms, Schedule};
use gktp::payload::Options;
use jiff::Timestamp;

use super::issue::{Destination, document_path};
use super::kms::folder as kms;
use crate::error::{Context, Error, Result};
use crate::input::Input;
use crate::keyring::KeyArgs;
use crate::output::{self, Access};
use crate::terminal::{BOLD, GOOD, Safe, Stdout, count, paint};
use crate::{settings, time};

const KMS: &str = "kms.mcx.example.org";
const GMS: &str = "sip:gms@mcx.example.org";
const GROUPS: [(&str, &str); 3] = [
    (
        "fire.xml",
        include_str!("../../../../examples/groups/fire.xml"),
    ),
    (
        "police.xml",
        include_str!("../../../../examples/groups/police.xml"),
    ),
    (
        "incident.xml",
        include_str!("../../../../examples/groups/incident.xml"),
    ),
];
/// Marks a folder as the demo's, in which it may replace files.
const MARK: &str = ".gktp-demo";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A new or empty folder for the demo's files
    #[arg(default_value = "gktp-demo")]
    dir: PathBuf,
}

pub(crate) fn run(Args { dir }: Args) -> Result<()> {
    claim(&dir)?;
    let mut demo = Demo {
        dir,
        gms: GMS.parse().or_fail()?,
        now: time::now(),
        out: Stdout::new(),
    };
    let groups = demo.write_groups()?;
    let ring = demo.provision(&groups)?;
    demo.issue(&groups, &ring)?;
    let (group, member) = (groups[0].id(), &groups[0].members()[0]);
    demo.open(group, member, &ring)?;
    demo.show_commands(group, member)?;
    demo.out.finish()
}

fn claim(dir: &Path) -> Result<()> {
    let is_occupied = fs::read_dir(dir).is_ok_and(|mut entries| entries.next().is_some());
    if is_occupied && !dir.join(MARK).exists() {
        let error = Error::usage(format_args!("{} holds other files", dir.display()));
        return Err(error.with_hint("name a new or empty folder"));
    }
    output::create_dir(&dir.join("groups"))?;
    output::write(&dir.join(MARK), b"", Access::Public)
}

struct Demo {
    dir: PathBuf,
    gms: Uri,
    now: Timestamp,
    out: Stdout,
}

impl Demo {
    fn write_groups(&mut self) -> Result<Vec<Group>> {
        let folder = self.dir.join("groups");
        self.step(
            "1. Two groups, and a temporary one that joins them",
            &folder,
        )?;
        let mut groups = Vec::new();
        for (name, xml) in GROUPS {
            output::write(&folder.join(name), xml.as_bytes(), Access::Public)?;
            groups.extend(Group::parse_all(xml.as_bytes()).in_file(name)?);
        }
        for group in &groups {
            let members: Vec<_> = group.members().iter().map(Uri::as_str).collect();
            writeln!(self.out, "   {:29} {}", group.id(), members.join(", "))?;
        }
        Ok(groups)
    }

    fn provision(&mut self, groups: &[Group]) -> Result<KeyRing> {
        let (home, keys) = (self.dir.join("kms"), self.dir.join("keys"));
        if !home.join(kms::SECRETS).exists() {
            let kms = LabKms::generate(
                KMS.parse().or_fail()?,
                Schedule::default(),
                &mut rand::rng(),
            );
            kms::create(&home, &kms, self.now)?;
        }
        let kms = kms::open(&home)?;
        let members = groups.iter().flat_map(Group::members);
        let users: Vec<_> = members.chain([&self.gms]).cloned().collect();
        // The next period too, so that the folder is still of use in a few weeks.
        let period = kms.certificate().period_at(self.now).or_fail()?;
        let periods = [period, (period.number() + 1).into()];
        kms::write_key_sets(&keys, &kms, &users, &periods, None)?;
        self.step(
            "2. A lab KMS gives keys to the GMS, the members and the groups",
            &keys,
        )?;
        KeyArgs::of(keys).load()
    }

    fn issue(&mut self, groups: &[Group], ring: &KeyRing) -> Result<()> {
        let (folder, rng) = (self.dir.join("documents"), &mut rand::rng());
        let issuer = Issuer::new(ring, &self.gms, self.now, Options::default())?;
        let issuance = issuer.issue(fresh_keys(groups, self.now, rng)?, rng)?;
        let (total, destination) = (
            issuance.total(),
            Destination {
                folder: Some(&folder),
                xcap_root: None,
            },
        );
        destination.write(total, issuance)?;
        self.step(
            &format!("3. The GMS issues {}", count(total, "GKTP document")),
            &folder,
        )
    }

    fn open(&mut self, group: &Uri, member: &Uri, ring: &KeyRing) -> Result<()> {
        let path = document_path(&self.dir.join("documents"), group, member);
        let input = Input::new(&path);
        let document = GktpDocument::parse(&input.read(document::MAX_SIZE)?).in_file(&input)?;
        let mut keychain = Keychain::new(member.clone());
        keychain.accept(&document, &self.gms, ring)?;
        self.step(&format!("4. {member} opens hers"), &path)?;
        for group in [group].into_iter().chain(keychain.temporary_groups(group)) {
            for gmk in keychain.receive_keys(group, self.now) {
                let (id, signed) = (gmk.key().id(), paint(GOOD, "signed by the GMS"));
                writeln!(
                    self.out,
                    "   {group:29} GMK {id}, {signed}, active from {}",
                    gmk.activation()
                )?;
            }
        }
        Ok(())
    }

    fn show_commands(&mut self, group: &Uri, member: &Uri) -> Result<()> {
        let again = self.dir.join("by-hand");
        let document = quoted(&document_path(&again.join("documents"), group, member));
        let [kms, keys, documents] =
            ["kms", "keys", "documents"].map(|name| quoted(&again.join(name)));
        let groups = quoted(&self.dir.join("groups"));
        // Under `cargo run` the command is not on the PATH.
        let gktp = std::env::args_os()
            .next()
            .map_or("gktp".into(), |name| quoted(name.as_ref()));
        // The demo's groups must not end up in a store that the user has set.
        let apart = if settings::exist() {
            " --no-config"
        } else {
            ""
        };
        writeln!(self.out, "\n{}", paint(BOLD, "To do it again by hand:"))?;
        for command in [
            format!("kms init {kms} --kms-uri {KMS}"),
            format!("kms provision {kms} {GMS} {member} --out {keys}"),
            format!("issue {groups} --keys {keys} --gms {GMS} --out {documents}{apart}"),
            format!("decode {document} --keys {keys} --show-keys{apart}"),
        ] {
            writeln!(self.out, "   {}", Safe(format_args!("{gktp} {command}")))?;
        }
        Ok(())
    }

    fn step(&mut self, title: &str, place: &Path) -> Result<()> {
        writeln!(
            self.out,
            "{}: {}",
            paint(BOLD, title),
            Safe(place.display())
        )
    }
}

/// A path as one word for a shell.
fn quoted(path: &Path) -> String {
    let text = path.display().to_string();
    let is_plain = |c: char| c.is_alphanumeric() || "/._-@+:".contains(c);
    match text.chars().all(is_plain) {
        true => text,
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
