//! The recent past behind the page's small charts, in a fixed number of points a series.
//!
//! A point starts as one second, so that a new monitor's charts fill quickly. Whenever they are
//! full, neighbours merge, up to about an hour in all. A point is the peak of its time, since a
//! spike is what the reader is looking for.

use std::collections::HashMap;
use std::sync::Arc;

use crate::engine::Snapshot;
use crate::market::Span;

/// How often `record` is to be called.
pub(super) const SAMPLE: Span = Span::SECOND;
const POINTS: usize = 120;
const MOST_SAMPLES_A_POINT: usize = 32;

/// What a series measures. Instruments are named by feed and symbol.
#[derive(PartialEq, Eq, Hash)]
pub(super) enum Key {
    BarVolatility(Arc<str>, Arc<str>),
    EventVolatility(Arc<str>, Arc<str>),
    /// A portfolio, and the place of a figure among its risks.
    Var(Arc<str>, usize),
}

pub(super) struct Trends {
    /// All of one length.
    series: HashMap<Key, Vec<Option<f32>>>,
    points: usize,
    samples_a_point: usize,
    /// Samples in the last point, which is the only one that may be incomplete.
    samples_in_last: usize,
}

impl Default for Trends {
    fn default() -> Self {
        Self {
            series: HashMap::new(),
            points: 0,
            samples_a_point: 1,
            samples_in_last: 1,
        }
    }
}

impl Trends {
    pub(super) fn record(&mut self, snapshot: &Snapshot) {
        if self.samples_in_last == self.samples_a_point {
            self.open_point();
        }
        self.samples_in_last += 1;
        let mut old = std::mem::take(&mut self.series);
        self.series.reserve(old.len());
        for (key, value) in samples(snapshot) {
            let mut series = old.remove(&key).unwrap_or_default();
            series.resize(self.points, None);
            if let Some(last) = series.last_mut() {
                *last = peak(&[*last, value.map(|value| value as f32)]);
            }
            self.series.insert(key, series);
        }
    }

    fn open_point(&mut self) {
        if self.points < POINTS {
            self.points += 1;
        } else if self.samples_a_point < MOST_SAMPLES_A_POINT {
            for series in self.series.values_mut() {
                *series = series.chunks(2).map(peak).collect();
            }
            self.samples_a_point *= 2;
            self.points = POINTS / 2 + 1;
        } else {
            for series in self.series.values_mut() {
                series.remove(0);
            }
        }
        self.samples_in_last = 0;
    }

    /// Oldest first; `None` where the figure was unknown.
    pub(super) fn series(&self, key: &Key) -> &[Option<f32>] {
        self.series.get(key).map_or(&[], Vec::as_slice)
    }

    /// The time that the series cover.
    pub(super) fn span(&self) -> Span {
        SAMPLE * (self.points * self.samples_a_point) as i64
    }
}

fn peak(values: &[Option<f32>]) -> Option<f32> {
    values.iter().flatten().copied().reduce(f32::max)
}

fn samples(snapshot: &Snapshot) -> impl Iterator<Item = (Key, Option<f64>)> {
    let symbols = snapshot.symbols.iter().flat_map(|view| {
        [
            (
                Key::BarVolatility(view.feed.clone(), view.symbol.clone()),
                view.volatility,
            ),
            (
                Key::EventVolatility(view.feed.clone(), view.symbol.clone()),
                view.event_volatility,
            ),
        ]
    });
    let portfolios = snapshot.portfolios.iter().flat_map(|view| {
        let risks = view.risk.iter().enumerate();
        risks.map(|(place, risk)| (Key::Var(view.name.clone(), place), risk.var))
    });
    symbols.chain(portfolios)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::SymbolView;

    #[test]
    fn a_spike_outlasts_merging_and_leaves_after_about_an_hour() {
        let key = Key::BarVolatility("".into(), "".into());
        let mut trends = Trends::default();
        let mut highest_after = |volatility, seconds| {
            let symbols = vec![SymbolView {
                volatility,
                ..SymbolView::default()
            }];
            let snapshot = Snapshot {
                symbols,
                ..Snapshot::default()
            };
            (0..seconds).for_each(|_| trends.record(&snapshot));
            assert!(trends.series(&key).len() <= POINTS);
            peak(trends.series(&key))
        };
        assert_eq!(highest_after(None, 7), None);
        assert_eq!(highest_after(Some(9.0), 1), Some(9.0));
        assert_eq!(highest_after(Some(1.0), 3_600), Some(9.0));
        assert_eq!(highest_after(Some(1.0), 400), Some(1.0));

        assert_eq!(trends.span(), Span::MINUTE * 64);
        trends.record(&Snapshot::default());
        assert!(trends.series.is_empty());
    }
}
