//! The state that lasts for a whole capture, which may be spread over several files.

use std::io;

use jiff::Timestamp;

use super::esp_keys::EspKeys;
use super::file;
use super::layers::{Layers, Waiting};
use super::output::Output;
use super::sink::Sink;
use super::unread::Counts;
use crate::base::window::Window;

#[derive(Default)]
pub(crate) struct Reader {
    waiting: Waiting,
    counts: Counts,
    /// How many frames the earlier files had. Frames are numbered through all files.
    earlier: u64,
    /// When the latest frame was captured.
    latest: Option<Timestamp>,
}

impl Reader {
    pub(crate) fn new(keys: EspKeys) -> Self {
        let mut reader = Self::default();
        reader.waiting.esp.keys = keys;
        reader
    }

    pub(crate) fn earlier_frames(&self) -> u64 {
        self.earlier
    }

    /// Reads a file into `sink`, and fails only if reading does. Unless it `is_last`, unfinished
    /// messages wait for the next file.
    pub(crate) fn file(
        &mut self,
        window: Window<'_>,
        is_last: bool,
        sink: &mut dyn Sink,
    ) -> io::Result<()> {
        let (earlier, mut frames, mut latest) = (self.earlier, 0, self.latest);
        let mut layers = self.layers(sink);
        let outcome = file::read(window, |frame| {
            match frame {
                Some(mut frame) => {
                    // A file that does not begin after the last one ended is another capture.
                    if frames == 0 && frame.moment.time <= latest {
                        layers.finish();
                    }
                    (frames, latest) = (frame.moment.frame, frame.moment.time);
                    frame.moment.frame += earlier;
                    layers.frame(frame);
                    layers.hand_on(frame);
                }
                None => layers.out.sink.pause(),
            }
            !layers.out.sink.is_done()
        });
        match is_last {
            true => layers.finish(),
            false => layers.close_idle(),
        }
        self.sum_up(sink);
        (self.earlier, self.latest) = (earlier + frames, latest);
        if let Some(trouble) = outcome? {
            sink.trouble(None, trouble);
        }
        Ok(())
    }

    /// Hands on what is still waiting for its other parts.
    pub(crate) fn finish(&mut self, sink: &mut dyn Sink) {
        self.layers(sink).finish();
        self.sum_up(sink);
    }

    /// The way in for packets that come from no file.
    pub(crate) fn layers<'s>(&'s mut self, sink: &'s mut dyn Sink) -> Layers<'s> {
        let counts = &mut self.counts;
        Layers::new(&mut self.waiting, Output { sink, counts })
    }

    fn sum_up(&mut self, sink: &mut dyn Sink) {
        for trouble in self.counts.take(self.earlier) {
            sink.trouble(None, trouble);
        }
    }
}
