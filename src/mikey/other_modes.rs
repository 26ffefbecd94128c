//! The payloads of MIKEY's pre-shared key, public key, Diffie-Hellman and ticket modes.
//!
//! MIKEY-SAKKE uses none of them, but a lab meets them in the same captures.

use serde::{Deserialize, Serialize};

use super::{
    CertificateType, CipherType, DecodeError, DhGroup, HashType, KeyType, MacType, Octets,
    PayloadType, Reader, Wire, Writer,
};

/// KEMAC (RFC 3830 6.2).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Kemac {
    cipher: CipherType,
    data: Octets,
    mac: Mac,
}

impl Kemac {
    pub(crate) fn is_clear(&self) -> bool {
        self.cipher == CipherType::NULL
    }

    /// Passes over the key data sub-payloads in the data of a clear KEMAC (RFC 3830 6.13).
    pub(crate) fn read_keys(reader: &mut Reader) -> Result<(), DecodeError> {
        let secret = |reader: &mut Reader, name| {
            let len = reader.length(2)?;
            reader.take(name, len, |_| "not shown").map(drop)
        };
        while !reader.remaining().is_empty() {
            reader.group("key data", |reader| {
                reader.code::<PayloadType>("next payload")?;
                let show = |both| format!("{}, {}", KeyType(both as u8 >> 4), both & 0xf);
                let both = reader.number("type, KV", 1, show)? as u8;
                let names =
                    validity_fields(both).ok_or_else(|| reader.unknown_layout("KV", both))?;
                secret(reader, "key")?;
                if matches!(both >> 4, 1 | 3 | 5) {
                    secret(reader, "salt")?;
                }
                names
                    .iter()
                    .try_for_each(|name| reader.sized(name, 1).map(drop))
            })?;
        }
        Ok(())
    }
}

impl Wire for Kemac {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            cipher: reader.code("encryption algorithm")?,
            data: reader.sized("encrypted data", 2)?,
            mac: Mac::read(reader)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.cipher);
        writer.sized("KEMAC length", 2, &self.data);
        self.mac.write(writer);
    }
}

/// V (RFC 3830 6.9), and the end of KEMAC.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mac {
    algorithm: MacType,
    value: Octets,
}

impl Wire for Mac {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let (algorithm, len) = reader.selector("MAC algorithm", |algorithm| match algorithm {
            MacType::NULL => Some(0),
            MacType::HMAC_SHA_1 => Some(20),
            MacType::HMAC_SHA_256 => Some(32),
            _ => None,
        })?;
        Ok(Self {
            algorithm,
            value: reader.octets("MAC", len)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.algorithm);
        writer.octets(&self.value);
    }
}

/// PKE (RFC 3830 6.3).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Envelope {
    cache: u8,
    data: Octets,
}

impl Wire for Envelope {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let both = reader.number("cache, length", 2, |both| {
            format!("{}, {}", both >> 14, both & 0x3fff)
        })?;
        Ok(Self {
            cache: (both >> 14) as u8,
            data: reader.octets("envelope key", both as usize & 0x3fff)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.bits(&[
            ("cache indicator", 2, self.cache.into()),
            ("PKE length", 14, self.data.len() as u64),
        ]);
        writer.octets(&self.data);
    }
}

/// DH (RFC 3830 6.4).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct DiffieHellman {
    group: DhGroup,
    value: Octets,
    /// The KV type, under four reserved bits.
    validity_type: u8,
    /// Nothing, an SPI, or the two ends of an interval (RFC 3830 6.14).
    validity: Vec<Octets>,
}

impl Wire for DiffieHellman {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let (group, len) = reader.selector("DH group", |group| match group {
            DhGroup::OAKLEY_5 => Some(192),
            DhGroup::OAKLEY_1 => Some(96),
            DhGroup::OAKLEY_2 => Some(128),
            _ => None,
        })?;
        let value = reader.octets("DH value", len)?;
        let (validity_type, names) = reader.selector("key validity", validity_fields)?;
        let validity = names
            .iter()
            .map(|name| reader.sized(name, 1))
            .collect::<Result<_, _>>()?;
        Ok(Self {
            group,
            value,
            validity_type,
            validity,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.group);
        writer.octets(&self.value);
        writer.u8(self.validity_type);
        for part in &self.validity {
            writer.sized("key validity length", 1, part);
        }
    }
}

/// What follows a key for the KV type in the low bits of `octet` (RFC 3830 6.14).
fn validity_fields(octet: u8) -> Option<&'static [&'static str]> {
    [&[][..], &["SPI"], &["valid from", "valid to"]]
        .get(usize::from(octet & 0xf))
        .copied()
}

/// CERT (RFC 3830 6.7).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Certificate {
    #[serde(rename = "type")]
    kind: CertificateType,
    data: Octets,
}

impl Wire for Certificate {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            kind: reader.code("certificate type")?,
            data: reader.sized("certificate", 2)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.kind);
        writer.sized("certificate length", 2, &self.data);
    }
}

/// CHASH (RFC 3830 6.8).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct CertificateHash {
    function: HashType,
    value: Octets,
}

impl Wire for CertificateHash {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        let (function, len) = reader.selector("hash function", |function| match function {
            HashType::SHA_1 => Some(20),
            HashType::MD5 => Some(16),
            HashType::SHA_256 => Some(32),
            _ => None,
        })?;
        Ok(Self {
            function,
            value: reader.octets("hash", len)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.u8(self.function);
        writer.octets(&self.value);
    }
}

/// TP (RFC 6043 6.10).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TicketPolicy {
    #[serde(rename = "type")]
    kind: u16,
    subtype: u8,
    version: u8,
    /// The PRF, the flags D to O and five reserved bits.
    flags: Octets,
    data: Octets,
}

impl Wire for TicketPolicy {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            kind: reader.u16("ticket type")?,
            subtype: reader.u8("subtype")?,
            version: reader.u8("version")?,
            flags: reader.octets("PRF, flags", 3)?,
            data: reader.sized("policy data", 2)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        writer.octets(&self.kind.to_be_bytes());
        writer.octets(&[self.subtype, self.version]);
        writer.octets(&self.flags);
        writer.sized("ticket policy length", 2, &self.data);
    }
}

/// TICKET (RFC 6043 6.10).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Ticket {
    policy: TicketPolicy,
    data: Octets,
    initiator_data: Octets,
}

impl Wire for Ticket {
    fn read(reader: &mut Reader) -> Result<Self, DecodeError> {
        Ok(Self {
            policy: TicketPolicy::read(reader)?,
            data: reader.sized("ticket data", 2)?,
            initiator_data: reader.sized("initiator data", 2)?,
        })
    }

    fn write(&self, writer: &mut Writer) {
        self.policy.write(writer);
        writer.sized("ticket length", 2, &self.data);
        writer.sized("initiator data length", 2, &self.initiator_data);
    }
}
