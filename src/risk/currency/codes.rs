//! What is known of a currency's code without looking at the feeds.

use iso_currency::Currency;

/// The dollar and the stablecoins that are pegged to it.
const DOLLARS: [&str; 12] = [
    "USD", "USDT", "USDC", "FDUSD", "BUSD", "TUSD", "DAI", "PYUSD", "RLUSD", "USDE", "USDP", "USDS",
];
/// Coins that most venues use as a quote currency.
pub(super) const QUOTE_COINS: [&str; 3] = ["BTC", "ETH", "BNB"];
/// Other coins that are well known enough to show where a name such as `SOLTUSD` divides.
const OTHER_COINS: [&str; 12] = [
    "SOL", "XRP", "ADA", "DOGE", "TRX", "LTC", "DOT", "AVAX", "LINK", "BCH", "XLM", "SHIB",
];

/// A currency's code as it is compared: in capitals, and with Kraken's `XBT` as `BTC`. London's
/// `GBp` is pence, and must not become pounds.
pub(crate) fn code(written: &str) -> String {
    if written.trim() == "GBp" {
        return "GBX".into();
    }
    let code = written.trim().to_uppercase();
    if code == "XBT" { "BTC".into() } else { code }
}

pub(super) fn is_dollar(code: &str) -> bool {
    DOLLARS.contains(&code)
}

/// Whether it is a state's currency: a code of ISO 4217, or the offshore yuan.
pub(super) fn is_fiat(code: &str) -> bool {
    let listed = Currency::from_code(code);
    code == "CNH" || listed.is_some_and(|iso| !iso.is_fund() && !iso.is_special())
}

/// Whether it is a state's currency or a dollar stablecoin, whose rates move little.
pub(crate) fn is_money(code: &str) -> bool {
    is_dollar(code) || is_fiat(code)
}

/// Whether prices are commonly given in it.
pub(super) fn is_usual_quote(code: &str) -> bool {
    is_money(code) || QUOTE_COINS.contains(&code)
}

pub(super) fn is_well_known(code: &str) -> bool {
    is_usual_quote(code) || OTHER_COINS.contains(&code)
}
