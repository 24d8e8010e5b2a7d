//! `fit` for the volatility of one series.

use serde::Serialize;

use super::args::Args;
use super::data::Data;
use super::estimates::Estimates;
use super::outcome::{Outcome, Summary};
use super::{auto, by_date, residuals, risk, wald};
use crate::cli::failure::Failure;
use crate::cli::family::parse;
use crate::cli::long_run;
use crate::model::volatility::{self, Filter, Fit, FitOptions, Model, Spec};
use crate::stats::{Diagnostics, Distribution, sample};
use crate::view::figures::{confidence, number};
use crate::view::{Axis, Chart};

/// What `--model auto` tries, with each of `LAWS` unless `--dist` is given.
const CANDIDATES: [&str; 10] = [
    "garch",
    "garch(2,1)",
    "garch(1,2)",
    "arch(5)",
    "igarch",
    "gjr",
    "aparch",
    "qgarch",
    "cgarch",
    "egarch",
];
const LAWS: [Distribution; 4] = [
    Distribution::Normal,
    Distribution::T,
    Distribution::SkewT,
    Distribution::Ged,
];

pub(super) fn run(args: &Args, data: &Data) -> Result<Outcome, Failure> {
    let returns = data.series();
    let options = options(args)?;
    let summarise = |fit: &Fit, seconds| Summary {
        model: fit.model.spec().to_string(),
        choices: vec![
            ("mean", fit.model.spec().mean().to_string()),
            ("distribution", fit.model.spec().distribution().to_string()),
            ("estimator", options.estimator.to_string()),
        ],
        converged: fit.converged,
        observations: returns.len(),
        log_likelihood: fit.model.check().is_ok().then_some(fit.log_likelihood),
        free_parameters: fit.free_parameters,
        seconds,
    };
    let estimate = |spec: &Spec| volatility::fit(spec, returns, &options);
    let (fit, mut outcome) = auto::best(args, data, &candidates(args)?, estimate, summarise)?;

    let (model, inference) = (&fit.model, fit.inference(returns));
    Estimates {
        parameters: &model.parameters(),
        inference: &inference,
    }
    .report(&mut outcome);
    if !fit.converged {
        return Ok(outcome);
    }
    wald::report(&mut outcome, &args.wald, &inference)?;
    if let Err(broken) = model.check() {
        let warning = format!(
            "These estimates can make the variance negative ({broken}), so nothing is derived from them; use --estimator ml."
        );
        outcome.warn(warning);
        return Ok(outcome);
    }
    describe(&mut outcome, model, data);
    examine(&mut outcome, args, data, model);
    let filter = model.filter(returns);
    risk::report(&mut outcome, args, &filter);
    if args.steps() > 0 {
        forecast(&mut outcome, args, data, &filter);
    }
    outcome.by_date(args, || {
        by_date::of_volatility(&model.path(returns), &model.law(), args.confidence)
    });
    Ok(outcome)
}

pub(super) fn options(args: &Args) -> Result<FitOptions, Failure> {
    Ok(FitOptions {
        estimator: args.estimator()?.unwrap_or_default(),
        variance_targeting: args.target_variance,
        max_iterations: args.max_iterations,
        ..FitOptions::default()
    })
}

pub(super) fn candidates(args: &Args) -> Result<Vec<Spec>, Failure> {
    let names = if args.is_auto() {
        CANDIDATES.to_vec()
    } else {
        vec![args.named_model().unwrap_or("garch")]
    };
    let laws = match args.distribution()? {
        None if args.is_auto() => LAWS.to_vec(),
        law => vec![law.unwrap_or_default()],
    };
    let mut specs = Vec::new();
    for name in names {
        let spec = parse::<Spec>("--model", name)?.with_mean(args.mean()?);
        specs.extend(laws.iter().map(|&law| spec.clone().with_distribution(law)));
    }
    Ok(specs)
}

/// What the estimates imply for the long run.
pub(super) fn describe(outcome: &mut Outcome, model: &Model, data: &Data) {
    let (returns, exponent) = (data.series(), model.stationarity_exponent());
    let doubt = long_run::doubt(model.persistence(), model.long_run_variance(), returns);
    let (variance, kurtosis) = match doubt {
        None => (model.long_run_variance(), model.excess_kurtosis()),
        Some(_) => (None, None),
    };
    let half_life = model
        .half_life()
        .filter(|&rows| rows <= returns.len() as f64);
    let yearly = variance
        .zip(data.table.reading.rows_per_year)
        .map(|(variance, rows)| (variance * rows).sqrt());
    let mean = variance.and_then(|variance| model.long_run_mean(variance));
    let (weak, strict) = (model.long_run_variance().is_some(), exponent < 0.0);
    outcome.heading("The long run").properties(&[
        ("persistence", "Persistence", Some(model.persistence())),
        ("half_life", "Half-life, in observations", half_life),
        ("long_run_variance", "Variance", variance),
        ("long_run_volatility", "Volatility", variance.map(f64::sqrt)),
        ("annualised_volatility", "Volatility, annualised", yearly),
        ("long_run_mean", "Mean", mean.map(|(mean, _)| mean)),
        (
            "risk_premium",
            "Risk premium in the mean",
            mean.map(|(_, premium)| premium).filter(|&p| p != 0.0),
        ),
        ("implied_excess_kurtosis", "Excess kurtosis", kurtosis),
        (
            "stationarity_exponent",
            "Stationarity exponent",
            Some(exponent).filter(|e| e.is_finite()),
        ),
    ]);
    outcome
        .field("weakly_stationary", weak)
        .field("strictly_stationary", strict)
        .sentence(match (weak, strict) {
            (true, _) if doubt.is_some() => "Only just stationary.",
            (true, _) => "Stationary, with a finite variance.",
            (false, true) => {
                "Strictly stationary, but shocks to the variance do not fade on average."
            }
            (false, false) => "Not stationary.",
        });
    if let Some(doubt) = doubt {
        outcome.warn(format!("No long-run volatility is given: {doubt}."));
    }
}

fn examine(outcome: &mut Outcome, args: &Args, data: &Data, model: &Model) {
    let path = model.path(data.series());
    if args.report.is_some() {
        let volatility = path.variances.iter().map(|variance| variance.sqrt());
        let sizes = path.returns.iter().map(|y| y.abs());
        let chart = data
            .chart("Volatility")
            .guide("size of the return", data.points(sizes));
        outcome
            .chart(chart.line("σ", data.points(volatility)))
            .chart(news_impact(model, sample::mean(&path.variances)));
    }
    let z = path.standardised();
    let diagnostics = Diagnostics::new(&z, &model.law(), model.spec().mean().arma_terms());
    residuals::report(outcome, &diagnostics);
    if args.report.is_some() {
        residuals::plot(outcome, data, &z, &model.law(), &diagnostics);
    }
}

fn news_impact(model: &Model, variance: f64) -> Chart {
    let filter = model.start(variance);
    let shocks = (-100..=100).map(|step| 0.05 * f64::from(step) * variance.sqrt());
    Chart::new(
        "News impact: the next variance against the shock, from the mean variance",
        Axis::Number,
        Axis::Number,
    )
    .line(
        "variance",
        shocks.map(|shock| (shock, filter.peek(filter.mean() + shock))),
    )
}

#[derive(Serialize)]
struct Step {
    step: usize,
    variance: f64,
    volatility: f64,
    /// The band of the return from now to this step.
    return_low: f64,
    return_high: f64,
    price_low: Option<f64>,
    price_high: Option<f64>,
}

pub(super) fn forecast(outcome: &mut Outcome, args: &Args, data: &Data, filter: &Filter) {
    let law = filter.model().law();
    let [low, high] = [-0.5, 0.5].map(|side| law.quantile(0.5 + side * args.confidence));
    let price = args.price.or(data.last_price());
    let unit = if args.is_in_percent() && data.last_price().is_none() {
        0.01
    } else {
        1.0
    };
    let mut total = 0.0;
    let step = |(step, variance): (usize, f64)| {
        total += variance;
        let [return_low, return_high] = [low, high].map(|quantile| quantile * total.sqrt());
        let [price_low, price_high] =
            [return_low, return_high].map(|r| price.map(|price| price * (unit * r).exp()));
        Step {
            step,
            variance,
            volatility: variance.sqrt(),
            return_low,
            return_high,
            price_low,
            price_high,
        }
    };
    let steps: Vec<Step> = (1..).zip(filter.forecast(args.steps())).map(step).collect();

    let (subject, band): (_, fn(&Step) -> [f64; 2]) = match price {
        Some(_) => ("Price", |step| {
            [step.price_low, step.price_high].map(|end| end.unwrap_or(f64::NAN))
        }),
        None => ("Return", |step| [step.return_low, step.return_high]),
    };
    let row = |step: &Step| {
        let figures = [step.variance, step.volatility]
            .into_iter()
            .chain(band(step));
        std::iter::once(step.step.to_string())
            .chain(figures.map(number))
            .collect()
    };
    let level = confidence(args.confidence);
    outcome
        .field("forecast", &steps)
        .heading(format!("Forecast, with a {level} band"))
        .table(
            &[
                "Step",
                "Variance",
                "Volatility",
                &format!("{subject} low"),
                &format!("{subject} high"),
            ],
            steps.iter().map(row),
        );
    let edge = |side: usize| {
        let ahead = steps
            .iter()
            .map(move |step| (step.step as f64, band(step)[side]));
        std::iter::once((0.0, price.unwrap_or(0.0))).chain(ahead)
    };
    let volatility = steps.iter().map(|step| (step.step as f64, step.volatility));
    let chart = |title: &str| Chart::new(title, Axis::Number, Axis::Number);
    outcome
        .chart(chart("Volatility forecast, by steps ahead").line("σ", volatility))
        .chart(
            chart(&format!("{subject} band of {level}, by steps ahead"))
                .line("high", edge(1))
                .line("low", edge(0)),
        );
}
