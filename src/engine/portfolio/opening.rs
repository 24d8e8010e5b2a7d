//! What a portfolio forecasts at the start of a bar, from the instruments' committed state.

use super::Portfolio;
use super::forecasts::{ENOUGH_OBSERVED, Opening};
use super::positions::Exposure;
use super::valuation::{Risk, Valuation, rising_levels};
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::Plan;
use crate::engine::rows::LongerHorizons;
use crate::market::Timestamp;
use crate::risk::{Draft, Method, RiskLevel};
use crate::sample::Continuity;

/// All of a bar's forecasts but their multipliers.
pub struct Outlook {
    /// By horizon, as far as they are needed.
    risks: Vec<Option<Risk>>,
    /// The horizons that get a forecast now.
    due: Vec<usize>,
    model_deviation: Option<f64>,
    pub per_asset: Option<Vec<RiskLevel>>,
    exposure: Exposure,
    volatility: Option<f64>,
}

impl Outlook {
    /// `None` if there is nothing to forecast in the bar that ends at `end`: the portfolio has no
    /// price or no risk, or all its markets are closed.
    pub fn of(valuation: &Valuation, end: Timestamp) -> Option<Self> {
        let (portfolio, market) = (valuation.portfolio, valuation.market);
        let is_open = |index: InstrumentIndex| market.calendar(index).is_open_in_bar(end);
        let (positions, ledger) = (&portfolio.positions, &portfolio.forecasts.ledger);
        if !positions.members.iter().copied().any(is_open) || !positions.have_risk() {
            return None;
        }
        let exposure = valuation.exposure()?.clone();
        if exposure.gross <= 0.0 {
            return None;
        }
        // The models' linear standard deviation says little of a book with options.
        let mut model_deviation = None;
        if !positions.have_options {
            model_deviation = valuation.model_spread().map(|spread| spread.deviation);
        }
        // While only an exchange rate trades, the longer horizons' time stands still. They are
        // scored from the last close, so they get no forecast after a gap either.
        let runs = positions.markets().any(is_open) && !follows_a_gap(valuation, &exposure, end);
        let is_due = |&horizon: &usize| {
            let is_one_bar = ledger.term(horizon).bars == 1;
            (runs || is_one_bar) && ledger.is_due(horizon)
        };
        let (plan, horizons) = (market.plan, 0..market.plan.horizons.len());
        let due = Vec::from_iter(horizons.clone().filter(is_due));
        // A VaR needs those of the shorter horizons, as its floor.
        let longest = due.iter().map(|&one| plan.horizons[one].span).max();
        let risk = |horizon: usize| {
            let is_needed =
                LongerHorizons::are_wanted(plan) || Some(plan.horizons[horizon].span) <= longest;
            is_needed.then(|| valuation.risk(horizon).cloned())?
        };
        Some(Self {
            due,
            risks: horizons.map(risk).collect(),
            model_deviation,
            per_asset: per_asset(valuation),
            exposure,
            volatility: valuation.volatility(),
        })
    }

    /// Applies the portfolio's multipliers, which must have been refreshed with `per_asset`.
    pub fn opening(self, portfolio: &Portfolio, plan: &Plan) -> Opening {
        let risk = |horizon: usize| self.risks[horizon].as_ref();
        let levels = |horizon| rising_levels(portfolio, &self.exposure, plan, horizon, &risk);
        let draft = |&horizon: &usize| {
            Some(Draft {
                horizon,
                deviation: risk(horizon)?.deviation(),
                model_deviation: self.model_deviation.filter(|_| horizon == 0),
                levels: levels(horizon)?,
            })
        };
        let over_gross = |horizon| Some(levels(horizon)?[0].times(1.0 / self.exposure.gross));
        Opening {
            drafts: self.due.iter().filter_map(draft).collect(),
            longer: LongerHorizons::if_wanted(plan, over_gross),
            worth: self.exposure.worth,
            gross: self.exposure.gross,
            values: self.exposure.values(),
            volatility: self.volatility,
        }
    }
}

/// Whether too much of the portfolio has had no price since before a gap.
fn follows_a_gap(valuation: &Valuation, exposure: &Exposure, end: Timestamp) -> bool {
    let (market, mut after_a_gap) = (valuation.market, 0.0);
    for (&member, amount) in valuation.members().iter().zip(&exposure.amounts) {
        let last = market.universe[member].history.last();
        let continuity = last.map(|last| market.calendar(member).continuity(last.end, end));
        if matches!(continuity, None | Some(Continuity::Gap(_))) {
            after_a_gap += amount.abs();
        }
    }
    let positions = valuation.portfolio.positions.list.iter();
    let risky = positions
        .zip(&exposure.priced)
        .filter(|(p, _)| p.is_risky());
    let at_risk: f64 = risky.map(|(_, priced)| priced.value.abs()).sum();
    after_a_gap > (1.0 - ENOUGH_OBSERVED) * at_risk
}

/// The multipliers of `t-per-asset`: each amount is first scaled by its own t quantile.
pub fn per_asset(valuation: &Valuation) -> Option<Vec<RiskLevel>> {
    let (plan, universe) = (valuation.market.plan, valuation.market.universe);
    if !plan.tails.needs(Method::TPerAsset) {
        return None;
    }
    let spread = valuation
        .model_spread()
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
