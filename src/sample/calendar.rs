//! How one feed's bars relate to its trading hours: which are open, which follow each other,
//! and how many make a day or a year.

use std::cell::Cell;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::season::Bucket;
use super::sessions::Sessions;
use super::stretch::Closures;
use crate::market::{HourOfWeek, Session, Span, Timestamp, TradingHours};

/// An outage that began or ended this near a close or an open is taken as part of the night.
const PART_OF_THE_NIGHT: Span = Span::from_seconds(30 * 60);

/// A time in which a market is closed. Prices move far less across a short one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Closure {
    /// A lunch break, or the daily hour in which futures do not trade.
    Pause,
    /// A night, a weekend or a holiday.
    Night,
}

impl Closure {
    pub(crate) const SHORTEST_NIGHT: Span = Span::from_seconds(4 * 3_600);

    /// `None` if one session follows the other at once.
    pub(crate) fn of(length: Span) -> Option<Self> {
        if length >= Self::SHORTEST_NIGHT {
            Some(Self::Night)
        } else {
            (length > Span::ZERO).then_some(Self::Pause)
        }
    }

    /// The variance across it as a share of a trading day's, until an instrument has shown its own.
    pub(crate) fn usual_share(self) -> f64 {
        match self {
            Self::Pause => 0.02,
            Self::Night => 0.25,
        }
    }
}

/// When a market trades.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) enum Schedule {
    #[default]
    Always,
    Hours(TradingHours),
    Sessions(Arc<Sessions>),
}

impl From<Option<TradingHours>> for Schedule {
    fn from(hours: Option<TradingHours>) -> Self {
        match hours {
            Some(hours) if !hours.is_always() => Self::Hours(hours),
            _ => Self::Always,
        }
    }
}

impl Schedule {
    /// The session that contains `time`, or else the next one.
    pub(crate) fn session_from(&self, time: Timestamp) -> Session {
        match self {
            Self::Always => Session::ALWAYS,
            Self::Hours(hours) => hours.session_from(time),
            Self::Sessions(sessions) => sessions.session_from(time),
        }
    }

    /// The trading time in an ordinary day.
    pub(crate) fn day_length(&self) -> Span {
        match self {
            Self::Always => Span::DAY,
            Self::Hours(hours) => hours.day_length(),
            Self::Sessions(sessions) => sessions.day_length,
        }
    }

    fn days_per_year(&self) -> f64 {
        match self {
            Self::Always => 365.0,
            Self::Hours(hours) => hours.days_per_year(),
            Self::Sessions(sessions) => sessions.days_per_year,
        }
    }
}

/// How a bar follows the last one that was observed.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Continuity {
    /// Directly.
    Adjacent,
    /// After a gap: the move took this many bars.
    Gap(f64),
    /// After a closed market.
    Reopen(Closure),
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
    schedule: Schedule,
    day_length: Span,
    days_per_year: f64,
    /// The last session looked up, and the earliest time for which it is the answer.
    cached: Cell<(Timestamp, Session)>,
    /// Only a file without trading hours has one.
    pub inferred: Option<InferredSession>,
}

impl Calendar {
    pub(crate) fn new(bar: Span, schedule: Schedule, days_per_year: Option<f64>) -> Self {
        let valid_from = match schedule {
            Schedule::Always => Timestamp::MIN,
            _ => Timestamp::MAX,
        };
        Self {
            bar,
            day_length: schedule.day_length(),
            days_per_year: days_per_year.unwrap_or(schedule.days_per_year()),
            schedule,
            cached: Cell::new((valid_from, Session::ALWAYS)),
            inferred: None,
        }
    }

    /// Whether the market ever closes.
    pub(crate) fn closes(&self) -> bool {
        !matches!(self.schedule, Schedule::Always)
    }

    /// Whether it trades at the same times as another.
    pub(crate) fn keeps_the_hours_of(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.schedule == other.schedule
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
        if time < from || time >= session.close {
            return self.remember_session_from(time);
        }
        session
    }

    #[cold]
    fn remember_session_from(&self, time: Timestamp) -> Session {
        let session = self.schedule.session_from(time);
        self.cached.set((time.min(session.open), session));
        session
    }

    /// As `session_from`, for a time other than the present. The present session stays at hand.
    pub(crate) fn look_ahead(&self, time: Timestamp) -> Session {
        let (from, session) = self.cached.get();
        if time < from || time >= session.close {
            return self.schedule.session_from(time);
        }
        session
    }

    /// The last close that is not later than `time`, at which the market is closed.
    pub(crate) fn close_before(&self, time: Timestamp) -> Timestamp {
        for days in [1, 4, 16] {
            let (mut session, mut close) = (self.look_ahead(time - Span::DAY * days), None);
            while session.close <= time && session.close != Timestamp::MAX {
                close = Some(session.close);
                session = self.look_ahead(session.close);
            }
            if let Some(close) = close {
                return close;
            }
        }
        time - Span::DAY
    }

    /// The hour of the week at `time`. Where the market closes, hours count from its open, so that
    /// they keep their place when the clocks change.
    pub(crate) fn hour_of_week(&self, time: Timestamp) -> HourOfWeek {
        HourOfWeek::of(time.hours() - self.hour_shift(self.session_from(time)))
    }

    /// The hour of the day, in UTC, from which the hours of this session count.
    pub(super) fn hour_shift(&self, session: Session) -> i32 {
        if self.closes() {
            session.day_open.hours().rem_euclid(24)
        } else {
            0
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
        let start = match self.inferred {
            _ if self.closes() => self.session_from(end - self.bar).day_open,
            Some(session) if session.regular => session.start,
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
            return Continuity::Reopen(Closure::Night);
        }
        let (unseen, closures) = self.open_time_and_closures(previous, start);
        if closures.nights > 0.0 && unseen <= PART_OF_THE_NIGHT {
            Continuity::Reopen(Closure::Night)
        } else if closures.pauses > 0.0 && unseen <= PART_OF_THE_NIGHT {
            Continuity::Reopen(Closure::Pause)
        } else if unseen <= Span::ZERO {
            Continuity::Adjacent
        } else {
            let night = Closure::Night.usual_share() * self.bars_per_day();
            Continuity::Gap(1.0 + unseen.seconds() / self.bar.seconds() + closures.nights * night)
        }
    }

    /// The trading time from `from` to `to`.
    pub(crate) fn open_time(&self, from: Timestamp, to: Timestamp) -> Span {
        let (open, _closures) = self.open_time_and_closures(from, to);
        open
    }

    /// The trading time from `from` to `to`, and the closes passed on the way.
    fn open_time_and_closures(&self, from: Timestamp, to: Timestamp) -> (Span, Closures) {
        let (current, mut closures) = (self.session_from(to), Closures::default());
        if current.open < from || !self.closes() {
            return (to - from, closures);
        }
        let mut open = Span::ZERO;
        let mut session = self.look_ahead(from - Span::from_nanos(1));
        // Years of silence need no exact count.
        for _ in 0..1000 {
            if session.open >= current.open {
                break;
            }
            open = open + (session.close - from.max(session.open)).max(Span::ZERO);
            let next = self.look_ahead(session.close);
            if let Some(closure) = Closure::of(next.open - session.close) {
                closures.add(closure, 1.0);
            }
            session = next;
        }
        (
            open + (to - from.max(current.open)).max(Span::ZERO),
            closures,
        )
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

    /// Whether the market closes at night, and that move is kept out of the bars.
    pub(crate) fn has_nights(&self) -> bool {
        self.closes() && !self.is_daily()
    }

    /// The trading time in an ordinary day.
    pub(crate) fn day_length(&self) -> Span {
        self.day_length
    }

    pub(crate) fn bars_per_day(&self) -> f64 {
        let day = if self.is_daily() {
            Span::DAY
        } else {
            self.day_length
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
        self.day_length.seconds() * self.days_per_year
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
        Calendar::new(
            Span::MINUTE,
            Schedule::Hours(serde_json::from_value(hours).unwrap()),
            None,
        )
    }

    #[test]
    fn a_weekend_is_no_gap_but_an_outage_is() {
        let calendar = six_hours_a_day();
        let continuity = |previous, end| calendar.continuity(at(previous), at(end));
        assert_eq!(
            continuity("18T16:00", "21T10:01"),
            Continuity::Reopen(Closure::Night)
        );
        assert_eq!(continuity("21T10:01", "21T10:02"), Continuity::Adjacent);
        assert_eq!(continuity("21T10:01", "21T10:11"), Continuity::Gap(10.0));
        // An hour on each side of a night, which weighs a quarter of a session.
        assert_eq!(
            continuity("21T15:00", "22T11:00"),
            Continuity::Gap(120.0 + 90.0)
        );
    }

    #[test]
    fn a_day_is_one_session() {
        let calendar = six_hours_a_day();
        assert_eq!(calendar.bars_in(Span::DAY), 360);
        assert_eq!(calendar.bars_per_year(), 360.0 * 252.0);
    }

    #[test]
    fn a_file_has_a_time_of_day_only_while_its_sessions_are_regular() {
        let mut calendar = Calendar::new(Span::MINUTE, Schedule::Always, None);
        calendar.infer_open(at("21T10:00"));
        calendar.infer_open(at("22T10:02"));
        assert_eq!(
            calendar.continuity(at("21T16:00"), at("22T10:03")),
            Continuity::Reopen(Closure::Night)
        );
        assert!(calendar.bucket(at("22T10:03")).is_some());
        calendar.infer_open(at("23T15:00"));
        assert_eq!(calendar.bucket(at("23T15:01")), None);
    }
}
