//! Runs the daemon's engine over files, and keeps the score of its forecasts.

mod bars;
mod compare;
mod json;
mod notes;
mod page;
mod plots;
mod score;
mod settings;
mod tables;

use std::io;

use indicatif::ProgressBar;
use rayon::prelude::*;

pub(crate) use bars::BarFile;
pub(crate) use compare::{Comparison, compare};
use plots::Plots;
use score::Scores;
pub(crate) use settings::Setup;

use crate::SettingError;
use crate::engine::{Alert, Engine, RefitJob, Snapshot, SymbolView};
use crate::input::{InputError, Merged};
use crate::market::{Event, FeedId, Span, SymbolId, Timestamp};

/// All files make one feed.
const FEED: FeedId = FeedId(0);
/// Rules are checked this often in event time, much as the daemon checks them after each batch.
const RULE_STEP: Span = Span::from_millis(100);
const PROGRESS_EVENTS: u64 = 1 << 16;
/// The most alerts and warnings that are kept one by one.
const MOST_LISTED: usize = 1_000;

#[derive(Debug, thiserror::Error)]
pub(crate) enum ReplayError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error(transparent)]
    Write(#[from] io::Error),
}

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

/// Replays `stream` to its end. Refits finish before the next event, so the result is repeatable.
pub(crate) fn run(
    mut stream: Merged,
    setup: &Setup,
    mut bars: Option<&mut BarFile>,
    plot: bool,
    progress: &ProgressBar,
) -> Result<Outcome, ReplayError> {
    loop {
        let outcome = Outcome {
            snapshot: Snapshot::default(),
            scores: Scores::new(&setup.settings.risk),
            plots: plot.then(Plots::default),
            alerts: Vec::new(),
            alerts_fired: 0,
            notes: setup.notes.clone(),
        };
        let mut pass = Pass {
            engine: setup.engine()?,
            bars: bars.as_deref_mut(),
            outcome,
        };
        match pass.feed(&mut stream, setup, progress) {
            Ok(()) => return pass.finish(&stream),
            Err(ReplayError::Input(error)) if error.is_unsorted() => stream = stream.restart(),
            Err(error) => return Err(error),
        }
    }
}

/// One run through the stream.
struct Pass<'a> {
    engine: Engine,
    bars: Option<&'a mut BarFile>,
    outcome: Outcome,
}

impl Pass<'_> {
    fn feed(
        &mut self,
        stream: &mut Merged,
        setup: &Setup,
        progress: &ProgressBar,
    ) -> Result<(), ReplayError> {
        self.bars.as_deref_mut().map(BarFile::start).transpose()?;
        let mut next_check = if setup.settings.rules.is_empty() {
            Timestamp::MAX
        } else {
            Timestamp::MIN
        };
        let expected = self.engine.snapshot().symbols;
        let (mut ids, mut events) = (Vec::new(), 0u64);
        while let Some(mut event) = stream.next().transpose()? {
            add_symbols(&mut self.engine, stream.symbols(), &expected, &mut ids);
            let time = renumber(&mut event, &ids);
            if time > next_check {
                self.engine.check_rules();
                next_check = time + RULE_STEP;
            }
            self.engine.apply(FEED, &event);
            if self.engine.has_output() {
                self.collect()?;
            }
            events += 1;
            if events.is_multiple_of(PROGRESS_EVENTS) {
                progress.set_position(stream.progress().0);
            }
        }
        Ok(())
    }

    fn collect(&mut self) -> io::Result<()> {
        while self.engine.has_output() {
            let output = self.engine.take_output();
            if let Some(bars) = &mut self.bars {
                bars.write(&output)?;
            }
            let outcome = &mut self.outcome;
            outcome.scores.add(&output);
            if let Some(plots) = &mut outcome.plots {
                plots.add(&output, &self.engine);
            }
            output
                .alerts
                .into_iter()
                .for_each(|alert| outcome.add_alert(alert));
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

/// Gives the engine those of the files' symbols that have no id yet.
#[inline]
fn add_symbols(
    engine: &mut Engine,
    names: &[impl AsRef<str>],
    expected: &[SymbolView],
    ids: &mut Vec<SymbolId>,
) {
    for name in names[ids.len()..].iter().map(AsRef::as_ref) {
        // The settings' spelling holds, since the names of files are often in lower case.
        let known = expected
            .iter()
            .find(|known| known.symbol.eq_ignore_ascii_case(name));
        ids.push(engine.add_symbol(FEED, known.map_or(name, |known| &known.symbol)));
    }
}

/// Puts the engine's id of its symbol into an event, and gives its time if it has one.
#[inline]
fn renumber(event: &mut Event, ids: &[SymbolId]) -> Timestamp {
    let (symbol, time) = match event {
        Event::Trade(trade) => (&mut trade.symbol, trade.time),
        Event::Bar(bar) => (&mut bar.symbol, bar.start),
        Event::Rejected {
            symbol: Some(symbol),
            ..
        } => (symbol, Timestamp::MIN),
        _ => return Timestamp::MIN,
    };
    *symbol = ids[symbol.0 as usize];
    time
}

impl Outcome {
    fn add_alert(&mut self, alert: Alert) {
        if alert.ends_at.is_none() {
            self.alerts_fired += 1;
            self.alerts
                .extend((self.alerts.len() < MOST_LISTED).then_some(alert));
        } else if let Some(fired) = self
            .alerts
            .iter_mut()
            .rfind(|fired| fired.labels == alert.labels)
        {
            fired.ends_at = fired.ends_at.or(alert.ends_at);
        }
    }

    fn trades(&self) -> u64 {
        self.snapshot
            .symbols
            .iter()
            .map(|symbol| symbol.trades)
            .sum()
    }
}
