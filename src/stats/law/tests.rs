use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::stats::{assert_near, fit_t_dof};

fn pearson(skewness: f64, excess_kurtosis: f64) -> Law {
    Law::Pearson {
        skewness,
        excess_kurtosis,
    }
}

fn laws() -> [Law; 9] {
    [
        Law::Normal,
        Law::T { nu: 6.0 },
        Law::T { nu: 1000.0 },
        Law::SkewT {
            nu: 7.0,
            lambda: -0.3,
        },
        Law::SkewT {
            nu: 5.0,
            lambda: 0.6,
        },
        Law::Ged { nu: 0.8 },
        Law::Ged { nu: 1.5 },
        pearson(-0.8, 5.0),
        pearson(-1.0, 1.8),
    ]
}

#[test]
fn quantiles_match_their_check_values() {
    assert_near(Law::Normal.quantile(0.99), 2.326_347_874, 1e-9);
    assert_near(Law::T { nu: 4.0 }.quantile(0.99), 2.6495, 5e-5);
    assert_near(Law::T { nu: 10.0 }.quantile(0.99), 2.4720, 5e-5);
    assert_near(pearson(0.129_092, 1.786_948).quantile(0.01), -2.4532, 5e-5);
    assert_near(pearson(0.129_092, 1.786_948).quantile(0.99), 2.5906, 5e-5);
}

#[test]
fn mean_absolute_values_match_check_values_and_integrals() {
    for (nu, expected) in [(1.0, 0.5_f64.sqrt()), (1.5, 0.767_385), (2.0, 0.797_885)] {
        assert_near(
            Density::new(Distribution::Ged, &[nu]).mean_absolute(),
            expected,
            5e-7,
        );
    }
    for law in laws() {
        if let Form::Density(density) = law.form() {
            assert_near(density.mean_absolute(), law.expectation(f64::abs), 1e-4);
        }
    }
}

#[test]
fn every_law_has_mean_zero_and_variance_one() {
    for law in laws() {
        assert_near(law.expectation(|z| z), 0.0, 1e-4);
        assert_near(law.expectation(|z| z * z), 1.0, 1e-4);
    }
}

#[test]
fn cdf_quantile_and_shortfall_agree() {
    for law in laws().into_iter().chain([pearson(0.4, -0.7)]) {
        for p in [0.001, 0.05, 0.6, 0.95] {
            assert_near(law.cdf(law.quantile(p)), p, 1e-9);
            // The shortfall is the mean of the quantiles below p; u = p·v⁶ tames the far tail.
            let mean = crate::stats::solve::integrate(0.0, 1.0, 6, |v: f64| {
                6.0 * v.powi(5) * law.quantile(p * v.powi(6))
            });
            assert_near(law.shortfall(p), mean, 2e-3);
        }
    }
}

#[test]
fn pearson_covers_every_pair_of_moments() {
    assert_near(pearson(0.0, 0.0).quantile(0.01), -2.3263, 5e-4);
    assert_near(pearson(0.0, -1.2).quantile(0.25), -0.75_f64.sqrt(), 1e-9);
    assert_near(pearson(2.0, 6.0).quantile(0.99), 100_f64.ln() - 1.0, 1e-3);
    assert_near(
        pearson(0.0, 1.0).quantile(0.99),
        Law::T { nu: 10.0 }.quantile(0.99),
        1e-8,
    );
    for skewness in [-50.0, -6.0, -1.0, -0.01, 0.0, 0.3, 2.0, 20.0] {
        for above_least in [0.0, 0.5, 2.0, 2.001, 3.0, 10.0, 300.0, 5000.0] {
            let law = pearson(skewness, skewness * skewness - 2.0 + above_least);
            let (low, high) = (law.quantile(0.01), law.quantile(0.99));
            // Cantelli's inequality holds for any law of variance 1.
            assert!(
                -9.95 < low && low <= high && high < 9.95,
                "{law:?}: {low} {high}"
            );
            let shortfall = law.shortfall(0.01);
            assert!(
                -9.95 < shortfall && shortfall <= low + 1e-9,
                "{law:?}: {shortfall} {low}"
            );
        }
    }
}

#[test]
fn draws_follow_the_law() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for law in &laws()[..7] {
        let draws: Vec<f64> = (0..20_000).map(|_| law.draw(&mut rng)).collect();
        for p in [0.05, 0.5, 0.9] {
            let edge = law.quantile(p);
            let share = draws.iter().filter(|&&z| z < edge).count() as f64 / 20_000.0;
            assert_near(share, p, 4.0 * (p * (1.0 - p) / 20_000.0).sqrt());
        }
        if *law == (Law::T { nu: 6.0 }) {
            assert_near(fit_t_dof(&draws), 6.0, 0.6);
        }
    }
}

#[test]
fn impossible_shapes_give_nan_rather_than_a_panic() {
    let skewed = Law::SkewT {
        nu: 5.0,
        lambda: 1.5,
    };
    for law in [
        Law::T { nu: 2.0 },
        Law::T { nu: f64::NAN },
        Law::Ged { nu: -1.0 },
        skewed,
    ] {
        assert!(
            law.quantile(0.01).is_nan() && law.shortfall(0.01).is_nan(),
            "{law:?}"
        );
    }
}
