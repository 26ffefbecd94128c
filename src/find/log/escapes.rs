//! How loggers and mail spell line ends and other octets.

use memchr::memmem;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::find) enum Escapes {
    /// `\r\n` and `\x01`, as in most languages.
    Backslash,
    /// `#015#012`, as from rsyslog.
    Octal,
    /// `^M^J`, as from `cat -v` and BSD's syslog.
    Caret,
    /// A dot for each, as from ngrep. Only those that stand for white space can be guessed.
    Dots,
    /// RFC 2045 6.7.
    QuotedPrintable,
}

impl Escapes {
    /// The escapes that `line` shows.
    pub(super) fn of(line: &[u8]) -> Option<Self> {
        const SIGNS: [(Escapes, &[&str]); 5] = [
            (
                Escapes::Backslash,
                &["\\r\\n", ">\\n", "\\n<", "=\\\"", "SIP/2.0\\", "\\nVia"],
            ),
            (Escapes::Octal, &["#012", "#015"]),
            (Escapes::Caret, &["SIP/2.0^", ">^M", ">^J", "^M^J"]),
            (
                Escapes::QuotedPrintable,
                &["branch=3Dz9", "=3D\"", "a=3Dkey"],
            ),
            (Escapes::Dots, &["SIP/2.0.", "..Via", ">..", ">.<", ">. "]),
        ];
        let near = &line[..line.len().min(4 << 10)];
        // Most lines have none of these, and are spared the search for each sign.
        memchr::memchr3(b'\\', b'#', b'^', near).or(memchr::memchr2(b'=', b'.', near))?;
        let has = |sign: &&str| memmem::find(near, sign.as_bytes()).is_some();
        let signed = SIGNS.iter().find(|(_, signs)| signs.iter().any(has));
        let is_markup = line.starts_with(b"SIP/2.0 ") || line.starts_with(b"<");
        signed.map(|&(escapes, _)| escapes).or(match line {
            [.., b'^', b'M'] => Some(Self::Caret),
            [.., b'.'] if is_markup => Some(Self::Dots),
            _ => None,
        })
    }

    /// The text that `escaped` stands for. The first number of each of `origins` is an offset in
    /// the one, and becomes that in the other.
    pub(in crate::find) fn undo(self, escaped: &[u8], origins: &mut [(usize, usize)]) -> Vec<u8> {
        let (mut text, mut at) = (Vec::with_capacity(escaped.len()), 0);
        let mut origins = origins.iter_mut().peekable();
        while at < escaped.len() {
            while let Some((offset, _)) = origins.next_if(|(offset, _)| *offset <= at) {
                *offset = text.len();
            }
            at += self.escape(&escaped[at..], &mut text).unwrap_or_else(|| {
                text.push(escaped[at]);
                1
            });
        }
        text
    }

    /// If `rest` begins with an escape, adds its value to `text` and returns its length.
    fn escape(self, rest: &[u8], text: &mut Vec<u8>) -> Option<usize> {
        let number = |from: usize, to: usize, radix| {
            let digits = rest.get(from..to).filter(|digits| digits[0] != b'+')?;
            u32::from_str_radix(str::from_utf8(digits).ok()?, radix).ok()
        };
        let octet = |from, to, radix| Some((u8::try_from(number(from, to, radix)?).ok()?, to));
        let (value, len) = match (self, rest) {
            (Self::Backslash, [b'\\', b'u', ..]) => {
                text.extend(
                    char::from_u32(number(2, 6, 16)?)?
                        .encode_utf8(&mut [0; 4])
                        .bytes(),
                );
                return Some(6);
            }
            (Self::Backslash, [b'\\', b'x', ..]) => octet(2, 4, 16)?,
            (Self::Backslash, [b'\\', b'0'..=b'3', ..]) => {
                octet(1, 4, 8).unwrap_or((rest[1] - b'0', 2))
            }
            (Self::Backslash, [b'\\', letter, ..]) => {
                let index = b"abtnvfr\\\"'/".iter().position(|it| it == letter)?;
                (b"\x07\x08\t\n\x0b\x0c\r\\\"'/"[index], 2)
            }
            (Self::Octal, [b'#', ..]) => {
                octet(1, 4, 8).filter(|&(it, _)| !(32..127).contains(&it))?
            }
            (Self::Caret, [b'^', letter @ b'@'..=b'_', ..]) => (letter - b'@', 2),
            (Self::QuotedPrintable, [b'=', b'\r', b'\n', ..]) => return Some(3),
            (Self::QuotedPrintable, [b'=', b'\n', ..]) | (Self::Dots, [b'.', b'\r', ..]) => {
                return Some(1 + usize::from(rest[0] == b'='));
            }
            (Self::QuotedPrintable, [b'=', ..]) => octet(1, 3, 16)?,
            (Self::Dots, [b'.', b'.', ..]) => {
                text.push(b'\r');
                (b'\n', 2)
            }
            (Self::Dots, [b'.', b'\n', ..]) => (b'\r', 1),
            (Self::Dots, [b'.', after @ ..]) if is_line_end(text, after) => (b'\n', 1),
            _ => return None,
        };
        text.push(value);
        Some(len)
    }
}

/// Whether a dot between these stands for a line feed: next to a tag, or after a row of digits.
fn is_line_end(before: &[u8], after: &[u8]) -> bool {
    const ROW: usize = 48;
    let is_digit = |c: &u8| c.is_ascii_alphanumeric() || b"+/=".contains(c);
    matches!(before, [.., b'>' | b'\n'])
        || matches!(after, [b'<', ..] | [b' ', b' ' | b'<', ..])
        || before
            .last_chunk::<ROW>()
            .is_some_and(|row| row.iter().all(is_digit))
}
