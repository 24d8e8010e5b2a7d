//! The sheet of an Excel workbook that holds its table.

use std::io::{self, Read, Seek};

use calamine::{Data, ExcelDateTime, Reader, SheetType, SheetVisible, Xls, Xlsx};
use zip::ZipArchive;

use super::{Tabbed, damaged, without_panic};
use crate::input::error::{Problem, list};
use crate::input::packing::most_unpacked;

/// A sheet with under this share of the largest one's numbers is a cover or a page of notes.
const SHARE_OF_A_COVER: f64 = 0.1;

/// Reads the sheet of this name, or else the only one with a table.
pub(in crate::input) fn xlsx(
    mut file: impl Read + Seek,
    size: u64,
    wanted: Option<&str>,
) -> Result<Tabbed, Problem> {
    check_expansion(&mut file, size)?;
    without_panic(|| {
        let mut book = Xlsx::new(file).map_err(damaged)?;
        choose(book.sheets_metadata().to_vec(), wanted, |name| {
            let mut sheet = Sheet::new(size);
            let mut cells = book.worksheet_cells_reader(name).map_err(damaged)?;
            while let Some(cell) = cells.next_cell().map_err(damaged)? {
                let (row, column) = cell.get_position();
                sheet.put(row.into(), column.into(), &cell.get_value().clone().into())?;
            }
            Ok(sheet)
        })
    })
}

/// The same for the format of before 2007.
pub(in crate::input) fn xls(
    file: impl Read + Seek,
    size: u64,
    wanted: Option<&str>,
) -> Result<Tabbed, Problem> {
    without_panic(|| {
        let mut book = Xls::new(file).map_err(damaged)?;
        choose(book.sheets_metadata().to_vec(), wanted, |name| {
            let mut sheet = Sheet::new(size);
            let cells = book.worksheet_range(name).map_err(damaged)?;
            let first_row = cells.start().map_or(0, |(row, _)| u64::from(row));
            for (row, column, value) in cells.used_cells() {
                sheet.put(first_row + row as u64, column as u64, value)?;
            }
            Ok(sheet)
        })
    })
}

/// A workbook is a zip archive, of which the decoder holds some parts in memory. The sizes that it
/// declares may be false, so they are counted.
fn check_expansion(file: &mut (impl Read + Seek), size: u64) -> Result<(), Problem> {
    let mut archive = ZipArchive::new(&mut *file)?;
    let mut left = most_unpacked(size);
    for index in 0..archive.len() {
        let mut part = archive.by_index(index)?.take(left + 1);
        let unpacked = io::copy(&mut part, &mut io::sink())?;
        left = left.checked_sub(unpacked).ok_or(Problem::Expansion)?;
    }
    Ok(file.rewind()?)
}

fn choose(
    mut sheets: Vec<calamine::Sheet>,
    wanted: Option<&str>,
    mut read: impl FnMut(&str) -> Result<Sheet, Problem>,
) -> Result<Tabbed, Problem> {
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    if let Some(wanted) = wanted {
        let names = Vec::from_iter(sheets.into_iter().map(|sheet| sheet.name));
        let by_name = |name: &&String| name.to_lowercase() == wanted.trim().to_lowercase();
        let by_number = || names.get(wanted.trim().parse::<usize>().ok()?.checked_sub(1)?);
        return match names.iter().find(by_name).or_else(by_number) {
            Some(name) => Ok(read(name)?.text),
            None => Err(Problem::NoSheet {
                name: wanted.into(),
                available: list(&names),
            }),
        };
    }
    sheets.retain(|sheet| sheet.visible == SheetVisible::Visible);
    let (mut counts, mut largest) = (Vec::new(), None::<Sheet>);
    for name in sheets.into_iter().map(|sheet| sheet.name) {
        let sheet = read(&name)?;
        counts.push((name, sheet.numbers));
        if largest.as_ref().is_none_or(|l| sheet.numbers > l.numbers) {
            largest = Some(sheet);
        }
    }
    let largest = largest.ok_or(Problem::Empty)?;
    counts.retain(|&(_, numbers)| numbers as f64 > SHARE_OF_A_COVER * largest.numbers as f64);
    if counts.len() > 1 {
        let names = Vec::from_iter(counts.into_iter().map(|(name, _)| name));
        return Err(Problem::SeveralSheets(list(&names)));
    }
    Ok(largest.text)
}

struct Sheet {
    text: Tabbed,
    /// How many cells hold a number, as such or as text.
    numbers: usize,
}

impl Sheet {
    fn new(size: u64) -> Self {
        Self {
            text: Tabbed::new(size),
            numbers: 0,
        }
    }

    fn put(&mut self, row: u64, column: u64, value: &Data) -> Result<(), Problem> {
        let is_number = match value {
            Data::Int(_) | Data::Float(_) => true,
            Data::String(text) => text.ends_with(|c: char| c.is_ascii_digit()),
            _ => false,
        };
        self.numbers += usize::from(is_number);
        match value {
            Data::DateTime(time) if time.is_datetime() => self.text.put(row, column, spell(time)),
            _ => self.text.put(row, column, value),
        }
    }
}

/// A date, a time of day, or both.
fn spell(time: &ExcelDateTime) -> String {
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    let date = format!("{year:04}-{month:02}-{day:02}");
    let clock = format!("{hour:02}:{minute:02}:{second:02}.{milli:03}");
    if time.as_f64() < 1.0 {
        clock
    } else if time.as_f64().fract() == 0.0 {
        date
    } else {
        format!("{date} {clock}")
    }
}
