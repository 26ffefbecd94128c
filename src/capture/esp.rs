//! What ESP carries (RFC 4303), if it only authenticates or its keys are given.
//!
//! The integrity value is not checked. The trailer and the inner header show whether a packet was
//! read rightly (RFC 5879 8).

use std::borrow::Cow;
use std::collections::HashMap;

use etherparse::{IpNumber, IpSlice, TcpSlice, UdpSlice};

use super::esp_keys::EspKeys;
use super::unread::Unread;

/// The longest integrity value: all of SHA-512.
const MAX_ICV: usize = 64;
/// The most SPIs whose layout is remembered.
const MAX_KNOWN: usize = 4096;

#[derive(Default)]
pub(super) struct Esp {
    pub(super) keys: EspKeys,
    /// For each SPI, the length of integrity value that last fitted. A wrong length fits one
    /// packet in 65,536, so the right one is tried first.
    icvs: HashMap<u32, usize>,
}

impl Esp {
    pub(super) fn open<'a>(
        &mut self,
        packet: &'a [u8],
    ) -> Result<(IpNumber, Cow<'a, [u8]>), Unread> {
        let (&[a, b, c, d, ..], body) = packet.split_first_chunk::<8>().ok_or(Unread::Esp)?;
        let spi = u32::from_be_bytes([a, b, c, d]);
        let known = self.icvs.get(&spi).copied();
        let icvs = || known.into_iter().chain([12, 16, 24, 32]).chain(0..=MAX_ICV);

        let decrypted = self.keys.plaintexts(spi, body).map(Cow::Owned);
        // GMAC encrypts nothing, but has an IV (RFC 4543).
        let clear = [Some(body), body.get(8..)].into_iter().flatten();
        let opened = decrypted
            .chain(clear.map(Cow::Borrowed))
            .find_map(|mut text| {
                let (icv, (protocol, len)) =
                    icvs().find_map(|icv| Some((icv, content(&text, icv)?)))?;
                match &mut text {
                    Cow::Borrowed(text) => *text = &text[..len],
                    Cow::Owned(text) => text.truncate(len),
                }
                Some((icv, protocol, text))
            });
        let Some((icv, protocol, text)) = opened else {
            return Err(if self.keys.names(spi) {
                Unread::EspUnderOtherKey
            } else {
                Unread::Esp
            });
        };
        if self.icvs.len() == MAX_KNOWN {
            self.icvs.clear();
        }
        self.icvs.insert(spi, icv);
        Ok((protocol, text))
    }
}

/// The protocol and the length of what `text` holds, if it ends in a trailer and `icv` more octets.
fn content(text: &[u8], icv: usize) -> Option<(IpNumber, usize)> {
    let (rest, &[padding, next]) = text[..text.len().checked_sub(icv)?].split_last_chunk()?;
    let (inner, padding) = rest.split_at(rest.len().checked_sub(padding.into())?);
    let is_plausible = match IpNumber(next) {
        IpNumber::UDP => {
            UdpSlice::from_slice(inner).is_ok_and(|udp| usize::from(udp.length()) == inner.len())
        }
        IpNumber::TCP => TcpSlice::from_slice(inner).is_ok_and(|tcp| tcp.urgent_pointer() == 0),
        // The length of the first chunk.
        IpNumber::SCTP => {
            matches!(*inner, [_, _, _, _, _, _, _, _, _, _, _, _, ..15, _, high, low, ..]
            if inner.len() % 4 == 0 && (4..=inner.len() - 12).contains(&u16::from_be_bytes([high, low]).into()))
        }
        IpNumber::IPV4 | IpNumber::IPV6 => IpSlice::from_slice(inner).is_ok(),
        _ => false,
    };
    let counts_up = || {
        padding
            .iter()
            .copied()
            .eq((1..=u8::MAX).take(padding.len()))
    };
    (is_plausible && counts_up()).then_some((IpNumber(next), inner.len()))
}
