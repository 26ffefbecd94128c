//! Documents and SIP messages inside JSON.

use serde::Deserialize;

use super::doubt::Doubt;
use super::passage::Passage;
use crate::sip;

/// A line of `gktp issue --json`.
#[derive(Deserialize)]
pub(super) struct Issued {
    pub(super) recipient: String,
    pub(super) document: String,
}

/// The line of `gktp issue --json` that `text` begins with, and its length.
pub(super) fn issued(text: &[u8]) -> Option<(Issued, usize)> {
    let (line, _) = text.starts_with(b"{").then(|| sip::line(text))?;
    Some((serde_json::from_slice(line).ok()?, line.len()))
}

/// A line of a container's log, as Docker keeps it.
#[derive(Deserialize)]
struct Record {
    log: String,
    stream: String,
}

/// What a container wrote, from the records that begin at `at`, up to about `limit` octets. Docker
/// cuts a long line into several.
pub(super) fn container_log(text: &[u8], mut at: usize, limit: usize) -> Option<Passage> {
    let (start, mut records) = (at, Vec::new());
    while text[at..].starts_with(b"{")
        && let (line, len) = sip::line(&text[at..])
        && at - start < limit
        && let Ok(record) = serde_json::from_slice::<Record>(line)
    {
        records.push((record, at));
        at += len;
    }
    // Collectors that have joined the pieces also drop the line ends.
    let has_ends = records.iter().any(|(it, _)| it.log.ends_with('\n'));
    let mut passage = Passage::new(start, Doubt::Log);
    // The other stream's records wait while one has begun a line.
    let (mut open, mut waiting) = (None, Vec::<u8>::new());
    for (record, origin) in &records {
        if open.is_some_and(|stream| stream != &record.stream) {
            waiting.extend(record.log.bytes());
            continue;
        }
        passage.push(record.log.as_bytes(), *origin, at);
        passage.text.extend((!has_ends).then_some(b'\n'));
        open = Some(&record.stream).filter(|_| !passage.text.ends_with(b"\n"));
        if open.is_some() {
            passage.doubt = Doubt::Joined;
        } else {
            passage.text.append(&mut waiting);
        }
    }
    passage.text.append(&mut waiting);
    (!records.is_empty()).then_some(passage)
}

/// The string whose quote `text` begins with, and its length, if it has escapes as in a structured
/// log. A string without escapes can be searched where it stands.
pub(super) fn escaped_string(text: &[u8]) -> Option<(String, usize)> {
    let (mut end, mut has_escapes) = text.starts_with(b"\"").then_some((1, false))?;
    loop {
        end += memchr::memchr3(b'"', b'\\', b'\n', text.get(end..)?)?;
        match text[end] {
            b'\\' => (end, has_escapes) = (end + 2, true),
            b'"' if has_escapes => break,
            _ => return None,
        }
    }
    Some((serde_json::from_slice(&text[..=end]).ok()?, end + 1))
}
