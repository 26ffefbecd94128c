//! A radio, and what it has been told for certain.

use std::collections::{HashMap, HashSet};

use gktp::client::Keychain;
use gktp::document::GktpDocument;
use gktp::gms::Error;
use gktp::kms::KeyRing;
use gktp::payload::KeyId;

use super::cast::{self, GMSS, Name, at, provider, uri};

/// A document on its way, with what its GMS knew when it signed.
#[derive(Clone)]
pub(super) struct Letter {
    pub(super) to: Name,
    pub(super) group: Name,
    pub(super) xml: String,
    /// The key that was in use for the group, and for its temporary group.
    pub(super) current: Vec<(Name, KeyId)>,
}

impl Letter {
    /// Cuts out each GKTP that `is_cut`, as anyone on the way could.
    pub(super) fn cut(&mut self, mut is_cut: impl FnMut() -> bool) {
        let mut parts = self.xml.split("<mgktp:GKTP ");
        let mut xml = parts.next().unwrap().to_owned();
        for part in parts {
            match is_cut() {
                true => xml += part.split_once("</mgktp:GKTP>").unwrap().1,
                false => xml.extend(["<mgktp:GKTP ", part]),
            }
        }
        self.xml = xml;
    }

    pub(super) fn document(&self) -> GktpDocument {
        GktpDocument::parse(self.xml.as_bytes()).unwrap()
    }
}

pub(super) struct Radio {
    ring: KeyRing,
    keychain: Keychain,
    /// For each group, the keys that reached it while they were in use.
    pub(super) has_used: HashMap<Name, HashSet<KeyId>>,
}

impl Radio {
    pub(super) fn new(name: Name) -> Self {
        Self {
            ring: cast::ring(provider(name), true),
            keychain: Keychain::new(uri(name)),
            has_used: HashMap::new(),
        }
    }

    /// The same radio after a restart.
    pub(super) fn restarted(&self) -> Self {
        Self {
            ring: self.ring.clone(),
            keychain: Keychain::restore(&self.keychain.save()).unwrap(),
            has_used: self.has_used.clone(),
        }
    }

    pub(super) fn read(&mut self, letter: &Letter) {
        let gms = uri(GMSS[provider(letter.group)]);
        match self.keychain.receive(&letter.document(), &gms, &self.ring) {
            Ok(receipt) => {
                assert!(receipt.refused.is_empty(), "{receipt:?}");
                for (group, key) in &letter.current {
                    if receipt.taken.contains(key) {
                        self.has_used.entry(group).or_default().insert(*key);
                    }
                }
            }
            Err(Error::OldDocument(_)) => {}
            Err(error) => panic!("{} cannot open a document: {error}", letter.to),
        }
    }

    pub(super) fn transmit_key(&self, group: Name, seconds: i64) -> Option<KeyId> {
        let opened = self.keychain.transmit_key(&uri(group), at(seconds));
        opened.map(|opened| opened.key().id())
    }

    pub(super) fn is_regrouped(&self, group: Name) -> bool {
        !self.keychain.temporary_groups(&uri(group)).is_empty()
    }
}
