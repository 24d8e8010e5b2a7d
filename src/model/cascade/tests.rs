use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;
use crate::market::HourOfWeek;

/// Per root minute.
const DEVIATION: f64 = 0.001;

/// An hour of a random walk, seen at so many closes.
fn hour(start: i32, closes: u32, random: &mut ChaCha8Rng) -> Period {
    let (mut tally, minutes) = (Tally::default(), 60.0 / f64::from(closes));
    for _ in 0..closes {
        let shock: f64 = random.sample(StandardNormal);
        tally.add(
            Swing::new(DEVIATION * minutes.sqrt() * shock, None),
            minutes,
        );
    }
    Period::of(start..start + 1, HourOfWeek::of(start), &tally, None)
}

fn hours(count: i32, closes: u32) -> Vec<Period> {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    Vec::from_iter((0..count).map(|start| hour(start, closes, &mut random)))
}

fn pushed(periods: &[Period]) -> Hours {
    let mut past = Hours::default();
    for &period in periods {
        past.push(period);
    }
    past
}

#[test]
fn the_weights_move_to_the_slow_levels_as_the_horizon_grows() {
    for (minutes, expected) in [
        (1.0, [0.403, 0.192, 0.197, 0.088, 0.121]),
        (60.0, [0.153, 0.171, 0.316, 0.151, 0.209]),
        (1440.0, [0.056, 0.071, 0.271, 0.233, 0.368]),
    ] {
        let rounded = Weights::over(minutes)
            .0
            .map(|weight| (1e3 * weight).round() / 1e3);
        assert_eq!(rounded, expected);
    }
}

#[test]
fn closes_alone_give_the_true_level_however_few_they_are() {
    for closes in [1, 4, 12, 60] {
        let past = pushed(&hours(5000, closes));
        let [.., slowest] = past.levels().unwrap();
        assert!(
            (slowest / DEVIATION - 1.0).abs() < 0.05,
            "{closes}: {slowest}"
        );
        assert_eq!(past.check(), 1.0);
    }
}

#[test]
fn hours_may_come_in_any_order_and_twice() {
    let all = hours(500, 12);
    let mut late = pushed(&all[300..]);
    assert!(late.merge(all[..350].iter().rev().copied(), Side::Known));
    assert!(!late.merge(all.iter().copied(), Side::Known));
    assert_eq!(
        (late.levels(), late.minutes()),
        (pushed(&all).levels(), 30_000.0)
    );
}

#[test]
fn a_day_counts_only_before_the_first_hour() {
    let day = |first: i32| Period::new(first..first + 24, HourOfWeek::default(), 1440.0, 0.0, 0.06);
    let mut past = pushed(&hours(100, 12)[30..]);
    past.merge([0, 24, 48, 72].map(day), Side::Known);
    assert_eq!(past.minutes(), 100.0 * 60.0);
}

#[test]
fn a_summary_gives_another_node_nearly_the_same_levels() {
    let (own, mut other) = (pushed(&hours(3000, 12)), Hours::default());
    other.merge(own.summary(), Side::Known);
    assert_eq!(own.minutes(), other.minutes());
    for (own, other) in own
        .levels()
        .unwrap()
        .into_iter()
        .zip(other.levels().unwrap())
    {
        assert!((other / own - 1.0).abs() < 0.05, "{own} {other}");
    }
}

#[test]
fn the_check_acts_only_beyond_chance() {
    let factor = |size: f64, count| check::factor(std::iter::repeat_n((0.75 * size, 1.0), count));
    assert_eq!([factor(0.85, 400), factor(0.5, 9)], [1.0; 2]);
    let x = 0.5_f64.ln();
    assert!((factor(0.5, 400) - (x - 0.25 * 0.25 / x).exp()).abs() < 1e-12);
}

#[test]
fn hours_that_one_instrument_lacks_do_not_dilute_a_correlation() {
    let all = hours(700, 4);
    let by_day = Vec::from_iter(all.iter().copied().filter(|hour| hour.start % 24 < 7));
    let matrix = HourlyCorrelations::of([pushed(&all), pushed(&by_day)].iter()).among(&[0, 1]);
    assert!(matrix[(0, 1)] > 0.98, "{matrix:?}");
}

#[test]
fn a_candle_can_be_corrected() {
    let right = hours(100, 12);
    let mut wrong = right.clone();
    wrong[90].range *= 100.0;
    let mut past = pushed(&wrong);
    assert!(past.merge(right.iter().copied(), Side::Known));
    assert_eq!(past.levels(), pushed(&right).levels());
}

#[test]
fn history_that_ended_long_ago_gives_way_to_the_first_new_hour() {
    let mut past = pushed(&hours(2000, 12));
    let now = 2000 + 200 * 24;
    assert_eq!(
        (past.note_time(2000 + 5 * 24), past.levels().is_some()),
        (None, true)
    );
    assert_eq!(
        (past.note_time(now), past.levels(), past.minutes()),
        (Some(4800), None, 0.0)
    );
    let wild = 5.0 * DEVIATION * 1.596 * 60f64.sqrt();
    past.push(Period::new(
        now..now + 1,
        HourOfWeek::of(now),
        60.0,
        0.0,
        wild,
    ));
    past.note_time(now + 1);
    let [third, fourth, fifth] = past.levels().unwrap().map(|level| level / DEVIATION);
    assert!(third > 4.0 && fourth > 4.0 && fifth < 1.1 && past.minutes() < 30_000.0);
}
