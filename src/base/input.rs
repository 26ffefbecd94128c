//! Reading files, folders and standard input.

use std::borrow::Cow;
use std::fmt;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::str::FromStr;

use walkdir::{DirEntry, WalkDir};
use zeroize::Zeroizing;

use super::text;

type Result<T> = std::result::Result<T, FileError>;

/// One file to read, or standard input.
#[derive(Clone, Debug)]
pub struct Input {
    path: PathBuf,
    named: bool,
}

/// The inputs that `paths` name, in order. A folder stands for the files in and below it, sorted
/// by name, without hidden ones and stores in use; `-` stands for standard input.
pub fn list(paths: &[PathBuf]) -> Result<Vec<Input>> {
    each(paths).into_iter().collect()
}

/// As [`list`], but a path that cannot be read hides no other.
pub fn each(paths: &[PathBuf]) -> Vec<Result<Input>> {
    let mut inputs = Vec::new();
    for path in paths {
        let input = Input::new(path);
        match (!input.is_stdin()).then(|| input.metadata()) {
            Some(Ok(metadata)) if metadata.is_dir() => walk(path, &mut inputs),
            Some(Err(error)) => inputs.push(Err(error)),
            _ => inputs.push(Ok(input)),
        }
    }
    inputs
}

fn walk(folder: &Path, inputs: &mut Vec<Result<Input>>) {
    let is_hidden = |name: &[u8]| name.starts_with(b".");
    let is_wanted = |e: &DirEntry| e.depth() == 0 || !is_hidden(e.file_name().as_encoded_bytes());
    let entries = WalkDir::new(folder).follow_links(true).sort_by_file_name();
    for entry in entries.into_iter().filter_entry(is_wanted) {
        match entry {
            // Reading a pipe or a device that merely lies in the folder could block for ever.
            Ok(entry) if !entry.file_type().is_file() || belongs_to_open_store(&entry) => {}
            Ok(entry) => inputs.push(Ok(Input {
                path: entry.into_path(),
                named: false,
            })),
            Err(error) => {
                let path = error.path().unwrap_or(folder).to_owned();
                // The only other error is a link back to a folder that is being read anyway.
                if let Some(cause) = error.into_io_error() {
                    inputs.push(Err(Input::new(path).unreadable(cause)));
                }
            }
        }
    }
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
    pub fn new(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            named: true,
        }
    }

    /// The path, which is `-` for standard input.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Whether the user named this very file, not a folder that holds it.
    pub fn is_named(&self) -> bool {
        self.named
    }

    /// Whether it is standard input.
    pub fn is_stdin(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    /// Whether it may be a pipe, whose writer can keep it open.
    pub fn is_stream(&self) -> bool {
        self.is_stdin() || (self.named && !self.path.is_file())
    }

    /// Whether the name ends in `.extension`, in any case.
    pub fn has_extension(&self, extension: &str) -> bool {
        (self.path.extension()).is_some_and(|own| own.eq_ignore_ascii_case(extension))
    }

    /// An unbuffered stream of the contents.
    pub fn open(&self) -> Result<Box<dyn Read>> {
        if self.is_stdin() {
            return Ok(Box::new(io::stdin()));
        }
        let file = File::open(&self.path).map_err(|cause| self.unreadable(cause))?;
        Ok(Box::new(file))
    }

    /// The whole contents, if they are at most `limit` octets. They may be keys, so they are wiped.
    pub fn read(&self, limit: usize) -> Result<Zeroizing<Vec<u8>>> {
        let size = match self.is_stdin() {
            true => 0,
            false => usize::try_from(self.metadata()?.len()).unwrap_or(usize::MAX),
        };
        let contents = match size <= limit {
            true => read_wiped(self.open()?, size, limit + 1).map(Some),
            false => Ok(None),
        };
        let contents = contents.map_err(|cause| self.unreadable(cause))?;
        contents
            .filter(|read| read.len() <= limit)
            .ok_or_else(|| FileError(Fault::TooLarge(self.clone(), limit)))
    }

    /// The first `most` octets, by which to tell what kind of file it is.
    pub fn read_head(&self, most: usize) -> Result<Zeroizing<Vec<u8>>> {
        read_wiped(self.open()?, most, most).map_err(|cause| self.unreadable(cause))
    }

    /// One `thing` a line, and at least one. Blank lines and those that begin with `#` are skipped.
    pub fn read_lines<T>(&self, limit: usize, thing: &'static str) -> Result<Vec<T>>
    where
        T: FromStr<Err: fmt::Display>,
    {
        let mut octets = self.read(limit)?;
        let decode = |octets: &[u8]| text::decode(octets).map(Cow::into_owned);
        let text = decode(&octets).or_else(|_| {
            blank_comments(&mut octets);
            decode(&octets)
        });
        let text = Zeroizing::new(text.map_err(|cause| self.malformed(cause))?);
        let lines = text
            .lines()
            .flat_map(|line| line.split('\r'))
            .map(str::trim);
        let things: Vec<T> = (1..)
            .zip(lines)
            .filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
            .map(|(number, line)| {
                let malformed = |cause| self.malformed(format_args!("line {number}: {cause}"));
                line.parse().map_err(malformed)
            })
            .collect::<Result<_>>()?;
        match things.is_empty() {
            true => Err(FileError(Fault::Lacks(self.clone(), thing))),
            false => Ok(things),
        }
    }

    /// The error for a failure to read this input.
    pub fn unreadable(&self, cause: io::Error) -> FileError {
        FileError(Fault::Unreadable(self.clone(), cause))
    }

    fn malformed(&self, cause: impl fmt::Display) -> FileError {
        FileError(Fault::Malformed(self.clone(), cause.to_string()))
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

/// A file cannot be read, or does not hold what it should. The message names it.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct FileError(Fault);

#[derive(Debug, thiserror::Error)]
enum Fault {
    #[error("cannot read {0}: {1}")]
    Unreadable(Input, io::Error),
    #[error("{0}: larger than the limit of {size}", size = size(*.1))]
    TooLarge(Input, usize),
    #[error("{0}: {1}")]
    Malformed(Input, String),
    #[error("{0} holds no {1}")]
    Lacks(Input, &'static str),
}

impl FileError {
    /// Whether the system refused to read the file. Otherwise its contents are at fault.
    pub fn is_unreadable(&self) -> bool {
        matches!(self.0, Fault::Unreadable(..))
    }
}

/// In the largest unit that divides it.
fn size(octets: usize) -> String {
    let mut units = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter();
    let unit = units.find(|(bits, _)| octets.trailing_zeros() >= *bits);
    let (bits, unit) = unit.unwrap_or((0, "octets"));
    format!("{} {unit}", octets >> bits)
}

#[cfg(test)]
mod tests {
    use super::*;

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
        assert!(!input.read(9_999).unwrap_err().is_unreadable());
        assert!(
            input
                .read(8 << 10)
                .unwrap_err()
                .to_string()
                .ends_with("of 8 KiB")
        );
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
