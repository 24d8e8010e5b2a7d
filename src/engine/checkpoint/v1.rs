//! Version 1 of the checkpoint, as release 0.1.0 wrote it, and its upgrade. Never edit the types.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;

use super::section::Section;
use super::v2;
use crate::engine::alert::Alert;
use crate::engine::universe::instrument::bar_volatility::BarVolatility;
use crate::engine::universe::instrument::event_clock::EventModels;
use crate::engine::universe::instrument::{Baselines, LastPrice, TradedValue};
use crate::market::{Span, Timestamp};
use crate::model::covariance::live::Tracker;
use crate::risk::{Calibration, Capital, Record, RiskLevel, Term};
use crate::sample::FeedClock;

#[derive(Deserialize)]
pub struct Checkpoint {
    bar: Section<Span>,
    grid: Section<Option<Timestamp>>,
    clocks: Section<Vec<(Arc<str>, FeedClock)>>,
    instruments: Section<Vec<Section<Instrument>>>,
    covariance: Section<Tracker>,
    books: Section<Vec<Section<Book>>>,
    alerts: Section<Vec<Alert>>,
}

#[derive(Deserialize)]
struct Instrument {
    feed: Arc<str>,
    symbol: Arc<str>,
    last: Section<Option<LastPrice>>,
    split_factor: Section<f64>,
    habits: Section<Baselines>,
    margin: Section<BarVolatility>,
    events: Section<Option<EventModels>>,
    level: Section<Option<TradedValue>>,
    ledger: Section<Ledger>,
}

#[derive(Deserialize)]
struct Book {
    name: Arc<str>,
    currency: Section<Arc<str>>,
    ledger: Section<Ledger>,
    /// The present positions, last, and those that waiting forecasts were made for.
    holdings: Section<BTreeMap<u64, Vec<v2::Holding>>>,
    /// The profit up to the instruments' last prices.
    settled: Section<f64>,
    capital: Section<Capital>,
}

#[derive(Deserialize)]
struct Ledger {
    confidences: Vec<f64>,
    tracks: Vec<Section<Track>>,
    bars: Section<u64>,
}

#[derive(Deserialize)]
struct Track {
    term: Term,
    calibrations: Section<Vec<Calibration>>,
    records: Vec<Section<Record>>,
    pending: Section<Vec<Forecast>>,
}

#[derive(Deserialize)]
struct Forecast {
    issued: Timestamp,
    basis: Basis,
    deviation: f64,
    levels: Vec<RiskLevel>,
    /// The ledger's count of bars when it was issued.
    bar: u64,
    separate: bool,
}

#[derive(Deserialize)]
struct Basis {
    value: f64,
    gross: f64,
    holdings: u64,
}

impl Checkpoint {
    pub fn upgrade(self) -> v2::Checkpoint {
        let feed = |(name, clock)| v2::Feed {
            name,
            clock,
            session: None,
        };
        v2::Checkpoint {
            version: v2::VERSION,
            bar: self.bar,
            grid: self.grid,
            model_terms: Section::default(),
            feeds: self.clocks.map(|all| all.into_iter().map(feed).collect()),
            instruments: self.instruments.map(|all| {
                all.into_iter()
                    .map(|one| one.map(Instrument::upgrade))
                    .collect()
            }),
            covariance: self.covariance,
            portfolios: self
                .books
                .map(|all| all.into_iter().map(|one| one.map(Book::upgrade)).collect()),
            alerts: self.alerts,
            watches: Section::default(),
            options: Section::default(),
            refits: Section::default(),
            hours: Section::default(),
        }
    }
}

impl Instrument {
    fn upgrade(self) -> v2::Instrument {
        v2::Instrument {
            feed: self.feed,
            symbol: self.symbol,
            // Version 1 counted every price towards the profit.
            monitored_since: self.last.part(|last| last.and(Some(Timestamp::MIN))),
            last: self.last,
            splits: self.split_factor.map(v2::KnownSplits::FactorAtLastPrice),
            jumps: Section::default(),
            baselines: self.habits,
            bar_volatility: self.margin,
            cascade: Section::default(),
            events: self.events,
            traded_value: self.level,
            ledger: self.ledger.map(Ledger::upgrade),
            windows: Section::default(),
        }
    }
}

impl Book {
    fn upgrade(self) -> v2::Portfolio {
        let position = |holding: &v2::Holding| v2::Position {
            name: "".into(),
            as_of: Timestamp::MIN,
            coin: false,
            holding: holding.clone(),
        };
        let positions = self.holdings.part(|sets| {
            let present = sets.values().next_back().into_iter().flatten();
            present.map(position).collect::<Vec<_>>()
        });
        v2::Portfolio {
            name: self.name,
            currency: self.currency,
            source: Section::default(),
            learnt: (positions.part(|anchor| v2::Learnt {
                anchor: anchor.clone(),
                ..v2::Learnt::default()
            })),
            positions,
            account: self.settled.map(|settled| v2::Account {
                settled: Some(settled),
                ..v2::Account::default()
            }),
            ledger: self.ledger.map(Ledger::upgrade),
            sets: self.holdings,
            present_bar: Section::default(),
            capital: self.capital,
            doubtful: Section::default(),
            trail: Section::default(),
        }
    }
}

impl Ledger {
    fn upgrade(self) -> v2::Ledger {
        let now = self.bars.get().copied();
        let track = |track: Track| {
            let bars = track.term.bars;
            let forecast = |old: Forecast| {
                Some(v2::Forecast {
                    issued: old.issued,
                    value: old.basis.value,
                    gross: old.basis.gross,
                    set: old.basis.holdings,
                    deviation: old.deviation,
                    model_deviation: None,
                    levels: old.levels,
                    bars,
                    bars_left: bars.checked_sub(now?.checked_sub(old.bar)? as usize)?,
                    separate: old.separate,
                    teaches: true,
                })
            };
            v2::Track {
                term: track.term,
                calibrations: track.calibrations,
                records: track.records,
                pending: track
                    .pending
                    .map(|all| all.into_iter().filter_map(forecast).collect()),
            }
        };
        v2::Ledger {
            confidences: self.confidences,
            tracks: self.tracks.into_iter().map(|one| one.map(track)).collect(),
            bars: self.bars,
            breaches: Section::default(),
        }
    }
}
