//! A replay's outcome as an HTML report.

use super::Outcome;
use super::plots::{MOST_DRAWN, Plot, Plots};
use super::score::Score;
use super::tables::Table;
use crate::report::{Axis, Chart, Page, Verdict};

const READING_GUIDE: &str = "Each forecast was made before its bar began. A Kupiec p below 0.05 says that the \
    breach rate is not the promised one, and an independence p below 0.05 that breaches come in runs. The \
    pinball loss punishes a VaR that is too high as well as one that is too low; lower is better, and the \
    last column compares it with that of an EWMA (0.94) with a normal quantile.";
const CAPITAL_GUIDE: &str = "Capital is the larger of the latest ten-day 99% VaR and a multiple of its mean over \
    60 days. The multiplier rises from 3 to 4 with the breaches of the last 250 days.";

impl Outcome {
    /// Nothing, unless the replay was asked to plot.
    pub(crate) fn page(&self) -> Option<Page> {
        let plots = self.plots.as_ref()?;
        let mut page = Page::new("Value-at-Risk report");
        page.paragraph(&self.overview());
        for (name, score) in &self.scores.portfolios {
            page.heading(&format!("Portfolio {name}"));
            self.record(&mut page, score, plots.portfolios.get(name));
            add_table(&mut page, self.methods(name, score));
            add_table(&mut page, self.horizons(name, score));
        }
        page.heading("The tests").paragraph(READING_GUIDE);
        add_table(&mut page, self.backtests());
        self.capital_section(&mut page, plots);
        self.correlation_section(&mut page, plots);
        for (name, plot) in &plots.symbols {
            if let Some(score) = self.scores.symbols.get(name) {
                self.record(page.heading(name), score, Some(plot));
            }
        }
        page.heading("Symbols");
        if self.snapshot.symbols.len() > MOST_DRAWN {
            page.paragraph(&format!(
                "Only the first {MOST_DRAWN} symbols are drawn above."
            ));
        }
        add_table(&mut page, self.last_state());
        add_table(&mut page, self.fired());
        if !self.notes.is_empty() {
            page.heading("Notes");
            self.notes.iter().for_each(|note| _ = page.paragraph(note));
        }
        Some(page)
    }

    fn record(&self, page: &mut Page, score: &Score, plot: Option<&Plot>) {
        page.paragraph(
            &Verdict::of(&score.main.backtest, self.scores.confidence)
                .sentences()
                .join(" "),
        );
        let Some(plot) = plot else { return };
        let returns = over_time(&format!("Returns against the {}", self.var_name()))
            .guide("Return", plot.returns.points())
            .line("VaR", plot.var.points())
            .scatter("Breach", plot.breaches.points());
        let volatility = over_time("Annualised volatility")
            .guide("Event clock", plot.event_volatility.points())
            .line("Bar clock", plot.volatility.points());
        page.chart(returns).chart(volatility);
    }

    fn capital_section(&self, page: &mut Page, plots: &Plots) {
        let table = self.capital();
        page.heading("Capital").paragraph(CAPITAL_GUIDE);
        if table.rows.is_empty() {
            page.paragraph("There is no figure, as no one-day forecast was scored.");
        }
        let lines = plots.portfolios.iter();
        page.chart(lines.fold(
            over_time("Capital over gross value"),
            |chart, (name, plot)| chart.line(name, plot.capital.clone()),
        ));
        add_table(page, table);
    }

    fn correlation_section(&self, page: &mut Page, plots: &Plots) {
        let pairs = &self.snapshot.correlations;
        if pairs.is_empty() {
            return;
        }
        let chart = Chart::new("Over time", Axis::Time, Axis::Number);
        let chart = plots
            .correlations
            .iter()
            .fold(chart, |chart, (name, series)| {
                chart.line(name, series.clone())
            });
        let mut names: Vec<_> = pairs
            .iter()
            .flat_map(|pair| [&*pair.symbol, &*pair.other])
            .collect();
        names.sort_unstable();
        names.dedup();
        page.heading("Correlations")
            .chart(chart)
            .heat_map("At the end", &names, |row, column| {
                let is = |a: usize, b: usize| {
                    pairs
                        .iter()
                        .find(|pair| *pair.symbol == *names[a] && *pair.other == *names[b])
                };
                let pair = is(row, column).or_else(|| is(column, row));
                pair.map(|pair| pair.correlation)
                    .or((row == column).then_some(1.0))
            });
    }
}

fn over_time(title: &str) -> Chart {
    Chart::new(title, Axis::Time, Axis::Percent)
}

fn add_table(page: &mut Page, mut table: Table) {
    if !table.rows.is_empty() {
        let mut header: Vec<&str> = std::mem::take(&mut table.header);
        header[0] = &table.title;
        page.table(&header, table.rows);
    }
}
