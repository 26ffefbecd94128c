//! Which documents a keychain takes, and which of their keys it uses.

use super::*;
use crate::crypto::sakke::Ssv;
use crate::document::{GktpDocument, GktpList, Group};
use crate::error::{Error, Result};
use crate::gms::testing::*;
use crate::lifecycle::{Distribution, fresh_keys};
use crate::payload::{Dialect, Job, Key, KeyParameters, Options, Purpose, Sealer};

fn gmks<const N: usize>() -> [Key; N] {
    [(); N].map(|()| Key::generate(Purpose::Gmk, &mut rand::rng()))
}

fn from(seconds: i64) -> KeyParameters {
    KeyParameters::default().with_activation(at(seconds))
}

fn fresh(groups: &[Group]) -> Result<Vec<Distribution>> {
    fresh_keys(groups, at(0), &mut rand::rng())
}

/// These keys for Alice, whatever they are, signed at `seconds`.
fn list(
    gms: &str,
    seconds: i64,
    temporary: Option<&str>,
    keys: &[(&Key, KeyParameters)],
) -> GktpList {
    let (key_set, kms) = RING.key_set_at(&uri(gms), at(seconds)).unwrap();
    let sealer = Sealer::new(key_set, kms, at(seconds), Options::default()).unwrap();
    let (alice, home) = (
        uri("alice"),
        RING.key_set_at(&uri("alice"), at(0)).unwrap().1,
    );
    let seal = |(key, parameters): &(&Key, KeyParameters)| {
        let sealed = sealer.seal(Job::new(key, parameters, &alice, home), &mut rand::rng());
        sealed.unwrap().into_bytes()
    };
    GktpList::of_gmks(temporary.map(uri), keys.iter().map(seal))
}

fn document_with(gms: &str, keys: &[(&Key, KeyParameters)]) -> GktpDocument {
    GktpDocument::new(uri("fire"), vec![list(gms, 0, None, keys)])
}

/// The document of `fire`, signed at `seconds`.
fn signed(seconds: i64, keys: &[(&Key, KeyParameters)]) -> GktpDocument {
    GktpDocument::new(uri("fire"), vec![list("gms", seconds, None, keys)])
}

fn keychain(user: &str, documents: &[GktpDocument]) -> Result<Keychain> {
    let mut keychain = Keychain::new(uri(user));
    for document in documents {
        keychain.accept(document, &uri("gms"), &RING)?;
    }
    Ok(keychain)
}

impl Keychain {
    fn uses(&self, group: &str, seconds: i64) -> Option<&Key> {
        self.transmit_key(&uri(group), at(seconds))
            .map(|gmk| gmk.key())
    }
}

#[test]
fn a_client_transmits_with_the_latest_active_key() {
    let [old, new, revoked] = [(); 3].map(|()| Key::generate(Purpose::Gmk, &mut rand::rng()));
    let keys = [
        (&old, from(0).with_expiry(Some(at(2 * HOUR)))),
        (&new, from(HOUR)),
        (&revoked, from(HOUR + 1).with_revoked(true)),
    ];
    let keychain = keychain("alice", &[document_with("gms", &keys)]).unwrap();
    for (seconds, transmit, receive) in [
        (-61, None, &[][..]),
        (0, Some(&old), &[&old]),
        (HOUR - 1, Some(&old), &[&new, &old]),
        (HOUR + 1, Some(&new), &[&new, &old]),
        (2 * HOUR, Some(&new), &[&new]),
    ] {
        let (fire, now) = (&uri("fire"), at(seconds));
        assert_eq!(
            keychain.transmit_key(fire, now).map(|gmk| gmk.key()),
            transmit,
            "{seconds}"
        );
        let received: Vec<_> = keychain
            .receive_keys(fire, now)
            .iter()
            .map(|gmk| gmk.key())
            .collect();
        assert_eq!(received, receive, "{seconds}");
    }
}

#[test]
fn a_client_never_takes_back_a_revoked_key() {
    let key = Key::generate(Purpose::Gmk, &mut rand::rng());
    let usable = document_with("gms", &[(&key, from(0))]);
    let revoked = document_with("gms", &[(&key, from(0).with_revoked(true))]);
    let keychain = keychain("alice", &[usable.clone(), revoked, usable]).unwrap();
    assert!(keychain.receive_keys(&uri("fire"), at(0)).is_empty());
}

#[test]
fn a_client_makes_the_checks_of_5_7_2() {
    let rng = &mut rand::rng();
    let [key, other] = [(); 2].map(|()| Key::generate(Purpose::Gmk, rng));
    let impostor = Key::new(key.id(), other.value().clone(), key.rand().clone());
    let musik = Key::generate(Purpose::Musik, rng);
    let mut keychain = keychain("alice", &[document_with("gms", &[(&key, from(0))])]).unwrap();
    for (gms, keys, cause) in [
        ("rogue", vec![(&other, from(1))], "is not from"),
        ("gms", vec![(&impostor, from(1))], "already in use"),
        ("gms", vec![(&musik, from(1))], "does not carry a GMK"),
        (
            "gms",
            vec![(&other, from(1).with_groups([uri("police")]))],
            "another group",
        ),
    ] {
        let error = keychain
            .accept(&document_with(gms, &keys), &uri("gms"), &RING)
            .unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
        assert_eq!(
            keychain.transmit_key(&uri("fire"), at(9)).unwrap().key(),
            &key
        );
    }
    keychain.forget(&uri("fire"));
    assert!(keychain.transmit_key(&uri("fire"), at(9)).is_none());
}

#[test]
fn a_client_refuses_a_replayed_document() {
    let [old, close, new] =
        [0, 1, 61].map(|seconds| signed(seconds, &[(&gmks::<1>()[0], from(seconds))]));
    assert!(keychain("alice", &[new.clone(), close]).is_ok());
    assert!(matches!(
        keychain("alice", &[new, old]),
        Err(Error::OldDocument(_))
    ));
}

#[test]
fn a_client_passes_over_mkfcs_and_knows_its_temporary_groups() {
    let groups = [group("fire", "alice"), temporary("t", "fire")];
    let document = documents(&issuer("gms", 0), fresh(&groups).unwrap()).remove(0);
    let (fire, mkfcs) = (&uri("fire"), as_mkfcs(&document));
    let held = keychain("alice", &[document]).unwrap();
    assert_eq!(held.temporary_groups(fire), [&uri("t")]);
    assert_eq!(
        keychain("alice", &[mkfcs])
            .unwrap()
            .transmit_key(fire, at(0)),
        None
    );
}

#[test]
fn a_client_takes_a_dialect_only_when_it_is_named() {
    let dialect = Some(Dialect::Streamwide);
    let mut distributions = fresh(&[group("fire", "alice")]).unwrap();
    set_value(&mut distributions[0], Ssv::from_bytes(&[7; 32]).unwrap());
    let document = &documents(&issuer_in(dialect, "gms", 0), distributions)[0];
    let accepts = |dialect| {
        let mut keychain = Keychain::new(uri("alice")).with_dialect(dialect);
        keychain.accept(document, &uri("gms"), &RING).is_ok()
    };
    assert_eq!([None, dialect].map(accepts), [false, true]);
}

#[test]
fn no_cut_or_empty_document_brings_an_earlier_key_back() {
    let [leavers, new] = gmks();
    let whole = signed(10, &[(&leavers, from(0)), (&new, from(10))]);
    let cut = signed(10, &[(&leavers, from(0))]);
    let empty = GktpDocument::new(uri("fire"), Vec::new());
    let held = keychain("alice", &[whole, cut, empty]).unwrap();
    // Nor does a clock that is behind.
    assert_eq!(
        [5, 20].map(|seconds| held.uses("fire", seconds)),
        [Some(&new); 2]
    );
}

#[test]
fn the_end_of_the_latest_key_brings_no_earlier_one_back() {
    let [leavers, new] = gmks();
    let expiring = from(10).with_expiry(Some(at(99)));
    let whole = signed(10, &[(&leavers, from(0)), (&new, expiring)]);
    let revoked = signed(20, &[(&new, from(10).with_revoked(true))]);
    assert_eq!(
        keychain("alice", std::slice::from_ref(&whole))
            .unwrap()
            .uses("fire", 99),
        None
    );
    assert_eq!(
        keychain("alice", &[whole, revoked])
            .unwrap()
            .uses("fire", 30),
        None
    );
}

#[test]
fn an_announced_key_whose_revocation_is_cut_is_outranked() {
    let [leavers, new] = gmks();
    let announced = signed(0, &[(&leavers, from(DAY))]);
    let rekeyed = signed(10, &[(&new, from(10).with_text(rank_text(at(DAY + 1))))]);
    let held = keychain("alice", &[announced, rekeyed]).unwrap();
    assert_eq!(held.uses("fire", 2 * DAY), Some(&new));
}

#[test]
fn a_tear_down_counts_though_it_carries_old_payloads() {
    let [own, temporary] = gmks();
    let kept = list("gms", 0, None, &[(&own, from(0))]);
    let regrouped = list("gms", HOUR, Some("t"), &[(&temporary, from(HOUR))]);
    let document = |lists| GktpDocument::new(uri("fire"), lists);
    let documents = [
        document(vec![kept.clone(), regrouped]),
        document(vec![kept]),
    ];
    let [formed, torn_down] = [1, 2].map(|count| keychain("alice", &documents[..count]).unwrap());
    assert_eq!(formed.uses("t", HOUR), Some(&temporary));
    assert_eq!(
        (torn_down.uses("t", HOUR), torn_down.uses("fire", HOUR)),
        (None, Some(&own))
    );
    assert!(torn_down.temporary_groups(&uri("fire")).is_empty());
}

#[test]
fn a_bad_gktp_is_reported_and_blocks_no_other() {
    let [forged, good] = gmks();
    let lists = [
        list("rogue", 0, None, &[(&forged, from(5))]),
        list("gms", 0, None, &[(&good, from(0))]),
    ];
    let payloads = lists.iter().map(|list| list.gktps()[0].octets().to_vec());
    let document = GktpDocument::new(uri("fire"), vec![GktpList::of_gmks(None, payloads)]);
    let mut keychain = Keychain::new(uri("alice"));
    let receipt = keychain.receive(&document, &uri("gms"), &RING).unwrap();
    assert!(matches!(receipt.refused[..], [Error::Open { .. }]));
    assert_eq!(
        (receipt.taken, keychain.uses("fire", 9)),
        (vec![good.id()], Some(&good))
    );
}

#[test]
fn one_key_may_serve_several_groups_of_one_gms_and_is_revoked_for_all() {
    let [key] = gmks();
    let shared = from(0).with_groups(["fire", "police", "medics@partner"].map(uri));
    let for_police = |parameters| {
        GktpDocument::new(
            uri("police"),
            vec![list("gms", 9, None, &[(&key, parameters)])],
        )
    };
    let documents = [
        signed(0, &[(&key, shared.clone())]),
        for_police(shared.clone()),
        for_police(shared.with_revoked(true)),
    ];
    for (count, expected) in [(1, Some(&key)), (2, Some(&key)), (3, None)] {
        let held = keychain("alice", &documents[..count]).unwrap();
        let uses = ["fire", "police", "medics@partner"].map(|group| held.uses(group, 9));
        assert_eq!(uses, [expected, expected, None], "{count}");
    }
}

#[test]
fn a_constituents_own_key_cannot_be_passed_off_as_a_temporary_groups() {
    let [key] = gmks();
    let moved = list(
        "gms",
        0,
        Some("t"),
        &[(&key, from(0).with_groups([uri("fire")]))],
    );
    let refusal = keychain("alice", &[GktpDocument::new(uri("fire"), vec![moved])]);
    assert!(matches!(refusal, Err(Error::Unfit { .. })));
}

#[test]
fn an_mki_names_the_key_and_the_talker() {
    let ([old, new], fire) = (gmks(), uri("fire"));
    let held = keychain("alice", &[signed(9, &[(&old, from(0)), (&new, from(9))])]).unwrap();
    let bobs = old.srtp(&uri("bob"), 4);
    for (length, expected) in [(3, None), (4, Some(&old)), (5, None), (8, Some(&old))] {
        let found = held.key_by_mki(&fire, &bobs.mki()[..length], at(9));
        assert_eq!(found.map(|gmk| gmk.key()), expected, "{length}");
    }
    let derived = held.srtp_by_mki(&fire, bobs.mki(), 4, at(9)).unwrap();
    assert_eq!(derived.master_key(), bobs.master_key());
    assert!(
        held.srtp_by_mki(&fire, &bobs.mki()[..4], 4, at(9))
            .is_none()
    );
    assert!(held.key_by_mki(&uri("police"), bobs.mki(), at(9)).is_none());
}

#[test]
fn a_restored_keychain_still_knows_what_was_revoked() {
    let [key] = gmks();
    let revoked = signed(1, &[(&key, from(0).with_revoked(true))]);
    let saved = keychain("alice", &[revoked]).unwrap().save();
    let mut restored = Keychain::restore(&saved).unwrap();
    restored
        .accept(&signed(0, &[(&key, from(0))]), &uri("gms"), &RING)
        .unwrap();
    assert_eq!(restored.uses("fire", 9), None);

    let saved = String::from_utf8(restored.save().to_vec()).unwrap();
    let secret = hex::encode(key.value().expose());
    assert!(saved.contains(&secret) && !format!("{restored:?}").contains(&secret));
    for (damaged, cause) in [
        (saved[..saved.len() - 1].to_owned(), "line 1, column"),
        (
            saved.replace(&secret, &format!("{secret}z")),
            "line 1, column",
        ),
        (
            saved.replace("\"version\":1", "\"version\":2"),
            "upgrade gktp",
        ),
        (saved.replace("keychain", "life cycle"), "no gktp keychain"),
    ] {
        let error = Keychain::restore(damaged.as_bytes())
            .unwrap_err()
            .to_string();
        assert!(error.contains(cause) && !error.contains(&secret), "{error}");
    }
}

#[test]
fn a_user_profile_says_who_may_sign_and_both_names_are_shown() {
    let profile = |gms: &str, kms: &str| {
        let kms = match kms {
            "" => String::new(),
            kms => format!("<GroupKMSURI><uri-entry>{kms}</uri-entry></GroupKMSURI>"),
        };
        let [alice, fire, gms] = ["alice", "fire", gms].map(uri);
        let xml = format!(
            "<mcvideo-user-profile xmlns='urn:3gpp:ns:mcvideo:user-profile:1.0'>
             <Common><MCVideoUserID><uri-entry>{alice}</uri-entry></MCVideoUserID></Common>
             <OnNetwork><MCVideoGroupInfo><MCVideo-Group-ID><uri-entry>{fire}</uri-entry></MCVideo-Group-ID>
             <GMS-Serv-Id><uri-entry>{gms}</uri-entry></GMS-Serv-Id>{kms}</MCVideoGroupInfo></OnNetwork>
             </mcvideo-user-profile>"
        );
        crate::document::UserProfile::parse(xml.as_bytes()).unwrap()
    };
    let [key] = gmks();
    let receive = |document: &GktpDocument, gms, kms| {
        Keychain::new(uri("alice")).receive_by_profile(document, &profile(gms, kms), &RING)
    };
    for (signer, gms, kms, names) in [
        ("gms", "gms", "", None),
        ("gms@partner", "gms@partner", "kms.partner", None),
        ("rogue", "gms", "", Some(["sip:rogue@home", "sip:gms@home"])),
        (
            "gms",
            "gms",
            "kms.partner",
            Some(["under kms.home", "under kms.partner"]),
        ),
        (
            "gms@partner",
            "gms@partner",
            "",
            Some(["under kms.partner", "under kms.home"]),
        ),
    ] {
        match (
            receive(&document_with(signer, &[(&key, from(0))]), gms, kms),
            names,
        ) {
            (Ok(receipt), None) => assert_eq!(receipt.taken, [key.id()]),
            (
                Err(Error::NotAsInProfile {
                    found, expected, ..
                }),
                Some([stated, named]),
            ) => {
                assert!(
                    found.contains(stated) && expected.contains(named),
                    "{found}; {expected}"
                );
            }
            (other, _) => panic!("{signer} as {gms} under {kms}: {other:?}"),
        }
    }
    let unlisted = GktpDocument::new(
        uri("police"),
        vec![list("gms", 0, None, &[(&key, from(0))])],
    );
    assert!(matches!(
        receive(&unlisted, "gms", ""),
        Err(Error::NotInProfile(_))
    ));
}

#[test]
fn one_constituents_tear_down_brings_back_no_key_from_another() {
    let [leavers, new] = gmks();
    let regrouped = |id, key, seconds| {
        GktpDocument::new(
            uri(id),
            vec![list("gms", seconds, Some("t"), &[(key, from(seconds))])],
        )
    };
    let torn_down = GktpDocument::new(uri("fire"), Vec::new());
    let documents = [
        regrouped("police", &leavers, 0),
        regrouped("fire", &new, 9),
        torn_down,
        regrouped("police", &new, 9),
    ];
    let uses = |count| {
        keychain("alice", &documents[..count])
            .unwrap()
            .uses("t", 9)
            .cloned()
    };
    assert_eq!([3, 4].map(uses), [None, Some(new.clone())]);
}

#[test]
fn a_temporary_group_that_is_formed_again_is_not_heard_with_its_old_key() {
    let [old, new] = gmks();
    let formed = |key, seconds| {
        GktpDocument::new(
            uri("fire"),
            vec![list("gms", seconds, Some("t"), &[(key, from(seconds))])],
        )
    };
    let torn_down = GktpDocument::new(uri("fire"), Vec::new());
    let held = keychain("alice", &[formed(&old, 0), torn_down, formed(&new, 9)]).unwrap();
    let heard = held.receive_keys(&uri("t"), at(9));
    assert_eq!(Vec::from_iter(heard.iter().map(|gmk| gmk.key())), [&new]);
}

#[test]
fn no_number_of_announced_keys_pushes_out_the_one_in_use() {
    let [current] = gmks();
    let saved = keychain("alice", &[signed(0, &[(&current, from(0))])])
        .unwrap()
        .save();
    let saved: serde_json::Value = serde_json::from_slice(&saved).unwrap();
    let state = saved["state"].to_string();
    let mut state: subscriptions::State = serde_json::from_str(&state).unwrap();
    for (later, key) in (DAY..).zip(gmks::<{ subscriptions::MAX_KEYS + 9 }>()) {
        state.take(
            &uri("fire"),
            None,
            &uri("gms"),
            &crate::payload::Opened::new(key, from(later), at(0)),
        );
    }
    let fire = uri("fire");
    assert_eq!(state.keys(&fire).count(), subscriptions::MAX_KEYS);
    assert!(state.keys(&fire).any(|held| *held.opened.key() == current));
}

#[test]
fn only_so_many_gktps_of_a_list_are_opened() {
    let [key] = gmks();
    let good = list("gms", 0, None, &[(&key, from(0))]).gktps()[0]
        .octets()
        .to_vec();
    for (junk, is_taken) in [(1023, true), (1024, false)] {
        let payloads = std::iter::repeat_n(vec![0], junk).chain([good.clone()]);
        let document = GktpDocument::new(uri("fire"), vec![GktpList::of_gmks(None, payloads)]);
        assert_eq!(keychain("alice", &[document]).is_ok(), is_taken);
    }
}
