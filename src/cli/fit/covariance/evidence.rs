//! Tests of a covariance model's residuals, and plots of its path through the sample.

use rayon::prelude::*;
use serde_json::json;

use super::outlook::mean_correlation;
use crate::cli::fit::args::Args;
use crate::cli::fit::data::Data;
use crate::cli::fit::estimates::{TEST_HEAD, test_row};
use crate::cli::fit::outcome::{Outcome, object};
use crate::model::covariance::{Fit, Model};
use crate::stats::{Diagnostics, Law, Test};
use crate::view::figures::{number, p_value};

/// More lines than this on one chart cannot be told apart.
const MOST_LINES: usize = 6;

pub(super) fn report(outcome: &mut Outcome, args: &Args, data: &Data, fit: &Fit) {
    let names = &data.table.names;
    if args.report.is_some() {
        plot(outcome, data, &fit.model);
    }
    let (constant, granger) = (fit.constant_correlation_test(), fit.granger_tests());
    let leads = granger.iter().map(|g| {
        test_row(
            &format!("{} does not lead {}", names[g.cause], names[g.effect]),
            g.test,
        )
    });
    let rows = constant
        .map(|test| test_row("Correlations are constant", test))
        .into_iter()
        .chain(leads);
    outcome.heading("Tests").table(&TEST_HEAD, rows);
    let entry = |g: &crate::model::covariance::Granger| {
        let mut entry = json!(g.test);
        (entry["cause"], entry["effect"]) = (json!(names[g.cause]), json!(names[g.effect]));
        entry
    };
    let law = fit
        .model
        .parameter("nu")
        .map_or(Law::Normal, |nu| Law::T { nu });
    let fitted_lags = fit
        .model
        .margins()
        .first()
        .map_or(0, |margin| margin.spec().mean().arma_terms());
    let examine =
        |z: &Vec<f64>| Diagnostics::new(z, &law, fitted_lags + fit.model.var().lags.len());
    let residuals: Vec<Diagnostics> = fit
        .model
        .standardised_residuals(&data.table.columns)
        .par_iter()
        .map(examine)
        .collect();
    let row = |(name, found): (&String, &Diagnostics)| {
        let p = |test: Option<Test>| p_value(test.map(|test| test.p_value));
        let shape = [found.skewness, found.excess_kurtosis].map(number);
        let tests = [found.ljung_box, found.ljung_box_squared, found.arch_lm].map(p);
        [name.clone()]
            .into_iter()
            .chain(shape)
            .chain(tests)
            .collect()
    };
    let diagnostics = json!({
        "constant_correlation": constant,
        "granger": granger.iter().map(entry).collect::<Vec<_>>(),
        "residuals": object(names.iter().zip(residuals.iter().map(|found| json!(found)))),
    });
    outcome
        .field("diagnostics", diagnostics)
        .heading("Standardised residuals")
        .table(
            &[
                "Series",
                "Skewness",
                "Excess kurtosis",
                "Ljung-Box p",
                "Of squares, p",
                "ARCH-LM p",
            ],
            names.iter().zip(&residuals).map(row),
        );
}

/// The correlations and volatilities over time: all of them for a few series, and the first few with
/// their mean for many.
fn plot(outcome: &mut Outcome, data: &Data, model: &Model) {
    let names = &data.table.names;
    let all_pairs = (1..names.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
    let pairs: Vec<_> = all_pairs.take(MOST_LINES).collect();
    let mut means = Vec::new();
    let mut correlations = vec![Vec::new(); pairs.len()];
    let mut volatilities = vec![Vec::new(); names.len().min(MOST_LINES)];
    model.walk(&data.table.columns, |filter, _| {
        let correlation = filter.covariance().correlation();
        means.push(mean_correlation(&correlation));
        correlations
            .iter_mut()
            .zip(&pairs)
            .for_each(|(path, &pair)| path.push(correlation[pair]));
        volatilities
            .iter_mut()
            .enumerate()
            .for_each(|(i, path)| path.push(filter.variance(i).sqrt()));
    });
    outcome.heading("Over time");
    if names.len() > 2 {
        outcome.chart(
            data.chart("Mean correlation")
                .line("all pairs", data.points(means)),
        );
    }
    let lines = pairs.iter().zip(correlations);
    outcome.chart(
        lines.fold(data.chart("Correlations"), |chart, (&(i, j), path)| {
            chart.line(&format!("{} and {}", names[i], names[j]), data.points(path))
        }),
    );
    let lines = names.iter().zip(volatilities);
    outcome.chart(
        lines.fold(data.chart("Volatilities"), |chart, (name, path)| {
            chart.line(name, data.points(path))
        }),
    );
}
