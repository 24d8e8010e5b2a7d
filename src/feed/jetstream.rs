//! Reads a feed from NATS JetStream through a durable consumer, which remembers its place.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use async_nats::jetstream::consumer::{AckPolicy, Consumer, DeliverPolicy, pull};
use async_nats::jetstream::stream::Stream;
use futures::FutureExt;

use super::collector::Collector;
use super::protocol::{Notice, Protocol};
use super::upstream::{ANY_ENTRY, Upstream};
use super::{BATCH_LIMIT, Outlet};
use crate::backoff::Backoff;
use crate::market::{Event, Span};
use crate::nats::{self, Bookmark, Connection, NatsError, Reader};
use crate::reason::excerpt;
use crate::wall;

const LOOKBACK: Span = Span::from_seconds(5 * 60);
const PREFETCH: usize = 4_096;

/// The server deletes a consumer that nobody has read for this long.
const ABANDONED_AFTER: Duration = Duration::from_secs(30 * 86_400);
const PEEK_FORGOTTEN_AFTER: Duration = Duration::from_secs(15);

/// The messages ahead of a full queue are unacknowledged, and must not be sent again meanwhile.
const ACK_WAIT: Duration = Duration::from_secs(300);

pub(super) async fn run(upstream: &Upstream<'_>, outlet: Outlet) {
    let mut feed = Feed {
        upstream,
        protocol: upstream.protocol(),
        collector: upstream.collector(),
        outlet,
        connection: Connection::default(),
        connected: false,
        bookmark: Bookmark::default(),
    };
    let mut backoff = Backoff::default();
    loop {
        let start = Instant::now();
        let Err(error) = feed.session().await;
        backoff.connection_lasted(start.elapsed());
        if std::mem::take(&mut feed.connected) {
            feed.collector.event(Event::Disconnected);
        }
        let (problem, wait) = (excerpt(&error.to_string()), backoff.next_wait());
        tracing::warn!("{problem}; trying again in {wait:.1?}");
        feed.outlet.send(&mut feed.collector, Some(problem)).await;
        tokio::time::sleep(wait).await;
    }
}

async fn open_stream(
    upstream: &Upstream<'_>,
    connection: &mut Connection,
) -> Result<Stream, NatsError> {
    let context = connection.open(|| upstream.nats_login(ANY_ENTRY)).await?;
    let subject = upstream.settings.subject.clone().unwrap_or_default();
    let name = match &upstream.settings.stream {
        Some(name) => name.clone(),
        None => (context.stream_by_subject(subject).await).map_err(NatsError::doing(
            "find a stream that holds the feed's `subject`",
        ))?,
    };
    let stream = context.get_stream(&name).await;
    stream.map_err(NatsError::doing("open the stream"))
}

/// The feed's messages from now on, through a consumer that the server soon forgets. The durable
/// one is left alone, since a running daemon may be reading it.
pub(super) async fn peek(upstream: &Upstream<'_>) -> Result<Reader, NatsError> {
    let stream = open_stream(upstream, &mut Connection::default()).await?;
    let config = pull::Config {
        filter_subject: upstream.settings.subject.clone().unwrap_or_default(),
        deliver_policy: DeliverPolicy::New,
        ack_policy: AckPolicy::None,
        inactive_threshold: PEEK_FORGOTTEN_AFTER,
        ..pull::Config::default()
    };
    let consumer = stream.create_consumer(config).await;
    let consumer = consumer.map_err(NatsError::doing("open a consumer"))?;
    Reader::new(&consumer, PREFETCH).await
}

/// Logs the errors that a publisher has sent among its trades.
pub(super) fn report_errors(collector: &mut Collector) {
    for notice in collector.take_notices() {
        if let Notice::Trouble(reason) | Notice::Busy(reason) = notice {
            collector.venue_says(&reason);
        }
    }
}

struct Feed<'a> {
    upstream: &'a Upstream<'a>,
    protocol: Box<dyn Protocol>,
    collector: Collector,
    outlet: Outlet,
    connection: Connection,
    connected: bool,
    bookmark: Bookmark,
}

impl Feed<'_> {
    async fn session(&mut self) -> Result<Infallible, NatsError> {
        let stream = open_stream(self.upstream, &mut self.connection).await?;
        let subject = self.upstream.settings.subject.clone().unwrap_or_default();
        self.bookmark.open_in(&stream);
        let mut reader = Reader::new(&self.consumer(&stream, subject).await?, PREFETCH).await?;
        tracing::info!("reading the stream {}", stream.cached_info().config.name);
        self.connected = true;
        self.collector.event(Event::Connected);
        self.outlet.send(&mut self.collector, None).await;
        loop {
            let mut delivery = reader.next().await?;
            for count in 1.. {
                self.collector
                    .bytes(&*self.protocol, &delivery.message.payload);
                self.bookmark.sequence = Some(delivery.sequence);
                if count.max(self.collector.waiting()) >= BATCH_LIMIT {
                    break;
                }
                match reader.next().now_or_never() {
                    Some(next) => delivery = next?,
                    None => break,
                }
            }
            report_errors(&mut self.collector);
            self.outlet.send(&mut self.collector, None).await;
            delivery
                .message
                .ack()
                .await
                .map_err(NatsError::doing("acknowledge trades"))?;
        }
    }

    /// Messages that an earlier session was sent but did not acknowledge would come again only
    /// after newer ones, too late to count. So such a consumer is made anew, from where it stood.
    async fn consumer(
        &self,
        stream: &Stream,
        subject: String,
    ) -> Result<Consumer<pull::Config>, NatsError> {
        let name = self.upstream.consumer_name();
        let since = wall::now() - self.upstream.settings.lookback.unwrap_or(LOOKBACK);
        let last = self.bookmark.sequence;
        let mut config = pull::Config {
            durable_name: Some(name.clone()),
            filter_subject: subject,
            deliver_policy: nats::start(last, since),
            ack_policy: AckPolicy::All,
            ack_wait: ACK_WAIT,
            max_ack_pending: 4 * PREFETCH as i64,
            inactive_threshold: ABANDONED_AFTER,
            ..pull::Config::default()
        };
        let found = stream.get_or_create_consumer(&name, config.clone()).await;
        let consumer = found.map_err(NatsError::doing("open the consumer"))?;
        let info = consumer.cached_info();
        let settled = info.num_ack_pending == 0
            && last.is_none_or(|last| info.delivered.stream_sequence >= last);
        if settled && info.config.filter_subject == config.filter_subject {
            return Ok(consumer);
        }
        let acknowledged =
            (info.ack_floor.consumer_sequence > 0).then_some(info.ack_floor.stream_sequence);
        config.deliver_policy = match last.or(acknowledged) {
            None => info.config.deliver_policy,
            last => nats::start(last, since),
        };
        stream
            .delete_consumer(&name)
            .await
            .map_err(NatsError::doing("rewind the consumer"))?;
        stream
            .create_consumer(config)
            .await
            .map_err(NatsError::doing("rewind the consumer"))
    }
}
