//! When a market is open: daily hours, weekdays, holidays and half days.

use std::collections::{BTreeMap, BTreeSet};

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;
use serde::{Deserialize, Serialize};

use super::{Span, Timestamp};

/// The regular hours of a market, as in the `trading_hours` setting.
///
/// A `close` that is not after `open` falls on the next day. A session belongs to the day on
/// which it opens.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(try_from = "Written", into = "Written")]
pub struct TradingHours {
    zone: TimeZone,
    open: Time,
    close: Time,
    weekdays: Vec<Weekday>,
    holidays: BTreeSet<Date>,
    half_days: BTreeMap<Date, Time>,
}

/// One stretch of trading, from `open` up to but not including `close`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Session {
    pub open: Timestamp,
    pub close: Timestamp,
}

impl Session {
    pub(crate) const ALWAYS: Self = Self {
        open: Timestamp::MIN,
        close: Timestamp::MAX,
    };
}

impl TradingHours {
    /// The session that contains `time`, or else the next one.
    pub(crate) fn session_from(&self, time: Timestamp) -> Session {
        let today = self.zone.to_datetime(time.to_jiff()).date();
        let first = today.yesterday().unwrap_or(today);
        // The holidays are finite and one weekday trades, so the search ends.
        std::iter::successors(Some(first), |day| day.tomorrow().ok())
            .filter_map(|day| self.session_on(day))
            .find(|session| session.close > time || session.close == Timestamp::MAX)
            .unwrap_or(Session::ALWAYS)
    }

    /// Whether the market is open at `time`.
    pub fn is_open(&self, time: Timestamp) -> bool {
        self.session_from(time).open <= time
    }

    /// The length of an ordinary session.
    pub(crate) fn session_length(&self) -> Span {
        let length = Span::from_seconds(self.close.duration_since(self.open).as_secs());
        if length > Span::ZERO {
            length
        } else {
            length + Span::DAY
        }
    }

    /// Sessions in a year: 252 for a five-day week, 365 for a seven-day one.
    pub(crate) fn days_per_year(&self) -> f64 {
        match self.weekdays.len() {
            7 => 365.0,
            days => 252.0 * days as f64 / 5.0,
        }
    }

    fn session_on(&self, day: Date) -> Option<Session> {
        if !self.weekdays.contains(&day.weekday()) || self.holidays.contains(&day) {
            return None;
        }
        let close = self.half_days.get(&day).copied().unwrap_or(self.close);
        let closing_day = if close > self.open {
            day
        } else {
            day.tomorrow().ok()?
        };
        let at = |day: Date, time| self.zone.to_timestamp(day.to_datetime(time)).ok();
        Some(Session {
            open: Timestamp::from_jiff(at(day, self.open)?),
            close: Timestamp::from_jiff(at(closing_day, close)?),
        })
    }
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Written {
    zone: String,
    open: String,
    close: String,
    weekdays: Option<Vec<String>>,
    #[serde(default)]
    holidays: Vec<String>,
    #[serde(default)]
    half_days: BTreeMap<String, String>,
}

impl From<TradingHours> for Written {
    fn from(hours: TradingHours) -> Self {
        let half_day = |(day, close): (&Date, &Time)| (day.to_string(), close.to_string());
        Self {
            zone: hours.zone.iana_name().unwrap_or("UTC").into(),
            open: hours.open.to_string(),
            close: hours.close.to_string(),
            weekdays: Some(
                hours
                    .weekdays
                    .iter()
                    .map(|day| format!("{day:?}"))
                    .collect(),
            ),
            holidays: hours.holidays.iter().map(Date::to_string).collect(),
            half_days: hours.half_days.iter().map(half_day).collect(),
        }
    }
}

impl TryFrom<Written> for TradingHours {
    type Error = String;

    fn try_from(written: Written) -> Result<Self, String> {
        let zone = TimeZone::get(written.zone.trim()).map_err(|_| {
            let zone = &written.zone;
            format!("zone {zone:?} is unknown; use a name such as America/New_York")
        })?;
        let mut weekdays = match &written.weekdays {
            Some(names) => names.iter().map(|n| weekday(n)).collect::<Result<_, _>>()?,
            None => Weekday::Monday.cycle_forward().take(5).collect::<Vec<_>>(),
        };
        weekdays.sort_by_key(|day| day.to_monday_zero_offset());
        weekdays.dedup();
        if weekdays.is_empty() {
            return Err("weekdays is empty, so the market would never open".into());
        }
        let holidays = written.holidays.iter().map(|day| date("holidays", day));
        let half_days = (written.half_days.iter())
            .map(|(day, close)| Ok((date("half_days", day)?, time("half_days", close)?)));
        Ok(Self {
            zone,
            open: time("open", &written.open)?,
            close: time("close", &written.close)?,
            weekdays,
            holidays: holidays.collect::<Result<_, _>>()?,
            half_days: half_days.collect::<Result<_, String>>()?,
        })
    }
}

fn time(key: &str, text: &str) -> Result<Time, String> {
    let padded = format!("{:0>5}", text.trim());
    let parsed = if padded == "24:00" { "00:00" } else { &padded }.parse();
    parsed.map_err(|_| format!("{key} {text:?} is not a time of day such as 09:30"))
}

fn date(key: &str, text: &str) -> Result<Date, String> {
    let parsed = text.trim().parse();
    parsed.map_err(|_| format!("{key} {text:?} is not a date such as 2026-12-25"))
}

fn weekday(text: &str) -> Result<Weekday, String> {
    let lower = text.trim().to_lowercase();
    Weekday::Monday
        .cycle_forward()
        .take(7)
        .find(|day| lower.len() >= 3 && format!("{day:?}").to_lowercase().starts_with(&lower))
        .ok_or_else(|| format!("weekdays {text:?} is not a day such as mon"))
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
        assert_eq!(hours.session_length(), Span::HOUR * 23);
    }

    #[test]
    fn a_bad_zone_is_named() {
        let written = json!({"zone": "Mars", "open": "09:30", "close": "16:00"});
        let error = serde_json::from_value::<TradingHours>(written).unwrap_err();
        assert!(error.to_string().contains("zone \"Mars\""));
    }
}
