//! Builds the snapshot. Every number passes `finite` on its way out.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::readings::Readings;
use super::rules::Subject;
use super::snapshot::*;
use super::{Engine, Timestamp};
use crate::risk::{Covariance, Record, RiskLevel};

/// Up to this many instruments, every pair's correlation is published.
const ALL_PAIRS_UP_TO: usize = 20;

pub(super) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

pub(super) fn parameters<N: AsRef<str>>(
    named: impl IntoIterator<Item = (N, f64)>,
) -> BTreeMap<Arc<str>, f64> {
    let known = named.into_iter().filter(|(_, value)| value.is_finite());
    known
        .map(|(name, value)| (name.as_ref().into(), value))
        .collect()
}

impl Engine {
    /// Everything that is known now, the trades of the open bar included.
    pub fn snapshot(&self) -> Snapshot {
        let readings = Readings::live(self, None);
        let pairs = self.published_pairs();
        let knows_a_pair = (0..self.instruments.len())
            .filter(|&i| self.has_risk(i))
            .count()
            > 1;
        Snapshot {
            time: self.now(),
            bar: self.plan.bar,
            feeds: self.feeds.iter().map(super::Feed::view).collect(),
            symbols: (0..self.instruments.len())
                .map(|i| self.symbol_view(i, &readings))
                .collect(),
            correlations: (pairs.into_iter())
                .filter_map(|pair| self.correlation_view(pair, &readings))
                .collect(),
            covariance: knows_a_pair.then(|| ModelView {
                name: self.covariance.name().into(),
                fitted: self.covariance.fitted(),
                parameters: parameters(self.covariance.parameters()),
                score: None,
            }),
            portfolios: (0..self.books.len())
                .map(|b| self.portfolio_view(b, &readings))
                .collect(),
            refits: self.schedule.views(),
            rules: self.rules.views(),
            alerts: self.rules.firing().cloned().collect(),
        }
    }

    /// Every pair of a small book; otherwise those that the settings name.
    pub(super) fn default_pairs(&self) -> Vec<(usize, usize)> {
        match self.instruments.len() {
            count @ ..=ALL_PAIRS_UP_TO => (0..count)
                .flat_map(|a| (a + 1..count).map(move |b| (a, b)))
                .collect(),
            _ => self.pairs.clone(),
        }
    }

    fn published_pairs(&self) -> Vec<(usize, usize)> {
        let pairs = self.default_pairs().into_iter().chain(self.rules.pairs());
        let mut pairs: Vec<_> = pairs.map(|(a, b)| (a.min(b), a.max(b))).collect();
        pairs.sort_unstable();
        pairs.dedup();
        pairs
    }

    fn correlation_view(
        &self,
        (a, b): (usize, usize),
        readings: &Readings,
    ) -> Option<CorrelationView> {
        let covariance = readings.pair(a, b)?;
        Some(CorrelationView {
            symbol: Arc::clone(&self.instruments[a].label),
            other: Arc::clone(&self.instruments[b].label),
            correlation: finite(covariance.correlation(0, 1))?,
            hedge_ratio: finite(covariance.hedge_ratio(0, 1)),
            reverse_hedge_ratio: finite(covariance.hedge_ratio(1, 0)),
        })
    }

    fn risk_views(
        &self,
        subject: Subject,
        level: impl Fn(usize, usize) -> Option<RiskLevel>,
        record: impl Fn(usize, usize) -> Option<RecordView>,
    ) -> Vec<RiskView> {
        let mut views = Vec::new();
        for (index, &confidence) in self.plan.confidences().iter().enumerate() {
            for (place, horizon) in self.plan.horizons.iter().enumerate() {
                let level = level(place, index);
                views.push(RiskView {
                    confidence,
                    horizon: Arc::clone(&horizon.label),
                    var: level.and_then(|level| finite(level.var)),
                    expected_shortfall: level.and_then(|level| finite(level.es)),
                    limit: self.rules.var_limit(subject, place, index),
                    record: record(place, index),
                });
            }
        }
        views
    }

    fn symbol_view(&self, index: usize, readings: &Readings) -> SymbolView {
        let instrument = &self.instruments[index];
        let level = |horizon, confidence| readings.symbol_level(index, horizon, confidence);
        let last_trade: Option<Timestamp> = instrument.last.map(|last| last.time);
        SymbolView {
            feed: Arc::clone(&self.feeds[instrument.feed].name),
            symbol: Arc::clone(&instrument.symbol),
            trades: instrument.intake.trades,
            lost_trades: instrument.intake.lost,
            bars: instrument.baselines.bars,
            stale: readings.is_stale(index),
            refused: instrument.intake.refused,
            market_open: readings.is_open(index),
            price: instrument.last.map(|last| last.price),
            last_trade,
            volatility: readings.volatility(index).and_then(finite),
            event_volatility: readings.event_volatility(index).and_then(finite),
            overnight_volatility: readings.overnight_deviation(index).and_then(finite),
            risk: self.risk_views(Subject::Symbol(index), level, |_, _| None),
            volatility_models: instrument.bar_volatility.views(),
            event_model: instrument.events.garch_view(),
            duration_models: instrument
                .events
                .duration_views(readings.waited_until(index)),
            level: instrument.level.as_ref().and_then(|level| {
                Some(LevelView {
                    model: ModelView {
                        name: Arc::clone(&level.name),
                        fitted: true,
                        parameters: parameters(level.filter.model().parameters()),
                        score: None,
                    },
                    traded_value: finite(level.filter.level().exp())?,
                    shifts: level.shifts,
                })
            }),
        }
    }

    fn portfolio_view(&self, index: usize, readings: &Readings) -> PortfolioView {
        let book = &self.books[index];
        let ledger = &book.state.ledger;
        let (exposure, spread) = (readings.exposure(index), readings.spread(index, 0));
        let level = |horizon, confidence| readings.book_level(index, horizon, confidence);
        let record = |horizon, place: usize| {
            Some(record_view(
                ledger.record(horizon, place),
                self.plan.confidences()[place],
            ))
        };
        let benefit = exposure.zip(spread).map(|(exposure, spread)| {
            let undiversified = spread.covariance.undiversified(&exposure.amounts);
            ledger.multiplier(0, 0).var * (undiversified - spread.deviation).max(0.0)
        });
        let scenario = |(place, scenario): (usize, &super::ScenarioSettings)| {
            let (loss, var) = readings.scenario(index, place);
            ScenarioView {
                name: scenario.name.as_str().into(),
                loss: loss.and_then(finite),
                var: var.and_then(finite),
            }
        };
        PortfolioView {
            name: Arc::clone(&book.name),
            currency: Arc::clone(&book.currency),
            risk: self.risk_views(Subject::Book(index), level, record),
            positions: self.position_views(index, readings),
            scenarios: self
                .plan
                .settings
                .risk
                .scenarios
                .iter()
                .enumerate()
                .map(scenario)
                .collect(),
            value: exposure.and_then(|exposure| finite(exposure.value)),
            gross_value: exposure.and_then(|exposure| finite(exposure.gross)),
            profit: book.profit(&self.instruments).and_then(finite),
            volatility: readings.book_volatility(index).and_then(finite),
            diversification_benefit: benefit.and_then(finite),
            overnight_var: readings.overnight_var(index).and_then(finite),
            capital: book.state.capital.charge().and_then(finite),
            capital_add_on: book.state.capital.add_on(),
        }
    }

    fn position_views(&self, index: usize, readings: &Readings) -> Vec<PositionView> {
        let book = &self.books[index];
        let shares = readings.shares(index, 0);
        let var = readings.book_level(index, 0, 0).map(|level| level.var);
        let priced = readings.spread(index, 0).zip(readings.exposure(index));
        let view = |(leg, (name, holding)): (usize, (&Arc<str>, &super::book::Holding))| {
            let hedge =
                priced
                    .zip(book.loadings(holding).next())
                    .map(|((spread, exposure), (own, _))| {
                        let own_variance = Covariance::deviations(&spread.covariance)[own].powi(2);
                        spread.marginal_covariances[own] / own_variance / exposure.gross
                    });
            PositionView {
                symbol: Arc::clone(name),
                units: holding.units * self.instruments[holding.instrument].split_factor(),
                stale: holding
                    .factors()
                    .any(|(instrument, _)| readings.is_stale(instrument)),
                value: book.position_value(leg, &self.instruments).and_then(finite),
                component_var: (shares.as_ref().zip(var)).and_then(|(s, var)| finite(s[leg] * var)),
                hedge_ratio: hedge.and_then(finite),
            }
        };
        book.names
            .iter()
            .zip(book.holdings())
            .enumerate()
            .map(view)
            .collect()
    }
}

fn record_view(record: &Record, confidence: f64) -> RecordView {
    let statistics = record.statistics(confidence);
    RecordView {
        observations: record.observations,
        breaches: record.breaches,
        breach_rate: statistics.breach_rate,
        kupiec_p: statistics.kupiec_p,
        independence_p: statistics.independence_p,
        basel_zone: statistics.zone,
        shortfall_ratio: statistics.shortfall_ratio,
        shortfall_p: statistics.shortfall_p,
        pinball_loss: statistics.pinball_loss.and_then(finite),
    }
}
