//! State that a caller keeps for us: JSON that names its format, and may hold secrets.

use std::io;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

/// What a piece of saved state is, and the version of its format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Format<'a> {
    pub(crate) format: &'a str,
    pub(crate) version: u32,
}

#[derive(Serialize)]
struct Saved<'a, T> {
    #[serde(flatten)]
    format: Format<'a>,
    state: &'a T,
}

#[derive(Deserialize)]
struct Restored<T> {
    state: T,
}

impl Format<'_> {
    pub(crate) fn write(self, state: &impl Serialize) -> Zeroizing<Vec<u8>> {
        let saved = Saved {
            format: self,
            state,
        };
        let write = |out: &mut dyn io::Write| {
            serde_json::to_writer(out, &saved).expect("the state has only what JSON can hold");
        };
        // A buffer that grows would leave copies of the secrets behind.
        let mut length = Length(0);
        write(&mut length);
        let mut octets = Zeroizing::new(Vec::with_capacity(length.0));
        write(&mut *octets);
        octets
    }

    /// The error gives only the place of a fault, because serde's own messages quote the input.
    pub(crate) fn read<T: DeserializeOwned>(self, octets: &[u8]) -> Result<T, String> {
        let (name, known) = (self.format, self.version);
        let damaged = |error: serde_json::Error| {
            let (line, column) = (error.line(), error.column());
            format!("this is no whole {name}: see line {line}, column {column}")
        };
        match serde_json::from_slice(octets).map_err(damaged)? {
            Format { format, .. } if format != name => Err(format!("this is no {name}")),
            Format { version, .. } if version != known => Err(format!(
                "this {name} has format {version}, and this gktp knows only {known}; upgrade gktp"
            )),
            _ => match serde_json::from_slice(octets) {
                Ok(Restored { state }) => Ok(state),
                Err(error) => Err(damaged(error)),
            },
        }
    }
}

struct Length(usize);

impl io::Write for Length {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0 += octets.len();
        Ok(octets.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
