//! The three slow levels, and the weekly pattern f(t) = D[hour of day] · W[day of week].
//!
//! Each level is a running mean of u = R / (1.596 · √minutes · f), where R is an hour's range.

use serde::{Deserialize, Serialize};

use super::{DecayingMean, HALF_LIVES, decay};
use crate::market::HourOfWeek;

/// The mean range of a Brownian motion, in standard deviations.
pub(super) const MEAN_RANGE: f64 = 1.596;
/// The pattern is measured against a mean with a half-life of a day, so that the hour of the day
/// does not show in that mean. It waits until that mean has the weight of so many hours.
const YARDSTICK_HALF_LIFE: f64 = 1_440.0;
const LEAST_YARDSTICK_WEIGHT: f64 = 12.0;
/// An hour teaches the pattern as if it were at most this many times that mean.
const LARGEST_LESSON: f64 = 4.0;
/// An hour in which a price has always stood still would otherwise get a factor of 0.
const LEAST_FACTOR: f64 = 0.2;
/// In hours. No market closes for longer, so in a longer gap the past goes on growing old.
const LONGEST_CLOSE: i32 = 14 * 24;

/// Factors with a mean of 1.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Factors {
    /// Each with the number of hours that it has learnt from.
    list: Vec<(f64, u32)>,
    /// A factor of 1 counts as `prior` hours, and about `memory` hours are remembered.
    prior: u32,
    memory: u32,
}

impl Factors {
    fn new(count: usize, prior: u32, memory: u32) -> Self {
        Self {
            list: vec![(1.0, 0); count],
            prior,
            memory,
        }
    }

    fn at(&self, place: usize) -> f64 {
        self.list.get(place).map_or(1.0, |&(factor, _)| factor)
    }

    fn learn(&mut self, place: usize, lesson: f64) {
        let Some((factor, hours)) = self.list.get_mut(place) else {
            return;
        };
        *hours = (*hours + 1).min(self.memory);
        *factor *= 1.0 + (lesson - 1.0) / f64::from((*hours + self.prior).min(self.memory));
        *factor = factor.max(LEAST_FACTOR);
        // Times at which the market has never been open stay out of the mean. They would otherwise
        // take up any drift, and the others would leave their scale.
        let seen = || self.list.iter().filter(|(_, hours)| *hours > 0);
        let mean = seen().map(|(factor, _)| factor).sum::<f64>() / seen().count() as f64;
        for (factor, _) in self.list.iter_mut().filter(|(_, hours)| *hours > 0) {
            *factor /= mean;
        }
    }
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Slow {
    levels: [DecayingMean; 3],
    yardstick: DecayingMean,
    by_hour: Factors,
    by_weekday: Factors,
    /// Of open market, in all that it has taken in.
    pub minutes: f64,
    /// The hour at which the last of that ended.
    pub until: Option<i32>,
}

impl Default for Slow {
    fn default() -> Self {
        Self {
            levels: Default::default(),
            yardstick: DecayingMean::default(),
            by_hour: Factors::new(24, 4, 40),
            by_weekday: Factors::new(7, 48, 400),
            minutes: 0.0,
            until: None,
        }
    }
}

impl Slow {
    /// L₃, L₄ and L₅.
    pub fn levels(&self) -> Option<[f64; 3]> {
        let [third, fourth, fifth] = self.levels;
        Some([third.value()?, fourth.value()?, fifth.value()?])
    }

    pub fn pattern(&self, at: HourOfWeek) -> f64 {
        self.by_hour.at(at.hour()) * self.by_weekday.at(at.weekday())
    }

    /// Takes in `minutes` of trading that showed the standard deviation `size` per root minute,
    /// with the pattern taken out. Only an hour, which lies `at` a place in the week, teaches that.
    pub fn add(&mut self, size: f64, minutes: f64, at: Option<HourOfWeek>) {
        if let Some(at) = at
            && let Some(usual) = self.yardstick.value()
            && usual > 0.0
            && self.yardstick.weight > LEAST_YARDSTICK_WEIGHT
        {
            let lesson = (size / usual).min(LARGEST_LESSON);
            self.by_hour.learn(at.hour(), lesson);
            self.by_weekday.learn(at.weekday(), lesson);
        }
        for (mean, half_life) in self.means() {
            // The weight of so many hours in a row, each of which has this size.
            let kept = decay(minutes, half_life);
            let weight = (1.0 - kept) / (1.0 - decay(60.0, half_life));
            mean.add(kept, weight * size, weight);
        }
        self.minutes += minutes;
    }

    /// The hours from its end to this one, if no close explains them.
    pub fn gap_before(&self, hour: i32) -> Option<i32> {
        Some(hour.saturating_sub(self.until?)).filter(|&hours| hours > LONGEST_CLOSE)
    }

    /// Lets its past lose weight over a gap that lasts until this hour.
    pub fn skip_to(&mut self, hour: i32) {
        let Some(hours) = self.gap_before(hour) else {
            return;
        };
        let minutes = 60.0 * f64::from(hours);
        for (mean, half_life) in self.means() {
            mean.add(decay(minutes, half_life), 0.0, 0.0);
        }
        self.minutes *= decay(minutes, HALF_LIVES[4]);
    }

    /// Takes in what came before all that it has. That leaves the pattern as it is.
    pub fn add_earlier(&mut self, mut earlier: Self) {
        let since = self.minutes;
        for ((mean, half_life), (old, _)) in self.means().zip(earlier.means()) {
            let kept = decay(since, half_life);
            mean.add(1.0, kept * old.sum, kept * old.weight);
        }
        self.minutes += earlier.minutes;
    }

    fn means(&mut self) -> impl Iterator<Item = (&mut DecayingMean, f64)> {
        let levels = self.levels.iter_mut().zip(HALF_LIVES.into_iter().skip(2));
        levels.chain([(&mut self.yardstick, YARDSTICK_HALF_LIFE)])
    }
}
