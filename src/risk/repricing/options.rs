//! What the options on one underlying gain in each scenario.

use std::collections::BTreeMap;

use super::draws::normal;
use super::surface::{Axis, NODES, Surface};
use super::{Leg, Underlying};
use crate::market::Timestamp;
use crate::risk::smile::Lopsided;

/// A forward moves apart from the index by this share of the index's standard deviation, and from a
/// year up by the root of the years to its expiry times that.
const BASIS: f64 = 0.08;
/// No shock changes the logarithm of a price by more.
const LARGEST_PRICE_MOVE: f64 = 3.0;

/// An underlying's options, ready for the scenarios of one horizon.
pub struct Options<'a> {
    underlying: &'a Underlying,
    /// The standard deviations of the index, and of the factor of implied volatility.
    deviations: [f64; 2],
    /// How many of those the grid covers.
    reaches: [f64; 2],
    /// The normal draws of the two, by scenario.
    moves: [Vec<f64>; 2],
    /// Those of the term structure, of the skew, and of the path of the index.
    term: Vec<f64>,
    skew: &'static [f64],
    path: &'static [f64],
    surface: Surface,
    /// The places of the legs that are on the surface.
    lasting: Vec<usize>,
    expiring: Vec<Expiry>,
}

/// The options that expire at one time within the horizon.
struct Expiry {
    /// The share of the horizon before it.
    share: f64,
    legs: Vec<usize>,
}

impl<'a> Options<'a> {
    /// Its own draws begin at the place `first_draw`. The `horizon` is in years.
    pub fn new(
        underlying: &'a Underlying,
        deviations: [f64; 2],
        mut moves: [Vec<f64>; 2],
        first_draw: usize,
        horizon: f64,
        reach: f64,
    ) -> Self {
        let (mut lasting, mut expiring) = (Vec::new(), BTreeMap::new());
        for (place, leg) in underlying.legs.iter().enumerate() {
            if leg.years > horizon {
                lasting.push(place);
                continue;
            }
            let expiry = expiring.entry(leg.expiry).or_insert_with(|| Expiry {
                share: leg.years / horizon,
                legs: Vec::new(),
            });
            expiry.legs.push(place);
        }
        let lopsided = Lopsided::over(horizon);
        moves[1]
            .iter_mut()
            .for_each(|draw| *draw = lopsided.apply(*draw));
        let reaches = [reach.min(LARGEST_PRICE_MOVE / deviations[0]), reach];
        let legs = Vec::from_iter(lasting.iter().map(|&place| &underlying.legs[place]));
        let prices = Axis::new(deviations[0], reaches[0]);
        let volatilities = Axis::new(deviations[1], reaches[1]);
        Self {
            underlying,
            deviations,
            reaches,
            moves,
            term: normal(first_draw)
                .iter()
                .map(|&draw| lopsided.apply(draw))
                .collect(),
            skew: normal(first_draw + 1),
            path: normal(first_draw + 2),
            surface: Surface::new(&legs, prices, volatilities, horizon),
            lasting,
            expiring: expiring.into_values().collect(),
        }
    }

    /// The largest radius at which a scenario stays on the grid.
    pub fn longest_radius(&self, scenario: usize) -> f64 {
        let [price, volatility] =
            [0, 1].map(|axis| self.reaches[axis] / self.moves[axis][scenario].abs());
        price.min(volatility)
    }

    pub fn profit(&self, scenario: usize, radius: f64) -> f64 {
        let [price, volatility] = [0, 1].map(|axis| radius * self.moves[axis][scenario]);
        let node = self.surface.at(price, volatility);
        let twist = node.term * self.term[scenario] + node.skew * self.skew[scenario];
        let log_return = price * self.deviations[0];
        let mut profit = node.profit + radius * self.deviations[1] * twist;
        profit += self.underlying.convexity * (log_return.exp_m1() - log_return);
        self.settle(scenario, radius, |_, settled| profit += settled);
        profit
    }

    /// Calls `visit` with the place and the profit of each option that expires within the horizon.
    /// The index at its expiry lies on a Brownian bridge to that at the horizon.
    fn settle(&self, scenario: usize, radius: f64, mut visit: impl FnMut(usize, f64)) {
        if self.expiring.is_empty() {
            return;
        }
        let deviation = radius * self.deviations[0];
        let whole = deviation * self.moves[0][scenario];
        let at_horizon = whole.exp();
        for Expiry { share, legs } in &self.expiring {
            let bridge = (share * (1.0 - share)).sqrt() * deviation * self.path[scenario];
            let until_expiry = share * whole + bridge;
            let growth = until_expiry
                .clamp(-LARGEST_PRICE_MOVE, LARGEST_PRICE_MOVE)
                .exp();
            for &place in legs {
                let leg = &self.underlying.legs[place];
                let delivery = leg.forward * growth;
                let mut payoff = (leg.right.sign() * (delivery - leg.strike)).max(0.0);
                if leg.is_inverse {
                    payoff /= delivery;
                }
                let converted = payoff * at_horizon.powi(leg.index_power);
                visit(place, leg.amount * (converted - leg.price));
            }
        }
    }

    /// Each leg's covariance with the noise that no shared factor explains: that of each strike's
    /// own volatility, and of each forward against the index. They sum to the noise's variance.
    pub fn noises(&self) -> Vec<f64> {
        let legs = &self.underlying.legs;
        let of_strike =
            |leg: &Leg| leg.amount * leg.by_volatility * leg.response.own * self.deviations[1];
        let of_forward = |leg: &Leg| {
            leg.amount * leg.by_price * BASIS * leg.years.max(1.0).sqrt() * self.deviations[0]
        };
        let mut strikes = BTreeMap::<(Timestamp, u64), f64>::new();
        let mut forwards = BTreeMap::<Timestamp, f64>::new();
        let strike = |leg: &Leg| (leg.expiry, leg.strike.to_bits());
        for leg in self.lasting.iter().map(|&place| &legs[place]) {
            *strikes.entry(strike(leg)).or_default() += of_strike(leg);
            *forwards.entry(leg.expiry).or_default() += of_forward(leg);
        }
        let mut noises = vec![0.0; legs.len()];
        for &place in &self.lasting {
            let leg = &legs[place];
            noises[place] =
                of_strike(leg) * strikes[&strike(leg)] + of_forward(leg) * forwards[&leg.expiry];
        }
        noises
    }

    /// Each leg's mean profit over some scenarios, without the noise.
    pub fn mean_profits(&self, scenarios: &[super::Outcome]) -> Vec<f64> {
        let legs = &self.underlying.legs;
        let (mut means, mut weights) = (vec![0.0; legs.len()], [0.0; NODES]);
        let (mut term, mut skew) = (0.0, 0.0);
        for one in scenarios {
            let [price, volatility] =
                [0, 1].map(|axis| one.radius * self.moves[axis][one.scenario]);
            let add = |node: usize, weight: f64| weights[node] += one.weight * weight;
            self.surface.around(price, volatility, add);
            let add = |leg: usize, profit: f64| means[leg] += one.weight * profit;
            self.settle(one.scenario, one.radius, add);
            term += one.weight * one.radius * self.term[one.scenario];
            skew += one.weight * one.radius * self.skew[one.scenario];
        }
        for (&place, mean) in self.lasting.iter().zip(self.surface.mean_profits(&weights)) {
            let leg = &legs[place];
            let twist = leg.response.term * term + leg.response.skew * skew;
            means[place] = mean + leg.amount * leg.by_volatility * self.deviations[1] * twist;
        }
        means
    }
}
