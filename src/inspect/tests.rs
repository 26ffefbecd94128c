//! The inspector agrees with a radio's keychain and with a GMS that adopts.

use std::ops::ControlFlow;

use super::{Event, Inspector, Report, Severity};
use crate::Uri;
use crate::client::{Keychain, Receipt, rank_text};
use crate::document::{GktpDocument, UserProfile};
use crate::error::Result;
use crate::gms::testing::{RING, at, group, uri};
use crate::kms::KeyRing;
use crate::lifecycle::{Adoption, Lifecycle, Warning};
use crate::payload::{Job, Key, KeyParameters, Options, Purpose, Sealer};

fn key(purpose: Purpose) -> Key {
    Key::generate(purpose, &mut rand::rng())
}

/// Parameters that name `groups`, and activate `seconds` into the key period.
fn naming(groups: &str, seconds: i64) -> KeyParameters {
    let groups = groups.split_whitespace().map(uri);
    KeyParameters::default()
        .with_activation(at(seconds))
        .with_groups(groups)
}

/// A payload for Alice, in hex.
fn sealed_with(options: Options, gms: &str, key: &Key, parameters: &KeyParameters) -> String {
    let (key_set, kms) = RING.key_set_at(&uri(gms), at(60)).unwrap();
    let sealer = Sealer::new(key_set, kms, at(60), options).unwrap();
    let alice = uri("alice");
    let job = Job::new(
        key,
        parameters,
        &alice,
        RING.key_set_at(&alice, at(0)).unwrap().1,
    );
    hex::encode(sealer.seal(job, &mut rand::rng()).unwrap().into_bytes())
}

fn sealed(gms: &str, key: &Key, parameters: KeyParameters) -> String {
    sealed_with(Options::default(), gms, key, &parameters)
}

/// The document of `fire`, with a line for each GKTP from line 2 on.
fn document(regrouped: bool, gktps: &[(usize, &str)]) -> String {
    let element = |(id, content): &(usize, &str)| format!("\n<GKTP id='{id}'>{content}</GKTP>");
    let mut list = String::from_iter(gktps.iter().map(element));
    if regrouped {
        let (name, id) = ("on-network-regrouped-GKTPs", uri("t"));
        list = format!("<{name} temporary-MCPTT-group-ID='{id}'>{list}</{name}>");
    }
    let fire = uri("fire");
    format!(
        "<group><list-service uri='{fire}'><GKTPs><GMK-GKTPs>{list}</GMK-GKTPs></GKTPs>\
         </list-service></group>"
    )
}

fn events(inspector: &Inspector, input: &str) -> Vec<Event> {
    let mut events = Vec::new();
    let mut inspection = inspector.start(|event| {
        events.push(event);
        ControlFlow::Continue(())
    });
    inspection.scan("input", input.as_bytes()).unwrap();
    inspection.finish();
    events
}

fn report(inspector: &Inspector, input: &str) -> Report {
    match events(inspector, input).pop() {
        Some(Event::Message(report)) => *report,
        other => panic!("{other:?}"),
    }
}

/// The codes of an event's findings that are at least as grave as `least`.
fn codes(event: &Event, least: Severity) -> String {
    let findings = match event {
        Event::Message(report) => &report.findings[..],
        Event::Notice(_, finding) => std::slice::from_ref(finding),
        Event::Response(..) => &[],
    };
    // One random key in 153 draws the note on a leading zero.
    let shown = findings
        .iter()
        .filter(|it| it.severity >= least && it.code != "leading-zero");
    Vec::from_iter(shown.map(|it| it.code)).join(" ")
}

/// A GKTP's `id` and content, its key if that is to be taken, and else the error that it draws.
type Row<'a> = (usize, String, std::result::Result<&'a Key, &'a str>);

#[track_caller]
fn assert_agree(regrouped: bool, rows: &[Row]) {
    let xml = document(
        regrouped,
        &Vec::from_iter(rows.iter().map(|row| (row.0, &*row.1))),
    );
    let (gms, alice) = (uri("gms"), uri("alice"));
    let good = Vec::from_iter(rows.iter().filter_map(|row| Some(row.2.ok()?.id())));
    let bad = rows.len() - good.len();

    let inspector = Inspector::new(&RING).with_gms(Some(gms.clone()));
    let errors = Vec::from_iter(
        events(&inspector, &xml)
            .iter()
            .map(|it| codes(it, Severity::Error)),
    );
    assert_eq!(
        errors,
        Vec::from_iter(rows.iter().map(|row| row.2.err().unwrap_or("")))
    );

    let parsed = GktpDocument::parse(xml.as_bytes()).unwrap();
    let receipt = Keychain::new(alice.clone())
        .receive(&parsed, &gms, &RING)
        .unwrap();
    assert_eq!((&receipt.taken, receipt.refused.len()), (&good, bad));

    // Only a document's own keys are adopted. Here `fire` is the temporary group, and Alice the GMS.
    if !regrouped {
        let (mut lifecycle, rng) = (Lifecycle::default(), &mut rand::rng());
        lifecycle.update(&[group("c", "bob")], at(0), rng).unwrap();
        let constituents = [uri("c")];
        let adoption = Adoption::new(&RING, &gms).with_gms(Some(&alice));
        let adoption = adoption.with_constituents(&constituents);
        let changes = lifecycle.adopt(&parsed, adoption, at(60), rng).unwrap();
        let warnings = changes.warnings.iter();
        let refused = warnings.filter(|it| matches!(it, Warning::GktpRefused(_)));
        assert_eq!(refused.count(), bad);
        let status = lifecycle.status(&uri("fire"), at(60)).unwrap();
        let adopted = status.keys.iter().map(|key| u32::from(key.id));
        let good = good.into_iter().map(u32::from);
        assert_eq!(
            std::collections::BTreeSet::from_iter(adopted),
            good.collect()
        );
    }
}

#[test]
fn each_gktp_gets_one_verdict_from_all_three() {
    let [first, other, last] = [Purpose::Gmk; 3].map(key);
    let twin_of = |key: &Key| Key::new(key.id(), other.value().clone(), key.rand().clone());
    let other_rand = Key::new(first.id(), first.value().clone(), other.rand().clone());
    for (regrouped, own, foreign) in [(false, "fire", "t"), (true, "t", "fire")] {
        let ours = |key, groups: &str| sealed("gms", key, naming(groups, 61));
        let mut forged = ours(&other, own);
        forged.replace_range(44..52, "00000000");
        let ranked = naming(own, 61).with_text(rank_text(at(9999)));
        let (musik, mkfc) = (key(Purpose::Musik), key(Purpose::Mkfc));
        let (first_twin, last_twin) = (twin_of(&first), twin_of(&last));
        let middles = [
            (2, ours(&other, own), Ok(&other)),
            (2, ours(&other, ""), Ok(&other)),
            (2, ours(&other, &format!("police {own}")), Ok(&other)),
            (2, sealed("gms", &other, ranked), Ok(&other)),
            (2, ours(&first, &format!("{own} police")), Ok(&first)),
            (1, ours(&other, own), Ok(&other)),
            (2, ours(&other, foreign), Err("other-group")),
            (2, ours(&other, "police"), Err("other-group")),
            (2, ours(&musik, own), Err("wrong-list")),
            (2, ours(&mkfc, own), Err("wrong-list")),
            (2, ours(&first_twin, own), Err("key-id-in-use")),
            (2, ours(&other_rand, own), Err("key-id-in-use")),
            (2, forged, Err("bad-signature")),
            (2, "AAA".into(), Err("bad-encoding")),
            (2, "".into(), Err("bad-encoding")),
            (2, "011a05".into(), Err("malformed")),
            // What is refused does not use up the ID of the key after it.
            (
                3,
                sealed("rogue", &last_twin, naming(own, 0)),
                Err("unexpected-signer"),
            ),
            (3, ours(&last_twin, "police"), Err("other-group")),
        ];
        let before = (1, sealed("gms", &first, naming(own, 0)), Ok(&first));
        let after = (3, sealed("gms", &last, naming(own, 999)), Ok(&last));
        for middle in middles {
            assert_agree(regrouped, &[before.clone(), middle, after.clone()]);
        }
    }
}

#[test]
fn sound_keys_draw_no_finding() {
    let (shared, inspector) = (key(Purpose::Gmk), Inspector::new(&RING));
    let ranked = naming("fire police", 61).with_text(rank_text(at(9999)));
    for parameters in [naming("", 0), naming("fire police", 0), ranked] {
        let of_fire = || document(false, &[(1, &sealed("gms", &shared, parameters.clone()))]);
        let both = of_fire() + &of_fire().replace("sip:fire", "sip:police");
        let found = events(&inspector, &both);
        assert_eq!(
            Vec::from_iter(found.iter().map(|it| codes(it, Severity::Note))),
            ["", ""]
        );
    }
}

#[test]
fn only_its_signer_revokes_a_key() {
    let (key, inspector) = (key(Purpose::Gmk), Inspector::new(&RING));
    let usable = sealed("gms", &key, naming("", 0));
    for (revoker, expected) in [("gms", "key-revoked"), ("rogue", "")] {
        let revocation = sealed(revoker, &key, naming("", 0).with_revoked(true));
        let found = events(&inspector, &format!("{revocation}\n\n{usable}"));
        assert_eq!(codes(&found[1], Severity::Note), expected);
    }
}

/// Alice's profile, from each group with its GMS and its KMS.
fn profile(records: &[(&str, &str, &str)]) -> UserProfile {
    let record = |&(group, gms, kms): &(&str, &str, &str)| {
        let (group, gms) = (uri(group), uri(gms));
        format!(
            "<MCVideoGroupInfo><MCVideo-Group-ID>{group}</MCVideo-Group-ID>
             <GMS-Serv-Id>{gms}</GMS-Serv-Id><GroupKMSURI>{kms}</GroupKMSURI></MCVideoGroupInfo>"
        )
    };
    let (alice, records) = (uri("alice"), String::from_iter(records.iter().map(record)));
    let xml = format!(
        "<mcvideo-user-profile XUI-URI='{alice}'><OnNetwork>{records}</OnNetwork></mcvideo-user-profile>"
    );
    UserProfile::parse(xml.as_bytes()).unwrap()
}

fn receive(xml: &str, profile: &UserProfile, ring: &KeyRing) -> Result<Receipt> {
    let document = GktpDocument::parse(xml.as_bytes()).unwrap();
    Keychain::new(uri("alice")).receive_by_profile(&document, profile, ring)
}

/// What a radio has: the certificates, and the key sets of one user.
fn ring_of(user: &Uri) -> KeyRing {
    let mut ring = KeyRing::default();
    for certificate in RING.certificates() {
        ring.add_certificate(certificate.clone()).unwrap();
    }
    for keys in RING.key_sets_of(user) {
        ring.add_key_set(keys.clone()).unwrap();
    }
    ring
}

#[test]
fn a_profile_says_who_signs_a_document() {
    let (key, ring) = (key(Purpose::Gmk), ring_of(&uri("alice")));
    let not_checked = "signer-not-checked";
    for (signer, record, expected, names) in [
        ("gms", ("fire", "gms", ""), "", ""),
        (
            "gms@partner",
            ("fire", "gms@partner", "kms.partner"),
            "",
            "",
        ),
        (
            "rogue",
            ("fire", "gms", ""),
            "unexpected-signer",
            "sip:gms@home",
        ),
        (
            "gms",
            ("fire", "gms", "kms.partner"),
            "wrong-kms",
            "kms.home kms.partner",
        ),
        (
            "gms@partner",
            ("fire", "gms@partner", ""),
            "wrong-kms",
            "kms.home kms.partner",
        ),
        ("gms", ("t", "gms", ""), not_checked, "sip:fire@home"),
    ] {
        let profile = profile(&[record]);
        // A GMS that is given beside the profile does not overrule it.
        let other = (expected != not_checked).then(|| uri("rogue"));
        let inspector = Inspector::new(&ring).with_profile(&profile).with_gms(other);
        for (hidden, regrouped) in [(false, false), (true, false), (false, true)] {
            let options = Options::default().with_hidden_identities(hidden);
            let gktp = sealed_with(options, signer, &key, &naming("", 0));
            let xml = document(regrouped, &[(1, &gktp)]);
            let report = report(&inspector, &xml);
            let passes = report.is_checked() && report.severity() < Some(Severity::Error);
            assert_eq!(passes, receive(&xml, &profile, &ring).is_ok());
            let said = String::from_iter(report.findings.iter().map(|it| &*it.message));
            assert!(names.split(' ').all(|name| said.contains(name)), "{said}");
            assert_eq!(
                codes(&Event::Message(report.into()), Severity::Note),
                expected,
                "{said}"
            );
        }
    }
}

#[test]
fn a_profile_goes_before_a_domain_list() {
    let (mut ring, rng) = (ring_of(&uri("alice")), &mut rand::rng());
    let outside =
        crate::kms::LabKms::generate("kms.outside".parse().unwrap(), Default::default(), rng);
    let (kms, alice) = (outside.certificate(), uri("alice"));
    ring.add_certificate(kms.clone()).unwrap();
    let keys = outside.provision(&[uri("gms")], 1542.into(), rng).unwrap();
    let sealer = Sealer::new(&keys[0], kms, at(0), Options::default()).unwrap();
    let (key, parameters) = (key(Purpose::Gmk), naming("", 0));
    let job = Job::new(
        &key,
        &parameters,
        &alice,
        ring.key_set_at(&alice, at(0)).unwrap().1,
    );
    let xml = document(
        false,
        &[(1, &hex::encode(sealer.seal(job, rng).unwrap().into_bytes()))],
    );

    let errors = |inspector| codes(&events(&inspector, &xml)[0], Severity::Error);
    let profile = profile(&[("fire", "gms", "kms.outside")]);
    assert_eq!(errors(Inspector::new(&ring)), "wrong-kms");
    assert_eq!(errors(Inspector::new(&ring).with_profile(&profile)), "");
    assert!(receive(&xml, &profile, &ring).is_ok());
}

#[test]
fn a_bare_message_goes_by_the_groups_in_its_parameters() {
    let profile = profile(&[("fire", "gms", ""), ("police", "rogue", "")]);
    let (gmk, pck, certificates) = (
        key(Purpose::Gmk),
        key(Purpose::Pck),
        ring_of(&uri("nobody")),
    );
    for (ring, signer, key, groups, expected) in [
        (&*RING, "gms", &gmk, "fire", ""),
        (&RING, "rogue", &gmk, "fire", "unexpected-signer"),
        (&RING, "gms", &gmk, "fire police", "unexpected-signer"),
        (&RING, "gms", &gmk, "fire medics", "signer-not-checked"),
        (&RING, "rogue", &gmk, "", "signer-not-checked"),
        (&RING, "bob", &pck, "", ""),
        (
            &certificates,
            "rogue",
            &gmk,
            "fire",
            "no-key signer-not-checked",
        ),
    ] {
        let inspector = Inspector::new(ring).with_profile(&profile);
        let found = events(&inspector, &sealed(signer, key, naming(groups, 0)));
        assert_eq!(
            codes(&found[0], Severity::Note),
            expected,
            "{signer} for {groups}"
        );
    }

    // Without the user's key sets, the KMS that the profile leaves open is unknown.
    let xml = document(false, &[(1, &sealed("gms", &gmk, naming("", 0)))]);
    let found = events(&Inspector::new(&certificates).with_profile(&profile), &xml);
    assert_eq!(
        codes(&found[0], Severity::Note),
        "no-key signer-not-checked"
    );
}

#[test]
fn a_body_without_its_document_is_noted() {
    let sel = "sel='org.3gpp.MCPTT-GKTP/global/byGroupID/sip:g@x/~~/group'";
    for (change, expected) in [
        (format!("<element {sel} exists='false'/>"), "no-document"),
        (format!("<element {sel}/>"), "no-document"),
        (format!("<document {sel}> </document>"), "no-document"),
        (
            format!("<element {sel}><EncryptedData></EncryptedData></element>"),
            "protected-body",
        ),
        (format!("<element {sel}><GKTPs/></element>"), ""),
    ] {
        let body = format!("<xcap-diff>{change}<element sel='other' exists='false'/></xcap-diff>");
        let found = events(&Inspector::new(&RING), &body);
        assert_eq!(
            String::from_iter(found.iter().map(|it| codes(it, Severity::Note))),
            expected
        );
        assert_eq!(
            GktpDocument::parse(body.as_bytes()).is_ok(),
            expected.is_empty()
        );
    }
}
