//! Reads and checks the group documents.

use std::path::PathBuf;

use gktp::document::{self, Group, GroupWarning};
use gktp::gms::{self, Issuer};
use rayon::prelude::*;

use crate::error::{Context, Error, Result};
use crate::input::{self, Input};
use crate::{spelling, terminal};

pub(super) fn groups(paths: &[PathBuf], issuer: &Issuer<'_>) -> Result<Vec<Group>> {
    let inputs = input::list(paths)?;
    let read = |input: &Input| Group::parse_all(&input.read(document::MAX_SIZE)?).in_file(input);
    let results: Vec<_> = inputs.par_iter().map(read).collect();
    let (mut groups, mut sources) = (Vec::new(), Vec::new());
    for (input, result) in inputs.iter().zip(results) {
        if result.is_err() && is_stray(input) {
            terminal::note(format_args!("{input} is not a group document; passed over"));
            continue;
        }
        for group in result? {
            for warning in group.warnings() {
                terminal::warn(format_args!("{input}: {}: {warning}", group.id()));
            }
            if !group.needs_gmk() {
                terminal::note(format_args!(
                    "{input}: {} needs no GMK of its own",
                    group.id()
                ));
            }
            groups.push(group);
            sources.push(input);
        }
    }
    if let [first, ..] = paths
        && groups.is_empty()
    {
        return Err(Error::input(format_args!(
            "{} holds no group document",
            first.display()
        )));
    }
    warn_of_twins_across(&groups);
    issuer.check(&groups).map_err(|error| {
        let concerned = match &error {
            gms::Error::DefinedTwice(id) => [id, id],
            gms::Error::NestedTemporary { outer, inner, .. } => [outer, inner],
            _ => return error.into(),
        };
        let defining = groups
            .iter()
            .zip(sources)
            .filter(|(group, _)| concerned.contains(&group.id()));
        let files: Vec<_> = defining.map(|(_, input)| input.to_string()).collect();
        Error::input(format_args!("{}: {error}", files.join(", ")))
    })?;
    Ok(groups)
}

/// A constituent or a member that one document spells otherwise than another gets no key, or one
/// that it cannot open.
fn warn_of_twins_across(groups: &[Group]) {
    let is_twins = |warning: &GroupWarning| matches!(warning, GroupWarning::NearDuplicates { .. });
    if groups.len() < 2 || groups.iter().flat_map(Group::warnings).any(is_twins) {
        return;
    }
    let identities = groups.iter().flat_map(|group| {
        let temporaries = group.regroupings().iter().map(|it| it.temporary_group());
        [group.id()]
            .into_iter()
            .chain(temporaries)
            .chain(group.members())
    });
    for warning in spelling::warnings(identities).into_iter().filter(is_twins) {
        terminal::warn(format_args!("across the documents: {warning}"));
    }
}

/// A folder may hold notes too. The name alone cannot tell: XCAP gives documents no extension.
fn is_stray(input: &Input) -> bool {
    let has_no_group = |octets: &[u8]| {
        let ascii: Vec<_> = octets.iter().copied().filter(|&octet| octet != 0).collect();
        memchr::memmem::find(&ascii, b"list-service").is_none()
    };
    !input.is_named()
        && !input.has_extension("xml")
        && (input.read(document::MAX_SIZE)).is_ok_and(|octets| has_no_group(&octets))
}
