//! The value tables: IANA's, and the private-use values of TS 24.481 7.5.

use std::fmt;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

/// Declares a one-octet code with its names and room for any other value. The values that the
/// code refers to get a constant. In JSON a code is its name, or else its number.
macro_rules! table {
    ($(#[$doc:meta])* $table:ident { $($value:literal $name:literal $($constant:ident)?,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub(crate) struct $table(pub(crate) u8);

        impl $table {
            $($(pub(crate) const $constant: Self = Self($value);)?)*
            const NAMES: Names = Names(&[$(($value, $name)),*]);
        }

        impl Named for $table {
            fn name(self) -> Option<&'static str> {
                Self::NAMES.of(self.0)
            }
        }

        impl From<u8> for $table {
            fn from(value: u8) -> Self {
                Self(value)
            }
        }

        impl From<$table> for u8 {
            fn from(code: $table) -> u8 {
                code.0
            }
        }

        impl fmt::Display for $table {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{} ({})", self.0, self.name().unwrap_or("unknown"))
            }
        }

        impl Serialize for $table {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                match self.name() {
                    Some(name) => serializer.serialize_str(name),
                    None => serializer.serialize_u8(self.0),
                }
            }
        }

        impl<'de> Deserialize<'de> for $table {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_any(Self::NAMES).map(Self)
            }
        }
    };
}

/// A code from one of the tables.
pub(crate) trait Named {
    fn name(self) -> Option<&'static str>;
}

struct Names(&'static [(u8, &'static str)]);

impl Names {
    fn of(&self, value: u8) -> Option<&'static str> {
        self.0
            .iter()
            .find(|entry| entry.0 == value)
            .map(|entry| entry.1)
    }
}

impl de::Visitor<'_> for Names {
    type Value = u8;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a number up to 255")?;
        self.0
            .iter()
            .try_for_each(|(_, name)| write!(f, ", {name:?}"))
    }

    fn visit_u64<E: de::Error>(self, value: u64) -> Result<u8, E> {
        u8::try_from(value).map_err(|_| E::invalid_value(de::Unexpected::Unsigned(value), &self))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<u8, E> {
        let entry = self
            .0
            .iter()
            .find(|entry| entry.1.eq_ignore_ascii_case(text.trim()));
        entry
            .map(|entry| entry.0)
            .ok_or_else(|| E::invalid_value(de::Unexpected::Str(text), &self))
    }
}

table! {
    /// The kind of message (RFC 3830 6.1, and RFC 4650, 4738, 6043, 6267 and 6509).
    DataType {
        0 "pre-shared",
        1 "pre-shared verification",
        2 "public key",
        3 "public key verification",
        4 "D-H init",
        5 "D-H response",
        6 "error" ERROR,
        7 "DHHMAC init",
        8 "DHHMAC response",
        9 "RSA-R I_MSG",
        10 "RSA-R R_MSG",
        11 "REQUEST_INIT_PSK",
        12 "REQUEST_INIT_PK",
        13 "REQUEST_RESP",
        14 "TRANSFER_INIT",
        15 "TRANSFER_RESP",
        16 "RESOLVE_INIT_PSK",
        17 "RESOLVE_INIT_PK",
        18 "RESOLVE_RESP",
        19 "REQUEST_KEY_PSK",
        20 "REQUEST_KEY_PKE",
        21 "REQUEST_KEY_RESP",
        22 "I_MESSAGE_1",
        23 "R_MESSAGE_1",
        24 "I_MESSAGE_2",
        25 "R_MESSAGE_2",
        26 "SAKKE" SAKKE,
    }
}

table! {
    /// The values of a next-payload field.
    PayloadType {
        0 "last" LAST,
        1 "KEMAC" KEMAC,
        2 "PKE" PKE,
        3 "DH" DH,
        4 "SIGN" SIGN,
        5 "T" T,
        6 "ID" ID,
        7 "CERT" CERT,
        8 "CHASH" CHASH,
        9 "V" V,
        10 "SP" SP,
        11 "RAND" RAND,
        12 "ERR" ERR,
        13 "TR" TR,
        14 "IDR" IDR,
        15 "RANDR" RANDR,
        16 "TP" TP,
        17 "TICKET" TICKET,
        20 "key data",
        21 "EXT" EXT,
        22 "IBAKE",
        23 "ESK",
        24 "SK",
        25 "ECCPT",
        26 "SAKKE" SAKKE,
    }
}

table! {
    /// RFC 3830 6.1 and RFC 6043 6.1.
    PrfType {
        0 "MIKEY-1" MIKEY_1,
        1 "PRF-HMAC-SHA-256" HMAC_SHA_256,
    }
}

table! {
    /// RFC 3830 6.1, RFC 4563 5 and RFC 6043 6.1.
    MapType {
        0 "SRTP-ID" SRTP_ID,
        1 "empty" EMPTY,
        2 "GENERIC-ID" GENERIC_ID,
    }
}

table! {
    /// RFC 3830 6.6 and RFC 6043 6.3.
    TimeType {
        0 "NTP-UTC" NTP_UTC,
        1 "NTP" NTP,
        2 "COUNTER" COUNTER,
        3 "NTP-UTC-32" NTP_UTC_32,
    }
}

table! {
    /// RFC 6043 6.4.
    TimeRole {
        1 "issued",
        2 "valid from",
        3 "valid until",
        4 "rekeying interval",
    }
}

table! {
    /// RFC 3830 6.7 and RFC 6043 6.5.
    IdType {
        0 "NAI",
        1 "URI" URI,
        2 "byte string" BYTE_STRING,
    }
}

table! {
    /// RFC 6043 6.6, RFC 6509 4.4 and TS 24.481 7.5.2, whose two columns run in opposite orders.
    IdRole {
        1 "IDRi" INITIATOR,
        2 "IDRr" RESPONDER,
        3 "IDRkms" KMS,
        4 "IDRpsk",
        5 "IDRapp",
        6 "IDRkmsi" INITIATOR_KMS,
        7 "IDRkmsr" RESPONDER_KMS,
        8 "IDRuidi" INITIATOR_UID,
        9 "IDRuidr" RESPONDER_UID,
        240 "private IDRuidr" PRIVATE_RESPONDER_UID,
        241 "private IDRuidi" PRIVATE_INITIATOR_UID,
    }
}

table! {
    /// RFC 6043 6.8.
    RandRole {
        1 "initiator",
        2 "responder",
        3 "KMS",
    }
}

table! {
    /// RFC 3830 6.7.
    CertificateType {
        0 "X.509v3",
        1 "X.509v3 URL",
        2 "X.509v3 sign",
        3 "X.509v3 encr",
    }
}

table! {
    /// RFC 3830 6.8 and RFC 6043 6.7.
    HashType {
        0 "SHA-1" SHA_1,
        1 "MD5" MD5,
        2 "SHA-256" SHA_256,
    }
}

table! {
    /// RFC 3830 6.2 and RFC 6043 6.2.
    CipherType {
        0 "NULL" NULL,
        1 "AES-CM-128",
        2 "AES-KW-128",
        3 "AES-CM-256",
    }
}

table! {
    /// RFC 3830 6.2 and RFC 6043 6.2.
    MacType {
        0 "NULL" NULL,
        1 "HMAC-SHA-1-160" HMAC_SHA_1,
        2 "HMAC-SHA-256-256" HMAC_SHA_256,
    }
}

table! {
    /// RFC 3830 6.13 and RFC 6043 6.12.
    KeyType {
        0 "TGK",
        1 "TGK+SALT",
        2 "TEK",
        3 "TEK+SALT",
        4 "GTGK",
        5 "GTGK+SALT",
        6 "MPK",
    }
}

table! {
    /// RFC 3830 6.4.
    DhGroup {
        0 "OAKLEY 5" OAKLEY_5,
        1 "OAKLEY 1" OAKLEY_1,
        2 "OAKLEY 2" OAKLEY_2,
    }
}

table! {
    /// RFC 3830 6.5 and RFC 6509 4.3.
    SignatureType {
        0 "RSA/PKCS#1/1.5",
        1 "RSA/PSS",
        2 "ECCSI" ECCSI,
    }
}

table! {
    /// RFC 3830 6.10 and RFC 4442.
    Protocol {
        0 "SRTP" SRTP,
        1 "TESLA",
    }
}

table! {
    /// RFC 3830 6.10.1, and RFC 4771 and 7714.
    SrtpParameter {
        0 "encryption algorithm",
        1 "session encryption key length",
        2 "authentication algorithm",
        3 "session authentication key length",
        4 "session salt length",
        5 "SRTP PRF",
        6 "key derivation rate",
        7 "SRTP encryption",
        8 "SRTCP encryption",
        9 "FEC order",
        10 "SRTP authentication",
        11 "authentication tag length",
        12 "SRTP prefix length",
        13 "ROC transmission rate",
        14 "SRTP authentication algorithm",
        15 "SRTCP authentication algorithm",
        16 "SRTP authentication key length",
        17 "SRTCP authentication key length",
        18 "SRTP authentication tag length",
        19 "SRTCP authentication tag length",
        20 "AEAD authentication tag length",
    }
}

table! {
    /// RFC 3830 6.15 and its successors, and TS 24.481 7.5.4.
    ExtensionType {
        0 "vendor ID",
        1 "SDP IDs",
        2 "TESLA I-key",
        3 "key ID",
        4 "CSB_ID",
        5 "OMA BCAST",
        6 "SAKKE-to-self" TO_SELF,
        7 "3GPP key parameters" KEY_PARAMETERS,
        241 "private SAKKE-to-self" PRIVATE_TO_SELF,
        242 "GMK-or-MKFC-associated-parameters" PRIVATE_KEY_PARAMETERS,
    }
}

table! {
    /// RFC 6509 4.2.
    SakkeParameters {
        1 "parameter set 1" SET_1,
    }
}

table! {
    /// RFC 6509 4.2 and TS 24.481 7.5.3.
    IdScheme {
        1 "tel URI with monthly keys" TEL_URI,
        2 "3GPP MCX hashed UID" HASHED_UID,
        240 "MCPTT-ID-scheme" PRIVATE,
        241 "MCPTT-SAKKE-to-self-ID-scheme" PRIVATE_TO_SELF,
    }
}

table! {
    /// RFC 3830 6.12, RFC 4738 and RFC 6043 6.9.
    ErrorNumber {
        0 "authentication failure" AUTHENTICATION,
        1 "invalid timestamp",
        2 "PRF not supported",
        3 "MAC algorithm not supported",
        4 "encryption algorithm not supported",
        5 "hash function not supported",
        6 "DH group not supported",
        7 "ID not supported" ID,
        8 "certificate not supported",
        9 "SP type not supported",
        10 "SP parameters not supported",
        11 "data type not supported",
        12 "unspecified error" UNSPECIFIED,
        13 "unsupported message type" MESSAGE_TYPE,
        14 "ticket type not supported",
        15 "ticket policy parameters not supported",
    }
}
