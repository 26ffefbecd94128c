//! What a search hands to its caller, and what it asks of it.

use super::notice::{Notice, NoticeKind};
use super::source::Source;
use crate::Uri;
use crate::crypto::sakke::Ssv;

/// Takes what a search finds, in order.
pub(crate) trait Sink {
    fn message(&mut self, found: Found);

    /// Something that kept messages from being found.
    fn notice(&mut self, notice: Notice);

    /// The keys to try on a protected body that names the CSK `id`, or names none.
    fn csks(&mut self, id: Option<u32>) -> Vec<Csk>;

    /// Whether to stop early.
    fn is_done(&self) -> bool;

    /// The input has nothing more for the moment.
    fn pause(&mut self) {}
}

/// What seems meant for a MIKEY message. It may be damaged.
#[derive(Clone, Debug)]
pub(crate) struct Found {
    pub(crate) octets: Vec<u8>,
    pub(crate) source: Source,
    /// What is wrong with the text, document or packets around it.
    pub(crate) flaws: Vec<NoticeKind>,
}

/// A client-server key, which protects XML bodies (TS 33.180 9.3).
#[derive(Clone, Debug)]
pub(crate) struct Csk {
    pub(crate) id: Option<u32>,
    pub(crate) key: Ssv,
    /// Who may hold it. The cipher key is derived with the holder's identity.
    pub(crate) users: Vec<Uri>,
}
