//! Covariance models side by side: one engine for each, on the same events.
//!
//! Every forecast is taken before its bar begins, and a bar counts only if every model has one.

use std::collections::HashMap;
use std::sync::Arc;

use indicatif::ProgressBar;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;
use serde::Serialize;

use super::score::portfolio_loss;
use super::{FEED, PROGRESS_EVENTS, ReplayError, Setup, add_symbols, renumber};
use crate::SettingError;
use crate::engine::{Engine, NextBar, Output};
use crate::input::Merged;
use crate::model::covariance::Spec;
use crate::risk::Backtest;
use crate::stats::sample;
use crate::view::figures::{count, fixed, percent};
use crate::view::{Document, Table};

/// Losses cluster, so the standard error of their mean comes from sums over runs of this many bars.
const RUN: usize = 100;

/// How the models did, the best first.
#[derive(Serialize)]
pub(crate) struct Comparison {
    /// The bars on which the matrices were scored.
    bars: usize,
    models: Vec<Standing>,
    #[serde(skip)]
    pub notes: Vec<String>,
}

#[derive(Serialize)]
struct Standing {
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
    forecast: Option<NextBar>,
    /// The sum of the losses in each run of bars.
    losses: Vec<f64>,
    safest_squares: f64,
    var: Backtest,
}

struct Contest {
    contenders: Vec<Contender>,
    bars: usize,
}

pub(crate) fn compare(
    mut stream: Merged,
    setup: &Setup,
    specs: &[Spec],
    progress: &ProgressBar,
) -> Result<Comparison, ReplayError> {
    loop {
        let contenders = specs.iter().map(|spec| Contender::new(spec, setup));
        let mut contest = Contest {
            contenders: contenders.collect::<Result<_, _>>()?,
            bars: 0,
        };
        match contest.feed(&mut stream, setup, progress) {
            Ok(()) => {
                return Ok(
                    contest.result(setup.notes.iter().cloned().chain(stream.notes()).collect())
                );
            }
            Err(ReplayError::Input(error)) if error.is_unsorted() => stream = stream.restart(),
            Err(error) => return Err(error),
        }
    }
}

impl Contender {
    fn new(spec: &Spec, setup: &Setup) -> Result<Self, SettingError> {
        let mut setup = setup.clone();
        setup.settings.models.covariance = spec.to_string();
        setup.settings.risk.compare_methods = false;
        setup.settings.rules.clear();
        Ok(Self {
            spec: spec.clone(),
            engine: setup.engine()?,
            forecast: None,
            losses: Vec::new(),
            safest_squares: 0.0,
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

    /// The loss of the standing forecast, and the return of its minimum-variance portfolio.
    fn score(&self, output: &Output) -> Option<(f64, f64)> {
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
        let element = |p: usize, q: usize| {
            forecast.covariance[members[p] * forecast.symbols.len() + members[q]]
        };
        let factor = DMatrix::from_fn(size, size, element)
            .cholesky()
            .filter(|_| size > 1)?;
        let (returns, safest) = (
            DVector::from_vec(returns),
            factor.solve(&DVector::repeat(size, 1.0)),
        );
        let loss = factor.ln_determinant() + returns.dot(&factor.solve(&returns));
        Some((loss / size as f64, safest.dot(&returns) / safest.sum()))
    }
}

impl Contest {
    fn feed(
        &mut self,
        stream: &mut Merged,
        setup: &Setup,
        progress: &ProgressBar,
    ) -> Result<(), ReplayError> {
        let expected = self.contenders[0].engine.snapshot().symbols;
        let (mut ids, mut events) = (Vec::new(), 0u64);
        while let Some(mut event) = stream.next().transpose()? {
            if stream.symbols().len() > ids.len() {
                let known = ids.len();
                for contender in &mut self.contenders {
                    ids.truncate(known);
                    add_symbols(&mut contender.engine, stream.symbols(), &expected, &mut ids);
                    let fits = contender
                        .spec
                        .check_size(ids.len(), setup.settings.models.window);
                    fits.map_err(|error| SettingError::new("--compare", error))?;
                }
            }
            renumber(&mut event, &ids);
            self.contenders
                .iter_mut()
                .for_each(|contender| contender.engine.apply(FEED, &event));
            self.collect();
            events += 1;
            if events.is_multiple_of(PROGRESS_EVENTS) {
                progress.set_position(stream.progress().0);
            }
        }
        self.contenders
            .iter_mut()
            .for_each(|contender| contender.engine.finish());
        self.collect();
        Ok(())
    }

    fn collect(&mut self) {
        while self
            .contenders
            .iter()
            .any(|contender| contender.engine.has_output())
        {
            let outputs: Vec<Output> = self
                .contenders
                .par_iter_mut()
                .map(Contender::collect)
                .collect();
            // Until its first fit every model is the same stand-in.
            if self
                .contenders
                .iter()
                .any(|contender| contender.forecast.as_ref().is_some_and(|next| next.fitted))
            {
                self.score(&outputs);
            }
            for contender in &mut self.contenders {
                contender.forecast = contender.engine.next_bar();
            }
        }
    }

    fn score(&mut self, outputs: &[Output]) {
        let scores = self
            .contenders
            .iter()
            .zip(outputs)
            .map(|(contender, output)| contender.score(output));
        let Some(scores) = scores.collect::<Option<Vec<_>>>() else {
            return;
        };
        for ((contender, output), (loss, safest)) in
            self.contenders.iter_mut().zip(outputs).zip(scores)
        {
            contender.losses.resize(self.bars / RUN + 1, 0.0);
            contender.losses[self.bars / RUN] += loss;
            contender.safest_squares += safest * safest;
            let first = output.portfolio_bars.first();
            if let Some((log_return, var)) = first.and_then(|bar| bar.log_return.zip(bar.var)) {
                contender.var.push(portfolio_loss(log_return), var);
            }
        }
        self.bars += 1;
    }

    fn result(mut self, notes: Vec<String>) -> Comparison {
        let bars = self.bars as f64;
        let mean = |contender: &Contender| contender.losses.iter().sum::<f64>() / bars;
        self.contenders.sort_by(|a, b| mean(a).total_cmp(&mean(b)));
        let best = &self.contenders[0];
        let standing = |(place, contender): (usize, &Contender)| {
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
            Standing {
                model,
                qlike: mean(contender),
                excess_qlike: mean(contender) - mean(best),
                excess_standard_error: (place > 0 && gaps.len() >= 5).then_some(error),
                minimum_variance_risk: (contender.safest_squares / bars).sqrt(),
                breach_rate: contender.var.breach_rate(),
                pinball_loss: contender.var.pinball_loss(),
                refits: refits.accepted + refits.rejected + refits.failed,
                failed_refits: refits.rejected + refits.failed,
            }
        };
        Comparison {
            bars: self.bars,
            models: self
                .contenders
                .iter()
                .enumerate()
                .filter(|_| self.bars > 0)
                .map(standing)
                .collect(),
            notes,
        }
    }
}

impl Comparison {
    pub(crate) fn is_empty(&self) -> bool {
        self.models.is_empty()
    }

    pub(crate) fn text(&self) -> String {
        let row = |standing: &Standing| {
            [
                standing.model.clone(),
                fixed(standing.qlike, 4),
                fixed(standing.excess_qlike, 4),
                fixed(standing.excess_standard_error, 4),
                percent(Some(standing.minimum_variance_risk)),
                percent(standing.breach_rate),
                fixed(standing.pinball_loss.map(|loss| 1e6 * loss), 2),
                format!(
                    "{} of {}",
                    count(standing.failed_refits),
                    count(standing.refits)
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
