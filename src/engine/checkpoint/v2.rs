//! Version 2 of the checkpoint, which is written today.
//!
//! These types are the format, and are frozen: a field may be added with `#[serde(default)]`, and
//! any other change takes a version 3 with an upgrade. The same goes for the small value types
//! that they embed. `tests/fixtures/store` holds a file of each version, and a list of the fields.
//!
//! An instrument is named by its place in `Checkpoint::instruments`.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::section::{Packed, Section};
use crate::engine::alert::Alert;
use crate::engine::averages::EwmaVariance;
use crate::engine::portfolio::Change;
use crate::engine::portfolio::account::Mark;
use crate::engine::portfolio::forecasts::OpenForecast;
use crate::engine::portfolio::resolve::Statement;
use crate::engine::refit::Schedule;
use crate::engine::rules::watch::WatchState;
use crate::engine::trail::Trail;
use crate::engine::universe::instrument::bar_volatility::BarVolatility;
use crate::engine::universe::instrument::cascade::Cascade;
use crate::engine::universe::instrument::event_clock::{EventClock, EventModels, EventReading};
use crate::engine::universe::instrument::history::History;
use crate::engine::universe::instrument::jumps::Jumps;
use crate::engine::universe::instrument::{Baselines, LastPrice, TradedValue};
use crate::engine::universe::options::mark::Quoted;
use crate::market::{Span, Timestamp};
use crate::model::cascade::{self, HourlyCorrelations};
use crate::model::covariance::live::Tracker;
use crate::risk::{Breach, Calibration, Capital, Record, RiskLevel, SavedTails, Term};
use crate::sample::{FeedClock, InferredSession, OpenBar, PrintFilter, Splits};

pub const VERSION: u32 = 2;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Checkpoint {
    pub version: u32,
    pub bar: Section<Span>,
    pub grid: Section<Option<Timestamp>>,
    /// The settings that the models ran under, if they are known.
    pub model_terms: Section<Option<String>>,
    pub feeds: Section<Vec<Feed>>,
    pub instruments: Section<Vec<Section<Instrument>>>,
    pub covariance: Section<Tracker>,
    #[serde(rename = "books")]
    pub portfolios: Section<Vec<Section<Portfolio>>>,
    pub alerts: Section<Vec<Alert>>,
    pub watches: Section<Vec<WatchState>>,
    pub refits: Section<Schedule>,
    /// Absent where the store keeps them apart.
    #[serde(default)]
    pub hours: Section<Option<Hours>>,
    #[serde(default)]
    pub options: Section<Vec<ListedOption>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct ListedOption {
    pub feed: Arc<str>,
    pub symbol: Arc<str>,
    /// Its mark at the last close, and those of the open bars.
    pub closed: Option<Quoted>,
    pub open: Vec<Quoted>,
    pub has_expired: bool,
    /// When its underlying last had the venue's index of volatility.
    pub venues_index_at: Option<Timestamp>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Hours {
    pub instruments: Vec<InstrumentHours>,
    /// By the places in that list.
    pub correlations: Section<Packed<HourlyCorrelations>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct InstrumentHours {
    pub feed: Arc<str>,
    pub symbol: Arc<str>,
    /// The trading time in a day of the hours under which they were gathered.
    pub day_length: Span,
    pub hours: Section<Packed<cascade::Hours>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Feed {
    pub name: Arc<str>,
    pub clock: FeedClock,
    pub session: Option<InferredSession>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Instrument {
    pub feed: Arc<str>,
    pub symbol: Arc<str>,
    pub last: Section<Option<LastPrice>>,
    pub monitored_since: Section<Option<Timestamp>>,
    pub splits: Section<KnownSplits>,
    /// Absent if they have to be found in the bars.
    pub jumps: Section<Option<Jumps>>,
    #[serde(rename = "habits")]
    pub baselines: Section<Baselines>,
    #[serde(rename = "margin")]
    pub bar_volatility: Section<BarVolatility>,
    /// Absent if it has to be run over the bars.
    #[serde(default)]
    pub cascade: Section<Option<Packed<Cascade>>>,
    pub events: Section<Option<EventModels>>,
    #[serde(rename = "level")]
    pub traded_value: Section<Option<TradedValue>>,
    pub ledger: Section<Ledger>,
    pub windows: Section<Option<Packed<Windows>>>,
}

/// The splits that the adjusted prices and units in the checkpoint are adjusted for.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum KnownSplits {
    All(Splits),
    /// All that version 1 kept.
    FactorAtLastPrice(f64),
}

/// What is too large to write every second. Without it, the closed bars refill the window, and the
/// rest is learnt again.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Windows {
    pub history: History,
    pub tails: Option<SavedTails>,
    pub events: EventClock,
    pub prints: PrintFilter,
    pub open: Vec<OpenBar<Option<EventReading>>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Portfolio {
    pub name: Arc<str>,
    pub currency: Section<Arc<str>>,
    pub source: Section<Option<Source>>,
    pub positions: Section<Vec<Position>>,
    pub account: Section<Account>,
    pub ledger: Section<Ledger>,
    /// The positions that waiting forecasts were made for, by number.
    pub sets: Section<BTreeMap<u64, Vec<Holding>>>,
    pub present_bar: Section<PresentBar>,
    pub learnt: Section<Learnt>,
    pub capital: Section<Capital>,
    pub doubtful: Section<Vec<Outcome>>,
    #[serde(default)]
    pub trail: Section<Option<Packed<Trail>>>,
}

/// Where a portfolio's positions came from.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Source {
    /// What the settings said. If they say otherwise now, they are the later word.
    pub in_settings: BTreeMap<String, f64>,
    pub statement: Option<Statement>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Holding {
    /// Absent for cash.
    pub instrument: Option<usize>,
    pub units: f64,
    /// Each an instrument, and the power of its price.
    pub rates: Option<Vec<(usize, i32)>>,
    /// Absent for plain units of an instrument or of cash.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub contract: Option<Contract>,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Contract {
    Spot {
        size: f64,
    },
    Cash {
        earned: f64,
    },
    Future {
        size: f64,
        is_inverse: bool,
        entry: Option<Mark>,
    },
    /// `option` is a place in `Checkpoint::options`.
    Option {
        size: f64,
        option: usize,
        has_expired: bool,
    },
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Position {
    pub name: Arc<str>,
    pub as_of: Timestamp,
    pub coin: bool,
    pub holding: Holding,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Account {
    pub settled: Option<f64>,
    pub open: Vec<Lot>,
    pub recent: Vec<Lot>,
    pub overflow: f64,
    pub doubtful: Vec<Lot>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Lot {
    pub position: Position,
    pub first: Vec<Mark>,
    pub last: Option<Vec<Mark>>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub first_premium: Option<Mark>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub last_premium: Option<Mark>,
    /// So far. It is settled at this if an instrument of the lot has left the feeds.
    pub profit: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct PresentBar {
    pub issued: Option<Timestamp>,
    pub open: Option<OpenForecast>,
    pub per_asset: Option<Vec<RiskLevel>>,
    pub change: Option<Change>,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Learnt {
    pub anchor: Vec<Position>,
    pub epoch: u64,
    pub wants_tails: bool,
    pub wants_rehearsal: bool,
    pub held_since: Option<Timestamp>,
    pub tails: Option<Packed<SavedTails>>,
    pub baseline: EwmaVariance,
    /// κ of the hourly check.
    #[serde(default)]
    pub check: Option<f64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Ledger {
    pub confidences: Vec<f64>,
    pub tracks: Vec<Section<Track>>,
    pub bars: Section<u64>,
    pub breaches: Section<Vec<Option<Breach>>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Track {
    pub term: Term,
    /// These two are by confidence.
    pub calibrations: Section<Vec<Calibration>>,
    pub records: Vec<Section<Record>>,
    pub pending: Section<Vec<Forecast>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Forecast {
    pub issued: Timestamp,
    pub value: f64,
    pub gross: f64,
    pub set: u64,
    pub deviation: f64,
    #[serde(default)]
    pub model_deviation: Option<f64>,
    pub levels: Vec<RiskLevel>,
    pub bars: usize,
    pub bars_left: usize,
    pub separate: bool,
    pub teaches: bool,
}

/// A scored forecast that a late split may yet change.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Outcome {
    pub horizon: Span,
    pub forecast: Forecast,
    pub matured: Timestamp,
    pub loss: f64,
    /// Each an instrument that jumped, and the value that moved with it.
    pub amounts: Vec<(usize, f64)>,
}
