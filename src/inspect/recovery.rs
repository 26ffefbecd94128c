//! Checks that take the key in place of an RSK: SAKKE is deterministic, so whoever knows the key
//! can encapsulate it again and compare.

use std::str::FromStr;

use zeroize::Zeroizing;

use super::Means;
use super::case::{Case, Recovered};
use super::finding::Code;
use super::identity::Identity;
use super::recovery::MASKINGS;
use crate::crypto::only;
use crate::crypto::sakke::{EncapsulatedData, Masking, Ssv};
use crate::kms::{UidForm, secret_hex};
use crate::mikey::Sakke;

/// With up to so many known keys, a failed tag is not taken as proof that a key is the wrong one.
/// Encapsulating takes a hundred times as long as checking a tag.
const FEW_KEYS: usize = 16;

/// A GMK, a CSK or another key that the user has in hex.
#[derive(Clone, Debug)]
pub struct KnownKey(pub(super) Ssv);

impl From<Ssv> for KnownKey {
    fn from(key: Ssv) -> Self {
        Self(key)
    }
}

impl FromStr for KnownKey {
    type Err = KnownKeyError;

    /// Reads hex in either case, with any white space or colons, and an optional `0x`.
    fn from_str(text: &str) -> Result<Self, KnownKeyError> {
        let digits = Zeroizing::new(text.replace(':', " "));
        // `decode` would supply a leading zero, but here a missing digit is a slip.
        let is_even = digits.bytes().filter(|&octet| octet > b' ').count() % 2 == 0;
        let key = secret_hex::decode(&digits)
            .filter(|_| is_even)
            .and_then(|key| Ssv::from_bytes(&key).ok());
        key.map(Self).ok_or(KnownKeyError)
    }
}

/// A text is not a [`KnownKey`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a key has 32 or 64 hex digits")]
#[non_exhaustive]
pub struct KnownKeyError;

/// How SAKKE data compares with a key.
enum Comparison {
    Equal {
        form: UidForm,
        masking: Masking,
        has_leading_zero: bool,
    },
    /// R is that of this key and this recipient, but H is not.
    WrongHint,
    Different,
}

/// `None` if the recipient's UID or certificate is unknown.
fn compare(
    data: &EncapsulatedData,
    key: &Ssv,
    recipient: &Identity,
    forms: &[UidForm],
) -> Option<Comparison> {
    let (uid, kms) = (recipient.uid?, recipient.certificate?.public_key().ok()?);
    for &form in forms {
        let identifier = uid.identifier(form);
        let encapsulate =
            |masking| only(kms.encapsulate_batch(&[(&identifier, key)], masking)).ok();
        let standard = encapsulate(Masking::Standard)?;
        if standard.data().as_bytes()[..Sakke::POINT_LEN] != data.as_bytes()[..Sakke::POINT_LEN] {
            continue;
        }
        let fits = |&masking: &Masking| match masking {
            Masking::Standard => standard.data() == data,
            _ => encapsulate(masking).is_some_and(|other| other.data() == data),
        };
        let equal = |masking| Comparison::Equal {
            form,
            masking,
            has_leading_zero: standard.has_leading_zero(),
        };
        return Some(
            MASKINGS
                .into_iter()
                .find(fits)
                .map_or(Comparison::WrongHint, equal),
        );
    }
    Some(Comparison::Different)
}

impl Case<'_> {
    /// Takes the first of `keys` that the key parameters or the SAKKE data show to be this message's.
    pub(super) fn try_known_keys(&mut self, keys: &[Ssv]) {
        let protected = self.protected();
        let by_tag = keys.iter().find(|key| {
            protected
                .as_ref()
                .is_some_and(|it| it.unprotect(key).is_some())
        });
        let by_point = || {
            let is_worth_it = protected.is_none() || keys.len() <= FEW_KEYS;
            let data = self.sakke.as_ref().filter(|_| is_worth_it)?;
            let comparison = |key| compare(data, key, &self.responder, &self.forms());
            keys.iter()
                .find(|key| comparison(key).is_some_and(|it| !matches!(it, Comparison::Different)))
        };
        if let Some(key) = by_tag.or_else(by_point) {
            let form = self.style.form;
            self.key = Some(Recovered {
                value: key.clone(),
                means: Means::KnownKey,
                masking: None,
                form,
            });
        }
    }

    /// Checks that the copies which did not give the key hold the same one.
    pub(super) fn check_other_copies(&mut self) {
        let Some(key) = self.key.clone() else { return };
        for (means, code, name) in [
            (Means::ResponderKeys, Code::BadSakke, "the SAKKE payload"),
            (Means::InitiatorKeys, Code::BadToSelf, "SAKKE-to-self"),
        ] {
            let party = if means == Means::ResponderKeys {
                &self.responder
            } else {
                &self.initiator
            };
            let data = self
                .encapsulated(means)
                .filter(|_| means != key.means && !self.findings.has(code));
            match data.and_then(|data| compare(data, &key.value, party, &self.forms())) {
                Some(Comparison::Equal {
                    form,
                    masking,
                    has_leading_zero,
                }) => {
                    self.note_form(form);
                    self.note_masking(masking, has_leading_zero && means == Means::ResponderKeys);
                    if means == Means::ResponderKeys {
                        self.key = Some(Recovered {
                            masking: Some(masking),
                            form,
                            ..key.clone()
                        });
                    }
                }
                Some(Comparison::WrongHint) => {
                    self.findings.add(code, format_args!("in {name}, R is right for this key but H is not: the sender masks wrongly"));
                }
                Some(Comparison::Different) => {
                    self.findings.add(
                        code,
                        format_args!("{name} does not carry this key to {}", party.name()),
                    );
                }
                None => {}
            }
        }
    }

    /// The signer's form of the UID first.
    fn forms(&self) -> [UidForm; 2] {
        match self.style.form {
            UidForm::Base64 => [UidForm::Base64, UidForm::Octets],
            UidForm::Octets => [UidForm::Octets, UidForm::Base64],
        }
    }
}
