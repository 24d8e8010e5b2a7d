//! A node's hold on NATS: the connection, the stream of bars, and whether they work.

use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::jetstream::Context;
use async_nats::jetstream::stream::{Config, Stream};
use parking_lot::Mutex;

use crate::config::ClusterSettings;
use crate::logging::Throttle;
use crate::market::Span;
use crate::nats::{Connection, NatsError};
use crate::{SettingError, backoff};

/// The stream's description is this and its bar length. NATS 2.9 has no metadata.
const DESCRIPTION: &str = "volmon bars of ";
const LEAST_RETENTION: Span = Span::from_seconds(7 * 86_400);

/// The wait does not grow. A risk node waits only a few seconds for a worker's bars, so the worker
/// must be back soon after NATS is.
const RETRY: Duration = Duration::from_millis(750);
const LOG_INTERVAL: Duration = Duration::from_secs(30);

#[derive(Debug, thiserror::Error)]
pub(super) enum BrokerError {
    /// This node does not belong to the cluster.
    #[error(transparent)]
    Refused(#[from] SettingError),
    #[error(transparent)]
    Nats(#[from] NatsError),
}

/// NATS has been failing this node without a break.
#[derive(Debug, Clone)]
pub(super) struct Outage {
    pub since: Instant,
    /// The latest reason.
    pub cause: String,
}

#[derive(Debug, Clone, Default)]
pub(super) struct Health(Arc<Mutex<Option<Outage>>>);

impl Health {
    pub fn problem(&self) -> Option<Outage> {
        self.0.lock().clone()
    }

    /// Completes once NATS has been failing for `limit` without a break.
    pub async fn fails_for(self, limit: Duration) {
        while self
            .problem()
            .is_none_or(|outage| outage.since.elapsed() < limit)
        {
            tokio::time::sleep(RETRY).await;
        }
    }

    /// Returns whether that is a change from working to failing, or back.
    fn set(&self, problem: Option<String>) -> bool {
        let mut state = self.0.lock();
        let changed = state.is_some() != problem.is_some();
        let since = state
            .take()
            .map_or_else(Instant::now, |outage| outage.since);
        *state = problem.map(|cause| Outage { since, cause });
        changed
    }
}

pub(super) struct Broker {
    pub settings: ClusterSettings,
    pub bar: Span,
    /// How far back a node needs bars, closed markets included.
    pub lookback: Span,
    pub health: Health,
    connection: Connection,
    log: Throttle,
}

impl Broker {
    pub fn new(settings: ClusterSettings, bar: Span, lookback: Span) -> Self {
        Self {
            settings,
            bar,
            lookback,
            health: Health::default(),
            connection: Connection::default(),
            log: Throttle::default(),
        }
    }

    /// The subject of the bars of `sender`, which is one or more tokens.
    pub fn bars_subject(&self, sender: &str) -> String {
        format!("{}.bars.{sender}", self.settings.stream)
    }

    pub fn live_subject(&self) -> String {
        format!("{}.live", self.settings.stream)
    }

    /// Connects if need be, and creates the stream if there is none.
    pub async fn open(&mut self) -> Result<(Context, Stream), BrokerError> {
        let context = self.connection.open(|| self.settings.login()).await?;
        let clustered = context.client().server_info().cluster.is_some();
        let retention = self
            .settings
            .retention
            .unwrap_or(self.lookback.max(LEAST_RETENTION));
        let config = Config {
            name: self.settings.stream.clone(),
            description: Some(format!("{DESCRIPTION}{}", self.bar)),
            subjects: vec![self.bars_subject(">")],
            num_replicas: self
                .settings
                .replicas
                .unwrap_or(if clustered { 3 } else { 1 }),
            max_age: retention.to_std(),
            ..Config::default()
        };
        let stream = context.get_or_create_stream(config).await;
        let stream = stream.map_err(NatsError::doing("open the JetStream stream"))?;
        let description = stream.cached_info().config.description.as_deref();
        let theirs =
            description.and_then(|text| text.strip_prefix(DESCRIPTION)?.parse::<Span>().ok());
        if let Some(theirs) = theirs.filter(|theirs| *theirs != self.bar) {
            let (ours, name) = (self.bar, &self.settings.stream);
            let problem = format!(
                "this node's bar length is {ours}, but the cluster's stream {name} holds bars of \
                 {theirs}; use {theirs}, or start another cluster with another cluster.stream"
            );
            return Err(SettingError::new("clock.bar", problem).into());
        }
        Ok((context, stream))
    }

    pub fn works(&self) {
        if self.health.set(None) {
            tracing::info!("NATS works again");
        }
    }

    /// Notes a failure, and waits until it is time to try again.
    pub async fn failed(&mut self, error: &BrokerError) {
        let is_new = self.health.set(Some(error.to_string()));
        if self.log.allows(LOG_INTERVAL) || is_new {
            tracing::warn!("{error}; trying again until it works");
        }
        tokio::time::sleep(backoff::jittered(RETRY)).await;
    }
}
