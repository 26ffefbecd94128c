//! A text that is made from lines of another.

use super::doubt::Doubt;

pub(super) struct Passage {
    pub(super) text: Vec<u8>,
    /// For each piece, its offset in `text` and in the other. There is at least one.
    pub(super) origins: Vec<(usize, usize)>,
    /// Where it ends in the other.
    pub(super) end: usize,
    pub(super) doubt: Doubt,
}

impl Passage {
    pub(super) fn new(start: usize, doubt: Doubt) -> Self {
        Self {
            text: Vec::new(),
            origins: vec![(0, start)],
            end: start,
            doubt,
        }
    }

    /// Adds a piece that stands for the other text from `origin` to `end`.
    pub(super) fn push(&mut self, piece: &[u8], origin: usize, end: usize) {
        self.origins.push((self.text.len(), origin));
        self.text.extend(piece);
        self.end = end;
    }
}
