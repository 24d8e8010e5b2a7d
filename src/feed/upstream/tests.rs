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
fn a_symbol_with_a_sign_that_its_venue_never_uses_is_named() {
    let check = |venue, symbol| {
        let entry = json!({ "venue": venue, "symbols": ["X", symbol], "url": "ws://127.0.0.1:1" });
        crate::feed::check(&settings(entry), "feeds[0]")
    };
    for venue in ["binance", "coinbase", "kraken", "bybit", "okx", "alpaca"] {
        for symbol in ["SOL USDT", "A,B", "A\u{a0}B", "A@trade"] {
            let error = check(venue, symbol).unwrap_err().to_string();
            assert!(error.starts_with(&format!("feeds[0].symbols: {symbol:?}")));
        }
    }
    assert!(check("binance", "SOL/USDT").is_err());
    for (venue, symbol) in [
        ("binance", "BTCUSDT_261225"),
        ("binance", "币安人生USDT"),
        ("kraken", "BRK.Bx/USD"),
        ("bybit", "BTCUSDT-25DEC26"),
        ("okx", "BTC-USD_UM-SWAP"),
        ("alpaca", "BRK.B"),
        ("finnhub", "IC MARKETS:1"),
        ("json", "a b@c"),
    ] {
        assert_eq!(check(venue, symbol), Ok(()));
    }
}

#[test]
fn kraken_keeps_the_small_x_of_a_tokenised_share_and_no_other() {
    let symbols = ["AAPLx/USD", "SPYx/usd", "trx/usd", "Avax/Eur"];
    let settings = settings(json!({ "venue": "kraken", "symbols": symbols }));
    assert_eq!(
        Upstream::new(&settings, "").unwrap().venue_symbols(),
        ["AAPLx/USD", "SPYx/USD", "TRX/USD", "AVAX/EUR"]
    );
}

#[test]
fn a_denial_blames_the_key_only_where_there_is_one() {
    for (entry, status, key, region, market) in [
        (json!({}), 451, false, true, true),
        (json!({ "market": "futures" }), 451, false, true, true),
        (json!({ "market": "us" }), 451, false, true, false),
        (json!({ "venue": "bybit" }), 403, false, true, false),
        (json!({ "venue": "finnhub" }), 451, false, true, false),
        (json!({ "venue": "alpaca" }), 403, true, false, false),
    ] {
        let settings = settings(entry);
        let upstream = Upstream::new(&settings, "").unwrap();
        let advice = upstream.advice_on_denial(status).unwrap();
        let says = ["key", "region", "market = \"us\""].map(|words| advice.contains(words));
        assert_eq!(says, [key, region, market], "{advice}");
    }
}

#[test]
fn tokens_in_headers_and_in_either_address_are_hidden() {
    let settings = settings(json!({
        "venue": "json",
        "url": "ws://desk:pw1@127.0.0.1:1/?token=in-the-query",
        "rest_url": "http://127.0.0.1:1/in-the-path-9",
        "headers": { "Authorization": "Bearer in-a-header" },
    }));
    let credentials = Upstream::new(&settings, "").unwrap().credentials("");
    let echo = "pw1 in-the-query in-the-path-9 Bearer in-a-header";
    assert_eq!(
        credentials.unwrap().redact(echo),
        "<secret> <secret> <secret> Bearer <secret>"
    );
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
