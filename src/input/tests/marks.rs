//! Files of options.

use std::path::Path;

use super::{options, refusal, save, stream, stream_all};
use crate::input::marks::series_in_name;
use crate::input::{read_candles, read_table};

const HEAD: &str = "time,instrument_name,underlying_price,index_price,mark_price,iv,delta\n";
const ROWS: &str = "\
1700006400000,BTC-1DEC23-40000-C,36100,36000,0.0125,0.5,0.2
1700006400000,BTC-1DEC23-90000-C,36100,36000,0,1.25,0
1700092800000,BTC-1DEC23-40000-C,36100,,0.0125,0.5,0.2
1700179200000,BTC-1DEC23-40000-C,36600,36500,0.015,0.75,0.2
";
const EVENTS: [&str; 4] = [
    "2023-11-15T00:00:00Z BTC-1DEC23-40000-C 0.0125 at 0.5 on 36100 and 36000",
    "2023-11-15T00:00:00Z BTC-1DEC23-90000-C 0 at 1.25 on 36100 and 36000",
    "bad_price",
    "2023-11-17T00:00:00Z BTC-1DEC23-40000-C 0.015 at 0.75 on 36600 and 36500",
];

fn file() -> String {
    [HEAD, ROWS].concat()
}

fn in_percent(suffix: &str) -> String {
    let mut text = file();
    for (fraction, percent) in [("0.5", "50"), ("1.25", "125"), ("0.75", "75")] {
        text = text.replace(&format!(",{fraction},"), &format!(",{percent}{suffix},"));
    }
    text
}

#[test]
fn daily_marks_are_no_bars_and_a_mark_of_zero_counts() {
    assert_eq!(stream("chain.csv", file(), ""), EVENTS);
    let one = stream("chain.csv", file(), "--symbol BTC-1DEC23-90000-C");
    assert_eq!(one, [EVENTS[1]]);
}

#[test]
fn volatilities_in_percent_are_read_only_where_the_file_says_so() {
    let named = |text: String| text.replace(",iv,", ",mark_iv,");
    assert_eq!(stream("chain.csv", named(in_percent("")), ""), EVENTS);
    assert_eq!(stream("chain.csv", in_percent("%"), ""), EVENTS);
    assert!(refusal(in_percent(""), "").contains("look like percent"));
    assert!(refusal(named(file()), "").contains("look like fractions"));
}

#[test]
fn a_missing_column_is_named_and_never_replaced_by_another() {
    for column in ["underlying_price", "index_price", "mark_price", "iv"] {
        let problem = refusal(file().replace(column, "other"), "");
        assert!(
            problem.contains(&format!("no column {column:?}")),
            "{problem}"
        );
    }
}

#[test]
fn an_option_cannot_also_be_a_plain_series() {
    let trades = "time,symbol,price,size\n1700006401000,BTC-1DEC23-40000-C,0.01,1\n";
    let problem = stream_all(&[("a.csv", &*file()), ("b.csv", trades)], "").unwrap_err();
    assert!(problem.to_string().contains("give only its marks"));
}

#[test]
fn marks_are_neither_a_table_nor_history() {
    let (_folder, paths) = save(&[("chain.csv", file())]);
    let table = read_table(&paths, &options(""), None).err();
    let history = read_candles(&paths[0], &options(""), &mut Vec::new()).err();
    for problem in [table, history] {
        assert!(
            problem
                .unwrap()
                .to_string()
                .contains("only `volmon replay`")
        );
    }
}

#[test]
fn a_files_name_may_stand_for_a_series_of_options() {
    for (name, series) in [
        ("past/dvol_eth_daily.csv", Some("ETH-IV")),
        ("BTC_USDC-IV.csv.gz", Some("BTC_USDC-IV")),
        ("btc-index_1h.csv", Some("BTC-INDEX")),
        ("dvol.csv", None),
        ("BTC-IVORY.csv", None),
        ("BTC-USD.csv", None),
    ] {
        assert_eq!(series_in_name(Path::new(name)).as_deref(), series, "{name}");
    }
}

#[test]
fn trades_with_a_mark_beside_them_are_still_trades() {
    let trades = "time,instrument_name,price,amount,index_price,mark_price,iv\n\
                  1700006401000,BTC-PERPETUAL,36001,10,36000,36002,\n";
    let expected = ["2023-11-15T00:00:01Z BTC 36001 x10"];
    assert_eq!(stream("BTC.csv", trades, ""), expected);
}
