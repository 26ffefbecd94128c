//! Keys for groups of which nothing is remembered.

use std::collections::{HashMap, HashSet};

use jiff::Timestamp;
use rand::CryptoRng;

use super::distribution::{Member, Moment, Offer, OfferList};
use super::{Distribution, Error, Result, Warning};
use crate::Uri;
use crate::document::Group;
use crate::payload::{Key, KeyId, KeyParameters, Purpose};

/// Gives each group that needs one a new GMK, active from `at`, and keeps no record of it.
///
/// The key of a temporary group also goes to the members of those of its constituents that are
/// among `groups`.
pub fn fresh_keys(
    groups: &[Group],
    at: Timestamp,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Distribution>> {
    let groups = distinct(groups)?;
    let by_id: HashMap<_, _> = groups.iter().map(|&group| (group.id(), group)).collect();
    let mut listed_in: HashMap<&Uri, Vec<&Group>> = HashMap::new();
    for &temporary in groups.iter().filter(|group| group.is_temporary()) {
        for constituent in temporary.members() {
            listed_in.entry(constituent).or_default().push(temporary);
        }
    }

    let mut keys = Keys::new(at, rng);
    let mut assumed = HashSet::new();
    let mut distributions = Vec::with_capacity(groups.len());
    for group in groups {
        let (id, mut warnings) = (group.id(), Vec::new());
        let listing = listed_in.get(id).map_or(&[][..], Vec::as_slice);
        let keyed = listing.iter().filter(|temporary| temporary.needs_gmk());
        let mut temporaries: Vec<_> = keyed.map(|temporary| temporary.id()).collect();
        for regrouping in group.regroupings() {
            let temporary = regrouping.temporary_group();
            match by_id.get(temporary) {
                Some(_) if listing.iter().any(|listing| listing.id() == temporary) => {}
                Some(_) => warnings.push(Warning::NotConstituent {
                    group: id.clone(),
                    temporary: temporary.clone(),
                }),
                None if regrouping.needs_gmk() => {
                    temporaries.push(temporary);
                    if assumed.insert(temporary) {
                        warnings.push(Warning::AssumedTemporary(temporary.clone()));
                    }
                }
                None => {}
            }
        }
        temporaries.sort();
        temporaries.dedup();

        let mut lists = Vec::new();
        if group.needs_gmk() {
            lists.push(keys.list(id, None)?);
        }
        for temporary in temporaries {
            lists.push(keys.list(temporary, Some(temporary.clone()))?);
        }
        let member = |uri: &Uri| Member {
            uri: uri.clone(),
            joined: Moment::default(),
        };
        distributions.push(Distribution {
            group: id.clone(),
            temporary: group.is_temporary(),
            recipients: group.members().iter().map(member).collect(),
            lists,
            warnings,
        });
    }
    Ok(distributions)
}

/// One new key for each group that is asked for.
struct Keys<'a, R> {
    at: Timestamp,
    rng: &'a mut R,
    by_group: HashMap<Uri, Key>,
    ids: HashSet<KeyId>,
}

impl<'a, R: CryptoRng> Keys<'a, R> {
    fn new(at: Timestamp, rng: &'a mut R) -> Self {
        Self {
            at,
            rng,
            by_group: HashMap::new(),
            ids: HashSet::new(),
        }
    }

    fn list(&mut self, group: &Uri, temporary_group: Option<Uri>) -> Result<OfferList> {
        if !self.by_group.contains_key(group) {
            let key = unique_gmk(self.rng, |id| Ok(self.ids.insert(id)))?;
            self.by_group.insert(group.clone(), key);
        }
        let offer = Offer {
            key: self.by_group[group].clone(),
            parameters: KeyParameters::default()
                .with_activation(self.at)
                .with_groups([group.clone()]),
            ended: None,
        };
        Ok(OfferList {
            temporary_group,
            joined: Moment::default(),
            offers: vec![offer],
        })
    }
}

/// A new GMK whose ID `claim` finds free. Among 20,000 random IDs two are as likely as not equal.
pub(super) fn unique_gmk(
    rng: &mut impl CryptoRng,
    mut claim: impl FnMut(KeyId) -> Result<bool>,
) -> Result<Key> {
    loop {
        let key = Key::generate(Purpose::Gmk, rng);
        if claim(key.id())? {
            return Ok(key);
        }
    }
}

/// Each group once. Refuses two definitions of a group, and a temporary group within another
/// (TS 24.481 6.3.14.3.2).
pub(super) fn distinct(groups: &[Group]) -> Result<Vec<&Group>> {
    let mut by_id = HashMap::with_capacity(groups.len());
    let mut distinct = Vec::with_capacity(groups.len());
    for group in groups {
        match by_id.insert(group.id(), group) {
            None => distinct.push(group),
            Some(earlier) if earlier == group => {}
            Some(_) => return Err(Error::DefinedTwice(group.id().clone())),
        }
    }
    let is_temporary = |id: &&Uri| by_id.get(id).is_some_and(|group| group.is_temporary());
    for group in distinct.iter().filter(|group| group.is_temporary()) {
        let as_inner = group
            .regroupings()
            .first()
            .map(|r| (r.temporary_group(), group.id()));
        let as_outer = group
            .members()
            .iter()
            .find(is_temporary)
            .map(|inner| (group.id(), inner));
        if let Some((outer, inner)) = as_inner.or(as_outer) {
            let (outer, inner) = (outer.clone(), inner.clone());
            return Err(Error::NestedTemporary { outer, inner });
        }
    }
    Ok(distinct)
}
