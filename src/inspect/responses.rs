//! Holds reports back until the SIP request that carried their message has been answered.

use std::collections::VecDeque;

use super::event::Event;
use super::report::SipResponse;
use crate::find::{Request, Response};

/// The most events that are held back.
const MAX_HELD: usize = 1024;
/// The most octets of their messages.
const MAX_HELD_OCTETS: usize = 4 << 20;

#[derive(Default)]
pub(super) struct Responses {
    /// Each with the request whose response it waits for.
    held: VecDeque<(Event, Option<Request>)>,
    octets: usize,
    /// The numbers of the latest messages that were let go without their response.
    unanswered: VecDeque<(u64, Request)>,
}

impl Responses {
    pub(super) fn hold(&mut self, event: Event, awaited: Option<Request>) {
        self.octets += size(&event);
        self.held.push_back((event, awaited));
    }

    /// Puts `response` into the reports that wait for it. Those that have gone get an event.
    pub(super) fn answer(&mut self, response: Response) {
        let source = response.source;
        let public = SipResponse {
            status: response.status,
            reason: response.reason,
            frame: source.frame(),
            line: source.line,
            time: source.packet.and_then(|packet| packet.time),
        };
        for (event, awaited) in &mut self.held {
            if awaited.take_if(|it| *it == response.request).is_some()
                && let Event::Message(report) = event
                && let Some(sip) = &mut report.source.sip
            {
                sip.response = Some(public.clone());
            }
        }
        let mut numbers = Vec::new();
        self.unanswered.retain(|(number, awaited)| {
            let is_answered = *awaited == response.request;
            numbers.extend(is_answered.then_some(*number));
            !is_answered
        });
        if !numbers.is_empty() {
            self.hold(Event::Response(numbers, public.into()), None);
        }
    }

    /// The next event, unless it should wait for longer. With `is_urgent`, none waits.
    pub(super) fn release(&mut self, is_urgent: bool) -> Option<Event> {
        let is_due = is_urgent || self.held.len() > MAX_HELD || self.octets > MAX_HELD_OCTETS;
        let (event, awaited) = (self.held).pop_front_if(|(_, it)| is_due || it.is_none())?;
        self.octets -= size(&event);
        if let (Event::Message(report), Some(awaited)) = (&event, awaited) {
            if self.unanswered.len() == MAX_HELD {
                self.unanswered.pop_front();
            }
            self.unanswered.push_back((report.number, awaited));
        }
        Some(event)
    }
}

fn size(event: &Event) -> usize {
    match event {
        Event::Message(report) => report.octets().len(),
        _ => 0,
    }
}
