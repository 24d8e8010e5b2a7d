//! A simulated exchange on a loopback websocket, and the settings of a daemon that watches it.

mod market;

use std::fmt::Write;
use std::net::SocketAddr;

use futures::{SinkExt, StreamExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_tungstenite::tungstenite::{self, Message};

use self::market::{ASSETS, Market};
use crate::market::Span;
use crate::wall;

/// The exchange begins with this much of the past, so that the models are fitted at once.
const PAST: Span = Span::from_seconds(900);
pub(crate) const FIRST_SHOCK: Span = Span::from_seconds(10);
pub(crate) const BETWEEN_SHOCKS: Span = market::BETWEEN_SHOCKS;
/// About three times the portfolio's one-second VaR in a calm market.
const VAR_LIMIT: f64 = 550.0;

/// The settings of a daemon that watches the exchange at `exchange`.
pub(crate) fn settings(exchange: SocketAddr) -> String {
    let symbols = ASSETS.map(|asset| asset.symbol);
    let mut positions = String::new();
    for asset in &ASSETS {
        let _ = writeln!(
            positions,
            "{} = {:?}",
            asset.symbol,
            asset.held / asset.price
        );
    }
    format!(
        r#"
        [log]
        level = "warn"

        [clock]
        bar = "1s"
        lateness = "100ms"

        [risk]
        horizons = ["1m"]

        [[feeds]]
        name = "demo"
        venue = "json"
        url = "ws://{exchange}"
        symbols = {symbols:?}
        warm_start = false

        [[alerts.rules]]
        name = "DeskVarLimit"
        metric = "var"
        horizon = "1s"
        above = {VAR_LIMIT:?}
        keep_for = "3s"
        severity = "critical"

        [[portfolios]]
        name = "desk"
        currency = "USD"

        [portfolios.positions]
        {positions}
        "#
    )
}

/// Serves one market to one client after another, for as long as it is polled.
pub(crate) async fn exchange(listener: TcpListener, seed: u64) {
    let now = wall::now();
    let mut market = Market::new(seed, now - PAST, now + FIRST_SHOCK);
    while let Ok((stream, _)) = listener.accept().await {
        // A client that goes away is no fault of the exchange.
        let _ = serve(stream, &mut market).await;
    }
}

async fn serve(stream: TcpStream, market: &mut Market) -> Result<(), tungstenite::Error> {
    stream.set_nodelay(true)?;
    let (mut out, incoming) = tokio_tungstenite::accept_async(stream).await?.split();
    let trading = async {
        loop {
            let (time, frame) = market.trade();
            let wait = time - wall::now();
            if wait > Span::ZERO {
                out.flush().await?;
                tokio::time::sleep(wait.to_std()).await;
            }
            out.feed(Message::text(frame)).await?;
        }
    };
    // Reading is what answers the client's pings.
    tokio::select! {
        outcome = trading => outcome,
        _ = incoming.count() => Ok(()),
    }
}
