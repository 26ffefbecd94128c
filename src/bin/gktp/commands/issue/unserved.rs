//! The members who get no document, because their KMS is unknown or unusable.

use std::collections::{BTreeMap, BTreeSet};

use gktp::Uri;
use gktp::gms::{self, Warning};

use crate::error::{Error, Result};
use crate::store::RECIPIENT_KMS_HINT;
use crate::terminal::{self, MAX_NAMED, count, some_of};

/// The most causes that get a line each.
const MAX_CAUSES: usize = 2 * MAX_NAMED;

#[derive(Default)]
pub(super) struct Unserved {
    by_group: BTreeMap<Uri, BTreeSet<Uri>>,
    /// The members and groups that each cause concerns.
    by_cause: BTreeMap<String, (BTreeSet<Uri>, BTreeSet<Uri>)>,
}

impl Unserved {
    pub(super) fn add_refusals(&mut self, refusals: Vec<gms::Error>) {
        for refusal in refusals {
            if let gms::Error::RecipientKms {
                group,
                recipient,
                cause,
                ..
            } = refusal
            {
                self.add(&group, recipient, cause.to_string());
            }
        }
    }

    /// Takes the members out of a [`Warning::Unserved`], which gives the cause for the first only.
    pub(super) fn add_warning(
        &mut self,
        warning: &Warning,
        is_wanted: impl Fn(&Uri, &Uri) -> bool,
    ) {
        if let Warning::Unserved {
            group,
            recipients,
            cause,
            ..
        } = warning
        {
            for recipient in recipients.iter().filter(|it| is_wanted(group, it)) {
                self.add(group, recipient.clone(), cause.clone());
            }
        }
    }

    pub(super) fn contains(&self, group: &Uri, member: &Uri) -> bool {
        (self.by_group.get(group)).is_some_and(|members| members.contains(member))
    }

    /// Each group with each such member.
    pub(super) fn iter(&self) -> impl Iterator<Item = (&Uri, &Uri)> {
        (self.by_group.iter()).flat_map(|(group, all)| all.iter().map(move |it| (group, it)))
    }

    /// Names them, and fails if there are any.
    pub(super) fn report(&self) -> Result<()> {
        if self.by_group.is_empty() {
            return Ok(());
        }
        for (cause, (members, groups)) in self.by_cause.iter().take(MAX_CAUSES) {
            let (members, groups) = (some_of(members), some_of(groups));
            terminal::error(format_args!(
                "cannot seal for {members} in {groups}: {cause}"
            ));
        }
        let all: BTreeSet<_> = self.by_group.values().flatten().collect();
        let members = count(all.len(), "member");
        let more = match self.by_cause.len() > MAX_CAUSES {
            true => ", of whom only the first are named",
            false => "",
        };
        let message = format_args!("no document for {members}{more}; this holds up nobody else");
        Err(Error::input(message).with_hint(RECIPIENT_KMS_HINT))
    }

    fn add(&mut self, group: &Uri, member: Uri, cause: String) {
        let of_group = self.by_group.entry(group.clone()).or_default();
        if of_group.insert(member.clone()) {
            let (members, groups) = self.by_cause.entry(cause).or_default();
            members.insert(member);
            groups.insert(group.clone());
        }
    }
}
