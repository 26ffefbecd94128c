//! One suite for every engine. A test takes a [`NewSite`]; `on_every_engine!` runs it on each.

/// Makes a module of tests for each engine from functions that take a [`NewSite`].
macro_rules! on_every_engine {
    ($($test:ident),* $(,)?) => {
        mod sqlite {
            $(#[test]
            fn $test() {
                super::$test(&super::Site::sqlite);
            })*
        }

        #[cfg(feature = "postgres")]
        mod postgres {
            $(#[test]
            #[ignore = "needs the URL of a PostgreSQL database in GKTP_TEST_POSTGRES"]
            fn $test() {
                super::$test(&super::Site::postgres);
            })*
        }
    };
}

mod file;
mod integrity;
mod life;
mod partners;
mod review;
#[cfg(feature = "server")]
mod service;

use std::collections::BTreeSet;

use tempfile::TempDir;

use super::engine::{Access, Engine};
use super::sqlite::Sqlite;
use super::{Changes, Store};
use crate::Uri;
use crate::document::Group;
use crate::gms::testing::{at, issuer, uri};
use crate::gms::{KeyState, Result};
use crate::payload::KeyId;

/// Makes an empty database.
type NewSite<'a> = &'a dyn Fn() -> Site;

/// A database, and a folder for its key.
struct Site {
    folder: TempDir,
    /// Connects anew, as another process would.
    connect: Box<dyn Fn() -> Box<dyn Engine> + Send + Sync>,
}

impl Site {
    fn sqlite() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("store");
        let connect = Box::new(move || Box::new(Sqlite::open(&path, true).unwrap()) as _);
        Self { folder, connect }
    }

    /// A new schema, which is much quicker to make than a database.
    #[cfg(feature = "postgres")]
    fn postgres() -> Self {
        use super::postgres::Postgres;

        let url = std::env::var("GKTP_TEST_POSTGRES").expect("`.ci/postgres start DIR` prints it");
        let schema = format!("test_{}", rand::random::<u64>());
        let joint = if url.contains('?') { '&' } else { '?' };
        let url = format!("{url}{joint}options=-csearch_path%3D{schema}");
        let site = Self {
            folder: tempfile::tempdir().unwrap(),
            connect: Box::new(move || Box::new(Postgres::new(&url.parse().unwrap()).unwrap())),
        };
        site.tamper(&format!("CREATE SCHEMA {schema}"));
        site
    }

    fn try_open(&self) -> Result<Store> {
        Store::on_engine((self.connect)(), &self.folder.path().join("key"), true)
    }

    fn open(&self) -> Store {
        self.try_open().unwrap()
    }

    /// Changes the database behind the store's back.
    fn tamper(&self, sql: &str) {
        let engine = (self.connect)();
        let mut transaction = engine.begin(Access::Write).unwrap();
        transaction.query(sql, &[]).unwrap();
        transaction.commit().unwrap();
    }
}

impl Store {
    fn put(&self, seconds: i64, groups: &[Group]) -> Changes {
        self.update(groups, &issuer("gms", seconds)).unwrap()
    }

    fn current(&self, group: &str, seconds: i64) -> KeyId {
        let mut keys = self.status(&uri(group), at(seconds)).unwrap().keys;
        keys.retain(|key| key.state == KeyState::Current);
        assert_eq!(keys.len(), 1, "{keys:?}");
        keys[0].id
    }

    /// The keys in a member's document, in its order, each with whether it is usable.
    fn sent(&self, group: &str, member: &str, seconds: i64) -> Vec<(KeyId, bool)> {
        let one = self
            .distribution_for(&uri(group), &uri(member), at(seconds))
            .unwrap();
        let offers = one
            .lists
            .iter()
            .flat_map(|list| list.offers_to(&one.recipients[0]));
        offers
            .map(|offer| (offer.key.id(), !offer.parameters.is_revoked()))
            .collect()
    }
}

fn set(groups: &str) -> BTreeSet<Uri> {
    groups.split_whitespace().map(uri).collect()
}
