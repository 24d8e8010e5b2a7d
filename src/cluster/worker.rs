//! A worker's side: closed bars into the stream, and prices and signs of life past it.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use async_nats::Client;
use async_nats::connection::State;
use async_nats::jetstream::stream::{LastRawMessageErrorKind, Stream};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{MissedTickBehavior, interval, timeout};

use super::broker::{Broker, BrokerError};
use super::message::{BarRow, Body, FilteredPrice, HourRow, MOST_ROWS, Message, PriceRow, VERSION};
use crate::engine::{Engine, FeedSpec, Snapshot, SymbolBar};
use crate::market::{Span, Timestamp, TradingHours};
use crate::nats::{self, NatsError};
use crate::store::Store;
use crate::web;

/// Bars kept in memory while NATS is down: some 70 MB.
const BACKLOG_ROWS: usize = 1_000_000;

/// How often every symbol is reported, whether or not it has moved.
const HEARTBEAT: Duration = Duration::from_secs(1);

/// A running engine renews its snapshot every second, unless it is fitting a warm start.
const FROZEN_AFTER: Duration = Duration::from_secs(30);

/// The bars that wait to be published, shared by the engine's thread and the publishing task.
pub(super) struct Outbox {
    name: Arc<str>,
    bar: Span,
    queue: Mutex<Queue>,
    filled: Notify,
}

#[derive(Default)]
struct Queue {
    feeds: Vec<FeedSpec>,
    /// Oldest first. The first stays until the stream has confirmed it.
    messages: VecDeque<Arc<Message>>,
    rows: usize,
    overflowed: bool,
    /// By feed, the end of the latest bar.
    closed: HashMap<Arc<str>, Timestamp>,
}

impl Outbox {
    pub fn new(name: &str, bar: Span) -> Self {
        Self {
            name: name.into(),
            bar,
            queue: Mutex::default(),
            filled: Notify::new(),
        }
    }

    pub fn set_feeds(&self, feeds: Vec<FeedSpec>) {
        self.queue.lock().feeds = feeds;
    }

    /// The number of bars that wait.
    pub fn backlog(&self) -> usize {
        self.queue.lock().rows
    }

    pub fn add(&self, bars: &[SymbolBar], backfill: bool) {
        let messages = self.messages(bars, backfill);
        let mut queue = self.queue.lock();
        for message in messages {
            let Body::Bars { end, rows, .. } = &message.body else {
                continue;
            };
            queue.rows += rows.len();
            let closed = queue
                .closed
                .entry(Arc::clone(&message.feed))
                .or_insert(*end);
            *closed = (*closed).max(*end);
            queue.messages.push_back(Arc::new(message));
            self.filled.notify_one();
        }
        while queue.rows > BACKLOG_ROWS {
            queue.pop();
            if !std::mem::replace(&mut queue.overflowed, true) {
                tracing::error!("over {BACKLOG_ROWS} bars wait for NATS; the oldest are given up");
            }
        }
    }

    /// Queues each instrument's hours, in place of any that still wait. A risk node of release
    /// 0.1.0 takes such a message for one without bars.
    pub fn add_hours(&self, engine: &Engine) {
        let known = engine
            .hours()
            .filter(|(.., hours)| !hours.recent().is_empty());
        let messages = Vec::from_iter(known.map(|(feed, symbol, hours)| {
            let rows = hours.summary().iter().map(HourRow::of).collect();
            let body = Body::Bars {
                end: Timestamp::from_nanos(0),
                last: false,
                backfill: true,
                rows: Vec::new(),
                ranges: Vec::new(),
                history: Some((Arc::clone(symbol), rows)),
            };
            Arc::new(self.message(feed, body))
        }));
        let mut queue = self.queue.lock();
        queue.messages.retain(|message| !message.is_history());
        queue.messages.extend(messages);
        self.filled.notify_one();
    }

    /// One message for each end and feed, or several if it has very many symbols.
    fn messages(&self, bars: &[SymbolBar], backfill: bool) -> Vec<Message> {
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for bar in bars {
            let row = (Arc::clone(&bar.symbol), BarRow::of(bar));
            groups.entry((bar.end, &bar.feed)).or_default().push(row);
        }
        let mut messages = Vec::new();
        for ((end, feed), rows) in groups {
            let mut parts = rows.chunks(MOST_ROWS).peekable();
            while let Some(rows) = parts.next() {
                let last = parts.peek().is_none();
                let body = Body::Bars {
                    end,
                    last,
                    backfill,
                    rows: rows.to_vec(),
                    ranges: rows.iter().map(|(_, row)| row.range).collect(),
                    history: None,
                };
                messages.push(self.message(feed, body));
            }
        }
        messages
    }

    fn message(&self, feed: &Arc<str>, body: Body) -> Message {
        let queue = self.queue.lock();
        let spec = queue.feeds.iter().find(|spec| *spec.name == **feed);
        let exact = spec
            .and_then(|spec| spec.trading_hours.as_ref())
            .filter(|hours| !hours.is_always());
        let trading_hours = exact.and_then(TradingHours::for_first_release);
        Message {
            version: VERSION,
            worker: Arc::clone(&self.name),
            bar: self.bar,
            feed: Arc::clone(feed),
            exact_hours: exact
                .filter(|&exact| Some(exact) != trading_hours.as_ref())
                .cloned(),
            trading_hours,
            inverse: spec.is_some_and(|spec| !spec.inverse.is_empty()),
            venue: spec.map(|spec| spec.venue.clone()).unwrap_or_default(),
            body,
        }
    }

    fn subject(&self, broker: &Broker, feed: &str) -> String {
        broker.bars_subject(&format!(
            "{}.{}",
            nats::token(&self.name),
            nats::token(feed)
        ))
    }

    /// Waits until the stream has every bar, or `limit` has passed.
    pub async fn drain(&self, limit: Duration) {
        let start = Instant::now();
        while self.backlog() > 0 && start.elapsed() < limit {
            tokio::time::sleep(limit / 100).await;
        }
    }
}

impl Queue {
    fn pop(&mut self) {
        if let Some(Body::Bars { rows, .. }) = self.messages.pop_front().as_ref().map(|m| &m.body) {
            self.rows -= rows.len();
        }
    }
}

pub(super) async fn run(
    mut broker: Broker,
    outbox: Arc<Outbox>,
    store: Option<Arc<Store>>,
    web: Arc<web::Shared>,
) {
    let (admitted, client) = watch::channel(None);
    let nowcasts = Nowcasts {
        outbox: &outbox,
        subject: broker.live_subject(),
        sent: Vec::new(),
    };
    let period = broker.settings.nowcast_every.to_std();
    let bars = async {
        loop {
            let Err(error) = session(&mut broker, &outbox, store.as_ref(), &admitted).await;
            broker.failed(&error).await;
        }
    };
    tokio::join!(bars, nowcasts.run(period, client, &web));
}

/// Publishes one message at a time, as one that failed must not be overtaken by the next.
async fn session(
    broker: &mut Broker,
    outbox: &Outbox,
    store: Option<&Arc<Store>>,
    admitted: &watch::Sender<Option<Client>>,
) -> Result<Infallible, BrokerError> {
    let (context, stream) = broker.open().await?;
    admitted.send_replace(Some(context.client()));
    let publish = async |message: &Message| {
        let mut subject = outbox.subject(broker, &message.feed);
        if message.is_history() {
            // The last message on the feed's own subject tells how far its bars have come.
            subject += ".history";
        }
        let sent = context.publish(subject, message.encode().into());
        let confirmed = async { sent.await?.await }.await;
        confirmed
            .inspect(|_| broker.works())
            .map_err(NatsError::doing("publish bars"))
    };
    if let Some(store) = store {
        for message in unpublished(broker, &stream, outbox, store).await? {
            publish(&message).await?;
        }
    }
    loop {
        let first = outbox.queue.lock().messages.front().cloned();
        if let Some(message) = first {
            publish(&message).await?;
            let mut queue = outbox.queue.lock();
            if queue
                .messages
                .front()
                .is_some_and(|front| Arc::ptr_eq(front, &message))
            {
                queue.pop();
            }
            queue.overflowed = false;
        } else if context.client().connection_state() == State::Connected {
            broker.works();
            let _ = timeout(HEARTBEAT, outbox.filled.notified()).await;
        } else {
            return Err(NatsError::new("the connection to NATS is down").into());
        }
    }
}

/// The stored bars that are in neither the stream nor the queue: those that an earlier run could
/// not publish, or all of them if the stream is new.
async fn unpublished(
    broker: &Broker,
    stream: &Stream,
    outbox: &Outbox,
    store: &Arc<Store>,
) -> Result<Vec<Message>, NatsError> {
    let feeds = outbox.queue.lock().feeds.clone();
    let symbols: usize = feeds.iter().map(|feed| feed.symbols.len()).sum();
    let (length, count) = (outbox.bar, BACKLOG_ROWS / symbols.max(1));
    let (mut missed, mut history) = (Vec::new(), Vec::new());
    for feed in feeds {
        let published = last_published(stream, &outbox.subject(broker, &feed.name), length).await?;
        let name: Arc<str> = feed.name.into();
        let queued = outbox
            .queue
            .lock()
            .messages
            .iter()
            .find_map(|message| match message.body {
                Body::Bars {
                    end, history: None, ..
                } if message.feed == name && end > published => Some(end),
                _ => None,
            });
        let instruments: Vec<_> = feed
            .symbols
            .into_iter()
            .map(|s| (Arc::clone(&name), s.into()))
            .collect();
        let store = Arc::clone(store);
        let read = move || store.bars_after(&instruments, length, published, count);
        let bars = if published == Timestamp::MIN {
            &mut history
        } else {
            &mut missed
        };
        match tokio::task::spawn_blocking(read)
            .await
            .map_err(NatsError::new)?
        {
            Ok(stored) => bars.extend(
                stored
                    .into_iter()
                    .filter(|bar| queued.is_none_or(|end| bar.end < end)),
            ),
            // A broken disk must not keep the new bars from going out.
            Err(error) => tracing::warn!("cannot read unpublished bars from the store: {error}"),
        }
    }
    Ok([
        outbox.messages(&history, true),
        outbox.messages(&missed, false),
    ]
    .concat())
}

/// The end of the last bar that the stream has in full from this subject.
async fn last_published(stream: &Stream, subject: &str, bar: Span) -> Result<Timestamp, NatsError> {
    let payload = match stream.get_last_raw_message_by_subject(subject).await {
        Ok(message) => message.payload,
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => {
            return Ok(Timestamp::MIN);
        }
        Err(error) => return Err(NatsError::doing("read the stream's last bar")(error)),
    };
    let decoded = Message::decode(&payload, bar, Timestamp::MAX);
    Ok(match decoded.map(|message| message.body) {
        Ok(Body::Bars { end, last, .. }) if last => end,
        Ok(Body::Bars { end, .. }) => end - bar,
        _ => Timestamp::MIN,
    })
}

/// Reads the published snapshot, so that nowcasts cost the engine nothing.
struct Nowcasts<'a> {
    outbox: &'a Outbox,
    subject: String,
    /// What was last sent, by the symbols' places in the snapshot. A reload may shift the places;
    /// the next heartbeat sends everything again, which mends that.
    sent: Vec<Option<PriceRow>>,
}

impl Nowcasts<'_> {
    async fn run(
        mut self,
        period: Duration,
        client: watch::Receiver<Option<Client>>,
        web: &web::Shared,
    ) {
        let (mut changes, mut heartbeats) = (interval(period), interval(HEARTBEAT));
        changes.set_missed_tick_behavior(MissedTickBehavior::Delay);
        heartbeats.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut previous = Arc::new(Snapshot::default());
        let mut renewed = Instant::now();
        loop {
            tokio::select! {
                biased;
                _ = heartbeats.tick() => self.sent.clear(),
                _ = changes.tick() => {}
            }
            // An engine that hangs leaves the same snapshot in place. Repeating its prices would
            // look like a calm market, so the worker falls silent and is reported as lost.
            let snapshot = web.snapshot();
            if !Arc::ptr_eq(&snapshot, &previous) {
                previous = Arc::clone(&snapshot);
                renewed = Instant::now();
            }
            if renewed.elapsed() >= FROZEN_AFTER {
                continue;
            }
            // The client would keep what is published while it is down, and send it when it is old.
            let is_up = |client: &Client| client.connection_state() == State::Connected;
            let Some(client) = client.borrow().clone().filter(is_up) else {
                continue;
            };
            for message in self.news(&snapshot) {
                // The next heartbeat repeats whatever is lost.
                let _ = client
                    .publish(self.subject.clone(), message.encode().into())
                    .await;
            }
        }
    }

    fn news(&mut self, snapshot: &Snapshot) -> Vec<Message> {
        self.sent.resize(snapshot.symbols.len(), None);
        let mut changed: HashMap<&str, Vec<_>> = HashMap::new();
        for (view, sent) in snapshot.symbols.iter().zip(&mut self.sent) {
            let traded = view.price.zip(view.last_trade.map(Timestamp::nanos));
            let row = PriceRow {
                last: traded.map(|(price, nanos)| FilteredPrice { price, nanos }),
                stale: view.stale,
            };
            if sent.replace(row) != Some(row) {
                changed
                    .entry(&view.feed)
                    .or_default()
                    .push((Arc::clone(&view.symbol), row));
            }
        }
        let mut messages = Vec::new();
        for feed in &snapshot.feeds {
            let closed = self.outbox.queue.lock().closed.get(&feed.name).copied();
            let changed = changed.remove(&*feed.name).unwrap_or_default();
            for rows in changed.chunks(MOST_ROWS) {
                let body = Body::Live {
                    connected: feed.connected,
                    closed,
                    rows: rows.to_vec(),
                };
                messages.push(self.outbox.message(&feed.name, body));
            }
        }
        messages
    }
}
