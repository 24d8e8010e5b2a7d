//! The record of every VaR over the whole replay. Losses and VaRs are fractions of gross value.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::engine::{Output, PortfolioBar, RiskSettings, ScoredForecast, SymbolBar};
use crate::market::Timestamp;
use crate::risk::Backtest;
use crate::stats::Law;

/// The textbook VaR that the others are measured against: an EWMA with a normal quantile.
pub(super) const BASELINE: &str = "ewma-normal";
const BASELINE_DECAY: f64 = 0.94;
/// The weight that a portfolio's baseline gives to the variance that it starts from.
const RETURNS_AT_THE_START: f64 = 5.0;

/// A portfolio's loss over its gross value. A symbol's VaR is of its log return itself.
pub(super) fn portfolio_loss(log_return: f64) -> f64 {
    -log_return.exp_m1()
}

pub(super) struct Scores {
    /// The first confidence level.
    pub confidence: f64,
    /// The method in use.
    pub method: &'static str,
    pub symbols: BTreeMap<Arc<str>, Score>,
    pub portfolios: BTreeMap<Arc<str>, Score>,
    /// The ends of the first and the last bar.
    pub first_end: Option<Timestamp>,
    pub last_end: Option<Timestamp>,
}

/// The record of one symbol or portfolio.
pub(super) struct Score {
    pub bars: u64,
    /// Over one bar, at the first confidence.
    pub main: Tally,
    /// The other horizons and confidences.
    pub others: Vec<Horizon>,
    /// Each method's one-bar VaR, on the bars for which all had one.
    pub methods: Vec<(&'static str, Backtest)>,
    baseline: Ewma,
    /// The sum of the squares of its bars' returns, and their number.
    squares: f64,
    returns: u64,
}

/// The variance behind the [`BASELINE`].
#[derive(Default, Clone, Copy)]
struct Ewma {
    weighted_squares: f64,
    weights: f64,
}

impl Ewma {
    fn variance(&self) -> f64 {
        self.weighted_squares / self.weights
    }

    fn update(&mut self, log_return: f64) {
        self.weighted_squares = BASELINE_DECAY * self.weighted_squares + log_return * log_return;
        self.weights = BASELINE_DECAY * self.weights + 1.0;
    }
}

pub(super) struct Horizon {
    pub label: Arc<str>,
    pub bars: usize,
    pub confidence: f64,
    pub tally: Tally,
}

/// A backtest over the whole replay, with the check of its expected shortfall.
pub(super) struct Tally {
    pub backtest: Backtest,
    /// Over the breaches, the sum of loss over expected shortfall.
    shortfall_ratios: f64,
    /// The [`BASELINE`] on the same outcomes. Its returns span the same horizon, do not overlap,
    /// and end when the forecast is made, so each phase of the forecasts has an EWMA of its own.
    pub baseline: Backtest,
    by_phase: BTreeMap<usize, Phase>,
    confidence: f64,
    quantile: f64,
    /// The highest of its forecasts, in money.
    pub highest_var: Option<f64>,
}

/// The forecasts of one phase, which follow each other without overlap.
struct Phase {
    backtest: Backtest,
    baseline: Ewma,
}

impl Scores {
    pub(super) fn new(risk: &RiskSettings) -> Self {
        // The engine refuses settings without a level.
        let confidence = risk.confidence.first().copied().unwrap_or_default();
        Self {
            confidence,
            method: risk.method.name(),
            symbols: BTreeMap::new(),
            portfolios: BTreeMap::new(),
            first_end: None,
            last_end: None,
        }
    }

    pub(super) fn add(&mut self, output: &Output) {
        output.bars.iter().for_each(|bar| self.add_symbol_bar(bar));
        output
            .portfolio_bars
            .iter()
            .for_each(|bar| self.add_portfolio_bar(bar));
        output
            .forecasts
            .iter()
            .for_each(|forecast| self.add_forecast(forecast));
    }

    fn add_symbol_bar(&mut self, bar: &SymbolBar) {
        self.first_end.get_or_insert(bar.end);
        self.last_end = Some(bar.end);
        let score = self
            .symbols
            .entry(bar.symbol.clone())
            .or_insert_with(|| Score::new(self.confidence));
        score.bars += 1;
        let Some(log_return) = bar.log_return else {
            return;
        };

        if let (Some(var), Some(shortfall)) = (bar.var, bar.expected_shortfall) {
            score.main.push(-log_return, var, shortfall);
            let baseline = score.main.quantile * score.baseline.variance().sqrt();
            if baseline.is_finite() {
                score.main.baseline.push(-log_return, baseline);
            }
            let vars = [(BASELINE, baseline), (self.method, var)];
            score.compare(-log_return, &vars, self.confidence);
        }
        score.baseline.update(log_return);
    }

    fn add_portfolio_bar(&mut self, bar: &PortfolioBar) {
        let score = self
            .portfolios
            .entry(bar.portfolio.clone())
            .or_insert_with(|| Score::new(self.confidence));
        score.bars += 1;
        if let Some(log_return) = bar.log_return {
            let loss = portfolio_loss(log_return);
            score.squares += log_return * log_return;
            score.returns += 1;
            score.compare(loss, &bar.var_by_method, self.confidence);
        }
    }

    fn add_forecast(&mut self, forecast: &ScoredForecast) {
        let ScoredForecast {
            confidence,
            horizon_bars: bars,
            gross_value,
            ..
        } = *forecast;
        let score = self
            .portfolios
            .entry(forecast.portfolio.clone())
            .or_insert_with(|| Score::new(self.confidence));
        let so_far = score.squares / score.returns.max(1) as f64 * bars as f64;
        let tally = if bars == 1 && confidence == self.confidence {
            &mut score.main
        } else {
            let known = score.others.iter().position(|other| {
                other.label == forecast.horizon && other.confidence == confidence
            });
            let index = known.unwrap_or_else(|| {
                let label = forecast.horizon.clone();
                score.others.push(Horizon {
                    label,
                    bars,
                    confidence,
                    tally: Tally::new(confidence),
                });
                score.others.len() - 1
            });
            &mut score.others[index].tally
        };
        tally.push(
            forecast.loss / gross_value,
            forecast.var / gross_value,
            forecast.expected_shortfall / gross_value,
        );
        tally.push_to_phase(forecast, so_far);
    }
}

impl Score {
    fn new(confidence: f64) -> Self {
        Self {
            bars: 0,
            main: Tally::new(confidence),
            others: Vec::new(),
            methods: Vec::new(),
            baseline: Ewma::default(),
            squares: 0.0,
            returns: 0,
        }
    }

    fn compare(&mut self, loss: f64, vars: &[(&'static str, f64)], confidence: f64) {
        if vars.len() > self.methods.len() {
            self.methods = vars
                .iter()
                .map(|&(method, _)| (method, Backtest::new(confidence)))
                .collect();
        }
        if vars.len() == self.methods.len() && vars.iter().all(|(_, var)| var.is_finite()) {
            for ((_, backtest), &(_, var)) in self.methods.iter_mut().zip(vars) {
                backtest.push(loss, var);
            }
        }
    }

    /// One of the other horizons and confidences.
    pub(super) fn other(&self, horizon: &str, confidence: f64) -> Option<&Tally> {
        let mut others = self.others.iter();
        Some(
            &others
                .find(|one| &*one.label == horizon && one.confidence == confidence)?
                .tally,
        )
    }

    /// The share of the bars whose forecast was scored.
    pub(super) fn coverage(&self) -> Option<f64> {
        (self.bars > 0).then(|| self.main.backtest.observations() as f64 / self.bars as f64)
    }

    /// How much larger a method's pinball loss is than the baseline's, as a fraction.
    pub(super) fn against_baseline(&self, method: &str) -> Option<f64> {
        let of = |wanted| Some(&self.methods.iter().find(|(name, _)| *name == wanted)?.1);
        excess(of(method)?, of(BASELINE)?)
    }
}

fn excess(own: &Backtest, baseline: &Backtest) -> Option<f64> {
    Some(own.pinball_loss()? / baseline.pinball_loss()? - 1.0).filter(|change| change.is_finite())
}

impl Tally {
    fn new(confidence: f64) -> Self {
        Self {
            backtest: Backtest::new(confidence),
            shortfall_ratios: 0.0,
            baseline: Backtest::new(confidence),
            by_phase: BTreeMap::new(),
            confidence,
            highest_var: None,
            quantile: Law::Normal.quantile(confidence),
        }
    }

    /// A phase that is new starts from the variance `so_far`, as the bars have shown it. Starting
    /// from its own first return would make the baseline seem worse than it is.
    fn push_to_phase(&mut self, forecast: &ScoredForecast, so_far: f64) {
        let phase = self
            .by_phase
            .entry(forecast.phase)
            .or_insert_with(|| Phase {
                backtest: Backtest::new(self.confidence),
                baseline: Ewma {
                    weighted_squares: RETURNS_AT_THE_START * so_far,
                    weights: RETURNS_AT_THE_START,
                },
            });
        let loss = forecast.loss / forecast.gross_value;
        phase
            .backtest
            .push(loss, forecast.var / forecast.gross_value);
        self.baseline
            .push(loss, self.quantile * phase.baseline.variance().sqrt());
        phase.baseline.update(loss);
        self.highest_var = Some(forecast.var.max(self.highest_var.unwrap_or(0.0)));
    }

    /// The longest series of forecasts that do not overlap, as the tests need them.
    pub(super) fn without_overlap(&self) -> &Backtest {
        let phases = self.by_phase.values().rev().map(|phase| &phase.backtest);
        phases
            .max_by_key(|backtest| backtest.observations())
            .unwrap_or(&self.backtest)
    }

    /// How much larger its pinball loss is than the baseline's, as a fraction.
    pub(super) fn against_baseline(&self) -> Option<f64> {
        excess(&self.backtest, &self.baseline)
    }

    fn push(&mut self, loss: f64, var: f64, shortfall: f64) {
        let breaches = self.backtest.breaches();
        self.backtest.push(loss, var);
        if self.backtest.breaches() > breaches {
            self.shortfall_ratios += loss / shortfall;
        }
    }

    /// The mean of loss over expected shortfall, on the breaches; 1 is right.
    pub(super) fn shortfall_ratio(&self) -> Option<f64> {
        Some(self.shortfall_ratios / self.backtest.breaches() as f64)
            .filter(|ratio| ratio.is_finite())
    }
}
