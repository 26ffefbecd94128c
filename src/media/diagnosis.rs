//! From what became of a stream's packets to its report: why a radio could not hear it.
//!
//! An error says that a receiver with the same keys would find packets not authentic. What only
//! this run lacks, be it a key, a name or part of the capture, is a note.

use std::cmp::Reverse;
use std::fmt::Display;

use super::code::{self, Code};
use super::keys::Known;
use super::knowledge::{Knowledge, Route};
use super::mark::{Arrival, Tally};
use super::part::{Part, Sender};
use super::rtp::Kind;
use super::search::{cs_ids, is_assigned};
use super::srtp::Labels;
use super::stream::Stream;
use crate::inspect::Finding;
use crate::payload::{KeyId, Purpose};

/// `audio` is `None` if none was wanted or there was nothing to record, and else the file's name.
pub(super) fn report(
    part: &Part,
    route: Route,
    audio: Option<Option<&str>>,
    knowledge: &Knowledge<'_>,
) -> Stream {
    let known = part.key_id.and_then(|id| knowledge.keys.get(id));
    let sender = part.sender.as_deref();
    let mut diagnosis = Diagnosis {
        part,
        route,
        knowledge,
        findings: Vec::new(),
    };
    diagnosis.packets();
    if let Some(id) = part.key_id {
        diagnosis.failures(id, known);
        known.inspect(|known| diagnosis.standing(id, known));
    }
    if let Some(sender) = sender {
        diagnosis.talker(sender);
        diagnosis.session(sender, known);
        diagnosis.dialect(sender);
    }
    let audio = audio.filter(|_| sender.is_some() || part.key_id.is_none());
    if audio == Some(None) && sender.is_some() {
        let why = "its payloads are not AMR-WB of one channel, without CRCs and interleaving";
        diagnosis.add(code::NO_AUDIO, format_args!("no audio was written: {why}"));
    }
    let mut findings = diagnosis.findings;
    findings.sort_by_key(|finding| Reverse(finding.severity));
    let is_media = route.kind == Kind::Media;
    Stream {
        ssrc: route.ssrc,
        talker: sender.and_then(|sender| sender.talker.clone()),
        key_id: part.key_id,
        packets: part.packets,
        decrypted: part.decrypted,
        lost: part.lost.try_into().unwrap_or_default(),
        kind: route.kind,
        purpose: part.key_id.map(KeyId::purpose),
        group: known.and_then(|known| known.group.clone()),
        announced: part.announced.as_ref().map(|it| it.talker.clone()),
        from: route.from,
        to: route.to,
        first_frame: part.first.frame,
        last_frame: part.last.frame,
        first_time: part.first.time,
        last_time: part.last.time,
        mki: sender.map(|sender| hex::encode(&sender.lock.mki)),
        cs_id: sender.map(|sender| sender.lock.recipe.cs_id),
        roc_sent: sender.filter(|_| is_media).map(|sender| sender.sends_roc),
        audio: audio.flatten().map(Into::into),
        findings,
    }
}

struct Diagnosis<'d> {
    part: &'d Part,
    route: Route,
    knowledge: &'d Knowledge<'d>,
    findings: Vec<Finding>,
}

impl Diagnosis<'_> {
    fn add(&mut self, code: Code, message: impl Display) {
        self.findings.push(code.finding(message));
    }

    fn add_for(&mut self, packets: Tally, code: Code, cause: impl Display) {
        if let Some(packets) = packets.any() {
            self.add(code, format_args!("{packets} {cause}"));
        }
    }

    /// What needs no key to be seen.
    fn packets(&mut self) {
        let causes = &self.part.undecrypted;
        let cut = "could not be read whole: the capture lacks the end, where the tag is";
        self.add_for(causes.cut, code::CAPTURE_LOSS, cut);
        let mut keyless = causes.opaque;
        keyless.absorb(causes.clear);
        if 2 * causes.clear.count > keyless.count {
            return self.add(code::UNPROTECTED, "the packets are sent in clear");
        }
        let cause = match self.part.key_id {
            Some(_) => "showed no known MKI, and may be in clear, damaged or under another key",
            None => {
                "showed no MKI, and may be in clear or protected in another way than TS 33.180's"
            }
        };
        self.add_for(keyless, code::NO_MKI, cause);
    }

    fn failures(&mut self, id: KeyId, known: Option<&Known>) {
        let (causes, key) = (&self.part.undecrypted, name(id));
        let damaged = "failed authentication though others passed: changed after being protected";
        self.add_for(causes.damaged, code::DAMAGED, damaged);
        let untried =
            "could not be tried with every name and CS-ID: the search has used up its time";
        self.add_for(causes.untried, code::LIMIT, untried);
        let nameless = "could not be decrypted for any known talker, whom a short MKI does not give; \
                        give the members' identities, or the CSK for the floor messages";
        self.add_for(causes.without_talker, code::UNKNOWN_TALKER, nameless);

        let candidates = known.map_or(&[][..], |known| &known.candidates);
        let used = self.part.sender.as_ref().map(|it| &it.lock.candidate);
        // A sound copy may have come since the key was first used.
        let in_question = candidates
            .iter()
            .find(|it| used.is_none_or(|used| used.key == it.key));
        if let Some(arrival) = in_question.and_then(|it| it.refused) {
            let message = format_args!(
                "the message with the {key}, {arrival}, fails a check, so a radio does not take the key"
            );
            self.add(code::KEY_REFUSED, message);
        } else if self.part.packets == 1 {
            let cause =
                format_args!("failed authentication: it is damaged, or not under the {key}");
            self.add_for(causes.unauthentic, code::DAMAGED, cause);
        } else {
            let cause = format_args!(
                "failed authentication with every CS-ID and known GUK-ID: the sender has another \
                 value or RAND for the {key}, or another cipher than AES-GCM"
            );
            self.add_for(causes.unauthentic, code::WRONG_KEY, cause);
        }
        let mut sound = candidates.iter().filter(|it| it.refused.is_none());
        if sound
            .next()
            .is_some_and(|first| sound.any(|it| it.key != first.key))
        {
            let message = format_args!(
                "messages give different values or RANDs for the {key}, so not all who hold it can decrypt this"
            );
            self.add(code::KEY_CONFLICT, message);
        }
        match known {
            Some(known) => self.delivery(id, known),
            None if self.part.sender.is_none() => self.missing_key(id),
            None => {}
        }
    }

    fn missing_key(&mut self, id: KeyId) {
        let (keys, key) = (&self.knowledge.keys, name(id));
        let ends = [self.route.to.ip(), self.route.from.ip()].into_iter();
        let radio = { ends.filter(|_| id.purpose() == Purpose::Gmk) }
            .find_map(|address| Some((address, keys.radio(address)?)));
        let may_be_unopened = radio.is_none_or(|(_, radio)| radio.has_more);
        if let Some(message) = keys.unopened(id).next().filter(|_| may_be_unopened) {
            let recipient = (message.responder.as_ref()).map_or("its recipient", |it| it.as_str());
            let verb = if id.purpose() == Purpose::Gmk {
                "may be"
            } else {
                "is"
            };
            let obstacle = match message.is_whole {
                true => format!("takes the key set of {recipient} to open"),
                false => "could not be read whole".into(),
            };
            let arrival = message.arrival;
            let message = format_args!(
                "the {key} is not known; it {verb} in the message {arrival}, which {obstacle}"
            );
            return self.add(code::NO_KEY, message);
        }
        if keys.has_forgotten() {
            let message =
                format_args!("the {key} is not among the latest keys, which alone are kept");
            return self.add(code::NO_KEY, message);
        }
        let address = radio.map_or(String::new(), |(address, _)| format!(" to {address}"));
        self.never_sent(id, &address);
    }

    fn never_sent(&mut self, id: KeyId, address: &str) {
        let message = format_args!(
            "the {} was never sent{address} in the signalling that could be read; a radio that \
             did not get it earlier cannot decrypt this",
            name(id)
        );
        self.add(code::KEY_NOT_SENT, message);
    }

    /// Whether the listener had the key, which this run may have from another's message.
    fn delivery(&mut self, id: KeyId, known: &Known) {
        let listener = self.route.to.ip();
        let radio = self.knowledge.keys.radio(listener);
        let radio = radio.filter(|it| id.purpose() == Purpose::Gmk && !it.has_more);
        let arrival = match radio.map(|radio| radio.gmks.iter().find(|held| held.0 == id)) {
            Some(None) => return self.never_sent(id, &format!(" to {listener}")),
            Some(Some(held)) => Some(held.1),
            None => known.first,
        };
        let first = self.part.first;
        if let Some(arrival @ Arrival::Frame(_)) = arrival.filter(|it| !it.precedes(first)) {
            let message = format_args!(
                "the {} first came {arrival}, after the stream began",
                name(id)
            );
            self.add(code::KEY_CAME_LATE, message);
        }
        let early = self.part.undecrypted.without_key;
        let cause = format_args!("came too long before the {} to be decrypted", name(id));
        self.add_for(early, code::NO_KEY, cause);
    }

    /// Whether the key should have been in use.
    fn standing(&mut self, id: KeyId, known: &Known) {
        let (key, first, last) = (name(id), self.part.first, self.part.last);
        if let Some(arrival) = known.revoked.filter(|it| it.precedes(last)) {
            let message = format_args!(
                "the {key} was revoked {arrival}, so a radio that knows discards this"
            );
            self.add(code::KEY_REVOKED, message);
        }
        // A talk burst may end under the key that it began with.
        if let Some(successor) = self.knowledge.keys.successor(id, first) {
            let message = format_args!(
                "the {key} was superseded by {successor} before the stream began; the sender may lack that key"
            );
            self.add(code::KEY_SUPERSEDED, message);
        }
        let Some((standing, at)) = known.standing.zip(first.time) else {
            return;
        };
        if let Some(expiry) = standing.expiry.filter(|_| standing.has_expired(at)) {
            let message = format_args!("by the capture's clock the {key} had expired, at {expiry}");
            self.add(code::KEY_EXPIRED, message);
        }
        if !standing.in_force && !standing.is_active(at) {
            let activation = standing.activation;
            let message =
                format_args!("by the capture's clock the {key} was not active until {activation}");
            self.add(code::KEY_NOT_YET_ACTIVE, message);
        }
    }

    /// Whether a group's keys were derived with the GUK-ID that a listener takes.
    fn talker(&mut self, sender: &Sender) {
        let (lock, id) = (&sender.lock, sender.lock.key_id());
        if id.purpose() != Purpose::Gmk {
            return;
        }
        let (key, used, stated) = (
            &lock.candidate.key,
            lock.recipe.csb_id,
            lock.stated_guk_id(),
        );
        let is_gmk_id = used.0 == u32::from(id);
        let whose = || {
            let search = self.knowledge.search(self.route, self.part.first);
            match search.member(key, used) {
                _ if is_gmk_id => format!("the GMK-ID {id}"),
                Some(member) => format!("the GUK-ID {used} of {member}"),
                None => format!("the GUK-ID {used}"),
            }
        };
        let announced = self.part.announced.as_ref();
        let other = announced.filter(|it| it.is_exact && used != key.guk_id(&it.talker).into());
        let (code, due) = match (stated, other) {
            (Some(stated), _) if stated != used => {
                (code::WRONG_GUK_ID, format!("the MKI gives {stated}"))
            }
            (None, _) if is_gmk_id && self.route.kind == Kind::Media => (
                code::WRONG_GUK_ID,
                "a listener takes the talker's GUK-ID".into(),
            ),
            (_, Some(other)) => {
                // A long MKI lets a listener decrypt, whoever was announced.
                let code = stated.map_or(code::WRONG_GUK_ID, |_| code::OTHER_TALKER);
                let (frame, talker) = (other.mark.frame, &other.talker);
                (
                    code,
                    format!("the floor message in frame {frame} names {talker}"),
                )
            }
            _ => return,
        };
        let message = format!("the keys are derived with {}, but {due}", whose());
        self.add(code, message);
    }

    fn session(&mut self, sender: &Sender, known: Option<&Known>) {
        let (cs_id, purpose) = (sender.lock.recipe.cs_id, sender.lock.key_id().purpose());
        let due = cs_ids(purpose);
        if !due.contains(&cs_id) {
            let due = Vec::from_iter(due.iter().map(u8::to_string)).join(" or ");
            let message = format_args!(
                "the keys are derived with CS-ID {cs_id}, but a {purpose} takes {due}"
            );
            return self.add(code::WRONG_CS_ID, message);
        }
        if !is_assigned(purpose) {
            let message =
                format_args!("the {purpose} has no CS-ID assigned; this sender takes {cs_id}");
            self.add(code::UNASSIGNED_CS_ID, message);
        }
        let is_swapped = sender.side.map(|side| side != usize::from(cs_id % 2));
        if known.is_some_and(|pck| pck.hops.iter().any(|hop| hop.is_answer)) {
            let initiator = match is_swapped {
                Some(true) => "; the caller keeps the initiator's CS-ID",
                Some(false) => "; the answerer takes the initiator's CS-ID",
                None => "",
            };
            let message =
                format_args!("the answerer made the PCK, as in a first-to-answer call{initiator}");
            self.add(code::FIRST_TO_ANSWER, message);
        } else if is_swapped == Some(true) {
            let message = format_args!(
                "by its addresses, the sender takes the other party's CS-ID, {cs_id}; some do so in a first-to-answer call"
            );
            self.add(code::SWAPPED_CS_ID, message);
        }
    }

    /// The sender's choices where the specifications are silent or at odds.
    fn dialect(&mut self, sender: &Sender) {
        let (recipe, id) = (sender.lock.recipe, sender.lock.key_id());
        let is_group_srtcp = id.purpose() == Purpose::Gmk && self.route.kind == Kind::Control;
        let has_own_keys = recipe.csb_id.0 == u32::from(id);
        let met = [
            (
                recipe.labels == Labels::RtcpAsPrinted,
                code::SRTCP_LABEL,
                "the session keys are derived with the label at octet 9, as the RFC is printed; \
                 its erratum 3712 and libsrtp have it at 7",
            ),
            (
                sender.leaves_name_clear,
                code::CLEAR_NAME,
                "12 octets are left in clear, with the name of the message; libsrtp leaves 8",
            ),
            (
                is_group_srtcp && has_own_keys,
                code::GROUP_SRTCP,
                "control is protected with the GMK, with the GMK-ID for its CSB ID",
            ),
            (
                is_group_srtcp && !has_own_keys,
                code::GROUP_SRTCP,
                "control is protected with the GMK, under the master key of the sender's media",
            ),
            (
                sender.has_trailer_each == Some(false),
                code::SEVERAL_MESSAGES,
                "several control messages in a datagram share one trailer",
            ),
            (
                sender.has_trailer_each == Some(true),
                code::SEVERAL_MESSAGES,
                "several control messages in a datagram have a trailer each",
            ),
            (
                sender.leaves_all_clear,
                code::UNENCRYPTED_SRTCP,
                "packets are authenticated, but not encrypted",
            ),
            (
                sender.is_savp,
                code::SAVP,
                "the SDP has RTP/SAVP, where the specification shows only RTP/AVP",
            ),
        ];
        for (_, code, message) in met.into_iter().filter(|it| it.0) {
            self.add(code, message);
        }
    }
}

fn name(id: KeyId) -> String {
    format!("{} {id}", id.purpose())
}
