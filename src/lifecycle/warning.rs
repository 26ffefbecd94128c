//! What the operator of a GMS should know, though the work went on.

use jiff::Timestamp;

use crate::Uri;
use crate::kms::KmsWarning;
use crate::payload::{Dialect, KeyId};

/// What the operator of a GMS should know, though the work went on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Warning {
    /// The GMS will soon be unable to sign.
    #[error("the keys of {gms} run out at {at}; fetch the next key set from its KMS before then")]
    #[non_exhaustive]
    KeysRunOut {
        /// The GMS.
        gms: Uri,
        /// When its last key set ends.
        at: Timestamp,
    },
    /// Some conforming documents will not open on peers of the Streamwide dialect.
    #[error(
        "{count} of {total} members' documents will fail on peers that strip the leading zeros \
         of g^r, as Streamwide's library does"
    )]
    #[non_exhaustive]
    FailsOnStrippingPeers {
        /// How many documents are affected.
        count: usize,
        /// How many were made.
        total: usize,
    },
    /// Some documents in the Streamwide dialect will not open on conforming peers.
    #[error(
        "{count} of {total} members' documents will fail on conforming peers, \
         because this dialect strips the leading zeros of g^r"
    )]
    #[non_exhaustive]
    FailsOnConformingPeers {
        /// How many documents are affected.
        count: usize,
        /// How many were made.
        total: usize,
    },
    /// Two members have the same 28-bit salt.
    #[error(
        "{first} and {second} have the same GUK-ID under the key {key}, \
         and so the same SRTP master key ({count} such pair(s) in this run)"
    )]
    #[non_exhaustive]
    GukIdCollision {
        /// The GMK of the first such pair.
        key: KeyId,
        /// One member of that pair.
        first: Uri,
        /// The other.
        second: Uri,
        /// How many such pairs there are.
        count: usize,
    },
    /// This temporary group is known only from its constituents.
    #[error(
        "{0} is named as a temporary group, but its own document was not given; \
         its key was made here, and reaches only these constituents"
    )]
    AssumedTemporary(Uri),
    /// A recipient in another domain fell to the GMS's own KMS, while another KMS's certificate served nobody.
    #[error(
        "{recipient} gets its keys under this GMS's own KMS, and the certificate of {kms} served \
         nobody; if that is the recipient's KMS, name it for the recipient's domain"
    )]
    #[non_exhaustive]
    UnusedCertificate {
        /// The KMS of that certificate.
        kms: Uri,
        /// The first such recipient.
        recipient: Uri,
    },
    /// A group and a temporary group disagree about their regrouping.
    #[error("{group} says that it is regrouped into {temporary}, which does not list it")]
    #[non_exhaustive]
    NotConstituent {
        /// The constituent.
        group: Uri,
        /// The temporary group.
        temporary: Uri,
    },
    /// A regrouped group lacks its temporary group's key.
    #[error(
        "{group} is regrouped into {temporary}, and has no key for that yet; \
         give the temporary group's document, or adopt its owner's key"
    )]
    #[non_exhaustive]
    AwaitsKey {
        /// The constituent.
        group: Uri,
        /// The temporary group.
        temporary: Uri,
    },
    /// A member has left, and only a partner can replace the key that they hold.
    #[error("someone who left still holds the key of {temporary}; ask {owner} to rotate it")]
    #[non_exhaustive]
    OwnerMustRekey {
        /// The temporary group.
        temporary: Uri,
        /// The GMS that owns it.
        owner: Uri,
    },
    /// A newer document of this group was adopted before.
    #[error(
        "this document of {0} is older than one adopted before; it makes no earlier key current"
    )]
    OldDocument(Uri),
    /// This adopted group has no key to transmit with.
    #[error(
        "{0} is left with no current key; ask its owner for its present document, or for a key \
         that ranks above all that were adopted before"
    )]
    NoCurrentKey(Uri),
    /// The choice of a KMS or of its certificate is in doubt.
    #[error(transparent)]
    Kms(KmsWarning),
    /// Members were stored who get no document, because their KMS is unknown or unusable.
    #[error("{} member(s) of {group} get no key, first {}: {cause}", recipients.len(), recipients[0])]
    #[non_exhaustive]
    Unserved {
        /// The group.
        group: Uri,
        /// Those members or constituents.
        recipients: Vec<Uri>,
        /// What is wrong for the first of them.
        cause: String,
    },
    /// A partner's key cannot be sealed with these options. The other keys went out.
    #[error("the adopted key {key} is left out of the documents of {group}: {cause}")]
    #[non_exhaustive]
    KeyLeftOut {
        /// The group whose documents lack it.
        group: Uri,
        /// The key.
        key: KeyId,
        /// What is wrong.
        cause: String,
    },
    /// A store of an earlier format has been used for the first time, and now belongs to this GMS.
    #[error("the store now belongs to the GMS {0}, and will refuse any other")]
    GmsRemembered(Uri),
    /// One GKTP of a partner's document was refused, for this reason. The others were taken.
    #[error("passed over: {0}")]
    GktpRefused(String),
    /// A group document has a list that cannot be read, so those whom it does not name may be in it.
    #[error(
        "the document of {group} has a list that cannot be read, so it removes nobody: {count} \
         member(s) that it does not name still get keys, first {first}; remove any who have left by name"
    )]
    #[non_exhaustive]
    MembersKept {
        /// The group.
        group: Uri,
        /// The first such member.
        first: Uri,
        /// How many there are.
        count: usize,
    },
    /// Someone who was to be removed by name is no member. The others were removed.
    #[error("{recipient} was not removed, not being a member of {group}; check the spelling")]
    #[non_exhaustive]
    NotRemoved {
        /// The group.
        group: Uri,
        /// The first such name.
        recipient: Uri,
    },
    /// The clock is far behind the time of an earlier change, so one of the two is wrong.
    #[error(
        "the current key of {group} was dated {dated}, and the clock now says {now}; \
         no earlier key has come back, but check the clock"
    )]
    #[non_exhaustive]
    ClockWentBack {
        /// The group.
        group: Uri,
        /// The activation time that its current key had.
        dated: Timestamp,
        /// The time of this change.
        now: Timestamp,
    },
    /// A dialect gives something up, or its peers will misread what these options write.
    #[error("the {dialect} dialect {cause}")]
    #[non_exhaustive]
    Dialect {
        /// The dialect.
        dialect: Dialect,
        /// What is lost, or what to change.
        cause: String,
    },
    /// A key was kept from radios that take only the one in use.
    #[error("radios in the {dialect} dialect do not get the key {key} of {group}: {cause}")]
    #[non_exhaustive]
    KeyWithheld {
        /// The dialect.
        dialect: Dialect,
        /// The group or temporary group.
        group: Uri,
        /// The key.
        key: KeyId,
        /// Why, and what to do.
        cause: String,
    },
    /// So many further keys were withheld, beyond those that are named.
    #[error(
        "{0} more key(s) are kept from radios that take only the one in use; issue their \
         documents again whenever a key takes over"
    )]
    MoreKeysWithheld(usize),
    /// The GMS's KMS makes keys for a text that spells the UID.
    #[error(
        "the keys of the GMS are made for the UID's {0}, not for its 32 octets \
         (TS 33.180 F.2.1.1), so only peers that do the same can verify these documents"
    )]
    TextIdentity(&'static str),
}

impl serde::Serialize for Warning {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
