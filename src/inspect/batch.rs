//! Messages that wait to be checked together, and the notices between them.

use std::sync::Arc;

use crate::find::{Found, Notice, Response};
use crate::mikey::CsbId;
use crate::payload::Purpose;

/// Enough messages to fill the vector lanes of many cores.
const MAX_BATCH: usize = 1024;

/// Ends a batch early if its messages are huge.
const MAX_BATCH_OCTETS: usize = 4 << 20;

/// One of the inputs of a run.
#[derive(Clone, Default)]
pub(super) struct Input {
    /// From 1.
    pub(super) number: usize,
    pub(super) name: Arc<str>,
    /// How many messages have been found in it so far.
    pub(super) messages: usize,
}

pub(super) enum Item {
    /// The next of the batch's messages.
    Message,
    Notice(Box<Notice>),
    /// The final response to a request that carried a message.
    Response(Box<Response>),
}

#[derive(Default)]
pub(super) struct Batch {
    pub(super) messages: Vec<Found>,
    /// Everything in order, each with its input.
    pub(super) queue: Vec<(Input, Item)>,
    /// Whether one of the messages says that it carries a CSK.
    pub(super) has_csk: bool,
    octets: usize,
}

impl Batch {
    pub(super) fn add_message(&mut self, input: Input, found: Found) {
        let csb_id = found
            .octets
            .get(4..)
            .and_then(<[u8]>::first_chunk)
            .map(|&id| CsbId(u32::from_be_bytes(id)));
        self.has_csk |= csb_id.and_then(Purpose::of) == Some(Purpose::Csk);
        self.octets += found.octets.len();
        self.messages.push(found);
        self.queue.push((input, Item::Message));
    }

    pub(super) fn is_full(&self) -> bool {
        self.queue.len() >= MAX_BATCH || self.octets >= MAX_BATCH_OCTETS
    }
}
