//! An underlying's implied volatility at the money, and the forecast that it is held against.

use std::collections::BTreeMap;

use super::horizon::Inputs;
use super::nowcast::Nowcast;
use super::options::chain::Chain;
use super::options::mark::Marked;
use crate::market::{Span, Timestamp};
use crate::risk::Term;
use crate::risk::smile::{DAYS_A_YEAR, FACTOR_DAYS};

/// A strike so many standard deviations from the forward is still at the money.
const AT_THE_MONEY: f64 = 0.5;
/// Expiries on one side of 30 days stand for 30 days only within this factor of it.
const NEAR_EXPIRY: f64 = 2.2;
/// The forecast over 30 days takes no more bars than a horizon may.
const MOST_BARS: usize = 100_000_000;

/// The marks of one expiry that lie nearest to the money, on either side.
#[derive(Default)]
struct Straddled {
    below: Option<Marked>,
    above: Option<Marked>,
}

impl Straddled {
    fn add(&mut self, marked: Marked) {
        let side = if marked.moneyness < 0.0 {
            &mut self.below
        } else {
            &mut self.above
        };
        if side.is_none_or(|known| marked.moneyness.abs() < known.moneyness.abs()) {
            *side = Some(marked);
        }
    }

    /// The days to the expiry and its volatility at the money, if the strikes tell that.
    fn at_the_money(&self) -> Option<(f64, f64)> {
        if let (Some(low), Some(high)) = (self.below, self.above)
            && high.moneyness - low.moneyness <= 4.0 * AT_THE_MONEY
        {
            let share = low.moneyness / (low.moneyness - high.moneyness);
            let volatility = low.volatility() + share * (high.volatility() - low.volatility());
            return Some((low.years * DAYS_A_YEAR, volatility));
        }
        let mut sides = self.below.iter().chain(&self.above);
        let near = sides.find(|marked| marked.moneyness.abs() <= AT_THE_MONEY)?;
        Some((near.years * DAYS_A_YEAR, near.volatility()))
    }
}

impl Nowcast<'_> {
    /// The implied volatility at the money over 30 days. It is interpolated in total variance
    /// between the expiries around that. Without two such, it is the venue's index, or else that
    /// of the nearest expiry if it is near.
    pub fn implied_volatility(&self, chain: &Chain) -> Option<f64> {
        let mut expiries = BTreeMap::<Timestamp, Straddled>::new();
        for &index in &chain.options {
            if let Some(marked) = self.mark(index)
                && marked.response.weight > 0.0
                && !self.is_stale_option(index)
            {
                let expiry = self.universe.options[index].terms.expiry;
                expiries.entry(expiry).or_default().add(marked);
            }
        }
        let curve = Vec::from_iter(expiries.values().filter_map(Straddled::at_the_money));
        let (before, after) =
            curve.split_at(curve.partition_point(|&(days, _)| days < FACTOR_DAYS));
        if let (Some(&(early, low)), Some(&(late, high))) = (before.last(), after.first()) {
            let share = (FACTOR_DAYS - early) / (late - early);
            let variance = (1.0 - share) * early * low * low + share * late * high * high;
            return Some((variance / FACTOR_DAYS).sqrt());
        }
        let factor = self.universe[chain.implied].last?;
        if chain.follows_the_venue(factor.time) && !self.is_stale(chain.implied) {
            return Some(factor.price / 100.0);
        }
        let &(days, volatility) = before.last().or(after.first())?;
        let near = FACTOR_DAYS / NEAR_EXPIRY..=FACTOR_DAYS * NEAR_EXPIRY;
        near.contains(&days).then_some(volatility)
    }

    /// The index's annualised volatility over the same 30 days, by the longest horizon's forecaster.
    pub fn forecast_volatility(&self, chain: &Chain) -> Option<f64> {
        let (index, span) = (chain.index, Span::DAY * FACTOR_DAYS as i64);
        let calendar = self.calendar(index);
        let term = Term {
            span,
            bars: calendar.bars_in(span).min(MOST_BARS),
            cascade: self.plan.uses_cascade(),
            ..self.universe[index].ledger.term(0)
        };
        let inputs = Inputs {
            check: self.universe[index].hours.check(),
            summed: None,
        };
        let stretch = self.own_stretch(chain.feed, term.bars);
        let deviation = self.variance(index, term, &stretch, inputs)?.deviation();
        Some(deviation * (calendar.bars_per_year() / term.bars as f64).sqrt())
    }

    /// Implied less forecast volatility.
    pub fn variance_premium(&self, chain: &Chain) -> Option<f64> {
        Some(self.implied_volatility(chain)? - self.forecast_volatility(chain)?)
    }
}
