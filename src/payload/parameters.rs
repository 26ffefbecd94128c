//! What a GKTP says about its key (TS 33.180 E.6).

use jiff::Timestamp;

use super::{Content, OpenError, Purpose, SealError};
use crate::Uri;
use crate::base::time::whole_second;

/// The status, times, name and groups of a key.
///
/// By default the key is usable, from the message's timestamp on and for ever. Times are cut to
/// whole seconds.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeyParameters {
    revoked: bool,
    security_gateway: bool,
    activation: Option<Timestamp>,
    expiry: Option<Timestamp>,
    text: String,
    groups: Vec<Uri>,
}

impl KeyParameters {
    /// Tells the recipient to stop using the key.
    #[must_use]
    pub fn with_revoked(self, revoked: bool) -> Self {
        Self { revoked, ..self }
    }

    /// Tells the recipient that the key is shared with a security gateway.
    #[must_use]
    pub fn with_security_gateway(self, security_gateway: bool) -> Self {
        Self {
            security_gateway,
            ..self
        }
    }

    /// Sets when the key comes into use.
    #[must_use]
    pub fn with_activation(self, at: Timestamp) -> Self {
        Self {
            activation: Some(whole_second(at)),
            ..self
        }
    }

    /// Sets when the key goes out of use, if ever.
    #[must_use]
    pub fn with_expiry(self, at: Option<Timestamp>) -> Self {
        Self {
            expiry: at.map(whole_second),
            ..self
        }
    }

    /// Sets a name for people to read.
    #[must_use]
    pub fn with_text(self, text: impl Into<String>) -> Self {
        Self {
            text: text.into(),
            ..self
        }
    }

    /// Sets the groups that the key serves, at most 255. Only a GMK, MKFC or MuSiK has any.
    #[must_use]
    pub fn with_groups(self, groups: impl IntoIterator<Item = Uri>) -> Self {
        Self {
            groups: groups.into_iter().collect(),
            ..self
        }
    }

    /// Whether the key and its ID must no longer be used.
    pub fn is_revoked(&self) -> bool {
        self.revoked
    }

    /// Whether the key is shared with a security gateway, of which a client warns its user.
    pub fn has_security_gateway(&self) -> bool {
        self.security_gateway
    }

    /// When the key comes into use. `None` stands for the message's timestamp.
    pub fn activation(&self) -> Option<Timestamp> {
        self.activation
    }

    /// When the key goes out of use, if ever.
    pub fn expiry(&self) -> Option<Timestamp> {
        self.expiry
    }

    /// The name of the key. It may be empty.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The groups that the key serves.
    pub fn groups(&self) -> &[Uri] {
        &self.groups
    }

    /// Tells beforehand whether these fit into the GKTP of a GMK.
    pub fn check(&self) -> Result<(), SealError> {
        self.to_content(Purpose::Gmk)?.to_plaintext()?;
        Ok(())
    }

    pub(super) fn to_content(&self, purpose: Purpose) -> Result<Content, SealError> {
        if !purpose.has_groups() && !self.groups.is_empty() {
            return Err(SealError::Groups(purpose));
        }
        let mut content = Content::new(purpose);
        content.set_revoked(self.revoked);
        content.set_security_gateway(self.security_gateway);
        content.set_times(self.activation, self.expiry)?;
        content.text = Some(self.text.as_bytes().into());
        if purpose.has_groups() {
            content.set_groups(self.groups.iter().map(Uri::as_str));
        }
        Ok(content)
    }

    pub(super) fn from_content(content: &Content) -> Result<Self, OpenError> {
        let group = |id: &[u8]| str::from_utf8(id).ok()?.parse().ok();
        let groups = content.group_ids().map(group).collect::<Option<_>>();
        Ok(Self {
            revoked: content.is_revoked(),
            security_gateway: content.has_security_gateway(),
            activation: content.activation(),
            expiry: content.expiry(),
            text: content.text().into(),
            groups: groups.ok_or(OpenError::Parameters("hold a group ID that is no URI"))?,
        })
    }
}
