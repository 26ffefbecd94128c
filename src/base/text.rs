//! Text as people save it: the one place where octets become characters.

use std::borrow::Cow;
use std::char::REPLACEMENT_CHARACTER;
use std::fmt;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// Why [`REPLACEMENT_CHARACTER`] stands in a decoded text, and what to do about it.
pub(crate) const UNCERTAIN: &str = "a character whose encoding cannot be told; save the file as \
    UTF-8, and have an XML declaration name the encoding that the file really has";

/// The byte order mark.
const MARK: char = '\u{feff}';

/// How many leading octets are searched for signs of the encoding.
const HEAD: usize = 512;

/// Decodes the content of a text file.
///
/// A byte order mark decides, and is removed. Without one, UTF-16 is known by its zero octets, then
/// an XML declaration is followed, and UTF-8 is the default. A legacy code page is never guessed:
/// identities are hashed, so a wrong guess would give keys that nobody can open. Padding at the end
/// is dropped, as are the marks of files that were joined.
///
/// ```
/// assert_eq!(gktp::text::decode(b"\xff\xfeo\0k\0")?, "ok");
/// assert!(gktp::text::decode(b"M\xfcller").is_err());
/// # Ok::<(), gktp::text::Error>(())
/// ```
pub fn decode(octets: &[u8]) -> Result<Cow<'_, str>, Error> {
    let mut text = decode_lossy(octets);
    if let Some(offset) = text.find(REPLACEMENT_CHARACTER) {
        return Err(Error(Position::of(offset, &text)));
    }
    // In place, as the text may be a key that the caller will wipe.
    if text.starts_with(MARK) || text.contains("\n\u{feff}") {
        let mut is_line_start = true;
        text.to_mut().retain(|c| {
            let is_kept = !(is_line_start && c == MARK);
            is_line_start = c == '\n' || !is_kept;
            is_kept
        });
    }
    let len = text.trim_end_matches(is_blank).len();
    if text[len..].contains(|c: char| !c.is_whitespace()) {
        text.to_mut().truncate(len);
    }
    Ok(text)
}

/// White space, padding, the end-of-file mark of DOS, and the byte order mark of a joined file.
pub(crate) fn is_blank(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\0' | '\x1a' | MARK)
}

/// As [`decode`], but leaves U+FFFD for each uncertain character, so that a reader can object to
/// those that matter and pass over a stray one in a comment or a display name.
pub(crate) fn decode_lossy(octets: &[u8]) -> Cow<'_, str> {
    if let Some(text) = decode_utf32(octets) {
        return text.into();
    }
    if let Some((encoding, mark)) = unicode_form(octets) {
        return encoding.decode_without_bom_handling(&octets[mark..]).0;
    }
    match (declared_encoding(octets), str::from_utf8(octets)) {
        // Declared as a code page, yet sound UTF-8: an editor may have converted it, or may not.
        (Some(declared), Ok(text)) if declared != UTF_8 && !text.is_ascii() => {
            text.replace(|c: char| !c.is_ascii(), "\u{fffd}").into()
        }
        (declared, _) => {
            let encoding = declared.unwrap_or(UTF_8);
            encoding.decode_without_bom_handling(octets).0
        }
    }
}

/// The form of Unicode that the first octets of a text show, and the length of its byte order mark.
pub(crate) fn unicode_form(octets: &[u8]) -> Option<(&'static Encoding, usize)> {
    Encoding::for_bom(octets).or_else(|| {
        let (units, _) = octets[..octets.len().min(HEAD)].as_chunks::<2>();
        let is_text = |octet: u8| octet.is_ascii_graphic() || octet.is_ascii_whitespace();
        let mostly_ascii = |low: usize| {
            let ascii = units.iter().filter(|u| is_text(u[low]) && u[1 - low] == 0);
            2 * ascii.count() > units.len()
        };
        let low = (0..2).find(|&low| mostly_ascii(low))?;
        Some(([UTF_16LE, UTF_16BE][low], 0))
    })
}

/// `encoding_rs` has no UTF-32, and would take its little-endian mark for that of UTF-16.
fn decode_utf32(octets: &[u8]) -> Option<String> {
    let (number, rest): (fn([u8; 4]) -> u32, _) = match octets {
        [0xff, 0xfe, 0, 0, rest @ ..] => (u32::from_le_bytes, rest),
        [0, 0, 0xfe, 0xff, rest @ ..] => (u32::from_be_bytes, rest),
        _ => return None,
    };
    let character = |unit: &[u8]| char::from_u32(number(unit.try_into().ok()?));
    let characters = rest.chunks(4).map(character);
    Some(
        characters
            .map(|c| c.unwrap_or(REPLACEMENT_CHARACTER))
            .collect(),
    )
}

/// The encoding that a leading XML declaration names. One that could be read as ASCII and names
/// UTF-16 is wrong, as happens when a program writes its string out as UTF-8.
fn declared_encoding(octets: &[u8]) -> Option<&'static Encoding> {
    let head = String::from_utf8_lossy(&octets[..octets.len().min(HEAD)]);
    let (declaration, _) = head.trim_start().strip_prefix("<?xml")?.split_once("?>")?;
    let (_, value) = declaration.split_once("encoding")?;
    let label = value.split(['"', '\'']).nth(1)?;
    // Browsers take ASCII for windows-1252, but it says nothing of the octets above 127.
    if label.to_ascii_lowercase().contains("ascii") {
        return None;
    }
    let named = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    let encoding = named(label).or_else(|| named(&label.replace(['-', '_'], "")));
    encoding.filter(|&e| e != UTF_16LE && e != UTF_16BE)
}

/// A place in a text. Lines and columns count from 1, columns in characters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Position {
    pub(crate) line: usize,
    pub(crate) column: usize,
}

impl Position {
    /// Takes time in proportion to `offset`, so it suits errors, not every element.
    pub(crate) fn of(offset: usize, text: &str) -> Self {
        let before = &text[..text.floor_char_boundary(offset)];
        let ends = before.matches(['\n', '\r']).count() - before.matches("\r\n").count();
        let last_line = before.rsplit(['\n', '\r']).next().unwrap_or_default();
        Self {
            line: ends + 1,
            column: last_line.chars().count() + 1,
        }
    }
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "line {}, column {}", self.line, self.column)
    }
}

/// The text holds a character that could be read in more than one way, or in none.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}: there is {UNCERTAIN}")]
pub struct Error(Position);

#[cfg(test)]
mod tests {
    use super::*;

    const TEXT: &str = "<a uri='sip:jürgen@example.org'>東京 🚒</a>";

    #[test]
    fn every_form_of_unicode_gives_the_same_text() {
        let marked = format!("\u{feff}{TEXT}");
        let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| -> Vec<u8> {
            text.encode_utf16().flat_map(order).collect()
        };
        let utf32 = |order: fn(u32) -> [u8; 4]| -> Vec<u8> {
            marked.chars().map(u32::from).flat_map(order).collect()
        };
        for octets in [
            TEXT.into(),
            marked.clone().into_bytes(),
            utf16(TEXT, u16::to_le_bytes),
            utf16(TEXT, u16::to_be_bytes),
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf32(u32::to_le_bytes),
            utf32(u32::to_be_bytes),
        ] {
            assert_eq!(decode(&octets).unwrap(), TEXT, "{octets:02x?}");
        }
    }

    fn declared(label: &str, body: &[u8]) -> Result<String, Error> {
        let declaration = format!("\n<?xml version='1.0' encoding = \"{label}\"?>");
        let octets = [declaration.as_bytes(), body].concat();
        Ok(decode(&octets)?[declaration.len()..].to_owned())
    }

    #[test]
    fn follows_a_declaration_that_can_be_true() {
        assert_eq!(declared("ISO-8859-1", b"M\xfcller").unwrap(), "Müller");
        assert_eq!(
            declared("windows-1251", b"\xc8\xe2\xe0\xed").unwrap(),
            "Иван"
        );
        assert_eq!(declared("Shift_JIS", b"\x93\x8c\x8b\x9e").unwrap(), "東京");
        assert_eq!(declared("utf-16", "Müller".as_bytes()).unwrap(), "Müller");
        assert_eq!(declared("US-ASCII", "Müller".as_bytes()).unwrap(), "Müller");
        assert_eq!(declared("Latin-1", b"M\xfcller").unwrap(), "Müller");
    }

    #[test]
    fn drops_what_joining_and_padding_leave() {
        let joined = "\u{feff}\u{feff}a\r\n\u{feff}b\u{feff}c\r\n\x1a\0\0";
        assert_eq!(decode(joined.as_bytes()).unwrap(), "a\r\nb\u{feff}c");
    }

    #[test]
    fn never_guesses() {
        assert!(declared("GB2312", "Müller".as_bytes()).is_err());
        assert!(declared("Shift_JIS", "Müller".as_bytes()).is_err());
        assert!(declared("US-ASCII", b"M\xfcller").is_err());
        assert!(declared("ISO-8859-1", "Müller".as_bytes()).is_err());
        assert!(declared("UTF-8", b"M\xfcller").is_err());
        assert!(declared("no-such-code", b"M\xfcller").is_err());
        assert!(decode(b"\xff\xfea\0b").is_err());
        let error = decode(b"one\r\ntwo\rM\xfcller").unwrap_err().to_string();
        assert!(error.starts_with("line 3, column 2: "), "{error}");
    }

    #[test]
    fn a_binary_message_is_not_utf16() {
        assert_eq!(
            unicode_form(b"\x01\x1a\x05\x01\x06\xa1\x2a\xea\0\x01"),
            None
        );
        assert_eq!(unicode_form(b""), None);
    }
}
