//! Which workers there are, what each one serves, and how far its bars have come.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::market::Timestamp;

/// Symbols by feed.
pub(super) type Symbols = BTreeMap<Arc<str>, BTreeSet<Arc<str>>>;

/// A worker that says it has closed a bar is given this long to get it into the stream.
const PROMISE: Duration = Duration::from_secs(60);

/// One feed on one worker.
#[derive(Debug, Default)]
struct Share {
    /// The end of the latest bar that has arrived in full.
    delivered: Option<Timestamp>,
    closed: Option<Timestamp>,
    connected: bool,
    heard: Option<Instant>,
}

#[derive(Debug, Default)]
struct Worker {
    shares: BTreeMap<Arc<str>, Share>,
    /// Empty for a worker that is known only from old bars in the stream.
    symbols: Symbols,
    /// Whether an earlier run of this node knew it.
    saved: bool,
    first_heard: Option<Instant>,
    heard: Option<Instant>,
}

impl Worker {
    fn replaces(&self, other: &Self) -> bool {
        let covered = |(feed, symbols)| {
            self.symbols
                .get(feed)
                .is_some_and(|own| own.is_superset(symbols))
        };
        // Only a worker that first appeared after the other fell silent replaces it. The other
        // half of a redundant pair was there all along, and the loss must still raise its alert.
        let newcomer = other
            .heard
            .map_or(!self.saved, |last| self.first_heard > Some(last));
        newcomer && other.symbols.iter().all(covered)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Liveness {
    Up,
    /// Silent, but this node has not been listening for long enough to say more.
    Unknown,
    Lost,
    /// Replaced by a newcomer with the same symbols, or lost for so long that it is forgotten.
    Gone,
}

#[derive(Debug)]
pub(super) struct Roster {
    workers: BTreeMap<Arc<str>, Worker>,
    timeout: Duration,
    forget_after: Duration,
}

impl Roster {
    pub fn new(
        saved: BTreeMap<Arc<str>, Symbols>,
        timeout: Duration,
        forget_after: Duration,
    ) -> Self {
        let worker = |symbols| Worker {
            symbols,
            saved: true,
            ..Worker::default()
        };
        let workers = saved
            .into_iter()
            .map(|(name, symbols)| (name, worker(symbols)));
        Self {
            workers: workers.collect(),
            timeout,
            forget_after,
        }
    }

    pub fn saved(&self) -> BTreeMap<Arc<str>, Symbols> {
        self.watched()
            .map(|(name, worker)| (Arc::clone(name), worker.symbols.clone()))
            .collect()
    }

    /// The workers whose loss is reported. Those known only from old bars in the stream are not.
    fn watched(&self) -> impl Iterator<Item = (&Arc<str>, &Worker)> {
        self.workers
            .iter()
            .filter(|(_, one)| !one.symbols.is_empty())
    }

    fn share(&mut self, worker: &Arc<str>, feed: &Arc<str>) -> &mut Share {
        let worker = self.workers.entry(Arc::clone(worker)).or_default();
        worker.shares.entry(Arc::clone(feed)).or_default()
    }

    pub fn delivered(&mut self, worker: &Arc<str>, feed: &Arc<str>, end: Timestamp) {
        let share = self.share(worker, feed);
        share.delivered = share.delivered.max(Some(end));
    }

    pub fn heard(
        &mut self,
        worker: &Arc<str>,
        feed: &Arc<str>,
        connected: bool,
        closed: Option<Timestamp>,
        now: Instant,
    ) {
        let share = self.share(worker, feed);
        (share.connected, share.closed, share.heard) = (connected, closed, Some(now));
        let worker = self.workers.entry(Arc::clone(worker)).or_default();
        worker.first_heard.get_or_insert(now);
        worker.heard = Some(now);
    }

    /// Returns whether any of them is new for this worker.
    pub fn serves<'a>(
        &mut self,
        worker: &Arc<str>,
        feed: &Arc<str>,
        symbols: impl Iterator<Item = &'a Arc<str>>,
    ) -> bool {
        let worker = self.workers.entry(Arc::clone(worker)).or_default();
        let known = worker.symbols.entry(Arc::clone(feed)).or_default();
        let before = known.len();
        known.extend(symbols.cloned());
        known.len() > before
    }

    /// The shares that were heard of lately, with their feeds. After an outage of its own, which
    /// ended at `listening`, this node gives each the time to speak again.
    fn live(&self, listening: Instant, now: Instant) -> impl Iterator<Item = (&Arc<str>, &Share)> {
        let recent = move |heard: Instant| now - heard.max(listening) < self.timeout;
        let shares = self.workers.values().flat_map(|worker| &worker.shares);
        shares.filter(move |(_, share)| share.heard.is_some_and(recent))
    }

    pub fn connected_feeds(&self, now: Instant) -> BTreeSet<&Arc<str>> {
        let shares = self.workers.values().flat_map(|worker| &worker.shares);
        let up = |share: &Share| {
            share.connected && share.heard.is_some_and(|at| now - at < self.timeout)
        };
        shares
            .filter(|(_, share)| up(share))
            .map(|(feed, _)| feed)
            .collect()
    }

    /// The feeds of which a bar that ends at `end` may still come, after it has `waited`.
    pub fn awaited(
        &self,
        end: Timestamp,
        waited: Duration,
        listening: Instant,
        now: Instant,
    ) -> impl Iterator<Item = &Arc<str>> {
        let owes = move |share: &Share| {
            let promised = share.closed >= Some(end) && waited < PROMISE;
            share.delivered < Some(end) && (promised || (share.connected && waited < self.timeout))
        };
        self.live(listening, now)
            .filter(move |(_, share)| owes(share))
            .map(|(feed, _)| feed)
    }

    /// The liveness of every watched worker. One that is gone is listed this once.
    /// `listening` is since when this node has been hearing NATS, if it is.
    pub fn review(
        &mut self,
        listening: Option<Instant>,
        now: Instant,
    ) -> Vec<(Arc<str>, Liveness)> {
        let up = |worker: &Worker| worker.heard.is_some_and(|at| now - at < self.timeout);
        let liveness = |worker: &Worker| {
            let silence = listening.map(|since| now - worker.heard.unwrap_or(since).max(since));
            match silence {
                _ if up(worker) => Liveness::Up,
                Some(silence) if silence >= self.timeout => {
                    let replaced = self
                        .workers
                        .values()
                        .any(|other| up(other) && other.replaces(worker));
                    if replaced || silence >= self.forget_after {
                        Liveness::Gone
                    } else {
                        Liveness::Lost
                    }
                }
                _ => Liveness::Unknown,
            }
        };

        let all: Vec<_> = self
            .watched()
            .map(|(name, worker)| (Arc::clone(name), liveness(worker)))
            .collect();
        for (name, _) in all
            .iter()
            .filter(|(_, liveness)| *liveness == Liveness::Gone)
        {
            self.workers.remove(name);
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const TIMEOUT: Duration = Duration::from_secs(5);
    const END: Timestamp = Timestamp::from_seconds(60);

    struct Scene(Roster, Instant);

    impl Scene {
        fn new() -> Self {
            Self(
                Roster::new(BTreeMap::new(), TIMEOUT, TIMEOUT * 100),
                Instant::now(),
            )
        }

        fn at(&self, second: u64) -> Instant {
            self.1 + Duration::from_secs(second)
        }

        fn hear(
            &mut self,
            second: u64,
            worker: &str,
            symbol: &str,
            connected: bool,
            closed: Option<Timestamp>,
        ) {
            let (worker, feed) = (worker.into(), "f".into());
            self.0
                .heard(&worker, &feed, connected, closed, self.at(second));
            self.0.serves(&worker, &feed, [symbol.into()].iter());
        }

        fn waits(&self, second: u64) -> bool {
            self.0
                .awaited(END, Duration::from_secs(second), self.1, self.at(second))
                .count()
                > 0
        }

        fn liveness(&mut self, listening: Option<u64>, second: u64) -> Vec<Liveness> {
            let all = self
                .0
                .review(listening.map(|since| self.at(since)), self.at(second));
            all.into_iter().map(|(_, liveness)| liveness).collect()
        }
    }

    #[test]
    fn a_bar_waits_briefly_for_a_slow_worker_and_longer_for_a_promised_one() {
        let mut scene = Scene::new();
        scene.hear(0, "a", "X", false, None);
        assert!(!scene.waits(0));
        scene.hear(4, "a", "X", true, None);
        assert!(scene.waits(4) && !scene.waits(5));
        scene.hear(20, "a", "X", true, Some(END));
        assert!(scene.waits(20) && !scene.waits(25));
        scene.0.delivered(&"a".into(), &"f".into(), END);
        assert!(!scene.waits(20));
    }

    #[test]
    fn a_lost_worker_is_replaced_by_a_newcomer_but_not_by_its_twin() {
        use Liveness::*;
        let mut scene = Scene::new();
        scene.hear(0, "b", "X", true, None);
        scene.hear(1, "a", "X", true, None);
        scene.hear(9, "b", "X", true, None);
        scene.hear(9, "c", "Y", true, None);
        assert_eq!(scene.liveness(None, 9), [Unknown, Up, Up]);
        assert_eq!(scene.liveness(Some(8), 9), [Unknown, Up, Up]);
        assert_eq!(scene.liveness(Some(0), 9), [Lost, Up, Up]);

        scene.0 = Roster::new(scene.0.saved(), TIMEOUT, TIMEOUT * 100);
        scene.hear(9, "b", "X", true, None);
        assert_eq!(scene.liveness(Some(0), 9), [Lost, Up, Lost]);
        scene.hear(10, "d", "X", true, None);
        assert_eq!(scene.liveness(Some(0), 10), [Gone, Up, Lost, Up]);
        assert_eq!(scene.liveness(Some(0), 1_000), [Gone, Gone, Gone]);
        assert!(scene.0.saved().is_empty());
    }
}
