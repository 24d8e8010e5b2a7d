//! Which currency a symbol is priced in, and which prices convert it into another.

const DOLLARS: [&str; 7] = ["USD", "USDT", "USDC", "FDUSD", "BUSD", "TUSD", "DAI"];
/// Longest first, so that `USDT` is not read as `USD`. `BUSD` and `TUSD` are handled apart.
const QUOTES: [&str; 25] = [
    "FDUSD", "USDT", "USDC", "USD", "EUR", "GBP", "JPY", "CHF", "AUD", "CAD", "NZD", "TRY", "BRL",
    "KRW", "HKD", "SGD", "MXN", "ZAR", "PLN", "SEK", "DAI", "BTC", "XBT", "ETH", "BNB",
];

/// The base and the quote currency in a name such as `BTC-USD`, `ETH/EUR` or `SOLUSDT`.
pub(crate) fn pair(symbol: &str) -> Option<(String, String)> {
    let name = symbol.rsplit(':').next()?.to_uppercase();
    let mut parts = name.split(['-', '/', '_']);
    let (base, quote) = match (parts.next()?, parts.next()) {
        (base, Some(quote)) if QUOTES.contains(&quote) || DOLLARS.contains(&quote) => (base, quote),
        (_, Some(_)) => return None,
        // A stock's ticker has five letters at most.
        (joined, None) if joined.len() < 6 => return None,
        (joined, None) => {
            // `DOTUSD` is DOT in dollars, but `BTCTUSD` is BTC in TUSD.
            let four = ["BUSD", "TUSD"].iter().filter(|_| joined.len() >= 7);
            (four.chain(&QUOTES)).find_map(|quote| Some((joined.strip_suffix(quote)?, *quote)))?
        }
    };
    let usual = |code: &str| if code == "XBT" { "BTC" } else { code }.to_owned();
    Some((usual(base), usual(quote)))
}

/// A price to multiply by, or to divide by, as its instrument's index and a power of 1 or −1.
pub(crate) type Rate = (usize, i32);

/// How to turn one currency into another.
#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Conversion {
    pub rates: Vec<Rate>,
    /// Whether a dollar stablecoin was taken to be worth another dollar, for want of a price.
    pub at_par: bool,
}

/// Finds a conversion through at most two of the `pairs`, which are indexed as the instruments.
pub(crate) fn conversion(
    from: &str,
    to: &str,
    pairs: &[Option<(String, String)>],
) -> Option<Conversion> {
    let (from, to) = (from.to_uppercase(), to.to_uppercase());
    let exact = |a: &str, b: &str| a == b;
    let par = |a: &str, b: &str| a == b || (DOLLARS.contains(&a) && DOLLARS.contains(&b));
    let route = |same: Same, steps: usize, at_par: bool| {
        let rates = search(&from, &to, pairs, same, steps)?;
        Some(Conversion { rates, at_par })
    };
    // Two dollars are nearer to each other than a detour through two volatile prices.
    route(&exact, 1, false)
        .or_else(|| route(&par, 0, true))
        .or_else(|| route(&exact, 2, false))
        .or_else(|| route(&par, 2, true))
}

type Same<'a> = &'a dyn Fn(&str, &str) -> bool;

/// The shortest route of at most `steps` rates.
fn search(
    from: &str,
    to: &str,
    pairs: &[Option<(String, String)>],
    same: Same,
    steps: usize,
) -> Option<Vec<Rate>> {
    if same(from, to) {
        return Some(Vec::new());
    }
    let steps = steps.checked_sub(1)?;
    let routes = pairs.iter().enumerate().filter_map(|(index, pair)| {
        let (base, quote) = pair.as_ref()?;
        let (next, power) = match (same(from, base), same(from, quote)) {
            (true, _) => (quote, 1),
            (_, true) => (base, -1),
            _ => return None,
        };
        let mut rates = search(next, to, pairs, same, steps)?;
        rates.insert(0, (index, power));
        Some(rates)
    });
    routes.min_by_key(Vec::len)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quote_is_read_from_each_venues_spelling() {
        let quote = |symbol| pair(symbol).map(|(_, quote)| quote);
        for (symbol, expected) in [
            ("BTCUSDT", "USDT"),
            ("DOTUSD", "USD"),
            ("BTCTUSD", "TUSD"),
            ("eth/eur", "EUR"),
            ("BTC-USDT-SWAP", "USDT"),
            ("OANDA:GBP_USD", "USD"),
            ("ETHXBT", "BTC"),
        ] {
            assert_eq!(quote(symbol).as_deref(), Some(expected), "{symbol}");
        }
        assert_eq!(["AAPL", "BRK-B", "FETH"].map(quote), [None, None, None]);
    }

    #[test]
    fn a_conversion_takes_the_shortest_route() {
        let pairs = ["ETH-BTC", "BTC-USD", "EUR-USD", "BTCUSDT"].map(pair);
        let rates = |from, to| conversion(from, to, &pairs).map(|c| (c.rates, c.at_par));
        assert_eq!(rates("USD", "eur"), Some((vec![(2, -1)], false)));
        assert_eq!(rates("BTC", "EUR"), Some((vec![(1, 1), (2, -1)], false)));
        assert_eq!(rates("USDT", "USD"), Some((vec![], true)));
        assert_eq!(rates("USDT", "EUR"), Some((vec![(2, -1)], true)));
        assert_eq!(rates("JPY", "USD"), None);
    }
}
