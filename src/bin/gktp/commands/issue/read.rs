//! Reads and checks the group documents.

use std::collections::HashSet;
use std::path::PathBuf;

use gktp::document::{self, Group, GroupWarning};
use gktp::gms::{self, Issuer};
use rayon::prelude::*;

use crate::error::{Context, Error, Result};
use crate::input::{self, Input};
use crate::{spelling, terminal};

/// All that could be read. Leavers are removed by it even if the rest could not.
#[derive(Default)]
pub(super) struct Documents {
    pub(super) groups: Vec<Group>,
    /// The file of each group.
    sources: Vec<String>,
    /// The group IDs that malformed files seem to define.
    pub(super) in_doubt: HashSet<String>,
}

impl Documents {
    /// Returns them with the first failure, if there is one.
    pub(super) fn read(paths: &[PathBuf]) -> (Self, Result<()>) {
        let read = |input: Result<Input, gktp::FileError>| -> Result<_> {
            let input = input?;
            let octets = input.read(document::MAX_SIZE)?;
            let groups = Group::parse_all(&octets).in_file(&input);
            let groups = groups.map_err(|error| (error, seeming_groups(&octets)));
            Ok((input, groups))
        };
        let results: Vec<_> = input::each(paths).into_par_iter().map(read).collect();
        let (mut documents, mut outcome) = (Self::default(), Ok(()));
        for result in results {
            match result {
                Ok((input, Ok(groups))) => documents.add(&input, groups),
                // A folder may hold notes too. The name alone cannot tell: XCAP gives documents no extension.
                Ok((input, Err((_, None)))) if !input.is_named() && !input.has_extension("xml") => {
                    terminal::note(format_args!("{input} is not a group document; passed over"));
                }
                Ok((_, Err((error, ids)))) => {
                    documents.in_doubt.extend(ids.into_iter().flatten());
                    outcome = outcome.and(Err(error));
                }
                Err(error) => outcome = outcome.and(Err(error)),
            }
        }
        if let Some(first) = paths.first().filter(|_| documents.groups.is_empty()) {
            let message = format_args!("{} holds no group document", first.display());
            outcome = outcome.and(Err(Error::input(message)));
        }
        warn_of_twins_across(&documents.groups);
        (documents, outcome)
    }

    /// Refuses documents that do not go together, and names their files.
    pub(super) fn check(&self, issuer: &Issuer<'_>) -> Result<()> {
        let Err(error) = issuer.check(&self.groups) else {
            return Ok(());
        };
        let concerned = match &error {
            gms::Error::DefinedTwice(id) => [id, id],
            gms::Error::NestedTemporary { outer, inner, .. } => [outer, inner],
            // They are named once the others have been served.
            gms::Error::RecipientKms { .. } => return Ok(()),
            _ => return Err(error.into()),
        };
        let defining = self.groups.iter().zip(&self.sources);
        let defining = defining.filter(|(group, _)| concerned.contains(&group.id()));
        let files: Vec<_> = defining.map(|(_, file)| file.as_str()).collect();
        Err(Error::input(format_args!("{}: {error}", files.join(", "))))
    }

    fn add(&mut self, input: &Input, groups: Vec<Group>) {
        for group in groups {
            let id = group.id();
            for warning in group.warnings() {
                terminal::warn(format_args!("{input}: {id}: {warning}"));
            }
            if !group.needs_gmk() {
                terminal::note(format_args!("{input}: {id} needs no GMK of its own"));
            }
            self.groups.push(group);
            self.sources.push(input.to_string());
        }
    }
}

/// The attribute values of each `<list-service>` in a file that cannot be parsed. None if the file
/// does not have that word.
fn seeming_groups(octets: &[u8]) -> Option<Vec<String>> {
    // Without its zeros, UTF-16 reads as ASCII.
    let ascii: Vec<_> = octets.iter().copied().filter(|&octet| octet != 0).collect();
    let text = String::from_utf8_lossy(&ascii);
    let (_, rest) = text.split_once("list-service")?;
    let tags = rest
        .split("list-service")
        .filter_map(|it| it.split('>').next());
    let values = tags.flat_map(|tag| ['"', '\''].map(|quote| tag.split(quote).skip(1).step_by(2)));
    let unescape = |value| Some(quick_xml::escape::unescape(value).ok()?.trim().to_owned());
    Some(values.flatten().filter_map(unescape).collect())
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
