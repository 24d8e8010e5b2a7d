//! `--positions`: what each portfolio held over time.

use std::collections::BTreeMap;
use std::path::Path;

use crate::config::books_by_portfolio;
use crate::engine::{Engine, PortfolioSettings, Stated};
use crate::input::{self, ReadOptions, Units};
use crate::market::Timestamp;
use crate::view::figures::{counted, moment};

/// The portfolio of rows that name none, if the settings have none either.
const UNNAMED: &str = "book";

/// From `time` on, the portfolio holds these and nothing else.
pub(super) struct Holding {
    pub time: Timestamp,
    portfolio: String,
    units: Units,
}

/// In order of time.
#[derive(Default)]
pub(crate) struct Holdings {
    label: String,
    pub(super) list: Vec<Holding>,
}

impl Holdings {
    pub(crate) fn read(
        path: &Path,
        options: &ReadOptions,
        portfolios: &[PortfolioSettings],
    ) -> Result<Self, String> {
        let label = path.display().to_string();
        let history = input::read_book_history(path, options).map_err(|error| error.to_string())?;
        let mut names = Vec::from_iter(portfolios.iter().map(|one| one.name.clone()));
        let usual = names.first().cloned().unwrap_or(UNNAMED.into());
        if names.len() > 1 && history.values().any(|books| books.contains_key(&None)) {
            let names = input::list(&names);
            return Err(format!(
                "{label}: needs a column `portfolio`, as the settings have {names}"
            ));
        }
        let (mut list, mut spellings) = (Vec::new(), BTreeMap::new());
        for (time, books) in history {
            let books = books_by_portfolio(books, &usual, &names);
            for (portfolio, units) in
                books.map_err(|problem| format!("{label}: at {time}, {problem}"))?
            {
                if !names.contains(&portfolio) {
                    names.push(portfolio.clone());
                }
                let units = spelt_alike(units, &mut spellings)
                    .map_err(|symbol| format!("{label}: at {time}, {symbol:?} is there twice"))?;
                list.push(Holding {
                    time,
                    portfolio,
                    units,
                });
            }
        }
        if list.is_empty() {
            return Err(format!("{label}: has no rows of time, symbol and units"));
        }
        Ok(Self { label, list })
    }

    /// Adds the portfolios that the settings lack. One with a history holds nothing before its first
    /// row, whatever the settings give it today.
    pub(super) fn prepare(&self, portfolios: &mut Vec<PortfolioSettings>) {
        let mut symbols: BTreeMap<&str, Vec<String>> = BTreeMap::new();
        for holding in &self.list {
            let known = symbols.entry(&holding.portfolio).or_default();
            for symbol in holding.units.keys() {
                if !known.contains(symbol) {
                    known.push(symbol.clone());
                }
            }
        }
        for (name, later_symbols) in symbols {
            let place = portfolios.iter().position(|one| one.name == name);
            let place = place.unwrap_or_else(|| {
                portfolios.push(PortfolioSettings {
                    name: name.into(),
                    ..Default::default()
                });
                portfolios.len() - 1
            });
            portfolios[place].positions.clear();
            portfolios[place].later_symbols = later_symbols;
        }
    }

    pub(super) fn covers(&self, portfolio: &str) -> bool {
        self.list
            .iter()
            .any(|holding| holding.portfolio == portfolio)
    }

    pub(super) fn apply(&self, holding: &Holding, engine: &mut Engine) -> Result<(), String> {
        let (as_of, units) = (holding.time, holding.units.iter());
        let stated = units.map(|(symbol, &units)| (symbol.clone(), Stated { units, as_of }));
        let outcome = engine.set_statement(&holding.portfolio, stated.collect());
        outcome.map_err(|error| format!("{}: at {as_of}, {error}", self.label))
    }

    /// Says so if those from number `next` on came too late to count.
    pub(super) fn note_on_unused(&self, next: usize) -> Option<String> {
        let first = self.list.get(next)?;
        Some(format!(
            "{}: left out {} of positions, from {} on, as no price comes so late",
            self.label,
            counted((self.list.len() - next) as u64, "change"),
            moment(first.time),
        ))
    }
}

/// A replay matches symbols to its files without regard to case, so each keeps its first spelling.
/// Fails with a symbol that is then there twice.
fn spelt_alike(units: Units, spellings: &mut BTreeMap<String, String>) -> Result<Units, String> {
    let mut alike = Units::new();
    for (symbol, units) in units {
        let first = spellings
            .entry(symbol.to_ascii_lowercase())
            .or_insert(symbol);
        if alike.insert(first.clone(), units).is_some() {
            return Err(first.clone());
        }
    }
    Ok(alike)
}
