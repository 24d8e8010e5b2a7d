//! One portfolio's card.

use super::charts;
use super::html::{Html, badge, card, html, number, table, words};
use crate::engine::{PortfolioView, PositionView, RiskView};
use crate::web::figures::{self, Tone, UNKNOWN, amount, p_value, percent};
use crate::web::history::{History, Key};

const MOST_POSITIONS: usize = 10;

pub(super) fn render(view: &PortfolioView, history: &History) -> Html {
    let body = html!(
        "<dl>{}</dl>{}<div class='split'>{}{}</div>",
        totals(view),
        risks(view, history),
        positions(view),
        scenarios(view),
    );
    card(&view.name, format!("portfolio, in {}", view.currency), body)
}

fn totals(view: &PortfolioView) -> Html {
    let always = [
        ("Value", amount(view.value)),
        ("Gross value", amount(view.gross_value)),
        ("Profit", amount(view.profit)),
        ("Volatility", percent(view.volatility)),
    ];
    let when_known = [
        ("Diversification", view.diversification_benefit),
        ("Overnight VaR", view.overnight_var),
        ("Basel capital", view.capital),
    ];
    let known = when_known.into_iter().filter(|(_, value)| value.is_some());
    (always
        .into_iter()
        .chain(known.map(|(name, value)| (name, amount(value)))))
    .map(|(name, figure)| html!("<div><dt>{}</dt><dd>{}</dd></div>", name, figure))
    .collect()
}

fn risks(view: &PortfolioView, history: &History) -> Html {
    let head = [
        "",
        "VaR",
        "",
        "Limit",
        "Used",
        "Shortfall",
        "Breaches",
        "Recent rate",
        "Kupiec p",
        "Independence p",
        "Zone",
    ];
    let rows =
        view.risk.iter().enumerate().map(|(place, risk)| {
            risk_row(risk, history.series(&Key::Var(view.name.clone(), place)))
        });
    table(head, rows)
}

fn risk_row(risk: &RiskView, past: &[Option<f32>]) -> [Html; 11] {
    let record = risk.record.clone().unwrap_or_default();
    let unknown = || html!("{}", UNKNOWN);
    [
        words(figures::risk_name(risk)),
        number(html!("<strong>{}</strong>", amount(risk.var))),
        words(charts::sparkline(past, &[], risk.limit)),
        number(amount(risk.limit)),
        words(figures::limit_used(risk).map_or_else(unknown, charts::limit_bar)),
        number(amount(risk.expected_shortfall)),
        number(
            risk.record
                .as_ref()
                .map_or(UNKNOWN.into(), figures::breaches),
        ),
        number(percent(record.breach_rate)),
        number(p_value(record.kupiec_p)),
        number(p_value(record.independence_p)),
        words(
            record
                .basel_zone
                .map_or_else(unknown, |_| badge(figures::zone(&record))),
        ),
    ]
}

/// Those with a flawed price come first and then the largest risks, so a cut hides neither.
fn positions(view: &PortfolioView) -> Html {
    let mut positions: Vec<_> = view.positions.iter().collect();
    let sound = |position: &PositionView| figures::position_flaw(position).is_none();
    let weight = |position: &PositionView| position.component_var.map_or(0.0, f64::abs);
    positions.sort_by(|a, b| {
        sound(a)
            .cmp(&sound(b))
            .then(weight(b).total_cmp(&weight(a)))
    });
    let total: f64 = positions
        .iter()
        .filter_map(|position| position.component_var)
        .sum();
    let rows = positions.iter().take(MOST_POSITIONS).map(|position| {
        let flaw = figures::position_flaw(position).map(|flaw| badge((flaw, Tone::Warn)));
        let share = position
            .component_var
            .filter(|_| total > 0.0)
            .map(|part| part / total);
        let bar = share.map(|share| charts::bar(share, if share < 0.0 { "idle" } else { "" }));
        [
            words(html!("{} {}", position.symbol, flaw.unwrap_or_default())),
            number(position.units),
            number(amount(position.value)),
            number(amount(position.component_var)),
            words(bar.unwrap_or_default()),
        ]
    });
    let heading = match positions.len() {
        all if all > MOST_POSITIONS => format!("{MOST_POSITIONS} of {all} positions"),
        _ => "Position".into(),
    };
    table([&heading, "Units", "Value", "Share of VaR", ""], rows)
}

fn scenarios(view: &PortfolioView) -> Html {
    let rows = view.scenarios.iter().map(|scenario| {
        [
            words(&scenario.name),
            number(amount(scenario.loss)),
            number(amount(scenario.var)),
        ]
    });
    table(["Scenario", "Loss", "VaR"], rows)
}
