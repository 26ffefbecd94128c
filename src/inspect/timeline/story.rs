//! One radio's messages and media, put in order and held against each other.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::IpAddr;

use jiff::{SignedDuration, Timestamp};

use super::activity::{self, Arrival};
use super::entry::{End, Entry, Kind};
use crate::base::time::whole_second;
use crate::inspect::verdict::Verdict;
use crate::payload::{KeyId, Purpose};

/// The most groups of one key, and addresses of one radio.
pub(super) const FEW: usize = 16;
/// How much later a short stream's copy may begin on another hop.
const RELAY_DELAY: SignedDuration = SignedDuration::from_secs(1);

/// All that concerns one user, as it was found.
#[derive(Default)]
pub(super) struct Story {
    pub(super) addresses: BTreeSet<IpAddr>,
    pub(super) messages: Vec<Entry>,
    /// Each with the groups that it is for. A key without a group has the empty name.
    pub(super) gmks: Vec<(Arrival, Vec<String>)>,
    /// Who has sent each GMK.
    pub(super) signers: HashMap<KeyId, BTreeSet<Option<String>>>,
    /// Each with its SSRC.
    pub(super) streams: Vec<(u32, Entry)>,
}

/// What a radio has had of one key.
#[derive(Default)]
struct History<'a> {
    groups: BTreeSet<&'a String>,
    /// When it first came in a message that did not fail.
    taken: Option<Timestamp>,
    revoked: Option<Timestamp>,
    /// When it was the key to use.
    stretches: Vec<&'a Entry>,
}

impl Story {
    pub(super) fn entries(&self) -> Vec<Entry> {
        let activity = self.activity();
        let mut keys = HashMap::<KeyId, History>::new();
        for (arrival, groups) in &self.gmks {
            let key = keys.entry(arrival.id).or_default();
            let earliest = |time: Option<_>| Some(arrival.time.min(time.unwrap_or(arrival.time)));
            key.groups.extend(groups.iter().filter(|it| !it.is_empty()));
            key.taken = earliest(key.taken);
            if arrival.standing.revoked.is_some() {
                key.revoked = earliest(key.revoked);
            }
        }
        for entry in activity.iter().filter(|it| it.event == Kind::Active) {
            let key = entry.key_id.and_then(|id| keys.get_mut(&id));
            key.into_iter().for_each(|key| key.stretches.push(entry));
        }
        let transmissions = self.transmissions(&keys);

        let entries = (self.messages.iter().cloned().chain(activity)).chain(transmissions);
        let mut entries = Vec::from_iter(entries.map(Entry::with_text));
        entries.sort_by_key(|it| (it.time.is_none(), it.time, it.event.max(Kind::Stray)));
        entries
    }

    fn activity(&self) -> Vec<Entry> {
        let mut groups_of = HashMap::<KeyId, BTreeSet<&String>>::new();
        for (arrival, groups) in &self.gmks {
            groups_of.entry(arrival.id).or_default().extend(groups);
        }
        let mut by_group = BTreeMap::<&String, Vec<Arrival>>::new();
        for (arrival, groups) in &self.gmks {
            // A revocation counts for all the groups of its key.
            let groups = match arrival.standing.revoked {
                Some(_) => Vec::from_iter(groups_of[&arrival.id].iter().take(FEW).copied()),
                None => Vec::from_iter(groups),
            };
            for group in groups {
                by_group.entry(group).or_default().push(*arrival);
            }
        }
        let of_group = |(group, arrivals): (&String, _)| {
            let groups = Vec::from_iter((!group.is_empty()).then(|| group.clone()));
            (activity::entries(arrivals).into_iter()).map(move |entry| Entry {
                groups: groups.clone(),
                ..entry
            })
        };
        by_group.into_iter().flat_map(of_group).collect()
    }

    /// One entry for each talk burst, on however many hops it was captured.
    fn transmissions(&self, keys: &HashMap<KeyId, History>) -> Vec<Entry> {
        let mut streams = Vec::from_iter(&self.streams);
        streams.sort_by_key(|(ssrc, it)| (*ssrc, it.key_id.map(u32::from), it.time));
        streams.dedup_by(|(ssrc, copy), (first_ssrc, first)| {
            let starts = first.time.zip(copy.time);
            let is_relayed = starts.is_some_and(|(a, b)| a.duration_until(b) < RELAY_DELAY);
            let is_at_once = is_relayed || copy.time < first.until;
            is_at_once && (ssrc, copy.key_id) == (first_ssrc, first.key_id)
        });
        let gmks = (self.messages.iter())
            .filter(|it| it.purpose == Some(Purpose::Gmk) && it.event != Kind::Stray);
        // A capture at one radio has the others' voices, but not their keys.
        let is_seen = gmks.clone().next().is_some();
        let mut gmks = gmks.filter(|it| it.verdict != Some(Verdict::Failed));
        // A message that was not opened may have held any key.
        let knows_all = is_seen && gmks.all(|it| it.key_id.is_some());

        let judged = |(_, stream): &(u32, Entry)| {
            let mut stream = stream.clone();
            let id = stream.key_id.filter(|id| id.purpose() == Purpose::Gmk);
            match id.map(|id| keys.get(&id)) {
                Some(Some(key)) => {
                    stream.groups = key.groups.iter().take(FEW).map(|&it| it.clone()).collect();
                    let fault = stream.time.and_then(|time| key.fault(time));
                    stream.warnings.extend(fault);
                }
                Some(None) if knows_all => (stream.warnings)
                    .push("the input has no sound message that gave it this key".into()),
                _ => {}
            }
            stream
        };
        streams.into_iter().map(judged).collect()
    }
}

impl History<'_> {
    /// Why it was the wrong key to begin a transmission with at `time`.
    fn fault(&self, time: Timestamp) -> Option<String> {
        let begun = self.stretches.iter().filter(|it| it.time <= Some(time));
        let last = begun.max_by_key(|it| it.until.unwrap_or(Timestamp::MAX));
        let ended = last.map(|it| it.end.zip(it.until).filter(|&(_, until)| until <= time));
        let (what, since) = match (ended, self.revoked.filter(|&it| it <= time)) {
            (Some(None), _) => return None,
            (_, Some(since)) => ("its revocation had come", since),
            (Some(Some((End::Expired, since))), _) => ("the key had expired", since),
            (Some(Some((_, since))), _) => ("a later key had taken over", since),
            // The radio may have had it from before the capture.
            (None, _) if self.taken > Some(time) => return None,
            (None, _) => match self.stretches.iter().filter_map(|it| it.time).min() {
                Some(start) => ("the key is not to be used until", start),
                None => return Some("the key was not the one to use".into()),
            },
        };
        let at = if since <= time { " at" } else { "" };
        Some(format!("{what}{at} {}", whole_second(since)))
    }
}
