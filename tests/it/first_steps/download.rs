//! `volmon download`.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use tempfile::TempDir;

use super::venues::{DAY, candle, candles, minute_of, this_minute};
use super::*;
use crate::support::mock::{Reply, Server};

fn download(folder: &TempDir, rest: &Server, arguments: &str) -> Output {
    let mut command = volmon();
    command.current_dir(folder.path()).arg("download");
    command
        .args(arguments.split(' '))
        .args(["--out", "c", "--rest-url", &rest.url()]);
    command
        .env("APCA_API_KEY_ID", "key")
        .env("APCA_API_SECRET_KEY", "secret");
    command.output().unwrap()
}

/// The starts of a file's candles, each of which must be the venue's, and have ended.
#[track_caller]
fn starts_in(folder: &TempDir, name: &str, length: i64) -> Vec<i64> {
    let text = fs::read_to_string(folder.path().join("c").join(name)).unwrap();
    let mut starts = Vec::new();
    for line in text.lines().skip(1) {
        let cells = Vec::from_iter(line.split(','));
        let start = minute_of(cells[0]);
        let prices = [2, 3, 4, 5].map(|column| cells[column].parse::<f64>().unwrap());
        assert_eq!(prices, candle(cells[1], start, length), "{line}");
        assert!(start + length <= this_minute(), "{line}");
        starts.push(start);
    }
    starts
}

/// The clock may pass the end of a candle while a test runs, which adds one.
#[track_caller]
fn assert_whole(starts: &[i64], length: i64, days: i64) {
    assert!(starts.windows(2).all(|two| two[1] - two[0] == length));
    assert!(
        (0..=1).contains(&(starts.len() as i64 - days * DAY / length)),
        "{}",
        starts.len()
    );
    assert!(starts[starts.len() - 1] + 3 * length > this_minute());
}

#[test]
fn each_way_of_paging_gives_every_candle_once_and_replay_reads_them() {
    let (folder, rest) = (TempDir::new().unwrap(), Server::http(candles));
    for (words, file, symbol) in [
        ("binance btcusdt", "BTCUSDT_binance_15m.csv", "BTCUSDT"),
        (
            "binance:futures BTCUSDT",
            "BTCUSDT_binance-futures_15m.csv",
            "BTCUSDT",
        ),
        ("coinbase ETH-USD", "ETH-USD_coinbase_15m.csv", "ETH-USD"),
        (
            "okx BTC-USDT-SWAP",
            "BTC-USDT-SWAP_okx_15m.csv",
            "BTC-USDT-SWAP",
        ),
    ] {
        let text = said(
            &download(&folder, &rest, &format!("{words} --bar 15m --days 12")),
            0,
        );
        assert_has(&text, &[file, "1,152 candles"]);
        assert!(!text.contains("note"), "{text}");
        let starts = starts_in(&folder, file, 15);
        assert_whole(&starts, 15, 12);
        let replayed = json(folder.path(), &format!("replay c/{file} --json"));
        let close = candle(symbol, starts[starts.len() - 1], 15)[3];
        assert_eq!(replayed["symbols"][symbol]["last_price"], close);
        assert_eq!(replayed["bar"], "15m");
    }
}

#[test]
fn it_goes_on_where_it_stopped_in_both_directions() {
    let allowed = Arc::new(AtomicUsize::new(2));
    let limit = Arc::clone(&allowed);
    let rest = Server::http(move |request| {
        if request.number < limit.load(Ordering::SeqCst) {
            return candles(request);
        }
        Reply::new(403, "blocked")
    });
    let (folder, name) = (TempDir::new().unwrap(), "BTCUSDT_binance_1h.csv");
    let again = |days: i64| {
        download(
            &folder,
            &rest,
            &format!("binance BTCUSDT --bar 1h --days {days}"),
        )
    };
    assert_has(
        &said(&again(150), 1),
        &["HTTP 403", "the same command goes on"],
    );
    let saved = starts_in(&folder, name, 60);
    assert_eq!(saved.len(), 2_000);

    // As if it had been killed in the middle of a row.
    let path = folder.path().join("c").join(name);
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, &text[..text.len() - 9]).unwrap();
    allowed.store(usize::MAX, Ordering::SeqCst);
    said(&again(150), 0);
    assert_whole(&starts_in(&folder, name, 60), 60, 150);
    let resumed_at: i64 = rest.requests()[3].query["startTime"].parse().unwrap();
    assert_eq!(resumed_at, saved[saved.len() - 1] * 60_000);

    // More days go in front, and what has come of them outlasts a failure too.
    allowed.store(rest.requests().len() + 2, Ordering::SeqCst);
    said(&again(300), 1);
    let partly = starts_in(&folder, name, 60);
    assert!(partly.len() >= 3_600 + 1_000 && partly.windows(2).all(|two| two[1] - two[0] == 60));
    allowed.store(usize::MAX, Ordering::SeqCst);
    said(&again(300), 0);
    assert_whole(&starts_in(&folder, name, 60), 60, 300);

    said(&again(1), 0);
    assert_whole(&starts_in(&folder, name, 60), 60, 300);
    assert_eq!(fs::read_dir(folder.path().join("c")).unwrap().count(), 1);
}

#[test]
fn what_a_venue_lacks_is_told_and_a_stocks_days_keep_their_dates() {
    let (folder, rest) = (TempDir::new().unwrap(), Server::http(candles));
    let text = said(
        &download(&folder, &rest, "kraken BTC/USD --bar 1h --days 60"),
        0,
    );
    assert_has(&text, &["note: the venue has no candles of BTC/USD from"]);
    let starts = starts_in(&folder, "BTC-USD_kraken_1h.csv", 60);
    assert!((719..=720).contains(&starts.len()), "{}", starts.len());

    said(
        &download(&folder, &rest, "alpaca SPY --bar 1d --days 140"),
        0,
    );
    let days = starts_in(&folder, "SPY_alpaca_1d.csv", DAY);
    assert_eq!(days.len(), 100);
    let read = &json(folder.path(), "fit c/SPY_alpaca_1d.csv --model ewma --json")["read"];
    assert_eq!(read["rows_per_year"], 252.0);
}

#[test]
fn a_page_that_comes_empty_is_told() {
    let rest = Server::http(|request| match request.number {
        1 => Reply::new(200, "[]"),
        _ => candles(request),
    });
    let output = download(
        &TempDir::new().unwrap(),
        &rest,
        "coinbase BTC-USD --bar 5m --days 4",
    );
    assert_has(&said(&output, 0), &["no candles of BTC-USD for 25 h"]);
}

#[test]
fn a_bad_symbol_leaves_no_file_and_stops_no_other() {
    let (folder, rest) = (TempDir::new().unwrap(), Server::http(candles));
    let text = said(
        &download(&folder, &rest, "binance TYPO ETHUSDT --bar 1h --days 2"),
        1,
    );
    assert_has(
        &text,
        &["TYPO: ", "Invalid symbol", "1 of 2 symbols failed"],
    );
    assert_whole(&starts_in(&folder, "ETHUSDT_binance_1h.csv", 60), 60, 2);

    let empty = Server::http(|_| Reply::new(200, "[]"));
    let text = said(&download(&folder, &empty, "binance NEW --bar 1h"), 1);
    assert_has(&text, &["NEW: the venue has no candles"]);
    assert_eq!(fs::read_dir(folder.path().join("c")).unwrap().count(), 1);
}

#[test]
fn what_cannot_work_is_refused_before_any_request() {
    let (folder, rest) = (TempDir::new().unwrap(), Server::http(candles));
    for (words, reason) in [
        ("nasdaq X", "is not a venue"),
        ("json X", "has no candles"),
        ("binance:moon X", "has no market"),
        ("binance BTC/USDT", "BTCUSDT"),
        ("coinbase BTC-USD --bar 4h", "1h, 6h or 1d"),
        ("coinbase BTC-USD --bar 0s", "no candles of 0s"),
        (
            "deribit BTC-26DEC25-90000-C",
            "has no candles of BTC-26DEC25",
        ),
    ] {
        assert_has(&said(&download(&folder, &rest, words), 2), &[reason]);
    }

    fs::create_dir(folder.path().join("c")).unwrap();
    let path = folder.path().join("c/BTCUSDT_binance_1m.csv");
    let header = "time,symbol,open,high,low,close,volume\n";
    let row = "2024-01-01T00:00:00Z,BTCUSDT,1,1,1,1,1\n";
    for text in [
        "my notes".to_owned(),
        format!("{header}{}half", row.replace("BTC", "ETH")),
        format!("{header}{row}{row}"),
    ] {
        fs::write(&path, &text).unwrap();
        assert_has(
            &said(&download(&folder, &rest, "binance BTCUSDT"), 2),
            &["left alone"],
        );
        assert_eq!(fs::read_to_string(&path).unwrap(), text);
    }
    let busy = fs::File::open(&path).unwrap();
    busy.lock().unwrap();
    assert_has(
        &said(&download(&folder, &rest, "binance BTCUSDT"), 2),
        &["another download"],
    );
    assert!(rest.requests().is_empty());
}

#[test]
fn a_symbol_that_looks_like_a_formula_stays_text_and_is_read_back() {
    let rest = Server::http(|_| {
        let row = |hours: i64| {
            let start = (this_minute() / 60 - hours) * 3_600_000;
            serde_json::json!({"t": start, "o": 2, "h": 3, "l": 1, "c": 2.5, "v": 1})
        };
        Reply::new(200, serde_json::Value::from_iter([5, 4, 3].map(row)))
    });
    let folder = TempDir::new().unwrap();
    for _ in 0..2 {
        said(
            &download(&folder, &rest, "hyperliquid @107 --bar 1h --days 1"),
            0,
        );
    }
    let name = "c/%40107_hyperliquid_1h.csv";
    assert_has(
        &fs::read_to_string(folder.path().join(name)).unwrap(),
        &["Z,'@107,2,"],
    );
    let replayed = json(folder.path(), &format!("replay {name} --json"));
    assert_eq!(replayed["symbols"]["@107"]["last_price"], 2.5);
}
