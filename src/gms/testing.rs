//! Two providers with their keys, for the tests of `client`, `lifecycle` and `gms`.

use std::sync::LazyLock;

use jiff::{SignedDuration, Timestamp};

use super::{Distribution, Issuer};
use crate::Uri;
use crate::crypto::sakke::Ssv;
use crate::document::{GktpDocument, Group};
use crate::kms::{KeyRing, LabKms, Schedule};
use crate::payload::{Dialect, Key, Options};

pub(crate) const HOUR: i64 = 3600;
pub(crate) const DAY: i64 = 24 * HOUR;

/// `seconds` after the start of key period 1542, which lasts 30 days.
pub(crate) fn at(seconds: i64) -> Timestamp {
    Schedule::default().start(1542.into()).unwrap() + SignedDuration::from_secs(seconds)
}

/// `alice` is `sip:alice@home.example`, and `bob@partner` is `sip:bob@partner.example`.
pub(crate) fn uri(name: &str) -> Uri {
    let (user, provider) = name.split_once('@').unwrap_or((name, "home"));
    format!("sip:{user}@{provider}.example").parse().unwrap()
}

pub(crate) fn group(id: &str, members: &str) -> Group {
    Group::new(uri(id), members.split_whitespace().map(uri))
}

pub(crate) fn temporary(id: &str, constituents: &str) -> Group {
    Group::temporary(uri(id), constituents.split_whitespace().map(uri))
}

/// An empty group that is regrouped into one that does not protect its media.
pub(crate) fn regrouped_in_clear(id: &str, temporary: &str) -> Group {
    let (id, temporary) = (uri(id), uri(temporary));
    let xml = format!(
        "<group xmlns='urn:oma:xml:poc:list-service' xmlns:i='urn:3gpp:ns:mcpttGroupInfo:1.0'>
         <list-service uri='{id}'><i:on-network-regrouped temporary-MCPTT-group-ID='{temporary}'>
         <i:protect-media>false</i:protect-media></i:on-network-regrouped></list-service></group>"
    );
    Group::parse_all(xml.as_bytes()).unwrap().remove(0)
}

/// The keys of a few identities under three KMSs, for two periods. `gateway` is a security gateway.
pub(crate) static RING: LazyLock<KeyRing> = LazyLock::new(|| {
    let (mut ring, rng) = (KeyRing::default(), &mut rand::rng());
    for (provider, users) in [
        ("home", "gms rogue alice bob"),
        ("partner", "gms@partner medics@partner erin@partner"),
        ("gateway", ""),
    ] {
        let kms = LabKms::generate(
            format!("kms.{provider}").parse().unwrap(),
            Schedule::default(),
            rng,
        )
        .with_domains(vec![format!("{provider}.example").parse().unwrap()])
        .with_security_gateway(provider == "gateway");
        ring.add_certificate(kms.certificate().clone()).unwrap();
        let users: Vec<_> = users.split_whitespace().map(uri).collect();
        for period in [1542, 1543] {
            for key_set in kms.provision(&users, period.into(), rng).unwrap() {
                ring.add_key_set(key_set).unwrap();
            }
        }
    }
    ring
});

pub(crate) fn issuer(gms: &str, seconds: i64) -> Issuer<'static> {
    issuer_in(None, gms, seconds)
}

pub(crate) fn issuer_in(dialect: Option<Dialect>, gms: &str, seconds: i64) -> Issuer<'static> {
    let options = Options::default().with_dialect(dialect);
    Issuer::new(&RING, &uri(gms), at(seconds), options).unwrap()
}

/// Gives the first key another value.
pub(crate) fn set_value(distribution: &mut Distribution, value: Ssv) {
    let key = &mut distribution.lists[0].offers[0].key;
    *key = Key::new(key.id(), value, key.rand().clone());
}

/// The same payloads, as if they carried MKFCs.
pub(crate) fn as_mkfcs(document: &GktpDocument) -> GktpDocument {
    let xml = document.to_xml().replace("GMK-GKTPs", "MKFC-GKTPs");
    GktpDocument::parse(xml.as_bytes()).unwrap()
}

pub(crate) fn documents(
    issuer: &Issuer<'_>,
    distributions: Vec<Distribution>,
) -> Vec<GktpDocument> {
    let rng = &mut rand::rng();
    let issuance = issuer.issue(distributions, rng).unwrap();
    issuance
        .map(|issued| issued.unwrap().document().clone())
        .collect()
}
