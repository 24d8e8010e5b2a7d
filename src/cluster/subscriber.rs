//! A risk node's side of NATS: the stream from where the node needs it, and the live messages.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::consumer::{AckPolicy, pull};
use futures::StreamExt;
use prometheus::IntCounter;
use tokio::sync::{Notify, mpsc, oneshot};
use tokio::time::sleep;

use super::broker::{Broker, BrokerError};
use super::message::Message;
use crate::logging::Throttle;
use crate::market::{Span, Timestamp};
use crate::nats::{self, Bookmark, NatsError, Reader};
use crate::wall;

const PREFETCH: usize = 128;
const LOG_INTERVAL: Duration = Duration::from_secs(10);

/// By then every running worker has sent a heartbeat.
const ROLL_CALL: Duration = Duration::from_millis(1_500);

/// The server deletes the consumer of a node that has been gone this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(60);

/// What the risk node's engine is told.
#[derive(Debug)]
pub(crate) struct Input(pub(super) News);

#[derive(Debug)]
pub(super) enum News {
    Message(Box<Message>),
    /// The stream's backlog has been passed on. The sender is dropped once that has been applied.
    CaughtUp(oneshot::Sender<()>),
}

pub(super) struct Subscriber<T> {
    pub sink: mpsc::Sender<T>,
    /// Where to start, in the stream's own times of publication.
    pub since: Timestamp,
    pub max_ahead: Span,
    pub ignored: IntCounter,
    pub caught_up: Option<oneshot::Sender<()>>,
    pub bookmark: Bookmark,
    pub log: Throttle,
}

impl<T: From<Input>> Subscriber<T> {
    /// `rewind` makes it start again from the oldest bars that the models can use.
    pub async fn run(mut self, mut broker: Broker, rewind: Arc<Notify>) {
        loop {
            tokio::select! {
                Err(error) = self.session(&mut broker) => broker.failed(&error).await,
                () = rewind.notified() => (self.bookmark.sequence, self.since) = (None, wall::now() - broker.lookback),
            }
        }
    }

    async fn session(&mut self, broker: &mut Broker) -> Result<Infallible, BrokerError> {
        let (context, stream) = broker.open().await?;
        let subscribing = context.client().subscribe(broker.live_subject()).await;
        let mut live = subscribing.map_err(NatsError::doing("subscribe to the workers"))?;
        self.bookmark.open_in(&stream);
        // The place is kept here and in the store, so the consumer is cheap and disposable.
        let config = pull::Config {
            deliver_policy: nats::start(self.bookmark.sequence, self.since),
            ack_policy: AckPolicy::None,
            inactive_threshold: ABANDONED_AFTER,
            num_replicas: 1,
            memory_storage: true,
            ..pull::Config::default()
        };
        let consumer = stream
            .create_consumer(config)
            .await
            .map_err(NatsError::doing("create a consumer"))?;
        let mut behind = consumer.cached_info().num_pending;
        let mut reader = Reader::new(&consumer, PREFETCH).await?;
        broker.works();
        let mut roll_call = std::pin::pin!(sleep(ROLL_CALL));
        loop {
            tokio::select! {
                delivery = reader.next() => {
                    let delivery = delivery?;
                    self.bookmark.sequence = Some(delivery.sequence);
                    behind = delivery.behind;
                    self.pass_on(&delivery.message.payload, broker.bar).await;
                }
                message = live.next() => {
                    let message = message.ok_or_else(|| NatsError::new("the subscription ended"))?;
                    self.pass_on(&message.payload, broker.bar).await;
                }
                () = &mut roll_call, if behind == 0 && self.caught_up.is_some() => {
                    if let Some(done) = self.caught_up.take() {
                        self.send(News::CaughtUp(done)).await;
                    }
                }
            }
        }
    }

    async fn pass_on(&mut self, payload: &[u8], bar: Span) {
        let horizon = wall::now() + self.max_ahead;
        match Message::decode(payload, bar, horizon) {
            Ok(message) => self.send(News::Message(Box::new(message))).await,
            Err(unfit) => {
                self.ignored.inc();
                if self.log.allows(LOG_INTERVAL) {
                    tracing::error!("ignored a message from the cluster: {unfit}");
                }
            }
        }
    }

    async fn send(&self, news: News) {
        // It fails only when the daemon is stopping.
        let _ = self.sink.send(Input(news).into()).await;
    }
}
