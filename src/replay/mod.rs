//! Runs the daemon's engine over files, and keeps the score of its forecasts.

mod bars;
mod compare;
mod history;
mod json;
mod markets;
mod notes;
mod page;
mod playback;
mod plots;
mod score;
mod sessions;
mod settings;
mod survey;
mod tables;

use std::collections::BTreeMap;
use std::io;

use indicatif::ProgressBar;
use rayon::prelude::*;

pub(crate) use bars::BarFile;
pub(crate) use compare::{Comparison, compare};
pub(crate) use history::History;
pub(crate) use playback::ReplayError;
use playback::{Playback, Symbols, place_of};
use plots::Plots;
use score::Scores;
pub(crate) use settings::Setup;

use crate::engine::{Alert, Engine, RefitJob, Snapshot};
use crate::input::Merged;
use crate::market::{Rejection, Span, Timestamp};

/// Rules are checked this often in event time, much as the daemon checks them after each batch.
const RULE_STEP: Span = Span::from_millis(100);

/// The most alerts and warnings that are kept one by one.
const MOST_LISTED: usize = 1_000;

/// What a replay found. Its size does not depend on the length of the files.
pub(crate) struct Outcome {
    /// The engine's state at the end.
    snapshot: Snapshot,
    scores: Scores,
    plots: Option<Plots>,
    /// The first alerts to fire, and how many did.
    alerts: Vec<Alert>,
    alerts_fired: u64,
    /// What the user should know about the input and the settings.
    pub notes: Vec<String>,
}

/// Replays the files to their end. Refits finish before the next event, so the result is repeatable.
pub(crate) fn run(
    files: Merged,
    setup: Setup,
    mut bars: Option<&mut BarFile>,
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
            notes: setup.notes(),
        };
        let mut pass = Pass {
            engine: setup.engine()?,
            bar: setup.settings.clock.bar(),
            bars: bars.as_deref_mut(),
            outcome,
        };
        pass.feed(&mut playback, setup)?;
        pass.finish(playback.files)
    })
}

/// One run through the stream.
struct Pass<'a> {
    engine: Engine,
    bar: Span,
    bars: Option<&'a mut BarFile>,
    outcome: Outcome,
}

impl Pass<'_> {
    fn feed(&mut self, playback: &mut Playback, setup: &Setup) -> Result<(), ReplayError> {
        if let Some(bars) = &mut self.bars {
            bars.start(self.engine.longer_horizons())?;
        }
        let mut next_check = if setup.settings.rules.is_empty() {
            Timestamp::MAX
        } else {
            Timestamp::MIN
        };
        let mut symbols = Symbols::of(&self.engine);
        while let Some(event) = playback.next_event()? {
            let names = playback.files.symbols();
            symbols.add_new(&mut self.engine, names, setup);
            let time = place_of(&event).map_or(Timestamp::MIN, |(_, time, _)| time);
            if time > next_check {
                self.engine.check_rules();
                next_check = time + RULE_STEP;
            }
            symbols.apply(&mut self.engine, event, names, setup);
            if self.engine.has_output() {
                self.collect()?;
            }
        }
        let firsts = symbols.firsts(playback.files.symbols());
        let notes = setup.history.notes(&firsts, self.engine.uses_cascade());
        self.outcome.notes.extend(notes);
        Ok(())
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

    fn finish(mut self, stream: &Merged) -> Result<Outcome, ReplayError> {
        self.engine.finish();
        self.engine.check_rules();
        self.collect()?;
        let mut outcome = Outcome {
            snapshot: self.engine.snapshot(),
            ..self.outcome
        };
        outcome.notes.extend(stream.notes());
        outcome.notes.extend(notes::of(&outcome));
        Ok(outcome)
    }
}

impl Outcome {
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

    fn trades(&self) -> u64 {
        self.snapshot
            .symbols
            .iter()
            .map(|symbol| symbol.trades)
            .sum()
    }
}
