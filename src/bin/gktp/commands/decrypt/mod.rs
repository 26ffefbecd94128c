//! `gktp decrypt`: from a capture to the voice, and to why a radio could not hear it.

mod audio;
mod print;

use std::io::Write;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use gktp::crypto::sakke::Ssv;
use gktp::inspect::{Inspector, KnownKey};
use gktp::media::{Decryptor, Event, Summary};
use gktp::mikey::Rand;
use gktp::payload::Key;

use self::audio::AudioFolder;
use self::print::Printer;
use crate::error::{Error, Result};
use crate::input::{self, Input};
use crate::interrupt;
use crate::keyring::KeyArgs;
use crate::known::{self, KnownArgs};
use crate::output::{Access, AtomicFile};
use crate::terminal::{self, count};

const EXAMPLES: &str = "\
The keys of the calls are taken from the signalling in the capture. A radio's key set opens its GMKs and PCKs, and \
the server's opens the CSKs that protect floor control.

Examples:
  gktp decrypt call.pcap --keys keys --audio voices
  gktp decrypt call.pcap --keys keys --out clear.pcapng";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A pcap or pcapng file, gzipped or not; - for standard input
    #[arg(value_name = "CAPTURE")]
    capture: PathBuf,

    #[command(flatten)]
    keys: KeyArgs,

    #[command(flatten)]
    known: KnownArgs,

    /// A log, document or other capture with key messages that this one lacks; repeats
    #[arg(long, value_name = "FILE")]
    signalling: Vec<PathBuf>,

    /// A key that no message carries, such as an SPK: ID:KEY:RAND in hex, or a file with one a
    /// line; repeats
    #[arg(long, value_name = "KEY|FILE")]
    raw_key: Vec<String>,

    /// Write every frame to this pcapng file, with the packets in clear
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,

    /// Write each talker's AMR-WB to an .awb file in this folder
    #[arg(long, value_name = "DIR")]
    audio: Option<PathBuf>,

    /// Write JSON Lines, one for each media stream
    #[arg(long)]
    json: bool,

    /// Report every stream of floor control and RTCP too
    #[arg(long)]
    control: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let ring = args.keys.load()?;
    let mut decryptor = Decryptor::new(args.known.give_to(Inspector::new(&ring))?)
        .with_audio(args.audio.is_some())
        .with_clear_capture(args.out.is_some());
    for value in &args.raw_key {
        let keys = known::keys("--raw-key", value)?;
        decryptor = decryptor.with_keys(keys.into_iter().map(|RawKey(key)| key));
    }
    let (input, signalling) = (Input::new(&args.capture), input::list(&args.signalling)?);
    let capture = input.open()?;
    if args.out.is_some() || args.audio.is_some() {
        interrupt::watch(Error::usage(
            "stopped by a signal; unfinished files were removed",
        ))?;
    }
    let mut outputs = Outputs {
        capture: args
            .out
            .as_deref()
            .map(|path| args.clear_capture(path))
            .transpose()?,
        audio: args.audio.as_deref().map(AudioFolder::create).transpose()?,
        printer: Printer::new(args.json, args.control, args.audio.as_deref()),
        printed: Ok(()),
    };

    let mut written = Ok(());
    let mut decryption = decryptor.start(|event| {
        written = outputs.take(event);
        match written.is_ok() && outputs.is_wanted() {
            true => ControlFlow::Continue(()),
            false => ControlFlow::Break(()),
        }
    });
    for input in &signalling {
        let found = decryption.learn(&input.to_string(), input.open()?);
        if found.map_err(|cause| input.unreadable(cause))? == 0 && input.is_named() {
            return Err(Error::input(format_args!("{input} holds no MIKEY message")));
        }
    }
    let summary = decryption.decrypt(&input.to_string(), capture);
    let summary = summary.map_err(|cause| input.unreadable(cause))?;
    written?;
    if summary.frames == 0 {
        let error = Error::input(format_args!("{input} holds no captured frame"));
        return Err(error.with_hint("give a pcap or pcapng file; a log goes after --signalling"));
    }
    if let Some((file, _)) = outputs.capture {
        file.commit()?;
    }
    outputs.printed?;
    outputs.printer.finish(&summary)?;
    conclude(&summary, &input)
}

impl Args {
    /// Made before the work, so that a bad path fails at once.
    fn clear_capture<'p>(&self, path: &'p Path) -> Result<(AtomicFile, &'p Path)> {
        let is_pcapng = Input::new(path).has_extension("pcapng");
        let is_taken = path.metadata().is_ok_and(|existing| existing.len() > 0);
        let is_read = |input: &PathBuf| input.canonicalize().ok() == path.canonicalize().ok();
        let why = match self.signalling.iter().chain([&self.capture]).any(is_read) {
            true if is_taken => "which is being read",
            false if is_taken && !is_pcapng => "which is not named .pcapng",
            _ if path == Path::new("-") => {
                return Err(Error::usage("--out takes the name of a file"));
            }
            _ => {
                let create = || {
                    AtomicFile::create(path, Access::Secret)
                        .inspect(|file| interrupt::remove_on_signal(file.draft().into()))
                };
                return Ok((interrupt::deferred(create)?, path));
            }
        };
        let error = Error::usage(format_args!(
            "--out would overwrite {}, {why}",
            path.display()
        ));
        Err(error.with_hint("give a new name after --out, such as clear.pcapng"))
    }
}

struct Outputs<'a> {
    capture: Option<(AtomicFile, &'a Path)>,
    audio: Option<AudioFolder<'a>>,
    printer: Printer<'a>,
    printed: Result<()>,
}

impl Outputs<'_> {
    /// Fails if a file cannot be written.
    fn take(&mut self, event: Event<'_>) -> Result<()> {
        match (event, &mut self.capture, &mut self.audio) {
            (Event::Capture(octets), Some((file, path)), _) => {
                (file.write_all(octets)).map_err(|cause| Error::file("write", path, cause))?;
            }
            (Event::Audio(file, octets), _, Some(folder)) => folder.append(file, octets)?,
            (Event::AudioEnd(file, name), _, Some(folder)) => folder.end(file, name)?,
            (Event::Stream(stream), ..) if self.printed.is_ok() => {
                self.printed = self.printer.stream(&stream);
            }
            (Event::Notice(source, finding), ..) => print::warn(source, &finding),
            _ => {}
        }
        Ok(())
    }

    /// The files are wanted even if nobody reads on.
    fn is_wanted(&self) -> bool {
        self.printed.is_ok() || self.capture.is_some() || self.audio.is_some()
    }
}

fn conclude(summary: &Summary, input: &Input) -> Result<()> {
    let messages = &summary.messages;
    if messages.failed > 0 {
        let failed = count(messages.failed, "MIKEY message");
        terminal::warn(format_args!(
            "{failed} failed a check; gktp decode says why"
        ));
    }
    if summary.failed > 0 {
        let streams = count(summary.failed, "stream");
        return Err(Error::input(format_args!(
            "packets fail authentication in {streams}"
        )));
    }
    match (summary.media + summary.control, messages.messages) {
        (0, 0) => {
            return Err(Error::input(format_args!(
                "{input} holds no RTP and no MIKEY message"
            )));
        }
        (0, _) => terminal::note(format_args!("{input} holds no RTP or RTCP")),
        _ => {}
    }
    Ok(())
}

/// A value of `--raw-key`.
struct RawKey(Key);

impl FromStr for RawKey {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let [id, value, rand] = Vec::from_iter(text.split(':'))[..] else {
            return Err("a key has the form ID:KEY:RAND");
        };
        let id = (id.parse()).map_err(|_| "an ID has 8 hex digits, the first from 0 to 6")?;
        let value: KnownKey = (value.parse()).map_err(|_| "a key has 32 or 64 hex digits")?;
        let rand = hex::decode(rand.trim())
            .ok()
            .filter(|rand| !rand.is_empty());
        let rand = rand.and_then(|rand| Rand::from_bytes(&rand).ok());
        let rand = rand.ok_or("a RAND has up to 255 octets, in hex")?;
        Ok(Self(Key::new(id, Ssv::from(value), rand)))
    }
}
