//! What columns are usually called. Each list is in order of preference.
//!
//! Single letters are left out: in a wide file they are tickers.

use super::error::{Problem, list};

pub(super) type Names = &'static [&'static str];

pub(super) const TIME: Names = &[
    "time",
    "timestamp",
    "datetime",
    "date",
    "opentime",
    "transacttime",
    "tradetime",
    "starttime",
    "tradedate",
    "unix",
    "unixtime",
    "epoch",
    "mts",
    "gmttime",
    "utc",
    "observationdate",
    "datum",
    "zeit",
    "ts",
    "dt",
    "day",
];
/// Those that no instrument has.
pub(super) const PLAIN_TIME: Names = TIME.split_at(4).0;
pub(super) const SYMBOL: Names = &[
    "symbol",
    "ticker",
    "sym",
    "symroot",
    "instrument",
    "instrumentid",
    "instid",
    "productid",
    "pair",
    "asset",
    "name",
    "security",
    "code",
    "stock",
    "market",
];
pub(super) const ADJUSTED_CLOSE: Names = &["adjclose", "adjustedclose", "closeadj"];
pub(super) const CLOSE: Names = &[
    "close",
    "closelast",
    "closeprice",
    "closingprice",
    "schlusskurs",
];
pub(super) const PRICE: Names = &[
    "price",
    "tradeprice",
    "lastprice",
    "last",
    "pxlast",
    "mid",
    "midprice",
    "kurs",
    "preis",
];
pub(super) const OPEN: Names = &["open", "openprice"];
pub(super) const HIGH: Names = &["high", "highprice"];
pub(super) const LOW: Names = &["low", "lowprice"];
pub(super) const SIZE: Names = &[
    "size",
    "qty",
    "quantity",
    "volume",
    "amount",
    "tradesize",
    "shares",
    "basevolume",
    "vol",
];
pub(super) const ID: Names = &["tradeid", "aggtradeid", "trdmatchid", "id"];
pub(super) const CONDITION: Names = &[
    "cond",
    "condition",
    "conditions",
    "salecondition",
    "trscond",
];
pub(super) const CORRECTION: Names = &["corr", "trcorr"];
pub(super) const RETURN: Names = &[
    "return",
    "returns",
    "ret",
    "logreturn",
    "logreturns",
    "logret",
];
pub(super) const DURATION: Names = &["adjduration", "duration", "durations"];

/// A name without its case, punctuation or a unit in brackets: `Adj. Close (USD)` is `adjclose`.
pub(super) fn key(name: &str) -> String {
    let bare = name
        .split(['(', '['])
        .find(|part| !part.trim().is_empty())
        .unwrap_or(name);
    bare.chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect()
}

/// The columns that have one of the `usual` names, best first.
pub(super) fn matching(names: &[String], usual: Names) -> Vec<usize> {
    let rank = |name: &String| {
        let key = key(name);
        let find = |key: &str| usual.iter().position(|usual| *usual == key);
        let units = ["ms", "us", "ns", "s", "utc", "usd"];
        let without_unit = || {
            let (name, unit) = name.rsplit_once(['_', ' '])?;
            units
                .contains(&&*unit.to_lowercase())
                .then(|| find(&self::key(name)))?
        };
        find(&key).or_else(without_unit)
    };
    let mut ranked: Vec<_> = names
        .iter()
        .enumerate()
        .filter_map(|(i, n)| Some((rank(n)?, i)))
        .collect();
    ranked.sort_unstable();
    ranked.into_iter().map(|(_, column)| column).collect()
}

/// How many of these names mean something.
pub(super) fn count_known(names: &[String]) -> usize {
    [
        TIME,
        SYMBOL,
        ADJUSTED_CLOSE,
        CLOSE,
        PRICE,
        OPEN,
        SIZE,
        RETURN,
        DURATION,
    ]
    .iter()
    .map(|usual| matching(names, usual).len())
    .sum()
}

/// The column that a user means: by its exact name, by its name loosely, or by its number from 1.
pub(super) fn find(names: &[String], wanted: &str) -> Result<usize, Problem> {
    let loose = key(wanted);
    let tests: [&dyn Fn(&String) -> bool; 2] = [&|name| name == wanted.trim(), &|name| {
        !loose.is_empty() && key(name) == loose
    }];
    for test in tests {
        let mut found = (0..names.len()).filter(|&column| test(&names[column]));
        match (found.next(), found.next()) {
            (Some(column), None) => return Ok(column),
            (Some(_), Some(_)) => return Err(Problem::TwinColumns(wanted.into())),
            _ => {}
        }
    }
    let number = wanted
        .trim()
        .parse()
        .ok()
        .filter(|number| (1..=names.len()).contains(number));
    number
        .map(|number| number - 1)
        .ok_or_else(|| Problem::NoColumn {
            name: wanted.into(),
            available: list(names),
        })
}
