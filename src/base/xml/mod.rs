//! The one XML reader, and escaping for output.
//!
//! A parser pulls the elements it knows from a [`Reader`]; whatever it leaves unread is checked and
//! skipped. No tree is built, and names and values borrow from the text.

mod element;
mod error;
mod reader;
pub(crate) mod signature;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub(crate) use element::Element;
pub use error::Error;
pub(crate) use reader::{Content, Reader};

use crate::base::text;

/// The largest document, in octets: some three million members with display names.
pub(crate) const MAX_SIZE: usize = 1 << 30;

/// Decodes a saved document for [`Reader::new`], which objects to characters of uncertain encoding
/// only in the values that are asked for.
pub(crate) fn decode(octets: &[u8]) -> Result<Cow<'_, str>, Error> {
    if octets.len() > MAX_SIZE {
        let message = format_args!("the document is larger than {} MiB", MAX_SIZE >> 20);
        return Err(Error::new("", 0, message));
    }
    Ok(text::decode_lossy(octets))
}

/// Makes text fit for an element's content or a quoted attribute.
pub(crate) fn escape(text: &str) -> Cow<'_, str> {
    quick_xml::escape::escape(text)
}
