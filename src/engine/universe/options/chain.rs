//! The options on one underlying, and its implied volatility.
//!
//! The factor of implied volatility is the venue's own index of it while that comes. Otherwise it
//! follows the options: each change in one's ln σ moves it by that option's weight in the least
//! squares fit of Δ ln σᵢ = levelᵢ · v. So an option that is listed or expires makes no jump.

use std::sync::Arc;

use super::ListedOption;
use super::mark::Marked;
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::market::{FeedId, Span, SymbolId, Timestamp};

/// The venue's index counts for so long after each of its values.
const VENUES_INDEX_LASTS: Span = Span::MINUTE;
/// A sum of changes drifts. The factor is drawn to the options' own level over about this long.
const DRAWN_BACK_OVER: Span = Span::from_seconds(10 * 86_400);
/// A larger change of ln σ from one mark to the next counts as this.
const LARGEST_CHANGE: f64 = 1.0;

#[derive(Debug)]
pub struct Chain {
    pub feed: FeedId,
    /// The underlying, such as `BTC` or `XRP_USDC`.
    pub name: Arc<str>,
    pub index_id: SymbolId,
    pub index: InstrumentIndex,
    pub implied: InstrumentIndex,
    pub options: Vec<OptionIndex>,
    /// The time of the venue's last index of volatility.
    pub venues_index_at: Option<Timestamp>,
    sums: Sums,
}

/// Over the options' last marks, each times its weight and its level.
#[derive(Debug, Clone, Copy, Default)]
struct Sums {
    one: f64,
    level: f64,
    term: f64,
    skew: f64,
    log_volatility: f64,
}

impl Sums {
    fn add(&mut self, marked: &Marked, sign: f64) {
        let response = marked.response;
        let weight = sign * response.weight * response.level;
        self.one += weight;
        self.level += weight * response.level;
        self.term += weight * response.term;
        self.skew += weight * response.skew;
        self.log_volatility += weight * marked.volatility().ln();
    }
}

impl Chain {
    pub fn new(
        feed: FeedId,
        name: Arc<str>,
        index_id: SymbolId,
        index: InstrumentIndex,
        implied: InstrumentIndex,
    ) -> Self {
        Self {
            feed,
            name,
            index_id,
            index,
            implied,
            options: Vec::new(),
            venues_index_at: None,
            sums: Sums::default(),
        }
    }

    pub fn follows_the_venue(&self, time: Timestamp) -> bool {
        (self.venues_index_at).is_some_and(|last| time - last <= VENUES_INDEX_LASTS)
    }

    /// Notes that an option's mark has gone from `old` to `new`, and gives the factor in percent
    /// after that. `factor` is what it was, and how long ago.
    pub fn follow(
        &mut self,
        old: Option<&Marked>,
        new: &Marked,
        factor: Option<(f64, Span)>,
    ) -> Option<f64> {
        let mut change = 0.0;
        if let Some(old) = old {
            let weight = old.response.weight * old.response.level;
            if weight > 0.0 && new.response.weight > 0.0 {
                let own = (new.volatility() / old.volatility()).ln();
                let total = self.sums.level.max(weight * old.response.level);
                change = own.clamp(-LARGEST_CHANGE, LARGEST_CHANGE) * weight / total;
            }
            self.sums.add(old, -1.0);
        }
        self.sums.add(new, 1.0);
        if new.response.weight == 0.0 {
            return factor.map(|(factor, _)| factor);
        }
        let level = 100.0 * (self.sums.log_volatility / self.sums.one).exp();
        let Some((factor, age)) = factor else {
            return Some(level);
        };
        let pull = (age.seconds() / DRAWN_BACK_OVER.seconds()).clamp(0.0, 1.0);
        Some(factor * change.exp() * (level / factor).powf(pull))
    }

    /// Works out its sums anew from all `options`, which keeps rounding from piling up in them.
    pub fn weigh(&mut self, options: &[ListedOption]) {
        self.sums = Sums::default();
        let own = self.options.iter().map(|one| &options[one.place()]);
        for marked in own.filter_map(ListedOption::last) {
            self.sums.add(marked, 1.0);
        }
    }

    /// How much of the moves of the term structure and of the skew the factor has in it already,
    /// as it does when it follows options that are short or away from the money.
    pub fn twist_in_the_factor(&self, time: Timestamp) -> (f64, f64) {
        if self.follows_the_venue(time) || self.sums.level <= 0.0 {
            return (0.0, 0.0);
        }
        let Sums {
            level, term, skew, ..
        } = self.sums;
        (term / level, skew / level)
    }
}
