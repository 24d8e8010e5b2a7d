//! Lines, split into cells.
//!
//! Lines without quotes, which is nearly all market data, are split where they lie in the buffer.
//! The rest go through `csv_core`.

use std::io::Read;
use std::ops::Range;

use csv_core::ReadRecordResult;

use super::error::Problem;
use super::json;
use super::limits::MAX_LINE;
use super::packing::Bytes;

const BLOCK: usize = 64 << 10;
/// A quote that is still open after this many lines is a stray one.
const MAX_QUOTED_LINES: usize = 8;
/// So is one that is still open this many bytes after its line.
const QUOTE_LOOKAHEAD: usize = 4_096;

/// How a line divides into cells.
#[derive(Debug, Clone, PartialEq)]
pub(super) enum Syntax {
    Delimited(u8),
    /// Runs of blanks.
    Spaces,
    /// A JSON object with these keys, or an array.
    Json(Vec<String>),
}

/// A stream of lines, of which one is current.
pub(super) struct Lines {
    reader: Bytes,
    syntax: Syntax,
    allow_truncated: bool,
    truncated: bool,
    buffer: Vec<u8>,
    unread: Range<usize>,
    ended: bool,
    /// The number of the current line, and of the next. A quoted cell may span several in between.
    line: u64,
    next_line: u64,
    text: Range<usize>,
    cells: Vec<Range<usize>>,
    /// Holds the cells where they differ from the text of the line.
    rewritten: Vec<u8>,
    in_place: bool,
    /// How many cells the last line had in which no cell spanned a line end.
    usual_width: usize,
    quoted: Option<csv_core::Reader>,
    ends: Vec<usize>,
}

impl Lines {
    pub(super) fn syntax(&self) -> &Syntax {
        &self.syntax
    }

    pub(super) fn new(reader: Bytes, syntax: Syntax, allow_truncated: bool) -> Self {
        Self {
            reader,
            syntax,
            allow_truncated,
            truncated: false,
            buffer: vec![0; BLOCK],
            unread: 0..0,
            ended: false,
            line: 0,
            next_line: 1,
            text: 0..0,
            cells: Vec::new(),
            rewritten: Vec::new(),
            in_place: true,
            usual_width: 0,
            quoted: None,
            ends: Vec::new(),
        }
    }

    /// Moves to the next line that is not blank. False at the end.
    #[inline]
    pub(super) fn advance(&mut self) -> Result<bool, Problem> {
        if let Syntax::Delimited(delimiter) = self.syntax
            && self.take_plain_line(delimiter)
        {
            return Ok(true);
        }
        self.advance_carefully()
    }

    /// Finds the end of a line and its cells in one pass, eight bytes at a time. It declines a line
    /// that has quotes, starts with a blank or an empty cell, or is not all in the buffer.
    #[inline]
    fn take_plain_line(&mut self, delimiter: u8) -> bool {
        let start = self.unread.start;
        let unread = &self.buffer[self.unread.clone()];
        if !unread
            .first()
            .is_some_and(|byte| is_plain(byte) && *byte != delimiter)
        {
            return false;
        }
        self.cells.clear();
        let mut from = start;
        for (index, word) in unread.as_chunks().0.iter().take(MAX_LINE / 8).enumerate() {
            let mut marks = marks(u64::from_le_bytes(*word), delimiter);
            while marks != 0 {
                let at = 8 * index + marks.trailing_zeros() as usize / 8;
                marks &= marks - 1;
                let ending = match unread[at] {
                    byte if byte == delimiter => 0,
                    b'\n' => 1,
                    b'\r' if unread.get(at + 1) == Some(&b'\n') => 2,
                    b'\r' | b'"' => return false,
                    _ => continue,
                };
                self.cells.push(from..start + at);
                from = start + at + 1;
                if ending > 0 {
                    (self.text, self.unread.start) = (start..start + at, start + at + ending);
                    (self.line, self.next_line) = (self.next_line, self.next_line + 1);
                    (self.in_place, self.usual_width) = (true, self.cells.len());
                    return true;
                }
            }
        }
        false
    }

    fn advance_carefully(&mut self) -> Result<bool, Problem> {
        while self.next_line()? {
            let has_quote = self.split();
            if has_quote && let Syntax::Delimited(delimiter) = self.syntax {
                self.split_quoted(delimiter)?;
            }
            if self.cells().any(|cell| !cell.is_empty()) {
                if self.next_line == self.line + 1 {
                    self.usual_width = self.cells.len();
                }
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// The number of the current line, from 1.
    pub(super) fn number(&self) -> u64 {
        self.line
    }

    /// The current line as written.
    pub(super) fn text(&self) -> &[u8] {
        &self.buffer[self.text.clone()]
    }

    pub(super) fn width(&self) -> usize {
        self.cells.len()
    }

    /// A cell without the blanks around it; empty beyond the last.
    #[inline]
    pub(super) fn cell(&self, index: usize) -> &[u8] {
        let store = if self.in_place {
            &self.buffer
        } else {
            &self.rewritten
        };
        self.cells
            .get(index)
            .map_or(&[], |range| trim(&store[range.clone()]))
    }

    pub(super) fn cells(&self) -> impl Iterator<Item = &[u8]> {
        (0..self.width()).map(|index| self.cell(index))
    }

    /// Whether compressed data ended early, where that is allowed.
    pub(super) fn was_truncated(&self) -> bool {
        self.truncated
    }

    fn next_line(&mut self) -> Result<bool, Problem> {
        let (length, ending) = loop {
            let unread = &self.buffer[self.unread.clone()];
            match memchr::memchr2(b'\n', b'\r', unread) {
                Some(at) if unread[at] == b'\n' => break (at, 1),
                Some(at) if at + 1 < unread.len() || self.ended => {
                    break (at, 1 + usize::from(unread.get(at + 1) == Some(&b'\n')));
                }
                None if self.ended && (unread.is_empty() || self.truncated) => return Ok(false),
                None if self.ended => break (unread.len(), 0),
                _ if unread.len() > MAX_LINE => break (unread.len(), 0),
                _ => self.fill()?,
            }
        };
        if length > MAX_LINE {
            return Err(Problem::LongLine(self.next_line));
        }
        self.text = self.unread.start..self.unread.start + length;
        self.unread.start += length + ending;
        self.line = self.next_line;
        self.next_line += 1;
        Ok(true)
    }

    /// Moves the unread bytes to the front and reads more after them.
    fn fill(&mut self) -> Result<(), Problem> {
        self.buffer.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        if self.buffer.len() < self.unread.end + BLOCK / 2 {
            self.buffer.resize(self.unread.end + BLOCK, 0);
        }
        match self
            .reader
            .read(&mut self.buffer[self.unread.end..])
            .map_err(Problem::from)
        {
            Ok(0) => self.ended = true,
            Ok(read) => self.unread.end += read,
            Err(Problem::Truncated) if self.allow_truncated => {
                (self.ended, self.truncated) = (true, true);
            }
            Err(problem) => return Err(problem),
        }
        Ok(())
    }

    /// Splits the current line without regard to quotes, and says whether it has any.
    fn split(&mut self) -> bool {
        let Range { start, end } = self.text;
        let text = &self.buffer[start..end];
        self.cells.clear();
        self.in_place = !matches!(self.syntax, Syntax::Json(_));
        let (mut from, mut has_quote) = (start, false);
        match &self.syntax {
            &Syntax::Delimited(delimiter) => {
                for at in memchr::memchr2_iter(delimiter, b'"', text) {
                    if text[at] == delimiter {
                        self.cells.push(from..start + at);
                        from = start + at + 1;
                    } else {
                        has_quote = true;
                    }
                }
                self.cells.push(from..end);
            }
            Syntax::Spaces => {
                for word in text.split(u8::is_ascii_whitespace) {
                    self.cells
                        .extend((!word.is_empty()).then_some(from..from + word.len()));
                    from += word.len() + 1;
                }
            }
            Syntax::Json(keys) => json::split(text, keys, &mut self.rewritten, &mut self.cells),
        }
        has_quote
    }

    /// Splits the current line again as quoted CSV, taking in more lines if a cell spans them.
    /// A stray quote must not swallow the rows after it, so then the plain split stands.
    fn split_quoted(&mut self, delimiter: u8) -> Result<(), Problem> {
        let (length, taken) = (self.text.len(), self.unread.start - self.text.start);
        self.unread.start = self.text.start;
        while self.unread.len() < taken + QUOTE_LOOKAHEAD && !self.ended {
            self.fill()?;
        }
        let start = self.unread.start;
        self.text = start..start + length;
        self.unread.start += taken;

        let ahead = &self.buffer[start..self.unread.end.min(start + taken + QUOTE_LOOKAHEAD)];
        let build = || csv_core::ReaderBuilder::new().delimiter(delimiter).build();
        let parser = self.quoted.get_or_insert_with(build);
        parser.reset();
        self.rewritten.resize(ahead.len() + 1, 0);
        self.ends.resize(self.cells.len() + self.usual_width + 2, 0);
        let (mut outcome, read, written, mut cells) =
            parser.read_record(ahead, &mut self.rewritten, &mut self.ends);
        if outcome == ReadRecordResult::InputEmpty && read == length {
            let (rest, ends) = (&mut self.rewritten[written..], &mut self.ends[cells..]);
            let (last, _, _, more) = parser.read_record(b"\n", rest, ends);
            (outcome, cells) = (last, cells + more);
        }
        let more_lines = memchr::memchr_iter(b'\n', &ahead[..read.saturating_sub(1)]).count();
        let spans_lines = read > taken;
        let plausible = more_lines < MAX_QUOTED_LINES && cells >= self.usual_width;
        if outcome != ReadRecordResult::Record || (spans_lines && !plausible) {
            self.split();
            return Ok(());
        }
        if spans_lines {
            self.unread.start = start + read + usize::from(ahead[read - 1..].starts_with(b"\r\n"));
            self.next_line += more_lines as u64;
        }
        let starts = std::iter::once(&0).chain(&self.ends);
        self.cells.clear();
        self.cells
            .extend(starts.zip(&self.ends[..cells]).map(|(&from, &to)| from..to));
        self.in_place = false;
        Ok(())
    }
}

/// The top bit of each byte of `word` that is the delimiter, a quote, a blank or a control code.
#[inline]
fn marks(word: u64, delimiter: u8) -> u64 {
    const EACH: u64 = 0x0101_0101_0101_0101;
    let below = |word: u64, limit: u64| {
        !(((word & (0x7f * EACH)) + (0x80 - limit) * EACH) | word) & (0x80 * EACH)
    };
    below(word, b'#'.into()) | below(word ^ (u64::from(delimiter) * EACH), 1)
}

#[inline]
fn is_plain(byte: &u8) -> bool {
    (b'#'..=b'~').contains(byte)
}

#[inline]
fn trim(cell: &[u8]) -> &[u8] {
    if cell.first().is_some_and(is_plain) && cell.last().is_some_and(is_plain) {
        cell
    } else {
        trim_slowly(cell)
    }
}

/// Also takes off no-break spaces, byte-order marks, and quotes that followed a blank.
#[inline(never)]
fn trim_slowly(cell: &[u8]) -> &[u8] {
    let blank =
        |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}' | '\0');
    let mut cell = str::from_utf8(cell).map_or(cell, |text| text.trim_matches(blank).as_bytes());
    if str::from_utf8(cell).is_err() {
        while let [b' ' | b'\t' | 0xa0, rest @ ..] | [rest @ .., b' ' | b'\t' | 0xa0] = cell {
            cell = rest;
        }
    }
    match cell {
        [b'"', inner @ .., b'"'] if !inner.contains(&b'"') => inner.trim_ascii(),
        _ => cell,
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::seq::IndexedRandom;

    use super::*;

    fn read(text: &str) -> Vec<String> {
        let bytes = Box::new(std::io::Cursor::new(text.to_owned()));
        let mut lines = Lines::new(bytes, Syntax::Delimited(b','), false);
        let mut found = Vec::new();
        while lines.advance().unwrap() {
            let cells: Vec<_> = lines.cells().map(String::from_utf8_lossy).collect();
            found.push(format!("{}:{}", lines.number(), cells.join("|")));
        }
        found
    }

    #[test]
    fn lines_end_in_any_way_and_blank_ones_keep_their_numbers() {
        assert_eq!(
            read("a, b\r\n\r\n,\nc,\u{a0}d\re,f"),
            ["1:a|b", "4:c|d", "5:e|f"]
        );
    }

    #[test]
    fn the_fast_path_agrees_with_the_careful_one() {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        let alphabet = b"0123456789abc.,,,,;\n\n\r\"! \t\xac\xa0";
        let text: Vec<u8> = (0..3 * BLOCK)
            .map(|_| *alphabet.choose(&mut rng).unwrap())
            .collect();
        let open = || {
            Lines::new(
                Box::new(std::io::Cursor::new(text.clone())),
                Syntax::Delimited(b','),
                false,
            )
        };
        let (mut fast, mut careful) = (open(), open());
        while careful.advance_carefully().unwrap() {
            assert!(fast.advance().unwrap() && fast.cells().eq(careful.cells()));
            assert_eq!(
                (fast.number(), fast.text()),
                (careful.number(), careful.text())
            );
        }
        assert!(!fast.advance().unwrap());
    }

    #[test]
    fn quotes_hide_delimiters_and_line_ends() {
        let lines = read("\"1,5\",\"say \"\"x\"\"\"\r\n2,\"a\r\nb\"\r\n3, \"c\"\n4,\"d,e\"");
        assert_eq!(lines, ["1:1,5|say \"x\"", "2:2|a\r\nb", "4:3|c", "5:4|d,e"]);
    }

    #[test]
    fn a_stray_quote_spoils_only_its_own_line() {
        assert_eq!(read("1,2\n\"3,4\n5,6\n"), ["1:1|2", "2:\"3|4", "3:5|6"]);
    }

    #[test]
    fn quoted_lines_agree_with_plain_ones_across_many_buffers() {
        let plain: String = (0..30_000).map(|n| format!("{n},x{n}\r\n")).collect();
        let quoted: String = (0..30_000)
            .map(|n| format!("\"{n}\",\"x{n}\"\r\n"))
            .collect();
        assert_eq!(read(&plain), read(&quoted));
        assert_eq!(read(&plain).last().unwrap(), "30000:29999|x29999");
    }
}
