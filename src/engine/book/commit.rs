//! What a portfolio does when a bar ends and the next begins.

use std::sync::Arc;

use super::{Book, Exposure, Holding, total};
use crate::engine::bar_volatility::EWMA_DECAY;
use crate::engine::instrument::{Committed, Instrument};
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::engine::{Output, PortfolioBar, ScoredForecast};
use crate::market::{Span, Timestamp};
use crate::risk::{Basis, Method, RiskLevel, Scored};

/// A bar is scored if positions with this share of the gross value have a known return.
pub(in crate::engine) const ENOUGH_OBSERVED: f64 = 0.9;
const BASEL_CONFIDENCE: f64 = 0.99;

/// A portfolio at the start of a bar.
#[derive(Debug)]
pub(in crate::engine) struct Opening {
    pub exposure: Exposure,
    /// For each horizon that gets a forecast now.
    pub deviations: Vec<Option<f64>>,
    pub per_asset: Option<Vec<RiskLevel>>,
    pub bars_per_year: f64,
}

/// What stood when the present bar began.
#[derive(Debug)]
pub(super) struct OpenForecast {
    holdings: Arc<[Holding]>,
    values: Vec<f64>,
    gross: f64,
    row: PortfolioBar,
}

impl Book {
    pub(in crate::engine) fn begin_bar(
        &mut self,
        start: Timestamp,
        opening: Option<Opening>,
        instruments: &[Instrument],
    ) {
        self.standing = None;
        let now = || total(self.holdings(), |index| instruments[index].adjusted_price());
        self.state.reference = self.state.reference.or_else(now);
        let Some(opening) = opening.filter(|opening| opening.exposure.gross > 0.0) else {
            return self.refresh();
        };
        self.per_asset = opening.per_asset;
        self.refresh();
        let Some((&set, holdings)) = self.state.holdings.last_key_value() else {
            return;
        };
        let most_to_lose = opening.exposure.most_to_lose();
        let Exposure {
            values,
            value,
            gross,
            ..
        } = opening.exposure;
        let basis = Basis {
            value,
            gross,
            holdings: set,
        };
        self.state
            .ledger
            .issue(start, basis, &opening.deviations, most_to_lose);
        let forecast = self.state.ledger.standing();
        let deviation = forecast.map(|forecast| forecast.deviation / gross);
        let level = forecast.map(|forecast| forecast.levels[0].times(1.0 / gross));
        self.standing = Some(OpenForecast {
            holdings: Arc::clone(holdings),
            values,
            gross,
            row: PortfolioBar {
                portfolio: Arc::clone(&self.name),
                end: start,
                log_return: None,
                volatility: deviation.map(|deviation| deviation * opening.bars_per_year.sqrt()),
                var: level.map(|level| level.var),
                expected_shortfall: level.map(|level| level.es),
                var_by_method: deviation.map_or_else(Vec::new, |d| self.var_by_method(d)),
            },
        });
    }

    fn var_by_method(&self, deviation: f64) -> Vec<(&'static str, f64)> {
        if !self.tails.spec().every_method || self.ewma.1 < FIRST_BARS / 2 {
            return Vec::new();
        }
        let multiplier = |method| match (method, &self.per_asset) {
            (Method::TPerAsset, Some(levels)) => levels[0].var,
            (Method::Calibrated, _) if self.tails.spec().method == method => {
                self.state.ledger.multiplier(0, 0).var
            }
            _ => self.tails.level(method, 0).var,
        };
        // A calibration learns only from forecasts of its own.
        let runs =
            |&method: &Method| method != Method::Calibrated || method == self.tails.spec().method;
        let baseline = (
            "ewma-normal",
            self.ewma.0.sqrt() * multiplier(Method::Normal),
        );
        let methods = Method::ALL.into_iter().filter(runs);
        let vars = methods.map(|method| (method.name(), deviation * multiplier(method)));
        std::iter::once(baseline).chain(vars).collect()
    }

    /// Scores the forecasts that mature. Without `output`, they enter no record.
    pub(in crate::engine) fn close_bar(
        &mut self,
        end: Timestamp,
        closed: &[Committed],
        instruments: &[Instrument],
        plan: &Plan,
        mut output: Option<&mut Output>,
    ) {
        if !self.members.iter().any(|&member| closed[member].open) {
            return;
        }
        if self.members.iter().any(|&member| closed[member].split) {
            self.state.ledger.abandon();
        }
        let standing = self.standing.take();
        // A daily row that is absent is a holiday, on which the price stands still.
        let enough = if plan.bar >= Span::DAY {
            f64::MIN_POSITIVE
        } else {
            ENOUGH_OBSERVED
        };
        let bar_loss = standing.as_ref().and_then(|s| s.loss(closed, enough));
        let priced = standing.as_ref().is_some_and(|standing| {
            standing.share(|instrument| closed[instrument].observed) >= enough
        });
        let state = &mut self.state;
        let close = |index: usize| instruments[index].history.last().map(|slot| slot.close);
        let loss = |bars: usize, basis: &Basis| match bars {
            1 => bar_loss,
            _ if priced => Some(basis.value - total(state.holdings.get(&basis.holdings)?, close)?),
            _ => None,
        };
        let mut forecasts = Vec::new();
        let mut report = |scored: Scored| {
            let horizon = &plan.horizons[scored.horizon];
            for (&confidence, level) in plan.confidences().iter().zip(&scored.forecast.levels) {
                let basel = horizon.span == Span::DAY && confidence == BASEL_CONFIDENCE;
                if basel && scored.forecast.separate {
                    state.capital.push(level.var, scored.loss > level.var);
                }
                forecasts.push(ScoredForecast {
                    portfolio: Arc::clone(&self.name),
                    confidence,
                    horizon: Arc::clone(&horizon.label),
                    horizon_bars: scored.bars,
                    issued: scored.forecast.issued,
                    matured: end,
                    gross_value: scored.forecast.basis.gross,
                    var: level.var,
                    expected_shortfall: level.es,
                    loss: scored.loss,
                });
            }
        };
        let report = output
            .is_some()
            .then_some(&mut report as &mut dyn FnMut(Scored));
        state.ledger.close_bar(&mut self.tails, loss, report);
        if let Some(output) = &mut output {
            output.forecasts.append(&mut forecasts);
        }
        let Some(OpenForecast { mut row, gross, .. }) = standing else {
            return;
        };
        row.end = end;
        row.log_return = (bar_loss.map(|loss| (-loss / gross).ln_1p())).filter(|r| r.is_finite());
        if let Some(log_return) = row.log_return {
            self.ewma.1 += 1;
            let weight = (1.0 / self.ewma.1 as f64).max(1.0 - EWMA_DECAY);
            self.ewma.0 += weight * (log_return * log_return - self.ewma.0);
        }
        if let Some(output) = output {
            output.portfolio_bars.push(row);
        }
    }
}

impl OpenForecast {
    /// The share of the gross value that is in the instruments for which `holds` is true.
    fn share(&self, holds: impl Fn(usize) -> bool) -> f64 {
        let positions = self.holdings.iter().zip(&self.values);
        let counted = positions.filter(|(holding, _)| holds(holding.instrument));
        counted.map(|(_, value)| value.abs()).sum::<f64>() / self.gross
    }

    fn loss(&self, closed: &[Committed], enough: f64) -> Option<f64> {
        let log_return = |holding: &Holding| -> f64 {
            let factors = holding.factors();
            (factors.map(|(i, power)| f64::from(power) * closed[i].log_return.unwrap_or(0.0))).sum()
        };
        let positions = self.holdings.iter().zip(&self.values);
        let profit: f64 = positions
            .map(|(h, value)| value * log_return(h).exp_m1())
            .sum();
        (self.share(|index| closed[index].log_return.is_some()) >= enough).then_some(-profit)
    }
}
