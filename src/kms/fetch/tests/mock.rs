//! A KMS on loopback that does as a test tells it.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::{fs, thread};

use jiff::Timestamp;
use tempfile::TempDir;

use crate::Uri;
use crate::base::time::whole_second;
use crate::kms::desk::{Desk, Visit};
use crate::kms::fetch::{Access, Client, FetchError, Fetched};
use crate::kms::request::Request;
use crate::kms::{IntegrityKey, KeyRing, LabKms, LinkKeys, Schedule, TransportKey};

pub(super) const TOKEN: &str = "the-token-of-the-gms";
pub(super) const GMS: &str = "sip:gms@x";

pub(super) fn uri(text: &str) -> Uri {
    text.parse().unwrap()
}

pub(super) fn lab(name: &str) -> LabKms {
    // No test runs into the end of so long a period.
    let schedule = Schedule::new(1 << 30, 0).unwrap();
    LabKms::generate(uri(name), schedule, &mut rand::rng())
}

pub(super) fn desk(keys: &LinkKeys) -> Desk {
    Desk {
        kms: lab("kms.x"),
        keys: keys.clone(),
        external: vec![lab("kms.y").certificate().clone()],
    }
}

/// A transport key with the ID `n`, and an integrity key with the next.
pub(super) fn link_keys(n: u8) -> LinkKeys {
    let integrity = IntegrityKey::new(&[n + 1; 16], Some((n + 1).into()));
    LinkKeys::default()
        .with_transport_keys([TransportKey::new(&[n; 32], Some(n.into()))])
        .with_integrity_keys(integrity)
}

#[derive(Clone, Default)]
pub(super) struct Asked {
    pub(super) path: String,
    pub(super) head: String,
    pub(super) body: String,
}

impl Asked {
    pub(super) fn read(socket: &TcpStream) -> Self {
        let (mut reader, mut asked) = (BufReader::new(socket), Self::default());
        while !asked.head.ends_with("\r\n\r\n") {
            assert_ne!(reader.read_line(&mut asked.head).unwrap(), 0);
        }
        let len = asked
            .header("Content-Length")
            .map_or(0, |it| it.parse().unwrap());
        reader.take(len).read_to_string(&mut asked.body).unwrap();
        asked.path = asked.head.split(' ').nth(1).unwrap().into();
        asked
    }

    pub(super) fn header(&self, name: &str) -> Option<&str> {
        (self.head.lines()).find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    pub(super) fn kind(&self) -> &'static str {
        match self.path.parse() {
            Ok(Request::Init) => "init",
            Ok(Request::CertCache) => "cache",
            Ok(Request::KeyProv(_, None)) => "now",
            Ok(Request::KeyProv(_, Some(_))) => "next",
            _ => "other",
        }
    }

    /// The status and body of a sound answer.
    pub(super) fn answer(&self, desk: &Desk) -> (u16, String) {
        self.answer_at(desk, Timestamp::now())
    }

    pub(super) fn answer_at(&self, desk: &Desk, at: Timestamp) -> (u16, String) {
        let visit = Visit {
            url: &self.path,
            bound_to: &[uri(GMS)],
            body: self.body.as_bytes(),
            at: whole_second(at),
        };
        let answer = desk.answer(&visit, &mut rand::rng());
        let status = answer.refusal.map_or(200, |it| it.status);
        (status, answer.xml.to_string())
    }
}

pub(super) fn http((status, body): (u16, impl AsRef<str>)) -> String {
    let body = body.as_ref();
    format!(
        "HTTP/1.1 {status} \r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
}

/// Gives the whole reply; an empty one leaves the client waiting.
pub(super) type Behaviour = Box<dyn Fn(&Asked) -> String + Send>;

pub(super) struct Mock {
    pub(super) url: String,
    pub(super) behaviour: Arc<Mutex<Behaviour>>,
    asked: Arc<Mutex<Vec<Asked>>>,
    pub(super) folder: TempDir,
}

impl Mock {
    pub(super) fn new(desk: &Desk) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let desk = desk.clone();
        let mock = Self {
            url: format!("http://{}", listener.local_addr().unwrap()),
            behaviour: Arc::new(Mutex::new(Box::new(move |it| http(it.answer(&desk))))),
            asked: Arc::default(),
            folder: tempfile::tempdir().unwrap(),
        };
        let (behaviour, log) = (mock.behaviour.clone(), mock.asked.clone());
        thread::spawn(move || {
            for mut socket in listener.incoming().flatten() {
                let asked = Asked::read(&socket);
                let reply = behaviour.lock().unwrap()(&asked);
                log.lock().unwrap().push(asked);
                // The client may stop reading.
                let _ = socket.write_all(reply.as_bytes());
                if reply.is_empty() {
                    let _ = socket.read(&mut [0]);
                }
            }
        });
        mock
    }

    /// Answers as `desk` does, except for requests of `kind`.
    pub(super) fn spoil(
        &self,
        desk: &Desk,
        kind: &'static str,
        reply: impl Fn(&Asked, String) -> String + Send + 'static,
    ) {
        let desk = desk.clone();
        *self.behaviour.lock().unwrap() = Box::new(move |asked| match asked.answer(&desk) {
            (200, xml) if asked.kind() == kind => reply(asked, xml),
            sound => http(sound),
        });
    }

    pub(super) fn mend(&self, desk: &Desk) {
        self.spoil(desk, "none", |_, xml| xml);
    }

    pub(super) fn client(&self, keys: &LinkKeys) -> Client {
        let client = Client::new(self.url.parse().unwrap(), uri(GMS), Access::token(TOKEN));
        client.with_link_keys(keys.clone())
    }

    pub(super) fn fetch(&self, keys: &LinkKeys) -> Result<Fetched, FetchError> {
        self.client(keys).fetch(&self.folder)
    }

    pub(super) fn files(&self) -> BTreeMap<String, String> {
        let paths = fs::read_dir(&self.folder)
            .unwrap()
            .map(|it| it.unwrap().path());
        (paths.map(|it| (it.display().to_string(), fs::read_to_string(it).unwrap()))).collect()
    }

    pub(super) fn ring(&self, keys: &LinkKeys) -> KeyRing {
        KeyRing::load_with(&[&self.folder], keys).unwrap().0
    }

    pub(super) fn take_asked(&self) -> Vec<Asked> {
        std::mem::take(&mut self.asked.lock().unwrap())
    }

    /// Checks that a fetch fails for `cause`, and changes no file.
    #[track_caller]
    pub(super) fn assert_fails(&self, keys: &LinkKeys, cause: &str) {
        let before = self.files();
        let error = self.fetch(keys).unwrap_err();
        assert!(error.to_string().contains(cause), "no {cause:?} in {error}");
        assert!(!format!("{error:?}").contains(TOKEN), "{error}");
        assert_eq!(self.files(), before, "{cause}");
    }
}
