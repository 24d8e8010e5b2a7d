//! A replay's outcome as tables, for the terminal and the report alike.

use super::Outcome;
use super::score::{Score, Tally};
use crate::risk::{Backtest, Zone};
use crate::view::figures::{
    self, UNKNOWN, amount, count, counted, fixed, moment, p_value, percent, with_unit,
};
use crate::view::{Document, Table, Verdict};

/// Alerts shown in a table; the JSON has more.
const SHOWN_ALERTS: usize = 20;

impl Outcome {
    /// For a terminal.
    pub(crate) fn text(&self) -> String {
        let mut document = Document::new(self.overview());
        if let Some(rejected) = self.rejected() {
            document.paragraph(rejected);
        }
        for view in &self.snapshot.portfolios {
            self.add_book(&mut document, view);
        }
        document.tables([self.backtests()]);
        for (name, score) in &self.scores.portfolios {
            document.tables([self.horizons(name, score), self.methods(name, score)]);
        }
        document
            .tables([self.last_state(), self.capital(), self.fired()])
            .text()
    }

    /// What was read, in a sentence.
    pub(super) fn overview(&self) -> String {
        let bar = self.snapshot.bar;
        let mut parts = vec![counted(self.snapshot.symbols.len() as u64, "symbol")];
        if self.trades() > 0 {
            let noun = if self.reading.noun == "quote" {
                "quote"
            } else {
                "trade"
            };
            parts.push(counted(self.trades(), noun));
        }
        parts.push(format!("bars of {bar}"));
        if let (Some(first), Some(last)) = (self.scores.first_end, self.scores.last_end) {
            parts.push(format!("{} to {}", moment(first - bar), moment(last)));
        }
        parts.join(", ") + "."
    }

    /// The rows that were rejected, in a sentence, if there were any.
    pub(super) fn rejected(&self) -> Option<String> {
        let all = self.rejections().into_iter();
        let counts: Vec<_> = all
            .filter(|(_, rows)| *rows > 0)
            .map(|(reason, rows)| format!("{} {}", count(rows), reason.name()))
            .collect();
        (!counts.is_empty()).then(|| format!("Rejected: {}.", counts.join(", ")))
    }

    /// Such as `1m 99% VaR`.
    pub(super) fn var_name(&self) -> String {
        format!(
            "{} {} VaR",
            self.snapshot.bar,
            figures::confidence(self.scores.confidence)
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
        Table::new(
            [&["", "Forecasts", "Of bars"][..], &JUDGEMENT].concat(),
            rows,
        )
        .titled(format!("{} ({})", self.var_name(), self.scores.method))
    }

    pub(super) fn methods(&self, name: &str, score: &Score) -> Table {
        let rows = score.methods.iter().map(|(method, backtest)| {
            [
                &[method.to_string()][..],
                &judgement(backtest, score.against_baseline(method)),
            ]
            .concat()
        });
        Table::new([&[""][..], &JUDGEMENT].concat(), rows)
            .titled(format!("{} of {name}, by method", self.var_name()))
    }

    pub(super) fn horizons(&self, name: &str, score: &Score) -> Table {
        let row = |horizon: &str, confidence: f64, tally: &Tally, against_baseline: Option<f64>| {
            let apart = tally.without_overlap();
            [
                format!("{horizon} {}", figures::confidence(confidence)),
                count(tally.backtest.observations()),
                rate(&tally.backtest),
                format!(
                    "{} of {}",
                    count(apart.breaches()),
                    count(apart.observations())
                ),
                p_value(apart.kupiec().map(|test| test.p_value)),
                Verdict::of(apart, confidence).in_a_word().into(),
                fixed(tally.shortfall_ratio(), 2),
                change(against_baseline),
            ]
        };
        let mut rows = Vec::new();
        if !score.others.is_empty() {
            // The same comparison as in the table of methods.
            let against_baseline = score.against_baseline(self.scores.method);
            let bar = self.snapshot.bar.to_string();
            rows.push(row(
                &bar,
                self.scores.confidence,
                &score.main,
                against_baseline,
            ));
        }
        for other in &score.others {
            rows.push(row(
                &other.label,
                other.confidence,
                &other.tally,
                other.tally.against_baseline(),
            ));
        }
        let head = [
            "",
            "Forecasts",
            "Breached",
            "Without overlap",
            "Kupiec p",
            "Verdict",
            "Loss/ES",
            "vs EWMA",
        ];
        Table::new(head, rows)
            .left(&["Verdict"])
            .titled(format!("VaR of {name}, by horizon"))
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
        Table::new(
            [
                "",
                "Price",
                "Vol a year",
                "Event vol",
                &self.var_name(),
                "Shortfall",
            ],
            rows,
        )
        .titled("At the end")
    }

    pub(super) fn capital(&self) -> Table {
        let rows = self.snapshot.portfolios.iter().filter_map(|portfolio| {
            let share = portfolio.capital? / portfolio.gross_value.filter(|&gross| gross > 0.0)?;
            Some(vec![
                portfolio.name.to_string(),
                format!("{} {}", amount(portfolio.capital), portfolio.currency),
                percent(Some(share)),
                fixed(portfolio.capital_add_on.map(|add_on| 3.0 + add_on), 2),
            ])
        });
        Table::new(["", "Capital", "Of gross value", "Multiplier"], rows).titled("Basel capital")
    }

    pub(super) fn fired(&self) -> Table {
        let rows = self.alerts.iter().take(SHOWN_ALERTS).map(|alert| {
            let figure = |name: &str| {
                let unit = alert.annotations.get("unit").map_or("", String::as_str);
                let value = alert
                    .annotations
                    .get(name)
                    .and_then(|value| value.parse().ok());
                // A state or a moment has no limit, and no unit of its own.
                let has_limit = alert.annotations.contains_key("limit");
                match value {
                    Some(value) if has_limit => with_unit(value, unit),
                    _ => UNKNOWN.into(),
                }
            };
            [
                format!("{} {}", alert.name(), alert.subject().unwrap_or_default()),
                moment(alert.starts_at),
                alert.ends_at.map_or("to the end".into(), |end| {
                    figures::rough(end - alert.starts_at)
                }),
                figure("limit"),
                figure("worst"),
            ]
        });
        let title = match self.alerts.len() {
            ..=SHOWN_ALERTS => "Alerts".into(),
            _ => format!(
                "The first {SHOWN_ALERTS} of {} alerts",
                count(self.alerts_fired)
            ),
        };
        Table::new(["", "Fired", "Lasted", "Limit", "Worst"], rows).titled(title)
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
        pinball(backtest),
        change(against_baseline),
    ]
}

fn pinball(backtest: &Backtest) -> String {
    amount(backtest.pinball_loss().map(|loss| loss * 1e6))
}

fn change(fraction: Option<f64>) -> String {
    fraction.map_or(UNKNOWN.into(), |change| format!("{:+.1}%", 100.0 * change))
}

fn rate(backtest: &Backtest) -> String {
    backtest
        .breach_rate()
        .map_or(UNKNOWN.into(), |rate| format!("{:.2}%", 100.0 * rate))
}
