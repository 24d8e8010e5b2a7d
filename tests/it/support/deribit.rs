//! A Deribit on loopback whose index and implied volatility wander, and a desk that trades on it.

use std::time::Duration;

use serde_json::json;
use volmon::market::Timestamp;

use super::black::Terms;
use super::mock::{Server, now_millis};

/// The call and the put at 60,000 that expire in 30 days.
pub fn straddle() -> [String; 2] {
    let expiry = jiff::Timestamp::from_millisecond(now_millis() + 30 * 86_400_000).unwrap();
    let date = expiry.strftime("%-d%b%y").to_string().to_uppercase();
    ["C", "P"].map(|right| format!("BTC-{date}-60000-{right}"))
}

pub fn venue() -> Server {
    let options = straddle();
    Server::websocket(move |client| {
        let (mut index, mut volatility) = (60_000.0, 0.6);
        // It ends by itself after ten minutes.
        for step in 1..30_000 {
            let wander = |offset: f64| (f64::from(step).powi(2) + offset).sin();
            index *= 1.0 + 2e-5 * wander(0.0);
            volatility *= 1.0 + 4e-5 * wander(2.0);
            let now = now_millis();
            let ticker = |name: &String| {
                let terms = Terms::of(name).unwrap();
                let data = json!({
                    "instrument_name": name, "timestamp": now, "state": "open",
                    "mark_price": terms.price(index, volatility, Timestamp::from_millis(now)),
                    "mark_iv": 100.0 * volatility, "underlying_price": index, "index_price": index,
                });
                let params = json!({"channel": format!("ticker.{name}.100ms"), "data": data});
                json!({"method": "subscription", "params": params}).to_string()
            };
            if !client.send_all(options.iter().map(ticker)) {
                return;
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    })
}

/// A short straddle with a limit on its vega, on short bars.
pub fn settings(venue: &Server) -> String {
    let ([call, put], url) = (straddle(), venue.url());
    format!(
        "[clock]\nbar = '100ms'\nlateness = '50ms'\n[risk]\nhorizons = ['1h']\n\
         [[feeds]]\nvenue = 'deribit'\nsymbols = ['{call}', '{put}']\nurl = '{url}'\n\
         [[portfolios]]\nname = 'desk'\ncurrency = 'USD'\n\
         positions = {{ '{call}' = -2, '{put}' = -2, 'BTC@cash' = 0.14 }}\n\
         [[alerts.rules]]\nname = 'Vega'\nmetric = 'vega'\nabove = 500.0\n"
    )
}
