//! Trading hours as users write them.

use std::collections::BTreeMap;
use std::fmt;

use jiff::civil::{Date, Time, Weekday};
use jiff::tz::TimeZone;
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, DeserializeSeed, IntoDeserializer, MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::TradingHours;
use crate::market::time::Span;

/// Stands among the `holidays` for all those of the New York Stock Exchange, and its half days.
const NYSE: &str = "nyse";

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Table {
    zone: String,
    open: String,
    close: String,
    weekdays: Option<Vec<String>>,
    #[serde(default)]
    holidays: Vec<String>,
    #[serde(default)]
    half_days: BTreeMap<String, String>,
    // Release 0.1.0 refuses the key, even with an empty list.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    breaks: Vec<Vec<String>>,
}

impl Serialize for TradingHours {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let half_day = |(day, close): (&Date, &Time)| (day.to_string(), close.to_string());
        let weekdays = self.weekdays.iter().map(|day| format!("{day:?}"));
        let mut holidays = Vec::from_iter(self.holidays.iter().map(Date::to_string));
        if self.follows_nyse {
            holidays.push(NYSE.into());
        }
        let breaks = self.breaks.iter();
        let table = Table {
            zone: self.zone.iana_name().unwrap_or("UTC").into(),
            open: self.open.to_string(),
            close: self.close.to_string(),
            weekdays: Some(weekdays.collect()),
            holidays,
            half_days: self.half_days.iter().map(half_day).collect(),
            breaks: breaks
                .map(|two| two.map(|at| at.to_string()).into())
                .collect(),
        };
        table.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for TradingHours {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            return deserializer.deserialize_any(NameOrTable);
        }
        let table = Table::deserialize(deserializer)?;
        table.read().map_err(de::Error::custom)
    }
}

struct NameOrTable;

impl<'de> Visitor<'de> for NameOrTable {
    type Value = TradingHours;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("nyse, fx or always, or one table with zone, open and close")
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<TradingHours, E> {
        TradingHours::named(name).ok_or_else(|| {
            let expected: &dyn de::Expected = &self;
            E::custom(format!("{name:?} is not known; use {expected}"))
        })
    }

    fn visit_map<A: MapAccess<'de>>(self, entries: A) -> Result<TradingHours, A::Error> {
        let table = Table::deserialize(MapAccessDeserializer::new(LowerCaseKeys(entries)))?;
        table.read().map_err(de::Error::custom)
    }
}

/// Letter case does not count in the keys of the settings.
struct LowerCaseKeys<A>(A);

impl<'de, A: MapAccess<'de>> MapAccess<'de> for LowerCaseKeys<A> {
    type Error = A::Error;

    fn next_key_seed<K>(&mut self, seed: K) -> Result<Option<K::Value>, A::Error>
    where
        K: DeserializeSeed<'de>,
    {
        let key = self.0.next_key::<String>()?;
        key.map(|key| seed.deserialize(key.to_lowercase().into_deserializer()))
            .transpose()
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, A::Error> {
        self.0.next_value_seed(seed)
    }
}

impl Table {
    fn read(self) -> Result<TradingHours, String> {
        let zone = TimeZone::get(self.zone.trim()).map_err(|_| {
            let zone = &self.zone;
            format!("zone {zone:?} is unknown; use a name such as America/New_York")
        })?;
        let mut weekdays = match &self.weekdays {
            Some(names) => names.iter().map(|n| weekday(n)).collect::<Result<_, _>>()?,
            None => Weekday::Monday.cycle_forward().take(5).collect::<Vec<_>>(),
        };
        weekdays.sort_by_key(|day| day.to_monday_zero_offset());
        weekdays.dedup();
        if weekdays.is_empty() {
            return Err("weekdays is empty, so the market would never open".into());
        }
        let is_rule = |day: &&String| day.trim().eq_ignore_ascii_case(NYSE);
        let (rules, dates): (Vec<_>, Vec<_>) = self.holidays.iter().partition(is_rule);
        let holidays = dates.into_iter().map(|day| date("holidays", day));
        let half_days = (self.half_days.iter())
            .map(|(day, close)| Ok((date("half_days", day)?, time("half_days", close)?)));
        let mut hours = TradingHours {
            zone,
            open: time("open", &self.open)?,
            close: time("close", &self.close)?,
            weekdays,
            holidays: holidays.collect::<Result<_, _>>()?,
            half_days: half_days.collect::<Result<_, String>>()?,
            follows_nyse: !rules.is_empty(),
            breaks: Vec::new(),
        };
        hours.breaks = breaks(&self.breaks, &hours)?;
        Ok(hours)
    }
}

fn breaks(written: &[Vec<String>], hours: &TradingHours) -> Result<Vec<[Time; 2]>, String> {
    let mut breaks = Vec::new();
    for times in written {
        let [stop, resume] = &times[..] else {
            return Err(r#"breaks must be pairs of times, as in [["11:30", "12:30"]]"#.into());
        };
        breaks.push([time("breaks", stop)?, time("breaks", resume)?]);
    }
    breaks.sort_by_key(|&[stop, _]| hours.until(stop));
    let mut reached = Span::ZERO;
    for &time in breaks.iter().flatten().chain([&hours.close]) {
        if hours.until(time) <= reached {
            return Err(
                "breaks must lie between open and close, each with its start before its \
                        end, and apart from each other"
                    .into(),
            );
        }
        reached = hours.until(time);
    }
    Ok(breaks)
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
