//! Spacing out recurring work by what it costs, so that trades keep most of the thread.

use std::time::{Duration, Instant};

/// When one kind of work last ran, and how long it takes.
pub(super) struct Throttle {
    finished: Instant,
    costs: [Duration; 2],
}

impl Throttle {
    pub(super) fn new() -> Self {
        Self {
            finished: Instant::now(),
            costs: [Duration::ZERO; 2],
        }
    }

    /// When it may run again: after `least`, and after `times` its own cost.
    pub(super) fn next(&self, least: Duration, times: u32) -> Instant {
        // The lower of two runs, since one of them may have been preempted.
        let cost = self.costs[0].min(self.costs[1]);
        self.finished + least.max(cost * times)
    }

    /// Notes a run that began at `start` and has just ended.
    pub(super) fn ran(&mut self, start: Instant) {
        self.finished = Instant::now();
        self.costs = [self.finished - start, self.costs[0]];
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn costly_work_waits_longer_but_one_slow_run_changes_nothing() {
        let second = Duration::from_secs(1);
        let mut throttle = Throttle::new();
        throttle.ran(Instant::now() - second);
        assert_eq!(throttle.next(second, 10), throttle.finished + second);
        throttle.ran(Instant::now() - second);
        assert!(throttle.next(second, 10) >= throttle.finished + second * 10);
    }
}
