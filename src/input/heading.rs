//! Whose each column is, and what it holds. A header may say so in two rows, as yfinance's and
//! Bloomberg's do, or within each name, as in `AAA.Close`.

use std::collections::BTreeSet;

use super::header::{Kind, Sample, SampleRow};
use super::names::{self, Names};
use super::text::decode_cell;

/// What the first cell of a row of tickers says.
const TICKER_ROW: Names = &["ticker", "symbol", "symbols", "security"];
/// What may stand between the ticker and the field in a name.
const JOINTS: &str = " ._-/:,'()[]";

/// An entry for each column.
pub(super) struct Heading {
    /// The ticker; empty where the header names none.
    pub owners: Vec<String>,
    /// The name without the ticker, such as `Close`.
    pub fields: Vec<String>,
}

impl Heading {
    pub(super) fn plain(names: &[String]) -> Self {
        Self {
            owners: vec![String::new(); names.len()],
            fields: names.to_vec(),
        }
    }

    /// Takes the tickers from another row above the data, and gives the line of that row.
    pub(super) fn stacked(names: &[String], sample: &Sample) -> Option<(Self, u64)> {
        let is_numeric = |&column: &usize| sample.kind(column) == Kind::Number;
        let numeric = Vec::from_iter((0..names.len()).filter(is_numeric));
        let is_labelled = |row: &SampleRow| names::is(&decode_cell(row.cell(0)), TICKER_ROW);
        let has_twins = !are_distinct(numeric.iter().map(|&column| &names[column]));
        let mut rows = Vec::from_iter(sample.above.iter().filter(|r| has_twins || is_labelled(r)));
        rows.sort_by_key(|row| !is_labelled(row));
        rows.into_iter().find_map(|row| {
            // A cell that was merged over several columns is saved in the first of them.
            let mut owner = String::new();
            let owners = (0..names.len()).map(|column| {
                if !row.cell(column).is_empty() && (column > 0 || !is_labelled(row)) {
                    owner = decode_cell(row.cell(column)).into_owned();
                }
                owner.clone()
            });
            let heading = Self {
                owners: owners.collect(),
                fields: names.to_vec(),
            };
            let pairs = numeric.iter().map(|&c| (&heading.owners[c], &names[c]));
            let fits = pairs.clone().all(|(owner, _)| !owner.is_empty()) && are_distinct(pairs);
            fits.then_some((heading, row.line))
        })
    }

    /// Takes the tickers from the names themselves, where those repeat them: `AAA.Open, AAA.Close`.
    /// In `AAA.Close, BBB.Close` each name is left whole, as a symbol.
    pub(super) fn within(names: &[String]) -> Option<Self> {
        let prices = [
            names::ADJUSTED_CLOSE,
            names::CLOSE,
            names::PRICE,
            names::BID,
        ];
        let plain = prices.iter().map(|usual| names::matching(names, usual));
        let plain = plain.into_iter().find(|columns| !columns.is_empty());
        // `Close (AAA)` and `Close (BBB)` both pass for a plain name with a unit.
        let has_twins = match plain.as_deref() {
            Some([a, b, ..]) if names::key(&names[*a]) == names::key(&names[*b]) => true,
            Some(_) => return None,
            None => false,
        };
        let mut heading = Self::plain(names);
        for (column, name) in names.iter().enumerate() {
            if let Some((owner, field)) = split(name) {
                heading.owners[column] = owner.into();
                heading.fields[column] = field.into();
            }
        }
        let is_priced = |owner: &String| {
            let own = (0..names.len()).filter(|&column| heading.owners[column] == *owner);
            let is_price = |c: usize| prices.iter().any(|p| names::is(&heading.fields[c], p));
            own.clone().any(is_price) && (has_twins || own.count() > 1)
        };
        let priced = heading.tickers().into_iter().any(is_priced);
        priced.then_some(heading)
    }

    /// In the order of the columns.
    pub(super) fn tickers(&self) -> Vec<&String> {
        let mut seen = BTreeSet::new();
        let named = self.owners.iter().filter(|owner| !owner.is_empty());
        named.filter(|owner| seen.insert(*owner)).collect()
    }
}

fn are_distinct<T: Ord>(mut items: impl Iterator<Item = T>) -> bool {
    let mut seen = BTreeSet::new();
    items.all(|item| seen.insert(item))
}

/// The ticker and the field of a name, in either order. The longest field wins, so that
/// `AAA Adj Close` is not the close of `AAA Adj`.
fn split(name: &str) -> Option<(&str, &str)> {
    let is_joint = |c: char| JOINTS.contains(c);
    let halves = name.match_indices(is_joint).flat_map(|(at, _)| {
        let (left, right) = name.split_at(at);
        let [left, right] = [left, right].map(|half| half.trim_matches(is_joint));
        [(left, right), (right, left)]
    });
    let is_field = |field: &str| names::FIELDS.iter().any(|usual| names::is(field, usual));
    halves
        .filter(|(owner, field)| !owner.is_empty() && !field.contains('(') && is_field(field))
        .max_by_key(|(_, field)| field.len())
}
