//! Finding the keys of a stream by trial.
//!
//! The MKI names a key, but the SRTP keys also depend on a CSB ID and a CS-ID (TS 33.180 7.4) that a
//! packet may not give, and the nonce on a roll-over counter. The tag of AES-GCM tells when all are
//! right. What the specifications allow is tried first, and then the usual mistakes, so that a
//! stream which no radio can decrypt is still heard and its fault is named.

use std::cell::Cell;
use std::ops::Range;

use super::keys::Candidate;
use super::rtp::{Kind, Rtp, Trailer, word};
use super::srtp::{InClear, Labels, Session};
use crate::Uri;
use crate::mikey::CsbId;
use crate::payload::{Key, KeyId, Purpose};

/// The counters that are tried if none is sent. At 50 packets a second, they last for a day.
const ROCS: Range<u32> = 0..64;
/// The CS-IDs that TS 33.180 E.1.3 assigns.
const CS_IDS: Range<u8> = 0..10;
/// How many of the likeliest CSB IDs are combined with each mistake and with each counter.
const LIKELIEST: usize = 16;
/// The trials that any search may make, and the most that can be saved up for long ones.
const FREE_TRIALS: usize = 4;
const MAX_TRIALS: u32 = 500_000;

/// Bounds the work of all searches. Each packet of the capture earns one trial.
pub(super) struct Budget(Cell<u32>);

impl Budget {
    pub(super) fn full() -> Self {
        Self(Cell::new(MAX_TRIALS))
    }

    pub(super) fn earn(&self) {
        self.0.set(MAX_TRIALS.min(self.0.get() + 1));
    }

    /// Whether the trial with this number in its search may be made.
    fn allows(&self, number: usize) -> bool {
        number < FREE_TRIALS || self.0.replace(self.0.get().saturating_sub(1)) > 0
    }
}

/// What the sender derived its keys from, and how it names them.
#[derive(Clone, Copy, Debug)]
pub(super) struct Recipe {
    pub(super) csb_id: CsbId,
    pub(super) cs_id: u8,
    pub(super) labels: Labels,
    key_len: usize,
    pub(super) mki_len: usize,
}

/// The keys that open a stream.
pub(super) struct Lock {
    pub(super) candidate: Candidate,
    pub(super) recipe: Recipe,
    pub(super) mki: Vec<u8>,
    session: Session,
}

/// How a packet turned out to be protected.
#[derive(Clone, Copy)]
pub(super) enum Opened {
    Rtp { roc: u32, is_roc_sent: bool },
    Rtcp(InClear),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Failure {
    NothingFits,
    OverBudget,
}

/// A packet to open.
#[derive(Clone, Copy)]
pub(super) struct Trial<'a> {
    pub(super) packet: Rtp<'a>,
    pub(super) trailer: Trailer<'a>,
    /// The roll-over counter that follows from the packets before.
    pub(super) roc: u32,
}

impl Lock {
    fn new(candidate: &Candidate, recipe: Recipe, trailer: Trailer<'_>) -> Self {
        let master = (candidate.key).srtp_under(candidate.prf, recipe.csb_id, recipe.cs_id);
        let key = &master.master_key()[..recipe.key_len];
        Self {
            candidate: candidate.clone(),
            recipe,
            mki: trailer.octets[..recipe.mki_len].into(),
            session: Session::derive(key, master.master_salt(), recipe.labels),
        }
    }

    /// Appends the packet to `clear` if it is authentic. With `any_roc`, a counter that is not sent
    /// need not be the expected one: the capture may begin late, or the sender start again.
    pub(super) fn open(
        &self,
        trial: Trial<'_>,
        any_roc: bool,
        clear: &mut Vec<u8>,
    ) -> Option<Opened> {
        let (packet, trailer) = (trial.packet, trial.trailer.octets);
        let sent = trailer.strip_prefix(&self.mki[..])?;
        let mut open = |roc, is_roc_sent| {
            self.session.open_rtp(packet, trailer.len(), roc, clear)?;
            Some(Opened::Rtp { roc, is_roc_sent })
        };
        match (packet.kind, sent.len()) {
            (Kind::Media, 4) => open(word(sent), true),
            (Kind::Media, 0) => {
                let others = ROCS.take_while(|_| any_roc);
                [trial.roc]
                    .into_iter()
                    .chain(others)
                    .find_map(|roc| open(roc, false))
            }
            (Kind::Control, 0) => {
                (self.session.open_rtcp(packet, trailer.len(), clear)).map(Opened::Rtcp)
            }
            _ => None,
        }
    }

    pub(super) fn key_id(&self) -> KeyId {
        self.candidate.key.id()
    }

    /// The GUK-ID in a long MKI.
    pub(super) fn stated_guk_id(&self) -> Option<CsbId> {
        (self.mki.len() == 8).then(|| CsbId(word(&self.mki[4..])))
    }
}

pub(super) struct Search<'a, Names> {
    /// Whoever may be talking, the likeliest first.
    pub(super) names: Names,
    pub(super) budget: &'a Budget,
}

impl<'a, Names: Iterator<Item = &'a Uri> + Clone> Search<'a, Names> {
    /// Appends the packet to `clear` if any keys open it. Unless `is_thorough`, only the likeliest
    /// form of the MKI is tried, and no mistake.
    pub(super) fn find(
        &self,
        trial: Trial<'_>,
        candidates: &[Candidate],
        is_thorough: bool,
        clear: &mut Vec<u8>,
    ) -> Result<(Lock, Opened), Failure> {
        let lengths = trial.trailer.mki_lengths(trial.packet.kind);
        let (lengths, passes): (_, &[bool]) = match is_thorough {
            true => (lengths, &[false, true]),
            false => (&lengths[..1], &[false]),
        };
        let mut trials = 0;
        for &is_mistaken in passes {
            for (&mki_len, candidate) in pairs(lengths.iter(), candidates.iter()) {
                let sessions = self.sessions(trial, &candidate.key, mki_len, is_mistaken);
                let forms = forms(trial.packet.kind, &candidate.key);
                for ((cs_id, (rank, csb_id)), (labels, key_len)) in
                    pairs(sessions, forms.iter().copied())
                {
                    if !self.budget.allows(trials) {
                        return Err(Failure::OverBudget);
                    }
                    trials += 1;
                    let recipe = Recipe {
                        csb_id,
                        cs_id,
                        labels,
                        key_len,
                        mki_len,
                    };
                    let lock = Lock::new(candidate, recipe, trial.trailer);
                    if let Some(opened) = lock.open(trial, rank < LIKELIEST, clear) {
                        return Ok((lock, opened));
                    }
                }
            }
        }
        Err(Failure::NothingFits)
    }

    /// The member whose GUK-ID under `key` is `guk_id`.
    pub(super) fn member(&self, key: &Key, guk_id: CsbId) -> Option<&'a Uri> {
        let names = self.names.clone().enumerate();
        let affordable =
            names.map_while(|(number, name)| self.budget.allows(number).then_some(name));
        { affordable }.find(|name| CsbId::from(key.guk_id(name)) == guk_id)
    }

    /// CS-IDs, each with CSB IDs and their ranks.
    fn sessions(
        &self,
        trial: Trial<'_>,
        key: &Key,
        mki_len: usize,
        is_mistaken: bool,
    ) -> impl Iterator<Item = (u8, (usize, CsbId))> {
        let (id, purpose) = (CsbId(key.id().into()), key.id().purpose());
        let is_gmk = purpose == Purpose::Gmk;
        let is_control = trial.packet.kind == Kind::Control;
        let stated = (is_gmk && mki_len == 8).then(|| CsbId(word(&trial.trailer.octets[4..])));
        // Off the network, a group's SRTCP may have the GMK-ID for its CSB ID (TS 33.180 9.4.4).
        let is_id_right = !is_gmk || is_control && stated.is_none();
        let members = move |is_wanted: bool| {
            let names = self.names.clone().take_while(move |_| is_gmk && is_wanted);
            names.map(|name| CsbId::from(key.guk_id(name)))
        };
        let right =
            (stated.into_iter().chain(is_id_right.then_some(id))).chain(members(stated.is_none()));
        let wrong = (!is_id_right)
            .then_some(id)
            .into_iter()
            .chain(members(stated.is_some()));

        let due = cs_ids(purpose);
        let due_if = move |is_wanted| due.iter().copied().filter(move |_| is_wanted);
        let others = CS_IDS.filter(move |cs_id| is_mistaken && !due.contains(cs_id));
        pairs(due_if(!is_mistaken), right.clone().enumerate())
            .chain(pairs(others, right.take(LIKELIEST).enumerate()))
            .chain(pairs(
                due_if(is_mistaken),
                wrong.take(LIKELIEST).enumerate(),
            ))
    }
}

/// The CS-IDs that a key may be used with, the likeliest first.
pub(super) fn cs_ids(purpose: Purpose) -> &'static [u8] {
    match is_assigned(purpose) {
        true => purpose.cs_ids(),
        false => &[6, 7, 0, 1, 2, 3, 4, 5, 8, 9],
    }
}

/// Whether TS 33.180 E.1.3 gives a key of this kind any CS-ID.
pub(super) fn is_assigned(purpose: Purpose) -> bool {
    !matches!(purpose, Purpose::Spk | Purpose::Mkfc | Purpose::Mscck)
}

/// The labels, and the lengths of the master key: 128 bits, or as many as a longer key has.
fn forms(kind: Kind, key: &Key) -> Vec<(Labels, usize)> {
    let labels: &[_] = match kind {
        Kind::Media => &[Labels::Rtp],
        Kind::Control => &[Labels::Rtcp, Labels::RtcpAsPrinted],
    };
    let lengths = (16..=key.value().expose().len()).step_by(16);
    pairs(labels.iter().copied(), lengths).collect()
}

/// Each of `outer` with each of `inner`.
fn pairs<A: Clone, B>(
    outer: impl Iterator<Item = A>,
    inner: impl Iterator<Item = B> + Clone,
) -> impl Iterator<Item = (A, B)> {
    outer.flat_map(move |a| inner.clone().map(move |b| (a.clone(), b)))
}
