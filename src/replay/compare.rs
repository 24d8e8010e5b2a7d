//! Covariance models side by side: one engine for each, on the same events.
//!
//! Every forecast is taken before its bar begins, and a bar counts only if every model has one.

use std::collections::HashMap;
use std::sync::Arc;

use indicatif::ProgressBar;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use serde::Serialize;

use super::playback::{self, Playback, ReplayError, Symbols, place_of};
use super::score::portfolio_loss;
use super::settings::Setup;
use crate::SettingError;
use crate::engine::{Engine, NextBar, Output};
use crate::input::{Merged, Reading};
use crate::market::Timestamp;
use crate::model::covariance::Spec;
use crate::risk::Backtest;
use crate::stats::sample;
use crate::view::figures::{count, fixed, percent};
use crate::view::{Document, Table};

/// Losses cluster, so the standard error of their mean comes from sums over runs of this many bars.
const RUN: usize = 100;
/// With fewer runs than this, no standard error is given.
const FEWEST_RUNS: usize = 5;

/// How the models did, the best first.
#[derive(Serialize)]
pub(crate) struct Comparison {
    /// The bars on which the matrices were scored.
    bars: usize,
    models: Vec<ModelResult>,
    #[serde(skip)]
    pub notes: Vec<String>,
    #[serde(rename = "read")]
    pub reading: Reading,
}

#[derive(Serialize)]
struct ModelResult {
    model: String,
    /// The mean of `ln det H + r′H⁻¹r`, for each instrument.
    qlike: f64,
    /// Less that of the best model.
    excess_qlike: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    excess_standard_error: Option<f64>,
    /// The root mean square return, for each bar, of the portfolio that the model thought safest.
    minimum_variance_risk: f64,
    /// Of the first portfolio's one-bar VaR.
    #[serde(skip_serializing_if = "Option::is_none")]
    breach_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pinball_loss: Option<f64>,
    refits: u64,
    failed_refits: u64,
}

struct Contender {
    spec: Spec,
    engine: Engine,
    symbols: Symbols,
    forecast: Option<NextBar>,
    /// The sum of the losses in each run of bars.
    losses: Vec<f64>,
    minimum_variance_squares: f64,
    var: Backtest,
}

/// How one forecast of the covariance matrix did.
struct BarScore {
    qlike: f64,
    /// The return of the portfolio to which the forecast gave the least variance.
    minimum_variance_return: f64,
}

struct Contest {
    contenders: Vec<Contender>,
    bars: usize,
}

pub(crate) fn compare(
    files: Merged,
    setup: Setup,
    specs: &[Spec],
    progress: &ProgressBar,
) -> Result<Comparison, ReplayError> {
    playback::play(files, setup, progress, |mut playback, setup| {
        let contenders = specs.iter().map(|spec| Contender::new(spec, setup));
        let mut contest = Contest {
            contenders: contenders.collect::<Result<_, _>>()?,
            bars: 0,
        };
        contest.feed(&mut playback, setup)?;
        let notes = [setup.notes(), playback.files.notes()].concat();
        Ok(contest.result(setup.reading(playback.files), notes))
    })
}

impl Contender {
    fn new(spec: &Spec, setup: &Setup) -> Result<Self, SettingError> {
        let mut setup = setup.clone();
        setup.settings.models.covariance = spec.to_string();
        setup.settings.risk.compare_methods = false;
        setup.settings.rules.clear();
        let engine = setup.engine()?;
        Ok(Self {
            spec: spec.clone(),
            symbols: Symbols::of(&engine),
            engine,
            forecast: None,
            losses: Vec::new(),
            minimum_variance_squares: 0.0,
            var: Backtest::new(setup.settings.risk.confidence[0]),
        })
    }

    /// Takes what a closed bar brought, and lets its refits finish.
    fn collect(&mut self) -> Output {
        let mut output = self.engine.take_output();
        while let Some(job) = output.refits.pop() {
            self.engine.finish_refit(job.run());
        }
        output
    }

    fn score(&self, output: &Output) -> Option<BarScore> {
        let forecast = self.forecast.as_ref()?;
        let closed = output.bars.iter().filter(|bar| bar.end == forecast.end);
        let returns: HashMap<&Arc<str>, f64> = closed
            .filter_map(|bar| Some((&bar.symbol, bar.log_return?)))
            .collect();
        let seen = forecast.symbols.iter().enumerate();
        let (members, returns): (Vec<usize>, Vec<f64>) = seen
            .filter_map(|(i, symbol)| Some((i, *returns.get(symbol)?)))
            .unzip();
        let size = members.len();
        if size < 2 {
            return None;
        }
        let element = |p: usize, q: usize| {
            forecast.covariance[members[p] * forecast.symbols.len() + members[q]]
        };
        let factor = DMatrix::from_fn(size, size, element).cholesky()?;
        let returns = DVector::from_vec(returns);
        let weights = factor.solve(&DVector::repeat(size, 1.0));
        let loss = factor.ln_determinant() + returns.dot(&factor.solve(&returns));
        Some(BarScore {
            qlike: loss / size as f64,
            minimum_variance_return: weights.dot(&returns) / weights.sum(),
        })
    }
}

impl Contest {
    fn feed(&mut self, playback: &mut Playback, setup: &Setup) -> Result<(), ReplayError> {
        while let Some(event) = playback.next_event()? {
            let names = playback.files.symbols();
            let time = place_of(&event).map_or(Timestamp::MIN, |(_, time, _)| time);
            for Contender {
                spec,
                engine,
                symbols,
                ..
            } in &mut self.contenders
            {
                if let Some(size) = symbols.grown_size(time) {
                    let fits = spec.check_size(size, setup.settings.models.window);
                    fits.map_err(|error| SettingError::new("--compare", error))?;
                }
                symbols.add_new(engine, playback.files, setup)?;
                symbols.apply(engine, event, names, setup);
            }
            self.collect();
        }
        for contender in &mut self.contenders {
            contender.engine.finish();
        }
        self.collect();
        Ok(())
    }

    fn collect(&mut self) {
        while self.contenders.iter().any(|one| one.engine.has_output()) {
            let contenders = self.contenders.par_iter_mut();
            let outputs: Vec<Output> = contenders.map(Contender::collect).collect();
            // Before the first fit all use the same fallback, so those bars would tell none apart.
            let mut forecasts = self.contenders.iter().flat_map(|one| &one.forecast);
            if forecasts.any(|forecast| forecast.fitted) {
                self.score(&outputs);
            }
            for contender in &mut self.contenders {
                contender.forecast = contender.engine.next_bar();
            }
        }
    }

    fn score(&mut self, outputs: &[Output]) {
        let pairs = self.contenders.iter().zip(outputs);
        let scores = pairs.map(|(contender, output)| contender.score(output));
        let Some(scores) = scores.collect::<Option<Vec<_>>>() else {
            return;
        };
        for ((contender, output), score) in self.contenders.iter_mut().zip(outputs).zip(scores) {
            contender.losses.resize(self.bars / RUN + 1, 0.0);
            contender.losses[self.bars / RUN] += score.qlike;
            contender.minimum_variance_squares += score.minimum_variance_return.powi(2);
            let first = output.portfolio_bars.first();
            if let Some((log_return, var)) = first.and_then(|bar| bar.log_return.zip(bar.var)) {
                contender.var.push(portfolio_loss(log_return), var);
            }
        }
        self.bars += 1;
    }

    fn result(mut self, reading: Reading, notes: Vec<String>) -> Comparison {
        let bars = self.bars as f64;
        let mean = |contender: &Contender| contender.losses.iter().sum::<f64>() / bars;
        self.contenders.sort_by(|a, b| mean(a).total_cmp(&mean(b)));
        let best = &self.contenders[0];
        let result = |(place, contender): (usize, &Contender)| {
            let gaps: Vec<f64> = contender
                .losses
                .iter()
                .zip(&best.losses)
                .map(|(own, best)| own - best)
                .collect();
            let error = (sample::variance(&gaps) * gaps.len() as f64).sqrt() / bars;
            let model = contender.spec.to_string();
            let refits = contender
                .engine
                .snapshot()
                .refits
                .into_iter()
                .find(|refits| *refits.model == model)
                .unwrap_or_default();
            ModelResult {
                model,
                qlike: mean(contender),
                excess_qlike: mean(contender) - mean(best),
                excess_standard_error: (place > 0 && gaps.len() >= FEWEST_RUNS).then_some(error),
                minimum_variance_risk: (contender.minimum_variance_squares / bars).sqrt(),
                breach_rate: contender.var.breach_rate(),
                pinball_loss: contender.var.pinball_loss(),
                refits: refits.accepted + refits.rejected + refits.failed,
                failed_refits: refits.rejected + refits.failed,
            }
        };
        Comparison {
            bars: self.bars,
            models: self.contenders.iter().enumerate().map(result).collect(),
            reading,
            notes,
        }
    }
}

impl Comparison {
    /// Whether no bar was scored, which leaves every figure unknown.
    pub(crate) fn is_empty(&self) -> bool {
        self.bars == 0
    }

    pub(crate) fn text(&self) -> String {
        let row = |result: &ModelResult| {
            [
                result.model.clone(),
                fixed(result.qlike, 4),
                fixed(result.excess_qlike, 4),
                fixed(result.excess_standard_error, 4),
                percent(Some(result.minimum_variance_risk)),
                percent(result.breach_rate),
                fixed(result.pinball_loss.map(|loss| 1e6 * loss), 2),
                format!(
                    "{} of {}",
                    count(result.failed_refits),
                    count(result.refits)
                ),
            ]
        };
        let head = [
            "Model",
            "QLIKE",
            "Above best",
            "±",
            "Min-variance risk",
            "Breaches",
            "Pinball ×1e6",
            "Failed refits",
        ];
        let bars = count(self.bars as u64);
        let title =
            format!("One-bar covariance forecasts on {bars} bars, out of sample. Lower is better.");
        let table = Table::new(head, self.models.iter().map(row));
        Document::new(title).table(table).text()
    }
}
