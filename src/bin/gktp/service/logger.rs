//! The server's log: one line for each event, on standard error.
//!
//! A thread of its own writes the lines, so that a reader which stalls holds up nothing else. Lines
//! that find the backlog full are dropped, and the log says how many once it moves again.

use std::collections::VecDeque;
use std::fmt::Display;
use std::io::{self, Write};
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{mem, thread};

use jiff::Timestamp;
use log::{Level, LevelFilter, Log, Metadata, Record};

use crate::terminal::{self, Safe};

/// The most octets of lines that wait to be written.
const MAX_BACKLOG: usize = 1 << 20;
/// How long a flush waits for the reader.
const FLUSH: Duration = Duration::from_secs(1);

static LOGGER: Logger = Logger {
    backlog: Mutex::new(Backlog {
        lines: VecDeque::new(),
        octets: 0,
        dropped: 0,
        is_writing: false,
    }),
    changed: Condvar::new(),
};

/// Starts the log, which takes the command's notes and errors too.
/// Call `log::logger().flush()` before the process ends.
pub(super) fn install(verbose: bool) -> io::Result<()> {
    let writer = thread::Builder::new().name("gktp-log".into());
    writer.spawn(|| LOGGER.write_for_ever())?;
    terminal::divert_messages(|line| LOGGER.push(line));
    log::set_logger(&LOGGER).expect("nothing else sets a logger");
    log::set_max_level(match verbose {
        true => LevelFilter::Debug,
        false => LevelFilter::Info,
    });
    Ok(())
}

struct Logger {
    backlog: Mutex<Backlog>,
    changed: Condvar,
}

impl Logger {
    fn push(&self, line: String) {
        self.backlog().push(line);
        self.changed.notify_all();
    }

    fn write_for_ever(&self) {
        let mut backlog = self.backlog();
        loop {
            let line = backlog.pop();
            backlog.is_writing = line.is_some();
            backlog = match line {
                Some(line) => {
                    drop(backlog);
                    // A log that cannot be written must not stop the service.
                    let _ = anstream::stderr().write_all(line.as_bytes());
                    self.backlog()
                }
                None => {
                    self.changed.notify_all();
                    (self.changed.wait(backlog)).unwrap_or_else(PoisonError::into_inner)
                }
            };
        }
    }

    fn backlog(&self) -> MutexGuard<'_, Backlog> {
        self.backlog.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Log for Logger {
    /// Only our own lines are known to hold no secret: the database driver logs its parameters.
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target().starts_with("gktp::")
    }

    fn log(&self, record: &Record<'_>) {
        if self.enabled(record.metadata()) {
            self.push(line(record.level(), record.args()));
        }
    }

    fn flush(&self) {
        let is_busy = |backlog: &mut Backlog| backlog.is_writing || !backlog.lines.is_empty();
        drop((self.changed).wait_timeout_while(self.backlog(), FLUSH, is_busy));
    }
}

struct Backlog {
    lines: VecDeque<String>,
    octets: usize,
    /// The lines dropped since the last one in `lines`.
    dropped: u64,
    is_writing: bool,
}

impl Backlog {
    /// Once a line has been dropped, so are all until the backlog is empty. The count then stands
    /// exactly where the gap is.
    fn push(&mut self, line: String) {
        if self.dropped > 0 || self.octets >= MAX_BACKLOG {
            self.dropped += 1;
        } else {
            self.octets += line.len();
            self.lines.push_back(line);
        }
    }

    fn pop(&mut self) -> Option<String> {
        if let Some(line) = self.lines.pop_front() {
            self.octets -= line.len();
            return Some(line);
        }
        let dropped = mem::take(&mut self.dropped);
        let notice = format_args!("the log was not read in time; lines dropped: {dropped}");
        (dropped > 0).then(|| line(Level::Warn, notice))
    }
}

fn line(level: Level, message: impl Display) -> String {
    format!("{:.3} {level:5} {}\n", Timestamp::now(), Safe(message))
}
