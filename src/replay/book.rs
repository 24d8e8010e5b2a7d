//! What a replay opens with: a portfolio's risk at the end, in money.

use super::Outcome;
use crate::engine::PortfolioView;
use crate::view::figures::{Column, UNKNOWN, share, with_unit};
use crate::view::{Document, Table};

/// Further positions are summed in one row.
const MOST_POSITIONS: usize = 15;

/// Writes amounts alike. The portfolio `equal` has no currency and a value of 1, so its amounts are
/// written in percent.
struct Amounts {
    column: Column,
    in_percent: bool,
}

impl Amounts {
    fn of(view: &PortfolioView, values: impl IntoIterator<Item = Option<f64>>) -> Self {
        let in_percent = view.currency.is_empty();
        let column = if in_percent {
            Column::of_percents(values)
        } else {
            Column::of(values)
        };
        Self { column, in_percent }
    }

    fn write(&self, value: Option<f64>) -> String {
        if self.in_percent {
            self.column.percent(value)
        } else {
            self.column.amount(value)
        }
    }
}

impl Outcome {
    pub(super) fn add_book(&self, document: &mut Document, view: &PortfolioView) {
        let Some(lead) = view.lead(|risk| risk.var.is_some()) else {
            document.paragraph(format!("{} has no VaR at the end.", view.name));
            return;
        };
        document.paragraph(summary(view, lead));
        let scenarios = view.scenario_table();
        document.tables([self.risks(view), contributions(view, lead), scenarios]);
    }

    fn risks(&self, view: &PortfolioView) -> Table {
        let amounts = Amounts::of(
            view,
            view.risk.iter().flat_map(|risk| [risk.var, risk.limit]),
        );
        let score = self.scores.portfolios.get(&view.name);
        let rows = view.risk.iter().enumerate().map(|(place, risk)| {
            let tally = match place {
                0 => score.map(|score| &score.main),
                _ => score.and_then(|score| score.other(&risk.horizon, risk.confidence)),
            };
            let highest = tally.and_then(|tally| tally.highest_var);
            [
                risk.name(),
                amounts.write(risk.var),
                amounts.write(risk.expected_shortfall),
                amounts.write(risk.limit),
                risk.used().map_or(UNKNOWN.into(), share),
                amounts.write(highest.into_iter().chain(risk.var).reduce(f64::max)),
            ]
        });
        let head = [
            "",
            "At the end",
            "Shortfall",
            "Limit",
            "Used",
            "Highest forecast",
        ];
        Table::new(head, rows).titled(format!("Risk of {}, {}", view.name, unit(view)))
    }
}

fn unit(view: &PortfolioView) -> String {
    match &*view.currency {
        "" => "over its value".into(),
        currency => format!("in {currency}"),
    }
}

fn summary(view: &PortfolioView, lead: usize) -> String {
    let (name, risk) = (&view.name, &view.risk[lead]);
    let unit = if view.currency.is_empty() {
        "ratio"
    } else {
        &view.currency
    };
    let amount = |value: Option<f64>| value.map_or(UNKNOWN.into(), |value| with_unit(value, unit));
    let mut sentence = format!(
        "At the end, the {} of {name} is {}",
        risk.name(),
        amount(risk.var)
    );
    if view.currency.is_empty() {
        return sentence + " of its value, which it spreads equally over the symbols.";
    }
    sentence += &format!(", on a gross value of {}.", amount(view.gross_value));
    sentence + &format!(" Its profit over the replay is {}.", amount(view.profit))
}

/// Each position's share of the VaR at every horizon, at the confidence of the `lead` one.
fn contributions(view: &PortfolioView, lead: usize) -> Table {
    let places = (0..view.risk.len())
        .filter(|&place| view.risk[place].confidence == view.risk[lead].confidence);
    let places = Vec::from_iter(places);
    let mut rows: Vec<(String, Vec<Option<f64>>)> = Vec::new();
    for (position, _) in view.shares(lead) {
        let parts = places.iter().map(|&place| position.risk[place].var);
        rows.push((
            position.symbol.to_string(),
            [position.value].into_iter().chain(parts).collect(),
        ));
    }
    if rows.len() > MOST_POSITIONS {
        let rest = rows.split_off(MOST_POSITIONS - 1);
        let sum = |column: usize| rest.iter().map(|(_, figures)| figures[column]).sum();
        rows.push((
            format!("{} more", rest.len()),
            (0..=places.len()).map(sum).collect(),
        ));
    }
    let columns = (0..=places.len())
        .map(|column| Amounts::of(view, rows.iter().map(|(_, figures)| figures[column])));
    let columns = Vec::from_iter(columns);
    let written = rows.iter().map(|(name, figures)| {
        let figures = columns
            .iter()
            .zip(figures)
            .map(|(column, &figure)| column.write(figure));
        [name.clone()].into_iter().chain(figures)
    });
    let names = Vec::from_iter(places.iter().map(|&place| view.risk[place].name()));
    let head = ["", "Value"]
        .into_iter()
        .chain(names.iter().map(String::as_str));
    Table::new(head, written).titled(format!("Contributions, {}", unit(view)))
}
