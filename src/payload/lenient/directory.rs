//! Putting names to hidden UIDs, by hashing every identity that is known.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use crate::Uri;
use crate::kms::{Certificate, KeyRing, Period, Uid};

/// The most UIDs that are computed and kept, over all KMSs and periods: about 100 MB.
const MAX_UIDS: usize = 1 << 21;

/// For each UID, the index of its name. A table is filled lazily, so that hashing does not hold
/// the lock that all tables share.
type Table = Arc<OnceLock<HashMap<Uid, u32>>>;

#[derive(Debug, Default)]
pub(crate) struct Directory {
    names: Vec<Uri>,
    tables: Mutex<HashMap<(Uri, Period), Table>>,
}

impl Directory {
    /// Begins with the users who have key sets in `ring`.
    pub(crate) fn of(ring: &KeyRing) -> Self {
        let mut directory = Self::default();
        directory.extend(ring.key_sets().map(|keys| keys.user().clone()));
        directory
    }

    /// The names that are added last come first.
    pub(crate) fn extend(&mut self, names: impl IntoIterator<Item = Uri>) {
        self.names.splice(..0, names);
        self.names.dedup();
        self.tables = Mutex::default();
    }

    pub(crate) fn names(&self) -> &[Uri] {
        &self.names
    }

    /// As many names as are worth trying on each body that a given CSK may protect.
    pub(crate) fn first_names(&self) -> &[Uri] {
        &self.names[..self.names.len().min(256)]
    }

    /// The name whose UID under `kms` in `period` is `uid`.
    pub(crate) fn name(&self, uid: Uid, kms: &Certificate, period: Period) -> Option<&Uri> {
        let table = self.table(kms, period)?;
        let table = table.get_or_init(|| {
            self.names
                .iter()
                .map(|name| kms.uid(name, period))
                .zip(0..)
                .collect()
        });
        table.get(&uid).map(|&at| &self.names[at as usize])
    }

    fn table(&self, kms: &Certificate, period: Period) -> Option<Table> {
        if self.names.is_empty() {
            return None;
        }
        let mut tables = self.tables.lock().unwrap_or_else(PoisonError::into_inner);
        let key = (kms.kms().clone(), period);
        let has_room = tables.len() * self.names.len() < MAX_UIDS;
        (has_room || tables.contains_key(&key)).then(|| tables.entry(key).or_default().clone())
    }
}
