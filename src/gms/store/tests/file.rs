//! The store as an SQLite file: what is taken for one, and what is not.

use std::fs;

use rusqlite::Connection;

use super::*;
use crate::gms::Error;
use crate::gms::store::engine::Value;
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
fn a_backup_is_a_store_and_a_wrong_index_in_it_is_found() {
    let site = Site::sqlite();
    let (store, path) = (site.open(), |name| site.folder.path().join(name));
    let key = store.put(0, &[group("fire", "alice")]).keys[0].id;
    store.back_up(&path("copy")).unwrap();
    let copy = || Store::open(&path("copy"), Some(&path("key"))).unwrap();
    assert_eq!(copy().current("fire", 0), key);
    copy().check().unwrap();

    let damage = "PRAGMA writable_schema = ON; UPDATE sqlite_schema
        SET sql = replace(sql, '(group_id)', '(action)') WHERE name = 'gktp_history_of_group'";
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
        ("secure_delete", Value::Integer(2)),
        ("trusted_schema", Value::Integer(0)),
        ("busy_timeout", Value::Integer(60_000)),
    ] {
        let found = transaction.query(&format!("PRAGMA {name}"), &[]).unwrap();
        assert_eq!(found, [[expected]], "{name}");
    }
}

#[cfg(feature = "server")]
#[test]
fn a_change_that_was_given_up_is_not_made() {
    let (site, caller) = (Site::sqlite(), std::sync::Arc::new(()));
    let store = site.open().for_caller(&caller);
    store.put(0, &[group("fire", "alice")]);
    drop(caller);
    assert!(matches!(
        store.delete(&uri("fire"), at(0)),
        Err(Error::Unavailable(_))
    ));
    assert_eq!(store.groups().unwrap(), [uri("fire")]);
}
