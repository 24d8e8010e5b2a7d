//! Delivery of alerts: at least once, in order, and with no receiver waiting for another.

mod dispatch;
mod heartbeat;
mod journal;
mod latest;
mod metrics;
mod outbox;
mod post;
mod queue;
mod receiver;
mod service;
mod smtp;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use prometheus::{IntCounter, Registry};
use tokio::sync::{mpsc, watch};

use self::dispatch::{Dispatcher, Input};
pub(crate) use self::heartbeat::{Heartbeat, beat};
use self::journal::Journal;
use self::latest::Latest;
use self::metrics::Metrics;
pub(crate) use self::outbox::{Delivery, MemoryOutbox, Outbox, OutboxError};
use self::post::PostError;
use self::receiver::Receiver;
pub(crate) use self::receiver::{Receivers, check, digest_readers, takers};
use self::service::{Notice, Telling};
use crate::engine::Alert;
use crate::{tls, wall};

/// Batches between the engine and the notifier, whose loop never waits longer than a commit.
const BACKLOG: usize = 16_384;

/// Why the notifier could not be set up.
#[derive(Debug, thiserror::Error)]
pub(crate) enum NotifyError {
    #[error("cannot set up the HTTP client for alerts: {0}")]
    Client(#[from] reqwest::Error),
    #[error("cannot start the notifier's threads: {0}")]
    Thread(#[from] std::io::Error),
    #[error("cannot register the notifier's metrics: {0}")]
    Metrics(#[from] prometheus::Error),
}

/// The handle to the delivery of alerts. That has a thread and a runtime of its own, so an alert
/// never queues behind feeds or scrapes.
pub(crate) struct Notifier {
    alerts: mpsc::Sender<Input>,
    latest: Arc<Mutex<Latest>>,
    /// `None` asks it to stop.
    receivers: watch::Sender<Option<Vec<Receiver>>>,
    /// Closes when the thread has ended.
    running: watch::Sender<()>,
    errors: IntCounter,
    failing: watch::Receiver<Failing>,
}

/// Why each receiver fails that has alerts waiting, by name.
pub(crate) type Failing = BTreeMap<String, String>;

impl Notifier {
    /// Sends what the outbox still holds, and whatever of `firing` a receiver has not been told.
    pub(crate) fn start(
        receivers: Receivers,
        outbox: Arc<dyn Outbox>,
        firing: Vec<Alert>,
        registry: &Registry,
    ) -> Result<Self, NotifyError> {
        let client = tls::http_client()?;
        let metrics = Metrics::register(registry)?;
        let errors = metrics.outbox_errors.clone();
        let stored = outbox.load().unwrap_or_else(|error| {
            tracing::error!("alerts left unsent by the last run cannot be read: {error}");
            errors.inc();
            Vec::new()
        });
        let journal = Journal::start(outbox, errors.clone())?;
        let latest = Arc::new(Mutex::new(Latest::of(&firing)));
        let mut dispatcher = Dispatcher::new(client, journal, metrics, Arc::clone(&latest));
        dispatcher.resume(receivers, stored, firing);
        let failing = dispatcher.failing();

        let (alerts, alert_stream) = mpsc::channel(BACKLOG);
        let (receivers, receiver_stream) = watch::channel(None);
        let (running, alive) = watch::channel(());
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        std::thread::Builder::new()
            .name("notify".into())
            .spawn(move || {
                runtime.block_on(dispatcher.run(alert_stream, receiver_stream));
                drop(alive);
            })?;
        Ok(Self {
            alerts,
            latest,
            receivers,
            running,
            errors,
            failing,
        })
    }

    /// Hands over alerts that fired or resolved. It never blocks.
    pub(crate) fn send(&self, alerts: Vec<Alert>) {
        self.latest.lock().follow(&alerts);
        self.hand_over(alerts.len(), Input::Changes(alerts));
    }

    /// Tells of firing alerts again, as they have become worse. One that has resolved since is left out.
    pub(crate) fn escalate(&self, mut alerts: Vec<Alert>) {
        let mut latest = self.latest.lock();
        alerts.retain(|alert| latest.of_same(alert).is_some());
        latest.follow(&alerts);
        drop(latest);
        self.hand_over(alerts.len(), Input::Escalations(alerts));
    }

    /// Gives the messages to come the figures of these alerts, which are all that fire.
    pub(crate) fn refresh(&self, firing: &[Alert]) {
        let latest = Latest::of(firing);
        *self.latest.lock() = latest;
    }

    pub(crate) fn send_digest(&self, digest: Alert, readers: Vec<String>) {
        self.hand_over(1, Input::Digest(digest, readers));
    }

    fn hand_over(&self, count: usize, input: Input) {
        if count > 0 && self.alerts.try_send(input).is_err() {
            self.errors.inc();
            tracing::error!("{count} alerts were lost: the notifier is not taking any");
        }
    }

    pub(crate) fn failing(&self) -> Failing {
        self.failing.borrow().clone()
    }

    /// A receiver that keeps its name keeps its queue. A new one is told what is firing.
    pub(crate) fn reconfigure(&self, receivers: Receivers) {
        self.receivers.send_replace(Some(receivers.0));
    }

    /// Sends what is waiting if that takes only a moment, and leaves the rest in the outbox.
    pub(crate) async fn shutdown(&self) {
        self.receivers.send_replace(None);
        self.running.closed().await;
    }
}

/// Sends one alert to every receiver, whatever its route, with no outbox and no retry.
pub(crate) async fn send_once(
    receivers: &Receivers,
    alert: &Alert,
) -> Result<Vec<(String, Result<(), PostError>)>, NotifyError> {
    let client = &tls::http_client()?;
    let requests = receivers.0.iter().map(async |receiver| {
        let notice = Notice {
            alert,
            telling: Telling::News,
        };
        let send =
            async |to: &Receiver| post::post(client, to, to.message(&[notice], wall::now())).await;
        let mut outcome = send(receiver).await;
        if let Err(moved @ PostError::Moved(chat)) = &outcome {
            eprintln!("warning: {}: {moved}", receiver.name);
            let mut receiver = receiver.clone();
            receiver.move_to(*chat);
            outcome = send(&receiver).await;
        }
        (receiver.name.clone(), outcome)
    });
    Ok(futures::future::join_all(requests).await)
}
