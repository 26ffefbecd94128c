//! The XML documents of TS 24.481: group documents in (7.2), GKTP documents in and out (7.7).
//! [`UserProfile`] reads from the user profiles of TS 24.484 which servers key each group.
//!
//! To this layer a GKTP is only octets. Every reader takes a file as it was saved, in any form of
//! Unicode or a declared code page, and under any prefixes. A document may have [`MAX_SIZE`] octets.
//!
//! ```
//! use gktp::document::{GktpDocument, KeyKind};
//!
//! let document = GktpDocument::parse(
//!     br#"<group xmlns="urn:oma:xml:poc:list-service" xmlns:k="urn:3gpp:ns:mcpttGKTP:1.0">
//!           <list-service uri="sip:fire@example.org">
//!             <k:GKTPs><k:GMK-GKTPs><k:GKTP id="1">011A05</k:GKTP></k:GMK-GKTPs></k:GKTPs>
//!           </list-service>
//!         </group>"#,
//! )?;
//! let list = &document.lists()[0];
//! assert_eq!(document.group().as_str(), "sip:fire@example.org");
//! assert_eq!((list.kind(), list.gktps()[0].octets()), (KeyKind::Gmk, &[1, 0x1a, 5][..]));
//! # Ok::<(), gktp::XmlError>(())
//! ```

mod absence;
mod gktp;
mod group;
mod namespace;
mod read_gktp;
mod read_group;
mod read_user_profile;
#[cfg(test)]
mod tests;
mod user_profile;
mod write;

pub(crate) use absence::{Absence, ENCRYPTED_URI};
pub use gktp::{Gktp, GktpDocument, GktpList, KeyKind};
pub use group::{Group, GroupWarning, Regrouping};
pub(crate) use read_gktp::{base64_gktp, selected_group};
pub use user_profile::{GroupServers, UserProfile};

/// The largest document that is read, in octets.
pub const MAX_SIZE: usize = crate::base::xml::MAX_SIZE;
