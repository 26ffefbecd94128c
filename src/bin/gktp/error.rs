//! Why a command stops, and the exit status that says so.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::process::ExitCode;

use gktp::FileError;

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// An exit status. The greater is the graver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exit {
    /// Whoever read our output has seen enough, as `head` does.
    PipeClosed = 0,
    /// The input is malformed, fails a check or holds no message.
    Failed = 1,
    /// Wrong usage, or a file that cannot be read or written.
    Usage = 2,
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

#[derive(Debug)]
pub(crate) struct Error {
    exit: Exit,
    message: Option<String>,
    hint: Option<String>,
}

impl Error {
    /// The input is malformed or fails a check.
    pub(crate) fn input(message: impl Display) -> Self {
        Self::new(Exit::Failed, message)
    }

    /// The command line asks for something that cannot be done.
    pub(crate) fn usage(message: impl Display) -> Self {
        Self::new(Exit::Usage, message)
    }

    /// The system refused to `action` a file: "read", "write", "create".
    pub(crate) fn file(action: &str, path: impl AsRef<Path>, cause: io::Error) -> Self {
        let path = path.as_ref().display();
        Self::usage(format_args!("cannot {action} {path}: {cause}"))
    }

    /// Writing to standard output failed.
    pub(crate) fn stdout(cause: io::Error) -> Self {
        match cause.kind() {
            io::ErrorKind::BrokenPipe => Self::reported(Exit::PipeClosed),
            _ => Self::file("write to", "standard output", cause),
        }
    }

    /// The command has already said what is wrong.
    pub(crate) fn reported(exit: Exit) -> Self {
        Self {
            exit,
            message: None,
            hint: None,
        }
    }

    /// Adds a line that says what to do about it.
    pub(crate) fn with_hint(mut self, hint: impl Display) -> Self {
        self.hint = Some(hint.to_string());
        self
    }

    pub(crate) fn exit(&self) -> Exit {
        self.exit
    }

    pub(crate) fn message(&self) -> Option<&str> {
        self.message.as_deref()
    }

    pub(crate) fn hint(&self) -> Option<&str> {
        self.hint.as_deref()
    }

    fn new(exit: Exit, message: impl Display) -> Self {
        Self {
            message: Some(message.to_string()),
            ..Self::reported(exit)
        }
    }
}

impl From<FileError> for Error {
    fn from(error: FileError) -> Self {
        match error.is_unreadable() {
            true => Self::usage(error),
            false => Self::input(error),
        }
    }
}

/// Turns the library's errors into [`Error::input`].
pub(crate) trait Context<T> {
    /// For an error about the contents of `file`.
    fn in_file(self, file: impl Display) -> Result<T>;

    /// For an error that says by itself what it is about.
    fn or_fail(self) -> Result<T>;
}

impl<T, E: Display> Context<T> for Result<T, E> {
    fn in_file(self, file: impl Display) -> Result<T> {
        self.map_err(|cause| Error::input(format_args!("{file}: {cause}")))
    }

    fn or_fail(self) -> Result<T> {
        self.map_err(Error::input)
    }
}
