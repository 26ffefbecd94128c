//! How a stream names the members that it leaves out, because their KMS is unknown or unusable.
//!
//! A client may take each line of a stream for a document. So they are named in headers, and in lines
//! of their own only on request.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use serde_json::json;

use crate::Uri;
use crate::gms::Error;
use crate::server::state::ServerState;

/// The most octets of names in the header. Proxies commonly allow 4 KiB for a whole head.
const MAX_NAMES: usize = 2048;
/// What would break up a list in a header.
const ESCAPED: &AsciiSet = &CONTROLS.add(b' ').add(b',').add(b'"').add(b'%');

pub(super) struct Unserved<'a> {
    group: &'a Uri,
    recipients: Vec<Uri>,
    causes: Vec<Error>,
}

impl<'a> Unserved<'a> {
    /// Logs and counts the recipients of `refusals`.
    pub(super) fn note(state: &ServerState, group: &'a Uri, refusals: Vec<Error>) -> Self {
        let named = refusals.into_iter().filter_map(|refusal| match &refusal {
            Error::RecipientKms { recipient, .. } => Some((recipient.clone(), refusal)),
            _ => None,
        });
        let (recipients, causes): (Vec<_>, Vec<_>) = named.unzip();
        if let Some(first) = causes.first() {
            state.journal.unserved(group, &recipients, first);
            state.metrics.count_unserved(recipients.len());
        }
        Self {
            group,
            recipients,
            causes,
        }
    }

    /// Their number, and as many names as fit.
    pub(super) fn headers(&self) -> Vec<(&'static str, String)> {
        let escape = |uri: &Uri| utf8_percent_encode(uri.as_str(), ESCAPED).to_string();
        let mut length = 0;
        let names = Vec::from_iter(self.recipients.iter().map(escape).take_while(|name| {
            length += name.len() + 2;
            length <= MAX_NAMES
        }));
        let mut headers = vec![("gktp-unserved", self.recipients.len().to_string())];
        if !names.is_empty() {
            headers.push(("gktp-unserved-recipients", names.join(", ")));
        }
        headers
    }

    /// A line of JSON for each, `size` lines at a time.
    pub(super) fn parcels(&self, size: usize) -> impl ExactSizeIterator<Item = Vec<u8>> {
        let line = |(recipient, cause): (&Uri, &Error)| {
            let line =
                json!({"group": self.group, "recipient": recipient, "error": cause.to_string()});
            format!("{line}\n").into_bytes()
        };
        let chunks = self.recipients.chunks(size).zip(self.causes.chunks(size));
        chunks
            .map(move |(recipients, causes)| recipients.iter().zip(causes).flat_map(line).collect())
    }
}
