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
    "tsevent",
    "tsrecv",
    "windowstart",
    "dates",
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
/// These hold symbols even as numbers, but only in a file in which they vary.
pub(super) const CODE: Names = &[
    "code",
    "instrumentid",
    "permno",
    "gvkey",
    "isin",
    "cusip",
    "ric",
    "secid",
    "tscode",
    "stockcode",
    "stockid",
    "代码",
    "股票代码",
    "证券代码",
    "コード",
    "銘柄コード",
    "종목코드",
];
pub(super) const ADJUSTED_CLOSE: Names = &[
    "adjclose",
    "adjustedclose",
    "closeadj",
    "adjusted",
    "adjcloseprice",
    "調整後終値",
];
pub(super) const CLOSE: Names = &[
    "close",
    "closelast",
    "closeprice",
    "closingprice",
    "schlusskurs",
    "schluss",
    "cierre",
    "fechamento",
    "clôture",
    "cloture",
    "chiusura",
    "slotkoers",
    "zamknięcie",
    "zamkniecie",
    "kapanış",
    "закрытие",
    "收盘",
    "收盘价",
    "收盤價",
    "終値",
    "종가",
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
    "lasttradedprice",
    "prc",
    "单位净值",
    "基準価額",
    "zuletzt",
    "último",
    "ultimo",
    "dernier",
    "cours",
    "precio",
    "preço",
    "prezzo",
    "cena",
    "цена",
];
pub(super) const BID: Names = &[
    "bid",
    "bidprice",
    "bidpx",
    "bestbid",
    "bestbidprice",
    "bidpx00",
    "pxbid",
    "bidclose",
    "closebid",
];
pub(super) const ASK: Names = &[
    "ask",
    "askprice",
    "askpx",
    "bestask",
    "bestaskprice",
    "askpx00",
    "pxask",
    "offer",
    "ofr",
    "askclose",
    "closeask",
];
pub(super) const OPEN: Names = &["open", "openprice", "pxopen"];
pub(super) const HIGH: Names = &["high", "highprice", "pxhigh"];
pub(super) const LOW: Names = &["low", "lowprice", "pxlow"];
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
    "pxvolume",
];
/// What may stand beside a ticker in a column's name.
pub(super) const FIELDS: [Names; 9] = [
    ADJUSTED_CLOSE,
    CLOSE,
    PRICE,
    BID,
    ASK,
    OPEN,
    HIGH,
    LOW,
    SIZE,
];
/// Numbers that are never a series of their own.
pub(super) const NO_SERIES: Names = &["volume", "size", "qty", "quantity", "year", "month"];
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

/// The place of a name among the `usual` ones. A unit may follow it, as in `time_ms`, and a number may
/// come before it, as in `4. close`.
fn rank(name: &str, usual: Names) -> Option<usize> {
    let find = |name: &str| {
        let key = key(name);
        usual.iter().position(|usual| *usual == key)
    };
    let without_unit = || {
        let (name, unit) = name.rsplit_once(['_', ' '])?;
        let units = ["ms", "us", "ns", "s", "utc", "usd"];
        units.contains(&&*unit.to_lowercase()).then(|| find(name))?
    };
    let without_number = || {
        let (number, name) = name.split_once(". ")?;
        number
            .starts_with(|c: char| c.is_ascii_digit())
            .then(|| find(name))?
    };
    find(name).or_else(without_unit).or_else(without_number)
}

pub(super) fn is(name: &str, usual: Names) -> bool {
    rank(name, usual).is_some()
}

/// The best column of a `usual` name that suits. Two of one name are an error.
pub(super) fn best(
    names: &[String],
    usual: Names,
    suits: impl Fn(usize) -> bool,
) -> Result<Option<usize>, Problem> {
    let suitable = (0..names.len()).filter(|&column| suits(column));
    let mut found = Vec::from_iter(suitable.filter_map(|c| Some((rank(&names[c], usual)?, c))));
    found.sort_unstable();
    match found[..] {
        [(_, a), (_, b), ..] if key(&names[a]) == key(&names[b]) => {
            Err(Problem::TwinColumns(names[a].clone()))
        }
        _ => Ok(found.first().map(|&(_, column)| column)),
    }
}

/// The columns that have one of the `usual` names, best first.
pub(super) fn matching(names: &[String], usual: Names) -> Vec<usize> {
    let mut ranked: Vec<_> = names
        .iter()
        .enumerate()
        .filter_map(|(i, n)| Some((rank(n, usual)?, i)))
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
        BID,
        OPEN,
        SIZE,
        RETURN,
        DURATION,
    ]
    .iter()
    .map(|usual| matching(names, usual).len())
    .sum()
}

/// Whether a user who typed `wanted` may mean this name. What is in brackets may be left out, but if it
/// is given it must agree: `VaR (95%)` is not `VaR (99%)`.
pub(super) fn is_loosely(name: &str, wanted: &str) -> bool {
    let whole = |name: &str| key(&name.replace(['(', '['], ""));
    let wanted = whole(wanted);
    !wanted.is_empty() && (wanted == key(name) || wanted == whole(name))
}

/// The column that a user means: by its exact name, by its name loosely, or by its number from 1.
pub(super) fn find(names: &[String], wanted: &str) -> Result<usize, Problem> {
    let tests: [&dyn Fn(&String) -> bool; 2] = [&|name| name == wanted.trim(), &|name| {
        is_loosely(name, wanted)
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
