//! The life cycle with no history.

use std::collections::{BTreeMap, HashSet};

use jiff::Timestamp;
use rand::CryptoRng;

use super::distribution::Distribution;
use super::in_memory::Lifecycle;
use super::membership::{declared, distinct};
use super::warning::Warning;
use crate::document::Group;
use crate::error::Result;

/// Gives each group that needs one a new GMK, active from `at`, and keeps no record of it.
///
/// The key of a temporary group also goes to the members of those of its constituents that are
/// among `groups`.
pub fn fresh_keys(
    groups: &[Group],
    at: Timestamp,
    rng: &mut impl CryptoRng,
) -> Result<Vec<Distribution>> {
    let given = distinct(groups)?;
    // No later call can bring the document of a temporary group, so its constituents stand in for it.
    let ids: HashSet<_> = given.iter().map(|group| group.id()).collect();
    let mut absent: BTreeMap<_, Vec<_>> = BTreeMap::new();
    let mut warnings = Vec::new();
    for (index, group) in given.iter().enumerate() {
        for temporary in declared(group).into_iter().filter(|id| !ids.contains(id)) {
            let constituents = absent.entry(temporary.clone()).or_default();
            if constituents.is_empty() {
                warnings.push((index, Warning::AssumedTemporary(temporary.clone())));
            }
            constituents.push(group.id().clone());
        }
    }
    let assume = |(id, constituents)| Group::temporary(id, constituents);
    let assumed: Vec<_> = absent.into_iter().map(assume).collect();

    let mut lifecycle = Lifecycle::default();
    lifecycle.update(groups, at, rng)?;
    lifecycle.update(&assumed, at, rng)?;
    let mut distributions = lifecycle.distributions(given.iter().map(|it| it.id()), at, rng)?;
    for (index, warning) in warnings {
        distributions[index].warnings.push(warning);
    }
    Ok(distributions)
}
