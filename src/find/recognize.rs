//! How a MIKEY message is told from other octets (RFC 3830 6.1).

use crate::mikey::Message;

/// The fixed part of HDR.
pub(super) const HEADER_LEN: usize = 10;

/// Version 1, data type SAKKE, and T as the first payload.
pub(super) const SAKKE_START: &[u8; 3] = &[1, 26, 5];

/// Whether `octets` begin like MIKEY-SAKKE. Other data does so once in 16 million.
pub(super) fn is_certain(octets: &[u8]) -> bool {
    octets.starts_with(SAKKE_START)
}

/// Whether they begin like any mode of MIKEY, or like MIKEY-SAKKE with one octet wrong.
pub(super) fn is_likely(octets: &[u8]) -> bool {
    let Some(&[version, data_type, next, prf, .., map]) = octets.first_chunk::<HEADER_LEN>() else {
        return is_certain(octets);
    };
    let right = [version, data_type, next].into_iter().zip(*SAKKE_START);
    match right.filter(|(found, expected)| found == expected).count() {
        3 => true,
        2 => prf & 0x7f <= 2 && map <= 2,
        _ => false,
    }
}

/// The length of the message that `octets` begin with, if all its payloads are there.
pub(super) fn length(octets: &[u8]) -> Option<usize> {
    let within = |limit: usize| {
        let octets = &octets[..octets.len().min(limit)];
        Some(octets.len() - Message::decode(octets).ok()?.trailing.len())
    };
    // Decoding copies all octets after the message, so a short slice is tried first.
    const USUAL: usize = 4096;
    within(USUAL).or_else(|| (octets.len() > USUAL).then(|| within(Message::MAX_LEN))?)
}

pub(super) fn is_whole(octets: &[u8]) -> bool {
    length(octets).is_some()
}

/// Whether `octets` are a whole message and no more.
pub(super) fn is_exact(octets: &[u8]) -> bool {
    length(octets) == Some(octets.len())
}

/// Whether they are sound as far as they go, and then stop.
pub(super) fn ends_early(octets: &[u8]) -> bool {
    Message::decode(octets).is_err_and(|error| error.is_truncation())
}

/// Whether they could begin any mode of MIKEY. Only the whole message can show that they do.
pub(super) fn is_possible(octets: &[u8]) -> bool {
    matches!(
        octets,
        [
            1,
            ..=26,
            1..=26,
            ..=2 | 0x80..=0x82,
            _,
            _,
            _,
            _,
            _,
            ..=2,
            ..,
        ]
    )
}

/// Whether a message has been through a string of characters. Its keys and signature are random
/// octets, which are never UTF-8.
pub(super) fn is_converted_to_text(octets: &[u8]) -> bool {
    const RANDOM: usize = 64;
    let others = || {
        octets
            .iter()
            .filter(|&&c| c == b'?' || !c.is_ascii())
            .count()
    };
    let flaws = octets
        .utf8_chunks()
        .filter(|chunk| !chunk.invalid().is_empty());
    // The last character may be cut.
    flaws.take(2).count() < 2 && others() >= RANDOM
}

/// The length of the first of several messages that are joined; all of `octets` if there is one.
pub(super) fn first_length(octets: &[u8]) -> usize {
    let ends_well = |&len: &usize| len == octets.len() || is_likely(&octets[len..]);
    // A message that is cut short, or has stray octets behind it, ends where the next whole message
    // begins.
    let next = || {
        let starts =
            memchr::memmem::find_iter(&octets[..octets.len().min(Message::MAX_LEN)], SAKKE_START);
        starts
            .take(16)
            .find(|&at| at > 0 && is_whole(&octets[at..]))
    };
    (length(octets).filter(ends_well).or_else(next)).unwrap_or(octets.len())
}
