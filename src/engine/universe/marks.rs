//! The way in for an option's marks.

use super::options::mark::{Marked, Quoted};
use super::{Listing, Universe};
use crate::engine::clock::Clock;
use crate::engine::index::OptionIndex;
use crate::market::{FeedId, OptionMark, Rejection, SymbolId, Trade};
use crate::sample::is_price;

/// 5,000% a year. A volatility in percent, where a fraction is meant, mostly lies above it.
const WILDEST_VOLATILITY: f64 = 50.0;
/// A mark that misses Black's formula by this share of the forward is in another unit, or is that
/// of another option. The venue's own miss it by under a thousandth.
const LARGEST_MISS: f64 = 0.5;
/// A mark or a volatility of 0 is only a gap in the venue's data if the other says that the option
/// is worth this share of the forward more.
const LARGEST_MISS_OF_A_ZERO: f64 = 0.005;

impl Universe {
    pub fn option_of(&self, feed: FeedId, symbol: SymbolId) -> Option<OptionIndex> {
        match self.listing(feed, symbol)? {
            Listing::Option(index) => Some(index),
            Listing::Instrument(_) => None,
        }
    }

    /// Counts a decoded mark. Gives its option and its sensitivities, if it is usable.
    pub fn count_mark(
        &mut self,
        feed: FeedId,
        mark: &OptionMark,
        clock: &mut Clock,
        warnings: &mut Vec<String>,
    ) -> Option<(OptionIndex, Marked)> {
        let Some(index) = self.option_of(feed, mark.symbol) else {
            clock[feed].reject(Rejection::UnknownSymbol, 1);
            return None;
        };
        let (option, wall, feed) = (&mut self.options[index], clock.wall, &mut clock[feed]);
        option.intake.marks += 1;
        option.intake.refused = false;
        if !feed.accepts(mark.time, mark.index, wall, warnings) {
            return None;
        }
        let quoted = Quoted {
            time: mark.time,
            price: mark.price,
            volatility: mark.volatility,
            forward: mark.forward,
        };
        let (terms, marked) = (&option.terms, Marked::new(quoted, &option.terms));
        let unit = if terms.is_inverse { 1.0 } else { mark.forward };
        let has_a_zero = mark.price == 0.0 || mark.volatility == 0.0;
        let largest_miss = if has_a_zero {
            LARGEST_MISS_OF_A_ZERO
        } else {
            LARGEST_MISS
        };
        let is_sound = is_price(mark.forward)
            && (0.0..WILDEST_VOLATILITY).contains(&mark.volatility)
            && mark.price >= 0.0
            && marked.beyond_black.abs() <= largest_miss * unit;
        // A settlement that a wrong clock has brought about gives way to a later mark.
        let is_later = |last: &Marked| {
            let has_passed = feed.now(wall) >= Some(terms.expiry);
            last.quoted.time > mark.time && (has_passed || !last.is_settled())
        };
        let reason = if !is_sound {
            Rejection::BadPrice
        } else if mark.time >= terms.expiry {
            Rejection::MarketClosed
        } else if option.last().is_some_and(is_later) {
            Rejection::Late
        } else {
            return Some((index, marked));
        };
        feed.reject(reason, 1);
        None
    }

    /// The index in a mark, unless one of that time is known. Of the rows of one snapshot, the first
    /// has the index that lies nearest to the marks.
    pub fn index_in(&self, option: OptionIndex, mark: &OptionMark) -> Option<Trade> {
        let chain = self.chain_of(option);
        let last = self[chain.index].last;
        last.is_none_or(|last| last.time < mark.time)
            .then_some(Trade {
                symbol: chain.index_id,
                time: mark.time,
                price: mark.index,
                size: 0.0,
            })
    }

    /// Takes a mark that has been counted, and moves the factor of implied volatility by it.
    /// Returns whether it is the first live price of either.
    pub fn take_mark(&mut self, index: OptionIndex, marked: Marked, clock: &mut Clock) -> bool {
        let option = &mut self.options[index];
        let chain = &mut self.chains[option.chain];
        let (factor, mut time) = (&mut self.instruments[chain.implied], marked.quoted.time);
        let last = factor.last.map(|last| (last.price, time - last.time));
        let next = chain.follow(option.last(), &marked, last);
        let mut is_first = option.last().is_none();
        option.closed.take_if(|closed| closed.is_settled());
        option.push(marked, clock.bar);
        if chain.follows_the_venue(time) {
            return is_first;
        }
        let Some(price) = next.filter(|&price| is_price(price)) else {
            return is_first;
        };
        // The tickers of different options may come a little out of order.
        time = factor.last.map_or(time, |last| last.time.max(time));
        let Some(first_end) = clock.grid else {
            factor.note_price(time, price);
            return true;
        };
        let trade = Trade {
            symbol: chain.index_id,
            time,
            price,
            size: 0.0,
        };
        is_first |= factor.trade(&trade, first_end, &mut clock[option.feed]);
        is_first
    }
}
