//! What the targets in `fuzz/` do with their bytes. None may panic, whatever those are.
//!
//! This exists only in fuzzing and test builds. The tests run it on the seeds, among which is every
//! input that has ever found a fault.

use crate::config::Config;
use crate::engine::{Checkpoint, Engine};
use crate::input::{self, Merged, ReadOptions};
use crate::market::{Event, FeedId, Span, SymbolId, Timestamp, Trade};
use crate::{daemon, feed};

/// Lines, each of which goes to every venue as a frame, and as a reply with candles.
pub fn frames(bytes: &[u8]) {
    feed::fuzzing::decode(bytes);
}

/// A file, for both ways of reading one.
pub fn file(bytes: &[u8]) {
    let folder = tempfile::tempdir().unwrap();
    let (path, options) = (folder.path().join("X.csv"), ReadOptions::default());
    std::fs::write(&path, bytes).unwrap();
    let _ = input::read_table(&[&path], &options, None);
    let Ok(events) = Merged::open(&[path], &options) else {
        return;
    };
    for event in events.map_while(Result::ok) {
        if let Event::Trade(trade) = event {
            assert!(trade.price.is_finite() && trade.price > 0.0, "{trade:?}");
        }
    }
}

/// A file of settings. An engine is run on those that are accepted.
pub fn settings(bytes: &[u8]) {
    let Ok(config) = Config::from_toml(&input::decode_text(bytes)) else {
        return;
    };
    if daemon::check::settings(&config).is_ok() && !config.is_risk_node() {
        let mut engine = Engine::new(&config.engine(), &config.feed_specs()).unwrap();
        trade(
            &mut engine,
            Timestamp::from_seconds(1_704_067_200),
            config.clock.bar(),
        );
    }
}

/// A checkpoint, for an engine with the settings under which the store's fixtures were written.
pub fn checkpoint(bytes: &[u8]) {
    let Ok(checkpoint) = rmp_serde::from_slice::<Checkpoint>(bytes) else {
        return;
    };
    let config = Config::from_toml(include_str!("checkpoint.toml")).unwrap();
    let mut engine = Engine::new(&config.engine(), &config.feed_specs()).unwrap();
    engine.restore(Some(checkpoint), Vec::new());
    // Where the fixtures stop.
    trade(
        &mut engine,
        Timestamp::from_seconds(1_704_074_400),
        Span::MINUTE,
    );
}

/// A few bars of the first two symbols, with all that a daemon would do meanwhile.
fn trade(engine: &mut Engine, start: Timestamp, bar: Span) {
    engine.apply(FeedId(0), &Event::Connected);
    for step in 0..4 {
        let time = start + bar * step;
        engine.tick(time);
        for (symbol, price) in [(0, 100.0), (1, 2000.0)] {
            let trade = Trade {
                symbol: SymbolId(symbol),
                time,
                price: price + step as f64 / 100.0,
                size: 1.0,
            };
            engine.apply(FeedId(0), &Event::Trade(trade));
        }
        engine.check_rules();
        engine.blind_spots(&engine.snapshot());
    }
    rmp_serde::to_vec_named(&engine.checkpoint()).unwrap();
}

#[test]
fn no_seed_finds_a_fault() {
    for (name, target) in [
        ("frames", frames as fn(&[u8])),
        ("file", file),
        ("settings", settings),
    ] {
        let folder = format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
        for seed in std::fs::read_dir(folder).unwrap() {
            target(&std::fs::read(seed.unwrap().path()).unwrap());
        }
    }
}
