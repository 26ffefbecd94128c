//! A MIKEY message: decoded, encoded, shown and diagnosed.

#![no_main]

use std::ops::Range;

use gktp::Uri;
use gktp::inspect::{Report, SignatureStatus};
use gktp::mikey::{Field, Message};
use gktp::payload::Opener;
use gktp_fuzz::{ALICE, Findings, GMS, KEYS, NO_KEYS, check_json, inspector, one_in};

libfuzzer_sys::fuzz_target!(init: gktp_fuzz::init(), |data: &[u8]| {
    let decoded = Message::decode(data);
    match &decoded {
        Ok(message) => assert_eq!(message.encode().unwrap(), data),
        Err(error) => assert!(error.offset() <= data.len(), "{error}"),
    }

    let has_keys = one_in(256, data);
    let inspector = inspector(if has_keys { &KEYS } else { &NO_KEYS });
    let inspector = inspector.with_keys_shown(vec![ALICE.parse().unwrap()]);
    for report in Findings::of(&inspector, data).reports {
        let is_malformed = report.findings.iter().any(|it| it.code == "malformed");
        assert_eq!(is_malformed, Message::decode(report.octets()).is_err());
        check_fields(&report.tree(), 0..report.octets().len());
        check_json(&report);
        if has_keys {
            check_against_client(&report);
        }
    }
});

/// Fields lie within their parent, in order. Those of a few bits may share an octet.
fn check_fields(fields: &[Field], parent: Range<usize>) {
    assert!(fields.is_sorted_by_key(|field| field.range.start));
    for field in fields {
        let Range { start, end } = field.range;
        assert!(parent.start <= start && start <= end && end <= parent.end);
        check_fields(&field.children, start..end);
    }
}

/// What the strict client opens, the lenient inspector verifies and opens too.
fn check_against_client(report: &Report) {
    let [alice, gms]: [Uri; 2] = [ALICE, GMS].map(|uri| uri.parse().unwrap());
    if let Ok(opened) = Opener::new(&KEYS, &alice, &gms).open(report.octets()) {
        assert_eq!(report.signature, SignatureStatus::Valid);
        assert_eq!(report.key.as_ref().unwrap().id, Some(opened.key().id()));
    }
}
