//! Tells a closed market from a silence, by whether it comes back every day or every week.

use std::ops::Range;
use std::sync::Arc;

use super::times::{SHORTEST_CLOSE, SLOT, Times};
use crate::market::{Session, Span, Timestamp, TradingHours, days_per_year};
use crate::sample::{Closure, Schedule, Sessions};

const WEEK: Span = Span::from_seconds(7 * 86_400);
/// A daily close shows on so many days in a row, and a weekly one in so many weeks.
const DAYS_IN_A_ROW: i64 = 5;
const WEEKS_IN_A_ROW: i64 = 3;
/// A close that is seen only once or twice, as in a short file, must last this long.
const SHORTEST_LONE_CLOSE: Span = Span::from_seconds(12 * 3_600);
/// The log of the odds against a thin market's being silent at the same times by chance.
const LEAST_EVIDENCE: f64 = 14.0;
/// No market is taken to fill more of its slots than this leaves.
const LEAST_EMPTY_SHARE: f64 = 0.001;
/// The length of a day is taken from so many weeks at the start, so that later rows do not change
/// an earlier forecast.
const FIRST_WEEKS: i64 = 4;

/// The hours that these times show; `None` if the market does not close.
pub(crate) fn infer(times: &Times) -> Option<Schedule> {
    if let Some(nyse) = TradingHours::named("nyse").filter(|nyse| fill(times, nyse)) {
        return Some(Schedule::Hours(nyse));
    }
    let silences = times.spells.windows(2).map(|two| two[1].start - two[0].end);
    let nights = silences.filter(|&silence| silence >= Closure::SHORTEST_NIGHT);
    let nights = nights.fold(Span::ZERO, |sum, night| sum + night);
    let mut open: Vec<Range<Timestamp>> = Vec::new();
    for spell in &times.spells {
        match open.last_mut() {
            Some(last) if !is_a_close(last.end..spell.start, times, nights) => last.end = spell.end,
            _ => open.push(spell.clone()),
        }
    }
    if open.len() < 2 {
        return None;
    }
    let day_length = day_length(&open);
    let year = days_per_year(days_a_week(&open, day_length));
    let sessions = Sessions::new(into_days(&open), day_length, year)?;
    Some(Schedule::Sessions(Arc::new(sessions)))
}

/// Whether the times lie within these hours, and reach both an open and a close.
fn fill(times: &Times, hours: &TradingHours) -> bool {
    let (mut reach_an_open, mut reach_a_close) = (false, false);
    for spell in &times.spells {
        let session = hours.session_from(spell.start);
        if spell.start < session.open || spell.end > session.close {
            return false;
        }
        reach_an_open |= spell.start == session.open;
        reach_a_close |= spell.end == session.close;
    }
    reach_an_open && reach_a_close
}

/// `nights` is the time in all silences that are as long as one.
fn is_a_close(silence: Range<Timestamp>, times: &Times, nights: Span) -> bool {
    let Some(life) = times.life() else {
        return false;
    };
    // A break is judged by how thin the market is by day.
    let is_a_break = silence.end - silence.start < Closure::SHORTEST_NIGHT;
    let whole = life.end - life.start - if is_a_break { nights } else { Span::ZERO };
    let empty_share = (1.0 - times.filled.seconds() / whole.seconds()).max(LEAST_EMPTY_SHARE);
    let is_beyond_chance = |common: Span, seen: i64| {
        let slots = seen as f64 * common.seconds() / SLOT.seconds();
        -slots * empty_share.ln() >= LEAST_EVIDENCE
    };
    let (common, seen) = recurring(&silence, times, Span::DAY, DAYS_IN_A_ROW);
    let shortest = match seen {
        ..=1 => SHORTEST_LONE_CLOSE,
        2 => Closure::SHORTEST_NIGHT,
        _ => SHORTEST_CLOSE,
    };
    if common >= shortest && is_beyond_chance(common, seen) {
        return true;
    }
    let (common, seen) = recurring(&silence, times, WEEK, WEEKS_IN_A_ROW);
    let is_weekly = seen > 1 || holds_a_saturday_noon(&silence);
    is_weekly && common >= SHORTEST_LONE_CLOSE && is_beyond_chance(common, seen)
}

/// The longest part of a silence that is silent too in `count` periods in a row, its own among
/// them, and how many of those periods the file covers.
fn recurring(silence: &Range<Timestamp>, times: &Times, period: Span, count: i64) -> (Span, i64) {
    let life = times.life().unwrap_or(silence.clone());
    let is_covered = |&step: &i64| {
        silence.end + period * step > life.start && silence.start + period * step < life.end
    };
    let row = |first: i64| {
        let steps = (first..first + count).filter(is_covered);
        let mut left = vec![silence.clone()];
        for step in steps.clone() {
            left = Vec::from_iter(
                left.iter()
                    .flat_map(|part| silent(part, times, period * step)),
            );
        }
        let longest = left.iter().map(|part| part.end - part.start).max();
        (steps.count() as i64, longest.unwrap_or_default())
    };
    let (seen, common) = (1 - count..=0).map(row).max().unwrap_or_default();
    (common, seen)
}

/// The parts of a time that are silent `shift` later.
fn silent(time: &Range<Timestamp>, times: &Times, shift: Span) -> Vec<Range<Timestamp>> {
    let first = times
        .spells
        .partition_point(|spell| spell.end - shift <= time.start);
    let within = times.spells[first..].iter();
    let (mut parts, mut from) = (Vec::new(), time.start);
    for spell in within.take_while(|spell| spell.start - shift < time.end) {
        parts.push(from..spell.start - shift);
        from = spell.end - shift;
    }
    parts.push(from..time.end);
    parts.retain(|part| !part.is_empty());
    parts
}

fn holds_a_saturday_noon(time: &Range<Timestamp>) -> bool {
    // 1970 began on a Thursday.
    let into_the_week = Span::HOUR * 60;
    (time.start - into_the_week).ceil(WEEK) + into_the_week < time.end
}

fn time_within(open: &[Range<Timestamp>], time: Range<Timestamp>) -> Span {
    let first = open.partition_point(|session| session.end <= time.start);
    let within = open[first..].iter().take_while(|one| one.start < time.end);
    let parts = within.map(|session| session.end.min(time.end) - session.start.max(time.start));
    parts.fold(Span::ZERO, |sum, part| sum + part)
}

/// The median of the trading time in the 24 hours from an open.
fn day_length(open: &[Range<Timestamp>]) -> Span {
    let until = open[0].start + WEEK * FIRST_WEEKS;
    let mut lengths = Vec::new();
    for session in open.iter().take_while(|session| session.start < until) {
        let mut from = session.start;
        while from < session.end.min(until) {
            lengths.push(time_within(open, from..from + Span::DAY));
            from = from + Span::DAY;
        }
    }
    lengths.sort_unstable();
    lengths.get(lengths.len() / 2).copied().unwrap_or(Span::DAY)
}

/// The most in any of the first weeks, so that no holiday counts.
fn days_a_week(open: &[Range<Timestamp>], day_length: Span) -> usize {
    let (first, last) = (open[0].start, open[open.len() - 1].end);
    if last - first < WEEK {
        return if open.iter().any(holds_a_saturday_noon) {
            7
        } else {
            5
        };
    }
    let weeks = (0..FIRST_WEEKS).map(|week| first + WEEK * week);
    let fullest = weeks
        .map(|start| time_within(open, start..start + WEEK))
        .max();
    let days = fullest.unwrap_or_default().seconds() / day_length.seconds();
    (days.round() as usize).clamp(1, 7)
}

/// A session that follows a short break, and ends within a day of the one before it, belongs to
/// that one's day.
fn into_days(open: &[Range<Timestamp>]) -> Vec<Session> {
    let mut sessions: Vec<Session> = Vec::new();
    for time in open {
        let is_the_same_day = |last: &&Session| {
            time.start - last.close < Closure::SHORTEST_NIGHT
                && time.end - last.day_open < Span::DAY
        };
        let earlier = sessions.last().filter(is_the_same_day);
        sessions.push(Session {
            open: time.start,
            close: time.end,
            day_open: earlier.map_or(time.start, |earlier| earlier.day_open),
        });
    }
    sessions
}

/// The share of the times that lies within a schedule's sessions.
pub(crate) fn share_within(times: &Times, schedule: &Schedule) -> f64 {
    let (mut within, mut all) = (0.0, 0.0);
    for spell in &times.spells {
        let session = schedule.session_from(spell.start);
        let shared = spell.end.min(session.close) - spell.start.max(session.open);
        within += shared.seconds().max(0.0);
        all += (spell.end - spell.start).seconds();
    }
    within / all
}

/// Inferred hours in words, for a market whose first row is at `first`.
pub(crate) fn describe(schedule: &Schedule, first: Timestamp) -> String {
    let Schedule::Sessions(sessions) = schedule else {
        return "those of the NYSE, 09:30 to 16:00 in New York".into();
    };
    // The first day may be a part of one.
    let mut first_session = sessions.session_from(sessions.session_from(first).close);
    let day = first_session.day_open;
    first_session = sessions.session_from(day);
    let mut last_session = first_session;
    while let next = sessions.session_from(last_session.close)
        && next.day_open == day
        && next.close > last_session.close
    {
        last_session = next;
    }
    let clock = |time: Timestamp| time.to_jiff().strftime("%H:%M").to_string();
    format!(
        "{} to {} UTC at first, which makes {:.1} hours a day and {:.0} days a year",
        clock(first_session.open),
        clock(last_session.close),
        sessions.day_length.minutes() / 60.0,
        sessions.days_per_year
    )
}
