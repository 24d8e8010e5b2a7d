//! What a covariance model implies: its long run, its forecasts and the risk of a portfolio.

use serde_json::json;

use super::tabulate;
use crate::cli::fit::args::Args;
use crate::cli::fit::data::Data;
use crate::cli::fit::outcome::Outcome;
use crate::cli::fit::risk::Risk;
use crate::cli::long_run;
use crate::model::covariance::{Bekk, Matrix, Model};
use crate::stats::Law;
use crate::view::figures::{confidence, number};
use crate::view::{Axis, Chart, HeatMap};

/// The vec form of more series than this runs to thousands of numbers.
const LARGEST_CONVERTED: usize = 6;

/// The most numbers that the matrices of a forecast may hold together.
const MOST_FORECAST_VALUES: usize = 5_000_000;

pub(super) fn report(outcome: &mut Outcome, args: &Args, data: &Data, model: &Model) {
    let names = &data.table.names;
    let long_run = long_run(outcome, data, model);
    let steps = args.steps().min(MOST_FORECAST_VALUES / names.len().pow(2));
    if steps < args.steps() {
        crate::cli::output::note(format_args!(
            "for {} series the forecast stops after {steps} steps",
            names.len()
        ));
    }
    let forecasts = model.filter(&data.table.columns).forecast(steps.max(1));
    let correlation = forecasts[0].correlation();
    outcome
        .field("covariance", &forecasts[0])
        .field("correlation", &correlation)
        .heading("The next observation");
    tabulate(outcome, "Covariance", names, &forecasts[0]);
    tabulate(outcome, "Correlation", names, &correlation);
    let map = HeatMap::of_matrix(names, |i, j| correlation[(i, j)]);
    outcome.heat_map("Correlations of the next observation", map);
    if steps > 0 {
        forecast(outcome, &forecasts);
    }
    if !args.several.weights.is_empty() {
        portfolio(outcome, args, model, &forecasts, long_run.as_ref());
    }
}

/// Gives the long-run covariance, if the sample can support one.
fn long_run(outcome: &mut Outcome, data: &Data, model: &Model) -> Option<Matrix> {
    let (names, columns) = (&data.table.names, &data.table.columns);
    let (mut covariance, exponent) = (model.long_run_covariance(), model.lyapunov_exponent());
    let is_stationary = covariance.is_some();
    let doubt = columns.iter().enumerate().find_map(|(i, returns)| {
        let variance = covariance.as_ref().map(|matrix| matrix[(i, i)]);
        long_run::doubt(model.spectral_radius(), variance, returns)
    });
    let verdict = match (&covariance, exponent) {
        (Some(_), _) if doubt.is_some() => "Only just stationary.",
        (Some(_), _) => "Stationary, with a finite covariance.",
        (None, Some(..0.0)) => "Strictly stationary, but with no finite covariance.",
        (None, _) => {
            "Not covariance stationary: shocks do not fade on average, so there is no long run."
        }
    };
    covariance.take_if(|_| doubt.is_some());
    outcome
        .heading("The long run")
        .properties(&[
            (
                "spectral_radius",
                "Spectral radius",
                Some(model.spectral_radius()),
            ),
            ("stationarity_exponent", "Lyapunov exponent", exponent),
        ])
        .field("weakly_stationary", is_stationary)
        .field(
            "strictly_stationary",
            exponent.map(|exponent| exponent < 0.0),
        )
        .field("long_run_covariance", &covariance)
        .field("long_run_correlation", model.long_run_correlation())
        .sentence(verdict);
    if let Some(doubt) = doubt {
        outcome.warn(format!("No long-run covariance is given: {doubt}."));
    }
    if let Some(covariance) = &covariance {
        tabulate(outcome, "Covariance", names, covariance);
    }
    if names.len() <= LARGEST_CONVERTED {
        let bekk = model.bekk();
        outcome
            .field("bekk", &bekk)
            .field("vech", model.vech())
            .field("vec", bekk.as_ref().map(Bekk::to_vec));
    }
    covariance
}

/// The mean over pairs.
pub(super) fn mean_correlation(correlation: &Matrix) -> f64 {
    let size = correlation.size() as f64;
    (correlation.rows().flatten().sum::<f64>() - size) / (size * (size - 1.0))
}

fn forecast(outcome: &mut Outcome, forecasts: &[Matrix]) {
    let entries = (1..)
        .zip(forecasts)
        .map(|(step, covariance)| json!({ "step": step, "covariance": covariance }));
    let summary = |covariance: &Matrix| {
        let size = covariance.size();
        let volatility = (0..size).map(|i| covariance[(i, i)].sqrt()).sum::<f64>() / size as f64;
        [volatility, mean_correlation(&covariance.correlation())]
    };
    let summaries: Vec<(u32, [f64; 2])> = (1..).zip(forecasts.iter().map(summary)).collect();
    let rows = summaries.iter().map(|(step, [volatility, correlation])| {
        vec![step.to_string(), number(*volatility), number(*correlation)]
    });
    let points = summaries
        .iter()
        .map(|(step, [_, correlation])| (f64::from(*step), *correlation));
    outcome
        .field("forecast", entries.collect::<Vec<_>>())
        .heading("Forecast")
        .table(&["Step", "Mean volatility", "Mean correlation"], rows)
        .chart(
            Chart::new(
                "Mean correlation, by steps ahead",
                Axis::Number,
                Axis::Number,
            )
            .line("correlation", points),
        );
}

fn portfolio(
    outcome: &mut Outcome,
    args: &Args,
    model: &Model,
    forecasts: &[Matrix],
    long_run: Option<&Matrix>,
) {
    let (weights, tail) = (&args.several.weights, 1.0 - args.confidence);
    let law = model
        .parameter("nu")
        .map_or(Law::Normal, |nu| Law::T { nu });
    let mut variance = 0.0;
    let risk = |(step, covariance): (u32, &Matrix)| {
        variance += covariance.quadratic_form(weights);
        Risk {
            step,
            volatility: variance.sqrt(),
            var: -law.quantile(tail) * variance.sqrt(),
            expected_shortfall: -law.shortfall(tail) * variance.sqrt(),
        }
    };
    let risks: Vec<Risk> = (1..).zip(forecasts).map(risk).collect();
    let long_run = long_run.map(|covariance| covariance.quadratic_form(weights).sqrt());
    // The portfolio takes the place of its largest holding, which keeps the change invertible.
    let largest = (0..weights.len()).max_by(|&i, &j| weights[i].abs().total_cmp(&weights[j].abs()));
    let change = Matrix::from_fn(weights.len(), |i, j| {
        if Some(i) == largest {
            weights[j]
        } else {
            f64::from(i == j)
        }
    });
    let bekk = if weights.len() <= LARGEST_CONVERTED {
        model.bekk()
    } else {
        None
    };
    let bekk = bekk.and_then(|bekk| bekk.of_portfolios(&change).ok());
    let bekk = bekk.map(|model| json!({ "weights": change, "model": model }));
    outcome
        .field("portfolio", json!({ "weights": weights, "confidence": args.confidence, "risk": risks, "long_run_volatility": long_run, "bekk": bekk }))
        .heading(format!("The portfolio from now to each step, at {}", confidence(args.confidence)))
        .table(&Risk::HEAD, risks.iter().map(Risk::cells));
}
