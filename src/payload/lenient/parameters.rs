//! Key parameters as a report shows them, whether or not they are valid.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::payload::Content;

/// Key parameters, as the sender wrote them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Parameters {
    /// Whether the key must no longer be used.
    pub revoked: bool,
    /// Whether it is shared with a security gateway.
    pub security_gateway: bool,
    /// When it comes into use. Where the parameters say 0, this is the message's timestamp.
    pub activation: Option<Timestamp>,
    /// When it goes out of use, if ever.
    pub expiry: Option<Timestamp>,
    /// Its name.
    pub text: String,
    /// The groups that it serves.
    pub group_ids: Vec<String>,
}

impl Parameters {
    /// `timestamp` is that of the message, which an activation time of 0 stands for.
    pub(crate) fn of(content: &Content, timestamp: Option<Timestamp>) -> Self {
        Self {
            revoked: content.is_revoked(),
            security_gateway: content.has_security_gateway(),
            activation: content.activation().or(timestamp),
            expiry: content.expiry(),
            text: content.text().into(),
            group_ids: content
                .group_ids()
                .map(|id| String::from_utf8_lossy(id).into())
                .collect(),
        }
    }
}
