//! What the page, the terminal, the digest and the replay all make of a snapshot.

use std::cmp::Ordering;

use super::snapshot::{PortfolioView, PositionView, RiskView, Snapshot, SymbolView};
use crate::market::{Span, series_of_underlying};
use crate::view::Table;
use crate::view::figures::{Column, UNKNOWN, amount, confidence, fixed};

impl Snapshot {
    /// Whether a symbol is the factor of an underlying's implied volatility, and so no price.
    pub(crate) fn is_implied(&self, view: &SymbolView) -> bool {
        let mut own = self.underlyings.iter().filter(|one| one.feed == view.feed);
        own.any(|one| series_of_underlying(&one.symbol)[1] == *view.symbol)
    }

    /// Each underlying's implied volatility beside the forecast.
    pub(crate) fn underlying_table(&self) -> Table {
        let all = self.underlyings.iter();
        let volatilities = all
            .clone()
            .flat_map(|one| [one.implied_volatility, one.forecast_volatility]);
        let volatilities = Column::of_percents(volatilities);
        let rows = all.map(|one| {
            let premium = one
                .variance_premium
                .map(|gap| format!("{:+.1} points", 100.0 * gap));
            [
                one.symbol.to_string(),
                amount(one.price),
                volatilities.percent(one.implied_volatility),
                volatilities.percent(one.forecast_volatility),
                premium.unwrap_or(UNKNOWN.into()),
                one.correlation.map_or(UNKNOWN.into(), |own| fixed(own, 2)),
            ]
        });
        let head = [
            "Underlying",
            "Index",
            "Implied 30d",
            "Forecast 30d",
            "Premium",
            "Price to vol",
        ];
        Table::new(head, rows)
    }
}

impl RiskView {
    /// Its horizon as a length of time.
    pub(crate) fn span(&self) -> Span {
        self.horizon.parse().unwrap_or_default()
    }

    /// The share of its limit that the VaR takes.
    pub(crate) fn used(&self) -> Option<f64> {
        Some(self.var? / self.limit.filter(|&limit| limit > 0.0)?)
    }

    /// Such as `1h 99% VaR`.
    pub(crate) fn name(&self) -> String {
        format!("{} {} VaR", self.horizon, confidence(self.confidence))
    }
}

impl PortfolioView {
    /// The place in `risk` of the VaR to show where there is room for one, among those that are
    /// `eligible`. It is the one nearest to a limit, or else that of the longest horizon at the
    /// first confidence.
    pub(crate) fn lead(&self, eligible: impl Fn(&RiskView) -> bool) -> Option<usize> {
        let rank = |place: usize| {
            let risk = &self.risk[place];
            let has_limit = if risk.limit.is_some() { 0.0 } else { -1.0 };
            (risk.used().unwrap_or(has_limit), risk.span())
        };
        // Of equals the last is taken.
        let places = (0..self.risk.len()).rev();
        let places = places.filter(|&place| eligible(&self.risk[place]));
        places.max_by(|&a, &b| rank(a).partial_cmp(&rank(b)).unwrap_or(Ordering::Equal))
    }

    /// Each scenario's loss, and the VaR under it.
    pub(crate) fn scenario_table(&self) -> Table {
        let losses = Column::of(self.scenarios.iter().map(|one| one.loss));
        let vars = Column::of(self.scenarios.iter().map(|one| one.var));
        let scenarios = self.scenarios.iter();
        let rows = scenarios.map(|one| {
            [
                one.name.to_string(),
                losses.amount(one.loss),
                vars.amount(one.var),
            ]
        });
        let var = self.risk.first().map_or(String::new(), RiskView::name);
        let head = [
            format!("Loss at once {}", self.currency),
            format!("{var} after it"),
        ];
        Table::new(["Scenario", &head[0], &head[1]], rows)
    }

    pub(crate) fn greeks_table(&self) -> Table {
        let money = Column::of(self.greeks.iter().flat_map(|one| [one.vega, one.theta]));
        let rows = self.greeks.iter().map(|one| {
            [
                one.underlying.to_string(),
                amount(one.delta),
                amount(one.gamma),
                money.amount(one.vega),
                money.amount(one.theta),
            ]
        });
        let vega = format!("Vega {} a point", self.currency);
        let theta = format!("Theta {} a day", self.currency);
        Table::new(
            ["Underlying", "Delta in units", "Gamma", &vega, &theta],
            rows,
        )
    }

    /// Its positions with their shares of the VaR at this place in `risk`, the largest first.
    pub(crate) fn shares(&self, place: usize) -> Vec<(&PositionView, Option<f64>)> {
        let positions = self.positions.iter();
        let mut shares = Vec::from_iter(
            positions.map(|one| (one, one.risk.get(place).and_then(|part| part.var))),
        );
        let size = |share: &Option<f64>| share.map_or(0.0, f64::abs);
        shares.sort_by(|(_, a), (_, b)| size(b).total_cmp(&size(a)));
        shares
    }
}
