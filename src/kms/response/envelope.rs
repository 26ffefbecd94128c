//! What a request or response says of itself (TS 33.180 D.2.2, D.3.1).

use jiff::Timestamp;

use super::fields::Field;
use super::name::is;
use crate::Uri;
use crate::base::armor::key_id;
use crate::base::xml::{Content, Element, Error, Reader};

/// Each value is absent if it cannot be read, since a file of keys needs none of them.
#[derive(Clone, Debug, Default)]
pub(in crate::kms) struct Envelope {
    pub(in crate::kms) user: Option<Uri>,
    pub(in crate::kms) kms: Option<Uri>,
    pub(in crate::kms) time: Option<Timestamp>,
    pub(in crate::kms) url: Option<String>,
    /// What `TrK-ID` may mean.
    pub(in crate::kms) transport_ids: Vec<u32>,
    /// What `Signature-ID` may mean.
    pub(in crate::kms) signature_ids: Vec<u32>,
    pub(in crate::kms) is_signed: bool,
}

impl Envelope {
    /// Reads `root` for its envelope alone, of which the key IDs come after the keys that need them.
    pub(in crate::kms) fn read<'a>(
        reader: &mut Reader<'a>,
        root: &Element<'a>,
    ) -> Result<Self, Error> {
        let mut envelope = Self::default();
        envelope.take_children(reader, root)?;
        Ok(envelope)
    }

    fn take_children<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        parent: &Element<'a>,
    ) -> Result<(), Error> {
        while let Some(child) = reader.child(parent)? {
            match is(&child, "KmsResponse") || is(&child, "KmsRequest") {
                true => self.take_children(reader, &child)?,
                false => self.take(reader, child)?,
            }
        }
        Ok(())
    }

    /// Takes in the element just returned, if it belongs to the envelope.
    pub(super) fn take<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        element: Element<'a>,
    ) -> Result<(), Error> {
        let mut text = || match reader.content(&element)? {
            Content::Text(text) => Ok(text.into_owned()),
            Content::Child(_) => Ok(String::new()),
        };
        if is(&element, "UserUri") {
            self.user = text()?.parse().ok();
        } else if is(&element, "KmsUri") {
            self.kms = text()?.parse().ok();
        } else if is(&element, "ClientReqUrl") {
            self.url = Some(text()?);
        } else if is(&element, "TrK-ID") {
            self.transport_ids = ids(&text()?);
        } else if is(&element, "Signature-ID") {
            self.signature_ids = ids(&text()?);
        } else if is(&element, "Time") {
            self.time = Field::read(reader, element)?.time();
        } else if is(&element, "Signature") {
            self.is_signed = true;
        }
        Ok(())
    }
}

/// No text gives an ID its form, so each reading is tried: as a `KeyName`, in decimal and in hex.
fn ids(text: &str) -> Vec<u32> {
    let hex = u32::from_str_radix(text.trim_start_matches("0x"), 16).ok();
    Vec::from_iter([key_id(text), text.parse().ok(), hex].into_iter().flatten())
}
