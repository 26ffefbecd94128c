//! The timestamp payload and NTP time (RFC 3830 4.2.8 and 6.6).

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, de};

use super::{DecodeError, Hex, Octets, Reader, TimeType, Wire, Writer};
use crate::base::time::{from_ntp, to_ntp};

/// T.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Time {
    #[serde(rename = "type")]
    pub(crate) kind: TimeType,
    #[serde(deserialize_with = "hex_or_date")]
    pub(crate) value: Octets,
}

impl Time {
    /// The whole second of `at` as NTP-UTC, if it lies between 1968 and 2104.
    pub(crate) fn utc(at: Timestamp) -> Option<Self> {
        let seconds = to_ntp(at)?;
        let value = Octets((u64::from(seconds) << 32).to_be_bytes().into());
        Some(Self {
            kind: TimeType::NTP_UTC,
            value,
        })
    }

    /// An NTP time in the same second, at `fraction` / 2^32 of it.
    pub(crate) fn with_fraction(&self, fraction: u32) -> Self {
        let seconds = self.value.iter().copied().take(4);
        Self {
            kind: self.kind,
            value: Octets(seconds.chain(fraction.to_be_bytes()).collect()),
        }
    }

    /// The whole second that this stands for, unless it is a counter.
    pub(crate) fn timestamp(&self) -> Option<Timestamp> {
        timestamp(self.kind, &self.value)
    }
}

fn timestamp(kind: TimeType, value: &[u8]) -> Option<Timestamp> {
    let seconds = value.first_chunk().filter(|_| kind != TimeType::COUNTER)?;
    Some(from_ntp(u32::from_be_bytes(*seconds)))
}

impl Wire for Time {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let (kind, len) = reader.selector("timestamp type", |kind| match kind {
            TimeType::NTP_UTC | TimeType::NTP => Some(8),
            TimeType::COUNTER | TimeType::NTP_UTC_32 => Some(4),
            _ => None,
        })?;
        let value = reader.take("timestamp", len, |value| match timestamp(kind, value) {
            Some(time) => format!("{} ({time})", Hex(value)),
            None => Hex(value).to_string(),
        })?;
        Ok(Self {
            kind,
            value: value.into(),
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.kind);
        writer.octets(&self.value);
    }
}

/// Whoever edits a message may write an RFC 3339 time in place of the hex.
fn hex_or_date<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Octets, D::Error> {
    let text = String::deserialize(deserializer)?;
    if !text.contains(':') {
        return Octets::parse(&text);
    }
    let time = Time::utc(text.trim().parse().map_err(de::Error::custom)?);
    Ok(time
        .ok_or_else(|| de::Error::custom("NTP time runs from 1968 to 2104"))?
        .value)
}
