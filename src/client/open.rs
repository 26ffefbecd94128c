//! The checks on received keys that clients and partner servers share.

use std::collections::HashSet;

use super::{Error, Result};
use crate::Uri;
use crate::document::{Gktp, GktpList};
use crate::payload::{Opened, Opener, Purpose};

/// Opens every GMK of one parent element of the document of `group`, or none.
///
/// The XML is not signed, so each key must itself name the group that it stands under, or none.
pub(super) fn open_list(opener: &Opener<'_>, group: &Uri, list: &GktpList) -> Result<Vec<Opened>> {
    let group = list.temporary_group().unwrap_or(group);
    let payloads: Vec<_> = list.gktps().iter().map(Gktp::octets).collect();
    let (mut ids, mut activations) = (HashSet::new(), HashSet::new());
    let check = |(gktp, opened): (&Gktp, Result<Opened, _>)| {
        let id = gktp.id().to_owned();
        let opened = match opened {
            Ok(opened) => opened,
            Err(cause) => {
                let (group, cause) = (group.clone(), Box::new(cause));
                return Err(Error::Open { group, id, cause });
            }
        };
        let groups = opened.parameters().groups();
        let cause = if opened.key().id().purpose() != Purpose::Gmk {
            "does not carry a GMK"
        } else if !groups.is_empty() && !groups.contains(group) {
            "carries the key of another group"
        } else if !ids.insert(opened.key().id()) {
            "has the GMK-ID of an earlier one"
        } else if !activations.insert(opened.activation()) {
            "has the activation time of an earlier one (TS 24.481 7.7.8)"
        } else {
            return Ok(opened);
        };
        let group = group.clone();
        Err(Error::Unfit { group, id, cause })
    };
    let opened = opener.open_batch(&payloads);
    list.gktps().iter().zip(opened).map(check).collect()
}
