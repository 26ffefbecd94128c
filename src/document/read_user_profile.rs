//! Reads user profiles, as the schemas of TS 24.484 have them and as the examples in its annex A do.
//!
//! The schemas put a group's servers into the group's own record. The examples put them into lists
//! beside the groups, whose entries are paired with the groups by `index`.

use std::collections::BTreeMap;

use super::{GroupServers, UserProfile};
use crate::Uri;
use crate::base::xml::{self, Content, Element, Error, Reader};

const ROOTS: [&str; 3] = [
    "mcptt-user-profile",
    "mcvideo-user-profile",
    "mcdata-user-profile",
];

impl UserProfile {
    /// Reads a profile of any of the three services. Refused are one that names no user, and one
    /// that gives a group two GMSs or two KMSs on the network, or two off it.
    pub fn parse(octets: &[u8]) -> Result<Self, Error> {
        let text = xml::decode(octets)?;
        let mut reader = Reader::new(&text);
        let root = reader.root()?;
        if !ROOTS.contains(&root.name()) {
            let expected = ROOTS.join(">, <");
            let cause = format_args!("not a user profile, which is one of <{expected}>");
            return Err(root.error(cause));
        }
        let (mut user, mut on, mut off) = (None, Groups::new(), Groups::new());
        while let Some(element) = reader.child(&root)? {
            match name(&element) {
                "Common" => user = user.or(read_user(&mut reader, &element)?),
                "OnNetwork" => Section::read(&mut reader, &element)?.add_to(&mut on)?,
                "OffNetwork" => Section::read(&mut reader, &element)?.add_to(&mut off)?,
                _ => {}
            }
        }
        reader.finish()?;
        for (group, off) in off {
            let on = on.entry(group).or_default();
            (on.gms, on.kms) = (on.gms.take().or(off.gms), on.kms.take().or(off.kms));
        }
        let user = match user {
            Some(user) => user,
            None if root.attribute("XUI-URI")?.is_some() => root.required("XUI-URI")?,
            None => return Err(root.error("<Common> has no user ID")),
        };
        Ok(Self { user, groups: on })
    }
}

type Groups = BTreeMap<Uri, GroupServers>;

/// The local name of a 3GPP element; empty for a vendor's extension, which may have the same name.
fn name<'a>(element: &Element<'a>) -> &'a str {
    let namespace = element.namespace();
    match namespace.is_empty() || namespace.starts_with("urn:3gpp:") {
        true => element.name(),
        false => "",
    }
}

fn read_user<'a>(reader: &mut Reader<'a>, common: &Element<'a>) -> Result<Option<Uri>, Error> {
    while let Some(element) = reader.child(common)? {
        if matches!(
            name(&element),
            "MCPTTUserID" | "MCVideoUserID" | "MCDataUserID"
        ) {
            return read_uri(reader, &element);
        }
    }
    Ok(None)
}

/// The `<uri-entry>` of an element, or its own text. An empty one says nothing.
fn read_uri<'a>(reader: &mut Reader<'a>, element: &Element<'a>) -> Result<Option<Uri>, Error> {
    let mut next = match reader.content(element)? {
        Content::Text(text) if text.is_empty() => return Ok(None),
        Content::Text(text) => return text.parse().map(Some).map_err(|e| element.error(e)),
        Content::Child(child) => Some(child),
    };
    while let Some(child) = next {
        if name(&child) == "uri-entry" {
            return read_uri(reader, &child);
        }
        next = reader.descendant(element)?;
    }
    Ok(None)
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Server {
    Gms,
    Kms,
}

impl Server {
    fn named_by(element: &Element<'_>) -> Option<Self> {
        match name(element) {
            "GMS-Serv-Id" | "GMS-App-Serv-Id" => Some(Self::Gms),
            "GroupKMSURI" | "KMS-URI" => Some(Self::Kms),
            _ => None,
        }
    }
}

/// One group, with the servers that stand in its own record.
struct Record<'a> {
    element: Element<'a>,
    group: Option<Uri>,
    servers: Vec<(Server, Uri)>,
}

/// An `<OnNetwork>` or an `<OffNetwork>`.
#[derive(Default)]
struct Section<'a> {
    records: Vec<Record<'a>>,
    /// The entries of the lists of servers, by their index.
    listed: BTreeMap<(Server, String), Uri>,
}

impl<'a> Section<'a> {
    fn read(reader: &mut Reader<'a>, parent: &Element<'a>) -> Result<Self, Error> {
        let mut section = Self::default();
        while let Some(element) = reader.descendant(parent)? {
            match (name(&element), Server::named_by(&element)) {
                ("MCPTTGroupInfo", _) => {
                    while let Some(entry) = reader.child(&element)? {
                        if name(&entry) == "entry" {
                            section.records.push(Record::read(reader, entry)?);
                        }
                    }
                }
                ("MCVideoGroupInfo" | "MCDataGroupInfo", _) => {
                    section.records.push(Record::read(reader, element)?);
                }
                (_, Some(server)) => section.read_list(reader, &element, server)?,
                _ => {}
            }
        }
        Ok(section)
    }

    fn read_list(
        &mut self,
        reader: &mut Reader<'a>,
        list: &Element<'a>,
        server: Server,
    ) -> Result<(), Error> {
        let mut place = 0;
        while let Some(entry) = reader.child(list)? {
            if name(&entry) != "entry" {
                continue;
            }
            if let Some(uri) = read_uri(reader, &entry)? {
                let known = self.listed.entry((server, index(&entry, place)?));
                if *known.or_insert_with(|| uri.clone()) != uri {
                    return Err(entry.error("an earlier entry has this index and another URI"));
                }
            }
            place += 1;
        }
        Ok(())
    }

    fn add_to(self, groups: &mut Groups) -> Result<(), Error> {
        for (place, record) in self.records.into_iter().enumerate() {
            let Some(group) = record.group else { continue };
            let known = groups.entry(group.clone()).or_default();
            for (server, slot) in [(Server::Gms, &mut known.gms), (Server::Kms, &mut known.kms)] {
                let own = record.servers.iter().filter(|(it, _)| *it == server);
                let mut uris: Vec<_> = own.map(|(_, uri)| uri).collect();
                if uris.is_empty() {
                    uris.extend(self.listed.get(&(server, index(&record.element, place)?)));
                }
                for uri in uris {
                    let first = slot.get_or_insert_with(|| uri.clone());
                    if first != uri {
                        let cause = format_args!("{group} is given both {first} and {uri}");
                        return Err(record.element.error(cause));
                    }
                }
            }
        }
        Ok(())
    }
}

/// What pairs a group with the entries of the lists. Those with no `index` are paired in order.
fn index(element: &Element<'_>, place: usize) -> Result<String, Error> {
    let index = element.attribute("index")?;
    Ok(index.map_or_else(|| format!(" {place}"), Into::into))
}

impl<'a> Record<'a> {
    fn read(reader: &mut Reader<'a>, element: Element<'a>) -> Result<Self, Error> {
        let (mut group, mut servers) = (None, Vec::new());
        while let Some(child) = reader.child(&element)? {
            let is_id = match name(&element) {
                "entry" => name(&child) == "uri-entry",
                _ => matches!(name(&child), "MCVideo-Group-ID" | "MCData-Group-ID"),
            };
            if is_id {
                group = read_uri(reader, &child)?;
                continue;
            }
            let mut next = Some(child);
            while let Some(inner) = next {
                if let Some(server) = Server::named_by(&inner) {
                    servers.extend(read_uri(reader, &inner)?.map(|uri| (server, uri)));
                }
                next = reader.descendant(&child)?;
            }
        }
        Ok(Self {
            element,
            group,
            servers,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn element(name: &str, uri: &str) -> String {
        let end = name.split(' ').next().unwrap();
        format!("<{name}><display-name/><uri-entry>{uri}</uri-entry></{end}>")
    }

    fn profile(service: &str, body: &str) -> Result<UserProfile, Error> {
        let (root, user) = (
            service.to_lowercase(),
            element(&format!("{service}UserID"), "sip:a@x"),
        );
        let xml = format!(
            "<{root}-user-profile xmlns='urn:3gpp:{root}:user-profile:1.0'>
             <Common>{user}</Common>{body}</{root}-user-profile>"
        );
        UserProfile::parse(xml.as_bytes())
    }

    /// Each group as `ID GMS KMS`.
    fn rows(service: &str, body: &str) -> Vec<String> {
        let profile = profile(service, body).unwrap();
        assert_eq!(profile.user().as_str(), "sip:a@x");
        let text = |uri: Option<&Uri>| uri.map_or("-".into(), Uri::to_string);
        let row =
            |(id, it): (_, &GroupServers)| format!("{id} {} {}", text(it.gms()), text(it.kms()));
        profile.groups().map(row).collect()
    }

    fn mcptt(section: &str, groups: &[[&str; 3]]) -> String {
        let entries = groups.iter().map(|[id, gms, kms]| {
            let servers = element("GMS-Serv-Id", gms) + &element("GroupKMSURI", kms);
            format!(
                "<entry><uri-entry>{id}</uri-entry><anyExt>
                 <v:GMS-Serv-Id xmlns:v='urn:vendor'>other</v:GMS-Serv-Id>
                 <GroupServerInfo>{servers}</GroupServerInfo></anyExt></entry>"
            )
        });
        let entries: String = entries.collect();
        format!("<{section}><MCPTTGroupInfo>{entries}</MCPTTGroupInfo></{section}>")
    }

    #[test]
    fn reads_the_schemas_form_for_each_service() {
        let body = mcptt("OnNetwork", &[["a", "gms", "kms"], ["b", "", ""]]);
        assert_eq!(rows("MCPTT", &body), ["a gms kms", "b - -"]);
        for (service, gms) in [("MCVideo", "GMS-Serv-Id"), ("MCData", "GMS-App-Serv-Id")] {
            let record = |id| {
                let id = element(&format!("{service}-Group-ID"), id);
                let idms = element("IdMS-Token-Endpoint", "idms");
                let servers = element(gms, "gms") + &idms + &element("GroupKMSURI", "kms");
                format!("<{service}GroupInfo>{id}{servers}</{service}GroupInfo>")
            };
            let body = format!("<OnNetwork>{}{}</OnNetwork>", record("a"), record("b"));
            assert_eq!(rows(service, &body), ["a gms kms", "b gms kms"]);
        }
    }

    #[test]
    fn pairs_the_examples_lists_by_index() {
        let list = |name: &str, entries: &[(u8, &str)]| {
            let entry = |(index, uri): &(u8, &str)| element(&format!("entry index='{index}'"), uri);
            format!(
                "<{name}>{}</{name}>",
                String::from_iter(entries.iter().map(entry))
            )
        };
        let groups = list("MCPTTGroupInfo", &[(0, "a"), (1, "b"), (2, "c")]);
        let servers =
            list("GMS-Serv-Id", &[(1, "gms1"), (0, "gms0")]) + &list("KMS-URI", &[(1, "kms1")]);
        for (section, info) in [
            ("OnNetwork", "GroupServerInfo"),
            ("OffNetwork", "OffNetworkGroupServerInfo"),
        ] {
            let body = format!(
                "<{section}>{groups}<anyExt><{info}>{servers}</{info}></anyExt></{section}>"
            );
            assert_eq!(rows("MCPTT", &body), ["a gms0 -", "b gms1 kms1", "c - -"]);
        }
    }

    #[test]
    fn off_the_network_only_fills_gaps() {
        let body =
            mcptt("OffNetwork", &[["a", "off", "kms"]]) + &mcptt("OnNetwork", &[["a", "on", ""]]);
        assert_eq!(rows("MCPTT", &body), ["a on kms"]);
    }

    #[test]
    fn refuses_what_leaves_the_user_or_a_server_in_doubt() {
        let twice = mcptt("OnNetwork", &[["a", "one", ""], ["a", "two", ""]]);
        for (result, cause) in [
            (profile("MCPTT", &twice), "a is given both one and two"),
            (profile("MCPTT", "<OnNetwork>"), "OnNetwork"),
            (UserProfile::parse(b"<mcptt-user-profile/>"), "no user ID"),
            (UserProfile::parse(b"<group/>"), "not a user profile"),
        ] {
            let error = result.unwrap_err().to_string();
            assert!(error.contains(cause), "{error}");
        }
    }

    #[test]
    fn a_signer_is_the_value_or_the_value_with_the_directory() {
        let is_gms = |gms: &str, signer: &str| {
            let (gms, kms) = (gms.parse().ok(), None);
            GroupServers { gms, kms }.is_gms(&signer.parse().unwrap())
        };
        for (gms, signer, expected) in [
            ("sip:gms@x", "sip:gms@x", true),
            ("sip:gms@x", "sip:GMS@x", false),
            (
                "sip:gms@x",
                "sip:gms@x/org.openmobilealliance.groups",
                false,
            ),
            ("https://x", "https://x/org.openmobilealliance.groups", true),
            (
                "https://x/",
                "https://x/org.openmobilealliance.groups/",
                true,
            ),
            (
                "https://x",
                "https://x.y/org.openmobilealliance.groups",
                false,
            ),
            (
                "https://x",
                "https://x/org.openmobilealliance.groups/users",
                false,
            ),
        ] {
            assert_eq!(is_gms(gms, signer), Some(expected), "{gms} {signer}");
        }
        assert_eq!(is_gms("", "sip:gms@x"), None);
    }
}
