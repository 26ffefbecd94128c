//! Pulls elements out of a text, within limits.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use quick_xml::errors::IllFormedError;
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesRef, BytesStart, Event};
use quick_xml::name::PrefixDeclaration;

use super::element::Element;
use super::error::{Error, PLAIN_AMPERSAND};
use crate::base::text::is_blank;

/// The deepest nesting of elements. Real documents stay under 15.
pub(super) const MAX_DEPTH: usize = 64;
/// The most attributes of one element, and the most namespace declarations in scope.
pub(super) const MAX_ATTRIBUTES: usize = 128;

const XML_NAMESPACE: &str = "http://www.w3.org/XML/1998/namespace";

/// Reads one document from front to back.
///
/// Call [`root`](Self::root), walk with [`child`](Self::child) or [`descendant`](Self::descendant),
/// and end with [`finish`](Self::finish), which proves that the document was whole.
#[derive(Clone)]
pub(crate) struct Reader<'a> {
    source: &'a str,
    events: quick_xml::Reader<&'a [u8]>,
    /// The elements that are open, outermost first.
    open: Vec<Element<'a>>,
    /// Kept here, not by quick-xml, so that namespace names can outlive the next event.
    bindings: Vec<Binding<'a>>,
}

#[derive(Clone)]
struct Binding<'a> {
    prefix: &'a str,
    namespace: &'a str,
    depth: usize,
}

/// What an element holds, where its schema allows either.
pub(crate) enum Content<'a> {
    Text(Cow<'a, str>),
    Child(Element<'a>),
}

enum Token<'a> {
    Start(Element<'a>),
    Text(Cow<'a, str>),
    End,
    EndOfInput,
}

impl<'a> Reader<'a> {
    pub(crate) fn new(source: &'a str) -> Self {
        // quick-xml would drop a mark without counting it in its offsets.
        let source = source.trim_start_matches('\u{feff}');
        let mut events = quick_xml::Reader::from_str(source);
        events.config_mut().expand_empty_elements = true;
        Self {
            source,
            events,
            open: Vec::new(),
            bindings: Vec::new(),
        }
    }

    /// The root element.
    pub(crate) fn root(&mut self) -> Result<Element<'a>, Error> {
        self.next_root()?
            .ok_or_else(|| Error::new(self.source, 0, "there is no XML element"))
    }

    /// The next child of `parent`, skipping what is unread of the one before.
    pub(crate) fn child(&mut self, parent: &Element<'a>) -> Result<Option<Element<'a>>, Error> {
        while let Some(element) = self.descendant(parent)? {
            if element.depth == parent.depth + 1 {
                return Ok(Some(element));
            }
        }
        Ok(None)
    }

    /// The next element at any depth within `ancestor`.
    pub(crate) fn descendant(
        &mut self,
        ancestor: &Element<'a>,
    ) -> Result<Option<Element<'a>>, Error> {
        while self.is_open(ancestor) {
            if let Token::Start(element) = self.token()? {
                return Ok(Some(element));
            }
        }
        Ok(None)
    }

    /// The trimmed text of the element just returned, which must have no children.
    pub(crate) fn text(&mut self, element: &Element<'a>) -> Result<Cow<'a, str>, Error> {
        match self.content(element)? {
            Content::Text(text) => Ok(text),
            Content::Child(Element { name, .. }) => {
                Err(element.error(format_args!("expected text, found <{name}>")))
            }
        }
    }

    /// The first child of the element just returned or, if it has none, its trimmed text.
    pub(crate) fn content(&mut self, element: &Element<'a>) -> Result<Content<'a>, Error> {
        let mut text = Cow::Borrowed("");
        while self.is_open(element) {
            match self.token()? {
                Token::Text(part) if text.is_empty() => text = part,
                Token::Text(part) => text.to_mut().push_str(&part),
                Token::Start(child) => return Ok(Content::Child(child)),
                Token::End | Token::EndOfInput => {}
            }
        }
        element.certain(text).map(Content::Text)
    }

    /// The parsed [`text`](Self::text) of an element. The error does not quote it.
    pub(crate) fn parse<T: FromStr<Err: Display>>(
        &mut self,
        element: &Element<'a>,
    ) -> Result<T, Error> {
        let text = self.text(element)?;
        text.parse().map_err(|cause| element.error(cause))
    }

    /// The [`text`](Self::text) of an element as an `xs:boolean`.
    pub(crate) fn boolean(&mut self, element: &Element<'a>) -> Result<bool, Error> {
        element.boolean(&self.text(element)?)
    }

    /// Skips the rest of an open element, and returns it as it was written.
    pub(crate) fn source_of(&mut self, element: &Element<'a>) -> Result<&'a str, Error> {
        while self.descendant(element)?.is_some() {}
        Ok(&self.source[element.offset..self.offset()])
    }

    /// Checks the rest of the document, and that no second one follows.
    pub(crate) fn finish(mut self) -> Result<(), Error> {
        match self.next_root()? {
            Some(extra) => Err(extra.error("a second document begins here; give each a file")),
            None => Ok(()),
        }
    }

    /// Skips the rest of this document and returns the root of the next, where several are joined.
    pub(crate) fn next_root(&mut self) -> Result<Option<Element<'a>>, Error> {
        loop {
            let offset = self.offset();
            match self.token()? {
                Token::Start(element) if element.depth == 0 => return Ok(Some(element)),
                Token::Text(text) if self.open.is_empty() && !text.chars().all(is_blank) => {
                    let cause = "this is not XML: there is text outside the root element";
                    return Err(Error::new(self.source, offset, cause));
                }
                Token::EndOfInput => return Ok(None),
                _ => {}
            }
        }
    }

    fn is_open(&self, element: &Element<'a>) -> bool {
        let open = self.open.get(element.depth);
        open.is_some_and(|open| open.offset == element.offset)
    }

    fn offset(&self) -> usize {
        self.events.buffer_position() as usize
    }

    fn token(&mut self) -> Result<Token<'a>, Error> {
        loop {
            let (source, offset) = (self.source, self.offset());
            let fail = |cause: &dyn Display| Error::new(source, offset, cause);
            let event = self.events.read_event().map_err(|cause| match cause {
                quick_xml::Error::IllFormed(IllFormedError::UnclosedReference) => {
                    fail(&PLAIN_AMPERSAND)
                }
                _ => fail(&cause),
            });
            return Ok(match event? {
                Event::Start(start) => Token::Start(self.enter(&start, offset)?),
                Event::End(_) => {
                    self.open.pop();
                    while self
                        .bindings
                        .pop_if(|b| b.depth == self.open.len())
                        .is_some()
                    {}
                    Token::End
                }
                Event::Text(text) => Token::Text(text.into_inner()),
                Event::CData(text) => Token::Text(text.into_inner()),
                Event::GeneralRef(name) => Token::Text(resolve(&name).map_err(|e| fail(&e))?),
                Event::DocType(definition) if definition.contains('[') => {
                    return Err(fail(
                        &"a DOCTYPE that declares entities or the like is refused",
                    ));
                }
                Event::Decl(_) if !self.open.is_empty() => {
                    let cause = "an XML declaration stands within an element; is the document before it cut short?";
                    return Err(fail(&cause));
                }
                Event::Eof => match self.open.last() {
                    Some(open) => return Err(open.error("not closed; is the file cut short?")),
                    None => Token::EndOfInput,
                },
                _ => continue,
            });
        }
    }

    fn enter(&mut self, start: &BytesStart<'_>, offset: usize) -> Result<Element<'a>, Error> {
        let tag = &self.source[offset + 1..][..start.len()];
        let qualified_name = &tag[..start.name().as_ref().len()];
        let (prefix, name) = qualified_name
            .split_once(':')
            .unwrap_or(("", qualified_name));
        let mut element = Element {
            source: self.source,
            offset,
            tag,
            qualified_name,
            name,
            namespace: "",
            depth: self.open.len(),
        };
        if element.depth == MAX_DEPTH {
            return Err(element.error(format_args!("nested more than {MAX_DEPTH} deep")));
        }
        let read = self.read_attributes(&element);
        if !tag.is_ascii() {
            // As when an example is copied from a specification or a mail.
            let suspect = if read.is_err() { tag } else { qualified_name };
            if suspect.contains(['\u{a0}', '“', '”', '‘', '’', '„']) {
                let cause = "a tag has no-break spaces or curly quotes, as a word processor \
                    writes them; XML takes only plain ones";
                return Err(Error::new(self.source, offset, cause));
            }
        }
        read?;
        element.namespace = match self.bindings.iter().rfind(|b| b.prefix == prefix) {
            Some(binding) => binding.namespace,
            None if prefix.is_empty() => "",
            None if prefix == "xml" => XML_NAMESPACE,
            None => {
                return Err(element.error(format_args!("the prefix \"{prefix}\" is not declared")));
            }
        };
        self.open.push(element);
        Ok(element)
    }

    /// Checks every attribute, and takes note of those that declare a namespace.
    fn read_attributes(&mut self, element: &Element<'a>) -> Result<(), Error> {
        for (index, attribute) in element.attributes().enumerate() {
            let attribute = attribute.map_err(|cause| element.error(cause))?;
            if index == MAX_ATTRIBUTES || self.bindings.len() > MAX_ATTRIBUTES {
                let cause = format_args!("more than {MAX_ATTRIBUTES} attributes or namespaces");
                return Err(element.error(cause));
            }
            if attribute.value.contains('<') {
                return Err(element.error("an attribute holds \"<\"; is a quote missing?"));
            }
            let prefix = match attribute.key.as_namespace_binding() {
                Some(PrefixDeclaration::Named(_)) => &attribute.key.into_inner()["xmlns:".len()..],
                Some(PrefixDeclaration::Default) => "",
                None => continue,
            };
            if let Cow::Borrowed(namespace) = attribute.value {
                self.bindings.push(Binding {
                    prefix,
                    namespace: namespace.trim(),
                    depth: element.depth,
                });
            }
        }
        Ok(())
    }
}

/// Character references and the five predefined entities; no other is ever expanded.
fn resolve(reference: &BytesRef<'_>) -> Result<Cow<'static, str>, String> {
    match reference.resolve_char_ref().map_err(|e| e.to_string())? {
        Some(character) => Ok(character.to_string().into()),
        None => resolve_xml_entity(reference)
            .map(Cow::from)
            .ok_or_else(|| format!("unknown entity; {PLAIN_AMPERSAND}")),
    }
}
