//! Reading files, folders and standard input.

use std::borrow::Cow;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use walkdir::{DirEntry, WalkDir};
use zeroize::Zeroizing;

use crate::error::{Context, Error, Result};

/// One file to read, or standard input.
#[derive(Clone, Debug)]
pub(crate) struct Input {
    path: PathBuf,
    named: bool,
}

/// The inputs that `paths` name, in order. A folder stands for the files in and below it, sorted
/// by name, without hidden ones and stores in use; `-` stands for standard input.
pub(crate) fn list(paths: &[PathBuf]) -> Result<Vec<Input>> {
    let mut inputs = Vec::new();
    for path in paths {
        let input = Input::new(path);
        if input.is_stdin() || !input.metadata()?.is_dir() {
            inputs.push(input);
        } else {
            walk(path, &mut inputs)?;
        }
    }
    Ok(inputs)
}

fn walk(folder: &Path, inputs: &mut Vec<Input>) -> Result<()> {
    let is_hidden = |name: &[u8]| name.starts_with(b".");
    let is_wanted = |e: &DirEntry| e.depth() == 0 || !is_hidden(e.file_name().as_encoded_bytes());
    let entries = WalkDir::new(folder).follow_links(true).sort_by_file_name();
    for entry in entries.into_iter().filter_entry(is_wanted) {
        match entry {
            // Reading a pipe or a device that merely lies in the folder could block for ever.
            Ok(entry) if !entry.file_type().is_file() || belongs_to_open_store(&entry) => {}
            Ok(entry) => inputs.push(Input {
                path: entry.into_path(),
                named: false,
            }),
            Err(error) => {
                let path = error.path().unwrap_or(folder).to_owned();
                // The only other error is a link back to a folder that is being read anyway.
                if let Some(cause) = error.into_io_error() {
                    return Err(Error::file("read", path, cause));
                }
            }
        }
    }
    Ok(())
}

/// Closing a file drops all of a process's POSIX locks on it, SQLite's too. Another process would
/// then take the store for unused, and delete the log that this one still commits to.
fn belongs_to_open_store(entry: &DirEntry) -> bool {
    const INDEX: &str = "-shm";
    let target = entry.path_is_symlink().then(|| entry.path().canonicalize());
    let path = target.and_then(io::Result::ok);
    let mut path = path.unwrap_or_else(|| entry.path().into()).into_os_string();
    if path.as_encoded_bytes().ends_with(INDEX.as_bytes()) {
        return true;
    }
    path.push(INDEX);
    Path::new(&path).exists()
}

impl Input {
    /// The file that the user named, or standard input for `-`.
    pub(crate) fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            named: true,
        }
    }

    /// Whether the user named this very file, not a folder that holds it.
    pub(crate) fn is_named(&self) -> bool {
        self.named
    }

    pub(crate) fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    /// Whether it may be a pipe, whose writer can keep it open.
    pub(crate) fn is_stream(&self) -> bool {
        self.is_stdin() || (self.named && !self.path.is_file())
    }

    /// Whether the name ends in `.extension`, in any case.
    pub(crate) fn has_extension(&self, extension: &str) -> bool {
        (self.path.extension()).is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    /// An unbuffered stream of the contents.
    pub(crate) fn open(&self) -> Result<Box<dyn Read>> {
        if self.is_stdin() {
            return Ok(Box::new(io::stdin()));
        }
        let file = File::open(&self.path).map_err(|cause| self.unreadable(cause))?;
        Ok(Box::new(file))
    }

    /// The whole contents, if they are at most `limit` octets. They may be keys, so they are wiped.
    pub(crate) fn read(&self, limit: usize) -> Result<Zeroizing<Vec<u8>>> {
        let size = match self.is_stdin() {
            true => 0,
            false => usize::try_from(self.metadata()?.len()).unwrap_or(usize::MAX),
        };
        let contents = match size <= limit {
            true => read_wiped(self.open()?, size, limit + 1).map(Some),
            false => Ok(None),
        };
        let contents = contents.map_err(|cause| self.unreadable(cause))?;
        contents.filter(|read| read.len() <= limit).ok_or_else(|| {
            let limit = indicatif::BinaryBytes(limit as u64);
            Error::input(format_args!("{self}: larger than the limit of {limit:.0}"))
        })
    }

    /// One `thing` a line, and at least one. Blank lines and those that begin with `#` are skipped.
    pub(crate) fn read_lines<T>(&self, limit: usize, thing: &str) -> Result<Vec<T>>
    where
        T: FromStr<Err: fmt::Display>,
    {
        let mut octets = self.read(limit)?;
        let decode = |octets: &[u8]| gktp::text::decode(octets).map(Cow::into_owned);
        let text = decode(&octets).or_else(|_| {
            blank_comments(&mut octets);
            decode(&octets)
        });
        let text = Zeroizing::new(text.in_file(self)?);
        let lines = text
            .lines()
            .flat_map(|line| line.split('\r'))
            .map(str::trim);
        let things: Vec<T> = (1..)
            .zip(lines)
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            .map(|(number, line)| line.parse().in_file(format_args!("{self}: line {number}")))
            .collect::<Result<_>>()?;
        match things.is_empty() {
            true => Err(Error::input(format_args!("{self} holds no {thing}"))),
            false => Ok(things),
        }
    }

    /// The error for a failure to read this input.
    pub(crate) fn unreadable(&self, cause: io::Error) -> Error {
        Error::file("read", self.to_string(), cause)
    }

    fn metadata(&self) -> Result<fs::Metadata> {
        fs::metadata(&self.path).map_err(|cause| self.unreadable(cause))
    }
}

/// Like `read_to_end`, which would leave copies behind as its buffer grows. Stops at `most` octets.
fn read_wiped(
    mut reader: impl Read,
    expected: usize,
    most: usize,
) -> io::Result<Zeroizing<Vec<u8>>> {
    let mut contents = Zeroizing::new(Vec::new());
    let mut size = expected.max(4096) + 1;
    loop {
        size = size.min(most);
        let mut larger = Zeroizing::new(Vec::new());
        larger.try_reserve_exact(size)?;
        larger.extend_from_slice(&contents);
        contents = larger;
        let room = (size - contents.len()) as u64;
        reader.by_ref().take(room).read_to_end(&mut contents)?;
        if contents.len() < size || size == most {
            return Ok(contents);
        }
        size *= 2;
    }
}

/// Blanks what is not ASCII in the comments of a text in an unknown code page.
fn blank_comments(octets: &mut [u8]) {
    let lines = octets.split_mut(|octet| matches!(octet, b'\r' | b'\n'));
    let comments = lines.filter(|line| line.trim_ascii_start().starts_with(b"#"));
    for octet in comments.flatten().filter(|octet| !octet.is_ascii()) {
        *octet = b' ';
    }
}

impl fmt::Display for Input {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.is_stdin() {
            true => f.write_str("standard input"),
            false => self.path.display().fmt(f),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::Exit;

    #[test]
    fn lists_folders_in_order_without_hidden_files() {
        let folder = tempfile::tempdir().unwrap();
        for name in ["b", "a/z", ".git/x", "a/.swp"] {
            let path = folder.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, "").unwrap();
        }
        #[cfg(unix)]
        std::os::unix::fs::symlink(folder.path(), folder.path().join("a/loop")).unwrap();

        let inputs = list(&[folder.path().into()]).unwrap();
        let paths: Vec<_> = inputs.into_iter().map(|input| input.path).collect();
        assert_eq!(paths, ["a/z", "b"].map(|name| folder.path().join(name)));
    }

    #[test]
    fn reads_up_to_the_limit() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, [7; 10_000]).unwrap();
        let input = Input::new(file.path());
        assert_eq!(*input.read(10_000).unwrap(), [7; 10_000]);
        assert_eq!(input.read(9_999).unwrap_err().exit(), Exit::Failed);
        assert_eq!(
            *read_wiped(&[7; 10_000][..], 0, 20_000).unwrap(),
            [7; 10_000]
        );
        assert_eq!(*read_wiped(io::repeat(7), 0, 10_000).unwrap(), [7; 10_000]);
    }

    #[test]
    fn reads_lines_as_they_are_saved() {
        let file = tempfile::NamedTempFile::new().unwrap();
        let read = |octets: &[u8]| {
            fs::write(&file, octets).unwrap();
            Input::new(file.path())
                .read_lines::<String>(99, "word")
                .ok()
        };
        for saved in [
            &b" # K\xf6ln\ra \r\rb"[..],
            b"\xef\xbb\xbfa\r\n\xef\xbb\xbfb\r\n\x1a",
            b"\xff\xfea\0\n\0b\0",
        ] {
            assert_eq!(read(saved).unwrap(), ["a", "b"]);
        }
        assert_eq!(read(b"K\xf6ln"), None);
    }
}
