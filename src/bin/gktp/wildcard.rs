//! `--keys keys/*`, which a shell turns into one `--keys` and many further paths.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use gktp::kms::{Response, ResponseError};

use crate::input::{self, Input};
use crate::terminal::{self, count};

/// How many octets of a file are searched for its root element.
const HEAD: usize = 16 << 10;
/// How many entries of a folder are looked at before it is taken to hold no keys.
const SAMPLE: usize = 16;

/// Gives each path of keys that follows the value of `--keys` a flag of its own.
///
/// Only the contents can tell `--keys keys/*` from `--keys keys FILE`: no command that has the flag
/// takes KMS responses as its other input.
pub(crate) fn repeat_keys_flag(words: &mut [OsString]) {
    let end = words.iter().position(|word| word == "--");
    let end = end.unwrap_or(words.len());
    let is_flag = |word: &OsString| word.as_encoded_bytes().starts_with(b"-");
    for run in words[..end].chunk_by_mut(|_, next| !is_flag(next)) {
        if let [flag, first, further @ ..] = run
            && flag == "--keys"
        {
            repeat(Path::new(first), further);
        }
    }
}

fn repeat(first: &Path, further: &mut [OsString]) {
    // The matches of one pattern lie equally deep.
    let depth = |path: &Path| path.components().count();
    let (mut has_keys, mut others) = (false, Vec::new());
    for word in further
        .iter_mut()
        .filter(|it| depth(it.as_ref()) == depth(first))
    {
        let path = Path::new(word);
        let kind = kind(path);
        has_keys |= kind != Kind::Other;
        if kind == Kind::Keys {
            let mut flag = OsString::from("--keys=");
            flag.push(path);
            *word = flag;
        } else if path.parent() == first.parent() {
            others.push(path.to_owned());
        }
    }
    if !has_keys {
        return;
    }
    let advice = "name the folder alone to pass over what is no KMS response";
    if first.is_file() && !is_response(first) {
        let first = first.display();
        terminal::note(format_args!(
            "--keys is followed by {first} and more; {advice}"
        ));
    } else if let Some(other) = others.first() {
        let (paths, other) = (count(others.len(), "path"), other.display());
        terminal::note(format_args!(
            "took {paths} after --keys as input, not as keys, such as {other}; \
             if a wildcard matched it, {advice}"
        ));
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// A KMS response, or a folder of nothing else.
    Keys,
    /// A folder with KMS responses and other files.
    Mixed,
    Other,
}

fn kind(path: &Path) -> Kind {
    let holds_only_keys = || {
        let files = input::list(&[path.into()]);
        files.is_ok_and(|files| files.iter().all(|file| is_response(file.path())))
    };
    match holds_a_response(path, 3) {
        false => Kind::Other,
        true if path.is_file() || holds_only_keys() => Kind::Keys,
        true => Kind::Mixed,
    }
}

/// Looks at a sample, at most `levels` deep, because a folder of documents may be huge.
fn holds_a_response(path: &Path, levels: usize) -> bool {
    let Ok(entries) = fs::read_dir(path) else {
        return is_response(path);
    };
    let mut sample = entries.flatten().take(SAMPLE);
    levels > 1 && sample.any(|entry| holds_a_response(&entry.path(), levels - 1))
}

/// Only a regular file is read: what is read from a pipe would be lost to the command.
fn is_response(path: &Path) -> bool {
    let is_of_a_kms = |head: &[u8]| {
        use ResponseError::{NotKms, NotXml};
        !matches!(Response::parse(head, &[]), Err(NotXml(_) | NotKms(_)))
    };
    path.is_file() && (Input::new(path).read_head(HEAD)).is_ok_and(|head| is_of_a_kms(&head))
}
