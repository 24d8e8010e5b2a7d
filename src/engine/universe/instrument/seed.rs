//! Seeds an instrument's slow levels, and the variance of its nights, from hourly or daily candles.
//!
//! Only returns and ranges are taken, so it makes no difference whether the candles are adjusted
//! for splits, or come from another vendor than the bars.

use super::Instrument;
use super::cascade::OpenHour;
use super::history::Candle;
use super::jumps::SMALLEST_JUMP;
use super::tidy::tidy;
use crate::engine::averages::Overnight;
use crate::market::{Span, Timestamp};
use crate::model::cascade::{Period, Side, Swing};
use crate::sample::{Calendar, Closure, looks_like_split};

/// A step between candles that is this near to a whole ratio, in logs, is left out as a split.
const NEAR_A_RATIO: f64 = 0.08;
const SUNDAY_EVENING: Span = Span::from_seconds(3 * 3_600);

impl Instrument {
    /// Takes in candles of one length, oldest first. Those that have not ended by `now` are left
    /// out, so that no forecast sees the future. Gives what the user should know about them.
    pub fn seed(
        &mut self,
        mut candles: Vec<Candle>,
        now: Timestamp,
        calendar: &Calendar,
    ) -> Vec<String> {
        let doubts = tidy(&mut candles, calendar);
        candles.retain(|candle| candle.end() <= now);
        self.take_candles(&candles, calendar);
        doubts
    }

    fn take_candles(&mut self, candles: &[Candle], calendar: &Calendar) {
        let (mut periods, mut open, mut nights) = (Vec::new(), None, Vec::new());
        let mut previous: Option<&Candle> = None;
        for candle in candles {
            let minutes = calendar.open_time(candle.start, candle.end()).minutes();
            if minutes <= 0.0 {
                continue;
            }
            let before = Before::of(previous.replace(candle), candle, calendar);
            nights.extend(before.night(candle));
            let Some(swing) = before.swing(candle) else {
                continue;
            };
            let (end, length) = (candle.end(), candle.length);
            periods.extend(OpenHour::end_before(&mut open, end, length));
            let hour = open.get_or_insert_with(|| OpenHour::of(end, length, calendar));
            hour.add(swing, minutes);
            hour.night = hour.night.or(before.night(candle));
        }
        self.merge_hours(periods.into_iter().chain(open.map(OpenHour::period)));
        if nights.len().min(Overnight::REMEMBERED) > self.baselines.overnight.count() {
            self.baselines.overnight = Overnight::default();
            for night in nights {
                self.learn_closure(Closure::Night, night, calendar);
            }
        }
    }

    /// An hour that it has seen whole stays as it was seen.
    pub fn merge_hours(&mut self, periods: impl IntoIterator<Item = Period>) {
        self.hours_rewritten |= self.hours.merge(periods, Side::Known);
    }
}

/// What came just before a candle.
enum Before {
    Unknown,
    /// Trading, which ended at this price.
    Trading(f64),
    /// A closed market, before which this was the price.
    Closed(Closure, f64),
}

impl Before {
    fn of(previous: Option<&Candle>, candle: &Candle, calendar: &Calendar) -> Self {
        let Some(previous) = previous else {
            return Self::Unknown;
        };
        let first = candle.open.unwrap_or(candle.close);
        let step = (first / previous.close).ln();
        let is_split = looks_like_split(step, NEAR_A_RATIO).is_some();
        // Currencies trade for two hours of a Sunday in UTC, which a file of daily closes has no
        // row for.
        let has_only_days = candle.length >= Span::DAY && candle.open.is_none();
        let unseen = calendar.open_time(previous.end(), candle.start);
        if is_split
            || unseen
                > if has_only_days {
                    SUNDAY_EVENING
                } else {
                    Span::ZERO
                }
        {
            return Self::Unknown;
        }
        let opens: Timestamp = calendar.session_from(candle.start).open;
        if opens >= candle.start
            && let Some(closure) = Closure::of(opens - calendar.close_before(opens))
        {
            return Self::Closed(closure, previous.close);
        }
        if candle.open.is_some() && step.abs() > SMALLEST_JUMP {
            // No market steps so far between two trades. It may be a split by an odd ratio.
            return Self::Unknown;
        }
        Self::Trading(previous.close)
    }

    fn night(&self, candle: &Candle) -> Option<f64> {
        match *self {
            Self::Closed(Closure::Night, close) => Some((candle.open? / close).ln()),
            _ => None,
        }
    }

    /// After a gap or a closed market the candle's open stands in for the previous close.
    fn swing(&self, candle: &Candle) -> Option<Swing> {
        let from = match (self, candle.open) {
            (&Self::Trading(close), _) => close,
            (_, Some(open)) => open,
            // Daily closes are all that some files have. Their nights then count twice.
            (&Self::Closed(_, close), None) if candle.length >= Span::DAY => close,
            (_, None) => return None,
        };
        let extremes = candle.range.map(|range| range.over(candle.close));
        Some(Swing::new((candle.close / from).ln(), extremes))
    }
}
