//! How many rows make a year.

use jiff::tz::Offset;

use super::sessions::infer;
use super::times::{SHORTEST_CLOSE, Times};
use crate::market::{Span, Timestamp};
use crate::sample::Calendar;

/// Daily rows are at least this far apart. They may be stamped at any hour, which moves when the
/// clocks change or a market closes early.
pub(super) const SHORTEST_DAY: Span = Span::from_seconds(20 * 3_600);
/// They are closer than this, even across a weekend and a holiday.
const LONG_WEEKEND: Span = Span::from_seconds(5 * 86_400);

/// The trading days in a year, for daily rows on these dates: 252, 313 with a six-day week, or 365.
/// A day of the week counts if over one row in twenty falls on it.
pub(super) fn days_per_year(dates: impl Iterator<Item = Timestamp>) -> f64 {
    let mut by_weekday = [0; 7];
    for date in dates {
        let weekday = Offset::UTC.to_datetime(date.to_jiff()).weekday();
        by_weekday[weekday.to_monday_zero_offset() as usize] += 1;
    }
    days_per_year_of(by_weekday)
}

/// The same, from the number of rows on each day of the week, Monday first.
pub(super) fn days_per_year_of(by_weekday: [u64; 7]) -> f64 {
    let all: u64 = by_weekday.iter().sum();
    let trades = by_weekday.map(|rows| 20 * rows > all);
    match trades {
        [.., true, true] if trades[4] => 365.0,
        _ if trades.iter().filter(|&&trades| trades).count() == 6 => 313.0,
        _ => 252.0,
    }
}

/// Whether most of these times are about a day apart.
pub(super) fn is_daily(times: &[Timestamp]) -> bool {
    let is_a_day =
        |pair: &&[Timestamp]| (SHORTEST_DAY..LONG_WEEKEND).contains(&(pair[1] - pair[0]));
    2 * times.windows(2).filter(is_a_day).count() + 1 >= times.len()
}

/// For rows at these times, in order. Within the day, only the time counts in which the market is
/// open, by the sessions that a replay would infer. `length` is that of the bars, if they are bars.
pub(super) fn rows_per_year(times: &[Timestamp], length: Option<Span>) -> Option<f64> {
    if is_daily(times) {
        return Some(days_per_year(times.iter().copied()));
    }
    let steps = times.len() as f64 - 1.0;
    let life = *times.last()? - *times.first()?;
    let is_midnight = |time: &Timestamp| time.floor(Span::DAY) == *time;
    if life <= Span::ZERO {
        return None;
    }
    if life.seconds() >= steps * Span::DAY.seconds() || times.iter().all(is_midnight) {
        return Some(steps * (Span::DAY * 365).seconds() / life.seconds());
    }
    let mut seen = Times::default();
    for &time in times {
        seen.add(time, length.unwrap_or_default());
    }
    let calendar = Calendar::new(Span::MINUTE, infer(&seen).unwrap_or_default(), None);
    let open_time = |pair: &[Timestamp]| match pair[1] - pair[0] {
        step if step < SHORTEST_CLOSE => step.seconds(),
        _ => calendar.open_time(pair[0], pair[1]).seconds(),
    };
    let open: f64 = times.windows(2).map(open_time).sum();
    (open > 0.0).then(|| steps * calendar.seconds_per_year() / open)
}
