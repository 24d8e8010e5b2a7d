//! The hourly check: κ = exp(x − d² / x) if |x| > d and 1 otherwise, where x = ln(mean(e) / 0.75),
//! d = 0.15 + 2 / √n, and e is an hour's |profit| over its forecast standard deviation.
//!
//! Ranges overstate a price that bounces over a wide tick, and understate one that seldom trades.
//! Two legs of a hedge differ by a noise that does not add up over time. Where the last n hours
//! show such a misjudgement beyond chance, κ takes it out of the standard deviation.

use arrayvec::ArrayVec;

use super::{Hours, Period};
use crate::model::covariance::Symmetric;

/// The mean of e where the forecasts are right and the returns have the usual tails.
const USUAL_MEAN: f64 = 0.75;
const LARGEST_OUTCOME: f64 = 5.0;
/// A price that has stood still has a mean of 0, which is no factor.
const LEAST_MEAN: f64 = 0.01;
/// An hour costs a product with the correlation matrix. A portfolio is checked over as many hours
/// as take this many multiplications, which is all 720 up to 90 instruments.
const MOST_PRODUCTS: usize = 6_000_000;
const FEWEST_HOURS: usize = 48;
/// So many hours share one pass over the correlation matrix.
const HOURS_AT_ONCE: usize = 16;

/// κ from each hour's profit and its forecast standard deviation.
pub(super) fn factor(outcomes: impl Iterator<Item = (f64, f64)>) -> f64 {
    let (mut sum, mut hours) = (0.0, 0.0);
    for (profit, deviation) in outcomes.filter(|&(_, deviation)| deviation > 0.0) {
        sum += (profit.abs() / deviation).min(LARGEST_OUTCOME);
        hours += 1.0;
    }
    if hours == 0.0 {
        return 1.0;
    }
    let off = ((sum / hours).max(LEAST_MEAN) / USUAL_MEAN).ln();
    let by_chance = 0.15 + 2.0 / f64::sqrt(hours);
    if off.abs() > by_chance {
        (off - by_chance * by_chance / off).exp()
    } else {
        1.0
    }
}

/// κ for these amounts in instruments with these pasts, as if they had been held all along. An
/// instrument adds nothing to an hour that it lacks.
pub(crate) fn check_positions(pasts: &[&Hours], amounts: &[f64], correlation: &Symmetric) -> f64 {
    let hours = (MOST_PRODUCTS / pasts.len().max(1).pow(2)).clamp(FEWEST_HOURS, Hours::KEPT);
    let newest_first = pasts
        .iter()
        .map(|past| past.recent().iter().rev().peekable());
    let mut cursors = Vec::from_iter(newest_first);
    let mut risks = vec![[0.0; HOURS_AT_ONCE]; pasts.len()];
    let mut outcomes = Vec::with_capacity(hours);
    let span = |period: &Period| (period.start, period.end);
    loop {
        let mut profits = ArrayVec::<f64, HOURS_AT_ONCE>::new();
        for hour in 0..HOURS_AT_ONCE.min(hours - outcomes.len()) {
            let next = cursors.iter_mut().filter_map(|cursor| cursor.peek());
            let Some(latest) = next.map(|period| span(period)).max() else {
                break;
            };
            let mut profit = 0.0;
            for ((cursor, risk), amount) in cursors.iter_mut().zip(&mut risks).zip(amounts) {
                risk[hour] = 0.0;
                if let Some(period) = cursor.next_if(|period| span(period) == latest) {
                    profit += amount * f64::from(period.log_return);
                    risk[hour] = amount * f64::from(period.deviation);
                }
            }
            profits.push(profit);
        }
        if profits.is_empty() {
            return factor(outcomes.into_iter());
        }
        let variances = correlation.quadratic_forms(&risks);
        let deviations = variances.map(|variance| variance.max(0.0).sqrt());
        outcomes.extend(profits.into_iter().zip(deviations));
    }
}
