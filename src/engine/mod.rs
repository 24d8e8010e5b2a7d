//! Events in; snapshots, refit jobs and alert changes out.
//!
//! The engine has one owner, takes no locks and reads no clock: time arrives in events and in
//! [`Engine::tick`]. The daemon, a replay and the tests therefore drive the very same code.
//!
//! ```
//! use volmon::engine::{Engine, FeedSpec, Settings, Source};
//! use volmon::market::{Event, FeedId, SymbolId, Timestamp, Trade};
//!
//! let feed = FeedSpec::new("file", Source::File, ["ACME"]);
//! let mut engine = Engine::new(&Settings::default(), &[feed])?;
//! for second in 0..3600 {
//!     let trade = Trade {
//!         symbol: SymbolId(0),
//!         time: Timestamp::from_seconds(second),
//!         price: 100.0 + (second as f64 / 50.0).sin(),
//!         size: 1.0,
//!     };
//!     engine.apply(FeedId(0), &Event::Trade(trade));
//!     for job in engine.take_output().refits {
//!         engine.finish_refit(job.run());
//!     }
//! }
//! assert!(engine.snapshot().symbols[0].volatility.unwrap() > 0.0);
//! # Ok::<(), volmon::SettingError>(())
//! ```

mod averages;
mod bar_volatility;
mod book;
mod event_clock;
mod feed;
mod grid;
mod history;
mod instrument;
mod intake;
mod next_bar;
mod output;
mod past;
mod plan;
mod publish;
mod readings;
mod refit;
mod restore;
mod rules;
mod settings;
mod snapshot;
mod symbols;

use std::collections::BTreeMap;
use std::sync::Arc;

pub(crate) use next_bar::NextBar;
pub use output::{Alert, BarKind, Output, PortfolioBar, ScoredForecast, SymbolBar};
pub(crate) use plan::FIRST_BARS;
pub use refit::{RefitJob, RefitResult};
pub use restore::Checkpoint;
pub use rules::RuleSettings;
pub use settings::*;
pub use snapshot::*;

use self::book::Book;
use self::feed::Feed;
use self::instrument::Instrument;
use self::plan::Plan;
use self::refit::Schedule;
use self::rules::Rules;
use crate::SettingError;
use crate::market::Timestamp;
use crate::model::covariance::live::Tracker;

/// The monitor itself: every instrument, model, portfolio and rule.
#[derive(Debug)]
pub struct Engine {
    plan: Arc<Plan>,
    feeds: Vec<Feed>,
    instruments: Vec<Instrument>,
    covariance: Tracker,
    books: Vec<Book>,
    rules: Rules,
    /// The pairs whose correlation is published when there are too many for all.
    pairs: Vec<(usize, usize)>,
    /// The end of the oldest open bar, once there has been an event with a time.
    grid: Option<Timestamp>,
    wall: Option<Timestamp>,
    schedule: Schedule,
    /// Whether past bars are being fed in, which fire no alerts and enter no record.
    warming: bool,
    output: Output,
}

/// A change of positions that cannot be made.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PositionsError {
    /// The settings have no such portfolio.
    #[error("there is no portfolio named {0:?}")]
    UnknownPortfolio(String),
    /// A position names no instrument, is no number, or cannot be converted.
    #[error(transparent)]
    Position(#[from] SettingError),
}

impl Engine {
    /// Checks the settings against the feeds, and builds an engine that knows nothing yet.
    ///
    /// With only files for feeds and no portfolio, it keeps one named `equal`, which has equal
    /// value in every symbol at the start of each bar.
    pub fn new(settings: &Settings, feeds: &[FeedSpec]) -> Result<Self, SettingError> {
        let plan = Arc::new(Plan::new(settings)?);
        let mut engine = Self {
            feeds: feeds.iter().map(|spec| Feed::new(spec, &plan)).collect(),
            instruments: Vec::new(),
            covariance: Tracker::cold(0),
            books: Vec::new(),
            rules: Rules::default(),
            pairs: Vec::new(),
            grid: None,
            wall: None,
            schedule: Schedule::new(&plan),
            warming: false,
            output: Output::default(),
            plan,
        };
        engine.output.warnings.clone_from(&engine.plan.warnings);
        engine.list_instruments(feeds)?;
        engine.open_books()?;
        engine.rules = Rules::new(&engine)?;
        Ok(engine)
    }

    /// Whether [`take_output`](Self::take_output) has anything.
    #[inline]
    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Hands over what has happened since the last call. It piles up until it is taken.
    pub fn take_output(&mut self) -> Output {
        std::mem::take(&mut self.output)
    }

    /// Replaces a portfolio's positions, given in today's units by symbol. Forecasts already made
    /// are still scored on the positions that they were made for.
    pub fn set_positions(
        &mut self,
        portfolio: &str,
        positions: BTreeMap<String, f64>,
    ) -> Result<(), PositionsError> {
        let unknown = || PositionsError::UnknownPortfolio(portfolio.to_owned());
        let listed = &self.plan.settings.portfolios;
        let index = listed.iter().position(|p| p.name == portfolio);
        let index = index.ok_or_else(unknown)?;
        let mut settings = listed[index].clone();
        settings.positions = positions;
        settings.currency = Some(self.books[index].currency.to_string());
        let mut legs = self.legs("", &settings, &mut Vec::new())?;
        let now = self.now().or(self.wall).unwrap_or(Timestamp::MAX);
        for leg in &mut legs {
            leg.holding.units /= self.instruments[leg.holding.instrument].splits.factor(now);
        }
        self.books[index].set_legs(legs, &self.instruments);
        self.schedule.want_refilter();
        self.rules.touch();
        Ok(())
    }

    /// The latest event time of any feed.
    fn now(&self) -> Option<Timestamp> {
        self.feeds
            .iter()
            .filter_map(|feed| feed.now(self.wall))
            .max()
    }

    /// Whether its symbols show only as it runs, as those of files and of other nodes do.
    fn learns_symbols(&self) -> bool {
        self.feeds.iter().all(|feed| feed.source != Source::Live)
    }

    fn reads_files(&self) -> bool {
        !self.feeds.is_empty() && self.feeds.iter().all(|feed| feed.source == Source::File)
    }
}
