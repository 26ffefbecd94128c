//! The way from a run to its caller.

use std::ops::ControlFlow;

use super::diagnosis;
use super::flow::Flow;
use super::knowledge::Knowledge;
use super::stream::{Event, Summary};

pub(super) type Handler<'a> = Box<dyn FnMut(Event<'_>) -> ControlFlow<()> + 'a>;

pub(super) struct Outlet<'a> {
    handle: Handler<'a>,
    pub(super) is_stopped: bool,
    pub(super) summary: Summary,
}

impl<'a> Outlet<'a> {
    pub(super) fn new(handle: Handler<'a>) -> Self {
        Self {
            handle,
            is_stopped: false,
            summary: Summary::default(),
        }
    }

    pub(super) fn send(&mut self, event: Event<'_>) {
        self.is_stopped = self.is_stopped || (self.handle)(event).is_break();
    }

    /// Hands on the speech of a flow so far, if that has at least `least` octets.
    pub(super) fn audio(&mut self, flow: &mut Flow, least: usize) {
        if let Some(recording) = flow.recording.as_mut().filter(|it| it.ready.len() >= least) {
            self.send(Event::Audio(flow.number, &recording.ready));
            recording.ready.clear();
            recording.is_begun = true;
        }
    }

    /// Ends flows, and reports their streams in the order in which they began.
    pub(super) fn close(
        &mut self,
        flows: impl IntoIterator<Item = Flow>,
        knowledge: &Knowledge<'_>,
    ) {
        let mut streams = Vec::new();
        for mut flow in flows {
            let parts = flow.finish(knowledge);
            let talker = parts
                .iter()
                .find_map(|part| part.sender.as_ref()?.talker.as_ref());
            let audio = flow.recording.as_mut().map(|recording| {
                let is_speech = recording.finish() && !parts.is_empty();
                is_speech.then(|| {
                    let talker = talker.map_or("unknown".into(), |talker| talker.file_stem());
                    format!(
                        "{:06}-{:08x}-{talker}.awb",
                        flow.first.frame, flow.route.ssrc
                    )
                })
            });
            if let Some(Some(_)) = audio {
                self.audio(&mut flow, 0);
            }
            let audio = audio.as_ref().map(Option::as_deref);
            if flow.recording.is_some_and(|recording| recording.is_begun) {
                self.send(Event::AudioEnd(flow.number, audio.flatten()));
            }
            let report = |part| Box::new(diagnosis::report(part, flow.route, audio, knowledge));
            streams.extend(parts.iter().map(report));
        }
        streams.sort_by_key(|stream| stream.first_frame);
        for stream in streams {
            self.summary.count(&stream);
            self.send(Event::Stream(stream));
        }
    }
}
