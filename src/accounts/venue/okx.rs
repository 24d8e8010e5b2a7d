//! OKX v5: the trading account. It counts contracts, whose sizes come from the public list.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::Value;

use super::{
    CHECK_CLOCK, CHECK_KEY, CHECK_SECRET, Complaint, FOREIGN_OPTION, UNKNOWN_SIZE, Venue,
    entry_named,
};
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, InverseTerms, Symbol};
use crate::accounts::row::{Row, unusable};
use crate::accounts::session::{Route, Session};
use crate::accounts::sign::{Keys, Signed, Unsigned};

pub(super) static VENUE: Venue = Venue {
    secrets: &["key", "secret", "passphrase"],
    sign,
    complaint: |answer| Complaint::unless_zero(&answer["code"], &answer["msg"]),
    advice: &[
        (50_102, CHECK_CLOCK),
        (50_105, "check the passphrase"),
        (50_111, CHECK_KEY),
        (50_113, CHECK_SECRET),
    ],
    too_fast: &[50_011, 50_061],
    dollar_pairs: |coin| vec![Symbol::new(format!("{coin}-USDT"))],
    ..Venue::new("okx", "BTC-USDT", |session| Box::pin(read(session)))
};

const POSITIONS: Route = Route {
    host: "https://www.okx.com",
    path: "/api/v5/account/positions",
};
const BALANCES: Route = Route {
    path: "/api/v5/account/balance",
    ..POSITIONS
};
const CONTRACTS: Route = Route {
    path: "/api/v5/public/instruments",
    ..POSITIONS
};

fn sign(keys: &Keys, request: &Unsigned) -> Signed {
    let time = format!("{:.3}", request.time.to_jiff());
    let text = format!("{time}GET{}", request.path_and_query());
    let signature = BASE64_STANDARD.encode(keys.digest(&text));
    Signed {
        query: None,
        headers: vec![
            ("OK-ACCESS-KEY", keys.key.expose().into()),
            ("OK-ACCESS-PASSPHRASE", keys.passphrase.expose().into()),
            ("OK-ACCESS-TIMESTAMP", time),
            ("OK-ACCESS-SIGN", signature.clone()),
        ],
        signature,
    }
}

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let mut holdings = Holdings::default();
    let positions = session.get(POSITIONS, "").await?;
    for row in Row(&positions).rows("data")? {
        add_position(session, row, &mut holdings).await?;
    }
    let balances = session.get(BALANCES, "").await?;
    let accounts = Row(&balances).rows("data")?;
    let account = accounts.first().ok_or_else(|| unusable("data"))?;
    for row in account.rows("details")? {
        // Equity is net of loans, and has the open profit and the margin of isolated positions.
        let equity = row.number("eq")?;
        let settled = row.optional_number("cashBal")?.unwrap_or(equity);
        holdings.add_cash(row.text("ccy")?, equity, equity - settled);
    }
    Ok(holdings)
}

async fn add_position(
    session: &mut Session,
    row: Row<'_>,
    holdings: &mut Holdings,
) -> Result<(), Failure> {
    let (name, size) = (row.text("instId")?, row.number("pos")?);
    if size == 0.0 {
        return Ok(());
    }
    let contracts = match row.text("posSide")? {
        "net" => size,
        _ => row.signed(size, "posSide", "long", "short")?,
    };
    let query = match row.text("instType")? {
        "SWAP" => "instType=SWAP",
        "FUTURES" => "instType=FUTURES",
        "OPTION" => {
            holdings.add_unvalued(name, contracts, FOREIGN_OPTION);
            // The coin's equity has the option's value, which is no holding of the coin.
            if let Some(value) = row.optional_number("optVal")? {
                holdings.add_cash(row.text("ccy")?, -value, -value);
            }
            return Ok(());
        }
        _ => {
            let reason = "is a margin position or another kind that cannot be valued";
            holdings.add_unvalued(name, contracts, reason);
            return Ok(());
        }
    };
    let has_it = |list: &Value| terms(list, name).is_some();
    let list = session.look_up(CONTRACTS, query, None, has_it).await?;
    match terms(&list, name) {
        Some(Terms::Linear { coins }) => holdings.add_listed(Symbol::new(name), contracts * coins),
        Some(Terms::Inverse(terms)) => {
            let symbol = Symbol {
                inverse: Some(terms),
                ..Symbol::new(name)
            };
            holdings.add_listed(symbol, contracts);
        }
        None => holdings.add_unvalued(name, contracts, UNKNOWN_SIZE),
    }
    Ok(())
}

/// What one contract is.
enum Terms {
    Linear { coins: f64 },
    Inverse(InverseTerms),
}

fn terms(list: &Value, name: &str) -> Option<Terms> {
    let contract = Row(entry_named(&list["data"], "instId", name)?);
    let size = contract.number("ctVal").ok()? * contract.number("ctMult").ok()?;
    if size <= 0.0 {
        return None;
    }
    let base = name.split('-').next()?;
    let unit = contract.optional_text("ctValCcy")?;
    match contract.optional_text("ctType")? {
        "linear" if unit == base => Some(Terms::Linear { coins: size }),
        "inverse" if unit != base => Some(Terms::Inverse(InverseTerms {
            size,
            base: base.into(),
            quote: unit.into(),
        })),
        _ => None,
    }
}
