//! The flows that are under way, within a fixed amount of memory.

use std::collections::HashMap;
use std::mem;

use jiff::SignedDuration;

use super::flow::{Flow, Outcome};
use super::knowledge::{Knowledge, Route};
use super::mark::Mark;
use super::outlet::Outlet;
use super::rtp::{Kind, Rtp};
use crate::capture::Packet;

/// The most flows. Beyond it a quarter is ended, beginning with those that may not be RTP at all.
pub(super) const MAX_FLOWS: usize = 8192;
/// Speech is handed on in pieces of about this many octets.
const AUDIO_CHUNK: usize = 1536;

pub(super) struct Flows {
    open: HashMap<Route, Box<Flow>>,
    begun: u64,
    wants_audio: bool,
    /// The first frame at which a stream was ended to make room.
    pub(super) overflow: Option<u64>,
}

impl Flows {
    pub(super) fn new(wants_audio: bool) -> Self {
        Self {
            open: HashMap::new(),
            begun: 0,
            wants_audio,
            overflow: None,
        }
    }

    /// Appends the packet to `clear` if it can be decrypted, and tells whether it could.
    pub(super) fn receive(
        &mut self,
        rtp: Rtp<'_>,
        (packet, is_cut): (Packet, bool),
        knowledge: &mut Knowledge<'_>,
        outlet: &mut Outlet<'_>,
        clear: &mut Vec<u8>,
    ) -> bool {
        let mark = Mark::of(packet);
        let route = Route {
            ssrc: rtp.ssrc(),
            from: packet.from,
            to: packet.to,
            kind: rtp.kind,
        };
        knowledge.earn();
        if self.open.len() >= MAX_FLOWS {
            self.make_room(mark, knowledge, outlet);
        }
        let mut begin = || {
            self.begun += 1;
            Box::new(Flow::new(self.begun, route, mark, self.wants_audio))
        };
        let flow = self.open.entry(route).or_insert_with(&mut begin);
        let mut outcome = match is_over(flow, mark) {
            true => Outcome::BeginsAnotherFlow,
            false => flow.receive(rtp, mark, is_cut, knowledge, clear),
        };
        if outcome == Outcome::BeginsAnotherFlow {
            let ended = mem::replace(flow, begin());
            flow.previous = ended.last.frame;
            outlet.close([*ended], knowledge);
            outcome = flow.receive(rtp, mark, is_cut, knowledge, clear);
        }
        outlet.audio(flow, AUDIO_CHUNK);
        outcome == Outcome::Decrypted
    }

    /// Ends the flows that have been silent for long at `now`, or without it all.
    pub(super) fn close(
        &mut self,
        now: Option<Mark>,
        knowledge: &Knowledge<'_>,
        outlet: &mut Outlet<'_>,
    ) {
        let ended = (self.open).extract_if(|_, flow| now.is_none_or(|now| is_over(flow, now)));
        outlet.close(ended.map(|(_, flow)| *flow), knowledge);
    }

    fn make_room(&mut self, now: Mark, knowledge: &Knowledge<'_>, outlet: &mut Outlet<'_>) {
        let rank = |flow: &Flow| (flow.is_confirmed() && !is_over(flow, now), flow.last.frame);
        let mut ranks = Vec::from_iter(self.open.values().map(|flow| rank(flow)));
        let last = *ranks.select_nth_unstable(MAX_FLOWS / 4).1;
        self.overflow = self.overflow.or(last.0.then_some(now.frame));
        let ended = self.open.extract_if(|_, flow| rank(flow) <= last);
        outlet.close(ended.map(|(_, flow)| *flow), knowledge);
    }
}

fn is_over(flow: &Flow, now: Mark) -> bool {
    let silence = match flow.route.kind {
        Kind::Media => SignedDuration::from_mins(1),
        Kind::Control => SignedDuration::from_hours(1),
    };
    now.is_past(flow.last, silence)
}
