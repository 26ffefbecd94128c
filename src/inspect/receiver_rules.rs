//! Stage 9: what a receiver would make of a key: its state, its place in the document, and how it
//! compares with the keys that came before it. What a receiver refuses is for `client` to say.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};

use jiff::Timestamp;

use super::finding::{Code, Findings};
use super::inspector::Inspector;
use super::report::SignatureStatus;
use super::validity::Examined;
use crate::Uri;
use crate::client::{Standing, placement};
use crate::document::KeyKind;
use crate::find::Found;
use crate::payload::lenient::Parameters;
use crate::payload::{Key, KeyId, KeyParameters, Parts, Purpose};

/// How many parent elements are remembered. A document has few, and its GKTPs arrive together.
const OPEN_PARENTS: usize = 8;

/// What the rules say of one message.
#[derive(Default)]
pub(super) struct Judgement {
    /// Whether the key is in force, and fits the element that holds it.
    pub(super) of_state: Findings,
    /// Whether it contradicts an earlier message.
    pub(super) of_history: Findings,
}

/// What a receiver remembers of the messages so far. It grows with each new key.
#[derive(Debug, Default)]
pub(super) struct ReceiverRules {
    /// Long values are remembered by a hash under a secret key, so that input cannot collide them.
    hasher: RandomState,
    /// The first key with each ID, whoever it was for.
    keys: HashMap<KeyId, (Key, Number)>,
    /// By the hash of a recipient and a GMK-ID: the key that its keychain took, where that differs
    /// from the one in `keys`.
    taken: HashMap<u64, (Option<Box<Key>>, Number)>,
    /// By the hash of a signer and a key ID: the first message that revoked it, and its time.
    revocations: HashMap<u64, (Number, Option<Timestamp>)>,
    /// For keys that were not opened, by the hash of CSB ID and responder: the hash of RAND.
    rands: HashMap<u64, (u64, Number)>,
    parents: VecDeque<Parent>,
}

/// The number of a message.
type Number = u64;

/// A message's turn in the run.
#[derive(Clone, Copy)]
struct Turn {
    number: Number,
    /// A message that has failed is not remembered, so that it cannot make a true one look wrong.
    is_sound: bool,
}

impl Turn {
    /// What `seen` has under `name` from an earlier message. If nothing, `value` is left there.
    fn earlier<K: Hash + Eq, V>(self, seen: &mut HashMap<K, V>, name: K, value: V) -> Option<&V> {
        match seen.entry(name) {
            Entry::Occupied(first) => return Some(first.into_mut()),
            Entry::Vacant(place) if self.is_sound => _ = place.insert(value),
            Entry::Vacant(_) => {}
        }
        None
    }
}

/// An element that holds GKTPs.
#[derive(Debug, Default)]
struct Parent {
    /// The input, and the element in it.
    place: (usize, u64),
    ids: HashMap<String, Number>,
    activations: HashMap<Timestamp, Number>,
}

impl ReceiverRules {
    /// Judges message `number` of the run, which stood in the run's input number `input`.
    pub(super) fn judge(
        &mut self,
        examined: &Examined,
        input: usize,
        number: Number,
        inspector: &Inspector,
    ) -> Judgement {
        let mut judgement = Judgement::default();
        let (found, findings) = (&examined.contents.found, &mut judgement.of_state);
        let parameters = examined.parameters();
        let standing = (parameters.as_ref()).map(|it| standing(it, examined.timestamp));
        if let Some(standing) = &standing {
            let captured = found.source.packet.as_ref().and_then(|packet| packet.time);
            let stated = inspector.at.or(captured);
            let (at, until) = (stated.or(examined.timestamp), stated.or(inspector.now));
            check_state(standing, at, until, findings);
        }
        check_place(examined, parameters.as_ref(), findings);
        let is_sound = !examined.findings.has_error() && !findings.has_error();
        let turn = Turn { number, is_sound };
        self.check_siblings(found, input, turn, parameters.as_ref(), findings);
        if examined.signature.status() != SignatureStatus::Invalid {
            let is_revoked = standing.is_some_and(|it| it.revoked.is_some());
            self.check_key(examined, turn, is_revoked, &mut judgement.of_history);
        }
        judgement
    }

    /// One key ID stands for one key and one RAND.
    fn check_key(
        &mut self,
        examined: &Examined,
        turn: Turn,
        is_revoked: bool,
        findings: &mut Findings,
    ) {
        let Some((message, rand)) = examined
            .contents
            .message
            .as_ref()
            .and_then(|message| Some((message, Parts::of(message).rand?)))
        else {
            return;
        };
        let is_shared = examined.contents.purpose.is_some_and(Purpose::has_groups);
        let effect = "so members derive different SRTP keys and cannot hear each other";

        let (Some(id), Some(key)) = (examined.key_id, &examined.key) else {
            let responder = &examined.responder;
            let recipient =
                (self.hasher).hash_one((message.csb_id(), &responder.uri, responder.stated_uid));
            let rand = self.hasher.hash_one(rand);
            if let Some((first_rand, first)) =
                turn.earlier(&mut self.rands, recipient, (rand, turn.number))
                && is_shared
                && *first_rand != rand
            {
                findings.add(
                    Code::RandConflict,
                    format_args!(
                        "message {first} has this CSB ID and responder but another RAND, {effect}"
                    ),
                );
            }
            return;
        };
        let (key, purpose) = (Key::new(id, key.value.clone(), rand.clone()), id.purpose());
        if let Some((seen, first)) = turn.earlier(&mut self.keys, id, (key.clone(), turn.number)) {
            if seen.value() != key.value() {
                findings.add(
                    Code::KeyConflict,
                    format_args!("message {first} gives a different key for the {purpose}-ID {id}"),
                );
            } else if is_shared && seen.rand() != rand {
                findings.add(
                    Code::RandConflict,
                    format_args!(
                        "message {first} has the {purpose} {id} with another RAND, {effect}"
                    ),
                );
            }
        }
        self.check_keychain(examined, &key, turn, findings);
        if !findings.has(Code::KeyConflict) {
            self.check_revocation(examined, id, turn, is_revoked, findings);
        }
    }

    /// Whether the recipient of a document's GMK has taken another key under its ID. Messages to
    /// different recipients, or outside documents, meet in no keychain.
    fn check_keychain(
        &mut self,
        examined: &Examined,
        key: &Key,
        turn: Turn,
        findings: &mut Findings,
    ) {
        let id = key.id();
        let Some((usual, _)) = self.keys.get(&id) else {
            return;
        };
        if examined.contents.found.source.list != Some(KeyKind::Gmk) {
            return;
        }
        let name = self.hasher.hash_one((&examined.responder.uri, id));
        let own = (usual != key).then(|| Box::new(key.clone()));
        let is_sound = turn.is_sound && examined.signature.status() == SignatureStatus::Valid;
        let turn = Turn { is_sound, ..turn };
        if let Some((held, first)) = turn.earlier(&mut self.taken, name, (own, turn.number))
            && placement::clashes(held.as_deref().unwrap_or(usual), key)
        {
            let message = format_args!(
                "the recipient refuses this key: message {first} gave it another under the GMK-ID {id}"
            );
            findings.add(Code::KeyIdInUse, message);
        }
    }

    /// A key that its signer has revoked stays revoked.
    fn check_revocation(
        &mut self,
        examined: &Examined,
        id: KeyId,
        turn: Turn,
        is_revoked: bool,
        findings: &mut Findings,
    ) {
        let name = self.hasher.hash_one((&examined.initiator.uri, id));
        if is_revoked {
            turn.earlier(
                &mut self.revocations,
                name,
                (turn.number, examined.timestamp),
            );
            return;
        }
        match self.revocations.get(&name) {
            Some((revoker, at)) if examined.timestamp > *at => {
                let message = format_args!(
                    "the {} {id} is issued as usable after message {revoker} revoked it",
                    id.purpose()
                );
                findings.add(Code::RevokedKeyResent, message);
            }
            Some((revoker, _)) => findings.add(
                Code::Revoked,
                format_args!("message {revoker} revokes this key; this message is no newer"),
            ),
            None => {}
        }
    }

    /// TS 24.481 7.7.8: within one parent, ids and activation times differ.
    fn check_siblings(
        &mut self,
        found: &Found,
        input: usize,
        turn: Turn,
        parameters: Option<&Parameters>,
        findings: &mut Findings,
    ) {
        let Some(place) = found.source.parent.map(|parent| (input, parent)) else {
            return;
        };
        let at = self
            .parents
            .iter()
            .position(|parent| parent.place == place)
            .unwrap_or_else(|| {
                self.parents.truncate(OPEN_PARENTS - 1);
                self.parents.push_front(Parent {
                    place,
                    ..Parent::default()
                });
                0
            });
        let parent = &mut self.parents[at];
        match &found.source.id {
            None => findings.add(Code::GktpId, "the <GKTP> element has no id"),
            Some(id) => {
                if let Some(first) = turn.earlier(&mut parent.ids, id.clone(), turn.number) {
                    findings.add(
                        Code::GktpId,
                        format_args!(
                            "message {first} in the same parent element has the id \"{id}\" too"
                        ),
                    );
                }
            }
        }
        if let Some(activation) = parameters.and_then(|parameters| parameters.activation)
            && let Some(first) = turn.earlier(&mut parent.activations, activation, turn.number)
        {
            let message = format_args!(
                "message {first} in the same parent element activates at {activation} too, so a client cannot choose"
            );
            findings.add(Code::SameActivation, message);
        }
    }
}

/// What a receiver takes from key parameters that were signed at `signed`.
pub(crate) fn standing(parameters: &Parameters, signed: Option<Timestamp>) -> Standing {
    let mut strict = KeyParameters::default()
        .with_revoked(parameters.revoked)
        .with_expiry(parameters.expiry)
        .with_text(&parameters.text);
    if let Some(activation) = parameters.activation {
        strict = strict.with_activation(activation);
    }
    Standing::new(&strict, signed.unwrap_or_default())
}

/// Whether the key is revoked, is not yet active at `at`, or has expired by `at` or `until`.
fn check_state(
    standing: &Standing,
    at: Option<Timestamp>,
    until: Option<Timestamp>,
    findings: &mut Findings,
) {
    if standing.revoked.is_some() {
        return findings.add(Code::Revoked, "the message revokes this key");
    }
    // A key for use at once may be dated a moment after its message.
    let is_in_force = |at| standing.is_active(at) || standing.in_force && standing.signed <= at;
    if let Some(at) = at.filter(|&at| !is_in_force(at)) {
        let activation = standing.activation;
        findings.add(
            Code::NotYetActive,
            format_args!("the key is not yet active at {at}: it activates at {activation}"),
        );
    }
    let has_expired = at.max(until).is_some_and(|at| standing.has_expired(at));
    if let Some(expiry) = standing.expiry.filter(|_| has_expired) {
        findings.add(Code::Expired, format_args!("the key expired at {expiry}"));
    }
}

/// TS 24.481 7.7.8: an element holds keys of its kind, for its group.
fn check_place(examined: &Examined, parameters: Option<&Parameters>, findings: &mut Findings) {
    let (source, purpose) = (&examined.contents.found.source, examined.contents.purpose);
    if purpose == Some(Purpose::Mkfc) {
        findings.add(
            Code::Mkfc,
            "this is an MKFC, which only a Release 13 GMS sends",
        );
    }
    if let Some(due) = source.list.map(placement::purpose_of)
        && examined.contents.message.is_some()
        && purpose != Some(due)
    {
        let kind = purpose.map_or("key of no known kind".into(), |it| it.to_string());
        findings.add(
            Code::WrongList,
            format_args!("a {kind} stands among the <{due}-GKTPs>"),
        );
    }
    let offered = match source.regrouped {
        true => &source.temporary_group,
        false => &source.group,
    };
    // An ID with unreadable characters cannot be compared.
    let offered = offered
        .as_ref()
        .filter(|id| !id.contains(char::REPLACEMENT_CHARACTER));
    let listed = parameters.map_or(&[][..], |parameters| &parameters.group_ids);
    let uri = |id: &String| id.parse::<Uri>().ok();
    if let Some(group) = offered
        && !placement::serves(&Vec::from_iter(listed.iter().map(uri)), &uri(group))
    {
        findings.add(
            Code::OtherGroup,
            format_args!(
                "the document offers the key for {group}, but its parameters bind it to {}",
                listed[0]
            ),
        );
    }
}
