//! Which request or response a SIP message is, and between whom (RFC 3261 8.1.1).

use super::field::{address, split};
use super::framing::find_start;
use super::line::line;

/// The longest header that is read for its context.
const MAX_HEADER: usize = 64 << 10;
/// The longest value that is kept.
const MAX_VALUE: usize = 2048;

/// What the header of a message says of it. A log may leave out any field.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Context {
    pub(crate) transaction: Transaction,
    /// `None` for a request.
    pub(crate) status: Option<Status>,
    pub(crate) request_uri: Option<String>,
    pub(crate) from: Option<String>,
    pub(crate) to: Option<String>,
}

/// What a response has in common with its request, and with no other (RFC 3261 17.1.3).
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Transaction {
    pub(crate) method: Option<String>,
    pub(crate) call_id: Option<String>,
    pub(crate) cseq: Option<u32>,
    /// Of the topmost `Via`. It tells the hops of one request apart.
    branch: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) code: u16,
    pub(crate) reason: String,
}

/// The start line and header fields that `text` begins with, and its Content-Length.
pub(crate) fn header(text: &[u8]) -> (&[u8], Option<usize>) {
    let text = &text[..text.len().min(MAX_HEADER)];
    let (mut end, mut length) = (line(text).1, None);
    while let (field @ [first, ..], len) = line(&text[end..])
        && (matches!(first, b' ' | b'\t') || memchr::memchr(b':', field).is_some())
        && find_start(&text[end..end + len]).is_none()
    {
        if matches!(first, b'C' | b'c' | b'L' | b'l')
            && let Some((name, value)) = split(&text[end..])
            && name.is(&["Content-Length", "l"])
        {
            length = value.text().parse().ok();
        }
        end += len;
    }
    (&text[..end], length)
}

impl Context {
    /// Reads what [`header`] gave.
    pub(crate) fn of(header: &[u8]) -> Self {
        let kept = |text: &str| text[..text.floor_char_boundary(MAX_VALUE)].to_owned();
        let (start, mut at) = line(header);
        let start = String::from_utf8_lossy(start);
        let mut words = start.trim_end().splitn(3, ' ');
        let mut context = Self::default();
        match (words.next(), words.next()) {
            (Some("SIP/2.0"), code) => {
                let code = code.and_then(|code| code.parse().ok());
                let reason = kept(words.next().unwrap_or_default());
                context.status = code.map(|code| Status { code, reason });
            }
            (method, uri) => {
                context.transaction.method = method.map(kept);
                context.request_uri = uri.map(kept);
            }
        }
        let (transaction, mut has_via) = (&mut context.transaction, false);
        while at < header.len() {
            if let Some((name, value)) = split(&header[at..]) {
                if name.is(&["Call-ID", "i"]) {
                    transaction.call_id = Some(kept(&value.text()));
                } else if name.is(&["From", "f"]) {
                    context.from = address(&value.text()).map(kept);
                } else if name.is(&["To", "t"]) {
                    context.to = address(&value.text()).map(kept);
                } else if name.is(&["CSeq"]) {
                    let value = value.text();
                    let mut words = value.split_whitespace();
                    transaction.cseq = words.next().and_then(|number| number.parse().ok());
                    transaction.method = transaction.method.take().or(words.next().map(kept));
                } else if name.is(&["Via", "v"]) && !std::mem::replace(&mut has_via, true) {
                    let value = value.text();
                    let mut parameters = value.split(',').take(1).flat_map(|via| via.split(';'));
                    let branch = parameters.find_map(|it| it.trim().strip_prefix("branch="));
                    transaction.branch = branch.map(kept);
                }
            }
            at += line(&header[at..]).1;
        }
        context
    }

    /// Whether it is a request to which a response can be matched.
    pub(crate) fn awaits_response(&self) -> bool {
        let Transaction {
            method, call_id, ..
        } = &self.transaction;
        self.request_uri.is_some() && call_id.is_some() && method.as_deref() != Some("ACK")
    }
}
