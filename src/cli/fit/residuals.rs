//! Tables and plots of standardised residuals.

use super::data::Data;
use super::estimates::{TEST_HEAD, test_row};
use super::outcome::Outcome;
use crate::stats::{Diagnostics, Law};
use crate::view::figures::UNKNOWN;
use crate::view::{Axis, Chart};

/// The most points of a quantile plot, as each costs the inversion of a law.
const QUANTILES: usize = 400;

/// Adds every diagnostic to both the JSON and the text.
pub(super) fn report(outcome: &mut Outcome, diagnostics: &Diagnostics) {
    let figure =
        |value: Option<f64>| value.map_or(UNKNOWN.to_owned(), |value| format!("{value:.3}"));
    let Diagnostics {
        skewness,
        excess_kurtosis,
        durbin_watson,
        ..
    } = *diagnostics;
    outcome
        .field("diagnostics", diagnostics)
        .heading("Standardised residuals z")
        .sentence(format!(
            "Skewness {}, excess kurtosis {}, Durbin-Watson {}.",
            figure(skewness),
            figure(excess_kurtosis),
            figure(durbin_watson)
        ));
    let tests = [
        ("Ljung-Box on z", diagnostics.ljung_box),
        ("Ljung-Box on z²", diagnostics.ljung_box_squared),
        ("ARCH-LM", diagnostics.arch_lm),
        ("Jarque-Bera", diagnostics.jarque_bera),
    ];
    let tests = tests
        .into_iter()
        .filter_map(|(label, test)| Some(test_row(label, test?)));
    let moments = diagnostics
        .moment_tests
        .iter()
        .map(|(name, test)| test_row(&moment_label(name), *test));
    outcome.table(&TEST_HEAD, tests.chain(moments));

    let correlations = [
        ("z", &diagnostics.autocorrelations),
        ("z²", &diagnostics.autocorrelations_squared),
    ];
    let row = |(name, values): (&str, &Vec<f64>)| {
        let figures = (0..10).map(|lag| figure(values.get(lag).copied()));
        std::iter::once(name.to_owned()).chain(figures).collect()
    };
    let head = [
        "Correlation at lag",
        "1",
        "2",
        "3",
        "4",
        "5",
        "6",
        "7",
        "8",
        "9",
        "10",
    ];
    outcome.table(&head, correlations.map(row));

    let tails = diagnostics.tails.iter().map(|tail| {
        vec![
            format!("|z| > {}", tail.beyond),
            tail.observed.to_string(),
            format!("{:.2}", tail.expected),
        ]
    });
    outcome.table(&["Tail", "Observed", "Expected"], tails);
}

fn moment_label(name: &str) -> String {
    let (moment, lag) = name
        .split_once("_lag")
        .map_or((name, None), |(moment, lag)| (moment, Some(lag)));
    let term = if moment == "mean" { "z" } else { "z² − 1" };
    match lag {
        None => format!("Mean of {term} is 0"),
        Some(lag) => format!("  times its lag {lag}"),
    }
}

/// Adds the plots of the residuals over time, against their law, and of their autocorrelations.
pub(super) fn plot(
    outcome: &mut Outcome,
    data: &Data,
    z: &[f64],
    law: &Law,
    diagnostics: &Diagnostics,
) {
    outcome
        .chart(
            data.chart("Standardised residuals")
                .line("z", data.points(z.iter().copied())),
        )
        .chart(quantile_plot(z, |p| law.quantile(p)))
        .chart(correlogram("z", &diagnostics.autocorrelations, z.len()))
        .chart(correlogram(
            "z²",
            &diagnostics.autocorrelations_squared,
            z.len(),
        ));
}

pub(super) fn quantile_plot(values: &[f64], quantile: impl Fn(f64) -> f64) -> Chart {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    let (n, stride) = (sorted.len(), 1 + 2 * sorted.len() / QUANTILES);
    // The tails are what the plot is for, so they keep every point.
    let shown = (0..n).filter(|&rank| rank.min(n - 1 - rank) < QUANTILES / 4 || rank % stride == 0);
    let points: Vec<_> = shown
        .map(|rank| (quantile((rank as f64 + 0.5) / n as f64), sorted[rank]))
        .collect();
    Chart::new(
        "Quantiles of the residuals, against those of their law",
        Axis::Number,
        Axis::Number,
    )
    .guide("a perfect fit", points.iter().map(|&(x, _)| (x, x)))
    .scatter("residuals", points)
}

pub(super) fn correlogram(name: &str, correlations: &[f64], observations: usize) -> Chart {
    let limit = Law::Normal.quantile(0.975) / (observations as f64).sqrt();
    let across = |level| [(0.5, level), (correlations.len() as f64 + 0.5, level)];
    Chart::new(
        format!("Autocorrelations of {name}, by lag"),
        Axis::Number,
        Axis::Number,
    )
    .bars(name, (1..).map(f64::from).zip(correlations.iter().copied()))
    .guide("95% limits for white noise", across(limit))
    .guide("", across(-limit))
}
