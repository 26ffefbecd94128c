//! The frames of a pcap or pcapng file.

use std::io::{self, BufRead};

use jiff::Timestamp;
use pcap_parser::nom::{Err, IResult, Needed};
use pcap_parser::traits::PcapNGPacketBlock;
use pcap_parser::{Block, Linktype, PcapError, PcapHeader};

use super::packet::{Frame, Moment};
use super::sink::Trouble;
use crate::base::window::Window;

/// The largest record. A longer one is taken for damage.
const MAX_RECORD: usize = 16 << 20;
/// The most interfaces in one section of a pcapng file.
const MAX_INTERFACES: usize = 1 << 16;

/// Whether a file that begins so is a capture.
pub(crate) fn begins(start: &[u8]) -> bool {
    matches!(
        start,
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
            | [0x4d, 0x3c, 0xb2, 0xa1, ..]
            | [0x34, 0xcd, 0xb2, 0xa1, ..]
            | [0xa1, 0xb2, 0xc3, 0xd4, ..]
            | [0xa1, 0xb2, 0x3c, 0x4d, ..]
            | [
                0x0a,
                0x0d,
                0x0d,
                0x0a,
                _,
                _,
                _,
                _,
                0x4d | 0x1a,
                0x3c | 0x2b,
                ..
            ]
    )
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

    fn block<'a>(&mut self, (rest, block): (&'a [u8], Block<'a>)) -> Parsed<'a> {
        let damaged = || Err::Error(PcapError::HeaderNotRecognized);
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
                let is_swapped = matches!(
                    self.format,
                    Some(Format::PcapNg {
                        is_big_endian: true
                    })
                );
                let offset = interface.if_tsoffset;
                self.interfaces.push(Interface {
                    link: interface.linktype,
                    resolution: interface.if_tsresol,
                    offset: if is_swapped {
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

impl Interface {
    fn time(&self, ticks: u64) -> Option<Timestamp> {
        let base: u64 = if self.resolution & 0x80 == 0 { 10 } else { 2 };
        let per_second = base.checked_pow(u32::from(self.resolution & 0x7f))?;
        let seconds = self.offset.checked_add_unsigned(ticks / per_second)?;
        let nanoseconds = u128::from(ticks % per_second) * 1_000_000_000 / u128::from(per_second);
        Timestamp::new(seconds, nanoseconds as i32).ok()
    }
}
