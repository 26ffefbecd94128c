//! Reads a file that is no capture, whatever its encoding and length, into the scanner.

use std::io::{self, BufRead};

use super::doubt::Doubt;
use super::finder::Finder;
use super::recognize;
use super::scanner::{MAX_ITEM, Scanner, too_large};
use super::source::Source;
use super::unpack::Transcoder;
use crate::base::window::Window;
use crate::mikey::Message;

/// `doubt` goes for all of the file.
pub(super) fn scan(
    finder: &mut Finder<'_>,
    mut window: Window<'_>,
    doubt: Option<Doubt>,
) -> io::Result<()> {
    let start = window.fill(512)?;
    if recognize::is_likely(start)
        || (recognize::is_possible(start) && recognize::is_exact(window.fill(Message::MAX_LEN)?))
    {
        return binary_messages(finder, window);
    }
    let start = window.fill(512)?;
    if let [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] = start {
        let utf32 = crate::base::text::decode_lossy(window.fill(MAX_ITEM)?).into_owned();
        if window.fill(MAX_ITEM)?.len() >= MAX_ITEM {
            finder.notice(
                &Source::default(),
                too_large("UTF-32 text", "the rest is not read"),
            );
        }
        finder.is_unicode = true;
        return scan_lines(finder, doubt, Window::new(&mut utf32.as_bytes()));
    }
    let Some((encoding, mark)) = crate::base::text::unicode_form(start) else {
        return scan_lines(finder, doubt, window);
    };
    window.consume(mark);
    finder.is_unicode = true;
    match encoding == encoding_rs::UTF_8 {
        true => scan_lines(finder, doubt, window),
        false => scan_lines(
            finder,
            doubt,
            Window::new(&mut Transcoder::new(window, encoding)),
        ),
    }
}

/// A file that begins with a message holds nothing but messages.
fn binary_messages(finder: &mut Finder<'_>, mut window: Window<'_>) -> io::Result<()> {
    while !finder.sink.is_done() {
        let octets = window.fill(Message::MAX_LEN + recognize::HEADER_LEN)?;
        let (len, available) = (recognize::first_length(octets), octets.len());
        finder.message(octets[..len].to_vec(), Source::default(), Vec::new());
        if len == available {
            break;
        }
        window.consume(len);
    }
    Ok(())
}

fn scan_lines(
    finder: &mut Finder<'_>,
    doubt: Option<Doubt>,
    mut window: Window<'_>,
) -> io::Result<()> {
    let mut scanner = Scanner::of_file(finder, doubt);
    let mut from = 0;
    loop {
        let text = window.fill(2 * MAX_ITEM)?;
        scanner.more_follows = text.len() >= 2 * MAX_ITEM;
        let stop = if scanner.more_follows {
            MAX_ITEM
        } else {
            text.len()
        };
        let end = scanner.search(text, from, stop);
        if !scanner.more_follows || scanner.finder.sink.is_done() {
            break;
        }
        // The last octet stays in the window, so that the next pass can tell whether it begins
        // within a word or a line.
        scanner.slide(text, end - 1);
        window.consume(end - 1);
        from = 1;
    }
    if let Some(mut printed) = finder.printed.take() {
        printed.finish(finder);
    }
    Ok(())
}
