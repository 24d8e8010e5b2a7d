//! Any bytes through every venue's decoders, for `crate::fuzzing`.

use super::collector::Collector;
use super::upstream::{ANY_ENTRY, Upstream};
use super::venue;
use crate::config::FeedSettings;
use crate::market::Event;

pub(crate) fn decode(bytes: &[u8]) {
    for venue in venue::ALL {
        let entry = serde_json::json!({"venue": venue.name, "symbols": ["X", "Y"], "url": "ws://127.0.0.1:1"});
        let settings: FeedSettings = serde_json::from_value(entry).unwrap();
        let upstream = Upstream::new(&settings, ANY_ENTRY).unwrap();
        let (protocol, mut collector) = (
            upstream.protocol(),
            Collector::new(upstream.venue_symbols()),
        );
        for frame in bytes.split(|&byte| byte == b'\n') {
            collector.bytes(&*protocol, frame);
            if let Some(candles) = protocol.candles() {
                let _ = candles.parse(&String::from_utf8_lossy(frame));
            }
        }
        for event in collector.take_events() {
            if let Event::Trade(trade) | Event::Replayed(trade) = event {
                assert!(trade.price.is_finite() && trade.price > 0.0, "{trade:?}");
                assert!(trade.size.is_finite() && trade.size >= 0.0, "{trade:?}");
            }
        }
    }
}
