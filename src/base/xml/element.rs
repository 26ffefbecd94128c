//! A start tag: name, namespace and attributes.

use std::borrow::Cow;
use std::char::REPLACEMENT_CHARACTER;
use std::fmt::Display;
use std::str::FromStr;

use quick_xml::XmlVersion;
use quick_xml::events::attributes::{Attribute, Attributes};

use super::error::{Error, PLAIN_AMPERSAND};
use crate::base::text::UNCERTAIN;

/// An element whose start tag has been read. Its content comes from the [`Reader`](super::Reader).
#[derive(Clone, Copy)]
pub(crate) struct Element<'a> {
    pub(super) source: &'a str,
    pub(super) offset: usize,
    /// What stands between the angle brackets.
    pub(super) tag: &'a str,
    pub(super) qualified_name: &'a str,
    pub(super) name: &'a str,
    pub(super) namespace: &'a str,
    pub(super) depth: usize,
}

impl<'a> Element<'a> {
    /// The local name, without a prefix.
    pub(crate) fn name(&self) -> &'a str {
        self.name
    }

    /// The namespace name; empty if there is none.
    pub(crate) fn namespace(&self) -> &'a str {
        self.namespace
    }

    /// The trimmed value of the attribute with this local name. One without a prefix is preferred.
    pub(crate) fn attribute(&self, name: &str) -> Result<Option<Cow<'a, str>>, Error> {
        let found = self
            .attributes()
            .with_checks(false)
            .flatten()
            .filter(|a| a.key.local_name().as_ref() == name)
            .filter(|a| a.key.as_namespace_binding().is_none())
            .min_by_key(|a| a.key.prefix().is_some());
        let Some(attribute) = found else {
            return Ok(None);
        };
        self.certain(self.value(&attribute)?).map(Some)
    }

    /// The parsed value of an attribute that must be there.
    pub(crate) fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Error> {
        self.attribute(name)?
            .ok_or_else(|| self.error(format_args!("the attribute \"{name}\" is missing")))?
            .parse()
            .map_err(|cause| self.error(format_args!("attribute \"{name}\": {cause}")))
    }

    /// The value of an `xs:boolean` attribute.
    pub(crate) fn flag(&self, name: &str) -> Result<Option<bool>, Error> {
        self.attribute(name)?.map(|v| self.boolean(&v)).transpose()
    }

    /// An error at this element, which names it. Finding the line takes a pass over the text.
    pub(crate) fn error(&self, cause: impl Display) -> Error {
        let message = format_args!("<{}>: {cause}", self.name);
        Error::new(self.source, self.offset, message)
    }

    pub(super) fn attributes(&self) -> Attributes<'a> {
        Attributes::new(self.tag, self.qualified_name.len())
    }

    pub(super) fn value(&self, attribute: &Attribute<'a>) -> Result<Cow<'a, str>, Error> {
        let value = attribute.normalized_value(XmlVersion::Implicit1_0);
        value.map_err(|_| {
            self.error(format_args!(
                "unknown entity in an attribute; {PLAIN_AMPERSAND}"
            ))
        })
    }

    /// Trims a value, and refuses it if decoding had to leave a gap in it.
    pub(super) fn certain(&self, value: Cow<'a, str>) -> Result<Cow<'a, str>, Error> {
        if !value.is_ascii() && value.contains(REPLACEMENT_CHARACTER) {
            return Err(self.error(format_args!("there is {UNCERTAIN}")));
        }
        Ok(match value {
            Cow::Borrowed(value) => value.trim().into(),
            Cow::Owned(value) if value.trim().len() == value.len() => value.into(),
            Cow::Owned(value) => value.trim().to_owned().into(),
        })
    }

    /// `True` and `FALSE` are not `xs:boolean`, but leave no doubt.
    pub(crate) fn boolean(&self, value: &str) -> Result<bool, Error> {
        match value.to_ascii_lowercase().as_str() {
            "true" | "1" => Ok(true),
            "false" | "0" => Ok(false),
            _ => Err(self.error(format_args!("expected true or false, found {value:?}"))),
        }
    }
}
