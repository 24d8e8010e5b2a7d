//! What a portfolio's VaR rested on at one moment, kept so that a later VaR can be explained.
//!
//! It has no correlation matrix, so its size grows with the positions and not with their square.
//! It is stored, so a field may be added only with `#[serde(default)]`.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::resolve::{Stated, Statement};
use super::valuation::Valuation;
use crate::market::{Span, Timestamp};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct RiskState {
    pub portfolio: Arc<str>,
    pub time: Timestamp,
    pub currency: Arc<str>,
    pub holdings: Arc<Holdings>,
    /// By position.
    pub values: Vec<f32>,
    /// What each is worth, where there are contracts. Otherwise that is its value.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub worths: Vec<f32>,
    pub gross: f64,
    pub profit: Option<f64>,
    pub horizons: Vec<HorizonState>,
}

/// The part of a state that changes only with a trade.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holdings {
    pub statement: Statement,
    /// The feed and the symbol of each instrument that moves them.
    pub members: Vec<(Arc<str>, Arc<str>)>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct HorizonState {
    pub span: Span,
    /// The standard deviation of the profit, and that of each member's return. Both leave out the
    /// hourly check, which counts as calibration.
    pub deviation: f64,
    pub deviations: Vec<f32>,
    /// Each position's share of the VaR.
    pub shares: Vec<f32>,
    pub levels: Vec<LevelState>,
}

/// The VaR at one confidence, and its record so far.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct LevelState {
    pub confidence: f64,
    pub var: f64,
    pub observations: u64,
    pub breaches: u64,
}

impl RiskState {
    /// It has those of the `horizons` whose VaR is known, and is `None` if there are none.
    pub(in crate::engine) fn of(
        valuation: &Valuation,
        time: Timestamp,
        horizons: impl Iterator<Item = usize>,
    ) -> Option<Self> {
        let (portfolio, universe) = (valuation.portfolio, valuation.market.universe);
        let exposure = valuation.exposure()?;
        let horizons = Vec::from_iter(horizons.filter_map(|one| HorizonState::of(valuation, one)));
        if horizons.is_empty() {
            return None;
        }
        let positions = portfolio.positions.list.iter();
        let statement = positions.map(|one| {
            let (units, as_of) = (one.units_as_counted(universe), one.as_of);
            (one.name.to_string(), Stated { units, as_of })
        });
        let members = valuation.members().iter().map(|&member| &universe[member]);
        let members = members.map(|one| (Arc::clone(&one.feed_name), Arc::clone(&one.symbol)));
        let mut worths = Vec::new();
        if portfolio.positions.have_contracts {
            worths.extend(exposure.priced.iter().map(|priced| priced.worth as f32));
        }
        Some(Self {
            portfolio: Arc::clone(&portfolio.name),
            time,
            currency: Arc::clone(&portfolio.currency),
            holdings: Arc::new(Holdings {
                statement: statement.collect(),
                members: members.collect(),
            }),
            values: narrow(&exposure.values(), 1.0),
            worths,
            gross: exposure.gross,
            profit: valuation.profit_at_close(),
            horizons,
        })
    }

    pub(crate) fn level(&self, horizon: Span, confidence: f64) -> Option<LevelState> {
        let horizon = self.horizons.iter().find(|one| one.span == horizon)?;
        let mut levels = horizon.levels.iter().copied();
        levels.find(|level| level.confidence == confidence)
    }

    /// Whether its lists fit each other. Those of a damaged store may not.
    pub(crate) fn is_sound(&self) -> bool {
        let positions = self.holdings.statement.len();
        let fits = |horizon: &HorizonState| {
            horizon.shares.len() == positions
                && horizon.deviations.len() == self.holdings.members.len()
        };
        self.values.len() == positions && self.horizons.iter().all(fits)
    }
}

impl HorizonState {
    fn of(valuation: &Valuation, horizon: usize) -> Option<Self> {
        let (spread, check) = (valuation.spread(horizon)?, valuation.check_on(horizon));
        let ledger = &valuation.portfolio.forecasts.ledger;
        let level = |(place, &confidence): (usize, &f64)| {
            let record = &ledger.tracks[horizon].records[place];
            let var = valuation.level(horizon, place)?.var;
            var.is_finite().then_some(LevelState {
                confidence,
                var,
                observations: record.observations,
                breaches: record.breaches,
            })
        };
        let levels = ledger.confidences.iter().enumerate().map(level);
        let levels: Vec<LevelState> = levels.collect::<Option<_>>()?;
        let var = levels[0].var;
        let parts = valuation.components_or_zeros(horizon, var);
        Some(Self {
            span: valuation.market.plan.horizons[horizon].span,
            deviation: valuation.deviation(horizon)? / check,
            deviations: narrow(spread.covariance.deviations(), check),
            shares: narrow(&parts, var.max(f64::MIN_POSITIVE)),
            levels,
        })
    }
}

/// The values over a divisor. Single precision halves the memory that a day of states takes.
fn narrow(values: &[f64], divisor: f64) -> Vec<f32> {
    Vec::from_iter(values.iter().map(|value| (value / divisor) as f32))
}
