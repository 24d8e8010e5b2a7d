//! What of the engine's work is stored, and when.

use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::oneshot;

use super::positions;
use super::throttle::Throttle;
use crate::config::Config;
use crate::engine::{Detail, Engine, Output, Snapshot};
use crate::market::{Span, Timestamp};
use crate::past::Change;
use crate::store::{AllPositions, Commit, Health, HistoryRow, Holding, Scope, Writer};
use crate::wall;

/// State that only trades have moved is worth so many bytes a second, or 86 MB a day. The next
/// trade and the next bar make up for its loss.
const ROUTINE_BYTES_A_SECOND: f64 = 1000.0;
const LONGEST_ROUTINE: Duration = Duration::from_secs(600);
/// An alert that has begun to wait is worth this many times as much.
const WAIT_WORTH: u32 = 10;
/// New parameters and hours are committed no more often than this, nor is anything of less worth.
const SOON: Duration = Duration::from_millis(900);
/// Bars, alerts and positions are committed at once, but no more often than this.
const PROMPT: Duration = Duration::from_millis(20);
/// The outbox shares the file, and an alert is not sent until it is there. So it goes first.
const OUTBOX_HEAD_START: Duration = Duration::from_millis(10);
/// Copying the state takes at most one part in this many of the engine's thread.
const SHARE: u32 = 20;

/// The engine's side of the store.
pub(super) struct Persister {
    writer: Writer,
    bar: Span,
    retention: Span,
    next: Commit,
    /// How soon after the last commit the next is due, if there is anything to write.
    due: Option<Duration>,
    /// When the first alert since the last commit went to the notifier.
    alerted: Option<Instant>,
    throttle: Throttle,
    routine: Duration,
    renewals: u64,
    waiting_alerts: usize,
    membership: Option<String>,
    stored_refits: Option<u64>,
    stored_hours: Option<u64>,
    stored_positions: Option<AllPositions>,
}

impl Persister {
    pub(super) fn new(writer: Writer) -> Self {
        Self {
            writer,
            bar: Span::ZERO,
            retention: Span::ZERO,
            next: Commit::default(),
            due: None,
            alerted: None,
            throttle: Throttle::new(),
            routine: SOON,
            renewals: 0,
            waiting_alerts: 0,
            membership: None,
            stored_refits: None,
            stored_hours: None,
            stored_positions: None,
        }
    }

    pub(super) fn configure(&mut self, retention: Span, scope: Scope) {
        (self.bar, self.retention) = (scope.bar, retention);
        (self.stored_refits, self.stored_hours) = (None, None);
        self.due = Some(PROMPT);
        self.writer.keep(retention, scope);
    }

    /// Stores what a risk node knows of its cluster, and spares the history of its instruments.
    pub(super) fn remember(&mut self, membership: String, engine: &Engine) {
        self.membership = Some(membership);
        self.next.membership.clone_from(&self.membership);
        self.configure(self.retention, scope(engine, self.bar));
    }

    /// Notes that the engine's state has moved.
    pub(super) fn touch(&mut self) {
        self.commit_within(self.routine);
    }

    fn commit_within(&mut self, pause: Duration) {
        self.due = Some(self.due.map_or(pause, |due| due.min(pause)));
    }

    /// Takes the rows out of the engine's output.
    pub(super) fn record(&mut self, output: &mut Output) {
        let (rows, length) = (&mut self.next.rows, self.bar);
        rows.extend(output.void_after.map(HistoryRow::VoidAfter));
        rows.extend(
            output
                .bars
                .drain(..)
                .map(|bar| HistoryRow::Bar(length, bar)),
        );
        rows.extend(
            output
                .portfolio_bars
                .drain(..)
                .map(|bar| HistoryRow::PortfolioBar(length, bar)),
        );
        rows.extend(output.forecasts.drain(..).map(HistoryRow::Forecast));
        rows.extend(output.corrected.drain(..).map(HistoryRow::Correction));
        if !output.alerts.is_empty() {
            self.alerted.get_or_insert_with(Instant::now);
        }
        self.due = Some(PROMPT);
    }

    pub(super) fn mirror(&mut self, changes: Vec<Change>) {
        self.next
            .rows
            .extend(changes.into_iter().map(HistoryRow::Past));
    }

    pub(super) fn owe_no_digest_until(&mut self, time: Timestamp) {
        self.next.rows.push_back(HistoryRow::DigestUntil(time));
        self.due = Some(PROMPT);
    }

    /// Picks up parameters, hours, waiting alerts and positions that have changed.
    pub(super) fn review(
        &mut self,
        engine: &Engine,
        snapshot: &Arc<Snapshot>,
        positions: AllPositions,
        config: &Config,
    ) {
        let waiting = engine.waiting_alerts();
        if std::mem::replace(&mut self.waiting_alerts, waiting) != waiting {
            self.commit_within(SOON.max(self.routine / WAIT_WORTH));
        }
        if self.stored_hours != Some(engine.hours_revision()) {
            self.commit_within(SOON);
        }
        let refits = Some(snapshot.refits.iter().map(|model| model.accepted).sum());
        if std::mem::replace(&mut self.stored_refits, refits) != refits {
            self.next.parameters = Some(Arc::clone(snapshot));
            self.commit_within(SOON);
        }
        if self.stored_positions.as_ref() != Some(&positions) {
            self.add_to_history(&positions, config);
            self.stored_positions = Some(positions.clone());
            self.next.positions = Some(positions);
            self.due = Some(PROMPT);
        }
    }

    fn add_to_history(&mut self, all: &AllPositions, config: &Config) {
        for settings in &config.portfolios {
            let earlier = self
                .stored_positions
                .as_ref()
                .and_then(|all| all.get(&settings.name));
            // While its positions are unknown, a row would say that it held only these.
            if let Some(held) = all.get(&settings.name)
                && !settings.positions_unknown
                && Some(held) != earlier
            {
                self.next
                    .rows
                    .push_back(HistoryRow::Holding(Box::new(Holding {
                        portfolio: settings.name.clone(),
                        time: wall::now(),
                        units: held.units.clone(),
                        source: positions::source(settings, held.statement.is_some()),
                    })));
            }
        }
    }

    /// Drops `waiting` once all that the engine has done so far has been written, or has failed to.
    pub(super) fn confirm(&mut self, waiting: oneshot::Sender<()>) {
        self.next.waiting.push(waiting);
        self.due = Some(PROMPT);
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let due = self.throttle.next(self.due?, SHARE);
        Some(
            self.alerted
                .map_or(due, |alerted| due.max(alerted + OUTBOX_HEAD_START)),
        )
    }

    /// Hands over the rows with the state that follows them. The engine must hold no output.
    pub(super) fn commit(&mut self, engine: &Engine) {
        let start = Instant::now();
        let commit = self.take_commit(engine, Detail::Light);
        self.writer.submit(commit);
        (self.due, self.alerted) = (None, None);
        self.throttle.ran(start);
    }

    fn take_commit(&mut self, engine: &Engine, detail: Detail) -> Commit {
        self.next.checkpoint = Some((self.bar, engine.checkpoint_with(detail)));
        let revision = Some(engine.hours_revision());
        if std::mem::replace(&mut self.stored_hours, revision) != revision {
            self.next.hours = Some(engine.stored_hours());
        }
        std::mem::take(&mut self.next)
    }

    /// Asks how the writing goes, and acts on it.
    pub(super) fn health(&mut self) -> Health {
        let health = self.writer.health();
        let routine =
            Duration::from_secs_f64(health.checkpoint_bytes as f64 / ROUTINE_BYTES_A_SECOND);
        self.routine = routine.clamp(SOON, LONGEST_ROUTINE);
        if std::mem::replace(&mut self.renewals, health.renewals) != health.renewals {
            (self.stored_refits, self.stored_hours, self.stored_positions) = (None, None, None);
            self.next.membership.clone_from(&self.membership);
        }
        health
    }

    pub(super) fn close(mut self, engine: &Engine) {
        let last = self.take_commit(engine, Detail::WithoutHours);
        if let Err(cause) = self.writer.close(last) {
            tracing::error!("the latest state was not stored: {cause}");
        }
    }
}

/// The stored history that this engine has a use for.
pub(super) fn scope(engine: &Engine, bar: Span) -> Scope {
    let symbols = engine.snapshot().symbols.into_iter();
    Scope {
        instruments: symbols.map(|view| (view.feed, view.symbol)).collect(),
        bar,
        bars_needed: engine.history_needed(),
    }
}
