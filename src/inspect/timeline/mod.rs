//! For each radio: which keys it was sent, when each was the one to use, and what it transmitted with.

mod activity;
mod entry;
mod story;

use std::collections::{BTreeMap, HashMap};
use std::fmt;
use std::net::IpAddr;

use jiff::Timestamp;

pub use self::entry::{End, Entry, Kind, Radio};

use self::activity::Arrival;
use self::story::{FEW, Story};
use super::filter::Filter;
use super::finding::{Code, Severity};
use super::receiver_rules::standing;
use super::report::{Party, Report, Source};
use super::verdict::Verdict;
use crate::Uri;
use crate::client::Standing;
use crate::payload::{KeyId, KeyParameters, Purpose};

/// The most messages and streams that are kept.
const MAX_ITEMS: usize = 100_000;

/// Gathers messages and media, in any order.
#[derive(Default)]
pub struct Timeline {
    stories: BTreeMap<String, Story>,
    /// Whose keys went to an address. One that gets the keys of several users is a proxy's.
    users: HashMap<IpAddr, Option<String>>,
    items: usize,
}

/// Media that somebody sent under one key.
#[derive(Clone, Debug)]
pub struct Transmission {
    /// Whose keys decrypt it, or else whom the floor control names.
    pub(crate) talker: Option<Uri>,
    pub(crate) ssrc: u32,
    pub(crate) key_id: Option<KeyId>,
    pub(crate) group: Option<String>,
    /// Its first packet.
    pub(crate) source: Source,
    pub(crate) last_time: Option<Timestamp>,
    pub(crate) packets: u64,
    pub(crate) warnings: Vec<String>,
}

impl Timeline {
    /// Takes a message. It keeps no key's value.
    pub fn add(&mut self, report: &Report) {
        let sip = report.source.sip.as_ref();
        let is_download = sip.is_some_and(|sip| sip.method.as_deref() == Some("MESSAGE"));
        let (from_radio, to_radio) = match report.purpose {
            None | Some(Purpose::Spk) => return,
            Some(Purpose::Pck) => (true, true),
            Some(Purpose::Csk) => (!is_download, is_download),
            Some(_) => (false, true),
        };
        if !self.has_room() {
            return;
        }
        let (initiator, responder) = (name(&report.initiator), name(&report.responder));
        if let Some(user) = initiator.clone().filter(|_| from_radio) {
            let entry = entry(report, Kind::Made, responder.clone());
            self.story(user).messages.push(entry);
        }
        if let Some(user) = responder.filter(|_| to_radio) {
            self.deliver(report, user, initiator);
        }
    }

    /// Takes a stream, after the messages. Without a talker it goes by the address of its sender.
    pub fn add_transmission(&mut self, stream: &Transmission) {
        let address = stream.source.from.map(|from| from.ip());
        let user = (stream.talker.as_ref().map(Uri::to_string))
            .or_else(|| self.users.get(&address?)?.clone())
            .or_else(|| Some(format!("an unknown talker at {}", address?)));
        if let Some(user) = user.filter(|_| self.has_room()) {
            let entry = Entry {
                until: stream.last_time,
                groups: stream.group.iter().cloned().collect(),
                packets: Some(stream.packets),
                warnings: stream.warnings.clone(),
                ..Entry::new(Kind::Transmitted, stream.source.time, stream.key_id)
            };
            let entry = entry.found_in(&stream.source);
            self.story(user).streams.push((stream.ssrc, entry));
        }
    }

    /// How many messages and streams were left out for lack of room.
    pub fn omitted(&self) -> usize {
        self.items.saturating_sub(MAX_ITEMS)
    }

    /// The radios by name. `filter` hides events, but changes none of those that it shows.
    pub fn radios(&self, filter: &Filter) -> impl Iterator<Item = Radio> {
        let stories = (self.stories.iter()).filter(|(user, _)| filter.has_user([user.as_str()]));
        let radios = stories.map(|(user, story)| Radio {
            user: user.clone(),
            addresses: story.addresses.iter().copied().collect(),
            events: Vec::from_iter(story.entries().into_iter().filter(|it| it.passes(filter))),
        });
        radios.filter(|radio| !radio.events.is_empty())
    }

    fn deliver(&mut self, report: &Report, user: String, initiator: Option<String>) {
        let parameters = report.key.as_ref().and_then(|key| key.parameters.as_ref());
        let kind = match parameters.is_some_and(|it| it.revoked) {
            true => Kind::Revocation,
            false => Kind::Received,
        };
        let mut own = entry(report, kind, initiator);
        let is_astray = |it| Code::OtherAddressee.is_of(it) || Code::MixedRecipients.is_of(it);
        let sip = report.source.sip.as_ref();
        let addressee = sip.and_then(|sip| sip.status.map_or(&sip.to, |_| &sip.from).clone());
        if let Some(addressee) = addressee.filter(|_| report.findings.iter().any(is_astray)) {
            let warning = format!("it went to {addressee}, and may not have reached this user");
            own.warnings.push(warning);
            let stray = entry(report, Kind::Stray, Some(user.clone()));
            self.story(addressee).messages.push(stray);
        } else if let Some(to) = report.source.to
            && report.purpose == Some(Purpose::Gmk)
        {
            let known = self.users.entry(to.ip()).or_insert(Some(user.clone()));
            known.take_if(|known| *known != user);
            let addresses = &mut self.story(user.clone()).addresses;
            addresses.extend((addresses.len() < FEW).then_some(to.ip()));
        }

        let story = self.story(user);
        if let Some((id, time)) = own.key_id.zip(own.time)
            && id.purpose() == Purpose::Gmk
            && !matches!(report.verdict, Verdict::Failed | Verdict::Incomplete)
        {
            let bare =
                || Standing::new(&KeyParameters::default(), report.timestamp.unwrap_or(time));
            let standing = parameters.map_or_else(bare, |it| standing(it, report.timestamp));
            let mut groups = own.groups.clone();
            groups.resize(groups.len().max(1), String::new());
            // Any user can sign, but only the key's own signer can revoke it.
            let signers = story.signers.entry(id).or_default();
            if kind == Kind::Received || signers.is_empty() {
                signers.insert(own.peer.clone());
            }
            match signers.contains(&own.peer) {
                true => story.gmks.push((Arrival { time, id, standing }, groups)),
                false => (own.warnings).push("the key came from another signer".into()),
            }
        }
        story.messages.push(own);
    }

    fn story(&mut self, user: String) -> &mut Story {
        self.stories.entry(user).or_default()
    }

    fn has_room(&mut self) -> bool {
        self.items += 1;
        self.items <= MAX_ITEMS
    }
}

impl fmt::Debug for Timeline {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timeline").finish_non_exhaustive()
    }
}

fn name(party: &Party) -> Option<String> {
    let hidden = || party.uid.map(|uid| format!("UID {uid}"));
    party.uri.as_ref().map(Uri::to_string).or_else(hidden)
}

fn entry(report: &Report, kind: Kind, peer: Option<String>) -> Entry {
    let (source, key) = (&report.source, report.key.as_ref());
    let listed = key.and_then(|key| key.parameters.as_ref()).into_iter();
    let groups = match source.temporary_group.as_ref().or(source.group.as_ref()) {
        Some(group) => vec![group.clone()],
        None => Vec::from_iter(listed.flat_map(|it| &it.group_ids).take(FEW).cloned()),
    };
    let errors = (report.findings.iter()).filter(|it| it.severity == Severity::Error);
    let mut errors = Vec::from_iter(errors.map(|it| it.code));
    errors.dedup();
    let failure = (!errors.is_empty())
        .then(|| format!("a radio refuses this message: {}", errors.join(", ")));
    let response = source.sip.as_ref().and_then(|sip| sip.response.as_ref());
    let refusal = (response.filter(|it| it.status >= 300))
        .map(|it| format!("it was answered {} {}", it.status, it.reason));
    let entry = Entry {
        purpose: report.purpose,
        csb_id: report.csb_id,
        groups,
        peer,
        message: Some(report.number),
        verdict: Some(report.verdict),
        warnings: failure.into_iter().chain(refusal).collect(),
        ..Entry::new(kind, report.time(), key.and_then(|key| key.id))
    };
    entry.found_in(source)
}
