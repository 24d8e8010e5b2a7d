//! What is peculiar to Deribit and Hyperliquid.

use super::*;
use crate::market::{OptionMark, Quote};

const CALL: &str = "BTC-1DEC23-40000-C";

fn deribit(symbols: &[&str]) -> Decoder {
    Decoder::with(json!({ "venue": "deribit", "symbols": symbols }))
}

fn frame(channel: &str, mut data: Value) -> String {
    if data.is_object() {
        data["timestamp"] = TRADE.time.millis().into();
    }
    json!({ "method": "subscription", "params": { "channel": channel, "data": data } }).to_string()
}

fn trade(name: &str, amount: f64) -> String {
    let trade = json!({ "instrument_name": name, "timestamp": TRADE.time.millis(), "price": 1.5, "amount": amount });
    frame(&format!("trades.{name}.raw"), json!([trade]))
}

#[test]
fn an_option_is_marked_while_it_is_open_and_then_delivered() {
    let ticker = |state: &str, mark: Value, delivery: Value| {
        let data = json!({
            "instrument_name": CALL, "state": state, "mark_price": mark, "mark_iv": 62.5,
            "underlying_price": 36_100, "index_price": 36_000, "delivery_price": delivery,
            "estimated_delivery_price": "expired", "best_bid_price": null,
        });
        frame(&format!("ticker.{CALL}.agg2"), data)
    };
    let mark = Event::OptionMark(OptionMark::new(
        X, TRADE.time, 0.0, 0.625, 36_100.0, 36_000.0,
    ));
    let delivery = Event::Delivery {
        symbol: X,
        price: 35_990.0,
    };
    let mut deribit = deribit(&[CALL]);
    for (frame, events) in [
        (ticker("open", json!(0.0), Value::Null), vec![mark]),
        (
            ticker("open", Value::Null, Value::Null),
            vec![rejected(None, Rejection::BadPrice)],
        ),
        (ticker("halted", json!(0.1), Value::Null), vec![]),
        (ticker("closed", json!(0.0), json!(35_990)), vec![delivery]),
        (trade(CALL, 1.0), vec![Event::UnusedTrade(X)]),
    ] {
        assert_eq!(deribit.events(&frame), events, "{frame}");
    }
}

#[test]
fn inverse_sizes_are_turned_from_dollars_into_coins() {
    for (name, amount) in [
        ("BTC-PERPETUAL", 3.0),
        ("BTC_USDC-PERPETUAL", 2.0),
        ("BTC_USDC", 2.0),
    ] {
        assert_eq!(
            deribit(&[name]).events(trade(name, amount)),
            [Event::Trade(TRADE)]
        );
    }
}

#[test]
fn each_underlying_gains_its_two_series_once() {
    let symbols = [
        "BTC-IV",
        CALL,
        "BTC-1DEC23-40000-P",
        "XRP_USDC-1DEC23-0d625-C",
        "ETH-PERPETUAL",
    ];
    let entry = json!({ "venue": "deribit", "symbols": symbols });
    let mut settings: FeedSettings = serde_json::from_value(entry).unwrap();
    settings.add_series_of_options();
    settings.add_series_of_options();
    assert_eq!(
        settings.symbols[5..],
        ["BTC-INDEX", "XRP_USDC-INDEX", "XRP_USDC-IV"]
    );
}

#[test]
fn the_series_come_from_the_price_index_and_from_dvol() {
    let mut deribit = deribit(&[CALL, "BTC_USDC-1DEC23-40000-C", "XRP_USDC-1DEC23-0d625-C"]);
    let series = [
        "BTC-INDEX",
        "BTC-IV",
        "BTC_USDC-IV",
        "XRP_USDC-INDEX",
        "XRP_USDC-IV",
    ];
    let requests = deribit.0.subscribe(2, &series, &Credentials::default());
    let request: Value = serde_json::from_str(&requests.concat()).unwrap();
    let channels = [
        "deribit_price_index.btc_usd",
        "deribit_price_index.xrp_usdc",
        "deribit_volatility_index.btc_usd",
    ];
    assert_eq!(request["params"]["channels"], json!(channels));

    let level =
        |symbol, level| Event::Quote(Quote::new(SymbolId(symbol), TRADE.time, level, level));
    let events = deribit.events(frame(channels[0], json!({ "price": 36_000 })));
    assert_eq!(events, [level(3, 36_000.0)]);
    let events = deribit.events(frame(channels[2], json!({ "volatility": 55.5 })));
    assert_eq!(events, [level(4, 55.5), level(6, 55.5)]);
}

#[test]
fn names_that_could_give_a_wrong_price_are_refused() {
    for (symbol, words) in [
        ("BTC-FS-30SEP22_PERP", "is a combination"),
        ("BTC-CSR12-16SEP22-21000_23000", "is a combination"),
        ("btc-perpetual", "write \"BTC-PERPETUAL\""),
        (
            "XRP_USDC-30JUN23-0D625-C",
            "write \"XRP_USDC-30JUN23-0d625-C\"",
        ),
        ("SOL_USDC-IV", "has no DVOL"),
    ] {
        let problem = problem(json!({ "venue": "deribit", "symbols": [symbol] }));
        assert!(
            problem.contains("feeds[0].symbols") && problem.contains(words),
            "{problem}"
        );
    }
}

#[test]
fn hyperliquids_first_frame_on_each_connection_is_old() {
    let mut hyperliquid =
        Decoder::with(json!({ "venue": "hyperliquid", "symbols": ["@107", "kPEPE"] }));
    let mut receive = |is_first: bool, ids: &[(i64, u64)]| {
        if is_first {
            hyperliquid.1.begin_connection(Credentials::default());
        }
        let trade = |&(millis, tid): &(i64, u64)| json!({ "coin": "kPEPE", "px": "1", "sz": "1", "time": 1_700_000_000_000 + millis, "tid": tid });
        let frame = json!({ "channel": "trades", "data": Vec::from_iter(ids.iter().map(trade)) });
        let word = |event| match event {
            Event::Trade(_) => "live",
            Event::Replayed(_) => "old",
            Event::Rejected { reason, .. } => reason.name(),
            other => panic!("{other:?}"),
        };
        Vec::from_iter(hyperliquid.events(frame.to_string()).into_iter().map(word))
    };
    assert_eq!(receive(true, &[(1, 900), (2, 5)]), ["old", "old"]);
    // The same hash at another time is another trade.
    assert_eq!(receive(false, &[(3, 5), (3, 70_000)]), ["live", "live"]);
    assert_eq!(receive(true, &[(3, 70_000), (4, 8)]), ["duplicate", "old"]);
}
