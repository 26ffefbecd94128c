//! Writes GKTP documents and xcap-diff bodies. They have no white space between elements: each
//! octet goes over the air to every member.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::namespace::{DIRECTORY, GKTP, LIST_SERVICE, XCAP_DIFF};
use super::{GktpDocument, GktpList, KeyKind};
use crate::Uri;
use crate::base::xml::escape;

const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";

/// What openMCX escapes in a path segment. It compares selectors as strings.
const STRICT_SEGMENT: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~')
    .remove(b':')
    .remove(b'@');

/// What is escaped in a path segment (RFC 3986 3.3).
const SEGMENT: &AsciiSet = &STRICT_SEGMENT.remove(b'+').remove(b';').remove(b'=');

impl GktpDocument {
    /// The document as XML.
    pub fn to_xml(&self) -> String {
        document(self)
    }

    /// The body of a NOTIFY that carries the `<GKTPs>` element, of type
    /// `application/xcap-diff+xml` (A.2.3, RFC 5874).
    pub fn to_xcap_diff(&self, xcap_root: &Uri) -> String {
        xcap_diff(self, xcap_root)
    }
}

fn document(document: &GktpDocument) -> String {
    let mut xml = begin(document);
    let group = escape(document.group.as_str());
    xml.extend([
        "<group xmlns=\"",
        LIST_SERVICE,
        "\" xmlns:mgktp=\"",
        GKTP,
        "\">",
    ]);
    xml.extend(["<list-service uri=\"", &group, "\">"]);
    gktps(&mut xml, &document.lists, "<mgktp:GKTPs");
    xml.push_str("</list-service></group>\n");
    xml
}

fn xcap_diff(document: &GktpDocument, xcap_root: &Uri) -> String {
    let mut xml = begin(document);
    let root = escape(xcap_root.as_str());
    xml.extend([
        "<xcap-diff xmlns=\"",
        XCAP_DIFF,
        "\" xcap-root=\"",
        &root,
        "\">",
    ]);
    xml.extend(["<element sel=\"", DIRECTORY]);
    let escaped = match document.escapes_selector {
        true => STRICT_SEGMENT,
        false => SEGMENT,
    };
    xml.extend(utf8_percent_encode(document.group.as_str(), escaped));
    xml.extend([
        "/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=",
        GKTP,
        ")\">",
    ]);
    // Declared on the element itself, which then stands alone when a client cuts it out.
    let start = format!("<mgktp:GKTPs xmlns:mgktp=\"{GKTP}\"");
    gktps(&mut xml, &document.lists, &start);
    xml.push_str("</element></xcap-diff>\n");
    xml
}

fn begin(document: &GktpDocument) -> String {
    let payloads = document.lists.iter().flat_map(|list| &list.gktps);
    let size: usize = payloads.map(|gktp| 2 * gktp.octets.len() + 200).sum();
    let mut xml = String::with_capacity(size + 512);
    xml.push_str(DECLARATION);
    xml
}

fn gktps(xml: &mut String, lists: &[GktpList], start: &str) {
    xml.push_str(start);
    if lists.is_empty() {
        return xml.push_str("/>");
    }
    xml.push('>');
    for (kind, name) in [
        (KeyKind::Gmk, "mgktp:GMK-GKTPs"),
        (KeyKind::Mkfc, "mgktp:MKFC-GKTPs"),
    ] {
        let mut of_kind = lists.iter().filter(|list| list.kind == kind).peekable();
        if of_kind.peek().is_some() {
            xml.extend(["<", name, ">"]);
            of_kind.for_each(|of_kind| list(xml, of_kind));
            xml.extend(["</", name, ">"]);
        }
    }
    xml.push_str("</mgktp:GKTPs>");
}

fn list(xml: &mut String, list: &GktpList) {
    const REGROUPED: &str = "mgktp:on-network-regrouped-GKTPs";
    if let Some(temporary) = &list.temporary_group {
        let id = escape(temporary.as_str());
        xml.extend(["<", REGROUPED, " temporary-MCPTT-group-ID=\"", &id, "\">"]);
    }
    for gktp in &list.gktps {
        xml.extend(["<mgktp:GKTP id=\"", &escape(&gktp.id), "\">"]);
        // Upper case is the canonical form of hexBinary.
        xml.push_str(&base16ct::upper::encode_string(&gktp.octets));
        xml.push_str("</mgktp:GKTP>");
    }
    if list.temporary_group.is_some() {
        xml.extend(["</", REGROUPED, ">"]);
    }
}
