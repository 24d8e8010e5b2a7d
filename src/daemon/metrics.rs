//! The daemon's metrics about itself: queues, lag, latency and reloads.

use prometheus::core::Collector;
use prometheus::{
    Gauge, Histogram, HistogramOpts, IntCounterVec, IntGauge, IntGaugeVec, Opts, Registry,
};

#[derive(Clone)]
pub(super) struct Metrics {
    pub queued_batches: IntGauge,
    pub queued_refits: IntGauge,
    pub queued_rows: IntGauge,
    pub lag: Gauge,
    pub watching: Gauge,
    pub latency: Histogram,
    pub refit_seconds: Histogram,
    pub history_fetches: IntCounterVec,
    pub reload_successful: IntGauge,
    reload_time: Gauge,
}

impl Metrics {
    pub(super) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let histogram = |name, help, buckets: &[f64]| {
            let options = HistogramOpts::new(name, help).buckets(buckets.to_vec());
            add(registry, Histogram::with_opts(options)?)
        };
        let gauge = |name, help| add(registry, Gauge::new(name, help)?);
        let depth = Opts::new(
            "volmon_queue_depth",
            "Work that waits: batches of trades, refits, or rows for the store.",
        );
        let depth = add(registry, IntGaugeVec::new(depth, &["queue"])?)?;
        let fetches = Opts::new(
            "volmon_history_fetches_total",
            "Downloads of candles, for a warm start or to fill a hole.",
        );
        let reload_successful = IntGauge::new(
            "volmon_config_last_reload_successful",
            "Whether the settings were accepted when they were last read.",
        )?;
        Ok(Self {
            queued_batches: depth.with_label_values(&["batches"]),
            queued_refits: depth.with_label_values(&["refits"]),
            queued_rows: depth.with_label_values(&["store"]),
            lag: gauge(
                "volmon_engine_lag_seconds",
                "How long the latest trades waited for the engine; 0 when it has caught up.",
            )?,
            watching: gauge(
                "volmon_watching",
                "Whether every limit is being watched, and its alerts can be delivered.",
            )?,
            latency: histogram(
                "volmon_batch_latency_seconds",
                "Time from reading a batch of trades to having applied it.",
                &[
                    0.0001, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.05, 0.25, 1.0, 5.0,
                ],
            )?,
            refit_seconds: histogram(
                "volmon_refit_duration_seconds",
                "Time taken by one re-estimation.",
                &[0.001, 0.01, 0.1, 1.0, 10.0, 100.0],
            )?,
            history_fetches: add(registry, IntCounterVec::new(fetches, &["feed", "outcome"])?)?,
            reload_successful: add(registry, reload_successful)?,
            reload_time: gauge(
                "volmon_config_last_reload_success_timestamp_seconds",
                "When the settings were last accepted.",
            )?,
        })
    }

    pub(super) fn accepted_settings(&self) {
        self.reload_successful.set(1);
        self.reload_time.set(crate::wall::now().seconds());
    }
}

fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: M) -> prometheus::Result<M> {
    registry.register(Box::new(metric.clone())).map(|()| metric)
}
