//! The content of a GKTP document.

use std::collections::HashSet;

use crate::{Uri, XmlError};

/// The group key transport payloads of one group, for one recipient (TS 24.481 7.7).
///
/// [`gms::Issuer`](crate::gms::Issuer) makes these, and [`gms::Keychain`](crate::gms::Keychain)
/// opens them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GktpDocument {
    pub(super) group: Uri,
    pub(super) lists: Vec<GktpList>,
}

impl GktpDocument {
    pub(crate) fn new(group: Uri, lists: Vec<GktpList>) -> Self {
        Self { group, lists }
    }

    /// Reads a GKTP document, or an xcap-diff body that carries one.
    ///
    /// Refused are a document that must be ignored because of `must-understand`, and one that
    /// repeats an `id` within a parent (7.7.8).
    pub fn parse(octets: &[u8]) -> Result<Self, XmlError> {
        super::read_gktp::read_one(octets)
    }

    /// As [`parse`](Self::parse), for an xcap-diff body that may carry any number of documents.
    pub fn parse_all(octets: &[u8]) -> Result<Vec<Self>, XmlError> {
        super::read_gktp::read_all(octets)
    }

    /// The group ID.
    pub fn group(&self) -> &Uri {
        &self.group
    }

    /// Each parent element that has payloads. There is none if the group needs no key.
    pub fn lists(&self) -> &[GktpList] {
        &self.lists
    }

    /// The document as XML.
    pub fn to_xml(&self) -> String {
        super::write::document(self)
    }

    /// The body of a NOTIFY that carries the `<GKTPs>` element, of type
    /// `application/xcap-diff+xml` (A.2.3, RFC 5874).
    pub fn to_xcap_diff(&self, xcap_root: &Uri) -> String {
        super::write::xcap_diff(self, xcap_root)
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

    pub(super) fn repeated_id(&self) -> Option<&str> {
        let mut seen = HashSet::new();
        self.gktps.iter().map(Gktp::id).find(|&id| !seen.insert(id))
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
}

impl Gktp {
    /// The `id` attribute. It tells the element from its siblings, and is not a key ID.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// The MIKEY message.
    pub fn octets(&self) -> &[u8] {
        &self.octets
    }
}
