//! Roots and integrals of functions of one variable.

use super::real::Real;

/// Far more than an `f64` has bits. Only a root at zero itself can use them all.
const MOST_HALVINGS: usize = 200;

/// Where an increasing function crosses zero, or the nearer end if it does not.
pub(crate) fn bisect(mut low: f64, mut high: f64, increasing: impl Fn(f64) -> f64) -> f64 {
    for _ in 0..MOST_HALVINGS {
        let middle = 0.5 * (low + high);
        if middle <= low || middle >= high {
            break;
        }
        if increasing(middle) < 0.0 {
            low = middle;
        } else {
            high = middle;
        }
    }
    0.5 * (low + high)
}

/// The positive nodes of the eight-point Gauss-Legendre rule, with their weights.
const GAUSS_LEGENDRE: [(f64, f64); 4] = [
    (0.183_434_642_495_649_8, 0.362_683_783_378_362),
    (0.525_532_409_916_329, 0.313_706_645_877_887_3),
    (0.796_666_477_413_626_7, 0.222_381_034_453_374_5),
    (0.960_289_856_497_536_3, 0.101_228_536_290_376_3),
];

/// Nodes and weights for an integral over `panels` equal parts of an interval.
pub(crate) fn nodes<T: Real>(from: T, to: T, panels: usize) -> impl Iterator<Item = (T, T)> {
    let half = (to - from) / (2 * panels) as f64;
    (0..panels).flat_map(move |panel| {
        let centre = from + half * (2 * panel + 1) as f64;
        GAUSS_LEGENDRE.into_iter().flat_map(move |(node, weight)| {
            [-node, node].map(|offset| (centre + half * offset, half * weight))
        })
    })
}

/// The integral of a smooth function.
pub(crate) fn integrate<T: Real>(from: T, to: T, panels: usize, f: impl Fn(T) -> T) -> T {
    T::total(nodes(from, to, panels).map(|(at, weight)| f(at) * weight))
}
