//! The smallest trade in one position that brings a risk figure down to a target.
//!
//! After a trade of value x in position i the variance is σ² + 2 x cᵢ + x² vᵢ, where cᵢ is the
//! covariance of the position's return with the portfolio and vᵢ is its variance. That gives a
//! candidate. A trade also changes the calibration, so the candidate is then tried as a what-if.

use std::sync::Arc;

use super::all::Portfolios;
use super::entries::NewCoins;
use super::valuation::Valuation;

/// The what-ifs that the search may take.
const MOST_TRIALS: usize = 5;
/// A trade that ends within this share of the target is small enough.
const NEAR_ENOUGH: f64 = 0.01;
const BISECTIONS: usize = 40;
const SIGNIFICANT_DIGITS: f64 = 3.0;

#[derive(Debug, Clone)]
pub struct Advice {
    pub position: Arc<str>,
    /// Today's units to buy; negative to sell.
    pub units: f64,
    pub value: f64,
    /// The units that are held before it.
    pub held: f64,
    /// The figure after the trade. It is above the target if no single trade reaches that.
    pub leaves: f64,
}

/// A figure that rises and falls with a portfolio's standard deviation, and what it should come to.
pub struct Goal<'a> {
    pub horizon: usize,
    /// Whether the figure is a fraction of the gross value, which a trade changes too.
    pub of_gross: bool,
    pub target: f64,
    pub read: &'a dyn Fn(&Valuation) -> Option<f64>,
}

/// How the figure would go with a trade in one position.
struct Lever {
    place: usize,
    value: f64,
    covariance: f64,
    variance: f64,
}

/// `None` if no trade in a position that is held lowers the figure.
pub fn smallest_trade(
    valuation: &Valuation,
    portfolios: &Portfolios,
    goal: &Goal,
) -> Option<Advice> {
    let (present, gross) = ((goal.read)(valuation)?, valuation.exposure()?.gross);
    let variance = valuation.deviation(goal.horizon)?.powi(2);
    let levers = levers(valuation, goal.horizon)?;
    let after = |lever: &Lever, trade: f64| {
        let new = variance + 2.0 * trade * lever.covariance + trade * trade * lever.variance;
        let figure = present * (new.max(0.0) / variance).sqrt();
        if !goal.of_gross {
            return figure;
        }
        let new_gross = gross - lever.value.abs() + (lever.value + trade).abs();
        if new_gross > 1e-9 * gross {
            figure * gross / new_gross
        } else {
            0.0
        }
    };
    let best_trade = |lever: &Lever| -lever.covariance / lever.variance;
    let least_trade = |lever: &Lever, aim: f64| {
        let (mut short, mut enough) = (0.0, best_trade(lever));
        if after(lever, enough) > aim {
            return None;
        }
        for _ in 0..BISECTIONS {
            let middle = f64::midpoint(short, enough);
            if after(lever, middle) > aim {
                short = middle;
            } else {
                enough = middle;
            }
        }
        Some(enough)
    };

    let middle = goal.target * (1.0 - NEAR_ENOUGH / 2.0);
    let (mut aim, mut found) = (middle, None::<Advice>);
    for _ in 0..MOST_TRIALS {
        let trades = levers
            .iter()
            .filter_map(|lever| Some((lever, least_trade(lever, aim)?)));
        let Some((lever, trade)) = trades.min_by(|(_, a), (_, b)| a.abs().total_cmp(&b.abs()))
        else {
            break;
        };
        let tried = try_trade(valuation, portfolios, goal, lever, trade)?;
        let leaves = tried.leaves;
        let is_smaller = found
            .as_ref()
            .is_none_or(|found| tried.value.abs() < found.value.abs());
        if leaves <= goal.target && is_smaller {
            found = Some(tried);
        }
        // With so little left, rounding has decided the size of the trade.
        let is_rounded = leaves <= goal.target && !is_smaller;
        if is_rounded || leaves == 0.0 || (leaves / middle - 1.0).abs() <= NEAR_ENOUGH / 2.0 {
            break;
        }
        aim = f64::min(aim * middle / leaves, present * (1.0 - NEAR_ENOUGH / 2.0));
    }
    if found.is_some() {
        return found;
    }
    let least = |lever: &Lever| after(lever, best_trade(lever));
    let lever = levers.iter().min_by(|a, b| least(a).total_cmp(&least(b)))?;
    let tried = try_trade(valuation, portfolios, goal, lever, best_trade(lever))?;
    (tried.leaves < present).then_some(tried)
}

fn levers(valuation: &Valuation, horizon: usize) -> Option<Vec<Lever>> {
    let (positions, spread) = (&valuation.portfolio.positions, valuation.spread(horizon)?);
    let (whole, shares) = (
        valuation.deviation(horizon)?.powi(2),
        valuation.shares(horizon)?,
    );
    let mut levers = Vec::new();
    for (place, &priced) in valuation.exposure()?.priced.iter().enumerate() {
        let (position, value) = (&positions.list[place], priced.value);
        let loadings = Vec::from_iter(positions.loadings(position, priced));
        let covariance = shares[place] * whole / value;
        // An option's gamma is in its share and not in its loadings, so its share sets a floor.
        let linear = (spread.covariance.deviation_of_few(&loadings) / value).powi(2);
        let variance = linear.max(covariance * covariance / whole);
        if position.is_risky() && variance.is_normal() {
            levers.push(Lever {
                place,
                value,
                covariance,
                variance,
            });
        }
    }
    Some(levers)
}

/// Rounds a trade of this value to units that one would type, and works out what it leaves.
fn try_trade(
    valuation: &Valuation,
    portfolios: &Portfolios,
    goal: &Goal,
    lever: &Lever,
    value: f64,
) -> Option<Advice> {
    let (portfolio, market) = (valuation.portfolio, valuation.market);
    let position = &portfolio.positions.list[lever.place];
    let held = position.units_today(market.universe);
    let is_stock = position
        .instrument()
        .is_some_and(|own| market.calendar(own).has_nights());
    let units = rounded(value / lever.value * held, held, is_stock);
    if !units.is_normal() {
        return None;
    }
    let mut list = portfolio.positions.list.clone();
    list[lever.place].units *= (held + units) / held;
    list.retain(|position| position.units != 0.0);
    let traded = portfolio.carry_on(list, NewCoins::Traded, market.universe);
    let trial = portfolios.after_trade(portfolio, traded, market);
    Some(Advice {
        position: Arc::clone(&position.name),
        units,
        value: lever.value * units / held,
        held,
        leaves: (goal.read)(&Valuation::new(&trial, market))?,
    })
}

/// Rounds away from zero, but never from a sale of less than is `held` to one of more. A stock that
/// is held in whole shares is traded in them.
fn rounded(units: f64, held: f64, is_stock: bool) -> f64 {
    let mut decimals = (SIGNIFICANT_DIGITS - 1.0 - units.abs().log10().floor()) as i32;
    if is_stock && held.fract() == 0.0 {
        decimals = decimals.min(0);
    }
    let scale = 10f64.powi(decimals.abs());
    let size = if decimals > 0 {
        (units.abs() * scale).ceil() / scale
    } else {
        (units.abs() / scale).ceil() * scale
    };
    let reduces = units * held < 0.0 && units.abs() <= held.abs() * (1.0 + 1e-9);
    if reduces && size > held.abs() {
        return -held;
    }
    size.copysign(units)
}

#[cfg(test)]
mod tests {
    use super::rounded;

    #[test]
    fn a_trade_is_rounded_up_but_does_not_turn_a_position_round() {
        assert_eq!(rounded(-0.123_41, 2.0, false), -0.124);
        assert_eq!(rounded(12_341.0, 2.0, false), 12_400.0);
        assert_eq!(rounded(-23.41, 400.0, true), -24.0);
        assert_eq!(rounded(-1.234_1, 1.234_5, false), -1.234_5);
    }
}
