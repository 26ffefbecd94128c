//! One self-contained HTML page for a whole run.
//!
//! The reports go into the page as JSON, and its script builds every element with `textContent`,
//! so nothing from a capture is ever parsed as markup. The content security policy admits only
//! that script and style sheet, and no request.

use std::fmt;
use std::io::{self, Write};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;
use sha2::{Digest, Sha256};

use super::event::{Event, Summary};
use super::filter::Filter;
use super::receiver_rules::standing;
use super::report::harmless_json;
use super::timeline::Timeline;
use super::verdict::Verdict;

const BODY: &str = include_str!("body.html");
const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = concat!(
    include_str!("common.js"),
    include_str!("filter.js"),
    include_str!("timeline.js"),
    include_str!("messages.js"),
    include_str!("main.js"),
);

/// Gathers the events of a run, and writes them as a page: a summary, the findings, a time line of
/// each group's keys and each radio's, and each message's payloads beside its octets.
///
/// After some 6,000 messages only those with errors are added, and after twice as many none. The
/// summary still counts them all, and the page says so.
#[derive(Default)]
pub struct Page {
    /// Each as JSON.
    messages: Vec<String>,
    notices: Vec<String>,
    size: usize,
    timeline: Timeline,
    filter: Filter,
    /// How many messages it hid.
    filtered: usize,
}

impl Page {
    /// The octets after which only messages with errors are added.
    const FULL: usize = 64 << 20;

    /// A page that shows only what `filter` admits.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn with_filter(filter: Filter) -> Self {
        Self {
            filter,
            ..Self::default()
        }
    }

    /// The radios' time lines, to add transmissions to.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn timeline(&mut self) -> &mut Timeline {
        &mut self.timeline
    }

    /// Adds a message or a notice.
    pub fn add(&mut self, event: &Event) {
        if let Event::Message(report) = event {
            self.timeline.add(report);
            if !self.filter.admits(report) {
                self.filtered += 1;
                return;
            }
        }
        let is_error = matches!(event, Event::Message(it) if it.verdict == Verdict::Failed);
        if self.size >= Self::FULL * if is_error { 2 } else { 1 } {
            return;
        }
        let (list, json) = match event {
            Event::Message(report) => {
                let tree = report.tree();
                let parameters = report.key.as_ref().and_then(|key| key.parameters.as_ref());
                let rank = parameters.map(|it| standing(it, report.timestamp).rank());
                let mut report = report.clone();
                report.message = None;
                (&mut self.messages, embedded(&(report, tree, rank)))
            }
            Event::Notice(source, finding) => (
                &mut self.notices,
                embedded(&json!({"source": source, "finding": finding})),
            ),
            Event::Response(..) => return,
        };
        self.size += json.len();
        list.push(json);
    }

    /// Writes the page. It holds key values if the reports do.
    pub fn write(&self, summary: &Summary, mut out: impl Write) -> io::Result<()> {
        // Browsers hash the text after making its line ends LF, whatever a checkout made them.
        let hash = |text: &str| BASE64_STANDARD.encode(Sha256::digest(text.replace("\r\n", "\n")));
        let (style, script) = (hash(STYLE), hash(SCRIPT));
        write!(
            out,
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" \
             content=\"default-src 'none'; style-src 'sha256-{style}'; script-src 'sha256-{script}'\">\n\
             <title>gktp report</title>\n<style>{STYLE}</style>\n{BODY}\
             <script type=\"application/json\" id=\"data\">{{\"summary\":{}",
            embedded(summary)
        )?;
        let (filtered, omitted) = (self.filtered, self.timeline.omitted());
        write!(out, ",\"filtered\":{filtered},\"omitted\":{omitted}")?;
        let radios = Vec::from_iter(self.timeline.radios(&self.filter).map(|it| embedded(&it)));
        let (notices, messages) = (&self.notices, &self.messages);
        for (name, list) in [
            ("radios", &radios),
            ("notices", notices),
            ("messages", messages),
        ] {
            write!(out, ",\"{name}\":[")?;
            for (at, json) in list.iter().enumerate() {
                write!(out, "{}\n{json}", if at == 0 { "" } else { "," })?;
            }
            write!(out, "]")?;
        }
        writeln!(out, "}}</script>\n<script>{SCRIPT}</script>\n</html>")?;
        out.flush()
    }
}

/// Leaves out the reports, which may hold key values.
impl fmt::Debug for Page {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Page").finish_non_exhaustive()
    }
}

/// JSON that cannot end its script element.
fn embedded(value: &impl serde::Serialize) -> String {
    harmless_json(value)
        .replace('<', "\\u003c")
        .replace('>', "\\u003e")
}
