//! One pass over a capture, with the media held back behind the signalling.

use std::mem;

use super::backlog::{Backlog, Datagram, Item};
use super::clear_capture::ClearCapture;
use super::code;
use super::control;
use super::flows::{Flows, MAX_FLOWS};
use super::knowledge::Knowledge;
use super::mark::{Arrival, Mark};
use super::outlet::Outlet;
use super::rtp::{Kind, Rtp};
use super::stream::Event;
use crate::capture::Replacement;
use crate::find::{self, Found, Traffic};
use crate::inspect::{self, Report, Source};
use crate::sip::{self, Field};

/// The capture is handed on in pieces of about this many octets.
const CAPTURE_CHUNK: usize = 128 << 10;

pub(super) struct Run<'a> {
    pub(super) knowledge: Knowledge<'a>,
    pub(super) outlet: Outlet<'a>,
    flows: Flows,
    capture: Option<ClearCapture>,
    /// Whether the capture is being read, and no longer the signalling that was given beside it.
    pub(super) is_capture: bool,
    newer: Backlog,
    older: Backlog,
    /// The last packet that has been dealt with.
    now: Option<Mark>,
}

impl<'a> Run<'a> {
    pub(super) fn new(
        knowledge: Knowledge<'a>,
        outlet: Outlet<'a>,
        wants_audio: bool,
        wants_capture: bool,
    ) -> Self {
        Self {
            knowledge,
            outlet,
            flows: Flows::new(wants_audio),
            capture: wants_capture.then(ClearCapture::new),
            is_capture: false,
            newer: Backlog::default(),
            older: Backlog::default(),
            now: None,
        }
    }

    pub(super) fn inspected(&mut self, event: inspect::Event) {
        match event {
            inspect::Event::Message(report) => self.learn(&report),
            inspect::Event::Notice(source, finding) => {
                self.outlet.send(Event::Notice(source, finding))
            }
            _ => {}
        }
    }

    /// Holds the traffic back. Tells whether a stretch is complete.
    pub(super) fn hold(&mut self, traffic: Traffic<'_>) -> bool {
        match traffic {
            Traffic::Payload {
                payload,
                packet,
                incomplete,
            } => {
                self.newer.add_payload(payload, packet, incomplete);
                if self.newer.is_full() {
                    self.drop_what_is_no_capture();
                }
                false
            }
            Traffic::Frame { frame, ip_headers } => {
                self.outlet.summary.frames = frame.moment.frame;
                (self.newer).add_frame(frame, ip_headers, self.capture.is_some());
                self.newer.is_full()
            }
        }
    }

    /// Decrypts the control packets of the newer stretch, for the names and the keys in them. Gives
    /// the MIKEY messages that this has brought to light.
    pub(super) fn look_ahead(&mut self) -> Vec<Found> {
        self.drop_what_is_no_capture();
        let (
            Backlog {
                items,
                octets,
                clear,
                ..
            },
            mut found,
        ) = (&mut self.newer, Vec::new());
        for item in items {
            let Item::Datagram(datagram) = item else {
                continue;
            };
            let wire = Rtp::parse(&octets[datagram.octets.clone()]);
            let Some(wire) = wire.filter(|it| it.kind == Kind::Control) else {
                continue;
            };
            let (start, place) = (clear.len(), (datagram.packet, datagram.is_cut));
            if (self.flows).receive(wire, place, &mut self.knowledge, &mut self.outlet, clear) {
                datagram.clear = Some(start..clear.len());
            }
            for message in readable(datagram, wire, clear)
                .into_iter()
                .flat_map(control::messages)
            {
                let talkers = message
                    .grants()
                    .into_iter()
                    .filter_map(|grant| grant.talker);
                talkers.for_each(|talker| self.knowledge.talkers.note(talker));
                // One that was sent in clear has been found already.
                let hidden = message.mikey().filter(|_| datagram.clear.is_some());
                found.extend(hidden.map(|octets| Found {
                    octets: octets.into(),
                    source: find::Source {
                        packet: Some(datagram.packet),
                        protected: true,
                        ..find::Source::default()
                    },
                    flaws: Vec::new(),
                }));
            }
        }
        found
    }

    /// Deals with the older stretch, and reports the streams that have ended in it.
    pub(super) fn advance(&mut self) {
        self.replay_older();
        if self.now.is_some() {
            self.flows
                .close(self.now, &self.knowledge, &mut self.outlet);
        }
    }

    /// The newer stretch then takes its place.
    fn replay_older(&mut self) {
        let mut backlog = mem::replace(&mut self.older, mem::take(&mut self.newer));
        let (mut clear, mut decrypted) = (Vec::new(), None);
        for item in &backlog.items {
            match item {
                Item::Sip { frame, octets } => self.sip(&backlog.octets[octets.clone()], *frame),
                Item::Datagram(datagram) => {
                    clear.clear();
                    decrypted = self
                        .datagram(datagram, &backlog, &mut clear)
                        .map(|()| datagram);
                }
                Item::Frame {
                    frame,
                    octets,
                    ip_headers,
                } => {
                    let decrypted = decrypted.take().map(|datagram| Replacement {
                        packet: datagram.packet,
                        old: &backlog.octets[datagram.octets.clone()],
                        new: &clear,
                    });
                    if let Some(capture) = &mut self.capture {
                        let frame = frame.with_data(&backlog.octets[octets.clone()]);
                        capture.write(frame, &backlog.ip_headers[ip_headers.clone()], decrypted);
                    }
                    self.hand_on_capture(CAPTURE_CHUNK);
                }
            }
        }
        backlog.clear();
        self.newer = backlog;
    }

    /// Deals with all that waits, once [`Self::look_ahead`] has seen it.
    pub(super) fn finish(&mut self, name: &str) {
        self.replay_older();
        self.replay_older();
        self.flows.close(None, &self.knowledge, &mut self.outlet);
        self.hand_on_capture(1);
        if let Some(frame) = self.flows.overflow {
            let source = Source {
                file: name.into(),
                frame: Some(frame),
                ..Source::default()
            };
            let most = MAX_FLOWS / 4 * 3;
            let message =
                format_args!("over {most} streams run at once, so some are reported in pieces");
            (self.outlet).send(Event::Notice(source.into(), code::LIMIT.finding(message)));
        }
    }

    /// Packets that are read from a text come without frames, and may be misread.
    fn drop_what_is_no_capture(&mut self) {
        if self.outlet.summary.frames == 0 {
            self.newer.clear();
        }
    }

    fn learn(&mut self, report: &Report) {
        let frame = report.source.frame.filter(|_| self.is_capture);
        let elsewhere = Arrival::Elsewhere(report.source.time.or(report.timestamp));
        self.knowledge
            .keys
            .learn(report, frame.map_or(elsewhere, Arrival::Frame));
        let parties = [&report.initiator, &report.responder].map(|party| party.uri.clone());
        (parties.into_iter().flatten()).for_each(|name| self.knowledge.talkers.note(name));
        if let Some((capture, frame)) = self.capture.as_mut().zip(frame) {
            capture.comment(frame, report);
        }
    }

    /// Takes the session description, and the parties, of whom one will talk.
    fn sip(&mut self, message: &[u8], frame: u64) {
        self.knowledge.descriptions.read(message, frame);
        let mut rest = message;
        while let ([_, ..], len) = sip::line(rest) {
            if let Some(Field::Party(party)) = Field::parse(rest) {
                self.knowledge.talkers.note(party);
            }
            rest = &rest[len..];
        }
    }

    /// Puts the datagram into `clear`, if it can be decrypted.
    fn datagram(
        &mut self,
        datagram: &Datagram,
        backlog: &Backlog,
        clear: &mut Vec<u8>,
    ) -> Option<()> {
        let (packet, wire) = (
            datagram.packet,
            Rtp::parse(&backlog.octets[datagram.octets.clone()])?,
        );
        self.now = Some(Mark::of(packet));
        if wire.kind == Kind::Media {
            let (place, knowledge) = ((packet, datagram.is_cut), &mut self.knowledge);
            return (self
                .flows
                .receive(wire, place, knowledge, &mut self.outlet, clear))
            .then_some(());
        }
        let messages = control::messages(readable(datagram, wire, &backlog.clear)?);
        for grant in messages.flat_map(control::Message::grants) {
            (self.knowledge.talkers).grant(grant, packet.to.ip(), Mark::of(packet));
        }
        clear.extend(&backlog.clear[datagram.clear.clone()?]);
        Some(())
    }

    fn hand_on_capture(&mut self, least: usize) {
        let octets = self.capture.as_mut().map(|it| &mut it.writer.octets);
        if let Some(octets) = octets.filter(|octets| octets.len() >= least) {
            self.outlet.send(Event::Capture(octets));
            octets.clear();
        }
    }
}

/// A control datagram in clear: as it was decrypted, or as it was sent.
fn readable<'a>(datagram: &Datagram, wire: Rtp<'a>, clear: &'a [u8]) -> Option<Rtp<'a>> {
    match &datagram.clear {
        Some(range) => Rtp::parse(&clear[range.clone()]),
        None => wire.is_clear_rtcp().then_some(wire),
    }
}
