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
use super::finding::Severity;
use super::receiver_rules::standing;
use super::report::harmless_json;

const BODY: &str = include_str!("body.html");
const STYLE: &str = include_str!("style.css");
const SCRIPT: &str = include_str!("script.js");

/// Gathers the events of a run, and writes them as a page: a summary, a timeline of each group's
/// keys, the findings, and each message's payloads beside its octets.
///
/// After some 6,000 messages only those with errors are added, and after twice as many none. The
/// summary still counts them all, and the page says so.
#[derive(Default)]
pub struct Page {
    /// Each as JSON.
    messages: Vec<String>,
    notices: Vec<String>,
    size: usize,
}

impl Page {
    /// The octets after which only messages with errors are added.
    const FULL: usize = 64 << 20;

    /// Adds a message or a notice.
    pub fn add(&mut self, event: &Event) {
        let is_error =
            matches!(event, Event::Message(report) if report.severity() == Some(Severity::Error));
        if self.size >= Self::FULL * if is_error { 2 } else { 1 } {
            return;
        }
        let (list, json) = match event {
            Event::Message(report) => {
                let tree = report.tree();
                let parameters = report.key.as_ref().and_then(|key| key.parameters.as_ref());
                let rank = parameters.map(|it| standing(it, report.timestamp).rank());
                let is_checked = report.is_checked();
                let mut report = report.clone();
                report.message = None;
                (
                    &mut self.messages,
                    embedded(&(report, tree, is_checked, rank)),
                )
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
        for (name, list) in [("notices", &self.notices), ("messages", &self.messages)] {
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
