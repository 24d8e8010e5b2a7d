//! Worker threads for re-estimation, which give way to everything else.

use rayon::{ThreadPool, ThreadPoolBuilder};
use tokio::sync::mpsc;

use super::command::Command;
use super::metrics::Metrics;
use crate::engine::RefitJob;

/// The queue is bounded by the engine, which has at most one job out for each model.
pub(super) struct Refits {
    pool: ThreadPool,
    /// Weak, so that jobs in flight do not keep a stopped engine's queue open.
    results: mpsc::WeakSender<Command>,
    metrics: Metrics,
}

impl Refits {
    pub(super) fn start(
        results: &mpsc::Sender<Command>,
        metrics: Metrics,
    ) -> std::io::Result<Self> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let pool = ThreadPoolBuilder::new()
            .num_threads((cores - 1).max(1))
            .thread_name(|index| format!("refit-{index}"))
            .start_handler(|_| lower_priority())
            .build()
            .map_err(std::io::Error::other)?;
        Ok(Self {
            pool,
            results: results.downgrade(),
            metrics,
        })
    }

    pub(super) fn submit(&self, job: RefitJob) {
        let (results, metrics) = (self.results.clone(), self.metrics.clone());
        metrics.queued_refits.inc();
        self.pool.spawn_fifo(move || {
            let result = metrics.refit_seconds.observe_closure_duration(|| job.run());
            if let Some(results) = results.upgrade() {
                let _ = results.blocking_send(Command::Refitted(Box::new(result)));
            }
            metrics.queued_refits.dec();
        });
    }
}

fn lower_priority() {
    // Only on Linux does a thread have a niceness of its own.
    #[cfg(target_os = "linux")]
    if let Err(error) = rustix::process::nice(10) {
        tracing::debug!("refits run at normal priority: {error}");
    }
}
