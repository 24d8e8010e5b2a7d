//! Which instrument a name in the settings means.

use std::collections::HashMap;
use std::sync::Arc;

use super::Universe;
use super::terms::OptionTerms;
use crate::SettingError;
use crate::engine::clock::Clock;
use crate::engine::index::{InstrumentIndex, InstrumentPair};
use crate::engine::plan::require;
use crate::market::FeedId;
use crate::sample::Split;

/// The ratios that a split may have.
const RATIOS: std::ops::Range<f64> = 1e-12..1e12;

impl Universe {
    /// The instrument that `SYMBOL` or `SYMBOL@feed` means. `key` is for the error.
    pub fn find(&self, key: &str, name: &str) -> Result<InstrumentIndex, SettingError> {
        let (bare, feed) = name.rsplit_once('@').unwrap_or((name, ""));
        let means = |&index: &InstrumentIndex| {
            let instrument = &self[index];
            // Files stand in for whichever feed the settings name.
            let on_that_feed = &*instrument.feed_name == feed || self.plan.reads_files;
            &*instrument.symbol == name || (&*instrument.symbol == bare && on_that_feed)
        };
        let mut meant = self.indices().filter(means).peekable();
        if meant.peek().is_none() {
            if let Ok(chain) = self.find_chain(key, name) {
                return Ok(self.chains[chain].index);
            }
            if self.find_option(key, name)?.is_some() {
                let problem =
                    format!("{name} is an option, which does not serve here; name its underlying");
                return Err(SettingError::new(key, problem));
            }
        }
        let problem = match (meant.next(), meant.next()) {
            (Some(index), None) => return Ok(index),
            (Some(index), Some(_)) => {
                // A name keeps its meaning when an account adds the same symbol to another feed.
                let is_listed = |&index: &InstrumentIndex| {
                    let full = format!("{}@{}", self[index].symbol, self[index].feed_name);
                    !self.plan.settings.subscribed.contains(&full)
                };
                let mut listed = self.indices().filter(means).filter(is_listed);
                if let (Some(only), None) = (listed.next(), listed.next()) {
                    return Ok(only);
                }
                let label = &self[index].label;
                format!("more than one feed has {name:?}; name the feed too, as in {label:?}")
            }
            (None, _) => {
                let mut all = self.instruments.iter();
                match all.find(|other| other.symbol.eq_ignore_ascii_case(bare)) {
                    Some(near) => format!("no feed has {name:?}; did you mean {:?}?", near.label),
                    None => format!("no feed has {name:?}; add it to a feed's symbols"),
                }
            }
        };
        Err(SettingError::new(key, problem))
    }

    /// The place of the chain that a name means: its underlying's, such as `BTC`.
    pub fn find_chain(&self, key: &str, name: &str) -> Result<usize, SettingError> {
        let (bare, feed) = name.rsplit_once('@').unwrap_or((name, ""));
        let means = |&place: &usize| {
            let (chain, index) = (&self.chains[place], &self[self.chains[place].index]);
            let on_that_feed =
                feed.is_empty() || *index.feed_name == *feed || self.plan.reads_files;
            on_that_feed && *chain.name == *bare
        };
        let mut meant = (0..self.chains.len()).filter(means);
        let problem = match (meant.next(), meant.next()) {
            (Some(place), None) => return Ok(place),
            (Some(_), Some(_)) => {
                format!("more than one feed has options on {name:?}; name the feed too")
            }
            (None, _) => {
                format!("no feed has options on {name:?}; add one to a deribit feed's symbols")
            }
        };
        Err(SettingError::new(key, problem))
    }

    /// What a scenario moves by this name, besides the one symbol that it may be. An underlying
    /// stands for its index, spot and futures, and an implied volatility for all of that underlying.
    pub fn prices_of<'a>(&'a self, name: &'a str) -> impl Iterator<Item = InstrumentIndex> {
        let meant = match (self.find_chain("", name), self.find("", name)) {
            (Ok(chain), _) => Some((&*self[self.chains[chain].index].terms.base, false)),
            (_, Ok(own)) => {
                Some((&*self[own].terms.base, true)).filter(|_| self[own].terms.is_implied())
            }
            _ if self.instruments.iter().any(|one| *one.symbol == *name) => None,
            _ => Some(
                name.strip_suffix("-IV")
                    .map_or((name, false), |base| (base, true)),
            ),
        };
        self.indices().filter(move |&index| {
            let terms = &self[index].terms;
            Some((&*terms.base, terms.is_implied())) == meant
        })
    }

    /// Each instrument by the names of its feed and symbol, which outlast a change of settings.
    pub fn by_name(&self) -> HashMap<(&str, &str), InstrumentIndex> {
        let entry = |index| ((&*self[index].feed_name, &*self[index].symbol), index);
        self.indices().map(entry).collect()
    }

    /// Files reveal their symbols only as they are read, so those in the settings are expected.
    pub(super) fn expect_named_symbols(&mut self, clock: &Clock) {
        let plan = Arc::clone(&self.plan);
        let feed = FeedId(0);
        // The options go first, as other names may mean their underlyings.
        for name in plan.settings.symbols_that_may_be_options().map(bare) {
            if self.find_option("", name) == Ok(None)
                && let Some(terms) = OptionTerms::of(name, &clock[feed], &plan)
            {
                self.push_option(feed, name, terms);
            }
        }
        self.pair_up(clock);
        for name in plan.settings.named_symbols() {
            if self.find("", name).is_err() && self.find_option("", name) == Ok(None) {
                self.push(feed, bare(name), clock);
            }
        }
        self.find_next_expiry();
    }

    pub(super) fn label_instruments(&mut self) {
        let mut feeds_with = HashMap::new();
        for instrument in &self.instruments {
            *feeds_with.entry(instrument.symbol.clone()).or_insert(0) += 1;
        }
        for instrument in &mut self.instruments {
            if feeds_with[&instrument.symbol] > 1 {
                instrument.label = format!("{}@{}", instrument.symbol, instrument.feed_name).into();
            }
        }
    }

    /// A mistyped entry would leave its contract to be valued as spot, which looks right and is not.
    pub(super) fn check_contracts_are_listed(&self) -> Result<(), SettingError> {
        for (place, entry) in self.plan.settings.instruments.iter().enumerate() {
            let (key, name) = (format!("instruments[{place}].symbol"), &entry.symbol);
            let is_listed = self.options_by_symbol.contains_key(&**name)
                || self.instruments.iter().any(|one| *one.symbol == **name);
            if !is_listed && !self.plan.expects_symbols() && self.find_option(&key, name)?.is_none()
            {
                self.find(&key, name)?;
            }
        }
        Ok(())
    }

    /// A split of a bare symbol applies on every feed that has it.
    pub(super) fn place_splits(&mut self) -> Result<(), SettingError> {
        let plan = Arc::clone(&self.plan);
        for (place, split) in plan.settings.splits.iter().enumerate() {
            let problem = "must be the new units for each old one, such as 4 or 0.1";
            let usable = RATIOS.contains(&split.ratio);
            require(usable, &format!("splits[{place}].ratio"), problem)?;
            let has_it = |&index: &InstrumentIndex| *self[index].symbol == *split.symbol;
            let mut meant: Vec<_> = self.indices().filter(has_it).collect();
            if meant.is_empty() {
                meant.push(self.find(&format!("splits[{place}].symbol"), &split.symbol)?);
            }
            let (time, ratio) = (split.time, split.ratio);
            let entry = Split {
                time,
                ratio,
                retired: false,
            };
            for index in meant {
                let repeated = ratio != 1.0 && self[index].splits.all().contains(&entry);
                let problem = "is listed twice, which would multiply the positions twice";
                require(!repeated, &format!("splits[{place}]"), problem)?;
                self[index].splits.add(entry);
            }
        }
        Ok(())
    }

    pub(super) fn place_pairs(&mut self) -> Result<(), SettingError> {
        for (place, [first, second]) in self.plan.settings.models.pairs.iter().enumerate() {
            let key = format!("models.pairs[{place}]");
            let (symbol, other) = (self.find(&key, first)?, self.find(&key, second)?);
            require(symbol != other, &key, "needs two different symbols")?;
            self.named_pairs.push(InstrumentPair { symbol, other });
        }
        Ok(())
    }
}

/// A name without its feed. Hyperliquid's spot pairs begin with the sign, as in `@107`.
fn bare(name: &str) -> &str {
    match name.rsplit_once('@') {
        Some((bare, _)) if !bare.is_empty() => bare,
        _ => name,
    }
}
