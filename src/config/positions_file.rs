//! `positions_file` of a portfolio, and which of that file's rows are the portfolio's.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::PathBuf;

use crate::SettingError;
use crate::engine::PortfolioSettings;
use crate::input::{self, Books, Units};

/// Far above any real book, so that a data file named by mistake is refused at once.
const MAX_BYTES: u64 = 4 << 20;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct PositionsFile {
    pub portfolio: String,
    pub path: PathBuf,
    /// The portfolio's place in the settings.
    pub place: usize,
    also_lists_positions: bool,
    /// The names of all portfolios.
    names: Vec<String>,
}

impl PositionsFile {
    pub(super) fn all(portfolios: &[PortfolioSettings]) -> Vec<Self> {
        let file = |(place, portfolio): (usize, &PortfolioSettings)| {
            Some(Self {
                path: portfolio.positions_file.clone()?,
                portfolio: portfolio.name.clone(),
                place,
                also_lists_positions: !portfolio.positions.is_empty(),
                names: portfolios.iter().map(|one| one.name.clone()).collect(),
            })
        };
        portfolios.iter().enumerate().filter_map(file).collect()
    }

    /// Whether it is the same portfolio's same file, whatever else has changed in the settings.
    pub(crate) fn is_same_as(&self, other: &Self) -> bool {
        self.portfolio == other.portfolio && self.path == other.path
    }

    pub(crate) fn error(&self, problem: impl std::fmt::Display) -> SettingError {
        SettingError::new(
            format!("portfolios[{}].positions_file", self.place),
            problem,
        )
    }

    /// Checks all but the file itself.
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        if self.also_lists_positions {
            return Err(self.error("cannot go with `positions`; keep one of the two"));
        }
        Ok(())
    }

    pub(crate) fn bytes(&self) -> Result<Vec<u8>, String> {
        let read = || {
            // Opening a pipe would wait for its writer.
            if !self.path.metadata()?.is_file() {
                return Err(std::io::Error::other("it is not a plain file"));
            }
            let mut bytes = Vec::new();
            let file = std::fs::File::open(&self.path)?;
            if file.take(MAX_BYTES).read_to_end(&mut bytes)? as u64 == MAX_BYTES {
                return Err(std::io::Error::other(
                    "it is over 4 MiB; is it a data file?",
                ));
            }
            Ok(bytes)
        };
        read().map_err(|cause| format!("{}: cannot be read: {cause}", self.path.display()))
    }

    /// The portfolio's units in a file with these bytes, and a warning of rows that are nobody's.
    pub(crate) fn units(&self, bytes: &[u8]) -> Result<(Units, Option<String>), String> {
        let path = self.path.display();
        let books = input::read_books(&self.path, bytes).map_err(|error| error.to_string())?;
        let mut books = books_by_portfolio(books, &self.portfolio, &self.names)
            .map_err(|problem| format!("{path}: {problem}"))?;
        let Some(units) = books.remove(&self.portfolio) else {
            return Err(format!(
                "{path}: has no row of the portfolio {:?}, only of {}; for a book that holds \
                 nothing, write one with 0 units",
                self.portfolio,
                input::list(&Vec::from_iter(books.into_keys()))
            ));
        };
        let others = Vec::from_iter(books.into_keys().filter(|name| !self.names.contains(name)));
        let warning = (!others.is_empty()).then(|| {
            let others = input::list(&others);
            format!("{path}: its rows of {others} are left out, as no portfolio is called so")
        });
        Ok((units, warning))
    }

    /// The portfolio's units as the file stands.
    pub(crate) fn read(&self) -> Result<(Units, Option<String>), SettingError> {
        self.check()?;
        let units = self.bytes().and_then(|bytes| self.units(&bytes));
        units.map_err(|problem| self.error(problem))
    }
}

/// Gives each book the name that the settings have for it, in whatever letter case it was written.
/// A book without a name is the `usual` portfolio's.
pub(crate) fn books_by_portfolio(
    books: Books,
    usual: &str,
    names: &[String],
) -> Result<BTreeMap<String, Units>, String> {
    let mut named = BTreeMap::<String, Units>::new();
    for (written, units) in books {
        let written = written.unwrap_or_else(|| usual.into());
        let exact = names.iter().find(|name| **name == written);
        let name = exact.or_else(|| {
            names
                .iter()
                .find(|name| name.eq_ignore_ascii_case(&written))
        });
        let book = named.entry(name.unwrap_or(&written).clone()).or_default();
        for (symbol, units) in units {
            if book.insert(symbol.clone(), units).is_some() {
                return Err(format!("{symbol:?} is in the portfolio {written:?} twice"));
            }
        }
    }
    Ok(named)
}
