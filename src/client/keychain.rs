//! The keys that one user holds: which to transmit with, and which to receive with.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use jiff::Timestamp;
use zeroize::Zeroizing;

use super::open::open_list;
use super::profile::Expected;
use super::standing::latest;
use super::subscriptions::{CLOCK_SKEW, Held, State};
use crate::Uri;
use crate::base::saved::Format;
use crate::crypto::kdf::Prf;
use crate::document::{GktpDocument, KeyKind, UserProfile};
use crate::error::{Error, Result};
use crate::kms::KeyRing;
use crate::mikey::CsbId;
use crate::payload::{Dialect, KeyId, Opened, Opener, SrtpKeys};

const FORMAT: Format<'_> = Format {
    format: "gktp keychain",
    version: 1,
};

/// The GMKs that one user holds, across all of that user's groups (TS 33.180 5.7).
///
/// [The module](super) has its rules. To keep them across a restart, [`save`](Self::save) it after
/// each document.
#[derive(Debug)]
pub struct Keychain {
    state: State,
    dialect: Option<Dialect>,
}

/// What became of a document's GKTPs.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Receipt {
    /// The GMK-ID of each that was taken, revocations included.
    pub taken: Vec<KeyId>,
    /// Why each of the others was refused.
    pub refused: Vec<Error>,
}

impl Keychain {
    /// An empty keychain.
    pub fn new(user: Uri) -> Self {
        let state = State {
            user,
            subscriptions: BTreeMap::new(),
            revocations: BTreeMap::new(),
        };
        Self::with_state(state)
    }

    /// The keychain that was [saved](Self::save). A dialect must be named again.
    pub fn restore(saved: &[u8]) -> Result<Self> {
        let state = FORMAT.read(saved).map_err(Error::Saved)?;
        Ok(Self::with_state(state))
    }

    fn with_state(state: State) -> Self {
        Self {
            state,
            dialect: None,
        }
    }

    /// All that it knows, in a form that every later version restores. **The keys are in the clear.**
    pub fn save(&self) -> Zeroizing<Vec<u8>> {
        FORMAT.write(&self.state)
    }

    /// Expects payloads in a vendor's dialect.
    #[must_use]
    pub fn with_dialect(self, dialect: Option<Dialect>) -> Self {
        Self { dialect, ..self }
    }

    /// As [`receive`](Self::receive), without a word on GKTPs that were refused beside good ones.
    pub fn accept(&mut self, document: &GktpDocument, gms: &Uri, ring: &KeyRing) -> Result<()> {
        self.receive(document, gms, ring).map(drop)
    }

    /// Takes each GMK of a document that passes the checks of TS 33.180 5.7.2: it is signed by
    /// `gms`, which the user profile names for this group; its parameters decrypt; and its GMK-ID
    /// is not in use for another key. MKFCs are passed over.
    ///
    /// It fails if the document has GMKs and all are refused. It fails with [`Error::OldDocument`]
    /// if the document is plainly a replay, being older than the group's latest key and without it.
    ///
    /// If a key [has the security gateway bit](crate::payload::KeyParameters::has_security_gateway),
    /// the user is to be told.
    pub fn receive(
        &mut self,
        document: &GktpDocument,
        gms: &Uri,
        ring: &KeyRing,
    ) -> Result<Receipt> {
        let user = self.state.user.clone();
        self.open(document, gms, vec![Opener::new(ring, &user, gms)], None)
    }

    /// As [`receive`](Self::receive), from the GMS and under the KMS that the user's `profile` names
    /// for the document's group. Any other signer is refused with [`Error::NotAsInProfile`].
    ///
    /// For a group without a record it takes nothing, and fails with [`Error::NotInProfile`].
    pub fn receive_by_profile(
        &mut self,
        document: &GktpDocument,
        profile: &UserProfile,
        ring: &KeyRing,
    ) -> Result<Receipt> {
        let (user, group) = (self.state.user.clone(), document.group());
        let expected = Expected::of(profile, group, ring);
        let expected = expected.ok_or_else(|| Error::NotInProfile(group.clone()))?;
        // Another spelling of the same GMS must not make the group start anew.
        let known = self.state.subscriptions.get(group).map(|it| it.gms.clone());
        let known = known.filter(|gms| expected.signers.contains(gms));
        let gms = known.as_ref().unwrap_or(&expected.signers[0]);
        self.open(
            document,
            gms,
            expected.openers(ring, &user),
            Some(&expected),
        )
    }

    /// Erases what came in a group's documents, as a user does who has left it (5.7.3).
    pub fn forget(&mut self, group: &Uri) {
        self.state.subscriptions.remove(group);
    }

    /// The temporary groups that `group` has keys for. While there is one, calls are made on it and
    /// with its key (TS 24.481 7.7.8).
    pub fn temporary_groups(&self, group: &Uri) -> Vec<&Uri> {
        let listed = self.state.subscriptions.get(group).into_iter();
        let mut groups: Vec<_> = listed.flat_map(|it| &it.temporary_groups).collect();
        groups
            .retain(|&temporary| temporary != group && self.state.keys(temporary).next().is_some());
        groups.sort_unstable();
        groups.dedup();
        groups
    }

    /// The key to transmit with on a group or a temporary group: the last that has taken over
    /// (5.7.1). There is none if that one has ended, or if no key is active by the clock.
    pub fn transmit_key(&self, group: &Uri, at: Timestamp) -> Option<&Opened> {
        // One constituent's tear-down must not bring back the earlier key that came with another.
        let ever_held = self.state.held(group).map(|(_, held)| held);
        let latest = latest(ever_held, |held| &held.standing, at)?;
        let has_begun = self
            .state
            .keys(group)
            .any(|held| held.standing.is_active(at));
        let held = self
            .state
            .keys(group)
            .find(|held| held.opened.key() == latest.opened.key())?;
        let is_usable = latest.standing.is_usable(at) && held.standing.revoked.is_none();
        (has_begun && is_usable).then_some(&held.opened)
    }

    /// The keys to receive with, latest first: all that are active, or will be within a minute.
    pub fn receive_keys(&self, group: &Uri, at: Timestamp) -> Vec<&Opened> {
        let soon = at.saturating_add(CLOCK_SKEW).unwrap_or(at);
        let has_begun = self
            .state
            .keys(group)
            .any(|held| held.standing.is_active(soon));
        let is_heard = |Held { standing, .. }: &&Held| {
            standing.is_usable(at) && (standing.is_active(soon) || standing.in_force && has_begun)
        };
        let mut keys: Vec<_> = self.state.keys(group).filter(is_heard).collect();
        keys.sort_by_key(|held| Reverse(held.standing.rank()));
        let mut ids = std::collections::HashSet::new();
        let keys = keys.into_iter().map(|held| &held.opened);
        keys.filter(|opened| ids.insert(opened.key().id()))
            .collect()
    }

    /// Of the [keys to receive with](Self::receive_keys), the one that an SRTP packet's master key
    /// identifier names. That is the GMK-ID, alone or before the talker's GUK-ID (7.5.1).
    pub fn key_by_mki(&self, group: &Uri, mki: &[u8], at: Timestamp) -> Option<&Opened> {
        let (id, rest) = mki.split_first_chunk()?;
        let id = KeyId::try_from(u32::from_be_bytes(*id)).ok()?;
        let mut keys = self.receive_keys(group, at).into_iter();
        keys.find(|opened| matches!(rest.len(), 0 | 4) && opened.key().id() == id)
    }

    /// The SRTP keys for a packet whose MKI has 8 octets, in the crypto session `cs_id`.
    ///
    /// An MKI of 4 octets does not say who talks. Take the talker from floor control, and give that
    /// to [`Key::srtp`](crate::payload::Key::srtp) of [`key_by_mki`](Self::key_by_mki).
    pub fn srtp_by_mki(
        &self,
        group: &Uri,
        mki: &[u8],
        cs_id: u8,
        at: Timestamp,
    ) -> Option<SrtpKeys> {
        let key = self.key_by_mki(group, mki, at)?.key();
        let guk_id = CsbId(u32::from_be_bytes(mki[4..].try_into().ok()?));
        Some(key.srtp_under(Prf::HmacSha256, guk_id, cs_id))
    }

    fn open(
        &mut self,
        document: &GktpDocument,
        gms: &Uri,
        openers: Vec<Opener<'_>>,
        profile: Option<&Expected>,
    ) -> Result<Receipt> {
        let group = document.group();
        let openers = Vec::from_iter(openers.iter().map(|it| it.with_dialect(self.dialect)));
        let (mut receipt, mut temporary_groups) = (Receipt::default(), Vec::new());
        let mut own = Vec::new();
        for list in document.lists().iter().filter(|l| l.kind() == KeyKind::Gmk) {
            let temporary = list.temporary_group();
            temporary_groups.extend(temporary.cloned());
            for result in open_list(&openers, group, list, profile) {
                match result.and_then(|(opened, _)| self.state.check_id(opened)) {
                    Ok(opened) => {
                        self.state.take(group, temporary, gms, &opened);
                        receipt.taken.push(opened.key().id());
                        own.extend(temporary.is_none().then_some(opened));
                    }
                    Err(refusal) => receipt.refused.push(refusal),
                }
            }
        }
        if receipt.taken.is_empty() && !receipt.refused.is_empty() {
            return Err(receipt.refused.swap_remove(0));
        }
        let subscription = self.state.subscribe(group, gms);
        if subscription.has_outlived(group, &own) {
            return Err(Error::OldDocument(group.clone()));
        }
        subscription.regroup(temporary_groups);
        Ok(receipt)
    }
}
