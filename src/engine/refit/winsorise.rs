//! The returns as a live fit sees them. The filters still take every return as it is.

use crate::engine::universe::instrument::bar_volatility::ewma;
use crate::stats::Distribution;

/// In local standard deviations.
const LARGEST: f64 = 7.0;
const SMALLEST: f64 = 0.3;

/// Holds each return to the `LARGEST` size. One lone jump would otherwise set the long-run level,
/// and overstate the volatility for a whole window.
///
/// Under a law with heavy tails it also raises each to the `SMALLEST` size. Such a likelihood gains
/// without limit from a variance that collapses whenever the price sticks, and loses little when
/// the price then moves.
pub(super) fn winsorise(returns: &[f64], typical_variance: f64, law: Distribution) -> Vec<f64> {
    let is_heavy = !matches!(law, Distribution::Normal | Distribution::Pearson);
    let mut local = ewma(typical_variance);
    let winsorise = |(place, &shock): (usize, &f64)| {
        let variance = local.variance();
        local.update_tempered(shock);
        if !is_heavy && shock * shock < LARGEST * LARGEST * variance {
            return shock;
        }
        let largest = LARGEST * variance.max(typical_variance).sqrt();
        let smallest = SMALLEST * variance.sqrt();
        if !is_heavy || shock.abs() >= smallest {
            shock.clamp(-largest, largest)
        } else if shock > 0.0 || (shock == 0.0 && place % 2 == 0) {
            smallest
        } else {
            -smallest
        }
    };
    returns.iter().enumerate().map(winsorise).collect()
}
