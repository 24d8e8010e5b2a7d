//! The wall clock as the engine is told it: with its steps and the process's stalls told apart
//! from the time that has really been watched.

use std::ops::Range;
use std::time::{Duration, Instant};

use crate::engine::Engine;
use crate::market::{Span, Timestamp};
use crate::wall;

/// A time service slews the clock by far less than this between two readings.
const SMALLEST_STEP: Span = Span::from_millis(200);
/// Readings are a tenth of a second apart at most, unless the engine's thread was held up.
const STALL: Duration = Duration::from_millis(500);
/// The trades that waited through a stall have been read within this.
const CATCHING_UP: Span = Span::from_seconds(10);
/// Smaller steps are followed without a word.
const WORTH_A_WARNING: Span = Span::from_seconds(2);

pub(super) struct Pacer {
    last: (Instant, Timestamp),
    /// The wall time just after the last step.
    steady_since: Timestamp,
    last_stall: Range<Timestamp>,
}

impl Pacer {
    pub(super) fn new() -> Self {
        Self {
            last: (Instant::now(), wall::now()),
            steady_since: Timestamp::MIN,
            last_stall: Timestamp::MIN..Timestamp::MIN,
        }
    }

    /// The wall time. The engine is first told of any step or stall since the last reading.
    pub(super) fn now(&mut self, engine: &mut Engine) -> Timestamp {
        let (instant, wall) = (Instant::now(), wall::now());
        let (last_instant, last_wall) = std::mem::replace(&mut self.last, (instant, wall));
        let elapsed = instant - last_instant;
        let step = (wall - last_wall) - Span::from_nanos(elapsed.as_nanos() as i64);
        let size = step.max(Span::ZERO - step);
        if size >= WORTH_A_WARNING {
            let way = if step > Span::ZERO { "forward" } else { "back" };
            let seconds = size.seconds();
            tracing::warn!(
                "this machine's clock was set {way} by {seconds:.0} s; bars keep their pace"
            );
        }
        if size >= SMALLEST_STEP {
            engine.follow_step(step);
            self.steady_since = wall;
        }
        if elapsed >= STALL {
            engine.hold_bars(wall);
            self.last_stall = last_wall + step..wall;
        }
        wall
    }

    /// The time of a stall whose trades may still be coming in.
    pub(super) fn recent_stall(&self, now: Timestamp) -> Option<Range<Timestamp>> {
        (now < self.last_stall.end + CATCHING_UP).then(|| self.last_stall.clone())
    }

    /// When a batch arrived, by the clock as it is `now`. Its own stamp may be from before a step.
    pub(super) fn arrival(&self, received: Timestamp, now: Timestamp) -> Timestamp {
        received.max(self.steady_since).min(now)
    }
}
