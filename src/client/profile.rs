//! Who may sign a group's keys, by the user profile (TS 24.484 8.3.2.7).

use crate::Uri;
use crate::document::UserProfile;
use crate::kms::KeyRing;
use crate::mikey::{Id, Message};
use crate::payload::{Opener, Parts};

/// The signer that a user profile names for one group, and for the temporary groups in its documents.
#[derive(Debug)]
pub(crate) struct Expected {
    /// The spellings of the GMS, the profile's own first.
    pub(crate) signers: Vec<Uri>,
    /// The KMSs under which it may sign. There are several only if the user has keys from several.
    pub(crate) kmss: Vec<Uri>,
}

impl Expected {
    /// None if the profile names no GMS for `group`. The signer is then not checked, which is no pass.
    pub(crate) fn of(profile: &UserProfile, group: &Uri, ring: &KeyRing) -> Option<Self> {
        let servers = profile.group(group)?;
        // Where the profile names no KMS it means the user's own, unless the operator has named one.
        let named = servers.kms().or(ring.assigned(servers.gms()?));
        let own = ring.key_sets_of(profile.user()).map(|keys| keys.kms());
        let mut kmss = named.map_or_else(|| own.cloned().collect(), |kms| vec![kms.clone()]);
        kmss.dedup();
        let signers = servers.signers();
        Some(Self { signers, kmss })
    }

    /// An opener for each spelling under each KMS.
    pub(super) fn openers<'a>(&'a self, ring: &'a KeyRing, user: &'a Uri) -> Vec<Opener<'a>> {
        let openers = self.signers.iter().map(|gms| Opener::new(ring, user, gms));
        match &self.kmss[..] {
            // The user has no keys, which is what opening will then say.
            [] => openers.collect(),
            kmss => {
                let under_each =
                    |it: Opener<'a>| kmss.iter().map(move |kms| it.with_signer_kms(kms));
                openers.flat_map(under_each).collect()
            }
        }
    }
}

impl std::fmt::Display for Expected {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let kmss = Vec::from_iter(self.kmss.iter().map(Uri::as_str)).join(" or ");
        let kmss = if kmss.is_empty() {
            "the user's own KMS"
        } else {
            &kmss
        };
        write!(f, "{} under {kmss}", self.signers[0])
    }
}

/// The signer and the KMS that a GKTP names. Nothing vouches for either.
pub(super) fn stated_sender(gktp: &[u8]) -> Option<String> {
    let message = Message::decode(gktp).ok()?;
    let sender = Parts::of(&message).initiator;
    let name = |id: Option<&Id>| {
        let uri = id.and_then(|id| str::from_utf8(&id.data).ok()?.parse::<Uri>().ok());
        uri.map_or_else(|| "a hidden identity".into(), |uri| uri.to_string())
    };
    Some(format!("{} under {}", name(sender.plain), name(sender.kms)))
}
