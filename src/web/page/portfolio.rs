//! One portfolio's card.

use maud::{Markup, Render, html};

use crate::engine::{PortfolioView, PositionView, RiskView};
use crate::view::figures::{UNKNOWN, amount, p_value, percent};
use crate::view::html::{Tone, card};
use crate::view::{Table, gauge};
use crate::web::trends::{Key, Trends};
use crate::web::words;

const MOST_POSITIONS: usize = 10;

pub(super) fn render(view: &PortfolioView, trends: &Trends) -> Markup {
    let body = html! {
        (totals(view))
        (risks(view, trends))
        div.split { (positions(view)) (scenarios(view)) }
    };
    card(
        &view.name,
        &format!("portfolio, in {}", view.currency),
        body,
    )
}

fn totals(view: &PortfolioView) -> Markup {
    let total = |name: &str, figure: String| html! { div { dt { (name) } dd { (figure) } } };
    let when_known = [
        ("Diversification", view.diversification_benefit),
        ("Overnight VaR", view.overnight_var),
        ("Basel capital", view.capital),
    ];
    html! {
        dl {
            (total("Value", amount(view.value)))
            (total("Gross value", amount(view.gross_value)))
            (total("Profit", amount(view.profit)))
            (total("Volatility", percent(view.volatility)))
            @if view.history_seconds.is_some() { (total("VaR rests on", words::history(view.history_seconds))) }
            @for (name, value) in when_known {
                @if value.is_some() { (total(name, amount(value))) }
            }
        }
    }
}

fn risks(view: &PortfolioView, trends: &Trends) -> Table<Markup> {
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
    let rows = view.risk.iter().enumerate().map(|(place, risk)| {
        let trend = trends.series(&Key::Var(view.name.clone(), place));
        risk_row(risk, trend)
    });
    Table::new(head, rows).left(&["", "Used", "Zone"])
}

fn risk_row(risk: &RiskView, trend: &[Option<f32>]) -> [Markup; 11] {
    let record = risk.record.clone().unwrap_or_default();
    let unknown = || UNKNOWN.render();
    [
        words::risk_name(risk).render(),
        html! { strong { (amount(risk.var)) } },
        gauge::sparkline(trend, &[], risk.limit),
        amount(risk.limit).render(),
        words::limit_used(risk).map_or_else(unknown, gauge::limit_bar),
        amount(risk.expected_shortfall).render(),
        words::breaches(risk).render(),
        percent(record.breach_rate).render(),
        p_value(record.kupiec_p).render(),
        p_value(record.independence_p).render(),
        words::zone(risk).map_or_else(unknown, |zone| zone.render()),
    ]
}

/// Those with a flawed price come first and then the largest risks, so a cut hides neither.
fn positions(view: &PortfolioView) -> Table<Markup> {
    let mut positions: Vec<_> = view.positions.iter().collect();
    let sound = |position: &PositionView| words::position_flaw(position).is_none();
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
        let flaw = words::position_flaw(position);
        let share = match position.component_var {
            // A hedge lowers the VaR, and its bar is grey.
            Some(part) if total > 0.0 => {
                gauge::bar(part / total, (part < 0.0).then_some(Tone::Idle))
            }
            _ => html! {},
        };
        [
            html! { (position.symbol) @if let Some(flaw) = flaw { " " (Tone::Warn.badge(flaw)) } },
            position.units.to_string().render(),
            amount(position.value).render(),
            amount(position.component_var).render(),
            share,
        ]
    });
    let heading = match positions.len() {
        all if all > MOST_POSITIONS => format!("{MOST_POSITIONS} of {all} positions"),
        _ => "Position".into(),
    };
    Table::new([&heading, "Units", "Value", "Share of VaR", ""], rows).left(&[""])
}

fn scenarios(view: &PortfolioView) -> Table {
    let rows = view.scenarios.iter().map(|scenario| {
        [
            scenario.name.to_string(),
            amount(scenario.loss),
            amount(scenario.var),
        ]
    });
    Table::new(["Scenario", "Loss", "VaR"], rows)
}
