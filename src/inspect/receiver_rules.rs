//! The checks that compare a message with those before it, with its document, or with a time.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::hash::{BuildHasher, Hash, RandomState};

use jiff::Timestamp;

use super::case::Case;
use super::find::{Csk, Found};
use super::finding::{Code, Findings};
use super::{Inspector, Parameters, SignatureStatus};
use crate::crypto::sakke::Ssv;
use crate::document::KeyKind;
use crate::mikey::SignatureType;
use crate::payload::{KeyId, Parts, Purpose};

/// A document has few parent elements, and its GKTPs arrive together.
const OPEN_PARENTS: usize = 8;

/// How many CSKs are tried on one body.
const LATEST_CSKS: usize = 64;

/// About 150 octets for each message that was seen.
#[derive(Debug, Default)]
pub(super) struct History {
    /// Long values are remembered by a hash under a secret key, so that input cannot collide them.
    hasher: RandomState,
    keys: HashMap<KeyId, Seen>,
    /// By the hash of a signature's r: the hash of what it signed.
    nonces: HashMap<u64, (u64, Number)>,
    /// For keys that were not opened, by the hash of CSB ID and responder: the hash of RAND.
    rands: HashMap<u64, (u64, Number)>,
    parents: VecDeque<Parent>,
    /// The latest first. Each stands under its ID, and under `None` for bodies that name none.
    csks: HashMap<Option<u32>, VecDeque<Csk>>,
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

impl History {
    /// Adds to the findings of `case`, which was `found` in the run's input number `input`.
    pub(super) fn check(
        &mut self,
        case: &mut Case,
        found: &Found,
        input: usize,
        number: Number,
        inspector: &Inspector,
    ) {
        let parameters = case.parameters();
        if let Some(parameters) = &parameters {
            let captured = found.source.packet.as_ref().and_then(|packet| packet.time);
            let stated = inspector.at.or(captured);
            check_state(
                parameters,
                stated.or(case.timestamp),
                stated.or(inspector.now),
                &mut case.findings,
            );
        }
        check_place(found, case.purpose, parameters.as_ref(), &mut case.findings);
        self.check_siblings(
            found,
            input,
            number,
            parameters.as_ref(),
            &mut case.findings,
        );
        self.keep_csk(case);
        // A forgery must not make a true message look wrong.
        if case.signature != SignatureStatus::Invalid {
            self.check_nonce(case, found, number);
            self.check_key(
                case,
                number,
                parameters.is_some_and(|parameters| parameters.revoked),
            );
        }
    }

    /// The CSKs so far that have this ID.
    pub(super) fn csks(&self, id: Option<u32>) -> impl Iterator<Item = &Csk> {
        self.csks.get(&id).into_iter().flatten()
    }

    fn hash(&self, value: impl Hash) -> u64 {
        self.hasher.hash_one(value)
    }

    fn keep_csk(&mut self, case: &Case) {
        let (Some(Purpose::Csk), Some(key)) = (case.purpose, &case.key) else {
            return;
        };
        let users = [&case.initiator, &case.responder]
            .into_iter()
            .filter_map(|party| party.uri.clone());
        let csk = Csk {
            id: case.key_id.map(u32::from),
            key: key.value.clone(),
            users: users.collect(),
        };
        for id in [csk.id, None] {
            let latest = self.csks.entry(id).or_default();
            latest.push_front(csk.clone());
            latest.truncate(LATEST_CSKS);
        }
    }

    /// r is the x coordinate of the nonce's point, so equal nonces show.
    fn check_nonce(&mut self, case: &mut Case, found: &Found, number: Number) {
        let Some(message) = &case.message else { return };
        let parts = Parts::of(message);
        let Some(r) = parts
            .sign
            .filter(|sign| sign.kind == SignatureType::ECCSI)
            .and_then(|sign| sign.value.get(..32))
        else {
            return;
        };
        let (r, signed) = (
            self.hash(r),
            self.hash(parts.signed(message, &found.octets)),
        );
        let (first_signed, first) = *self.nonces.entry(r).or_insert((signed, number));
        if first_signed == signed {
            return;
        }
        let message = format_args!(
            "the signature has the same ECCSI nonce as that of message {first}: \
             two valid signatures with one nonce give away the signer's SSK"
        );
        case.findings.add(Code::RepeatedNonce, message);
    }

    fn check_key(&mut self, case: &mut Case, number: Number, is_revoked: bool) {
        let Some((message, rand)) = case
            .message
            .as_ref()
            .and_then(|message| Some((message, Parts::of(message).rand?)))
        else {
            return;
        };
        let (rand, findings) = (self.hash(rand), &mut case.findings);
        let is_shared = case.purpose.is_some_and(Purpose::has_groups);
        let effect = "so members derive different SRTP keys and cannot hear each other";

        let (Some(id), Some(key)) = (case.key_id, &case.key) else {
            let recipient = self.hash((
                message.csb_id(),
                &case.responder.uri,
                case.responder.stated_uid,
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
            None if is_revoked => seen.revocation = Some((number, case.timestamp)),
            Some((revoker, at)) if !is_revoked && case.timestamp > at => {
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

/// `at` is when the message counts, and `until` how long the key should last.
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
        // In an unknown code page it may well be the same.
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
