//! The client-server keys that a run has opened, which may protect later bodies (TS 33.180 9.3).

use std::collections::{HashMap, VecDeque};

use super::inspector::Inspector;
use super::validity::Examined;
use crate::crypto::sakke::Ssv;
use crate::find::Csk;
use crate::payload::Purpose;

/// How many CSKs are tried on one body.
const LATEST_CSKS: usize = 64;

/// The latest first. Each stands under its ID, and under `None` for bodies that name none.
#[derive(Default)]
pub(super) struct Csks(HashMap<Option<u32>, VecDeque<Csk>>);

impl Csks {
    /// Keeps the key of a message, if it is a CSK.
    pub(super) fn keep(&mut self, examined: &Examined) {
        let (Some(Purpose::Csk), Some(key)) = (examined.contents.purpose, &examined.key) else {
            return;
        };
        let users = [&examined.initiator, &examined.responder]
            .into_iter()
            .filter_map(|party| party.uri.clone());
        let csk = Csk {
            id: examined.key_id.map(u32::from),
            key: key.value.clone(),
            users: users.collect(),
        };
        for id in [csk.id, None] {
            let latest = self.0.entry(id).or_default();
            latest.push_front(csk.clone());
            latest.truncate(LATEST_CSKS);
        }
    }

    /// The keys to try on a body that names the CSK `id`: those opened, then those the user gave.
    pub(super) fn candidates(&self, id: Option<u32>, inspector: &Inspector) -> Vec<Csk> {
        let given = |key: &Ssv| Csk {
            id: None,
            key: key.clone(),
            users: inspector.directory.first_names().to_vec(),
        };
        let opened = self.0.get(&id).into_iter().flatten().cloned();
        opened
            .chain(inspector.known_keys.iter().map(given))
            .collect()
    }
}
