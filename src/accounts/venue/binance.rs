//! Binance: the spot wallet, and the USD-M and coin-margined futures. Each has a host of its own.

use serde_json::Value;

use super::{CHECK_CLOCK, CHECK_SECRET, Complaint, UNKNOWN_SIZE, Venue, entry_named};
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, InverseTerms, Symbol};
use crate::accounts::row::{Row, rows, unusable};
use crate::accounts::session::{Route, Session};
use crate::accounts::sign::{Keys, Signed, Unsigned, hex};

pub(super) static VENUE: Venue = Venue {
    wallets: &[SPOT, USD_MARGINED, COIN_MARGINED],
    sign,
    complaint: |answer| Complaint::unless_zero(&answer["code"], &answer["msg"]),
    advice: &[
        (-1021, CHECK_CLOCK),
        (-1022, CHECK_SECRET),
        (
            -2015,
            "check the key and the addresses that it allows, or name the wallets that it may read \
             in `markets`",
        ),
    ],
    too_fast: &[-1003],
    dollar_pairs: |coin| {
        let markets = [SPOT, USD_MARGINED].into_iter();
        let pair = |market| Symbol::in_market(format!("{coin}USDT"), market);
        markets.map(pair).collect()
    },
    ..Venue::new("binance", "BTCUSDT", |session| Box::pin(read(session)))
};

/// The wallets are called as the feeds' markets are.
const SPOT: &str = "spot";
const USD_MARGINED: &str = "futures";
const COIN_MARGINED: &str = "inverse";

const SPOT_BALANCES: Route = Route {
    host: "https://api.binance.com",
    path: "/api/v3/account",
};
const USD_POSITIONS: Route = Route {
    host: "https://fapi.binance.com",
    path: "/fapi/v3/positionRisk",
};
const USD_BALANCES: Route = Route {
    path: "/fapi/v3/balance",
    ..USD_POSITIONS
};
const COIN_POSITIONS: Route = Route {
    host: "https://dapi.binance.com",
    path: "/dapi/v1/positionRisk",
};
const COIN_BALANCES: Route = Route {
    path: "/dapi/v1/balance",
    ..COIN_POSITIONS
};
const COIN_CONTRACTS: Route = Route {
    path: "/dapi/v1/exchangeInfo",
    ..COIN_POSITIONS
};

fn sign(keys: &Keys, request: &Unsigned) -> Signed {
    let timing = format!("recvWindow=5000&timestamp={}", request.time.millis());
    let query = match request.query {
        "" => timing,
        own => format!("{own}&{timing}"),
    };
    let signature = hex(keys.digest(&query));
    Signed {
        query: Some(format!("{query}&signature={signature}")),
        headers: vec![("X-MBX-APIKEY", keys.key.expose().into())],
        signature,
    }
}

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let (mut holdings, markets) = (Holdings::default(), session.account.markets.clone());
    if markets.contains(&SPOT) {
        let answer = session.get(SPOT_BALANCES, "omitZeroBalances=true").await?;
        for row in Row(&answer).rows("balances")? {
            let units = row.number("free")? + row.number("locked")?;
            holdings.add_cash(row.text("asset")?, units, 0.0);
        }
    }
    if markets.contains(&USD_MARGINED) {
        read_usd_margined(session, &mut holdings).await?;
    }
    if markets.contains(&COIN_MARGINED) {
        read_coin_margined(session, &mut holdings).await?;
    }
    Ok(holdings)
}

async fn read_usd_margined(session: &mut Session, holdings: &mut Holdings) -> Result<(), Failure> {
    let positions = session.get(USD_POSITIONS, "").await?;
    for row in rows(&positions, "list of positions")? {
        let symbol = Symbol::in_market(row.text("symbol")?, USD_MARGINED);
        holdings.add_listed(symbol, amount(row)?);
        if let Some(profit) = isolated_profit(row)? {
            holdings.add_cash(row.text("marginAsset")?, profit, profit);
        }
    }
    add_balances(&session.get(USD_BALANCES, "").await?, holdings)
}

async fn read_coin_margined(session: &mut Session, holdings: &mut Holdings) -> Result<(), Failure> {
    let positions = session.get(COIN_POSITIONS, "").await;
    // Settings that ask for this wallet alone must not be answered with an empty book.
    let positions = if session.account.markets == [COIN_MARGINED] {
        Some(positions?)
    } else {
        session.if_served("the coin-margined wallet", positions)?
    };
    let Some(positions) = positions else {
        return Ok(());
    };
    for row in rows(&positions, "list of positions")? {
        let (name, contracts) = (row.text("symbol")?, amount(row)?);
        if contracts == 0.0 {
            continue;
        }
        let has_it = |list: &Value| inverse_terms(list, name).is_some();
        let list = session.look_up(COIN_CONTRACTS, "", None, has_it).await?;
        let Some(terms) = inverse_terms(&list, name) else {
            holdings.add_unvalued(name, contracts, UNKNOWN_SIZE);
            continue;
        };
        if let Some(profit) = isolated_profit(row)? {
            holdings.add_cash(&terms.base, profit, profit);
        }
        let symbol = Symbol {
            inverse: Some(terms),
            ..Symbol::in_market(name, COIN_MARGINED)
        };
        holdings.add_listed(symbol, contracts);
    }
    add_balances(&session.get(COIN_BALANCES, "").await?, holdings)
}

/// In hedge mode a symbol has a row for each side.
fn amount(row: Row) -> Result<f64, Failure> {
    let amount = row.number("positionAmt")?;
    match row.optional_text("positionSide") {
        None | Some("BOTH") => Ok(amount),
        Some("LONG") => Ok(amount.abs()),
        Some("SHORT") => Ok(-amount.abs()),
        Some(_) => Err(unusable("positionSide")),
    }
}

/// The open profit of a position with a margin of its own, which `crossUnPnl` leaves out.
fn isolated_profit(row: Row) -> Result<Option<f64>, Failure> {
    if row.number_or_zero("isolatedMargin")? == 0.0 {
        return Ok(None);
    }
    row.optional_number("unRealizedProfit")
}

fn add_balances(answer: &Value, holdings: &mut Holdings) -> Result<(), Failure> {
    for row in rows(answer, "list of balances")? {
        let profit = row.number_or_zero("crossUnPnl")?;
        holdings.add_cash(row.text("asset")?, row.number("balance")? + profit, profit);
    }
    Ok(())
}

fn inverse_terms(list: &Value, name: &str) -> Option<InverseTerms> {
    let contract = Row(entry_named(&list["symbols"], "symbol", name)?);
    let size = contract.number("contractSize").ok()?;
    if size <= 0.0 {
        return None;
    }
    Some(InverseTerms {
        size,
        base: contract.optional_text("baseAsset")?.into(),
        quote: contract.optional_text("quoteAsset")?.into(),
    })
}
