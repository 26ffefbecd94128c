//! The tree of a packet's fields, as `tshark -V` prints it.

use memchr::memmem;

use crate::find::doubt::Doubt;
use crate::find::passage::Passage;
use crate::sip;

pub(super) struct Tree {
    /// Its SIP header and its bodies, laid out as in a message.
    pub(super) passage: Passage,
    /// It takes a message apart whose octets it does not show.
    pub(super) has_binary_mikey: bool,
}

/// The tree that begins at `start`.
pub(super) fn read(text: &[u8], start: usize) -> Option<Tree> {
    let has = |line: &[u8], words: &str| memmem::find(line, words.as_bytes()).is_some();
    let (title, len) = text[start..]
        .starts_with(b"Frame ")
        .then(|| sip::line(&text[start..]))?;
    if !has(title, " bytes on wire") {
        return None;
    }
    let (mut passage, mut has_binary_mikey) = (Passage::new(start, Doubt::Tree), false);
    // The indentation of a field whose parts only repeat it.
    let (mut at, mut repeated) = (start + len, None);
    while let (line @ [_, ..], len) = sip::line(&text[at..])
        && !line.starts_with(b"Frame ")
    {
        let field = line.trim_ascii_start();
        let indent = line.len() - field.len();
        repeated = repeated.filter(|&outer| indent > outer);
        let is_header = |name: &str| field.starts_with(name.as_bytes());
        if repeated.is_none() && field != b"Message Header" && !is_header("Content-") {
            let is_mikey = is_header("Multimedia Internet KEYing");
            has_binary_mikey |= is_mikey;
            repeated = (is_mikey || has(field, "key-mgmt:")).then_some(indent);
            passage.push(field, at, at);
            passage.text.push(b'\n');
        }
        at += len;
    }
    passage.end = at;
    Some(Tree {
        passage,
        has_binary_mikey,
    })
}
