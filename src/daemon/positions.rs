//! Positions set through the API or a `positions_file`. They outlast restarts and reloads, until the
//! settings file itself gives that portfolio other positions.

use std::collections::BTreeMap;

use crate::SettingError;
use crate::config::Config;
use crate::engine::{Engine, PortfolioSettings, PositionsError, Snapshot, Stated, Statement};
use crate::market::Timestamp;
use crate::store::{AllPositions, Book, BookEntry, BookFile, StoredPositions};
use crate::web::PositionsVerdict;

/// So many positions are listed in a message.
const LISTED: usize = 10;

/// By portfolio, a sentence that says which positions it has lost, and why.
pub(super) type Replacements = BTreeMap<String, String>;

/// The book in the file beside the store, if that can be read.
pub(super) fn stored_book(config: &Config) -> Option<Book> {
    BookFile::beside(&config.storage.as_ref()?.path)
        .read()
        .ok()?
}

/// Where a portfolio's positions come from, as the route and the history name it.
pub(super) fn source(settings: &PortfolioSettings, has_statement: bool) -> &'static str {
    if settings.positions_file.is_some() {
        "file"
    } else if !settings.accounts.is_empty() {
        "accounts"
    } else if has_statement {
        "api"
    } else {
        "settings"
    }
}

/// What would have to be stored if the API gave a portfolio these positions.
pub(super) fn book_entry(
    engine: &Engine,
    config: &Config,
    name: &str,
    positions: BTreeMap<String, f64>,
) -> Result<BookEntry, PositionsVerdict> {
    let settings = config.portfolios.iter().find(|one| one.name == name);
    if settings.is_some_and(|settings| settings.positions_file.is_some()) {
        return Err(PositionsVerdict::FollowsFile);
    }
    if config.has_accounts(name) {
        return Err(PositionsVerdict::FollowsAccounts);
    }
    let statement = engine.state_positions(name, positions);
    Ok(BookEntry {
        statement: statement.map_err(|error| PositionsVerdict::Invalid(error.to_string()))?,
        in_settings: settings
            .map(|settings| settings.positions.clone())
            .unwrap_or_default(),
    })
}

/// Gives a portfolio these positions, and says whether they are new. They are dated `as_of`, or else
/// by the engine's time.
///
/// A position whose units have not changed keeps its date, unless it `is_recounted`. So a split since
/// then still applies to it when another changes.
pub(super) fn restate(
    engine: &mut Engine,
    name: &str,
    units: BTreeMap<String, f64>,
    as_of: Option<Timestamp>,
    is_recounted: impl Fn(&str, &Stated) -> bool,
) -> Result<bool, PositionsError> {
    let mut statement = engine.state_positions(name, units)?;
    let held = engine.statements().remove(name);
    for (symbol, stated) in &mut statement {
        let earlier = held.as_ref().and_then(|held| held.get(symbol));
        if let Some(earlier) = earlier
            && earlier.units == stated.units
            && !is_recounted(symbol, earlier)
        {
            stated.as_of = earlier.as_of;
        } else if let Some(as_of) = as_of {
            // The store keeps milliseconds.
            stated.as_of = Timestamp::from_millis(as_of.millis());
        }
    }
    if held.as_ref() == Some(&statement) {
        return Ok(false);
    }
    engine.set_statement(name, statement)?;
    Ok(true)
}

/// The statements in `book` that the settings have not superseded.
pub(super) fn still_in_force(book: &Book, config: &Config) -> BTreeMap<String, Statement> {
    let in_force = config.portfolios.iter().filter_map(|portfolio| {
        let entry = book.get(&portfolio.name)?;
        let statement = || (portfolio.name.clone(), entry.statement.clone());
        (entry.in_settings == portfolio.positions).then(statement)
    });
    in_force.collect()
}

/// Fails if the settings leave no room for positions that are still in force.
pub(super) fn check_they_fit(
    statements: &BTreeMap<String, Statement>,
    engine: &Engine,
    config: &Config,
) -> Result<(), SettingError> {
    for (place, portfolio) in config.portfolios.iter().enumerate() {
        let name = &portfolio.name;
        if let Some(statement) = statements.get(name)
            && portfolio.accounts.is_empty()
            && let Err(error) = engine.state_positions(name, units(statement))
        {
            let problem = format!(
                "the positions that were set for {name} while running do not fit these settings \
                 ({error}). Put back what they need, or give it new positions here"
            );
            return Err(SettingError::new(
                format!("portfolios[{place}].positions"),
                problem,
            ));
        }
    }
    Ok(())
}

/// The portfolios of the earlier `book` that no longer hold what it says.
pub(super) fn replacements(book: &Book, engine: &Engine, config: &Config) -> Replacements {
    let statements = engine.statements();
    let lost = book
        .iter()
        .filter(|(name, _)| !statements.contains_key(*name));
    let sentences = lost.filter_map(|(name, entry)| {
        let held = units(&entry.statement);
        let what = match config
            .portfolios
            .iter()
            .find(|settings| settings.name == *name)
        {
            Some(settings) if settings.positions == held => return None,
            Some(_) => "now holds the positions in the settings file",
            None => "has left the settings, and is no longer watched",
        };
        let sentence = format!("{name} {what}. It held: {}", listed(&held));
        Some((name.clone(), sentence))
    });
    sentences.collect()
}

/// The same, for a store that has lost all word of the positions.
pub(super) fn maybe_replaced(config: &Config) -> Replacements {
    let without_file = config
        .portfolios
        .iter()
        .filter(|one| one.positions_file.is_none() && one.accounts.is_empty());
    let sentences = without_file.map(|portfolio| {
        let name = &portfolio.name;
        let sentence = format!(
            "The stored positions could not be read, so {name} holds those in the settings file. If \
             the API had given it others, send them again"
        );
        (name.clone(), sentence)
    });
    sentences.collect()
}

pub(super) fn units(statement: &Statement) -> BTreeMap<String, f64> {
    let units = statement
        .iter()
        .map(|(name, stated)| (name.clone(), stated.units));
    units.collect()
}

fn listed(held: &BTreeMap<String, f64>) -> String {
    let first = held.iter().take(LISTED);
    let first = Vec::from_iter(first.map(|(symbol, units)| format!("{symbol} {units}"))).join(", ");
    match held.len() {
        0 => "no positions".into(),
        count if count > LISTED => format!("{first} and {} more", count - LISTED),
        _ => first,
    }
}

/// What each portfolio holds in `snapshot`, and where that came from.
pub(super) fn to_store(engine: &Engine, snapshot: &Snapshot, config: &Config) -> AllPositions {
    let mut statements = engine.statements();
    let portfolios = config.portfolios.iter().zip(&snapshot.portfolios);
    let stored = portfolios.map(|(settings, view)| {
        let units = view
            .positions
            .iter()
            .map(|p| (p.symbol.to_string(), p.units));
        let stored = StoredPositions {
            units: units.collect(),
            in_settings: settings.positions.clone(),
            statement: statements.remove(&settings.name),
        };
        (settings.name.clone(), stored)
    });
    stored.collect()
}
