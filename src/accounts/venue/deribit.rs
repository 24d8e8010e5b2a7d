//! Deribit: the futures, options and coins of one account or subaccount.

use serde_json::Value;

use super::{Complaint, Venue};
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, Symbol};
use crate::accounts::row::Row;
use crate::accounts::session::{Route, Session};
use crate::accounts::sign::{Keys, Signed, Unsigned, hex};
use crate::market::DeribitName;

pub(super) static VENUE: Venue = Venue {
    sign,
    complaint,
    advice: &[
        (13_004, "check the key, which is the client's id"),
        (
            13_009,
            "check the secret, this machine's clock, and that the key has trade:read and account:read",
        ),
    ],
    too_fast: &[10_028],
    // Its spot markets are too thin to measure a volatility on.
    dollar_pairs: |coin| match coin {
        "BTC" | "ETH" => vec![Symbol::new(format!("{coin}-PERPETUAL"))],
        _ => vec![Symbol::new(format!("{coin}_USDC-PERPETUAL"))],
    },
    ..Venue::new("deribit", "BTC-PERPETUAL", |session| {
        Box::pin(read(session))
    })
};

const POSITIONS: Route = Route {
    host: "https://www.deribit.com",
    path: "/api/v2/private/get_positions",
};
const BALANCES: Route = Route {
    path: "/api/v2/private/get_account_summaries",
    ..POSITIONS
};

fn sign(keys: &Keys, request: &Unsigned) -> Signed {
    let (time, nonce) = (request.time.millis(), request.nonce);
    let text = format!("{time}\n{nonce}\nGET\n{}\n\n", request.path_and_query());
    let (signature, id) = (hex(keys.digest(&text)), keys.key.expose());
    let proof = format!("deri-hmac-sha256 id={id},ts={time},nonce={nonce},sig={signature}");
    Signed {
        query: None,
        headers: vec![("Authorization", proof)],
        signature,
    }
}

fn complaint(answer: &Value) -> Option<Complaint> {
    let error = &answer["error"];
    if error.is_null() {
        return None;
    }
    Some(Complaint::new(&error["code"], &error["message"]))
}

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let mut holdings = Holdings::default();
    let positions = session.get(POSITIONS, "currency=any").await?;
    let mut coins_of_options = Vec::new();
    for row in Row(&positions).rows("result")? {
        let (name, size) = (row.text("instrument_name")?, row.number("size")?);
        if size == 0.0 {
            continue;
        }
        let signed = |size| row.signed(size, "direction", "buy", "sell");
        let Some(contract) = DeribitName::read(name) else {
            holdings.add_unvalued(name, signed(size)?, "is neither a future nor an option");
            continue;
        };
        // A future's `size` is in dollars even if it is linear, which the engine counts in coins.
        let size = if contract.is_option() || contract.is_inverse() {
            size
        } else {
            row.number("size_currency")?
        };
        holdings.add_listed(Symbol::new(name), signed(size)?);
        if contract.is_option() && contract.is_inverse() {
            coins_of_options.push(contract.base);
        } else if contract.is_option() {
            coins_of_options.push(contract.quote);
        }
    }
    let balances = session.get(BALANCES, "").await?;
    for row in Row(&balances).field("result").rows("summaries")? {
        let coin = row.text("currency")?;
        // Equity has the options' value, and they are positions of their own.
        let options = if coins_of_options.contains(&coin) {
            row.number("options_value")?
        } else {
            row.number_or_zero("options_value")?
        };
        let units = row.number("equity")? - options;
        let settled = row.optional_number("balance")?.unwrap_or(units);
        holdings.add_cash(coin, units, units - settled);
    }
    Ok(holdings)
}
