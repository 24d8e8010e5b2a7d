//! The fixed scenarios of a multivariate t: independent normal draws, times one common radius.
//!
//! They are points of a Sobol sequence, so the same market always gives the same VaR. Large radii
//! are drawn more often than they occur and weigh less, so that even a far tail has many scenarios.

use std::sync::{LazyLock, OnceLock};

use crate::stats::{Law, bisect};

pub const SCENARIOS: usize = 4096;
/// The law of each shock, which is also the cascade's. `radius` is written for it.
pub const LAW: Law = Law::T { nu: 4.0 };
const DIMENSIONS: usize = sobol_burley::NUM_DIMENSIONS as usize;
const SEED: u32 = 1;

#[derive(Debug, Clone, Copy)]
pub struct Radius {
    pub length: f64,
    /// The scenario's probability.
    pub weight: f64,
}

pub static RADII: LazyLock<Vec<Radius>> = LazyLock::new(|| {
    // The first dimension has one point in each of as many equal parts as there are scenarios.
    let middle = |point: f64| ((point * SCENARIOS as f64).floor() + 0.5) / SCENARIOS as f64;
    uniform(0).map(middle).map(radius).collect()
});

/// Standard normal draws, by scenario. Each `place` is independent of the others.
pub fn normal(place: usize) -> &'static [f64] {
    static DRAWS: [OnceLock<Vec<f64>>; DIMENSIONS] = [const { OnceLock::new() }; DIMENSIONS];
    let dimension = 1 + place % (DIMENSIONS - 1);
    let draw = |point: f64| Law::Normal.quantile(point.clamp(1e-6, 1.0 - 1e-6));
    DRAWS[dimension].get_or_init(|| uniform(dimension).map(draw).collect())
}

fn uniform(dimension: usize) -> impl Iterator<Item = f64> {
    let point = move |scenario| sobol_burley::sample(scenario, dimension as u32, SEED);
    (0..SCENARIOS as u32).map(point).map(f64::from)
}

/// A t with 4 degrees of freedom and unit variance is a normal over √y, where y has the
/// distribution function 1 − (1 + y) e^(−y). Here y is taken at the probability point³.
fn radius(point: f64) -> Radius {
    let below = |y: f64| -(-y).exp_m1() - y * (-y).exp();
    Radius {
        length: bisect(0.0, 50.0, |y| below(y) - point.powi(3)).powf(-0.5),
        weight: 3.0 * point * point / SCENARIOS as f64,
    }
}
