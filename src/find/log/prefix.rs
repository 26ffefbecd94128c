//! What a logger writes before each line, learnt from the lines themselves.

use crate::sip;

/// How many lines are compared with the first.
const SAMPLE: usize = 8;

/// The prefix of the first line. In those of the others, only numbers differ.
#[derive(Clone, Copy)]
pub(super) struct Prefix<'t>(&'t [u8]);

pub(super) enum Line {
    /// It has the prefix, in this length.
    Own(usize),
    /// Another part of the program wrote it.
    Foreign,
    /// It has no prefix at all, so it goes on from the line above.
    Bare,
}

impl<'t> Prefix<'t> {
    /// The start of `before` that the lines in `following` share.
    pub(super) fn of(before: &'t [u8], mut following: &[u8]) -> Option<Self> {
        let (next, mut shared) = (sip::line(following).0, Vec::new());
        while shared.len() < SAMPLE && !following.is_empty() {
            let (line, len) = sip::line(following);
            let common = &before[..common(before, line).0];
            let words = common.iter().rposition(|c| b" \t:])|>".contains(c));
            let common = &common[..words.map_or(0, |last| last + 1)];
            // Beyond one space, the line's own indentation begins.
            shared.push(match common.trim_ascii_end().len() {
                0 => common.len(),
                len => common.len().min(len + 1),
            });
            following = &following[len..];
        }
        let frequency = |len| shared.iter().filter(|&&other| other == len).count();
        let lengths = shared.iter().copied().filter(|&len| len > 0);
        let prefix = Self(&before[..lengths.max_by_key(|&len| (frequency(len), len))?]);
        (!matches!(prefix.judge(next), Line::Bare)).then_some(prefix)
    }

    pub(super) fn len(self) -> usize {
        self.0.len()
    }

    pub(super) fn is_blank(self) -> bool {
        self.0.trim_ascii().is_empty()
    }

    pub(super) fn judge(self, line: &[u8]) -> Line {
        let (own, theirs) = common(self.0, line);
        // An empty line may have lost the space after its prefix.
        if own == self.len() || (theirs == line.len() && own >= self.0.trim_ascii_end().len()) {
            return Line::Own(theirs);
        }
        // A time of day or a process ID gives all entries the same punctuation.
        let marks = |text: &[u8]| {
            let marks = text.iter().take(48).filter(|c| c.is_ascii_punctuation());
            Vec::from_iter(marks.take(3).copied())
        };
        let (shared, all) = (marks(&self.0[..own]), marks(self.0));
        match shared.len() >= 2 || (all.len() == 3 && all == marks(line)) {
            true => Line::Foreign,
            false => Line::Bare,
        }
    }
}

/// Whether `prefix` is that of a container runtime, and says that its line is only a part.
pub(super) fn is_partial(prefix: &[u8]) -> bool {
    prefix.ends_with(b"stdout P ") || prefix.ends_with(b"stderr P ")
}

/// How much of `a` and of `b` is alike, if any number is like any other.
fn common(a: &[u8], b: &[u8]) -> (usize, usize) {
    let number = |text: &[u8]| {
        let padding = text.iter().take(8).take_while(|&&c| c == b' ').count();
        let digits = text[padding..]
            .iter()
            .take(24)
            .take_while(|c| c.is_ascii_digit());
        Some(digits.count())
            .filter(|&len| len > 0)
            .map(|len| padding + len)
    };
    let (mut i, mut j) = (0, 0);
    while let Some((x, y)) = a.get(i).zip(b.get(j)) {
        let is_flag = || a[..i].ends_with(b"stdout ") || a[..i].ends_with(b"stderr ");
        match number(&a[i..]).zip(number(&b[j..])) {
            Some((m, n)) => (i, j) = (i + m, j + n),
            None if x == y || is_flag() => (i, j) = (i + 1, j + 1),
            None => break,
        }
    }
    (i, j)
}
