//! One pass over any text, or any octets, that stops wherever something may hold a message.

use super::body::Entity;
use super::digits::{self, Run};
use super::document::Extent;
use super::doubt::Doubt;
use super::finder::Finder;
use super::notice::NoticeKind;
use super::passage::Passage;
use super::source::{Lines, Source};
use super::xml_tags::{Kind, Tag};
use super::{dump, json, literal, log, recognize};
use crate::sip;

/// The largest XML document or JSON line that is read as one. Twice this is held in memory.
pub(super) const MAX_ITEM: usize = 16 << 20;

/// How deep texts may lie within others: a compressed body in a dump in a JSON string.
pub(super) const MAX_DEPTH: u8 = 3;
/// How many loggers may have had their way with a text, one after another.
const MAX_LOGGERS: u8 = 3;

/// What is known of how faithful a text is.
#[derive(Clone, Copy, Default)]
pub(super) struct Fidelity {
    pub(super) doubt: Option<Doubt>,
    /// It is known to be just as it was sent, so even an end that is missing is the sender's fault.
    pub(super) is_exact: bool,
}

/// The SIP message that the search is in.
#[derive(Default)]
pub(super) struct Enclosing {
    /// Its header, until something is found in the message.
    pub(super) header: Vec<u8>,
    /// Where the header ends in the text. It is read only once.
    pub(super) header_end: usize,
    pub(super) end: Option<usize>,
    /// That of the message, if it differs from that of the text around it.
    pub(super) fidelity: Option<Fidelity>,
}

pub(super) struct Scanner<'f, 's> {
    pub(super) finder: &'f mut Finder<'s>,
    pub(super) source: Source,
    pub(super) fidelity: Fidelity,
    /// `None` within a packet or another text, which has its place already.
    lines: Option<Lines>,
    pub(super) depth: u8,
    loggers: u8,
    /// The text is only a window on the input.
    pub(super) more_follows: bool,
    pub(super) entity: Entity,
    pub(super) enclosing: Enclosing,
    /// All before this offset has been reported.
    taken: usize,
    /// Up to here the text shows no logger's hand. These two keep the time linear.
    unlogged: usize,
    /// Up to here it holds no message of another mode.
    modeless: usize,
}

impl<'f, 's> Scanner<'f, 's> {
    pub(super) fn of_file(finder: &'f mut Finder<'s>, doubt: Option<Doubt>) -> Self {
        let source = Source {
            doubt,
            ..Source::default()
        };
        Self {
            lines: Some(Lines::from(1)),
            ..Self::new(finder, source, false)
        }
    }

    pub(super) fn of_packet(finder: &'f mut Finder<'s>, source: Source) -> Self {
        Self::new(finder, source, true)
    }

    fn new(finder: &'f mut Finder<'s>, source: Source, is_exact: bool) -> Self {
        let (doubt, is_exact) = (source.doubt, is_exact && source.doubt.is_none());
        Self {
            finder,
            source,
            fidelity: Fidelity { doubt, is_exact },
            lines: None,
            depth: 0,
            loggers: 0,
            more_follows: false,
            entity: Entity::default(),
            enclosing: Enclosing::default(),
            taken: 0,
            unlogged: 0,
            modeless: 0,
        }
    }

    /// A scanner for a text that stands within this one.
    pub(super) fn nested(&mut self, source: Source, depth: u8) -> Scanner<'_, 's> {
        let (is_exact, loggers) = (self.here().is_exact, self.loggers);
        Scanner {
            depth,
            loggers,
            ..Scanner::new(self.finder, source, is_exact)
        }
    }

    pub(super) fn all(mut self, text: &[u8]) {
        self.search(text, 0, text.len());
    }

    /// Prepares for a window that begins `len` octets further on.
    pub(super) fn slide(&mut self, text: &[u8], len: usize) {
        self.lines = self.source_at(text, len).line.map(Lines::from);
        let places = [
            &mut self.enclosing.header_end,
            &mut self.taken,
            &mut self.unlogged,
            &mut self.modeless,
        ];
        for place in places.into_iter().chain(&mut self.enclosing.end) {
            *place = place.saturating_sub(len);
        }
    }

    /// Reports what begins between `at` and `stop`, and returns where the search ended.
    ///
    /// Each recogniser returns the end of what it took, or `None` if that is not its kind.
    pub(super) fn search(&mut self, text: &[u8], mut at: usize, stop: usize) -> usize {
        while at < stop {
            let previous = at.checked_sub(1).map_or(b'\n', |before| text[before]);
            let mut end = None;
            if previous == b'\n' || (previous == b'\r' && text[at] != b'\n') {
                if self.finder.sink.is_done() {
                    break;
                }
                end = self.line(text, at);
            }
            let end = end.or_else(|| match text[at] {
                b'<' => self.pdml(text, at).or_else(|| self.xml(text, at)),
                b'"' | b'\'' if previous != b'\\' => {
                    self.json_packet(text, at).or_else(|| self.string(text, at))
                }
                b'0' | b'A' | b'\\' if digits::begins_word(text, at) => {
                    digits::at_word(text, at).map(|run| self.run(text, at, at, run))
                }
                b'k' => self.key_management(text, at),
                b'S' => self.start_line(text, at),
                1 => self.binary(text, at),
                _ => None,
            });
            // A column of `tshark -T fields`.
            let end = end.or_else(|| (previous == b'\t').then(|| self.hex_stream(text, at))?);
            self.taken = end.unwrap_or(self.taken);
            at = end.unwrap_or(at + 1);
        }
        at
    }

    /// What can only stand at the start of a line.
    fn line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        (self.mime_line(text, at))
            .or_else(|| self.utf16(text, at))
            .or_else(|| self.json_line(text, at))
            .or_else(|| self.printout(text, at))
            .or_else(|| self.dump(text, at))
            .or_else(|| digits::at_line(text, at).map(|run| self.run(text, at, at, run)))
            .or_else(|| self.other_mode(text, at))
            .or_else(|| self.hex_stream(text, at))
    }

    /// Searches what begins at `at` without the prefixes, escapes and breaks of a logger, if it
    /// has any.
    pub(super) fn logged(&mut self, text: &[u8], at: usize) -> Option<usize> {
        self.leave_by(at);
        let Fidelity { doubt, is_exact } = self.here();
        if is_exact
            || doubt == Some(Doubt::Lost)
            || self.loggers == MAX_LOGGERS
            || at < self.unlogged.max(self.taken)
        {
            return None;
        }
        let passage = log::read(text, at, MAX_ITEM);
        self.unlogged = at + sip::line(&text[at..]).1;
        Some(self.passage(text, at, passage?))
    }

    /// Searches a passage that was made from the text at `at`, and returns where that ends.
    pub(super) fn passage(&mut self, text: &[u8], at: usize, passage: Passage) -> usize {
        let mut source = self.source_at(text, at);
        source.doubt = source
            .doubt
            .filter(|&it| it != Doubt::Log)
            .or(Some(passage.doubt));
        let lines = self.lines.as_mut().map(|lines| {
            let line = |&(offset, origin)| (offset, lines.at(text, origin));
            let lines = passage.origins.iter().map(line).collect();
            Lines::Listed { start: 0, lines }
        });
        let loggers = self.loggers + 1;
        Scanner {
            lines,
            loggers,
            ..self.nested(source, self.depth)
        }
        .all(&passage.text);
        passage.end
    }

    /// Reports the message whose digits begin at `at`. What announces it begins at `start`.
    pub(super) fn run(&mut self, text: &[u8], start: usize, at: usize, run: Run) -> usize {
        if !recognize::is_exact(&run.octets)
            && let Some(end) = self.logged(text, start)
        {
            return end;
        }
        let mut source = self.source_in_log(text, start);
        if start < at && run.end == text.len() && !self.here().is_exact {
            source.doubt.get_or_insert(Doubt::Cut);
        }
        if source.packet.is_none() && digits::is_ragged(&text[at..run.end]) {
            source.doubt.get_or_insert(Doubt::Joined);
        }
        if run.flaw.is_none() && sip::line(&text[at..run.end]).0.len() == run.end - at {
            let is_closed = text.get(run.end) == Some(&b'<');
            source.doubt = (source.doubt).and_then(|it| it.on_one_line(&run.octets, is_closed));
        }
        let flaw = run.flaw.filter(|_| source.doubt.is_none());
        self.messages(
            &run.octets,
            &source,
            flaw.map(NoticeKind::BadEncoding).as_slice(),
        );
        run.end
    }

    /// A message in a mode whose header is too common a sight to tell it by.
    fn other_mode(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let run = (at >= self.modeless).then(|| digits::possible(text, at))??;
        self.modeless = run.end;
        recognize::is_exact(&run.octets).then(|| self.run(text, at, at, run))
    }

    fn json_line(&mut self, text: &[u8], at: usize) -> Option<usize> {
        if let Some((issued, len)) = json::issued(&text[at..]) {
            let source = Source {
                recipient: Some(issued.recipient),
                ..self.source_at(text, at)
            };
            self.inner(issued.document.as_bytes(), source);
            return Some(at + len);
        }
        let records =
            (self.loggers < MAX_LOGGERS).then(|| json::container_log(text, at, MAX_ITEM))??;
        Some(self.passage(text, at, records))
    }

    fn string(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let json =
            || json::escaped_string(&text[at..]).map(|(string, len)| (string.into_bytes(), len));
        Some(self.decoded(text, at, literal::read(text, at).or_else(json)?))
    }

    fn hex_stream(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let (octets, len) = digits::hex_stream(&text[at..])?;
        Some(self.dumped(text, at, octets, len))
    }

    fn xml(&mut self, text: &[u8], at: usize) -> Option<usize> {
        let mut root = Tag::at(text, at)?;
        if root.name == b"?xml" {
            // The declaration stays with its document, whose encoding it may name.
            let gap = text[root.end..]
                .iter()
                .position(|c| !c.is_ascii_whitespace())?;
            root = Tag::at(
                text,
                Some(root.end + gap).filter(|&next| text[next] == b'<')?,
            )?;
        } else if root.name == b"EncryptedData" && follows_start_tag(text, at) {
            // This is the encrypted content of an element in some other kind of XML body.
            return None;
        }
        let extent = Extent::of(text, &root, self.more_follows)?;
        if !extent.has_keys && !extent.is_cut {
            return Some(extent.end);
        }
        // What follows a document that ends on its own line is not part of its passage.
        let is_one_line = !extent.is_cut && sip::line(&text[at..extent.end]).1 == extent.end - at;
        let reach = if is_one_line { extent.end } else { text.len() };
        if let Some(end) = self.logged(&text[..reach], at) {
            return Some(end);
        }
        if extent.has_keys {
            let mut source = self.source_in_log(text, at);
            let is_whole = !(extent.ran_out && self.more_follows);
            if !is_whole {
                let kind = too_large(
                    "an XML document",
                    "some GKTPs may be shown without their group",
                );
                self.finder.notice(&source, kind);
            } else if extent.is_cut && !self.here().is_exact {
                source.doubt.get_or_insert(Doubt::Cut);
            }
            let lines = self.lines.as_mut().map(|lines| lines.within(text, at));
            (self.finder).document(&text[at..extent.end], source, lines, is_whole);
        }
        Some(extent.end)
    }

    /// What Windows PowerShell's `>>` appends to a file, whatever that file's encoding.
    fn utf16(&mut self, text: &[u8], at: usize) -> Option<usize> {
        /// Fewer characters are no sign of text.
        const SHORTEST: usize = 16;
        let rest = text[at..].strip_prefix(b"\xff\xfe").unwrap_or(&text[at..]);
        let is_latin = |unit: &&[u8; 2]| unit[0] != 0 && unit[1] == 0;
        let units = rest.as_chunks().0.iter().take_while(is_latin);
        let len = Some(units.clone().count()).filter(|&len| len >= SHORTEST)?;
        let narrow: String = units.map(|unit| char::from(unit[0])).collect();
        let source = self.source_at(text, at);
        self.inner(narrow.as_bytes(), source);
        Some(text.len() - rest.len() + 2 * len)
    }

    fn dump(&mut self, text: &[u8], at: usize) -> Option<usize> {
        // Only the outermost dump may repeat rows with `*`, because nested repeats would multiply
        // the work.
        let (octets, len) = dump::read(&text[at..], self.depth == 0)?;
        Some(self.dumped(text, at, octets, len))
    }

    /// Searches the `octets` that `len` octets of the text stand for, and returns where those end.
    pub(super) fn decoded(
        &mut self,
        text: &[u8],
        at: usize,
        (octets, len): (Vec<u8>, usize),
    ) -> usize {
        let source = self.source_in_log(text, at);
        self.inner(&octets, source);
        at + len
    }

    /// A whole message among other octets, as in a datagram or a part that has lost its header.
    fn binary(&mut self, text: &[u8], at: usize) -> Option<usize> {
        /// Nothing gives the length of such a message, so this bounds the work on each false start.
        const MAX_UNFRAMED: usize = 8 << 10;
        let rest = &text[at..text.len().min(at + MAX_UNFRAMED)];
        let len = recognize::is_certain(rest).then(|| recognize::length(rest))??;
        let source = Source {
            is_binary: true,
            ..self.source_at(text, at)
        };
        (self.finder).message(text[at..at + len].to_vec(), source, Vec::new());
        Some(at + len)
    }

    /// Searches octets that were packed into the text: messages themselves, or text again.
    pub(super) fn inner(&mut self, octets: &[u8], mut source: Source) {
        if recognize::is_likely(octets) {
            source.doubt = source.doubt.and_then(|it| it.on_one_line(octets, false));
            self.messages(octets, &source, &[]);
        } else if self.depth < MAX_DEPTH {
            self.nested(source, self.depth + 1).all(octets);
        }
    }

    /// Reports one message, or several that are joined.
    pub(super) fn messages(&mut self, mut octets: &[u8], source: &Source, flaws: &[NoticeKind]) {
        while !octets.is_empty() {
            let (first, rest) = octets.split_at(recognize::first_length(octets));
            (self.finder).message(first.to_vec(), source.clone(), flaws.to_vec());
            octets = rest;
        }
    }

    /// The fidelity of the text where a source was last asked for.
    pub(super) fn here(&self) -> Fidelity {
        self.enclosing.fidelity.unwrap_or(self.fidelity)
    }

    /// Leaves the SIP message, if it has ended by `at`. A doubt about its length lasts.
    fn leave_by(&mut self, at: usize) {
        if self.enclosing.end.is_some_and(|end| end <= at) {
            self.source.sip = None;
            self.enclosing.header.clear();
            self.enclosing.fidelity.take_if(|it| it.is_exact);
        }
    }

    pub(super) fn source_at(&mut self, text: &[u8], at: usize) -> Source {
        self.leave_by(at);
        if !self.enclosing.header.is_empty() {
            self.source.sip = Some(sip::Context::of(&self.enclosing.header).into());
            self.enclosing.header.clear();
        }
        let line = self.lines.as_mut().map(|lines| lines.at(text, at));
        Source {
            line: line.or(self.source.line),
            doubt: self.here().doubt,
            ..self.source.clone()
        }
    }

    /// As [`Self::source_at`], for what is taken to be in a log if words precede it on its line.
    pub(super) fn source_in_log(&mut self, text: &[u8], at: usize) -> Source {
        let mut source = self.source_at(text, at);
        let before = text[..at].iter().rfind(|c| !b" \t".contains(c));
        if !self.here().is_exact && before.is_some_and(|c| !b"\r\n".contains(c)) {
            source.doubt.get_or_insert(Doubt::Log);
        }
        source
    }
}

/// Whether an element opens just before `at`. A SIP header may end in `<sip:host>`, but then a
/// blank line follows.
fn follows_start_tag(text: &[u8], at: usize) -> bool {
    let before = &text[at.saturating_sub(1 << 10)..at];
    let end = before.trim_ascii_end().len();
    let tag = memchr::memrchr(b'<', before).and_then(|start| Tag::at(before, start));
    tag.is_some_and(|tag| tag.kind == Kind::Start && tag.end == end && !tag.name.contains(&b'@'))
        && memchr::memchr_iter(b'\n', &before[end..]).count() < 2
}

pub(super) fn too_large(what: &str, outcome: &str) -> NoticeKind {
    let limit = MAX_ITEM >> 20;
    NoticeKind::Limit(format!("{what} is larger than {limit} MiB, so {outcome}"))
}
