//! Mends what vendors' hourly and daily candles often have wrong, before they become history.

use super::history::Candle;
use super::jumps::SMALLEST_JUMP;
use crate::market::Span;
use crate::sample::Calendar;

/// A price that stands still for this long without volume has been padded over an outage.
const SHORTEST_PADDING: Span = Span::from_seconds(6 * 3_600);
/// History that covers less of the trading time within it draws a warning.
const LEAST_COVERED: f64 = 0.7;

/// Mends candles of one length, oldest first. Gives what the user should know about them.
pub(super) fn tidy(candles: &mut Vec<Candle>, calendar: &Calendar) -> Vec<String> {
    let mut doubts = Vec::new();
    move_days_onto_their_sessions(candles, calendar);
    strip_repeated_closes(candles);
    let count = candles.len();
    candles.retain(has_a_sound_close);
    if candles.len() < count {
        let bad = count - candles.len();
        doubts.push(format!(
            "is without {bad} whose close lies far outside their high and low"
        ));
    }
    let count = candles.len();
    drop_padding(candles);
    if candles.len() < count {
        let padded = count - candles.len();
        doubts.push(format!(
            "is without {padded} that repeat a price and have no volume"
        ));
    }
    if let Some(share) = share_covered(candles, calendar).filter(|&share| share < LEAST_COVERED) {
        doubts.push(format!(
            "covers only {:.0}% of the trading time from the first to the last; check their time \
             zone and the trading hours",
            100.0 * share
        ));
    }
    doubts
}

fn open_time(candle: &Candle, shift: Span, calendar: &Calendar) -> Span {
    calendar.open_time(candle.start + shift, candle.end() + shift)
}

/// A day that is stamped with midnight east of Greenwich has the date before its own in UTC. That
/// shows as Sundays in place of Fridays.
fn move_days_onto_their_sessions(candles: &mut [Candle], calendar: &Calendar) {
    if candles
        .first()
        .is_none_or(|candle| candle.length != Span::DAY)
    {
        return;
    }
    let is_open = |candle, shift| open_time(candle, shift, calendar) * 2 > calendar.day_length();
    let on_sessions = |shift| {
        candles
            .iter()
            .filter(|candle| is_open(candle, shift))
            .count()
    };
    if on_sessions(Span::DAY) > on_sessions(Span::ZERO) + candles.len() / 10 {
        for candle in candles {
            candle.start = candle.start + Span::DAY;
        }
    }
}

fn is_flat(candle: &Candle) -> bool {
    candle.range.is_none_or(|range| range.high == range.low)
}

/// Some files of closes repeat each as the open, the high and the low.
fn strip_repeated_closes(candles: &mut [Candle]) {
    let is_repeated =
        |candle: &Candle| is_flat(candle) && candle.open.is_none_or(|open| open == candle.close);
    if candles.iter().all(is_repeated) {
        for candle in candles {
            (candle.open, candle.range) = (None, None);
        }
    }
}

fn has_a_sound_close(candle: &Candle) -> bool {
    let is_near = |(high, low): (f64, f64)| high.ln() > -SMALLEST_JUMP && low.ln() < SMALLEST_JUMP;
    candle
        .range
        .is_none_or(|range| is_near(range.over(candle.close)))
}

fn drop_padding(candles: &mut Vec<Candle>) {
    let is_idle = |candle: &Candle| is_flat(candle) && candle.volume == Some(0.0);
    let runs = candles.chunk_by(|before, next| is_idle(next) && next.close == before.close);
    let mut kept = Vec::with_capacity(candles.len());
    for run in runs {
        let is_padded = run[0].length * (run.len() as i64 - 1) >= SHORTEST_PADDING;
        kept.extend(if is_padded { &run[..1] } else { run });
    }
    *candles = kept;
}

fn share_covered(candles: &[Candle], calendar: &Calendar) -> Option<f64> {
    let whole = calendar.open_time(candles.first()?.start, candles.last()?.end());
    let own = candles
        .iter()
        .map(|candle| open_time(candle, Span::ZERO, calendar).seconds());
    (whole > Span::ZERO).then(|| own.sum::<f64>() / whole.seconds())
}
