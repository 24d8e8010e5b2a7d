//! The factor exp(θ·x) by which a VaR learns from its own breaches.
//!
//! After each forecast θ += rate ∘ x · (breach − tail), so the factor settles where breaches come
//! at the promised rate. One bar ahead x = (1, last loss, last gain), both in VaRs and capped,
//! which also stops breaches from clustering. Longer horizons learn the constant alone.

use serde::{Deserialize, Serialize};

const ONE_BAR_RATES: [f64; 3] = [0.02, 0.05, 0.05];
/// The total step of a breach that every overlapping forecast of a longer horizon shares.
const HORIZON_RATE: f64 = 0.5;
const LARGEST_RATE: f64 = 0.05;
const LARGEST_FEATURE: f64 = 1.5;
const BOUNDS: [(f64, f64); 3] = [(-0.7, 1.0), (-0.5, 1.0), (-0.5, 1.0)];

#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Calibration {
    theta: [f64; 3],
    /// The last bar's loss over its uncalibrated VaR; 0 after a gap, and for longer horizons.
    last_loss: f64,
}

impl Calibration {
    pub(crate) fn factor(&self) -> f64 {
        let terms = self.theta.iter().zip(self.features());
        terms.map(|(theta, x)| theta * x).sum::<f64>().exp()
    }

    /// Learns from a one-bar forecast. `surprise` is the breach, 0 or 1, less its probability.
    pub(crate) fn learn_bar(&mut self, surprise: f64) {
        self.step(ONE_BAR_RATES, surprise);
    }

    /// Learns from one of `overlapping` forecasts that span the same horizon.
    pub(crate) fn learn_horizon(&mut self, surprise: f64, overlapping: f64) {
        let rate = (HORIZON_RATE / overlapping).min(LARGEST_RATE);
        self.step([rate, 0.0, 0.0], surprise);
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

    #[test]
    fn a_breach_after_a_loss_raises_the_var_after_the_next_loss_most() {
        let mut calibration = Calibration::default();
        calibration.set_last_loss(1.0);
        calibration.learn_bar(0.99);
        assert!((calibration.factor().ln() - 0.07 * 0.99).abs() < 1e-12);
        calibration.set_last_loss(-1.0);
        assert!((calibration.factor().ln() - 0.02 * 0.99).abs() < 1e-12);
    }

    #[test]
    fn endless_breaches_leave_the_factor_bounded() {
        let mut calibration = Calibration::default();
        (0..10_000).for_each(|_| calibration.learn_horizon(0.99, 60.0));
        assert_eq!(calibration.factor(), 1f64.exp());
    }
}
