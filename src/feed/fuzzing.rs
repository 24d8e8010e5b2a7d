//! Any bytes through every venue's decoders, for `crate::fuzzing`.

use super::upstream::{ANY_ENTRY, Upstream};
use super::venue;
use crate::config::FeedSettings;
use crate::market::Event;

const SYMBOLS: [&str; 6] = [
    "X",
    "Y",
    "BTC-PERPETUAL",
    "BTC-1JAN27-90000-C",
    "BTC-INDEX",
    "BTC-IV",
];

pub(crate) fn decode(bytes: &[u8]) {
    for venue in venue::ALL {
        for price in ["trade", "mid", "mark"] {
            let entry = serde_json::json!({"venue": venue.name, "symbols": SYMBOLS, "price": price, "url": "ws://127.0.0.1:1"});
            decode_as(&serde_json::from_value(entry).unwrap(), bytes);
        }
    }
}

fn decode_as(settings: &FeedSettings, bytes: &[u8]) {
    let upstream = Upstream::new(settings, ANY_ENTRY).unwrap();
    let (protocol, mut collector) = (upstream.protocol(), upstream.collector());
    for frame in bytes.split(|&byte| byte == b'\n') {
        collector.bytes(&*protocol, frame);
        if let Some(candles) = protocol.candles() {
            let _ = candles.parse(&String::from_utf8_lossy(frame));
        }
    }
    for event in collector.take_events() {
        match event {
            Event::Trade(trade) | Event::Replayed(trade) => {
                assert!(trade.price.is_finite() && trade.price > 0.0, "{trade:?}");
                assert!(trade.size.is_finite() && trade.size >= 0.0, "{trade:?}");
            }
            Event::Quote(quote) => assert!(quote.bid.is_finite() && quote.ask.is_finite()),
            Event::OptionMark(mark) => {
                let figures = [mark.price, mark.volatility, mark.forward, mark.index];
                assert!(figures.iter().all(|figure| figure.is_finite()), "{mark:?}");
            }
            Event::Delivery { price, .. } => assert!(price.is_finite() && price > 0.0),
            _ => {}
        }
    }
}
