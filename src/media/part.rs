//! The packets on one route that name one key, and what became of them.

use std::mem;

use super::knowledge::{Knowledge, Route};
use super::mark::{Mark, Tally};
use super::rtp::Kind;
use super::search::{Failure, Lock, Opened, Trial};
use super::srtp::InClear;
use super::talkers::Announcement;
use crate::Uri;
use crate::payload::{KeyId, Purpose};

/// More failures in a row than this are no accident of transmission.
pub(super) const SHORT_RUN: u64 = 4;

pub(super) struct Part {
    /// `None` for the packets that show no MKI.
    pub(super) key_id: Option<KeyId>,
    pub(super) first: Mark,
    pub(super) last: Mark,
    pub(super) packets: u64,
    pub(super) decrypted: u64,
    /// The packets that the sequence numbers call for, less those that came.
    pub(super) lost: i64,
    pub(super) announced: Option<Announcement>,
    pub(super) sender: Option<Box<Sender>>,
    pub(super) undecrypted: Undecrypted,
    /// The failures since the last success, whose cause is not yet settled.
    run: Tally,
    /// Why the last search failed.
    failure: Option<Failure>,
    /// The keys depend on a talker whom the MKI does not give.
    is_ambiguous: bool,
}

/// What the first authentic packet has shown, and what later ones have added.
pub(super) struct Sender {
    pub(super) lock: Lock,
    pub(super) talker: Option<Uri>,
    /// In a private call: 0 for the PCK's initiator and 1 for its responder.
    pub(super) side: Option<usize>,
    pub(super) is_savp: bool,
    pub(super) sends_roc: bool,
    pub(super) leaves_name_clear: bool,
    pub(super) leaves_all_clear: bool,
    /// If a datagram held several control messages: whether each had a trailer.
    pub(super) has_trailer_each: Option<bool>,
}

/// The packets that were not decrypted, by cause.
#[derive(Default)]
pub(super) struct Undecrypted {
    pub(super) without_key: Tally,
    /// They fail under keys that others have proved right.
    pub(super) damaged: Tally,
    /// They fail, and so do all others.
    pub(super) unauthentic: Tally,
    pub(super) without_talker: Tally,
    pub(super) untried: Tally,
    /// The capture lacks their end.
    pub(super) cut: Tally,
    /// They show no MKI, and have the form of AMR-WB or of RTCP.
    pub(super) clear: Tally,
    /// They show no MKI, and have no such form.
    pub(super) opaque: Tally,
}

impl Part {
    pub(super) fn new(key_id: Option<KeyId>, first: Mark, announced: Option<Announcement>) -> Self {
        Self {
            key_id,
            first,
            last: first,
            packets: 0,
            decrypted: 0,
            lost: 0,
            announced,
            sender: None,
            undecrypted: Undecrypted::default(),
            run: Tally::default(),
            failure: None,
            is_ambiguous: false,
        }
    }

    /// Appends the packet to `clear` if it is authentic. If that took new keys, gives their sender too.
    pub(super) fn open(
        &mut self,
        trial: Trial<'_>,
        (route, mark): (Route, Mark),
        knowledge: &Knowledge<'_>,
        clear: &mut Vec<u8>,
    ) -> Option<(Opened, Option<Box<Sender>>)> {
        let lock = self.sender.as_ref().map(|sender| &sender.lock);
        // A stream that keeps failing is tried in full ever more rarely, and for each new talker.
        let is_due = self.run.count < SHORT_RUN || self.run.count.is_power_of_two();
        if let Some(opened) = lock.and_then(|lock| lock.open(trial, is_due, clear)) {
            return Some((opened, None));
        }
        let known = knowledge.keys.get(trial.trailer.key_id)?;
        let announced = knowledge.announced(route, mark);
        let is_news = announced.is_some_and(|it| it.mark.frame > self.last.frame);
        self.is_ambiguous = trial.trailer.key_id.purpose() == Purpose::Gmk
            && lock.map_or(trial.trailer.mki_lengths(route.kind)[0], |it| it.mki.len()) == 4;
        if !is_due && !is_news {
            return None;
        }
        if is_news && lock.is_none() {
            self.announced = announced.cloned();
        }
        let search = knowledge.search(route, mark);
        match search.find(trial, &known.candidates, lock.is_none(), clear) {
            Ok((lock, opened)) => Some((opened, Some(Sender::of(lock, (route, mark), knowledge)))),
            Err(failure) => {
                self.failure = Some(failure);
                None
            }
        }
    }

    pub(super) fn count(&mut self, mark: Mark) {
        self.packets += 1;
        self.last = mark;
    }

    pub(super) fn succeed(&mut self, opened: Opened) {
        self.decrypted += 1;
        self.settle();
        let Some(sender) = &mut self.sender else {
            return;
        };
        match opened {
            Opened::Rtp { is_roc_sent, .. } => sender.sends_roc |= is_roc_sent,
            Opened::Rtcp(InClear::Name) => sender.leaves_name_clear = true,
            Opened::Rtcp(InClear::All) => sender.leaves_all_clear = true,
            Opened::Rtcp(InClear::Header) => {}
        }
    }

    pub(super) fn fail(&mut self, mark: Mark, has_key: bool) {
        match has_key || self.sender.is_some() {
            true => self.run.add(mark),
            false => self.undecrypted.without_key.add(mark),
        }
    }

    /// Gives the latest failures their cause. They are laid at the sender's door only if all that
    /// goes into the keys is known.
    pub(super) fn settle(&mut self) {
        let (run, failure) = (mem::take(&mut self.run), self.failure.take());
        let is_announced = self.announced.as_ref().is_some_and(|it| it.is_exact);
        let causes = &mut self.undecrypted;
        let cause = match (self.sender.is_some(), self.is_ambiguous) {
            (true, false) => &mut causes.damaged,
            _ if failure == Some(Failure::OverBudget) => &mut causes.untried,
            (true, true) if run.count <= SHORT_RUN => &mut causes.damaged,
            (false, is_ambiguous) if !is_ambiguous || is_announced => &mut causes.unauthentic,
            _ => &mut causes.without_talker,
        };
        cause.absorb(run);
    }

    /// Takes in a part that is too slight to be a stream: its packets name no key, or do so by chance.
    pub(super) fn absorb(&mut self, other: &Self) {
        self.packets += other.packets;
        self.lost += other.lost;
        self.first = std::cmp::min_by_key(self.first, other.first, |mark| mark.frame);
        self.last = std::cmp::max_by_key(self.last, other.last, |mark| mark.frame);
        let (own, theirs) = (&mut self.undecrypted, &other.undecrypted);
        own.damaged.absorb(theirs.damaged);
        own.cut.absorb(theirs.cut);
        for strays in [theirs.clear, theirs.opaque, theirs.without_key, other.run] {
            own.opaque.absorb(strays);
        }
    }
}

impl Sender {
    fn of(lock: Lock, (route, mark): (Route, Mark), knowledge: &Knowledge<'_>) -> Box<Self> {
        let (id, key) = (lock.key_id(), &lock.candidate.key);
        let pck = (knowledge.keys.get(id)).filter(|_| id.purpose() == Purpose::Pck);
        let side = pck.and_then(|pck| knowledge.side(route, pck));
        let talker = match pck {
            Some(pck) => {
                // In a first-to-answer call either party may have the even CS-IDs.
                let is_ordinary = !pck.hops.iter().any(|hop| hop.is_answer);
                let by_cs_id = is_ordinary.then_some(usize::from(lock.recipe.cs_id % 2));
                side.or(by_cs_id).and_then(|side| pck.parties[side].clone())
            }
            None if id.purpose() == Purpose::Gmk => {
                let guk_id = lock.stated_guk_id().unwrap_or(lock.recipe.csb_id);
                let is_a_members = guk_id.0 != u32::from(id);
                let member = || knowledge.search(route, mark).member(key, guk_id).cloned();
                is_a_members.then(member).flatten()
            }
            None => None,
        };
        let line = knowledge.line(route).filter(|_| route.kind == Kind::Media);
        Box::new(Self {
            lock,
            talker,
            side,
            is_savp: line.is_some_and(|line| line.is_savp),
            sends_roc: false,
            leaves_name_clear: false,
            leaves_all_clear: false,
            has_trailer_each: None,
        })
    }

    /// Whether `other` is surely somebody else.
    pub(super) fn differs_from(&self, other: &Self) -> bool {
        match self.lock.key_id() == other.lock.key_id() {
            true => self.lock.recipe.csb_id != other.lock.recipe.csb_id,
            false => (self.talker.as_ref().zip(other.talker.as_ref())).is_some_and(|(a, b)| a != b),
        }
    }
}
