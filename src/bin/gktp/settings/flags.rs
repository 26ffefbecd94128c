//! Which settings a command line lacks, and the flags that supply them.

use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};

use clap::error::ErrorKind;

use super::file;
use super::setting::{Setting, Values, from_variables};
use crate::error::Result;
use crate::terminal;

/// The flag that turns all settings off.
pub(crate) const NO_CONFIG: &str = "no-config";
/// The flag that turns the setting of the store off.
pub(crate) const NO_STORE: &str = "no-store";

/// Whether a command that is run here would be given any setting.
pub(crate) fn exist() -> bool {
    !matches!(file::find(), Ok(None)) || !from_variables().is_ok_and(|values| values.is_empty())
}

/// Adds to the words of a command line the flags that it lacks, and says where they came from.
pub(crate) fn add_to(words: &mut Vec<OsString>, definition: &clap::Command) -> Result<()> {
    let line = Line::new(words, definition);
    let is_help = line.has("help") || line.options.iter().any(|word| word == "-h");
    if is_help || line.has(NO_CONFIG) || !Setting::ALL.iter().any(|&it| line.takes(it)) {
        return Ok(());
    }
    let mut sources = vec![Source::new(None, from_variables()?)];
    if let Some(path) = file::find()? {
        sources.push(Source::new(Some(&path), file::read(&path)?));
    }
    // `gktp keys` takes its keys without a flag too.
    let parsed = || definition.clone().try_get_matches_from(&*words);
    let lacks_paths = || parsed().is_err_and(|it| it.kind() == ErrorKind::MissingRequiredArgument);
    let has_keys = line.has("keys") || line.command.get_name() == "keys" && !lacks_paths();

    let (mut flags, place) = (Vec::new(), line.after_command);
    let chosen = line.choose(&sources, has_keys);
    for (index, source) in sources.iter().enumerate().rev() {
        let own = chosen.iter().filter(|(_, from)| *from == index);
        let own: Vec<_> = own.map(|(setting, _)| *setting).collect();
        source.announce(&own);
        flags.extend(own.into_iter().flat_map(|setting| source.flags(setting)));
    }
    words.splice(place..place, flags);
    Ok(())
}

/// A command line, as far as it can be understood before it is whole.
struct Line<'a> {
    command: &'a clap::Command,
    /// The place of the first word after the subcommand's name.
    after_command: usize,
    /// The words before any `--`.
    options: &'a [OsString],
}

impl<'a> Line<'a> {
    fn new(words: &'a [OsString], mut command: &'a clap::Command) -> Self {
        let mut after_command = words.len().min(1);
        while let Some(inner) =
            (words.get(after_command)).and_then(|it| command.find_subcommand(it))
        {
            (command, after_command) = (inner, after_command + 1);
        }
        let options = words.split(|word| word == "--").next().unwrap_or_default();
        Self {
            command,
            after_command,
            options,
        }
    }

    /// The settings to add, each with the index of its source.
    fn choose(&self, sources: &[Source], has_keys: bool) -> Vec<(Setting, usize)> {
        let giving = |setting| (0..sources.len()).filter(move |&it| sources[it].gives(setting));
        let any_keys = has_keys || self.is_fetch() || giving(Setting::Keys).next().is_some();
        let mut chosen = Vec::new();
        for setting in Setting::ALL.into_iter().filter(|&it| self.takes(it)) {
            let mut givers = giving(setting);
            let from: Vec<_> = match setting {
                Setting::Keys if has_keys => continue,
                Setting::TransportKey | Setting::IntegrityKey | Setting::KmsFor if !any_keys => {
                    continue;
                }
                Setting::Store | Setting::StoreKey if self.has(NO_STORE) => continue,
                // All count, and the last for a domain wins. To drop one would move its users.
                Setting::KmsFor | Setting::DialectFor => givers.collect(),
                _ if self.has(setting.name()) => continue,
                Setting::StoreKey => Vec::from_iter(givers.find(|&it| self.key_fits(it, sources))),
                _ => Vec::from_iter(givers.next()),
            };
            chosen.extend(from.into_iter().map(|source| (setting, source)));
        }
        chosen
    }

    /// Whether the store key of a source is meant for the store in use, and not for one that a flag
    /// or a variable has replaced.
    fn key_fits(&self, source: usize, sources: &[Source]) -> bool {
        let configured = sources.iter().find_map(Source::store);
        let Some(in_use) = self.value("store").or(configured) else {
            return false;
        };
        let whole = |path| std::path::absolute(path).ok();
        let meant = sources[source].store().or(configured);
        meant.is_none_or(|meant| whole(meant) == whole(in_use) || is_same_file(meant, in_use))
    }

    /// The lab KMS has flags for the keys of the link too, but a client's settings are not for it.
    fn takes(&self, setting: Setting) -> bool {
        let defines = |name| (self.command.get_arguments()).any(|it| it.get_long() == Some(name));
        defines(setting.name()) && (!setting.is_link_key() || defines("keys") || self.is_fetch())
    }

    fn is_fetch(&self) -> bool {
        self.command.get_name() == "fetch"
    }

    fn has(&self, flag: &str) -> bool {
        self.value(flag).is_some()
    }

    /// What follows a flag, after an equals sign or as the next word.
    fn value(&self, flag: &str) -> Option<&'a OsStr> {
        self.options.iter().enumerate().find_map(|(place, word)| {
            let word = word.as_encoded_bytes().strip_prefix(b"--")?;
            match word.strip_prefix(flag.as_bytes())? {
                [] => Some(self.options.get(place + 1).map_or(OsStr::new(""), |it| it)),
                [b'=', value @ ..] => Some(OsStr::new(str::from_utf8(value).unwrap_or_default())),
                _ => None,
            }
        })
    }
}

fn is_same_file(one: &OsStr, other: &OsStr) -> bool {
    let real = |path| std::fs::canonicalize(path).ok();
    real(one).is_some_and(|one| Some(one) == real(other))
}

/// The variables, or a file.
struct Source {
    file: Option<PathBuf>,
    values: Values,
}

impl Source {
    fn new(file: Option<&Path>, values: Values) -> Self {
        let file = file.map(Into::into);
        Self { file, values }
    }

    fn gives(&self, setting: Setting) -> bool {
        self.values.contains_key(&setting)
    }

    fn store(&self) -> Option<&OsStr> {
        Some(self.values.get(&Setting::Store)?.first()?)
    }

    fn flags(&self, setting: Setting) -> impl Iterator<Item = OsString> {
        self.values[&setting].iter().map(move |value| {
            let mut flag = OsString::from(format!("--{}=", setting.name()));
            flag.push(value);
            flag
        })
    }

    /// Names the settings and never their values, which may hold a password.
    fn announce(&self, settings: &[Setting]) {
        if settings.is_empty() {
            return;
        }
        let list =
            |name: fn(&Setting) -> String| Vec::from_iter(settings.iter().map(name)).join(", ");
        let origin = match &self.file {
            Some(path) => path.display().to_string(),
            None => list(|it| it.variable()),
        };
        let flags = list(|it| format!("--{}", it.name()));
        terminal::note(format_args!("{flags} from {origin}"));
    }
}
