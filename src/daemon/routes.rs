//! From a batch's feed name to the engine's feed, and the outages of each.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use tokio::sync::mpsc;

use crate::config::Config;
use crate::feed::Batch;
use crate::market::{Event, FeedId, Timestamp};

#[derive(Default)]
pub(super) struct Routes {
    feeds: FxHashMap<Arc<str>, Route>,
    active: bool,
}

pub(super) struct Route {
    pub id: FeedId,
    /// Takes the start of each outage, once it is over.
    outages: Option<mpsc::Sender<Timestamp>>,
    /// When a trade last came. A mute feed is out from then, not from when it is given up on.
    heard: Option<Timestamp>,
}

impl Routes {
    /// Numbers the feeds as the engine does. One that stays keeps what is known of it.
    pub(super) fn configure(&mut self, config: &Config) {
        let mut before = std::mem::take(&mut self.feeds);
        for (spec, id) in config.feed_specs().into_iter().zip((0..).map(FeedId)) {
            let (outages, heard) = (before.remove(spec.name.as_str()))
                .map_or((None, None), |route| (route.outages, route.heard));
            self.feeds
                .insert(spec.name.into(), Route { id, outages, heard });
        }
    }

    /// Starts watching a feed whose history is being fetched up to now.
    pub(super) fn attach(&mut self, feed: &str, outages: mpsc::Sender<Timestamp>) {
        if let Some(route) = self.feeds.get_mut(feed) {
            (route.outages, route.heard) = (Some(outages), Some(crate::wall::now()));
        }
    }

    pub(super) fn id(&self, feed: &str) -> Option<FeedId> {
        self.feeds.get(feed).map(|route| route.id)
    }

    pub(super) fn receive(&mut self, batch: &Batch) -> Option<&mut Route> {
        self.active = true;
        self.feeds.get_mut(&batch.feed)
    }

    /// Whether a batch has come since the last call.
    pub(super) fn take_activity(&mut self) -> bool {
        std::mem::take(&mut self.active)
    }
}

impl Route {
    #[inline]
    pub(super) fn notice(&mut self, event: &Event, received: Timestamp) {
        match event {
            // A feed that lags is out from its own time on.
            Event::Trade(trade) => self.heard = Some(trade.time.min(received)),
            Event::Connected => {
                if let Some((outages, since)) = self.outages.as_ref().zip(self.heard) {
                    // A full queue already holds an earlier start, whose fill runs up to now.
                    let _ = outages.try_send(since);
                }
            }
            _ => {}
        }
    }
}
