//! Dumps with an offset before each row: Wireshark, tcpdump, xxd, hexdump, od, PowerShell.

use crate::sip;

/// The most octets of one dump, which `*` rows could otherwise blow up.
const MAX_DUMP: usize = 16 << 20;
/// The most octets that one `*` stands for.
const MAX_REPEATED: usize = 4096;

struct Row<'a> {
    offset: &'a str,
    has_colon: bool,
    /// The groups of hex digits. The last few may really be from the column of characters.
    groups: Vec<&'a [u8]>,
}

/// The octets of the dump that `text` begins with, and how much of the text it takes.
/// Unless it `may_repeat`, it ends at a `*` row.
pub(super) fn read(text: &[u8], may_repeat: bool) -> Option<(Vec<u8>, usize)> {
    let indent = text
        .iter()
        .take_while(|&&c| c == b' ' || c == b'\t')
        .count();
    let (line, mut end) = (text.get(indent) == Some(&b'0')).then(|| sip::line(text))?;
    let first = Row::parse(line).filter(|row| row.offset.bytes().all(|digit| digit == b'0'))?;
    // `hexdump` and `od -x` show little-endian words; those who put a colon show octets in order.
    let is_swapped = !first.has_colon && first.groups.first()?.len() == 4;
    let mut octets = first.octets(is_swapped);

    let mut layout = None;
    let (mut start, mut is_repeated, mut at) = (0, false, end);
    while at < text.len() && octets.len() < MAX_DUMP {
        let (line, len) = sip::line(&text[at..]);
        at += len;
        let row = match line.trim_ascii() {
            [] => continue,
            [b'*'] if may_repeat => {
                is_repeated = true;
                continue;
            }
            _ => Row::parse(line).filter(|row| row.offset.len() == first.offset.len()),
        };
        let Some(row) = row else { break };
        let &mut (radix, width) = layout.get_or_insert_with(|| row.layout(octets.len()));
        let Ok(offset) = usize::from_str_radix(row.offset, radix) else {
            break;
        };
        let reach = octets.len() + if is_repeated { MAX_REPEATED } else { 0 };
        if offset <= start || offset > reach || octets.len() == start {
            break;
        }
        octets.truncate(offset.min(start + width));
        let repeated: Vec<u8> = octets[start..]
            .iter()
            .cycle()
            .take(offset - octets.len())
            .copied()
            .collect();
        octets.extend(repeated);
        octets.extend(row.octets(is_swapped).into_iter().take(width));
        (start, is_repeated, end) = (offset, false, at);
    }
    (octets.len() >= 8).then_some((octets, end))
}

impl<'a> Row<'a> {
    fn parse(line: &'a [u8]) -> Option<Self> {
        let line = line.trim_ascii();
        let (offset, rest) = hex_digits(line.strip_prefix(b"0x").unwrap_or(line));
        let has_colon = rest.starts_with(b":");
        let mut rest = &rest[usize::from(has_colon)..];
        if !(4..=16).contains(&offset.len())
            || rest.first().is_some_and(|c| !c.is_ascii_whitespace())
        {
            return None;
        }
        // OpenSSL and some loggers put a dash after the offset, and in the middle of the row.
        let is_separator = |c: &&u8| matches!(c, b' ' | b'\t' | b'-');
        let mut groups: Vec<&[u8]> = Vec::new();
        loop {
            let gap = rest.iter().take_while(is_separator).count();
            let (group, after) = hex_digits(&rest[gap..]);
            let is_group = !group.is_empty()
                && group.len().is_multiple_of(2)
                && after.first().is_none_or(|c| is_separator(&c));
            // A wide gap or a longer word begins the column of characters.
            let fits = |last: &&[u8]| gap <= 2 && group.len() <= last.len();
            if !is_group || !groups.last().is_none_or(fits) {
                break;
            }
            groups.push(group);
            rest = after;
        }
        let offset = str::from_utf8(offset).ok()?;
        Some(Self {
            offset,
            has_colon,
            groups,
        })
    }

    fn octets(&self, is_swapped: bool) -> Vec<u8> {
        let mut octets = hex::decode(self.groups.concat()).unwrap_or_default();
        if is_swapped {
            octets.chunks_mut(2).for_each(<[u8]>::reverse);
        }
        octets
    }

    /// The radix of the offsets and the width of a row, judged from the second row.
    fn layout(&self, first_len: usize) -> (u32, usize) {
        let width = |radix| {
            usize::from_str_radix(self.offset, radix)
                .ok()
                .map(|width| (radix, width))
        };
        let fitting = [16, 10, 8]
            .into_iter()
            .filter_map(width)
            .find(|&(_, w)| w <= first_len);
        fitting.unwrap_or((16, first_len))
    }
}

fn hex_digits(text: &[u8]) -> (&[u8], &[u8]) {
    text.split_at(text.iter().take_while(|c| c.is_ascii_hexdigit()).count())
}
