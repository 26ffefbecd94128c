//! Who may be talking. A group's packets hold no name: a GUK-ID can only be checked against one.

use std::collections::VecDeque;
use std::net::IpAddr;

use jiff::SignedDuration;

use super::control::Grant;
use super::mark::Mark;
use super::recent::Recent;
use crate::Uri;

/// How many names from the capture are remembered.
const MAX_NAMES: usize = 1024;
/// A talk burst that begins further than this from a floor message may be another talker's.
const FRESH: SignedDuration = SignedDuration::from_secs(5);

#[derive(Default)]
pub(super) struct Talkers {
    /// The one that was met last comes first.
    names: VecDeque<Uri>,
    by_ssrc: Recent<u32, Option<Announcement>, 8192>,
    /// Those that give no SSRC, by the address that they went to.
    by_listener: Recent<IpAddr, Option<Announcement>, 8192>,
}

/// A floor message that names a talker.
#[derive(Clone, Debug)]
pub(super) struct Announcement {
    pub(super) talker: Uri,
    pub(super) mark: Mark,
    /// It gave the SSRC. Otherwise it may be about another call of the same listener.
    pub(super) is_exact: bool,
}

impl Talkers {
    pub(super) fn note(&mut self, name: Uri) {
        match self.names.iter().position(|other| *other == name) {
            Some(at) => _ = self.names.remove(at),
            None => self.names.truncate(MAX_NAMES - 1),
        }
        self.names.push_front(name);
    }

    pub(super) fn names(&self) -> impl Iterator<Item = &Uri> + Clone {
        self.names.iter()
    }

    pub(super) fn grant(&mut self, grant: Grant, listener: IpAddr, mark: Mark) {
        let announcement = grant.talker.map(|talker| Announcement {
            talker,
            mark,
            is_exact: grant.ssrc.is_some(),
        });
        match grant.ssrc {
            Some(ssrc) => *self.by_ssrc.touch(ssrc) = announcement,
            None => *self.by_listener.touch(listener) = announcement,
        }
    }

    /// The latest floor message for this SSRC, if it came about when a burst began at `start`.
    pub(super) fn announced(
        &self,
        ssrc: u32,
        listener: IpAddr,
        start: Mark,
    ) -> Option<&Announcement> {
        let both = [self.by_ssrc.get(&ssrc), self.by_listener.get(&listener)];
        let is_near = |mark: Mark| !start.is_past(mark, FRESH) && !mark.is_past(start, FRESH);
        (both.into_iter().flatten().flatten()).find(|it| is_near(it.mark))
    }
}
