//! Reads group documents (TS 24.481 7.2.2, 7.2.8).

use super::namespace::{LIST_SERVICE, NOT_UNDERSTOOD, is_standard, standard_name};
use super::{Group, GroupWarning, Regrouping};
use crate::Uri;
use crate::base::xml::{self, Element, Error, Reader};

const MUST_UNDERSTAND: &str = "must-understand";
/// The most members and groups in a document: a million members with an ID for each of three services.
const MAX_IDENTITIES: usize = 4_000_000;

impl Group {
    /// Reads a group document, bare or in a GMOP request. Each `<list-service>` is a group, and
    /// there is at least one.
    pub fn parse_all(octets: &[u8]) -> Result<Vec<Self>, Error> {
        read_within(octets, Quota::new(MAX_IDENTITIES))
    }
}

pub(super) fn read_within(octets: &[u8], mut quota: Quota) -> Result<Vec<Group>, Error> {
    let text = xml::decode(octets)?;
    refuse_if_not_understood(&text)?;
    let mut reader = Reader::new(&text);
    let root = reader.root()?;
    let mut groups = Vec::new();
    match standard_name(&root) {
        "list-service" => groups.push(list_service(&mut reader, &root, &mut quota)?),
        // A GMOP document (7.3) holds the group a few levels down.
        "group" | "document" => {
            while let Some(element) = reader.descendant(&root)? {
                match standard_name(&element) {
                    "list-service" => groups.push(list_service(&mut reader, &element, &mut quota)?),
                    name if name.starts_with("get-excluding-memberlist") => {
                        return Err(element.error("this form of a group document has no members"));
                    }
                    _ => {}
                }
            }
        }
        _ => {
            let expected = LIST_SERVICE;
            let cause = format_args!("not a group document, which is a <group> of {expected}");
            return Err(root.error(cause));
        }
    }
    reader.finish()?;
    if groups.is_empty() {
        return Err(root.error("there is no <list-service>, so no group is defined here"));
    }
    Ok(groups)
}

/// A vendor's element that must be understood voids the document, wherever it stands (7.2.8).
fn refuse_if_not_understood(text: &str) -> Result<(), Error> {
    if !text.contains(MUST_UNDERSTAND) {
        return Ok(());
    }
    let mut reader = Reader::new(text);
    let root = reader.root()?;
    while let Some(element) = reader.descendant(&root)? {
        if !is_standard(&element) && element.flag(MUST_UNDERSTAND)? == Some(true) {
            return Err(element.error(NOT_UNDERSTOOD));
        }
    }
    Ok(())
}

/// Counts what is kept of a document, since an identity takes more memory than its text.
pub(super) struct Quota {
    limit: usize,
    used: usize,
}

impl Quota {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, used: 0 }
    }

    fn take(&mut self, element: &Element<'_>) -> Result<(), Error> {
        self.used += 1;
        if self.used > self.limit {
            let limit = self.limit;
            let cause = format_args!("the document has more than {limit} members and groups");
            return Err(element.error(cause));
        }
        Ok(())
    }
}

fn list_service<'a>(
    reader: &mut Reader<'a>,
    service: &Element<'a>,
    quota: &mut Quota,
) -> Result<Group, Error> {
    let id: Uri = service.required("uri")?;
    quota.take(service)?;
    let mut members = Members {
        quota,
        not_understood: None,
        identities: Vec::new(),
        first_unresolved: None,
        unresolved: 0,
    };
    let mut protection = Protection::default();
    let mut temporary = false;
    let mut regroupings = Vec::new();

    while let Some(element) = reader.child(service)? {
        match standard_name(&element) {
            "list" => members.read_list(reader, &element)?,
            "on-network-temporary" => {
                temporary = true;
                members.read_constituents(reader, &element)?;
            }
            "on-network-regrouped" => {
                members.quota.take(&element)?;
                regroupings.push(regrouping(reader, &element)?);
            }
            "entry" => return Err(element.error("stands outside the <list>")),
            "supported-services" => protection.read_services(reader, &element)?,
            "GKTPs" => return Err(element.error("this is a GKTP document, not a group document")),
            _ => {
                protection.read(reader, &element)?;
                members.pass_over(&element)?;
                while let Some(inner) = reader.descendant(&element)? {
                    members.pass_over(&inner)?;
                }
            }
        }
    }
    let mut group = Group {
        temporary,
        regroupings,
        needs_gmk: protection.needs_gmk(),
        ..Group::new(id, members.identities)
    };
    let count = members.unresolved;
    let unresolved = members.first_unresolved;
    let warnings = &mut group.warnings;
    warnings.extend(unresolved.map(|first| GroupWarning::Unresolved { first, count }));
    warnings.extend(members.not_understood.map(GroupWarning::NotUnderstood));
    Ok(group)
}

fn regrouping<'a>(reader: &mut Reader<'a>, regrouped: &Element<'a>) -> Result<Regrouping, Error> {
    let temporary_group = regrouped.required("temporary-MCPTT-group-ID")?;
    let mut protection = Protection::default();
    while let Some(element) = reader.descendant(regrouped)? {
        protection.read(reader, &element)?;
    }
    Ok(Regrouping {
        temporary_group,
        needs_gmk: protection.needs_gmk(),
    })
}

/// The members found so far, and what may have hidden others.
struct Members<'q> {
    quota: &'q mut Quota,
    not_understood: Option<String>,
    identities: Vec<Uri>,
    first_unresolved: Option<String>,
    unresolved: usize,
}

impl Members<'_> {
    fn read_list<'a>(&mut self, reader: &mut Reader<'a>, list: &Element<'a>) -> Result<(), Error> {
        while let Some(item) = reader.child(list)? {
            match standard_name(&item) {
                "entry" => self.read_entry(reader, &item)?,
                "list" => self.read_list(reader, &item)?,
                "display-name" => {}
                _ => {
                    self.unresolved += 1;
                    if self.first_unresolved.is_none() {
                        self.first_unresolved = Some(describe(&item));
                    }
                }
            }
        }
        Ok(())
    }

    fn read_entry<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        entry: &Element<'a>,
    ) -> Result<(), Error> {
        self.add(entry.required("uri")?, entry)?;
        while let Some(element) = reader.descendant(entry)? {
            match standard_name(&element) {
                "mcvideo-mcvideo-id" | "mcdata-mcdata-id" => {
                    self.add(element.required("uri")?, &element)?
                }
                "entry" => return Err(element.error("stands within another <entry>")),
                _ => self.pass_over(&element)?,
            }
        }
        Ok(())
    }

    fn read_constituents<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        temporary: &Element<'a>,
    ) -> Result<(), Error> {
        while let Some(element) = reader.descendant(temporary)? {
            if standard_name(&element) == "constituent-MCPTT-group-ID" {
                self.add(reader.parse(&element)?, &element)?;
            }
        }
        Ok(())
    }

    /// An element from a standard's namespace may be defined there and merely not bear on keys, so
    /// `must-understand` on it only draws a warning.
    fn pass_over(&mut self, element: &Element<'_>) -> Result<(), Error> {
        if element.flag(MUST_UNDERSTAND)? == Some(true) {
            self.not_understood
                .get_or_insert_with(|| element.name().into());
        }
        Ok(())
    }

    /// A member's service IDs are mostly equal; dropping those at once saves memory.
    fn add(&mut self, identity: Uri, element: &Element<'_>) -> Result<(), Error> {
        if self.identities.last() != Some(&identity) {
            self.quota.take(element)?;
            self.identities.push(identity);
        }
        Ok(())
    }
}

fn describe(item: &Element<'_>) -> String {
    let reference = ["anchor", "ref", "uri"].into_iter().find_map(|name| {
        let value = item.attribute(name).ok()??;
        Some(format!(" {name}={value:?}"))
    });
    format!("<{}{}>", item.name(), reference.unwrap_or_default())
}

/// For each service: how its ICSI begins, and the elements that protect its media and its control
/// signalling.
const SERVICES: [[&str; 3]; 3] = [
    [
        "icsi.mcptt",
        "protect-media",
        "protect-floor-control-signalling",
    ],
    [
        "icsi.mcvideo",
        "mcvideo-protect-media",
        "mcvideo-protect-transmission-control",
    ],
    [
        "icsi.mcdata",
        "mcdata-protect-media",
        "mcdata-protect-transmission-control",
    ],
];

#[derive(Default)]
struct Protection {
    services: [Service; SERVICES.len()],
    off_network: bool,
}

#[derive(Default)]
struct Service {
    supported: bool,
    media: Option<bool>,
    control: Option<bool>,
}

impl Protection {
    fn read_services<'a>(
        &mut self,
        reader: &mut Reader<'a>,
        supported: &Element<'a>,
    ) -> Result<(), Error> {
        while let Some(element) = reader.child(supported)? {
            let enabler = element.attribute("enabler")?.unwrap_or_default();
            for (service, [icsi, ..]) in self.services.iter_mut().zip(SERVICES) {
                service.supported |= enabler.to_ascii_lowercase().contains(icsi);
            }
        }
        Ok(())
    }

    /// Takes note of an element, if it bears on protection.
    fn read<'a>(&mut self, reader: &mut Reader<'a>, element: &Element<'a>) -> Result<(), Error> {
        let name = standard_name(element);
        // Off-network use takes further elements, but a key too many does less harm than none.
        self.off_network |= name == "off-network-ProSe-layer-2-group-id";
        for (service, [_, media, control]) in self.services.iter_mut().zip(SERVICES) {
            let setting = match name {
                _ if name == media => &mut service.media,
                _ if name == control => &mut service.control,
                _ => continue,
            };
            let value = reader.boolean(element)?;
            if setting.replace(value) == Some(!value) {
                return Err(element.error("contradicts an earlier one"));
            }
        }
        Ok(())
    }

    /// Protection is on unless it is turned off (7.2.8). A document that names no service is taken
    /// to be for those that it has settings for, or else for MCPTT.
    fn needs_gmk(&self) -> bool {
        let named = self.services.iter().any(|service| service.supported);
        let has_settings = |service: &Service| service.media.or(service.control).is_some();
        let in_use = |s: &&Service| if named { s.supported } else { has_settings(s) };
        let needs = self.services.iter().filter(in_use).map(|service| {
            service.media != Some(false) || (self.off_network && service.control != Some(false))
        });
        needs.max().unwrap_or(true)
    }
}
