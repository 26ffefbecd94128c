//! Holds a GMS's identity and certificates against what the store remembers.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;

use super::Store;
use super::engine::{Access, lock};
use super::tables::Tables;
use crate::Uri;
use crate::gms::issuer::check_gms;
use crate::gms::{Action, Changes, Issuer, Result, Warning};
use crate::kms::{Domain, Remembered, Trust};
use crate::lifecycle::{CLOCK_SKEW, Change, Ledger};

/// Where the certificates differ from what the store has noted.
#[derive(Default)]
pub(super) struct News {
    gms: Option<Uri>,
    domains: Vec<(Domain, Option<Uri>)>,
    periods: BTreeMap<Uri, Timestamp>,
    /// Those of the differences that change documents, with whom each concerns.
    events: Vec<(Action, Vec<Uri>)>,
    warnings: Vec<Warning>,
}

impl Store {
    /// Notes what is new in `issuer`: the first GMS, the first KMS of a domain, a KMS that the
    /// operator has assigned, and the start of a key period. The last two change documents.
    ///
    /// It fails with [`Error::OtherGms`](crate::gms::Error::OtherGms) for another GMS than the
    /// store's. It writes only if something is new, so a server can call it every second.
    pub fn review(&self, issuer: &Issuer<'_>) -> Result<Changes> {
        let news = |tables: &Tables<'_>, known: &Remembered| {
            News::of(
                tables,
                known,
                issuer,
                known.domains.keys().cloned().collect(),
            )
        };
        let tables = self.begin(Access::Read)?;
        if news(&tables, &*self.remembered_in(&tables, Access::Read)?)?.is_empty() {
            return Ok(Changes::default());
        }
        drop(tables);
        self.write(|tables| {
            let known = self.remembered_in(tables, Access::Write)?;
            self.note(news(tables, &known)?, tables, issuer.at)
        })
    }

    /// The store's GMS, and the KMS of each domain.
    pub fn remembered(&self) -> Result<Remembered> {
        self.begin(Access::Read)?.remembered()
    }

    /// Fails with [`Error::OtherGms`](crate::gms::Error::OtherGms) if the store is another GMS's.
    /// Ask before [`remove_leavers`](Self::remove_leavers), which has no issuer to tell by.
    pub fn check_gms(&self, gms: &Uri) -> Result<()> {
        let remembered = self.remembered_in(&self.begin(Access::Read)?, Access::Read)?;
        check_gms(gms, &remembered)
    }

    /// Gives the store to another GMS. Radios take its documents only once their user profiles name it.
    pub fn set_gms(&self, gms: &Uri, now: Timestamp) -> Result<Changes> {
        self.write(|tables| {
            let mut news = News::default();
            let before = tables.remembered()?.gms;
            if before.as_ref() != Some(gms) {
                news.gms = Some(gms.clone());
                news.events
                    .extend(before.map(|before| (Action::GmsChanged, vec![before, gms.clone()])));
            }
            self.note(news, tables, now)
        })
    }

    /// What `tables` remember, from the copy in memory if that is up to date.
    pub(super) fn remembered_in(
        &self,
        tables: &Tables<'_>,
        access: Access,
    ) -> Result<Arc<Remembered>> {
        let version = tables.remembered_version()?;
        let copy = lock(&self.remembered).clone();
        if let Some((_, remembered)) = copy.filter(|(copied, _)| *copied == version) {
            return Ok(remembered);
        }
        let remembered = Arc::new(tables.remembered()?);
        // What a writer sees may yet be undone.
        if access == Access::Read {
            *lock(&self.remembered) = Some((version, remembered.clone()));
        }
        Ok(remembered)
    }

    pub(super) fn note(
        &self,
        news: News,
        tables: &mut Tables<'_>,
        now: Timestamp,
    ) -> Result<Changes> {
        news.gms.iter().try_for_each(|gms| tables.set_gms(gms))?;
        (news.domains.iter()).try_for_each(|(domain, kms)| tables.set_kms(domain, kms))?;
        (news.periods.iter()).try_for_each(|(kms, &began)| tables.set_period(kms, began))?;
        Change::run(tables, now, &mut (self.rng)(), |change| {
            change.changes.warnings = news.warnings;
            if news.events.is_empty() {
                return Ok(());
            }
            for (action, identities) in news.events {
                change.record(action, None).identities = identities;
            }
            // Finding the groups that have no member under that KMS would take reading them all.
            change.changes.groups.extend(change.ledger.group_ids()?);
            Ok(())
        })
    }
}

impl News {
    /// Of the GMS, its partners, `domains`, and the key periods of all their KMSs.
    pub(super) fn of(
        tables: &Tables<'_>,
        known: &Remembered,
        issuer: &Issuer<'_>,
        mut domains: Vec<Domain>,
    ) -> Result<Self> {
        issuer.check_gms(known)?;
        domains.extend(Domain::all_of(
            issuer.partners.values().chain([&issuer.gms]),
        ));
        domains.sort_unstable();
        domains.dedup();
        let mut news = Self::of_domains(known, &issuer.trust, issuer.at, domains);
        news.gms = known.gms.is_none().then(|| issuer.gms.clone());
        // A new store has no group yet, and its operator has just chosen the GMS.
        if news.gms.is_some() && !tables.group_ids()?.is_empty() {
            (news.warnings).push(Warning::GmsRemembered(issuer.gms.clone()));
        }
        let noted = tables.periods()?;
        news.periods.retain(|kms, began| {
            let Some(last) = noted.get(kms) else {
                return true;
            };
            // A node whose clock is a little behind must not bring the last period back.
            let is_new =
                last < began || last != began && CLOCK_SKEW < issuer.at.duration_until(*last);
            news.events
                .extend(is_new.then(|| (Action::PeriodBegan, vec![kms.clone()])));
            is_new
        });
        Ok(news)
    }

    /// Of one partner's domain. Its key period bears on none of our documents.
    pub(super) fn of_signer(
        known: &Remembered,
        trust: &Trust<'_>,
        at: Timestamp,
        signer: &Uri,
    ) -> Self {
        Self {
            periods: BTreeMap::new(),
            ..Self::of_domains(known, trust, at, vec![Domain::of(signer)])
        }
    }

    fn of_domains(
        known: &Remembered,
        trust: &Trust<'_>,
        at: Timestamp,
        domains: Vec<Domain>,
    ) -> Self {
        let mut news = Self::default();
        for domain in domains {
            let Ok(anyone) = format!("sip:{domain}").parse::<Uri>() else {
                continue;
            };
            let before = known.domains.get(&domain);
            let Ok(speaker) = trust.kms_of(&anyone, known) else {
                news.domains
                    .extend(before.is_none().then_some((domain, None)));
                continue;
            };
            let (certificate, kms) = (speaker.certificate, speaker.certificate.kms());
            let began = certificate
                .period_at(at)
                .ok()
                .and_then(|it| certificate.schedule().start(it));
            news.periods.extend(began.map(|began| (kms.clone(), began)));
            match before.and_then(Option::as_ref) {
                Some(before) if before == kms => continue,
                Some(before) => news.events.push((
                    Action::KmsChanged,
                    vec![
                        domain.as_str().parse().unwrap_or(anyone),
                        before.clone(),
                        kms.clone(),
                    ],
                )),
                None => {
                    (news.warnings).extend(speaker.first_warning(&anyone, known).map(Warning::Kms))
                }
            }
            news.domains.push((domain, Some(kms.clone())));
        }
        news
    }

    fn is_empty(&self) -> bool {
        self.gms.is_none() && self.domains.is_empty() && self.periods.is_empty()
    }
}
