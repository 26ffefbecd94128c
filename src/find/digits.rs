//! A message written out in hex or base64, on one line or wrapped over many.
//!
//! It is known by its first octets. Where the layout leaves its end in doubt, the message itself
//! decides: it is over when its last payload is.

use super::recognize;
use crate::base::armor;
use crate::mikey::Message;
use crate::sip;

/// How often one run asks whether its message is whole, which keeps the time linear.
const MAX_CHECKS: usize = 256;
/// A word with more digits than this is a line of a wrapped message, not one of its octets.
const MAX_GROUP: usize = 8;

/// The digits of a message as they stand in a text.
pub(super) struct Run {
    pub(super) octets: Vec<u8>,
    /// Where they end in the text.
    pub(super) end: usize,
    /// What is wrong with the digits, as a sentence.
    pub(super) flaw: Option<String>,
}

/// A message that begins at a word anywhere in a line.
pub(super) fn at_word(text: &[u8], at: usize) -> Option<Run> {
    let is_mikey = |head: &[u8]| recognize::is_likely(head) && head[0] == 1 && head[1] <= 26;
    let radix = match &text[at..] {
        [b'A', b'Q' | b'R', ..] => Radix::Base64,
        [b'0', b'1', ..] | [b'0' | b'\\', b'x' | b'X', b'0' | b'1', ..] => Radix::Hex,
        _ => return None,
    };
    is_mikey(&radix.head(&text[at..])).then(|| Run::read(text, at, radix))
}

/// A message at the start of a line, which is taken even if its first octets are wrong.
pub(super) fn at_line(text: &[u8], at: usize) -> Option<Run> {
    let radix = Radix::of(&text[at..]).filter(|_| text[at].is_ascii_alphanumeric())?;
    Some(Run::read(text, at, radix))
}

/// Digits at the start of a line that could be a message of any mode.
pub(super) fn possible(text: &[u8], at: usize) -> Option<Run> {
    let radix = match &text[at..] {
        [b'0', b'1', ..] => Radix::Hex,
        [b'A', b'Q' | b'R', ..] => Radix::Base64,
        _ => return None,
    };
    recognize::is_possible(&radix.head(&text[at..])).then(|| Run::read(text, at, radix))
}

/// The first message that begins at any word of `text`.
pub(super) fn within(text: &[u8]) -> Option<Run> {
    let starts = memchr::memchr3_iter(b'0', b'A', b'\\', text);
    starts
        .filter(|&at| begins_word(text, at))
        .find_map(|at| at_word(text, at))
}

/// Whether no letter or digit stands before `at`, but for the `m` that ends a colour code in a log.
pub(super) fn begins_word(text: &[u8], at: usize) -> bool {
    match &text[at.saturating_sub(24)..at] {
        [code @ .., b'm'] => {
            let start = code.iter().rposition(|&c| !c.is_ascii_digit() && c != b';');
            start.is_some_and(|start| code[..=start].ends_with(b"\x1b["))
        }
        before => !before.last().is_some_and(u8::is_ascii_alphanumeric),
    }
}

/// What a header or an attribute announces as a message, whatever it looks like.
pub(super) fn announced(text: &[u8], at: usize) -> Option<Run> {
    /// The digits of a header and a timestamp.
    const SHORTEST: usize = 26;
    let is_long = Radix::Base64.piece(&text[at..]).digits.len() >= SHORTEST;
    let radix = Radix::of(&text[at..]).or(is_long.then_some(Radix::Base64))?;
    Some(Run::read(text, at, radix))
}

/// The octets in a long line of plain hex, as Wireshark copies a whole frame, and its length.
pub(super) fn hex_stream(text: &[u8]) -> Option<(Vec<u8>, usize)> {
    /// No message is written in fewer digits than its signature.
    const SHORTEST: usize = 256;
    let is_long = text.get(..SHORTEST)?.iter().all(u8::is_ascii_hexdigit);
    let piece = is_long.then(|| hex_piece(text))?;
    (piece.len == piece.digits.len()).then(|| (Radix::Hex.decode(&piece.digits).0, piece.len))
}

impl Run {
    fn read(text: &[u8], at: usize, radix: Radix) -> Self {
        let (digits, len) = radix.run(&text[at..]);
        let (octets, is_even) = radix.decode(&digits);
        if recognize::is_certain(&octets)
            && !recognize::is_whole(&octets)
            && let Some((octets, end)) = radix.column(text, at)
        {
            return Self {
                octets,
                end,
                flaw: None,
            };
        }
        let stray = text
            .get(at + len)
            .filter(|c| !c.is_ascii_whitespace() && !CLOSERS.contains(c));
        let flaw = match stray {
            Some(&c) if !recognize::is_whole(&octets) => {
                Some(format!("breaks off at '{}'", c.escape_ascii()))
            }
            _ => (!is_even).then(|| "has a digit too many or too few".to_owned()),
        };
        let flaw = flaw.map(|flaw| format!("the {} {flaw}", radix.name()));
        Self {
            octets,
            end: at + len,
            flaw,
        }
    }
}

/// As much as can be read of the message that `text` begins with.
pub(super) fn salvage(text: &[u8]) -> Option<Vec<u8>> {
    let radix = Radix::of(text)?;
    Some(radix.decode(&radix.run(text).0).0)
}

/// The whole message in several lines of hex, before each of which a logger has put its prefix.
pub(super) fn without_prefixes(text: &str) -> Option<Vec<u8>> {
    let words = text
        .lines()
        .filter_map(|line| line.split_whitespace().next_back());
    let words: Vec<_> = words
        .filter(|word| word.bytes().all(|c| c.is_ascii_hexdigit()))
        .collect();
    armor::hex(&words.concat())
        .ok()
        .filter(|octets| words.len() > 1 && recognize::is_whole(octets))
}

/// Whether the lines of these digits differ in width as no wrapping makes them. Then one may be
/// another program's, such as the length that tshark prints before each segment.
pub(super) fn is_ragged(text: &[u8]) -> bool {
    let lines = text.split(|c| b"\r\n".contains(c)).map(<[u8]>::trim_ascii);
    let mut widths = lines.map(<[u8]>::len).filter(|&len| len > 0);
    let (Some(width), Some(last)) = (widths.nth(1), widths.next_back()) else {
        return false;
    };
    last > width || widths.any(|other| other != width)
}

/// What may follow the last digit of a message.
const CLOSERS: &[u8] = b"\"'`<>)]},;.\\\0\x1a";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Radix {
    Hex,
    Base64,
}

/// One word of digits, or a line of short groups of them.
#[derive(Default)]
struct Piece {
    digits: Vec<u8>,
    /// How much of the text it takes.
    len: usize,
    /// It is made of short groups.
    is_grouped: bool,
}

impl Radix {
    /// The radix in which `text` begins like a message.
    fn of(text: &[u8]) -> Option<Self> {
        [Self::Hex, Self::Base64]
            .into_iter()
            .find(|radix| recognize::is_likely(&radix.head(text)))
    }

    fn name(self) -> &'static str {
        match self {
            Self::Hex => "hex",
            Self::Base64 => "base64",
        }
    }

    /// The first octets that `text` spells, enough to judge them.
    fn head(self, text: &[u8]) -> Vec<u8> {
        // Room for ten octets, each with a prefix and separators.
        let mut text = &text[..text.len().min(160)];
        let mut digits = Vec::new();
        while let Piece {
            digits: more,
            len: len @ 1..,
            ..
        } = self.piece(text)
        {
            digits.extend(more);
            text = &text[len + gap(&text[len..]).0..];
            // Only the first word is read as base64. Joining short words would make any prose look
            // like it.
            if self == Self::Base64 || digits.len() >= 2 * recognize::HEADER_LEN {
                break;
            }
        }
        match digits.len() {
            ..4 => Vec::new(),
            len => self.decode(&digits[..len.min(2 * recognize::HEADER_LEN)]).0,
        }
    }

    /// The digits of the message that `text` begins with, and how much of the text they take.
    fn run(self, text: &[u8]) -> (Vec<u8>, usize) {
        let Piece {
            mut digits,
            len: mut end,
            ..
        } = self.piece(text);
        let (mut width, mut last_width, mut checks) = (usize::MAX, digits.len(), 0);
        while digits.len() <= 2 * Message::MAX_LEN && text.get(end.wrapping_sub(1)) != Some(&b'=') {
            let (gap, line_ends) = gap(&text[end..]);
            let rest = &text[end + gap..];
            let next = self.piece(rest);
            let after = rest.get(next.len).unwrap_or(&b' ');
            let is_word = after.is_ascii_whitespace() || CLOSERS.contains(after) || *after == b':';
            if gap == 0 || next.len == 0 || !is_word {
                break;
            }
            let next_head = self.head(rest);
            if recognize::is_certain(&next_head) {
                break;
            }
            // A log's next line may begin with a date, which is hex too.
            if next.is_grouped && has_words(&rest[next.len..]) {
                let octets = self.decode(&[&digits[..], &next.digits].concat()).0;
                if recognize::length(&octets) != Some(octets.len()) {
                    break;
                }
            }
            // Wrapped lines have one width, so the message may have ended after a shorter line. It
            // may also end at a MIME delimiter, a blank line or the start of another message.
            if (last_width < width
                || rest.starts_with(b"--")
                || line_ends > 1
                || recognize::is_likely(&next_head))
                && checks < MAX_CHECKS
            {
                checks += 1;
                if recognize::is_whole(&self.decode(&digits).0) {
                    break;
                }
            }
            (width, last_width) = (last_width, next.digits.len());
            digits.extend(next.digits);
            end += gap + next.len;
        }
        (digits, end)
    }

    /// A whole message whose lines each follow a logger's prefix of one width, and where it ends.
    fn column(self, text: &[u8], at: usize) -> Option<(Vec<u8>, usize)> {
        const MAX_PREFIX: usize = 256;
        let before = &text[at.saturating_sub(MAX_PREFIX)..at];
        let prefix = before
            .iter()
            .rev()
            .take_while(|c| !b"\r\n".contains(c))
            .count();
        let Piece {
            mut digits, len, ..
        } = self.piece(&text[at..]);
        let (width, mut end) = (digits.len(), at + len);
        // Only full lines are continued, and the message must end with its last line. That keeps
        // the words of the next entry from completing a message that is really cut short.
        while digits.len().is_multiple_of(width) && digits.len() <= 2 * Message::MAX_LEN {
            let start = end + sip::line(&text[end..text.len().min(end + MAX_PREFIX)]).1;
            let row = sip::line(&text[start..])
                .0
                .get(prefix..)
                .unwrap_or_default();
            let next = self.piece(row);
            if next.len == 0 || recognize::is_certain(&self.head(row)) {
                break;
            }
            // A dump's column of characters may follow.
            digits.extend(next.digits.into_iter().take(width));
            end = start + prefix + next.len;
        }
        let (octets, _) = self.decode(&digits);
        (recognize::length(&octets)? == octets.len()).then_some((octets, end))
    }

    fn piece(self, text: &[u8]) -> Piece {
        match self {
            Self::Hex => hex_piece(text),
            Self::Base64 => {
                let is_digit = |c: &&u8| c.is_ascii_alphanumeric() || b"+/-_".contains(c);
                let digits: Vec<u8> = text.iter().take_while(is_digit).copied().collect();
                let padding = text[digits.len()..]
                    .iter()
                    .take(2)
                    .take_while(|&&c| c == b'=');
                let len = digits.len() + padding.count();
                // `--boundary` is spelt in the URL-safe alphabet, but ends a MIME part.
                match digits.is_empty() || text.starts_with(b"--") && digits.len() < 60 {
                    true => Piece::default(),
                    false => Piece {
                        digits,
                        len,
                        is_grouped: false,
                    },
                }
            }
        }
    }

    /// The octets, and whether no digit was left over.
    fn decode(self, digits: &[u8]) -> (Vec<u8>, bool) {
        let spare = match self {
            Self::Hex => digits.len() % 2,
            Self::Base64 => usize::from(digits.len() % 4 == 1),
        };
        let text = str::from_utf8(&digits[..digits.len() - spare]).unwrap_or_default();
        let octets = match self {
            Self::Hex => hex::decode(text).ok(),
            Self::Base64 => armor::base64(text),
        };
        (octets.unwrap_or_default(), spare == 0)
    }
}

/// `011a05…`, `01 1A 05`, `01:1a:05`, `01-1A-05`, `0x01, 0x1a, 0x5`, `0x010x1a`, `(byte) 0x01` or `\x01\x1a\x05`.
fn hex_piece(text: &[u8]) -> Piece {
    let mut piece = Piece::default();
    let mut at = 0;
    loop {
        if let Some(rest) = text[at..].strip_prefix(b"(byte)") {
            at = text.len() - rest.strip_prefix(b" ").unwrap_or(rest).len();
        }
        let is_prefixed = matches!(text[at..], [b'0' | b'\\', b'x' | b'X', ..]);
        let word = &text[at + 2 * usize::from(is_prefixed)..];
        let len = word.iter().take_while(|c| c.is_ascii_hexdigit()).count();
        let is_joined = is_prefixed && len == 3 && word[2..].starts_with(b"0x");
        let (digits, rest) = word.split_at(len - usize::from(is_joined));
        let is_in_a_word = !is_joined && rest.first().is_some_and(u8::is_ascii_alphanumeric);
        if digits.is_empty() || (is_in_a_word && digits.len() <= MAX_GROUP) {
            return piece;
        }
        if is_prefixed && digits.len() == 1 {
            piece.digits.push(b'0');
        }
        piece.digits.extend(digits);
        piece.len = text.len() - rest.len();
        piece.is_grouped = digits.len() <= MAX_GROUP;
        if !piece.is_grouped {
            return piece;
        }
        // C2 A0 is the no-break space of text that was copied from a web page.
        let separators = rest.iter().take_while(|c| b" \t:,-\xc2\xa0".contains(c));
        at = piece.len + separators.count();
    }
}

/// Whether the rest of a line says anything, short of a comment or a tag.
fn has_words(text: &[u8]) -> bool {
    let mut line = text.iter().take_while(|c| !b"\r\n/<".contains(c));
    line.any(u8::is_ascii_alphanumeric)
}

/// The length of what may stand between two pieces, and how many line ends are in it.
///
/// Beside white space, that is the quoting of mail and what source code puts around a line.
fn gap(text: &[u8]) -> (usize, usize) {
    /// Longer stretches are not searched.
    const MAX_GAP: usize = 256;
    let text = &text[..text.len().min(MAX_GAP)];
    let (mut at, mut line_ends) = (0, 0);
    loop {
        at += match &text[at..] {
            [b'\r', b'\n', ..] | [b' ' | b'\t' | b'\x0c' | 0xc2 | 0xa0, ..] => 1,
            [b'\r' | b'\n', ..] => {
                line_ends += 1;
                1
            }
            [b',' | b':' | b'"' | b'\\', b'\r' | b'\n' | b' ', ..] => 1,
            [b'>' | b'"', ..] if line_ends > 0 => 1,
            [b'/', b'*', rest @ ..] => match memchr::memmem::find(rest, b"*/") {
                Some(len) => len + 4,
                None => return (at, line_ends),
            },
            _ => return (at, line_ends),
        };
    }
}
