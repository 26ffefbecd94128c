//! The content of a GKTP document.

use crate::Uri;

/// The group key transport payloads of one group, for one recipient (TS 24.481 7.7).
///
/// [`gms::Issuer`](crate::gms::Issuer) makes these, and [`gms::Keychain`](crate::gms::Keychain)
/// opens them.
#[derive(Clone, Debug, Eq)]
pub struct GktpDocument {
    pub(super) group: Uri,
    pub(super) lists: Vec<GktpList>,
    /// Whether its selector has `+`, `;` and `=` escaped, as openMCX needs.
    pub(crate) escapes_selector: bool,
}

/// The spelling of the selector is no part of the content.
impl PartialEq for GktpDocument {
    fn eq(&self, other: &Self) -> bool {
        self.group == other.group && self.lists == other.lists
    }
}

impl GktpDocument {
    pub(crate) fn new(group: Uri, lists: Vec<GktpList>) -> Self {
        Self {
            group,
            lists,
            escapes_selector: false,
        }
    }

    /// The group ID.
    pub fn group(&self) -> &Uri {
        &self.group
    }

    /// Each parent element that has payloads. There is none if the group needs no key.
    pub fn lists(&self) -> &[GktpList] {
        &self.lists
    }
}

/// The `<GKTP>` elements of one parent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GktpList {
    pub(super) kind: KeyKind,
    pub(super) temporary_group: Option<Uri>,
    pub(super) gktps: Vec<Gktp>,
}

impl GktpList {
    /// A list of GMKs. Numbering them here is what keeps their ids unique.
    pub(crate) fn of_gmks(
        temporary_group: Option<Uri>,
        payloads: impl IntoIterator<Item = Vec<u8>>,
    ) -> Self {
        let number = |(octets, id): (_, u32)| Gktp {
            id: id.to_string(),
            octets,
            flaw: None,
        };
        Self {
            kind: KeyKind::Gmk,
            temporary_group,
            gktps: payloads.into_iter().zip(1..).map(number).collect(),
        }
    }

    /// The kind of key that the payloads carry.
    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// The temporary group that the keys are for, if they are not the group's own.
    pub fn temporary_group(&self) -> Option<&Uri> {
        self.temporary_group.as_ref()
    }

    /// The payloads, in the document's order.
    pub fn gktps(&self) -> &[Gktp] {
        &self.gktps
    }
}

/// Whether payloads stand in `<GMK-GKTPs>` or in `<MKFC-GKTPs>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum KeyKind {
    /// Group master keys.
    Gmk,
    /// Keys for multicast floor control, which only a GMS of Release 13 sends.
    Mkfc,
}

/// A `<GKTP>` element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Gktp {
    pub(super) id: String,
    pub(super) octets: Vec<u8>,
    /// Why the element yields no octets, as the rest of a sentence about it.
    pub(crate) flaw: Option<&'static str>,
}

impl Gktp {
    /// The `id` attribute, or nothing. It should tell the element from its siblings, and is not a
    /// key ID.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The MIKEY message. It is empty if the element is empty, encrypted, or neither hex nor base64.
    pub fn octets(&self) -> &[u8] {
        &self.octets
    }
}
