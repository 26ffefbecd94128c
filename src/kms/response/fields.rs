//! The children of a certificate or key set, and their values.

use std::borrow::Cow;
use std::fmt::Display;
use std::str::FromStr;

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};
use zeroize::{Zeroize, Zeroizing};

use super::name::is;
use super::wrapped::WrappedKey;
use crate::Uri;
use crate::base::xml::{Content, Element, Error, Reader};
use crate::kms::{Domain, Validity, secret_hex};

/// The children that were asked for, which may have come in any order.
pub(super) struct Fields<'a> {
    parent: Element<'a>,
    fields: Vec<Field<'a>>,
    /// The first thing that is wrong in XML that is well-formed, so that reading can go on.
    flaw: Option<Error>,
}

pub(super) struct Field<'a> {
    pub(super) element: Element<'a>,
    text: Cow<'a, str>,
    pub(super) wrapped: Option<WrappedKey>,
    pub(super) domains: Vec<Domain>,
}

impl<'a> Fields<'a> {
    /// Reads the children called one of `names`, or that tell the validity, and skips the rest.
    pub(super) fn read(
        reader: &mut Reader<'a>,
        parent: &Element<'a>,
        names: &[&str],
    ) -> Result<Self, Error> {
        let fields = Self::read_flawed(reader, parent, names)?;
        fields.check().map(|()| fields)
    }

    /// Fails only on XML that is ill-formed, and leaves the rest to [`Self::check`].
    pub(super) fn read_flawed(
        reader: &mut Reader<'a>,
        parent: &Element<'a>,
        names: &[&str],
    ) -> Result<Self, Error> {
        let (mut fields, mut flaw) = (Vec::<Field<'a>>::new(), None);
        // A lost bracket first shows as a flaw, which is nearer to the place.
        while let Some(element) = (reader.child(parent)).map_err(|e| flaw.take().unwrap_or(e))? {
            let mut names = names.iter().chain(&["ValidFrom", "ValidTo", "Revoked"]);
            if fields.iter().any(|f| is(&f.element, element.name())) {
                let cause = format_args!("given twice in <{}>", parent.name());
                flaw.get_or_insert_with(|| element.error(cause));
            } else if names.any(|name| is(&element, name)) {
                fields.push(Field::read_flawed(reader, element, &mut flaw)?);
            }
        }
        Ok(Self {
            parent: *parent,
            fields,
            flaw,
        })
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        self.flaw.clone().map_or(Ok(()), Err)
    }

    /// A name that only has to match another, so one that is no URI counts as absent.
    pub(super) fn cert_uri(&self) -> Option<Uri> {
        self.optional("CertUri")?.text().parse().ok()
    }

    /// An empty element counts as absent, as writers of optional fields often mean it.
    pub(super) fn optional(&self, name: &str) -> Option<&Field<'a>> {
        let field = self.fields.iter().find(|field| is(&field.element, name));
        field.filter(|f| !f.text.is_empty() || f.wrapped.is_some() || !f.domains.is_empty())
    }

    pub(super) fn required(&self, name: &str) -> Result<&Field<'a>, Error> {
        let missing = || (self.parent).error(format_args!("<{name}> is missing or empty"));
        self.optional(name).ok_or_else(missing)
    }

    pub(super) fn validity(&self, stated: Option<Timestamp>) -> Result<Validity, Error> {
        let read = |field: &Field<'_>| {
            (field.time()).ok_or_else(|| field.unexpected("a time such as 2026-09-21T14:13:20Z"))
        };
        let time = |name| self.optional(name).map(read).transpose();
        let revoked = self.optional("Revoked");
        let revoked = revoked.map(|field| field.element.boolean(&field.text));
        Ok(Validity {
            valid_from: time("ValidFrom")?,
            valid_to: time("ValidTo")?,
            revoked: revoked.transpose()?.unwrap_or(false),
            stated,
        })
    }
}

impl<'a> Field<'a> {
    pub(super) fn read(reader: &mut Reader<'a>, element: Element<'a>) -> Result<Self, Error> {
        let mut flaw = None;
        let field = Self::read_flawed(reader, element, &mut flaw)?;
        flaw.map_or(Ok(field), Err)
    }

    fn read_flawed(
        reader: &mut Reader<'a>,
        element: Element<'a>,
        flaw: &mut Option<Error>,
    ) -> Result<Self, Error> {
        let mut field = Self {
            element,
            text: Cow::default(),
            wrapped: None,
            domains: Vec::new(),
        };
        match reader.content(&element)? {
            Content::Text(text) => field.text = text,
            Content::Child(child) if is(&child, "EncryptedKey") || is(&child, "EncryptedData") => {
                field.wrapped = Some(WrappedKey::read(reader, &child)?);
            }
            Content::Child(child) if is(&child, "KmsDomain") => {
                let mut next = Some(child);
                while let Some(child) = next {
                    let text = match reader.content(&child)? {
                        Content::Text(text) => text,
                        Content::Child(_) => Cow::default(),
                    };
                    match text.parse() {
                        Ok(domain) => field.domains.push(domain),
                        Err(cause) => _ = flaw.get_or_insert_with(|| child.error(cause)),
                    }
                    next = reader.child(&element)?;
                }
            }
            Content::Child(child) => {
                flaw.get_or_insert_with(|| child.error("not expected here"));
            }
        }
        Ok(field)
    }

    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn parse<T: FromStr<Err: Display>>(&self) -> Result<T, Error> {
        self.text.parse().map_err(|cause| self.element.error(cause))
    }

    pub(super) fn number(&self) -> Result<u64, Error> {
        let expected = |_| self.unexpected("a whole number from 0 to 2^64 - 1");
        self.text.parse().map_err(expected)
    }

    pub(super) fn hex(&self) -> Result<Zeroizing<Vec<u8>>, Error> {
        secret_hex::decode(&self.text).ok_or_else(|| self.element.error("this is not hex"))
    }

    /// An `xs:dateTime`. The specification's examples have no zone; they are taken as UTC.
    pub(super) fn time(&self) -> Option<Timestamp> {
        // XML Schema has a name for the end of a day.
        let text = self.text.replacen("T24:00:00", "T23:59:59", 1);
        let utc = || {
            let bare = text.strip_suffix("UTC").or(text.strip_suffix("GMT"));
            let bare = bare.unwrap_or(&text).trim_end_matches(['Z', 'z', ' ']);
            let mut time: DateTime = bare.parse().ok()?;
            if is(&self.element, "ValidTo") && !bare.contains([':', 'T', 't', ' ']) {
                time = time.date().at(23, 59, 59, 0);
            }
            // The customary "never", 9999-12-31, is a little past the last timestamp.
            let never = (time.year() == 9999).then_some(Timestamp::MAX);
            TimeZone::UTC.to_timestamp(time).ok().or(never)
        };
        let time = text.parse().ok().or_else(utc)?;
        let rest_of_day = SignedDuration::from_secs((text != self.text).into());
        time.saturating_add(rest_of_day).ok()
    }

    /// Quotes the text, so it is not for keys.
    pub(super) fn unexpected(&self, expected: &str) -> Error {
        let found = &self.text;
        (self.element).error(format_args!("expected {expected}, found {found:?}"))
    }
}

impl Drop for Field<'_> {
    fn drop(&mut self) {
        if let Cow::Owned(text) = &mut self.text {
            text.zeroize();
        }
    }
}
