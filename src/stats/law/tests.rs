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

fn generalised_t(eta: f64, psi: f64) -> Law {
    Law::GeneralisedT { eta, psi }
}

fn normal_poisson(lambda: f64, m: f64, d: f64) -> Law {
    Law::NormalPoisson { lambda, m, d }
}

fn laws() -> [Law; 12] {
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
        generalised_t(1.5, 4.0),
        normal_poisson(0.1, -1.0, 2.0),
        Law::NormalLognormal { xi: 1.0 },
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
    for law in &laws()[..10] {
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
        generalised_t(1.0, 2.0),
        normal_poisson(-0.1, 0.0, 1.0),
        Law::NormalLognormal { xi: f64::NAN },
    ] {
        assert!(
            law.quantile(0.01).is_nan() && law.shortfall(0.01).is_nan(),
            "{law:?}"
        );
    }
}

#[test]
fn densities_match_their_check_values() {
    for (law, z, expected) in [
        (generalised_t(1.5, 4.0), 0.0, 0.584_401),
        (generalised_t(1.5, 4.0), 2.0, 0.037_773),
        (normal_poisson(0.1, -1.0, 2.0), 0.0, 0.458_752),
        (normal_poisson(0.1, -1.0, 2.0), -3.0, 0.010_154),
        (Law::NormalLognormal { xi: 1.0 }, 0.0, 0.580_458),
        (Law::NormalLognormal { xi: 1.0 }, 2.0, 0.036_975),
    ] {
        assert_near(law.density(z), expected, 5e-7);
    }
    for nu in [2.5, 7.0, 1000.0] {
        let (general, t) = (generalised_t(2.0, 0.5 * nu), Law::T { nu });
        assert_near(general.density(1.7), t.density(1.7), 1e-13);
        assert_near(general.shortfall(0.01), t.shortfall(0.01), 1e-8);
    }
}

/// The expected figures are scipy's, by quadrature of each density as its definition gives it.
#[test]
fn densities_quantiles_and_shortfalls_match_quadrature_far_into_the_tail() {
    for (law, ln_densities, tails) in [
        (
            generalised_t(1.5, 4.0),
            [-0.53716827, -3.27616175, -4.75090323, -12.41075597],
            [-2.71569257, -3.60427254, -7.64583109, -9.39208957],
        ),
        (
            generalised_t(0.8, 1000.0),
            [-0.02312929, -3.30992088, -4.56644051, -13.73287752],
            [-2.91112142, -3.81340883, -7.27324280, -8.31692133],
        ),
        (
            generalised_t(6.0, 0.7),
            [-1.04582184, -3.36294914, -5.41502291, -12.61813397],
            [-2.28002427, -2.99806513, -6.84474551, -8.98375145],
        ),
        (
            normal_poisson(0.1, -1.0, 2.0),
            [-0.77924538, -3.36149043, -4.58993155, -15.45191338],
            [-3.11381101, -4.05076122, -6.96395861, -7.74918294],
        ),
        (
            normal_poisson(3.0, 0.5, 0.3),
            [-0.91358138, -2.86768239, -6.41793834, -114.09563635],
            [-2.14093932, -2.41856455, -3.26356845, -3.45039634],
        ),
        (
            Law::NormalLognormal { xi: 1.0 },
            [-0.54393853, -3.29751922, -4.70365922, -12.89982287],
            [-2.76632493, -3.65858825, -7.42830871, -8.78446605],
        ),
        (
            Law::NormalLognormal { xi: 0.2 },
            [-0.90393853, -2.94282675, -5.28961460, -41.26792604],
            [-2.35380922, -2.72243894, -3.91305270, -4.20224781],
        ),
        (
            Law::NormalLognormal { xi: 2.5 },
            [1.42481147, -4.42263229, -5.40169236, -9.43667289],
            [-2.55091921, -4.88785242, -19.87638607, -29.65901734],
        ),
    ] {
        for (z, expected) in [0.0, 2.0, -3.0, -12.0].into_iter().zip(ln_densities) {
            assert_near(law.density(z).ln(), expected, 1e-8);
        }
        let found = [0.01, 1e-4].map(|p| [law.quantile(p), law.shortfall(p)]);
        for (found, expected) in found.concat().into_iter().zip(tails) {
            assert_near(found, expected, 2e-8);
        }
    }
}

#[test]
fn the_kurtosis_is_the_integral_of_the_fourth_power() {
    for law in &laws()[7..10] {
        let integral = law.expectation(|z| z.powi(4)) - 3.0;
        assert_near(law.excess_kurtosis().unwrap(), integral, 1e-6);
    }
    assert_eq!(generalised_t(1.0, 4.0).excess_kurtosis(), None);
}
