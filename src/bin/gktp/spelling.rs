//! Warnings of identities that are probably misspelt. They are hashed, so none is ever corrected.

use gktp::Uri;
use gktp::document::{Group, GroupWarning};

/// What would be said of `identities` if they were the members of one group.
pub(crate) fn warnings<'a>(identities: impl IntoIterator<Item = &'a Uri>) -> Vec<GroupWarning> {
    let all = "urn:all".parse().expect("it is a URI");
    let group = Group::new(all, identities.into_iter().cloned());
    group.warnings().to_vec()
}
