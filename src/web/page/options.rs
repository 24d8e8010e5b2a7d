//! What the page shows of options: implied against forecast volatility, Greeks, and the grid.

use maud::{Markup, Render, html};

use crate::engine::{GreeksView, PortfolioView, Snapshot};
use crate::view::Table;
use crate::view::figures::{Column, counted};
use crate::view::html::card;

pub(super) fn underlyings(snapshot: &Snapshot) -> Markup {
    if snapshot.underlyings.is_empty() {
        return html! {};
    }
    let live = snapshot.options.iter().filter(|view| !view.expired);
    let mut note = format!(
        "annualised, over 30 days; {}",
        counted(live.clone().count() as u64, "option")
    );
    let stale = live.filter(|view| view.stale).count();
    if stale > 0 {
        note += &format!(", {stale} without a fresh mark");
    }
    card(
        "Implied volatility",
        &note,
        snapshot.underlying_table().render(),
    )
}

pub(super) fn greeks(view: &PortfolioView) -> Markup {
    if view.greeks.is_empty() {
        return html! {};
    }
    html! {
        h3 { "Greeks" small { "of every position in each underlying" } }
        (view.greeks_table())
        @for greeks in view.greeks.iter().filter(|greeks| !greeks.grid.is_empty()) {
            h3 { "Profit if " (greeks.underlying) " moves at once" small { "in " (view.currency) "; implied volatility changes by a share of itself" } }
            (grid(greeks))
        }
    }
}

/// The prices run down the page, so that it fits a phone.
fn grid(greeks: &GreeksView) -> Table<Markup> {
    let profits = greeks.grid.iter().flat_map(|row| &row.profits);
    let largest = profits.fold(f64::MIN_POSITIVE, |largest, profit| {
        profit.abs().max(largest)
    });
    let column = Column::of([largest]);
    let cell = |profit: f64| {
        let tone = if profit < 0.0 { "--bad" } else { "--good" };
        let strength = 35.0 * profit.abs() / largest;
        let style = format!("background:color-mix(in srgb,var({tone}) {strength:.0}%,transparent)");
        html! { span.shaded style=(style) { (column.amount(profit)) } }
    };
    let rows = greeks
        .price_moves
        .iter()
        .enumerate()
        .rev()
        .map(|(place, &price)| {
            let cells = greeks
                .grid
                .iter()
                .filter_map(move |row| row.profits.get(place).copied());
            std::iter::once(change(price).render()).chain(cells.map(cell))
        });
    let heading = |volatility: f64| format!("Volatility {}", change(volatility));
    let head = Vec::from_iter(greeks.grid.iter().map(|row| heading(row.volatility_move)));
    let head = std::iter::once("Price").chain(head.iter().map(String::as_str));
    Table::new(head, rows)
}

fn change(fraction: f64) -> String {
    if fraction == 0.0 {
        return "as now".into();
    }
    format!("{:+.0}%", 100.0 * fraction)
}
