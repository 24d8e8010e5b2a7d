//! A replay's outcome as tables, for the terminal and the report alike.

use super::Outcome;
use super::score::Score;
use crate::figures::{self, UNKNOWN, amount, count, moment, p_value, percent};
use crate::risk::{Backtest, Zone};

/// Alerts shown in a table; the JSON has more.
const SHOWN_ALERTS: usize = 20;

pub(super) struct Table {
    pub title: String,
    pub header: Vec<&'static str>,
    pub rows: Vec<Vec<String>>,
}

impl Outcome {
    /// For a terminal.
    pub(crate) fn text(&self) -> String {
        let mut tables = vec![self.backtests()];
        for (name, score) in &self.scores.portfolios {
            tables.extend([self.methods(name, score), self.horizons(name, score)]);
        }
        tables.extend([self.last_state(), self.capital(), self.fired()]);
        let text = |table: Table| {
            let rows = figures::table(table.header, 1, table.rows);
            (!rows.is_empty()).then(|| format!("\n\n{}\n{rows}", figures::plain(&table.title)))
        };
        self.overview() + &tables.into_iter().filter_map(text).collect::<String>()
    }

    /// What was read, in a sentence or two.
    pub(super) fn overview(&self) -> String {
        let some = |number: u64, what| {
            format!(
                "{} {what}{}",
                count(number),
                if number == 1 { "" } else { "s" }
            )
        };
        let mut text = some(self.snapshot.symbols.len() as u64, "symbol");
        if self.trades() > 0 {
            text += &format!(", {}", some(self.trades(), "trade"));
        }
        text += &format!(", bars of {}", self.snapshot.bar);
        if let Some((first, last)) = self.scores.period {
            text += &format!(
                ", {} to {}",
                moment(first - self.snapshot.bar),
                moment(last)
            );
        }
        let rejected = self
            .snapshot
            .feeds
            .iter()
            .flat_map(|feed| &feed.rejected)
            .filter(|(_, rows)| **rows > 0);
        let rejected: Vec<_> = rejected
            .map(|(reason, &rows)| format!("{} {}", count(rows), reason.name()))
            .collect();
        if !rejected.is_empty() {
            text += &format!(".\nRejected: {}", rejected.join(", "));
        }
        text + "."
    }

    /// Such as `99% 1m VaR`.
    pub(super) fn var_name(&self) -> String {
        format!(
            "{} {} VaR",
            figures::confidence(self.scores.confidence),
            self.snapshot.bar
        )
    }

    pub(super) fn backtests(&self) -> Table {
        let scored = self.scores.portfolios.iter().chain(&self.scores.symbols);
        let rows = scored
            .filter(|(_, score)| score.main.backtest.observations() > 0)
            .map(|(name, score)| {
                let backtest = &score.main.backtest;
                let size = [
                    name.to_string(),
                    count(backtest.observations()),
                    percent(score.coverage()),
                ];
                [
                    &size[..],
                    &judgement(backtest, score.against_baseline(self.scores.method)),
                ]
                .concat()
            });
        Table {
            title: format!("{} ({})", self.var_name(), self.scores.method),
            header: [&["", "Forecasts", "Of bars"][..], &JUDGEMENT].concat(),
            rows: rows.collect(),
        }
    }

    pub(super) fn methods(&self, name: &str, score: &Score) -> Table {
        let rows = score.methods.iter().map(|(method, backtest)| {
            [
                &[method.to_string()][..],
                &judgement(backtest, score.against_baseline(method)),
            ]
            .concat()
        });
        Table {
            title: format!("{} of {name}, by method", self.var_name()),
            header: [&[""][..], &JUDGEMENT].concat(),
            rows: rows.collect(),
        }
    }

    pub(super) fn horizons(&self, name: &str, score: &Score) -> Table {
        let bar = self.snapshot.bar.to_string();
        let main =
            (!score.others.is_empty()).then_some((&*bar, self.scores.confidence, &score.main));
        let others = score
            .others
            .iter()
            .map(|other| (&*other.label, other.confidence, &other.record));
        let rows = main
            .into_iter()
            .chain(others)
            .map(|(horizon, confidence, record)| {
                vec![
                    format!("{} {horizon}", figures::confidence(confidence)),
                    count(record.backtest.observations()),
                    rate(&record.backtest),
                    two_decimals(record.shortfall_ratio()),
                ]
            });
        Table {
            title: format!("VaR of {name}, by horizon"),
            header: vec!["", "Forecasts", "Breached", "Loss/ES on breaches"],
            rows: rows.collect(),
        }
    }

    pub(super) fn last_state(&self) -> Table {
        let rows = self.snapshot.symbols.iter().map(|symbol| {
            let risk = symbol.risk.first();
            let (var, shortfall) = (
                risk.and_then(|risk| risk.var),
                risk.and_then(|risk| risk.expected_shortfall),
            );
            let ratios = [symbol.volatility, symbol.event_volatility, var, shortfall].map(percent);
            [
                &[symbol.symbol.to_string(), amount(symbol.price)][..],
                &ratios,
            ]
            .concat()
        });
        Table {
            title: "At the end".into(),
            header: vec!["", "Price", "Volatility", "Event volatility", "VaR", "ES"],
            rows: rows.collect(),
        }
    }

    pub(super) fn capital(&self) -> Table {
        let rows = self.snapshot.portfolios.iter().filter_map(|portfolio| {
            let share = portfolio.capital? / portfolio.gross_value.filter(|&gross| gross > 0.0)?;
            Some(vec![
                portfolio.name.to_string(),
                format!("{} {}", amount(portfolio.capital), portfolio.currency),
                percent(Some(share)),
                two_decimals(portfolio.capital_add_on.map(|add_on| 3.0 + add_on)),
            ])
        });
        Table {
            title: "Basel capital".into(),
            header: vec!["", "Capital", "Of gross value", "Multiplier"],
            rows: rows.collect(),
        }
    }

    pub(super) fn fired(&self) -> Table {
        let rows = self.alerts.iter().take(SHOWN_ALERTS).map(|alert| {
            let what = format!("{}: {}", alert.name(), alert.summary);
            vec![
                what,
                moment(alert.starts_at),
                alert.ends_at.map_or(UNKNOWN.into(), moment),
            ]
        });
        let title = match self.alerts.len() {
            ..=SHOWN_ALERTS => "Alerts".into(),
            _ => format!(
                "The first {SHOWN_ALERTS} of {} alerts",
                count(self.alerts_fired)
            ),
        };
        Table {
            title,
            header: vec!["", "Fired", "Resolved"],
            rows: rows.collect(),
        }
    }
}

const JUDGEMENT: [&str; 6] = [
    "Breached",
    "Kupiec p",
    "Independence p",
    "Zone",
    "Pinball ×1e6",
    "vs EWMA",
];

fn judgement(backtest: &Backtest, against_baseline: Option<f64>) -> [String; 6] {
    [
        rate(backtest),
        p_value(backtest.kupiec().map(|test| test.p_value)),
        p_value(backtest.independence().map(|test| test.p_value)),
        backtest.zone().map_or(UNKNOWN, Zone::name).into(),
        amount(backtest.pinball_loss().map(|loss| loss * 1e6)),
        against_baseline.map_or(UNKNOWN.into(), |change| format!("{:+.1}%", 100.0 * change)),
    ]
}

fn rate(backtest: &Backtest) -> String {
    backtest
        .breach_rate()
        .map_or(UNKNOWN.into(), |rate| format!("{:.2}%", 100.0 * rate))
}

fn two_decimals(value: Option<f64>) -> String {
    value.map_or(UNKNOWN.into(), |value| format!("{value:.2}"))
}
