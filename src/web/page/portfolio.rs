//! One portfolio's card.

use maud::{Markup, Render, html};

use super::request::Choices;
use super::{Scene, options, tab};
use crate::engine::{PortfolioView, RiskView};
use crate::past::Curve;
use crate::view::figures::Column;
use crate::view::figures::{UNKNOWN, p_value, share, with_unit};
use crate::view::html::{Tone, card};
use crate::view::{Axis, Table, gauge};
use crate::web::{answers, questions, words};

const MOST_POSITIONS: usize = 10;
/// So many symbols are offered in the form. Any other can be typed.
const MOST_OFFERED: usize = 200;

pub(super) fn render(scene: &Scene, view: &PortfolioView) -> Markup {
    let Some(place) = scene.choices.lead(view) else {
        return html! {};
    };
    let lead = &view.risk[place];
    let body = html! {
        (blindness(scene, view))
        (totals(view, lead))
        (horizon_tabs(scene.choices, view, lead))
        div.pair { (charts(scene, view, lead)) }
        div { (risks(view)) }
        div { (options::greeks(view)) }
        div.pair {
            div { (positions(view, place)) (view.scenario_table()) }
            div { (explanation(scene, view)) }
        }
        (what_if(scene, view))
    };
    card(
        &view.name,
        &format!("portfolio, in {}", view.currency),
        body,
    )
}

fn blindness(scene: &Scene, view: &PortfolioView) -> Markup {
    let warnings = questions::blindness(scene.snapshot, &view.name);
    html! { div { @for warning in warnings { p.alert.bad { (warning) } } } }
}

fn totals(view: &PortfolioView, lead: &RiskView) -> Markup {
    let total = |name: &str, figure: String| html! { div { dt { (name) } dd { (figure) } } };
    let amount =
        |value: Option<f64>| value.map_or(UNKNOWN.into(), |value| with_unit(value, &view.currency));
    let first = &view.risk[0];
    let when_known = [
        ("Below its peak".to_owned(), view.drawdown),
        (
            format!("Diversification of the {}", first.name()),
            view.diversification_benefit,
        ),
        (
            first.name().replace(&*first.horizon, "Overnight"),
            view.overnight_var,
        ),
        ("Basel capital".into(), view.capital),
    ];
    html! {
        dl {
            (total(&lead.name(), amount(lead.var)))
            (total("Value", amount(view.value)))
            (total("Gross value", amount(view.gross_value)))
            (total("Profit while watched", amount(view.profit)))
            @for (name, value) in when_known {
                @if value.is_some() { (total(&name, amount(value))) }
            }
            @if let Some(volatility) = view.volatility { (total("Volatility of gross value", with_unit(volatility, "annualised ratio"))) }
            @if view.history_seconds.is_some() { (total("VaR rests on", words::history(view.history_seconds))) }
        }
    }
}

fn horizon_tabs(choices: &Choices, view: &PortfolioView, lead: &RiskView) -> Markup {
    let horizons = view
        .risk
        .iter()
        .filter(|risk| risk.confidence == lead.confidence);
    html! {
        nav.tabs aria-label="Horizon" {
            span { "Horizon" }
            @for risk in horizons {
                (tab(&risk.horizon, &Choices::link(choices.range, Some(risk.span())), risk.horizon == lead.horizon))
            }
        }
    }
}

fn charts(scene: &Scene, view: &PortfolioView, lead: &RiskView) -> Markup {
    let currency = &view.currency;
    let var = scene.chart(&format!("{} in {currency}", lead.name()), Axis::Number);
    let var = var
        .reaching_zero()
        .line("", scene.points(&Curve::var_of(view, lead)));
    let profit = scene.chart(&format!("Profit in {currency}"), Axis::Number);
    let profit = profit.line("", scene.points(&Curve::profit(&view.name, currency)));
    html! { (var.limit("limit now", lead.limit)) (profit) }
}

fn risks(view: &PortfolioView) -> Table<Markup> {
    let head = [
        &*view.currency,
        "VaR",
        "Limit",
        "Used",
        "Shortfall",
        "Breaches",
        "Recent rate",
        "Kupiec p",
        "Independence p",
        "Zone",
    ];
    let (amounts, unknown) = (words::risk_column(view), || UNKNOWN.render());
    let rates = view
        .risk
        .iter()
        .map(|risk| risk.record.as_ref()?.breach_rate);
    let rates = Column::of_percents(rates);
    let rows = view.risk.iter().map(|risk| {
        let record = risk.record.clone().unwrap_or_default();
        [
            words::risk_name(risk).render(),
            html! { strong { (amounts.amount(risk.var)) } },
            amounts.amount(risk.limit).render(),
            risk.used()
                .map_or_else(unknown, |used| share(used).render()),
            amounts.amount(risk.expected_shortfall).render(),
            words::breaches(risk).render(),
            rates.percent(record.breach_rate).render(),
            p_value(record.kupiec_p).render(),
            p_value(record.independence_p).render(),
            words::zone(risk).map_or_else(unknown, |zone| zone.render()),
        ]
    });
    Table::new(head, rows).left(&["Zone"])
}

/// Those with a flawed price come first and then the largest risks, so a cut hides neither.
fn positions(view: &PortfolioView, place: usize) -> Markup {
    let (lead, mut shares) = (&view.risk[place], view.shares(place));
    shares.sort_by_key(|(position, _)| words::position_flaw(position).is_none());
    let heading = match shares.len() {
        all if all > MOST_POSITIONS => format!("{MOST_POSITIONS} of {all}"),
        _ => "Position".into(),
    };
    shares.truncate(MOST_POSITIONS);
    let units = Column::exact(shares.iter().map(|(position, _)| position.units));
    let values = Column::of(shares.iter().map(|(position, _)| position.value));
    let parts = Column::of(shares.iter().map(|(_, part)| *part));
    let rows = shares.iter().map(|&(position, part)| {
        let flaw = words::position_flaw(position);
        let bar = match part.zip(lead.var) {
            // A hedge lowers the VaR, and its bar is grey.
            Some((part, whole)) if whole > 0.0 => {
                gauge::bar(part / whole, (part < 0.0).then_some(Tone::Idle))
            }
            _ => html! {},
        };
        [
            html! { (position.symbol) @if let Some(flaw) = flaw { " " (Tone::Warn.badge(flaw)) } },
            parts.amount(part).render(),
            bar,
            values.amount(position.value).render(),
            units.amount(position.units).render(),
        ]
    });
    html! {
        h3 { "Shares of the " (lead.name()) small { "in " (view.currency) } }
        (Table::new([&heading, "Share", "", "Value", "Units"], rows).left(&[""]))
    }
}

fn explanation(scene: &Scene, view: &PortfolioView) -> Markup {
    let Some(answer) = scene.answers.explanations.get(&*view.name) else {
        return html! {};
    };
    html! {
        h3 { "Why it changed" }
        @match answer {
            Ok(change) => { p.sentence { (answers::headline(change)) } (answers::causes(change)) }
            Err(problem) => p.dim { "Not known: " (problem) "." }
        }
    }
}

fn what_if(scene: &Scene, view: &PortfolioView) -> Markup {
    let (snapshot, choices) = (scene.snapshot, scene.choices);
    let is_asked = choices.portfolio == *view.name;
    let number = snapshot
        .portfolios
        .iter()
        .position(|one| one.name == view.name);
    let id = format!("what-if-{}", number.unwrap_or_default());
    let mut offered = Vec::from_iter(view.positions.iter().map(|one| one.symbol.to_string()));
    offered.truncate(MOST_OFFERED);
    for symbol in snapshot.symbols.iter().take(MOST_OFFERED - offered.len()) {
        let name = words::instrument(snapshot, symbol);
        if !offered
            .iter()
            .any(|held| *held == name || **held == *symbol.symbol)
        {
            offered.push(name);
        }
    }
    html! {
        div id=(id) {
            h3 { "What if" small { "a trade, in units; negative to sell" } }
            form action={ "#" (id) } {
                input type="hidden" name="range" value=(choices.range.name());
                @if let Some(horizon) = choices.horizon { input type="hidden" name="horizon" value=(horizon); }
                input type="hidden" name="portfolio" value=(view.name);
                input name="symbol" aria-label="Symbol" placeholder="symbol" list={ (id) "-symbols" }
                    autocapitalize="off" required value=[is_asked.then_some(&choices.symbol)];
                datalist id={ (id) "-symbols" } { @for name in &offered { option value=(name) {} } }
                input name="units" aria-label="Units" placeholder="-0.5" required
                    value=[is_asked.then_some(&choices.units)];
                button { "Try" }
            }
            div {
                @match &scene.answers.what_if {
                    Some(Ok(answer)) if is_asked => {
                        p.sentence { (answers::trade(answer)) }
                        div.pair { (answers::before_and_after(answer)) (answers::limits(answer)) }
                    }
                    Some(Err(problem)) if is_asked => p.alert.warn { (problem) }
                    _ => {}
                }
            }
        }
    }
}
