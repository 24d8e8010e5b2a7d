//! Where an axis has its marks, and what they say.

use std::ops::Range;

use jiff::civil::date;
use jiff::tz::Offset;
use plotters::coord::ranged1d::{KeyPointHint, NoDefaultFormatting, Ranged, ValueFormatter};

use crate::market::Timestamp;
use crate::view::figures::grouped;

/// The most steps between marks that an axis has.
pub(super) const MARKS: usize = 8;
/// The room that a gap takes, as a fraction of that for the data.
const GAP: f64 = 0.004;
const DATE: &str = "%-d %b %Y";
const DATE_AND_TIME: &str = "%-d %b %H:%M";
const DAY: f64 = 86_400.0;
const MONTH: f64 = 30.44 * DAY;
/// Marks that are further apart than this stand at the starts of months.
const LONGEST_CLOCK_STEP: f64 = 14.0 * DAY;
/// The least distance between two marks, as a fraction of a step.
const LEAST_APART: f64 = 0.9;

/// What an axis measures.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Axis {
    Number,
    /// Fractions, shown as percentages.
    Percent,
    /// Seconds since 1970, shown in UTC.
    Time,
}

/// An axis over a range.
pub(super) struct Scale {
    range: Range<f64>,
    /// Stretches without data, such as closed markets, in order. They take almost no room.
    gaps: Vec<Range<f64>>,
    marks: Vec<(f64, String)>,
}

impl Scale {
    /// With fewer `steps` than [`MARKS`], times are written shorter too.
    pub(super) fn new(axis: Axis, range: Range<f64>, gaps: Vec<Range<f64>>, steps: usize) -> Self {
        let step = (range.end - range.start) / steps as f64;
        let marks = match axis {
            Axis::Number => number_marks(&range, round_up(step), 1.0, ""),
            Axis::Percent => number_marks(&range, round_up(step), 100.0, "%"),
            Axis::Time if step > LONGEST_CLOCK_STEP => month_marks(&range, step),
            Axis::Time => clock_marks(&range, step, steps < MARKS),
        };
        let mut scale = Self { range, gaps, marks };
        if !scale.gaps.is_empty() {
            scale.mark_openings(step, steps);
        }
        scale
    }

    /// An axis whose whole numbers, from 0 up, have these names.
    pub(super) fn named(range: Range<f64>, names: &[String]) -> Self {
        let marks = names
            .iter()
            .enumerate()
            .map(|(place, name)| (place as f64, name.clone()));
        let marks = marks.filter(|(at, _)| range.contains(at)).collect();
        let gaps = Vec::new();
        Self { range, gaps, marks }
    }

    /// Where a value lies, from 0 to 1.
    fn place(&self, value: f64) -> f64 {
        let open = |until: f64| {
            let closed: f64 = self
                .gaps
                .iter()
                .map(|gap| until.clamp(gap.start, gap.end) - gap.start)
                .sum();
            until - self.range.start - closed
        };
        let passed = self.gaps.partition_point(|gap| gap.end <= value) as f64;
        (open(value) / open(self.range.end) + passed * GAP) / (1.0 + self.gaps.len() as f64 * GAP)
    }

    /// Marks where the data resume, and keeps the other marks that have room.
    fn mark_openings(&mut self, step: f64, steps: usize) {
        let format = if step > LONGEST_CLOCK_STEP {
            DATE
        } else if steps < MARKS {
            short_format(&self.range)
        } else {
            DATE_AND_TIME
        };
        let openings = self.gaps.iter().map(|gap| gap.end);
        let round = self
            .marks
            .iter()
            .map(|&(at, _)| at)
            .filter(|at| !self.gaps.iter().any(|gap| gap.contains(at)));
        let mut kept: Vec<f64> = Vec::new();
        for at in openings.chain(round) {
            let apart = |other: &f64| {
                (self.place(at) - self.place(*other)).abs() > LEAST_APART / steps as f64
            };
            if kept.iter().all(apart) {
                kept.push(at);
            }
        }
        self.marks = kept.into_iter().map(|at| time_mark(at, format)).collect();
    }
}

/// The next of 1, 2, 5, 10, 20 and so on.
fn round_up(step: f64) -> f64 {
    let power = 10f64.powf(step.log10().floor());
    power
        * [1.0, 2.0, 5.0]
            .into_iter()
            .find(|factor| factor * power >= step)
            .unwrap_or(10.0)
}

fn multiples(range: &Range<f64>, step: f64) -> impl Iterator<Item = f64> {
    let first = (range.start / step).ceil();
    (0..=MARKS)
        .map(move |n| (first + n as f64) * step)
        .filter(|at| *at <= range.end)
}

fn number_marks(range: &Range<f64>, step: f64, factor: f64, unit: &str) -> Vec<(f64, String)> {
    let decimals = (-(step * factor).log10() - 1e-9).ceil();
    let label = |value: f64| match decimals {
        -6.0..=5.0 => grouped(value, decimals.max(0.0) as usize) + unit,
        _ => format!("{value:.2e}{unit}"),
    };
    multiples(range, step)
        .map(|at| (at, label(at * factor)))
        .collect()
}

fn utc(seconds: f64) -> jiff::civil::DateTime {
    Offset::UTC.to_datetime(Timestamp::from_seconds(seconds as i64).to_jiff())
}

fn time_mark(at: f64, format: &str) -> (f64, String) {
    (at, utc(at).strftime(format).to_string())
}

/// For a range of a week at most.
fn short_format(range: &Range<f64>) -> &'static str {
    if range.end - range.start <= DAY {
        "%H:%M"
    } else {
        "%a %H:%M"
    }
}

fn clock_marks(range: &Range<f64>, least: f64, is_short: bool) -> Vec<(f64, String)> {
    let steps = [
        1.0, 5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 900.0, 1_800.0, 3_600.0, 7_200.0,
        10_800.0, 21_600.0,
    ];
    let days = [0.5, 1.0, 2.0, 4.0, 7.0].map(|days| days * DAY);
    let step = steps
        .into_iter()
        .chain(days)
        .find(|&step| step >= least)
        .unwrap_or(LONGEST_CLOCK_STEP);
    let format = match step {
        ..60.0 => "%H:%M:%S",
        60.0..DAY if is_short => short_format(range),
        60.0..DAY => DATE_AND_TIME,
        _ => "%-d %b",
    };
    // The first date has the year. On every mark it would make neighbours touch on a phone.
    let mark = |(place, at)| match place {
        0 if step >= DAY && !is_short => time_mark(at, DATE),
        _ => time_mark(at, format),
    };
    multiples(range, step).enumerate().map(mark).collect()
}

fn month_marks(range: &Range<f64>, least: f64) -> Vec<(f64, String)> {
    let step = [1.0, 2.0, 3.0, 6.0, 12.0]
        .into_iter()
        .find(|months| months * MONTH >= least);
    let step = step.unwrap_or_else(|| 12.0 * round_up(least / MONTH / 12.0));
    let month_of =
        |seconds| f64::from(utc(seconds).year()) * 12.0 + f64::from(utc(seconds).month() - 1);
    let mark = |month: f64| {
        let first = date((month / 12.0) as i16, (month % 12.0) as i8 + 1, 1);
        let label = first
            .strftime(if step < 12.0 { "%b %Y" } else { "%Y" })
            .to_string();
        Some((
            Offset::UTC.to_timestamp(first.into()).ok()?.as_second() as f64,
            label,
        ))
    };
    multiples(&(month_of(range.start) + 1.0..month_of(range.end)), step)
        .filter_map(mark)
        .collect()
}

impl Ranged for Scale {
    type FormatOption = NoDefaultFormatting;
    type ValueType = f64;

    fn map(&self, value: &f64, pixels: (i32, i32)) -> i32 {
        pixels.0 + (self.place(*value) * f64::from(pixels.1 - pixels.0)).round() as i32
    }

    fn key_points<Hint: KeyPointHint>(&self, hint: Hint) -> Vec<f64> {
        // plotters also asks where to put a finer grid between the marks. There is to be none.
        if hint.weight().allow_light_points() {
            return Vec::new();
        }
        self.marks.iter().map(|&(at, _)| at).collect()
    }

    fn range(&self) -> Range<f64> {
        self.range.clone()
    }
}

impl ValueFormatter<f64> for Scale {
    fn format_ext(&self, value: &f64) -> String {
        let mark = self.marks.iter().find(|(at, _)| at == value);
        mark.map(|(_, label)| label.clone()).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, range: Range<f64>) -> String {
        let labels: Vec<_> = Scale::new(axis, range, Vec::new(), MARKS)
            .marks
            .into_iter()
            .map(|(_, label)| label)
            .collect();
        labels.join("|")
    }

    #[test]
    fn a_closed_market_takes_almost_no_room() {
        let night = 3_600.0..DAY;
        let scale = Scale::new(Axis::Time, 0.0..DAY + 3_600.0, vec![night], MARKS);
        assert_eq!(
            [3_600.0, DAY].map(|at| scale.map(&at, (0, 1_004))),
            [500, 504]
        );
        assert_eq!(scale.format_ext(&DAY), "2 Jan 00:00");
    }

    #[test]
    fn marks_fall_on_round_values() {
        assert_eq!(
            labels(Axis::Percent, -0.012..0.007),
            "-1.0%|-0.5%|0.0%|0.5%"
        );
        assert_eq!(labels(Axis::Time, 9e8..1.5e9), "2000|2005|2010|2015");
        assert_eq!(
            labels(Axis::Time, 30.0..200.0),
            "00:00:30|00:01:00|00:01:30|00:02:00|00:02:30|00:03:00"
        );
    }
}
