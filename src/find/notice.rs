//! What kept messages from being found, or is wrong around one.

use super::doubt::Doubt;
use super::source::Source;
use crate::capture::Trouble;
use crate::document::Absence;

#[derive(Clone, Debug)]
pub(crate) struct Notice {
    pub(crate) source: Source,
    pub(crate) kind: NoticeKind,
}

/// Each displays as a whole sentence, which may quote the input.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum NoticeKind {
    /// Part of a capture or of a gzip file is missing or damaged.
    #[error("{0}")]
    Lost(String),
    /// TLS or ESP.
    #[error("{0}")]
    EncryptedTraffic(String),
    /// A format, link, protocol or compression.
    #[error("{0}")]
    Unread(String),
    #[error("{0} could not be read whole: {1}")]
    NotWhole(&'static str, Doubt),
    #[error("the file is packed with {0}; unpack it first, as only one layer of gzip is read")]
    Packed(&'static str),
    #[error("the XML is ill-formed: {0}")]
    IllFormedXml(String),
    #[error(
        "the unknown element <{0}> is marked must-understand, so a client ignores the document"
    )]
    MustUnderstand(String),
    #[error("{0}")]
    NoDocument(Absence),
    #[error("a <GKTP> holds base64, not hexBinary")]
    Base64Gktp,
    /// Hex, base64, compression or framing that is wrong.
    #[error("{0}")]
    BadEncoding(String),
    #[error(
        "part of the body is encrypted under {}, {}",
        key_id.map_or("a CSK".to_owned(), |id| format!("the CSK {id:08x}")),
        if *.tried { "and no known key and identity decrypts it" } else { "which is not known" }
    )]
    Protected { key_id: Option<u32>, tried: bool },
    #[error("{0}")]
    Limit(String),
}

impl From<Trouble> for NoticeKind {
    fn from(trouble: Trouble) -> Self {
        let kind = match trouble {
            Trouble::Cut(_) | Trouble::Damaged(_) | Trouble::Lost(_) => Self::Lost,
            Trouble::Encrypted { .. } => Self::EncryptedTraffic,
            Trouble::Unread(_) => Self::Unread,
            Trouble::Overrun(_) => Self::BadEncoding,
            Trouble::Oversized(_) => Self::Limit,
        };
        kind(trouble.to_string())
    }
}
