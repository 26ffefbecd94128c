//! What a search hands to its caller, and what it asks of it.

use super::notice::{Notice, NoticeKind};
use super::source::Source;
use super::transactions::Response;
use crate::Uri;
use crate::capture::{Frame, Packet};

/// Takes what a search finds, in order.
pub(crate) trait Sink {
    fn message(&mut self, found: Found);

    /// Something that kept messages from being found.
    fn notice(&mut self, notice: Notice);

    /// The final response to a SIP request that carried a message.
    fn response(&mut self, _response: Response) {}

    /// The plaintext of a protected part of a body. `parties` are the identities in the header of
    /// its SIP message, from one of which the cipher key may be derived.
    fn decrypt(&mut self, sealed: &Sealed, parties: &[Uri]) -> Result<Vec<u8>, Undecrypted>;

    /// All that a capture holds, whether or not there is a message in it.
    fn traffic(&mut self, _traffic: Traffic<'_>) {}

    /// Whether to stop early.
    fn is_done(&self) -> bool;

    /// The input has nothing more for the moment.
    fn pause(&mut self) {}
}

/// What the reader of a capture hands on: see [`crate::capture::Sink`].
pub(crate) enum Traffic<'a> {
    Payload {
        payload: &'a [u8],
        packet: Packet,
        incomplete: bool,
    },
    Frame {
        frame: Frame<'a>,
        ip_headers: &'a [usize],
    },
}

/// What seems meant for a MIKEY message. It may be damaged.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) octets: Vec<u8>,
    pub(crate) source: Source,
    /// What is wrong with the text, document or packets around it.
    pub(crate) flaws: Vec<NoticeKind>,
}

impl Found {
    /// The flaw that says that it could not be read whole. No other is then the sender's.
    ///
    /// The lengths in a binary message add up even if other octets have taken the place of its
    /// own. That shows only in that it `fails` its checks.
    pub(crate) fn not_whole(&self, fails: bool) -> Option<NoticeKind> {
        let stated = (self.flaws.iter()).find(|flaw| matches!(flaw, NoticeKind::NotWhole(..)));
        let doubt = self.source.doubt.filter(|_| fails && self.source.is_binary);
        (stated.cloned()).or(doubt.map(|doubt| NoticeKind::NotWhole("the message", doubt)))
    }
}

/// XML content or a URI that is encrypted with AES-GCM under a CSK (TS 33.180 9.3.4).
#[derive(Default)]
pub(crate) struct Sealed {
    /// The ID of the CSK, if the body names it.
    pub(crate) key_id: Option<u32>,
    pub(crate) iv: Vec<u8>,
    /// It ends in the authentication tag.
    pub(crate) ciphertext: Vec<u8>,
}

/// Why a sink could not decrypt something.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Undecrypted {
    /// It has no key to try.
    NoKey,
    /// None of its keys fits.
    WrongKeys,
}
