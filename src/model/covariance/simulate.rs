//! Simulation.

use rand::{Rng, RngExt};
use rand_distr::{ChiSquared, StandardNormal};

/// Uncorrelated draws of unit variance: normal, or multivariate t with `nu` degrees of freedom.
pub(super) fn white_noise(size: usize, nu: Option<f64>, rng: &mut impl Rng) -> Vec<f64> {
    let mixing =
        nu.and_then(|nu| Some((nu - 2.0) / rng.sample::<f64, _>(ChiSquared::new(nu).ok()?)));
    let scale = mixing.map_or(1.0, f64::sqrt);
    (0..size)
        .map(|_| scale * rng.sample::<f64, _>(StandardNormal))
        .collect()
}
