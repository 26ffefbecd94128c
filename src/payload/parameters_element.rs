//! The Key Parameters element as it stands on the wire (TS 33.180 E.6.1).

use std::borrow::Cow;

use jiff::Timestamp;

use super::{Purpose, SealError};
use crate::mikey::{DecodeError, EncodeError, Octets, Reader, Text, Writer};

/// Status bits (TS 33.180 E.6.9). The first is set for a key that is *not* revoked.
const USABLE: u32 = 1;
const SECURITY_GATEWAY: u32 = 2;

/// TS 33.180 assigns none; this is what TS 24.282 gives the same element.
const GROUP_IEI: u8 = 0x7b;

/// Key type, status, activation and expiry.
const FIXED_LEN: usize = 15;

/// The longest clear parameters that peers send with an unknown end.
const LONGEST_ODD_FORM: usize = 21;

/// What a general extension can hold, less the header and tag of a protected payload.
const MAX_LEN: usize = 0xffff - 52;

/// The key parameters without loss, so with room for what peers get wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Content {
    /// The element's IEI, if that and a length come first. The text admits both readings.
    pub(crate) wrapper: Option<u8>,
    pub(crate) key_type: u8,
    status: u32,
    activation: u64,
    expiry: u64,
    pub(crate) text: Option<Octets>,
    /// Each ID with its IEI.
    pub(crate) groups: Option<Vec<(u8, Octets)>>,
    /// The reserved element.
    pub(crate) rest: Octets,
}

impl Content {
    pub(crate) fn new(purpose: Purpose) -> Self {
        Self {
            wrapper: None,
            key_type: purpose as u8,
            status: USABLE,
            activation: 0,
            expiry: 0,
            text: Some(Octets::default()),
            groups: purpose.has_groups().then(Vec::new),
            rest: Octets::default(),
        }
    }

    /// Reads the plaintext, bare or wrapped. It may end before the text or before the groups.
    pub(crate) fn read(reader: &mut Reader, purpose: Option<Purpose>) -> Result<Self, DecodeError> {
        reader.payload("key parameters", |reader| {
            // The wrapped form has its length in the second and third octets. The bare form has the
            // top of the status there, which is zero, so the two cannot be confused.
            let wrapper = match reader.remaining() {
                [_, high, low, rest @ ..]
                    if usize::from(u16::from_be_bytes([*high, *low])) == rest.len() =>
                {
                    Some((reader.u8("IEI")?, reader.length(2)?).0)
                }
                _ => None,
            };
            let time = |seconds| timestamp(seconds).map_or("0".into(), |time| time.to_string());
            let mut content = Self {
                wrapper,
                key_type: reader.u8("key type")?,
                status: reader.u32("status")?,
                activation: reader.number("activation time", 5, time)?,
                expiry: reader.number("expiry time", 5, time)?,
                text: None,
                groups: None,
                rest: Octets::default(),
            };
            if !reader.remaining().is_empty() {
                content.text = Some(read_text(reader, "text")?);
            }
            if !reader.remaining().is_empty() && purpose.is_some_and(Purpose::has_groups) {
                content.groups = Some(reader.within("group IDs", 2, read_groups)?);
            }
            content.rest = reader.rest("reserved");
            Ok(content)
        })
    }

    /// Reads the unprotected parameters of older peers, if `data` looks like them.
    ///
    /// They agree on the fixed fields, so whatever else does not parse is passed over.
    pub(crate) fn read_clear(data: &[u8], purpose: Option<Purpose>) -> Option<Self> {
        let read = |len| {
            let mut content = Self::read(&mut Reader::new(data.get(..len)?), purpose).ok()?;
            content.rest.0.extend(&data[len..]);
            Some(content)
        };
        let content = [data.len(), FIXED_LEN + 2, FIXED_LEN]
            .into_iter()
            .find_map(read)?;
        // Old Streamwide counts key types from 1.
        let is_plausible =
            content.key_type.wrapping_sub(purpose? as u8) <= 1 && content.status <= 0xff;
        let fits = content.rest.is_empty() || data.len() <= LONGEST_ODD_FORM;
        (is_plausible && fits).then_some(content)
    }

    pub(crate) fn to_plaintext(&self) -> Result<Vec<u8>, EncodeError> {
        let mut writer = Writer::with_capacity(128);
        match self.wrapper {
            Some(iei) => {
                writer.u8(iei);
                writer.within("length of the key parameters", 2, |writer| {
                    self.write(writer)
                });
            }
            None => self.write(&mut writer),
        }
        let plaintext = writer.finish()?;
        match plaintext.len() {
            ..=MAX_LEN => Ok(plaintext),
            len => Err(EncodeError::TooLarge {
                field: "length of the key parameters",
                value: len as u64,
                max: MAX_LEN as u64,
            }),
        }
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.key_type);
        writer.octets(&self.status.to_be_bytes());
        writer.bits(&[("activation time", 40, self.activation)]);
        writer.bits(&[("expiry time", 40, self.expiry)]);
        if self.text.is_some() || self.groups.is_some() {
            writer.sized(
                "length of the text",
                2,
                self.text.as_deref().unwrap_or_default(),
            );
        }
        if let Some(groups) = &self.groups {
            writer.within("length of the group IDs", 2, |writer| {
                writer.count("number of group IDs", 1, groups.len());
                for (iei, id) in groups {
                    writer.u8(*iei);
                    writer.sized("length of a group ID", 2, id);
                }
            });
        }
        writer.octets(&self.rest);
    }

    /// Whether it has all that TS 33.180 E.6.1 requires of a key with this purpose.
    pub(crate) fn is_complete(&self, purpose: Option<Purpose>) -> bool {
        self.text.is_some() && (self.groups.is_some() || !purpose.is_some_and(Purpose::has_groups))
    }

    pub(crate) fn is_revoked(&self) -> bool {
        self.status & USABLE == 0
    }

    pub(crate) fn has_security_gateway(&self) -> bool {
        self.status & SECURITY_GATEWAY != 0
    }

    pub(crate) fn activation(&self) -> Option<Timestamp> {
        timestamp(self.activation)
    }

    pub(crate) fn expiry(&self) -> Option<Timestamp> {
        timestamp(self.expiry)
    }

    /// No character set is prescribed, so what is not UTF-8 is replaced.
    pub(crate) fn text(&self) -> Cow<'_, str> {
        String::from_utf8_lossy(self.text.as_deref().unwrap_or_default())
    }

    pub(crate) fn group_ids(&self) -> impl Iterator<Item = &[u8]> {
        self.groups.iter().flatten().map(|(_, id)| &**id)
    }

    pub(crate) fn set_revoked(&mut self, revoked: bool) {
        self.set_status(USABLE, !revoked);
    }

    pub(crate) fn set_security_gateway(&mut self, shared: bool) {
        self.set_status(SECURITY_GATEWAY, shared);
    }

    fn set_status(&mut self, bit: u32, on: bool) {
        self.status = self.status & !bit | if on { bit } else { 0 };
    }

    pub(crate) fn set_times(
        &mut self,
        activation: Option<Timestamp>,
        expiry: Option<Timestamp>,
    ) -> Result<(), SealError> {
        let seconds = |time: Option<Timestamp>| match time {
            Some(time) if time.as_second() <= 0 => Err(SealError::Before1970(time)),
            _ => Ok(time.map_or(0, |time| time.as_second() as u64)),
        };
        (self.activation, self.expiry) = (seconds(activation)?, seconds(expiry)?);
        Ok(())
    }

    pub(crate) fn set_groups<'a>(&mut self, ids: impl Iterator<Item = &'a str>) {
        self.groups = Some(ids.map(|id| (GROUP_IEI, id.as_bytes().into())).collect());
    }
}

/// Zero is no time. Forty bits reach past the year 9999, which stands for all that is later.
fn timestamp(seconds: u64) -> Option<Timestamp> {
    let last = Timestamp::MAX.as_second();
    Timestamp::from_second((seconds as i64).min(last))
        .ok()
        .filter(|_| seconds != 0)
}

fn read_text(reader: &mut Reader, name: &'static str) -> Result<Octets, DecodeError> {
    let len = reader.length(2)?;
    Ok(reader.take(name, len, Text)?.into())
}

fn read_groups(reader: &mut Reader) -> Result<Vec<(u8, Octets)>, DecodeError> {
    let count = if reader.remaining().is_empty() {
        0
    } else {
        reader.u8("count")?
    };
    let group = |_| Ok((reader.u8("IEI")?, read_text(reader, "group ID")?));
    let groups = (0..count).map(group).collect::<Result<_, DecodeError>>()?;
    reader.rest("padding");
    Ok(groups)
}
