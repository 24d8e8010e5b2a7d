//! The metrics of portfolios. Amounts carry a `currency` label; counts and ratios do not.

use super::exposition::{Exposition, Labels, Metric, Rows, count, flag, metric, parts};
use super::{level_labels, risk_labels};
use crate::engine::{PortfolioView, PositionView, RiskView, ScenarioView, Snapshot};

const AMOUNTS: &[Metric<PortfolioView>] = &[
    metric("volmon_portfolio_value", "Longs less shorts.", |view| {
        view.value
    }),
    metric(
        "volmon_portfolio_gross_value",
        "Longs plus shorts.",
        |view| view.gross_value,
    ),
    metric(
        "volmon_portfolio_profit",
        "Profit since monitoring began, on what was held at each moment.",
        |view| view.profit,
    ),
    metric(
        "volmon_portfolio_drawdown",
        "How far the profit is below its highest close.",
        |view| view.drawdown,
    ),
    metric(
        "volmon_diversification_benefit",
        "The positions' own one-bar VaRs less the portfolio's.",
        |view| view.diversification_benefit,
    ),
    metric(
        "volmon_overnight_var",
        "Value-at-Risk of the move across the next closed market.",
        |view| view.overnight_var,
    ),
    metric(
        "volmon_basel_capital",
        "Basel market-risk capital.",
        |view| view.capital,
    ),
];

const RATIOS: &[Metric<PortfolioView>] = &[
    metric(
        "volmon_portfolio_volatility_ratio",
        "Annualised volatility, over gross value.",
        |view| view.volatility,
    ),
    metric(
        "volmon_portfolio_history_seconds",
        "The history of the instrument that has the least.",
        |view| view.history_seconds,
    ),
    metric(
        "volmon_portfolio_warm_up_seconds",
        "The trading time still needed for its first VaR.",
        |view| view.warm_up_seconds,
    ),
    metric(
        "volmon_basel_add_on",
        "The add-on to the Basel multiplier of 3.",
        |view| view.capital_add_on,
    ),
];

const RISK: &[Metric<RiskView>] = &[
    metric("volmon_var", "Value-at-Risk, a positive loss.", |risk| {
        risk.var
    }),
    metric(
        "volmon_expected_shortfall",
        "The expected loss beyond the VaR.",
        |risk| risk.expected_shortfall,
    ),
    metric(
        "volmon_var_limit",
        "The tightest limit that a rule sets on this VaR.",
        |risk| risk.limit,
    ),
];

const RECORD: &[Metric<RiskView>] = &[
    metric(
        "volmon_var_observations_total",
        "VaR forecasts scored.",
        |risk| count(risk.record.as_ref()?.observations),
    ),
    metric(
        "volmon_var_breaches_total",
        "Losses beyond the VaR.",
        |risk| count(risk.record.as_ref()?.breaches),
    ),
    metric(
        "volmon_var_breach_ratio",
        "The share of recent forecasts that were breached.",
        |risk| risk.record.as_ref()?.breach_rate,
    ),
    metric(
        "volmon_var_kupiec_p_value",
        "Kupiec's test of the breach rate.",
        |risk| risk.record.as_ref()?.kupiec_p,
    ),
    metric(
        "volmon_var_independence_p_value",
        "Christoffersen's test that breaches do not cluster.",
        |risk| risk.record.as_ref()?.independence_p,
    ),
    metric(
        "volmon_var_basel_zone",
        "The Basel zone: 0 green, 1 yellow, 2 red.",
        |risk| risk.record.as_ref()?.basel_zone.map(f64::from),
    ),
    metric(
        "volmon_var_pinball_loss_ratio",
        "Mean pinball loss, over gross value.",
        |risk| risk.record.as_ref()?.pinball_loss,
    ),
    metric(
        "volmon_shortfall_realised_ratio",
        "Mean loss on breaches over its expected shortfall; 1 is right.",
        |risk| risk.record.as_ref()?.shortfall_ratio,
    ),
    metric(
        "volmon_shortfall_p_value",
        "The test that losses on breaches do not exceed the expected shortfall.",
        |risk| risk.record.as_ref()?.shortfall_p,
    ),
];

const POSITION_AMOUNTS: &[Metric<PositionView>] = &[
    metric(
        "volmon_position_value",
        "The position's value; negative when short.",
        |position| position.value,
    ),
    metric(
        "volmon_component_var",
        "The position's share of the one-bar VaR.",
        |position| position.component_var,
    ),
];

const POSITION: &[Metric<PositionView>] = &[
    metric(
        "volmon_position_units",
        "Units held; negative when short.",
        |position| Some(position.units),
    ),
    metric(
        "volmon_position_priced",
        "0 while the position has no price.",
        |position| flag(position.value.is_some()),
    ),
    metric(
        "volmon_position_stale",
        "1 if its price, or the rate that converts it, is stale.",
        |position| flag(position.stale),
    ),
    metric(
        "volmon_position_hedge_ratio",
        "The sale of this instrument that leaves the least variance, over gross value.",
        |position| position.hedge_ratio,
    ),
];

const SCENARIO: &[Metric<ScenarioView>] = &[
    metric(
        "volmon_scenario_loss",
        "The loss from the scenario's price shocks.",
        |scenario| scenario.loss,
    ),
    metric(
        "volmon_scenario_var",
        "One-bar Value-at-Risk under the scenario.",
        |scenario| scenario.var,
    ),
];

pub(super) fn write(out: &mut Exposition, snapshot: &Snapshot) {
    let portfolios = snapshot.portfolios.iter();
    let plain: Rows<_> = portfolios
        .map(|view| (Labels::of("portfolio", &view.name), view))
        .collect();
    let priced = parts(&plain, Some, |labels, view| {
        labels.and("currency", &view.currency)
    });
    out.table(AMOUNTS, &priced);
    out.table(RATIOS, &plain);
    out.table(RISK, &parts(&priced, |view| &view.risk, risk_labels));
    out.table(RECORD, &parts(&plain, |view| &view.risk, risk_labels));

    let symbol = |labels: &Labels, position: &PositionView| labels.and("symbol", &position.symbol);
    let positions = parts(&priced, |view| &view.positions, symbol);
    out.table(POSITION_AMOUNTS, &positions);
    let components = parts(
        &positions,
        |position| &position.risk,
        |labels, part| level_labels(labels, part.confidence, &part.horizon),
    );
    out.family(
        "volmon_position_var",
        "The position's share of the VaR; negative for a hedge.",
        components.iter().map(|(labels, part)| (labels, part.var)),
    );
    out.table(POSITION, &parts(&plain, |view| &view.positions, symbol));

    let scenario = |labels: &Labels, view: &ScenarioView| labels.and("scenario", &view.name);
    out.table(SCENARIO, &parts(&priced, |view| &view.scenarios, scenario));
}
