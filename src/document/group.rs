//! What a group document says about keys.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, RandomState};

use unicode_normalization::UnicodeNormalization;

use crate::Uri;

/// An MCPTT, MCVideo or MCData group, as far as keys are concerned (TS 24.481 7.2).
///
/// ```
/// use gktp::document::Group;
///
/// let groups = Group::parse_all(br#"
///     <group xmlns="urn:oma:xml:poc:list-service">
///       <list-service uri="sip:fire@mcx.example.org">
///         <list><entry uri="sip:alice@mcx.example.org"/></list>
///       </list-service>
///     </group>"#)?;
/// assert_eq!(groups[0].members()[0].as_str(), "sip:alice@mcx.example.org");
/// assert!(groups[0].needs_gmk());
/// # Ok::<(), gktp::XmlError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub(super) id: Uri,
    pub(super) members: Vec<Uri>,
    pub(super) temporary: bool,
    pub(super) needs_gmk: bool,
    pub(super) regroupings: Vec<Regrouping>,
    pub(super) warnings: Vec<GroupWarning>,
}

impl Group {
    /// A group that protects its media, for a GMS that keeps its groups in another form.
    pub fn new(id: Uri, members: impl IntoIterator<Item = Uri>) -> Self {
        let mut members: Vec<_> = members.into_iter().collect();
        let mut warnings = Vec::from_iter(deduplicate(&mut members));
        warnings.extend(misshapen(members.iter().chain([&id])));
        if members.is_empty() {
            warnings.push(GroupWarning::NoMembers);
        }
        Self {
            id,
            members,
            temporary: false,
            needs_gmk: true,
            regroupings: Vec::new(),
            warnings,
        }
    }

    /// A temporary group that protects its media.
    pub fn temporary(id: Uri, constituents: impl IntoIterator<Item = Uri>) -> Self {
        Self {
            temporary: true,
            ..Self::new(id, constituents)
        }
    }

    /// Says whether the group needs a GMK.
    #[must_use]
    pub fn with_gmk(self, needs_gmk: bool) -> Self {
        Self { needs_gmk, ..self }
    }

    /// Declares the group a constituent of a temporary group, as `<on-network-regrouped>` does.
    #[must_use]
    pub fn regrouped_into(mut self, temporary_group: Uri) -> Self {
        self.regroupings.push(Regrouping {
            temporary_group,
            needs_gmk: true,
        });
        self
    }

    /// The group ID.
    pub fn id(&self) -> &Uri {
        &self.id
    }

    /// Each identity that gets a document, once, in the document's order: a member's MCPTT, MCVideo
    /// and MCData IDs where they differ, or the constituents of a temporary group.
    pub fn members(&self) -> &[Uri] {
        &self.members
    }

    /// Whether this is a temporary group, whose members are groups.
    pub fn is_temporary(&self) -> bool {
        self.temporary
    }

    /// Whether one of the group's services protects its media, or its control signalling off the
    /// network (7.7.11 d). On the network that signalling is under the CSK or a MuSiK.
    pub fn needs_gmk(&self) -> bool {
        self.needs_gmk
    }

    /// The temporary groups that this group says it is a constituent of.
    pub fn regroupings(&self) -> &[Regrouping] {
        &self.regroupings
    }

    /// What the group's owner should be told.
    pub fn warnings(&self) -> &[GroupWarning] {
        &self.warnings
    }
}

/// An `<on-network-regrouped>` element.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Regrouping {
    pub(super) temporary_group: Uri,
    pub(super) needs_gmk: bool,
}

impl Regrouping {
    /// The temporary group's ID.
    pub fn temporary_group(&self) -> &Uri {
        &self.temporary_group
    }

    /// Whether the temporary group protects its media.
    pub fn needs_gmk(&self) -> bool {
        self.needs_gmk
    }
}

/// Something in a group document that may leave a member without a key.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum GroupWarning {
    /// The member list has items other than entries, such as an `<external>` list.
    #[error(
        "the member list has {count} item(s) that cannot be resolved, first {first}; \
         a member who is listed only there is not added"
    )]
    #[non_exhaustive]
    Unresolved {
        /// The first such element, with what it refers to.
        first: String,
        /// How many there are.
        count: usize,
    },
    /// Members differ only in case, spacing or Unicode form, so probably one is misspelt.
    #[error(
        "{first:?} and {second:?} differ only in case, spacing or Unicode form, \
         and get different keys ({count} such pair(s))"
    )]
    #[non_exhaustive]
    NearDuplicates {
        /// One of the first such pair.
        first: Uri,
        /// The other.
        second: Uri,
        /// How many members resemble an earlier one.
        count: usize,
    },
    /// Members or the group ID have no scheme, or hold spaces, quotes, invisible characters or the like.
    #[error("{first:?} does not look like a URI, and is used exactly as written ({count} in all)")]
    #[non_exhaustive]
    Misshapen {
        /// The first such identity.
        first: Uri,
        /// How many there are.
        count: usize,
    },
    /// A 3GPP or OMA element that is not known here is marked `must-understand`.
    #[error("<{0}> is marked must-understand, and was not taken into account")]
    NotUnderstood(String),
    /// The group lists nobody.
    #[error("the group has no members")]
    NoMembers,
}

fn misshapen<'a>(identities: impl Iterator<Item = &'a Uri>) -> Option<GroupWarning> {
    let is_stray = |c: char| is_unseen(c) || matches!(c, '<' | '>' | '"' | '“' | '”');
    let is_misshapen = |uri: &&Uri| {
        let text = uri.as_str();
        // What a row of a spreadsheet leaves behind the host.
        let has_columns = text
            .rsplit_once('@')
            .is_some_and(|(_, host)| host.contains(','));
        !text.contains(':') || text.contains(is_stray) || has_columns || text.ends_with(';')
    };
    let mut misshapen = identities.filter(is_misshapen);
    let first = misshapen.next()?.clone();
    Some(GroupWarning::Misshapen {
        first,
        count: 1 + misshapen.count(),
    })
}

/// Removes repeated members, and reports those that are nearly so.
fn deduplicate(members: &mut Vec<Uri>) -> Option<GroupWarning> {
    let state = RandomState::new();
    let mut first_alike = HashMap::with_capacity(members.len());
    let mut variants = HashSet::new();
    let mut kept: Vec<Uri> = Vec::with_capacity(members.len());
    let mut likeness = String::new();
    let (mut pair, mut count) = (None, 0);
    for member in members.drain(..) {
        fold(&member, &mut likeness);
        let first = *first_alike
            .entry(state.hash_one(&likeness))
            .or_insert(kept.len());
        if let Some(first) = kept.get(first) {
            if *first == member || !variants.insert(member.clone()) {
                continue;
            }
            pair.get_or_insert_with(|| (first.clone(), member.clone()));
            count += 1;
        }
        kept.push(member);
    }
    *members = kept;
    pair.map(|(first, second)| GroupWarning::NearDuplicates {
        first,
        second,
        count,
    })
}

/// Leaves in `likeness` what a hurried reader sees of an identity.
fn fold(uri: &Uri, likeness: &mut String) {
    let text = uri.as_str();
    likeness.clear();
    if text.bytes().all(|octet| octet.is_ascii_graphic()) {
        likeness.push_str(text);
        likeness.make_ascii_lowercase();
    } else {
        let visible = text.nfkc().filter(|&c| !is_unseen(c));
        likeness.extend(visible.flat_map(char::to_lowercase));
    }
}

/// Spaces, soft hyphens, joiners and variation selectors, which come along with pasted text.
fn is_unseen(c: char) -> bool {
    c.is_whitespace()
        || matches!(c, '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{2060}'..='\u{2064}' | '\u{fe00}'..='\u{fe0f}')
}
