//! What a user profile says about keys (TS 24.484 8.3.2, 9.3.2, 10.3.2).

use std::collections::BTreeMap;

use crate::Uri;

/// What follows a GMS's address in the identity with which it signs (TS 24.481 7.4.2 d 2).
const GROUPS_DIRECTORY: &str = "/org.openmobilealliance.groups";

/// An MCPTT, MCVideo or MCData user profile: whose it is, and which servers key its groups.
///
/// ```
/// let profile = gktp::document::UserProfile::parse(br#"
///     <mcvideo-user-profile xmlns="urn:3gpp:ns:mcvideo:user-profile:1.0">
///       <Common><MCVideoUserID><uri-entry>sip:alice@example.org</uri-entry></MCVideoUserID></Common>
///       <OnNetwork><MCVideoGroupInfo>
///         <MCVideo-Group-ID><uri-entry>sip:fire@example.org</uri-entry></MCVideo-Group-ID>
///         <GMS-Serv-Id><uri-entry>sip:gms@example.org</uri-entry></GMS-Serv-Id>
///       </MCVideoGroupInfo></OnNetwork>
///     </mcvideo-user-profile>"#)?;
/// let fire = profile.group(&"sip:fire@example.org".parse()?).expect("it is listed");
/// assert_eq!(fire.is_gms(&"sip:rogue@example.org".parse()?), Some(false));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct UserProfile {
    pub(super) user: Uri,
    pub(super) groups: BTreeMap<Uri, GroupServers>,
}

impl UserProfile {
    /// The user's MC service ID.
    pub fn user(&self) -> &Uri {
        &self.user
    }

    /// The groups, in the order of their IDs.
    pub fn groups(&self) -> impl Iterator<Item = (&Uri, &GroupServers)> {
        self.groups.iter()
    }

    /// The servers of a group, if the profile lists it. What it says under `<OnNetwork>` counts, and
    /// `<OffNetwork>` fills the gaps.
    pub fn group(&self, id: &Uri) -> Option<&GroupServers> {
        self.groups.get(id)
    }
}

/// The GMS and the KMS that a [`UserProfile`] names for one group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GroupServers {
    pub(super) gms: Option<Uri>,
    pub(super) kms: Option<Uri>,
}

impl GroupServers {
    /// The GMS as the profile gives it, which may be its address and not its identity.
    pub fn gms(&self) -> Option<&Uri> {
        self.gms.as_ref()
    }

    /// The KMS under which the GMS signs. `None` stands for the user's own (8.3.2.7).
    pub fn kms(&self) -> Option<&Uri> {
        self.kms.as_ref()
    }

    /// The identities with which that GMS may sign: the value itself, then the value with the
    /// directory of group documents, without and with a final `/`. Empty if no GMS is named.
    pub fn signers(&self) -> Vec<Uri> {
        let Some(gms) = &self.gms else {
            return Vec::new();
        };
        let root = gms.as_str().trim_end_matches('/');
        let root = root.strip_suffix(GROUPS_DIRECTORY).unwrap_or(root);
        // A SIP URI has no path.
        let ends = ["", "/"].into_iter().filter(|_| root.contains("://"));
        let longer = ends.filter_map(|end| format!("{root}{GROUPS_DIRECTORY}{end}").parse().ok());
        let longer = longer.filter(|signer| signer != gms);
        [gms.clone()].into_iter().chain(longer).collect()
    }

    /// Whether `signer` is one of the [`signers`](Self::signers). `None` if no GMS is named, which
    /// is no pass: the signer has then not been checked.
    pub fn is_gms(&self, signer: &Uri) -> Option<bool> {
        self.gms.as_ref().map(|_| self.signers().contains(signer))
    }
}
