//! Whether a sample can support the long run that its fit implies.
//!
//! The long-run variance is ω / (1 − persistence). Near a persistence of 1 it can take any value for
//! the same likelihood, and a search that stops at its bound gives one that only looks like a result.

use crate::stats::sample;

/// A long-run variance this many times the sample's lies outside anything that the sample has shown.
const MOST_TIMES_THE_SAMPLE: f64 = 10.0;

/// Why these returns cannot support this long-run variance, if they cannot.
pub(super) fn doubt(persistence: f64, variance: Option<f64>, returns: &[f64]) -> Option<String> {
    // A shock fades to half within the sample only if this power is under a half.
    let fades = persistence.abs().powf(returns.len() as f64) < 0.5;
    let times = variance.map(|variance| variance / sample::variance(returns));
    match times {
        _ if !fades => Some(format!(
            "at a persistence of {persistence:.6}, a shock does not fade to half within the sample"
        )),
        None => Some("this model and law have no finite variance in the long run".into()),
        Some(times) if times > MOST_TIMES_THE_SAMPLE => Some(format!(
            "the fit implies a variance of {times:.0} times the sample's"
        )),
        Some(_) => None,
    }
}
