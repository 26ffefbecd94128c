//! What can be said about a stream, each with a code that never changes.

use std::fmt::Display;

use crate::inspect::{Finding, Severity};

/// Its text, its severity and the clause of its rule. `docs/calls.md` explains each.
#[derive(Clone, Copy)]
pub(super) struct Code(&'static str, Severity, &'static str);

impl Code {
    pub(super) fn finding(self, message: impl Display) -> Finding {
        let Self(code, severity, clause) = self;
        Finding {
            code,
            severity,
            clause: clause.into(),
            message: message.to_string(),
        }
    }
}

macro_rules! codes {
    ($($name:ident $code:literal $severity:ident $clause:literal,)*) => {
        $(pub(super) const $name: Code = Code($code, Severity::$severity, $clause);)*

        #[cfg(test)]
        const ALL: &[Code] = &[$($name,)*];
    };
}

codes! {
    DAMAGED "damaged-packet" Error "RFC 7714 8.2",
    WRONG_KEY "wrong-key" Error "TS 33.180 7.4",
    WRONG_GUK_ID "wrong-guk-id" Error "TS 33.180 7.4.2",
    WRONG_CS_ID "wrong-cs-id" Error "TS 33.180 E.1.3",

    KEY_NOT_SENT "key-not-sent" Note "TS 33.180 5.7.1",
    NO_KEY "no-key" Note "TS 33.180 5.2.2",
    KEY_CAME_LATE "key-came-late" Note "TS 33.180 5.7.1",
    KEY_REFUSED "key-refused" Note "TS 33.180 5.7.2",
    KEY_CONFLICT "key-conflict" Deviation "TS 33.180 5.7.2",
    KEY_REVOKED "key-revoked" Deviation "TS 33.180 E.6.9",
    KEY_SUPERSEDED "key-superseded" Note "TS 33.180 5.7.1",
    KEY_EXPIRED "key-expired" Note "TS 33.180 E.6.10",
    KEY_NOT_YET_ACTIVE "key-not-yet-active" Note "TS 33.180 E.6.4",
    UNKNOWN_TALKER "unknown-talker" Note "TS 33.180 7.4.2",
    OTHER_TALKER "other-talker" Deviation "TS 24.380 8.2.9",
    UNPROTECTED "unprotected" Note "TS 33.180 7.5.1",
    NO_MKI "no-mki" Note "TS 33.180 7.5.1",
    CAPTURE_LOSS "capture-loss" Note "-",
    NO_AUDIO "no-audio" Note "RFC 4867 4",
    LIMIT "media-limit" Note "-",

    SRTCP_LABEL "srtcp-label" Deviation "RFC 3711 4.3.2",
    CLEAR_NAME "clear-app-name" Deviation "RFC 7714 9.2",
    SWAPPED_CS_ID "swapped-cs-id" Deviation "TS 33.180 E.1.3",
    FIRST_TO_ANSWER "first-to-answer" Note "TS 33.180 7.2.4.2",
    UNASSIGNED_CS_ID "unassigned-cs-id" Note "TS 33.180 E.1.3",
    GROUP_SRTCP "group-srtcp" Note "TS 33.180 9.4.4",
    SEVERAL_MESSAGES "several-messages" Note "TS 24.380 8.1.1",
    UNENCRYPTED_SRTCP "unencrypted-srtcp" Note "RFC 7714 9.3",
    SAVP "savp" Note "TS 24.379 6.2.1",
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_lists_each_code_as_it_is() {
        let manual = include_str!("../../docs/calls.md");
        let rows = manual.split_once("## Findings").unwrap().1.lines();
        let cells = |row: &str| row.split(" | ").take(3).collect::<Vec<_>>().join(" ");
        let documented = rows.filter_map(|row| row.strip_prefix("| `")).map(cells);
        let actual =
            (ALL.iter()).map(|Code(code, severity, clause)| format!("{code}` {severity} {clause}"));
        assert_eq!(Vec::from_iter(documented), Vec::from_iter(actual));
    }
}
