//! The store key, which lives in a file of its own and seals every GMK.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use aes_gcm::Aes256Gcm;
use aes_gcm::aead::{Aead, KeyInit, Payload};
use rand::Rng;
use rand::rand_core::UnwrapErr;
use rand::rngs::SysRng;
use zeroize::Zeroizing;

use super::engine::Value;
use crate::base::text;
use crate::gms::{Error, Result};

const KEY_LEN: usize = 32;
const NONCE_LEN: usize = 12;
/// The most that is read of a key file. The key takes less in any text encoding.
const MAX_FILE_LEN: usize = 1024;

pub(super) struct Vault {
    cipher: Aes256Gcm,
    file: PathBuf,
}

impl Vault {
    /// Reads a file of 64 hex digits.
    pub(super) fn read(file: &Path) -> Result<Self> {
        let mut octets = Zeroizing::new(Vec::with_capacity(MAX_FILE_LEN + 1));
        fs::File::open(file)
            .and_then(|opened| opened.take(MAX_FILE_LEN as u64).read_to_end(&mut octets))
            .map_err(|cause| match cause.kind() {
                io::ErrorKind::NotFound => fault(file, "is missing; no GMK can be read without it"),
                _ => fault(file, format_args!("cannot be read: {cause}")),
            })?;
        let digits = Zeroizing::new(text::decode_lossy(&octets).into_owned());
        let mut key = Zeroizing::new([0; KEY_LEN]);
        if base16ct::mixed::decode(digits.trim(), &mut *key).map(<[u8]>::len) != Ok(KEY_LEN) {
            return Err(fault(file, "does not hold 64 hex digits"));
        }
        Ok(Self {
            cipher: Aes256Gcm::new((&*key).into()),
            file: file.to_owned(),
        })
    }

    /// Reads the file, after making it if there is none. It is on disk when this returns.
    pub(super) fn read_or_create(file: &Path) -> Result<Self> {
        if !file.exists() {
            let mut key = Zeroizing::new([0; KEY_LEN]);
            system_rng().fill_bytes(&mut *key);
            let digits = Zeroizing::new(base16ct::lower::encode_string(&*key));
            let write = |mut draft: &fs::File, _: &Path| writeln!(draft, "{}", *digits);
            create_durably(file, write)
                .map_err(|cause| fault(file, format_args!("cannot be created: {cause}")))?;
        }
        Self::read(file)
    }

    /// Seals `secret` so that it opens only beside the same `row`.
    pub(super) fn seal(&self, secret: &[u8], row: &[Value]) -> Vec<u8> {
        let mut nonce = [0; NONCE_LEN];
        system_rng().fill_bytes(&mut nonce);
        let payload = Payload {
            msg: secret,
            aad: &associated_data(row),
        };
        let sealed = self.cipher.encrypt((&nonce).into(), payload);
        [&nonce[..], &sealed.expect("a key is far below GCM's limit")].concat()
    }

    pub(super) fn open(&self, sealed: &[u8], row: &[Value]) -> Option<Zeroizing<Vec<u8>>> {
        let (nonce, msg) = sealed.split_first_chunk::<NONCE_LEN>()?;
        let aad = &associated_data(row);
        let secret = self.cipher.decrypt(nonce.into(), Payload { msg, aad });
        secret.ok().map(Zeroizing::new)
    }

    /// An empty sealed value. The store keeps it, to [check](Self::check) that a key is its own.
    pub(super) fn token(&self) -> Vec<u8> {
        self.seal(&[], &[])
    }

    pub(super) fn check(&self, token: &[u8]) -> Result<()> {
        let wrong = || fault(&self.file, "is not the key of this store");
        self.open(token, &[]).map(drop).ok_or_else(wrong)
    }
}

/// The operating system's random source.
///
/// `rand::rng()` would repeat keys and nonces after a fork or a restored snapshot, and keeps its
/// last output in memory.
pub(super) fn system_rng() -> UnwrapErr<SysRng> {
    UnwrapErr(SysRng)
}

/// Encodes a row for AES-GCM to authenticate. Tags and lengths keep different rows apart.
fn associated_data(row: &[Value]) -> Vec<u8> {
    let mut data = b"gktp store 1".to_vec();
    for value in row {
        let (tag, octets): (u8, &[u8]) = match value {
            Value::Null => (0, &[]),
            Value::Integer(number) => (1, &number.to_be_bytes()),
            Value::Text(text) => (2, text.as_bytes()),
            Value::Blob(octets) => (3, octets),
        };
        data.push(tag);
        data.extend((octets.len() as u32).to_be_bytes());
        data.extend(octets);
    }
    data
}

/// Creates a file of mode 0600 that appears whole, replaces nothing and survives a loss of power.
pub(super) fn create_durably(
    path: &Path,
    fill: impl FnOnce(&fs::File, &Path) -> io::Result<()>,
) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    let draft = tempfile::Builder::new()
        .prefix(".gktp-")
        .tempfile_in(folder)?;
    fill(draft.as_file(), draft.path())?;
    draft.as_file().sync_all()?;
    draft.persist_noclobber(&path)?;
    #[cfg(unix)]
    fs::File::open(folder)?.sync_all()?;
    Ok(())
}

fn fault(file: &Path, cause: impl ToString) -> Error {
    Error::StoreKey {
        file: file.display().to_string(),
        cause: cause.to_string(),
    }
}
