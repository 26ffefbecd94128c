//! The `<GKTP>` elements of a GKTP document or xcap-diff body (TS 24.481 7.7), sound or not.

use super::digits;
use super::doubt::Doubt;
use super::finder::Finder;
use super::notice::NoticeKind;
use super::profile_entries::ProfileEntries;
use super::source::{Lines, Source};
use super::xml_tags::{Kind, Nesting, Tag, Tags};
use crate::base::{armor, xml};
use crate::document::{Absence, KeyKind, base64_gktp, selected_group};
use crate::sip;

/// The elements that TS 24.481 7.7.2 and RFC 5874 know.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Element {
    /// `<xcap-diff>`, `<group>`, or a user profile, in which some servers put the keys.
    Root,
    /// `<element>` or `<document>` in an xcap-diff.
    Change,
    ListService,
    Gktps,
    List(KeyKind),
    Regrouped,
    Gktp,
    Encrypted,
}

impl Element {
    fn of(tag: &Tag<'_>) -> Option<Self> {
        Some(match tag.name {
            b"xcap-diff" | b"group" => Self::Root,
            b"mcptt-user-profile" | b"mcvideo-user-profile" | b"mcdata-user-profile" => Self::Root,
            b"element" | b"document" => Self::Change,
            b"list-service" => Self::ListService,
            b"GKTPs" => Self::Gktps,
            b"GMK-GKTPs" => Self::List(KeyKind::Gmk),
            b"MKFC-GKTPs" => Self::List(KeyKind::Mkfc),
            b"on-network-regrouped-GKTPs" => Self::Regrouped,
            b"GKTP" => Self::Gktp,
            b"EncryptedData" => Self::Encrypted,
            _ => return None,
        })
    }

    /// Whether it is a `<GKTPs>` or a part of one, or something encrypted that may be.
    fn holds_keys(self) -> bool {
        !matches!(self, Self::Root | Self::Change | Self::ListService)
    }
}

/// Whether `tag` begins an xcap-diff's report on a GKTP document.
fn reports_keys(tag: &Tag<'_>) -> bool {
    Element::of(tag) == Some(Element::Change)
        && (tag.attribute("sel")).is_some_and(|sel| selected_group(&sel).is_some())
}

/// Why the report that begins with `change` carries no document. `rest` is what follows that tag.
fn absence(change: &Tag<'_>, rest: &Tags<'_>) -> Option<Absence> {
    let exists = change.attribute("exists");
    if exists.is_some_and(|value| value.eq_ignore_ascii_case("false") || value == "0") {
        return Some(Absence::Gone);
    }
    let decides = |it: &Element| *it == Element::Change || it.holds_keys();
    let next = || {
        rest.clone()
            .find_map(|tag| Element::of(&tag).filter(decides))
    };
    (change.kind == Kind::Empty || next() == Some(Element::Change)).then_some(Absence::NotShown)
}

/// How far a document, or what is left of one, reaches in the text around it.
pub(super) struct Extent {
    pub(super) end: usize,
    /// It holds keys, or reports on a document that would.
    pub(super) has_keys: bool,
    /// The text ended first.
    pub(super) ran_out: bool,
    /// That, or it ends within a `<GKTP>`.
    pub(super) is_cut: bool,
}

impl Extent {
    /// The extent of the document that begins with `root`, if that is an element we know.
    /// With `more_follows`, it stops short of a `<GKTP>` that may be only partly in `text`.
    pub(super) fn of(text: &[u8], root: &Tag<'_>, more_follows: bool) -> Option<Self> {
        let element = Element::of(root).filter(|_| root.kind == Kind::Start)?;
        if element == Element::Change && root.attribute("sel").is_none() {
            return None;
        }
        let mut has_keys = element.holds_keys() || reports_keys(root);
        // The last tag that we know, which is where an unclosed document is taken to end.
        let mut last = *root;
        let mut previous_end = root.end;
        let mut ran_out = true;
        for tag in Tags::new(text, root.end) {
            let is_another = tag.name == b"?xml"
                || (tag.kind == Kind::Start && (tag.name == root.name || tag.name == b"xcap-diff"));
            if is_another || body_end(&text[previous_end..tag.start]).is_some() {
                ran_out = false;
                break;
            }
            previous_end = tag.end;
            if let Some(known) = Element::of(&tag) {
                has_keys = has_keys || known.holds_keys() || reports_keys(&tag);
                last = tag;
            }
            if tag.kind == Kind::End && tag.name == root.name {
                ran_out = false;
                break;
            }
        }
        let is_in_gktp = last.kind == Kind::Start && last.name == b"GKTP";
        let end = match is_in_gktp {
            true if ran_out && more_follows && last.start > root.start => last.start,
            true => {
                let rest = &text[last.end..];
                let content = &rest[..memchr::memchr(b'<', rest).unwrap_or(rest.len())];
                last.end + body_end(content).unwrap_or(content.len())
            }
            false => last.end,
        };
        Some(Self {
            end,
            has_keys,
            ran_out,
            is_cut: ran_out || is_in_gktp,
        })
    }
}

/// Where the next SIP message or MIME part begins in the text between two tags.
fn body_end(text: &[u8]) -> Option<usize> {
    memchr::memchr_iter(b'\n', text).find(|&at| {
        let rest = &text[at + 1..];
        sip::starts_message(rest)
            || (rest.starts_with(b"--") && sip::is_delimiter(sip::line(rest).0))
    })
}

impl Finder<'_> {
    /// Reports the GKTPs of one document. With `lines`, each gets the line that it stands on.
    pub(super) fn document(
        &mut self,
        octets: &[u8],
        mut source: Source,
        mut lines: Option<Lines>,
        is_whole: bool,
    ) {
        let mut text = match self.is_unicode {
            true => String::from_utf8_lossy(octets),
            false => crate::base::text::decode_lossy(octets),
        };
        if let Some(revealed) = self.reveal_elements(&text, &source) {
            (text, lines, source.protected) = (revealed.into(), None, true);
        }
        let mut flaws = Vec::from_iter(must_understand(&text));
        let nesting = source.doubt.map(|_| Nesting::of(text.as_bytes()));
        if source.doubt == Some(Doubt::Log)
            && nesting == Some(Nesting::Sound)
            && !text.contains(['\r', '\n'])
        {
            // A logger can only have cut off its end, and has not.
            source.doubt = None;
        }
        if is_whole && source.doubt.is_none() {
            let is_counted = matches!(lines, Some(Lines::Counted { .. }));
            flaws.extend(ill_formed(&text, source.line.filter(|_| is_counted)));
        }
        // With a tag missing, a GKTP would seem to stand in another element than its own.
        let is_jumbled = nesting == Some(Nesting::Broken);

        let (mut place, mut outer_parent, mut found) = (source.clone(), None, false);
        let (mut tags, mut is_told) = (Tags::new(text.as_bytes(), 0), false);
        let mut entries = ProfileEntries::default();
        place.parent = self.new_parent();
        while let Some(tag) = tags.next() {
            entries.follow(&tag, &tags, &mut place.group);
            if reports_keys(&tag)
                && let Some(absence) = absence(&tag, &tags)
            {
                self.notice(&source, NoticeKind::NoDocument(absence));
            }
            match (Element::of(&tag), tag.kind) {
                (Some(Element::Change), Kind::Start) => {
                    let group = tag
                        .attribute("sel")
                        .and_then(|sel| self.group_in(&sel, &source));
                    place = Source {
                        group,
                        parent: self.new_parent(),
                        ..source.clone()
                    };
                }
                (Some(Element::ListService), Kind::Start) => {
                    place.group = self.uri_in(&tag, "uri", &source).or(place.group);
                    (place.list, place.temporary_group, place.regrouped) = (None, None, false);
                }
                (Some(Element::List(kind)), start_or_end) => {
                    place.list = Some(kind).filter(|_| start_or_end == Kind::Start);
                    (place.temporary_group, place.parent) = (None, self.new_parent());
                    (outer_parent, place.regrouped) = (place.parent, false);
                }
                (Some(Element::Regrouped), Kind::Start) => {
                    place.temporary_group = self.uri_in(&tag, "temporary-MCPTT-group-ID", &source);
                    (place.regrouped, place.parent) = (true, self.new_parent());
                }
                (Some(Element::Regrouped), Kind::End) => {
                    (place.temporary_group, place.regrouped) = (None, false);
                    place.parent = outer_parent.or(self.new_parent());
                }
                (Some(Element::Gktp), Kind::Start | Kind::Empty) => {
                    let line = lines.as_mut().map(|l| l.at(text.as_bytes(), tag.start));
                    let (id, line) = (tag.attribute("id"), line.or(source.line));
                    let place = if is_jumbled { &source } else { &place };
                    let place = Source {
                        id,
                        line,
                        ..place.clone()
                    };
                    let outcome = self.gktp(&tag, &tags, place, &flaws);
                    found |= outcome.is_some();
                    is_told |= outcome == Some(false);
                }
                _ => {}
            }
        }
        for flaw in flaws.into_iter().filter(|_| !found) {
            self.notice(&source, flaw);
        }
        // A capture reports its own losses.
        if let Some(doubt) = source
            .doubt
            .filter(|&it| it != Doubt::Lost && !is_told && nesting != Some(Nesting::Sound))
        {
            self.notice(&source, NoticeKind::NotWhole("a document", doubt));
        }
    }

    /// Reports the content of a `<GKTP>`. If that is a message, says whether it was read whole.
    fn gktp(
        &mut self,
        tag: &Tag<'_>,
        rest: &Tags<'_>,
        mut source: Source,
        flaws: &[NoticeKind],
    ) -> Option<bool> {
        let spaced = if tag.kind == Kind::Start {
            rest.content()
        } else {
            "".into()
        };
        let (content, next) = (spaced.trim(), rest.clone().next());
        let is_closed = tag.kind == Kind::Empty
            || (next.is_some_and(|it| it.name == tag.name && it.kind == Kind::End)
                && !spaced.contains(['\r', '\n']));
        if let Some(doubt) = doubt_about(content).filter(|_| source.packet.is_none()) {
            source.doubt = Some(doubt);
        }
        // A line end in the name of a group is not the sender's.
        if source.doubt.is_some() {
            for group in [&mut source.group, &mut source.temporary_group] {
                group.take_if(|group| group.contains(char::is_whitespace));
            }
        }
        let mut flaws = flaws.to_vec();
        let flaw = |what| NoticeKind::BadEncoding(format!("a <GKTP> {what} (TS 24.481 7.7.4.2)"));
        let octets = if content.is_empty() {
            source.doubt = source.doubt.and_then(|it| it.on_one_line(&[], is_closed));
            if next.is_none_or(|it| it.name != b"EncryptedData") {
                self.unreadable(&source, "a <GKTP>", flaw("is empty"));
            }
            return None;
        } else if let Ok(octets) = armor::hex(content) {
            if !content.contains(char::is_whitespace) {
                source.doubt = source
                    .doubt
                    .and_then(|it| it.on_one_line(&octets, is_closed));
            }
            octets
        } else if let Some(octets) = digits::without_prefixes(content) {
            octets
        } else if let Some(octets) = base64_gktp(content) {
            flaws.push(NoticeKind::Base64Gktp);
            octets
        } else if let Some(octets) = digits::salvage(content.as_bytes()).or_else(|| {
            source
                .doubt
                .and_then(|_| Some(digits::within(content.as_bytes())?.octets))
        }) {
            flaws.extend(
                source
                    .doubt
                    .is_none()
                    .then(|| flaw("is not plain hexBinary")),
            );
            octets
        } else {
            self.unreadable(
                &source,
                "a <GKTP>",
                flaw("holds neither hex nor a message in base64"),
            );
            return None;
        };
        Some(self.message(octets, source, flaws))
    }

    /// Either the whole selector or the group ID within it may be encrypted.
    fn group_in(&mut self, selector: &str, source: &Source) -> Option<String> {
        let group = match selected_group(selector) {
            Some(group) => group,
            None => selected_group(&self.reveal_uri(selector, source)?)?,
        };
        self.reveal_uri(group.as_str(), source)
    }

    fn uri_in(&mut self, tag: &Tag<'_>, attribute: &str, source: &Source) -> Option<String> {
        self.reveal_uri(&tag.attribute(attribute)?, source)
    }

    fn new_parent(&mut self) -> Option<u64> {
        self.parents += 1;
        Some(self.parents)
    }
}

/// What `content` itself shows of having been cut short or interrupted.
fn doubt_about(content: &str) -> Option<Doubt> {
    let has = |marks: [&str; 2]| marks.iter().any(|mark| content.contains(mark));
    let ragged = digits::is_ragged(content.as_bytes()).then_some(Doubt::Joined);
    (has(["[truncated]", "[…]"]).then_some(Doubt::Tree))
        .or(has(["...", "…"]).then_some(Doubt::Cut))
        .or(ragged)
}

/// TS 24.481 7.7.8.
fn must_understand(text: &str) -> Option<NoticeKind> {
    memchr::memmem::find(text.as_bytes(), b"must-understand")?;
    let is_marked = |tag: &Tag<'_>| {
        let value = tag.attribute("must-understand");
        value.is_some_and(|value| value.eq_ignore_ascii_case("true") || value == "1")
    };
    let tag = Tags::new(text.as_bytes(), 0).find(|t| Element::of(t).is_none() && is_marked(t))?;
    Some(NoticeKind::MustUnderstand(
        String::from_utf8_lossy(tag.name).into(),
    ))
}

/// What a strict reader objects to. A mere part of a document is not held to that.
fn ill_formed(text: &str, first_line: Option<u64>) -> Option<NoticeKind> {
    let root = Tags::new(text.as_bytes(), 0).find(|tag| tag.name != b"?xml")?;
    Element::of(&root).filter(|&element| element == Element::Root)?;
    let mut reader = xml::Reader::new(text);
    let error = reader.root().and_then(|_| reader.finish()).err()?;
    let (line, cause) = (error.line() as u64, error.message());
    Some(NoticeKind::IllFormedXml(match first_line {
        Some(first) => format!("line {}: {cause}", first + line - 1),
        None => format!("line {line} of the document: {cause}"),
    }))
}
