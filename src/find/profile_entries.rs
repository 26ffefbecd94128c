//! The group of the keys that stand in an `<entry>` of a user profile (TS 24.484).

use super::xml_tags::{Kind, Tag, Tags};

/// No profile nests its entries nearly so deep.
const MAX_DEPTH: usize = 16;

#[derive(Default)]
pub(super) struct ProfileEntries {
    /// For each open entry, the group that held before it.
    outer: Vec<Option<String>>,
}

impl ProfileEntries {
    /// Keeps `group` at the `<uri-entry>` that begins the innermost entry. `rest` follows `tag`.
    pub(super) fn follow(&mut self, tag: &Tag<'_>, rest: &Tags<'_>, group: &mut Option<String>) {
        match (tag.name, tag.kind) {
            (b"entry", Kind::Start) if self.outer.len() < MAX_DEPTH => {
                self.outer.push(group.clone());
                let mut rest = rest.clone();
                if rest
                    .next()
                    .is_some_and(|it| it.name == b"uri-entry" && it.kind == Kind::Start)
                {
                    *group = Some(rest.content().trim().into());
                }
            }
            (b"entry", Kind::End) => *group = self.outer.pop().unwrap_or(group.take()),
            _ => {}
        }
    }
}
