//! Runs the daemon's engine over files, and keeps the score of its forecasts.

mod bars;
mod book;
mod compare;
mod history;
mod holdings;
mod json;
mod markets;
mod notes;
mod page;
mod peaks;
mod playback;
mod plots;
mod score;
mod settings;
mod tables;

use std::collections::BTreeMap;
use std::io;

use indicatif::ProgressBar;
use rayon::prelude::*;

pub(crate) use bars::BarFile;
pub(crate) use compare::{Comparison, compare};
pub(crate) use history::History;
pub(crate) use holdings::Holdings;
pub(crate) use peaks::DailyPeaks;
pub(crate) use playback::ReplayError;
use playback::{Playback, Symbols, place_of};
use plots::Plots;
use score::Scores;
pub(crate) use settings::Setup;

use crate::engine::{Alert, Engine, Output, RefitJob, Snapshot, SymbolView};
use crate::input::{Merged, Reading};
use crate::market::{Event, Rejection, Span, Timestamp};

/// Rules are checked this often in event time, much as the daemon checks them after each batch.
const RULE_STEP: Span = Span::from_millis(100);

/// A symbol whose market is closed is not stale, but no market closes for longer than this.
const LONGEST_CLOSE: Span = Span::from_seconds(10 * 86_400);

/// The most alerts and warnings that are kept one by one.
const MOST_LISTED: usize = 1_000;

/// What takes the rows of each bar as a replay goes along.
pub(crate) trait Rows {
    /// Drops any rows so far. `longer` names the horizons after the first.
    fn start(&mut self, longer: &[&str]) -> io::Result<()>;

    /// Takes the rows of bars of this `length`.
    fn write(&mut self, output: &Output, length: Span) -> io::Result<()>;
}

/// What a replay found. Its size does not depend on the length of the files.
pub(crate) struct Outcome {
    /// The engine's state at the end.
    pub snapshot: Snapshot,
    scores: Scores,
    plots: Option<Plots>,
    /// The first alerts to fire, and how many did.
    alerts: Vec<Alert>,
    alerts_fired: u64,
    pub reading: Reading,
    /// What the user should know about the input and the settings.
    pub notes: Vec<String>,
}

/// Replays the files to their end. Refits finish before the next event, so the result is repeatable.
pub(crate) fn run(
    files: Merged,
    setup: Setup,
    mut bars: Option<&mut (dyn Rows + 'static)>,
    plot: bool,
    progress: &ProgressBar,
) -> Result<Outcome, ReplayError> {
    playback::play(files, setup, progress, |mut playback, setup| {
        let outcome = Outcome {
            snapshot: Snapshot::default(),
            scores: Scores::new(&setup.settings.risk),
            plots: plot.then(Plots::default),
            alerts: Vec::new(),
            alerts_fired: 0,
            reading: Reading::default(),
            notes: setup.notes(),
        };
        let mut pass = Pass {
            engine: setup.engine()?,
            bar: setup.settings.clock.bar(),
            bars: bars.as_deref_mut(),
            outcome,
        };
        pass.feed(&mut playback, setup)?;
        pass.finish(playback.files, setup)
    })
}

/// One run through the stream.
struct Pass<'a> {
    engine: Engine,
    bar: Span,
    bars: Option<&'a mut (dyn Rows + 'static)>,
    outcome: Outcome,
}

impl Pass<'_> {
    fn feed(&mut self, playback: &mut Playback, setup: &Setup) -> Result<(), ReplayError> {
        if let Some(bars) = &mut self.bars {
            bars.start(&Vec::from_iter(self.engine.longer_horizons()))?;
        }
        let mut next_check = if setup.settings.rules.is_empty() {
            Timestamp::MAX
        } else {
            Timestamp::MIN
        };
        let mut symbols = Symbols::of(&self.engine);
        let (holdings, mut next_holding) = (&setup.holdings, 0);
        while let Some(event) = playback.next_event()? {
            let names = playback.files.symbols();
            let time = place_of(&event).map_or(Timestamp::MIN, |(_, time, _)| time);
            if let Some(size) = symbols.grown_size(time) {
                self.engine.check_size(size)?;
            }
            symbols.add_new(&mut self.engine, playback.files, setup)?;
            // A book that is dated like a snapshot of marks was chosen from them, and follows them.
            let mut due = time;
            if symbols.has_options() && !matches!(event, Event::Ohlc(_)) {
                due = time - Span::from_nanos(1);
            }
            next_holding = self.trade(holdings, next_holding, due, &symbols)?;
            if time > next_check {
                self.engine.check_rules();
                next_check = time + RULE_STEP;
            }
            symbols.apply(&mut self.engine, event, names, setup);
            if self.engine.has_output() {
                self.collect()?;
            }
        }
        next_holding = self.trade(holdings, next_holding, symbols.latest(), &symbols)?;
        let notes = setup
            .history
            .notes(symbols.firsts(), self.engine.uses_cascade());
        self.outcome.notes.extend(notes);
        self.outcome
            .notes
            .extend(holdings.note_on_unused(next_holding));
        Ok(())
    }

    /// Takes on the holdings from number `next` on that begin by `due`. Returns the number of the
    /// first that is left.
    #[inline]
    fn trade(
        &mut self,
        holdings: &Holdings,
        mut next: usize,
        due: Timestamp,
        symbols: &Symbols,
    ) -> Result<usize, ReplayError> {
        while let Some(holding) = holdings.list.get(next).filter(|one| one.time <= due) {
            // Snapshots lie hours apart. The bars before a trade must be forecast without it, or a
            // hedge would be judged at prices from before it was chosen.
            if symbols.has_options() {
                symbols.move_on(&mut self.engine, holding.time);
            }
            holdings
                .apply(holding, &mut self.engine)
                .map_err(ReplayError::Positions)?;
            next += 1;
        }
        Ok(next)
    }

    fn collect(&mut self) -> io::Result<()> {
        while self.engine.has_output() {
            let output = self.engine.take_output();
            if let Some(bars) = &mut self.bars {
                bars.write(&output, self.bar)?;
            }
            let outcome = &mut self.outcome;
            outcome.scores.add(&output);
            if let Some(plots) = &mut outcome.plots {
                plots.add(&output, &self.engine);
            }
            for alert in output.alerts {
                outcome.add_alert(alert);
            }
            let room = MOST_LISTED.saturating_sub(outcome.notes.len());
            outcome.notes.extend(output.warnings.into_iter().take(room));
            let results: Vec<_> = output.refits.into_par_iter().map(RefitJob::run).collect();
            results
                .into_iter()
                .for_each(|result| self.engine.finish_refit(result));
        }
        Ok(())
    }

    fn finish(mut self, stream: &Merged, setup: &Setup) -> Result<Outcome, ReplayError> {
        self.engine.finish();
        self.engine.check_rules();
        self.collect()?;
        let mut outcome = Outcome {
            snapshot: self.engine.snapshot(),
            reading: setup.reading(stream),
            ..self.outcome
        };
        for firing in &outcome.snapshot.alerts {
            let fired = outcome
                .alerts
                .iter_mut()
                .rfind(|fired| fired.ends_at.is_none() && fired.labels == firing.labels);
            if let Some((fired, worst)) = fired.zip(firing.annotations.get("worst")) {
                fired.annotations.insert("worst".into(), worst.clone());
            }
        }
        outcome.notes.extend(stream.notes());
        outcome.notes.extend(notes::of(&outcome));
        Ok(outcome)
    }
}

impl Outcome {
    /// The symbols whose prices end well before the files do.
    pub(crate) fn ended_early(&self) -> impl Iterator<Item = &SymbolView> {
        let symbols = self.snapshot.symbols.iter();
        let end = symbols.clone().filter_map(|one| one.last_trade).max();
        symbols.filter(move |one| {
            let silence = one.last_trade.zip(end).map(|(last, end)| end - last);
            silence > Some(if one.stale { Span::DAY } else { LONGEST_CLOSE })
        })
    }

    /// The alerts of one rule, or `None` if so many fired that not all were kept.
    pub(crate) fn alerts_named(&self, name: &str) -> Option<Vec<&Alert>> {
        if self.alerts_fired > self.alerts.len() as u64 {
            return None;
        }
        let alerts = self.alerts.iter();
        Some(alerts.filter(|alert| alert.name() == name).collect())
    }

    fn add_alert(&mut self, alert: Alert) {
        if alert.ends_at.is_none() {
            self.alerts_fired += 1;
            if self.alerts.len() < MOST_LISTED {
                self.alerts.push(alert);
            }
        } else if let Some(fired) = self
            .alerts
            .iter_mut()
            .rfind(|fired| fired.labels == alert.labels)
        {
            fired.ends_at = fired.ends_at.or(alert.ends_at);
            if let Some(worst) = alert.annotations.get("worst") {
                fired.annotations.insert("worst".into(), worst.clone());
            }
        }
    }

    /// The rows that were rejected, by reason.
    fn rejections(&self) -> BTreeMap<Rejection, u64> {
        let mut all = BTreeMap::new();
        for (&reason, &rows) in self.snapshot.feeds.iter().flat_map(|feed| &feed.rejected) {
            *all.entry(reason).or_default() += rows;
        }
        all
    }

    /// A file's quotes count as its trades.
    fn trades(&self) -> u64 {
        self.snapshot
            .symbols
            .iter()
            .map(|symbol| symbol.trades + symbol.quotes)
            .sum()
    }
}
