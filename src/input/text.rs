//! Text encodings.

use std::borrow::Cow;
use std::io::{BufRead, BufReader};

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use super::error::Problem;
use super::packing::Bytes;

/// Text as an editor may have saved it: UTF-8 or UTF-16, with or without a byte-order mark, or
/// else Windows-1252.
pub(crate) fn decode_text(bytes: &[u8]) -> String {
    match marked_encoding(bytes) {
        Some(encoding) => encoding.decode(bytes).0.into_owned(),
        None => decode_cell(bytes).into_owned(),
    }
}

/// UTF-8, or else Windows-1252, in which every byte means something.
pub(super) fn decode_cell(bytes: &[u8]) -> Cow<'_, str> {
    let legacy = |_| WINDOWS_1252.decode_without_bom_handling(bytes).0;
    str::from_utf8(bytes).map_or_else(legacy, Cow::Borrowed)
}

/// The ASCII twin of a full-width letter, digit or mark, as East Asian keyboards type them, or of a
/// digit in another script.
pub(super) fn narrow(c: char) -> char {
    match c {
        '！'..='～' => char::from((u32::from(c) - 0xfee0) as u8),
        // Arabic, Persian and Thai digits each begin at a multiple of 16.
        '\u{660}'..='\u{669}' | '\u{6f0}'..='\u{6f9}' | '\u{e50}'..='\u{e59}' => {
            char::from(b'0' + (u32::from(c) % 16) as u8)
        }
        _ => c,
    }
}

/// The start of some text, for a message.
pub(super) fn excerpt(bytes: &[u8]) -> String {
    let text = decode_cell(bytes);
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.into_owned(),
    }
}

/// Makes the digits and punctuation of `bytes` ASCII. Unmarked single-byte text passes untouched:
/// only its names need decoding, and [`decode_cell`] does that.
pub(super) fn transcode(bytes: Bytes, given: Option<&'static Encoding>) -> Result<Bytes, Problem> {
    let mut bytes = BufReader::new(bytes);
    Ok(match marked_encoding(bytes.fill_buf()?).or(given) {
        Some(encoding) => Box::new(
            DecodeReaderBytesBuilder::new()
                .encoding(Some(encoding))
                .build(bytes),
        ),
        None => Box::new(bytes),
    })
}

/// The encoding that a byte-order mark shows, or the zero bytes of UTF-16.
fn marked_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let pairs = || bytes.chunks_exact(2).take(256);
    let zero_at = |side: usize| {
        2 * pairs()
            .filter(|pair| pair[side] == 0 && pair[1 - side] != 0)
            .count()
            > pairs().count()
    };
    match bytes {
        [0xef, 0xbb, 0xbf, ..] => Some(UTF_8),
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if zero_at(1) => Some(UTF_16LE),
        _ if zero_at(0) => Some(UTF_16BE),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let text = "name = \"Zürich\"\n";
        let units = |mark: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
            format!("{mark}{text}")
                .encode_utf16()
                .flat_map(bytes)
                .collect()
        };
        for bytes in [
            text.into(),
            format!("\u{feff}{text}").into_bytes(),
            units("\u{feff}", u16::to_le_bytes),
            units("\u{feff}", u16::to_be_bytes),
            units("", u16::to_le_bytes),
            units("", u16::to_be_bytes),
            b"name = \"Z\xfcrich\"\n".to_vec(),
        ] {
            assert_eq!(decode_text(&bytes), text);
        }
    }
}
