//! When a market is open: daily hours, breaks, weekdays, holidays and half days.

mod nyse;
mod written;

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;

use super::day::DayZone;
use super::time::{Span, Timestamp};

/// The regular hours of a market, as in the `trading_hours` setting: a table, or one of the names
/// `nyse`, `fx` and `always`.
///
/// A `close` that is not after `open` falls on the next day. A session belongs to the day on
/// which it opens.
#[derive(Debug, Clone, PartialEq)]
pub struct TradingHours {
    zone: TimeZone,
    open: Time,
    close: Time,
    weekdays: Vec<Weekday>,
    holidays: BTreeSet<Date>,
    half_days: BTreeMap<Date, Time>,
    /// Whether it also keeps the holidays and half days of the New York Stock Exchange.
    follows_nyse: bool,
    /// When trading stops and resumes within the day, in order.
    breaks: Vec<[Time; 2]>,
}

/// One stretch of trading, from `open` up to but not including `close`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Session {
    pub open: Timestamp,
    pub close: Timestamp,
    /// When its day began, which after a break is earlier than `open`.
    pub day_open: Timestamp,
}

impl Session {
    pub(crate) const ALWAYS: Self = Self {
        open: Timestamp::MIN,
        close: Timestamp::MAX,
        day_open: Timestamp::MIN,
    };
}

impl TradingHours {
    pub(crate) fn zone(&self) -> DayZone {
        DayZone(self.zone.clone())
    }

    /// The hours that are known by this name, in any letter case.
    pub(crate) fn named(name: &str) -> Option<Self> {
        let at = |hour, minute| Time::constant(hour, minute, 0, 0);
        let (zone, open, close, first_day, days) = match name.trim().to_lowercase().as_str() {
            "nyse" => ("America/New_York", at(9, 30), at(16, 0), Weekday::Monday, 5),
            "fx" => ("America/New_York", at(17, 0), at(17, 0), Weekday::Sunday, 5),
            "always" => ("UTC", at(0, 0), at(0, 0), Weekday::Monday, 7),
            _ => return None,
        };
        let mut weekdays = Vec::from_iter(first_day.cycle_forward().take(days));
        weekdays.sort_by_key(|day| day.to_monday_zero_offset());
        Some(Self {
            zone: TimeZone::get(zone).ok()?,
            open,
            close,
            weekdays,
            holidays: BTreeSet::new(),
            half_days: BTreeMap::new(),
            follows_nyse: open != close,
            breaks: Vec::new(),
        })
    }

    /// Whole days in UTC, on these days of the week.
    pub(crate) fn whole_days(weekdays: Vec<Weekday>) -> Option<Self> {
        if weekdays.is_empty() {
            return None;
        }
        Some(Self {
            weekdays,
            ..Self::named("always")?
        })
    }

    /// Whether the market never closes.
    pub(crate) fn is_always(&self) -> bool {
        let has_exceptions = self.follows_nyse
            || !(self.holidays.is_empty() && self.half_days.is_empty() && self.breaks.is_empty());
        self.weekdays.len() == 7 && self.open == self.close && !has_exceptions
    }

    /// As much of them as release 0.1.0 can read, which knows no breaks and no rules for holidays.
    pub(crate) fn for_first_release(&self) -> Option<Self> {
        (!self.is_always()).then(|| Self {
            follows_nyse: false,
            breaks: Vec::new(),
            ..self.clone()
        })
    }

    /// The session that contains `time`, or else the next one.
    pub(crate) fn session_from(&self, time: Timestamp) -> Session {
        let today = self.zone.to_datetime(time.to_jiff()).date();
        let first = today.yesterday().unwrap_or(today);
        // The holidays are finite and one weekday trades, so the search ends.
        std::iter::successors(Some(first), |day| day.tomorrow().ok())
            .find_map(|day| self.session_on(day, time))
            .unwrap_or(Session::ALWAYS)
    }

    /// Whether the market is open at `time`.
    pub fn is_open(&self, time: Timestamp) -> bool {
        self.session_from(time).open <= time
    }

    /// The trading time in an ordinary day.
    pub(crate) fn day_length(&self) -> Span {
        let breaks = self.breaks.iter();
        breaks.fold(self.until(self.close), |length, &[stop, resume]| {
            length - (self.until(resume) - self.until(stop))
        })
    }

    /// Trading days in a year: 252 for a five-day week, 365 for a seven-day one.
    pub(crate) fn days_per_year(&self) -> f64 {
        days_per_year(self.weekdays.len())
    }

    /// The time on the clock from the open to the next `time`; a day if they are the same.
    fn until(&self, time: Time) -> Span {
        let length = Span::from_seconds(time.duration_since(self.open).as_secs());
        if length > Span::ZERO {
            length
        } else {
            length + Span::DAY
        }
    }

    /// The first session of a day that closes later than `after`.
    fn session_on(&self, day: Date, after: Timestamp) -> Option<Session> {
        let is_holiday =
            self.holidays.contains(&day) || (self.follows_nyse && nyse::is_holiday(day));
        if !self.weekdays.contains(&day.weekday()) || is_holiday {
            return None;
        }
        let close = match self.half_days.get(&day) {
            Some(&close) => close,
            None if self.follows_nyse && nyse::is_half_day(day) => Time::constant(13, 0, 0, 0),
            None => self.close,
        };
        let on = |day: Date, time| {
            let instant = self.zone.to_timestamp(day.to_datetime(time)).ok()?;
            Some(Timestamp::from_jiff(instant))
        };
        let next = |time| {
            on(
                if time > self.open {
                    day
                } else {
                    day.tomorrow().ok()?
                },
                time,
            )
        };
        let close = next(close)?;
        if close <= after && close != Timestamp::MAX {
            return None;
        }
        let day_open = on(day, self.open)?;
        let mut session = Session {
            open: day_open,
            close,
            day_open,
        };
        for &[stop, resume] in &self.breaks {
            let stop = next(stop)?;
            if stop > after {
                session.close = stop.min(close);
                break;
            }
            session.open = next(resume)?;
        }
        // A half day may end in a break.
        (session.open < session.close).then_some(session)
    }
}

/// The trading days in a year of weeks that have so many.
pub(crate) fn days_per_year(days_a_week: usize) -> f64 {
    match days_a_week {
        7 => 365.0,
        days => 252.0 * days as f64 / 5.0,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_jiff(text.parse().unwrap())
    }

    fn new_york() -> TradingHours {
        serde_json::from_value(json!({
            "zone": "America/New_York", "open": "9:30", "close": "16:00",
            "holidays": ["2026-11-26"], "half_days": {"2026-11-27": "13:00"},
        }))
        .unwrap()
    }

    #[test]
    fn the_next_session_skips_weekends_and_follows_the_clock_change() {
        let session = new_york().session_from(at("2026-03-06T21:00:00Z"));
        assert_eq!(session.open, at("2026-03-09T13:30:00Z"));
        assert_eq!(session.close, at("2026-03-09T20:00:00Z"));
    }

    #[test]
    fn a_holiday_is_skipped_and_a_half_day_closes_early() {
        let session = new_york().session_from(at("2026-11-26T15:00:00Z"));
        assert_eq!(session.open, at("2026-11-27T14:30:00Z"));
        assert_eq!(session.close, at("2026-11-27T18:00:00Z"));
    }

    #[test]
    fn a_session_may_cross_midnight() {
        let written =
            json!({"zone": "UTC", "open": "18:00", "close": "17:00", "weekdays": ["Sun"]});
        let hours: TradingHours = serde_json::from_value(written).unwrap();
        assert!(hours.is_open(at("2026-12-21T16:59:00Z")));
        assert!(!hours.is_open(at("2026-12-21T17:00:00Z")));
        assert_eq!(hours.day_length(), Span::HOUR * 23);
    }

    #[test]
    fn a_bad_zone_is_named() {
        let written = json!({"zone": "Mars", "open": "09:30", "close": "16:00"});
        let error = serde_json::from_value::<TradingHours>(written).unwrap_err();
        assert!(error.to_string().contains("zone \"Mars\""));
    }

    #[test]
    fn a_break_parts_the_day_and_a_half_day_may_end_in_it() {
        let tokyo: TradingHours = serde_json::from_value(json!({
            "zone": "Asia/Tokyo", "open": "09:00", "close": "15:30",
            "breaks": [["11:30", "12:30"]], "half_days": {"2026-12-22": "12:00"},
        }))
        .unwrap();
        let afternoon = tokyo.session_from(at("2026-12-21T02:30:00Z"));
        assert_eq!(afternoon.open, at("2026-12-21T03:30:00Z"));
        assert_eq!(afternoon.day_open, at("2026-12-21T00:00:00Z"));
        assert_eq!(tokyo.day_length(), Span::MINUTE * 330);
        let after_half_day = tokyo.session_from(at("2026-12-22T02:30:00Z"));
        assert_eq!(after_half_day.open, at("2026-12-23T00:00:00Z"));
    }

    #[test]
    fn named_hours_are_written_as_tables_that_read_back_the_same() {
        for name in ["nyse", "FX", "always"] {
            let hours: TradingHours = serde_json::from_value(json!(name)).unwrap();
            let written = serde_json::to_value(&hours).unwrap();
            assert_eq!(hours, serde_json::from_value(written).unwrap());
            assert_eq!(hours.is_always(), name == "always");
        }
        let fx = TradingHours::named("fx").unwrap();
        let open = ["18T21:59", "18T22:00", "20T21:59", "20T22:00", "22T22:00"]
            .map(|time| fx.is_open(at(&format!("2026-12-{time}:00Z"))));
        assert_eq!(open, [true, false, false, true, true]);
    }

    #[test]
    fn a_break_outside_the_day_and_an_unknown_name_are_refused() {
        let problem = |written| serde_json::from_value::<TradingHours>(written).unwrap_err();
        for breaks in [
            json!([["08:00", "10:00"]]),
            json!([["12:30", "11:30"]]),
            json!([["11:00", "13:00"], ["12:00", "14:00"]]),
        ] {
            let written =
                json!({"zone": "UTC", "open": "09:00", "close": "15:00", "breaks": breaks});
            assert!(problem(written).to_string().contains("breaks"));
        }
        assert!(problem(json!("nasdaq")).to_string().contains("nyse, fx"));
    }
}
