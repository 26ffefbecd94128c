//! Why a body that is about a GKTP document says nothing of its keys (RFC 5874 3, TS 33.180 9.3.4).

/// The host that marks a URI as encrypted.
pub(crate) const ENCRYPTED_URI: &str = "@mc1-encryption.3gppnetwork.org";

/// None of these means that the group has no keys, which only an empty `<GKTPs>` says.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Absence {
    #[error("the GKTP document is encrypted; decrypt it with the subscriber's CSK first")]
    Encrypted,
    #[error(
        "the GKTP document is reported as gone (exists=\"false\"): \
         the group has ended, or the subscriber is no longer in it"
    )]
    Gone,
    #[error(
        "the GKTP document is reported without its content; \
         fetch it, or subscribe to its <GKTPs> element"
    )]
    NotShown,
}
