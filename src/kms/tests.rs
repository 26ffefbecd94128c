//! The choice of a KMS, and of one among its certificates.

use jiff::Timestamp;

use super::{Ground, KeyError, KeyRing, KmsWarning, LabKms, Remembered, Response, Schedule, Trust};
use crate::Uri;

const GMS: &str = "sip:gms@mcx.example.org";
const OWN: &str = "kms.mcx.example.org";
const PARTNER: &str = "kms.partner.example";
const ERIN: &str = "sip:erin@partner.example";

const UNTIL_2026: &str = "<ValidTo>2026-12-31</ValidTo>";
const FROM_2027: &str = "<ValidFrom>2027-01-01</ValidFrom>";
const REVOKED: &str = "<Revoked>true</Revoked>";

fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

fn day(date: &str) -> Timestamp {
    format!("{date}T00:00:00Z").parse().unwrap()
}

fn now() -> Timestamp {
    day("2026-12-28")
}

/// In the same key period as [`now`].
fn next_year() -> Timestamp {
    day("2027-01-02")
}

fn lab(name: &str, domains: &str) -> LabKms {
    let domains = domains.split_whitespace().map(|it| it.parse().unwrap());
    LabKms::generate(uri(name), Schedule::default(), &mut rand::rng()).with_domains(domains)
}

/// Its certificate, with this `CertUri` unless that is empty, and with more elements.
fn certificate(kms: &LabKms, name: &str, more: &str) -> String {
    let more = format!("<CertUri>{name}</CertUri>{more}<UserIdFormat>");
    kms.init_response(now()).replace("<UserIdFormat>", &more)
}

fn plain(name: &str, domains: &str) -> String {
    certificate(&lab(name, domains), "", "")
}

/// The GMS's key set for the period of [`now`].
fn key_set(kms: &LabKms, name: &str) -> String {
    let period = kms.certificate().period_at(now()).unwrap();
    let keys = kms.provision(&[uri(GMS)], period, &mut rand::rng());
    let xml = kms.key_response(&keys.unwrap()[0], now(), None);
    xml.replace("<UserID>", &format!("<CertUri>{name}</CertUri><UserID>"))
}

fn ring(responses: &[&String]) -> KeyRing {
    let parse =
        |xml: &&String| Response::parse_among_others(xml.as_bytes(), &Default::default()).unwrap();
    let responses = Vec::from_iter(responses.iter().map(parse));
    let mut ring = KeyRing::default();
    ring.add_responses(&Vec::from_iter(&responses)).unwrap();
    ring
}

fn both_orders(responses: &[&String]) -> [KeyRing; 2] {
    let reversed = Vec::from_iter(responses.iter().rev().copied());
    [ring(responses), ring(&reversed)]
}

fn trust(ring: &KeyRing) -> Trust<'_> {
    ring.trust(ring.certificate(&uri(OWN)).unwrap(), &uri(GMS), now())
}

fn speaker<'a>(trust: &Trust<'a>, identity: &str) -> Result<(&'a str, Ground), KeyError> {
    let speaker = trust.kms_of(&uri(identity), &Remembered::default())?;
    Ok((speaker.certificate.kms().as_str(), speaker.ground))
}

fn not_believed(warnings: &[KmsWarning]) -> Vec<&str> {
    let mut domains = Vec::new();
    for warning in warnings {
        match warning {
            KmsWarning::NotBelieved { domain, .. } => domains.push(domain.as_str()),
            other => panic!("{other}"),
        }
    }
    domains
}

fn in_force(ring: &KeyRing, kms: &str, at: Timestamp) -> Result<String, KeyError> {
    Ok(ring.certificate_at(&uri(kms), at)?.fingerprint())
}

fn print(kms: &LabKms) -> Result<String, KeyError> {
    Ok(kms.certificate().fingerprint())
}

#[test]
fn the_operator_comes_first() {
    let mut ring = ring(&[&plain(OWN, ""), &plain(PARTNER, "example.org")]);
    ring.assign_domain("example.org".parse().unwrap(), uri(PARTNER));
    ring.assign_user(uri(GMS), uri(OWN));
    let trust = trust(&ring);
    let alice = speaker(&trust, "sip:alice@mcx.example.org");
    assert_eq!(alice, Ok((PARTNER, Ground::Assigned)));
    assert_eq!(speaker(&trust, GMS), Ok((OWN, Ground::Assigned)));
    assert_eq!(trust.warnings(), []);
}

#[test]
fn no_partner_takes_our_hosts_or_what_we_list() {
    let claims = "a.listed.example example.org mcx.example.org north.mcx.example.org org";
    let ring = ring(&[&plain(OWN, "listed.example"), &plain(PARTNER, claims)]);
    let trust = trust(&ring);
    for identity in [
        "sip:alice@MCX.example.org.:5060",
        "sip:alice@north.mcx.example.org",
        "sip:alice@example.org",
        "https://gms.mcx.example.org/users/sip:a@partner.example",
        "sip:alice@a.listed.example",
    ] {
        assert_eq!(speaker(&trust, identity), Ok((OWN, Ground::Own)));
    }
    // An entry that is not believed gives the partner nobody.
    for identity in ["sip:bob@other.example.org", "sip:bob@notmcx.example.org"] {
        let refusal = speaker(&trust, identity);
        assert!(matches!(refusal, Err(KeyError::NoKms { .. })));
    }
    assert_eq!(not_believed(&trust.warnings()).join(" "), claims);
}

#[test]
fn the_hosts_of_our_identity_and_of_our_kms_each_count() {
    let own = lab("https://kms.vendor.example/a", "");
    let partner = plain(PARTNER, "mcx.example.org vendor.example");
    let ring = ring(&[&certificate(&own, "", ""), &key_set(&own, ""), &partner]);
    let trust = ring.trust(own.certificate(), &uri(GMS), now());
    for identity in ["sip:a@mcx.example.org", "sip:a@vendor.example"] {
        assert_eq!(speaker(&trust, identity).unwrap().1, Ground::Own);
        // Without an identity, the key sets on the ring show who we are.
        let kms = ring.kms_for(&uri(identity), own.certificate()).unwrap();
        assert_eq!(kms.kms(), own.certificate().kms());
    }
    let expected = ["mcx.example.org", "vendor.example"];
    assert_eq!(not_believed(&ring.warnings(now())), expected);
}

#[test]
fn the_longest_match_among_partners_wins() {
    let branch = plain("branch", "north.partner.example twice.example");
    let partner = plain(PARTNER, "partner.example twice.example");
    let ring = ring(&[&plain(OWN, ""), &partner, &branch]);
    let trust = trust(&ring);
    assert_eq!(speaker(&trust, ERIN), Ok((PARTNER, Ground::Listed)));
    let north = speaker(&trust, "sip:a@x.north.partner.example");
    assert_eq!(north, Ok(("branch", Ground::Listed)));
    let contested = speaker(&trust, "sip:a@twice.example");
    assert!(matches!(contested, Err(KeyError::Ambiguous { .. })));
    assert_eq!(trust.warnings(), []);
}

#[test]
fn a_domain_beside_ours_is_believed_and_a_stranger_who_lists_it_is_named() {
    let police = plain("kms.police.example.org", "police.example.org");
    let stranger = plain(PARTNER, "fire.example.org");
    let ring = ring(&[&plain(OWN, ""), &police, &stranger]);
    let trust = trust(&ring);
    let fire = speaker(&trust, "sip:a@fire.example.org");
    assert_eq!(fire, Ok((PARTNER, Ground::Listed)));
    let expected = KmsWarning::Neighbour {
        kms: uri(PARTNER),
        domain: "fire.example.org".parse().unwrap(),
        own: "mcx.example.org".into(),
    };
    assert_eq!(trust.warnings(), [expected]);
}

#[test]
fn a_foreign_domain_falls_to_us_with_a_warning() {
    let ring = ring(&[&plain(OWN, "")]);
    let trust = trust(&ring);
    let warning = |it| {
        trust
            .kms_of(&uri(it), &Remembered::default())
            .unwrap()
            .warning(&uri(it))
    };
    assert_eq!(speaker(&trust, ERIN), Ok((OWN, Ground::Fallback)));
    let expected = KmsWarning::ForeignDomain {
        domain: "partner.example".parse().unwrap(),
        own: uri(OWN),
    };
    assert_eq!((warning(ERIN), warning(GMS)), (Some(expected), None));
}

#[test]
fn the_users_of_an_unusable_certificate_pass_to_nobody() {
    let (own, wide) = (plain(OWN, ""), plain("wide", "example"));
    let partner = lab(PARTNER, "partner.example");
    let sound = certificate(&partner, "", "");
    for (xml, cause) in [
        (certificate(&partner, "", REVOKED), "is revoked"),
        (certificate(&partner, "", FROM_2027), "not valid before"),
        (sound.replace(">1</Param", ">2</Param"), "expected 1"),
        (sound.replace("<PubEncKey>", "<PubEncKey><x/>"), "<x>"),
        (
            sound.replace("<KmsDomain>", "<KmsDomain/><KmsDomain>"),
            "one domain",
        ),
        (certificate(&partner, "", "<CertUri/>"), "given twice"),
    ] {
        let ring = ring(&[&own, &wide, &xml]);
        let refusal = speaker(&trust(&ring), ERIN).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
        assert_eq!(speaker(&trust(&ring), GMS), Ok((OWN, Ground::Own)));
    }
}

#[test]
fn the_time_chooses_the_certificate_and_its_list() {
    let [old, current] = [(); 2].map(|()| lab(PARTNER, "partner.example"));
    let next = lab(PARTNER, "partner.example new.example");
    for names in [["c1", "c2", "c3"], [""; 3], ["c1", "", "c3"]] {
        for ring in both_orders(&[
            &plain(OWN, ""),
            &certificate(&old, names[0], ""),
            &certificate(&current, names[1], UNTIL_2026),
            &certificate(&next, names[2], FROM_2027),
            &certificate(&old, names[0], REVOKED),
        ]) {
            assert_eq!(in_force(&ring, PARTNER, now()), print(&current));
            assert_eq!(in_force(&ring, PARTNER, next_year()), print(&next));
            let timeless = ring.certificate(&uri(PARTNER)).unwrap();
            assert_eq!(Ok(timeless.fingerprint()), print(&current));

            let own = ring.certificate(&uri(OWN)).unwrap();
            let new = |at| speaker(&ring.trust(own, &uri(GMS), at), "sip:a@new.example");
            assert_eq!(new(now()), Ok((OWN, Ground::Fallback)));
            assert_eq!(new(next_year()), Ok((PARTNER, Ground::Listed)));
            let warnings = trust(&ring).warnings();
            let is_passed_over = |it| matches!(it, &KmsWarning::PassedOver { .. });
            assert!(warnings.len() == 2 && warnings.iter().all(is_passed_over));
        }
    }
}

#[test]
fn two_valid_certificates_conflict_only_while_both_are_valid() {
    let [one, two] = [(); 2].map(|()| lab(PARTNER, ""));
    let next = certificate(&two, "c2", FROM_2027);
    let overlapping = ring(&[&certificate(&one, "c1", ""), &next]);
    assert_eq!(in_force(&overlapping, PARTNER, now()), print(&one));
    let overlap = in_force(&overlapping, PARTNER, next_year()).unwrap_err();
    assert!(overlap.to_string().ends_with("different keys: c1, c2"));
    let expected = [KmsWarning::Overlap(overlap.into())];
    assert_eq!(overlapping.warnings(next_year()), expected);

    let until = "<ValidTo>2027-01-01T00:00:00Z</ValidTo>";
    let touching = ring(&[&certificate(&one, "c1", until), &next]);
    assert_eq!(in_force(&touching, PARTNER, day("2027-01-01")), print(&two));

    let same_name = Response::parse(certificate(&one, "c2", "").as_bytes(), &[]);
    assert!(ring(&[&next]).add_response(same_name.unwrap()).is_err());
}

#[test]
fn no_stale_file_lifts_a_revocation() {
    let kms = lab(PARTNER, "");
    for (revoked, stale) in [("c1", "c1"), ("c1", ""), ("", "c1"), ("", "")] {
        let revocation = certificate(&kms, revoked, REVOKED);
        let unreadable = revocation.replace("<PubEncKey>04", "<PubEncKey>");
        let stale = certificate(&kms, stale, "").replace("<Time>2026", "<Time>2030");
        for revocation in [revocation, unreadable] {
            for ring in both_orders(&[&revocation, &stale]) {
                let refusal = in_force(&ring, PARTNER, now());
                assert!(matches!(refusal, Err(KeyError::Revoked { .. })));
            }
        }
    }
    // The KMS itself may certify the same keys anew.
    let (old, new) = (
        certificate(&kms, "c1", REVOKED),
        certificate(&kms, "c2", ""),
    );
    assert_eq!(in_force(&ring(&[&old, &new]), PARTNER, now()), print(&kms));
}

#[test]
fn key_sets_follow_their_certificate_through_a_change_within_a_period() {
    let [current, next] = [(); 2].map(|()| lab(OWN, ""));
    for [c1, c2, k1, k2] in [["c1", "c2", "c1", "c2"], ["c1", "c2", "", ""], [""; 4]] {
        for ring in both_orders(&[
            &certificate(&current, c1, UNTIL_2026),
            &key_set(&current, k1),
            &certificate(&next, c2, FROM_2027),
            &key_set(&next, k2),
        ]) {
            for (at, expected) in [(now(), &current), (next_year(), &next)] {
                let (keys, kms) = ring.key_set_at(&uri(GMS), at).unwrap();
                assert_eq!(Ok(kms.fingerprint()), print(expected));
                keys.validate(kms).unwrap();
            }
            let period = current.certificate().period_at(now()).unwrap();
            let end = Schedule::default().end(period);
            assert_eq!(ring.keys_last_until(&uri(GMS), now()), end);
        }
    }
    let orphan = ring(&[&certificate(&next, "c2", ""), &key_set(&current, "c1")]);
    let refusal = orphan.key_set_at(&uri(GMS), now());
    assert!(matches!(refusal, Err(KeyError::OtherCertificate { .. })));
}

#[test]
fn a_certificate_that_borrows_the_name_of_our_kms_gets_nobody() {
    let (own, impostor) = (lab(OWN, ""), lab(OWN, "partner.example"));
    for ring in both_orders(&[
        &certificate(&own, "c1", ""),
        &key_set(&own, ""),
        &certificate(&impostor, "c2", ""),
    ]) {
        let (_, kms) = ring.key_set_at(&uri(GMS), now()).unwrap();
        for identity in [GMS, ERIN] {
            let speaker = ring
                .trust(kms, &uri(GMS), now())
                .kms_of(&uri(identity), &Remembered::default());
            assert_eq!(Ok(speaker.unwrap().certificate.fingerprint()), print(&own));
        }
    }
}

#[test]
fn a_response_passes_over_a_certificate_unless_it_is_the_only_one() {
    let other = plain(PARTNER, "").replace(">1</Param", ">2</Param");
    assert!(Response::parse(other.as_bytes(), &[]).is_err());
    let cache = Response::parse((other + &plain(OWN, "")).as_bytes(), &[]).unwrap();
    assert_eq!(cache.certificates().len(), 1);
    let causes = Vec::from_iter(cache.passed_over().map(|it| it.message()));
    assert!(matches!(causes[..], [only] if only.contains("<ParameterSet>")));
}
