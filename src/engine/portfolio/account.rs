//! A portfolio's profit, as an account of what was held at each moment:
//!
//! profit = Σ over lots of (value at the lot's last prices − value at its first).
//!
//! A lot is one position, from the moment that it was first both held and priced until it was
//! changed. Lots keep the prices that traded, and adjust them for splits only when they are valued,
//! so a split that is announced late puts their profit right.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::position::Position;
use super::positions::Positions;
use crate::engine::index::InstrumentIndex;
use crate::engine::universe::Universe;
use crate::engine::universe::instrument::jumps::SMALLEST_JUMP;
use crate::engine::universe::instrument::{Instrument, LastPrice};
use crate::market::Timestamp;

/// Beyond these counts, the oldest closed lots are kept only as a sum.
const MOST_RECENT_LOTS: usize = 1024;
const MOST_DOUBTFUL_LOTS: usize = 256;

/// A price as it traded.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Mark {
    pub time: Timestamp,
    pub price: f64,
    /// False if it came from loaded history, before the instrument had a live price.
    pub live: bool,
}

impl Mark {
    pub fn latest(instrument: &Instrument) -> Option<Self> {
        let LastPrice { time, price } = instrument.last?;
        let live = instrument.monitored_since.is_some();
        Some(Self { time, price, live })
    }

    /// Whether the moves from it count as profit.
    pub fn earns(&self, instrument: &Instrument) -> bool {
        self.live
            || instrument
                .monitored_since
                .is_some_and(|since| self.time >= since)
    }

    pub fn adjusted(&self, instrument: &Instrument) -> f64 {
        self.price * instrument.splits.factor(self.time)
    }
}

#[derive(Debug, Clone)]
pub struct Lot {
    pub position: Position,
    /// The prices of its factors, in their order, when it was opened.
    pub first: Vec<Mark>,
    /// The same when it was closed; `None` while it is open.
    pub last: Option<Vec<Mark>>,
    /// An option's own mark when it was opened, and when it was closed.
    pub first_premium: Option<Mark>,
    pub last_premium: Option<Mark>,
}

fn latest_premium(position: &Position, universe: &Universe) -> Option<Mark> {
    let quoted = universe.options[position.option()?].last()?.quoted;
    Some(Mark {
        time: quoted.time,
        price: quoted.price,
        live: true,
    })
}

impl Lot {
    fn open(position: &Position, universe: &Universe) -> Option<Self> {
        position.rates.as_ref()?;
        let first_premium = latest_premium(position, universe);
        if position.option().is_some() && first_premium.is_none() {
            return None;
        }
        let marks = position
            .factors()
            .map(|f| Mark::latest(&universe[f.instrument]));
        Some(Self {
            position: position.clone(),
            first: marks.collect::<Option<_>>()?,
            last: None,
            first_premium,
            last_premium: None,
        })
    }

    /// Each factor's instrument, with its first and its last price. A price that was only loaded
    /// stands still.
    fn marks(&self, universe: &Universe) -> impl Iterator<Item = (InstrumentIndex, Mark, Mark)> {
        let factors = self.position.factors().zip(&self.first).enumerate();
        factors.map(|(place, (factor, &first))| {
            let instrument = &universe[factor.instrument];
            let last = match &self.last {
                Some(marks) => marks.get(place).copied(),
                None if first.earns(instrument) => Mark::latest(instrument),
                None => None,
            };
            (factor.instrument, first, last.unwrap_or(first))
        })
    }

    /// An option's first and last mark.
    fn premiums(&self, universe: &Universe) -> Option<[Mark; 2]> {
        let first = self.first_premium?;
        let latest = || latest_premium(&self.position, universe);
        Some([first, self.last_premium.or_else(latest)?])
    }

    /// The change in its worth, where `price` turns a mark into an adjusted price, and `premium`
    /// an option's mark into the one that counts.
    fn change(
        &self,
        universe: &Universe,
        price: impl Fn(InstrumentIndex, Mark) -> f64,
        premium: impl Fn(Mark) -> f64,
    ) -> f64 {
        let marks_of = |wanted| self.marks(universe).find(|&(index, ..)| index == wanted);
        let premiums = self.premiums(universe);
        let before = self.position.worth(
            |i| marks_of(i).map(|(_, first, _)| price(i, first)),
            premiums.map(|[first, _]| premium(first)),
        );
        let after = self.position.worth(
            |i| marks_of(i).map(|(_, _, last)| price(i, last)),
            premiums.map(|[_, last]| premium(last)),
        );
        after
            .zip(before)
            .map_or(0.0, |(after, before)| after - before)
    }

    pub fn profit(&self, universe: &Universe) -> f64 {
        let price = |index, mark: Mark| mark.adjusted(&universe[index]);
        self.change(universe, price, |mark| mark.price)
    }

    /// The part of its profit since each instrument's last close. Each log return from that close
    /// is first multiplied by the instrument's `weight`.
    fn profit_since_close(
        &self,
        universe: &Universe,
        weight: &impl Fn(InstrumentIndex) -> f64,
    ) -> f64 {
        let premium = |mark: Mark| {
            let Some(option) = self.position.option() else {
                return mark.price;
            };
            let Some(close) = universe.options[option].closed.map(|one| one.quoted) else {
                return mark.price;
            };
            if mark.time < close.time {
                return close.price;
            }
            close.price + weight(universe.chain_of(option).index) * (mark.price - close.price)
        };
        let price = |index, mark: Mark| {
            let price = mark.adjusted(&universe[index]);
            match universe[index].history.last() {
                Some(bar) if mark.time < bar.end => bar.close,
                Some(bar) if weight(index) != 1.0 => {
                    bar.close * (price / bar.close).powf(weight(index))
                }
                _ => price,
            }
        };
        self.change(universe, price, premium)
    }

    /// Whether a price that was only loaded has given way to another, from which it must go on.
    fn is_outdated(&self, universe: &Universe) -> bool {
        self.marks(universe).any(|(index, first, _)| {
            let instrument = &universe[index];
            !first.earns(instrument) && Mark::latest(instrument) != Some(first)
        })
    }

    /// Whether a split that is yet to be announced could lie in it, or before it and after its
    /// units were counted.
    fn is_doubtful(&self, universe: &Universe) -> bool {
        self.marks(universe).any(|(index, first, last)| {
            let mut jumps = universe[index].jumps.since(self.position.as_of);
            (last.price / first.price).ln().abs() > SMALLEST_JUMP
                || jumps.any(|jump| jump.ratio().is_some())
        })
    }
}

#[derive(Debug, Clone, Default)]
pub struct Account {
    /// The profit of all closed lots; `None` until there has been anything to value.
    pub settled: Option<f64>,
    pub open: Vec<Lot>,
    /// The closed lots that have earned something since the last close.
    pub recent: VecDeque<Lot>,
    /// What those that had no room among them have earned since then.
    pub overflow: f64,
    /// The closed lots whose profit a late split may yet change.
    pub doubtful: VecDeque<Lot>,
}

impl Account {
    /// Closes the lots of what is no longer held, and opens one for each position that has its
    /// prices. Call it when the positions change, and when an instrument without a live price
    /// gets any price.
    pub fn follow(&mut self, positions: &Positions, universe: &Universe) {
        // Both lists are in the order of the positions' names.
        let mut earlier = std::mem::take(&mut self.open).into_iter().peekable();
        for position in &positions.list {
            let mut kept = None;
            while let Some(lot) = earlier.next_if(|lot| lot.position.name <= position.name) {
                if lot.position == *position && !lot.is_outdated(universe) {
                    kept = Some(lot);
                } else {
                    self.close(lot, universe);
                }
            }
            self.open
                .extend(kept.or_else(|| Lot::open(position, universe)));
        }
        earlier.for_each(|lot| self.close(lot, universe));
        if !self.open.is_empty() || positions.list.is_empty() {
            self.settled.get_or_insert(0.0);
        }
    }

    /// Dates every price no later than `time`.
    pub fn set_back(&mut self, time: Timestamp) {
        let closed = self.recent.iter_mut().chain(&mut self.doubtful);
        for lot in self.open.iter_mut().chain(closed) {
            for mark in lot.first.iter_mut().chain(lot.last.iter_mut().flatten()) {
                mark.time = mark.time.min(time);
            }
        }
    }

    fn close(&mut self, mut lot: Lot, universe: &Universe) {
        let last: Vec<Mark> = lot.marks(universe).map(|(.., last)| last).collect();
        lot.last_premium = lot.premiums(universe).map(|[_, last]| last);
        if last == lot.first && lot.last_premium == lot.first_premium {
            return;
        }
        lot.last = Some(last);
        *self.settled.get_or_insert(0.0) += lot.profit(universe);
        if lot.is_doubtful(universe) {
            if self.doubtful.len() == MOST_DOUBTFUL_LOTS {
                // The one with the least at stake goes, so that the lot with the split in it stays.
                let stakes = self.doubtful.iter().map(|lot| lot.profit(universe).abs());
                let least = stakes.enumerate().min_by(|(_, a), (_, b)| a.total_cmp(b));
                self.doubtful.remove(least.map_or(0, |(place, _)| place));
            }
            self.doubtful.push_back(lot.clone());
        }
        if self.recent.len() == MOST_RECENT_LOTS
            && let Some(oldest) = self.recent.pop_front()
        {
            self.overflow += oldest.profit_since_close(universe, &|_| 1.0);
        }
        self.recent.push_back(lot);
    }

    /// Forgets the closed lots that the instruments' closes have passed.
    pub fn close_bar(&mut self, universe: &Universe) {
        let is_after_close = |index: InstrumentIndex, mark: Mark| {
            universe[index]
                .history
                .last()
                .is_none_or(|bar| mark.time >= bar.end)
        };
        self.recent.retain(|lot| {
            lot.marks(universe)
                .any(|(index, _, last)| is_after_close(index, last))
        });
        self.overflow = 0.0;
    }

    pub fn profit(&self, universe: &Universe) -> Option<f64> {
        let open = self.open.iter().map(|lot| lot.profit(universe));
        Some(self.settled? + open.sum::<f64>())
    }

    /// The profit at the last close, without the trades that have come since.
    pub fn profit_at_close(&self, universe: &Universe) -> Option<f64> {
        Some(self.profit(universe)? + self.loss_since_close(universe, |_| 1.0)?)
    }

    /// What was lost since the last close, on what was held at each moment. Each instrument's log
    /// return counts with its `weight`.
    pub fn loss_since_close(
        &self,
        universe: &Universe,
        weight: impl Fn(InstrumentIndex) -> f64,
    ) -> Option<f64> {
        self.settled?;
        let lots = self.open.iter().chain(&self.recent);
        let profit: f64 = lots
            .map(|lot| lot.profit_since_close(universe, &weight))
            .sum();
        Some(0.0 - self.overflow - profit)
    }

    /// Every lot that it still has.
    pub fn lots(&mut self) -> impl Iterator<Item = &mut Lot> {
        self.open
            .iter_mut()
            .chain(&mut self.recent)
            .chain(&mut self.doubtful)
    }

    /// The profit of the doubtful lots, which is part of what is settled.
    pub fn doubtful_profit(&self, universe: &Universe) -> f64 {
        self.doubtful.iter().map(|lot| lot.profit(universe)).sum()
    }
}
