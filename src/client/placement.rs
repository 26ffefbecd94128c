//! Whether a key belongs where the unsigned XML puts it (TS 24.481 7.7.8).

use crate::document::KeyKind;
use crate::payload::{Key, Purpose};

/// The only kind of key that a list may hold.
pub(crate) fn purpose_of(list: KeyKind) -> Purpose {
    match list {
        KeyKind::Gmk => Purpose::Gmk,
        KeyKind::Mkfc => Purpose::Mkfc,
    }
}

/// Whether a key whose parameters name `groups` may serve `group`. One that names none serves any.
///
/// Within `<on-network-regrouped-GKTPs>`, `group` is the temporary group. A key that named only the
/// constituent could be that group's own, moved there on the way.
pub(crate) fn serves<T: PartialEq>(groups: &[T], group: &T) -> bool {
    groups.is_empty() || groups.contains(group)
}

/// Whether `new` must be refused because `held` has its ID (TS 33.180 5.7.2). The very same key may
/// come again, for any number of groups.
pub(crate) fn clashes(held: &Key, new: &Key) -> bool {
    held.id() == new.id() && held != new
}
