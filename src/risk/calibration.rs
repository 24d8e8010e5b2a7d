//! The factor exp(θ·x) by which a VaR learns from its own breaches.
//!
//! After each forecast θ += rate ∘ x · (breach − tail), so the factor settles where breaches come
//! at the promised rate. One bar ahead x = (1, last loss, last gain), both in VaRs and capped,
//! which also stops breaches from clustering. Longer horizons learn the constant alone.

use serde::{Deserialize, Serialize};

use crate::market::Span;

/// How fast a VaR learns.
struct Rates {
    one_bar: [f64; 3],
    /// The total step of a breach that every overlapping forecast of a longer horizon shares.
    horizon: f64,
}

/// The bar-clock models need quick feedback to hold their breach rate. The cascade does not, and
/// with it one bad day would raise the VaR for a hundred.
const MODEL_RATES: Rates = Rates {
    one_bar: [0.02, 0.05, 0.05],
    horizon: 0.5,
};
const CASCADE_RATES: Rates = Rates {
    one_bar: [0.005, 0.02, 0.02],
    horizon: 0.03,
};
/// A price has broken loose when its standard deviation is this many times its mean over about so
/// many bars. The constant in θ is then raised to what normal returns would teach it.
const BREAK_RATIO: f64 = 4.0;
const BARS_OF_THE_USUAL: f64 = 1000.0;
const LEAST_AFTER_A_BREAK: f64 = -0.13;
const LARGEST_RATE: f64 = 0.05;
const LARGEST_FEATURE: f64 = 1.5;
const BOUNDS: [(f64, f64); 3] = [(-0.7, 1.0), (-0.5, 1.0), (-0.5, 1.0)];

/// One horizon as a ledger keeps it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Term {
    pub span: Span,
    pub bars: usize,
    /// Bars from one forecast to the next. This bounds the forecasts that wait to mature.
    pub stride: usize,
    /// Outcomes in the rolling record; 0 keeps none.
    pub record: usize,
    /// Whether its VaR rests on the cascade, and not on the bar-clock models.
    #[serde(default)]
    pub cascade: bool,
}

/// A past bar as today's positions would have met it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Rehearsal {
    /// What they would have lost in this bar.
    pub loss: f64,
    /// The forecast standard deviation over the horizon that begins with this bar.
    pub deviation: f64,
}

/// A breach, 0 or 1, less its probability.
pub(crate) fn surprise(breach: bool, confidence: f64) -> f64 {
    f64::from(breach) - (1.0 - confidence)
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calibration {
    theta: [f64; 3],
    /// The last bar's loss over its uncalibrated VaR; 0 after a gap, and for longer horizons.
    last_loss: f64,
    /// The slow mean of the one-bar standard deviation over the gross value; 0 until it is known.
    #[serde(default)]
    usual_deviation: f64,
}

impl Calibration {
    pub(crate) fn factor(&self) -> f64 {
        let terms = self.theta.iter().zip(self.features());
        terms.map(|(theta, x)| theta * x).sum::<f64>().exp()
    }

    /// The weighted sum of others. Weights that sum to less than 1 shrink it to a factor of 1.
    pub(crate) fn blend(parts: impl Iterator<Item = (f64, Self)>) -> Self {
        let mut blend = Self::default();
        for (weight, part) in parts {
            for (theta, other) in blend.theta.iter_mut().zip(part.theta) {
                *theta += weight * other;
            }
        }
        blend
    }

    /// Learns from the [`surprise`] of one forecast.
    pub(crate) fn learn(&mut self, surprise: f64, term: Term) {
        let rates = if term.cascade {
            CASCADE_RATES
        } else {
            MODEL_RATES
        };
        if term.bars == 1 {
            self.step(rates.one_bar, surprise);
        } else {
            let overlapping = term.bars as f64 / term.stride as f64;
            let rate = (rates.horizon / overlapping).min(LARGEST_RATE);
            self.step([rate, 0.0, 0.0], surprise);
        }
    }

    /// Learns as if it had made a forecast at each bar of the `past`, oldest first. `quantile` is
    /// the uncalibrated VaR in standard deviations.
    pub(crate) fn rehearse(
        &mut self,
        past: &[Rehearsal],
        term: Term,
        quantile: f64,
        confidence: f64,
    ) {
        let term = Term { stride: 1, ..term };
        let (mut vars, mut loss) = (Vec::with_capacity(past.len()), 0.0);
        for (now, bar) in past.iter().enumerate() {
            vars.push(self.factor() * quantile * bar.deviation);
            loss += bar.loss;
            if let Some(issued) = (now + 1).checked_sub(term.bars) {
                self.learn(surprise(loss > vars[issued], confidence), term);
                loss -= past[issued].loss;
            }
            if term.bars == 1 {
                self.set_last_loss(bar.loss / (quantile * bar.deviation));
            }
        }
    }

    /// Takes note of a one-bar standard deviation over the gross value. While a price is pinned its
    /// VaR is never breached, so the factor sinks. That must not hold the VaR down once it floats.
    pub(crate) fn watch_for_a_break(&mut self, deviation: f64) {
        if self.usual_deviation == 0.0 {
            self.usual_deviation = deviation;
        }
        if deviation > BREAK_RATIO * self.usual_deviation {
            self.theta[0] = self.theta[0].max(LEAST_AFTER_A_BREAK);
        }
        self.usual_deviation += (deviation - self.usual_deviation) / BARS_OF_THE_USUAL;
    }

    pub(crate) fn set_last_loss(&mut self, in_vars: f64) {
        self.last_loss = if in_vars.is_finite() { in_vars } else { 0.0 };
    }

    fn features(&self) -> [f64; 3] {
        let capped = |x: f64| x.clamp(0.0, LARGEST_FEATURE);
        [1.0, capped(self.last_loss), capped(-self.last_loss)]
    }

    fn step(&mut self, rates: [f64; 3], surprise: f64) {
        let features = self.features();
        for (index, theta) in self.theta.iter_mut().enumerate() {
            let (least, most) = BOUNDS[index];
            *theta = (*theta + rates[index] * features[index] * surprise).clamp(least, most);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn term(bars: usize) -> Term {
        Term {
            span: Span::MINUTE * bars as i64,
            bars,
            stride: 1,
            record: 0,
            cascade: false,
        }
    }

    #[test]
    fn a_rehearsal_finds_the_factor_by_which_the_forecasts_fall_short() {
        // Losses cycle evenly through 0 to 2, so 10% of them lie above 1.8.
        let bar = |step: usize| Rehearsal {
            loss: (step * 37 % 1000) as f64 / 500.0,
            deviation: 1.0,
        };
        let past = Vec::from_iter((0..20_000).map(bar));
        let mut calibration = Calibration::default();
        calibration.rehearse(&past, term(2), 2.0, 0.9);
        let quantile = {
            let mut sums = Vec::from_iter(past.windows(2).map(|two| two[0].loss + two[1].loss));
            sums.sort_by(f64::total_cmp);
            sums[sums.len() * 9 / 10]
        };
        assert!((2.0 * calibration.factor() / quantile - 1.0).abs() < 0.1);
    }

    #[test]
    fn a_breach_after_a_loss_raises_the_var_after_the_next_loss_most() {
        let mut calibration = Calibration::default();
        calibration.set_last_loss(1.0);
        calibration.learn(0.99, term(1));
        assert!((calibration.factor().ln() - 0.07 * 0.99).abs() < 1e-12);
        calibration.set_last_loss(-1.0);
        assert!((calibration.factor().ln() - 0.02 * 0.99).abs() < 1e-12);
    }

    #[test]
    fn endless_breaches_leave_the_factor_bounded() {
        let mut calibration = Calibration::default();
        (0..10_000).for_each(|_| calibration.learn(0.99, term(60)));
        assert_eq!(calibration.factor(), 1f64.exp());
    }
}
