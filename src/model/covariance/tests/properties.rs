//! What must hold for any returns at all.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::{assert_close, every_spec, model};
use crate::model::covariance::symmetric::Symmetric;
use crate::model::covariance::{Matrix, Model, fit};

pub fn seeded(cases: u32) -> Config {
    Config {
        cases,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..Config::default()
    }
}

/// Three returns: ordinary, zero, huge, tiny or missing, and sometimes two the same.
pub fn wild_row() -> impl Strategy<Value = [f64; 3]> {
    let value = prop_oneof![
        6 => -3.0..3.0,
        3 => Just(0.0),
        2 => (-1.0..1.0, -20..20).prop_map(|(x, power): (f64, i32)| x * 10_f64.powi(power)),
        1 => prop::sample::select(vec![f64::NAN, f64::INFINITY, f64::MAX, f64::MIN_POSITIVE]),
    ];
    (prop::array::uniform3(value), prop::bool::weighted(0.2))
        .prop_map(|([x, y, z], twins)| [x, if twins { x } else { y }, z])
}

/// Every model as fitted to one simulation, so that no coefficient is conveniently zero.
static FITTED: LazyLock<(Vec<Vec<f64>>, Vec<Model>)> = LazyLock::new(|| {
    let returns = model("dcc", 3, &[]).simulate(600, 21);
    let models = every_spec().map(|spec| fit(&spec, &returns, &Default::default()).unwrap().model);
    let models = models.collect();
    (returns, models)
});

fn is_sound(matrix: &Matrix) -> bool {
    let upper = Symmetric::from_fn(matrix.size(), |i, j| matrix[(i, j)]);
    upper.is_definite() && Matrix::of(&upper) == *matrix
}

proptest! {
    #![proptest_config(seeded(48))]

    #[test]
    fn covariances_stay_symmetric_and_positive_definite(rows in prop::collection::vec(wild_row(), 1..40)) {
        let (returns, models) = &*FITTED;
        for model in models {
            let mut filter = model.presample(returns);
            for row in &rows {
                filter.update(row);
                prop_assert!(is_sound(&filter.covariance()), "{}: {:?}", model.spec(), filter.covariance());
            }
            prop_assert!(filter.forecast(12).iter().all(is_sound), "{}", model.spec());
        }
    }
}

#[test]
fn a_price_that_stands_still_for_weeks_leaves_a_sound_matrix() {
    let (returns, models) = &*FITTED;
    for model in models {
        let mut filter = model.filter(returns);
        for t in 0..20_000 {
            let moving = returns[0][t % 600];
            filter.update(&[moving, moving, model.var().intercept[2]]);
        }
        assert!(is_sound(&filter.covariance()), "{}", model.spec());
    }
}

#[test]
fn the_filter_and_the_batch_likelihood_agree_date_by_date() {
    let returns = &FITTED.0;
    // Of the rest, the search covers only ν or nothing.
    for spec in every_spec().filter(|spec| {
        !["ccc", "ewma", "ogar"]
            .iter()
            .any(|x| spec.to_string().starts_with(x))
    }) {
        let fit = fit(&spec, returns, &Default::default()).unwrap();
        let batch = fit
            .estimate
            .problem
            .duplicate()
            .terms(&fit.estimate.coordinates)
            .unwrap();
        let density = crate::model::covariance::density::Density::new(3, None);
        let mut online = Vec::new();
        fit.model.walk(returns, |filter, residuals| {
            let margins = if spec.has_own_variances() { 0 } else { 3 };
            let log_scale = (0..margins).map(|i| 0.5 * filter.variance(i).ln());
            online.push(
                density.log_density(&filter.next(), residuals).unwrap() + log_scale.sum::<f64>(),
            );
        });
        // The batch works on scaled data, which shifts every date alike.
        let shift = online[0] - batch[0];
        let worst = online
            .iter()
            .zip(&batch)
            .map(|(x, y)| (x - y - shift).abs())
            .fold(0.0, f64::max);
        assert!(worst < 1e-5, "{spec}: {worst}");
    }
}

#[test]
fn forecasts_start_at_the_next_covariance_and_end_at_the_long_run() {
    for spec in every_spec() {
        let model = model(&spec.to_string(), 3, &[]);
        let filter = model.filter(&FITTED.0);
        let forecasts = filter.forecast(800);
        assert_close(forecasts[0].values(), filter.covariance().values(), 1e-12);
        let long_run = model
            .long_run_covariance()
            .unwrap_or_else(|| filter.covariance());
        assert_close(forecasts[799].values(), long_run.values(), 1e-6);
    }
}
