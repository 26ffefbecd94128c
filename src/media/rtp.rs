//! What can be read of an RTP or RTCP packet without a key (RFC 3550, RFC 3711 3).

use serde::Serialize;

use crate::payload::KeyId;

/// The length of the authentication tag of AES-GCM.
pub(super) const TAG_LEN: usize = 16;
/// The E flag and the index of an SRTCP packet.
pub(super) const INDEX_LEN: usize = 4;
/// A word below this is taken for a roll-over counter. So many roll-overs take years.
const LEAST_ID: u32 = 1 << 16;

/// What a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Kind {
    /// Speech or video, in RTP.
    Media,
    /// Floor control, other control messages and reports, in RTCP.
    Control,
}

/// A packet in clear or protected.
#[derive(Clone, Copy)]
pub(super) struct Rtp<'a> {
    pub(super) octets: &'a [u8],
    pub(super) kind: Kind,
}

/// One reading of the end of a packet: an MKI, and perhaps a roll-over counter behind it.
///
/// A packet does not say how long its MKI is, so the key ID may stand 12, 8 or 4 octets before the
/// end. At 8 the last word is either a GUK-ID or a roll-over counter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Trailer<'a> {
    pub(super) key_id: KeyId,
    pub(super) octets: &'a [u8],
}

impl<'a> Rtp<'a> {
    /// Takes whatever has version 2 and is long enough. The second octet tells RTCP (RFC 5761 4).
    pub(super) fn parse(octets: &'a [u8]) -> Option<Self> {
        let kind = match octets {
            [0x80..=0xbf, 192..=223, ..] if octets.len() >= 8 => Kind::Control,
            [0x80..=0xbf, ..] if octets.len() >= 12 => Kind::Media,
            _ => return None,
        };
        Some(Self { octets, kind })
    }

    pub(super) fn ssrc(self) -> u32 {
        word(&self.octets[self.fixed_len() - 4..])
    }

    pub(super) fn payload_type(self) -> u8 {
        self.octets[1] & 0x7f
    }

    /// Of RTP.
    pub(super) fn sequence(self) -> u16 {
        word(self.octets) as u16
    }

    /// Of RTP.
    pub(super) fn timestamp(self) -> u32 {
        word(&self.octets[4..])
    }

    /// The length of an RTP header, with its CSRCs and its extension.
    pub(super) fn header_len(self) -> Option<usize> {
        let len = 12 + 4 * usize::from(self.octets[0] & 0x0f);
        if self.octets[0] & 0x10 == 0 {
            return Some(len);
        }
        let extension = word(self.octets.get(len..len + 4)?) as u16;
        Some(len + 4 + 4 * usize::from(extension))
    }

    /// The payload of RTP in clear, without its padding.
    pub(super) fn payload(self) -> Option<&'a [u8]> {
        let payload = self.octets.get(self.header_len()?..)?;
        match self.octets[0] & 0x20 {
            0 => Some(payload),
            _ => payload.get(..payload.len().checked_sub((*payload.last()?).into())?),
        }
    }

    /// The length of the first RTCP packet, by its header. That leaves out tag and trailer.
    pub(super) fn first_len(self) -> usize {
        4 + 4 * usize::from(word(self.octets) as u16)
    }

    /// The packets of an RTCP datagram in clear, as far as they are whole.
    pub(super) fn messages(self) -> impl Iterator<Item = &'a [u8]> {
        let mut rest = self.octets;
        std::iter::from_fn(move || {
            let &[0x80..=0xbf, 192..=223, high, low] = rest.first_chunk()? else {
                return None;
            };
            rest.split_off(..4 + 4 * usize::from(u16::from_be_bytes([high, low])))
        })
    }

    /// Whether RTCP packets fill the datagram, which leaves no room for a tag.
    pub(super) fn is_clear_rtcp(self) -> bool {
        self.messages().map(<[u8]>::len).sum::<usize>() == self.octets.len()
    }

    /// The readings that leave room for a tag and begin with a well-formed key ID, longest first.
    pub(super) fn trailers(self) -> impl Iterator<Item = Trailer<'a>> {
        let (lengths, least): (&[usize], _) = match self.kind {
            Kind::Media => (&[12, 8, 4], TAG_LEN),
            Kind::Control => (&[8, 4], TAG_LEN + INDEX_LEN),
        };
        lengths.iter().filter_map(move |len| {
            let start = self.octets.len().checked_sub(*len)?;
            let octets = &self.octets[start..];
            let key_id = word(octets).try_into().ok()?;
            (start >= self.fixed_len() + least).then_some(Trailer { key_id, octets })
        })
    }

    /// The trailer of SRTCP that holds one packet, whose header then tells where the trailer begins.
    pub(super) fn evident_trailer(self) -> Option<Trailer<'a>> {
        let len = self.first_len() + TAG_LEN + INDEX_LEN;
        let is_evident = |trailer: &Trailer| len + trailer.octets.len() == self.octets.len();
        (self.trailers().find(is_evident)).filter(|_| self.kind == Kind::Control)
    }

    /// The trailer whose key ID `other` has too, behind a tag of its own. That is how an MKI shows
    /// when its key is unknown. Silence in clear repeats as well, but not in that way.
    pub(super) fn trailer_shared_with(self, other: Rtp<'_>) -> Option<Trailer<'a>> {
        self.trailers().find(|own| {
            let is_same_key = |theirs: &Trailer| theirs.key_id == own.key_id;
            let has_other_tag = |theirs: Trailer| {
                let pairs = self.before(*own).zip(other.before(theirs));
                pairs.take(TAG_LEN).filter(|(a, b)| a == b).count() < TAG_LEN / 2
            };
            u32::from(own.key_id) >= LEAST_ID
                && own.octets[..3] != own.octets[1..4]
                && (other.trailers().find(is_same_key)).is_some_and(has_other_tag)
        })
    }

    /// The octets before `trailer`, backwards.
    fn before(self, trailer: Trailer<'_>) -> impl Iterator<Item = &'a u8> {
        self.octets.iter().rev().skip(trailer.octets.len())
    }

    /// The length of the header up to the end of the SSRC.
    fn fixed_len(self) -> usize {
        match self.kind {
            Kind::Media => 12,
            Kind::Control => 8,
        }
    }
}

impl Trailer<'_> {
    /// The lengths that the MKI may have, the likelier first.
    pub(super) fn mki_lengths(self, kind: Kind) -> &'static [usize] {
        match (self.octets.len(), kind) {
            (4, _) => &[4],
            (8, Kind::Media) if word(&self.octets[4..]) < LEAST_ID => &[4, 8],
            (8, Kind::Media) => &[8, 4],
            _ => &[8],
        }
    }
}

/// The number that `octets` begin with. There must be four.
pub(super) fn word(octets: &[u8]) -> u32 {
    u32::from_be_bytes([octets[0], octets[1], octets[2], octets[3]])
}
