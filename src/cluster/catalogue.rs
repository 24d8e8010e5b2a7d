//! The instruments that the workers offer, each with the bars that wait to enter the engine.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::interest::named_symbols;
use super::message::{BarRow, FilteredPrice};
use crate::engine::{FeedSpec, Settings, Source};
use crate::market::{FeedId, SymbolId, Timestamp, TradingHours};

/// Holds the symbols that the settings name and no worker has offered yet.
const UNASSIGNED: &str = "unassigned";

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Catalogue {
    pub feeds: BTreeMap<Arc<str>, Feed>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Feed {
    pub trading_hours: Option<TradingHours>,
    #[serde(default)]
    pub inverse: bool,
    #[serde(default)]
    pub venue: String,
    pub instruments: BTreeMap<Arc<str>, Instrument>,
    /// What the engine was last told.
    #[serde(skip)]
    pub connected: bool,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Instrument {
    /// Its place in the engine, once it has one.
    #[serde(skip)]
    pub id: Option<(FeedId, SymbolId)>,
    /// By their ends.
    #[serde(skip)]
    pub bars: BTreeMap<Timestamp, BarRow>,
    /// The latest price that the engine was given. An older one, from the slower worker of a pair,
    /// is ignored.
    #[serde(skip)]
    pub marked: Option<FilteredPrice>,
    #[serde(skip)]
    pub offered: Option<Instant>,
    /// When a worker last said that it is not stale.
    #[serde(skip)]
    pub fresh: Option<Instant>,
}

impl Instrument {
    /// Keeps one bar for each end, the fuller one, and the latest `most` of them.
    pub fn offer(&mut self, end: Timestamp, bar: BarRow, most: usize) {
        match self.bars.entry(end) {
            Entry::Occupied(mut kept) if bar.is_fuller_than(*kept.get()) => drop(kept.insert(bar)),
            Entry::Occupied(_) => {}
            Entry::Vacant(place) => drop(place.insert(bar)),
        }
        if self.bars.len() > most {
            self.bars.pop_first();
        }
    }
}

impl Catalogue {
    pub fn instruments(&mut self) -> impl Iterator<Item = &mut Instrument> {
        self.feeds
            .values_mut()
            .flat_map(|feed| feed.instruments.values_mut())
    }

    pub fn len(&self) -> usize {
        self.feeds.values().map(|feed| feed.instruments.len()).sum()
    }

    /// The engine's feeds: all that is offered, and whatever else the settings name, which stays
    /// stale until a worker brings it. The offered come first, in the catalogue's order.
    pub fn specs(&self, settings: &Settings) -> Vec<FeedSpec> {
        let spec = |(name, feed): (&Arc<str>, &Feed)| {
            let symbols = || feed.instruments.keys().map(|symbol| &**symbol);
            let spec = FeedSpec::new(&**name, Source::Relayed, symbols())
                .with_trading_hours(feed.trading_hours.clone())
                .with_venue(&feed.venue);
            if feed.inverse {
                spec.with_inverse(symbols())
            } else {
                spec
            }
        };
        let mut specs: Vec<_> = self.feeds.iter().map(spec).collect();
        let mut named = named_symbols(settings);
        // Those with a feed go first, so that the same symbol without one is then known.
        named.sort_by_key(|(feed, _)| feed.is_none());
        for (feed, symbol) in named {
            let lists = |spec: &FeedSpec| {
                symbol.is_none_or(|symbol| spec.symbols.iter().any(|own| own == symbol))
            };
            if specs
                .iter()
                .any(|spec| feed.is_none_or(|feed| spec.name == feed) && lists(spec))
            {
                continue;
            }
            let feed = feed.unwrap_or(UNASSIGNED);
            match specs.iter_mut().find(|spec| spec.name == feed) {
                Some(spec) => spec.symbols.extend(symbol.map(String::from)),
                None => specs.push(FeedSpec::new(feed, Source::Relayed, symbol)),
            }
        }
        specs
    }

    /// The instruments that the engine has, without their bars.
    pub fn adopted(&self) -> Self {
        let feed = |(name, feed): (&Arc<str>, &Feed)| {
            let placed = feed.instruments.iter().filter(|(_, one)| one.id.is_some());
            let copy = Feed {
                trading_hours: feed.trading_hours.clone(),
                inverse: feed.inverse,
                venue: feed.venue.clone(),
                instruments: placed
                    .map(|(symbol, _)| (Arc::clone(symbol), Instrument::default()))
                    .collect(),
                connected: false,
            };
            (Arc::clone(name), copy)
        };
        Self {
            feeds: self.feeds.iter().map(feed).collect(),
        }
    }

    /// Notes that the engine now runs on [`Self::specs`].
    pub fn number(&mut self) {
        for (feed, feed_id) in self.feeds.values_mut().zip(0..) {
            for (instrument, symbol_id) in feed.instruments.values_mut().zip(0..) {
                instrument.id = Some((FeedId(feed_id), SymbolId(symbol_id)));
            }
        }
    }

    /// Drops what no worker has offered for `limit`. Returns whether there was any.
    pub fn forget(&mut self, limit: Duration, listening: Instant, now: Instant) -> bool {
        let before = self.len();
        for feed in self.feeds.values_mut() {
            feed.instruments
                .retain(|_, one| now - one.offered.unwrap_or(listening).max(listening) < limit);
        }
        self.feeds.retain(|_, feed| !feed.instruments.is_empty());
        self.len() < before
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::engine::BarKind::{Quiet, Traded};

    #[test]
    fn the_fuller_of_two_bars_is_kept_whichever_comes_first() {
        let bar = |kind, trades| BarRow {
            kind,
            open: None,
            close: 1.0,
            volume: None,
            trades,
            range: None,
        };
        for pair in [
            [bar(Quiet, 0), bar(Traded, 0)],
            [bar(Traded, 3), bar(Traded, 4)],
        ] {
            for order in [[0, 1], [1, 0]] {
                let mut instrument = Instrument::default();
                order
                    .into_iter()
                    .for_each(|i| instrument.offer(Timestamp::from_seconds(1), pair[i], 9));
                assert_eq!(Vec::from_iter(instrument.bars.into_values()), [pair[1]]);
            }
        }
    }

    #[test]
    fn symbols_that_no_worker_offers_get_a_place() {
        let catalogue = json!({ "a": { "trading_hours": null, "instruments": { "X": {} } } });
        let settings = json!({
            "portfolios": [{ "name": "p", "positions": { "X": 1, "Y": 1, "Z": 1, "W@a": 1, "Z@b": 1 } }],
            "rules": [{ "name": "r", "metric": "stale", "feed": "c", "symbol": "*" }],
        });
        let specs = Catalogue::deserialize(catalogue)
            .unwrap()
            .specs(&Settings::deserialize(settings).unwrap());
        let listed: Vec<_> = specs
            .iter()
            .map(|spec| format!("{}:{}", spec.name, spec.symbols.join(",")))
            .collect();
        assert_eq!(listed, ["a:X,W", "c:", "b:Z", "unassigned:Y"]);
    }
}
