//! The day as a desk counts it, from midnight to midnight in its own time zone.

use std::fmt;

use jiff::civil::Time;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer, de};

use super::time::Timestamp;

/// The time zone in which days begin and end.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct DayZone(pub(super) TimeZone);

impl DayZone {
    pub(crate) const UTC: Self = Self(TimeZone::UTC);

    /// The midnight at or before `time`.
    pub(crate) fn day_start(&self, time: Timestamp) -> Timestamp {
        self.latest(Time::midnight(), time)
    }

    /// The last moment, at or before `time`, at which the zone's clocks showed `time_of_day`. On a
    /// day when they skip it, it comes as much later as they skip.
    pub(crate) fn latest(&self, time_of_day: Time, time: Timestamp) -> Timestamp {
        let today = self.0.to_datetime(time.to_jiff()).date();
        let days = [Some(today), today.yesterday().ok()].into_iter().flatten();
        days.filter_map(|day| self.0.to_timestamp(day.to_datetime(time_of_day)).ok())
            .map(Timestamp::from_jiff)
            .find(|&moment| moment <= time)
            .unwrap_or(time)
    }

    /// Such as `Thu 12 Mar 2020, 07:30 Europe/London`.
    pub(crate) fn written(&self, time: Timestamp) -> String {
        let local = self.0.to_datetime(time.to_jiff());
        format!("{} {self}", local.strftime("%a %-d %b %Y, %H:%M"))
    }
}

impl fmt::Display for DayZone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.iana_name().unwrap_or("UTC"))
    }
}

impl<'de> Deserialize<'de> for DayZone {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let name = String::deserialize(deserializer)?;
        TimeZone::get(name.trim()).map(Self).map_err(|_| {
            de::Error::custom(format!(
                "{name:?} is no time zone; use a name such as America/New_York or UTC"
            ))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(text: &str) -> Timestamp {
        Timestamp::from_jiff(text.parse().unwrap())
    }

    #[test]
    fn days_follow_the_zone_across_a_change_of_the_clocks() {
        let zone: DayZone = serde_json::from_str("\"America/New_York\"").unwrap();
        for (time, start) in [
            ("2024-03-10T04:59:59Z", "2024-03-09T05:00:00Z"),
            ("2024-03-10T05:00:00Z", "2024-03-10T05:00:00Z"),
            ("2024-03-11T04:30:00Z", "2024-03-11T04:00:00Z"),
        ] {
            assert_eq!(zone.day_start(at(time)), at(start));
        }
        // The clocks went from 02:00 to 03:00 that night.
        let skipped = jiff::civil::time(2, 30, 0, 0);
        assert_eq!(
            zone.latest(skipped, at("2024-03-10T12:00:00Z")),
            at("2024-03-10T07:30:00Z")
        );
    }
}
