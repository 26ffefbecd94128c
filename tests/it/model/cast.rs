//! Who takes part, and the keys that their KMSs gave them.

use std::sync::LazyLock;

use gktp::Uri;
use gktp::kms::{Certificate, KeyRing, KeySet, LabKms, Schedule};
use jiff::{SignedDuration, Timestamp};

pub(super) const HOUR: i64 = 3600;
pub(super) const DAY: i64 = 24 * HOUR;
/// A history ends before this, so that even a fast clock finds keys.
pub(super) const END: i64 = 65 * DAY;

pub(super) type Name = &'static str;

/// The two providers' GMSs. The first owns the temporary group.
pub(super) const GMSS: [Name; 2] = ["gms@home", "gms@partner"];
pub(super) const GROUPS: [Name; 3] = ["fire@home", "police@home", MEDICS];
pub(super) const MEDICS: Name = "medics@partner";
pub(super) const INCIDENT: Name = "incident@home";
pub(super) const RADIOS: [Name; 5] = [
    "alice@home",
    "bob@home",
    "carol@home",
    "erin@partner",
    "frank@partner",
];

/// `seconds` after a time late in a key period of 30 days.
pub(super) fn at(seconds: i64) -> Timestamp {
    let start = Schedule::default().start(1542.into()).unwrap();
    start + SignedDuration::from_secs(25 * DAY + seconds)
}

pub(super) fn uri(name: &str) -> Uri {
    format!("sip:{name}.example").parse().unwrap()
}

/// The index of the provider that someone belongs to.
pub(super) fn provider(name: &str) -> usize {
    usize::from(name.contains("@partner"))
}

fn lab_kms(name: &str, domains: &[&str]) -> LabKms {
    LabKms::generate(name.parse().unwrap(), Schedule::default(), &mut rand::rng())
        .with_domains(domains.iter().map(|domain| domain.parse().unwrap()))
}

static PROVIDERS: LazyLock<[(Certificate, Vec<KeySet>); 2]> = LazyLock::new(|| {
    [(0, "home"), (1, "partner")].map(|(index, name)| {
        // Our own KMS lists only a domain that is not ours, and must serve our users all the same.
        let listed = ["elsewhere.example", "partner.example"][index];
        let kms = lab_kms(&format!("kms.{name}.example"), &[listed]);
        let everyone = RADIOS.into_iter().chain(GMSS).chain([MEDICS]);
        let users = Vec::from_iter(everyone.filter(|name| provider(name) == index).map(uri));
        let provision = |period: u64| kms.provision(&users, period.into(), &mut rand::rng());
        let key_sets = (1542..=1545).flat_map(|period| provision(period).unwrap());
        let key_sets = key_sets.collect();
        (kms.certificate().clone(), key_sets)
    })
});

/// A third KMS, which claims every domain.
pub(super) static ROGUE: LazyLock<Certificate> = LazyLock::new(|| {
    let domains = ["example", "home.example", "partner.example"];
    lab_kms("kms.rogue.example", &domains).certificate().clone()
});

/// The key sets of one provider, with its own certificate and perhaps the other's.
pub(super) fn ring(provider: usize, knows_other: bool) -> KeyRing {
    let mut ring = KeyRing::default();
    let (own, key_sets) = &PROVIDERS[provider];
    ring.add_certificate(own.clone()).unwrap();
    for key_set in key_sets {
        ring.add_key_set(key_set.clone()).unwrap();
    }
    if knows_other {
        ring.add_certificate(PROVIDERS[1 - provider].0.clone())
            .unwrap();
    }
    if provider == 1 {
        let home = PROVIDERS[0].0.kms().clone();
        ring.assign_domain("home.example".parse().unwrap(), home);
    }
    ring
}
