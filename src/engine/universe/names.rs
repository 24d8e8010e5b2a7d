//! Which instrument a name in the settings means.

use std::collections::HashMap;
use std::sync::Arc;

use super::Universe;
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
        let mut meant = self.indices().filter(means);
        let problem = match (meant.next(), meant.next()) {
            (Some(index), None) => return Ok(index),
            (Some(index), Some(_)) => {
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

    /// Each instrument by the names of its feed and symbol, which outlast a change of settings.
    pub fn by_name(&self) -> HashMap<(&str, &str), InstrumentIndex> {
        let entry = |index| ((&*self[index].feed_name, &*self[index].symbol), index);
        self.indices().map(entry).collect()
    }

    /// Files reveal their symbols only as they are read, so those in the settings are expected.
    pub(super) fn expect_named_symbols(&mut self, clock: &Clock) {
        let plan = Arc::clone(&self.plan);
        for name in plan.settings.named_symbols() {
            if self.find("", name).is_err() {
                let bare = name.rsplit_once('@').map_or(name, |(bare, _)| bare);
                self.push(FeedId(0), bare, clock);
            }
        }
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
