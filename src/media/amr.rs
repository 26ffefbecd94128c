//! AMR-WB frames, from RTP payloads to the form in which a file stores them (RFC 4867 4, 5).

/// What a file begins with.
pub(super) const MAGIC: &[u8] = b"#!AMR-WB\n";
/// How a file stores 20 ms for which there is no frame.
pub(super) const NO_DATA: u8 = 15 << 3 | QUALITY;
/// The ticks of the RTP clock in a frame.
pub(super) const TICKS: i64 = 320;

/// The bit of a frame's header that says that it is undamaged.
const QUALITY: u8 = 4;
/// The bits in a frame of each type: nine rates of speech, and the description of silence.
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
/// The most frames in one packet. Senders put in one to twelve.
const MAX_FRAMES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

/// A header octet and the bits of 20 ms, padded with zeros.
#[derive(Clone, Copy)]
pub(super) struct Frame([u8; 61]);

impl Frame {
    pub(super) fn stored(&self) -> &[u8] {
        &self.0[..1 + self.bits().div_ceil(8)]
    }

    /// Orders the copies of one frame that a sender's redundancy gives.
    pub(super) fn worth(&self) -> (bool, usize) {
        (self.bits() > 0 && self.0[0] & QUALITY != 0, self.bits())
    }

    fn bits(&self) -> usize {
        bits(self.0[0]).unwrap_or_default()
    }
}

impl Packing {
    /// The packing whose table of contents predicts the length of `payload`, `expected` if both do.
    pub(super) fn of(payload: &[u8], expected: Option<Self>) -> Option<Self> {
        // A lone description of silence has 7 octets either way, but spare bits are zero.
        let likelier = expected.unwrap_or(match payload.first()? & 0x0f {
            0 => Self::OctetAligned,
            _ => Self::BandwidthEfficient,
        });
        let all = [likelier, Self::OctetAligned, Self::BandwidthEfficient];
        all.into_iter().find(|it| it.frames(payload).is_some())
    }

    /// The frames in `payload`, if they fill it.
    pub(super) fn frames(self, payload: &[u8]) -> Option<impl Iterator<Item = Frame>> {
        // In bits: the mode request, an entry of the table, and what a frame is padded to.
        let (request, entry, unit) = match self {
            Self::BandwidthEfficient => (4, 6, 1),
            Self::OctetAligned => (8, 8, 8),
        };
        // An entry is F, which announces another, the frame type and Q.
        let entry_at = move |number: usize| octet_at(payload, request + number * entry);
        let count = 1 + (0..MAX_FRAMES).position(|number| entry_at(number) & 0x80 == 0)?;
        let headers = (0..count).map(move |number| entry_at(number) & 0x7c);
        let width = move |header| Some(bits(header)?.next_multiple_of(unit));
        let mut at = request + count * entry;
        let end = at + headers.clone().map(width).sum::<Option<usize>>()?;

        let frames = headers.map_while(move |header| {
            let (mut frame, bits) = (Frame([0; 61]), bits(header)?);
            frame.0[0] = header;
            let speech = &mut frame.0[1..1 + bits.div_ceil(8)];
            copy_bits(&payload[at / 8..], at % 8, speech);
            if let Some(last) = speech.last_mut() {
                *last &= 0xff << (bits.wrapping_neg() % 8);
            }
            at += width(header)?;
            Some(frame)
        });
        (end.div_ceil(8) == payload.len()).then_some(frames)
    }
}

/// `None` for the frame types that are not defined. Types 14 and 15 stand for no frame.
fn bits(header: u8) -> Option<usize> {
    match header >> 3 {
        14 | 15 => Some(0),
        kind => BITS.get(usize::from(kind)).copied(),
    }
}

/// Fills `to` with the bits of `from`, but for the first `skipped`, which are fewer than eight.
fn copy_bits(from: &[u8], skipped: usize, to: &mut [u8]) {
    to.copy_from_slice(&from[..to.len()]);
    if skipped > 0 {
        to.iter_mut().for_each(|octet| *octet <<= skipped);
        for (octet, next) in to.iter_mut().zip(from.iter().skip(1)) {
            *octet |= next >> (8 - skipped);
        }
    }
}

/// The eight bits from `bit` on. There are zeros behind the end.
fn octet_at(octets: &[u8], bit: usize) -> u8 {
    let get = |at: usize| octets.get(at).copied().unwrap_or_default();
    (u16::from_be_bytes([get(bit / 8), get(bit / 8 + 1)]) >> (8 - bit % 8)) as u8
}

#[cfg(test)]
mod tests {
    use super::Packing::*;
    use super::*;

    fn stored(payload: &[u8], expected: Option<Packing>) -> Option<Vec<String>> {
        let frames = Packing::of(payload, expected)?.frames(payload)?;
        Some(frames.map(|frame| hex::encode(frame.stored())).collect())
    }

    fn octets(bits: &str) -> Vec<u8> {
        let bits = bits.replace(' ', "");
        let padded = format!("{bits:0<0$}", bits.len().next_multiple_of(8));
        let octet = |at| u8::from_str_radix(&padded[at..at + 8], 2).unwrap();
        (0..padded.len()).step_by(8).map(octet).collect()
    }

    /// The layout is that of the example in RFC 4867 4.3.5.2.
    #[test]
    fn unpacks_several_frames_in_either_packing() {
        let (first, silence) = ("1".repeat(132), "10".repeat(20));
        let last = "110".repeat(59);
        let expected = [
            format!("04{}f0", "ff".repeat(16)),
            format!("4c{}", "aa".repeat(5)),
            "7c".into(),
            format!("08{}db00", "db6db6".repeat(7)),
        ];
        let table = "100001 110011 111111 000010";
        let efficient = octets(&format!("0001 {table} {first} {silence} {last}"));
        let table = table.replace(' ', "00");
        let aligned = octets(&format!("00010000 {table}00 {first}1111 {silence} {last}"));
        for payload in [efficient, aligned] {
            for announced in [None, Some(BandwidthEfficient), Some(OctetAligned)] {
                assert_eq!(stored(&payload, announced).unwrap(), expected);
            }
            assert_eq!(stored(&payload[..payload.len() - 1], None), None);
            assert_eq!(stored(&[&payload[..], &[0]].concat(), None), None);
        }
    }

    #[test]
    fn a_lone_description_of_silence_is_told_by_its_spare_bits() {
        let speech = "00110010".repeat(5);
        let expected = ["4c3232323232"];
        for table in ["1111 010011", "11110000 01001100"] {
            let payload = octets(&format!("{table} {speech}"));
            assert_eq!(stored(&payload, None).unwrap(), expected);
        }
    }

    #[test]
    fn refuses_undefined_types_and_endless_tables() {
        assert!(OctetAligned.frames(&[0xf0, 10 << 3]).is_none());
        assert_eq!(stored(&[0xff; 100], None), None);
        assert_eq!(stored(&[], Some(OctetAligned)), None);
    }
}
