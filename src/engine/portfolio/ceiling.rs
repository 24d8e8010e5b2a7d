//! Keeps a VaR within what the positions can lose.
//!
//! VaR = multiplier × standard deviation is linear in log returns, so in a crash it can put a long
//! position's loss above its value. Such positions then count with their value W, the rest with
//! their linear VaR R, and with ρ the correlation between the two parts:
//!
//! VaR = min(linear VaR, √(W² + R² + 2 max(ρ, 0) W R)).

use super::position::Priced;
use super::positions::{Exposure, Positions};
use crate::risk::{Covariance, RiskLevel, make_monotone};

/// VaR and expected shortfall by confidence, from their `multipliers` and the portfolio's
/// standard `deviation` under this covariance.
pub fn levels_within_reach(
    multipliers: &[RiskLevel],
    confidences: &[f64],
    positions: &Positions,
    exposure: &Exposure,
    covariance: &Covariance,
    deviation: f64,
) -> Vec<RiskLevel> {
    let within_reach = |multiplier: f64| {
        let ceiling = ceiling(multiplier, positions, exposure, covariance);
        (multiplier * deviation).min(ceiling)
    };
    let level = |multiplier: &RiskLevel| {
        let var = within_reach(multiplier.var);
        let es = within_reach(multiplier.es).max(var);
        RiskLevel { var, es }
    };
    let mut levels: Vec<_> = multipliers.iter().map(level).collect();
    make_monotone(&mut levels, confidences);
    levels
}

/// Each position's part of a `var`, from the positions' `shares` of the variance. What a position
/// cannot lose goes to the others by the size of their shares, so the parts still sum to the VaR.
pub fn components(var: f64, shares: &[f64], positions: &Positions, priced: &[Priced]) -> Vec<f64> {
    let held = positions.list.iter().zip(priced);
    let most =
        held.map(|(position, one)| position.most_to_lose(one.value).unwrap_or(f64::INFINITY));
    let mut parts = Vec::from_iter(shares.iter().map(|share| share * var).zip(most));
    // Each round brings at least one more position to its limit.
    for _ in 0..parts.len() {
        let excess: f64 = parts
            .iter()
            .map(|(part, most)| (part - most).max(0.0))
            .sum();
        let with_room = parts.iter().filter(|(part, most)| part < most);
        let weight: f64 = with_room.map(|(part, _)| part.abs()).sum();
        if excess == 0.0 || weight == 0.0 {
            break;
        }
        for (part, most) in &mut parts {
            *part = if part < most {
                *part + excess * part.abs() / weight
            } else {
                *most
            };
        }
    }
    parts.into_iter().map(|(part, _)| part).collect()
}

/// The second term of the formula; infinite while every position's own VaR is within its reach.
fn ceiling(
    multiplier: f64,
    positions: &Positions,
    exposure: &Exposure,
    covariance: &Covariance,
) -> f64 {
    // A position has four factors at most: its own price and three rates.
    const MOST_FACTORS: f64 = 4.0;
    let widest = covariance.deviations().iter().copied().fold(0.0, f64::max);
    if multiplier * widest * MOST_FACTORS <= 1.0 {
        return f64::INFINITY;
    }
    let mut rest = exposure.priced.clone();
    let (mut bounded, mut most_to_lose) = (vec![Priced::default(); rest.len()], 0.0);
    for (place, (position, &priced)) in positions.list.iter().zip(&exposure.priced).enumerate() {
        let loadings: Vec<_> = positions.loadings(position, priced).collect();
        let own_var = multiplier * covariance.deviation_of_few(&loadings);
        if let Some(most) = position.most_to_lose(priced.value)
            && own_var > most
        {
            most_to_lose += most;
            (bounded[place], rest[place]) = (priced, Priced::default());
        }
    }
    if most_to_lose == 0.0 {
        return f64::INFINITY;
    }
    let (bounded, rest) = (positions.amounts(&bounded), positions.amounts(&rest));
    let (w, r) = (most_to_lose, multiplier * covariance.deviation(&rest));
    // A rest without risk has no correlation, which comes as NaN.
    let rho = covariance.correlation_between(&bounded, &rest);
    let rho = if rho > 0.0 { rho.min(1.0) } else { 0.0 };
    (w * w + r * r + 2.0 * rho * w * r).sqrt()
}
