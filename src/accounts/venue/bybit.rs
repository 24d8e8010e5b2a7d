//! Bybit v5: the unified account's coins, and its positions page by page.

use std::collections::{BTreeMap, BTreeSet};

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::Value;

use super::{CHECK_CLOCK, CHECK_KEY, CHECK_SECRET, Complaint, FOREIGN_OPTION, Venue};
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, Symbol};
use crate::accounts::row::{MOST_ROWS, Row, unusable};
use crate::accounts::session::{Route, Session};
use crate::accounts::sign::{Keys, Signed, Unsigned, hex};

pub(super) static VENUE: Venue = Venue {
    sign,
    complaint: |answer| Complaint::unless_zero(&answer["retCode"], &answer["retMsg"]),
    advice: &[
        (10_002, CHECK_CLOCK),
        (10_003, CHECK_KEY),
        (10_004, CHECK_SECRET),
        (10_005, "let the key read positions and the wallet"),
    ],
    too_fast: &[10_006, 10_018],
    dollar_pairs: |coin| {
        let pair = |market| Symbol::in_market(format!("{coin}USDT"), market);
        ["spot", "linear"].map(pair).into()
    },
    ..Venue::new("bybit", "BTCUSDT", |session| Box::pin(read(session)))
};

const POSITIONS: Route = Route {
    host: "https://api.bybit.com",
    path: "/v5/position/list",
};
const BALANCES: Route = Route {
    path: "/v5/account/wallet-balance",
    ..POSITIONS
};

/// Each category of positions. Linear ones are listed only by the coin in which they settle.
const LISTS: [(&str, Option<&str>); 4] = [
    ("linear", Some("USDT")),
    ("linear", Some("USDC")),
    ("inverse", None),
    ("option", None),
];
const PAGE_ROWS: usize = 200;
const MOST_PAGES: usize = 100;
const RECEIVE_WINDOW: &str = "5000";
/// A cursor comes with its own percent signs, and must go back with them as they are.
const ESCAPED_IN_CURSOR: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'%')
    .remove(b'-')
    .remove(b'_')
    .remove(b'.');

fn sign(keys: &Keys, request: &Unsigned) -> Signed {
    let (time, key) = (request.time.millis().to_string(), keys.key.expose());
    let signature = hex(keys.digest(&format!("{time}{key}{RECEIVE_WINDOW}{}", request.query)));
    Signed {
        query: None,
        headers: vec![
            ("X-BAPI-API-KEY", key.into()),
            ("X-BAPI-TIMESTAMP", time),
            ("X-BAPI-RECV-WINDOW", RECEIVE_WINDOW.into()),
            ("X-BAPI-SIGN", signature.clone()),
        ],
        signature,
    }
}

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let mut holdings = Holdings::default();
    for (category, settlement) in LISTS {
        let mut query = format!("category={category}");
        if let Some(coin) = settlement {
            query += &format!("&settleCoin={coin}");
        }
        for position in all_pages(session, &query).await? {
            add_position(Row(&position), category, settlement, &mut holdings)?;
        }
    }
    let answer = session.get(BALANCES, "accountType=UNIFIED").await?;
    let wallets = Row(&answer).field("result").rows("list")?;
    if wallets.is_empty() {
        return Err(Failure::new("its answer has no unified account"));
    }
    for wallet in wallets {
        for row in wallet.rows("coin")? {
            // `equity` would also have the value of options.
            let profit = row.number_or_zero("unrealisedPnl")?;
            let settled = row.number("walletBalance")? - row.number_or_zero("spotBorrow")?;
            holdings.add_cash(row.text("coin")?, settled + profit, profit);
        }
    }
    Ok(holdings)
}

/// The rows of all pages of one list.
async fn all_pages(session: &mut Session, list: &str) -> Result<Vec<Value>, Failure> {
    // A position that trades between two pages may come on both, and must count once.
    let mut positions = BTreeMap::new();
    let mut query = format!("{list}&limit={PAGE_ROWS}");
    let mut cursors = BTreeSet::new();
    loop {
        let answer = session.get(POSITIONS, &query).await?;
        let result = Row(&answer).field("result");
        let page = result.rows("list")?;
        for row in &page {
            let side = match &row.0["positionIdx"] {
                Value::Null => &row.0["side"],
                index => index,
            };
            let identity = (row.text("symbol")?.to_owned(), side.to_string());
            positions.insert(identity, row.0.clone());
        }
        let cursor = match &result.0["nextPageCursor"] {
            Value::String(cursor) => cursor.as_str(),
            Value::Null if page.len() < PAGE_ROWS => "",
            _ => return Err(unusable("nextPageCursor")),
        };
        if cursor.is_empty() {
            return Ok(positions.into_values().collect());
        }
        let is_new = cursors.insert(cursor.to_owned());
        if !is_new || cursors.len() == MOST_PAGES || positions.len() > MOST_ROWS {
            return Err(Failure::new("its pages of positions do not end"));
        }
        let cursor = utf8_percent_encode(cursor, ESCAPED_IN_CURSOR);
        query = format!("{list}&limit={PAGE_ROWS}&cursor={cursor}");
    }
}

/// A size is in coins for a linear contract and in dollars for an inverse one, as on the feeds.
fn add_position(
    row: Row,
    category: &str,
    settlement: Option<&str>,
    holdings: &mut Holdings,
) -> Result<(), Failure> {
    let is_flat = row.optional_text("side").is_none() && row.number_or_zero("size")? == 0.0;
    if is_flat || row.number("size")? == 0.0 {
        return Ok(());
    }
    let name = row.text("symbol")?;
    let units = row.signed(row.number("size")?, "side", "Buy", "Sell")?;
    if category == "option" {
        holdings.add_unvalued(name, units, FOREIGN_OPTION);
        return Ok(());
    }
    let mut symbol = Symbol::in_market(name, category);
    if let Some(coin) = settlement
        && !name.contains(coin)
    {
        symbol.quote = Some(coin.into());
    }
    holdings.add_listed(symbol, units);
    Ok(())
}
