//! The payloads of MIKEY-SAKKE, each without its next-payload field.

use rand::CryptoRng;
use serde::{Deserialize, Serialize};

use super::octets::text_or_hex;
use super::{
    DecodeError, EncodeError, ErrorNumber, ExtensionType, IdRole, IdScheme, IdType, Octets,
    PayloadType, Protocol, Reader, SakkeParameters, SignatureType, SrtpParameter, Text, Wire,
    Writer,
};

/// The random value from which, with the key, SRTP keys are derived (RFC 3830 6.11).
///
/// Group members derive each other's keys, so all messages for one GMK carry the same RAND.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rand {
    value: Octets,
}

impl Rand {
    /// The length that RFC 3830 6.11 asks for at least.
    pub(crate) const LEN: usize = 16;

    /// 16 fresh octets.
    pub fn generate(rng: &mut impl CryptoRng) -> Self {
        let mut value = vec![0; Self::LEN];
        rng.fill_bytes(&mut value);
        Self {
            value: Octets(value),
        }
    }

    /// Takes up to 255 octets.
    pub fn from_bytes(octets: &[u8]) -> Result<Self, EncodeError> {
        let rand = Self {
            value: octets.into(),
        };
        rand.to_octets().map(|_| rand)
    }

    /// The octets.
    pub fn as_bytes(&self) -> &[u8] {
        &self.value
    }
}

impl Wire for Rand {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            value: reader.sized("value", 1)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.sized("RAND length", 1, &self.value);
    }
}

/// ID (RFC 3830 6.7).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Id {
    #[serde(rename = "type")]
    pub(crate) kind: IdType,
    #[serde(with = "text_or_hex")]
    pub(crate) data: Octets,
}

impl Wire for Id {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let kind = reader.code("ID type")?;
        let len = reader.length(2)?;
        Ok(Self {
            kind,
            data: reader.take("ID data", len, Text)?.into(),
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.kind);
        writer.sized("ID length", 2, &self.data);
    }
}

/// A payload of RFC 6043 that is one of RFC 3830 after a role: IDR, TR or RANDR.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct WithRole<R, P> {
    pub(crate) role: R,
    #[serde(flatten)]
    pub(crate) inner: P,
}

/// IDR (RFC 6043 6.6).
pub(crate) type Idr = WithRole<IdRole, Id>;

impl Idr {
    pub(crate) fn new(role: IdRole, kind: IdType, data: &[u8]) -> Self {
        Self {
            role,
            inner: Id {
                kind,
                data: data.into(),
            },
        }
    }
}

impl<R: From<u8> + Into<u8> + Copy + std::fmt::Display, P: Wire> Wire for WithRole<R, P> {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            role: reader.code("role")?,
            inner: P::read(reader)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.role);
        self.inner.write(writer);
    }
}

/// SP (RFC 3830 6.10).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Policy {
    pub(crate) number: u8,
    pub(crate) protocol: Protocol,
    pub(crate) parameters: Vec<PolicyParameter>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct PolicyParameter {
    /// Its meaning depends on the protocol.
    #[serde(rename = "type")]
    pub(crate) kind: u8,
    pub(crate) value: Octets,
}

impl Wire for Policy {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let number = reader.u8("policy number")?;
        let protocol = reader.code("protocol")?;
        let parameter = |reader: &mut Reader| {
            let kind = match protocol {
                Protocol::SRTP => reader.code::<SrtpParameter>("type")?.0,
                _ => reader.u8("type")?,
            };
            Ok(PolicyParameter {
                kind,
                value: reader.sized("value", 1)?,
            })
        };
        let parameters = reader.within("parameters", 2, |reader| {
            let mut parameters = Vec::new();
            while !reader.remaining().is_empty() {
                parameters.push(reader.group("parameter", parameter)?);
            }
            Ok(parameters)
        })?;
        Ok(Self {
            number,
            protocol,
            parameters,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.number);
        writer.u8(self.protocol);
        writer.within("policy length", 2, |writer| {
            for parameter in &self.parameters {
                writer.u8(parameter.kind);
                writer.sized("policy parameter length", 1, &parameter.value);
            }
        });
    }
}

/// SAKKE (RFC 6509 4.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sakke {
    pub(crate) parameters: SakkeParameters,
    pub(crate) id_scheme: IdScheme,
    pub(crate) data: Octets,
}

impl Sakke {
    /// Reads the payload inside a SAKKE-to-self extension (TS 33.180 E.5).
    pub(crate) fn read_nested(reader: &mut Reader) -> Result<Self, DecodeError> {
        reader.payload("SAKKE", |reader| {
            reader.code::<PayloadType>("next payload")?;
            Self::read(reader)
        })
    }

    /// The data of a SAKKE-to-self extension.
    pub(crate) fn to_nested(&self) -> Result<Octets, EncodeError> {
        Ok(Octets(
            [&[PayloadType::LAST.0], &*self.to_octets()?].concat(),
        ))
    }
}

impl Wire for Sakke {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            parameters: reader.code("parameters")?,
            id_scheme: reader.code("ID scheme")?,
            data: reader.sized("SAKKE data", 2)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.parameters);
        writer.u8(self.id_scheme);
        writer.sized("SAKKE data length", 2, &self.data);
    }
}

/// The general extension (RFC 3830 6.15).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Extension {
    #[serde(rename = "type")]
    pub(crate) kind: ExtensionType,
    pub(crate) data: Octets,
}

impl Wire for Extension {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            kind: reader.code("type")?,
            data: reader.sized("extension data", 2)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.kind);
        writer.sized("extension length", 2, &self.data);
    }
}

/// SIGN (RFC 3830 6.5).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Sign {
    #[serde(rename = "type")]
    pub(crate) kind: SignatureType,
    pub(crate) value: Octets,
}

impl Sign {
    /// The octets of type and length, which the signature covers too (RFC 3830 5.2).
    pub(crate) const HEADER_LEN: usize = 2;
}

impl Wire for Sign {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let split = |both: u64| (SignatureType((both >> 12) as u8), both as usize & 0xfff);
        let (kind, len) = split(reader.number("type, length", Self::HEADER_LEN, |both| {
            format!("{}, {}", split(both).0, split(both).1)
        })?);
        Ok(Self {
            kind,
            value: reader.octets("signature", len)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.bits(&[
            ("signature type", 4, self.kind.0.into()),
            ("signature length", 12, self.value.len() as u64),
        ]);
        writer.octets(&self.value);
    }
}

/// ERR (RFC 3830 6.12).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Failure {
    pub(crate) error: ErrorNumber,
    pub(crate) reserved: u16,
}

impl Wire for Failure {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            error: reader.code("error number")?,
            reserved: reader.u16("reserved")?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.error);
        writer.octets(&self.reserved.to_be_bytes());
    }
}
