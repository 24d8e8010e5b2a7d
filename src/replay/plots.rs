//! Gathers the series that the report draws, in constant memory.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::score::portfolio_loss;
use crate::engine::{Engine, Output};
use crate::market::Timestamp;
use crate::view::Trace;

/// The most symbols, portfolios and pairs that are drawn. The tables have them all.
pub(super) const MOST_DRAWN: usize = 6;
/// At this many snapshots, every other one is dropped and the bars between them double.
const MOST_SNAPSHOTS: usize = 1_000;

#[derive(Default)]
pub(super) struct Plots {
    pub symbols: BTreeMap<Arc<str>, Plot>,
    pub portfolios: BTreeMap<Arc<str>, Plot>,
    pub correlations: BTreeMap<String, Vec<(f64, f64)>>,
    snapshots: usize,
    doublings: u32,
    bars_to_snapshot: u64,
}

/// The series of one symbol or portfolio.
#[derive(Default)]
pub(super) struct Plot {
    pub returns: Trace,
    /// Negative, as a return.
    pub var: Trace,
    pub breaches: Trace,
    pub volatility: Trace,
    pub event_volatility: Trace,
    /// Over gross value.
    pub capital: Vec<(f64, f64)>,
}

impl Plots {
    pub(super) fn add(&mut self, output: &Output, engine: &Engine) {
        for bar in &output.bars {
            if let Some(plot) = drawn(&mut self.symbols, bar.symbol.clone()) {
                plot.add(bar.end, bar.log_return, bar.var, bar.volatility);
                push(&mut plot.event_volatility, bar.end, bar.event_volatility);
            }
        }
        for bar in &output.portfolio_bars {
            if let Some(plot) = drawn(&mut self.portfolios, bar.portfolio.clone()) {
                let gain = bar.log_return.map(|log_return| -portfolio_loss(log_return));
                plot.add(bar.end, gain, bar.var, bar.volatility);
            }
        }
        if let Some(bar) = output.bars.last() {
            if self.bars_to_snapshot == 0 {
                self.add_snapshot(bar.end, engine);
                self.bars_to_snapshot = 1 << self.doublings;
            }
            self.bars_to_snapshot -= 1;
        }
    }

    /// Bars carry neither correlations nor capital.
    fn add_snapshot(&mut self, time: Timestamp, engine: &Engine) {
        let snapshot = engine.snapshot();
        for pair in &snapshot.correlations {
            if let Some(series) = drawn(
                &mut self.correlations,
                format!("{} · {}", pair.symbol, pair.other),
            ) {
                series.push((time.seconds(), pair.correlation));
            }
        }
        for portfolio in &snapshot.portfolios {
            if let Some(plot) = self.portfolios.get_mut(&portfolio.name) {
                let share = portfolio
                    .capital
                    .zip(portfolio.gross_value)
                    .map(|(capital, gross)| capital / gross);
                plot.capital
                    .extend(share.map(|share| (time.seconds(), share)));
            }
        }
        self.snapshots += 1;
        if self.snapshots == MOST_SNAPSHOTS {
            (self.snapshots, self.doublings) = (MOST_SNAPSHOTS / 2, self.doublings + 1);
            let capitals = self.portfolios.values_mut().map(|plot| &mut plot.capital);
            for series in self.correlations.values_mut().chain(capitals) {
                *series = series.iter().copied().step_by(2).collect();
            }
        }
    }
}

impl Plot {
    fn add(
        &mut self,
        end: Timestamp,
        gain: Option<f64>,
        var: Option<f64>,
        volatility: Option<f64>,
    ) {
        push(&mut self.returns, end, gain);
        push(&mut self.var, end, var.map(|var| -var));
        push(
            &mut self.breaches,
            end,
            gain.filter(|&gain| var.is_some_and(|var| -gain > var)),
        );
        push(&mut self.volatility, end, volatility);
    }
}

fn push(trace: &mut Trace, time: Timestamp, value: Option<f64>) {
    if let Some(value) = value {
        trace.push((time.seconds(), value));
    }
}

/// The entry for `key`, if it is among the first to appear.
fn drawn<K: Ord, V: Default>(map: &mut BTreeMap<K, V>, key: K) -> Option<&mut V> {
    (map.len() < MOST_DRAWN || map.contains_key(&key)).then(|| map.entry(key).or_default())
}
