//! The traffic that could not be searched, counted by its kind.

use std::collections::BTreeMap;
use std::mem;

use super::sink::Trouble;

/// The most kinds that are told apart.
const MAX_KINDS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Unread {
    Tls,
    Dtls,
    Quic,
    Esp,
    /// There is a key for its SPI, and it does not fit.
    EspUnderOtherKey,
    /// Wireshark has printed its header, and no more.
    EspWithoutOctets,
    Link(i32),
    EtherType(u16),
    Protocol(u8),
    Ppp,
    Sigcomp,
    WebSocket,
    Tunnels,
    Other,
    /// Cut to the snapshot length.
    Snapped,
    /// Unfinished datagrams with no sign of SIP, or of what the sink wants.
    Orphan,
}

/// For each kind, how often it was met and in which frame first.
#[derive(Default)]
pub(super) struct Counts {
    kinds: BTreeMap<Unread, (u64, u64)>,
    pub(super) has_seen_sip: bool,
}

impl Counts {
    pub(super) fn add(&mut self, mut kind: Unread, frame: u64) {
        let is_numbered = matches!(
            kind,
            Unread::Link(_) | Unread::EtherType(_) | Unread::Protocol(_)
        );
        if is_numbered && self.kinds.len() >= MAX_KINDS && !self.kinds.contains_key(&kind) {
            kind = Unread::Other;
        }
        let (count, first) = self.kinds.entry(kind).or_insert((0, frame));
        (*count, *first) = (*count + 1, frame.min(*first));
    }

    /// Sums up a file that follows `earlier` frames, and starts anew.
    pub(super) fn take(&mut self, earlier: u64) -> impl Iterator<Item = Trouble> + use<> {
        let Self {
            kinds,
            has_seen_sip,
        } = mem::take(self);
        kinds.into_iter().map(move |(kind, (count, first))| {
            let first = match first.saturating_sub(earlier) {
                0 => "in an earlier file".to_owned(),
                frame => format!("at frame {frame}"),
            };
            kind.trouble(count, &first, !has_seen_sip)
        })
    }
}

impl Unread {
    fn trouble(self, packets: u64, first: &str, only: bool) -> Trouble {
        let encrypted = |protocol, advice| Trouble::Encrypted {
            protocol,
            packets,
            only,
            advice,
        };
        let counted = |what: &str| format!("{what}: {packets}, the first {first}");
        let unread =
            |what: &str| Trouble::Unread(counted(&format!("{what}, which were not searched")));
        match self {
            Self::Tls => encrypted("TLS", "; decrypt them in Wireshark and export the PDUs"),
            Self::Dtls => encrypted("DTLS", ""),
            Self::Quic => encrypted("QUIC", ""),
            Self::Esp => encrypted("ESP", "; give their keys in an esp_sa file"),
            Self::EspUnderOtherKey => {
                encrypted("ESP", "; the key given for their SPI does not fit")
            }
            Self::EspWithoutOctets => encrypted("ESP", "; give the capture itself"),
            Self::Link(number) => unread(&format!("frames of link type {number}")),
            Self::EtherType(number) => unread(&format!("frames of EtherType {number:#06x}")),
            Self::Protocol(number) => unread(&format!("packets of IP protocol {number}")),
            Self::Ppp => unread("PPP frames that are compressed or hold no IP"),
            Self::Sigcomp => unread("SIP messages compressed with SigComp"),
            Self::WebSocket => unread("pieces of a WebSocket that lack their context"),
            Self::Tunnels => unread("packets within too many tunnels"),
            Self::Other => unread("frames of further kinds"),
            Self::Snapped => Trouble::Lost(counted("frames cut short by the snapshot length")),
            Self::Orphan => Trouble::Lost(counted(
                "IP datagrams that lack a fragment and may have been SIP",
            )),
        }
    }
}
