//! Hex and base64 as other programs write them. Not for secrets: the time taken shows the digits.

use base64::Engine;
use base64::alphabet::STANDARD;
use base64::engine::{GeneralPurpose, GeneralPurposeConfig};

/// Hex in either case, with white space anywhere.
pub(crate) fn hex(text: &str) -> Result<Vec<u8>, hex::FromHexError> {
    hex::decode(text.split_whitespace().collect::<String>())
}

/// Base64 in either alphabet, padded or not, with white space anywhere.
pub(crate) fn base64(text: &str) -> Option<Vec<u8>> {
    const LENIENT: GeneralPurposeConfig = GeneralPurposeConfig::new()
        .with_decode_allow_trailing_bits(true)
        .with_decode_padding_mode(base64::engine::DecodePaddingMode::Indifferent);
    const ENGINE: GeneralPurpose = GeneralPurpose::new(&STANDARD, LENIENT);

    let digits = text.split_whitespace().flat_map(str::bytes);
    let digits = digits.map(|digit| match digit {
        b'-' => b'+',
        b'_' => b'/',
        _ => digit,
    });
    ENGINE.decode(digits.collect::<Vec<_>>()).ok()
}

/// The ID in an XML `KeyName`, which is base64 by TS 33.180 9.3.4.2 but free text in its examples.
pub(crate) fn key_id(name: &str) -> Option<u32> {
    let id = |octets: Vec<u8>| octets.try_into().ok().map(u32::from_be_bytes);
    (base64(name).and_then(id)).or_else(|| hex(name).ok().and_then(id))
}

/// The `KeyName` for an ID.
pub(crate) fn key_name(id: u32) -> String {
    base64::prelude::BASE64_STANDARD.encode(id.to_be_bytes())
}
