use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use axum::Router;
use axum::extract::Query as Parameters;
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
    let router = Router::new().fallback(move |Parameters(asked)| async move { answer(asked) });
    tokio::spawn(axum::serve(listener, router).into_future());
    let entry = json!({ "venue": venue, "symbols": symbols, "url": "ws://127.0.0.1:1", "rest_url": rest_url });
    let (since, until) = (SINCE, SINCE + MINUTES * 60 + 30);
    let [since, until] = [since, until].map(Timestamp::from_seconds);
    fetch(
        &serde_json::from_value(entry).unwrap(),
        Wanted::Bars(Span::MINUTE),
        since,
        until,
    )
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
        "binance", "coinbase", "kraken", "bybit", "okx", "alpaca", "finnhub",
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
        (StatusCode::IM_A_TEAPOT, [("Retry-After", "7200")]).into_response()
    };
    let symbols = ["A", "B", "C", "D", "E", "F", "G", "H"];
    let outcome = fetch_from("binance", &symbols, answer).await;
    assert!(matches!(outcome, Err(HistoryError::RateLimited)));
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
