//! The XML documents of TS 24.481: group documents in (7.2), GKTP documents in and out (7.7).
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

mod gktp;
mod group;
mod read_gktp;
mod read_group;
#[cfg(test)]
mod tests;
mod write;

pub use gktp::{Gktp, GktpDocument, GktpList, KeyKind};
pub use group::{Group, GroupWarning, Regrouping};
pub(crate) use read_gktp::selected_group;

/// The largest document that is read, in octets.
pub const MAX_SIZE: usize = crate::base::xml::MAX_SIZE;

const LIST_SERVICE: &str = "urn:oma:xml:poc:list-service";
const GKTP: &str = "urn:3gpp:ns:mcpttGKTP:1.0";
const XCAP_DIFF: &str = "urn:ietf:params:xml:ns:xcap-diff";
/// Where a GKTP document stands under the XCAP root, up to its group ID (7.7.3, 7.7.10).
const DIRECTORY: &str = "org.3gpp.MCPTT-GKTP/global/byGroupID/";

const NOT_UNDERSTOOD: &str = "unknown and marked must-understand, so the document is to be ignored";

/// Whether an element is from one of the standards, not a vendor's extension of the same name.
///
/// No finer distinction is made: TS 24.481 A.2.3 and TS 36.579-1 themselves put elements into
/// neighbouring namespaces.
fn is_standard(element: &crate::base::xml::Element<'_>) -> bool {
    let namespace = element.namespace();
    let families = ["urn:oma:xml:", "urn:3gpp:ns:", "urn:ietf:params:xml:ns:"];
    namespace.is_empty() || families.iter().any(|family| namespace.starts_with(family))
}

/// The local name of a standard element; empty for an extension.
fn standard_name<'a>(element: &crate::base::xml::Element<'a>) -> &'a str {
    if is_standard(element) {
        element.name()
    } else {
        ""
    }
}
