//! `volmon replay` on files of quotes and of options' marks.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::io::Read;
use std::path::Path;
use std::process::Command;

use crate::support::{json, reference, stderr, volmon};

/// 2024-04-01.
const START: i64 = 1_711_929_600;
const DAY: i64 = 86_400;

fn wander(level: f64, step: i64) -> f64 {
    level * (1.0 + 0.01 * (step as f64).powi(2).sin())
}

/// A call and a put in each of 60 hours, and daily history before that.
fn folder_of_options() -> tempfile::TempDir {
    let mut chain = "time,instrument_name,underlying_price,index_price,mark_price,iv\n".to_owned();
    for step in 0..60 {
        let time = START + step * 3_600 + 60;
        let (index, iv) = (wander(3_000.0, step), wander(0.6, step + 1));
        for right in ["C", "P"] {
            writeln!(
                chain,
                "{time},ETH-28JUN24-3000-{right},{index},{index},0.1,{iv}"
            )
            .unwrap();
        }
    }
    let history = |column: &str, level: f64| {
        let row = |day| format!("{},{}\n", START + day * DAY, wander(level, day));
        format!("time,{column}\n{}", String::from_iter((-200..0).map(row)))
    };
    let book = "time,symbol,units\n2024-04-02,ETH-28JUN24-3000-C,-1\n2024-04-02,ETH@cash,0.5\n";
    let folder = tempfile::tempdir().unwrap();
    for (name, content) in [
        ("chain.csv", chain),
        ("book.csv", book.into()),
        ("dvol_eth.csv", history("dvol", 60.0)),
        ("ETH-INDEX_1d.csv", history("close", 3_000.0)),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    folder
}

fn command(folder: impl AsRef<Path>, arguments: &str) -> Command {
    let mut command = volmon();
    command.current_dir(folder).args(arguments.split(' '));
    command
}

#[test]
fn options_replay_around_the_clock_with_the_history_of_their_two_series() {
    let folder = folder_of_options();
    let arguments = "replay chain.csv --positions book.csv --json \
                     --history dvol_eth.csv --history ETH-INDEX_1d.csv";
    let notes = stderr(&command(&folder, arguments).output().unwrap());
    assert!(
        notes.contains("120 marks") && notes.contains("8,760 a year"),
        "{notes}"
    );
    assert!(
        !notes.contains("sessions") && !notes.contains("not used"),
        "{notes}"
    );
    let result = json(&mut command(&folder, arguments));
    for series in ["ETH-INDEX", "ETH-IV"] {
        let seconds = result["symbols"][series]["history_seconds"].as_f64();
        assert!(seconds > Some(190.0 * DAY as f64), "{series} {seconds:?}");
    }
    assert_eq!(result["options"][0]["quotes"], 60);
    assert!(
        result["portfolios"]["book"]["greeks"][0]["vega"]
            .as_f64()
            .unwrap()
            < 0.0
    );
    assert!(result["portfolios"]["book"]["var"].as_f64() > Some(0.0));
    let on_long_bars = command(&folder, &format!("{arguments} --bar 6h")).output();
    assert!(stderr(&on_long_bars.unwrap()).contains("--history changes nothing"));
}

#[test]
fn only_replay_takes_options_and_only_those_whose_terms_are_known() {
    let folder = folder_of_options();
    let chain = std::fs::read_to_string(folder.path().join("chain.csv")).unwrap();
    std::fs::write(
        folder.path().join("odd.csv"),
        chain.replace("-3000-P", "-ODD"),
    )
    .unwrap();
    for (arguments, words) in [
        ("fit chain.csv", "holds options' marks"),
        (
            "replay chain.csv --bar 5m",
            "too far apart for bars of 5m; pass --bar 1h",
        ),
        ("study chain.csv", "holds options' marks"),
        (
            "replay dvol_eth.csv --history chain.csv",
            "holds options' marks",
        ),
        ("replay odd.csv", "ETH-28JUN24-ODD"),
    ] {
        let output = command(&folder, arguments).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{arguments}");
        assert!(stderr(&output).contains(words), "{}", stderr(&output));
    }
}

#[test]
fn a_symbol_keeps_the_terms_that_its_venue_gives_it() {
    let folder = tempfile::tempdir().unwrap();
    let symbols = ["BTC-28JUN24", "BTC-USD", "@107"];
    let mut rows = "time,symbol,price,size\n".to_owned();
    for (second, price) in [(0, 100.0), (60, 100.0), (120, 101.0)] {
        for symbol in symbols {
            writeln!(rows, "{},{symbol},{price},1", START + second).unwrap();
        }
    }
    let mut settings = String::new();
    for (venue, symbol) in ["deribit", "coinbase", "hyperliquid"].iter().zip(symbols) {
        let currency = if *venue == "hyperliquid" {
            "USDC"
        } else {
            "USD"
        };
        settings += &format!(
            "[[feeds]]\nvenue = '{venue}'\nsymbols = ['{symbol}']\n\
             [[portfolios]]\nname = '{venue}'\ncurrency = '{currency}'\npositions = {{ '{symbol}' = 1000 }}\n"
        );
    }
    std::fs::write(folder.path().join("trades.csv"), rows).unwrap();
    std::fs::write(folder.path().join("desk.toml"), settings).unwrap();
    let result = json(&mut command(
        &folder,
        "replay trades.csv -c desk.toml --json",
    ));
    // The inverse future is 1,000 dollars' worth, and the others are 1,000 coins.
    for (venue, expected) in [
        ("deribit", 10.0),
        ("coinbase", 1_000.0),
        ("hyperliquid", 1_000.0),
    ] {
        let profit = result["portfolios"][venue]["profit"].as_f64().unwrap();
        assert!((profit - expected).abs() < 1e-6, "{venue} {profit}");
    }
    assert_eq!(
        result["symbols"].as_object().unwrap().len(),
        3,
        "{}",
        result["symbols"]
    );
}

/// The mids' one-minute returns, less those across a weekend, over the time that the market was open.
/// Its year has 252 days of 24 hours.
fn realised_volatility(path: &Path) -> f64 {
    let mut text = String::new();
    let file = std::fs::File::open(path).unwrap();
    flate2::read::MultiGzDecoder::new(file)
        .read_to_string(&mut text)
        .unwrap();
    let mut closes = BTreeMap::new();
    for line in text.lines().skip(1) {
        let cells = Vec::from_iter(line.split(','));
        let [bid, ask] = [2, 3].map(|column| cells[column].parse::<f64>().unwrap());
        closes.insert(cells[0].parse::<i64>().unwrap() / 60_000, bid.midpoint(ask));
    }
    let (mut squares, mut minutes) = (0.0, 0);
    for pair in Vec::from_iter(closes).windows(2) {
        let [(since, before), (until, after)] = [pair[0], pair[1]];
        if until - since < 24 * 60 {
            squares += (after / before).ln().powi(2);
            minutes += until - since;
        }
    }
    (squares / minutes as f64 * 252.0 * 1_440.0).sqrt()
}

#[test]
#[ignore = "needs VOLMON_REFERENCE_DIR"]
fn oandas_quotes_give_a_calibrated_var_and_the_realised_volatility() {
    let folder = tempfile::tempdir().unwrap();
    for symbol in ["EURUSD", "NZDUSD"] {
        let pair = symbol.to_lowercase();
        let path = reference(&format!("data/quotes/oanda_{pair}_quotes_2014-05.csv.gz"));
        let result = json(command(&folder, "replay --json --out bars.csv").arg(&path));
        let backtest = &result["symbols"][symbol]["backtest"];
        assert!(
            backtest["observations"].as_u64() > Some(14_000),
            "{backtest}"
        );
        assert!(backtest["kupiec_p"].as_f64() > Some(0.01), "{backtest}");

        let rows = std::fs::read_to_string(folder.path().join("bars.csv")).unwrap();
        let cells = rows.lines().map(|line| Vec::from_iter(line.split(',')));
        let own = cells.filter(|cells| cells[1] == symbol);
        let forecasts = Vec::from_iter(own.filter_map(|cells| cells[3].parse::<f64>().ok()));
        let squares: f64 = forecasts
            .iter()
            .map(|volatility| volatility * volatility)
            .sum();
        let ratio = (squares / forecasts.len() as f64).sqrt() / realised_volatility(&path);
        println!("{symbol}: {ratio:.3} of the realised volatility; {backtest}");
        assert!((0.8..=1.25).contains(&ratio), "{symbol} {ratio}");
    }
}
