//! What systemd is told. Outside a `Type=notify` unit all of this does nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use sd_notify::NotifyState;

fn notify(states: &[NotifyState]) {
    if let Err(error) = sd_notify::notify(states) {
        tracing::warn!("cannot notify systemd: {error}");
    }
}

pub(super) fn ready() {
    notify(&[NotifyState::Ready]);
}

/// [`ready`] must follow, whether or not the reload succeeds.
pub(super) fn reloading() {
    let now = NotifyState::monotonic_usec_now().ok();
    notify(&Vec::from_iter(
        [NotifyState::Reloading].into_iter().chain(now),
    ));
}

pub(super) fn stopping() {
    notify(&[NotifyState::Stopping]);
}

/// Feeds the watchdog only while the engine's loop keeps setting `alive`.
pub(super) async fn watchdog(alive: Arc<AtomicBool>) {
    let Some(limit) = sd_notify::watchdog_enabled() else {
        return;
    };
    loop {
        if alive.swap(false, Ordering::Relaxed) {
            notify(&[NotifyState::Watchdog]);
        }
        tokio::time::sleep(limit / 4).await;
    }
}
