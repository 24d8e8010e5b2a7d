//! The profit of an underlying's options at the horizon, on a grid of price against volatility.
//!
//! Pricing each option in each scenario would take too long. They are priced at the nodes of the
//! grid, and a scenario is read off it by cubic interpolation.

use std::f64::consts::TAU;
use std::sync::LazyLock;

use super::Leg;
use crate::stats::Law;

const PRICES: usize = 25;
const VOLATILITIES: usize = 7;
pub const NODES: usize = PRICES * VOLATILITIES;
/// Nodes lie evenly within about so many standard deviations, and ever wider apart beyond.
const DENSE_WITHIN: f64 = 1.3;
/// No shock changes the logarithm of a volatility by more.
const LARGEST_VOLATILITY_MOVE: f64 = 2.5;

/// What is summed over the options at one node.
#[derive(Debug, Clone, Copy, Default)]
pub struct Node {
    pub profit: f64,
    /// Its slopes along the factors of the term structure and of the skew.
    pub term: f64,
    pub skew: f64,
}

/// The moves of one factor at which the options are priced.
pub struct Axis<const N: usize> {
    deviation: f64,
    /// In standard deviations, rising.
    nodes: [f64; N],
    /// Lagrange's constant factors, for the four nodes from each place on.
    factors: [[f64; 4]; N],
}

impl<const N: usize> Axis<N> {
    /// It runs from −`reach` to `reach` standard deviations.
    pub fn new(deviation: f64, reach: f64) -> Self {
        let (middle, widest) = ((N / 2) as f64, (reach / DENSE_WITHIN).asinh());
        let node = |place: usize| DENSE_WITHIN * (widest * (place as f64 / middle - 1.0)).sinh();
        let factor = |first: usize, own: usize| {
            let others = (0..4).filter(|&other| other != own);
            let distances = others.map(|other| node(first + own) - node(first + other));
            1.0 / distances.product::<f64>()
        };
        Self {
            deviation,
            nodes: std::array::from_fn(node),
            factors: std::array::from_fn(|first| std::array::from_fn(|own| factor(first, own))),
        }
    }

    fn moves(&self) -> [f64; N] {
        self.nodes.map(|node| node * self.deviation)
    }

    /// The first of the four nodes around a move of `z` standard deviations, and their weights.
    fn around(&self, z: f64) -> (usize, [f64; 4]) {
        let first = self.nodes.partition_point(|&node| node < z).clamp(2, N - 2) - 2;
        let [a, b, c, d] = [0, 1, 2, 3].map(|place| z - self.nodes[first + place]);
        let [p, q, r, s] = self.factors[first];
        let weights = [p * b * c * d, q * a * c * d, r * a * b * d, s * a * b * c];
        (first, weights)
    }
}

pub struct Surface {
    prices: Axis<PRICES>,
    volatilities: Axis<VOLATILITIES>,
    nodes: [Node; NODES],
    /// Each option's own profit at the nodes.
    profits: Vec<[f64; NODES]>,
}

impl Surface {
    /// The `legs` must outlast the `horizon`, which is in years.
    pub fn new(
        legs: &[&Leg],
        prices: Axis<PRICES>,
        volatilities: Axis<VOLATILITIES>,
        horizon: f64,
    ) -> Self {
        let (table, moves) = (&*NORMAL, prices.moves());
        let (growths, falls) = (moves.map(f64::exp), moves.map(|x| (-x).exp()));
        let mut nodes = [Node::default(); NODES];
        let mut profits = vec![[0.0; NODES]; legs.len()];
        for (leg, profits) in legs.iter().zip(&mut profits) {
            let (sign, strike) = (leg.right.sign(), leg.strike / leg.forward);
            let (log_strike, root_of_years) = (strike.ln(), (leg.years - horizon).sqrt());
            // The money that the price's unit is worth at each node, and that Black's formula is
            // multiplied by when it is written over the forward.
            let money = growths.map(|growth| leg.amount * growth.powi(leg.index_power));
            let mut scale = money;
            if !leg.is_inverse {
                scale = std::array::from_fn(|place| money[place] * leg.forward * growths[place]);
            }
            for (row, shock) in volatilities.moves().into_iter().enumerate() {
                let shock = leg.response.level * shock;
                let shock = shock.clamp(-LARGEST_VOLATILITY_MOVE, LARGEST_VOLATILITY_MOVE);
                let width = leg.volatility * shock.exp() * root_of_years;
                let sharpness = width.recip();
                for column in 0..PRICES {
                    let d1 = (moves[column] - log_strike) * sharpness + width / 2.0;
                    let (asset, density) = table.at(sign * d1);
                    let (cash, _) = table.at(sign * (d1 - width));
                    let black = sign * (asset - strike * falls[column] * cash);
                    let profit = scale[column] * black + money[column] * leg.beyond_black
                        - leg.amount * leg.price;
                    let vega = scale[column] * density * width;
                    profits[row * PRICES + column] = profit;
                    let node = &mut nodes[row * PRICES + column];
                    node.profit += profit;
                    node.term += vega * leg.response.term;
                    node.skew += vega * leg.response.skew;
                }
            }
        }
        Self {
            prices,
            volatilities,
            nodes,
            profits,
        }
    }

    /// Calls `visit` with each node around these moves, in standard deviations, and its weight.
    pub fn around(&self, price: f64, volatility: f64, mut visit: impl FnMut(usize, f64)) {
        let (column, along_price) = self.prices.around(price);
        let (row, along_volatility) = self.volatilities.around(volatility);
        for (down, outer) in along_volatility.into_iter().enumerate() {
            for (across, inner) in along_price.into_iter().enumerate() {
                visit((row + down) * PRICES + column + across, outer * inner);
            }
        }
    }

    pub fn at(&self, price: f64, volatility: f64) -> Node {
        let mut sum = Node::default();
        self.around(price, volatility, |place, weight| {
            sum.profit += weight * self.nodes[place].profit;
            sum.term += weight * self.nodes[place].term;
            sum.skew += weight * self.nodes[place].skew;
        });
        sum
    }

    /// Each option's profit, averaged over the nodes with these weights.
    pub fn mean_profits(&self, weights: &[f64; NODES]) -> impl Iterator<Item = f64> {
        let mean =
            move |profits: &[f64; NODES]| profits.iter().zip(weights).map(|(p, w)| p * w).sum();
        self.profits.iter().map(mean)
    }
}

/// Φ and φ at even steps. Hermite's interpolation between them gives Φ to 1e-10, several times
/// faster than the error function does.
struct NormalTable(Vec<(f64, f64)>);

const TABLE_REACH: f64 = 8.0;
const TABLE_STEP: f64 = 1.0 / 64.0;

static NORMAL: LazyLock<NormalTable> = LazyLock::new(|| {
    let row = |place: usize| {
        let z = place as f64 * TABLE_STEP - TABLE_REACH;
        (Law::Normal.cdf(z), (-z * z / 2.0).exp() / TAU.sqrt())
    };
    let steps = (2.0 * TABLE_REACH / TABLE_STEP) as usize;
    NormalTable((0..=steps + 1).map(row).collect())
});

impl NormalTable {
    /// Φ(z) and φ(z).
    #[inline]
    fn at(&self, z: f64) -> (f64, f64) {
        let steps = (z.clamp(-TABLE_REACH, TABLE_REACH) + TABLE_REACH) / TABLE_STEP;
        let place = steps as u32;
        let t = steps - f64::from(place);
        let (low, low_density) = self.0[place as usize];
        let (high, high_density) = self.0[place as usize + 1];
        let rise = high - low;
        let bend =
            (1.0 - t) * (low_density * TABLE_STEP - rise) - t * (high_density * TABLE_STEP - rise);
        let density = low_density + t * (high_density - low_density);
        (low + t * rise + t * (1.0 - t) * bend, density)
    }
}
