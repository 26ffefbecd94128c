//! Floor control and the other control messages of TS 24.380 8, which are RTCP APP packets.

use super::rtp::{Rtp, word};
use crate::Uri;

const APP: u8 = 204;
const FLOOR: &[u8] = b"MCPT";
const SESSION: &[u8] = b"MCPC";
const NAMES: [&[u8]; 5] = [FLOOR, SESSION, b"MCMC", b"MCNC", b"MCSC"];

const FLOOR_GRANTED: u8 = 1;
const FLOOR_TAKEN: u8 = 2;

/// Fields of floor messages. Some servers number the granted party 106.
const GRANTED_PARTY: [u8; 2] = [4, 106];
const USER: u8 = 6;
const SSRC: u8 = 14;
const GRANTED_USERS: u8 = 15;
const SSRCS: u8 = 16;
/// The field of a pre-established session's messages that carries a PCK.
const I_MESSAGE: u8 = 192;

/// Whether `octets` begin with the header and the name of a control message.
pub(super) fn is_message(octets: &[u8]) -> bool {
    octets.get(8..12).is_some_and(|name| NAMES.contains(&name)) && octets[1] == APP
}

/// The control messages of a datagram in clear.
pub(super) fn messages(packet: Rtp<'_>) -> impl Iterator<Item = Message<'_>> {
    packet.messages().filter(|it| is_message(it)).map(Message)
}

#[derive(Clone, Copy)]
pub(super) struct Message<'a>(&'a [u8]);

/// Who may talk, as a floor message says. A talker may ask to stay unnamed.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Grant {
    pub(super) talker: Option<Uri>,
    pub(super) ssrc: Option<u32>,
}

impl<'a> Message<'a> {
    pub(super) fn grants(self) -> Vec<Grant> {
        // The fifth bit of the subtype asks for an acknowledgement.
        let subtype = self.0[0] & 0x0f;
        if !self.is(FLOOR) || ![FLOOR_GRANTED, FLOOR_TAKEN].contains(&subtype) {
            return Vec::new();
        }
        // Off the network the talker stands in the user ID.
        let party = GRANTED_PARTY.into_iter().chain([USER]);
        let first = Grant {
            talker: party.filter_map(|id| self.field(id)).find_map(uri),
            ssrc: self.field(SSRC).and_then(|it| it.get(..4)).map(word),
        };
        let mut users = self.list(GRANTED_USERS, 1);
        let mut ssrcs = self.list(SSRCS, 2).chunks_exact(4).map(word);
        let listed = std::iter::from_fn(|| {
            let len = usize::from(*users.split_off_first()?);
            let (talker, ssrc) = (uri(users.split_off(..len)?), ssrcs.next());
            Some(Grant { talker, ssrc })
        });
        // Floor Granted goes to the talker, and has no need to name anyone.
        let is_telling = subtype == FLOOR_TAKEN || first.talker.is_some();
        is_telling
            .then_some(first)
            .into_iter()
            .chain(listed)
            .collect()
    }

    /// The MIKEY message with the PCK of a call in a pre-established session.
    pub(super) fn mikey(self) -> Option<&'a [u8]> {
        self.field(I_MESSAGE).filter(|_| self.is(SESSION))
    }

    fn is(self, name: &[u8]) -> bool {
        &self.0[8..12] == name
    }

    /// The entries of a field, behind a count of `skipped` octets.
    fn list(self, id: u8, skipped: usize) -> &'a [u8] {
        let entries = self.field(id).and_then(|value| value.get(skipped..));
        entries.unwrap_or_default()
    }

    fn field(self, wanted: u8) -> Option<&'a [u8]> {
        let mut rest = &self.0[12..];
        loop {
            let (id, start, len) = match *rest {
                [id @ 192..=255, high, low, ..] => (id, 3, u16::from_be_bytes([high, low]).into()),
                [id @ ..192, len, ..] => (id, 2, usize::from(len)),
                _ => return None,
            };
            if id == wanted {
                return rest.get(start..start + len);
            }
            rest = rest.get((start + len).next_multiple_of(4)..)?;
        }
    }
}

/// Some senders count the padding as part of the text.
fn uri(value: &[u8]) -> Option<Uri> {
    let text = str::from_utf8(value).ok()?;
    text.trim_end_matches('\0').parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(subtype: u8, name: &[u8], fields: &[u8]) -> Vec<u8> {
        let words = 2 + fields.len() as u8 / 4;
        [&[0x80 | subtype, APP, 0, words, 1, 2, 3, 4], name, fields].concat()
    }

    fn grants(datagram: &[u8]) -> Vec<(Option<String>, Option<u32>)> {
        let all = messages(Rtp::parse(datagram).unwrap()).flat_map(Message::grants);
        all.map(|grant| (grant.talker.map(|uri| uri.to_string()), grant.ssrc))
            .collect()
    }

    #[test]
    fn reads_who_has_the_floor() {
        let named = |name: &str, ssrc| (Some(name.to_owned()), ssrc);
        let unknown_first = b"\xc8\0\x02ab\0\0\0\x04\x05sip:a\0\x0e\x06\0\0\0\x07\0\0";
        let taken = message(0x12, FLOOR, unknown_first);
        assert_eq!(grants(&taken), [named("sip:a", Some(7))]);

        let lists = b"\x0f\x0d\x02\x05sip:a\x05sip:b\0\x10\x0a\x02\0\0\0\0\x01\0\0\0\x02";
        let listed = [
            (None, None),
            named("sip:a", Some(1)),
            named("sip:b", Some(2)),
        ];
        assert_eq!(grants(&message(2, FLOOR, lists)), listed);

        let request = message(0, FLOOR, b"\x06\x05sip:c\0");
        let renumbered = message(2, FLOOR, b"\x6a\x06sip:d\0");
        let datagram = [request, renumbered].concat();
        assert_eq!(grants(&datagram), [named("sip:d", None)]);

        assert_eq!(grants(&message(2, SESSION, unknown_first)), []);
        assert_eq!(grants(&message(2, FLOOR, b"\x04\x09ab")), [(None, None)]);
    }

    #[test]
    fn finds_the_mikey_message_of_a_connect() {
        let fields = b"\0\x02\x01\x02\xc0\0\x03abc\0\0";
        assert_eq!(
            Message(&message(0, SESSION, fields)).mikey().unwrap(),
            b"abc"
        );
        assert_eq!(Message(&message(0, FLOOR, fields)).mikey(), None);
    }
}
