//! Where a message of HTTP/1 ends (RFC 9112 6.3). XCAP fetches documents with it.

use std::borrow::Cow;

use crate::sip::{self, Chunk, Field};

/// Whether `data` begins a request or a response.
pub(crate) fn starts_message(data: &[u8]) -> bool {
    const STARTS: [&str; 9] = [
        "HTTP/1.1 ",
        "HTTP/1.0 ",
        "GET /",
        "PUT /",
        "POST /",
        "DELETE /",
        "GET http",
        "PUT http",
        "POST http",
    ];
    STARTS
        .iter()
        .any(|start| data.starts_with(start.as_bytes()))
}

/// A message whose header has come.
#[derive(Clone, Copy)]
pub(super) struct Message {
    header: usize,
    body: Body,
    /// The frames of a WebSocket follow it.
    pub(super) is_upgrade: bool,
}

#[derive(Clone, Copy)]
enum Body {
    Length(usize),
    /// Where the next chunk begins.
    Chunks(usize),
    /// It lasts as long as the connection, or is a download that is not worth gathering.
    Open,
}

pub(super) enum End {
    At(usize),
    Later,
    Unknown,
}

impl Message {
    pub(super) fn new(header: &[u8]) -> Self {
        let has_none = match header.strip_prefix(b"HTTP/1.") {
            Some([_, _, status @ ..]) => {
                matches!(status, [b'1', ..] | [b'2' | b'3', b'0', b'4', ..])
            }
            _ => true,
        };
        let mut body = if has_none {
            Body::Length(0)
        } else {
            Body::Open
        };
        let (mut at, mut is_upgrade, mut is_download) = (0, false, false);
        while at < header.len() {
            match (Field::parse(&header[at..]), body) {
                (Some(Field::Chunked), _) => body = Body::Chunks(header.len()),
                (Some(Field::ContentLength(len)), Body::Length(_) | Body::Open) => {
                    body = Body::Length(len)
                }
                (Some(Field::WebSocket), _) => is_upgrade = true,
                (Some(Field::ContentType(kind)), _) => {
                    let kinds = ["xml", "mikey", "multipart", "json", "text", "sdp"];
                    is_download = !kinds.iter().any(|part| kind.contains(part));
                }
                _ => {}
            }
            at += sip::line(&header[at..]).1;
        }
        Self {
            header: header.len(),
            body: if is_download && !is_upgrade {
                Body::Open
            } else {
                body
            },
            is_upgrade,
        }
    }

    /// Where the message that `stream` begins with ends. It may have at most `limit` octets.
    pub(super) fn end(&mut self, stream: &[u8], limit: usize) -> End {
        // The response to HEAD describes a body that it does not have.
        if stream[self.header..].starts_with(b"HTTP/1.") {
            return End::At(self.header);
        }
        loop {
            return match self.body {
                Body::Length(len) if len > limit => End::Unknown,
                Body::Length(len) if self.header + len > stream.len() => End::Later,
                Body::Length(len) => End::At(self.header + len),
                Body::Chunks(at) if at <= limit => match Chunk::at(stream, at) {
                    Chunk::Data(data) => {
                        self.body = Body::Chunks(data.end);
                        continue;
                    }
                    Chunk::Last(end) => End::At(end),
                    Chunk::Cut => End::Later,
                    Chunk::Invalid => End::Unknown,
                },
                Body::Chunks(_) | Body::Open => End::Unknown,
            };
        }
    }

    /// The header and the body of `message`, without the lines between its chunks.
    pub(super) fn content<'a>(&self, message: &'a [u8]) -> Cow<'a, [u8]> {
        let (header, body) = message.split_at(self.header);
        match self.body {
            Body::Chunks(_) => [header, &sip::unchunked(body).0].concat().into(),
            _ => message.into(),
        }
    }
}
