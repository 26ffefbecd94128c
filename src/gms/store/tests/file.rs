//! The store as an SQLite file: what is taken for one, and what is not.

use std::fs;

use rusqlite::Connection;

use super::*;
use crate::gms::Error;
use crate::gms::store::engine::{Column, Value};
use crate::gms::testing::group;

#[test]
fn only_a_store_is_opened_and_all_else_is_left_as_it_is() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::write(path("empty"), "").unwrap();
    let foreign = Connection::open(path("foreign")).unwrap();
    foreign.execute("CREATE TABLE other (a)", []).unwrap();
    for (name, cause) in [
        ("none", "there is no store"),
        ("empty", "there is no store"),
        (".", "it is not a file"),
        ("foreign", "another program"),
        #[cfg(unix)]
        ("empty/below", "Not a directory"),
    ] {
        let refusal = Store::open(&path(name), None).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{name}: {refusal}");
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
    assert_eq!(fs::metadata(path("empty")).unwrap().len(), 0);
}

#[test]
fn an_emptied_store_is_not_begun_again() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("new/store");
    drop(Store::open_or_create(&path, None).unwrap());
    assert!(folder.path().join("new/store.key").exists());
    assert!(Store::open(&path, None).is_ok());
    fs::write(&path, "").unwrap();
    let refusal = Store::open_or_create(&path, None);
    assert!(matches!(refusal, Err(Error::Damaged(_))));
}

#[test]
fn a_lost_store_is_not_begun_again_unless_its_key_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let (path, key) = (folder.path().join("store"), folder.path().join("store.key"));
    drop(Store::open_or_create(&path, None).unwrap());
    fs::remove_file(&path).unwrap();
    let refusal = Store::open_or_create(&path, None).unwrap_err();
    assert!(refusal.to_string().contains("been lost") && !path.exists());
    assert!(matches!(Store::open(&path, None), Err(Error::NoStore)));
    Store::open_or_create(&path, Some(&key)).unwrap();
}

#[cfg(unix)]
#[test]
fn a_store_whose_files_are_removed_or_replaced_refuses_all() {
    type Mishap = fn(&std::path::Path) -> std::io::Result<()>;
    let mishaps: [(&str, Mishap); 5] = [
        ("store was removed", |at| fs::remove_file(at.join("store"))),
        ("store-wal was removed", |at| {
            fs::remove_file(at.join("store-wal"))
        }),
        ("store-shm was removed", |at| {
            fs::remove_file(at.join("store-shm"))
        }),
        ("store was replaced", |at| {
            fs::rename(at.join("copy"), at.join("store"))
        }),
        ("store was overwritten", |at| {
            fs::copy(at.join("copy"), at.join("store"))?;
            // The test is quicker than the ticks of some file systems' clocks.
            fs::File::open(at.join("store"))?.set_modified(std::time::UNIX_EPOCH)
        }),
    ];
    for (cause, mishap) in mishaps {
        let site = Site::sqlite();
        let (store, fire) = (site.open(), uri("fire"));
        store.put(0, &[group("fire", "alice bob")]);
        store.back_up(&site.folder.path().join("copy")).unwrap();
        store.put(1, &[group("fire", "alice")]);
        store.current("fire", 1);
        mishap(site.folder.path()).unwrap();
        for refusal in [
            store.distribution_for(&fire, &uri("bob"), at(2)).err(),
            store.delete(&fire, at(2)).err(),
            store.policy().err(),
        ] {
            let is_told = matches!(&refusal, Some(Error::Unavailable(why)) if why.contains(cause));
            assert!(is_told, "{cause}: {refusal:?}");
        }
    }
}

#[cfg(unix)]
#[test]
fn a_change_is_not_acknowledged_if_the_file_goes_in_the_middle_of_it() {
    let site = Site::sqlite();
    let remove = |_: &mut _| fs::remove_file(site.folder.path().join("store")).unwrap();
    let refusal = site.open().edit_policy(at(0), remove);
    assert!(matches!(refusal, Err(Error::Unavailable(_))));
}

fn sealed_values(store: &Store) -> Vec<Vec<u8>> {
    let mut transaction = store.engine.begin(Access::Read).unwrap();
    let rows = transaction
        .query("SELECT sealed FROM gktp_keys", &[])
        .unwrap();
    let sealed = rows.into_iter().flatten().filter_map(Column::from_value);
    sealed.collect()
}

/// How many of `values` are somewhere in the database or its log.
fn left_in_files(site: &Site, values: &[Vec<u8>]) -> usize {
    let files = ["store", "store-wal"].map(|name| fs::read(site.folder.path().join(name)).unwrap());
    let files = files.concat();
    let is_left = |value: &&Vec<u8>| memchr::memmem::find(&files, value).is_some();
    values.iter().filter(is_left).count()
}

#[test]
fn rewritten_and_deleted_keys_leave_the_files_while_the_store_is_open() {
    let site = Site::sqlite();
    let (store, mut ever) = (site.open(), Vec::new());
    for n in 0..40 {
        store.put(n, &[group("fire", &format!("alice m{n}"))]);
        ever.extend(sealed_values(&store));
    }
    ever.sort();
    ever.dedup();
    let live = sealed_values(&store).len();
    assert!(ever.len() > live);
    assert_eq!(left_in_files(&site, &ever), live);
    store.delete(&uri("fire"), at(40)).unwrap();
    assert_eq!(left_in_files(&site, &ever), 0);
}

#[test]
fn keys_that_a_reader_kept_in_the_files_leave_with_a_later_read() {
    let site = Site::sqlite();
    let (store, other) = (site.open(), site.open());
    store.put(0, &[group("fire", "alice")]);
    let sealed = sealed_values(&store);
    let reader = store.engine.begin(Access::Read).unwrap();
    other.delete(&uri("fire"), at(1)).unwrap();
    assert_eq!(left_in_files(&site, &sealed), 1);
    drop(reader);
    let is_gone = |_| {
        std::thread::sleep(std::time::Duration::from_millis(50));
        store.groups().unwrap();
        left_in_files(&site, &sealed) == 0
    };
    assert!((0..1000).any(is_gone));
}

#[test]
fn a_backup_is_a_store_and_a_wrong_index_in_it_is_found() {
    let site = Site::sqlite();
    let (store, path) = (site.open(), |name| site.folder.path().join(name));
    let key = store.put(0, &[group("fire", "alice")]).keys[0].id;
    store.back_up(&path("copy")).unwrap();
    let copy = || Store::open(&path("copy"), Some(&path("key"))).unwrap();
    assert_eq!(copy().current("fire", 0), key);
    copy().check().unwrap();

    let damage = "PRAGMA writable_schema = ON; UPDATE sqlite_schema
        SET sql = replace(sql, '(group_id,', '(action,') WHERE name = 'gktp_history_of_group'";
    let connection = Connection::open(path("copy"));
    connection.unwrap().execute_batch(damage).unwrap();
    assert!(matches!(copy().check(), Err(Error::Damaged(_))));
}

/// No test can cut the power, so this is as near as one gets.
#[test]
fn a_connection_is_set_for_durability_and_distrusts_the_file() {
    let site = Site::sqlite();
    let store = site.open();
    let mut transaction = store.engine.begin(Access::Read).unwrap();
    for (name, expected) in [
        ("journal_mode", Value::Text("wal".into())),
        ("synchronous", Value::Integer(2)),
        ("fullfsync", Value::Integer(1)),
        ("secure_delete", Value::Integer(1)),
        ("trusted_schema", Value::Integer(0)),
        ("busy_timeout", Value::Integer(60_000)),
    ] {
        let found = transaction.query(&format!("PRAGMA {name}"), &[]).unwrap();
        assert_eq!(found, [[expected]], "{name}");
    }
}
