//! The metrics of implied volatility, and the portfolios' Greeks.

use super::exposition::{Exposition, Labels, Metric, Rows, metric, parts};
use crate::engine::{GreeksView, Snapshot, UnderlyingView};

const UNDERLYING: &[Metric<UnderlyingView>] = &[
    metric(
        "volmon_underlying_volatility_forecast_ratio",
        "Annualised volatility that is expected of an underlying's index over 30 days.",
        |view| view.forecast_volatility,
    ),
    metric(
        "volmon_variance_premium_ratio",
        "Implied less forecast volatility over 30 days; 0.05 is five points.",
        |view| view.variance_premium,
    ),
];

const GREEKS: &[Metric<GreeksView>] = &[
    metric(
        "volmon_portfolio_delta",
        "The exposure to an underlying, in its units.",
        |greeks| greeks.delta,
    ),
    metric(
        "volmon_portfolio_gamma",
        "The change in the delta when the price rises by one unit of its currency.",
        |greeks| greeks.gamma,
    ),
    metric(
        "volmon_portfolio_vega",
        "The profit from one more point of implied volatility.",
        |greeks| greeks.vega,
    ),
    metric(
        "volmon_portfolio_theta",
        "The profit from the passing of a day.",
        |greeks| greeks.theta,
    ),
];

pub(super) fn write(out: &mut Exposition, snapshot: &Snapshot) {
    let labels = |feed: &str, symbol: &str| Labels::of("feed", feed).and("symbol", symbol);
    let underlyings = snapshot.underlyings.iter();
    let underlyings: Rows<_> = underlyings
        .map(|view| (labels(&view.feed, &view.symbol), view))
        .collect();
    let own = snapshot.underlyings.iter();
    let own = own.map(|view| (labels(&view.feed, &view.symbol), view.implied_volatility));
    let options = snapshot.options.iter();
    let options = options.map(|view| (labels(&view.feed, &view.symbol), view.implied_volatility));
    out.family(
        "volmon_implied_volatility_ratio",
        "An option's implied volatility; an underlying's at the money over 30 days.",
        own.chain(options),
    );
    out.table(UNDERLYING, &underlyings);

    let portfolios = snapshot.portfolios.iter();
    let portfolios: Rows<_> = portfolios
        .map(|view| (Labels::of("portfolio", &view.name), view))
        .collect();
    let underlying =
        |labels: &Labels, view: &GreeksView| labels.and("underlying", &view.underlying);
    out.table(GREEKS, &parts(&portfolios, |view| &view.greeks, underlying));
}
