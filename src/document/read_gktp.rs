//! Reads GKTP documents and the xcap-diff bodies that carry them (TS 24.481 7.7.2, 7.7.8).

use percent_encoding::percent_decode_str;

use super::namespace::{DIRECTORY, NOT_UNDERSTOOD, standard_name};
use super::{Gktp, GktpDocument, GktpList, KeyKind};
use crate::Uri;
use crate::base::armor;
use crate::base::xml::{self, Element, Error, Reader};

impl GktpDocument {
    /// Reads a GKTP document, or an xcap-diff body that carries one.
    ///
    /// Refused are a document that must be ignored because of `must-understand`, and one that
    /// repeats an `id` within a parent (7.7.8).
    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        read_one(octets)
    }

    /// As [`parse`](Self::parse), for an xcap-diff body that may carry any number of documents.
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
    };
    match standard_name(&root) {
        "group" => parser.container(&root, None)?,
        "xcap-diff" => parser.xcap_diff(&root)?,
        _ => return Err(root.error("neither a GKTP document nor an xcap-diff body")),
    }
    parser.reader.finish()?;
    Ok((parser.documents, root))
}

struct Parser<'a> {
    reader: Reader<'a>,
    documents: Vec<GktpDocument>,
}

impl<'a> Parser<'a> {
    /// Changes to other kinds of document, which the same NOTIFY may report, are passed over.
    fn xcap_diff(&mut self, root: &Element<'a>) -> Result<(), Error> {
        while let Some(change) = self.reader.child(root)? {
            let selector = change.attribute("sel")?.unwrap_or_default();
            match selected_group(&selector) {
                Some(group) => self.container(&change, Some(&group))?,
                None if selector.contains("MCPTT-GKTP") => {
                    return Err(change.error("the attribute \"sel\" names no group ID"));
                }
                None => {}
            }
        }
        Ok(())
    }

    /// Reads whatever stands around a `<GKTPs>`.
    fn container(&mut self, parent: &Element<'a>, group: Option<&Uri>) -> Result<(), Error> {
        while let Some(element) = self.reader.child(parent)? {
            match (standard_name(&element), group) {
                ("group" | "add" | "replace", _) => self.container(&element, group)?,
                ("list-service", _) => self.container(&element, Some(&element.required("uri")?))?,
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
                "on-network-regrouped-GKTPs" if temporary_group.is_none() => {
                    let temporary = element.required("temporary-MCPTT-group-ID")?;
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
        if let Some(id) = list.repeated_id() {
            return Err(parent.error(format_args!("two <GKTP> elements have the id {id:?}")));
        }
        if !list.gktps.is_empty() {
            lists.insert(place, list);
        }
        Ok(())
    }

    fn gktp(&mut self, element: &Element<'a>) -> Result<Gktp, Error> {
        let id = element.required("id")?;
        match armor::hex(&self.reader.text(element)?) {
            Ok(octets) => Ok(Gktp { id, octets }),
            Err(cause) => Err(element.error(format_args!("not hexBinary: {cause}"))),
        }
    }

    /// Passes over an unknown element, unless it or one within it must be understood.
    fn ignore(&mut self, unknown: &Element<'a>) -> Result<(), Error> {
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

/// The group whose GKTP document an XCAP selector points to, or into.
pub(crate) fn selected_group(selector: &str) -> Option<Uri> {
    let (_, rest) = selector.split_once(DIRECTORY)?;
    // The name is one path segment, but not every writer escapes a slash within it.
    let separators = ["/~~", "/%7E%7E", "/%7e%7e"];
    let end = separators.iter().filter_map(|s| rest.find(s)).min();
    let name = percent_decode_str(&rest[..end.unwrap_or(rest.len())]);
    name.decode_utf8().ok()?.parse().ok()
}
