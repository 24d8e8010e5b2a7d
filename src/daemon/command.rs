//! What the rest of the daemon asks of the engine's thread.

use std::collections::BTreeMap;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use super::positions::Replacements;
use crate::config::Config;
use crate::engine::{Lacks, RefitResult, Statement};
use crate::market::{Ohlc, Timestamp};
use crate::store::BookEntry;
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
        reply: oneshot::Sender<Result<BookEntry, String>>,
    },
    /// `stored` is dropped once the change is in the database.
    SetPositions {
        portfolio: String,
        statement: Statement,
        reply: oneshot::Sender<Result<(), String>>,
        stored: oneshot::Sender<()>,
    },
    /// Feeds that change must have been stopped first, as their symbols are renumbered.
    Reconfigure {
        config: Arc<Config>,
        reply: oneshot::Sender<Result<Replacements, SettingError>>,
    },
    /// A feed is about to start: tell it where its history stops, and of its outages.
    Attach {
        feed: Arc<str>,
        outages: mpsc::Sender<Timestamp>,
        reply: oneshot::Sender<Known>,
    },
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
