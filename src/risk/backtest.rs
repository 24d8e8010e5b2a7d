//! Judges a series of VaR forecasts: how often they were breached, whether the breaches came in
//! clusters, and what they cost.

use serde::Serialize;
use statrs::distribution::{Binomial, ChiSquared, ContinuousCDF, DiscreteCDF};

/// The running record of one VaR. It takes constant memory.
///
/// ```
/// use volmon::risk::{Backtest, Zone};
///
/// // 250 days with a VaR of 1, of which three lost 2.
/// let days = (0..250).map(|day| (if day % 100 == 0 { 2.0 } else { 0.0 }, 1.0));
/// let backtest = Backtest::of(days, 0.99);
/// assert_eq!(backtest.breaches(), 3);
/// assert_eq!(backtest.zone(), Some(Zone::Green));
/// ```
#[derive(Debug, Clone, PartialEq)]
pub struct Backtest {
    tail: f64,
    observations: u64,
    breaches: u64,
    transitions: [[u64; 2]; 2],
    last: Option<bool>,
    pinball: f64,
}

/// A likelihood-ratio test.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct RatioTest {
    /// Twice the gain in log-likelihood.
    pub statistic: f64,
    /// The chance of a statistic this large if the VaR is right.
    pub p_value: f64,
}

/// The Basel traffic light.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Zone {
    /// As many breaches as a right VaR has 95% of the time.
    Green,
    /// More than that.
    Yellow,
    /// More than it has 99.99% of the time.
    Red,
}

impl Zone {
    /// `green`, `yellow` or `red`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Green => "green",
            Self::Yellow => "yellow",
            Self::Red => "red",
        }
    }
}

impl Backtest {
    /// An empty record of a VaR at `confidence`, such as 0.99.
    pub fn new(confidence: f64) -> Self {
        Self {
            tail: 1.0 - confidence,
            observations: 0,
            breaches: 0,
            transitions: [[0; 2]; 2],
            last: None,
            pinball: 0.0,
        }
    }

    /// The record of these pairs of loss and VaR, in order of time.
    pub fn of(outcomes: impl IntoIterator<Item = (f64, f64)>, confidence: f64) -> Self {
        let mut backtest = Self::new(confidence);
        for (loss, var) in outcomes {
            backtest.push(loss, var);
        }
        backtest
    }

    /// Scores one forecast. A loss above the VaR is a breach. A pair that is not finite is no
    /// observation.
    pub fn push(&mut self, loss: f64, var: f64) {
        if !(var - loss).is_finite() {
            return;
        }
        let breach = loss > var;
        if let Some(last) = self.last.replace(breach) {
            self.transitions[usize::from(last)][usize::from(breach)] += 1;
        }
        self.observations += 1;
        self.breaches += u64::from(breach);
        self.pinball += (self.tail - f64::from(breach)) * (var - loss);
    }

    /// Forecasts scored.
    pub fn observations(&self) -> u64 {
        self.observations
    }

    /// Losses beyond the VaR.
    pub fn breaches(&self) -> u64 {
        self.breaches
    }

    /// Counts of successive outcomes, indexed by whether the first and the second were breaches.
    pub fn transitions(&self) -> [[u64; 2]; 2] {
        self.transitions
    }

    /// Breaches over observations.
    pub fn breach_rate(&self) -> Option<f64> {
        self.mean(self.breaches as f64)
    }

    /// The mean quantile loss, which the true VaR minimises.
    pub fn pinball_loss(&self) -> Option<f64> {
        self.mean(self.pinball)
    }

    /// Kupiec's test that the breach rate is the promised one.
    pub fn kupiec(&self) -> Option<RatioTest> {
        self.breach_rate()?;
        let counts = [self.observations - self.breaches, self.breaches];
        let gain = best_log_likelihood(counts) - log_likelihood(counts, self.tail);
        RatioTest::new(2.0 * gain, 1.0)
    }

    /// Christoffersen's test that a breach does not make the next one likelier.
    pub fn independence(&self) -> Option<RatioTest> {
        if self.observations < 2 {
            return None;
        }
        let [calm, breached] = self.transitions;
        let pooled = [calm[0] + breached[0], calm[1] + breached[1]];
        let apart = best_log_likelihood(calm) + best_log_likelihood(breached);
        RatioTest::new(2.0 * (apart - best_log_likelihood(pooled)), 1.0)
    }

    /// Both tests at once.
    pub fn conditional_coverage(&self) -> Option<RatioTest> {
        let statistic = self.kupiec()?.statistic + self.independence()?.statistic;
        RatioTest::new(statistic, 2.0)
    }

    /// The Basel zone, for any number of observations.
    pub fn zone(&self) -> Option<Zone> {
        self.breach_rate()?;
        // In a short record even no breach at all has a cumulative probability above 95%.
        if self.breaches == 0 {
            return Some(Zone::Green);
        }
        let binomial = Binomial::new(self.tail, self.observations).ok()?;
        Some(match binomial.cdf(self.breaches) {
            ..0.95 => Zone::Green,
            0.95..0.9999 => Zone::Yellow,
            _ => Zone::Red,
        })
    }

    fn mean(&self, sum: f64) -> Option<f64> {
        (self.observations > 0).then(|| sum / self.observations as f64)
    }
}

impl RatioTest {
    fn new(statistic: f64, freedom: f64) -> Option<Self> {
        let statistic = Some(statistic).filter(|s| s.is_finite())?.max(0.0);
        let p_value = ChiSquared::new(freedom).ok()?.sf(statistic);
        Some(Self { statistic, p_value })
    }
}

fn log_likelihood([calm, breached]: [u64; 2], rate: f64) -> f64 {
    let term = |count: u64, p: f64| match count {
        0 => 0.0,
        _ => count as f64 * p.ln(),
    };
    term(calm, 1.0 - rate) + term(breached, rate)
}

fn best_log_likelihood(counts: [u64; 2]) -> f64 {
    let total = (counts[0] + counts[1]).max(1);
    log_likelihood(counts, counts[1] as f64 / total as f64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn year_with(breaches: usize) -> Backtest {
        let loss = |day| if day < breaches { 2.0 } else { 0.0 };
        Backtest::of((0..250).map(|day| (loss(day), 1.0)), 0.99)
    }

    #[test]
    fn kupiec_gives_the_published_p_values() {
        for (breaches, expected) in [(1, 0.2781), (2, 0.7419), (3, 0.7580), (6, 0.0594)] {
            let p = year_with(breaches).kupiec().unwrap().p_value;
            assert!((p - expected).abs() < 5e-5, "{breaches}: {p}");
        }
    }

    #[test]
    fn the_zones_change_at_five_and_ten_breaches() {
        let zones = [0, 4, 5, 9, 10].map(|n| year_with(n).zone().unwrap().name());
        assert_eq!(zones, ["green", "green", "yellow", "yellow", "red"]);
    }

    #[test]
    fn breaches_in_a_row_fail_the_independence_test() {
        assert!(year_with(4).independence().unwrap().p_value < 1e-4);
        assert_eq!(year_with(0).independence().unwrap().p_value, 1.0);
    }

    #[test]
    fn pinball_loss_weighs_a_breach_by_the_confidence() {
        let loss = Backtest::of([(3.0, 1.0), (0.0, 1.0)], 0.99).pinball_loss();
        assert!((loss.unwrap() - (0.99 * 2.0 + 0.01) / 2.0).abs() < 1e-12);
    }

    #[test]
    fn an_empty_record_has_no_statistics() {
        let empty = Backtest::of([(f64::NAN, 1.0)], 0.99);
        assert_eq!((empty.kupiec(), empty.zone()), (None, None));
    }
}
