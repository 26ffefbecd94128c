//! Stage 8: what a receiver would make of a key: its state, its place in the document, and how it
//! compares with the keys that came before it.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};

use jiff::Timestamp;

use super::finding::{Code, Findings};
use super::inspector::Inspector;
use super::report::SignatureStatus;
use super::validity::Examined;
use crate::crypto::sakke::Ssv;
use crate::document::KeyKind;
use crate::find::Found;
use crate::payload::lenient::Parameters;
use crate::payload::{KeyId, Parts, Purpose};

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
    keys: HashMap<KeyId, Seen>,
    /// For keys that were not opened, by the hash of CSB ID and responder: the hash of RAND.
    rands: HashMap<u64, (u64, Number)>,
    parents: VecDeque<Parent>,
}

/// The number of a message.
type Number = u64;

/// The first message with a key ID, and the first that revoked it.
#[derive(Debug)]
struct Seen {
    number: Number,
    key: Ssv,
    rand: u64,
    revocation: Option<(Number, Option<Timestamp>)>,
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
        if let Some(parameters) = &parameters {
            let captured = found.source.packet.as_ref().and_then(|packet| packet.time);
            let stated = inspector.at.or(captured);
            check_state(
                parameters,
                stated.or(examined.timestamp),
                stated.or(inspector.now),
                findings,
            );
        }
        check_place(
            found,
            examined.contents.purpose,
            parameters.as_ref(),
            findings,
        );
        self.check_siblings(found, input, number, parameters.as_ref(), findings);
        // A forgery must not make a true message look wrong.
        if examined.signature.status() != SignatureStatus::Invalid {
            let is_revoked = parameters.is_some_and(|parameters| parameters.revoked);
            self.check_key(examined, number, is_revoked, &mut judgement.of_history);
        }
        judgement
    }

    /// One key ID stands for one key and one RAND, and a revoked key stays revoked.
    fn check_key(
        &mut self,
        examined: &Examined,
        number: Number,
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
        let rand = self.hasher.hash_one(rand);
        let is_shared = examined.contents.purpose.is_some_and(Purpose::has_groups);
        let effect = "so members derive different SRTP keys and cannot hear each other";

        let (Some(id), Some(key)) = (examined.key_id, &examined.key) else {
            let recipient = self.hasher.hash_one((
                message.csb_id(),
                &examined.responder.uri,
                examined.responder.stated_uid,
            ));
            let (first_rand, first) = *self.rands.entry(recipient).or_insert((rand, number));
            if is_shared && first_rand != rand {
                findings.add(
                    Code::RandConflict,
                    format_args!(
                        "message {first} has this CSB ID and responder but another RAND, {effect}"
                    ),
                );
            }
            return;
        };
        let seen = self.keys.entry(id).or_insert_with(|| Seen {
            number,
            key: key.value.clone(),
            rand,
            revocation: None,
        });
        let (first, purpose) = (seen.number, id.purpose());
        if seen.key != key.value {
            return findings.add(
                Code::KeyConflict,
                format_args!("message {first} gives a different key for the {purpose}-ID {id}"),
            );
        }
        if is_shared && seen.rand != rand {
            findings.add(
                Code::RandConflict,
                format_args!("message {first} has the {purpose} {id} with another RAND, {effect}"),
            );
        }
        match seen.revocation {
            None if is_revoked => seen.revocation = Some((number, examined.timestamp)),
            Some((revoker, at)) if !is_revoked && examined.timestamp > at => {
                let message = format_args!(
                    "the {purpose} {id} is issued as usable after message {revoker} revoked it"
                );
                findings.add(Code::RevokedKeyResent, message);
            }
            Some((revoker, _)) if !is_revoked => {
                findings.add(
                    Code::Revoked,
                    format_args!("message {revoker} revokes this key; this message is no newer"),
                );
            }
            _ => {}
        }
    }

    /// TS 24.481 7.7.8: within one parent, ids and activation times differ.
    fn check_siblings(
        &mut self,
        found: &Found,
        input: usize,
        number: Number,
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
                if let Some(first) = earlier(&mut parent.ids, id.clone(), number) {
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
            && let Some(first) = earlier(&mut parent.activations, activation, number)
        {
            let message = format_args!(
                "message {first} in the same parent element activates at {activation} too, so a client cannot choose"
            );
            findings.add(Code::SameActivation, message);
        }
    }
}

/// The message that had `value` before message `number`.
fn earlier<T: Hash + Eq>(
    seen: &mut HashMap<T, Number>,
    value: T,
    number: Number,
) -> Option<Number> {
    match seen.entry(value) {
        Entry::Occupied(first) => Some(*first.get()),
        Entry::Vacant(place) => {
            place.insert(number);
            None
        }
    }
}

/// Whether the key is revoked, is not yet active at `at`, or has expired by `at` or `until`.
fn check_state(
    parameters: &Parameters,
    at: Option<Timestamp>,
    until: Option<Timestamp>,
    findings: &mut Findings,
) {
    if parameters.revoked {
        return findings.add(Code::Revoked, "the message revokes this key");
    }
    if let Some((activation, at)) = parameters
        .activation
        .zip(at)
        .filter(|(activation, at)| at < activation)
    {
        findings.add(
            Code::NotYetActive,
            format_args!("the key is not yet active at {at}: it activates at {activation}"),
        );
    }
    if let Some(expiry) = parameters
        .expiry
        .filter(|&expiry| Some(expiry) <= at.max(until))
    {
        findings.add(Code::Expired, format_args!("the key expired at {expiry}"));
    }
}

/// TS 24.481 7.7.8: an element holds keys of its kind, for its group.
fn check_place(
    found: &Found,
    purpose: Option<Purpose>,
    parameters: Option<&Parameters>,
    findings: &mut Findings,
) {
    let source = &found.source;
    if purpose == Some(Purpose::Mkfc) {
        findings.add(
            Code::Mkfc,
            "this is an MKFC, which only a Release 13 GMS sends",
        );
    }
    let due = match source.list {
        Some(KeyKind::Gmk) => Some(Purpose::Gmk),
        Some(KeyKind::Mkfc) => Some(Purpose::Mkfc),
        _ => None,
    };
    if let Some((due, purpose)) = due.zip(purpose).filter(|(due, purpose)| due != purpose) {
        findings.add(
            Code::WrongList,
            format_args!("a {purpose} stands among the <{due}-GKTPs>"),
        );
    }
    // Whether a regrouped key lists the temporary group or the constituent is left open.
    let named = [&source.temporary_group, &source.group].map(Option::as_ref);
    let listed = parameters.map_or(&[][..], |parameters| &parameters.group_ids);
    if let (Some(group), [first, ..]) = (named[0].or(named[1]), listed)
        && !listed.iter().any(|id| named.contains(&Some(id)))
        // An ID with unreadable characters cannot be compared.
        && !named.iter().flatten().any(|id| id.contains(char::REPLACEMENT_CHARACTER))
    {
        findings.add(
            Code::OtherGroup,
            format_args!(
                "the document offers the key for {group}, but its parameters bind it to {first}"
            ),
        );
    }
}
