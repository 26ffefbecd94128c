//! Keeps the cache in step with the store: what was taken back leaves it, and what is announced is
//! encapsulated while no document is being made.
//!
//! This reads the store, so it also follows the changes of commands and of other nodes.

use std::collections::{HashSet, VecDeque};
use std::sync::Weak;
use std::time::{Duration, Instant};
use std::{io, thread};

use super::cache::Occasion;
use super::state::{ServerState, now};
use crate::Uri;
use crate::gms::Error;
use crate::payload::KeyId;

/// The pause between two looks at the store's revision.
const INTERVAL: Duration = Duration::from_secs(1);
/// The pause between two looks for what ends with no change: key periods, and superseded keys.
const LONG_INTERVAL: Duration = Duration::from_secs(60);
/// How long filling stands back when it finds the node at work.
const DEFERENCE: Duration = Duration::from_millis(20);
/// The members of one step, which is all that a new request can find in its way.
const STEP: usize = 64;

/// Runs until the state is dropped.
pub(super) fn start(state: Weak<ServerState>) -> io::Result<()> {
    let run = move || {
        let mut upkeep = Upkeep::new();
        while let Some(pause) = state.upgrade().map(|state| upkeep.step(&state)) {
            thread::sleep(pause.unwrap_or_else(|cause| {
                // Renewal meets the same troubles, and logs them.
                log::debug!("cannot keep the cache up to date: {cause}");
                INTERVAL
            }));
        }
    };
    let thread = thread::Builder::new().name("gktp-cache".into());
    thread.spawn(run).map(drop)
}

struct Upkeep {
    next_look: Instant,
    next_long_look: Instant,
    /// The revision at which `usable` was read.
    revision: Option<i64>,
    usable: HashSet<KeyId>,
    /// The announced keys whose groups are filled, or wait in `unfilled`.
    announced: HashSet<(KeyId, Uri)>,
    /// Groups, each with the last member that is done.
    unfilled: VecDeque<(Uri, Option<Uri>)>,
}

impl Upkeep {
    fn new() -> Self {
        Self {
            next_look: Instant::now(),
            next_long_look: Instant::now(),
            revision: None,
            usable: HashSet::new(),
            announced: HashSet::new(),
            unfilled: VecDeque::new(),
        }
    }

    /// Returns the pause until the next step.
    fn step(&mut self, state: &ServerState) -> Result<Duration, Error> {
        let start = Instant::now();
        if self.next_long_look <= start {
            (self.next_long_look, self.revision) = (start + LONG_INTERVAL, None);
            if state.cache.remove_past(now()) {
                self.announced.clear();
            }
        }
        if self.next_look <= start {
            self.next_look = start + INTERVAL;
            self.look(state)?;
        }
        if self.unfilled.is_empty() || state.cache.is_full() {
            Ok(INTERVAL)
        } else if state.is_issuing() {
            Ok(DEFERENCE)
        } else {
            self.fill(state).map(|()| Duration::ZERO)
        }
    }

    fn look(&mut self, state: &ServerState) -> Result<(), Error> {
        // These are taken first, so one that the store then lacks is not merely new. A request that
        // was under way may bring a key back after its removal, which shows here too.
        let cached = state.cache.keys();
        let revision = Some(state.store.revision()?);
        if revision == self.revision && cached.is_subset(&self.usable) {
            return Ok(());
        }
        let keys = state.store.usable_keys(now())?;
        (self.revision, self.usable) = (revision, keys.iter().map(|it| it.0).collect());
        state.cache.remove_keys(&(&cached - &self.usable));

        let announced = keys
            .into_iter()
            .filter_map(|(key, group)| Some((key, group?)));
        let announced = HashSet::from_iter(announced);
        let new = HashSet::<&Uri>::from_iter(announced.difference(&self.announced).map(|it| &it.1));
        self.unfilled.retain(|(group, _)| !new.contains(group));
        (self.unfilled).extend(new.into_iter().map(|group| (group.clone(), None)));
        self.announced = announced;
        Ok(())
    }

    /// Makes some members' documents and drops them. That takes the very path of a request, for the
    /// price of a signature.
    fn fill(&mut self, state: &ServerState) -> Result<(), Error> {
        let Some((group, done)) = self.unfilled.front().cloned() else {
            return Ok(());
        };
        let members = match state.store.members_page(&group, done.as_ref(), STEP) {
            Ok((members, _)) => members,
            // It has been deleted, or it is a partner's constituent.
            Err(Error::NoGroup(_)) => Vec::new(),
            Err(cause) => return Err(cause),
        };
        let is_temporary = state.with_issuer_for(Occasion::Ahead, |issuer, now| {
            let asked = Vec::from_iter(members.iter().map(|member| (&group, member)));
            let found = state.store.distribution_for_each(&asked, now)?;
            let found = Vec::from_iter(found.into_iter().flatten());
            let is_temporary = found.iter().any(|it| it.temporary);
            issuer.issue_each(found, &mut rand::rng());
            Ok::<_, Error>(is_temporary)
        })?;
        self.unfilled.pop_front();
        if members.len() == STEP {
            self.unfilled.push_front((group, members.last().cloned()));
        }
        // A temporary group's keys are also in the documents of its constituents' members.
        if is_temporary {
            (self.unfilled).extend(members.into_iter().map(|constituent| (constituent, None)));
        }
        Ok(())
    }
}
