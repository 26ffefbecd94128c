//! XML content and URIs that are encrypted under a CSK (TS 33.180 9.3.4, TS 24.379 6.6.2).
//!
//! This file finds them and puts their plaintext in their place. The sink has the keys and decrypts.

use percent_encoding::percent_decode_str;

use super::finder::Finder;
use super::notice::NoticeKind;
use super::sink::{Sealed, Undecrypted};
use super::source::Source;
use super::xml_tags::{Kind, Tags};
use crate::base::{armor, text};
use crate::document::ENCRYPTED_URI;

const IV_LEN: usize = 12;

impl Finder<'_> {
    /// `xml` with each `<EncryptedData>` replaced by its content; `None` if none was decrypted.
    pub(super) fn reveal_elements(&mut self, xml: &str, source: &Source) -> Option<String> {
        memchr::memmem::find(xml.as_bytes(), b"EncryptedData")?;
        let (mut revealed, mut copied, mut failure) = (String::new(), 0, None);
        let (mut start, mut sealed) = (0, Sealed::default());
        let mut tags = Tags::new(xml.as_bytes(), 0);
        while let Some(tag) = tags.next() {
            match (tag.name, tag.kind) {
                (b"EncryptedData", Kind::Start) => (start, sealed) = (tag.start, Sealed::default()),
                (b"KeyName", Kind::Start) => sealed.key_id = armor::key_id(&tags.content()),
                (b"CipherValue", Kind::Start) => {
                    sealed.iv = armor::base64(&tags.content()).unwrap_or_default();
                    sealed.ciphertext = sealed.iv.split_off(IV_LEN.min(sealed.iv.len()));
                }
                (b"EncryptedData", Kind::End) if start >= copied => {
                    match self.decrypt(&sealed, source) {
                        Ok(plaintext) => {
                            revealed.extend([&xml[copied..start], &plaintext]);
                            copied = tag.end;
                        }
                        Err(cause) => failure = failure.or(Some(cause)),
                    }
                    sealed = Sealed::default();
                }
                _ => {}
            }
        }
        if let Some(cause) = failure {
            self.notice(source, cause);
        }
        (copied > 0).then(|| revealed + &xml[copied..])
    }

    /// `uri` itself, or what it hides: `sip:C;iv=IV;key-id=ID;alg=128-aes-gcm@mc1-encryption…`.
    pub(super) fn reveal_uri(&mut self, uri: &str, source: &Source) -> Option<String> {
        let Some((user, _)) = uri.split_once(ENCRYPTED_URI) else {
            return Some(uri.to_owned());
        };
        let user = percent_decode_str(user).decode_utf8_lossy();
        let mut parts = user.trim_start_matches("sip:").split(';');
        let ciphertext = parts.next().and_then(armor::base64);
        let parameter = |name| parts.clone().find_map(|part| part.strip_prefix(name));
        let sealed = Sealed {
            key_id: parameter("key-id=").and_then(armor::key_id),
            iv: parameter("iv=").and_then(armor::base64).unwrap_or_default(),
            ciphertext: ciphertext.unwrap_or_default(),
        };
        let revealed = self.decrypt(&sealed, source);
        revealed.map_err(|cause| self.notice(source, cause)).ok()
    }

    fn decrypt(&mut self, sealed: &Sealed, source: &Source) -> Result<String, NoticeKind> {
        match self.sink.decrypt(sealed, &source.parties) {
            Ok(plaintext) => Ok(text::decode_lossy(&plaintext).into_owned()),
            Err(cause) => Err(NoticeKind::Protected {
                key_id: sealed.key_id,
                tried: cause == Undecrypted::WrongKeys,
            }),
        }
    }
}
