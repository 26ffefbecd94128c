//! What the targets share: fixed keys, and the properties that hold for every inspection.

use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read};
use std::ops::ControlFlow;
use std::sync::LazyLock;

use gktp::inspect::{Event, Inspector, Report, rebuild};
use gktp::kms::{KeyRing, Response};
use rand::SeedableRng;
use rand::rngs::StdRng;

/// Who signed the messages in `test-vectors`.
pub const GMS: &str = "sip:gms@mcx.example.org";
/// Whom most of them are for.
pub const ALICE: &str = "sip:alice@mcx.example.org";
/// The key in [`PLAIN`].
pub const KEY: &str = "d09dce120437e7c42baab6c0ba2609d9";

/// The keys of `test-vectors/captures/esp.pcap`.
const ESP_SA: &str = include_str!("../../test-vectors/captures/esp_sa");

/// A sound GKTP.
pub static PLAIN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    hex::decode(include_str!("../../test-vectors/edge/plain.hex").trim()).unwrap()
});

/// An inspection with this ring does no arithmetic, and so is quick.
pub static NO_KEYS: LazyLock<KeyRing> = LazyLock::new(KeyRing::default);

/// The keys of [`GMS`] and [`ALICE`].
pub static KEYS: LazyLock<KeyRing> = LazyLock::new(|| {
    let mut ring = KeyRing::default();
    for xml in [
        include_str!("../../test-vectors/edge/keys/kms.example.org.xml"),
        include_str!("../../test-vectors/edge/keys/gms-mcx-example-org-1542.xml"),
        include_str!("../../test-vectors/edge/keys/alice-mcx-example-org-1542.xml"),
    ] {
        let response = Response::parse(xml.as_bytes(), &[]).unwrap();
        ring.add_response(response).unwrap();
    }
    ring
});

/// Picks one input in `n` for a costly check. It goes by a hash, so a finding can be reproduced,
/// and yet the fuzzer cannot learn to ask for the check every time.
pub fn one_in(n: u64, data: &[u8]) -> bool {
    let mut hasher = DefaultHasher::new();
    hasher.write(data);
    hasher.finish().is_multiple_of(n)
}

/// Keeps all work on this thread. Others would make coverage depend on timing.
pub fn init() {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1);
    pool.use_current_thread().build_global().unwrap();
}

/// The same random numbers for every input.
pub fn rng() -> StdRng {
    StdRng::seed_from_u64(0)
}

/// An inspector that knows the identities and the key of [`PLAIN`], and some keys of ESP.
pub fn inspector(ring: &KeyRing) -> Inspector<'_> {
    Inspector::new(ring)
        .with_identities([GMS, ALICE].map(|uri| uri.parse().unwrap()))
        .with_known_keys([KEY.parse().unwrap()])
        .with_esp_keys(ESP_SA.parse().unwrap())
}

/// What an inspection found.
#[derive(Debug, Default)]
pub struct Findings {
    pub reports: Vec<Report>,
    pub notices: Vec<String>,
}

impl Findings {
    /// Inspects `input`. Any input can be, the counts agree, and no message loses an octet.
    pub fn of(inspector: &Inspector, input: impl Read) -> Self {
        let mut all = Self::default();
        let mut inspection = inspector.start(|event| {
            match event {
                Event::Message(report) => all.reports.push(*report),
                // From a pipe, a response comes after the report that it would be part of.
                Event::Response(numbers, response) => {
                    for number in numbers {
                        let sip = all.reports[number as usize - 1].source.sip.as_mut();
                        sip.unwrap().response = Some(*response.clone());
                    }
                }
                notice => all.notices.push(format!("{notice:?}")),
            }
            ControlFlow::Continue(())
        });
        let count = inspection.scan("input", input).unwrap();
        assert_eq!(inspection.finish().messages, count);
        assert_eq!(all.reports.len(), count);
        for report in &all.reports {
            if let Some(message) = &report.message {
                assert_eq!(message.encode().unwrap(), report.octets());
            }
        }
        all
    }

    /// As [`Self::of`], and now and then checks that a slow pipe gives what a file does.
    pub fn of_file(data: &[u8]) -> Self {
        let inspector = inspector(&NO_KEYS);
        let all = Self::of(&inspector, data);
        // How much is saved of the last octets before damage to gzip depends on how they arrive.
        let is_corrupt = |notice: &String| notice.contains("corrupt deflate stream");
        if one_in(16, data) && !all.notices.iter().any(is_corrupt) {
            let piped = Self::of(&inspector, Pipe(data));
            assert_eq!(format!("{piped:?}"), format!("{all:?}"));
        }
        all
    }

    /// The octets of each message.
    pub fn messages(&self) -> Vec<&[u8]> {
        self.reports.iter().map(Report::octets).collect()
    }
}

/// Gives 1 to 16 octets at a time.
struct Pipe<'a>(&'a [u8]);

impl Read for Pipe<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let len = self.0.first().map_or(0, |octet| 1 + octet % 16);
        (&mut self.0).take(len.into()).read(buffer)
    }
}

/// A report's JSON cannot steer a terminal, and `gktp encode` makes the same message of it.
pub fn check_json(report: &Report) {
    let json = report.to_json();
    assert!(!json.contains(char::is_control), "{json:?}");
    let rebuilt = rebuild(&json, &NO_KEYS, &mut rng()).unwrap();
    assert_eq!(rebuilt.len(), 1);
    assert_eq!(rebuilt[0].octets, report.octets());
    assert_eq!(rebuilt[0].warning, None);
}
