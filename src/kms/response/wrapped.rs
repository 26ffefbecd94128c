//! A key inside an `xenc:EncryptedKey` or, as TS 33.180 9.3.4.2 has it, an `xenc:EncryptedData`.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::name::is;
use crate::base::armor;
use crate::base::xml::{Element, Error, Reader};

const AES_256_KEY_WRAP: &str = "http://www.w3.org/2001/04/xmlenc#kw-aes256";
const WITH_PADDING: &str = "http://www.w3.org/2009/xmlenc11#kw-aes-256-pad";

#[derive(Default)]
pub(super) struct WrappedKey {
    /// The name of the transport key that wraps it.
    pub(super) key_name: String,
    /// The name of the key inside, if that is a new transport key.
    pub(super) carried_name: String,
    pub(super) octets: Vec<u8>,
}

impl WrappedKey {
    pub(super) fn read<'a>(reader: &mut Reader<'a>, parent: &Element<'a>) -> Result<Self, Error> {
        let mut key = Self::default();
        while let Some(element) = reader.descendant(parent)? {
            if is(&element, "EncryptionMethod") {
                let algorithm: String = element.required("Algorithm")?;
                if algorithm != AES_256_KEY_WRAP && algorithm != WITH_PADDING {
                    let cause = format_args!("expected {AES_256_KEY_WRAP}, found {algorithm}");
                    return Err(element.error(cause));
                }
            } else if is(&element, "KeyName") {
                key.key_name = reader.parse(&element)?;
            } else if is(&element, "CarriedKeyName") {
                key.carried_name = reader.parse(&element)?;
            } else if is(&element, "CipherValue") {
                let text = reader.text(&element)?;
                let octets = armor::hex(&text).ok().or_else(|| armor::base64(&text));
                key.octets = octets.ok_or_else(|| element.error("this is not base64"))?;
            }
        }
        match key.octets.len() {
            len if len >= 24 && len.is_multiple_of(8) => Ok(key),
            len => Err(parent.error(format_args!("{len} octets cannot be a wrapped key"))),
        }
    }

    /// The element for a key wrapped under the transport key `id`.
    pub(super) fn write(id: u32, wrapped: &[u8]) -> String {
        let name = armor::key_name(id);
        let value = BASE64_STANDARD.encode(wrapped);
        format!(
            r#"
          <EncryptedKey xmlns="http://www.w3.org/2001/04/xmlenc#">
            <EncryptionMethod Algorithm="{AES_256_KEY_WRAP}"/>
            <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><KeyName>{name}</KeyName></KeyInfo>
            <CipherData><CipherValue>{value}</CipherValue></CipherData>
          </EncryptedKey>
        "#
        )
    }
}
