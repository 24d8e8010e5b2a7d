use super::*;
use crate::stats::Law;

#[test]
fn one_at_a_time_equals_the_batch_also_through_storage() {
    for equation in EQUATIONS {
        for rest in ["zero", "arma(2,1)+sigma/skew-t", "damped-ar/normal-poisson"] {
            let model = uneven(&format!("{equation}/{rest}"));
            let returns = model.simulate(300, 1).returns;
            let (batch, mut filter) = (model.path(&returns), model.presample(&returns));
            for (row, (&y, z)) in returns.iter().zip(batch.standardised()).enumerate() {
                if row == 150 {
                    filter =
                        rmp_serde::from_slice(&rmp_serde::to_vec_named(&filter).unwrap()).unwrap();
                }
                assert_near(filter.variance() / batch.variances[row], 1.0, 1e-12);
                let peeked = filter.peek(y);
                assert_near(filter.update(y), z, 1e-12);
                assert_eq!(filter.variance(), peeked);
            }
            assert_eq!(filter.variance(), model.filter(&returns).variance());
        }
    }
}

#[test]
fn several_lags_follow_the_textbook_recursion() {
    let model = model(
        "garch(3,2)/arma(2,1)",
        &[0.1, 0.3, -0.2, 0.4, 0.05, 0.1, 0.05, 0.02, 0.5, 0.2],
    );
    let Path {
        returns: y,
        means,
        variances: h,
    } = model.simulate(50, 1);
    let e: Vec<f64> = y.iter().zip(&means).map(|(y, mean)| y - mean).collect();
    for t in 3..50 {
        assert_near(
            means[t],
            0.1 + 0.3 * y[t - 1] - 0.2 * y[t - 2] + 0.4 * e[t - 1],
            1e-12,
        );
        let news = 0.1 * e[t - 1].powi(2) + 0.05 * e[t - 2].powi(2) + 0.02 * e[t - 3].powi(2);
        assert_near(h[t], 0.05 + news + 0.5 * h[t - 1] + 0.2 * h[t - 2], 1e-12);
    }
}

#[test]
fn the_variance_survives_any_input() {
    let runs = [
        (0.0, 20_000),
        (1e300, 3),
        (-1e-300, 500),
        (f64::NAN, 1),
        (f64::NEG_INFINITY, 1),
        (-40.0, 200),
    ];
    for equation in EQUATIONS {
        let model = uneven(equation);
        for mut filter in [
            model.start(1.0),
            model.start(0.0),
            model.start(f64::NAN),
            model.filter(&[0.0; 9]),
            model.filter(&[]),
        ] {
            for (y, count) in runs {
                for _ in 0..count {
                    assert!(filter.update(y).is_finite(), "{equation} at {y}");
                }
                let sum = filter.summed_variance(filter.variance(), 1440);
                assert!(
                    filter.variance() > 0.0 && sum.is_finite() && sum > 0.0,
                    "{equation} at {y}"
                );
            }
        }
    }
}

#[test]
fn an_egarch_whose_falls_lower_the_variance_does_not_collapse() {
    let mut filter = model("egarch", &[0.0, 0.3, 0.1, 0.95]).start(1.0);
    for _ in 0..1000 {
        filter.update(-3.0);
    }
    assert_near(filter.variance(), 1e-6, 1e-12);
}

#[test]
fn forecasts_have_their_closed_forms() {
    let garch = model("garch", &[0.2, 0.1, 0.85]).start(9.0).forecast(30);
    let igarch = model("igarch", &[0.2, 0.1, 0.9]).start(9.0).forecast(30);
    for k in 0..30 {
        assert_near(garch[k], 4.0 + 0.95_f64.powi(k as i32) * 5.0, 1e-12);
        assert_near(igarch[k], 9.0 + 0.2 * k as f64, 1e-12);
    }
}

#[test]
fn the_egarch_forecast_is_the_exact_product_and_not_the_plug_in() {
    let (omega, sign, size, beta) = (0.02, -0.15, 0.3, 0.95);
    let forecasts = model("egarch", &[omega, sign, size, beta])
        .start(3.0)
        .forecast(10);
    let half = |slope: f64| (0.5 * slope * slope).exp() * Law::Normal.cdf(slope);
    let (mut level, mut product) = (3.0_f64.ln(), 1.0);
    for (k, forecast) in forecasts.into_iter().enumerate() {
        assert_near(forecast / (level.exp() * product), 1.0, 5e-3);
        let weight = beta.powi(k as i32);
        let centre = (-weight * size * (2.0 / std::f64::consts::PI).sqrt()).exp();
        product *= centre * (half(weight * (size + sign)) + half(weight * (size - sign)));
        level = omega + beta * level;
    }
    assert!(product > 1.15);
}

#[test]
fn forecasts_are_the_means_of_simulated_paths() {
    let mut rng = <rand_chacha::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(5);
    for equation in EQUATIONS {
        let model = uneven(&format!("{equation}/zero/ged"));
        let filter = model.filter(&[0.3, -0.5, 0.2, 1.0, -3.0]);
        let mut mean = 0.0;
        for _ in 0..8000 {
            let mut path = filter.clone();
            for _ in 0..4 {
                path.update(path.variance().sqrt() * model.law().draw(&mut rng));
            }
            mean += path.variance() / 8000.0;
        }
        assert_near(filter.forecast(5)[4] / mean, 1.0, 0.05);
    }
}

#[test]
fn the_quick_sum_is_the_sum_of_the_forecasts() {
    let mut models = EQUATIONS.map(uneven).to_vec();
    models.push(model("garch", &[1e-6, 0.05, 0.949_999]));
    models.push(model("cgarch", &[0.001, 0.1, 0.87, 0.999, 0.02]));
    for model in models {
        let filter = model.filter(&[0.3, -0.5, 0.2, 1.0, -3.0]);
        let simulated = ["aparch", "egarch", "damped-egarch"].contains(&model.spec.kind.name());
        let (horizons, tolerance) = if simulated {
            ([1, 2, 20, 60], 0.04)
        } else {
            ([1, 2, 60, 20_000], 1e-7)
        };
        let forecasts = filter.forecast(horizons[3]);
        for steps in horizons {
            let sum: f64 = forecasts[..steps].iter().sum();
            assert_near(
                filter.summed_variance(filter.variance(), steps) / sum,
                1.0,
                tolerance,
            );
        }
    }
    let filter = model("garch", &[0.2, 0.1, 0.85]).start(1.0);
    assert_near(
        filter.summed_variance(9.0, 2),
        9.0 + 0.2 + 0.95 * 9.0,
        1e-12,
    );
}

#[test]
fn damped_egarch_forecasts_are_the_means_of_simulated_paths_also_under_a_skewed_law() {
    let mut rng = <rand_chacha::ChaCha8Rng as rand::SeedableRng>::seed_from_u64(5);
    let values = [0.0, 0.5, -0.3, 1.0, 0.3, 0.2, 0.1, 1.3, 0.97, 1.0];
    for (law, shape) in [("normal", &[][..]), ("skew-t", &[6.0, -0.6])] {
        let model = model(
            &format!("damped-egarch/zero/{law}"),
            &[&values, shape].concat(),
        );
        for start in [0.3, 8.0] {
            let (filter, mut mean, mut total) = (model.start(start), 0.0, start);
            for _ in 0..20_000 {
                let mut path = filter.clone();
                for _ in 0..19 {
                    path.update(path.variance().sqrt() * model.law().draw(&mut rng));
                    total += path.variance() / 20_000.0;
                }
                mean += path.variance() / 20_000.0;
            }
            assert_near(filter.forecast(20)[19] / mean, 1.0, 0.025);
            assert_near(filter.total_variance(20) / total, 1.0, 0.015);
        }
    }
}

#[test]
fn a_damped_egarch_that_runs_away_has_no_long_run_variance() {
    let with_damping = |gamma0| {
        let values = [0.0, 0.0, 0.0, 0.0, gamma0, 0.4, 0.0, 1.0, 0.97, 1.0];
        model("damped-egarch", &values).long_run_variance()
    };
    assert_eq!(with_damping(-1.0), None);
    let egarch = model("egarch", &[0.0, 0.0, 0.4, 0.97]).long_run_variance();
    assert_near(with_damping(0.0).unwrap(), egarch.unwrap(), 1e-9);
}
