//! Live prices and recent candles from the venues, as [`Event`]s.
//!
//! A file in [`venue`] knows one venue's messages and does no I/O. [`reader`] keeps a websocket
//! up for any of them, and [`history`] pages through their candles. [`probe`] tries both once.

mod candles;
mod collector;
mod connect;
mod credentials;
mod dedup;
mod flat;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzzing;
mod handshake;
pub(crate) mod history;
mod jetstream;
pub(crate) mod probe;
mod protocol;
mod quotes;
mod reader;
mod reason;
mod recorder;
mod rest;
mod subscriptions;
mod upstream;
mod venue;
mod websocket;
mod wire;

use std::sync::Arc;

use tokio::sync::mpsc;
use tracing::Instrument;

use crate::config::FeedSettings;
use crate::market::{Event, Timestamp};
use crate::{SettingError, wall};
use collector::Collector;
use upstream::{ANY_ENTRY, Upstream};
use venue::Transport;

pub(crate) use recorder::Recorder;

/// The most frames, and roughly the most events, in one batch.
const BATCH_LIMIT: usize = 512;

/// The events of all frames that were ready at one moment.
#[derive(Debug)]
pub(crate) struct Batch {
    /// The feed's name.
    pub feed: Arc<str>,
    /// The wall time at which the last of them was read.
    pub received: Timestamp,
    /// A symbol's id is its place in the feed's `symbols`.
    pub events: Vec<Event>,
    /// Why the feed is down, in words that hold no secret. It comes with [`Event::Disconnected`],
    /// and after each failed attempt to connect, when there may be no events.
    pub problem: Option<Arc<str>>,
    /// With [`Event::Lost`], the time of the last trade before the loss.
    pub lost_since: Option<Timestamp>,
}

/// Checks all of a feed's settings but its secrets. `entry` is its own key, such as `feeds[0]`.
pub(crate) fn check(settings: &FeedSettings, entry: &str) -> Result<(), SettingError> {
    Upstream::new(settings, entry)?.check(entry)
}

/// `symbol` as the venue of this name spells it.
pub(crate) fn spell(venue: &str, symbol: &str) -> String {
    let known = venue::ALL.iter().find(|known| known.name == venue);
    known.map_or(symbol.into(), |venue| (venue.spell)(symbol))
}

/// Checks that the secrets which a feed needs can be read.
pub(crate) fn check_secrets(settings: &FeedSettings, entry: &str) -> Result<(), SettingError> {
    Upstream::new(settings, entry)?.check_secrets(entry)
}

/// The proxy through which the venue at `address` is reached, in words, if there is one.
pub(crate) fn proxy_for(address: &url::Url) -> Result<Option<String>, String> {
    let proxy = connect::Proxy::for_address(address)?;
    Ok(proxy.map(|proxy| proxy.to_string()))
}

/// Reads one feed, whose settings have passed their check, until `sink`'s receiver is dropped.
pub(crate) async fn run(
    settings: FeedSettings,
    sink: mpsc::Sender<Batch>,
    recorder: Option<Recorder>,
) {
    let span = tracing::error_span!("feed", name = settings.name());
    let outlet = Outlet {
        feed: settings.name().into(),
        tape: recorder.map(|recorder| recorder.tape(settings.name(), &settings.symbols)),
        sink: sink.clone(),
    };
    let read = async {
        let upstream = match Upstream::new(&settings, ANY_ENTRY) {
            Ok(upstream) => upstream,
            Err(error) => return tracing::error!("{error}"),
        };
        match upstream.transport() {
            Transport::Websocket => reader::run(&upstream, outlet).await,
            Transport::JetStream => jetstream::run(&upstream, outlet).await,
        }
    };
    tokio::select! {
        () = read.instrument(span) => {}
        () = sink.closed() => {}
    }
}

/// Where a feed's events go.
struct Outlet {
    feed: Arc<str>,
    sink: mpsc::Sender<Batch>,
    tape: Option<recorder::Tape>,
}

impl Outlet {
    /// Waits while the channel is full, which is what slows the reader.
    async fn send(&mut self, collector: &mut Collector, problem: Option<String>) {
        let events = collector.take_events();
        if events.is_empty() && problem.is_none() {
            return;
        }
        if let Some(tape) = &mut self.tape {
            tape.record(&events);
        }
        let batch = Batch {
            feed: Arc::clone(&self.feed),
            received: wall::now(),
            events,
            problem: problem.map(Arc::from),
            lost_since: collector.take_lost_since(),
        };
        // `run` ends the task when the receiver is gone.
        let _ = self.sink.send(batch).await;
    }
}

#[cfg(test)]
mod tests;
