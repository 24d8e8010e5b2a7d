//! Correlations of hourly returns: Q = 0.5^(1/72) · Q + z z′, and corrᵢⱼ = Qᵢⱼ / √(Qᵢᵢ Qⱼⱼ).
//!
//! Prices of different instruments are not struck at the same moment, which hides much of their
//! correlation in short bars. Each pair is summed over the hours that both have, so neither a
//! closed market nor a short history dilutes it. The nights have correlations of their own, in the
//! same way, since a company's own news mostly comes while its market is closed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{Hours, Period, decay};
use crate::model::covariance::Symmetric;

const HALF_LIFE_HOURS: f64 = 72.0;
/// Two instruments that have shared fewer hours have their correlation shrunk towards 0.
const FEWEST_SHARED: f32 = 12.0;
/// A night counts as at most this many times the mean size of an instrument's nights.
const LARGEST_NIGHT: f64 = 5.0;

/// Weighted sums over the hours that two instruments share.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Pair {
    products: f64,
    /// Of the instrument that comes first, and of the other.
    first_squares: f64,
    second_squares: f64,
    hours: f32,
}

impl Pair {
    fn trust(&self) -> f64 {
        f64::from((self.hours / FEWEST_SHARED).min(1.0))
    }

    fn correlation(&self) -> f64 {
        let scale = self.first_squares.sqrt() * self.second_squares.sqrt();
        if scale < 1e-100 {
            return 0.0;
        }
        self.trust() * (self.products / scale).clamp(-1.0, 1.0)
    }
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct HourlyCorrelations {
    /// For each instrument, its pairs with all that come before it. A row is empty until that
    /// instrument has had an hour.
    rows: Vec<Vec<Pair>>,
}

impl HourlyCorrelations {
    /// From the periods that each instrument keeps.
    pub(crate) fn of<'a>(pasts: impl Iterator<Item = &'a Hours>) -> Self {
        let mut by_time: BTreeMap<(i32, i32), Vec<(usize, f64)>> = BTreeMap::new();
        for (place, past) in pasts.enumerate() {
            for period in past.recent() {
                let shocks = by_time.entry((period.end, period.start)).or_default();
                shocks.push((place, period.shock.into()));
            }
        }
        let mut correlations = Self::default();
        for shocks in by_time.into_values() {
            correlations.add(&shocks);
        }
        correlations
    }

    /// The correlations of these instruments' moves across the nights. While one of them has few
    /// nights, they lean on those `by_day`.
    pub(crate) fn of_nights(pasts: &[&Hours], by_day: &Symmetric) -> Symmetric {
        let mut by_date: BTreeMap<i32, Vec<(usize, f64)>> = BTreeMap::new();
        for (place, past) in pasts.iter().enumerate() {
            let night = |one: &Period| Some((one.start.div_euclid(24), f64::from(one.night?)));
            let mut nights = Vec::from_iter(past.recent().iter().filter_map(night));
            nights.dedup_by_key(|&mut (date, _)| date);
            let usual =
                nights.iter().map(|(_, night)| night.abs()).sum::<f64>() / nights.len() as f64;
            let largest = LARGEST_NIGHT * usual;
            for (date, night) in nights {
                by_date
                    .entry(date)
                    .or_default()
                    .push((place, night.clamp(-largest, largest)));
            }
        }
        let mut nights = Self::default();
        for moves in by_date.into_values() {
            nights.add(&moves);
        }
        let mut matrix = Symmetric::from_fn(pasts.len(), |i, j| {
            let pair = nights.pair(i, j);
            pair.correlation() + (1.0 - pair.trust()) * by_day[(i, j)]
        });
        let count = |past: &&Hours| {
            past.recent()
                .iter()
                .filter(|one| one.night.is_some())
                .count()
        };
        if pasts.iter().map(count).min() != pasts.iter().map(count).max() {
            matrix.make_definite();
        }
        matrix
    }

    /// Takes in the hour that has ended for these instruments, which come in rising order.
    pub(crate) fn update(&mut self, ended: &[(usize, Period)]) {
        let shocks = ended.iter().map(|(place, one)| (*place, one.shock.into()));
        self.add(&Vec::from_iter(shocks));
    }

    fn add(&mut self, shocks: &[(usize, f64)]) {
        let kept = decay(1.0, HALF_LIFE_HOURS);
        for (count, &(second, own)) in shocks.iter().enumerate() {
            if self.rows.len() <= second {
                self.rows.resize(second + 1, Vec::new());
            }
            let row = &mut self.rows[second];
            row.resize(second, Pair::default());
            for &(first, other) in &shocks[..count] {
                let pair = &mut row[first];
                pair.products = kept * pair.products + own * other;
                pair.first_squares = kept * pair.first_squares + other * other;
                pair.second_squares = kept * pair.second_squares + own * own;
                pair.hours += 1.0;
            }
        }
    }

    /// The sums of two instruments, with `first` as the first.
    fn pair(&self, first: usize, second: usize) -> Pair {
        let row = self.rows.get(first.max(second));
        let kept = row.and_then(|row| row.get(first.min(second)));
        let mut pair = kept.copied().unwrap_or_default();
        if first > second {
            std::mem::swap(&mut pair.first_squares, &mut pair.second_squares);
        }
        pair
    }

    /// The correlation matrix of some instruments. It is positive semi-definite.
    pub(crate) fn among(&self, members: &[usize]) -> Symmetric {
        let (mut shared, mut same_hours) = (None, true);
        let mut matrix = Symmetric::zeros(members.len());
        // This follows the rows as they are kept. Across them, a large book waits for memory.
        for (j, &second) in members.iter().enumerate() {
            for (i, &first) in members[..j].iter().enumerate() {
                let pair = self.pair(first, second);
                same_hours &= *shared.get_or_insert(pair.hours) == pair.hours;
                matrix[(i, j)] = pair.correlation();
            }
            matrix[(j, j)] = 1.0;
        }
        // Correlations over different hours can contradict each other.
        if !same_hours {
            matrix.make_definite();
        }
        matrix
    }

    /// For other instruments, given each one's place among the present ones.
    pub(crate) fn select(&self, old_places: &[Option<usize>]) -> Self {
        let row = |(place, second): (usize, &Option<usize>)| {
            let Some(second) = second.filter(|&second| second < self.rows.len()) else {
                return Vec::new();
            };
            let pair = |first: &Option<usize>| Some(self.pair((*first)?, second));
            let earlier = old_places[..place].iter();
            earlier.map(|old| pair(old).unwrap_or_default()).collect()
        };
        Self {
            rows: old_places.iter().enumerate().map(row).collect(),
        }
    }
}
