//! Why a key is missing or unfit.

use std::fmt;

use jiff::Timestamp;

use super::{Period, Uid};
use crate::{Uri, XmlError, crypto};

/// The certificate or key set that an error is about.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Subject {
    /// The certificate of this KMS.
    Certificate(Uri),
    /// One key set.
    #[non_exhaustive]
    KeySet {
        /// Whose it is.
        user: Uri,
        /// The KMS that made it.
        kms: Uri,
        /// The key period that it is for.
        period: Period,
    },
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Certificate(kms) => write!(f, "the certificate of {kms}"),
            Self::KeySet { user, kms, period } => {
                write!(f, "the key set of {user} from {kms} for period {period}")
            }
        }
    }
}

/// A certificate or key set is missing, or cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The ring has no certificate for this KMS.
    #[error(
        "no certificate of the KMS {kms}{}",
        tail("; there are certificates of", known)
    )]
    #[non_exhaustive]
    NoCertificate {
        /// The KMS that was asked for.
        kms: Uri,
        /// The KMSs that the ring knows.
        known: Vec<Uri>,
    },
    /// The ring has no key set for this user from this KMS in this period.
    #[error(
        "no key set for {user} from {kms} for period {period}{}{}",
        tail(if available.len() == 1 { "; there is one for period" } else { "; there are some for periods" }, available),
        tail("; this user has keys from", other_kms)
    )]
    #[non_exhaustive]
    NoKeySet {
        /// Whose keys were asked for.
        user: Uri,
        /// From which KMS.
        kms: Uri,
        /// For which period.
        period: Period,
        /// The periods for which the user has keys from that KMS.
        available: Vec<Period>,
        /// The other KMSs from which the user has keys.
        other_kms: Vec<Uri>,
    },
    /// The ring has no key set for this user at all, and cannot tell which KMS would make one.
    #[error("no key set for {user} from any KMS, for any period")]
    #[non_exhaustive]
    NoUser {
        /// Whose keys were asked for.
        user: Uri,
    },
    /// The ring has no key set for this user, but has some for a URI that is nearly the same.
    #[error("no key set for {user}; there are keys for {similar}, which is another identity")]
    #[non_exhaustive]
    Misspelt {
        /// Whose keys were asked for.
        user: Uri,
        /// The URI that differs only in case or scheme.
        similar: Uri,
    },
    /// No certificate is known to serve this recipient.
    #[error(
        "no KMS is known for {recipient}: no certificate lists its domain, and {own} lists only others"
    )]
    #[non_exhaustive]
    NoKms {
        /// The recipient.
        recipient: Uri,
        /// The sender's KMS.
        own: Uri,
    },
    /// Several KMSs could be this user's.
    #[error("more than one KMS could be that of {user}{}", tail(":", candidates))]
    #[non_exhaustive]
    Ambiguous {
        /// The user.
        user: Uri,
        /// The KMSs.
        candidates: Vec<Uri>,
    },
    /// The time lies before the KMS's period 0.
    #[error("{at} is before the first key period of {kms}")]
    #[non_exhaustive]
    NoPeriod {
        /// The KMS.
        kms: Uri,
        /// The time.
        at: Timestamp,
    },
    /// The KMS has revoked it.
    #[error("{subject} is revoked")]
    #[non_exhaustive]
    Revoked {
        /// What is revoked.
        subject: Subject,
    },
    /// The time lies before its `ValidFrom`.
    #[error("{subject} is not valid before {from}")]
    #[non_exhaustive]
    NotYetValid {
        /// What is not yet valid.
        subject: Subject,
        /// When it will be.
        from: Timestamp,
    },
    /// The time lies after its `ValidTo`.
    #[error("{subject} expired at {to}")]
    #[non_exhaustive]
    Expired {
        /// What has expired.
        subject: Subject,
        /// When it did.
        to: Timestamp,
    },
    /// The keys are not those of the UID that peers will compute from the certificate.
    #[error(
        "{subject} was made for the UID {stated}, but its certificate gives {computed}; {cause}"
    )]
    #[non_exhaustive]
    WrongUid {
        /// Which key set.
        subject: Subject,
        /// Its `UserID`.
        stated: Box<Uid>,
        /// The UID by TS 33.180 F.2.1.
        computed: Box<Uid>,
        /// What the keys show of the reason.
        cause: &'static str,
    },
    /// A key fails its cryptographic check.
    #[error("{subject} is invalid: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// What holds the key.
        subject: Subject,
        /// The check.
        cause: crypto::Error,
    },
    /// The KMS has two valid certificates, and nothing says which one its users' keys are under.
    #[error(
        "{kms} has two valid certificates with different keys{}",
        tail(":", certificates)
    )]
    #[non_exhaustive]
    Overlap {
        /// The KMS.
        kms: Uri,
        /// The `CertUri` of each, or else its fingerprint.
        certificates: Vec<String>,
    },
    /// The KMS's only certificate was passed over.
    #[error("{subject} cannot be used: {}", cause.message())]
    #[non_exhaustive]
    Unreadable {
        /// The certificate.
        subject: Subject,
        /// What is wrong with it.
        cause: Box<XmlError>,
    },
    /// The ring has certificates of this key set's KMS, but not the one that it was made under.
    #[error("{subject} belongs to another certificate of that KMS")]
    #[non_exhaustive]
    OtherCertificate {
        /// Which key set.
        subject: Subject,
    },
    /// The KMS that the store remembers for a domain has no usable certificate, and another claims it.
    #[error(
        "the store remembers {kms} for the domain {domain}, and that has no usable certificate; \
         {claimant} claims the domain, but is taken only if it is named for it"
    )]
    #[non_exhaustive]
    Remembered {
        /// The domain.
        domain: super::Domain,
        /// The KMS that is remembered.
        kms: Uri,
        /// The KMS that the certificates give.
        claimant: Uri,
    },
    /// The key set would be the right one, if key periods were counted from 1970.
    #[error(
        "{subject} shows that this KMS counts key periods from 1970, not from 1900 as \
         TS 33.180 F.2.1 does; conforming peers need keys for period {due}"
    )]
    #[non_exhaustive]
    CountedFrom1970 {
        /// Which key set.
        subject: Subject,
        /// The period by the specification.
        due: Period,
    },
}

/// Two responses give different keys for the same thing, so one of them is not what it seems.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{subject} is given twice, with different {difference}")]
pub struct Conflict {
    pub(super) subject: Subject,
    pub(super) difference: &'static str,
}

impl Conflict {
    /// What is given twice.
    pub fn subject(&self) -> &Subject {
        &self.subject
    }
}

/// `lead` and the first few of `items`; nothing if there are none.
fn tail(lead: &str, items: &[impl ToString]) -> String {
    const SHOWN: usize = 8;
    let shown: Vec<_> = items.iter().take(SHOWN).map(ToString::to_string).collect();
    match items.len() {
        0 => String::new(),
        1..=SHOWN => format!("{lead} {}", shown.join(", ")),
        all => format!("{lead} {} and {} more", shown.join(", "), all - SHOWN),
    }
}
