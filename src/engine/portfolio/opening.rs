//! What a portfolio forecasts at the start of a bar, from the instruments' committed state.

use super::ceiling::levels_within_reach;
use super::forecasts::{ENOUGH_OBSERVED, Opening};
use super::valuation::Valuation;
use crate::engine::index::InstrumentIndex;
use crate::market::Timestamp;
use crate::risk::{Covariance, Method, RiskLevel};

/// The covariances over which the bar's forecasts are made.
pub struct Outlook {
    /// For each horizon that gets a forecast now, with the portfolio's standard deviation.
    spreads: Vec<Option<(Covariance, f64)>>,
    pub per_asset: Option<Vec<RiskLevel>>,
    exposure: super::position::Exposure,
    bars_per_year: f64,
}

impl Outlook {
    /// `None` if there is nothing to forecast in the bar that ends at `end`: the portfolio has no
    /// price or no risk, or all its markets are closed.
    pub fn of(valuation: &Valuation, end: Timestamp) -> Option<Self> {
        let (portfolio, market) = (valuation.portfolio, valuation.market);
        let is_open = |index: InstrumentIndex| market.calendar(index).is_open_in_bar(end);
        let positions = &portfolio.positions;
        if !positions.members.iter().copied().any(is_open) || !positions.have_risk() {
            return None;
        }
        // While only an exchange rate trades, the longer horizons' time stands still.
        let trading = positions.markets().any(is_open);
        let spread = |horizon: usize| {
            let due = (trading || horizon == 0) && portfolio.forecasts.ledger.is_due(horizon);
            if due {
                spread_from_close(valuation, horizon, end)
            } else {
                None
            }
        };
        Some(Self {
            exposure: valuation.exposure()?.clone(),
            spreads: (0..market.plan.horizons.len()).map(spread).collect(),
            per_asset: per_asset(valuation),
            bars_per_year: valuation.bars_per_year(),
        })
    }

    /// Applies the portfolio's multipliers, which must have been refreshed with `per_asset`.
    pub fn opening(self, portfolio: &super::Portfolio) -> Opening {
        let ledger = &portfolio.forecasts.ledger;
        let levels = |(horizon, spread): (usize, &Option<(Covariance, f64)>)| match spread {
            Some((covariance, deviation)) => levels_within_reach(
                ledger.multipliers(horizon),
                &ledger.confidences,
                &portfolio.positions,
                &self.exposure,
                covariance,
                *deviation,
            ),
            None => Vec::new(),
        };
        Opening {
            levels: self.spreads.iter().enumerate().map(levels).collect(),
            deviations: self
                .spreads
                .into_iter()
                .map(|spread| spread.map(|(_, deviation)| deviation))
                .collect(),
            value: self.exposure.value,
            gross: self.exposure.gross,
            values: self.exposure.values,
            bars_per_year: self.bars_per_year,
        }
    }
}

/// A forecast is scored from the last close, so it covers a night that lies in between. After a
/// gap in too much of the portfolio, there is none.
fn spread_from_close(
    valuation: &Valuation,
    horizon: usize,
    end: Timestamp,
) -> Option<(Covariance, f64)> {
    let (spread, exposure) = (valuation.spread(horizon)?, valuation.exposure()?);
    let (mut deviations, mut after_a_gap) = (spread.covariance.deviations().to_vec(), 0.0);
    for (place, &member) in valuation.members().iter().enumerate() {
        let instrument = &valuation.market.universe[member];
        let calendar = valuation.market.calendar(member);
        let continuity = calendar.continuity(instrument.history.last()?.end, end);
        match instrument.nights_since_close(horizon, Some(continuity)) {
            Some(0.0) => {}
            Some(nights) => {
                let night = (nights * instrument.overnight_variance(calendar)).sqrt();
                deviations[place] = deviations[place].hypot(night);
            }
            None => after_a_gap += exposure.amounts[place].abs(),
        }
    }
    let positions = valuation
        .portfolio
        .positions
        .list
        .iter()
        .zip(&exposure.values);
    let at_risk: f64 = positions
        .filter(|(p, _)| p.is_risky())
        .map(|(_, value)| value.abs())
        .sum();
    if after_a_gap > (1.0 - ENOUGH_OBSERVED) * at_risk {
        return None;
    }
    if deviations == spread.covariance.deviations() {
        return Some((spread.covariance.clone(), spread.deviation));
    }
    let covariance = spread.covariance.with_deviations(deviations);
    let deviation = covariance.deviation(&exposure.amounts);
    Some((covariance, deviation))
}

/// The multipliers of `t-per-asset`: each amount is first scaled by its own t quantile.
pub fn per_asset(valuation: &Valuation) -> Option<Vec<RiskLevel>> {
    let (plan, universe) = (valuation.market.plan, valuation.market.universe);
    if !plan.tails.needs(Method::TPerAsset) {
        return None;
    }
    let spread = valuation
        .spread(0)
        .filter(|spread| spread.deviation > 0.0)?;
    let amounts = &valuation.exposure()?.amounts;
    let scaled = |confidence: usize, part: fn(RiskLevel) -> f64| {
        let own =
            |member: InstrumentIndex| part(universe[member].tails.level(Method::T, confidence));
        let members = valuation.members().iter().zip(amounts);
        let scaled: Vec<f64> = members
            .map(|(&member, amount)| amount * own(member))
            .collect();
        spread.covariance.deviation(&scaled) / spread.deviation
    };
    let level = |confidence| {
        let var = scaled(confidence, |own| own.var);
        let es = scaled(confidence, |own| own.es).max(var);
        RiskLevel { var, es }
    };
    Some((0..plan.confidences().len()).map(level).collect())
}
