//! One talker's packets on one route: which key each names, its index, and the speech in it.

use std::mem;

use super::amr::Packing;
use super::control;
use super::knowledge::{Knowledge, Route};
use super::mark::{Mark, Tally};
use super::part::{Part, SHORT_RUN, Sender};
use super::recording::Recording;
use super::rtp::{INDEX_LEN, Kind, Rtp, TAG_LEN, Trailer};
use super::search::{Opened, Trial};
use super::sequence::Sequence;
use super::srtp::nearest_index;
use super::talkers::Announcement;
use crate::payload::KeyId;

/// The most keys of one flow. The next begins a new flow.
const MAX_PARTS: usize = 8;
/// Of a longer packet that waits for the next, only the header and the end are held.
const MAX_HELD: usize = 1500;

pub(super) struct Flow {
    /// Its place among the flows of the run.
    pub(super) number: u64,
    pub(super) route: Route,
    pub(super) first: Mark,
    pub(super) last: Mark,
    /// The last frame of the flow before it on the route. Floor messages until then were for that.
    pub(super) previous: u64,
    parts: Vec<Part>,
    /// The last packet, if it names no known key. The next one may show that it names any.
    doubtful: Option<Doubtful>,
    /// The packets since the last authentic one that should have had its MKI.
    suspects: Suspects,
    /// The payload type and the highest index of the authentic packets.
    proven: Option<(u8, u64)>,
    sequence: Sequence,
    is_confirmed: bool,
    wants_audio: bool,
    pub(super) recording: Option<Box<Recording>>,
}

struct Doubtful {
    octets: Vec<u8>,
    mark: Mark,
    /// A capture on several interfaces has each packet several times.
    copies: u64,
}

/// Damage may give a packet the form of one in clear.
#[derive(Default)]
struct Suspects {
    clear: Tally,
    opaque: Tally,
}

/// What became of a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Outcome {
    Decrypted,
    Unchanged,
    /// It was not taken, because it is another talker's.
    BeginsAnotherFlow,
}

impl Flow {
    pub(super) fn new(number: u64, route: Route, first: Mark, wants_audio: bool) -> Self {
        Self {
            number,
            route,
            first,
            last: first,
            previous: 0,
            parts: Vec::new(),
            doubtful: None,
            suspects: Suspects::default(),
            proven: None,
            sequence: Sequence::default(),
            is_confirmed: false,
            wants_audio: wants_audio && route.kind == Kind::Media,
            recording: None,
        }
    }

    pub(super) fn is_confirmed(&self) -> bool {
        self.is_confirmed
    }

    /// Appends the packet to `clear` if it can be decrypted. With `is_cut`, its end is missing.
    pub(super) fn receive(
        &mut self,
        packet: Rtp<'_>,
        mark: Mark,
        is_cut: bool,
        knowledge: &mut Knowledge<'_>,
        clear: &mut Vec<u8>,
    ) -> Outcome {
        let start = clear.len();
        let outcome = if is_cut {
            self.resolve(None, knowledge);
            let at = self.count(None, packet, mark, knowledge);
            self.parts[at].undecrypted.cut.add(mark);
            Outcome::Unchanged
        } else if let Some(first) = self.first_of_several(packet, knowledge) {
            self.several(first, packet, mark, knowledge, clear)
        } else if let Some(trailer) = self.trailer(packet, mark, knowledge) {
            self.protected(packet, trailer, mark, knowledge, clear)
        } else {
            self.doubt(packet, mark, knowledge);
            Outcome::Unchanged
        };
        match outcome {
            Outcome::BeginsAnotherFlow => clear.truncate(start),
            _ => self.last = mark,
        }
        outcome
    }

    /// The parts that are streams. There are none if the packets only looked like RTP.
    pub(super) fn finish(&mut self, knowledge: &Knowledge<'_>) -> Vec<Part> {
        self.resolve(None, knowledge);
        self.judge_suspects(false);
        let mut parts = mem::take(&mut self.parts);
        let weight = |part: &Part| {
            (
                part.decrypted,
                part.key_id.is_some() && part.packets > 1,
                part.packets,
            )
        };
        let main = (0..parts.len()).max_by_key(|&at| weight(&parts[at]));
        let Some(mut main) = main
            .filter(|_| self.is_confirmed)
            .map(|at| parts.remove(at))
        else {
            return Vec::new();
        };
        let is_control = self.route.kind == Kind::Control;
        let has_proof = main.decrypted > 0;
        let is_slight = |part: &mut Part| match part.key_id {
            Some(_) => part.packets == 1 && !has_proof && !is_control,
            None => 2 * part.undecrypted.clear.count <= part.packets + u64::from(!is_control),
        };
        for slight in parts.extract_if(.., is_slight) {
            main.absorb(&slight);
        }
        parts.push(main);
        for part in &mut parts {
            part.settle();
            // A floor message may be overtaken by the speech that it announces.
            let late = knowledge.announced(self.route, part.first);
            let late =
                late.filter(|it| (part.first.frame..part.last.frame).contains(&it.mark.frame));
            let unsure = late.map(|late| Announcement {
                is_exact: false,
                ..late.clone()
            });
            part.announced = part.announced.take().or(unsure);
        }
        parts
    }

    /// The reading of the trailer that names a key of this flow, or a known one.
    fn trailer<'p>(
        &self,
        packet: Rtp<'p>,
        mark: Mark,
        knowledge: &mut Knowledge<'_>,
    ) -> Option<Trailer<'p>> {
        let is_own = |trailer: &Trailer| self.position(Some(trailer.key_id)).is_some();
        let is_known = |trailer: &Trailer| knowledge.keys.get(trailer.key_id).is_some();
        let own = packet.trailers().find(is_own);
        own.or_else(|| packet.trailers().find(is_known))
            .or_else(|| self.guess(packet, mark, knowledge))
    }

    /// Tries the keys that the user gave on the messages that could not be opened.
    fn guess<'p>(
        &self,
        packet: Rtp<'p>,
        mark: Mark,
        knowledge: &mut Knowledge<'_>,
    ) -> Option<Trailer<'p>> {
        let keyless = self.position(None).map_or(0, |at| self.parts[at].packets);
        let is_due = keyless == 0 || keyless.is_power_of_two();
        let (trailer, lock) = packet.trailers().filter(|_| is_due).find_map(|trailer| {
            let given = knowledge.inspector.known_keys();
            let guesses = knowledge.keys.guesses(trailer.key_id, given);
            guesses.first()?;
            let search = knowledge.search(self.route, mark);
            let found = search.find(
                self.trial(packet, trailer),
                &guesses,
                false,
                &mut Vec::new(),
            );
            Some((trailer, found.ok()?.0))
        })?;
        knowledge.keys.add(lock.candidate);
        Some(trailer)
    }

    fn trial<'p>(&self, packet: Rtp<'p>, trailer: Trailer<'p>) -> Trial<'p> {
        let index = self
            .proven
            .map(|(_, index)| nearest_index(index, packet.sequence()));
        Trial {
            packet,
            trailer,
            roc: (index.unwrap_or_default() >> 16) as u32,
        }
    }

    fn protected(
        &mut self,
        packet: Rtp<'_>,
        trailer: Trailer<'_>,
        mark: Mark,
        knowledge: &mut Knowledge<'_>,
        clear: &mut Vec<u8>,
    ) -> Outcome {
        let (id, start) = (trailer.key_id, clear.len());
        self.resolve(None, knowledge);
        if self.parts.len() >= MAX_PARTS && self.position(Some(id)).is_none() {
            return Outcome::BeginsAnotherFlow;
        }
        let (trial, at) = (
            self.trial(packet, trailer),
            self.part(Some(id), mark, knowledge),
        );
        let Some((opened, sender)) =
            self.parts[at].open(trial, (self.route, mark), knowledge, clear)
        else {
            let part = &mut self.parts[at];
            part.fail(mark, knowledge.keys.get(id).is_some());
            self.is_confirmed = self.is_confirmed
                || part.packets > 0
                || packet.evident_trailer().is_some()
                || knowledge.expects(self.route);
            self.count(Some(id), packet, mark, knowledge);
            return Outcome::Unchanged;
        };
        if let Some(sender) = sender {
            if self.is_anothers(&sender) {
                self.parts.retain(|part| part.packets > 0);
                return Outcome::BeginsAnotherFlow;
            }
            knowledge.keys.refresh(id);
            knowledge.listeners.touch(self.route.to);
            (sender.talker.iter()).for_each(|talker| knowledge.talkers.note(talker.clone()));
            self.parts[at].sender = Some(sender);
        }
        self.is_confirmed = true;
        self.accept(at, packet, mark, opened);
        if let Some(clear) = Rtp::parse(&clear[start..]) {
            self.note_contents(at, clear, knowledge);
        }
        Outcome::Decrypted
    }

    fn is_anothers(&self, sender: &Sender) -> bool {
        let mut earlier = self.parts.iter().filter_map(|part| part.sender.as_ref());
        self.route.kind == Kind::Media && earlier.any(|earlier| earlier.differs_from(sender))
    }

    /// Counts an authentic packet.
    fn accept(&mut self, at: usize, packet: Rtp<'_>, mark: Mark, opened: Opened) {
        let lost = self.follow(packet);
        let part = &mut self.parts[at];
        part.count(mark);
        part.succeed(opened);
        part.lost += lost;
        self.judge_suspects(true);
        let index = match opened {
            Opened::Rtp { roc, .. } => u64::from(roc) << 16 | u64::from(packet.sequence()),
            Opened::Rtcp(_) => 0,
        };
        let is_overtaken = |&highest: &u64| (1..1 << 15).contains(&highest.wrapping_sub(index));
        let highest = self.proven.map(|proven| proven.1).filter(is_overtaken);
        self.proven = Some((packet.payload_type(), highest.unwrap_or(index)));
    }

    /// Only the next authentic packet shows that no other key had taken over, and so that the MKI
    /// of those before it was damaged.
    fn judge_suspects(&mut self, is_followed: bool) {
        let Suspects { clear, opaque } = mem::take(&mut self.suspects);
        let Some(at) = self.position(None) else {
            return;
        };
        let causes = &mut self.parts[at].undecrypted;
        if is_followed && clear.count + opaque.count <= SHORT_RUN {
            causes.damaged.absorb(clear);
            causes.damaged.absorb(opaque);
        } else {
            causes.clear.absorb(clear);
            causes.opaque.absorb(opaque);
        }
    }

    fn note_contents(&mut self, at: usize, clear: Rtp<'_>, knowledge: &Knowledge<'_>) {
        if clear.kind == Kind::Media {
            self.record(clear, knowledge);
        } else if let Some(sender) = &mut self.parts[at].sender
            && control::messages(clear).nth(1).is_some()
        {
            sender.has_trailer_each = Some(false);
        }
    }

    /// The first of several SRTCP packets in a datagram, if each has its own trailer.
    fn first_of_several<'p>(&self, packet: Rtp<'p>, knowledge: &Knowledge<'_>) -> Option<Rtp<'p>> {
        let start = Some(packet.first_len() + TAG_LEN + INDEX_LEN);
        let start = start.filter(|_| packet.kind == Kind::Control)?;
        [4, 8].into_iter().find_map(|mki_len| {
            let (first, rest) = packet.octets.split_at_checked(start + mki_len)?;
            let (first, next) = (Rtp::parse(first)?, Rtp::parse(rest)?);
            knowledge.keys.get(first.evident_trailer()?.key_id)?;
            (next.kind == Kind::Control).then_some(first)
        })
    }

    /// Each packet counts by itself. The datagram is decrypted if all of them are.
    fn several<'p>(
        &mut self,
        mut piece: Rtp<'p>,
        datagram: Rtp<'p>,
        mark: Mark,
        knowledge: &mut Knowledge<'_>,
        clear: &mut Vec<u8>,
    ) -> Outcome {
        let (start, mut rest, mut outcome) = (clear.len(), datagram.octets, Outcome::Decrypted);
        loop {
            let trailer = self.trailer(piece, mark, knowledge);
            let opened = trailer.map(|it| self.protected(piece, it, mark, knowledge, clear));
            if opened != Some(Outcome::Decrypted) {
                outcome = Outcome::Unchanged;
            }
            rest = &rest[piece.octets.len()..];
            match Rtp::parse(rest) {
                Some(next) => piece = self.first_of_several(next, knowledge).unwrap_or(next),
                None => break,
            }
        }
        let senders = self
            .parts
            .iter_mut()
            .filter_map(|part| part.sender.as_mut());
        senders.for_each(|sender| sender.has_trailer_each = Some(true));
        if outcome != Outcome::Decrypted {
            clear.truncate(start);
        }
        outcome
    }

    /// Holds a packet that names no known key, unless it has an MKI in common with the last one.
    fn doubt(&mut self, packet: Rtp<'_>, mark: Mark, knowledge: &Knowledge<'_>) {
        if let Some(held) = self
            .doubtful
            .as_mut()
            .filter(|it| it.octets == packet.octets)
        {
            held.copies += 1;
            return;
        }
        let held = self.doubtful.as_ref().and_then(|it| Rtp::parse(&it.octets));
        let shared = held.and_then(|held| {
            let trailer = packet.trailer_shared_with(held)?;
            let has_room = self.parts.len() < MAX_PARTS;
            (has_room && !(is_clear(held) && is_clear(packet))).then_some(trailer.key_id)
        });
        self.resolve(shared, knowledge);
        match shared {
            Some(id) => self.without_key(id, packet, mark, knowledge),
            None => {
                let octets = match packet.octets.len().checked_sub(MAX_HELD) {
                    Some(excess) => [&packet.octets[..12], &packet.octets[12 + excess..]].concat(),
                    None => packet.octets.into(),
                };
                self.doubtful = Some(Doubtful {
                    octets,
                    mark,
                    copies: 1,
                });
            }
        }
    }

    /// Counts the packet that was held, as one under the key `id` or as one without an MKI.
    fn resolve(&mut self, id: Option<KeyId>, knowledge: &Knowledge<'_>) -> Option<()> {
        let held = self.doubtful.take()?;
        let (packet, mark) = (Rtp::parse(&held.octets)?, held.mark);
        let is_clear = is_clear(packet);
        let may_be_evident = !is_clear && self.proven.is_none() && self.parts.len() < MAX_PARTS;
        let evident = packet.evident_trailer().filter(|_| may_be_evident);
        for _ in 0..held.copies {
            if let Some(id) = id.or(evident.map(|trailer| trailer.key_id)) {
                self.without_key(id, packet, mark, knowledge);
                continue;
            }
            let at = self.count(None, packet, mark, knowledge);
            let (part, is_control) = (&mut self.parts[at], packet.kind == Kind::Control);
            // Neither a keep-alive nor RTCP whose lengths add up is a damaged packet.
            let is_suspect = self.proven.is_some_and(|it| it.0 == packet.payload_type())
                && packet.octets.len() > 12 + TAG_LEN
                && !(is_control && is_clear);
            let tally = match (is_suspect, is_clear) {
                (true, true) => &mut self.suspects.clear,
                (true, false) => &mut self.suspects.opaque,
                (false, true) => &mut part.undecrypted.clear,
                (false, false) => &mut part.undecrypted.opaque,
            };
            tally.add(mark);
            self.is_confirmed |=
                is_control && is_clear && (control::is_message(packet.octets) || part.packets > 1);
        }
        if self.parts.iter().all(|part| part.key_id.is_none()) {
            self.record(packet, knowledge);
        }
        Some(())
    }

    fn without_key(&mut self, id: KeyId, packet: Rtp<'_>, mark: Mark, knowledge: &Knowledge<'_>) {
        let at = self.count(Some(id), packet, mark, knowledge);
        self.parts[at].fail(mark, false);
        self.is_confirmed = true;
    }

    /// Counts a packet that is not authenticated, and gives its part.
    fn count(
        &mut self,
        id: Option<KeyId>,
        packet: Rtp<'_>,
        mark: Mark,
        knowledge: &Knowledge<'_>,
    ) -> usize {
        let at = self.part(id, mark, knowledge);
        // Its sequence number may be damaged, so it is believed only where none is ever proved.
        let is_amid_proven =
            self.proven.is_some() && (id.is_none() || self.parts[at].sender.is_some());
        self.parts[at].lost += if is_amid_proven {
            -1
        } else {
            self.follow(packet)
        };
        self.parts[at].count(mark);
        at
    }

    /// By how many the packet raises the number of those that are missing.
    fn follow(&mut self, packet: Rtp<'_>) -> i64 {
        if packet.kind == Kind::Control {
            return 0;
        }
        let lost = self.sequence.follow(packet.sequence());
        self.is_confirmed |= self.sequence.is_rtp();
        lost
    }

    fn record(&mut self, clear: Rtp<'_>, knowledge: &Knowledge<'_>) {
        if self.wants_audio {
            let codec = || knowledge.line(self.route)?.codec(clear.payload_type());
            let recording = self
                .recording
                .get_or_insert_with(|| Box::new(Recording::new()));
            recording.add(clear, codec);
        }
    }

    /// The part for the key `id`, which begins at `mark` if it is new.
    fn part(&mut self, id: Option<KeyId>, mark: Mark, knowledge: &Knowledge<'_>) -> usize {
        self.position(id).unwrap_or_else(|| {
            let announced = knowledge.announced(self.route, mark);
            let announced = announced
                .filter(|it| it.mark.frame > self.previous)
                .cloned();
            // Most flows have one part, and a vector would begin with room for four.
            self.parts.reserve_exact(1);
            self.parts.push(Part::new(id, mark, announced));
            self.parts.len() - 1
        })
    }

    fn position(&self, id: Option<KeyId>) -> Option<usize> {
        self.parts.iter().position(|part| part.key_id == id)
    }
}

/// Whether a packet has the form of RTCP or AMR-WB that is not protected.
fn is_clear(packet: Rtp<'_>) -> bool {
    match packet.kind {
        Kind::Control => packet.is_clear_rtcp(),
        Kind::Media => (packet.payload()).is_some_and(|it| Packing::of(it, None).is_some()),
    }
}
