//! Ctrl-C and SIGTERM: they end the run at once, but never between making a draft and removing it.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError, RwLock};
use std::time::Duration;
use std::{fs, io, process, thread};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

use crate::error::{Error, Result};
use crate::threads;

/// A flag is all that a handler may set on every system, so a thread looks at it this often.
const PAUSE: Duration = Duration::from_millis(20);

/// Shared by whoever is changing files, and taken for good by a signal.
static FILES: RwLock<()> = RwLock::new(());
static DRAFTS: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());

/// From here on a signal removes the drafts, prints `last_words`, and then has its usual effect.
pub(crate) fn watch(last_words: Error) -> Result<()> {
    let (caught, is_clean) = (Arc::<AtomicUsize>::default(), Arc::<AtomicBool>::default());
    let flags = (caught.clone(), is_clean.clone());
    let watcher = move || {
        let (caught, is_clean) = flags;
        while caught.load(Ordering::SeqCst) == 0 {
            thread::sleep(PAUSE);
        }
        let _files = FILES.write();
        for draft in DRAFTS.lock().unwrap_or_else(PoisonError::into_inner).iter() {
            let _ = fs::remove_file(draft).or_else(|_| fs::remove_dir_all(draft));
        }
        // Printing may wait for a reader for ever, so a further signal now ends the process.
        is_clean.store(true, Ordering::SeqCst);
        last_words.report();
        let signal = caught.load(Ordering::SeqCst) as i32;
        let _ = low_level::emulate_default_handler(signal);
        process::exit(128 + signal)
    };
    (thread::Builder::new().spawn(watcher)).map_err(threads::cannot_start)?;
    let catch = |signal| -> io::Result<()> {
        flag::register_conditional_default(signal, is_clean.clone())?;
        flag::register_usize(signal, caught.clone(), signal as usize).map(drop)
    };
    let caught = [SIGINT, SIGTERM].into_iter().try_for_each(catch);
    caught.map_err(|cause| Error::usage(format_args!("cannot catch signals: {cause}")))
}

/// Makes a signal wait until `work` is done. Calls must not nest.
pub(crate) fn deferred<T>(work: impl FnOnce() -> T) -> T {
    let _files = FILES.read();
    work()
}

/// Has a signal remove `draft`, a file or a folder.
pub(crate) fn remove_on_signal(draft: PathBuf) {
    (DRAFTS.lock().unwrap_or_else(PoisonError::into_inner)).push(draft);
}
