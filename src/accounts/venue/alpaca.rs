//! Alpaca: stocks, coins and the dollars beside them. Nothing is signed; the keys go in headers.

use super::{FOREIGN_OPTION, Venue};
use crate::accounts::failure::Failure;
use crate::accounts::holdings::{Holdings, Symbol};
use crate::accounts::row::{Row, rows};
use crate::accounts::session::{Route, Session};
use crate::accounts::sign::Signed;

pub(super) static VENUE: Venue = Venue {
    usual_variables: &[
        ("key", "APCA_API_KEY_ID"),
        ("secret", "APCA_API_SECRET_KEY"),
    ],
    feed_takes_key: true,
    hours: "nyse",
    sign: |keys, _| Signed {
        headers: vec![
            ("APCA-API-KEY-ID", keys.key.expose().into()),
            ("APCA-API-SECRET-KEY", keys.secret.expose().into()),
        ],
        ..Signed::default()
    },
    ..Venue::new("alpaca", "AAPL", |session| Box::pin(read(session)))
};

const POSITIONS: Route = Route {
    host: "https://api.alpaca.markets",
    path: "/v2/positions",
};
const ACCOUNT: Route = Route {
    path: "/v2/account",
    ..POSITIONS
};

async fn read(session: &mut Session) -> Result<Holdings, Failure> {
    let mut holdings = Holdings::default();
    let positions = session.get(POSITIONS, "").await?;
    for row in rows(&positions, "list of positions")? {
        let name = row.text("symbol")?;
        let units = row.signed(row.number("qty")?, "side", "long", "short")?;
        match (row.text("asset_class")?, coin_of(name)) {
            ("us_equity", _) => {
                let symbol = Symbol {
                    quote: Some("USD".into()),
                    ..Symbol::new(name)
                };
                holdings.add_listed(symbol, units);
            }
            ("crypto", Some(coin)) => holdings.add_cash(coin, units, 0.0),
            ("us_option", _) => holdings.add_unvalued(name, units, FOREIGN_OPTION),
            _ => holdings.add_unvalued(name, units, "is of a class that cannot be valued"),
        }
    }
    let account = session.get(ACCOUNT, "").await;
    if let Some(account) = session.if_served("the cash", account)? {
        holdings.add_cash("USD", Row(&account).number("cash")?, 0.0);
    }
    Ok(holdings)
}

/// A holding of a coin is named after its dollar pair, as `BTCUSD` or `BTC/USD`.
fn coin_of(pair: &str) -> Option<&str> {
    let coin = pair.strip_suffix("USD")?.trim_end_matches('/');
    (!coin.is_empty()).then_some(coin)
}
