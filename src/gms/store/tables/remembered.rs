//! The store's GMS, each domain's KMS, and each KMS's key period.

use std::collections::BTreeMap;

use jiff::Timestamp;

use super::Tables;
use crate::Uri;
use crate::gms::Result;
use crate::gms::store::engine::{Column, Row, Value, stored_as, values};
use crate::kms::{Domain, Remembered};

stored_as!(Domain, Text, Domain::to_string, |host| Some(
    Domain::from_host(host)
));

impl Tables<'_> {
    /// A number that changes whenever [`remembered`](Self::remembered) does.
    pub(in crate::gms) fn remembered_version(&self) -> Result<i64> {
        self.only_row("SELECT remembered FROM gktp_store")?.take()
    }

    pub(in crate::gms) fn remembered(&self) -> Result<Remembered> {
        Ok(Remembered {
            gms: self.only_row("SELECT gms FROM gktp_store")?.take()?,
            domains: self.pairs("SELECT host, kms FROM gktp_domains")?,
        })
    }

    pub(in crate::gms) fn set_gms(&self, gms: &Uri) -> Result<()> {
        let sql = "UPDATE gktp_store SET gms = $1, remembered = remembered + 1";
        self.execute(sql, &values![gms])
    }

    pub(in crate::gms) fn set_kms(&self, domain: &Domain, kms: &Option<Uri>) -> Result<()> {
        let sql =
            "INSERT INTO gktp_domains VALUES ($1, $2) ON CONFLICT (host) DO UPDATE SET kms = $2";
        self.execute(sql, &values![domain, kms])?;
        self.execute("UPDATE gktp_store SET remembered = remembered + 1", &[])
    }

    /// For each KMS, the start of the key period in which it was last used.
    pub(in crate::gms) fn periods(&self) -> Result<BTreeMap<Uri, Timestamp>> {
        self.pairs("SELECT kms, began FROM gktp_periods")
    }

    pub(in crate::gms) fn set_period(&self, kms: &Uri, began: Timestamp) -> Result<()> {
        let sql =
            "INSERT INTO gktp_periods VALUES ($1, $2) ON CONFLICT (kms) DO UPDATE SET began = $2";
        self.execute(sql, &values![kms, began])
    }

    /// Format 1 knew no domains. Their KMSs are noted when certificates are next given.
    pub(in crate::gms) fn note_members_domains(&self) -> Result<()> {
        let mut domains = std::collections::BTreeSet::new();
        for number in self.sorted::<i64>("SELECT number FROM gktp_groups", &[])? {
            let sql = "SELECT member FROM gktp_members WHERE group_number = $1";
            domains.extend(Domain::all_of(&self.select::<Uri>(
                sql,
                &values![number],
                Row::take,
            )?));
        }
        let owners = "SELECT owner FROM gktp_groups WHERE owner IS NOT NULL";
        domains.extend(Domain::all_of(&self.sorted::<Uri>(owners, &[])?));
        domains
            .iter()
            .try_for_each(|domain| self.set_kms(domain, &None))
    }

    fn pairs<K: Column + Ord, V: Column>(&self, sql: &str) -> Result<BTreeMap<K, V>> {
        let pairs = self.select(sql, &[], |row| Ok((row.take()?, row.take()?)))?;
        Ok(pairs.into_iter().collect())
    }
}
