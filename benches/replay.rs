//! Times the real `volmon replay` against the `csv` crate alone, and against itself on ten times
//! the rows. Run it with `cargo bench --bench replay`.
//!
//! Times are CPU time, the least of three runs, with the files in the page cache. The replay's
//! includes its start, every refit and the comparison of methods, but no `--out`.

use std::fs::File;
use std::hint::black_box;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use volmon::market::Timestamp;

const SYMBOLS: usize = 20;
const START_MILLIS: i64 = 1_700_000_040_000;

#[derive(Clone, Copy)]
struct Market {
    trades_per_second: i64,
    rfc_3339: bool,
    newest_first: bool,
}

const BUSY: Market = Market {
    trades_per_second: 1_000,
    rfc_3339: false,
    newest_first: false,
};

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    // The peak memory of children can only rise, so the cases go from the smallest to the largest.
    println!("Ten times the rows (target: at most 12 times the time)");
    growth("trades", |scale| trades(folder, BUSY, 500_000 * scale));
    growth("one-minute bars", |scale| bars(folder, 20_000 * scale));
    growth("trades, newest first", |scale| {
        trades(
            folder,
            Market {
                newest_first: true,
                ..BUSY
            },
            500_000 * scale,
        )
    });

    println!("\nAgainst reading and parsing with csv, {SYMBOLS} symbols (target: at most 2 times)");
    let rows = 3_000_000;
    for (name, market) in [
        ("1,000 trades a second, ms", BUSY),
        (
            "1,000 trades a second, RFC 3339",
            Market {
                rfc_3339: true,
                ..BUSY
            },
        ),
        (
            "100 trades a second, ms, with bar refits",
            Market {
                trades_per_second: 100,
                ..BUSY
            },
        ),
    ] {
        let file = trades(folder, market, rows);
        let floor = cpu_seconds(UsageWho::RUSAGE_SELF, || parse(&file, market.rfc_3339));
        let ours = replay(&file);
        let [floor_ns, ours_ns] = [floor, ours].map(|seconds| seconds * 1e9 / rows as f64);
        println!(
            "  {name:42} csv {floor_ns:4.0} ns, replay {ours_ns:4.0} ns a trade: {:.2} times",
            ours / floor
        );
    }
}

fn growth(name: &str, write: impl Fn(i64) -> PathBuf) {
    let [(short, short_peak), (long, long_peak)] = [1, 10].map(|scale| {
        let seconds = replay(&write(scale));
        (
            seconds,
            getrusage(UsageWho::RUSAGE_CHILDREN).unwrap().max_rss() / 1024,
        )
    });
    println!(
        "  {name:22} {short:.3} s and {long:.3} s: {:.1} times; peak {short_peak} and {long_peak} MiB",
        long / short
    );
}

fn cpu_seconds(who: UsageWho, work: impl Fn()) -> f64 {
    let used = || {
        let usage = getrusage(who).unwrap();
        (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
    };
    let once = |_| {
        let before = used();
        work();
        used() - before
    };
    (0..3).map(once).fold(f64::INFINITY, f64::min)
}

fn replay(file: &Path) -> f64 {
    cpu_seconds(UsageWho::RUSAGE_CHILDREN, || {
        let mut command = Command::new(env!("CARGO_BIN_EXE_volmon"));
        let output = command.arg("replay").arg(file).arg("--json").output();
        let output = output.unwrap();
        assert!(output.status.success(), "{output:?}");
    })
}

/// The floor: one reused record, and each cell parsed into its type.
fn parse(file: &Path, rfc_3339: bool) {
    let mut reader = csv::Reader::from_path(file).unwrap();
    let mut record = csv::StringRecord::new();
    while reader.read_record(&mut record).unwrap() {
        let time: i64 = match rfc_3339 {
            true => record[0]
                .parse::<jiff::Timestamp>()
                .unwrap()
                .as_millisecond(),
            false => record[0].parse().unwrap(),
        };
        let (price, size): (f64, f64) = (record[2].parse().unwrap(), record[3].parse().unwrap());
        black_box((time, &record[1], price, size));
    }
}

/// Independent random walks of about 60% a year, on a grid of cents.
fn trades(folder: &Path, market: Market, rows: i64) -> PathBuf {
    let step = 0.6 * (SYMBOLS as f64 / market.trades_per_second as f64 / 31_536_000.0).sqrt();
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(1);
    let mut prices: [f64; SYMBOLS] = std::array::from_fn(|symbol| 200.0 * (symbol + 1) as f64);
    write(folder, "time,symbol,price,size", rows, |file, row| {
        let row = if market.newest_first { rows - row } else { row };
        let millis = START_MILLIS + row * 1_000 / market.trades_per_second;
        let time = if market.rfc_3339 {
            Timestamp::from_millis(millis).to_string()
        } else {
            millis.to_string()
        };
        let symbol = rng.random_range(0..SYMBOLS);
        prices[symbol] *= 1.0 + step * rng.sample::<f64, _>(StandardNormal);
        writeln!(
            file,
            "{time},S{symbol}USDT,{:.2},{:.4}",
            prices[symbol],
            rng.random::<f64>()
        )
    })
}

/// Two symbols with GARCH returns.
fn bars(folder: &Path, minutes: i64) -> PathBuf {
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(2);
    let mut states = [(100.0, 1e-6f64); 2];
    write(folder, "time,symbol,close", 2 * minutes, |file, row| {
        let (price, variance) = &mut states[row as usize % 2];
        let shock = variance.sqrt() * rng.sample::<f64, _>(StandardNormal);
        *price *= shock.exp();
        *variance = 2e-8 + 0.08 * shock * shock + 0.9 * *variance;
        writeln!(
            file,
            "{},S{},{price:.4}",
            START_MILLIS + row / 2 * 60_000,
            row % 2
        )
    })
}

fn write(
    folder: &Path,
    header: &str,
    rows: i64,
    mut row: impl FnMut(&mut BufWriter<File>, i64) -> std::io::Result<()>,
) -> PathBuf {
    let path = folder.join("market.csv");
    let mut file = BufWriter::new(File::create(&path).unwrap());
    writeln!(file, "{header}").unwrap();
    (0..rows)
        .try_for_each(|index| row(&mut file, index))
        .unwrap();
    file.flush().unwrap();
    path
}
