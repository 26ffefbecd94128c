//! The namespaces of the documents, and which elements belong to the standards.

use crate::base::xml::Element;

pub(super) const LIST_SERVICE: &str = "urn:oma:xml:poc:list-service";
pub(super) const GKTP: &str = "urn:3gpp:ns:mcpttGKTP:1.0";
pub(super) const XCAP_DIFF: &str = "urn:ietf:params:xml:ns:xcap-diff";
const XML_ENCRYPTION: &str = "http://www.w3.org/2001/04/xmlenc#";
/// Where a GKTP document stands under the XCAP root, up to its group ID (7.7.3, 7.7.10).
pub(super) const DIRECTORY: &str = "org.3gpp.MCPTT-GKTP/global/byGroupID/";

pub(super) const NOT_UNDERSTOOD: &str =
    "unknown and marked must-understand, so the document is to be ignored";

/// Whether an element is from one of the standards, not a vendor's extension of the same name.
///
/// No finer distinction is made: TS 24.481 A.2.3 and TS 36.579-1 themselves put elements into
/// neighbouring namespaces.
pub(super) fn is_standard(element: &Element<'_>) -> bool {
    let namespace = element.namespace();
    let families = ["urn:oma:xml:", "urn:3gpp:ns:", "urn:ietf:params:xml:ns:"];
    namespace.is_empty() || families.iter().any(|family| namespace.starts_with(family))
}

/// The local name of a standard element; empty for an extension.
pub(super) fn standard_name<'a>(element: &Element<'a>) -> &'a str {
    if is_standard(element) {
        element.name()
    } else {
        ""
    }
}

/// Whether an element stands in place of others that are encrypted (TS 33.180 9.3.4).
pub(super) fn is_encrypted(element: &Element<'_>) -> bool {
    element.name() == "EncryptedData"
        && (element.namespace() == XML_ENCRYPTION || is_standard(element))
}
