//! Tells apart files whose names give one symbol though they hold different instruments, such as
//! `BTC-USD.csv` and `BTC-EUR.csv`.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use super::error::Problem;
use super::file::MarketFile;
use super::instrument::SAME_PRICE;
use super::layout::Shape;
use super::options::Values;
use super::rows::{Row, RowReader};
use super::{InputError, list};

/// The rows at the start of two files that are compared, and the fewest that must overlap.
const COMPARED_ROWS: usize = 2_048;
const FEWEST_ROWS: usize = 5;
/// Endings that say how a file is stored, and not what it holds.
const ENDINGS: [&str; 13] = [
    "csv", "tsv", "txt", "json", "gz", "zip", "zst", "xz", "bz2", "xlsx", "xls", "parquet", "dat",
];

/// Takes more of the name into the symbol of such files, and says so.
pub(super) fn separate(files: &mut [Arc<MarketFile>]) -> Result<Vec<String>, InputError> {
    let mut groups: BTreeMap<String, Vec<usize>> = BTreeMap::new();
    for (place, file) in files.iter().enumerate() {
        if file.is_named_by_its_file && matches!(file.layout.shape, Shape::Single(_)) {
            let group = groups.entry(file.symbol.to_lowercase()).or_default();
            group.push(place);
        }
    }
    let mut notes = Vec::new();
    for group in groups.into_values() {
        let mut clashes = Vec::new();
        for (index, &a) in group.iter().enumerate() {
            // Many files of one period are as many instruments, and one clash for each shows it.
            for &b in &group[index + 1..] {
                if differ(&files[a], &files[b]).map_err(|p| p.in_file(files[b].label()))? {
                    clashes.push([a, b]);
                    break;
                }
            }
        }
        let Some(&[first, _]) = clashes.first() else {
            continue;
        };
        let shared = files[first].symbol.clone();
        let separates = |&parts: &usize| {
            let name = |place: usize| longer_name(&files[place], parts).to_lowercase();
            clashes.iter().all(|&[a, b]| name(a) != name(b))
        };
        let longest = group.iter().map(|&place| files[place].label().len()).max();
        let parts = (2..=longest.unwrap_or(0)).find(separates);
        let mut symbols = Vec::new();
        for place in group {
            let file = Arc::get_mut(&mut files[place]).expect("its readers are gone");
            file.symbol = parts.map_or_else(|| folder(file), |parts| longer_name(file, parts));
            if !symbols.contains(&file.symbol) {
                symbols.push(file.symbol.clone());
            }
        }
        notes.push(format!(
            "several files give the symbol {shared:?} but differ in their values, so they are read as {}",
            list(&symbols)
        ));
    }
    Ok(notes)
}

/// The first so many parts of a file's name.
fn longer_name(file: &MarketFile, parts: usize) -> String {
    let mut name = file.body.dialect.source.name.as_str();
    while let Some((stem, ending)) = name.rsplit_once('.')
        && ENDINGS.contains(&&*ending.to_lowercase())
    {
        name = stem;
    }
    let end = name.match_indices(['_', '-', '.', ',']).nth(parts - 1);
    end.map_or(name, |(end, _)| &name[..end]).trim().into()
}

/// For files of one name in different folders.
fn folder(file: &MarketFile) -> String {
    let folder = Path::new(file.label()).parent().and_then(Path::file_name);
    folder.map_or(file.symbol.clone(), |name| name.to_string_lossy().into())
}

/// Whether two files have different values at the same times, in most of their first rows.
fn differ(a: &Arc<MarketFile>, b: &Arc<MarketFile>) -> Result<bool, Problem> {
    let overlap =
        a.spacing.start <= b.spacing.surveyed_to && b.spacing.start <= a.spacing.surveyed_to;
    if !overlap || a.spacing.length != b.spacing.length {
        return Ok(false);
    }
    let (rows, others) = (first_rows(a)?, first_rows(b)?);
    let are_prices = a.layout.values == Some(Values::Prices);
    let tolerance = if are_prices { SAME_PRICE } else { 1e-6 };
    let (mut compared, mut different) = (0, 0);
    for row in &rows {
        let next = others.partition_point(|other| other.time < row.time);
        // Two trades are seldom at one instant, so the next of the other file stands in.
        let is_comparable = |other: &&Row| {
            other.time == row.time || (a.spacing.length.is_none() && next > 0 && are_prices)
        };
        if let Some(other) = others.get(next).filter(is_comparable) {
            compared += 1;
            different += usize::from((row.price - other.price).abs() > tolerance * row.price.abs());
        }
    }
    Ok(compared >= FEWEST_ROWS && 2 * different > compared)
}

fn first_rows(file: &Arc<MarketFile>) -> Result<Vec<Row>, Problem> {
    let mut rows = Vec::new();
    RowReader::open(file.clone())?.read(&mut rows, COMPARED_ROWS)?;
    rows.retain(|row| row.rejection.is_none());
    rows.sort_by_key(|row| row.time);
    Ok(rows)
}
