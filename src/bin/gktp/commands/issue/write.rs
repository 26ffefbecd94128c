//! Writes documents on threads of their own, while the next are being sealed.

use std::panic::resume_unwind;
use std::path::Path;
use std::sync::{Arc, Mutex, mpsc};
use std::{iter, thread};

use gktp::Uri;
use gktp::gms::{self, Issued};

use super::folder::Folder;
use crate::error::{Error, Result};
use crate::terminal::{self, Stdout};
use crate::threads;

/// The documents that go to a writer at once.
const PARCEL: usize = 256;
/// The parcels that may wait for a writer: room for the largest batch.
const QUEUE: usize = 32;
/// More threads than this only wait for the lock on a folder.
const MAX_FILE_WRITERS: usize = 4;

pub(crate) struct Destination<'a> {
    /// None for JSON Lines on standard output.
    pub(crate) folder: Option<&'a Path>,
    /// Given, xcap-diff bodies are written in place of documents.
    pub(crate) xcap_root: Option<&'a Uri>,
}

impl Destination<'_> {
    pub(crate) fn write(
        &self,
        total: usize,
        mut documents: impl Iterator<Item = Result<Issued, gms::Error>>,
    ) -> Result<()> {
        let folder = self.folder.map(Folder::create).transpose()?;
        let progress = terminal::progress(total as u64, "documents");
        let writers = self
            .folder
            .map_or(1, |_| rayon::current_num_threads().min(MAX_FILE_WRITERS));
        thread::scope(|scope| {
            let (sender, receiver) = mpsc::sync_channel::<Vec<Issued>>(QUEUE);
            // Only the writers hold the receiver, so sealing stops once they have all failed.
            let writer = |receiver: Arc<Mutex<mpsc::Receiver<Vec<Issued>>>>| {
                let (folder, progress) = (&folder, &progress);
                thread::Builder::new().spawn_scoped(scope, move || {
                    let parcels = iter::from_fn(|| receiver.lock().ok()?.recv().ok());
                    let parcels = parcels.inspect(|parcel| progress.inc(parcel.len() as u64));
                    match folder {
                        Some(folder) => self.write_files(folder, parcels.flatten()),
                        None => self.write_json(parcels.flatten()),
                    }
                })
            };
            let receivers = iter::repeat_n(Arc::new(Mutex::new(receiver)), writers);
            let writers: Result<Vec<_>, _> = receivers.map(writer).collect();
            let writers = writers.map_err(threads::cannot_start)?;
            loop {
                let parcel: Vec<_> = documents.by_ref().take(PARCEL).collect::<Result<_, _>>()?;
                let has_failed = writers.iter().any(|writer| writer.is_finished());
                if parcel.is_empty() || has_failed || sender.send(parcel).is_err() {
                    break;
                }
            }
            drop(sender);
            let join = |writer: thread::ScopedJoinHandle<'_, _>| {
                writer.join().unwrap_or_else(|panic| resume_unwind(panic))
            };
            writers.into_iter().try_for_each(join)
        })?;
        folder.map_or(Ok(()), Folder::commit)
    }

    fn write_json(&self, documents: impl Iterator<Item = Issued>) -> Result<()> {
        let mut out = Stdout::new();
        for issued in documents {
            issued
                .write_json_line(&mut out, self.xcap_root)
                .map_err(Error::stdout)?;
        }
        out.finish()
    }

    fn write_files(&self, folder: &Folder, documents: impl Iterator<Item = Issued>) -> Result<()> {
        let mut documents = documents.peekable();
        while let Some(first) = documents.peek() {
            let group = first.document().group().clone();
            let folder = folder.group(&group)?;
            while let Some(issued) = documents.next_if(|next| *next.document().group() == group) {
                folder.write(issued.recipient(), &issued.to_text(self.xcap_root))?;
            }
        }
        Ok(())
    }
}
