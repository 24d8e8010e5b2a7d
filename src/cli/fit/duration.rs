//! `fit` for the waits between events.

use serde_json::json;

use super::args::Args;
use super::data::Data;
use super::estimates::{Estimates, TEST_HEAD, test_row};
use super::outcome::{Outcome, Summary};
use super::{auto, by_date, residuals, wald};
use crate::cli::failure::Failure;
use crate::cli::family::{parse, refuse};
use crate::model::duration::{self, Fit, FitOptions, Model, Spec};
use crate::stats::{Test, sample};
use crate::view::figures::number;
use crate::view::{Axis, Chart};

/// What `--model auto` tries: the models whose likelihoods can be compared.
const CANDIDATES: [&str; 5] = [
    "acd",
    "acd(2,2)",
    "acd-weibull",
    "acd-weibull(2,2)",
    "hawkes",
];

pub(super) fn run(args: &Args, data: &Data) -> Result<Outcome, Failure> {
    refuse("a duration model", &args.return_flags())?;
    let waits = data.series();
    let options = FitOptions {
        estimator: args.estimator()?,
        ..FitOptions::default()
    };
    let summarise = |fit: &Fit, seconds| Summary {
        model: fit.model.spec().to_string(),
        choices: vec![("estimator", fit.estimator.to_string())],
        converged: fit.converged,
        observations: waits.len(),
        log_likelihood: fit.model.log_likelihood(waits),
        free_parameters: fit.model.parameters().len(),
        seconds,
    };
    let estimate = |spec: &Spec| duration::fit(spec, waits, &options);
    let (fit, mut outcome) = auto::best(args, data, &candidates(args)?, estimate, summarise)?;

    let inference = fit.inference(waits);
    Estimates {
        parameters: &fit.model.parameters(),
        inference: &inference,
    }
    .report(&mut outcome);
    if fit.converged {
        wald::report(&mut outcome, &args.wald, &inference)?;
        examine(&mut outcome, args, data, &fit.model);
    }
    Ok(outcome)
}

fn candidates(args: &Args) -> Result<Vec<Spec>, Failure> {
    if args.is_auto() {
        refuse("auto for durations", &[("--dist", args.dist.is_some())])?;
        return CANDIDATES
            .iter()
            .map(|name| parse("--model", name))
            .collect();
    }
    let spec: Spec = parse("--model", args.named_model().unwrap_or("d-acd"))?;
    Ok(vec![match &args.dist {
        Some(law) => spec
            .with_errors(law)
            .map_err(|error| Failure::Input(format!("--dist: {error}")))?,
        None => spec,
    }])
}

fn examine(outcome: &mut Outcome, args: &Args, data: &Data, model: &Model) {
    let (waits, mut filter) = (data.series(), model.presample(data.series()));
    let (mut expected, mut hazards) = (Vec::new(), Vec::new());
    for &wait in waits {
        expected.push(filter.expected());
        hazards.extend(
            args.report
                .as_ref()
                .map(|_| -filter.survival(wait).max(f64::MIN_POSITIVE).ln()),
        );
        filter.update(wait);
    }
    outcome.by_date(args, || by_date::of_durations(waits, &expected));
    let ratios: Vec<f64> = waits
        .iter()
        .zip(&expected)
        .map(|(wait, mean)| wait / mean)
        .collect();
    let losses: Vec<f64> = ratios
        .iter()
        .zip(&expected)
        .map(|(ratio, mean)| mean.ln() + ratio)
        .collect();
    outcome.properties(&[
        ("persistence", "Persistence", model.persistence()),
        ("mean_duration", "Mean wait", Some(sample::mean(waits))),
        (
            "expected_duration",
            "Expected next wait",
            Some(filter.expected()),
        ),
        (
            "score",
            "Mean of ln m + X/m (lower is better)",
            Some(sample::mean(&losses)),
        ),
    ]);

    let (mean, variance) = (sample::mean(&ratios), sample::variance(&ratios));
    let (ljung_box, correlations) = (
        Test::ljung_box(&ratios, 0),
        sample::autocorrelations(&ratios, 20),
    );
    outcome
        .field("diagnostics", json!({ "mean": mean, "variance": variance, "ljung_box": ljung_box, "autocorrelations": correlations }))
        .heading("Residuals X/m")
        .sentence(format!("Mean {mean:.3}, variance {variance:.3}."))
        .table(&TEST_HEAD, ljung_box.map(|test| test_row("Ljung-Box", test)));
    if args.report.is_some() {
        let chart = data
            .chart("Waits")
            .guide("wait", data.points(waits.iter().copied()));
        outcome
            .chart(chart.line("expected", data.points(expected)))
            .chart(data.chart("Residuals").line("X/m", data.points(ratios)))
            // Under the model, −ln P(so long a wait) is exponential.
            .chart(residuals::quantile_plot(&hazards, |p| -(-p).ln_1p()))
            .chart(residuals::correlogram("X/m", &correlations, waits.len()));
    }
    if args.steps() > 0 {
        let steps: Vec<(u32, f64)> = (1..).zip(filter.forecast(args.steps())).collect();
        let entries = steps
            .iter()
            .map(|(step, wait)| json!({ "step": step, "duration": wait }));
        let points = steps.iter().map(|&(step, wait)| (f64::from(step), wait));
        outcome
            .field("forecast", entries.collect::<Vec<_>>())
            .heading("Forecast")
            .table(
                &["Step", "Expected wait"],
                steps
                    .iter()
                    .map(|(step, wait)| vec![step.to_string(), number(*wait)]),
            )
            .chart(
                Chart::new("Expected wait, by steps ahead", Axis::Number, Axis::Number)
                    .line("wait", points),
            );
    }
}
