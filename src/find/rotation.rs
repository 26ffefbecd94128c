//! Which files are parts of one capture.

use std::io::Read;

use jiff::Timestamp;

use crate::base::input::Input;
use crate::capture;

/// How much of a file is read for the time of its first frame.
const HEAD: usize = 128 << 10;

/// Groups the captures that follow each other and whose names differ only in numbers, as those of
/// tcpdump's `-C` and `-G` and of dumpcap's ring buffer do. Every other input is alone in its group.
///
/// A ring's names do not give its order, so such files are put in the order of their first frames.
// For the command; no stable API.
pub fn rotated(inputs: &[Input]) -> Vec<Vec<&Input>> {
    let mut groups = Vec::new();
    for alike in inputs.chunk_by(|a, b| without_numbers(a) == without_numbers(b)) {
        let timed = |input| Some((start_time(input)?, input));
        // A capture that has only just been opened has no frame yet.
        let first = alike
            .iter()
            .take(2)
            .filter(|_| alike.len() > 1)
            .find_map(timed);
        if first.is_none() {
            groups.extend(alike.iter().map(|input| vec![input]));
            continue;
        }
        let mut parts = Vec::from_iter(alike);
        if alike.iter().any(is_of_a_ring) {
            parts.sort_by_cached_key(|input| start_time(input).unwrap_or(Timestamp::MAX));
        }
        groups.push(parts);
    }
    groups
}

fn name(input: &Input) -> &[u8] {
    input
        .path()
        .file_name()
        .unwrap_or_default()
        .as_encoded_bytes()
}

fn without_numbers(input: &Input) -> impl PartialEq {
    let rest = name(input).iter().filter(|c| !c.is_ascii_digit());
    (input.path().parent(), rest.collect::<Vec<_>>())
}

/// As `sip.pcap12` and `sip_00012_20260921141320.pcapng` are, but not `test12.pcap`.
fn is_of_a_ring(input: &Input) -> bool {
    let numbers = name(input).split(|c| !c.is_ascii_digit());
    name(input).last().is_some_and(u8::is_ascii_digit)
        || numbers.map(<[u8]>::len).any(|len| len >= 5)
}

fn start_time(input: &Input) -> Option<Timestamp> {
    let head = (!input.is_stream()).then(|| input.read_head(HEAD))?.ok()?;
    capture::start_time(&head).or_else(|| {
        let mut unpacked = Vec::new();
        let decoder = flate2::bufread::GzDecoder::new(&head[..]);
        // The head ends within the stream, which is an error that comes after the first frame.
        let _ = decoder.take(HEAD as u64).read_to_end(&mut unpacked);
        capture::start_time(&unpacked)
    })
}
