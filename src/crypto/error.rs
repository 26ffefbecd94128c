//! What can be wrong with a key, an encapsulation or a signature.

use std::fmt;

/// A value was malformed, or a check failed. No variant holds key material.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The value has the wrong number of octets.
    #[error("{value} has {found} octets, not {}", value.lengths())]
    #[non_exhaustive]
    Length {
        /// Which value.
        value: Value,
        /// How many octets it has.
        found: usize,
    },
    /// The point does not begin with the octet 04.
    #[error("{0} is not an uncompressed point: it does not begin with 04")]
    NotUncompressed(Value),
    /// The coordinates are not those of a point.
    #[error("{0} is not on the curve")]
    OffCurve(Value),
    /// The point is on the curve, but is no multiple of the generator.
    #[error("{0} is on the curve but outside the subgroup of order q")]
    OutsideSubgroup(Value),
    /// The number is too small or too large.
    #[error("{0} is out of range")]
    OutOfRange(Value),
    /// The identifier is the negative of the master secret, so no RSK exists for it.
    #[error("no SAKKE key exists for this identifier under this KMS")]
    DegenerateIdentifier,
    /// The final check of RFC 6508 6.2.2 failed.
    #[error("the SAKKE data fails its final check: it is damaged, or was made for another key")]
    Decapsulation,
    /// The check of RFC 6508 6.1.2 failed.
    #[error("the RSK does not belong to this identifier and KMS public key")]
    RskMismatch,
    /// The check of RFC 6507 5.1.2 failed.
    #[error("the SSK and PVT do not belong to this identifier and KPAK")]
    SskMismatch,
    /// The check of RFC 6507 5.2.2 failed.
    #[error("the ECCSI signature does not verify")]
    Signature,
}

/// The value that an [`Error`] is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// An identifier.
    Identifier,
    /// A shared secret value.
    Ssv,
    /// The SAKKE master secret z.
    MasterSecret,
    /// The SAKKE public key Z.
    PublicKey,
    /// A receiver secret key.
    Rsk,
    /// Encapsulated data, R and H together.
    EncapsulatedData,
    /// The point R of encapsulated data.
    PointR,
    /// The KMS secret authentication key.
    Ksak,
    /// The KMS public authentication key.
    Kpak,
    /// A secret signing key.
    Ssk,
    /// A public validation token.
    Pvt,
    /// A whole signature.
    Signature,
    /// The number r of a signature.
    SignatureR,
    /// The number s of a signature.
    SignatureS,
}

impl Value {
    /// `octets` as an array, or the error for a wrong length.
    pub(super) fn sized<const N: usize>(self, octets: &[u8]) -> Result<&[u8; N], Error> {
        octets.try_into().map_err(|_| self.wrong_length(octets))
    }

    pub(super) fn wrong_length(self, octets: &[u8]) -> Error {
        Error::Length {
            value: self,
            found: octets.len(),
        }
    }

    /// The two coordinates of an uncompressed point (RFC 5480 2.2), each of `N` octets.
    pub(super) fn coordinates<const N: usize>(self, octets: &[u8]) -> Result<&[[u8; N]; 2], Error> {
        let (form, rest) = octets.split_first().ok_or(self.wrong_length(octets))?;
        match (rest.as_chunks().0.try_into(), rest.len() == 2 * N, form) {
            (Ok(coordinates), true, 4) => Ok(coordinates),
            (_, true, _) => Err(Error::NotUncompressed(self)),
            _ => Err(self.wrong_length(octets)),
        }
    }

    fn lengths(self) -> &'static str {
        match self {
            Self::Identifier => "1 to 127",
            Self::Ssv => "16 or 32",
            Self::MasterSecret => "128",
            Self::PublicKey | Self::Rsk | Self::PointR => "257",
            Self::EncapsulatedData => "273 (or 289 for a 256-bit key)",
            Self::Ksak | Self::Ssk | Self::SignatureR | Self::SignatureS => "32",
            Self::Kpak | Self::Pvt => "65",
            Self::Signature => "129",
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Identifier => "the identifier",
            Self::Ssv => "the key",
            Self::MasterSecret => "the master secret z",
            Self::PublicKey => "the KMS public key Z",
            Self::Rsk => "the RSK",
            Self::EncapsulatedData => "the SAKKE data",
            Self::PointR => "the SAKKE point R",
            Self::Ksak => "the KSAK",
            Self::Kpak => "the KPAK",
            Self::Ssk => "the SSK",
            Self::Pvt => "the PVT",
            Self::Signature => "the signature",
            Self::SignatureR => "the signature's r",
            Self::SignatureS => "the signature's s",
        })
    }
}
