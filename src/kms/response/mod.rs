//! The XML in which a KMS answers (TS 33.180 D.3).

pub(super) mod envelope;
mod fields;
pub(super) mod name;
mod open;
mod read;
mod wrapped;
pub(super) mod write;

use std::fmt;

use self::envelope::Envelope;
use super::unreadable::Unreadable;
use super::{Certificate, KeySet, LinkKeys, TransportKey, WrapForm, Wrapping};
use crate::XmlError;

/// What a KMS sent in answer to a request for initialisation, keys or its certificate cache.
#[derive(Clone, Debug, Default)]
pub struct Response {
    pub(super) certificates: Vec<Certificate>,
    pub(super) unreadable: Vec<Unreadable>,
    pub(super) key_sets: Vec<KeySet>,
    /// The new transport keys and integrity keys.
    pub(super) delivered: LinkKeys,
    /// One for each document.
    pub(super) envelopes: Vec<Envelope>,
    wrapping: Option<Wrapping>,
    wrap_form: Option<WrapForm>,
    signature: XmlSignature,
    /// Why a signature that nothing demanded does not hold, though its key is at hand.
    pub(super) broken_signature: Option<XmlError>,
}

/// What is known of a response's XML signature.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum XmlSignature {
    /// It has none.
    #[default]
    Absent,
    /// It has one, which was not checked: trust the response as far as the way by which it came.
    Unchecked,
    /// It was made with a key that was given, and only what it covers was read.
    Verified,
}

impl Response {
    /// The certificates.
    pub fn certificates(&self) -> &[Certificate] {
        &self.certificates
    }

    /// The place and cause for each certificate that cannot be used, and was passed over.
    pub fn passed_over(&self) -> impl Iterator<Item = &XmlError> {
        self.unreadable.iter().map(|it| &it.cause)
    }

    /// The key sets.
    pub fn key_sets(&self) -> &[KeySet] {
        &self.key_sets
    }

    /// The new transport keys that it delivers, under which later responses may come.
    pub fn transport_keys(&self) -> &[TransportKey] {
        &self.delivered.transport
    }

    /// How its keys were wrapped, if they were.
    pub fn wrapping(&self) -> Option<Wrapping> {
        self.wrapping
    }

    /// In which form its keys were wrapped, if they were.
    pub fn wrap_form(&self) -> Option<WrapForm> {
        self.wrap_form
    }

    /// Whether it is signed, and whether that was checked.
    pub fn signature(&self) -> XmlSignature {
        self.signature
    }
}

impl fmt::Display for XmlSignature {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Absent => "absent",
            Self::Unchecked => "unchecked",
            Self::Verified => "verified",
        })
    }
}

/// Why a [`Response`] could not be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ResponseError {
    /// It does not begin as an XML document does.
    #[error(transparent)]
    NotXml(XmlError),
    /// It is XML of another kind.
    #[error(transparent)]
    NotKms(XmlError),
    /// It is ill-formed, or a value in it is missing or wrong.
    #[error(transparent)]
    Malformed(#[from] XmlError),
    /// It holds the KMS's refusal, not keys.
    #[error(transparent)]
    Refused(XmlError),
    /// It holds a wrapped key that none of the given transport keys unwraps.
    #[error(transparent)]
    Wrapped(XmlError),
    /// An integrity key was given, and the response is unsigned, changed or signed with another key.
    #[error(transparent)]
    Signature(XmlError),
}

impl ResponseError {
    fn moved_to_line(mut self, first: usize) -> Self {
        let (Self::NotXml(cause)
        | Self::NotKms(cause)
        | Self::Malformed(cause)
        | Self::Refused(cause)
        | Self::Wrapped(cause)
        | Self::Signature(cause)) = &mut self;
        cause.move_to_line(first);
        self
    }
}
