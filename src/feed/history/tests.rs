use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::extract::Query as Parameters;
use axum::http::{StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};

use super::*;

const SINCE: i64 = 1_700_000_040;
const MINUTES: i64 = 500;

/// Fewer rows than any venue is asked for.
const PAGE: usize = 200;

type Asked = HashMap<String, String>;

/// Fetches `MINUTES` of candles, and half of the next, from a server that answers with `answer`.
async fn fetch_from(
    venue: &str,
    symbols: &[&str],
    answer: impl Fn(Asked) -> Response + Clone + Send + Sync + 'static,
) -> Result<Vec<Bar>, HistoryError> {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let rest_url = format!("http://{}", listener.local_addr().unwrap());
    let router =
        Router::new().fallback(move |uri: Uri, Parameters(mut asked): Parameters<Asked>| {
            asked.insert("path".into(), uri.path().into());
            async move { answer(asked) }
        });
    tokio::spawn(axum::serve(listener, router).into_future());
    let entry = json!({ "venue": venue, "symbols": symbols, "url": "ws://127.0.0.1:1", "rest_url": rest_url });
    let (since, until) = (SINCE, SINCE + MINUTES * 60 + 30);
    let [since, until] = [since, until].map(Timestamp::from_seconds);
    let mut settings: FeedSettings = serde_json::from_value(entry).unwrap();
    settings.bypasses_proxy = true;
    fetch(&settings, Wanted::Bars(Span::MINUTE), since, until)
        .await
        .map(|candles| candles.iter().map(|candle| candle.bar).collect())
}

fn close(start: i64) -> f64 {
    (start - SINCE) as f64 + 1_000.0
}

/// Each venue's way of paging, over candles that reach beyond both ends of what is wanted.
fn imitate(venue: &str, asked: &Asked) -> Value {
    let seconds = |name: &str| {
        crate::feed::wire::Field::Text(asked[name].as_str().into())
            .time()
            .unwrap()
            .millis()
            / 1_000
    };
    let all = (-10..=MINUTES).map(|minute| SINCE + minute * 60);
    let between = |from, to| {
        let range = seconds(from)..=seconds(to);
        all.clone().filter(move |start| range.contains(start))
    };
    let row = |start: i64| {
        json!([
            start * 1_000,
            "1",
            "1",
            "1",
            close(start),
            "1",
            "1",
            "1",
            "1"
        ])
    };
    match venue {
        "binance" => between("startTime", "endTime")
            .take(PAGE)
            .map(row)
            .collect(),
        "coinbase" => {
            assert!(between("start", "end").count() <= 300);
            between("start", "end")
                .rev()
                .map(|t| json!([t, 1, 1, 1, close(t), 1]))
                .collect()
        }
        "kraken" => {
            json!({ "error": [], "result": { "X": all.map(row).collect::<Value>(), "last": 1 } })
        }
        "bybit" => {
            let list: Value = between("start", "end").rev().take(PAGE).map(row).collect();
            json!({ "retCode": 0, "result": { "list": list } })
        }
        "okx" => {
            let older = all.rev().filter(|start| *start < seconds("after"));
            json!({ "code": "0", "data": older.take(PAGE).map(row).collect::<Value>() })
        }
        "deribit" => {
            let starts = between("start_timestamp", "end_timestamp");
            let starts = Vec::from_iter(starts.rev().take(PAGE));
            let ticks = Vec::from_iter(starts.iter().rev().map(|t| t * 1_000));
            let closes = Vec::from_iter(starts.iter().rev().map(|t| close(*t)));
            json!({ "result": { "status": "ok", "ticks": ticks, "close": closes } })
        }
        "alpaca" => {
            let skip = asked
                .get("page_token")
                .map_or(0, |token| token.parse().unwrap());
            let row = |t| json!({ "t": Timestamp::from_seconds(t), "c": close(t) });
            let rows: Vec<_> = between("start", "end")
                .skip(skip)
                .take(PAGE)
                .map(row)
                .collect();
            let next = (rows.len() == PAGE).then(|| (skip + PAGE).to_string());
            json!({ "bars": { "X": rows }, "next_page_token": next })
        }
        _ => {
            let starts: Vec<_> = between("from", "to").collect();
            json!({ "s": "ok", "t": starts, "c": starts.iter().map(|t| close(*t)).collect::<Value>() })
        }
    }
}

fn assert_complete(bars: &[Bar], venue: &str) {
    let starts = (0..MINUTES).map(|minute| SINCE + minute * 60);
    let expected: Vec<_> = starts
        .map(|t| (Timestamp::from_seconds(t), close(t)))
        .collect();
    let found: Vec<_> = bars.iter().map(|bar| (bar.start, bar.close)).collect();
    assert_eq!(found, expected, "{venue}");
}

#[tokio::test]
async fn every_venue_is_paged_through_to_exactly_the_finished_candles() {
    for venue in [
        "binance", "coinbase", "kraken", "bybit", "okx", "deribit", "alpaca", "finnhub",
    ] {
        let answer = move |asked| axum::Json(imitate(venue, &asked)).into_response();
        assert_complete(&fetch_from(venue, &["X"], answer).await.unwrap(), venue);
    }
}

#[tokio::test]
async fn a_refused_symbol_leaves_the_others_and_alone_is_an_error() {
    let answer = |asked: Asked| match asked["symbol"].as_str() {
        "X" => axum::Json(imitate("binance", &asked)).into_response(),
        _ => (StatusCode::BAD_REQUEST, "Invalid symbol.").into_response(),
    };
    let bars = fetch_from("binance", &["BAD", "X"], answer).await.unwrap();
    assert_complete(&bars, "binance");
    assert!(bars.iter().all(|bar| bar.symbol == SymbolId(1)));
    let error = fetch_from("binance", &["BAD"], answer).await.unwrap_err();
    assert!(
        error.to_string().contains("HTTP 400 Invalid symbol."),
        "{error}"
    );
}

#[tokio::test]
async fn a_ban_is_not_waited_out_or_made_worse() {
    let requests = Arc::new(AtomicUsize::new(0));
    let counter = Arc::clone(&requests);
    let answer = move |_| {
        counter.fetch_add(1, Ordering::SeqCst);
        (
            StatusCode::IM_A_TEAPOT,
            [("Retry-After", "7200")],
            "banned\nuntil noon",
        )
            .into_response()
    };
    let symbols = ["A", "B", "C", "D", "E", "F", "G", "H"];
    let outcome = fetch_from("binance", &symbols, answer).await;
    assert!(
        matches!(outcome, Err(HistoryError::RateLimited(why)) if why == "HTTP 418 banned until noon")
    );
    assert!(requests.load(Ordering::SeqCst) <= SYMBOLS_AT_ONCE);
}

#[tokio::test]
async fn a_short_hole_is_a_quiet_market_and_a_long_one_a_gap() {
    let rows = [0, 3, 100].map(|minute| json!([SINCE + minute * 60, 1, 1, 1, minute + 1, 5]));
    let answer = move |_| axum::Json(rows.clone()).into_response();
    let bars = fetch_from("coinbase", &["X"], answer).await.unwrap();
    let found: Vec<_> = bars
        .iter()
        .map(|bar| (bar.close, bar.volume.unwrap()))
        .collect();
    assert_eq!(
        found,
        [(1.0, 5.0), (1.0, 0.0), (1.0, 0.0), (4.0, 5.0), (101.0, 5.0)]
    );
}

#[tokio::test]
async fn an_error_in_a_sound_reply_keeps_its_words_and_is_tried_again_if_it_may_pass() {
    for (venue, body, words, may_pass) in [
        (
            "kraken",
            r#"{"error":["EService:Unavailable"]}"#,
            "EService:Unavailable",
            true,
        ),
        (
            "kraken",
            r#"{"error":["EQuery:Unknown asset pair"]}"#,
            "Unknown asset pair",
            false,
        ),
        (
            "bybit",
            r#"{"retCode":10006,"retMsg":"slower"}"#,
            "slower (code 10006)",
            true,
        ),
        (
            "okx",
            r#"{"code":"50011","msg":"slower"}"#,
            "slower (code 50011)",
            true,
        ),
        (
            "binance",
            "<html><p>Log in to the Wi-Fi</p></html>",
            ": Log in to the Wi-Fi",
            false,
        ),
    ] {
        let answer = move |_| ([("Retry-After", "7200")], body).into_response();
        let error = fetch_from(venue, &["X"], answer).await.unwrap_err();
        assert!(error.to_string().ends_with(words), "{error}");
        assert_eq!(error.may_pass(), may_pass, "{error}");
    }
}

#[tokio::test]
async fn finnhub_is_asked_on_each_symbols_own_route_and_one_that_is_denied_leaves_the_others() {
    let answer = |asked: Asked| match (&*asked["path"], &*asked["symbol"]) {
        ("/api/v1/stock/candle", "BRK.B")
        | ("/api/v1/forex/candle", "OANDA:EUR_USD" | "IC MARKETS:1") => {
            axum::Json(imitate("finnhub", &asked)).into_response()
        }
        ("/api/v1/crypto/candle", "BINANCE:BTCUSDT") => StatusCode::FORBIDDEN.into_response(),
        _ => StatusCode::NOT_FOUND.into_response(),
    };
    let symbols = ["BINANCE:BTCUSDT", "BRK.B", "OANDA:EUR_USD", "IC MARKETS:1"];
    let bars = fetch_from("finnhub", &symbols, answer).await.unwrap();
    for symbol in [1, 2, 3].map(SymbolId) {
        let own = bars.iter().filter(|bar| bar.symbol == symbol).copied();
        assert_complete(&Vec::from_iter(own), "finnhub");
    }
    let outcome = fetch_from("finnhub", &symbols[..1], answer).await;
    assert!(matches!(outcome, Err(HistoryError::Denied(_))));
}

#[tokio::test]
async fn kraken_is_told_the_asset_class_of_a_tokenised_share_only() {
    let answer = |asked: Asked| {
        let class = asked.get("asset_class").map(String::as_str);
        match (&*asked["pair"], class) {
            ("AAPLxUSD", Some("tokenized_asset")) | ("TRXUSD", None) => {
                axum::Json(imitate("kraken", &asked)).into_response()
            }
            _ => StatusCode::BAD_REQUEST.into_response(),
        }
    };
    for symbol in ["AAPLx/USD", "trx/usd"] {
        assert_complete(
            &fetch_from("kraken", &[symbol], answer).await.unwrap(),
            symbol,
        );
    }
}

#[test]
fn a_stocks_window_is_counted_in_open_time_even_on_monday_morning() {
    let hours = TradingHours::named("nyse").unwrap();
    // Before the open and just after it, a week after the clocks changed; after Thanksgiving; and
    // after a Monday holiday.
    for until in [
        "2026-03-16T12:00:00Z",
        "2026-03-16T13:35:00Z",
        "2026-11-30T14:35:00Z",
        "2026-01-20T14:31:00Z",
    ] {
        let until = Timestamp::from_jiff(until.parse().unwrap());
        let start = window_start(Some(&hours), until, Span::MINUTE, 2_881);
        let minutes = (0..).map(|minute| start + Span::MINUTE * minute);
        let minutes = minutes.take_while(|time| *time < until);
        let open = minutes.filter(|time| hours.is_open(*time)).count();
        assert!((2_881..2_881 + 390).contains(&open), "{until}: {open}");

        let start = window_start(Some(&hours), until.floor(Span::DAY), Span::DAY, 20);
        let noons = (0..).map(|day| start + Span::DAY * day + Span::HOUR * 17);
        let noons = noons.take_while(|time| *time < until);
        let days = noons.filter(|time| hours.is_open(*time)).count();
        assert!((20..=21).contains(&days), "{until}: {days}");
    }
}

#[test]
fn the_interval_is_the_longest_that_divides_the_bar() {
    let best =
        |bar: &str| best_interval(&[(1, "1m"), (5, "5m"), (15, "15m")], bar.parse().unwrap());
    let names = ["1m", "7m", "20m", "1h", "30s", "90s"].map(|bar| best(bar).map(|(_, name)| name));
    assert_eq!(
        names,
        [Some("1m"), Some("1m"), Some("5m"), Some("15m"), None, None]
    );
}
