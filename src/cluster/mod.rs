//! More than one machine, over NATS JetStream. `docs/cluster.md` describes it for users.
//!
//! ```text
//! worker:  engine ─ bars ─> outbox ──> stream ──┐
//!          snapshot ─ prices, liveness ─────────┴─> subscriber ─> risk node ─> engine
//! ```
//!
//! A [`Node`] lives on the engine's thread. Its task does all the talking to NATS.

mod broker;
mod catalogue;
mod interest;
mod message;
mod risk;
mod roster;
mod subscriber;
mod worker;

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::FutureExt;
use futures::future::BoxFuture;
use prometheus::{IntCounter, IntGauge, IntGaugeVec, Opts, Registry};
use tokio::sync::{Notify, mpsc, oneshot};

use broker::{Broker, BrokerError, Health};
use risk::RiskNode;
use subscriber::{News, Subscriber};
use worker::Outbox;

pub(crate) use risk::Membership;
pub(crate) use subscriber::Input;

use crate::config::{Config, ConfigError, Role};
use crate::engine::{Engine, SymbolBar, built_in};
use crate::logging::Throttle;
use crate::market::Span;
use crate::nats::Bookmark;
use crate::store::Store;
use crate::{SettingError, wall, web};

const REVIEW_INTERVAL: Duration = Duration::from_millis(250);

/// Daily and hourly candles come one after the other, and are passed on together.
const HOURS_PAUSE: Duration = Duration::from_secs(1);

/// How long a start waits for NATS to say whether this node belongs to the cluster.
const ADMISSION_WAIT: Duration = Duration::from_secs(5);

/// How long a stopping worker waits for its last bars to be published.
const DRAIN_WAIT: Duration = Duration::from_secs(3);

/// A stock market is open for about a fifth of the week, so a window of bars spans five times
/// its length, and more over holidays.
const CLOSED_MARKET_FACTOR: i64 = 7;

/// How far the clocks of the workers and of NATS may differ.
const CLOCK_MARGIN: Span = Span::from_seconds(300);

/// A node's settings with its connection, if NATS could be reached.
pub(crate) struct Admission(Broker);

/// Fails only if the cluster refuses this node. One that cannot reach NATS starts without it.
pub(crate) async fn admit(
    config: &Config,
    bars_needed: usize,
) -> Result<Option<Admission>, ConfigError> {
    let Some(settings) = config.cluster.clone() else {
        return Ok(None);
    };
    let bar = config.clock.bar();
    let lookback = (bar * bars_needed as i64 * CLOSED_MARKET_FACTOR).max(Span::HOUR);
    let mut broker = Broker::new(settings, bar, lookback);
    match tokio::time::timeout(ADMISSION_WAIT, broker.open()).await {
        Ok(Err(BrokerError::Refused(error))) => Err(config.explain(&error)),
        _ => Ok(Some(Admission(broker))),
    }
}

/// What the rest of the daemon holds of the cluster.
pub(crate) struct Handles {
    /// Runs until it is dropped.
    pub task: BoxFuture<'static, ()>,
    /// Completes when a risk node has read the stream's backlog, or has given up waiting for NATS.
    pub caught_up: BoxFuture<'static, ()>,
    pub drain: Drain,
}

/// A daemon outside a cluster has nothing to run or to wait for.
impl Default for Handles {
    fn default() -> Self {
        Self {
            task: async {}.boxed(),
            caught_up: async {}.boxed(),
            drain: Drain::default(),
        }
    }
}

/// Lets a stopping worker publish its last bars.
#[derive(Default)]
pub(crate) struct Drain(Option<Arc<Outbox>>);

impl Drain {
    pub(crate) async fn wait(&self) {
        if let Some(outbox) = &self.0 {
            outbox.drain(DRAIN_WAIT).await;
        }
    }
}

enum Part {
    Worker(Arc<Outbox>),
    /// With the signal that makes its subscriber read the stream again.
    Risk(Box<RiskNode>, Arc<Notify>),
}

pub(crate) struct Node {
    name: String,
    part: Part,
    health: Health,
    timeout: Duration,
    /// Since when NATS has been working, if it is.
    listening: Option<Instant>,
    stepped: Instant,
    next_review: Instant,
    /// When a worker next publishes its hours, and how often it does.
    next_hours: Instant,
    hours_every: Duration,
    metrics: Metrics,
}

impl Node {
    /// A risk node's task sends its [`Input`]s to `sink`, to be handed to [`Self::receive`].
    pub(crate) fn start<T: From<Input> + Send + 'static>(
        Admission(broker): Admission,
        config: &Config,
        membership: Membership,
        engine: &Engine,
        store: Option<Arc<Store>>,
        web: Arc<web::Shared>,
        sink: mpsc::Sender<T>,
    ) -> prometheus::Result<(Self, Handles)> {
        let metrics = Metrics::register(web.registry())?;
        let (health, timeout) = (broker.health.clone(), broker.settings.timeout.to_std());
        // A new risk node reads the stream this far back, and must find the hours in it.
        let reach = broker
            .lookback
            .min(broker.settings.retention.unwrap_or(broker.lookback));
        let hours_every = (reach.to_std() / 2).clamp(Span::MINUTE.to_std(), Span::DAY.to_std());
        let (done, caught_up) = oneshot::channel();
        let (part, task, drain) = match broker.settings.role {
            Role::Worker => {
                let outbox = Arc::new(Outbox::new(&config.node_name(), broker.bar));
                outbox.set_feeds(config.feed_specs());
                let task = worker::run(broker, Arc::clone(&outbox), store, web).boxed();
                (Part::Worker(Arc::clone(&outbox)), task, Drain(Some(outbox)))
            }
            Role::Risk => {
                let up = metrics.workers_up.clone();
                let node = RiskNode::new(config, &broker.settings, membership, engine, up);
                // A bar is published after it ends, so nothing that is needed lies before this.
                let since = match node.complete_until() {
                    Some(end) => end - config.clock.max_ahead - CLOCK_MARGIN,
                    None => wall::now() - broker.lookback,
                };
                let subscriber = Subscriber {
                    sink,
                    since,
                    max_ahead: config.clock.max_ahead,
                    ignored: metrics.ignored.clone(),
                    caught_up: Some(done),
                    bookmark: Bookmark::default(),
                    log: Throttle::default(),
                };
                let rewind = Arc::new(Notify::new());
                let task = subscriber.run(broker, Arc::clone(&rewind)).boxed();
                (Part::Risk(Box::new(node), rewind), task, Drain(None))
            }
        };
        let cut_off = health.clone().fails_for(timeout).boxed();
        let caught_up = futures::future::select(caught_up, cut_off)
            .map(drop)
            .boxed();
        let now = Instant::now();
        let node = Self {
            name: config.node_name(),
            part,
            health,
            timeout,
            listening: Some(now),
            stepped: now,
            next_review: now,
            next_hours: now,
            hours_every,
            metrics,
        };
        let handles = Handles {
            task,
            caught_up,
            drain,
        };
        Ok((node, handles))
    }

    /// Gives back a sender that is to be dropped once the engine's new state is published.
    pub(crate) fn receive(
        &mut self,
        engine: &mut Engine,
        Input(news): Input,
    ) -> Option<oneshot::Sender<()>> {
        let Part::Risk(node, _) = &mut self.part else {
            return None;
        };
        let now = Instant::now();
        let listening = self.listening.unwrap_or(now);
        match news {
            News::Message(message) => {
                node.receive(engine, *message, now);
                None
            }
            News::CaughtUp(done) => {
                node.catch_up(engine, listening, now);
                node.review(engine, self.listening, now);
                Some(done)
            }
        }
    }

    /// Takes note of the bars that the engine has closed, or has taken in as `backfill`.
    pub(crate) fn publish(&self, bars: &[SymbolBar], backfill: bool) {
        if let Part::Worker(outbox) = &self.part {
            outbox.add(bars, backfill);
        }
    }

    /// Call it when the engine has had history, which a worker then passes on to the risk nodes.
    pub(crate) fn share_hours_soon(&mut self) {
        self.next_hours = self.next_hours.min(Instant::now() + HOURS_PAUSE);
    }

    /// Does what is due. Call it several times a second.
    pub(crate) fn step(&mut self, engine: &mut Engine) {
        let now = Instant::now();
        if now - std::mem::replace(&mut self.stepped, now) > self.timeout / 2 {
            // This thread was held up, so the workers' messages are still in its queue. Their
            // silence counts only from now, or they would all seem lost.
            self.listening = self.listening.map(|_| now);
            self.next_review = now + self.timeout / 2;
        }
        if let Part::Risk(node, _) = &mut self.part {
            node.release(engine, self.listening.unwrap_or(now), now);
        }
        if now < self.next_review {
            return;
        }
        self.next_review = now + REVIEW_INTERVAL;
        let problem = self.health.problem();
        self.listening = problem.is_none().then(|| self.listening.unwrap_or(now));
        self.metrics.connected.set(problem.is_none().into());
        let lasting = problem.filter(|outage| now - outage.since >= self.timeout);
        let summary = lasting
            .map(|outage| format!("This node is cut off from the cluster: {}", outage.cause));
        let labels = built_in::labels(&self.name, &[]);
        engine.set_condition(built_in::CLUSTER_UNREACHABLE, "critical", labels, summary);
        let backlog = match &mut self.part {
            Part::Worker(outbox) => {
                if now >= self.next_hours {
                    self.next_hours = now + self.hours_every;
                    outbox.add_hours(engine);
                }
                outbox.backlog()
            }
            Part::Risk(node, _) => {
                node.review(engine, self.listening, now);
                node.backlog()
            }
        };
        self.metrics.backlog.set(backlog as i64);
    }

    /// What a risk node has to store, if that has changed.
    pub(crate) fn take_membership(&mut self) -> Option<Membership> {
        match &mut self.part {
            Part::Worker(_) => None,
            Part::Risk(node, _) => node.take_membership(),
        }
    }

    /// Gives the engine new settings. On an error nothing changes.
    pub(crate) fn reconfigure(
        &mut self,
        engine: &mut Engine,
        config: &Config,
    ) -> Result<(), SettingError> {
        match &mut self.part {
            Part::Risk(node, rewind) => {
                if node.reload(engine, config.engine())? {
                    rewind.notify_one();
                }
                Ok(())
            }
            Part::Worker(outbox) => {
                engine.reconfigure(&config.engine(), &config.feed_specs())?;
                outbox.set_feeds(config.feed_specs());
                Ok(())
            }
        }
    }
}

struct Metrics {
    connected: IntGauge,
    backlog: IntGauge,
    workers_up: IntGaugeVec,
    ignored: IntCounter,
}

impl Metrics {
    fn register(registry: &Registry) -> prometheus::Result<Self> {
        let workers_up = Opts::new(
            "volmon_cluster_worker_up",
            "Whether the risk node hears the worker.",
        );
        let metrics = Self {
            connected: IntGauge::new(
                "volmon_cluster_connected",
                "Whether NATS and the stream work.",
            )?,
            backlog: IntGauge::new(
                "volmon_cluster_backlog_bars",
                "Bars that wait: on a worker for NATS, on a risk node for the other workers.",
            )?,
            workers_up: IntGaugeVec::new(workers_up, &["worker"])?,
            ignored: IntCounter::new(
                "volmon_cluster_messages_ignored_total",
                "Messages of another format version or bar length, from the future, or unreadable.",
            )?,
        };
        registry.register(Box::new(metrics.connected.clone()))?;
        registry.register(Box::new(metrics.backlog.clone()))?;
        registry.register(Box::new(metrics.workers_up.clone()))?;
        registry.register(Box::new(metrics.ignored.clone()))?;
        Ok(metrics)
    }
}
