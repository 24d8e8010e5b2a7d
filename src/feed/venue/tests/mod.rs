mod derivatives;
mod quotes;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;
use serde_json::{Value, json};

use super::*;
use crate::feed::candles::Candle;
use crate::feed::credentials::Credentials;
use crate::feed::upstream::Upstream;
use crate::market::{Event, Rejection, SymbolId, Timestamp, Trade};

/// For each venue: a frame with one trade, and a reply with one finished candle.
const SAMPLES: [(&str, &str, &str); 11] = [
    (
        "binance",
        r#"{"e":"trade","E":1700000000300,"s":"X","t":7,"a":1,"p":"1.50","q":"2","T":1700000000250,"m":true}"#,
        r#"[[1700000040000,"1","4","0.5","3","9",1700000099999,"20",5,"1","1","0"]]"#,
    ),
    (
        "binance",
        r#"{"stream":"x@aggTrade","data":{"e":"aggTrade","s":"X","a":7,"p":"1.5","q":"2","f":1,"l":3,"T":1700000000250000}}"#,
        r#"[[1700000040000000,"1","4","0.5","3","9"]]"#,
    ),
    (
        "coinbase",
        r#"{"type":"match","trade_id":7,"sequence":90,"product_id":"X","price":"1.5","size":"2","time":"2023-11-14T22:13:20.250000Z"}"#,
        r#"[[1700000040,0.5,4,1,3,9]]"#,
    ),
    (
        "kraken",
        r#"{"channel":"trade","type":"update","data":[{"symbol":"X","price":1.5,"qty":2,"trade_id":7,"timestamp":"2023-11-14T22:13:20.25Z"}]}"#,
        r#"{"error":[],"result":{"XX":[[1700000040,"1","4","0.5","3","2.5","9",5],[1700000100,"3","3","3","3","0.0","0",0]],"last":1700000040}}"#,
    ),
    (
        "bybit",
        r#"{"topic":"publicTrade.X","type":"snapshot","data":[{"T":1700000000250,"s":"X","S":"Buy","p":"1.5","v":"2","i":"a-7","BT":false}]}"#,
        r#"{"retCode":0,"result":{"list":[["1700000040000","1","4","0.5","3","9","20"]]}}"#,
    ),
    (
        "okx",
        r#"{"arg":{"channel":"trades","instId":"X"},"data":[{"instId":"X","tradeId":"7","px":"1.5","sz":"2","ts":"1700000000250","count":"1"}]}"#,
        r#"{"code":"0","data":[["1700000100000","3","3","3","3","1","1","1","0"],["1700000040000","1","4","0.5","3","9","20","20","1"]]}"#,
    ),
    (
        "deribit",
        r#"{"method":"subscription","params":{"channel":"trades.X.100ms","data":[{"instrument_name":"X","timestamp":1700000000250,"price":1.5,"amount":2,"trade_seq":7,"block_trade_id":null}]}}"#,
        r#"{"result":{"status":"ok","ticks":[1700000040000],"open":[1],"high":[4],"low":[0.5],"close":[3],"volume":[9],"cost":[20]}}"#,
    ),
    (
        "hyperliquid",
        r#"{"channel":"trades","data":[{"coin":"X","px":"1.5","sz":"2","side":"B","time":1700000000250,"tid":7}]}"#,
        r#"[{"t":1700000040000,"T":1700000099999,"o":"1","h":"4","l":"0.5","c":"3","v":"9","n":5}]"#,
    ),
    (
        "alpaca",
        r#"[{"T":"b","S":"X","c":1.5},{"T":"t","S":"X","i":7,"x":"K","p":1.5,"s":2,"c":["@","F"],"z":"C","t":"2023-11-14T22:13:20.25Z"}]"#,
        r#"{"bars":{"X":[{"t":"2023-11-14T22:14:00Z","o":1,"h":4,"l":0.5,"c":3,"v":9}]},"next_page_token":null}"#,
    ),
    (
        "finnhub",
        r#"{"data":[{"c":null,"p":1.5,"s":"X","t":1700000000250,"v":2}],"type":"trade"}"#,
        r#"{"s":"ok","t":[1700000040],"o":[1],"h":[4],"l":[0.5],"c":[3],"v":[9]}"#,
    ),
    (
        "json",
        r#"[{"symbol":"X","price":1.5,"size":2,"time":1700000000250,"id":7}]"#,
        "",
    ),
];

const X: SymbolId = SymbolId(0);
const TRADE: Trade = Trade {
    symbol: X,
    time: Timestamp::from_millis(1_700_000_000_250),
    price: 1.5,
    size: 2.0,
};

struct Decoder(Box<dyn Protocol>, Collector);

impl Decoder {
    fn new(venue: &str) -> Self {
        Self::with(json!({ "venue": venue }))
    }

    fn with(mut entry: Value) -> Self {
        if entry["symbols"].is_null() {
            entry["symbols"] = json!(["X"]);
        }
        entry["url"] = json!("ws://127.0.0.1:1");
        let mut settings: FeedSettings = serde_json::from_value(entry).unwrap();
        settings.add_series_of_options();
        let upstream = Upstream::new(&settings, "").unwrap();
        upstream.check("").unwrap();
        Self(upstream.protocol(), upstream.collector())
    }

    fn events(&mut self, frame: impl AsRef<[u8]>) -> Vec<Event> {
        self.1.bytes(&*self.0, frame.as_ref());
        self.1.take_events()
    }

    fn notices(&mut self, frame: &str) -> Vec<Notice> {
        assert_eq!(self.events(frame), [], "{frame}");
        self.1.take_notices()
    }
}

/// What is wrong with a feed's entry.
fn problem(entry: Value) -> String {
    let settings: FeedSettings = serde_json::from_value(entry).unwrap();
    crate::feed::check(&settings, "feeds[0]")
        .unwrap_err()
        .to_string()
}

fn sample(venue: &str) -> &'static str {
    SAMPLES.iter().find(|sample| sample.0 == venue).unwrap().1
}

fn rejected(symbol: Option<SymbolId>, reason: Rejection) -> Event {
    Event::Rejected { symbol, reason }
}

#[test]
fn every_venue_decodes_a_trade_and_knows_it_again_if_it_has_an_id() {
    for (venue, frame, _) in SAMPLES {
        let mut decoder = Decoder::new(venue);
        let first = if ["okx", "hyperliquid"].contains(&venue) {
            Event::Replayed
        } else {
            Event::Trade
        };
        assert_eq!(decoder.events(frame), [first(TRADE)], "{venue}");
        let again = match venue {
            "finnhub" => Event::Trade(TRADE),
            _ => rejected(Some(X), Rejection::Duplicate),
        };
        assert_eq!(decoder.events(frame), [again], "{venue}");
    }
}

#[test]
fn every_venue_reads_its_candle_columns_and_drops_a_marked_unfinished_one() {
    let expected = Candle {
        start: Timestamp::from_seconds(1_700_000_040),
        open: Some(1.0),
        high: Some(4.0),
        low: Some(0.5),
        close: 3.0,
        volume: Some(9.0),
    };
    for (venue, _, reply) in SAMPLES.into_iter().filter(|sample| sample.0 != "json") {
        let page = Decoder::new(venue)
            .0
            .candles()
            .unwrap()
            .parse(reply)
            .unwrap();
        assert_eq!(page.candles, [expected], "{venue}");
    }
}

#[test]
fn bad_trades_are_counted_by_reason_and_leave_their_id_free() {
    for (venue, frame, _) in SAMPLES {
        let mut decoder = Decoder::new(venue);
        let price = ["\"1.50\"", "\"1.5\"", "1.5"]
            .into_iter()
            .find(|p| frame.contains(p))
            .unwrap();
        for bad in ["0", "\"-1\"", "\"NaN\"", "\"inf\"", "null", "\"x\""] {
            let events = decoder.events(frame.replace(price, bad));
            assert_eq!(
                events,
                [rejected(Some(X), Rejection::BadPrice)],
                "{venue} {bad}"
            );
        }
        let events = decoder.events(frame.replace("\"X\"", "\"Y\""));
        assert_eq!(
            events,
            [rejected(None, Rejection::UnknownSymbol)],
            "{venue}"
        );
        for bad in [
            &frame.as_bytes()[..20],
            b"",
            b"42",
            b"\"x\"",
            b"null",
            b"\xff",
        ] {
            assert_eq!(
                decoder.events(bad),
                [rejected(None, Rejection::Malformed)],
                "{venue}"
            );
        }
        let padded = frame.to_owned() + &" ".repeat(4 << 20);
        assert_eq!(
            decoder.events(padded),
            [rejected(None, Rejection::Oversized)]
        );
        assert_eq!(decoder.events(frame), [Event::Trade(TRADE)], "{venue}");
    }
}

#[test]
fn a_jump_in_counted_ids_is_a_loss_unless_the_trade_merges_them() {
    let mut okx = Decoder::new("okx");
    okx.events(sample("okx"));
    let with = |id, count| sample("okx").replace("\"7\"", id).replace("\"1\"", count);
    assert_eq!(okx.events(with("\"10\"", "\"3\"")), [Event::Trade(TRADE)]);
    let lost = Event::Lost {
        symbol: X,
        count: 4,
    };
    assert_eq!(
        okx.events(with("\"16\"", "\"2\"")),
        [lost, Event::Trade(TRADE)]
    );
}

#[test]
fn off_market_trades_are_counted_but_give_no_price() {
    for (venue, plain, marked) in [
        ("alpaca", "\"F\"", "\"W\""),
        ("alpaca", "\"F\"", "\"I\""),
        ("alpaca", "\"F\"", "\"G\""),
        ("alpaca", "\"F\"", "\"9\""),
        ("binance", "\"p\":\"1.50\"", "\"p\":\"0\",\"X\":\"NA\""),
        ("binance", "\"p\":\"1.50\"", "\"p\":\"0\",\"X\":\"ADL\""),
        ("alpaca", "\"F\"],\"z\":\"C\"", "\"B\"],\"z\":\"A\""),
        ("bybit", "false", "true"),
        ("deribit", "null", "\"BLOCK-1\""),
        ("binance", "\"m\":true", "\"X\":\"INSURANCE_FUND\""),
    ] {
        let events = Decoder::new(venue).events(sample(venue).replace(plain, marked));
        assert_eq!(events, [rejected(Some(X), Rejection::Condition)], "{venue}");
    }
    let bunched = sample("alpaca").replace("\"F\"", "\"B\"");
    assert_eq!(
        Decoder::new("alpaca").events(bunched),
        [Event::Trade(TRADE)]
    );
}

#[test]
fn bybits_inverse_sizes_are_turned_from_dollars_into_coins() {
    let mut bybit = Decoder::with(json!({ "venue": "bybit", "market": "inverse" }));
    let frame = sample("bybit").replace("\"v\":\"2\"", "\"v\":\"3\"");
    assert_eq!(bybit.events(frame), [Event::Trade(TRADE)]);
    let reply = r#"{"retCode":0,"result":{"list":[["1700000040000","4","4","4","4","10","2.5"]]}}"#;
    let page = bybit.0.candles().unwrap().parse(reply).unwrap();
    assert_eq!(page.candles[0].volume, Some(2.5));
}

#[test]
fn alpaca_ids_repeat_across_exchanges() {
    let mut alpaca = Decoder::new("alpaca");
    alpaca.events(sample("alpaca"));
    assert_eq!(
        alpaca.events(sample("alpaca").replace("\"K\"", "\"P\"")),
        [Event::Trade(TRADE)]
    );
}

#[test]
fn control_messages_become_notices() {
    let (symbol, request) = (Answer::Symbol(X), Answer::Request(Some(3)));
    let failed = |answer, reason: &str| Notice::Failed(answer, reason.into());
    let busy = |reason: &str| Notice::Busy(reason.into());
    #[rustfmt::skip]
    let cases = [
        ("binance", r#"{"result":null,"id":3}"#, Notice::Subscribed(request)),
        ("binance", r#"{"error":{"code":4,"msg":"no"},"id":3}"#, failed(request, "no")),
        ("binance", r#"{"code":3,"msg":"no"}"#, Notice::Trouble("no".into())),
        ("binance", r#"{"e":"serverShutdown","E":1}"#, Notice::Expiring),
        ("binance", r#"{"data":{"e":"serverShutdown"},"stream":"!serverShutdown"}"#, Notice::Expiring),
        ("coinbase", r#"{"type":"subscriptions","channels":[{"name":"matches","product_ids":["Y","X"]}]}"#, Notice::Subscribed(symbol)),
        ("kraken", r#"{"method":"subscribe","result":{"channel":"trade","symbol":"X"},"success":true}"#, Notice::Subscribed(symbol)),
        ("kraken", r#"{"method":"subscribe","error":"no","success":false,"symbol":"X"}"#, failed(symbol, "no")),
        ("bybit", r#"{"success":true,"ret_msg":"","op":"subscribe","req_id":"3"}"#, Notice::Subscribed(request)),
        ("bybit", r#"{"success":false,"ret_msg":"no","op":"subscribe","req_id":"3"}"#, failed(request, "no")),
        ("okx", r#"{"event":"subscribe","arg":{"channel":"trades","instId":"X"}}"#, Notice::Subscribed(symbol)),
        ("okx", r#"{"event":"error","id":"3","code":"60018","msg":"no"}"#, failed(request, "no (code 60018)")),
        ("okx", r#"{"event":"notice","code":"64008","msg":"soon"}"#, Notice::Expiring),
        ("alpaca", r#"[{"T":"success","msg":"authenticated"}]"#, Notice::LoggedIn),
        ("finnhub", r#"{"type":"error","msg":"no"}"#, Notice::Trouble("no".into())),
        ("json", r#"{"error":"no"}"#, Notice::Trouble(r#"{"error":"no"}"#.into())),
        ("json", r#"{"type":"error","symbol":"X"}"#, Notice::Trouble(r#"{"type":"error","symbol":"X"}"#.into())),
        ("bybit", r#"{"success":false,"ret_msg":"already subscribed","op":"subscribe","req_id":"3"}"#, Notice::Repeated(request, "already subscribed".into())),
        ("kraken", r#"{"Error":"Exceeded msg rate"}"#, busy("Exceeded msg rate")),
        ("kraken", r#"{"method":"subscribe","error":"Exceeded msg rate","success":false,"symbol":"X"}"#, busy("Exceeded msg rate")),
        ("okx", r#"{"event":"error","code":"60014","msg":"no"}"#, busy("no (code 60014)")),
        ("okx", r#"{"event":"error","id":"3","code":"63999","msg":"no"}"#, busy("no (code 63999)")),
        ("binance", r#"{"error":{"code":3,"msg":"Too many requests"},"id":3}"#, busy("Too many requests")),
        ("coinbase", r#"{"type":"error","message":"Failed to subscribe","reason":"rate limit exceeded"}"#, busy("Failed to subscribe: rate limit exceeded")),
        ("bybit", r#"{"success":false,"ret_msg":"Too many visits","op":"subscribe","req_id":"3"}"#, busy("Too many visits")),
        ("alpaca", r#"[{"T":"error","code":500,"msg":"no"}]"#, busy("no (code 500)")),
        ("deribit", r#"{"id":3,"error":{"code":10028,"message":"no","data":null}}"#, busy("no (code 10028)")),
        ("deribit", r#"{"id":3,"error":{"code":13778,"message":"no"}}"#, failed(request, "no (code 13778)")),
        ("deribit", r#"{"error":{"code":11050,"message":"no"}}"#, Notice::Trouble("no (code 11050)".into())),
        ("hyperliquid", r#"{"channel":"subscriptionResponse","data":{"method":"subscribe","subscription":{"type":"trades","coin":"X"}}}"#, Notice::Subscribed(symbol)),
        ("hyperliquid", r#"{"channel":"error","data":"Invalid subscription X"}"#, failed(Answer::Request(None), "Invalid subscription X")),
        ("finnhub", r#"{"type":"error","msg":"Try again later"}"#, busy("Try again later")),
    ];
    for (venue, frame, notice) in cases {
        assert_eq!(Decoder::new(venue).notices(frame), [notice], "{frame}");
    }
    for (venue, frame) in [
        ("okx", "pong"),
        ("hyperliquid", "Websocket connection established."),
        ("hyperliquid", r#"{"channel":"pong"}"#),
        ("deribit", r#"{"id":0,"result":"ok"}"#),
        (
            "deribit",
            r#"{"method":"heartbeat","params":{"type":"heartbeat"}}"#,
        ),
        ("bybit", r#"{"success":true,"ret_msg":"pong","op":"ping"}"#),
        ("kraken", r#"{"method":"pong","req_id":1}"#),
        ("json", r#"{"type":"welcome"}"#),
        ("json", r#"{"id":1,"error":null}"#),
    ] {
        assert_eq!(Decoder::new(venue).notices(frame), [], "{frame}");
    }
}

#[test]
fn json_paths_reach_into_objects_arrays_and_the_frame() {
    let positional = json!({ "symbol": "", "time": "0", "price": "1", "size": "2", "id": "" });
    let nested = json!({
        "trades": "feed.rows", "symbol": "$.feed.market", "price": "fill.0", "size": "fill.1", "time": "at",
    });
    for (fields, frame, count) in [
        (&positional, "[1700000000.25,1.5,-2]", 1),
        (
            &positional,
            r#" [ [1700000000250,"1.5","2"], [1700000000250,1.5,2,null] ]"#,
            2,
        ),
        (
            &nested,
            r#"{"feed":{"rows":[{"fill":[1.5,2],"at":"2023-11-14T22:13:20.25Z"}],"market":"\u0058"}}"#,
            1,
        ),
        (
            &nested,
            r#"{"feed":{"market":"X","rows":{"fill":["1.5",2],"at":1700000000250}}}"#,
            1,
        ),
        (&nested, r#"{"feed":"subscribed"}"#, 0),
    ] {
        let events = Decoder::with(json!({ "venue": "json", "fields": fields })).events(frame);
        assert_eq!(events, vec![Event::Trade(TRADE); count], "{frame}");
    }
}

#[test]
fn a_bad_item_does_not_cost_the_rest_of_a_json_array() {
    let frame = sample("json").replace('[', r#"[5,{"symbol":"X"},"#);
    let malformed = rejected(None, Rejection::Malformed);
    assert_eq!(
        Decoder::new("json").events(frame),
        [malformed, Event::Trade(TRADE), malformed]
    );
}

#[test]
fn json_requests_are_filled_in_with_escaping() {
    let subscribe =
        json!([r#"{"all":{symbols}}"#, { "all": "{symbols}" }, r#"{"one":"t.{symbol}"}"#]);
    let decoder = Decoder::with(json!({ "venue": "json", "subscribe": subscribe }));
    let all = r#"{"all":["A","B\""]}"#;
    let messages = decoder
        .0
        .subscribe(1, &["A", "B\""], &Credentials::default());
    assert_eq!(
        messages,
        [all, all, r#"{"one":"t.A"}"#, r#"{"one":"t.B\""}"#]
    );
}

/// Cuts, overwrites or swaps values for awkward ones, so that many results are still JSON.
fn damage(text: &str, edits: &[(Index, u8, Index)]) -> Vec<u8> {
    const VALUES: [&str; 16] = [
        "0",
        "-1",
        "1e308",
        "1e999",
        "1e-320",
        "18446744073709551615",
        "9223372036854775807",
        "null",
        "true",
        "\"NaN\"",
        "\"-inf\"",
        "\"\"",
        "[]",
        "{}",
        "[[[]]]",
        "\"9999-12-31T23:59:59Z\"",
    ];
    let mut bytes = text.as_bytes().to_vec();
    for (place, byte, value) in edits {
        let place = place.index(bytes.len() + 1);
        let find =
            |from: usize, any: &[u8]| (from..bytes.len()).find(|&at| any.contains(&bytes[at]));
        match (byte % 8, find(place, b":[,")) {
            (0, _) => bytes.truncate(place),
            (1, _) | (_, None) => bytes.insert(place, *byte),
            (_, Some(start)) => {
                let end = find(start + 1, b",]}").unwrap_or(bytes.len());
                bytes.splice(start + 1..end, value.get(&VALUES).bytes());
            }
        }
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1_000,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_frames_give_only_usable_trades(edits in prop::collection::vec(any::<(Index, u8, Index)>(), 1..4)) {
        for (venue, frame, _) in SAMPLES {
            let mut decoder = Decoder::new(venue);
            for frame in [frame.into(), damage(frame, &edits), damage(frame, &edits[1..])] {
                for event in decoder.events(frame) {
                    if let Event::Trade(trade) | Event::Replayed(trade) = event {
                        prop_assert!(trade.price.is_finite() && trade.price > 0.0);
                        prop_assert!(trade.size.is_finite() && trade.size >= 0.0);
                        prop_assert!(trade.symbol == X && trade.time.nanos() > 0);
                    }
                }
            }
        }
    }

    #[test]
    fn damaged_replies_give_only_usable_candles(edits in prop::collection::vec(any::<(Index, u8, Index)>(), 1..4)) {
        for (venue, _, reply) in SAMPLES {
            let (decoder, reply) = (Decoder::new(venue), damage(reply, &edits));
            let page = decoder.0.candles().and_then(|c| c.parse(&String::from_utf8_lossy(&reply)).ok());
            for candle in page.unwrap_or_default().candles {
                prop_assert!(candle.open.iter().chain([&candle.close]).all(|p| p.is_finite() && *p > 0.0));
                prop_assert!(candle.volume.is_none_or(|volume| volume.is_finite() && volume >= 0.0));
            }
        }
    }
}
