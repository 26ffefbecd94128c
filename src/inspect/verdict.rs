//! What the findings of a message come to, for the message and for its key.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

use super::finding::{Code, Finding, Severity};

/// One word for a message. The greater is the worse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Verdict {
    /// Every check was made, and there is nothing worse than a note.
    Ok,
    /// Nothing is wrong so far, but a check lacked its keys.
    Unchecked,
    /// It could not be read whole, so it is not judged.
    Incomplete,
    /// It departs from the specifications, so other peers may refuse it.
    Deviates,
    /// It is malformed or fails a check.
    Failed,
}

impl Verdict {
    /// Every verdict, the best first.
    pub const ALL: &[Self] = &[
        Self::Ok,
        Self::Unchecked,
        Self::Incomplete,
        Self::Deviates,
        Self::Failed,
    ];

    /// The word in the JSON.
    pub fn name(self) -> &'static str {
        ["ok", "unchecked", "incomplete", "deviates", "failed"][self as usize]
    }

    pub(super) fn of(findings: &[Finding], is_checked: bool) -> Self {
        match findings.iter().map(|finding| finding.severity).max() {
            Some(Severity::Error) => Self::Failed,
            Some(Severity::Deviation) => Self::Deviates,
            _ if has(findings, Code::NotWhole) => Self::Incomplete,
            _ if is_checked => Self::Ok,
            _ => Self::Unchecked,
        }
    }
}

impl Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Serialize for Verdict {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}

/// What a receiver may do with a recovered key. Of those that apply, it is the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum KeyStatus {
    /// Its message has failed, so nothing in it counts, not even a revocation.
    Refused,
    /// Its signature or its signer was not checked, so anybody may have made it.
    Unverified,
    /// This message or an earlier one revokes it.
    Revoked,
    /// Its time is over.
    Expired,
    /// Its time is yet to come.
    NotYetActive,
    /// None of the above.
    Usable,
}

impl KeyStatus {
    pub(super) fn of(findings: &[Finding], is_checked: bool) -> Self {
        match Verdict::of(findings, is_checked) {
            Verdict::Failed => Self::Refused,
            _ if !is_checked => Self::Unverified,
            _ if has(findings, Code::Revoked) => Self::Revoked,
            _ if has(findings, Code::RevokedKeyResent) => Self::Revoked,
            _ if has(findings, Code::Expired) => Self::Expired,
            _ if has(findings, Code::NotYetActive) => Self::NotYetActive,
            _ => Self::Usable,
        }
    }
}

impl Display for KeyStatus {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Refused => "to be refused",
            Self::Unverified => "not verified",
            Self::Revoked => "revoked",
            Self::Expired => "expired",
            Self::NotYetActive => "not yet active",
            Self::Usable => "usable",
        })
    }
}

fn has(findings: &[Finding], code: Code) -> bool {
    findings.iter().any(|finding| code.is_of(finding))
}
