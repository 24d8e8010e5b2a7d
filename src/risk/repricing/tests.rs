//! The repricing against a plain Monte Carlo, which prices each option in each of its draws.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{ChiSquared, StandardNormal};

use super::*;
use crate::model::covariance::Symmetric;
use crate::risk::option::Contract;
use crate::risk::smile::Lopsided;

const DAY: f64 = 1.0 / 365.0;
const FORWARD: f64 = 100.0;
const VOLATILITY: f64 = 0.6;
/// Of the index, of implied volatility and of a perpetual, over one day.
const DEVIATIONS: [f64; 3] = [0.03, 0.05, 0.03];
const WITH_VOLATILITY: f64 = -0.5;

fn black(right: Right, forward: f64, strike: f64, years: f64, volatility: f64) -> f64 {
    if years <= 0.0 {
        return (right.sign() * (forward - strike)).max(0.0);
    }
    let contract = Contract {
        spot: forward,
        strike,
        rate: 0.0,
        dividend_yield: 0.0,
        years,
    };
    contract.priced(right, volatility).price
}

/// An inverse option in a dollar book, which only the factor itself moves.
fn leg(units: f64, right: Right, strike: f64, days: f64) -> Leg {
    Leg {
        amount: units * FORWARD,
        index_power: 1,
        is_inverse: true,
        right,
        strike,
        expiry: Timestamp::from_seconds((days * 86_400.0) as i64),
        years: days * DAY,
        forward: FORWARD,
        volatility: VOLATILITY,
        price: black(right, FORWARD, strike, days * DAY, VOLATILITY) / FORWARD,
        beyond_black: 0.0,
        by_price: 0.0,
        by_volatility: 0.0,
        response: Response {
            level: (30.0 / days.max(1.0)).powf(0.3),
            ..Response::default()
        },
    }
}

/// The perpetual moves exactly as the index does.
fn repriced(legs: &[Leg], hedge: f64, confidence: f64) -> Repriced {
    let book = Book {
        underlyings: vec![Underlying {
            index: 0,
            implied: 1,
            convexity: hedge,
            legs: legs.to_vec(),
        }],
        amounts: vec![0.0, 0.0, hedge],
    };
    let correlations = [WITH_VOLATILITY, 1.0, WITH_VOLATILITY];
    let correlation = Symmetric::from_correlations(3, &correlations);
    let covariance = Covariance::new(DEVIATIONS.to_vec(), correlation);
    let multiplier = RiskLevel::of(LAW, 1.0 - confidence);
    book.reprice(&covariance, DAY, &[multiplier], &[confidence])
}

fn simulated_var(legs: &[Leg], hedge: f64) -> f64 {
    const DRAWS: usize = 100_000;
    let mut rng = ChaCha8Rng::seed_from_u64(7);
    let loss = |_| {
        let radius = f64::sqrt(2.0 / rng.sample(ChiSquared::new(4.0).unwrap()));
        let [early, late, own] = [0; 3].map(|_| radius * rng.sample::<f64, _>(StandardNormal));
        // All legs of one book expire together, or outlast the day.
        let share = (legs[0].years / DAY).min(1.0);
        let until_expiry = DEVIATIONS[0] * share.sqrt() * early;
        let whole = until_expiry + DEVIATIONS[0] * (1.0 - share).sqrt() * late;
        let rest = (1.0 - WITH_VOLATILITY.powi(2)).sqrt() * own;
        let shock = DEVIATIONS[1]
            * Lopsided::over(DAY).apply(WITH_VOLATILITY * whole / DEVIATIONS[0] + rest);
        let profit = |leg: &Leg| {
            let forward = FORWARD * until_expiry.exp();
            let volatility = VOLATILITY * (leg.response.level * shock).exp();
            let price = black(leg.right, forward, leg.strike, leg.years - DAY, volatility);
            leg.amount * (price / forward * whole.exp() - leg.price)
        };
        -(legs.iter().map(profit).sum::<f64>() + hedge * whole.exp_m1())
    };
    let mut losses = Vec::from_iter((0..DRAWS).map(loss));
    losses.sort_by(f64::total_cmp);
    losses[DRAWS * 99 / 100]
}

#[test]
fn the_var_of_each_kind_of_book_is_that_of_a_plain_simulation() {
    use Right::{Call, Put};
    let straddle = |units, days| vec![leg(units, Call, 100.0, days), leg(units, Put, 100.0, days)];
    let calendar = vec![leg(-1.0, Call, 100.0, 7.0), leg(1.0, Call, 100.0, 60.0)];
    for (name, legs, hedge) in [
        ("short straddle", straddle(-1.0, 30.0), 6.9),
        ("long straddle", straddle(1.0, 30.0), -6.9),
        (
            "short straddle, an hour left after the day",
            straddle(-1.0, 1.04),
            0.0,
        ),
        ("short straddle that expires", straddle(-1.0, 0.25), 0.0),
        ("long straddle that expires", straddle(1.0, 0.25), 0.0),
        (
            "hedge that outlives its call",
            vec![leg(1.0, Call, 80.0, 0.25)],
            -100.0,
        ),
        ("short put", vec![leg(-1.0, Put, 85.0, 14.0)], 0.0),
        ("calendar", calendar, 0.0),
    ] {
        let (found, truth) = (repriced(&legs, hedge, 0.99), simulated_var(&legs, hedge));
        let var = found.levels[0].var;
        // The simulation's own standard error is up to 2%.
        assert!(
            (var / truth - 1.0).abs() < 0.06,
            "{name}: {var} against {truth}"
        );
        assert!(found.levels[0].es >= var, "{name}");
    }
}

#[test]
fn a_call_that_is_as_good_as_the_coin_has_its_var_at_every_confidence() {
    let call = [leg(1.0, Right::Call, 1.0, 30.0)];
    for confidence in [0.9, 0.99, 0.999, 0.9999] {
        let quantile = LAW.quantile(1.0 - confidence);
        let truth = -FORWARD * (DEVIATIONS[0] * quantile).exp_m1();
        let var = repriced(&call, 0.0, confidence).levels[0].var;
        assert!(
            (var / truth - 1.0).abs() < 0.04,
            "{confidence}: {var} against {truth}"
        );
        let hedged = repriced(&call, -FORWARD, confidence).levels[0].var;
        assert!(hedged < 0.01 * truth, "{confidence}: {hedged}");
    }
}
