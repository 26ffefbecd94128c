//! The server's log: a line an event on standard error.

use std::io::{self, Write};

use jiff::Timestamp;
use log::{LevelFilter, Log, Metadata, Record};

use crate::terminal::Safe;

struct Logger;

pub(super) fn install(verbose: bool) {
    log::set_logger(&Logger).expect("nothing else sets a logger");
    log::set_max_level(match verbose {
        true => LevelFilter::Debug,
        false => LevelFilter::Info,
    });
}

impl Log for Logger {
    /// Only our own lines are known to hold no secret: the database driver logs its parameters.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("gktp::")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            let (now, level) = (Timestamp::now(), record.level());
            let line = format!("{now:.3} {level:5} {}\n", Safe(record.args()));
            // A log that cannot be written must not stop the service.
            let _ = io::stderr().write_all(line.as_bytes());
        }
    }

    fn flush(&self) {}
}
