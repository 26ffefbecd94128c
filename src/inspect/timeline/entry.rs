//! What a time line tells. The fields are those of `gktp decode --timeline --json`.

use std::net::IpAddr;

use jiff::Timestamp;
use serde::Serialize;

use crate::inspect::filter::Filter;
use crate::inspect::report::{Source, harmless_json};
use crate::inspect::verdict::Verdict;
use crate::mikey::CsbId;
use crate::payload::{KeyId, Purpose};

/// One user's story.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Radio {
    /// The MC service ID, or else a UID or an address.
    pub user: String,
    /// The last hop to which its keys went.
    pub addresses: Vec<IpAddr>,
    /// In the order of time.
    pub events: Vec<Entry>,
}

impl Radio {
    /// One line of JSON, in which no character can steer a terminal.
    pub fn to_json(&self) -> String {
        harmless_json(self)
    }
}

/// What happened to a radio and a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Kind {
    /// It made the key, and sent it.
    Made,
    /// It was sent the key.
    Received,
    /// It was sent the key's revocation.
    Revocation,
    /// It was sent a key that is sealed to another.
    Stray,
    /// It ceased to have a key to transmit with on a group.
    Ended,
    /// The key became the one to transmit with on a group.
    Active,
    /// It sent media under the key.
    Transmitted,
}

/// Why a key ceased to be the one to transmit with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum End {
    /// A later key took over.
    Superseded,
    /// Its revocation arrived.
    Revoked,
    /// Its time was over.
    Expired,
}

/// One event. What is unknown, or does not apply, is `None`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Entry {
    /// What happened.
    pub event: Kind,
    /// When.
    pub time: Option<Timestamp>,
    /// The end of an active key's time or of a transmission.
    pub until: Option<Timestamp>,
    /// What ended an active key's time.
    pub end: Option<End>,
    /// What kind of key it is.
    pub purpose: Option<Purpose>,
    /// The key's ID.
    pub key_id: Option<KeyId>,
    /// The CSB ID of the message.
    pub csb_id: Option<CsbId>,
    /// The groups that the key is for.
    pub groups: Vec<String>,
    /// The other party of the message.
    pub peer: Option<String>,
    /// The message's number.
    pub message: Option<u64>,
    /// The message's verdict.
    pub verdict: Option<Verdict>,
    /// The input.
    pub file: Option<String>,
    /// The frame of the message or of the first packet.
    pub frame: Option<u64>,
    /// How many packets were transmitted.
    pub packets: Option<u64>,
    /// What is amiss, for people.
    pub warnings: Vec<String>,
    /// The event in words, without its time and its place.
    pub text: String,
}

impl Entry {
    pub(super) fn new(event: Kind, time: Option<Timestamp>, key_id: Option<KeyId>) -> Self {
        Self {
            event,
            time,
            until: None,
            end: None,
            purpose: key_id.map(KeyId::purpose),
            key_id,
            csb_id: None,
            groups: Vec::new(),
            peer: None,
            message: None,
            verdict: None,
            file: None,
            frame: None,
            packets: None,
            warnings: Vec::new(),
            text: String::new(),
        }
    }

    pub(super) fn found_in(self, source: &Source) -> Self {
        Self {
            file: Some(source.file.clone()),
            frame: source.frame,
            ..self
        }
    }

    pub(super) fn passes(&self, filter: &Filter) -> bool {
        let last = match self.event {
            Kind::Active => self.until.or(Some(Timestamp::MAX)),
            _ => self.until.or(self.time),
        };
        filter.has_group(&self.groups)
            && filter.has_key_id(self.key_id, self.csb_id)
            && filter.has_verdict(self.verdict)
            && filter.overlaps(self.time, last)
    }

    pub(super) fn with_text(self) -> Self {
        let key = match (self.purpose, self.key_id, self.csb_id) {
            (Some(purpose), Some(id), _) => format!("{purpose} {id}"),
            (Some(purpose), _, Some(csb_id)) => format!("a {purpose} with the CSB ID {csb_id}"),
            _ => "an unknown key".into(),
        };
        let behind = |word, text: &str| match text.is_empty() {
            true => String::new(),
            false => format!(" {word} {text}"),
        };
        let peer = |word| behind(word, self.peer.as_deref().unwrap_or_default());
        let groups = |word| behind(word, &self.groups.join(", "));
        let text = match self.event {
            Kind::Made => format!("sent {key}{}", peer("to")),
            Kind::Received if self.groups.is_empty() => format!("was sent {key}{}", peer("by")),
            Kind::Received => format!("was sent {key}{}", groups("for")),
            Kind::Revocation => format!("was sent the revocation of {key}{}", groups("for")),
            Kind::Stray => format!("was sent {key}{}", peer("that is sealed to")),
            Kind::Active => format!("{key} becomes the key to use{}", groups("on")),
            Kind::Ended => {
                let how = match self.end {
                    Some(End::Revoked) => "is revoked",
                    Some(End::Expired) => "expires",
                    _ => "gives way to a key that has ended",
                };
                format!("{key} {how}, which leaves no key{}", groups("for"))
            }
            Kind::Transmitted => format!("transmitted with {key}{}", groups("on")),
        };
        Self { text, ..self }
    }
}
