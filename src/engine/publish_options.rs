//! The snapshot's views of options, their underlyings, and the portfolios' Greeks.

use std::sync::Arc;

use super::index::OptionIndex;
use super::portfolio::greeks::Greeks;
use super::portfolio::valuation::Valuation;
use super::snapshot::{GreeksView, GridRowView, OptionView, UnderlyingView, finite};
use super::universe::nowcast::Nowcast;
use super::universe::options::chain::Chain;
use crate::engine::index::InstrumentPair;

/// The moves of the grid. Those of the price reach as far as Deribit's margin does.
const PRICE_MOVES: [f64; 9] = [-0.16, -0.08, -0.04, -0.02, 0.0, 0.02, 0.04, 0.08, 0.16];
const VOLATILITY_MOVES: [f64; 3] = [-0.2, 0.0, 0.3];

pub fn option(index: OptionIndex, market: &Nowcast) -> OptionView {
    let (universe, last) = (market.universe, market.mark(index));
    let option = &universe.options[index];
    let live = last.filter(|marked| !marked.is_settled());
    OptionView {
        feed: Arc::clone(universe.feed_name_of(index)),
        symbol: Arc::clone(&option.symbol),
        underlying: Arc::clone(&universe.chain_of(index).name),
        quotes: option.intake.marks,
        trades: option.intake.trades,
        stale: market.is_stale_option(index),
        refused: option.intake.refused && !option.has_expired,
        expired: option.has_expired,
        expiry: Some(option.terms.expiry),
        price: last.map(|marked| marked.quoted.price),
        last_mark: last.map(|marked| marked.quoted.time),
        implied_volatility: market.volatility_of_option(index),
        forward: live.map(|marked| marked.quoted.forward),
        delta: live.and_then(|marked| finite(marked.black.delta)),
        gamma: live.and_then(|marked| finite(marked.black.gamma)),
        vega: live.and_then(|marked| finite(marked.vega_a_point())),
        theta: live.and_then(|marked| finite(marked.theta_a_day())),
    }
}

pub fn underlying(chain: &Chain, market: &Nowcast) -> UnderlyingView {
    let index = &market.universe[chain.index];
    let implied = market.implied_volatility(chain).and_then(finite);
    let forecast = market.forecast_volatility(chain).and_then(finite);
    let (symbol, other) = (chain.index, chain.implied);
    UnderlyingView {
        feed: Arc::clone(&index.feed_name),
        symbol: Arc::clone(&chain.name),
        price: index.last.map(|last| last.price),
        implied_volatility: implied,
        forecast_volatility: forecast,
        variance_premium: implied.zip(forecast).map(|(implied, own)| implied - own),
        correlation: (market.correlation(InstrumentPair { symbol, other })).and_then(finite),
    }
}

/// A book without futures or options has none: its deltas are its units.
pub fn greeks(valuation: &Valuation) -> Vec<GreeksView> {
    if !valuation.portfolio.positions.have_contracts {
        return Vec::new();
    }
    let view = |(underlying, greeks): (&Arc<str>, &Greeks)| {
        let mut view = GreeksView {
            underlying: Arc::clone(underlying),
            delta: finite(greeks.delta),
            gamma: finite(greeks.gamma),
            vega: finite(greeks.vega),
            theta: finite(greeks.theta),
            ..GreeksView::default()
        };
        if greeks.has_options
            && let Some(grid) = grid(valuation, underlying)
        {
            (view.price_moves, view.grid) = (PRICE_MOVES.to_vec(), grid);
        }
        view
    };
    valuation.greeks().into_iter().flatten().map(view).collect()
}

fn grid(valuation: &Valuation, underlying: &str) -> Option<Vec<GridRowView>> {
    let row = |volatility_move: f64| {
        let profit = |price| finite(valuation.profit_after(underlying, price, volatility_move)?);
        Some(GridRowView {
            volatility_move,
            profits: PRICE_MOVES.into_iter().map(profit).collect::<Option<_>>()?,
        })
    };
    VOLATILITY_MOVES.into_iter().map(row).collect()
}
