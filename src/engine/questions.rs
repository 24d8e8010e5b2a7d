//! What the engine answers without changing anything: `what-if` and `explain`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::measures::{Measures, Subject};
use super::portfolio::all::{PositionsError, dated_now};
use super::portfolio::entries::NewCoins;
use super::portfolio::explain::{self, Explanation};
use super::portfolio::state::RiskState;
use super::publish;
use super::rules::Rules;
use super::snapshot::{LimitView, PortfolioView};
use crate::market::Span;

/// A portfolio at the same prices, without a trade and with it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct WhatIf {
    /// The trade, in units by symbol.
    pub changes: BTreeMap<String, f64>,
    pub before: Book,
    pub after: Book,
    /// Why the figures may be out of date. The route fills it in.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// A portfolio as the snapshot has it, with the limits on it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Book {
    #[serde(flatten)]
    pub portfolio: PortfolioView,
    pub limits: Vec<LimitView>,
}

pub(super) fn what_if(
    measures: &Measures,
    rules: &Rules,
    name: &str,
    changes: BTreeMap<String, f64>,
) -> Result<WhatIf, PositionsError> {
    let (market, portfolios) = (measures.market, measures.portfolios);
    let index = portfolios.index_of(name)?;
    let portfolio = &portfolios[index];
    let mut units = BTreeMap::new();
    for position in &portfolio.positions.list {
        units.insert(
            position.name.to_string(),
            position.units_today(market.universe),
        );
    }
    for (symbol, change) in &changes {
        // `BTC@venue` and `BTC` may be the same instrument.
        let instrument = market.universe.find("", symbol).ok();
        let mut held = portfolio.positions.list.iter();
        let option = market.universe.find_option("", symbol).ok().flatten();
        let same = held.find(|one| {
            (instrument.is_some() && one.instrument() == instrument)
                || (option.is_some() && one.option() == option)
        });
        let name = match same {
            Some(position) if !units.contains_key(symbol) => &position.name,
            _ => symbol.as_str(),
        };
        *units.entry(name.into()).or_default() += change;
    }
    let statement = dated_now(units, market);
    let (positions, _) = portfolio.resolve(Some(&statement), market)?;
    let positions = portfolio.carry_on(positions.list, NewCoins::Traded, market.universe);
    let traded = portfolios.after_trade(portfolio, positions, market);
    let book = |measures: &Measures| Book {
        portfolio: publish::portfolio(index, measures, rules),
        limits: rules.limit_views(measures, Some(Subject::Portfolio(index))),
    };
    Ok(WhatIf {
        changes,
        warnings: Vec::new(),
        before: book(measures),
        after: book(&measures.with(index, &traded)),
    })
}

pub(super) fn explain(
    measures: &Measures,
    earlier: &RiskState,
    horizon: Span,
    confidence: f64,
) -> Result<Explanation, String> {
    let (plan, portfolios) = (measures.market.plan, measures.portfolios);
    let index = portfolios.index_of(&earlier.portfolio);
    let valuation = measures.valuation(index.map_err(|error| error.to_string())?);
    let horizon = plan.horizons.iter().position(|one| one.span == horizon);
    let confidence = plan.confidences().iter().position(|&one| one == confidence);
    let (horizon, confidence) = horizon.zip(confidence).ok_or("there is no such VaR")?;
    explain::explain(earlier, valuation, portfolios, horizon, confidence)
}
