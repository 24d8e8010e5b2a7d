//! Which instruments there are, and which one a name in the settings means.

use std::collections::HashMap;

use super::instrument::Instrument;
use super::plan::require;
use super::{Engine, FeedSpec, Settings};
use crate::SettingError;
use crate::market::{FeedId, SymbolId};
use crate::model::covariance::live::Tracker;

/// Stands for every symbol in rules and scenarios.
pub(super) const EVERY: &str = "*";
/// The covariance of this many instruments takes 200 MB a matrix.
const MOST_INSTRUMENTS: usize = 5000;

impl Settings {
    /// Every symbol that the settings refer to, as `SYMBOL` or `SYMBOL@feed`.
    pub(crate) fn named_symbols(&self) -> impl Iterator<Item = &str> {
        let held = self.portfolios.iter().flat_map(|portfolio| {
            let rates = portfolio
                .rates
                .values()
                .map(|rate| super::book::rate_symbol(rate).0);
            portfolio.positions.keys().map(String::as_str).chain(rates)
        });
        let watched = (self.rules.iter()).flat_map(|rule| rule.symbol.iter().chain(&rule.other));
        let others = watched
            .chain(self.splits.iter().map(|split| &split.symbol))
            .chain(self.models.pairs.iter().flatten())
            .chain(self.risk.scenarios.iter().flat_map(|s| s.prices.keys()));
        held.chain(others.map(String::as_str))
            .filter(|name| *name != EVERY)
    }
}

impl Engine {
    /// The id of a file's symbol, which is added if it is new.
    ///
    /// # Panics
    /// If the engine has no such feed.
    pub fn add_symbol(&mut self, feed: FeedId, symbol: &str) -> SymbolId {
        let feed = feed.0 as usize;
        let known = &self.feeds[feed].instruments;
        let id = (known.iter()).position(|&index| &*self.instruments[index].symbol == symbol);
        SymbolId(id.unwrap_or_else(|| {
            let kept: Vec<_> = (0..self.instruments.len())
                .map(Some)
                .chain([None])
                .collect();
            self.push_instrument(feed, symbol);
            self.label_instruments();
            self.covariance = self.covariance.select(&kept);
            self.schedule.invalidate();
            self.find_missing_rates();
            self.retarget_rules();
            self.feeds[feed].instruments.len() - 1
        }) as u32)
    }

    pub(super) fn list_instruments(&mut self, feeds: &[FeedSpec]) -> Result<(), SettingError> {
        for (feed, spec) in feeds.iter().enumerate() {
            let key = format!("feeds[{feed}].symbols");
            let room = self.instruments.len() + spec.symbols.len() <= MOST_INSTRUMENTS;
            let problem = format!("one engine takes {MOST_INSTRUMENTS} instruments at most");
            require(room, &key, &problem)?;
            for (place, symbol) in spec.symbols.iter().enumerate() {
                let repeated = spec.symbols[..place].contains(symbol);
                require(!repeated, &key, &format!("{symbol:?} is listed twice"))?;
                self.push_instrument(feed, symbol);
            }
        }
        if self.reads_files() {
            self.expect_named_symbols();
        }
        self.label_instruments();
        let count = self.instruments.len();
        let (covariance, window) = (&self.plan.covariance, self.plan.window());
        if count > 1 {
            (covariance.check_size(count, window))
                .map_err(|error| SettingError::new("models.covariance", error))?;
        }
        self.covariance = Tracker::cold(count);
        self.place_splits()?;
        for (index, [first, second]) in self.plan.settings.models.pairs.iter().enumerate() {
            let key = format!("models.pairs[{index}]");
            let pair = (self.find(&key, first)?, self.find(&key, second)?);
            require(pair.0 != pair.1, &key, "needs two different symbols")?;
            self.pairs.push(pair);
        }
        Ok(())
    }

    /// The instrument that `SYMBOL` or `SYMBOL@feed` means. `key` is for the error.
    pub(super) fn find(&self, key: &str, name: &str) -> Result<usize, SettingError> {
        let (bare, feed) = name.rsplit_once('@').unwrap_or((name, ""));
        let means = |&index: &usize| {
            let instrument = &self.instruments[index];
            &*instrument.symbol == name
                || (&*instrument.symbol == bare
                    && (&*self.feeds[instrument.feed].name == feed || self.reads_files()))
        };
        let mut meant = (0..self.instruments.len()).filter(means);
        let problem = match (meant.next(), meant.next()) {
            (Some(index), None) => return Ok(index),
            (Some(index), Some(_)) => {
                let label = &self.instruments[index].label;
                format!("more than one feed has {name:?}; name the feed too, as in {label:?}")
            }
            (None, _) => {
                let mut labels = self.instruments.iter();
                match labels.find(|other| other.symbol.eq_ignore_ascii_case(bare)) {
                    Some(near) => format!("no feed has {name:?}; did you mean {:?}?", near.label),
                    None => format!("no feed has {name:?}; add it to a feed's symbols"),
                }
            }
        };
        Err(SettingError::new(key, problem))
    }

    fn push_instrument(&mut self, feed: usize, symbol: &str) {
        let instrument = Instrument::new(feed, &self.feeds[feed], symbol, &self.plan);
        self.feeds[feed].instruments.push(self.instruments.len());
        self.instruments.push(instrument);
    }

    /// Files reveal their symbols only as they are read, so those in the settings are expected.
    fn expect_named_symbols(&mut self) {
        let plan = std::sync::Arc::clone(&self.plan);
        for name in plan.settings.named_symbols() {
            if self.find("", name).is_err() {
                self.push_instrument(0, name.rsplit_once('@').map_or(name, |(bare, _)| bare));
            }
        }
    }

    fn label_instruments(&mut self) {
        let mut feeds_with = HashMap::new();
        for instrument in &self.instruments {
            *feeds_with.entry(instrument.symbol.clone()).or_insert(0) += 1;
        }
        for instrument in &mut self.instruments {
            if feeds_with[&instrument.symbol] > 1 {
                let feed = &self.feeds[instrument.feed].name;
                instrument.label = format!("{}@{feed}", instrument.symbol).into();
            }
        }
    }

    /// A split of a bare symbol applies on every feed that has it.
    fn place_splits(&mut self) -> Result<(), SettingError> {
        for (index, split) in self.plan.settings.splits.iter().enumerate() {
            let problem = "must be the new units for each old one, such as 4 or 0.1";
            let usable = (1e-12..1e12).contains(&split.ratio);
            require(usable, &format!("splits[{index}].ratio"), problem)?;
            let all = 0..self.instruments.len();
            let mut meant: Vec<usize> =
                (all.filter(|&i| *self.instruments[i].symbol == *split.symbol)).collect();
            if meant.is_empty() {
                meant.push(self.find(&format!("splits[{index}].symbol"), &split.symbol)?);
            }
            for instrument in meant {
                self.instruments[instrument]
                    .splits
                    .add(split.time, split.ratio);
            }
        }
        Ok(())
    }
}
