//! The shortest sound route from one currency to another through the pairs on the feeds.

use std::collections::{BTreeSet, VecDeque};

use super::codes::{is_dollar, is_money};
use super::names::Pair;

/// How to turn one currency into another.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Conversion {
    /// The place of each pair on the way, and the power of its price: 1 or −1.
    pub steps: Vec<(usize, i32)>,
    /// Whether a dollar stablecoin was taken to be worth another dollar, for want of a price.
    pub at_par: bool,
}

/// What a route may be like.
#[derive(Clone, Copy)]
struct Search {
    most_steps: usize,
    /// Whether it may pass through a coin, whose two prices add noise to the rate.
    through_coins: bool,
    at_par: bool,
}

/// The kinds of route, best first. Two dollars at par are nearer to each other than a detour
/// through a coin.
#[rustfmt::skip]
const SEARCHES: [Search; 5] = [
    Search { most_steps: 2, through_coins: false, at_par: false },
    Search { most_steps: 0, through_coins: false, at_par: true },
    Search { most_steps: 2, through_coins: true, at_par: false },
    Search { most_steps: 3, through_coins: false, at_par: false },
    Search { most_steps: 3, through_coins: true, at_par: true },
];

/// Finds a conversion between two codes through at most three of the `pairs`.
pub(crate) fn conversion(from: &str, to: &str, pairs: &[Option<Pair>]) -> Option<Conversion> {
    let mut searches = SEARCHES.into_iter();
    searches.find_map(|search| search.shortest(from, to, pairs))
}

impl Search {
    /// A breadth-first search. Of two routes of one length, that through earlier pairs is taken.
    fn shortest(self, from: &str, to: &str, pairs: &[Option<Pair>]) -> Option<Conversion> {
        let same = |a: &str, b: &str| a == b || (self.at_par && is_dollar(a) && is_dollar(b));
        let mut seen = BTreeSet::from([from]);
        let mut queue = VecDeque::from([(from, Conversion::default())]);
        while let Some((here, mut route)) = queue.pop_front() {
            if same(here, to) {
                route.at_par |= here != to;
                return Some(route);
            }
            let may_pass = self.through_coins || here == from || is_money(here);
            if route.steps.len() == self.most_steps || !may_pass {
                continue;
            }
            for (place, pair) in pairs.iter().enumerate() {
                let Some(Pair { base, quote }) = pair else {
                    continue;
                };
                for (near, far, power) in [(base, quote, 1), (quote, base, -1)] {
                    if same(here, near) && seen.insert(far) {
                        let mut longer = route.clone();
                        longer.steps.push((place, power));
                        longer.at_par |= here != near;
                        queue.push_back((far, longer));
                    }
                }
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::super::Currencies;
    use super::*;

    fn route(from: &str, to: &str, symbols: &[&str]) -> Option<(Vec<(usize, i32)>, bool)> {
        let known = Currencies::among(symbols, []);
        let pairs = Vec::from_iter(symbols.iter().map(|s| known.read(s).pair().cloned()));
        conversion(from, to, &pairs).map(|found| (found.steps, found.at_par))
    }

    #[test]
    fn a_conversion_takes_the_shortest_route() {
        let route = |from, to| route(from, to, &["ETH-BTC", "BTC-USD", "EUR-USD", "BTCUSDT"]);
        assert_eq!(route("USD", "EUR"), Some((vec![(2, -1)], false)));
        assert_eq!(route("BTC", "EUR"), Some((vec![(1, 1), (2, -1)], false)));
        let three_steps = vec![(0, 1), (1, 1), (2, -1)];
        assert_eq!(route("ETH", "EUR"), Some((three_steps, false)));
        assert_eq!(route("USDT", "USD"), Some((vec![], true)));
        assert_eq!(route("USDT", "EUR"), Some((vec![(2, -1)], true)));
        assert_eq!(route("JPY", "USD"), None);
    }

    #[test]
    fn a_stablecoin_that_has_a_price_is_not_taken_at_par() {
        let through_usdc = route("USDT", "USD", &["USDCUSDT", "USDC-USD"]);
        assert_eq!(through_usdc, Some((vec![(0, -1), (1, 1)], false)));
    }
}
