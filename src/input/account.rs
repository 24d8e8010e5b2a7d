//! What there is to say about the files once their rows have been read.

use super::InputError;
use super::error::{Problem, list};
use super::layout::{Price, Purpose, Quantity, Shape};
use super::merge::{Input, Merged};
use super::reading::{Reading, spell_time};
use super::suspects::Place;
use crate::market::Span;
use crate::view::figures::counted;

/// A symbol with a single row is pointed out once the average symbol has more rows than this.
const ROWS_TO_SUSPECT_TYPOS: u64 = 20;
/// The most suspect values that are told.
const MOST_DOUBTS: usize = 10;

impl Merged {
    /// What the user should know: odd files, skipped rows and suspect values.
    pub(crate) fn notes(&self) -> Vec<String> {
        let (names, states) = (&self.instruments.names, &self.instruments.states);
        let mut notes = [&self.opening_notes[..], &self.remarks].concat();
        let has_many = self.used > ROWS_TO_SUSPECT_TYPOS * names.len() as u64;
        let lone = names
            .iter()
            .zip(states)
            .filter(|(_, one)| one.rows <= 1 && !one.is_option);
        let lone = Vec::from_iter(lone.map(|(name, _)| name.clone()));
        if has_many && !lone.is_empty() {
            notes.push(format!(
                "symbols with one usable row at most, perhaps misspelt: {}",
                list(&lone)
            ));
        }
        let mut doubts = Vec::new();
        for (name, state) in names.iter().zip(states) {
            let conflict = state.first_conflict.map(|place| {
                let rows = counted(state.conflicts, "row");
                let doubt = format!(
                    "has another value than in an earlier row of that time, which is kept ({rows} in all)"
                );
                (place, doubt)
            });
            for (place, doubt) in conflict
                .into_iter()
                .chain(state.suspects.doubts(self.bar_length()))
            {
                doubts.push(format!("{}: {name:?} {doubt}", self.locate(place)));
            }
        }
        let untold = doubts.len().saturating_sub(MOST_DOUBTS) as u64;
        notes.extend(doubts.into_iter().take(MOST_DOUBTS));
        if untold > 0 {
            notes.push(format!("and {}", counted(untold, "more suspect value")));
        }
        notes.extend(self.skipped.sentences());
        notes
    }

    fn locate(&self, place: Place) -> String {
        let line = format!("{} line {}", self.label(place.file), place.line);
        if !self.is_dated() {
            return line;
        }
        format!("{line} ({})", spell_time(place.time, self.bar_length()))
    }

    /// The rows that were used. The length of a year is left to the caller.
    pub(crate) fn reading(&self) -> Reading {
        let named = self.instruments.names.iter().zip(&self.instruments.states);
        let used = Vec::from_iter(named.filter(|(_, state)| state.rows > 0));
        let states = || used.iter().map(|(_, state)| state);
        let mut columns = Vec::new();
        for Input { file, .. } in &self.files {
            for series in file.layout.shape.series() {
                let name = match series.price {
                    Price::Column(column) => file.fields[column].clone(),
                    Price::Mid { bid, ask } => {
                        format!("mid of {} and {}", file.fields[bid], file.fields[ask])
                    }
                };
                if !columns.contains(&name) {
                    columns.push(name);
                }
            }
        }
        let (layout, length) = (&self.files[0].file.layout, self.bar_length());
        let are_quotes = matches!(layout.shape.series()[0].price, Price::Mid { .. });
        let are_prices = layout.quantity == Quantity::Prices;
        Reading {
            instruments: used.iter().map(|(name, _)| String::clone(name)).collect(),
            columns,
            noun: match layout.quantity {
                Quantity::Prices if length.is_none() && layout.marks.is_some() => "mark",
                Quantity::Prices if length.is_none() && are_quotes => "quote",
                Quantity::Prices if length.is_none() && self.purpose == Purpose::Stream => "trade",
                Quantity::Prices => "price",
                Quantity::Returns => "return",
                Quantity::Durations => "duration",
                Quantity::Levels => "row",
            },
            rows: match length {
                Some(_) => states().map(|state| state.rows).max().unwrap_or(0),
                None => self.used,
            },
            first: states().map(|state| state.first).min(),
            last: states().map(|state| state.last).max(),
            length,
            rows_per_year: None,
            made_into: None,
            year_is_of_the_first: false,
            last_prices: if are_prices {
                states().map(|state| state.level).collect()
            } else {
                Vec::new()
            },
        }
    }

    pub(super) fn label(&self, file: usize) -> &str {
        self.files[file].file.label()
    }

    pub(super) fn refusal(&self, file: usize, problem: Problem) -> InputError {
        problem.in_file(self.label(file))
    }

    pub(super) fn skipped_rows(&self) -> u64 {
        self.skipped.total()
    }

    pub(super) fn non_number(&self) -> Option<String> {
        self.non_number.clone()
    }

    /// Whether the rows have real times, and not line numbers or counts in no unit.
    pub(super) fn is_dated(&self) -> bool {
        self.files.iter().all(|input| input.file.spacing.is_dated)
    }

    /// What all the files hold.
    pub(super) fn quantity(&self) -> Result<Quantity, InputError> {
        let quantity = |input: &Input| input.file.layout.quantity;
        let first = quantity(&self.files[0]);
        match self.files.iter().position(|input| quantity(input) != first) {
            Some(other) => Err(self.refusal(other, Problem::OtherQuantity(self.label(0).into()))),
            None => Ok(first),
        }
    }

    pub(super) fn is_guess(&self) -> bool {
        self.files.iter().all(|input| input.file.layout.is_guess)
    }

    /// Whether the series lie side by side in one file whose times may repeat.
    pub(super) fn pairs_by_line(&self) -> bool {
        matches!(&self.files[..], [only] if matches!(only.file.layout.shape, Shape::Wide { .. })
            && only.file.spacing.length.is_none()
            && !only.file.layout.has_several_clocks())
    }

    /// The symbols that an option or a header names, in that order, each with its file.
    pub(super) fn expected_symbols(&self) -> Vec<(usize, String)> {
        let mut expected = Vec::new();
        for (index, Input { file, .. }) in self.files.iter().enumerate() {
            let symbols = match file.layout.shape {
                Shape::Long { .. } => file.layout.only.clone(),
                _ => file.symbols(),
            };
            expected.extend(symbols.into_iter().map(|symbol| (index, symbol)));
        }
        expected
    }

    /// Why a file has no rows of an expected symbol.
    pub(super) fn lacks(&self, file: usize, symbol: &str) -> Problem {
        let file = &self.files[file].file;
        match file.layout.shape {
            Shape::Long { .. } => Problem::NoSymbol {
                name: symbol.into(),
                available: file.contents.clone(),
            },
            _ => Problem::Unusable(format!("{symbol:?} has no value in any")),
        }
    }

    pub(super) fn place_on_the_command_line(&self, file: usize) -> usize {
        self.files[file].argument
    }

    /// The same files with their closes as traded, if any were read by their adjusted ones.
    pub(super) fn as_traded(&self) -> Result<Option<Self>, InputError> {
        let mut series = self
            .files
            .iter()
            .flat_map(|input| input.file.layout.shape.series());
        if series.all(|columns| columns.raw_close.is_none()) {
            return Ok(None);
        }
        let sources = self
            .files
            .iter()
            .map(|input| input.file.body.dialect.source.clone());
        Self::of_sources(sources.collect(), &self.options, Purpose::Traded).map(Some)
    }

    /// For daily rows: 252, or more if they run through weekends.
    pub(crate) fn days_per_year(&self) -> Option<f64> {
        let days = self
            .files
            .iter()
            .map(|input| input.file.spacing.days_per_year);
        if self.bar_length() < Some(Span::DAY) {
            return None;
        }
        days.reduce(f64::max)
    }
}
