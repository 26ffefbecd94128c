//! The requests that carried a message, kept until their final response is seen.

use std::collections::HashSet;
use std::mem;

use super::source::Source;
use crate::sip::{self, Context, Transaction};

/// At least this many requests wait, and at most twice as many.
const MAX_WAITING: usize = 1024;

/// Tells one request from all others.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Request(Transaction);

/// The final response to a request that carried a message.
pub(crate) struct Response {
    pub(crate) request: Request,
    pub(crate) status: u16,
    pub(crate) reason: String,
    pub(crate) source: Source,
}

#[derive(Default)]
pub(super) struct Transactions {
    newer: HashSet<Request>,
    older: HashSet<Request>,
}

impl Request {
    /// The request that a message stood in, if a response can be matched to it.
    pub(crate) fn around(source: &Source) -> Option<Self> {
        let request = source.sip.as_ref().filter(|sip| sip.awaits_response())?;
        Some(Self(request.transaction.clone()))
    }
}

impl Transactions {
    pub(super) fn open(&mut self, request: Request) {
        if self.newer.len() == MAX_WAITING {
            self.older = mem::take(&mut self.newer);
        }
        self.newer.insert(request);
    }

    /// The response that `message` is, if it is the final one to a request that waits. The caller
    /// fills in its source.
    pub(super) fn close(&mut self, message: &[u8]) -> Option<Response> {
        let is_final = matches!(message.strip_prefix(b"SIP/2.0 "), Some([b'2'..=b'6', ..]));
        if !is_final || (self.newer.is_empty() && self.older.is_empty()) {
            return None;
        }
        let context = Context::of(sip::header(message).0);
        let (request, status) = (Request(context.transaction), context.status?);
        let removed = [&mut self.newer, &mut self.older].map(|waiting| waiting.remove(&request));
        removed.contains(&true).then(|| Response {
            request,
            status: status.code,
            reason: status.reason,
            source: Source::default(),
        })
    }
}
