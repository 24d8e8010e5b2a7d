//! Finds out how a file's lines divide into cells.

use std::io::{Cursor, Read};
use std::sync::Arc;

use super::error::Problem;
use super::limits::MAX_DOCUMENT;
use super::lines::{Lines, Syntax};
use super::options::Decimal;
use super::packing::{self, Bytes};
use super::source::Source;
use super::{ReadOptions, json, number, text};

const HEAD_BYTES: u64 = 128 << 10;
const HEAD_LINES: usize = 100;
/// A file with more than one control code in this many bytes is not text.
const BYTES_PER_CONTROL: usize = 20;
/// The delimiter of a file with one column: a control character that no text holds.
const NO_DELIMITER: u8 = 0x1f;

/// A source whose encoding and syntax are known.
pub(super) struct Dialect {
    pub source: Source,
    pub syntax: Syntax,
    /// The symbol that a JSON document names.
    pub symbol: Option<String>,
    encoding: Option<&'static encoding_rs::Encoding>,
    /// Whether its start is in no encoding that can be told.
    unknown_encoding: bool,
    allow_truncated: bool,
    /// A JSON document, rewritten with one row a line.
    document: Option<Arc<[u8]>>,
}

impl Dialect {
    pub(super) fn detect(source: Source, options: &ReadOptions) -> Result<Self, Problem> {
        let mut dialect = Self {
            source,
            syntax: Syntax::Delimited(NO_DELIMITER),
            symbol: None,
            encoding: options.encoding.as_ref().map(|encoding| encoding.0),
            unknown_encoding: false,
            allow_truncated: options.allow_truncated,
            document: None,
        };
        if dialect.source.is_converted {
            (dialect.syntax, dialect.encoding) = (Syntax::Delimited(b'\t'), None);
            return Ok(dialect);
        }
        let head = dialect.head()?;
        packing::refuse_foreign(&head)?;
        let lines = lines_of(&head);
        dialect.unknown_encoding =
            str::from_utf8(&head).is_err_and(|error| error.error_len().is_some());
        if head.iter().filter(|&&byte| byte < b'\t').count() * BYTES_PER_CONTROL > head.len() {
            return Err(Problem::Format("not a table of text"));
        }
        dialect.syntax = match options.delimiter.as_ref().map(|delimiter| delimiter.0) {
            Some(b' ') => Syntax::Spaces,
            Some(delimiter) => Syntax::Delimited(delimiter),
            None => match json::keys(&lines) {
                Some(keys) => Syntax::Json(keys),
                None if opens_json(&head) => dialect.load_document()?,
                None => delimited(&lines),
            },
        };
        Ok(dialect)
    }

    /// The lines, from the first.
    pub(super) fn lines(&self) -> Result<Lines, Problem> {
        Ok(Lines::new(
            self.text()?,
            self.syntax.clone(),
            self.allow_truncated,
        ))
    }

    /// What the user should know about the file, once `lines` have reached its end.
    pub(super) fn notes(&self, lines: &Lines) -> impl Iterator<Item = String> {
        let notes = [
            (
                self.unknown_encoding,
                "is not UTF-8, so its names are read as Windows-1252; --encoding changes that",
            ),
            (
                lines.was_truncated(),
                "ends early; its complete rows were used",
            ),
        ];
        notes
            .into_iter()
            .filter(|(applies, _)| *applies)
            .map(|(_, note)| format!("{} {note}", self.source.label))
    }

    fn text(&self) -> Result<Bytes, Problem> {
        match &self.document {
            Some(lines) => Ok(Box::new(Cursor::new(lines.clone()))),
            None => text::transcode(self.source.open()?, self.encoding),
        }
    }

    fn head(&self) -> Result<Vec<u8>, Problem> {
        let mut head = Vec::new();
        match self
            .text()?
            .take(HEAD_BYTES)
            .read_to_end(&mut head)
            .map_err(Problem::from)
        {
            Err(Problem::Truncated) if self.allow_truncated => Ok(head),
            outcome => outcome.map(|_| head),
        }
    }

    fn load_document(&mut self) -> Result<Syntax, Problem> {
        let mut document = Vec::new();
        if self
            .text()?
            .take(MAX_DOCUMENT as u64 + 1)
            .read_to_end(&mut document)?
            > MAX_DOCUMENT
        {
            return Err(Problem::LargeDocument);
        }
        let (rows, symbol) = json::lines_of(&document)?;
        let keys = json::keys(&lines_of(&rows)).unwrap_or_default();
        (self.document, self.symbol) = (Some(rows.into()), symbol);
        Ok(Syntax::Json(keys))
    }
}

fn lines_of(head: &[u8]) -> Vec<&[u8]> {
    let lines = head.split(|byte| matches!(byte, b'\n' | b'\r'));
    lines
        .filter(|line| !line.trim_ascii().is_empty())
        .take(HEAD_LINES)
        .collect()
}

/// Whether the text opens as JSON does, rather than with a title in brackets.
fn opens_json(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'[' | b'{'))
    )
}

fn delimited(lines: &[&[u8]]) -> Syntax {
    if let Some(&[b's', b'e', b'p', b'=', delimiter]) = lines.first().copied() {
        return Syntax::Delimited(delimiter);
    }
    // The first third of the lines is left out, since titles above the table have no delimiters.
    let body = &lines[lines.len() / 3..];
    let most = |test: &dyn Fn(&[u8]) -> bool| {
        2 * body.iter().filter(|line| test(line.trim_ascii())).count() > body.len()
    };
    // A comma comes last, because it also occurs inside numbers.
    let delimiter = [b'\t', b';', b'|', b',']
        .into_iter()
        .find(|&delimiter| most(&|line| unquoted(line).any(|byte| byte == delimiter)));
    let header = lines
        .iter()
        .rev()
        .skip(1)
        .find(|line| !line.iter().any(u8::is_ascii_digit));
    let words = |line: &[u8]| {
        line.split(u8::is_ascii_whitespace)
            .filter(|w| !w.is_empty())
            .count()
    };
    let one_number = most(&|line| number::parse(line, Decimal::Comma).is_some());
    match delimiter {
        Some(b',') if one_number && header.is_some_and(|names| !names.contains(&b',')) => {
            Syntax::Delimited(NO_DELIMITER)
        }
        Some(delimiter) => Syntax::Delimited(delimiter),
        None if header.is_none_or(|names| words(names) > 1) && most(&|line| words(line) > 1) => {
            Syntax::Spaces
        }
        None => Syntax::Delimited(NO_DELIMITER),
    }
}

fn unquoted(line: &[u8]) -> impl Iterator<Item = u8> {
    line.split(|&byte| byte == b'"')
        .step_by(2)
        .flatten()
        .copied()
}
