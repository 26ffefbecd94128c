//! Keys and opened GKTPs within saved state. Each module serves `#[serde(with)]`.

/// A key with its secret value.
pub(crate) mod key {
    use serde::de::Error as _;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::crypto::sakke::Ssv;
    use crate::kms::secret_hex;
    use crate::payload::{Key, KeyId};

    /// It borrows the digits, so that no copy of them is left behind.
    #[derive(Serialize, Deserialize)]
    struct Fields<'a> {
        id: KeyId,
        value: &'a str,
        #[serde(with = "super::rand")]
        rand: crate::mikey::Rand,
    }

    pub(crate) fn serialize<S: Serializer>(key: &Key, out: S) -> Result<S::Ok, S::Error> {
        let (id, rand) = (key.id(), key.rand().clone());
        let value = &secret_hex::encode(key.value().expose());
        Fields { id, value, rand }.serialize(out)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Key, D::Error> {
        let Fields { id, value, rand } = Fields::deserialize(input)?;
        let value = secret_hex::decode(value).and_then(|octets| Ssv::from_bytes(&octets).ok());
        let value = value.ok_or_else(|| D::Error::custom("not a key"))?;
        Ok(Key::new(id, value, rand))
    }
}

/// A RAND, in hex.
pub(crate) mod rand {
    use serde::de::Error as _;
    use serde::{Deserialize, Deserializer, Serializer};

    use crate::mikey::Rand;

    pub(crate) fn serialize<S: Serializer>(rand: &Rand, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&hex::encode(rand.as_bytes()))
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Rand, D::Error> {
        let octets = hex::decode(<&str>::deserialize(input)?).map_err(D::Error::custom)?;
        Rand::from_bytes(&octets).map_err(D::Error::custom)
    }
}

/// What a GKTP carried. A revocation is saved apart from it.
pub(super) mod opened {
    use jiff::Timestamp;
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::Uri;
    use crate::payload::{Key, KeyParameters, Opened};

    #[derive(Serialize, Deserialize)]
    struct Fields {
        #[serde(with = "super::key")]
        key: Key,
        timestamp: Timestamp,
        activation: Option<Timestamp>,
        expiry: Option<Timestamp>,
        security_gateway: bool,
        text: String,
        groups: Vec<Uri>,
    }

    pub(crate) fn serialize<S: Serializer>(opened: &Opened, out: S) -> Result<S::Ok, S::Error> {
        let parameters = opened.parameters();
        let fields = Fields {
            key: opened.key().clone(),
            timestamp: opened.timestamp(),
            activation: parameters.activation(),
            expiry: parameters.expiry(),
            security_gateway: parameters.has_security_gateway(),
            text: parameters.text().into(),
            groups: parameters.groups().into(),
        };
        fields.serialize(out)
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Opened, D::Error> {
        let fields = Fields::deserialize(input)?;
        let mut parameters = KeyParameters::default()
            .with_expiry(fields.expiry)
            .with_security_gateway(fields.security_gateway)
            .with_text(fields.text)
            .with_groups(fields.groups);
        if let Some(activation) = fields.activation {
            parameters = parameters.with_activation(activation);
        }
        Ok(Opened::new(fields.key, parameters, fields.timestamp))
    }
}
