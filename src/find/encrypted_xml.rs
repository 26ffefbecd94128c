//! XML content and URIs that are encrypted under a CSK (TS 33.180 9.3.4, TS 24.379 6.6.2).

use percent_encoding::percent_decode_str;
use zeroize::Zeroizing;

use super::finder::{CipherKey, Finder};
use super::notice::NoticeKind;
use super::sink::Csk;
use super::source::Source;
use super::xml_tags::{Kind, Tags};
use crate::base::armor;
use crate::crypto::kdf;
use crate::payload::gcm_decrypt;

/// The host that marks a URI as encrypted.
const MARK: &str = "@mc1-encryption.3gppnetwork.org";
const IV_LEN: usize = 12;

#[derive(Default)]
struct Sealed {
    key_id: Option<u32>,
    iv: Vec<u8>,
    /// With its tag.
    ciphertext: Vec<u8>,
}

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
        let Some((user, _)) = uri.split_once(MARK) else {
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

    /// GCM's tag tells which key is right. The last good key is tried first, because asking the
    /// sink for keys can force it to check a batch early.
    fn decrypt(&mut self, sealed: &Sealed, source: &Source) -> Result<String, NoticeKind> {
        let open = |key: &CipherKey| {
            let plaintext = gcm_decrypt(key, &sealed.iv, &[], &sealed.ciphertext)?;
            Some(crate::base::text::decode_lossy(&plaintext).into_owned())
        };
        if let Some(plaintext) = self.last_key.as_ref().and_then(open) {
            return Ok(plaintext);
        }
        let (key_id, csks) = (sealed.key_id, self.sink.csks(sealed.key_id));
        for key in csks.iter().flat_map(|csk| cipher_keys(csk, key_id, source)) {
            if let Some(plaintext) = open(&key) {
                self.last_key = Some(key);
                return Ok(plaintext);
            }
        }
        let tried = !csks.is_empty();
        Err(NoticeKind::Protected { key_id, tried })
    }
}

/// TS 33.180 9.3.3 derives the key from the CSK, whereas 9.3.4 speaks of the CSK itself.
fn cipher_keys<'a>(
    csk: &'a Csk,
    named: Option<u32>,
    source: &'a Source,
) -> impl Iterator<Item = CipherKey> {
    let key = csk.key.expose();
    let derived = named.or(csk.id).into_iter().flat_map(move |id| {
        let users = csk.users.iter().chain(&source.parties);
        users.map(move |user| kdf::xpk_confidentiality_key(key, user.as_str(), id))
    });
    derived.chain([Zeroizing::new(key.to_vec())])
}
