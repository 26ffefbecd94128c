//! Undoes what a logger did to a message: a prefix before each line, other entries between them,
//! long lines cut into several, and escapes.
//!
//! No logger is known by name. Each habit is told from the lines at hand.

mod escapes;
mod prefix;

use std::sync::LazyLock;

use memchr::memmem;

pub(super) use escapes::Escapes;

use self::prefix::{Line, Prefix};
use super::digits;
use super::doubt::Doubt;
use super::passage::Passage;
use crate::sip;

/// The longest prefix.
const MAX_PREFIX: usize = 256;
/// The most entries of others between two lines of a message.
const MAX_FOREIGN: usize = 32;
/// How many lines, and how many octets, are looked at for a logger's habits.
const SAMPLE: (usize, usize) = (64, 16 << 10);
/// A logger may have cut a line that is at least this long.
const LONG: usize = 200;

/// What begins at `start`, up to the next SIP message or `limit` octets, as it was before it was
/// logged. `None` if no logger has touched it.
pub(super) fn read(text: &[u8], start: usize, limit: usize) -> Option<Passage> {
    let text = &text[..text.len().min(start + limit)];
    let near = start.saturating_sub(MAX_PREFIX);
    let line_start = memchr::memrchr2(b'\n', b'\r', &text[near..start]).map(|end| near + end + 1);
    let before = line_start
        .or((near == 0).then_some(0))
        .map(|at| &text[at..start]);
    let following = &text[start + sip::line(&text[start..]).1..];
    let following = &following[..following.len().min(SAMPLE.1)];
    let prefix = before.and_then(|before| Prefix::of(before, following));
    let rows = Rows {
        text,
        at: start,
        before,
        prefix,
        is_first: true,
    };

    let in_reach = |row: &Row<'_>| row.start - start < SAMPLE.1;
    let sample: Vec<_> = rows.clone().take(SAMPLE.0).take_while(in_reach).collect();
    let first = sample.first()?.content;
    let is_sip = first_start(&text[start..sample[0].end]) == Some(0);
    let escapes = Escapes::of(first).or_else(|| quoted_printable(&sample, is_sip));
    let width = wrapping(&sample).filter(|_| escapes != Some(Escapes::QuotedPrintable));
    // XML is often indented, and no worse for it.
    let is_prefixed = prefix.is_some_and(|prefix| is_sip || !prefix.is_blank());
    if !is_prefixed && escapes.is_none() && width.is_none() {
        return None;
    }

    let ends_with_escapes = !is_prefixed
        && width.is_none()
        && matches!(escapes, Some(Escapes::Backslash | Escapes::Octal));
    let longest = sample.iter().map(|row| row.width).max()?;
    let is_joined = escapes == Some(Escapes::QuotedPrintable);
    let mut passage = Passage::new(start, if is_joined { Doubt::Joined } else { Doubt::Log });
    // The end of the last line, if it is taken for the logger's.
    let mut withheld = None::<&[u8]>;
    for row in rows.take_while(|row| !ends_with_escapes || Escapes::of(row.content) == escapes) {
        if escapes == Some(Escapes::Dots) && is_next_segment(row.content) {
            let len = passage.text.iter().rposition(|c| !b"\r\n#".contains(c));
            passage.text.truncate(len.map_or(0, |last| last + 1));
            while (passage.origins)
                .pop_if(|(offset, _)| *offset > passage.text.len())
                .is_some()
            {}
            (passage.end, withheld) = (row.end, Some(&[][..]));
            continue;
        }
        match (withheld.take(), row.content) {
            // The last line of SDP had just the logger's width.
            (Some(end @ [_, ..]), [b'a' | b'm', b'=', _, _, ..]) if escapes.is_none() => {
                passage.text.extend(end)
            }
            (Some(_), _) => passage.doubt = Doubt::Joined,
            (None, _) => {}
        }
        passage.push(row.content, row.start, row.end);
        let is_cut = || ends_in_tag(&passage.text) || (escapes.is_some() && row.width == longest);
        let end = &text[row.start + row.content.len()..row.end];
        if row.is_partial {
            withheld = Some(b"");
        } else if Some(row.width) == width || (is_prefixed && row.width >= LONG && is_cut()) {
            withheld = Some(end);
        } else {
            passage.text.extend(end);
        }
    }
    if let Some(escapes) = escapes {
        passage.text = escapes.undo(&passage.text, &mut passage.origins);
    }
    Some(passage)
}

/// A line of the message, without its prefix.
struct Row<'t> {
    content: &'t [u8],
    /// Where the content begins in the text, and where the line ends.
    start: usize,
    end: usize,
    /// The length of the line behind its prefix.
    width: usize,
    /// The prefix says that the next line goes on with this one.
    is_partial: bool,
}

#[derive(Clone)]
struct Rows<'t> {
    text: &'t [u8],
    at: usize,
    /// What precedes the message on its first line.
    before: Option<&'t [u8]>,
    prefix: Option<Prefix<'t>>,
    is_first: bool,
}

impl<'t> Iterator for Rows<'t> {
    type Item = Row<'t>;

    fn next(&mut self) -> Option<Row<'t>> {
        for _ in 0..=MAX_FOREIGN {
            let (at, rest) = (self.at, &self.text[self.at..]);
            let (line, len) = Some(sip::line(rest)).filter(|&(_, len)| len > 0)?;
            self.at += len;
            if std::mem::take(&mut self.is_first) {
                let before = self.before.unwrap_or_default();
                let (prefix, rest) = before.split_at(self.prefix.map_or(0, Prefix::len));
                let (width, is_partial) = (rest.len() + line.len(), prefix::is_partial(prefix));
                return Some(Row {
                    content: line,
                    start: at,
                    end: self.at,
                    width,
                    is_partial,
                });
            }
            let next_message = first_start(&rest[..len]);
            let skipped = match self.prefix.map_or(Line::Bare, |prefix| prefix.judge(line)) {
                Line::Own(skipped) => skipped,
                Line::Bare if begins_dump(line) => break,
                Line::Bare => 0,
                Line::Foreign if next_message.is_some() || digits::within(line).is_some() => break,
                Line::Foreign => continue,
            };
            let (mut content, mut end) = (&line[skipped..], self.at);
            if let Some(start) = next_message {
                (content, end) = (line.get(skipped..start).unwrap_or_default(), at + start);
                self.at = self.text.len();
            }
            let (start, is_partial) = (end.min(at + skipped), prefix::is_partial(&line[..skipped]));
            return Some(Row {
                content,
                start,
                end,
                width: content.len(),
                is_partial,
            });
        }
        self.at = self.text.len();
        None
    }
}

/// Where the first SIP message in `line` begins.
fn first_start(line: &[u8]) -> Option<usize> {
    static VERSION: LazyLock<memmem::Finder<'_>> =
        LazyLock::new(|| memmem::Finder::new(b"SIP/2.0"));
    VERSION
        .find_iter(line)
        .find_map(|at| sip::logged_start(line, at))
}

fn begins_dump(line: &[u8]) -> bool {
    let offset = line.trim_ascii_start();
    let offset = offset.strip_prefix(b"0x").unwrap_or(offset);
    let zeros = offset.iter().take_while(|&&c| c == b'0').count();
    zeros >= 4 && matches!(offset.get(zeros), Some(b' ' | b':'))
}

/// The line with which ngrep begins a segment of TCP.
fn is_next_segment(line: &[u8]) -> bool {
    line.starts_with(b"T ") && memmem::find(line, b" -> ").is_some()
}

fn quoted_printable(rows: &[Row<'_>], is_sip: bool) -> Option<Escapes> {
    let is_broken = |row: &Row<'_>| (73..=76).contains(&row.width) && row.content.ends_with(b"=");
    let has_sign = |row: &Row<'_>| Escapes::of(row.content) == Some(Escapes::QuotedPrintable);
    let has_breaks = rows.windows(3).any(|three| three.iter().all(is_broken));
    (has_breaks || (is_sip && rows.iter().take(4).any(has_sign)))
        .then_some(Escapes::QuotedPrintable)
}

/// The width at which all text was wrapped. Digits that were wrapped alone are read as they stand.
fn wrapping(rows: &[Row<'_>]) -> Option<usize> {
    const NARROWEST: usize = 40;
    let is_digit = |c: &u8| c.is_ascii_alphanumeric() || b"+/".contains(c);
    let is_full = |pair: &&[Row<'_>]| {
        pair[0].width >= NARROWEST
            && pair[0].width == pair[1].width
            && pair.iter().all(|row| row.content.iter().all(is_digit))
    };
    let (before, pair) = rows
        .windows(2)
        .enumerate()
        .find(|(_, pair)| is_full(pair))?;
    let (width, above) = (pair[0].width, &rows[..before]);
    let has_markup =
        |row: &Row<'_>| row.width == width && row.content.iter().any(|c| b"<>:".contains(c));
    (above.iter().all(|row| row.width <= width) && above.iter().any(has_markup)).then_some(width)
}

fn ends_in_tag(text: &[u8]) -> bool {
    let near = &text[text.len().saturating_sub(1 << 10)..];
    memchr::memrchr2(b'<', b'>', near).is_some_and(|last| near[last] == b'<')
}
