//! What can be said about a message, each with a code that never changes.

use std::borrow::Cow;
use std::fmt::{self, Display};

use serde::Serialize;

/// How much a finding matters. The greater is the graver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Severity {
    /// Worth knowing, or a check that lacked its keys. Nobody is at fault.
    Note,
    /// The message can be used, but departs from the specifications, so other peers may refuse it.
    Deviation,
    /// The message is malformed or fails a check.
    Error,
}

impl Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(["note", "deviation", "error"][*self as usize])
    }
}

/// One thing that is wrong with a message, or worth knowing about it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// The kind of finding. Scripts may rely on it.
    pub code: &'static str,
    /// How much it matters, which is the same for all findings with one code.
    pub severity: Severity,
    /// Where the rule stands.
    pub clause: Cow<'static, str>,
    /// The cause, for people. It may quote the message, and its wording may change.
    pub message: String,
}

/// The findings of one message, in the order of the checks.
#[derive(Debug, Default)]
pub(super) struct Findings(pub(super) Vec<Finding>);

impl Findings {
    pub(super) fn add(&mut self, code: Code, message: impl Display) {
        let finding = code.finding(message);
        // Both parties often have one KMS, and so one problem with it.
        if !self.0.contains(&finding) {
            self.0.push(finding);
        }
    }

    pub(super) fn has(&self, code: Code) -> bool {
        self.0.iter().any(|finding| code.is_of(finding))
    }

    pub(super) fn has_error(&self) -> bool {
        self.0.iter().any(|it| it.severity == Severity::Error)
    }

    /// For a rule that is one of the lettered items of the code's clause.
    pub(super) fn add_item(&mut self, code: Code, item: char, message: impl Display) {
        let finding = code.finding(message);
        let clause = format!("{} {item}", finding.clause).into();
        self.0.push(Finding { clause, ..finding });
    }
}

/// Declares each code with its severity and clause. `docs/findings.md` explains them.
macro_rules! codes {
    ($($variant:ident $code:literal $severity:ident $clause:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Code {
            $($variant,)*
        }

        const TABLE: &[(&str, Severity, &str)] = &[$(($code, Severity::$severity, $clause),)*];
    };
}

impl Code {
    pub(super) fn is_of(self, finding: &Finding) -> bool {
        finding.code == TABLE[self as usize].0
    }

    pub(super) fn finding(self, message: impl Display) -> Finding {
        let (code, severity, clause) = TABLE[self as usize];
        Finding {
            code,
            severity,
            clause: clause.into(),
            message: message.to_string(),
        }
    }
}

codes! {
    Malformed "malformed" Error "RFC 3830 6",
    MissingPayload "missing-payload" Error "TS 24.481 7.4.2",
    Unsupported "unsupported" Error "TS 24.481 7.4.2",
    BadIdentity "bad-identity" Error "TS 24.481 7.4.2",
    NotSakke "not-sakke" Note "RFC 6509 2.1",
    ErrorMessage "error-message" Note "TS 24.481 7.6.2",
    DataType "data-type" Deviation "RFC 6509 4.1",
    VerifyFlag "v-flag" Deviation "TS 33.180 E.1.2",
    Prf "prf" Deviation "TS 33.180 E.1.2",
    Purpose "purpose-tag" Deviation "TS 33.180 G",
    SessionMap "session-map" Deviation "TS 33.180 E.1.2",
    PolicyWithoutMap "policy-without-map" Deviation "RFC 4563 5",
    OtherPolicy "other-policy" Note "TS 33.180 E.2.2",
    TimestampType "timestamp-type" Deviation "TS 24.481 7.4.2 b",
    UnixTimestamp "unix-timestamp" Deviation "RFC 3830 6.6",
    ShortRand "short-rand" Deviation "RFC 3830 6.11",
    IdType "id-type" Deviation "TS 24.481 7.4.2",
    IdRole "id-role" Deviation "TS 24.481 7.4.2",
    IdData "id-data" Deviation "TS 24.481 7.4.2",
    MissingKms "missing-kms" Deviation "TS 24.481 7.4.2",
    IdScheme "id-scheme" Deviation "TS 24.481 7.4.2",
    RepeatedPayload "repeated-payload" Deviation "RFC 6509 2.1",
    PayloadOrder "payload-order" Deviation "RFC 6509 2.1",
    UnexpectedPayload "unexpected-payload" Deviation "RFC 6509 2.1",
    TrailingOctets "trailing-octets" Deviation "RFC 3830 6.5",
    EarlyExtension "extension-before-sakke" Note "TS 33.180 E.1.2",
    OtherExtension "other-extension" Note "RFC 3830 6.15",

    BadSignature "bad-signature" Error "RFC 6507 5.2.2",
    UnexpectedSigner "unexpected-signer" Error "TS 33.180 5.7.2",
    WrongKms "wrong-kms" Error "TS 33.180 5.2.7.3",
    UidMismatch "uid-mismatch" Error "TS 33.180 E.7",
    BadSakke "bad-sakke" Error "RFC 6508 6.2.2",
    BadToSelf "bad-to-self" Error "TS 33.180 E.5",
    BadKeys "bad-keys" Error "RFC 6508 6.1.2",
    UnsignedHeader "sign-header-not-signed" Deviation "RFC 3830 5.2",
    Base64Identity "base64-identity" Deviation "TS 33.180 F.2.1.1",
    HexIdentity "hex-identity" Deviation "TS 33.180 F.2.1.1",
    KeyPeriod "key-period" Deviation "TS 33.180 F.2.1",
    StrippedZeros "stripped-leading-zero" Deviation "RFC 6508 6.2.1",
    StrippedKey "stripped-key" Deviation "RFC 6508 6.2.1",
    ShortHint "short-h" Deviation "RFC 6508 4",
    LongKey "256-bit-key" Deviation "RFC 6509 A",
    SecondBlock "second-hash-block" Deviation "RFC 6508 5.1",
    KeysNotValid "keys-not-valid" Deviation "TS 33.180 D.3",
    LeadingZero "leading-zero" Note "RFC 6508 6.2.1",
    NoCertificate "no-certificate" Note "TS 33.180 5.2.7.3",
    SignerNotChecked "signer-not-checked" Note "TS 33.180 5.7.2",
    NoKey "no-key" Note "TS 33.180 5.2.2",
    OtherPeriod "keys-for-other-period" Note "TS 33.180 F.2.1",

    BadParameters "bad-parameters" Error "TS 33.180 E.6.1",
    MissingParameters "missing-parameters" Deviation "TS 24.481 7.4.2 m",
    ClearParameters "clear-parameters" Deviation "TS 33.180 E.6.1",
    CbcParameters "cbc-parameters" Deviation "TS 33.180 E.6.1",
    HalvedDppk "halved-dppk" Deviation "TS 33.180 F.1.5",
    ParameterContent "parameter-content" Deviation "TS 33.180 E.6.1",
    NotMarkedProtected "not-marked-protected" Deviation "TS 33.180 8.5.1",
    DppkId "dppk-id" Deviation "TS 33.180 E.6.1",
    Spi "spi" Deviation "TS 33.180 E.2.3",
    ParameterForm "parameter-form" Note "TS 33.180 E.6.1",
    UnknownRecipient "unknown-recipient" Note "TS 33.180 5.2.3",
    Mkfc "mkfc" Note "TS 24.481 7.4.1",
    Revoked "key-revoked" Note "TS 33.180 E.6.9",
    Expired "key-expired" Note "TS 33.180 E.6.10",
    NotYetActive "key-not-yet-active" Note "TS 33.180 E.6.4",
    RepeatedNonce "repeated-nonce" Deviation "RFC 6507 5.2.1",
    KeyConflict "key-id-conflict" Deviation "TS 33.180 5.7.2",
    RandConflict "rand-conflict" Deviation "RFC 3830 6.11",
    RevokedKeyResent "revoked-key-resent" Deviation "TS 33.180 5.2.4",

    BadEncoding "bad-encoding" Error "TS 24.481 7.7.4.2",
    Limit "limit" Error "-",
    Base64Gktp "base64-gktp" Deviation "TS 24.481 7.7.4.2",
    IllFormedXml "ill-formed-xml" Deviation "TS 24.481 7.7.4",
    MustUnderstand "must-understand" Deviation "TS 24.481 7.7.8",
    GktpId "gktp-id" Deviation "TS 24.481 7.7.8",
    SameActivation "same-activation" Deviation "TS 24.481 7.7.8",
    WrongList "wrong-list" Error "TS 24.481 7.7.8",
    OtherGroup "other-group" Error "TS 24.481 7.7.8",
    KeyIdInUse "key-id-in-use" Error "TS 33.180 5.7.2",
    MixedRecipients "mixed-recipients" Deviation "TS 24.481 7.7.8",
    OtherAddressee "other-addressee" Note "TS 24.481 7.7.8",
    NoDocument "no-document" Note "RFC 5874 3",
    ProtectedBody "protected-body" Note "TS 33.180 9.3.4",
    Encrypted "encrypted-traffic" Note "-",
    UnreadFormat "unread-format" Note "-",
    CaptureLoss "capture-loss" Note "-",
    NotWhole "not-whole" Note "-",
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_each_code_as_it_is() {
        let rows = include_str!("../../docs/findings.md").lines();
        let cells = |row: &str| row.split(" | ").take(3).collect::<Vec<_>>().join(" ");
        let documented: Vec<_> = rows
            .filter_map(|row| row.strip_prefix("| `"))
            .map(cells)
            .collect();
        let actual = TABLE
            .iter()
            .map(|(code, severity, clause)| format!("{code}` {severity} {clause}"));
        assert_eq!(documented, actual.collect::<Vec<_>>());
    }
}
