//! Reads GKTP documents and the xcap-diff bodies that carry them (TS 24.481 7.7.2, 7.7.8).

use percent_encoding::percent_decode_str;

use super::namespace::{DIRECTORY, NOT_UNDERSTOOD, is_encrypted, standard_name};
use super::{Absence, ENCRYPTED_URI, Gktp, GktpDocument, GktpList, KeyKind};
use crate::Uri;
use crate::base::armor;
use crate::base::xml::{self, Content, Element, Error, Reader};

impl GktpDocument {
    /// Reads a GKTP document, or an xcap-diff body that carries one.
    ///
    /// Refused is a document that must be ignored because of `must-understand` (7.7.8). So is what
    /// could be mistaken for a group without keys: a document that is encrypted, and an xcap-diff
    /// body that reports it as gone or leaves out its content.
    ///
    /// One bad `<GKTP>` blocks no other. It is kept without octets, for the receiver to refuse.
    /// Its `id` is not signed, so one that is missing or repeated costs no payload.
    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        read_one(octets)
    }

    /// As [`parse`](Self::parse), for an xcap-diff body that may carry any number of documents.
    /// One that is gone or not shown is passed over, if the body carries another.
    pub fn parse_all(octets: &[u8]) -> Result<Vec<Self>, Error> {
        read(&xml::decode(octets)?).map(|(documents, _)| documents)
    }
}

fn read_one(octets: &[u8]) -> Result<GktpDocument, Error> {
    let text = xml::decode(octets)?;
    let (documents, root) = read(&text)?;
    let count = documents.len();
    let [document] = documents
        .try_into()
        .map_err(|_| root.error(format_args!("expected one <GKTPs>, found {count}")))?;
    Ok(document)
}

fn read(text: &str) -> Result<(Vec<GktpDocument>, Element<'_>), Error> {
    let mut reader = Reader::new(text);
    let root = reader.root()?;
    let mut parser = Parser {
        reader,
        documents: Vec::new(),
        encrypted: None,
    };
    match standard_name(&root) {
        "group" => parser.document(&root, None)?,
        "xcap-diff" => parser.xcap_diff(&root)?,
        _ if is_encrypted(&root) => return Err(root.error(Absence::Encrypted)),
        _ => return Err(root.error("neither a GKTP document nor an xcap-diff body")),
    }
    parser.reader.finish()?;
    Ok((parser.documents, root))
}

struct Parser<'a> {
    reader: Reader<'a>,
    documents: Vec<GktpDocument>,
    /// The first encrypted part of the document that is being read.
    encrypted: Option<Element<'a>>,
}

impl<'a> Parser<'a> {
    /// Changes to other kinds of document, which the same NOTIFY may report, are passed over.
    fn xcap_diff(&mut self, root: &Element<'a>) -> Result<(), Error> {
        let mut absent = None;
        while let Some(change) = self.reader.child(root)? {
            let selector = change.attribute("sel")?.unwrap_or_default();
            let group = selected_group(&selector);
            // Either the whole selector or the group ID within it may be encrypted.
            let name = group.as_ref().map_or(&*selector, Uri::as_str);
            let absence = match group {
                _ if is_encrypted(&change) || name.contains(ENCRYPTED_URI) => Absence::Encrypted,
                Some(_) if change.flag("exists")? == Some(false) => Absence::Gone,
                Some(group) => {
                    let before = self.documents.len();
                    self.document(&change, Some(&group))?;
                    let escapes = ["%2B", "%3B", "%3D"].map(|it| selector.contains(it));
                    for document in &mut self.documents[before..] {
                        document.escapes_selector = escapes.contains(&true);
                    }
                    Absence::NotShown
                }
                None if selector.contains("MCPTT-GKTP") => {
                    return Err(change.error("the attribute \"sel\" names no group ID"));
                }
                None => continue,
            };
            absent.get_or_insert((change, absence));
        }
        match absent.filter(|_| self.documents.is_empty()) {
            Some((change, absence)) => Err(change.error(absence)),
            None => Ok(()),
        }
    }

    /// A document with an encrypted part counts only if it also has a GMK in the clear.
    fn document(&mut self, parent: &Element<'a>, group: Option<&Uri>) -> Result<(), Error> {
        let before = self.documents.len();
        self.container(parent, group)?;
        let lists = self.documents[before..].iter().flat_map(|it| &it.lists);
        let mut gmks = (lists.filter(|list| list.kind == KeyKind::Gmk)).flat_map(|it| &it.gktps);
        match self.encrypted.take() {
            Some(part) if gmks.all(|gktp| gktp.flaw.is_some()) => {
                Err(part.error(Absence::Encrypted))
            }
            _ => Ok(()),
        }
    }

    /// Reads whatever stands around a `<GKTPs>`.
    fn container(&mut self, parent: &Element<'a>, group: Option<&Uri>) -> Result<(), Error> {
        while let Some(element) = self.reader.child(parent)? {
            match (standard_name(&element), group) {
                ("group" | "add" | "replace", _) => self.container(&element, group)?,
                ("list-service", _) => {
                    self.container(&element, Some(&group_id(&element, "uri")?))?
                }
                ("GKTPs", Some(group)) => {
                    let lists = self.all_lists(&element)?;
                    self.documents.push(GktpDocument::new(group.clone(), lists));
                }
                ("GMK-GKTPs" | "MKFC-GKTPs" | "on-network-regrouped-GKTPs" | "GKTP", _) => {
                    let cause =
                        "only part of a <GKTPs>; subscribe with diff-processing=no-patching";
                    return Err(element.error(cause));
                }
                _ => self.ignore(&element)?,
            }
        }
        Ok(())
    }

    fn all_lists(&mut self, parent: &Element<'a>) -> Result<Vec<GktpList>, Error> {
        let mut lists = Vec::new();
        while let Some(element) = self.reader.child(parent)? {
            match standard_name(&element) {
                "GMK-GKTPs" => self.list(&element, KeyKind::Gmk, None, &mut lists)?,
                "MKFC-GKTPs" => self.list(&element, KeyKind::Mkfc, None, &mut lists)?,
                _ => self.ignore(&element)?,
            }
        }
        Ok(lists)
    }

    /// Adds the list of `parent` to `lists`, followed by the regrouped ones within it.
    fn list(
        &mut self,
        parent: &Element<'a>,
        kind: KeyKind,
        temporary_group: Option<Uri>,
        lists: &mut Vec<GktpList>,
    ) -> Result<(), Error> {
        let place = lists.len();
        let mut gktps = Vec::new();
        while let Some(element) = self.reader.child(parent)? {
            match standard_name(&element) {
                "GKTP" => gktps.push(self.gktp(&element)?),
                _ if is_encrypted(&element) => gktps.push(self.encrypted_gktp("".into(), element)),
                "on-network-regrouped-GKTPs" if temporary_group.is_none() => {
                    let temporary = group_id(&element, "temporary-MCPTT-group-ID")?;
                    self.list(&element, kind, Some(temporary), lists)?;
                }
                _ => self.ignore(&element)?,
            }
        }
        let list = GktpList {
            kind,
            temporary_group,
            gktps,
        };
        if !list.gktps.is_empty() {
            lists.insert(place, list);
        }
        Ok(())
    }

    fn gktp(&mut self, element: &Element<'a>) -> Result<Gktp, Error> {
        let id = element.attribute("id")?.unwrap_or_default().into_owned();
        let octets = match self.reader.content(element)? {
            Content::Child(child) if is_encrypted(&child) => {
                return Ok(self.encrypted_gktp(id, child));
            }
            Content::Child(_) => Err("holds an element, not hexBinary"),
            Content::Text(text) if text.is_empty() => Err("is empty"),
            Content::Text(text) => (armor::hex(&text).ok())
                .or_else(|| base64_gktp(&text))
                .ok_or("is not hexBinary"),
        };
        let (flaw, octets) = (octets.as_ref().err().copied(), octets.unwrap_or_default());
        Ok(Gktp { id, octets, flaw })
    }

    fn encrypted_gktp(&mut self, id: String, part: Element<'a>) -> Gktp {
        self.encrypted.get_or_insert(part);
        let (octets, flaw) = (Vec::new(), Some("is encrypted"));
        Gktp { id, octets, flaw }
    }

    /// Passes over an unknown element, unless it or one within it must be understood.
    fn ignore(&mut self, unknown: &Element<'a>) -> Result<(), Error> {
        if is_encrypted(unknown) {
            self.encrypted.get_or_insert(*unknown);
        }
        let mut next = Some(*unknown);
        while let Some(element) = next {
            if element.flag("must-understand")? == Some(true) {
                return Err(element.error(NOT_UNDERSTOOD));
            }
            next = self.reader.descendant(unknown)?;
        }
        Ok(())
    }
}

/// The message in a `<GKTP>` that holds base64 in place of hex. No hex is taken for that, because
/// the base64 of MIKEY version 1 with data type 26 begins with "AR".
pub(crate) fn base64_gktp(text: &str) -> Option<Vec<u8>> {
    armor::base64(text).filter(|octets| octets.starts_with(&[1, 26]))
}

/// An encrypted ID would file the keys under a group that does not exist.
fn group_id(element: &Element<'_>, attribute: &str) -> Result<Uri, Error> {
    let id: Uri = element.required(attribute)?;
    match id.as_str().contains(ENCRYPTED_URI) {
        true => Err(element.error(Absence::Encrypted)),
        false => Ok(id),
    }
}

/// The group whose GKTP document an XCAP selector points to, or into.
pub(crate) fn selected_group(selector: &str) -> Option<Uri> {
    let (_, rest) = selector.split_once(DIRECTORY)?;
    // The name is one path segment, but not every writer escapes a slash within it.
    let separators = ["/~~", "/%7E%7E", "/%7e%7e"];
    let end = separators.iter().filter_map(|s| rest.find(s)).min();
    let name = percent_decode_str(&rest[..end.unwrap_or(rest.len())]);
    name.decode_utf8().ok()?.parse().ok()
}
