//! The notifier's loop: routes alerts to the queues, commits them, and keeps requests in flight.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use reqwest::Client;
use tokio::sync::{mpsc, watch};
use tokio::task::{self, JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use super::Failing;
use super::journal::Journal;
use super::latest::Labels;
use super::latest::Latest;
use super::metrics::Metrics;
use super::outbox::Delivery;
use super::post::{self, PostError};
use super::queue::{Changes, Queue};
use super::receiver::{Receiver, Receivers};
use crate::engine::{Alert, built_in};
use crate::wall;

/// How long an alert waits for its commit before it leaves without one.
const COMMIT_PATIENCE: Duration = Duration::from_secs(1);
/// How long a restarted engine has to fire an alert again before its receivers hear it resolved.
const RESTART_GRACE: Duration = Duration::from_secs(10);
/// How long a stop waits for the last messages, and then for the outbox.
const STOP_PATIENCE: Duration = Duration::from_secs(1);

/// What the engine's thread hands over.
pub(super) enum Input {
    /// Alerts that fired or resolved.
    Changes(Vec<Alert>),
    Escalations(Vec<Alert>),
    /// The daily digest, and the names of its readers.
    Digest(Alert, Vec<String>),
}

pub(super) struct Dispatcher {
    client: Client,
    journal: Journal,
    metrics: Metrics,
    queues: BTreeMap<String, Queue>,
    /// What is firing in the engine.
    firing: BTreeMap<Labels, Alert>,
    latest: Arc<Mutex<Latest>>,
    requests: JoinSet<Result<(), PostError>>,
    /// The receiver of each request. One that is removed meanwhile loses its entry.
    in_flight: HashMap<task::Id, String>,
    changes: Changes,
    next_id: i64,
    failing: watch::Sender<Failing>,
}

impl Dispatcher {
    pub(super) fn new(
        client: Client,
        journal: Journal,
        metrics: Metrics,
        latest: Arc<Mutex<Latest>>,
    ) -> Self {
        Self {
            client,
            journal,
            metrics,
            queues: BTreeMap::new(),
            firing: BTreeMap::new(),
            latest,
            requests: JoinSet::new(),
            in_flight: HashMap::new(),
            changes: Changes::default(),
            // From the clock, so that rows which could not be read are not overwritten.
            next_id: wall::now().nanos(),
            failing: watch::Sender::default(),
        }
    }

    pub(super) fn failing(&self) -> watch::Receiver<Failing> {
        self.failing.subscribe()
    }

    /// Picks up where the last process stopped. That one may have died between the engine's
    /// checkpoint and the outbox's commit, so either may know of an alert that the other does not.
    pub(super) fn resume(
        &mut self,
        receivers: Receivers,
        stored: Vec<Delivery>,
        firing: Vec<Alert>,
    ) {
        self.configure(receivers.0);
        let mut unowned = 0;
        for delivery in stored {
            self.next_id = self.next_id.max(delivery.id.saturating_add(1));
            if let Some(queue) = self.queues.get_mut(&delivery.receiver) {
                queue.push(delivery, Instant::now(), &mut self.changes);
            } else {
                unowned += usize::from(!delivery.sent);
                self.changes.remove.push(delivery.id);
            }
        }
        if unowned > 0 {
            tracing::warn!(
                "dropped {unowned} unsent alerts of receivers no longer in the settings"
            );
        }
        for queue in self.queues.values_mut() {
            queue.resume(Instant::now());
        }
        self.accept(firing);
    }

    pub(super) async fn run(
        mut self,
        mut alerts: mpsc::Receiver<Input>,
        mut receivers: watch::Receiver<Option<Vec<Receiver>>>,
    ) {
        let mut grace = std::pin::pin!(sleep(RESTART_GRACE));
        let mut in_grace = true;
        loop {
            let due = self.advance().await;
            tokio::select! {
                biased;
                Some(answer) = self.requests.join_next_with_id() => self.answered(answer),
                Ok(()) = receivers.changed() => {
                    let Some(new) = receivers.borrow_and_update().clone() else { break };
                    self.configure(new);
                    self.accept(self.firing.values().cloned().collect());
                }
                batch = alerts.recv() => {
                    let Some(batch) = batch else { break };
                    self.take(batch);
                    self.accept_waiting(&mut alerts);
                }
                () = &mut grace, if in_grace => {
                    in_grace = false;
                    self.resolve_forgotten();
                }
                () = sleep(due.unwrap_or_default()), if due.is_some() => {}
            }
        }
        self.accept_waiting(&mut alerts);
        self.stop().await;
    }

    fn configure(&mut self, receivers: Vec<Receiver>) {
        let mut old = std::mem::take(&mut self.queues);
        for receiver in receivers {
            let name = receiver.name.clone();
            self.metrics.add_receiver(&name);
            let mut queue = old
                .remove(&name)
                .unwrap_or_else(|| Queue::new(receiver.clone()));
            queue.reconfigure(receiver, Instant::now());
            self.queues.insert(name, queue);
        }
        for (name, queue) in old {
            if queue.len() > 0 {
                tracing::warn!(
                    receiver = name,
                    "removed with {} alerts unsent",
                    queue.len()
                );
            }
            self.changes.remove.extend(queue.ids());
            self.in_flight.retain(|_, receiver| *receiver != name);
            self.metrics.remove_receiver(&name);
        }
    }

    fn accept_waiting(&mut self, alerts: &mut mpsc::Receiver<Input>) {
        for _ in 0..alerts.len() {
            if let Ok(input) = alerts.try_recv() {
                self.take(input);
            }
        }
    }

    fn take(&mut self, input: Input) {
        let (next_id, changes) = (&mut self.next_id, &mut self.changes);
        match input {
            Input::Changes(alerts) => self.accept(alerts),
            Input::Escalations(alerts) => {
                for alert in alerts {
                    let queues = self.queues.values_mut();
                    for queue in queues.filter(|queue| queue.wants_escalation(&alert)) {
                        enqueue(queue, alert.clone(), next_id, changes);
                    }
                }
            }
            Input::Digest(digest, readers) => {
                for (name, queue) in &mut self.queues {
                    if readers.contains(name) {
                        enqueue(queue, digest.clone(), next_id, changes);
                    }
                }
            }
        }
    }

    fn accept(&mut self, alerts: Vec<Alert>) {
        for alert in alerts {
            // A built-in alert that every filter keeps out goes to all.
            let is_routed = |queue: &Queue| {
                queue.receiver.route.matches(&alert) && !queue.receiver.is_subject_of(&alert)
            };
            let for_all = built_in::includes(&alert) && !self.queues.values().any(is_routed);
            for queue in self
                .queues
                .values_mut()
                .filter(|queue| queue.wants(&alert, for_all))
            {
                enqueue(queue, alert.clone(), &mut self.next_id, &mut self.changes);
            }
            match alert.ends_at {
                Some(_) => self.firing.remove(&alert.labels),
                None => self.firing.insert(alert.labels.clone(), alert),
            };
        }
    }

    /// Resolves the alerts that only the outbox remembers, or they would repeat for ever.
    fn resolve_forgotten(&mut self) {
        for queue in self.queues.values_mut() {
            let forgotten = queue
                .open_alerts()
                .filter(|alert| !self.firing.contains_key(&alert.labels));
            for mut alert in forgotten.cloned().collect::<Vec<_>>() {
                alert.ends_at = Some(wall::now());
                alert.summary =
                    format!("not seen again after a restart; it was: {}", alert.summary);
                enqueue(queue, alert, &mut self.next_id, &mut self.changes);
            }
        }
    }

    /// Commits what is new and sends what is due. Returns the time until more is due.
    async fn advance(&mut self) -> Option<Duration> {
        let has_news = self.changes.save.iter().any(|row| !row.sent);
        let tried = self.journal.write(std::mem::take(&mut self.changes));
        if has_news {
            let _ = timeout(COMMIT_PATIENCE, tried).await;
        }
        let now = Instant::now();
        for (name, queue) in &mut self.queues {
            let message = queue.next_message(now, wall::now(), &self.latest.lock());
            if let Some(message) = message {
                let client = self.client.clone();
                let receiver = queue.receiver.clone();
                let request = async move { post::post(&client, &receiver, message).await };
                self.in_flight
                    .insert(self.requests.spawn(request).id(), name.clone());
            }
            let dropped = queue.take_dropped();
            if dropped > 0 {
                tracing::error!(
                    receiver = name,
                    "gave up {dropped} alerts that it would not take"
                );
                self.metrics
                    .dropped
                    .with_label_values(&[name])
                    .inc_by(dropped);
            }
            self.metrics
                .pending
                .with_label_values(&[name])
                .set(queue.len() as i64);
        }
        let failing = self.queues.iter();
        let failing =
            failing.filter_map(|(name, queue)| Some((name.clone(), queue.fault()?.to_string())));
        self.failing.send_replace(failing.collect());
        let due = self
            .queues
            .values()
            .filter_map(|queue| queue.due(now))
            .min();
        due.map(|due| due.saturating_duration_since(now))
    }

    fn answered(&mut self, answer: Result<(task::Id, Result<(), PostError>), JoinError>) {
        let died = |error: JoinError| {
            (
                error.id(),
                Err(PostError::Unreachable("the request panicked".into())),
            )
        };
        let (request, outcome) = answer.unwrap_or_else(died);
        if let Some(name) = self.in_flight.remove(&request) {
            self.finish(&name, &outcome);
        }
    }

    fn finish(&mut self, name: &str, outcome: &Result<(), PostError>) {
        let Some(queue) = self.queues.get_mut(name) else {
            return;
        };
        let earlier_failures = queue.failures();
        for delay in queue.finish(outcome, Instant::now(), &mut self.changes) {
            self.metrics
                .delay
                .with_label_values(&[name])
                .observe(delay.as_secs_f64());
        }
        let counter = match outcome {
            Ok(()) if earlier_failures > 0 => {
                tracing::info!(
                    receiver = name,
                    "alert delivered after {earlier_failures} failures"
                );
                &self.metrics.sent
            }
            Ok(()) => &self.metrics.sent,
            Err(error) => {
                let attempt = queue.failures();
                if attempt.is_power_of_two() || matches!(error, PostError::Moved(_)) {
                    tracing::warn!(
                        receiver = name,
                        attempt,
                        "alert not delivered, will retry: {error}"
                    );
                }
                &self.metrics.failed
            }
        };
        counter.with_label_values(&[name]).inc();
    }

    /// Sends what can be sent at once. The rest stays in the outbox for the next process.
    async fn stop(mut self) {
        self.queues.values_mut().for_each(Queue::release);
        let drain = async {
            self.advance().await;
            while let Some(answer) = self.requests.join_next_with_id().await {
                self.answered(answer);
                self.advance().await;
            }
        };
        let _ = timeout(STOP_PATIENCE, drain).await;
        let _ = timeout(STOP_PATIENCE, self.journal.close()).await;
    }
}

fn enqueue(queue: &mut Queue, alert: Alert, next_id: &mut i64, changes: &mut Changes) {
    let delivery = Delivery {
        id: *next_id,
        receiver: queue.receiver.name.clone(),
        alert,
        sent: false,
    };
    *next_id += 1;
    changes.save.push(delivery.clone());
    queue.push(delivery, Instant::now(), changes);
}
