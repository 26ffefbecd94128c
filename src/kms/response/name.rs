//! How the elements of a response are known.

use crate::base::xml::Element;

/// Vendors differ in namespaces, and the specification itself in case: `UserIdFormat`, `UserIDFormat`.
pub(in crate::kms) fn is(element: &Element<'_>, name: &str) -> bool {
    element.name().eq_ignore_ascii_case(name)
}
