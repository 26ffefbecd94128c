//! Members come and go; keys are rotated, revoked and expire; groups are regrouped.

use jiff::SignedDuration;

use super::*;
use crate::gms::testing::{DAY, HOUR, RING, documents, group, regrouped_in_clear, temporary};
use crate::gms::{Action, Error, ErrorKind, Keychain, Warning};

on_every_engine!(
    the_same_keys_go_out_in_the_next_period,
    a_newcomer_gets_no_past_key,
    only_members_get_a_document,
    a_revocation_goes_to_those_who_had_the_key,
    expiring_keys_are_renewed,
    protection_can_be_turned_off_and_on,
    a_temporary_group_lives_and_is_torn_down,
    a_constituent_can_leave_from_either_side,
    temporary_groups_do_not_nest,
    only_constituents_are_groups,
    a_temporary_key_changes_once_in_an_update,
    a_key_that_met_a_gateway_stays_marked,
    the_fingerprint_follows_keys_and_period,
    large_groups_are_stored_whole,
    every_change_is_recorded,
    a_member_who_cannot_be_served_holds_up_no_removal,
    leavers_go_even_when_the_documents_are_refused,
    an_unread_list_removes_nobody,
    a_key_that_a_fast_clock_ended_can_still_be_revoked,
    a_dry_run_tells_and_changes_nothing,
    all_groups_rotate_and_the_current_key_is_revoked,
);

fn the_same_keys_go_out_in_the_next_period(site: NewSite<'_>) {
    let site = site();
    let opened_at = |seconds, expected: &str| {
        let store = site.open();
        assert_eq!(
            store.put(seconds, &[group("fire", "alice")]).groups,
            set(expected)
        );
        let distributions = store.distributions([&uri("fire")], at(seconds)).unwrap();
        let document = &documents(&issuer("gms", seconds), distributions)[0];
        let mut keychain = Keychain::new(uri("alice"));
        keychain.accept(document, &uri("gms"), &RING).unwrap();
        let gmk = keychain.transmit_key(&uri("fire"), at(seconds)).unwrap();
        (gmk.key().clone(), gmk.activation())
    };
    assert_eq!(opened_at(5, "fire"), opened_at(40 * DAY, "fire"));
}

fn a_newcomer_gets_no_past_key(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    // All within one second.
    let first = store.put(0, &[group("fire", "alice bob")]).keys[0].id;
    let second = store.put(0, &[group("fire", "alice carol")]).keys[0].id;
    let third = store
        .rotate(&uri("fire"), Some(at(60)), at(0))
        .unwrap()
        .keys[0]
        .id;
    assert_eq!(store.put(0, &[group("fire", "alice carol bob")]).keys, []);
    assert_eq!(
        store.sent("fire", "alice", 0),
        [(first, true), (second, true), (third, true)]
    );
    for newcomer in ["carol", "bob"] {
        assert_eq!(
            store.sent("fire", newcomer, 60),
            [(second, true), (third, true)]
        );
    }
    store.put(60, &[group("fire", "alice carol bob dave")]);
    assert_eq!(store.sent("fire", "dave", 60), [(third, true)]);
}

fn only_members_get_a_document(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice bob"), group("police", "carol")]);
    store.put(1, &[group("fire", "alice")]);
    let kind = |group, member| {
        store
            .distribution_for(&uri(group), &uri(member), at(1))
            .unwrap_err()
            .kind()
    };
    assert_eq!(kind("fire", "bob"), ErrorKind::NotMember);
    assert_eq!(kind("fire", "carol"), ErrorKind::NotMember);
    assert_eq!(kind("medics", "alice"), ErrorKind::NotFound);
}

fn a_revocation_goes_to_those_who_had_the_key(site: NewSite<'_>) {
    let site = site();
    let (store, fire) = (site.open(), uri("fire"));
    let old = store.put(0, &[group("fire", "alice")]).keys[0].id;
    let other = store.put(0, &[group("police", "alice")]).keys[0].id;
    let bad = store.rotate(&fire, Some(at(9)), at(9)).unwrap().keys[0].id;
    assert_eq!(
        store.revoke(&fire, bad, at(DAY)).unwrap().groups,
        set("fire")
    );
    assert_eq!(
        store.revoke(&fire, bad, at(DAY)).unwrap(),
        Changes::default()
    );
    assert!(matches!(
        store.revoke(&fire, other, at(DAY)),
        Err(Error::NoKey { .. })
    ));
    let new = store.current("fire", DAY);
    store.put(DAY, &[group("fire", "alice bob")]);
    // This one left the documents long ago, but radios may still have it.
    assert_eq!(store.revoke(&fire, old, at(DAY)).unwrap().keys.len(), 1);
    assert_eq!(
        store.sent("fire", "alice", DAY),
        [(old, false), (bad, false), (new, true)]
    );
    assert_eq!(store.sent("fire", "bob", DAY), [(new, true)]);
}

fn expiring_keys_are_renewed(site: NewSite<'_>) {
    let site = site();
    let lifetime = Some(SignedDuration::from_secs(DAY));
    site.open()
        .edit_policy(at(0), |policy| policy.lifetime = lifetime)
        .unwrap();
    let store = site.open();
    let impossible = store.edit_policy(at(0), |p| p.lifetime = Some(SignedDuration::ZERO));
    assert!(matches!(impossible, Err(Error::Policy(_))));
    assert_eq!(store.policy().unwrap().lifetime, lifetime);
    let first = store.put(0, &[group("fire", "alice")]).keys[0].id;
    store.put(9 * HOUR, &[group("police", "bob")]);
    assert_eq!(store.renew(at(21 * HOUR)).unwrap().groups, set(""));
    assert_eq!(store.renew(at(22 * HOUR)).unwrap().groups, set("fire"));
    let second = store.current("fire", DAY);
    assert_eq!(
        store.sent("fire", "alice", DAY - 1),
        [(first, true), (second, true)]
    );
    assert_eq!(store.sent("fire", "alice", DAY), [(second, true)]);
    // Nobody renewed for a week.
    assert_eq!(
        store.sent("fire", "alice", 9 * DAY),
        [(store.current("fire", 9 * DAY), true)]
    );
}

fn protection_can_be_turned_off_and_on(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let first = store.put(0, &[group("fire", "alice bob")]).keys[0].id;
    assert_eq!(
        store
            .put(0, &[group("fire", "alice").with_gmk(false)])
            .groups,
        set("fire")
    );
    assert_eq!(store.sent("fire", "alice", 0), []);
    assert!(matches!(
        store.rotate(&uri("fire"), None, at(0)),
        Err(Error::NeedsNoKey(_))
    ));
    let second = store.put(0, &[group("fire", "alice")]).keys[0].id;
    assert_ne!(first, second);
    assert_eq!(store.sent("fire", "alice", 0), [(second, true)]);
}

fn a_temporary_group_lives_and_is_torn_down(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(
        0,
        &[
            group("fire", "alice bob"),
            group("police", "carol dave"),
            group("other", "erin"),
        ],
    );
    let formed = store.put(1, &[temporary("t", "fire police medics@partner")]);
    assert_eq!(formed.groups, set("fire police t"));
    let (first, police) = (formed.keys[0].id, store.current("police", 1));
    assert_eq!(
        store.sent("police", "carol", 1),
        [(police, true), (first, true)]
    );
    assert_eq!(store.sent("t", "medics@partner", 1), [(first, true)]);

    let left = store.put(2, &[group("fire", "alice frank")]);
    assert_eq!((left.groups, left.keys.len()), (set("fire police t"), 2));
    let second = store.current("t", 2);
    assert_eq!(
        store.sent("police", "carol", 2),
        [(police, true), (first, true), (second, true)]
    );
    assert_eq!(
        store.sent("fire", "frank", 2),
        [(store.current("fire", 2), true), (second, true)]
    );
    store.put(3, &[temporary("t", "fire police medics@partner other")]);
    assert_eq!(store.sent("other", "erin", 3)[1..], [(second, true)]);

    assert!(matches!(
        store.delete(&uri("fire"), at(4)),
        Err(Error::StillRegrouped { .. })
    ));
    assert!(matches!(
        store.tear_down(&uri("fire"), at(4)),
        Err(Error::NotTemporary(_))
    ));
    assert_eq!(
        store.tear_down(&uri("t"), at(4)).unwrap().groups,
        set("fire police other t")
    );
    assert_eq!(store.sent("police", "carol", 4), [(police, true)]);
    store.delete(&uri("police"), at(5)).unwrap();
    assert_eq!(store.groups().unwrap(), [uri("fire"), uri("other")]);
    assert_ne!(store.put(6, &[group("police", "carol")]).keys[0].id, police);
    assert_eq!(store.status(&uri("police"), at(6)).unwrap().keys.len(), 1);
}

fn a_constituent_can_leave_from_either_side(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let regrouped = |id| group(id, "alice").regrouped_into(uri("t"));
    let warnings = |id| {
        store
            .distributions([&uri(id)], at(9))
            .unwrap()
            .remove(0)
            .warnings
    };
    store.put(0, &[regrouped("a"), regrouped("b"), regrouped("c")]);
    store.put(0, &[regrouped_in_clear("d", "t")]);
    assert_eq!(warnings("d"), []);
    assert!(matches!(warnings("a")[..], [Warning::AwaitsKey { .. }]));
    store.put(0, &[temporary("t", "a b c")]);
    assert_eq!(warnings("a"), []);
    for (seconds, document, gone) in [
        (1, temporary("t", "b c"), "a"),
        (2, group("b", "alice"), "b"),
    ] {
        let changes = store.put(seconds, &[document]);
        assert!(changes.groups.is_superset(&set(&format!("t c {gone}"))));
        assert_eq!(changes.keys[0].group, uri("t"));
        assert_eq!(store.sent(gone, "alice", seconds).len(), 1);
    }
    assert!(matches!(
        warnings("a")[..],
        [Warning::NotConstituent { .. }]
    ));
    assert_eq!(
        store.status(&uri("t"), at(9)).unwrap().constituents,
        [uri("c")]
    );
}

fn temporary_groups_do_not_nest(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice"), temporary("t", "fire later")]);
    for refused in [
        temporary("u", "t"),
        temporary("later", "fire"),
        temporary("fire", "x"),
        group("t", "x"),
    ] {
        let error = store
            .update(&[group("new", "bob"), refused], &issuer("gms", 1))
            .unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Conflict, "{error}");
    }
    assert_eq!(store.groups().unwrap(), [uri("fire"), uri("t")]);
}

fn only_constituents_are_groups(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let key = store.put(0, &[temporary("t", "later")]).keys[0].id;
    store.put(0, &[group("later", "alice"), group("odd", "t later")]);
    assert_eq!(store.sent("later", "alice", 0)[1..], [(key, true)]);
}

fn a_temporary_key_changes_once_in_an_update(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("a", "alice bob"), temporary("t", "a b")]);
    let changes = store.put(1, &[temporary("t", "a"), group("a", "alice")]);
    assert_eq!(changes.keys.len(), 2);
    // Unlike an adopted one, it outlives its last constituent.
    store.put(2, &[temporary("t", "")]);
    assert_eq!(store.groups().unwrap(), [uri("a"), uri("t")]);
}

fn a_key_that_met_a_gateway_stays_marked(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let marks = |group| {
        let one = store
            .distribution_for(&uri(group), &uri("alice"), at(9))
            .unwrap();
        one.offers()
            .map(|offer| offer.parameters.has_security_gateway())
            .collect::<Vec<_>>()
    };
    store.put(
        0,
        &[
            group("a", "alice"),
            group("b", "alice"),
            temporary("t", "a b"),
        ],
    );
    assert_eq!(
        store.put(1, &[group("a", "alice radio@gateway")]).groups,
        set("a b t")
    );
    assert_eq!(
        (marks("a"), marks("b")),
        (vec![true, true], vec![false, true])
    );
    store.put(2, &[group("a", "alice")]);
    assert_eq!(marks("a"), [true, false, true, false]);

    let found = store.find_gateways(&[uri("b")], &issuer("gms", 3));
    assert_eq!(found.unwrap(), Changes::default());
    // Alice turns out to be behind the gateway.
    let mut ring = RING.clone();
    ring.assign_user(uri("alice"), "kms.gateway".parse().unwrap());
    let informed = crate::gms::Issuer::new(&ring, &uri("gms"), at(3), Default::default()).unwrap();
    assert_eq!(
        store.find_gateways(&[uri("b")], &informed).unwrap().groups,
        set("a b t")
    );
    assert_eq!(marks("b"), [true; 3]);
}

fn the_fingerprint_follows_keys_and_period(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let of = |member, seconds| {
        let one = store
            .distribution_for(&uri("fire"), &uri(member), at(seconds))
            .unwrap();
        issuer("gms", seconds).fingerprint(&one).unwrap()
    };
    let key = store.put(0, &[group("fire", "alice")]).keys[0].id;
    let first = of("alice", 0);
    store.put(5, &[group("fire", "alice bob")]);
    assert_eq!(of("alice", 29 * DAY), first);
    assert_ne!(of("alice", 30 * DAY), first);
    assert_ne!(of("bob", 5), first);
    let coming = store.rotate(&uri("fire"), None, at(6)).unwrap().keys[0].id;
    let announced = of("alice", 6);
    store.revoke(&uri("fire"), coming, at(7)).unwrap();
    assert_eq!(BTreeSet::from([first, announced, of("alice", 7)]).len(), 3);
    assert_eq!(store.current("fire", 7), key);
}

fn large_groups_are_stored_whole(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    for range in [0..1001, 450..1200] {
        let members: String = range.map(|n| format!("o'Neil;$1?é{n} ")).collect();
        store.put(0, &[group("crowd", &members)]);
        let all = &store.distributions([&uri("crowd")], at(0)).unwrap()[0];
        assert!(all.recipients().eq(&set(&members)));
    }
}

fn every_change_is_recorded(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let first = store.put(0, &[group("fire", "alice bob")]).keys[0].id;
    store.put(1, &[group("fire", "alice bob"), group("police", "carol")]);
    let second = store.put(2, &[group("fire", "alice")]).keys[0].id;
    store.delete(&uri("fire"), at(3)).unwrap();
    let events = store.history(Some(&uri("fire")), 0).unwrap();
    let events: Vec<_> = events
        .iter()
        .map(|e| (e.revision, e.time, e.action, e.key, e.members))
        .collect();
    let expected = [
        (1, at(0), Action::GroupCreated, None, None),
        (1, at(0), Action::MembersJoined, None, Some(2)),
        (1, at(0), Action::KeyCreated, Some(first), None),
        (3, at(2), Action::MembersLeft, None, Some(1)),
        (3, at(2), Action::KeyCreated, Some(second), None),
        (4, at(3), Action::GroupDeleted, None, None),
    ];
    assert_eq!(events, expected);
    assert_eq!(store.history(None, 1).unwrap().len(), 6);
}

fn a_member_who_cannot_be_served_holds_up_no_removal(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let first = store.put(0, &[group("fire", "alice bob x@unknown")]).keys[0].id;
    let changes = store.put(1, &[group("fire", "alice carol x@unknown")]);
    let [Warning::Unserved { recipients, .. }] = &changes.warnings[..] else {
        panic!("{changes:?}")
    };
    assert_eq!(recipients, &[uri("x@unknown")]);
    assert_ne!(store.current("fire", 1), first);
    let fire = uri("fire");
    assert_eq!(
        [&changes.left[&fire], &changes.joined[&fire]],
        [&[uri("bob")], &[uri("carol")]]
    );
    let events = store.history(None, 1).unwrap();
    let named = Vec::from_iter(events[..2].iter().map(|e| (e.action, e.identities.clone())));
    assert_eq!(
        named,
        [
            (Action::MembersLeft, vec![uri("bob")]),
            (Action::MembersJoined, vec![uri("carol")])
        ]
    );
}

fn leavers_go_even_when_the_documents_are_refused(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(
        0,
        &[group("fire", "alice bob carol"), temporary("t", "fire")],
    );
    let documents = [
        group("fire", "alice dave"),
        group("fire", "carol"),
        temporary("u", "t"),
    ];
    assert!(store.update(&documents, &issuer("gms", 1)).is_err());
    assert_eq!(
        store.remove_leavers(&documents, at(1)).unwrap().keys.len(),
        2
    );
    assert_eq!(
        store.members(&uri("fire")).unwrap(),
        ["alice", "carol"].map(uri)
    );
    assert_eq!(store.groups().unwrap(), ["fire", "t"].map(uri));
}

fn an_unread_list_removes_nobody(site: NewSite<'_>) {
    let site = site();
    let (store, fire) = (site.open(), uri("fire"));
    store.put(0, &[group("fire", "alice bob")]);
    let xml = format!(
        "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='{fire}'><list>
         <entry uri='{}'/><external anchor='http://xcap.example/list'/></list></list-service></group>",
        uri("carol")
    );
    let documents = Group::parse_all(xml.as_bytes()).unwrap();
    let changes = store.put(1, &documents);
    assert!(matches!(
        changes.warnings[..],
        [Warning::MembersKept { count: 2, .. }]
    ));
    assert_eq!(store.remove_leavers(&documents, at(1)).unwrap().keys, []);
    assert_eq!(
        store.members(&fire).unwrap(),
        ["alice", "bob", "carol"].map(uri)
    );

    let by_name = store
        .remove(&fire, &["Bob", "bob"].map(uri), at(2))
        .unwrap();
    assert!(matches!(by_name.warnings[..], [Warning::NotRemoved { .. }]));
    assert_eq!(
        (
            by_name.keys.len(),
            store.is_member(&fire, &uri("bob")).unwrap()
        ),
        (1, false)
    );
    let again = store.remove(&fire, &[uri("bob")], at(3));
    assert!(matches!(again, Err(Error::NotMember { .. })));
}

fn a_dry_run_tells_and_changes_nothing(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice bob")]);
    let state = || {
        (
            store.history(None, 0).unwrap(),
            store.status(&uri("fire"), at(1)).unwrap(),
        )
    };
    let before = state();
    let changes = store.dry_run().put(1, &[group("fire", "alice")]);
    assert_eq!(
        (&changes.left[&uri("fire")], changes.keys.len()),
        (&vec![uri("bob")], 1)
    );
    assert_eq!(state(), before);
}

fn all_groups_rotate_and_the_current_key_is_revoked(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let clear = group("clear", "alice").with_gmk(false);
    store.put(0, &[group("fire", "alice"), group("police", "bob"), clear]);
    let rotated = store.rotate_all(Some(at(9)), at(1)).unwrap();
    assert_eq!(rotated.groups, set("fire police"));
    let revoked = store
        .revoke_current(&uri("fire"), at(9))
        .unwrap()
        .keys
        .remove(0);
    assert_eq!(
        (revoked.id, revoked.state),
        (rotated.keys[0].id, KeyState::Revoked)
    );
}

fn a_key_that_a_fast_clock_ended_can_still_be_revoked(site: NewSite<'_>) {
    let site = site();
    let (store, lifetime) = (site.open(), Some(SignedDuration::from_secs(2 * DAY)));
    store.edit_policy(at(0), |p| p.lifetime = lifetime).unwrap();
    let first = store.put(0, &[group("fire", "alice")]).keys[0].id;
    let second = store.renew(at(3 * DAY)).unwrap().keys[0].id;
    store.renew(at(9)).unwrap();
    store.revoke(&uri("fire"), first, at(9)).unwrap();
    assert_eq!(
        store.sent("fire", "alice", 9),
        [(first, false), (second, true)]
    );
}
