//! Breaking text into lines.

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Lines with `mark` and a space or a line break between `parts`. The first line and the others
/// each have their width. A part that fits no line breaks between words, and such a word is cut.
pub(crate) fn wrap(
    parts: impl IntoIterator<Item = String>,
    mark: &str,
    widths: [usize; 2],
) -> Vec<String> {
    let mut lines = Lines {
        lines: Vec::new(),
        room: 0,
        widths,
    };
    let mut parts = parts.into_iter().peekable();
    while let Some(part) = parts.next() {
        let part = part + parts.peek().map_or("", |_| mark);
        match part.width() <= lines.next_width() {
            true => lines.add(&part),
            false => part.split(' ').for_each(|word| lines.add(word)),
        }
    }
    lines.lines
}

struct Lines {
    lines: Vec<String>,
    /// The columns that are left on the last line.
    room: usize,
    widths: [usize; 2],
}

impl Lines {
    fn next_width(&self) -> usize {
        self.widths[self.lines.len().min(1)]
    }

    fn add(&mut self, text: &str) {
        if text.width() < self.room {
            self.push(' ');
        } else {
            self.begin();
        }
        text.chars().for_each(|c| self.push(c));
    }

    fn begin(&mut self) {
        self.room = self.next_width();
        self.lines.push(String::new());
    }

    fn push(&mut self, c: char) {
        let width = c.width().unwrap_or(0);
        if width > self.room {
            self.begin();
        }
        self.room = self.room.saturating_sub(width);
        self.lines.last_mut().expect("a line is begun").push(c);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wraps_between_parts_where_it_can_and_else_between_words() {
        let parts = ["a", "b c", "dé", "0123456789", "e", "fg hi jk lm"].map(String::from);
        let lines = wrap(parts, ",", [7, 7]);
        let expected = ["a, b c,", "dé,", "0123456", "789, e,", "fg hi", "jk lm"];
        assert_eq!(lines, expected);
    }

    #[test]
    fn counts_columns_and_not_characters() {
        assert_eq!(wrap(["消防本部".into()], "", [3, 5]), ["消", "防本", "部"]);
    }
}
