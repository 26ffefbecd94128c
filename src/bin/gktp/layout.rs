//! Lists and sentences on standard output, in 80 columns.

use std::fmt::Display;

use anstyle::Style;
use unicode_width::UnicodeWidthStr;

use crate::error::Result;
use crate::terminal::{COLUMNS, DIM, Safe, Stdout, paint};
use crate::wrap::wrap;

impl Stdout {
    /// A list behind a label. Its lines break between the items, if they can.
    pub(crate) fn list(
        &mut self,
        label: &str,
        items: impl IntoIterator<Item = Option<String>>,
    ) -> Result<()> {
        self.hang((DIM, label), label.len(), items.into_iter().flatten(), ",")
    }

    /// A sentence behind a label, whose later lines are indented by `indent`.
    pub(crate) fn sentence(
        &mut self,
        label: (Style, &str),
        indent: usize,
        text: impl Display,
    ) -> Result<()> {
        self.hang(label, indent, [text], "")
    }

    /// Others' text, with `mark` between its parts. Nothing is written if there are none.
    pub(crate) fn hang(
        &mut self,
        (style, label): (Style, &str),
        indent: usize,
        parts: impl IntoIterator<Item: Display>,
        mark: &str,
    ) -> Result<()> {
        let parts = parts.into_iter().map(|part| Safe(part).to_string());
        let widths = [label.width(), indent].map(|taken| COLUMNS.saturating_sub(taken));
        for (number, line) in wrap(parts, mark, widths).iter().enumerate() {
            match number {
                0 => writeln!(self, "{}{line}", paint(style, label))?,
                _ => writeln!(self, "{:indent$}{line}", "")?,
            }
        }
        Ok(())
    }
}
