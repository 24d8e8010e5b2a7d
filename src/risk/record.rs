//! The track record of one VaR: lifetime counts, and statistics over its recent forecasts.

use std::cell::OnceCell;
use std::collections::VecDeque;

use serde::{Deserialize, Serialize};
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::{Backtest, RiskLevel};

/// One forecast and its loss, as fractions of gross value. It is stored as a bare triple.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(from = "[f32; 3]", into = "[f32; 3]")]
struct Outcome {
    loss: f32,
    var: f32,
    es: f32,
}

impl From<[f32; 3]> for Outcome {
    fn from([loss, var, es]: [f32; 3]) -> Self {
        Self { loss, var, es }
    }
}

impl From<Outcome> for [f32; 3] {
    fn from(outcome: Outcome) -> Self {
        [outcome.loss, outcome.var, outcome.es]
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Record {
    pub observations: u64,
    pub breaches: u64,
    /// Only forecasts that do not overlap: the tests assume independent outcomes.
    recent: VecDeque<Outcome>,
    #[serde(skip)]
    statistics: OnceCell<Statistics>,
}

#[derive(Debug, Clone)]
pub(crate) struct Statistics {
    pub breach_rate: Option<f64>,
    pub kupiec_p: Option<f64>,
    pub independence_p: Option<f64>,
    pub zone: Option<u8>,
    pub pinball_loss: Option<f64>,
    pub shortfall_ratio: Option<f64>,
    pub shortfall_p: Option<f64>,
}

impl Record {
    pub(crate) fn count(&mut self, breach: bool) {
        self.observations += 1;
        self.breaches += u64::from(breach);
    }

    /// Adds an outcome to the last `kept` that the statistics cover.
    pub(crate) fn remember(&mut self, loss: f64, level: RiskLevel, kept: usize) {
        let excess = (self.recent.len() + 1).saturating_sub(kept);
        self.recent.drain(..excess);
        let outcome = Outcome::from([loss as f32, level.var as f32, level.es as f32]);
        self.recent.push_back(outcome);
        self.statistics.take();
    }

    /// Replaces the `wrong` loss of a recent outcome, if the statistics cover it.
    pub(crate) fn correct(&mut self, wrong: f64, loss: f64) {
        let mut recent = self.recent.iter_mut();
        if let Some(outcome) = recent.rfind(|outcome| outcome.loss == wrong as f32) {
            outcome.loss = loss as f32;
            self.statistics.take();
        }
    }

    /// How many outcomes the statistics cover.
    pub(crate) fn recent(&self) -> usize {
        self.recent.len()
    }

    pub(crate) fn statistics(&self, confidence: f64) -> &Statistics {
        self.statistics.get_or_init(|| {
            let outcomes = self.recent.iter().map(|o| (o.loss.into(), o.var.into()));
            let backtest = Backtest::of(outcomes, confidence);
            let (shortfall_ratio, shortfall_p) = self.shortfall_test();
            Statistics {
                breach_rate: backtest.breach_rate(),
                kupiec_p: backtest.kupiec().map(|test| test.p_value),
                independence_p: backtest.independence().map(|test| test.p_value),
                zone: backtest.zone().map(|zone| zone as u8),
                pinball_loss: backtest.pinball_loss(),
                shortfall_ratio,
                shortfall_p,
            }
        })
    }

    /// On breaches, loss over expected shortfall should average 1. Gives that mean, and the
    /// one-sided t test that it is no more.
    fn shortfall_test(&self) -> (Option<f64>, Option<f64>) {
        let breaches = self.recent.iter().filter(|o| o.loss > o.var && o.es > 0.0);
        let ratios: Vec<f64> = breaches
            .map(|o| f64::from(o.loss) / f64::from(o.es))
            .collect();
        let count = ratios.len() as f64;
        let mean = ratios.iter().sum::<f64>() / count;
        let spread: f64 = ratios.iter().map(|ratio| (ratio - mean).powi(2)).sum();
        let t = (mean - 1.0) / (spread / (count - 1.0) / count).sqrt();
        let law = StudentsT::new(0.0, 1.0, count - 1.0).ok();
        let p = match law {
            Some(law) if t.is_finite() => Some(law.sf(t)),
            _ => None,
        };
        (mean.is_finite().then_some(mean), p)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LEVEL: RiskLevel = RiskLevel { var: 1.0, es: 2.0 };

    #[test]
    fn old_outcomes_leave_the_statistics() {
        let mut record = Record::default();
        record.remember(3.0, LEVEL, 2);
        record.remember(0.0, LEVEL, 2);
        assert_eq!(record.statistics(0.99).breach_rate, Some(0.5));
        record.remember(0.0, LEVEL, 2);
        let statistics = record.statistics(0.99);
        assert_eq!(statistics.breach_rate, Some(0.0));
        assert_eq!(statistics.shortfall_ratio, None);
    }

    #[test]
    fn breaches_far_beyond_the_shortfall_fail_its_test() {
        let mut record = Record::default();
        for loss in [3.0, 4.0, 5.0] {
            record.remember(loss, LEVEL, 10);
        }
        let statistics = record.statistics(0.99);
        assert_eq!(statistics.shortfall_ratio, Some(2.0));
        // t = 1 / (0.5 / √3) with 2 degrees of freedom.
        assert!((statistics.shortfall_p.unwrap() - 0.03709).abs() < 1e-5);
    }
}
