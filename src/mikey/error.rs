//! Why octets are no message, or a message has no octets.

/// Where and why decoding stopped.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{payload} payload, {field} at offset {offset}: {problem}")]
pub struct DecodeError {
    pub(super) payload: &'static str,
    pub(super) field: &'static str,
    pub(super) offset: usize,
    pub(super) problem: Problem,
}

impl DecodeError {
    /// The name of the payload, as the RFCs write it.
    pub fn payload(&self) -> &str {
        self.payload
    }

    /// The name of the field within the payload.
    pub fn field(&self) -> &str {
        self.field
    }

    /// Where the field begins, counted in octets from 0.
    pub fn offset(&self) -> usize {
        self.offset
    }

    pub(crate) fn is_truncation(&self) -> bool {
        matches!(self.problem, Problem::Truncated { .. })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Problem {
    #[error("needs {needed} octet{}, but {left} {} left", if *.needed == 1 { "" } else { "s" }, if *.left == 1 { "is" } else { "are" })]
    Truncated { needed: usize, left: usize },
    /// MIKEY has no common length field, so what is unknown cannot be skipped.
    #[error("the value {0} has no known layout, so nothing after it can be read")]
    UnknownLayout(String),
    #[error("the version is {0}, and MIKEY has only version 1")]
    Version(u8),
    #[error("the message has {len} octets; the limit is {max}")]
    TooLong { len: usize, max: usize },
    #[error("the message has more than {0} payloads")]
    TooManyPayloads(usize),
}

/// Why a message cannot be written.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EncodeError {
    /// A number or a length does not fit its field.
    #[error("the {field} would be {value}, but its field holds at most {max}")]
    #[non_exhaustive]
    TooLarge {
        /// The name of the field.
        field: &'static str,
        /// What it would have to hold.
        value: u64,
        /// The most that it can hold.
        max: u64,
    },
    /// A payload without a next-payload field is followed by another.
    #[error("nothing can follow the {0} payload, which has no next-payload field")]
    NotLast(&'static str),
}
