//! Damaged files of every layout: an error or usable events, never a panic.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::super::read_table;
use super::*;

const FILES: [(&str, &str); 9] = [
    (
        "A.csv",
        "time,symbol,price,size\n2024-01-04T10:00:00.5Z,A,5,1\n2024-01-04T10:00:01Z,B,6,1\n2024-01-04T10:00:02+01:00,A,7,1\n2024-01-04T10:00:03Z,B,6,1\n",
    ),
    (
        "A.csv",
        "Date;Time;Open;Close;Adj Close;Volume\r\n14.01.2024;9:30 PM;1,5;\"1.234,5\";2;3\r\n15.01.2024;21:31;2;2;2;3\r\n",
    ),
    (
        "A.csv",
        "date,A,B\n1/14/24,1,2\n15-Jan-2024,,3\n20240116,(4),5%\n",
    ),
    (
        "A.csv",
        "7,42.5,2,1,2,1700000000000,True,True\n8,42.5,2,1,2,1700000000001,True,True\n",
    ),
    (
        "A.csv",
        "1700000100.5 4 6 3 5 9 2\n1700000400.5 5 8 4 7 9 2\n",
    ),
    (
        "A.csv",
        "date,symbol,ret\n43831.5,A,0.1\n43831.5,B,-0.1\n43832.5,A,0.2\n43832.5,B,0.1\n",
    ),
    (
        "20131007_a_Trade_Tick.csv",
        "34200000,1674100,100,P,1,0\n34200001,1600000,5,D,20100000,0\n",
    ),
    (
        "A.txt",
        "1 {\"data\":{\"s\":\"A\",\"t\":7,\"p\":\"4\",\"q\":\"2\",\"T\":1700000000000}}\n2 {\"s\":\"A\",\"p\":5,\"T\":1700000000001}\n",
    ),
    (
        "A.json",
        "{\"result\":{\"A\":[[1700000100,\"4\",\"6\",\"3\",\"5\",\"4\",\"9\",2]]}}",
    ),
];
const JUNK: [&[u8]; 20] = [
    b"",
    b",",
    b";",
    b"\"",
    b"\n",
    b"\r",
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"-",
    b":",
    b".",
    b" ",
    b"NaN",
    b"inf",
    b"e308",
    b"e-320",
    b"0",
    b"9223372036854775807",
    b"99999999",
];
const FLAGS: [&str; 5] = [
    "",
    "--input returns",
    "--zone America/New_York",
    "--price-scale 1e300",
    "--time-unit days",
];

fn damage(mut bytes: Vec<u8>, edits: &[(Index, usize, &[u8])]) -> Vec<u8> {
    for &(at, length, junk) in edits {
        let at = at.index(bytes.len() + 1);
        bytes.splice(at..bytes.len().min(at + length), junk.iter().copied());
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 1_500, rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn damage_gives_no_panic_and_no_bad_number(
        (name, content) in select(&FILES[..]),
        edits in prop::collection::vec((any::<Index>(), 0..12usize, select(&JUNK[..])), 1..5),
        packing in 0..8,
        flags in select(&FLAGS[..]),
    ) {
        let bytes = match packing {
            0 => gzip(content),
            1 => zip(&[(name, content)]),
            _ => content.into(),
        };
        let (_folder, paths) = save(&[(name, damage(bytes, &edits))]);
        let positive = |price: f64| price > 0.0 && price.is_finite();
        for event in Merged::open(&paths, &options(flags)).into_iter().flatten().flatten() {
            match event {
                Event::Trade(trade) => prop_assert!(positive(trade.price) && trade.size.is_finite()),
                Event::Ohlc(crate::market::Ohlc { bar, .. }) => prop_assert!(positive(bar.close) && bar.open.is_none_or(positive) && bar.volume.is_none_or(f64::is_finite)),
                _ => {}
            }
        }
        if let Ok(table) = read_table(&paths, &options(flags), None) {
            let rows = table.times.as_ref().map_or(table.columns[0].len(), Vec::len);
            prop_assert!(table.columns.iter().all(|column| column.len() == rows && column.iter().all(|n| n.is_finite())));
        }
    }
}
