//! `price = "mid"` and `"mark"`.

use super::*;
use crate::market::Quote;

/// Each venue's frames with a bid of 1.25 and an ask of 1.75, and what it must be asked for them.
#[rustfmt::skip]
const QUOTES: [(&str, &str, &str, &str); 11] = [
    ("binance", "futures", "x@bookTicker", r#"{"stream":"x@bookTicker","data":{"e":"bookTicker","u":9,"s":"X","b":"1.25","B":"2","a":"1.75","A":"3","T":1700000000250,"E":1700000000300}}"#),
    ("coinbase", "", r#""ticker""#, r#"{"type":"ticker","product_id":"X","price":"1.3","trade_id":7,"best_bid":"1.25","best_ask":"1.75","time":"2023-11-14T22:13:20.25Z"}"#),
    ("kraken", "", r#""event_trigger":"bbo""#, r#"{"channel":"ticker","type":"update","data":[{"symbol":"X","bid":1.25,"ask":1.75,"last":1.3,"timestamp":"2023-11-14T22:13:20.25Z"}]}"#),
    ("bybit", "spot", "orderbook.1.X", r#"{"topic":"orderbook.1.X","type":"snapshot","ts":1700000000250,"data":{"s":"X","b":[["1.25","2"]],"a":[["1.75","3"]],"u":9}}"#),
    ("bybit", "linear", "tickers.X", r#"{"topic":"tickers.X","type":"snapshot","ts":1700000000250,"data":{"symbol":"X","bid1Price":"1.25","ask1Price":"1.75","markPrice":"1.3"}}"#),
    ("okx", "", "bbo-tbt", r#"{"arg":{"channel":"bbo-tbt","instId":"X"},"data":[{"asks":[["1.75","3","0","1"]],"bids":[["1.25","2","0","1"]],"ts":"1700000000250"}]}"#),
    ("okx", "", "bbo-tbt", r#"{"arg":{"channel":"tickers","instId":"X"},"data":[{"instId":"X","last":"1.3","askPx":"1.75","bidPx":"1.25","ts":"1700000000250"}]}"#),
    ("deribit", "", "quote.X", r#"{"method":"subscription","params":{"channel":"quote.X","data":{"instrument_name":"X","timestamp":1700000000250,"best_bid_price":1.25,"best_ask_price":1.75}}}"#),
    ("hyperliquid", "", r#""bbo""#, r#"{"channel":"bbo","data":{"coin":"X","time":1700000000250,"bbo":[{"px":"1.25","sz":"2"},{"px":"1.75","sz":"3"}]}}"#),
    ("alpaca", "", r#""quotes":["X"]"#, r#"[{"T":"q","S":"X","bp":1.25,"ap":1.75,"c":["R"],"t":"2023-11-14T22:13:20.25Z"}]"#),
    ("json", "", "", r#"{"symbol":"X","bid":1.25,"ask":1.75,"time":1700000000250}"#),
];

/// The same for a mark of 1.5.
#[rustfmt::skip]
const MARKS: [(&str, &str, &str, &str); 5] = [
    ("binance", "inverse", "x@markPrice@1s", r#"{"e":"markPriceUpdate","E":1700000000250,"s":"X","p":"1.5","i":"1.4","T":1700006400000}"#),
    ("bybit", "linear", "tickers.X", r#"{"topic":"tickers.X","type":"delta","ts":1700000000250,"data":{"markPrice":"1.5","bid1Price":"1.25"}}"#),
    ("okx", "", "mark-price", r#"{"arg":{"channel":"mark-price","instId":"X"},"data":[{"instId":"X","markPx":"1.5","ts":"1700000000250"}]}"#),
    ("deribit", "", "ticker.X.100ms", r#"{"method":"subscription","params":{"channel":"ticker.X.raw","data":{"instrument_name":"X","state":"open","timestamp":1700000000250,"mark_price":1.5,"best_bid_price":1.25}}}"#),
    ("json", "", "", r#"{"symbol":"X","price":1.5,"bid":1.25,"ask":1.3,"time":1700000000250}"#),
];

fn decoder(venue: &str, market: &str, price: &str) -> Decoder {
    let mut entry = json!({ "venue": venue, "price": price });
    if !market.is_empty() {
        entry["market"] = market.into();
    }
    Decoder::with(entry)
}

fn quote(bid: f64, ask: f64) -> Event {
    Event::Quote(Quote::new(X, TRADE.time, bid, ask))
}

fn sides(events: Vec<Event>) -> Vec<[f64; 2]> {
    let of_quote = |event| match event {
        Event::Quote(quote) => Some([quote.bid, quote.ask]),
        _ => None,
    };
    events.into_iter().filter_map(of_quote).collect()
}

#[test]
fn every_venue_asks_for_its_quotes_and_marks_and_decodes_them() {
    for (price, samples, expected) in [
        ("mid", &QUOTES[..], quote(1.25, 1.75)),
        ("mark", &MARKS[..], quote(1.5, 1.5)),
    ] {
        for (venue, market, asked, frame) in samples {
            let mut decoder = decoder(venue, market, price);
            let requests = decoder.0.subscribe(2, &["X"], &Credentials::default());
            assert!(requests.concat().contains(asked), "{requests:?}");
            assert_eq!(decoder.events(frame), [expected], "{frame}");
            assert!(decoder.1.is_arriving(X));
        }
    }
}

#[test]
fn empty_and_crossed_quotes_are_passed_on_as_they_are() {
    for (venue, market, _, frame) in QUOTES {
        let mut decoder = decoder(venue, market, "mid");
        for (written, bid) in [("0", 0.0), ("2.5", 2.5)] {
            let events = decoder.events(frame.replace("1.25", written));
            assert_eq!(events, [quote(bid, 1.75)], "{frame}");
        }
    }
    let one_sided =
        r#"{"channel":"bbo","data":{"coin":"X","time":1700000000250,"bbo":[null,{"px":"2"}]}}"#;
    let events = decoder("hyperliquid", "", "mid").events(one_sided);
    assert_eq!(events, [quote(0.0, 2.0)]);
}

#[test]
fn only_the_kind_of_price_that_is_asked_for_moves_a_symbol() {
    for (venue, market, _, frame) in QUOTES {
        assert_eq!(decoder(venue, market, "trade").events(frame), [], "{frame}");
        let mut quoted = decoder(venue, market, "mid");
        assert_eq!(
            quoted.events(sample(venue)),
            [Event::UnusedTrade(X)],
            "{venue}"
        );
        assert!(!quoted.1.is_arriving(X) && quoted.1.signs_of_life() == 0);
    }
    for (venue, market) in [
        ("binance", "futures"),
        ("okx", ""),
        ("deribit", ""),
        ("json", ""),
    ] {
        let (.., frame) = QUOTES.iter().find(|sample| sample.0 == venue).unwrap();
        assert_eq!(decoder(venue, market, "mark").events(frame), [], "{venue}");
    }
}

#[test]
fn a_market_without_the_kind_of_price_is_refused() {
    for (venue, price, words) in [
        (
            "binance",
            "mark",
            "the spot market of binance has no marks; use \"trade\" or \"mid\"",
        ),
        ("bybit", "mark", "the spot market of bybit has no marks"),
        ("coinbase", "mark", "coinbase has no marks"),
        ("finnhub", "mid", "finnhub has no quotes"),
    ] {
        let problem = problem(json!({ "venue": venue, "symbols": ["X"], "price": price }));
        assert!(
            problem.contains("feeds[0].price") && problem.contains(words),
            "{problem}"
        );
    }
}

#[test]
fn bybits_deltas_are_merged_within_one_connection() {
    let mut bybit = decoder("bybit", "linear", "mid");
    let delta = |topic: &str, ts: i64, data: Value| {
        json!({ "topic": topic, "type": "delta", "ts": 1_700_000_001_000 + ts, "data": data })
            .to_string()
    };
    bybit.events(QUOTES[4].3);
    for (topic, data, expected) in [
        (
            "tickers.X",
            json!({ "ask1Price": "1.5" }),
            vec![[1.25, 1.5]],
        ),
        (
            "tickers.X",
            json!({ "markPrice": "9", "bid1Size": "4" }),
            vec![],
        ),
        ("tickers.X", json!({ "bid1Price": "" }), vec![[0.0, 1.5]]),
        (
            "orderbook.1.X",
            json!({ "b": [["1.25", "0"], ["1", "5"]], "a": [] }),
            vec![[1.0, 1.5]],
        ),
    ] {
        assert_eq!(sides(bybit.events(delta(topic, 0, data))), expected);
    }
    bybit.1.begin_connection(Credentials::default());
    let after = bybit.events(delta("tickers.X", 1, json!({ "ask1Price": "3" })));
    assert_eq!(sides(after), [[0.0, 3.0]]);
}

#[test]
fn what_a_renewed_connection_carries_again_is_dropped() {
    let by_id = |n: i64| json!({ "u": 1_000 * n, "s": "X", "b": n, "a": n }).to_string();
    let by_time = |n: i64| {
        json!({ "e": "bookTicker", "s": "X", "b": n, "a": n, "T": 1_700_000_000_000 + n })
            .to_string()
    };
    for frame in [&by_id as &dyn Fn(i64) -> String, &by_time] {
        let mut binance = decoder("binance", "", "mid");
        // The jumps in the id are no losses.
        for n in [1, 2, 3, 3] {
            assert!(matches!(binance.events(frame(n))[..], [Event::Quote(_)]));
        }
        binance.1.begin_connection(Credentials::default());
        for n in [2, 3] {
            assert_eq!(
                binance.events(frame(n)),
                [rejected(None, Rejection::Duplicate)]
            );
        }
        assert_eq!(sides(binance.events(frame(4))), [[4.0, 4.0]]);
    }
}

#[test]
fn a_quote_without_a_time_takes_that_of_its_arrival_only_where_the_venue_gives_none() {
    let context = r#"{"channel":"activeAssetCtx","data":{"coin":"X","ctx":{"markPx":"1.5"}}}"#;
    for (venue, price, frame) in [
        (
            "binance",
            "mid",
            r#"{"u":9,"s":"X","b":"1.25","B":"2","a":"1.75","A":"3"}"#,
        ),
        ("hyperliquid", "mark", context),
    ] {
        let before = crate::wall::now();
        let events = decoder(venue, "", price).events(frame);
        assert!(matches!(events[..], [Event::Quote(quote)] if quote.time >= before));
    }
    let events = decoder("json", "", "mid").events(r#"{"symbol":"X","bid":1,"ask":2}"#);
    assert_eq!(events, [rejected(None, Rejection::Malformed)]);
}

#[test]
fn coinbases_heartbeats_tell_of_no_loss_on_a_feed_of_quotes() {
    let mut coinbase = decoder("coinbase", "", "mid");
    for id in [10, 20, 30] {
        let heartbeat = json!({ "type": "heartbeat", "product_id": "X", "last_trade_id": id });
        assert_eq!(coinbase.notices(&heartbeat.to_string()), []);
    }
}

#[test]
fn binances_futures_serve_quotes_and_marks_on_different_routes() {
    for (price, path) in [("mid", "/public/ws"), ("mark", "/market/ws")] {
        let mut address = url::Url::parse("ws://127.0.0.1:1/market/ws").unwrap();
        let binance = decoder("binance", "futures", price);
        binance
            .0
            .complete_address(&mut address, &Credentials::default());
        assert_eq!(address.path(), path);
    }
}

#[test]
fn the_sides_of_a_json_quote_may_be_anywhere() {
    let fields = json!({ "bid": "price.0", "ask": "price.1" });
    let mut json = Decoder::with(json!({ "venue": "json", "price": "mid", "fields": fields }));
    let frame = r#"{"symbol":"X","price":[1.25,"1.75"],"time":1700000000250}"#;
    assert_eq!(json.events(frame), [quote(1.25, 1.75)]);
    // A feed of trades may take its price from the path that a bid has by default.
    let mut json = Decoder::with(json!({ "venue": "json", "fields": { "price": "bid" } }));
    let frame = r#"{"symbol":"X","bid":1.5,"size":2,"time":1700000000250}"#;
    assert_eq!(json.events(frame), [Event::Trade(TRADE)]);
}
