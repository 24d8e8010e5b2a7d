use serde_json::{Value, json};

use super::*;

fn settings(mut entry: Value) -> FeedSettings {
    let keys = entry.as_object_mut().unwrap();
    keys.entry("venue").or_insert("binance".into());
    keys.entry("symbols").or_insert(json!(["BTCUSDT"]));
    serde_json::from_value(entry).unwrap()
}

#[test]
fn a_bad_setting_is_named() {
    let url = "ws://127.0.0.1:1";
    for (entry, key) in [
        (json!({ "venue": "nasdaq" }), "venue"),
        (json!({ "name": "a@b" }), "name"),
        (json!({ "symbols": [] }), "symbols"),
        (json!({ "symbols": ["btcusdt", "BTCUSDT"] }), "symbols"),
        (json!({ "idle_timeout": "0s" }), "idle_timeout"),
        (json!({ "market": "options" }), "market"),
        (json!({ "channel": "depth" }), "channel"),
        (json!({ "fields": {} }), "fields"),
        (json!({ "url": "http://127.0.0.1/?key=hunter2" }), "url"),
        (json!({ "url": url, "url_env": "X" }), "url"),
        (json!({ "rest_url": url }), "rest_url"),
        (json!({ "venue": "json" }), "url"),
        (
            json!({ "venue": "json", "url": url, "fields": { "size": "price.x" } }),
            "fields.size",
        ),
        (
            json!({ "venue": "json", "url": url, "headers": { "a b": "c" } }),
            "headers",
        ),
        (
            json!({ "venue": "json", "url": url, "subscribe": "{key}" }),
            "key_env",
        ),
    ] {
        let error = crate::feed::check(&settings(entry), "feeds[1]").unwrap_err();
        assert_eq!(error.key(), format!("feeds[1].{key}"));
        assert!(!error.to_string().contains("hunter2"));
    }
}

#[test]
fn a_venue_and_symbols_are_enough() {
    for venue in venue::ALL.iter().filter(|venue| !venue.markets.is_empty()) {
        let settings =
            settings(json!({ "venue": venue.name.to_uppercase(), "symbols": [venue.example] }));
        let feed = Upstream::new(&settings, "").unwrap();
        assert_eq!((settings.name(), feed.check("")), (venue.name, Ok(())));
        assert_eq!(feed.address("").unwrap().scheme(), "wss");
        assert_eq!(feed.rest_address().unwrap().scheme(), "https");
    }
    let error = crate::feed::check(&settings(json!({ "venue": "nasdaq" })), "").unwrap_err();
    assert!(error.to_string().contains("binance, coinbase"));
}

#[test]
fn a_bare_url_gets_the_venues_path_and_turns_the_venues_candles_off() {
    for (url, address) in [
        ("ws://127.0.0.1:9", "ws://127.0.0.1:9/ws"),
        ("ws://127.0.0.1:9/stream?a=b", "ws://127.0.0.1:9/stream?a=b"),
    ] {
        let settings = settings(json!({ "url": url }));
        let feed = Upstream::new(&settings, "").unwrap();
        assert_eq!(feed.address("").unwrap().as_str(), address);
        assert_eq!(
            (feed.host().as_str(), feed.rest_address()),
            ("127.0.0.1:9", None)
        );
    }
}

#[test]
fn a_missing_key_is_reported_apart_and_a_present_one_is_hidden() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("key");
    let settings = settings(json!({ "venue": "finnhub", "key_file": path }));
    let feed = Upstream::new(&settings, "").unwrap();
    assert_eq!(feed.check("feeds[0]"), Ok(()));
    assert_eq!(
        feed.check_secrets("feeds[0]").unwrap_err().key(),
        "feeds[0].key_file"
    );
    std::fs::write(&path, "hunter2\r\n").unwrap();
    assert_eq!(
        feed.credentials("").unwrap().redact("bad hunter2!"),
        "bad <secret>!"
    );
}
