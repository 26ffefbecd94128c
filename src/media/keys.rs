//! The keys that the signalling carried: to whom, when, and how they stand.

use std::collections::VecDeque;
use std::net::IpAddr;

use super::mark::{Arrival, Mark};
use super::recent::Recent;
use crate::Uri;
use crate::client::{Standing, latest};
use crate::crypto::kdf::Prf;
use crate::crypto::sakke::Ssv;
use crate::inspect::{self, Report, Severity};
use crate::mikey::Rand;
use crate::payload::{Key, KeyId, Parts, Purpose};

/// How many keys, radios and groups are remembered at least.
const MAX_KEYS: usize = 16_384;
/// The bound on each short list: the values of a key ID, the hops of its message, a group's keys.
const FEW: usize = 16;
/// The most GMKs that are remembered of one radio.
const MAX_HELD: usize = 256;

#[derive(Default)]
pub(super) struct Keys {
    known: Recent<KeyId, Known, MAX_KEYS>,
    /// The messages that gave no key, but for those with a GMK, whose CSB ID is not the key's ID.
    unopened: Recent<KeyId, Option<Unopened>, MAX_KEYS>,
    /// The latest messages that gave no GMK, or no GMK-ID.
    unopened_gmks: VecDeque<Unopened>,
    radios: Recent<IpAddr, Radio, MAX_KEYS>,
    groups: Recent<String, VecDeque<KeyId>, MAX_KEYS>,
}

/// One value of a key, with all that its SRTP keys are derived from.
#[derive(Clone)]
pub(super) struct Candidate {
    pub(super) key: Key,
    pub(super) prf: Prf,
    /// Its message, if that failed and no sound one says the same.
    pub(super) refused: Option<Arrival>,
}

/// All that is known under one key ID.
#[derive(Default)]
pub(super) struct Known {
    pub(super) candidates: Vec<Candidate>,
    pub(super) first: Option<Arrival>,
    /// The initiator and the responder of the first message.
    pub(super) parties: [Option<Uri>; 2],
    /// The hops of a PCK on its way from the one to the other.
    pub(super) hops: Vec<Hop>,
    pub(super) standing: Option<Standing>,
    pub(super) revoked: Option<Arrival>,
    /// Its group, if it serves just one.
    pub(super) group: Option<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Hop {
    pub(super) frame: Option<u64>,
    pub(super) from: IpAddr,
    pub(super) to: IpAddr,
    /// It stood in a SIP response, as in a first-to-answer call.
    pub(super) is_answer: bool,
}

/// A message whose key, or the ID of whose key, is not known.
#[derive(Clone)]
pub(super) struct Unopened {
    pub(super) arrival: Arrival,
    pub(super) is_whole: bool,
    pub(super) responder: Option<Uri>,
    value: Option<Ssv>,
    rand: Rand,
    prf: Prf,
}

/// What was sent to one address.
#[derive(Default)]
pub(super) struct Radio {
    pub(super) user: Option<Uri>,
    pub(super) gmks: Vec<(KeyId, Arrival)>,
    /// It was sent further GMKs than those.
    pub(super) has_more: bool,
}

impl Keys {
    /// Takes a key that no message carries.
    pub(super) fn add(&mut self, candidate: Candidate) {
        self.known.touch(candidate.key.id()).add(candidate);
    }

    /// Takes what a message carries. Its report must show the key.
    pub(super) fn learn(&mut self, report: &Report, arrival: Arrival) -> Option<()> {
        let (message, purpose) = (report.message.as_ref()?, report.purpose?);
        let key = report.key.as_ref();
        // What was misread of a message must not be held against those who use its key.
        let id = key.and_then(|key| key.id).filter(|_| report.is_whole());
        if let Some(to) = report.source.to.filter(|_| purpose == Purpose::Gmk) {
            self.radios.touch(to.ip()).note(report, id, arrival);
        }
        let rand = Parts::of(message).rand?.clone();
        let prf = inspect::prf(message).unwrap_or(Prf::HmacSha256);
        let value = key.and_then(|key| key.value.as_ref()?.expose().parse().ok());
        let value = value.map(|inspect::KnownKey(value)| value);
        let (Some(id), Some(value)) = (id, value.clone()) else {
            let unopened = Unopened {
                arrival,
                is_whole: report.is_whole(),
                responder: report.responder.uri.clone(),
                value,
                rand,
                prf,
            };
            if purpose == Purpose::Gmk {
                (self.unopened_gmks)
                    .retain(|it| (&it.rand, &it.value) != (&unopened.rand, &unopened.value));
                push(&mut self.unopened_gmks, unopened);
            } else {
                let id = message.csb_id().0.try_into().ok()?;
                self.known.touch(id).note(report, arrival);
                *self.unopened.touch(id) = Some(unopened);
            }
            return Some(());
        };

        let is_sound = report.severity() != Some(Severity::Error);
        let known = self.known.touch(id);
        known.note(report, arrival);
        // Some senders name another PRF than the one of TS 33.180, which is the one they use.
        for prf in [prf, Prf::HmacSha256] {
            known.add(Candidate {
                key: Key::new(id, value.clone(), rand.clone()),
                prf,
                refused: (!is_sound).then_some(arrival),
            });
        }
        if is_sound && known.parties[0] == report.initiator.uri {
            known.note_standing(report, arrival);
            let keys = self.groups.touch(known.group.clone()?);
            if !keys.contains(&id) {
                push(keys, id);
            }
        }
        Some(())
    }

    /// What is known of `id`, if that includes a value.
    pub(super) fn get(&self, id: KeyId) -> Option<&Known> {
        (self.known.get(&id)).filter(|known| !known.candidates.is_empty())
    }

    /// Keeps a key that is in use from being forgotten.
    pub(super) fn refresh(&mut self, id: KeyId) {
        self.known.touch(id);
    }

    /// The messages that may hold the key `id`, though they did not give it up.
    pub(super) fn unopened(&self, id: KeyId) -> impl Iterator<Item = &Unopened> {
        let gmks = (self.unopened_gmks.iter()).filter(move |_| id.purpose() == Purpose::Gmk);
        gmks.rev()
            .chain(self.unopened.get(&id).into_iter().flatten())
    }

    /// What the key `id` may be: each key in `given` with the RAND of each such message.
    pub(super) fn guesses(&self, id: KeyId, given: &[Ssv]) -> Vec<Candidate> {
        let guesses = self.unopened(id).flat_map(|message| {
            let values = message.value.as_ref().map_or(given, std::slice::from_ref);
            values.iter().take(FEW).map(|value| Candidate {
                key: Key::new(id, value.clone(), message.rand.clone()),
                prf: message.prf,
                refused: None,
            })
        });
        guesses.collect()
    }

    pub(super) fn radio(&self, address: IpAddr) -> Option<&Radio> {
        self.radios.get(&address)
    }

    pub(super) fn has_forgotten(&self) -> bool {
        self.known.has_forgotten()
    }

    /// The key that had taken over from `id` at `mark`, by the rule of a receiver.
    pub(super) fn successor(&self, id: KeyId, mark: Mark) -> Option<KeyId> {
        let own = self.get(id)?;
        let arrived = self
            .groups
            .get(own.group.as_ref()?)?
            .iter()
            .filter_map(|&id| {
                let known = self.get(id)?;
                known.first?.precedes(mark).then_some((id, known.standing?))
            });
        let (latest, standing) = latest(arrived, |key| &key.1, mark.time?)?;
        (standing.rank() > own.standing?.rank()).then_some(latest)
    }
}

impl Known {
    fn add(&mut self, new: Candidate) {
        let is_same = |old: &Candidate| old.key == new.key && old.prf == new.prf;
        match self.candidates.iter().position(is_same) {
            Some(at) => self.candidates[at].refused = new.refused.and(self.candidates[at].refused),
            None => self.candidates.push(new),
        }
        // Messages that fail must not crowd out a sound one.
        self.candidates.sort_by_key(|it| it.refused.is_some());
        self.candidates.truncate(FEW);
    }

    fn note(&mut self, report: &Report, arrival: Arrival) {
        self.first.get_or_insert(arrival);
        if self.candidates.iter().all(|it| it.refused.is_some()) {
            self.parties = [&report.initiator, &report.responder].map(|party| party.uri.clone());
        }
        let source = &report.source;
        let is_answer = source.sip.as_ref().is_some_and(|sip| sip.status.is_some());
        // An answer that repeats the offer's message is no hop of it.
        let is_echo = self
            .hops
            .first()
            .is_some_and(|it| it.is_answer != is_answer);
        if let Some((from, to)) = source.from.zip(source.to)
            && report.purpose == Some(Purpose::Pck)
            && self.hops.len() < FEW
            && !is_echo
        {
            self.hops.push(Hop {
                frame: arrival.frame(),
                from: from.ip(),
                to: to.ip(),
                is_answer,
            });
        }
    }

    fn note_standing(&mut self, report: &Report, arrival: Arrival) -> Option<()> {
        let parameters = report.key.as_ref()?.parameters.as_ref()?;
        let standing = inspect::standing(parameters, report.timestamp);
        self.standing.get_or_insert(standing).absorb(&standing);
        self.revoked = self.revoked.or(parameters.revoked.then_some(arrival));
        let source = &report.source;
        self.group = match &parameters.group_ids[..] {
            [] => (source.temporary_group.clone()).or(source.group.clone()),
            [only] => Some(only.clone()),
            _ => None,
        };
        Some(())
    }
}

impl Radio {
    fn note(&mut self, report: &Report, id: Option<KeyId>, arrival: Arrival) {
        // An address that gets the keys of several users is a proxy's.
        let is_first = self.gmks.is_empty() && !self.has_more;
        self.user =
            (report.responder.uri.clone()).filter(|it| is_first || Some(it) == self.user.as_ref());
        match id {
            Some(id) if self.gmks.iter().any(|held| held.0 == id) => {}
            Some(id) if self.gmks.len() < MAX_HELD => self.gmks.push((id, arrival)),
            _ => self.has_more = true,
        }
    }
}

/// Adds to a list of the latest few.
fn push<T>(list: &mut VecDeque<T>, item: T) {
    if list.len() == FEW {
        list.pop_front();
    }
    list.push_back(item);
}
