//! Standard output and error: colour, progress, and text that cannot take over the screen.

use std::fmt::{self, Display, Write as _};
use std::io::{self, BufWriter, IsTerminal, Write};
use std::sync::{LazyLock, OnceLock};

use anstream::{AutoStream, ColorChoice};
use anstyle::{AnsiColor, Style};
use indicatif::{HumanCount, MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{Error, Result};
use crate::wrap::wrap;

pub(crate) const GOOD: Style = AnsiColor::Green.on_default();
pub(crate) const BAD: Style = AnsiColor::Red.on_default().bold();
pub(crate) const WARN: Style = AnsiColor::Yellow.on_default().bold();
pub(crate) const DIM: Style = Style::new().dimmed();
pub(crate) const BOLD: Style = Style::new().bold();

/// The most things that a message names one by one.
pub(crate) const MAX_NAMED: usize = 10;

/// The width of the narrowest terminal.
pub(crate) const COLUMNS: usize = 80;

static STDOUT_HAS_COLOUR: LazyLock<bool> =
    LazyLock::new(|| AutoStream::choice(&io::stdout()) != ColorChoice::Never);

/// Draws on standard error if that is a terminal. Messages go through it so as not to tear a bar.
static BARS: LazyLock<MultiProgress> = LazyLock::new(MultiProgress::new);

/// What takes the messages in place of standard error.
static DIVERSION: OnceLock<fn(String)> = OnceLock::new();

/// Buffered standard output. With it, `writeln!` gives the command's own [`Error`].
pub(crate) struct Stdout(BufWriter<Box<dyn Write + Send>>);

impl Stdout {
    pub(crate) fn new() -> Self {
        let stream: Box<dyn Write + Send> = match *STDOUT_HAS_COLOUR {
            true => Box::new(anstream::stdout()),
            // Nothing is painted, so nothing need be searched for escapes to strip.
            false => Box::new(io::stdout()),
        };
        Self(BufWriter::with_capacity(64 << 10, stream))
    }

    pub(crate) fn write_fmt(&mut self, text: fmt::Arguments<'_>) -> Result<()> {
        self.0.write_fmt(text).map_err(Error::stdout)
    }

    /// Flushes. Merely dropping would hide a full disk.
    pub(crate) fn finish(mut self) -> Result<()> {
        self.flush().map_err(Error::stdout)
    }
}

impl Write for Stdout {
    fn write(&mut self, octets: &[u8]) -> io::Result<usize> {
        self.0.write(octets)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}

/// `text` in `style`, if standard output takes colour. Width and alignment apply to the text.
pub(crate) fn paint(style: Style, text: impl Display) -> impl Display {
    let style = STDOUT_HAS_COLOUR.then_some(style).unwrap_or_default();
    fmt::from_fn(move |f| {
        write!(f, "{style}")?;
        text.fmt(f)?;
        write!(f, "{style:#}")
    })
}

/// Shows text that others wrote, with the characters that steer a terminal escaped.
pub(crate) struct Safe<T>(pub(crate) T);

impl<T: Display> Display for Safe<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut safe = String::new();
        for c in self.0.to_string().chars() {
            match is_unprintable(c) {
                true => write!(safe, "{}", c.escape_default())?,
                false => safe.push(c),
            }
        }
        f.pad(&safe)
    }
}

/// Controls, line breaks and the marks that reverse the direction of writing.
fn is_unprintable(c: char) -> bool {
    c.is_control()
        || matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl Error {
    /// Prints the error to standard error.
    pub(crate) fn report(&self) {
        self.message().iter().for_each(error);
        self.hint().iter().for_each(hint);
    }
}

pub(crate) fn error(message: impl Display) {
    say(BAD, "error", message);
}

pub(crate) fn warn(message: impl Display) {
    say(WARN, "warning", message);
}

pub(crate) fn note(message: impl Display) {
    say(BOLD, "note", message);
}

pub(crate) fn hint(message: impl Display) {
    say(BOLD, "hint", message);
}

/// Hands each later message to `take` as a line, for a process that must never wait for a reader.
#[cfg(feature = "server")]
pub(crate) fn divert_messages(take: fn(String)) {
    DIVERSION.get_or_init(|| take);
}

fn say(style: Style, label: &str, message: impl Display) {
    let mut message = Safe(message).to_string();
    // A log keeps each message on one line.
    if DIVERSION.get().is_none() && io::stderr().is_terminal() {
        message = wrap([message], "", [COLUMNS - label.len() - 2, COLUMNS - 2]).join("\n  ");
    }
    let line = format!("{style}{label}:{style:#} {message}\n");
    if let Some(take) = DIVERSION.get() {
        return take(line);
    }
    // If standard error is gone there is nobody left to tell.
    let _ = BARS.suspend(|| anstream::stderr().write_all(line.as_bytes()));
}

/// A bar for `len` of `things`, which leaves no trace when dropped.
pub(crate) fn progress(len: u64, things: &'static str) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:30} {human_pos}/{human_len} {msg}, {eta} left")
        .expect("the template is valid");
    let bar = BARS.add(ProgressBar::new(len).with_style(style));
    bar.with_message(things)
        .with_finish(ProgressFinish::AndClear)
}

/// "1 key set", "1,000 key sets".
pub(crate) fn count(n: usize, thing: &str) -> String {
    let plural = if n == 1 { "" } else { "s" };
    format!("{} {thing}{plural}", HumanCount(n as u64))
}

/// "a, b", or the first few "and 1,000 more".
pub(crate) fn some_of(things: impl IntoIterator<Item: Display>) -> String {
    let mut things = things.into_iter();
    let named = things.by_ref().take(MAX_NAMED).map(|it| it.to_string());
    let named = Vec::from_iter(named).join(", ");
    match things.count() {
        0 => named,
        more => format!("{named} and {} more", HumanCount(more as u64)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn others_text_cannot_steer_the_terminal() {
        let shown = Safe("é\u{1b}[2J\r\n\u{9b}\u{202e}").to_string();
        assert_eq!(shown, r"é\u{1b}[2J\r\n\u{9b}\u{202e}");
    }
}
