//! What a run reports. The fields of a stream are those of `gktp decrypt --json`.

use std::net::SocketAddr;

use jiff::Timestamp;
use serde::{Serialize, Serializer};

use super::rtp::Kind;
use crate::Uri;
use crate::inspect::{self, Finding, Severity, Source, Transmission};
use crate::payload::{KeyId, Purpose};

/// One thing that a [`Decryption`](super::Decryption) hands on.
#[non_exhaustive]
pub enum Event<'a> {
    /// A stream that has ended.
    Stream(Box<Stream>),
    /// Something that kept keys or packets from being found, such as a gap in the capture.
    Notice(Box<Source>, Finding),
    /// The next octets of the pcapng file with the packets in clear.
    Capture(&'a [u8]),
    /// The next octets of the `.awb` file with this number. Several files may be open at a time.
    Audio(u64, &'a [u8]),
    /// The file with this number is whole, and has this name, which is safe on any system. Without
    /// a name it turned out to be no speech, and should be thrown away.
    AudioEnd(u64, Option<&'a str>),
}

/// What was decrypted is not shown.
impl std::fmt::Debug for Event<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Stream(stream) => stream.fmt(f),
            Self::Notice(source, finding) => write!(f, "Notice({source:?}, {finding:?})"),
            Self::Capture(octets) => write!(f, "Capture({} octets)", octets.len()),
            Self::Audio(file, octets) => write!(f, "Audio({file}, {} octets)", octets.len()),
            Self::AudioEnd(file, name) => write!(f, "AudioEnd({file}, {name:?})"),
        }
    }
}

/// The packets of one sender under one key, between two addresses. What is unknown is `None`.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Stream {
    /// The synchronization source.
    #[serde(serialize_with = "as_hex")]
    pub ssrc: u32,
    /// Whose keys decrypt it: the member with its GUK-ID, or a party to the private call.
    pub talker: Option<Uri>,
    /// The key that its MKI names, whether or not that is known.
    pub key_id: Option<KeyId>,
    /// How many packets were captured.
    pub packets: u64,
    /// How many of them are authentic.
    pub decrypted: u64,
    /// How many more the sequence numbers call for.
    pub lost: u64,
    /// What it carries.
    pub kind: Kind,
    /// What kind of key that is.
    pub purpose: Option<Purpose>,
    /// The group of the key, if it serves just one.
    pub group: Option<String>,
    /// Whom the floor control named as the talker.
    pub announced: Option<Uri>,
    /// Who sent it.
    pub from: SocketAddr,
    /// Where it went.
    pub to: SocketAddr,
    /// The frame of its first packet, from 1.
    pub first_frame: u64,
    /// The frame of its last packet.
    pub last_frame: u64,
    /// When the first was captured.
    pub first_time: Option<Timestamp>,
    /// When the last was captured.
    pub last_time: Option<Timestamp>,
    /// The master key identifier of the authentic packets, in hex.
    pub mki: Option<String>,
    /// The crypto session that their keys are derived for.
    pub cs_id: Option<u8>,
    /// Whether any of them carries its roll-over counter. Otherwise that was inferred.
    pub roc_sent: Option<bool>,
    /// The name of the `.awb` file with its speech.
    pub audio: Option<String>,
    /// What is wrong or worth knowing, the gravest first.
    pub findings: Vec<Finding>,
}

impl Stream {
    /// That of the gravest finding. It is an error if a radio would find a packet not authentic.
    pub fn severity(&self) -> Option<Severity> {
        self.findings.first().map(|finding| finding.severity)
    }

    /// A stream of media in the capture `file`, as a time line takes it.
    // For the command; no stable API.
    #[doc(hidden)]
    pub fn transmission(&self, file: &str) -> Option<Transmission> {
        let errors = (self.findings.iter()).filter(|it| it.severity == Severity::Error);
        (self.kind == Kind::Media).then(|| Transmission {
            talker: self.talker.clone().or(self.announced.clone()),
            ssrc: self.ssrc,
            key_id: self.key_id,
            group: self.group.clone(),
            source: Source {
                file: file.into(),
                frame: Some(self.first_frame),
                time: self.first_time,
                from: Some(self.from),
                ..Source::default()
            },
            last_time: self.last_time,
            packets: self.packets,
            warnings: errors.map(|it| it.message.clone()).collect(),
        })
    }

    /// One line of JSON, in which no character can steer a terminal.
    pub fn to_json(&self) -> String {
        inspect::harmless_json(self)
    }
}

fn as_hex<S: Serializer>(ssrc: &u32, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_str(&format_args!("{ssrc:08x}"))
}

/// The counts at the end of a run.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Summary {
    /// How many frames the capture has. An input that is no capture has none.
    pub frames: u64,
    /// How many streams of media there are.
    pub media: usize,
    /// How many streams of control there are.
    pub control: usize,
    /// How many streams of either kind have an error.
    pub failed: usize,
    /// How many packets they all have.
    pub packets: u64,
    /// How many of those were decrypted.
    pub decrypted: u64,
    /// The MIKEY messages that the keys were sought in.
    pub messages: inspect::Summary,
}

impl Summary {
    pub(super) fn count(&mut self, stream: &Stream) {
        match stream.kind {
            Kind::Media => self.media += 1,
            Kind::Control => self.control += 1,
        }
        self.failed += usize::from(stream.severity() == Some(Severity::Error));
        self.packets += stream.packets;
        self.decrypted += stream.decrypted;
    }
}
