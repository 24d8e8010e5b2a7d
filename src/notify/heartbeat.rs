//! The call to a dead man's switch, which raises its own alarm when the calls stop.

use std::time::{Duration, Instant};

use prometheus::{IntCounterVec, Opts, Registry};
use tokio::sync::watch;

use super::receiver::parse_url;
use super::{NotifyError, post};
use crate::config::HeartbeatSettings;
use crate::market::Span;
use crate::setting::{Secret, SettingError};
use crate::tls;

const SECTION: &str = "alerts.heartbeat";
const USUAL: Span = Span::MINUTE;
const SHORTEST: Span = Span::from_millis(100);
/// A verdict that is older than this comes from an engine that has since got stuck.
const FRESH: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(100);

/// `[alerts.heartbeat]` with its secret read.
#[derive(Clone, PartialEq)]
pub(crate) struct Heartbeat {
    url: url::Url,
    every: Duration,
}

impl Heartbeat {
    /// Checks everything that can be checked without reading the secret.
    pub(crate) fn check(settings: &HeartbeatSettings) -> Result<(), SettingError> {
        settings.url().check(SECTION)?;
        if let Some(url) = &settings.url {
            parse_url(SECTION, url)?;
        }
        let too_often = settings.every.is_some_and(|every| every < SHORTEST);
        let faults = [
            (
                "url",
                !settings.url().is_set(),
                "missing; set url, url_file or url_env",
            ),
            ("every", too_often, "must be at least 100ms"),
        ];
        SettingError::first(SECTION, &faults)
    }

    pub(crate) fn new(settings: &HeartbeatSettings) -> Result<Self, SettingError> {
        let url = settings.url().read(SECTION)?;
        Ok(Self {
            url: parse_url(SECTION, &url.unwrap_or_else(|| Secret::new("")))?,
            every: settings.every.unwrap_or(USUAL).to_std(),
        })
    }
}

/// The task that makes the calls. `watched` is when every limit was last seen to be watched, and is
/// `None` while one is not. A call that is due then waits, and goes as soon as all is well.
pub(crate) fn beat(
    mut settings: watch::Receiver<Option<Heartbeat>>,
    watched: watch::Receiver<Option<Instant>>,
    registry: &Registry,
) -> Result<impl Future<Output = ()> + use<>, NotifyError> {
    let options = Opts::new("volmon_heartbeats_total", "Calls to the dead man's switch.");
    let calls = IntCounterVec::new(options, &["outcome"])?;
    registry.register(Box::new(calls.clone()))?;
    let [delivered, failed] = ["ok", "failed"].map(|outcome| calls.with_label_values(&[outcome]));
    let client = tls::http_client()?;
    Ok(async move {
        let mut failures = 0_u32;
        loop {
            let heartbeat = settings.borrow_and_update().clone();
            let is_watched = watched.borrow().is_some_and(|at| at.elapsed() < FRESH);
            let start = tokio::time::Instant::now();
            let pause = match heartbeat {
                None => Span::DAY.to_std(),
                Some(_) if !is_watched => POLL,
                Some(Heartbeat { url, every }) => match post::get(&client, &url).await {
                    Ok(()) => {
                        delivered.inc();
                        failures = 0;
                        every
                    }
                    Err(error) => {
                        failed.inc();
                        failures = failures.saturating_add(1);
                        if failures.is_power_of_two() {
                            tracing::warn!("the heartbeat was not delivered: {error}");
                        }
                        every.min(RETRY)
                    }
                },
            };
            tokio::select! {
                Ok(()) = settings.changed() => {}
                () = tokio::time::sleep(pause.saturating_sub(start.elapsed())) => {}
            }
        }
    })
}
