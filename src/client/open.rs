//! Opens the GKTPs of one parent element, each by itself.

use super::placement::{purpose_of, serves};
use super::profile::{Expected, stated_sender};
use crate::Uri;
use crate::document::{Gktp, GktpList};
use crate::error::{Error, Result};
use crate::payload::{OpenError, Opened, Opener};

/// The most GKTPs of one list that are opened. Our own lists have at most 205.
const MAX_GKTPS: usize = 1024;

/// The result for each GKTP of `list`, which stands in the document of `group`.
///
/// A GKTP counts if any of `openers` opens it, and comes with the index of the first that does.
/// `profile` is what they were made from, if from a user profile.
pub(crate) fn open_list(
    openers: &[Opener<'_>],
    group: &Uri,
    list: &GktpList,
    profile: Option<&Expected>,
) -> Vec<Result<(Opened, usize)>> {
    let group = list.temporary_group().unwrap_or(group);
    let (gktps, rest) = list.gktps().split_at(list.gktps().len().min(MAX_GKTPS));
    let payloads: Vec<_> = gktps.iter().map(Gktp::octets).collect();
    let mut attempts: Vec<_> = (openers.iter())
        .map(|opener| opener.open_batch(&payloads).into_iter())
        .collect();
    let judge = |gktp: &Gktp| {
        let results = attempts.iter_mut().filter_map(Iterator::next).enumerate();
        let best = results.min_by_key(|(_, result)| remoteness(result));
        let (opener, result) = best.expect("there is an opener");
        let (id, unfit) = (gktp.id().to_owned(), group.clone());
        if let Some(cause) = gktp.flaw {
            let group = unfit;
            return Err(Error::Unfit { group, id, cause });
        }
        let opened = match result {
            Ok(opened) => opened,
            Err(cause) => {
                if let OpenError::Signer(_) | OpenError::SignerKms { .. } = cause
                    && let Some((expected, found)) = profile.zip(stated_sender(gktp.octets()))
                {
                    let (group, expected) = (unfit, expected.to_string());
                    return Err(Error::NotAsInProfile {
                        group,
                        id,
                        expected,
                        found,
                    });
                }
                let (group, cause) = (unfit, Box::new(cause));
                return Err(Error::Open { group, id, cause });
            }
        };
        let cause = if opened.key().id().purpose() != purpose_of(list.kind()) {
            "does not carry a GMK"
        } else if !serves(opened.parameters().groups(), group) {
            "carries the key of another group"
        } else {
            return Ok((opened, opener));
        };
        let group = unfit;
        Err(Error::Unfit { group, id, cause })
    };
    let excess = rest.first().map(|gktp| Error::Unfit {
        group: group.clone(),
        id: gktp.id().to_owned(),
        cause: "and all after it are beyond the limit of 1,024 in a list",
    });
    gktps.iter().map(judge).chain(excess.map(Err)).collect()
}

/// Of several failures, the one to report is that of the opener whom the GKTP was meant for.
fn remoteness(result: &Result<Opened, OpenError>) -> u8 {
    match result {
        Ok(_) => 0,
        Err(OpenError::Recipient(_)) => 4,
        Err(OpenError::Signer(_)) => 3,
        Err(OpenError::SignerKms { .. }) => 2,
        Err(_) => 1,
    }
}
