//! Tags in XML that may be ill-formed, cut short or buried in other text.

use std::borrow::Cow;

use memchr::{memchr, memmem};
use quick_xml::XmlVersion;
use quick_xml::events::attributes::Attributes;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Start,
    End,
    Empty,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Tag<'a> {
    pub(super) kind: Kind,
    /// Without its prefix. A declaration has the name `?xml`.
    pub(super) name: &'a [u8],
    attributes: &'a [u8],
    pub(super) start: usize,
    pub(super) end: usize,
}

/// The longest tag that is read.
const MAX_TAG: usize = 16 << 10;

impl<'a> Tag<'a> {
    /// The tag whose `<` is at `start`. It ends before the next `<` even if a quote is missing.
    pub(super) fn at(text: &'a [u8], start: usize) -> Option<Self> {
        let rest = &text[start + 1..text.len().min(start + MAX_TAG)];
        let rest = &rest[..memchr(b'<', rest).unwrap_or(rest.len())];
        let mut quote = None;
        let close = rest.iter().position(|&c| {
            if matches!(c, b'"' | b'\'') && quote.is_none_or(|open| open == c) {
                quote = quote.xor(Some(c));
            }
            c == b'>' && quote.is_none()
        });
        let inside = &rest[..close.or_else(|| memchr(b'>', rest))?];
        let (kind, content) = match inside {
            [b'/', content @ ..] => (Kind::End, content),
            [content @ .., b'/'] => (Kind::Empty, content),
            _ => (Kind::Start, inside),
        };
        let name_len = content.iter().position(u8::is_ascii_whitespace);
        let (name, attributes) = content.split_at(name_len.unwrap_or(content.len()));
        Some(Self {
            kind,
            name: name.rsplit(|&c| c == b':').next()?,
            attributes,
            start,
            end: start + inside.len() + 2,
        })
    }

    /// The trimmed value of the attribute with this local name.
    pub(super) fn attribute(&self, name: &str) -> Option<String> {
        memmem::find(self.attributes, name.as_bytes())?;
        let text = String::from_utf8_lossy(self.attributes);
        let mut attributes = Attributes::html(&text, 0);
        let mut attributes = attributes.with_checks(false).flatten();
        let found = attributes.find(|a| a.key.local_name().as_ref() == name)?;
        let value = found.normalized_value(XmlVersion::Implicit1_0);
        Some(value.unwrap_or(found.value).trim().to_owned())
    }
}

/// How comments and processing instructions begin and end. Neither is content.
const ASIDES: [(&str, &str); 2] = [("<!--", "-->"), ("<?", "?>")];

/// Which of [`ASIDES`] `text` begins with. A declaration is none: it begins a document.
fn aside(text: &[u8]) -> Option<usize> {
    match text {
        [b'<', b'?', b'x', b'm', b'l', next, ..] if next.is_ascii_whitespace() => None,
        _ => (ASIDES.iter()).position(|(open, _)| text.starts_with(open.as_bytes())),
    }
}

/// The tags of a text, without those in [`ASIDES`].
#[derive(Clone)]
pub(super) struct Tags<'a> {
    text: &'a [u8],
    at: usize,
    /// For each kind of aside, whether its end is still worth seeking. After one search has failed,
    /// repeating it for each later aside would take quadratic time.
    asides_end: [bool; ASIDES.len()],
}

impl<'a> Tags<'a> {
    pub(super) fn new(text: &'a [u8], at: usize) -> Self {
        Self {
            text,
            at,
            asides_end: [true; _],
        }
    }

    /// The text from the last tag to the next, without asides and the brackets of CDATA.
    pub(super) fn content(&self) -> Cow<'a, str> {
        let end = self.clone().next().map_or(self.text.len(), |tag| tag.start);
        let content = String::from_utf8_lossy(&self.text[self.at..end]);
        if !content.contains(['<', '&']) {
            return content;
        }
        let (mut plain, mut rest) = (String::new(), &*content);
        while let Some((at, kind)) =
            (rest.match_indices('<')).find_map(|(at, _)| Some((at, aside(&rest.as_bytes()[at..])?)))
        {
            let (open, close) = ASIDES[kind];
            plain.push_str(&rest[..at]);
            rest = (rest[at + open.len()..].split_once(close)).map_or("", |(_, after)| after);
        }
        plain.push_str(rest);
        let plain = plain.replace("<![CDATA[", "").replace("]]>", "");
        // Any `<` that is left begins a tag that was cut short, which is no content.
        let plain = plain.split('<').next().unwrap_or_default();
        let unescaped = quick_xml::escape::unescape(plain).unwrap_or(plain.into());
        unescaped.into_owned().into()
    }
}

impl<'a> Iterator for Tags<'a> {
    type Item = Tag<'a>;

    fn next(&mut self) -> Option<Tag<'a>> {
        /// Past this, the start of an aside is taken for stray text.
        const MAX_ASIDE: usize = 64 << 10;
        loop {
            let start = self.at + memchr(b'<', &self.text[self.at..])?;
            let rest = &self.text[start..self.text.len().min(start + MAX_ASIDE)];
            self.at = start + 1;
            if let Some(kind) = aside(rest).filter(|&kind| self.asides_end[kind]) {
                let end = memmem::find(rest, ASIDES[kind].1.as_bytes());
                self.asides_end[kind] = end.is_some();
                self.at += end.unwrap_or_default();
            } else if !rest.starts_with(b"<!")
                && let Some(tag) = Tag::at(self.text, start)
            {
                self.at = tag.end;
                return Some(tag);
            }
        }
    }
}

/// How the tags of a text fit together.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Nesting {
    Sound,
    /// Sound so far, but elements are still open at the end.
    Unfinished,
    /// An end tag is not that of the open element, so a tag is missing or spoilt.
    Broken,
}

impl Nesting {
    pub(super) fn of(text: &[u8]) -> Self {
        let mut open = Vec::new();
        for tag in Tags::new(text, 0).filter(|tag| tag.name != b"?xml") {
            match tag.kind {
                Kind::Start => open.push(tag.name),
                Kind::End if open.pop() != Some(tag.name) => return Self::Broken,
                _ => {}
            }
        }
        if open.is_empty() {
            Self::Sound
        } else {
            Self::Unfinished
        }
    }
}
