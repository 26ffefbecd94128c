//! Streams for people, in 80 columns, and for programs.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

use gktp::inspect::{Finding, Severity};
use gktp::media::{Kind, Stream, Summary};
use gktp::time::whole_second;
use indicatif::HumanCount;

use crate::error::Result;
use crate::terminal::{BAD, BOLD, COLUMNS, DIM, GOOD, Safe, Stdout, WARN, count, paint};
use crate::wrap::wrap;

const INDENT: &str = "  ";

pub(super) struct Printer<'a> {
    out: Stdout,
    json: bool,
    all_control: bool,
    audio: Option<&'a Path>,
}

impl<'a> Printer<'a> {
    pub(super) fn new(json: bool, all_control: bool, audio: Option<&'a Path>) -> Self {
        Self {
            out: Stdout::new(),
            json,
            all_control,
            audio,
        }
    }

    pub(super) fn stream(&mut self, stream: &Stream) -> Result<()> {
        let is_asked_for = stream.kind == Kind::Media || self.all_control;
        match self.json {
            true if is_asked_for => writeln!(self.out, "{}", stream.to_json()),
            false if is_asked_for || !stream.findings.is_empty() => self.text(stream),
            // The lines are those of the media alone, but nothing is passed over in silence.
            _ => {
                let place = format!("control stream {:08x}", stream.ssrc);
                stream.findings.iter().for_each(|it| warn(&place, it));
                Ok(())
            }
        }
    }

    pub(super) fn finish(mut self, summary: &Summary) -> Result<()> {
        if !self.json && summary.packets > 0 {
            let counts = [
                count(summary.media, "media stream"),
                count(summary.control, "control stream"),
                format!("{} failed", HumanCount(summary.failed as u64)),
                decrypted(summary.decrypted, summary.packets),
            ];
            for line in wrap(counts, ",", [COLUMNS; 2]) {
                writeln!(self.out, "{}", paint(BOLD, line))?;
            }
        }
        self.out.finish()
    }

    fn text(&mut self, stream: &Stream) -> Result<()> {
        let (style, verdict) = match stream.severity() {
            Some(Severity::Error) => (BAD, "FAILED"),
            Some(Severity::Deviation) => (WARN, "DEVIATES"),
            _ if stream.decrypted == stream.packets => (GOOD, "OK"),
            _ if stream.decrypted > 0 => (BOLD, "PARTLY DECRYPTED"),
            _ => (BOLD, "NOT DECRYPTED"),
        };
        let who = match (&stream.talker, &stream.announced, stream.kind) {
            (Some(talker), _, Kind::Media) => format!("from {talker}"),
            (None, Some(announced), _) => format!("announced as {announced}"),
            (None, None, Kind::Media) => "from an unknown talker".into(),
            (Some(talker), ..) => format!("control from {talker}"),
            _ => "control".into(),
        };
        let heading = format!("{:08x} {who}", stream.ssrc);
        write!(
            self.out,
            "{}",
            paragraph("", verdict, paint(style, verdict), &heading)
        )?;
        let key = stream.purpose.zip(stream.key_id);
        self.facts([
            Some(decrypted(stream.decrypted, stream.packets)),
            (stream.lost > 0).then(|| format!("{} lost", HumanCount(stream.lost))),
            key.map(|(purpose, id)| format!("{purpose} {id}")),
            stream.group.as_ref().map(|group| format!("group {group}")),
        ])?;
        let start = stream.first_time.map(whole_second);
        let times = stream.first_time.zip(stream.last_time);
        self.facts([
            Some(format!("{} to {}", stream.from, stream.to)),
            Some(format!(
                "frames {} to {}",
                stream.first_frame, stream.last_frame
            )),
            start.map(|start| start.to_string()),
            times.map(|(first, last)| format!("{:.1} s", first.duration_until(last).as_secs_f64())),
            stream
                .mki
                .as_ref()
                .map(|mki| format!("MKI of {} octets", mki.len() / 2)),
            (stream.roc_sent).map(|it| format!("ROC {}", if it { "sent" } else { "inferred" })),
            stream.cs_id.map(|cs_id| format!("CS-ID {cs_id}")),
        ])?;
        let audio = self.audio.zip(stream.audio.as_ref());
        self.facts([audio.map(|(folder, name)| folder.join(name).display().to_string())])?;
        for finding in &stream.findings {
            let style = match finding.severity {
                Severity::Error => BAD,
                Severity::Deviation => WARN,
                _ => DIM,
            };
            let text = format!("{} [{}]", finding.message, finding.code);
            let label = format!("{}:", finding.severity);
            write!(
                self.out,
                "{}",
                paragraph(INDENT, &label, paint(style, &label), &text)
            )?;
        }
        writeln!(self.out)
    }

    fn facts<const N: usize>(&mut self, facts: [Option<String>; N]) -> Result<()> {
        let facts = facts.into_iter().flatten().map(|it| Safe(it).to_string());
        let lines = wrap(facts, ",", [COLUMNS - INDENT.len(); 2]);
        (lines.iter()).try_for_each(|line| writeln!(self.out, "{INDENT}{line}"))
    }
}

/// Lines of which the first begins with `label`, in the form `painted`, and the others hang.
fn paragraph(indent: &str, label: &str, painted: impl Display, text: &str) -> String {
    let text = Safe(text).to_string();
    let words = [label].into_iter().chain(text.split(' ')).map(String::from);
    let lines = wrap(words, "", [COLUMNS - indent.len() - INDENT.len(); 2]);
    let rest = lines.join(&format!("\n{indent}{INDENT}"));
    format!("{indent}{painted}{}\n", &rest[label.len()..])
}

fn decrypted(decrypted: u64, packets: u64) -> String {
    let packets = count(packets as usize, "packet");
    format!("{} of {packets} decrypted", HumanCount(decrypted))
}

/// Writes to standard error what has no place among the results.
pub(super) fn warn(place: impl Display, finding: &Finding) {
    let (style, label) = match finding.severity {
        Severity::Error => (BAD, "error:"),
        _ => (WARN, "warning:"),
    };
    let text = format!("{place}: {} [{}]", finding.message, finding.code);
    let painted = format_args!("{style}{label}{style:#}");
    let _ = anstream::stderr().write_all(paragraph("", label, painted, &text).as_bytes());
}
