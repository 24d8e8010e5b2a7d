//! The VaR of hedged books of options, against Deribit's own marks of 2026.

use std::collections::BTreeMap;
use std::io::Read;

use serde_json::json;
use volmon::engine::{Engine, FeedSpec, Source};
use volmon::market::{Event, FeedId, OptionMark, Span, SymbolId, Timestamp};

use crate::support::black::Terms;
use crate::support::reference;

const FILE: &str = "data/options/deribit_btc_options_2026.csv.gz";
/// The snapshots before the first forecast that counts.
const WARM_UP: usize = 150;

#[derive(serde::Deserialize)]
struct Row {
    time: i64,
    instrument_name: String,
    underlying_price: f64,
    index_price: f64,
    mark_price: f64,
    iv: f64,
    delta: f64,
}

type Book = BTreeMap<String, f64>;

fn snapshots() -> Vec<Vec<Row>> {
    let (file, mut text) = (std::fs::File::open(reference(FILE)).unwrap(), String::new());
    flate2::read::GzDecoder::new(file)
        .read_to_string(&mut text)
        .unwrap();
    let mut snapshots = BTreeMap::<i64, Vec<Row>>::new();
    for row in csv::Reader::from_reader(text.as_bytes()).deserialize::<Row>() {
        let row = row.unwrap();
        snapshots.entry(row.time).or_default().push(row);
    }
    snapshots.into_values().collect()
}

/// The call nearest to this delta, in the expiry nearest to so many days, and the put of its strike.
fn strike(rows: &[Row], days: f64, delta: f64) -> [&Row; 2] {
    let off = |row: &Row| {
        let years = Terms::of(&row.instrument_name)
            .unwrap()
            .years(Timestamp::from_millis(row.time));
        ((years * 365.0 - days).abs(), (row.delta - delta).abs())
    };
    let with_put = |call: &'_ Row| {
        let name = call.instrument_name.strip_suffix("-C")?.to_owned() + "-P";
        rows.iter().position(|row| row.instrument_name == name)
    };
    let pairs = rows
        .iter()
        .filter_map(|call| Some([call, &rows[with_put(call)?]]));
    pairs
        .min_by(|[a, _], [b, _]| off(a).partial_cmp(&off(b)).unwrap())
        .unwrap()
}

/// Each is hedged with the coin.
fn books(rows: &[Row]) -> BTreeMap<&'static str, Book> {
    let hedged = |legs: &[(&Row, f64)]| {
        let mut book = Book::new();
        for (row, units) in legs {
            *book.entry(row.instrument_name.clone()).or_default() += units;
            *book.entry("BTC@cash".into()).or_default() -= units * row.delta;
        }
        book
    };
    let ([call, put], [short_call, short_put]) = (strike(rows, 30.0, 0.5), strike(rows, 7.0, 0.5));
    let ([high, _], [_, low]) = (strike(rows, 30.0, 0.25), strike(rows, 30.0, 0.75));
    let [far, _] = strike(rows, 50.0, 0.5);
    BTreeMap::from([
        ("short 30", hedged(&[(call, -1.0), (put, -1.0)])),
        ("long 30", hedged(&[(call, 1.0), (put, 1.0)])),
        ("short 7", hedged(&[(short_call, -1.0), (short_put, -1.0)])),
        ("skew", hedged(&[(high, 1.0), (low, -1.0)])),
        ("calendar", hedged(&[(short_call, -1.0), (far, 0.5)])),
    ])
}

/// The marks times the index.
fn value(book: &Book, rows: &[Row]) -> Option<f64> {
    let coins = |(name, units): (&String, &f64)| match &**name {
        "BTC@cash" => Some(*units),
        _ => Some(
            units
                * rows
                    .iter()
                    .find(|row| row.instrument_name == *name)?
                    .mark_price,
        ),
    };
    Some(book.iter().map(coins).sum::<Option<f64>>()? * rows[0].index_price)
}

fn assert_as_promised(records: &BTreeMap<&str, (u64, u64)>, fewest_forecasts: u64) {
    println!("forecasts and breaches: {records:?}");
    for (name, &(forecasts, breaches)) in records {
        // Spreads rest on factors of fixed size, which are meant to be cautious.
        let least = if name.ends_with(['0', '7']) { 3 } else { 0 };
        assert!(forecasts >= fewest_forecasts, "{name}: {records:?}");
        assert!((least..=14).contains(&breaches), "{name}: {records:?}");
    }
}

/// The snapshots are unevenly spaced, so each VaR is interpolated between two horizons.
#[test]
#[ignore = "needs the reference data"]
fn from_one_snapshot_to_the_next_each_book_is_breached_about_once_in_a_hundred() {
    const HOURS: [f64; 4] = [1.0, 4.0, 7.0, 14.0];
    let snapshots = snapshots();
    let mut names = Vec::from_iter(snapshots.iter().flatten().map(|row| &*row.instrument_name));
    names.sort_unstable();
    names.dedup();
    let portfolios = books(&snapshots[0]).into_keys();
    let settings = json!({
        "clock": {"bar": "1h", "closed_after": "2d"},
        "risk": {"horizons": HOURS.map(|hours| format!("{hours}h"))},
        "portfolios": Vec::from_iter(portfolios.map(|name| json!({"name": name, "currency": "USD"}))),
    });
    let feed = FeedSpec::new("file", Source::File, names.clone()).with_venue("deribit");
    let mut engine = Engine::new(&serde_json::from_value(settings).unwrap(), &[feed]).unwrap();
    let mut records = BTreeMap::<&str, (u64, u64)>::new();
    for (number, [rows, next]) in snapshots.array_windows().enumerate() {
        for row in rows {
            let id = names.binary_search(&&*row.instrument_name).unwrap();
            let (symbol, time) = (SymbolId(id as u32), Timestamp::from_millis(row.time));
            let (forward, index) = (row.underlying_price, row.index_price);
            let mark = OptionMark::new(symbol, time, row.mark_price, row.iv, forward, index);
            engine.apply(FeedId(0), &Event::OptionMark(mark));
        }
        for job in engine.take_output().refits {
            engine.finish_refit(job.run());
        }
        if number < WARM_UP {
            continue;
        }
        let books = books(rows);
        for (name, book) in &books {
            engine.set_positions(name, book.clone()).unwrap();
        }
        let hours = Span::from_millis(next[0].time - rows[0].time).seconds() / 3600.0;
        let longer = HOURS.partition_point(|&own| own < hours).clamp(1, 3);
        let [from, to] = [longer - 1, longer].map(|place| HOURS[place].sqrt());
        for ((name, book), view) in books.iter().zip(engine.snapshot().portfolios) {
            let [low, high] = [longer - 1, longer].map(|place| view.risk[place].var.unwrap());
            let var = low + (high - low) * (hours.sqrt() - from) / (to - from);
            if let Some((before, after)) = value(book, rows).zip(value(book, next)) {
                let (forecasts, breaches) = records.entry(name).or_default();
                *forecasts += 1;
                *breaches += u64::from(before - after > var);
            }
            // A flat book makes no forecasts in the hours up to the next snapshot.
            engine.set_positions(name, Book::new()).unwrap();
        }
    }
    assert_as_promised(&records, 780);
}

#[test]
#[ignore = "needs the reference data"]
fn replayed_on_six_hour_bars_the_same_books_are_too() {
    let snapshots = snapshots();
    let mut history = "time,portfolio,symbol,units\n".to_owned();
    for rows in &snapshots {
        for (name, book) in books(rows) {
            for (symbol, units) in book {
                history += &format!("{},{name},{symbol},{units}\n", rows[0].time);
            }
        }
    }
    let folder = tempfile::tempdir().unwrap();
    let positions = folder.path().join("positions.csv");
    std::fs::write(&positions, history).unwrap();
    let mut command = crate::support::volmon();
    command.args(["replay", "--bar", "6h", "--json", "--positions"]);
    let output = command
        .arg(positions)
        .arg(reference(FILE))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let found: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
    let record = |name| {
        let count = |key: &str| found["portfolios"][name]["backtest"][key].as_u64().unwrap();
        (name, (count("observations"), count("breaches")))
    };
    // A bar without a snapshot is not scored, and nor is the one after it.
    assert_as_promised(&books(&snapshots[0]).into_keys().map(record).collect(), 700);
    let profit = |[rows, next]: &[Vec<Row>; 2]| {
        let book = &books(rows)["short 30"];
        value(book, next).unwrap() - value(book, rows).unwrap()
    };
    let truth: f64 = snapshots.array_windows().map(profit).sum();
    let profit = found["portfolios"]["short 30"]["profit"].as_f64().unwrap();
    assert!((profit - truth).abs() < 1e-4, "{profit} against {truth}");
}
