//! The further variants of each family, and the names of arch and rugarch.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use volmon::engine::{Engine, FeedSpec, Settings, Source};
use volmon::market::{Event, FeedId, Span};
use volmon::model::{duration, level, volatility};
use volmon::stats::{Distribution, ErrorKind, Inference, Law};

use crate::support::market::{Market, SECONDS_PER_YEAR};
use crate::support::{json, reference, stderr, volmon};

/// A search prefers a start that has converged to one that has not and is better by less than this.
const CONVERGENCE_BONUS: f64 = 1e-4;

/// Each larger model with the one that it contains, as `equation/mean/law`.
const NESTED: [(&str, &str); 7] = [
    ("damped-egarch/constant/normal", "egarch/constant/normal"),
    ("damped-egarch/constant/t", "egarch/constant/t"),
    ("garch/damped-ar/normal", "garch/ar/normal"),
    ("gjr/damped-ar+sigma/t", "gjr/ar+sigma/t"),
    ("gjr/constant/generalised-t", "gjr/constant/t"),
    ("garch/constant/normal-poisson", "garch/constant/normal"),
    ("garch/constant/normal-lognormal", "garch/constant/normal"),
];

fn spec(text: &str) -> volatility::Spec {
    let parts = Vec::from_iter(text.split('/'));
    let spec: volatility::Spec = parts[0].parse().unwrap();
    spec.with_mean(parts[1].parse().unwrap())
        .with_distribution(parts[2].parse().unwrap())
}

fn named<'a>(names: &'a [String], values: &[f64]) -> Vec<(&'a str, f64)> {
    assert_eq!(names.len(), values.len(), "{names:?}");
    names
        .iter()
        .map(String::as_str)
        .zip(values.iter().copied())
        .collect()
}

fn of_returns(text: &str, values: &[f64]) -> volatility::Model {
    volatility::Model::new(&spec(text), &named(&spec(text).parameter_names(), values)).unwrap()
}

fn of_waits(text: &str, values: &[f64]) -> duration::Model {
    let spec: duration::Spec = text.parse().unwrap();
    duration::Model::new(&spec, &named(&spec.parameter_names(), values)).unwrap()
}

fn smooth_stopbreak(values: [f64; 6]) -> level::Model {
    let spec: level::Spec = "smooth-stopbreak".parse().unwrap();
    level::Model::new(&spec, &named(&spec.parameter_names(), &values)).unwrap()
}

fn fit_returns(spec: &volatility::Spec, returns: &[f64]) -> volatility::Fit {
    let fit = volatility::fit(spec, returns, &Default::default()).unwrap();
    assert!(fit.converged, "{fit:?}");
    fit
}

fn column(file: &str, name: &str) -> Vec<f64> {
    let mut reader = csv::Reader::from_path(reference(&format!("data/series/{file}"))).unwrap();
    let index = reader
        .headers()
        .unwrap()
        .iter()
        .position(|known| known == name);
    let cell =
        |record: csv::Result<csv::StringRecord>| record.unwrap()[index.unwrap()].parse().unwrap();
    reader.records().map(cell).collect()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, tolerance: f64) {
    assert!(
        (found - expected).abs() <= tolerance,
        "{found} is not {expected}"
    );
}

/// Each estimate is within 3.5 standard errors of the truth, and that error is small enough to tell
/// the truth from 0. A unit of variance is not estimated.
#[track_caller]
fn assert_recovered(truth: &[(String, f64)], found: &[(String, f64)], inference: &Inference) {
    for ((name, truth), (_, found)) in truth.iter().zip(found) {
        if name.ends_with("u2") {
            continue;
        }
        let error = inference.standard_error(name, ErrorKind::Robust);
        println!("{name}: {truth} is found as {found:.4} ± {error:.4?}");
        let error = error.unwrap();
        assert_near(*found, *truth, 3.5 * error);
        assert!(2.0 * error < truth.abs(), "{name} ± {error}");
    }
}

#[test]
fn the_new_laws_and_the_damped_mean_recover_their_parameters() {
    for truth in [
        of_returns("garch/zero/generalised-t", &[0.05, 0.1, 0.85, 1.5, 4.0]),
        of_returns(
            "garch/zero/normal-poisson",
            &[0.05, 0.1, 0.85, 0.1, -1.0, 2.0],
        ),
        of_returns("garch/zero/normal-lognormal", &[0.05, 0.1, 0.85, 1.0]),
        of_returns(
            "garch/damped-ar+sigma/normal",
            &[-0.2, -0.2, 0.8, 0.2, 1.05, 0.05, 0.15, 0.8],
        ),
    ] {
        let returns = truth.simulate(10_000, 1).returns;
        let fit = fit_returns(truth.spec(), &returns);
        assert_recovered(
            &truth.parameters(),
            &fit.model.parameters(),
            &fit.inference(&returns),
        );
    }
}

#[test]
fn damped_egarch_recovers_its_parameters() {
    let values = [-0.02, 0.3, -0.25, 0.6, 0.2, 0.4, 0.2, 1.5, 0.9, 1.0];
    let truth = of_returns("damped-egarch/zero/normal", &values);
    let returns = truth.simulate(40_000, 1).returns;
    let fit = fit_returns(truth.spec(), &returns);
    // The fit measures h in the sample's variance, which scales the two weights.
    let mut expected = truth.parameters();
    let u2 = fit.model.parameter("u2").unwrap();
    expected[2].1 /= u2.powf(values[1]);
    expected[5].1 /= u2.powf(values[4]);
    assert_near(
        u2,
        returns.iter().map(|y| y * y).sum::<f64>() / 40_000.0,
        1e-9,
    );
    assert_recovered(&expected, &fit.model.parameters(), &fit.inference(&returns));
}

#[test]
fn at_its_check_values_each_variant_is_the_model_that_it_contains() {
    let skewed = [0.05, 0.02, -0.1, 0.2, 0.95, 6.0, -0.3];
    let undamped = [
        0.05, 0.02, 0.0, -0.1, 0.0, 0.0, 0.2, 0.0, 1.0, 0.95, 3.0, 6.0, -0.3,
    ];
    let with_law = |law: &str, shape: &[f64]| {
        of_returns(
            &format!("egarch/zero/{law}"),
            &[&skewed[1..5], shape].concat(),
        )
    };
    for (larger, smaller) in [
        (
            of_returns("damped-egarch/constant/skew-t", &undamped),
            of_returns("egarch/constant/skew-t", &skewed),
        ),
        (
            of_returns(
                "arch/damped-ar+sigma/normal",
                &[0.1, 0.3, 0.0, 0.2, 2.0, 0.5, 0.4],
            ),
            of_returns("arch/ar+sigma/normal", &[0.1, 0.3, 0.2, 0.5, 0.4]),
        ),
        (
            with_law("generalised-t", &[2.0, 3.5]),
            with_law("t", &[7.0]),
        ),
        (
            with_law("normal-poisson", &[0.0, -1.0, 2.0]),
            with_law("normal", &[]),
        ),
        (
            with_law("normal-lognormal", &[0.0]),
            with_law("normal", &[]),
        ),
    ] {
        let returns = smaller.simulate(500, 1).returns;
        assert_near(
            larger.log_likelihood(&returns),
            smaller.log_likelihood(&returns),
            1e-9,
        );
        assert_near(
            larger.filter(&returns).mean(),
            smaller.filter(&returns).mean(),
            1e-12,
        );
    }
}

#[test]
fn the_damped_models_follow_their_equations() {
    let mean @ [mu, ar1, calm, in_mean, ar_u2] = [0.05, -0.1, 0.6, 0.2, 1.5];
    let sign @ [omega, theta0, theta1, theta2] = [0.01, 0.3, -0.15, 0.4];
    let size @ [gamma0, gamma1, gamma2, rho, phi, u2] = [-0.1, 0.25, 0.2, 1.4, 0.93, 2.0];
    let values = [&mean[..], &sign, &size, &[0.1, -1.0, 2.0]].concat();
    let model = of_returns("damped-egarch/damped-ar+sigma/normal-poisson", &values);
    let g = |z: f64| gamma1 * z.abs().powf(rho) / (1.0 + gamma2 * z.abs().powf(rho));
    let midpoints = (-30_000..30_000).map(|step| (f64::from(step) + 0.5) * 1e-3);
    let mean_g: f64 = midpoints
        .map(|z| g(z) * model.law().density(z) * 1e-3)
        .sum();

    let path = model.simulate(200, 1);
    let (y, h, z) = (&path.returns, &path.variances, path.standardised());
    for t in 1..200 {
        let (ratio, z) = (h[t - 1] / u2, z[t - 1]);
        let news = ratio.powf(-theta0) * theta1 * z / (1.0 + theta2 * z.abs())
            + ratio.powf(-gamma0) * (g(z) - mean_g);
        assert_near(h[t].ln(), omega + phi * h[t - 1].ln() + news, 1e-8);
        let slope = ar1 + calm * (-h[t] / ar_u2).exp();
        assert_near(
            path.means[t],
            mu + slope * y[t - 1] + in_mean * h[t].sqrt(),
            1e-12,
        );
    }
}

#[track_caller]
fn assert_no_worse(larger: &str, smaller: &str, returns: &[f64]) {
    let [of_larger, of_smaller] = [larger, smaller].map(|text| fit_returns(&spec(text), returns));
    let gain = of_larger.model.log_likelihood(returns) - of_smaller.log_likelihood;
    println!("{larger} gains {gain:.4}");
    assert!(gain >= -CONVERGENCE_BONUS, "{of_larger:?} {of_smaller:?}");
}

#[test]
fn no_variant_fits_worse_than_the_model_that_drew_the_returns() {
    let clustered = of_returns("gjr/ar/t", &[0.0, 0.1, 0.05, 0.05, 0.1, 0.85, 8.0]);
    let clustered = clustered.simulate(1000, 1).returns;
    for (larger, smaller) in NESTED {
        let truth = fit_returns(&spec(smaller), &clustered).model;
        for seed in 1..=2 {
            assert_no_worse(larger, smaller, &truth.simulate(1000, seed).returns);
        }
    }
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn no_variant_fits_real_series_worse_than_the_model_that_it_contains() {
    for file in ["dem2gbp.csv", "nikkei.csv", "sp500.csv"] {
        println!("{file}");
        for (larger, smaller) in NESTED {
            assert_no_worse(larger, smaller, &column(file, "ret"));
        }
    }
    assert_each_order_fits_no_worse(&column("ibm_durations.csv", "adj_duration"));
    assert_each_order_fits_no_worse(&column("acdm_durations.csv", "duration")[..5000]);
    let log_prices = column("sp500.csv", "adj_close").into_iter().map(f64::ln);
    assert_no_worse_than_a_constant_share(&Vec::from_iter(log_prices));
    let sizes = column("nikkei.csv", "ret")
        .into_iter()
        .map(|y| y.abs().sqrt());
    assert_no_worse_than_a_constant_share(&Vec::from_iter(sizes));
}

fn assert_each_order_fits_no_worse(waits: &[f64]) {
    let likelihoods = ["hawkes", "hawkes(1)", "hawkes(2)", "hawkes(3)"].map(|name| {
        let fit = duration::fit(&name.parse().unwrap(), waits, &Default::default()).unwrap();
        assert!(fit.converged, "{fit:?}");
        fit.model.log_likelihood(waits).unwrap()
    });
    println!("hawkes(0) to hawkes(3): {likelihoods:.4?}");
    assert!(
        likelihoods
            .windows(2)
            .all(|pair| pair[1] >= pair[0] - CONVERGENCE_BONUS)
    );
}

#[test]
fn hawkes_of_order_n_has_the_likelihood_of_its_kernel_summed_over_all_events() {
    let (mu, c, theta) = (0.4, [0.3, 0.9, 1.2], 2.5);
    let model = of_waits("hawkes(2)", &[mu, c[0], c[1], c[2], theta]);
    let kernel = |age: f64| (c[0] + c[1] * age + c[2] * age * age) * (-theta * age).exp();
    let waits = model.simulate(60, 1);
    let (mut events, mut total) = (vec![0.0], 0.0);
    for wait in &waits {
        let last = events[events.len() - 1];
        let rate = |time: f64| mu + events.iter().map(|event| kernel(time - event)).sum::<f64>();
        let midpoints = (0..4000).map(|step| last + (f64::from(step) + 0.5) * wait / 4000.0);
        total += rate(last + wait).ln() - midpoints.map(rate).sum::<f64>() * wait / 4000.0;
        events.push(last + wait);
    }
    assert_near(model.log_likelihood(&waits).unwrap(), total, 1e-5);
    let caused = c[0] / theta + c[1] / theta.powi(2) + 2.0 * c[2] / theta.powi(3);
    assert_near(model.persistence().unwrap(), caused, 1e-12);

    assert_eq!("hawkes(0)".parse::<duration::Spec>(), "hawkes".parse());
    let [plain, padded] = [
        of_waits("hawkes", &[0.5, 1.2, 2.0]),
        of_waits("hawkes(2)", &[0.5, 1.2, 0.0, 0.0, 2.0]),
    ];
    assert_near(
        padded.log_likelihood(&waits).unwrap(),
        plain.log_likelihood(&waits).unwrap(),
        1e-10,
    );
    assert_near(
        padded.filter(&waits).expected(),
        plain.filter(&waits).expected(),
        1e-9,
    );
}

#[test]
fn hawkes_of_order_n_recovers_its_parameters_and_fits_no_worse_than_a_lower_order() {
    let truth = of_waits("hawkes(1)", &[0.3, 0.4, 2.0, 2.0]);
    let waits = truth.simulate(8000, 1);
    let fit = duration::fit(truth.spec(), &waits, &Default::default()).unwrap();
    assert!(fit.converged);
    assert_recovered(
        &truth.parameters(),
        &fit.model.parameters(),
        &fit.inference(&waits),
    );
    assert_each_order_fits_no_worse(&of_waits("hawkes", &[0.5, 1.2, 2.0]).simulate(1000, 1));
}

#[test]
fn a_sharp_smooth_stopbreak_keeps_just_the_shocks_beyond_its_thresholds() {
    let mut filter = smooth_stopbreak([1.0, -1.0, 1e4, -2.0, 2.0, 1.0]).presample(&[0.0]);
    for (shock, stays) in [
        (1.9, false),
        (2.1, true),
        (-1.9, false),
        (-2.1, true),
        (1e90, true),
    ] {
        let before = filter.level();
        assert_eq!(filter.update(before + shock), stays);
        assert_near(
            filter.level() - before,
            if stays { shock } else { 0.0 },
            1e-12,
        );
    }
}

#[test]
fn smooth_stopbreak_recovers_its_parameters() {
    let truth = smooth_stopbreak([0.9, -0.8, 2.0, -1.0, 1.5, 1.0]);
    let series = truth.simulate(6000, 1);
    let fit = level::fit(truth.spec(), &series, &Default::default()).unwrap();
    assert!(fit.converged);
    assert_recovered(
        &truth.parameters(),
        &fit.model.parameters(),
        &fit.inference(&series),
    );
}

/// The smaller model is exponential smoothing, whose best share is found here on a grid.
fn assert_no_worse_than_a_constant_share(series: &[f64]) -> level::Fit {
    let count = (series.len() - 1) as f64;
    let of_share = |hundredths: u8| {
        let (mut level, mut squares) = (series[0], 0.0);
        for y in &series[1..] {
            squares += (y - level).powi(2);
            level += 0.01 * f64::from(hundredths) * (y - level);
        }
        -0.5 * count * ((std::f64::consts::TAU * squares / count).ln() + 1.0)
    };
    let spec = "smooth-stopbreak".parse().unwrap();
    let fit = level::fit(&spec, series, &Default::default()).unwrap();
    let gain = fit.model.log_likelihood(series) - (0..200).map(of_share).fold(f64::MIN, f64::max);
    println!("smooth-stopbreak gains {gain:.4}");
    assert!(fit.converged && gain >= -CONVERGENCE_BONUS, "{fit:?}");
    fit
}

#[test]
fn where_a_constant_share_stays_the_transition_is_not_identified() {
    for seed in 1..=3 {
        let series = smooth_stopbreak([0.7, 0.0, 1.0, -1.0, 1.0, 1.0]).simulate(1000, seed);
        let inference = assert_no_worse_than_a_constant_share(&series).inference(&series);
        assert_eq!(
            inference.unidentified(),
            ["theta1", "theta2", "gamma", "c1", "c2"]
        );
        assert_eq!(inference.standard_error("c1", ErrorKind::Robust), None);
        assert!(
            inference
                .standard_error("sigma2", ErrorKind::Robust)
                .is_some()
        );
    }
}

fn run(words: &str, file: &Path) -> Command {
    let mut command = volmon();
    command.args(words.split_whitespace()).arg(file);
    command
}

fn simulate(options: &str, file: &Path) {
    let output = run(&format!("simulate {options} --out"), file)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
}

#[test]
fn each_variant_is_simulated_fitted_and_simulated_again_from_its_fit() {
    let folder = TempDir::new().unwrap();
    let [rows, saved] = ["rows.csv", "fit.json"].map(|name| folder.path().join(name));
    for (flag, name) in [
        ("model", "damped-egarch"),
        ("mean", "damped-ar+variance"),
        ("dist", "generalised-t"),
        ("dist", "normal-poisson"),
        ("dist", "normal-lognormal"),
        ("model", "smooth-stopbreak"),
        ("model", "hawkes(2)"),
    ] {
        simulate(&format!("--{flag} {name} -n 1000"), &rows);
        let fit = json(&mut run(
            &format!("fit --{flag} {name} --forecast 2 --json"),
            &rows,
        ));
        assert_eq!(fit[flag.replace("dist", "distribution")], name);
        assert_eq!(fit["forecast"][1]["step"], 2);
        assert!(!fit.to_string().contains("null"), "{fit}");
        std::fs::write(&saved, fit.to_string()).unwrap();
        let output = run("simulate -n 5 --from", &saved).output().unwrap();
        assert_eq!(
            output.stdout.split(|&byte| byte == b'\n').count(),
            7,
            "{}",
            stderr(&output)
        );
    }
}

#[test]
fn bad_parameters_and_models_that_volmon_lacks_are_refused_with_the_remedy() {
    for (options, says) in [
        ("--model damped-egarch --set gamma2=-1", "gamma2 ≥ 0"),
        ("--model damped-egarch --set u2=0", "u2 > 0"),
        ("--model damped-egarch(2,1)", "one lag"),
        ("--mean damped-ar --set ar_u2=-1", "ar_u2 > 0"),
        ("--dist generalised-t --set eta=1,psi=2", "eta·psi > 2"),
        ("--dist normal-poisson --set lambda=-1", "lambda from 0"),
        ("--dist normal-lognormal --set xi=9", "xi from 0 to 3"),
        ("--model smooth-stopbreak --set c1=2", "c1 ≤ c2"),
        ("--model hawkes(1) --set c1=1", "< 1"),
        ("--model hawkes(9)", "from 0 to 8"),
        (
            "--model dcc --dist generalised-t",
            "choose one of normal, t",
        ),
        ("--model TARCH", "Use aparch"),
        ("--model NGARCH(1,1)", "Use aparch"),
        ("--model dcc --margins NAGARCH", "nearest is qgarch"),
    ] {
        let output = volmon()
            .arg("simulate")
            .args(options.split(' '))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(2), "{options}");
        assert!(stderr(&output).contains(says), "{}", stderr(&output));
    }
}

#[test]
fn the_names_of_arch_and_rugarch_are_read_and_ours_are_written() {
    for (theirs, ours) in [
        ("sGARCH(2,1)/Zero/norm", "garch(2,1)/zero/normal"),
        ("iGARCH/Constant/Gaussian", "igarch/constant/normal"),
        ("gjrGARCH/AR/std", "gjr/ar(1)/t"),
        ("GJR-GARCH/AR(2)/StudentsT", "gjr/ar(2)/t"),
        ("eGARCH/zero/sstd", "egarch/zero/skew-t"),
        ("apARCH/zero/skewt", "aparch/zero/skew-t"),
        ("csGARCH/zero/SkewStudent", "cgarch/zero/skew-t"),
        ("RiskMetrics/zero/Generalized Error", "ewma/zero/ged"),
        ("ARCH(3)/zero/generalized-t", "arch(3)/zero/generalised-t"),
    ] {
        let read = spec(theirs);
        assert_eq!(
            format!("{read}/{}/{}", read.mean(), read.distribution()),
            ours
        );
    }
    assert!("snorm".parse::<Distribution>().is_err());

    let folder = TempDir::new().unwrap();
    let [one, two] = ["one.csv", "two.csv"].map(|name| folder.path().join(name));
    simulate("--model gjrGARCH --dist STD -n 500", &one);
    simulate("--model DCC --margins sGARCH --dist std -n 300", &two);
    let fit = json(&mut run("fit --model gjrGARCH --dist std --json", &one));
    assert_eq!([&fit["model"], &fit["distribution"]], ["gjr", "t"]);
    let fit = json(&mut run(
        "fit --model ccc --margins gjrGARCH --dist norm --json",
        &two,
    ));
    assert_eq!(fit["volatility"], "gjr");
    let study = json(&mut run(
        "study --model RiskMetrics --forecasts 5 --json",
        &two,
    ));
    assert!(study.to_string().contains("\"ewma\""), "{study}");
}

/// rugarch's density: a t of variance 1, stretched by ξ on the right and by 1/ξ on the left, and
/// then standardised.
#[test]
fn the_skewed_t_of_fernandez_and_steel_is_hansens_in_other_parameters() {
    let (nu, xi): (f64, f64) = (6.0, 0.8);
    let t = Law::T { nu };
    let mean_absolute = -t.shortfall(0.5);
    let mean = mean_absolute * (xi - 1.0 / xi);
    let deviation = (xi * xi + 1.0 / (xi * xi) - 1.0 - mean * mean).sqrt();
    let lambda = (xi * xi - 1.0) / (xi * xi + 1.0);
    for z in [-4.0, -1.0, 0.0, 0.5, 3.0] {
        let x = z * deviation + mean;
        let theirs = 2.0 / (xi + 1.0 / xi) * deviation * t.density(x / xi.powf(x.signum()));
        assert_near(Law::SkewT { nu, lambda }.density(z), theirs, 1e-12);
    }
}

/// An engine on a simulated market, which does its refits at once.
struct Live {
    settings: Settings,
    engine: Engine,
    market: Market,
}

impl Live {
    fn new(models: Value) -> Self {
        let portfolios = json!([{"name": "desk", "positions": {"A": 1.0}}]);
        let written = json!({"models": models, "portfolios": portfolios});
        let settings = serde_json::from_value(written).unwrap();
        let mut market = Market::new(1, 1);
        market.trades_per_second = 0.5;
        Self {
            engine: Self::engine(&settings),
            settings,
            market,
        }
    }

    fn engine(settings: &Settings) -> Engine {
        let mut engine =
            Engine::new(settings, &[FeedSpec::new("sim", Source::Live, ["A"])]).unwrap();
        engine.apply(FeedId(0), &Event::Connected);
        engine
    }

    /// Trades for so many hours, and then goes on from a stored checkpoint. Gives the symbol's view
    /// from before the stop.
    fn run_and_restart(&mut self, hours: i64) -> Value {
        let (until, mut bars) = (
            self.market.now + Span::from_seconds(3600 * hours),
            Vec::new(),
        );
        while self.market.now < until {
            let trade = self.market.trade();
            self.engine.tick(self.market.now);
            self.engine.apply(FeedId(0), &Event::Trade(trade));
            let output = self.engine.take_output();
            bars.extend(output.bars);
            for job in output.refits {
                self.engine.finish_refit(job.run());
            }
        }
        let before = self.symbol();
        let stored = rmp_serde::to_vec_named(&self.engine.checkpoint()).unwrap();
        self.engine = Self::engine(&self.settings);
        self.engine
            .restore(Some(rmp_serde::from_slice(&stored).unwrap()), bars);
        assert_eq!(self.engine.take_output().warnings, [""; 0]);
        before
    }

    fn symbol(&self) -> Value {
        serde_json::to_value(&self.engine.snapshot().symbols[0]).unwrap()
    }
}

#[test]
fn each_variant_runs_live_and_resumes_from_a_checkpoint() {
    for (volatility, mean, dist, parameter) in [
        ("damped-egarch", "zero", "normal", "gamma2"),
        ("garch", "damped-ar", "generalised-t", "ar1_calm"),
        ("gjr", "zero", "normal-poisson", "lambda"),
        ("egarch", "zero", "normal-lognormal", "xi"),
    ] {
        let mut live = Live::new(json!({
            "volatility": volatility, "mean": mean, "dist": dist, "refit_every": 200,
            "durations": ["hawkes(1)"], "level": "smooth-stopbreak",
        }));
        let (before, after) = (live.run_and_restart(12), live.symbol());
        for (place, name, parameter) in [
            ("/volatility_models/0", volatility, parameter),
            ("/duration_models/2/model", "hawkes(1)", "c1"),
            ("/level/model", "smooth-stopbreak", "c2"),
        ] {
            let model = before.pointer(place).unwrap();
            assert!(model["name"] == name && model["fitted"] == true, "{model}");
            assert!(model["parameters"][parameter].is_f64(), "{model}");
            assert_eq!(
                after.pointer(place).unwrap()["parameters"],
                model["parameters"]
            );
        }
        // The market's returns are normal, with a known volatility.
        let portfolio = live.engine.snapshot().portfolios.swap_remove(0);
        let risk = portfolio
            .risk
            .iter()
            .find(|risk| &*risk.horizon == "1h")
            .unwrap();
        let deviation =
            live.market.prices[0] * live.market.volatility * (3600.0 / SECONDS_PER_YEAR).sqrt();
        let (var, shortfall) = (risk.var.unwrap(), risk.expected_shortfall.unwrap());
        println!(
            "{volatility}, {dist}: VaR {:.3}σ, shortfall {:.3}σ",
            var / deviation,
            shortfall / deviation
        );
        assert_near(var / deviation, 2.326, 0.5);
        assert!(shortfall > var);
    }
}

#[test]
fn settings_take_the_names_of_rugarch_and_publish_ours() {
    let figures = |models: Value| {
        let mut live = Live::new(models);
        let symbol = live.run_and_restart(6);
        let risk = &live.engine.snapshot().portfolios[0].risk;
        (
            symbol["volatility_models"].clone(),
            Vec::from_iter(risk.iter().map(|risk| risk.var)),
        )
    };
    let theirs =
        figures(json!({"volatility": "sGARCH", "challengers": ["gjrGARCH"], "dist": "std"}));
    assert_eq!(theirs.0[1]["name"], "gjr");
    assert_eq!(
        theirs,
        figures(json!({"challengers": ["gjr"], "dist": "t"}))
    );
}
