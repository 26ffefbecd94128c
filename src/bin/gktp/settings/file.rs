//! `gktp.toml`: where it is, whether it is trusted, and what it says.

use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

use toml_span::Span;

use super::setting::{Setting, Values};
use crate::error::{Error, Result};
use crate::input::Input;

const NAME: &str = "gktp.toml";
const VARIABLE: &str = "GKTP_CONFIG";
/// The largest file, in octets.
const MAX_SIZE: usize = 1 << 20;

/// The file that the variable names, or else the one in the current folder. No folder above is
/// searched, because a file that the user cannot see must not choose keys or a store.
pub(super) fn find() -> Result<Option<PathBuf>> {
    if let Some(named) = env::var_os(VARIABLE).filter(|path| !path.is_empty()) {
        return Ok(Some(named.into()));
    }
    if fs::symlink_metadata(NAME).is_err() {
        return Ok(None);
    }
    match distrust(Path::new(NAME)).map_err(|cause| Error::file("read", NAME, cause))? {
        None => Ok(Some(NAME.into())),
        Some(reason) => Err(
            Error::usage(format_args!("{NAME} is not trusted: {reason}")).with_hint(format_args!(
                "set {VARIABLE}={NAME} to use it all the same, or give --no-config"
            )),
        ),
    }
}

/// Why a file that merely lies in the current folder may be another user's doing.
#[cfg(unix)]
fn distrust(path: &Path) -> io::Result<Option<&'static str>> {
    use std::os::fd::OwnedFd;
    use std::os::unix::fs::MetadataExt;

    // The standard library has no call for the user's ID, but a new pipe belongs to that user.
    let user = fs::File::from(OwnedFd::from(io::pipe()?.0))
        .metadata()?
        .uid();
    let is_foreign = |it: &fs::Metadata| it.uid() != user && it.uid() != 0;
    let is_open = |it: &fs::Metadata| it.mode() & 0o002 != 0;
    let (link, file) = (fs::symlink_metadata(path)?, fs::metadata(path)?);
    let folder = fs::metadata(".")?;
    let reasons = [
        (!file.is_file(), "it is not a regular file"),
        (
            is_foreign(&link) || is_foreign(&file),
            "it belongs to another user",
        ),
        (is_open(&file), "anyone can write to it"),
        (is_foreign(&folder), "this folder belongs to another user"),
        (is_open(&folder), "anyone can write to this folder"),
    ];
    Ok(reasons
        .into_iter()
        .find_map(|(holds, reason)| holds.then_some(reason)))
}

#[cfg(not(unix))]
fn distrust(path: &Path) -> io::Result<Option<&'static str>> {
    Ok((!fs::metadata(path)?.is_file()).then_some("it is not a regular file"))
}

/// What the file gives. No error quotes a value, which may hold a password.
pub(super) fn read(path: &Path) -> Result<Values> {
    let input = Input::new(path);
    let octets = input.read(MAX_SIZE).map_err(Error::usage)?;
    let text = gktp::text::decode(&octets);
    let text = text.map_err(|cause| Error::usage(format_args!("{input}: {cause}")))?;
    let wrong = |span: Span, cause: &dyn Display| {
        let line = 1 + text
            .bytes()
            .take(span.start)
            .filter(|&it| it == b'\n')
            .count();
        Error::usage(format_args!("{input}: line {line}: {cause}"))
    };
    let root = toml_span::parse(&text).map_err(|cause| wrong(cause.span, &cause))?;

    let (mut values, folder) = (Values::new(), path.parent().unwrap_or(Path::new("")));
    for (key, value) in root.as_table().into_iter().flatten() {
        let name = &key.name;
        let Some(setting) = Setting::ALL.into_iter().find(|it| it.name() == name) else {
            let known = Setting::ALL.map(Setting::name).join(", ");
            return Err(
                wrong(key.span, &format_args!("there is no setting {name:?}"))
                    .with_hint(format_args!("the settings are {known}")),
            );
        };
        let list = value.as_array().filter(|_| setting.repeats());
        for item in list.map_or(std::slice::from_ref(value), Vec::as_slice) {
            let text = item
                .as_str()
                .ok_or_else(|| "expected a text in quotes".into());
            let value = text.and_then(|text| setting.value(text.as_ref(), folder));
            let value =
                value.map_err(|cause| wrong(item.span, &format_args!("{name}: {cause}")))?;
            values.entry(setting).or_default().push(value);
        }
    }
    Ok(values)
}
