//! What the rest of the daemon asks of the engine's thread.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::accounts::statement::Held;
use super::positions::Replacements;
use crate::config::{Config, PositionsFile};
use crate::engine::{Lacks, RefitResult, Statement};
use crate::input::Units;
use crate::market::{Ohlc, Timestamp};
use crate::store::BookEntry;
use crate::web::{PositionsVerdict, Question};
use crate::{SettingError, cluster};

pub(super) enum Command {
    Refitted(Box<RefitResult>),
    /// Bars to fit the models on. `done` is dropped once the result is published.
    WarmUp {
        feed: Arc<str>,
        bars: Vec<Ohlc>,
        done: oneshot::Sender<()>,
    },
    Backfill {
        feed: Arc<str>,
        bars: Vec<Ohlc>,
    },
    /// Hourly or daily candles for the cascade.
    Seed {
        feed: Arc<str>,
        candles: Vec<Ohlc>,
    },
    /// Asks whether a portfolio could hold these, and what would then have to be stored.
    CheckPositions {
        portfolio: String,
        positions: BTreeMap<String, f64>,
        reply: oneshot::Sender<Result<BookEntry, PositionsVerdict>>,
    },
    /// `stored` is dropped once the change is in the database.
    SetPositions {
        portfolio: String,
        statement: Statement,
        reply: oneshot::Sender<Result<(), String>>,
        stored: oneshot::Sender<()>,
    },
    /// What a `positions_file` says now.
    TakeFile {
        file: PositionsFile,
        units: Units,
        reply: oneshot::Sender<Result<(), String>>,
    },
    /// What the accounts hold now, where that needs no other settings.
    TakeAccounts {
        held: Vec<Held>,
        reply: oneshot::Sender<Result<(), String>>,
    },
    /// `done` is told how long the answer took.
    Ask {
        question: Question,
        done: oneshot::Sender<Duration>,
    },
    /// Feeds that change must have been stopped first, as their symbols are renumbered.
    Reconfigure {
        config: Arc<Config>,
        /// What the files say that these settings are the first to name.
        filed: Vec<(PositionsFile, Units)>,
        /// What the portfolios with accounts hold under them.
        held: Vec<Held>,
        reply: oneshot::Sender<Result<Replacements, SettingError>>,
    },
    /// A feed is about to start: tell it where its history stops, and of its outages.
    Attach {
        feed: Arc<str>,
        outages: mpsc::Sender<Timestamp>,
        reply: oneshot::Sender<Known>,
    },
    /// The first try for this feed's history is over, whatever it brought.
    Seeded(Arc<str>),
    /// News for a risk node.
    Cluster(cluster::Input),
    Stop,
}

impl From<cluster::Input> for Command {
    fn from(input: cluster::Input) -> Self {
        Self::Cluster(input)
    }
}

/// What the engine has of one feed's past.
#[derive(Debug, Clone, Copy)]
pub(super) struct Known {
    /// Whether any symbol has a bar.
    pub anything: bool,
    /// Up to when every symbol has bars.
    pub until: Option<Timestamp>,
    /// Whether every symbol has a fitted model.
    pub fitted: bool,
    pub bars_needed: usize,
    /// `None` if no VaR rests on the cascade.
    pub lacks: Option<Lacks>,
}
