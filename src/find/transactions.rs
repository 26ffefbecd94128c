//! The requests that carried a message, kept until their final response is seen.

use std::collections::HashSet;
use std::mem;

use crate::sip::{Context, Transaction};

/// At least this many requests wait, and at most twice as many.
const MAX_WAITING: usize = 1024;

#[derive(Default)]
pub(super) struct Transactions {
    newer: HashSet<Transaction>,
    older: HashSet<Transaction>,
}

impl Transactions {
    pub(super) fn open(&mut self, request: &Context) {
        if request.awaits_response() && !self.newer.contains(&request.transaction) {
            if self.newer.len() == MAX_WAITING {
                self.older = mem::take(&mut self.newer);
            }
            self.newer.insert(request.transaction.clone());
        }
    }

    /// The response that `header` begins, if it is the final one to a request that waits.
    pub(super) fn close(&mut self, header: &[u8]) -> Option<Context> {
        let is_final = matches!(header.strip_prefix(b"SIP/2.0 "), Some([b'2'..=b'6', ..]));
        if !is_final || (self.newer.is_empty() && self.older.is_empty()) {
            return None;
        }
        let response = Context::of(crate::sip::header(header).0);
        let waiting = [&mut self.newer, &mut self.older];
        let removed = waiting.map(|waiting| waiting.remove(&response.transaction));
        removed.contains(&true).then_some(response)
    }
}
