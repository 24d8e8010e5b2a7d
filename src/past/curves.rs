//! The series behind the status page's charts, over an hour, a day and a week of event time.
//!
//! A range is cut into cells. A cell of a risk keeps its peak, since a spike is what the reader is
//! looking for. A cell of a profit keeps its last value.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use serde::Deserialize;

use crate::engine::{PortfolioView, RiskState, RiskView, Snapshot, SymbolBar, SymbolView};
use crate::market::{Span, Timestamp};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Range {
    #[default]
    Hour,
    Day,
    Week,
}

impl Range {
    pub(crate) const ALL: [Self; 3] = [Self::Hour, Self::Day, Self::Week];

    pub(crate) fn name(self) -> &'static str {
        ["hour", "day", "week"][self as usize]
    }

    pub(crate) fn span(self) -> Span {
        [Span::HOUR, Span::DAY, Span::DAY * 7][self as usize]
    }

    pub(super) fn cell(self) -> Span {
        Span::from_seconds([15, 300, 1_800][self as usize])
    }

    fn cells(self) -> i64 {
        self.span().nanos() / self.cell().nanos()
    }

    /// The number of the cell that ends at `time` or next after it.
    fn cell_of(self, time: Timestamp) -> i64 {
        time.ceil(self.cell()).nanos() / self.cell().nanos()
    }

    fn cells_until(self, now: Timestamp) -> impl Iterator<Item = i64> {
        let last = self.cell_of(now);
        last - self.cells() + 1..=last
    }

    /// The end of each cell. That of the last is `now`.
    pub(super) fn times(self, now: Timestamp) -> impl Iterator<Item = Timestamp> {
        let end = move |cell: i64| Timestamp::from_nanos(cell.saturating_mul(self.cell().nanos()));
        self.cells_until(now).map(move |cell| end(cell).min(now))
    }
}

/// What a series measures. Amounts in two currencies are never in one series.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) enum Curve {
    Volatility {
        feed: Arc<str>,
        symbol: Arc<str>,
        on_event_clock: bool,
    },
    Var {
        portfolio: Arc<str>,
        currency: Arc<str>,
        horizon: Span,
        confidence_bits: u64,
    },
    Profit {
        portfolio: Arc<str>,
        currency: Arc<str>,
    },
}

impl Curve {
    /// That on the bar clock, and that on the event clock.
    pub(crate) fn volatilities(feed: &Arc<str>, symbol: &Arc<str>) -> [Self; 2] {
        [false, true].map(|on_event_clock| Self::Volatility {
            feed: Arc::clone(feed),
            symbol: Arc::clone(symbol),
            on_event_clock,
        })
    }

    pub(crate) fn var(
        portfolio: &Arc<str>,
        currency: &Arc<str>,
        horizon: Span,
        confidence: f64,
    ) -> Self {
        Self::Var {
            portfolio: Arc::clone(portfolio),
            currency: Arc::clone(currency),
            horizon,
            confidence_bits: confidence.to_bits(),
        }
    }

    pub(crate) fn var_of(view: &PortfolioView, risk: &RiskView) -> Self {
        Self::var(&view.name, &view.currency, risk.span(), risk.confidence)
    }

    pub(crate) fn profit(portfolio: &Arc<str>, currency: &Arc<str>) -> Self {
        Self::Profit {
            portfolio: Arc::clone(portfolio),
            currency: Arc::clone(currency),
        }
    }
}

/// One series over one range.
#[derive(Default)]
struct Cells {
    /// The number of the newest cell.
    last: i64,
    /// Newest first. NaN marks a cell without a value, in half the room of an `Option`.
    values: VecDeque<f32>,
}

impl Cells {
    /// `None` for a cell that is older than the range.
    fn entry(&mut self, cell: i64, range: Range) -> Option<&mut f32> {
        if self.values.is_empty() || cell - self.last >= range.cells() {
            self.values.clear();
            self.last = cell;
        }
        while self.last < cell {
            self.values.truncate(range.cells() as usize - 1);
            self.values.push_front(f32::NAN);
            self.last += 1;
        }
        let age = self.last - cell;
        if age >= range.cells() {
            return None;
        }
        if self.values.len() <= age as usize {
            self.values.resize(age as usize + 1, f32::NAN);
        }
        self.values.get_mut(age as usize)
    }

    fn get(&self, cell: i64) -> Option<f32> {
        let value = *self.values.get(usize::try_from(self.last - cell).ok()?)?;
        value.is_finite().then_some(value)
    }
}

#[derive(Default)]
pub(super) struct Curves(HashMap<Curve, [Cells; 3]>);

impl Curves {
    pub(super) fn add(&mut self, curve: Curve, time: Timestamp, value: Option<f64>) {
        let Some(value) = value.map(|value| value as f32) else {
            return;
        };
        let keeps_last = matches!(curve, Curve::Profit { .. });
        for (cells, range) in self.0.entry(curve).or_default().iter_mut().zip(Range::ALL) {
            if let Some(kept) = cells.entry(range.cell_of(time), range) {
                *kept = if keeps_last { value } else { kept.max(value) };
            }
        }
    }

    pub(super) fn add_bar(&mut self, bar: &SymbolBar) {
        let [on_bars, on_events] = Curve::volatilities(&bar.feed, &bar.symbol);
        self.add(on_bars, bar.end, bar.volatility);
        self.add(on_events, bar.end, bar.event_volatility);
    }

    pub(super) fn add_state(&mut self, state: &RiskState) {
        let (name, currency) = (&state.portfolio, &state.currency);
        self.add(Curve::profit(name, currency), state.time, state.profit);
        for horizon in &state.horizons {
            for level in &horizon.levels {
                let curve = Curve::var(name, currency, horizon.span, level.confidence);
                self.add(curve, state.time, Some(level.var));
            }
        }
    }

    pub(super) fn add_snapshot(&mut self, snapshot: &Snapshot) {
        let Some(now) = snapshot.time else { return };
        let is_live = |view: &&SymbolView| view.market_open && !view.stale;
        for view in snapshot.symbols.iter().filter(is_live) {
            let [on_bars, on_events] = Curve::volatilities(&view.feed, &view.symbol);
            self.add(on_bars, now, view.volatility);
            self.add(on_events, now, view.event_volatility);
        }
        for view in &snapshot.portfolios {
            self.add(Curve::profit(&view.name, &view.currency), now, view.profit);
            for risk in &view.risk {
                self.add(Curve::var_of(view, risk), now, risk.var);
            }
        }
        let week_ago = Range::Week.cell_of(now) - Range::Week.cells();
        self.0.retain(|_, [_, _, week]| week.last > week_ago);
    }

    pub(super) fn drop_after(&mut self, time: Timestamp) {
        for all in self.0.values_mut() {
            for (cells, range) in all.iter_mut().zip(Range::ALL) {
                while cells.last > range.cell_of(time) && cells.values.pop_front().is_some() {
                    cells.last -= 1;
                }
            }
        }
    }

    pub(super) fn values(&self, curve: &Curve, range: Range, now: Timestamp) -> Vec<Option<f32>> {
        let Some(all) = self.0.get(curve) else {
            return Vec::new();
        };
        let cells = range.cells_until(now);
        Vec::from_iter(cells.map(|cell| all[range as usize].get(cell)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spike_stays_in_each_range_for_as_long_as_that_is_and_a_hole_is_no_zero() {
        let [curve, _] = Curve::volatilities(&"feed".into(), &"A".into());
        let minute = |number: i64| Timestamp::from_seconds(1_700_000_040 + number * 60);
        let mut curves = Curves::default();
        // The older half comes last, as the stored bars do after a restart.
        for number in (1_500..3_000).chain(0..1_400) {
            let value = [(100, 9.0), (2_000, 5.0), (2_990, 3.0)]
                .into_iter()
                .find(|one| one.0 == number);
            curves.add(
                curve.clone(),
                minute(number),
                Some(value.map_or(1.0, |one| one.1)),
            );
        }
        let values = |range| {
            curves
                .values(&curve, range, minute(2_999))
                .into_iter()
                .flatten()
        };
        assert_eq!(
            Range::ALL.map(|range| values(range).fold(0.0, f32::max)),
            [3.0, 5.0, 9.0]
        );
        assert!(values(Range::Week).all(|value| value >= 1.0));
        assert_eq!(values(Range::Hour).count(), 60);

        curves.drop_after(minute(2_980));
        let hour = curves.values(&curve, Range::Hour, minute(2_999));
        assert!(!hour.contains(&Some(3.0)) && hour.contains(&Some(1.0)));
    }
}
