//! How one feed's bars relate to its trading hours: which are open, which follow each other,
//! and how many make a day or a year.

use std::cell::Cell;

use serde::{Deserialize, Serialize};

use super::season::Bucket;
use crate::market::{Session, Span, Timestamp, TradingHours};

/// An outage that began or ended this near a close or an open is taken as part of the night.
const PART_OF_THE_NIGHT: Span = Span::from_seconds(30 * 60);
/// The variance of a night as a share of a session's, until an instrument has shown its own.
pub(crate) const NIGHT_SHARE: f64 = 0.25;

/// How a bar follows the last one that was observed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Continuity {
    /// Directly.
    Adjacent,
    /// After a gap: the move took this many bars.
    Gap(f64),
    /// After a closed market.
    Reopen,
}

/// The latest session that a file's silences have shown.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct InferredSession {
    start: Timestamp,
    /// Whether it began at the same time of day as the one before.
    regular: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Calendar {
    bar: Span,
    hours: Option<TradingHours>,
    days_per_year: f64,
    /// The last session looked up, and the earliest time for which it is the answer.
    cached: Cell<(Timestamp, Session)>,
    /// Only a file without trading hours has one.
    pub inferred: Option<InferredSession>,
}

impl Calendar {
    pub(crate) fn new(bar: Span, hours: Option<TradingHours>, days_per_year: Option<f64>) -> Self {
        let usual_days = hours.as_ref().map_or(365.0, TradingHours::days_per_year);
        let valid_from = match hours {
            Some(_) => Timestamp::MAX,
            None => Timestamp::MIN,
        };
        Self {
            bar,
            hours,
            days_per_year: days_per_year.unwrap_or(usual_days),
            cached: Cell::new((valid_from, Session::ALWAYS)),
            inferred: None,
        }
    }

    pub(crate) fn bar(&self) -> Span {
        self.bar
    }

    /// Daily bars are consecutive across nights, weekends and holidays.
    pub(crate) fn is_daily(&self) -> bool {
        self.bar >= Span::DAY
    }

    /// The session that contains `time`, or else the next one.
    #[inline]
    pub(crate) fn session_from(&self, time: Timestamp) -> Session {
        let (from, session) = self.cached.get();
        match &self.hours {
            Some(hours) if time < from || time >= session.close => {
                let session = hours.session_from(time);
                self.cached.set((time.min(session.open), session));
                session
            }
            _ => session,
        }
    }

    #[inline]
    pub(crate) fn is_open(&self, time: Timestamp) -> bool {
        self.session_from(time).open <= time
    }

    /// Whether the market is open in any part of the bar that ends at `end`.
    pub(crate) fn is_open_in_bar(&self, end: Timestamp) -> bool {
        self.session_from(end - self.bar).open < end
    }

    /// Notes that a file begins, or resumes after a long silence, at `start`.
    pub(crate) fn infer_open(&mut self, start: Timestamp) {
        // An hour's leeway allows for a change of the clocks.
        let leeway = (Span::MINUTE * 65).nanos();
        let regular = self.inferred.is_none_or(|previous| {
            ((start - previous.start).nanos() + leeway).rem_euclid(Span::DAY.nanos()) <= 2 * leeway
        });
        self.inferred = Some(InferredSession { start, regular });
    }

    /// The start of the session of the bar that ends at `end`, if it has a place in the day.
    pub(crate) fn session_start(&self, end: Timestamp) -> Option<Timestamp> {
        let start = match (&self.hours, self.inferred) {
            (Some(_), _) => self.session_from(end - self.bar).open,
            (None, Some(session)) if session.regular => session.start,
            _ => return None,
        };
        (start < end && !self.is_daily()).then_some(start)
    }

    /// The part of the day of the bar that ends at `end`.
    pub(crate) fn bucket(&self, end: Timestamp) -> Option<Bucket> {
        Bucket::after_open(end - self.bar - self.session_start(end)?)
    }

    /// How the bar that ends at `end` follows the one that ended at `previous`.
    pub(crate) fn continuity(&self, previous: Timestamp, end: Timestamp) -> Continuity {
        let start = end - self.bar;
        if self.is_daily() {
            return Continuity::Adjacent;
        }
        if self
            .inferred
            .is_some_and(|session| (previous..end).contains(&session.start))
        {
            return Continuity::Reopen;
        }
        let (unseen, nights) = self.open_time_and_nights(previous, start);
        if nights > 0.0 && unseen <= PART_OF_THE_NIGHT {
            Continuity::Reopen
        } else if unseen <= Span::ZERO {
            Continuity::Adjacent
        } else {
            let night = NIGHT_SHARE * self.bars_per_day();
            Continuity::Gap(1.0 + unseen.seconds() / self.bar.seconds() + nights * night)
        }
    }

    /// The trading time from `from` to `to`.
    pub(crate) fn open_time(&self, from: Timestamp, to: Timestamp) -> Span {
        let (open, _nights) = self.open_time_and_nights(from, to);
        open
    }

    /// The trading time from `from` to `to`, and the closes passed on the way.
    fn open_time_and_nights(&self, from: Timestamp, to: Timestamp) -> (Span, f64) {
        let Some(hours) = &self.hours else {
            return (to - from, 0.0);
        };
        let current = self.session_from(to);
        if current.open < from {
            return (to - from, 0.0);
        }
        // Years of silence need no exact count.
        let (mut open, mut nights) = (Span::ZERO, 0.0);
        let mut session = hours.session_from(from - Span::from_nanos(1));
        while session.open < current.open && nights < 1000.0 {
            open = open + (session.close - from.max(session.open)).max(Span::ZERO);
            nights += 1.0;
            session = hours.session_from(session.close);
        }
        (open + (to - from.max(current.open)).max(Span::ZERO), nights)
    }

    /// The bars of trading in a horizon. Each day of it is one session.
    pub(crate) fn bars_in(&self, horizon: Span) -> usize {
        let bars = if horizon >= Span::DAY {
            horizon.seconds() / Span::DAY.seconds() * self.bars_per_day()
        } else {
            horizon.seconds() / self.bar.seconds()
        };
        (bars.round() as usize).max(1)
    }

    /// The closed markets that lie within the next `bars` bars of trading after `start`.
    pub(crate) fn nights_within(&self, start: Timestamp, bars: usize) -> f64 {
        if !self.has_nights() || bars <= 1 {
            return 0.0;
        }
        let session = self.session_from(start);
        let left_today = session.close - start.max(session.open);
        let beyond = (self.bar * bars as i64).seconds() - left_today.seconds();
        let later = (beyond / self.session_length().seconds()).ceil().max(0.0);
        later + f64::from(session.open > start)
    }

    /// Whether the market closes at night, and that move is kept out of the bars.
    pub(crate) fn has_nights(&self) -> bool {
        self.hours.is_some() && !self.is_daily()
    }

    fn session_length(&self) -> Span {
        let hours = self.hours.as_ref();
        hours.map_or(Span::DAY, TradingHours::session_length)
    }

    pub(crate) fn bars_per_day(&self) -> f64 {
        let day = if self.is_daily() {
            Span::DAY
        } else {
            self.session_length()
        };
        day.seconds() / self.bar.seconds()
    }

    pub(crate) fn bars_per_year(&self) -> f64 {
        // Weekly and longer bars span the weekends, whether or not those trade.
        let weekly = self.bar >= Span::DAY * 7;
        self.bars_per_day() * if weekly { 365.0 } else { self.days_per_year }
    }

    /// Seconds of trading in a year.
    pub(crate) fn seconds_per_year(&self) -> f64 {
        self.session_length().seconds() * self.days_per_year
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_jiff(format!("2026-12-{text}:00Z").parse().unwrap())
    }

    fn six_hours_a_day() -> Calendar {
        let hours = serde_json::json!({"zone": "UTC", "open": "10:00", "close": "16:00"});
        Calendar::new(Span::MINUTE, serde_json::from_value(hours).unwrap(), None)
    }

    #[test]
    fn a_weekend_is_no_gap_but_an_outage_is() {
        let calendar = six_hours_a_day();
        let continuity = |previous, end| calendar.continuity(at(previous), at(end));
        assert_eq!(continuity("18T16:00", "21T10:01"), Continuity::Reopen);
        assert_eq!(continuity("21T10:01", "21T10:02"), Continuity::Adjacent);
        assert_eq!(continuity("21T10:01", "21T10:11"), Continuity::Gap(10.0));
        // An hour on each side of a night, which weighs a quarter of a session.
        assert_eq!(
            continuity("21T15:00", "22T11:00"),
            Continuity::Gap(120.0 + 90.0)
        );
    }

    #[test]
    fn a_day_is_one_session_and_crosses_one_night() {
        let calendar = six_hours_a_day();
        assert_eq!(calendar.bars_in(Span::DAY), 360);
        assert_eq!(calendar.bars_per_year(), 360.0 * 252.0);
        assert_eq!(calendar.nights_within(at("21T12:00"), 360), 1.0);
        assert_eq!(calendar.nights_within(at("21T12:00"), 60), 0.0);
        assert_eq!(calendar.nights_within(at("21T18:00"), 60), 1.0);
    }

    #[test]
    fn a_file_has_a_time_of_day_only_while_its_sessions_are_regular() {
        let mut calendar = Calendar::new(Span::MINUTE, None, None);
        calendar.infer_open(at("21T10:00"));
        calendar.infer_open(at("22T10:02"));
        assert_eq!(
            calendar.continuity(at("21T16:00"), at("22T10:03")),
            Continuity::Reopen
        );
        assert!(calendar.bucket(at("22T10:03")).is_some());
        calendar.infer_open(at("23T15:00"));
        assert_eq!(calendar.bucket(at("23T15:01")), None);
    }
}
