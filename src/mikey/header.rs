//! The common header and its crypto session map (RFC 3830 6.1).

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::{
    DataType, DecodeError, MapType, Octets, PayloadType, PrfType, Problem, Protocol, Reader, Wire,
    Writer,
};

/// The ID of a crypto session bundle. In 3GPP systems it is a GUK-ID or the ID of another key.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CsbId(pub(crate) u32);

impl From<CsbId> for u32 {
    fn from(id: CsbId) -> u32 {
        id.0
    }
}

impl fmt::Display for CsbId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:08x}", self.0)
    }
}

impl fmt::Debug for CsbId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "CsbId({self})")
    }
}

impl Serialize for CsbId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for CsbId {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let octets = Octets::deserialize(deserializer)?.0.try_into();
        let octets = octets.map_err(|_| de::Error::custom("a CSB ID has 8 hex digits"))?;
        Ok(Self(u32::from_be_bytes(octets)))
    }
}

/// HDR.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Header {
    pub(crate) version: u8,
    pub(crate) data_type: DataType,
    /// The V flag, which asks for a response.
    pub(crate) verify: bool,
    pub(crate) prf: PrfType,
    pub(crate) csb_id: CsbId,
    pub(crate) sessions: Sessions,
}

impl Header {
    const VERSION: u8 = 1;

    /// The header of TS 33.180 E.1.2, with an empty map.
    pub(crate) fn new(data_type: DataType, csb_id: CsbId) -> Self {
        Self {
            version: Self::VERSION,
            data_type,
            verify: false,
            prf: PrfType::HMAC_SHA_256,
            csb_id,
            sessions: Sessions::Empty { count: 0 },
        }
    }

    /// The header, and the type of the first payload.
    pub(super) fn read(reader: &mut Reader) -> Result<(Self, PayloadType), DecodeError> {
        let version = reader.u8("version")?;
        if version != Self::VERSION {
            return Err(reader.error("version", 0, Problem::Version(version)));
        }
        let data_type = reader.code("data type")?;
        let next = reader.code("next payload")?;
        let split = |octet: u64| (octet >> 7 == 1, PrfType(octet as u8 & 0x7f));
        let (verify, prf) = split(reader.number("V, PRF", 1, |octet| {
            format!("{}, {}", octet >> 7, split(octet).1)
        })?);
        let csb_id = CsbId(reader.u32("CSB ID")?);
        let sessions = Sessions::read(reader)?;
        Ok((
            Self {
                version,
                data_type,
                verify,
                prf,
                csb_id,
                sessions,
            },
            next,
        ))
    }

    pub(super) fn write(&self, next: PayloadType, writer: &mut Writer) {
        writer.u8(self.version);
        writer.u8(self.data_type);
        writer.u8(next);
        writer.bits(&[("V", 1, self.verify.into()), ("PRF", 7, self.prf.0.into())]);
        writer.octets(&self.csb_id.0.to_be_bytes());
        self.sessions.write(writer);
    }
}

/// #CS, the map type and the map.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "map", deny_unknown_fields)]
pub(crate) enum Sessions {
    #[serde(rename = "SRTP-ID")]
    Srtp { entries: Vec<SrtpSession> },
    #[serde(rename = "empty")]
    Empty { count: u8 },
    #[serde(rename = "GENERIC-ID")]
    Generic { entries: Vec<GenericSession> },
    /// An unknown map can be passed over only if it has no entries.
    #[serde(rename = "unknown")]
    Unknown { number: MapType },
}

impl Sessions {
    pub(crate) fn map_type(&self) -> MapType {
        match self {
            Self::Srtp { .. } => MapType::SRTP_ID,
            Self::Empty { .. } => MapType::EMPTY,
            Self::Generic { .. } => MapType::GENERIC_ID,
            Self::Unknown { number } => *number,
        }
    }

    /// #CS.
    pub(crate) fn count(&self) -> usize {
        match self {
            Self::Srtp { entries } => entries.len(),
            Self::Empty { count } => usize::from(*count),
            Self::Generic { entries } => entries.len(),
            Self::Unknown { .. } => 0,
        }
    }
}

impl Wire for Sessions {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        fn entries<T: Wire>(reader: &mut Reader, count: u8) -> Result<Vec<T>, DecodeError> {
            (0..count)
                .map(|_| reader.group("crypto session", T::read))
                .collect()
        }
        let count = reader.u8("#CS")?;
        Ok(match reader.code("map type")? {
            MapType::SRTP_ID => Self::Srtp {
                entries: entries(reader, count)?,
            },
            MapType::EMPTY => Self::Empty { count },
            MapType::GENERIC_ID => Self::Generic {
                entries: entries(reader, count)?,
            },
            number if count == 0 => Self::Unknown { number },
            number => return Err(reader.unknown_layout("map type", number)),
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.count("number of crypto sessions", 1, self.count());
        writer.u8(self.map_type());
        match self {
            Self::Srtp { entries } => entries.iter().for_each(|entry| entry.write(writer)),
            Self::Generic { entries } => entries.iter().for_each(|entry| entry.write(writer)),
            Self::Empty { .. } | Self::Unknown { .. } => {}
        }
    }
}

/// An entry of an SRTP-ID map (RFC 3830 6.1.1).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SrtpSession {
    policy: u8,
    ssrc: u32,
    roc: u32,
}

impl Wire for SrtpSession {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            policy: reader.u8("policy number")?,
            ssrc: reader.u32("SSRC")?,
            roc: reader.u32("ROC")?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.policy);
        writer.octets(&self.ssrc.to_be_bytes());
        writer.octets(&self.roc.to_be_bytes());
    }
}

/// An entry of a GENERIC-ID map (RFC 6043 6.1.1).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct GenericSession {
    pub(crate) cs_id: u8,
    pub(crate) protocol: Protocol,
    /// The S flag: the session data holds ROC and SEQ too.
    pub(crate) s: bool,
    pub(crate) policies: Vec<u8>,
    pub(crate) data: Octets,
    pub(crate) spi: Octets,
}

impl Wire for GenericSession {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let cs_id = reader.u8("CS ID")?;
        let protocol = reader.code("protocol")?;
        let both = reader.number("S, #P", 1, |both| format!("{}, {}", both >> 7, both & 0x7f))?;
        Ok(Self {
            cs_id,
            protocol,
            s: both >> 7 == 1,
            policies: reader.octets("policy numbers", both as usize & 0x7f)?.0,
            data: reader.sized("session data", 2)?,
            spi: reader.sized("SPI", 1)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.cs_id);
        writer.u8(self.protocol);
        writer.bits(&[
            ("S", 1, self.s.into()),
            ("number of policies", 7, self.policies.len() as u64),
        ]);
        writer.octets(&self.policies);
        writer.sized("session data length", 2, &self.data);
        writer.sized("SPI length", 1, &self.spi);
    }
}
