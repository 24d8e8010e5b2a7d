//! The notifier's own metrics.

use prometheus::{
    HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGaugeVec, Opts, Registry,
};

const RECEIVER: &[&str] = &["receiver"];
const DELAY_BUCKETS: [f64; 10] = [0.001, 0.0025, 0.01, 0.05, 0.25, 1.0, 5.0, 15.0, 60.0, 600.0];

pub(super) struct Metrics {
    pub(super) sent: IntCounterVec,
    pub(super) failed: IntCounterVec,
    pub(super) dropped: IntCounterVec,
    pub(super) pending: IntGaugeVec,
    pub(super) delay: HistogramVec,
    pub(super) outbox_errors: IntCounter,
}

impl Metrics {
    pub(super) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let counter = |name, help| IntCounterVec::new(Opts::new(name, help), RECEIVER);
        let pending = Opts::new(
            "volmon_notifications_pending",
            "Alert changes that a receiver has yet to accept.",
        );
        let delay = HistogramOpts::new(
            "volmon_notification_delay_seconds",
            "Time from an alert's change to its acceptance, with grouping and retries.",
        );
        let metrics = Self {
            sent: counter(
                "volmon_notifications_sent_total",
                "Messages that a receiver accepted.",
            )?,
            failed: counter("volmon_notifications_failed_total", "Attempts that failed.")?,
            dropped: counter(
                "volmon_notifications_dropped_total",
                "Alert changes given up.",
            )?,
            pending: IntGaugeVec::new(pending, RECEIVER)?,
            delay: HistogramVec::new(delay.buckets(DELAY_BUCKETS.into()), RECEIVER)?,
            outbox_errors: IntCounter::new(
                "volmon_outbox_errors_total",
                "Failed reads and writes of the alert outbox.",
            )?,
        };
        for counter in metrics.counters() {
            registry.register(Box::new(counter.clone()))?;
        }
        registry.register(Box::new(metrics.pending.clone()))?;
        registry.register(Box::new(metrics.delay.clone()))?;
        registry.register(Box::new(metrics.outbox_errors.clone()))?;
        Ok(metrics)
    }

    fn counters(&self) -> [&IntCounterVec; 3] {
        [&self.sent, &self.failed, &self.dropped]
    }

    /// Starts a receiver's series at zero, so that their first rise is seen.
    pub(super) fn add_receiver(&self, name: &str) {
        for counter in self.counters() {
            counter.with_label_values(&[name]);
        }
        self.pending.with_label_values(&[name]);
        self.delay.with_label_values(&[name]);
    }

    pub(super) fn remove_receiver(&self, name: &str) {
        // Each fails only if the series is already gone.
        for counter in self.counters() {
            let _ = counter.remove_label_values(&[name]);
        }
        let _ = self.pending.remove_label_values(&[name]);
        let _ = self.delay.remove_label_values(&[name]);
    }
}
