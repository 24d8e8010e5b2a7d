//! Expiry, which follows the event time of a contract's own feed.

use super::Universe;
use super::instrument::Instrument;
use super::options::mark::Marked;
use crate::engine::clock::Clock;
use crate::engine::index::OptionIndex;
use crate::market::{FeedId, Span, SymbolId, Timestamp};
use crate::sample::{SLACK, is_price};

/// The delivery price is the index's mean over so long before the expiry.
const AVERAGED_OVER: Span = Span::from_seconds(30 * 60);

impl Universe {
    /// Whether any option or future expires, or has expired.
    pub fn has_expiries(&self) -> bool {
        self.next_expiry.is_some() || self.last_expiry.is_some()
    }

    pub fn find_next_expiry(&mut self) {
        let options = self.options.iter();
        let options = options.map(|one| (one.terms.expiry, one.has_expired));
        let futures = self.instruments.iter();
        let futures = futures.filter_map(|one| Some((one.terms.expiry?, one.has_expired)));
        let all = options.chain(futures);
        let those = |expired| all.clone().filter(move |&(_, own)| own == expired);
        self.next_expiry = those(false).map(|(expiry, _)| expiry).min();
        self.last_expiry = those(true).map(|(expiry, _)| expiry).max();
    }

    /// Marks the futures that had expired by the time of a checkpoint, which has just been loaded.
    pub fn recall_expiries(&mut self, clock: &Clock) {
        for one in &mut self.instruments {
            let time = clock[one.feed].status.clock.latest();
            one.has_expired = one.terms.expiry.is_some_and(|expiry| time >= Some(expiry));
        }
        self.find_next_expiry();
    }

    /// Settles what has expired by its feed's time, or by `until` if that is earlier. Returns whether
    /// anything has changed. What a wrong clock has made expire comes back once that is put right.
    pub fn follow_expiries(
        &mut self,
        until: Timestamp,
        clock: &Clock,
        warnings: &mut Vec<String>,
    ) -> bool {
        let times = || clock.feeds.iter().map(|feed| feed.now(clock.wall));
        let is_between = |time: Option<Timestamp>| {
            time.is_some()
                && time >= self.last_expiry
                && self.next_expiry.is_none_or(|next| time < Some(next))
        };
        if times().all(is_between) {
            return false;
        }
        // A venue sends nothing for what has expired, so its feed may never have a time.
        let has_expired = |feed: FeedId, expiry: Timestamp, so_far: bool, refused: bool| {
            let by_the_wall = if refused { clock.wall } else { None };
            let time = clock[feed].now(clock.wall).or(clock.now()).or(by_the_wall);
            time.map_or(so_far, |time| time >= expiry && (so_far || until >= expiry))
        };
        let mut has_changed = false;
        for one in &mut self.instruments {
            let Some(expiry) = one.terms.expiry else {
                continue;
            };
            let now = has_expired(one.feed, expiry, one.has_expired, one.intake.refused);
            if now && !one.has_expired {
                let old = one.last.filter(|last| last.time < expiry - AVERAGED_OVER);
                let doubt = old.map_or(String::new(), |last| {
                    format!(
                        ", that of {}; what it earned after that is not in the profit",
                        last.time
                    )
                });
                warnings.push(format!(
                    "{} expired at {expiry}, so a position in it is closed at its last price{doubt}. \
                     Take it out of the settings",
                    one.label
                ));
            }
            has_changed |= std::mem::replace(&mut one.has_expired, now) != now;
        }
        for index in self.option_indices() {
            let one = &mut self.options[index];
            let (expiry, so_far) = (one.terms.expiry, one.has_expired);
            one.has_expired = one.intake.is_delivered
                || has_expired(one.feed, expiry, so_far, one.intake.refused);
            has_changed |= one.has_expired != so_far;
            if one.has_expired && !so_far {
                warnings.extend(self.settle(index));
            }
        }
        if has_changed {
            self.find_next_expiry();
            self.weigh_chains();
        }
        has_changed
    }

    /// Gives an option its last mark. Returns what the user should know of that.
    fn settle(&mut self, index: OptionIndex) -> Option<String> {
        let option = &self.options[index];
        let (symbol, expiry) = (option.symbol.clone(), option.terms.expiry);
        let Some(last) = option.last() else {
            return self.is_worth_telling(index).then(|| format!(
                "{symbol} expired at {expiry}, before it had a mark, so it counts for nothing. Take \
                 it out of the settings, and add what it paid as cash"
            ));
        };
        if last.is_settled() {
            return None;
        }
        let underlying = &self[self.chain_of(index).index];
        let (price, doubt) = delivery_price(underlying, expiry)
            .unwrap_or((last.quoted.forward, Some(last.quoted.time)));
        self.deliver(index, price);
        self.options[index].intake.settled_by = doubt;
        let doubt = doubt.map_or(String::new(), |time| {
            format!(", that of {time}, as none is known from its last half hour")
        });
        self.is_worth_telling(index).then(|| format!(
            "{symbol} expired at {expiry}, and is settled into cash at an index of {price}{doubt}"
        ))
    }

    /// Settles anew each option for which a price nearer to its expiry has become known, as after a
    /// stop across it.
    pub fn revise_deliveries(&mut self, warnings: &mut Vec<String>) {
        for index in self.option_indices() {
            let option = &self.options[index];
            let (Some(so_far), expiry) = (option.intake.settled_by, option.terms.expiry) else {
                continue;
            };
            let Some((price, doubt)) = delivery_price(&self[self.chain_of(index).index], expiry)
            else {
                continue;
            };
            let is_nearer =
                doubt.is_none_or(|time| distance(time, expiry) < distance(so_far, expiry));
            if option.has_expired && !option.intake.is_delivered && is_nearer {
                if self.is_worth_telling(index) {
                    let symbol = &option.symbol;
                    warnings.push(format!(
                        "{symbol} is now settled at an index of {price}, which lies nearer to its expiry"
                    ));
                }
                self.deliver(index, price);
                self.options[index].intake.settled_by = doubt;
            }
            // No candles fill the holes of a file, so nothing nearer can follow.
            let last_close = self[self.chain_of(index).index]
                .history
                .last()
                .map(|bar| bar.end);
            if self.plan.reads_files && last_close > Some(expiry) {
                self.options[index].intake.settled_by = None;
            }
        }
    }

    /// Files hold whole chains, of which hundreds expire in the ordinary course of things.
    fn is_worth_telling(&self, index: OptionIndex) -> bool {
        let portfolios = self.plan.settings.portfolios.iter();
        let mut held = portfolios.flat_map(|portfolio| portfolio.positions.keys());
        !self.plan.reads_files || held.any(|name| self.find_option("", name) == Ok(Some(index)))
    }

    fn deliver(&mut self, index: OptionIndex, price: f64) {
        let option = &mut self.options[index];
        option.push(Marked::at_delivery(price, &option.terms), self.plan.bar);
    }

    /// Settles an option at the venue's delivery price, which replaces any estimate of it. Returns
    /// whether that could be done.
    pub fn take_delivery(&mut self, feed: FeedId, symbol: SymbolId, price: f64) -> bool {
        let Some(index) = self.option_of(feed, symbol).filter(|_| is_price(price)) else {
            return false;
        };
        self.deliver(index, price);
        let option = &mut self.options[index];
        (option.has_expired, option.intake.is_delivered) = (true, true);
        self.find_next_expiry();
        self.weigh_chains();
        true
    }

    /// The names of the contracts that have expired by `time`.
    pub fn expired_by(&self, time: Timestamp) -> Vec<&str> {
        let options = self.options.iter().filter(|one| one.terms.expiry <= time);
        let has_expired = |one: &&Instrument| one.terms.expiry.is_some_and(|own| own <= time);
        let futures = self.instruments.iter().filter(has_expired);
        let options = options.map(|one| &*one.symbol);
        options.chain(futures.map(|one| &*one.symbol)).collect()
    }
}

/// The mean of the index's closes in the last half hour. Without any, it is the price that lies
/// nearest to the expiry, which then comes with its time.
fn delivery_price(index: &Instrument, expiry: Timestamp) -> Option<(f64, Option<Timestamp>)> {
    let closes = index.history.bars().iter().map(|bar| (bar.end, bar.close));
    let prices = closes.chain(index.last.map(|last| (last.time, last.price)));
    let is_within = |&(time, _): &_| expiry - AVERAGED_OVER < time && time <= expiry + SLACK;
    let within = Vec::from_iter(prices.clone().filter(is_within).map(|(_, price)| price));
    if !within.is_empty() {
        return Some((within.iter().sum::<f64>() / within.len() as f64, None));
    }
    let (time, price) = prices.min_by_key(|&(time, _)| distance(time, expiry))?;
    Some((price, Some(time)))
}

fn distance(time: Timestamp, expiry: Timestamp) -> i64 {
    (time - expiry).nanos().saturating_abs()
}
