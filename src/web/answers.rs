//! The answers of `what-if` and `explain` as sentences and tables, for the page and the terminal.

use super::words;
use crate::engine::{Explanation, Parts, PortfolioView, WhatIf};
use crate::view::figures::{Column, UNKNOWN, confidence, listed, minute, share, units, with_unit};
use crate::view::{Document, Table};

/// Further positions are summed in one row.
const MOST_POSITIONS: usize = 10;

pub(crate) fn explanation_text(change: &Explanation) -> String {
    let mut document = Document::new(format!("{}: {}", change.portfolio, headline(change)));
    document.table(causes(change)).text()
}

pub(super) fn headline(change: &Explanation) -> String {
    let (column, currency) = (change.column(), &change.currency);
    let (from, to) = (column.amount(change.from), column.amount(change.to));
    let mut sentence = format!(
        "the {} {} VaR went from {from} at {} to {to} {currency} now ({})",
        change.horizon,
        confidence(change.confidence),
        minute(change.from_time, change.to_time),
        column.change(change.to - change.from),
    );
    if !change.main_causes().is_empty() {
        sentence += &format!(": {}", change.causes_in_words());
    }
    sentence + "."
}

/// A row for the whole and one for each position, with a column for each cause.
pub(super) fn causes(change: &Explanation) -> Table {
    let mut rows = vec![("Total".to_owned(), change.from, change.to, change.parts)];
    let (first, rest) = change
        .positions
        .split_at(change.positions.len().min(MOST_POSITIONS));
    rows.extend(
        first
            .iter()
            .map(|one| (one.symbol.clone(), one.from, one.to, one.parts)),
    );
    if !rest.is_empty() {
        let (mut from, mut to, mut parts) = (0.0, 0.0, Parts::default());
        for one in rest {
            (from, to) = (from + one.from, to + one.to);
            parts.add(one.parts);
        }
        rows.push((format!("{} more", rest.len()), from, to, parts));
    }
    let column = change.column();
    let rows = rows.into_iter().map(|(name, from, to, parts)| {
        let parts = parts.named().map(|(_, part)| column.change(part));
        [name, column.amount(from), column.amount(to)]
            .into_iter()
            .chain(parts)
    });
    let head = [
        &*change.currency,
        "Then",
        "Now",
        "Positions",
        "Prices",
        "Volatility",
        "Correlation",
        "Calibration",
    ];
    Table::new(head, rows)
}

pub(crate) fn what_if_text(answer: &WhatIf) -> String {
    let name = &answer.before.portfolio.name;
    let mut document = Document::new(format!("{name}: {}", trade(answer)));
    document
        .tables([before_and_after(answer), limits(answer)])
        .text()
}

pub(super) fn trade(answer: &WhatIf) -> String {
    let legs = answer.changes.iter().map(|(symbol, &change)| {
        let verb = if change < 0.0 { "sell" } else { "buy" };
        format!("{verb} {} {symbol}", units(change.abs()))
    });
    let legs = listed(&Vec::from_iter(legs), "and");
    let mut sentence = format!("if you {legs} at the last prices. Nothing has been changed.");
    let after = &answer.after.portfolio;
    for position in &after.positions {
        match words::position_flaw(position) {
            Some("stale") => sentence += &format!(" The price of {} is stale.", position.symbol),
            Some(_) => sentence += &format!(" {} has no price.", position.symbol),
            None => {}
        }
    }
    if let Some(wait) = after.warm_up_seconds {
        sentence += &format!(" There is no VaR for {} more.", words::wait(wait));
    }
    sentence
}

pub(super) fn before_and_after(answer: &WhatIf) -> Table {
    let figures = |view: &PortfolioView| {
        let mut figures = Vec::from_iter(view.risk.iter().map(|risk| (risk.name(), risk.var)));
        let shortfalls = view.risk.iter();
        figures.extend(shortfalls.map(|risk| {
            (
                risk.name().replace("VaR", "shortfall"),
                risk.expected_shortfall,
            )
        }));
        let scenarios = view.scenarios.iter();
        figures.extend(scenarios.map(|one| (format!("Loss in {}", one.name), one.loss)));
        figures.extend([
            ("Value".into(), view.value),
            ("Gross value".into(), view.gross_value),
        ]);
        figures
    };
    let (before, after) = (
        figures(&answer.before.portfolio),
        figures(&answer.after.portfolio),
    );
    let column = Column::of(before.iter().chain(&after).map(|(_, value)| *value));
    let rows = before
        .into_iter()
        .zip(after)
        .map(|((name, before), (_, after))| {
            let change = after.zip(before).map(|(after, before)| after - before);
            [
                name,
                column.amount(before),
                column.amount(after),
                column.change(change),
            ]
        });
    Table::new(
        [
            &*answer.before.portfolio.currency,
            "Before",
            "After",
            "Change",
        ],
        rows,
    )
}

pub(super) fn limits(answer: &WhatIf) -> Table {
    let pairs = answer.before.limits.iter().zip(&answer.after.limits);
    let pairs = pairs.filter(|(before, after)| before.used.or(after.used).is_some());
    let rows = pairs.map(|(before, after)| {
        let used = |used: Option<f64>| used.map_or(UNKNOWN.into(), share);
        let verdict = if after.used > Some(1.0) { "over" } else { "" };
        let limit = format!(
            "{}, {}",
            before.description,
            with_unit(before.limit, &before.unit)
        );
        [limit, used(before.used), used(after.used), verdict.into()]
    });
    Table::new(["Limit used", "Before", "After", ""], rows)
}
