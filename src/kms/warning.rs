//! What an operator should know about the choice of a KMS or of its certificate.

use super::{Domain, KeyError};
use crate::Uri;

/// What an operator should know about the choice of a KMS or of its certificate.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum KmsWarning {
    /// A partner lists a domain that is ours, or that covers our own host.
    #[error(
        "the certificate of {kms} lists {domain}, which overlaps our own {own}; \
         that entry is not believed"
    )]
    #[non_exhaustive]
    NotBelieved {
        /// The partner's KMS.
        kms: Uri,
        /// The entry.
        domain: Domain,
        /// Our host, or the entry of our own certificate.
        own: String,
    },
    /// A KMS from elsewhere lists a domain beside our own host. The entry is believed.
    #[error(
        "the certificate of {kms} lists {domain}, which lies beside our own {own}; \
         that entry is believed until a KMS is named for the domain"
    )]
    #[non_exhaustive]
    Neighbour {
        /// The partner's KMS.
        kms: Uri,
        /// The entry.
        domain: Domain,
        /// Our host.
        own: String,
    },
    /// Our own KMS is taken for a domain that is not known to be ours.
    #[error(
        "no KMS is known for the domain {domain}, so our own, {own}, is taken; \
         name the domain's KMS (--kms-for) to confirm or correct that"
    )]
    #[non_exhaustive]
    ForeignDomain {
        /// The domain.
        domain: Domain,
        /// Our own KMS.
        own: Uri,
    },
    /// The certificates now give a domain to another KMS than the one that the store remembers.
    #[error(
        "{claimant} claims the domain {domain}, but the store remembers {kms} and keeps to that; \
         if the domain has moved, name its new KMS (--kms-for)"
    )]
    #[non_exhaustive]
    Remembered {
        /// The domain.
        domain: Domain,
        /// The KMS that is remembered, and still used.
        kms: Uri,
        /// The KMS that the certificates give.
        claimant: Uri,
    },
    /// A host that is new to a store goes to another KMS than the domain above it.
    #[error(
        "{kms} is taken for the new domain {domain}, though the domain above it is under {above}; \
         name the domain's KMS (--kms-for) if that is wrong"
    )]
    #[non_exhaustive]
    Subdomain {
        /// The new host.
        domain: Domain,
        /// The KMS that lists it.
        kms: Uri,
        /// The KMS that is remembered for the nearest domain above.
        above: Uri,
    },
    /// A certificate is revoked or out of date.
    #[error("passed over {certificate}: {cause}")]
    #[non_exhaustive]
    PassedOver {
        /// Its `CertUri`, or else its fingerprint.
        certificate: String,
        /// What is wrong with it.
        cause: Box<KeyError>,
    },
    /// A KMS has two valid certificates with different keys.
    #[error(transparent)]
    Overlap(Box<KeyError>),
}
