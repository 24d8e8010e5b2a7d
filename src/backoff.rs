//! How long to wait before trying again.

use std::time::Duration;

/// A venue's first and longest wait.
const FIRST: Duration = Duration::from_millis(500);
const LONGEST: Duration = Duration::from_secs(30);
/// A connection that lasted this long was a success, and the waits start again from the first.
const STABLE: Duration = Duration::from_secs(10);

/// The wait after so many `failures` in a row: `first` after one, and twice as long after each more.
pub(crate) fn doubled(failures: u32, first: Duration, longest: Duration) -> Duration {
    let factor = 2_u32.saturating_pow(failures.saturating_sub(1));
    first.saturating_mul(factor).min(longest)
}

/// Shortens a wait at random by up to half, so that clients that failed together drift apart.
pub(crate) fn jittered(wait: Duration) -> Duration {
    wait.mul_f64(rand::random_range(0.5..=1.0))
}

/// The waits between attempts to reach a venue.
#[derive(Debug, Default)]
pub(crate) struct Backoff {
    failures: u32,
}

impl Backoff {
    pub(crate) fn next_wait(&mut self) -> Duration {
        self.failures = self.failures.saturating_add(1);
        jittered(doubled(self.failures, FIRST, LONGEST))
    }

    pub(crate) fn connection_lasted(&mut self, time: Duration) {
        if time >= STABLE {
            self.failures = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waits_double_up_to_a_cap_and_differ_until_a_connection_lasts() {
        let mut backoff = Backoff::default();
        let waits: Vec<_> = (0..100).map(|_| backoff.next_wait()).collect();
        for (failures, wait) in waits.iter().enumerate() {
            let full = (FIRST * (1 << failures.min(10))).min(LONGEST);
            assert!((full / 2..=full).contains(wait), "{failures}: {wait:?}");
        }
        assert!(waits[10..].iter().any(|wait| *wait != waits[10]));
        backoff.connection_lasted(STABLE / 2);
        assert!(backoff.next_wait() >= LONGEST / 2);
        backoff.connection_lasted(STABLE);
        assert!(backoff.next_wait() <= FIRST);
    }
}
