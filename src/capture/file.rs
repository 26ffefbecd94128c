//! The frames of a pcap, pcapng or snoop file.

use std::io::{self, BufRead};

use jiff::Timestamp;
use pcap_parser::nom::{Err, IResult, Needed};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapError, PcapHeader};

use super::format::{SNOOP, begins};
use super::packet::{Frame, Moment};
use super::sink::Trouble;
use crate::base::window::Window;

/// The largest record. A longer one is taken for damage.
const MAX_RECORD: usize = 16 << 20;
/// The most interfaces in one section of a pcapng file.
const MAX_INTERFACES: usize = 1 << 16;

/// When the first frame was captured, if `head` begins a capture and reaches that far.
pub(crate) fn start_time(mut head: &[u8]) -> Option<Timestamp> {
    let mut time = None;
    let first = |frame: Option<Frame<'_>>| {
        time = frame.and_then(|frame| frame.moment.time);
        frame.is_none()
    };
    begins(head)
        .then(|| read(Window::new(&mut head), first))?
        .ok()?;
    time
}

/// Hands each frame to `each` for as long as that returns true, and `None` before a wait for more.
/// Says why if the file ends badly.
pub(super) fn read(
    mut window: Window<'_>,
    mut each: impl FnMut(Option<Frame<'_>>) -> bool,
) -> io::Result<Option<Trouble>> {
    let mut reader = Reader::default();
    let mut needed = 16;
    loop {
        if window.may_wait(needed) && !each(None) {
            return Ok(None);
        }
        let data = window.fill(needed)?;
        let (available, frames) = (data.len(), reader.frames);
        match reader.record(data) {
            _ if available == 0 => return Ok(None),
            Ok((rest, frame)) => {
                let len = available - rest.len();
                if frame.is_some() && !each(frame) {
                    return Ok(None);
                }
                window.consume(len);
                needed = 16;
            }
            Err(Err::Incomplete(_)) if available < needed => {
                let cause = format!("it ends in the middle of the record after frame {frames}");
                return Ok(Some(Trouble::Cut(cause)));
            }
            Err(Err::Incomplete(Needed::Size(more))) if available + more.get() <= MAX_RECORD => {
                needed = available + more.get();
            }
            Err(_) => return Ok(Some(Trouble::Damaged(frames))),
        }
    }
}

#[derive(Default)]
struct Reader {
    frames: u64,
    format: Option<Format>,
    interfaces: Vec<Interface>,
}

enum Format {
    Pcap(PcapHeader),
    PcapNg { is_big_endian: bool },
    Snoop(Linktype),
}

#[derive(Clone, Copy)]
struct Interface {
    link: Linktype,
    /// `if_tsresol`: a negative power of ten or, with the top bit set, of two.
    resolution: u8,
    offset: i64,
}

type Parsed<'a> = IResult<&'a [u8], Option<Frame<'a>>, PcapError<&'a [u8]>>;

impl Reader {
    fn record<'a>(&mut self, data: &'a [u8]) -> Parsed<'a> {
        match &self.format {
            _ if data.starts_with(SNOOP) => {
                let ([.., link], rest) = words::<4>(data)?;
                // The other kinds of link died out long ago.
                let is_ethernet = matches!(link, 0 | 4);
                let link = Linktype(if is_ethernet { 1 } else { -1 });
                self.format = Some(Format::Snoop(link));
                Ok((rest, None))
            }
            &Some(Format::Snoop(link)) if !begins(data) => self.snoop_record(link, data),
            // A header also stands in the middle of files that were joined with `cat`.
            _ if begins(data) && data[0] != 0x0a => {
                let (rest, header) = pcap_parser::parse_pcap_header(data)?;
                self.format = Some(Format::Pcap(header));
                Ok((rest, None))
            }
            Some(Format::Pcap(header)) if !begins(data) => {
                let (rest, record) = match (header.is_modified_format(), header.is_bigendian()) {
                    (true, _) => pcap_parser::parse_pcap_frame_modified(data)?,
                    (_, true) => pcap_parser::parse_pcap_frame_be(data)?,
                    (_, false) => pcap_parser::parse_pcap_frame(data)?,
                };
                let interface = Interface {
                    // The upper bits tell of frame check sequences.
                    link: Linktype(header.network.0 & 0xffff),
                    resolution: if header.is_nanosecond_precision() {
                        9
                    } else {
                        6
                    },
                    offset: record.ts_sec.into(),
                };
                let ticks = Some(record.ts_usec.into());
                Ok((
                    rest,
                    Some(self.frame(interface, ticks, record.data, record.origlen)),
                ))
            }
            Some(Format::PcapNg {
                is_big_endian: true,
            }) => self.block(pcap_parser::parse_block_be(data)?),
            _ => self.block(pcap_parser::parse_block_le(data)?),
        }
    }

    /// RFC 1761 4.
    fn snoop_record<'a>(&mut self, link: Linktype, data: &'a [u8]) -> Parsed<'a> {
        let ([original, captured, len, _, seconds, ticks], after) = words(data)?;
        let len = (len as usize).checked_sub(data.len() - after.len());
        let (padded, rest) = split(after, len.ok_or_else(damaged)?)?;
        let data = padded.get(..captured as usize).ok_or_else(damaged)?;
        let interface = Interface {
            link,
            resolution: 6,
            offset: seconds.into(),
        };
        let frame = self.frame(interface, Some(ticks.into()), data, original);
        Ok((rest, Some(frame)))
    }

    fn block<'a>(&mut self, (rest, block): (&'a [u8], Block<'a>)) -> Parsed<'a> {
        let is_big_endian = matches!(
            self.format,
            Some(Format::PcapNg {
                is_big_endian: true
            })
        );
        let (id, ticks, data, captured, original) = match &block {
            Block::EnhancedPacket(packet) => {
                let ticks = u64::from(packet.ts_high) << 32 | u64::from(packet.ts_low);
                let captured = packet.packet_data().len();
                (
                    packet.if_id,
                    Some(ticks),
                    packet.data,
                    captured,
                    packet.origlen,
                )
            }
            Block::SimplePacket(packet) => (
                0,
                None,
                packet.data,
                packet.packet_data().len(),
                packet.origlen,
            ),
            // The Packet Block of early writers. Its type is read as little-endian in any section.
            Block::Unknown(old) if [2, 2 << 24].contains(&old.block_type) => {
                let (fields, data) = words::<5>(old.data).map_err(|_| damaged())?;
                let own = |word: u32| {
                    if is_big_endian {
                        word
                    } else {
                        word.swap_bytes()
                    }
                };
                let [id, high, low, captured, original] = fields.map(own);
                let id = if is_big_endian { id >> 16 } else { id & 0xffff };
                let ticks = u64::from(high) << 32 | u64::from(low);
                (
                    id,
                    Some(ticks),
                    data,
                    data.len().min(captured as usize),
                    original,
                )
            }
            Block::SectionHeader(section) => {
                self.format = Some(Format::PcapNg {
                    is_big_endian: section.big_endian(),
                });
                self.interfaces.clear();
                return Ok((rest, None));
            }
            Block::InterfaceDescription(_) if self.interfaces.len() == MAX_INTERFACES => {
                return Err(damaged());
            }
            Block::InterfaceDescription(interface) => {
                // The parser reads the offset as little-endian whatever the section is.
                let offset = interface.if_tsoffset;
                self.interfaces.push(Interface {
                    link: interface.linktype,
                    resolution: interface.if_tsresol,
                    offset: if is_big_endian {
                        offset.swap_bytes()
                    } else {
                        offset
                    },
                });
                return Ok((rest, None));
            }
            // These hold no packet, but Wireshark counts them, and frame numbers must match its
            // own.
            Block::SystemdJournalExport(_) | Block::Custom(_) => {
                self.frames += 1;
                return Ok((rest, None));
            }
            _ => return Ok((rest, None)),
        };
        let interface = *self.interfaces.get(id as usize).ok_or_else(damaged)?;
        Ok((
            rest,
            Some(self.frame(interface, ticks, &data[..captured], original)),
        ))
    }

    fn frame<'a>(
        &mut self,
        interface: Interface,
        ticks: Option<u64>,
        data: &'a [u8],
        original: u32,
    ) -> Frame<'a> {
        self.frames += 1;
        Frame {
            moment: Moment {
                frame: self.frames,
                time: ticks.and_then(|ticks| interface.time(ticks)),
            },
            link: interface.link,
            data,
            original,
            is_snapped: data.len() < original as usize,
        }
    }
}

type Failure<'a> = Err<PcapError<&'a [u8]>>;

fn damaged<'a>() -> Failure<'a> {
    Err::Error(PcapError::HeaderNotRecognized)
}

fn split(data: &[u8], len: usize) -> Result<(&[u8], &[u8]), Failure<'_>> {
    let more = || Err::Incomplete(Needed::new(len - data.len()));
    data.split_at_checked(len).ok_or_else(more)
}

/// `N` big-endian words, and what follows them.
fn words<const N: usize>(data: &[u8]) -> Result<([u32; N], &[u8]), Failure<'_>> {
    let (words, rest) = split(data, 4 * N)?;
    let word = |n: usize| u32::from_be_bytes(words.as_chunks().0[n]);
    Ok((std::array::from_fn(word), rest))
}

impl Interface {
    fn time(&self, ticks: u64) -> Option<Timestamp> {
        let base: u64 = if self.resolution & 0x80 == 0 { 10 } else { 2 };
        let per_second = base.checked_pow(u32::from(self.resolution & 0x7f))?;
        let seconds = self.offset.checked_add_unsigned(ticks / per_second)?;
        let nanoseconds = u128::from(ticks % per_second) * 1_000_000_000 / u128::from(per_second);
        Timestamp::new(seconds, nanoseconds as i32).ok()
    }
}
