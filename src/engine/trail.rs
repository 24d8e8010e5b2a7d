//! A profit or a price at the past closes, for the rules that look back over a window.
//!
//! It is part of every checkpoint, so it keeps only the closes that those windows need.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use crate::market::{Span, Timestamp};

/// It is thinned once in this many bars.
const BARS_BETWEEN_THINNINGS: i64 = 16;

/// A wish for one close in every `step`, as far back as `reach`.
#[derive(Debug, Clone, Copy)]
pub struct Resolution {
    pub reach: Span,
    pub step: Span,
}

impl Resolution {
    /// Serves `today` in any zone: midnight falls on a quarter of an hour, and a day has 25 hours
    /// when the clocks go back.
    pub const OF_A_DAY: Self = Self {
        reach: Span::from_seconds(25 * 3_600),
        step: Span::from_seconds(15 * 60),
    };

    /// So many `closes` within a window.
    pub fn of_window(window: Span, closes: i64) -> Self {
        Self {
            reach: window,
            step: Span::from_nanos((window.nanos() / closes).max(1)),
        }
    }
}

/// A close, which also stands for those that were dropped just before it.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Point {
    pub time: Timestamp,
    pub level: f64,
    /// The highest level, and the largest gross value, of all these closes.
    pub high: f64,
    pub gross: f64,
}

impl Point {
    pub fn new(time: Timestamp, level: f64, gross: f64) -> Self {
        Self {
            time,
            level,
            high: level,
            gross,
        }
    }
}

/// What the closes since some time have been.
#[derive(Debug, Clone, Copy)]
pub struct Course {
    /// The time and the level of the close that it starts from.
    pub since: Timestamp,
    pub first: f64,
    pub peak: f64,
    pub last: f64,
    /// The largest gross value since the start, and since the peak.
    pub gross: f64,
    pub gross_since_peak: f64,
}

impl Course {
    /// That of these points, which come oldest first.
    pub fn of(mut points: impl Iterator<Item = Point>) -> Option<Self> {
        let first = points.next()?;
        let mut course = Self {
            since: first.time,
            first: first.level,
            peak: first.level,
            last: first.level,
            gross: first.gross,
            gross_since_peak: first.gross,
        };
        for point in points {
            course.last = point.level;
            course.gross = course.gross.max(point.gross);
            course.gross_since_peak = course.gross_since_peak.max(point.gross);
            if point.high >= course.peak {
                (course.peak, course.gross_since_peak) = (point.high, point.gross);
            }
        }
        Some(course)
    }

    pub fn drawdown(&self) -> f64 {
        self.peak - self.last
    }
}

/// Oldest first.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Trail(VecDeque<Point>);

impl Trail {
    pub fn last(&self) -> Option<&Point> {
        self.0.back()
    }

    pub fn push(&mut self, point: Point, bar: Span, wanted: &[Resolution]) {
        let period = bar * BARS_BETWEEN_THINNINGS;
        let Some(last) = self.last().map(|last| last.time) else {
            return self.0.push_back(point);
        };
        if point.time <= last {
            return;
        }
        self.0.push_back(point);
        if last.floor(period) != point.time.floor(period) {
            self.thin(point.time, wanted);
        }
    }

    fn thin(&mut self, now: Timestamp, wanted: &[Resolution]) {
        let mut kept: VecDeque<Point> = VecDeque::with_capacity(self.0.len());
        for mut point in self.0.drain(..) {
            let mut in_reach = wanted.iter().filter(|one| point.time > now - one.reach);
            let is_old = in_reach.clone().next().is_none();
            let follows_the_first = kept.len() == 1;
            let is_spare = |before: &mut Point| {
                in_reach.all(|one| {
                    // A window that reaches further back than the trail starts from its first point.
                    let is_a_start = follows_the_first && before.time > now - one.reach;
                    !is_a_start && before.time.ceil(one.step) == point.time.ceil(one.step)
                })
            };
            if let Some(before) = kept.pop_back_if(is_spare) {
                // Beyond every window, only the gross value since the peak is still of use.
                if !is_old || before.high > point.high {
                    point.gross = point.gross.max(before.gross);
                }
                point.high = point.high.max(before.high);
            }
            kept.push_back(point);
        }
        self.0 = kept;
    }

    pub fn drop_after(&mut self, time: Timestamp) {
        self.0.retain(|point| point.time <= time);
    }

    /// Drops the points from the first one whose time `is_wrong`.
    pub fn drop_from(&mut self, is_wrong: impl Fn(Timestamp) -> bool) {
        if let Some(first) = self.0.iter().position(|point| is_wrong(point.time)) {
            self.0.truncate(first);
        }
    }

    /// The points from the last one at or before `start`, or from the oldest if all are later.
    pub fn since(&self, start: Timestamp) -> impl Iterator<Item = Point> {
        let known = self.0.partition_point(|point| point.time <= start);
        self.0.range(known.saturating_sub(1)..).copied()
    }

    /// Every point. The oldest comes twice, since a course ignores the high of the point that it
    /// starts from, and this one has the peak of all that were dropped.
    pub fn all(&self) -> impl Iterator<Item = Point> {
        self.0.front().into_iter().chain(&self.0).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_thinned_trail_gives_the_courses_of_the_full_one() {
        let wanted = [Resolution::OF_A_DAY, Resolution::of_window(Span::HOUR, 60)];
        let at = |minute: i64| Timestamp::from_seconds(minute * 60);
        let (mut trail, mut all) = (Trail::default(), Vec::new());
        // Three days, with a night in each.
        for minute in (0..4_320).filter(|minute| minute % 1_440 < 1_000) {
            let level = (minute as f64 / 37.0).sin() * 100.0 - minute as f64 / 50.0;
            all.push(Point::new(at(minute), level, 1.0));
            trail.push(Point::new(at(minute), level, 1.0), Span::MINUTE, &wanted);
            for start in [at(minute - 60), at(minute).floor(Span::DAY)] {
                let first = all.iter().rposition(|one| one.time <= start).unwrap_or(0);
                let peak = all[first..]
                    .iter()
                    .map(|one| one.level)
                    .fold(-1e9, f64::max);
                let course = Course::of(trail.since(start)).unwrap();
                assert_eq!((course.first, course.peak), (all[first].level, peak));
            }
        }
        let peak = all.iter().map(|one| one.level).fold(-1e9, f64::max);
        assert_eq!(Course::of(trail.all()).unwrap().peak, peak);
        assert!(trail.0.len() < 180, "{}", trail.0.len());
    }

    #[test]
    fn the_first_close_stays_while_a_window_reaches_it() {
        let (mut trail, week) = (Trail::default(), Resolution::of_window(Span::DAY * 7, 240));
        for minute in 1..2_000 {
            let point = Point::new(Timestamp::from_seconds(minute * 60), minute as f64, 1.0);
            trail.push(point, Span::MINUTE, &[week]);
        }
        assert_eq!(Course::of(trail.since(Timestamp::MIN)).unwrap().first, 1.0);
    }
}
