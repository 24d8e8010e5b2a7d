//! Hyperliquid: an address's perpetuals on every market, and its spot tokens. It takes no key.

use serde_json::{Value, json};

use super::Venue;
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, Symbol};
use crate::accounts::row::{Row, rows, unusable};
use crate::accounts::session::{Route, Session};
use crate::market::Span;

pub(super) static VENUE: Venue = Venue {
    secrets: &["address"],
    // A poll weighs 24, and 2 more for each builder's market, of a budget of 1,200 a minute.
    shortest_interval: Span::from_seconds(5),
    unknown_request: &[400, 404, 422],
    // An unknown coin may make it close the feed's socket, so no name is tried on the off chance.
    dollar_pairs: |coin| match coin {
        "BTC" | "ETH" | "SOL" | "HYPE" | "PURR" => vec![Symbol::new(coin)],
        _ => Vec::new(),
    },
    ..Venue::new("hyperliquid", "BTC", |session| Box::pin(read(session)))
};

/// Orders go to `/exchange`. This route only answers questions.
const INFO: Route = Route {
    host: "https://api.hyperliquid.xyz",
    path: "/info",
};

/// The spot tokens that are known to be a coin. Anyone may list a token under any free name, so
/// another one need not be the coin that it is called after.
const TOKENS: [(&str, &str); 8] = [
    ("USDC", "USDC"),
    ("USDT0", "USDT"),
    ("USDE", "USDE"),
    ("HYPE", "HYPE"),
    ("PURR", "PURR"),
    ("UBTC", "BTC"),
    ("UETH", "ETH"),
    ("USOL", "SOL"),
];
const MOST_MARKETS: usize = 100;

/// The margin of all markets together, in dollars.
#[derive(Default)]
struct Margin {
    equity: f64,
    open_profit: f64,
}

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let (mut holdings, mut margin) = (Holdings::default(), Margin::default());
    let state = ask(session, "clearinghouseState", None).await?;
    add_perpetuals(Row(&state), None, &mut holdings, &mut margin)?;
    for market in builders_markets(session).await? {
        let state = ask(session, "clearinghouseState", Some(&market)).await?;
        add_perpetuals(Row(&state), Some(&market), &mut holdings, &mut margin)?;
    }
    // A unified account's margin is within its spot balances, and would otherwise count twice.
    let is_unified = is_unified(session).await?;
    if !is_unified {
        holdings.add_cash("USDC", margin.equity, margin.open_profit);
    }
    let spot = ask(session, "spotClearinghouseState", None).await;
    let spot = if is_unified {
        Some(spot?)
    } else {
        session.if_served("the spot tokens", spot)?
    };
    if let Some(spot) = spot {
        let open_profit = if is_unified { margin.open_profit } else { 0.0 };
        add_tokens(Row(&spot), open_profit, &mut holdings)?;
    }
    if holdings.list.is_empty() {
        require_an_account(session).await?;
    }
    Ok(holdings)
}

/// Asks about the account's address, on the venue's own market or on a builder's.
async fn ask(
    session: &mut Session,
    question: &'static str,
    market: Option<&str>,
) -> Result<Value, Failure> {
    let mut body = json!({"type": question, "user": session.account.keys.address.expose()});
    if let Some(market) = market {
        body["dex"] = market.into();
    }
    session.ask(INFO, "", Some(&body)).await
}

async fn builders_markets(session: &mut Session) -> Result<Vec<String>, Failure> {
    let question = json!({"type": "perpDexs"});
    let list = session
        .look_up(INFO, "", Some(&question), Value::is_array)
        .await;
    let Some(list) = session.if_served("the builders' markets", list)? else {
        return Ok(Vec::new());
    };
    let mut markets = rows(&list, "list of markets")?;
    // The venue's own market is listed as `null`.
    markets.retain(|market| !market.0.is_null());
    if markets.len() > MOST_MARKETS {
        return Err(unusable("list of markets"));
    }
    let name = |market: &Row| market.text("name").map(String::from);
    markets.iter().map(name).collect()
}

async fn is_unified(session: &mut Session) -> Result<bool, Failure> {
    let mode = ask(session, "userAbstraction", None).await;
    let Some(mode) = session.if_served("the account's mode", mode)? else {
        return Ok(false);
    };
    let mode = mode.as_str().ok_or_else(|| unusable("account mode"))?;
    Ok(matches!(mode, "unifiedAccount" | "portfolioMargin"))
}

fn add_perpetuals(
    state: Row,
    market: Option<&str>,
    holdings: &mut Holdings,
    margin: &mut Margin,
) -> Result<(), Failure> {
    for row in state.rows("assetPositions")? {
        let position = row.field("position");
        let name = match (position.text("coin")?, market) {
            (coin, Some(market)) if !coin.contains(':') => format!("{market}:{coin}"),
            (coin, _) => coin.to_owned(),
        };
        holdings.add_listed(Symbol::new(name), position.number("szi")?);
        margin.open_profit += position.number_or_zero("unrealizedPnl")?;
    }
    margin.equity += state.field("marginSummary").number("accountValue")?;
    Ok(())
}

/// `open_profit` is that which the balance of USDC includes.
fn add_tokens(state: Row, open_profit: f64, holdings: &mut Holdings) -> Result<(), Failure> {
    for row in state.rows("balances")? {
        let (token, units) = (row.text("coin")?, row.number("total")?);
        match TOKENS.iter().find(|(known, _)| *known == token) {
            Some((_, "USDC")) => holdings.add_cash("USDC", units, open_profit),
            Some((_, coin)) => holdings.add_cash(coin, units, 0.0),
            None => {
                let reason = "is a spot token, whose name does not tell which coin it is";
                holdings.add_unvalued(token, units, reason);
            }
        }
    }
    Ok(())
}

/// The address of an agent wallet, or one with a slip in it, gives an empty answer and no error.
/// So an empty answer is believed only of an address that the venue says is an account.
async fn require_an_account(session: &mut Session) -> Result<(), Failure> {
    let role = ask(session, "userRole", None).await.map_err(|failure| {
        let doubt = "it shows nothing, as an agent wallet's address would, and its role is unknown";
        Failure {
            reason: format!("{doubt}: {failure}"),
            ..failure
        }
    })?;
    match role["role"].as_str() {
        Some("user" | "subAccount" | "vault") => Ok(()),
        Some("agent") => Err(Failure::new(
            "its address is an agent wallet's, which holds nothing; give that of the account itself",
        )),
        _ => Err(Failure::new(
            "the venue knows no account at its address; check the address",
        )),
    }
}
