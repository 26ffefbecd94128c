//! Wrong keys, damage, other formats and other processes.

use std::{fs, thread};

use jiff::SignedDuration;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::crypto::testing::Scripted;
use crate::gms::testing::{DAY, group};
use crate::gms::{Error, ErrorKind};

on_every_engine!(
    a_wrong_or_missing_store_key_is_refused,
    a_newer_format_is_refused_even_once_open,
    an_altered_row_is_found,
    format_1_is_migrated_whole,
    no_gmk_id_is_given_out_twice,
    nodes_that_race_agree,
    readers_do_not_wait_for_a_writer,
);

fn a_wrong_or_missing_store_key_is_refused(site: NewSite<'_>) {
    let site = site();
    let key = site.open().put(0, &[group("fire", "alice")]).keys[0].id;
    let file = site.folder.path().join("key");
    let digits = fs::read_to_string(&file).unwrap();
    let cause = || site.try_open().unwrap_err().to_string();
    fs::remove_file(&file).unwrap();
    assert!(cause().contains("is missing") && !file.exists());
    fs::write(&file, "ab".repeat(32)).unwrap();
    assert!(cause().contains("not the key of this store"));
    fs::write(&file, &digits[2..]).unwrap();
    assert!(cause().contains("64 hex digits"));
    fs::write(&file, format!("\u{feff} {}\r\n", digits.to_uppercase())).unwrap();
    assert_eq!(site.open().current("fire", 0), key);
}

fn a_newer_format_is_refused_even_once_open(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    let mut transaction = store.engine.begin(Access::Write).unwrap();
    transaction.set_format(99).unwrap();
    transaction.commit().unwrap();
    assert!(matches!(
        site.try_open(),
        Err(Error::NewerFormat { found: 99, .. })
    ));
    assert!(matches!(store.groups(), Err(Error::NewerFormat { .. })));
}

fn an_altered_row_is_found(site: NewSite<'_>) {
    for alteration in [
        "UPDATE gktp_keys SET status = 'usable'",
        "UPDATE gktp_keys SET activation = activation + 1",
        "UPDATE gktp_keys SET ranked = activation + 9",
        "UPDATE gktp_keys SET group_id = 'sip:police@home.example'",
        "UPDATE gktp_keys SET sealed = (SELECT key_token FROM gktp_store)",
        "DELETE FROM gktp_members",
    ] {
        let site = site();
        let store = site.open();
        let key = store
            .put(0, &[group("fire", "alice"), group("police", "bob")])
            .keys[0]
            .id;
        store.revoke(&uri("fire"), key, at(1)).unwrap();
        store.check().unwrap();
        site.tamper(alteration);
        let issued = store.distributions(&set("fire police"), at(1)).map(drop);
        for result in [issued, store.check()] {
            assert_eq!(
                result.unwrap_err().kind(),
                ErrorKind::Unusable,
                "{alteration}"
            );
        }
    }
}

fn no_gmk_id_is_given_out_twice(site: NewSite<'_>) {
    let site = site();
    let mut store = site.open();
    // Every change now draws the same IDs.
    store.rng = || Box::new(StdRng::seed_from_u64(1));
    let mut keys = store
        .put(0, &[group("a", "alice"), group("b", "alice")])
        .keys;
    store.delete(&uri("a"), at(0)).unwrap();
    keys.extend(store.put(0, &[group("c", "alice")]).keys);
    keys.extend(store.rotate(&uri("b"), None, at(0)).unwrap().keys);
    assert_eq!(BTreeSet::from_iter(keys.iter().map(|key| key.id)).len(), 4);

    // Nor within one group and one change: a rotation that also has to replace an expired key.
    let lifetime = Some(SignedDuration::from_secs(DAY));
    store.edit_policy(at(0), |p| p.lifetime = lifetime).unwrap();
    store.put(0, &[group("d", "alice")]);
    store.rng = || Box::new(Scripted([[1; 36], [1; 36], [2; 36]].concat()));
    let keys = store.rotate(&uri("d"), None, at(2 * DAY)).unwrap().keys;
    assert_ne!(keys[0].id, keys[1].id);
}

fn readers_do_not_wait_for_a_writer(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("a", "alice"), group("b", "bob").with_gmk(false)]);
    let _reader = store.engine.begin(Access::Read).unwrap();
    let _writer = store.engine.begin(Access::Write).unwrap();
    assert_eq!(store.distributions(&set("a b"), at(0)).unwrap().len(), 2);
    assert_eq!(store.renew(at(0)).unwrap(), Changes::default());
    assert_eq!(site.open().groups().unwrap().len(), 2);
}

fn nodes_that_race_agree(site: NewSite<'_>) {
    const NODES: i64 = 4;
    const ROUNDS: i64 = 5;
    let site = site();
    let node = |node: i64| {
        let store = site.open();
        // Their clocks differ too.
        store.put(node, &[group("fire", "alice"), group("police", "bob")]);
        let rotate = |_| store.rotate(&uri("police"), None, at(node)).unwrap().keys[0].id;
        (
            store.current("fire", node),
            Vec::from_iter((0..ROUNDS).map(rotate)),
        )
    };
    let results: Vec<_> = thread::scope(|scope| {
        let nodes = Vec::from_iter((0..NODES).map(|n| scope.spawn(move || node(n))));
        nodes.into_iter().map(|node| node.join().unwrap()).collect()
    });
    let store = site.open();
    let police = store.status(&uri("police"), at(0)).unwrap().keys;
    assert_eq!(police.len() as i64, 1 + NODES * ROUNDS);
    assert!(police.is_sorted_by(|a, b| a.activation < b.activation));
    for (fire, announced) in results {
        assert_eq!(fire, store.current("fire", 0));
        assert!(
            announced
                .iter()
                .all(|&id| police.iter().any(|key| key.id == id))
        );
    }
}

fn format_1_is_migrated_whole(site: NewSite<'_>) {
    let site = site();
    let store = site.open();
    store.put(0, &[group("fire", "alice bob erin@partner")]);
    let new = store.put(DAY, &[group("fire", "alice erin@partner")]).keys[0].id;
    store.rotate(&uri("fire"), None, at(DAY)).unwrap();
    let state = |store: &Store| {
        let status = store.status(&uri("fire"), at(DAY)).unwrap();
        (
            status,
            store.sent("fire", "alice", DAY),
            store.history(None, 0).unwrap().len(),
        )
    };
    let before = state(&store);
    for sql in [
        "DROP TABLE gktp_orders",
        "DROP TABLE gktp_domains",
        "DROP TABLE gktp_periods",
        "DROP INDEX gktp_groups_since",
        "DROP INDEX gktp_history_of_group",
        "CREATE INDEX gktp_history_of_group ON gktp_history (group_id)",
        "ALTER TABLE gktp_groups DROP COLUMN since",
        "ALTER TABLE gktp_keys DROP COLUMN ranked",
        "ALTER TABLE gktp_keys DROP COLUMN audience",
        "ALTER TABLE gktp_history DROP COLUMN identities",
        "ALTER TABLE gktp_store DROP COLUMN gms",
        "ALTER TABLE gktp_store DROP COLUMN remembered",
    ] {
        site.tamper(sql);
    }
    let mut transaction = store.engine.begin(Access::Write).unwrap();
    transaction.set_format(1).unwrap();
    transaction.commit().unwrap();
    drop(store);

    let store = site.open();
    assert_eq!(state(&store), before);
    assert_eq!(
        store.current("fire", 5),
        new,
        "the order of the keys is kept"
    );
    let warnings = store.review(&issuer("gms", DAY)).unwrap().warnings;
    assert_eq!(warnings, [crate::gms::Warning::GmsRemembered(uri("gms"))]);
    let remembered = store.remembered().unwrap();
    assert_eq!(
        remembered.kms_of(&uri("erin@partner")).unwrap().as_str(),
        "kms.partner"
    );
    assert_eq!(remembered.gms, Some(uri("gms")));
}
