//! A replay's outcome as an HTML report.

use super::Outcome;
use super::plots::{MOST_DRAWN, Plot, Plots};
use super::score::Score;
use crate::view::figures::confidence;
use crate::view::{Axis, Chart, Document, HeatMap, Verdict};

const READING_GUIDE: &str = "Each forecast was made before its bar began. A Kupiec p below 0.05 says that the \
    breach rate is not the promised one, and an independence p below 0.05 that breaches come in runs. The \
    pinball loss punishes a VaR that is too high as well as one that is too low; lower is better, and the \
    last column compares it with that of an EWMA (0.94) with a normal quantile, on returns over the same \
    horizon. Over a day that is RiskMetrics. Forecasts over several bars overlap, and one loss breaches \
    many of them, so their test is of one series that does not. Loss/ES is the mean loss on a breach over its \
    expected shortfall; 1 is right.";
const CAPITAL_GUIDE: &str = "Capital is the larger of the latest ten-day 99% VaR and a multiple of its mean over \
    60 days. The multiplier rises from 3 to 4 with the breaches of the last 250 days.";

impl Outcome {
    /// Nothing, unless the replay was asked to plot.
    pub(crate) fn page(&self) -> Option<Document> {
        let plots = self.plots.as_ref()?;
        let mut page = Document::new("Value-at-Risk report");
        let overview = [Some(self.overview()), self.rejected()];
        page.paragraph(Vec::from_iter(overview.into_iter().flatten()).join(" "));
        for view in &self.snapshot.portfolios {
            self.add_book(page.heading(format!("Portfolio {}", view.name)), view);
        }
        for (name, score) in &self.scores.portfolios {
            page.heading(format!("How the VaR of {name} held"));
            page.tables([self.horizons(name, score)]);
            for other in &score.others {
                let verdict = Verdict::of(other.tally.without_overlap(), other.confidence);
                let (horizon, level) = (&other.label, confidence(other.confidence));
                let sentences = verdict.sentences().join(" ");
                page.paragraph(format!(
                    "{horizon} {level} VaR, without overlap: {sentences}"
                ));
            }
            self.score_section(&mut page, score, plots.portfolios.get(name));
            page.tables([self.methods(name, score)]);
        }
        page.heading("The tests").paragraph(READING_GUIDE);
        page.tables([self.backtests()]);
        self.capital_section(&mut page, plots);
        self.correlation_section(&mut page, plots);
        for (name, plot) in &plots.symbols {
            if let Some(score) = self.scores.symbols.get(name) {
                self.score_section(page.heading(&**name), score, Some(plot));
            }
        }
        page.heading("Symbols");
        if self.snapshot.symbols.len() > MOST_DRAWN {
            page.paragraph(format!(
                "Only the first {MOST_DRAWN} symbols are drawn above."
            ));
        }
        page.tables([self.last_state(), self.fired()]);
        if !self.notes.is_empty() {
            page.heading("Notes");
            for note in &self.notes {
                page.paragraph(note);
            }
        }
        Some(page)
    }

    fn score_section(&self, page: &mut Document, score: &Score, plot: Option<&Plot>) {
        let sentences = Verdict::of(&score.main.backtest, self.scores.confidence).sentences();
        page.paragraph(format!("{}: {}", self.var_name(), sentences.join(" ")));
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

    fn capital_section(&self, page: &mut Document, plots: &Plots) {
        let table = self.capital();
        page.heading("Capital").paragraph(CAPITAL_GUIDE);
        if table.is_empty() {
            page.paragraph("There is no figure, as no one-day forecast was scored.");
        }
        let lines = plots.portfolios.iter();
        page.chart(lines.fold(
            over_time("Capital over gross value"),
            |chart, (name, plot)| chart.line(name, plot.capital.clone()),
        ));
        page.tables([table]);
    }

    fn correlation_section(&self, page: &mut Document, plots: &Plots) {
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
        let pairs = pairs
            .iter()
            .map(|pair| ([&*pair.symbol, &*pair.other], pair.correlation));
        page.heading("Correlations")
            .chart(chart)
            .heat_map("At the end", HeatMap::of_pairs(pairs));
    }
}

fn over_time(title: &str) -> Chart {
    Chart::new(title, Axis::Time, Axis::Percent)
}
