//! Which messages, and which parts of a time line, are shown.

use jiff::Timestamp;

use super::report::Report;
use super::verdict::Verdict;
use crate::Uri;
use crate::mikey::CsbId;
use crate::payload::KeyId;

/// Each list that is not empty must have a match. What is unknown matches nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Filter {
    /// The initiator or the responder, or a party in the SIP header.
    pub users: Vec<Uri>,
    /// A group of the document or of the key parameters.
    pub groups: Vec<Uri>,
    /// The key's ID or the CSB ID.
    pub key_ids: Vec<u32>,
    /// The message's verdict.
    pub verdicts: Vec<Verdict>,
    /// The earliest time.
    pub since: Option<Timestamp>,
    /// The first time that is too late.
    pub until: Option<Timestamp>,
}

impl Filter {
    /// Whether the message is to be shown.
    pub fn admits(&self, report: &Report) -> bool {
        let (source, key) = (&report.source, report.key.as_ref());
        let parties = [&report.initiator, &report.responder];
        let parties = (parties.into_iter()).filter_map(|it| Some(it.uri.as_ref()?.as_str()));
        let in_sip = source.sip.iter().flat_map(|sip| [&sip.from, &sip.to]);
        let listed = key.and_then(|key| key.parameters.as_ref());
        let groups = (source.group.iter().chain(&source.temporary_group))
            .chain(listed.into_iter().flat_map(|it| &it.group_ids));
        self.has_user(parties.chain(in_sip.flatten().map(String::as_str)))
            && self.has_group(groups)
            && self.has_key_id(key.and_then(|key| key.id), report.csb_id)
            && self.has_verdict(Some(report.verdict))
            && self.overlaps(report.time(), report.time())
    }

    pub(super) fn has_user<'a>(&self, users: impl IntoIterator<Item = &'a str>) -> bool {
        any_of(&self.users, users, |wanted, it| wanted.as_str() == *it)
    }

    pub(super) fn has_group<'a>(&self, groups: impl IntoIterator<Item = &'a String>) -> bool {
        any_of(&self.groups, groups, |wanted, it| wanted.as_str() == *it)
    }

    pub(super) fn has_key_id(&self, id: Option<KeyId>, csb_id: Option<CsbId>) -> bool {
        let ids = [id.map(u32::from), csb_id.map(u32::from)];
        any_of(&self.key_ids, ids.into_iter().flatten(), u32::eq)
    }

    pub(super) fn has_verdict(&self, verdict: Option<Verdict>) -> bool {
        any_of(&self.verdicts, verdict, Verdict::eq)
    }

    pub(super) fn overlaps(&self, first: Option<Timestamp>, last: Option<Timestamp>) -> bool {
        let has_begun = |until| first.is_some_and(|first| first < until);
        let goes_on = |since| last.is_some_and(|last| last >= since);
        self.until.is_none_or(has_begun) && self.since.is_none_or(goes_on)
    }
}

fn any_of<W, T>(
    wanted: &[W],
    found: impl IntoIterator<Item = T>,
    is_same: impl Fn(&W, &T) -> bool,
) -> bool {
    let is_wanted = |it| wanted.iter().any(|wanted| is_same(wanted, &it));
    wanted.is_empty() || found.into_iter().any(is_wanted)
}
