//! The warm start, and the filling of an outage, from a venue's REST candles.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};
use serde_json::{Value, json};

use crate::feeds::{trades, wait_for_trades};
use crate::support::daemon::Daemon;
use crate::support::mock::{Reply, Request, Server, binance_trade, now_millis};

const MINUTE: i64 = 60_000;
const SYMBOLS: [&str; 2] = ["BTCUSDT", "ETHUSDT"];

/// Closes by minute, from two days ago: GARCH with 0.1% a minute, and a correlation of 0.6.
static MARKET: LazyLock<Vec<(i64, [f64; 2])>> = LazyLock::new(|| {
    let mut normals = StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(1));
    let (mut prices, mut variances) = ([100.0; 2], [1e-6_f64; 2]);
    let minute = now_millis() / MINUTE;
    let mut step = |minute| {
        let [common, own]: [f64; 2] = std::array::from_fn(|_| normals.next().unwrap());
        for (i, shock) in [common, 0.6 * common + 0.8 * own].into_iter().enumerate() {
            let change = variances[i].sqrt() * shock;
            prices[i] *= change.exp();
            variances[i] = 5e-8 + 0.05 * change * change + 0.9 * variances[i];
        }
        (minute * MINUTE, prices)
    };
    (minute - 2_880..minute + 60).map(&mut step).collect()
});

/// Pages of 400, up to and including the unfinished candle, whose close is absurd.
fn klines(request: &Request) -> Reply {
    let symbol = SYMBOLS
        .iter()
        .position(|s| *s == request.query["symbol"])
        .unwrap();
    let (start, now) = (
        request.query["startTime"].parse::<i64>().unwrap(),
        now_millis(),
    );
    let rows = MARKET
        .iter()
        .filter(|(time, _)| (start..=now).contains(time))
        .take(400);
    let row = |(time, closes): &(i64, [f64; 2])| {
        let close = if time + MINUTE > now {
            1e6
        } else {
            closes[symbol]
        }
        .to_string();
        json!([time, close, close, close, close, "1"])
    };
    Reply::new(200, rows.map(row).collect::<Value>())
}

fn start(venue: &Server, rest: &Server) -> Daemon {
    let (symbols, url, rest_url) = (json!(SYMBOLS), venue.url(), rest.url());
    Daemon::start(&format!(
        "[models]\nwindow = 1500\n\
         [[feeds]]\nvenue = 'binance'\nsymbols = {symbols}\nurl = '{url}'\nrest_url = '{rest_url}'"
    ))
}

#[test]
fn the_first_scrape_after_ready_has_fitted_models_despite_paging_and_a_429() {
    let rest = Server::http(|request| match request.number {
        2 => Reply::new(429, "{}").retry_after(2),
        _ => klines(request),
    });
    let venue = Server::playing(Vec::new());
    let daemon = start(&venue, &rest);
    let scrape = daemon.metrics();
    for symbol in SYMBOLS {
        let labels = [("symbol", symbol), ("model", "garch")];
        assert!(
            !scrape.all("volmon_model_info", &labels).is_empty(),
            "{}",
            scrape.text()
        );
        let volatility = scrape.get(
            "volmon_volatility_ratio",
            &[("symbol", symbol), ("clock", "bar")],
        );
        assert!((0.4..1.3).contains(&volatility.unwrap()), "{volatility:?}");
    }
    assert!(
        !scrape
            .all("volmon_covariance_model_info", &[("model", "dcc")])
            .is_empty()
    );
    assert!((0.45..0.75).contains(&scrape.all("volmon_correlation_ratio", &[])[0]));

    let requests = rest.requests();
    let again = requests[3..]
        .iter()
        .find(|r| r.query == requests[2].query)
        .unwrap();
    assert!(requests.len() >= 9 && (again.arrived - requests[2].arrived).as_secs() >= 2);
}

#[test]
fn a_failed_warm_start_is_a_warning_and_a_cold_start() {
    let rest = Server::http(|_| Reply::new(451, "not in your region"));
    let venue = Server::playing(vec![binance_trade("BTCUSDT", 1, 100.0, now_millis())]);
    let daemon = start(&venue, &rest);
    assert!(
        wait_for_trades(&daemon, 1)
            .all("volmon_volatility_ratio", &[])
            .is_empty()
    );
    let log = daemon.log();
    assert!(log.contains("HTTP 451 not in your region") && log.contains("market = \"us\""));
}

#[test]
fn the_hole_after_an_outage_is_filled_from_candles() {
    let (before, _) = MARKET[2_880 - 30];
    let venue = Server::websocket(move |client| {
        let (time, closes) = MARKET[if client.request.number == 0 {
            2_880 - 30
        } else {
            2_880
        }];
        client.send(binance_trade(
            "BTCUSDT",
            client.request.number as u64,
            closes[0],
            time,
        ));
        if client.request.number > 0 {
            client.hold();
        }
    });
    // Until the outage is over, the venue's history stops where the first connection does.
    let venue = Arc::new(venue);
    let watched = Arc::clone(&venue);
    let rest = Server::http(move |request| {
        let mut rows: Vec<Value> = serde_json::from_str(&klines(request).body).unwrap();
        rows.retain(|row| watched.requests().len() > 1 || row[0].as_i64() < Some(before));
        Reply::new(200, json!(rows))
    });
    let daemon = start(&venue, &rest);
    // The warm start reaches back one window from now, and the hole is the last 30 bars of it.
    daemon.wait_for("a whole window of bars", |m| {
        let counts = m.all("volmon_bars_total", &[]);
        counts.len() == SYMBOLS.len() && counts.iter().all(|bars| *bars >= 1_500.0)
    });
}

#[test]
fn the_hole_that_a_jump_in_trade_ids_shows_is_filled_from_candles_on_the_same_connection() {
    let ((before, first), (after, last)) = (MARKET[2_880 - 30], MARKET[2_880]);
    let resumed = Arc::new(AtomicBool::new(false));
    let (resume, has_resumed) = (Arc::clone(&resumed), Arc::clone(&resumed));
    // ETHUSDT flows on, so only the ids show that half an hour of BTCUSDT is missing.
    let venue = Server::websocket(move |client| {
        client.send(binance_trade("BTCUSDT", 1, first[0], before));
        for (id, (time, closes)) in (0..).zip(&MARKET[2_880 - 30..=2_880]) {
            client.send_all(
                [id * 2, id * 2 + 1].map(|id| binance_trade("ETHUSDT", id, closes[1], *time)),
            );
        }
        while !resume.load(Ordering::SeqCst) && client.send(r#"{"result":null}"#) {
            std::thread::sleep(std::time::Duration::from_millis(50));
        }
        client.send(binance_trade("BTCUSDT", 901, last[0], after));
        client.hold();
    });
    let rest = Server::http(move |request| {
        let mut rows: Vec<Value> = serde_json::from_str(&klines(request).body).unwrap();
        rows.retain(|row| has_resumed.load(Ordering::SeqCst) || row[0].as_i64() < Some(before));
        Reply::new(200, json!(rows))
    });
    let daemon = start(&venue, &rest);
    let bars =
        |m: &crate::support::metrics::Metrics| m.sum("volmon_bars_total", &[("symbol", "BTCUSDT")]);
    let holed = bars(&daemon.wait_for("the first trades", |m| trades(m) == 63.0));
    resumed.store(true, Ordering::SeqCst);
    let scrape = daemon.wait_for("the hole's bars", |m| bars(m) >= holed + 25.0);
    assert_eq!(scrape.sum("volmon_trades_lost_total", &[]), 899.0);
    assert_eq!(venue.requests().len(), 1);
}
