//! One radio's time line, for people.

use gktp::inspect::{Radio, Verdict};

use crate::error::Result;
use crate::terminal::{BOLD, DIM, Stdout, WARN, count, paint, some_of};

/// Where the text of an event begins, behind its time of day.
const INDENT: usize = 12;

pub(super) fn print(out: &mut Stdout, radio: &Radio) -> Result<()> {
    let at = (!radio.addresses.is_empty()).then(|| format!("at {}", some_of(&radio.addresses)));
    let name = [radio.user.clone()].into_iter().chain(at);
    out.hang((BOLD, "Radio "), 6, name, ",")?;
    let mut files = radio.events.iter().filter_map(|it| it.file.as_ref());
    let has_one_file = files.next().is_none_or(|first| files.all(|it| it == first));
    let mut day = None;
    for event in &radio.events {
        let shown = |form| (event.time).map(|time| time.strftime(form).to_string());
        let date = shown("%Y-%m-%d, UTC").unwrap_or("At an unknown time".into());
        if day.as_ref() != Some(&date) {
            writeln!(out, "  {}", paint(DIM, day.insert(date)))?;
        }
        let length = event
            .time
            .zip(event.until.filter(|_| event.packets.is_some()));
        let verdict = event.verdict.filter(|&verdict| verdict != Verdict::Ok);
        let verdict = verdict.map(|it| format!(" {}", it.name().to_uppercase()));
        let parts = [
            Some(event.text.clone()),
            length.map(|(from, to)| format!("{:.1} s", from.duration_until(to).as_secs_f64())),
            event.packets.map(|it| count(it as usize, "packet")),
            (event.message).map(|number| format!("#{number}{}", verdict.unwrap_or_default())),
            event.file.clone().filter(|_| !has_one_file),
            event.frame.map(|frame| format!("frame {frame}")),
        ];
        let time = shown("%H:%M:%S").unwrap_or_default();
        out.list(&format!("  {time:8}  "), parts)?;
        for warning in &event.warnings {
            let label = format!("{:INDENT$}warning: ", "");
            out.sentence((WARN, &label), INDENT + 2, warning)?;
        }
    }
    writeln!(out)
}
