//! One symbol's file of candles, oldest first, which can grow at both ends.

use std::fs::{File, TryLockError};
use std::io::{self, BufRead, BufReader, Seek, SeekFrom, Write};
use std::ops::{Range, RangeInclusive};
use std::path::{Path, PathBuf};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::market::{Ohlc, Span, Timestamp};
use crate::view::formula::guarded;

const HEADER: &str = "time,symbol,open,high,low,close,volume\n";

/// Far above any row, so that another kind of file is not read whole as one line.
const LONGEST_LINE: u64 = 4_096;

/// The name has the venue, so that two venues' prices never end up in one series.
pub(super) fn name(symbol: &str, venue: &str, bar: Span) -> String {
    const UNFIT: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');
    let symbol = symbol.replace(['/', ':'], "-");
    let symbol = utf8_percent_encode(symbol.trim_start_matches(['.', '-']), UNFIT);
    format!("{symbol}_{venue}_{bar}.csv")
}

pub(super) struct CandleFile {
    path: PathBuf,
    /// The symbol as a cell of CSV.
    cell: String,
    /// Locked against another download. It is not made before there is a candle to put in it.
    file: Option<File>,
    contents: Contents,
}

#[derive(Default)]
struct Contents {
    rows: u64,
    /// The starts of the first candle and of the last.
    times: Option<RangeInclusive<Timestamp>>,
    /// The starts of the two neighbours that lie furthest apart.
    longest_hole: Option<Range<Timestamp>>,
}

impl Contents {
    /// Counts a candle that lies before all others, or after them.
    fn add(&mut self, time: Timestamp) {
        let (first, last) = self.times.take().map_or((time, time), |t| t.into_inner());
        let hole = if time < first {
            time..first
        } else {
            last..time
        };
        let is_longest = |known: &Range<Timestamp>| hole.end - hole.start > known.end - known.start;
        if self.longest_hole.as_ref().is_none_or(is_longest) {
            self.longest_hole = Some(hole);
        }
        self.times = Some(first.min(time)..=last.max(time));
        self.rows += 1;
    }
}

impl CandleFile {
    /// Takes up the file if there is one. Any that a download did not write is refused.
    pub(super) fn open(path: PathBuf, symbol: &str) -> Result<Self, String> {
        let mut cell = guarded(symbol).into_owned();
        if cell.contains([',', '"']) {
            cell = format!("\"{}\"", cell.replace('"', "\"\""));
        }
        let mut this = Self {
            path,
            cell,
            file: None,
            contents: Contents::default(),
        };
        if this.path.symlink_metadata().is_ok() {
            this.resume()
                .map_err(|error| format!("cannot complete {}: {error}", this.path.display()))?;
        }
        Ok(this)
    }

    fn resume(&mut self) -> io::Result<()> {
        if !self.path.is_file() {
            return Err(io::Error::other("it is not a plain file"));
        }
        let file = locked(File::options().read(true).append(true).open(&self.path)?)?;
        let (mut reader, mut line, mut whole_bytes) = (BufReader::new(&file), Vec::new(), 0);
        for number in 1_u64.. {
            line.clear();
            let length = io::Read::take(&mut reader, LONGEST_LINE).read_until(b'\n', &mut line)?;
            let is_whole = line.ends_with(b"\n");
            let is_ours = match (number, is_whole) {
                (1, _) => HEADER.as_bytes().starts_with(&line),
                (_, true) => self.take_row(&line).is_some(),
                (_, false) => length < LONGEST_LINE as usize,
            };
            if !is_ours {
                return Err(io::Error::other(format!(
                    "line {number} is not as a download writes it, so the file is left alone. Move \
                     it away, or choose another folder with --out"
                )));
            }
            if !is_whole {
                break;
            }
            whole_bytes += length as u64;
        }
        // A download that was killed may have left half a row, whose candle is fetched again.
        if !line.is_empty() {
            file.set_len(whole_bytes)?;
        }
        self.file = Some(file);
        Ok(())
    }

    /// `None` unless it is a row of our symbol that is later than all so far.
    fn take_row(&mut self, line: &[u8]) -> Option<()> {
        let (time, rest) = str::from_utf8(line).ok()?.split_once(',')?;
        let time = Timestamp::from_jiff(time.parse().ok()?);
        let is_later = self.times().is_none_or(|times| time > *times.end());
        if !is_later || !rest.strip_prefix(&self.cell)?.starts_with(',') {
            return None;
        }
        self.contents.add(time);
        Some(())
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    pub(super) fn rows(&self) -> u64 {
        self.contents.rows
    }

    pub(super) fn times(&self) -> Option<&RangeInclusive<Timestamp>> {
        self.contents.times.as_ref()
    }

    pub(super) fn longest_hole(&self) -> Option<&Range<Timestamp>> {
        self.contents.longest_hole.as_ref()
    }

    /// Adds candles that are later than all it has.
    pub(super) fn append(&mut self, candles: &[Ohlc]) -> io::Result<()> {
        if candles.is_empty() {
            return Ok(());
        }
        let mut text = self.rows_of(candles);
        let file = match &mut self.file {
            Some(file) => file,
            None => {
                let mut options = File::options();
                options.read(true).append(true).create_new(true);
                self.file.insert(locked(options.open(&self.path)?)?)
            }
        };
        let length = file.seek(SeekFrom::End(0))?;
        if length == 0 {
            text.insert_str(0, HEADER);
        }
        if let Err(error) = file.write_all(text.as_bytes()) {
            // On a full disk, half a row would be read as a wrong price.
            let _ = file.set_len(length);
            return Err(error);
        }
        for candle in candles {
            self.contents.add(candle.bar.start);
        }
        Ok(())
    }

    /// Adds candles that are earlier than all it has. The file is replaced in one step.
    pub(super) fn prepend(&mut self, candles: &[Ohlc]) -> io::Result<()> {
        let (Some(mut old), false) = (self.file.as_ref(), candles.is_empty()) else {
            return Ok(());
        };
        let target = self.path.canonicalize()?;
        let mut new = tempfile::NamedTempFile::new_in(target.parent().unwrap_or(&target))?;
        new.write_all(HEADER.as_bytes())?;
        new.write_all(self.rows_of(candles).as_bytes())?;
        old.seek(SeekFrom::Start(HEADER.len() as u64))?;
        io::copy(&mut old, &mut new)?;
        new.as_file()
            .set_permissions(old.metadata()?.permissions())?;
        new.as_file().sync_all()?;
        self.file = Some(locked(new.persist(&target)?)?);
        for candle in candles.iter().rev() {
            self.contents.add(candle.bar.start);
        }
        Ok(())
    }

    fn rows_of(&self, candles: &[Ohlc]) -> String {
        let figure = |value: Option<f64>| value.map_or(String::new(), |value| value.to_string());
        let row = |Ohlc { bar, high, low, .. }: &Ohlc| {
            let figures = [bar.open, *high, *low, Some(bar.close), bar.volume].map(figure);
            format!("{},{},{}\n", bar.start, self.cell, figures.join(","))
        };
        candles.iter().map(row).collect()
    }
}

fn locked(file: File) -> io::Result<File> {
    match file.try_lock() {
        Err(TryLockError::WouldBlock) => Err(io::Error::other("another download is writing it")),
        // Some network file systems have no locks.
        _ => Ok(file),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_within_its_folder_and_in_sight() {
        let of = |symbol| name(symbol, "v", Span::HOUR);
        assert_eq!(of("BTC/USD"), "BTC-USD_v_1h.csv");
        assert_eq!(of("../../x y"), "x%20y_v_1h.csv");
        assert_eq!(of("@107"), "%40107_v_1h.csv");
    }
}
