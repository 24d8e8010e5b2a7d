//! A portfolio with options, as the repricing takes it and gives it back.

use super::position::{Position, Priced, Prices};
use super::positions::{Exposure, Positions};
use super::valuation::Valuation;
use crate::engine::universe::options::mark::years;
use crate::risk::repricing::{Book, Leg, Underlying};
use crate::risk::{Covariance, RiskLevel, currency, make_monotone};

/// A book whose VaR is 0 is still scored, as if it had this standard deviation over its gross value.
const LEAST_DEVIATION: f64 = 1e-9;

/// The risk of a book with options over one horizon.
#[derive(Debug, Clone)]
pub struct Repriced {
    /// By confidence.
    pub levels: Vec<RiskLevel>,
    /// Each position's share of the first VaR. They sum to 1.
    pub shares: Vec<f64>,
    /// The standard deviation at which a book without options would have that VaR.
    pub deviation: f64,
}

/// The positions at one set of prices.
pub struct OptionBook {
    book: Book,
    /// The place of each leg's position, in the order of the legs.
    places: Vec<usize>,
    /// By position, what is left when the repriced part is taken out.
    linear: Vec<Priced>,
    gross: f64,
    most_to_lose: Option<f64>,
}

impl OptionBook {
    /// `prices` gives those of each position, which are the ones behind the `exposure`.
    pub fn of<'a, P: Prices>(
        valuation: &Valuation<'a>,
        exposure: &Exposure,
        prices: impl Fn(&'a Position) -> P,
    ) -> Option<Self> {
        let (positions, universe) = (&valuation.portfolio.positions, valuation.market.universe);
        let mut by_chain = vec![Vec::new(); universe.chains.len()];
        let mut linear = exposure.priced.clone();
        let mut counted_twice = vec![0.0; positions.members.len()];
        for (place, position) in positions.list.iter().enumerate() {
            if let Some(option) = position.option()
                && position.is_live_option()
                && let Some(leg) = leg(position, prices(position), valuation)
            {
                // The leg has all that the index does to it. Other rates stay with the linear part.
                (linear[place].own, linear[place].implied) = (0.0, 0.0);
                let index = positions.place_of(universe.chain_of(option).index)?;
                counted_twice[index] += f64::from(leg.index_power) * linear[place].worth;
                by_chain[universe.options[option].chain].push((place, leg));
            }
        }
        let mut amounts = positions.amounts(&linear);
        for (amount, twice) in amounts.iter_mut().zip(counted_twice) {
            *amount -= twice;
        }
        let (mut underlyings, mut places, mut bases) = (Vec::new(), Vec::new(), Vec::new());
        let chains = universe.chains.iter().zip(by_chain);
        for (chain, legs) in chains.filter(|(_, legs)| !legs.is_empty()) {
            let (base, mut convexity) = (&universe[chain.index].terms.base, 0.0);
            for (&member, amount) in positions.members.iter().zip(&amounts) {
                let terms = &universe[member].terms;
                if terms.base == *base && !terms.is_implied() && !bases.contains(&base) {
                    convexity += amount;
                }
            }
            bases.push(base);
            // Counted in the coin itself, every such position goes with one over its price.
            if **base == currency::code(&valuation.portfolio.currency) {
                convexity = -convexity;
            }
            places.extend(legs.iter().map(|&(place, _)| place));
            underlyings.push(Underlying {
                index: positions.place_of(chain.index)?,
                implied: positions.place_of(chain.implied)?,
                convexity,
                legs: legs.into_iter().map(|(_, leg)| leg).collect(),
            });
        }
        let held = positions.list.iter().zip(&exposure.priced);
        let risky = held.filter(|(position, _)| position.is_risky());
        Some(Self {
            book: Book {
                underlyings,
                amounts,
            },
            places,
            linear,
            gross: exposure.gross,
            most_to_lose: (risky.map(|(one, priced)| one.most_to_lose(priced.value))).sum(),
        })
    }

    /// Its risk over a `horizon` of the `valuation`'s, under this covariance and these multipliers.
    pub fn reprice(
        &self,
        valuation: &Valuation,
        horizon: usize,
        covariance: &Covariance,
        multipliers: &[RiskLevel],
    ) -> Repriced {
        let (plan, positions) = (valuation.market.plan, &valuation.portfolio.positions);
        let span = years(plan.horizons[horizon].span);
        let confidences = &plan.confidences()[..multipliers.len()];
        let found = self
            .book
            .reprice(covariance, span, multipliers, confidences);
        let most = self.most_to_lose.unwrap_or(f64::INFINITY);
        let mut levels = Vec::from_iter(found.levels.iter().map(|level| level.at_most(most)));
        make_monotone(&mut levels, confidences);
        let losses = self.losses(positions, &found.losses, &found.returns);
        Repriced {
            shares: shares_of(levels[0].var, losses),
            deviation: (levels[0].var / multipliers[0].var).max(LEAST_DEVIATION * self.gross),
            levels,
        }
    }

    /// Each position's loss, from those of the legs and from the members' log returns.
    fn losses(&self, positions: &Positions, of_legs: &[f64], returns: &[f64]) -> Vec<f64> {
        let gains = positions.gains(&self.linear, returns);
        let mut losses = Vec::from_iter(gains.into_iter().map(|gain| -gain));
        let underlyings = self.book.underlyings.iter();
        let legs = underlyings.flat_map(|one| one.legs.iter().map(|leg| (leg, one.index)));
        for ((&place, loss), (leg, index)) in self.places.iter().zip(of_legs).zip(legs) {
            let twice = f64::from(leg.index_power) * self.linear[place].worth * returns[index];
            losses[place] += loss + twice;
        }
        losses
    }
}

/// The losses are means over scenarios near the VaR, so their sum misses it a little. The
/// difference is spread over them by their sizes.
fn shares_of(var: f64, losses: Vec<f64>) -> Vec<f64> {
    let size: f64 = losses.iter().map(|loss| loss.abs()).sum();
    if var <= 0.0 || size <= 0.0 {
        return vec![1.0 / losses.len() as f64; losses.len()];
    }
    let missing = var - losses.iter().sum::<f64>();
    let share = |loss: f64| (loss + missing * loss.abs() / size) / var + 0.0;
    losses.into_iter().map(share).collect()
}

/// `None` for an option that has been settled.
fn leg(position: &Position, prices: impl Prices, valuation: &Valuation) -> Option<Leg> {
    let (universe, option) = (valuation.market.universe, position.option()?);
    let (terms, chain) = (&universe.options[option].terms, universe.chain_of(option));
    let marked = prices.mark(option).filter(|marked| !marked.is_settled())?;
    let (mut response, quoted) = (marked.response, marked.quoted);
    let (term, skew) = chain.twist_in_the_factor(quoted.time);
    response.term -= response.level * term;
    response.skew -= response.level * skew;
    let rates = position.rates.iter().flatten();
    let by_the_index = rates.filter(|rate| rate.instrument == chain.index);
    Some(Leg {
        amount: position.units * position.size * position.rate(|one| prices.price(one))?,
        index_power: by_the_index.map(|rate| rate.power).sum(),
        is_inverse: terms.is_inverse,
        right: terms.right,
        strike: terms.strike,
        expiry: terms.expiry,
        years: marked.years,
        forward: quoted.forward,
        volatility: marked.volatility(),
        price: quoted.price,
        beyond_black: marked.beyond_black,
        by_price: marked.by_price,
        by_volatility: marked.by_volatility,
        response,
    })
}
