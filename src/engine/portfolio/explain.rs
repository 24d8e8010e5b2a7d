//! Why a VaR has changed. With VaR = multiplier × √(aᵀ D R D a):
//!
//! positions = VaR(today's book, today's market) − VaR(the earlier book, today's market).
//!
//! The rest is what the market did to the earlier book, through its prices a, its volatilities D,
//! its correlations R and its multiplier. Each of these four gets its Shapley value: its effect,
//! averaged over every order in which the four could have changed.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::all::Portfolios;
use super::position::Priced;
use super::state::{HorizonState, RiskState};
use super::valuation::Valuation;
use crate::market::Timestamp;
use crate::view::figures::Column;

/// The market's four causes, each a bit in a set of those that have changed.
const PRICES: usize = 1;
const VOLATILITY: usize = 2;
const CORRELATION: usize = 4;
const CALIBRATION: usize = 8;
const ALL: usize = 15;
/// The share of all orders in which a cause comes after a given 0, 1, 2 or 3 of the others.
const SHAPLEY_WEIGHTS: [f64; 4] = [1.0 / 4.0, 1.0 / 12.0, 1.0 / 12.0, 1.0 / 4.0];

/// The answer of `explain`. Amounts are in the portfolio's currency.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Explanation {
    pub portfolio: Arc<str>,
    pub currency: Arc<str>,
    pub horizon: Arc<str>,
    pub confidence: f64,
    pub from_time: Timestamp,
    pub to_time: Timestamp,
    pub from: f64,
    pub to: f64,
    pub parts: Parts,
    /// The largest change first.
    pub positions: Vec<PositionChange>,
    /// Why the figures may be out of date. The route fills it in.
    #[serde(default)]
    pub warnings: Vec<String>,
}

/// The same for one position's share of the VaR.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct PositionChange {
    pub symbol: String,
    pub from: f64,
    pub to: f64,
    pub parts: Parts,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct Parts {
    pub positions: f64,
    pub prices: f64,
    pub volatility: f64,
    pub correlation: f64,
    pub calibration: f64,
}

impl Parts {
    pub(crate) fn named(&self) -> [(&'static str, f64); 5] {
        [
            ("positions", self.positions),
            ("prices", self.prices),
            ("volatility", self.volatility),
            ("correlation", self.correlation),
            ("calibration", self.calibration),
        ]
    }

    pub(crate) fn add(&mut self, other: Self) {
        self.positions += other.positions;
        self.prices += other.prices;
        self.volatility += other.volatility;
        self.correlation += other.correlation;
        self.calibration += other.calibration;
    }
}

impl Explanation {
    /// The causes that make up a twentieth or more of all that moved, the largest first.
    pub(crate) fn main_causes(&self) -> Vec<(&'static str, f64)> {
        let mut causes = self.parts.named().to_vec();
        let moved: f64 = causes.iter().map(|(_, part)| part.abs()).sum();
        causes.retain(|(_, part)| part.abs() * 20.0 >= moved && *part != 0.0);
        causes.sort_by(|(_, a), (_, b)| b.abs().total_cmp(&a.abs()));
        causes
    }

    /// The decimals for all of its amounts.
    pub(crate) fn column(&self) -> Column {
        Column::of([self.from.max(self.to)])
    }

    /// Such as `volatility +5,100, prices -300`.
    pub(crate) fn causes_in_words(&self) -> String {
        let (causes, column) = (self.main_causes().into_iter(), self.column());
        let causes = causes.map(|(cause, part)| format!("{cause} {}", column.change(part)));
        Vec::from_iter(causes).join(", ")
    }
}

/// The change from an `earlier` state to the present `valuation`, or why it cannot be told.
pub fn explain(
    earlier: &RiskState,
    valuation: &Valuation,
    portfolios: &Portfolios,
    horizon: usize,
    confidence: usize,
) -> Result<Explanation, String> {
    let (portfolio, market) = (valuation.portfolio, valuation.market);
    let (name, named) = (&portfolio.name, &market.plan.horizons[horizon]);
    let level = market.plan.confidences()[confidence];
    let time = earlier.time;
    if !earlier.currency.eq_ignore_ascii_case(&portfolio.currency) {
        return Err(format!("at {time}, {name} was in {}", earlier.currency));
    }
    let then = earlier.horizons.iter().find(|one| one.span == named.span);
    let (Some(then), Some(from)) = (then, earlier.level(named.span, level)) else {
        return Err(format!("at {time}, {name} had no such VaR"));
    };
    let Some(to) = valuation.level(horizon, confidence) else {
        return Err(format!("{name} has no {} VaR at present", named.label));
    };
    let unknown = format!("what {name} held at {time} cannot be valued any more");
    let (held, _) = portfolio
        .resolve(Some(&earlier.holdings.statement), market)
        .map_err(|error| format!("{unknown} ({error})"))?;

    let (trial, trial_valuation);
    let (mut kept, mut has_calibration) = (valuation, true);
    if !held.hold_the_same_as(&portfolio.positions) {
        // What has been learnt for a very different book says nothing of the earlier one.
        has_calibration = portfolio.learning.applies_to(&held, &market.committed());
        trial = portfolios.after_trade(portfolio, held, market);
        trial_valuation = Valuation::new(&trial, market);
        kept = &trial_valuation;
    }
    let change = MarketChange {
        earlier,
        then,
        from: from.var,
        kept,
        horizon,
        confidence,
        has_calibration,
    };
    let shares = change.shares_by_causes().ok_or(unknown)?;

    let mut by_name: BTreeMap<&str, PositionChange> = BTreeMap::new();
    for (place, symbol) in earlier.holdings.statement.keys().enumerate() {
        let effect = |cause| shapley_value(cause, |changed| shares[changed][place]);
        let row = by_name.entry(symbol).or_default();
        row.from = shares[0][place];
        row.parts = Parts {
            positions: 0.0 - shares[ALL][place],
            prices: effect(PRICES),
            volatility: effect(VOLATILITY),
            correlation: effect(CORRELATION),
            calibration: effect(CALIBRATION),
        };
    }
    let present = valuation.components_or_zeros(horizon, to.var);
    for (position, share) in portfolio.positions.list.iter().zip(present) {
        let row = by_name.entry(&position.name).or_default();
        row.to = share;
        row.parts.positions += share;
    }
    let (mut parts, mut positions) = (Parts::default(), Vec::new());
    for (symbol, mut row) in by_name {
        row.symbol = symbol.into();
        parts.add(row.parts);
        positions.push(row);
    }
    positions.sort_by(|a, b| (b.to - b.from).abs().total_cmp(&(a.to - a.from).abs()));
    Ok(Explanation {
        portfolio: Arc::clone(name),
        currency: Arc::clone(&portfolio.currency),
        horizon: Arc::clone(&named.label),
        confidence: level,
        from_time: time,
        to_time: market.clock.now().map_or(time, |now| now.max(time)),
        from: from.var,
        to: to.var,
        parts,
        positions,
        warnings: Vec::new(),
    })
}

fn shapley_value(cause: usize, outcome: impl Fn(usize) -> f64) -> f64 {
    let without = (0..=ALL).filter(|others| others & cause == 0);
    without.fold(0.0, |sum, others| {
        let weight = SHAPLEY_WEIGHTS[others.count_ones() as usize];
        sum + weight * (outcome(others | cause) - outcome(others))
    })
}

/// The earlier book, then and now.
struct MarketChange<'a> {
    earlier: &'a RiskState,
    then: &'a HorizonState,
    from: f64,
    /// The earlier book in today's market.
    kept: &'a Valuation<'a>,
    horizon: usize,
    confidence: usize,
    /// If not, the earlier multiplier stands for today's.
    has_calibration: bool,
}

impl MarketChange<'_> {
    /// For each set of causes, the positions' shares of the VaR if only those had changed.
    fn shares_by_causes(&self) -> Option<Vec<Vec<f64>>> {
        let Self { then, kept, .. } = *self;
        let (spread, check) = (kept.spread(self.horizon)?, kept.check_on(self.horizon));
        let values = [self.earlier_prices(), kept.exposure()?.priced.clone()];
        if values[0].len() != values[1].len() {
            return None;
        }
        if kept.portfolio.positions.have_options {
            return self.shares_with_options();
        }
        let present = Vec::from_iter(spread.covariance.deviations().iter().map(|d| d / check));
        let deviations = [self.earlier_deviations(&present), present];
        // The shares of the standard deviation under today's correlations, by the first two causes.
        let risks = [0, PRICES, VOLATILITY, PRICES | VOLATILITY].map(|changed| {
            let deviations = deviations[usize::from(changed & VOLATILITY != 0)].clone();
            let covariance = spread.covariance.with_deviations(deviations);
            let positions = &kept.portfolio.positions;
            positions.shares_of_deviation(&values[changed & PRICES], &covariance)
        });
        let total = |changed: usize| risks[changed].iter().sum::<f64>();

        let var = kept.level(self.horizon, self.confidence)?.var;
        let today = ratio(var, total(PRICES | VOLATILITY));
        let before = ratio(self.from, then.deviation).or(today).unwrap_or(0.0);
        let after = match today {
            Some(today) if self.has_calibration => today,
            _ => before,
        };
        // Rounding has left the stored shares a little off a sum of 1.
        let whole: f64 = widen(&then.shares).iter().sum();
        let stored = widen(&then.shares).into_iter();
        let stored = Vec::from_iter(stored.map(|share| ratio(share, whole).unwrap_or(0.0)));

        let outcome = |changed: usize| {
            let scaled = changed & (PRICES | VOLATILITY);
            let mut shares = risks[scaled].clone();
            if changed & CORRELATION == 0 {
                // The earlier correlations are known only by what they made of the earlier risk.
                // They are taken to make the same difference to this one, in proportion.
                let growth = ratio(total(scaled), total(0)).unwrap_or(1.0);
                for (place, share) in shares.iter_mut().enumerate() {
                    *share += growth * (stored[place] * then.deviation - risks[0][place]);
                }
            }
            let is_calibrated = changed & CALIBRATION != 0;
            let multiplier = if is_calibrated { after } else { before };
            Vec::from_iter(shares.into_iter().map(|share| share * multiplier))
        };
        let mut outcomes = Vec::from_iter((0..=ALL).map(outcome));
        if self.has_calibration {
            outcomes[ALL] = kept.components_or_zeros(self.horizon, var);
        }
        Some(outcomes)
    }

    /// The same for a book with options, which is repriced as it stands today. The earlier marks are
    /// not kept, so `prices` gets all that the other two leave: the moves of the index and of implied
    /// volatility, the time that has passed, and the correlations.
    fn shares_with_options(&self) -> Option<Vec<Vec<f64>>> {
        let Self {
            then,
            kept,
            horizon,
            ..
        } = *self;
        let (book, covariance) = (kept.option_book()?, &kept.spread(horizon)?.covariance);
        let check = kept.check_on(horizon);
        let present = Vec::from_iter(covariance.deviations().iter().map(|own| own / check));
        let deviations = [self.earlier_deviations(&present), present];
        let multipliers = kept.portfolio.forecasts.ledger.multipliers(horizon);
        let today = multipliers[self.confidence].var;
        let before = ratio(self.from, then.deviation).map_or(check, |before| before / today);
        let scales = [before, if self.has_calibration { check } else { before }];
        let repriced = [0, VOLATILITY, CALIBRATION, VOLATILITY | CALIBRATION].map(|changed| {
            let scale = scales[usize::from(changed & CALIBRATION != 0)];
            let deviations = deviations[usize::from(changed & VOLATILITY != 0)].iter();
            let covariance = covariance.with_deviations(deviations.map(|d| d * scale).collect());
            let found = book.reprice(kept, horizon, &covariance, multipliers);
            let var = found.levels[self.confidence].var;
            Vec::from_iter(found.shares.iter().map(|share| share * var))
        });
        let whole: f64 = widen(&then.shares).iter().sum();
        let outcome = |changed: usize| {
            let place = usize::from(changed & VOLATILITY != 0);
            let mut shares = repriced[place + 2 * usize::from(changed & CALIBRATION != 0)].clone();
            if changed & PRICES == 0 {
                for (place, stored) in widen(&then.shares).into_iter().enumerate() {
                    shares[place] += self.from * ratio(stored, whole).unwrap_or(0.0);
                    shares[place] -= repriced[0][place];
                }
            }
            shares
        };
        let mut outcomes = Vec::from_iter((0..=ALL).map(outcome));
        if self.has_calibration {
            let var = kept.level(horizon, self.confidence)?.var;
            outcomes[ALL] = kept.components_or_zeros(horizon, var);
            outcomes[ALL ^ CORRELATION] = outcomes[ALL].clone();
        }
        Some(outcomes)
    }

    /// The earlier positions at the earlier prices.
    fn earlier_prices(&self) -> Vec<Priced> {
        let mut priced = Vec::from_iter(widen(&self.earlier.values).into_iter().map(Priced::plain));
        for (priced, worth) in priced.iter_mut().zip(widen(&self.earlier.worths)) {
            priced.worth = worth;
        }
        priced
    }

    /// In the order of today's members. A rate that was not needed then has its `present` one.
    fn earlier_deviations(&self, present: &[f64]) -> Vec<f64> {
        let names = self.earlier.holdings.members.iter();
        let names = names.map(|(feed, symbol)| (&**feed, &**symbol));
        let known: BTreeMap<_, _> = names.zip(widen(&self.then.deviations)).collect();
        let earlier = |(&member, &present)| {
            let one = &self.kept.market.universe[member];
            let name = (&*one.feed_name, &*one.symbol);
            known.get(&name).copied().unwrap_or(present)
        };
        Vec::from_iter(self.kept.members().iter().zip(present).map(earlier))
    }
}

/// `None` unless the divisor is positive.
fn ratio(dividend: f64, divisor: f64) -> Option<f64> {
    (divisor > 0.0).then(|| dividend / divisor)
}

fn widen(values: &[f32]) -> Vec<f64> {
    Vec::from_iter(values.iter().copied().map(f64::from))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn two_causes_share_their_joint_effect_equally() {
        // Prices double and volatility triples a VaR of 1. Alone they add 1 and 2, and together 5.
        let factor = |changed: usize, cause, by| if changed & cause == 0 { 1.0 } else { by };
        let var = |changed| factor(changed, PRICES, 2.0) * factor(changed, VOLATILITY, 3.0);
        let parts = [PRICES, VOLATILITY, CORRELATION].map(|cause| shapley_value(cause, var));
        for (part, right) in parts.into_iter().zip([2.0, 3.0, 0.0]) {
            assert!((part - right).abs() < 1e-12, "{parts:?}");
        }
    }
}
