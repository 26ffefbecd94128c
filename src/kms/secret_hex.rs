//! Hex for secrets: the digits decide no branch, and every buffer is wiped.

use zeroize::Zeroizing;

/// Reads a number in hex of either case, with any white space and an optional `0x`.
pub(crate) fn decode(text: &str) -> Option<Zeroizing<Vec<u8>>> {
    let text = text.trim();
    // Looks at one octet only, for a test of "0x" would branch on a leading zero.
    let is_prefixed = text.as_bytes().get(1).is_some_and(|x| x | 0x20 == b'x');
    let text = text.get(2..).filter(|_| is_prefixed).unwrap_or(text);

    // One spare zero, for a writer that dropped the first.
    let mut digits = Zeroizing::new(Vec::with_capacity(text.len() + 1));
    digits.push(b'0');
    digits.extend(text.bytes().filter(|&octet| octet > b' '));
    let digits = &digits[digits.len() % 2..];

    let mut octets = Zeroizing::new(vec![0; digits.len() / 2]);
    base16ct::mixed::decode(digits, &mut octets).ok()?;
    Some(octets)
}

pub(crate) fn encode(octets: &[u8]) -> Zeroizing<String> {
    Zeroizing::new(base16ct::lower::encode_string(octets))
}
