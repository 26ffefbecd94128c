//! What only the service asks of a store.

use std::sync::Arc;
use std::thread;

use super::*;
use crate::gms::testing::{DAY, group};
use crate::gms::{Action, Condition, Error};

on_every_engine!(
    a_change_that_was_given_up_is_not_made,
    of_two_changes_to_one_revision_one_is_made,
    many_are_read_at_once_and_a_group_that_is_due_is_renewed,
    usable_keys_are_those_that_are_neither_revoked_nor_erased,
    lists_come_in_pages,
    a_page_of_history_is_bounded_in_events_and_in_names,
);

fn a_change_that_was_given_up_is_not_made(site: NewSite<'_>) {
    let (site, caller) = (site(), Arc::new(()));
    let store = site.open().for_caller(&caller);
    store.put(0, &[group("fire", "alice")]);
    drop(caller);
    let refusal = store.delete(&uri("fire"), at(0));
    assert!(matches!(refusal, Err(Error::Unavailable(_))));
    assert_eq!(store.groups().unwrap(), [uri("fire")]);
}

fn of_two_changes_to_one_revision_one_is_made(site: NewSite<'_>) {
    let (site, fire) = (site(), uri("fire"));
    let store = site.open();
    let at_revision = |revision| Arc::new(Condition::new(uri("fire"), move |it| it == revision));
    let absent = at_revision(None);
    store
        .on_condition(&absent)
        .put(0, &[group("fire", "a b c")]);
    store.put(0, &[group("police", "a")]);
    assert_eq!(absent.outcome(), Some(1));
    assert_eq!(store.status_at_revision(&fire, at(0)).unwrap().1, Some(1));

    let tried = at_revision(Some(1));
    let dry = store.dry_run().on_condition(&tried);
    dry.delete(&fire, at(1)).unwrap();
    assert_eq!(tried.outcome(), Some(1));

    let remove = |member| {
        let node = site.open().on_condition(&at_revision(Some(1)));
        node.remove(&fire, &[uri(member)], at(1))
    };
    let results = thread::scope(|scope| {
        let racers = ["a", "b"].map(|member| scope.spawn(move || remove(member)));
        racers.map(|racer| racer.join().unwrap())
    });
    let is_refused = |result: &&Result<_>| matches!(result, Err(Error::OtherRevision(_)));
    assert_eq!(results.iter().filter(is_refused).count(), 1);
    assert_eq!(store.members(&fire).unwrap().len(), 2);

    let last = at_revision(Some(3));
    store.on_condition(&last).delete(&fire, at(2)).unwrap();
    assert_eq!(last.outcome(), None);
}

fn many_are_read_at_once_and_a_group_that_is_due_is_renewed(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("police", "a")]);
    let lifetime = Some(jiff::SignedDuration::from_secs(10 * DAY));
    store
        .edit_policy(at(0), |it| it.lifetime = lifetime)
        .unwrap();
    store.put(0, &[group("fire", "a b")]);
    let expired = store.current("fire", 0);
    let [fire, police, absent, a, b] = ["fire", "police", "absent", "a", "b"].map(uri);
    let asked = [
        (&police, &b),
        (&fire, &a),
        (&absent, &a),
        (&police, &a),
        (&fire, &b),
    ];
    for time in [0, 20 * DAY] {
        let found = store.distribution_for_each(&asked, at(time)).unwrap();
        let alone = asked.map(|(group, member)| store.distribution_for(group, member, at(time)));
        assert_eq!(format!("{found:?}"), format!("{alone:?}"));
        assert!(matches!(
            found[..],
            [
                Err(Error::NotMember { .. }),
                Ok(_),
                Err(Error::NoGroup(_)),
                Ok(_),
                Ok(_)
            ]
        ));
    }
    assert_ne!(store.current("fire", 20 * DAY), expired);
}

fn usable_keys_are_those_that_are_neither_revoked_nor_erased(site: NewSite<'_>) {
    let (site, fire) = (site(), uri("fire"));
    let store = site.open();
    store.put(0, &[group("fire", "a"), group("police", "a")]);
    store.delete(&uri("police"), at(1)).unwrap();
    store.revoke_current(&fire, at(1)).unwrap();
    let coming = store.rotate(&fire, Some(at(DAY)), at(2)).unwrap().keys[0].id;
    let usable = |time| BTreeSet::from_iter(store.usable_keys(at(time)).unwrap());
    let current = store.current("fire", 2);
    assert_eq!(usable(2), [(current, None), (coming, Some(fire))].into());
    assert_eq!(usable(20 * DAY), [(coming, None)].into());
}

fn lists_come_in_pages(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("c", "x"), group("a", "z y x"), group("b", "w")]);
    assert_eq!(store.groups_page(None, 2).unwrap(), ["a", "b"].map(uri));
    assert_eq!(store.groups_page(Some(&uri("b")), 2).unwrap(), [uri("c")]);
    let members = |after| store.members_page(&uri("a"), after, 2).unwrap();
    assert_eq!(members(None), (vec![uri("x"), uri("y")], Some(1)));
    let gone = uri("ya");
    assert_eq!(members(Some(&gone)).0, [uri("z")]);
}

fn a_page_of_history_is_bounded_in_events_and_in_names(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice bob")]);
    store.put(1, &[group("police", "carol")]);
    store.put(2, &[group("fire", "alice")]);
    store.set_gms(&uri("other"), at(3)).unwrap();
    let page = |group, after, length, names| {
        let events = store.history_page(group, after, length, names).unwrap();
        let named: usize = events.iter().map(|event| event.identities.len()).sum();
        let revisions = Vec::from_iter(events.iter().map(|event| event.revision));
        (revisions, named)
    };
    let fire = uri("fire");
    assert_eq!(page(None, 0, 3, 9), (vec![1, 1, 1], 2));
    assert_eq!(page(None, 1, 4, 9), (vec![2, 2, 2, 3, 3], 2));
    assert_eq!(page(Some(&fire), 1, 1, 9), (vec![3, 3], 1));
    assert_eq!(page(None, 0, 99, 3), (vec![1, 1, 1, 2, 2, 2], 3));
    assert_eq!(page(None, 0, 99, 1), (vec![1, 1, 1], 0));
    assert_eq!(page(None, 4, 1, 9), (vec![], 0));

    let (events, revision) = store.history_of_whole(0).unwrap();
    let actions = Vec::from_iter(events.iter().map(|event| event.action));
    assert_eq!((actions, revision), (vec![Action::GmsChanged], 4));
}
