//! Reads the base and the quote currency out of a symbol's name.
//!
//! `ETH/EUR` and `BTC-INR` need only their form and ISO 4217. `JUP-SOL` could as well be a class
//! of shares, like `BRK-B`, so it is a pair only if `SOL` is known as a currency, for example
//! because another symbol on the feeds is `SOL-USD`.

use std::collections::BTreeSet;

use super::codes::{QUOTE_COINS, code, is_dollar, is_fiat, is_usual_quote, is_well_known};

const SEPARATORS: [char; 3] = ['-', '/', '_'];
/// What follows the separator in the name of a contract or of a class of shares.
const NOT_CURRENCIES: [&str; 5] = ["PERP", "SWAP", "SPOT", "FUT", "INDEX"];
/// ISO codes in which ordinary words end, as in `CHEVRON` or `OVERALL`.
const WORD_ENDINGS: [&str; 18] = [
    "ALL", "AMD", "ANG", "ARS", "BAM", "BOB", "COP", "CUP", "DOP", "ERN", "GEL", "ILS", "MAD",
    "MOP", "PEN", "RON", "SOS", "TOP",
];
/// A name without a separator that is shorter than this is taken for a stock's ticker, unless it
/// has five letters and ends in one of these, as `OPBTC` does.
const SHORTEST_JOINED_PAIR: usize = 6;
const SHORT_PAIRS_END_IN: [&str; 6] = ["USD", "USDT", "USDC", "EUR", "BTC", "ETH"];

/// One unit of `base` has a price in `quote`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Pair {
    pub base: String,
    pub quote: String,
}

/// What a symbol's name says of the currency in which it is priced.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Reading {
    /// Nothing, as with a stock.
    Plain,
    Pair(Pair),
    /// The likelier of two readings. `None` is a plain name.
    Guess(Option<Pair>),
    /// It may be priced in any of these, or in none.
    Ambiguous(Vec<String>),
}

impl Reading {
    pub(crate) fn pair(&self) -> Option<&Pair> {
        match self {
            Self::Pair(pair) | Self::Guess(Some(pair)) => Some(pair),
            _ => None,
        }
    }
}

/// The currencies that the feeds and the settings show to exist.
#[derive(Debug, Default)]
pub(crate) struct Currencies(BTreeSet<String>);

impl Currencies {
    /// Those that are `stated`, and both sides of each of the `symbols` that is surely a pair.
    pub(crate) fn among(symbols: &[&str], stated: impl IntoIterator<Item = String>) -> Self {
        let mut known = Self(stated.into_iter().collect());
        // The first round finds SOL in SOL-USD, and the second then finds JUP in JUP-SOL.
        for _ in 0..2 {
            for symbol in symbols {
                if let Reading::Pair(Pair { base, quote }) = known.read(symbol) {
                    known.0.extend([base, quote]);
                }
            }
        }
        known
    }

    pub(crate) fn read(&self, symbol: &str) -> Reading {
        let name = bare_name(symbol);
        // Brokers and charts add a mark of their own to a pair, as in USDJPY.m and ETHBTC.P.
        if let Some((stem, _)) = name.rsplit_once('.')
            && stem.len() >= SHORTEST_JOINED_PAIR
            && let Reading::Pair(pair) = self.read(stem)
            && self.knows(&pair.base)
        {
            return Reading::Pair(pair);
        }
        let mut parts = name.split(SEPARATORS);
        let first = parts.next().unwrap_or_default();
        let Some(second) = parts.next() else {
            return self.read_joined(first);
        };
        // A product's prefix before a pair, as in FX_BTC_JPY.
        if let Some(third) = parts.next()
            && !self.knows(first)
            && self.knows(second)
            && self.knows(third)
        {
            return Reading::Pair(pair(second, third));
        }
        let is_word = second.chars().all(|c| c.is_ascii_alphabetic());
        if self.knows(second) || (name.contains('/') && is_word && second.len() >= 3) {
            return Reading::Pair(pair(first, second));
        }
        // A contract on a pair, such as BTCUSDT-26DEC25 or ETHUSDT_PERP.
        if let reading @ Reading::Pair(_) = self.read_joined(first) {
            return reading;
        }
        // Preferred shares are written BAC-PRL.
        let other_meaning = NOT_CURRENCIES.contains(&second) || second.starts_with("PR");
        if is_word && (3..=5).contains(&second.len()) && !other_meaning {
            return Reading::Ambiguous(vec![second.into()]);
        }
        Reading::Plain
    }

    /// The pair of a symbol whose quote currency the settings state.
    pub(crate) fn read_with_quote(&self, symbol: &str, quote: &str) -> Pair {
        let (name, quote) = (bare_name(symbol), code(quote));
        let rest = name.strip_suffix(&quote).filter(|rest| !rest.is_empty());
        match (rest, self.read(symbol).pair()) {
            (Some(rest), _) => pair(rest.trim_end_matches(SEPARATORS), &quote),
            (None, Some(read)) if read.quote == quote => read.clone(),
            (None, _) => pair(&name, &quote),
        }
    }

    fn knows(&self, written: &str) -> bool {
        let code = code(written);
        is_well_known(&code) || self.0.contains(&code)
    }

    /// Reads a name without a separator, such as `SOLUSDT`.
    fn read_joined(&self, name: &str) -> Reading {
        let short_pair = name.len() + 1 == SHORTEST_JOINED_PAIR
            && SHORT_PAIRS_END_IN.iter().any(|end| name.ends_with(end));
        if name.len() < SHORTEST_JOINED_PAIR && !short_pair {
            return Reading::Plain;
        }
        // Each way to divide it that leaves a known quote currency, the longest quote first.
        let mut pairs: Vec<Pair> = (1..=name.len() - 3)
            .filter_map(|place| name.split_at_checked(place))
            .filter(|(_, quote)| self.knows(quote))
            .map(|(base, quote)| pair(base, quote))
            .collect();
        if pairs.iter().any(|pair| self.knows(&pair.base)) {
            pairs.retain(|pair| self.knows(&pair.base));
            if pairs.len() > 1 {
                // Venues list USDT in dollars, and never the dollar in TUSD.
                pairs.retain(|pair| !(pair.base == "USD" && is_dollar(&pair.quote)));
            }
            return match pairs.as_slice() {
                [only] => Reading::Pair(only.clone()),
                _ => Reading::Ambiguous(pairs.into_iter().map(|pair| pair.quote).collect()),
            };
        }
        // A major coin in a currency that nothing shows to be one, as in BTCIDRT.
        if pairs.is_empty()
            && let Some(rest) = QUOTE_COINS.iter().find_map(|coin| name.strip_prefix(coin))
            && (3..=4).contains(&rest.len())
            && rest.chars().all(|c| c.is_ascii_alphabetic())
            && !NOT_CURRENCIES.contains(&rest)
        {
            return Reading::Ambiguous(vec![rest.into()]);
        }
        self.read_with_unknown_base(pairs)
    }

    fn read_with_unknown_base(&self, pairs: Vec<Pair>) -> Reading {
        let mut pairs = pairs.into_iter();
        let Some(longest) = pairs.next() else {
            return Reading::Plain;
        };
        let on_the_feeds = self.0.contains(&longest.quote);
        // Far more coins end in T or B than are priced in TUSD or BUSD. Unless the feeds price
        // that stablecoin, it counts as a dollar, and both readings give the same figures.
        if matches!(&*longest.quote, "TUSD" | "BUSD")
            && let Some(in_dollars) = pairs.next()
        {
            if on_the_feeds {
                return Reading::Guess(Some(in_dollars));
            }
            return Reading::Pair(in_dollars);
        }
        let may_be_a_word = if is_fiat(&longest.quote) {
            WORD_ENDINGS.contains(&&*longest.quote)
        } else {
            !is_usual_quote(&longest.quote)
        };
        if may_be_a_word {
            return Reading::Guess(on_the_feeds.then_some(longest));
        }
        Reading::Pair(longest)
    }
}

/// Whether the name is that of an inverse contract or an option, whose value is not its units
/// times its price.
pub(crate) fn is_unmodelled_contract(symbol: &str) -> bool {
    let name = bare_name(symbol);
    // CCXT writes the settlement currency after a colon. An inverse contract settles in its base.
    if let Some((base, rest)) = symbol.split_once('/')
        && let Some((_, settlement)) = rest.split_once(':')
        && settlement.split('-').next() == Some(base)
    {
        return true;
    }
    let is_expiry = |part: &str| part.len() >= 6 && part.starts_with(|c: char| c.is_ascii_digit());
    match Vec::from_iter(name.split(['-', '_'])).as_slice() {
        // Options on Deribit, OKX and Bybit.
        [_, .., expiry, _strike, "C" | "P"] | [_, expiry, _strike, "C" | "P", _] => {
            is_expiry(expiry)
        }
        // Coin-margined contracts on OKX, Kraken, Deribit and Binance.
        [_, "USD", last] => *last == "SWAP" || is_expiry(last),
        ["PI" | "FI", pair, ..] => pair.len() > "USD".len() && pair.ends_with("USD"),
        ["BTC" | "ETH", "PERPETUAL"] => true,
        [whole] => is_stock_option(whole),
        [pair, last] => {
            name.contains('_') && pair.ends_with("USD") && (*last == "PERP" || is_expiry(last))
        }
        _ => false,
    }
}

/// Whether it ends as a US option's name does: a date, `C` or `P`, and a strike of eight digits.
fn is_stock_option(name: &str) -> bool {
    let digits = |part: &[u8]| part.iter().all(u8::is_ascii_digit);
    let Some(end) = name.as_bytes().last_chunk::<15>() else {
        return false;
    };
    digits(&end[..6]) && matches!(end[6], b'C' | b'P') && digits(&end[7..])
}

/// The name in capitals, without what vendors put around it: an exchange before it (`OANDA:`), a
/// settlement currency or an exchange after a pair (`BTC/USDT:USDT`), Yahoo's `=X`, or a broker's
/// small letters (`USDJPYm`).
fn bare_name(symbol: &str) -> String {
    let mut parts = symbol.rsplit(':');
    let with_slash = parts.clone().find(|part| part.contains('/'));
    let name = with_slash.or(parts.next()).unwrap_or(symbol);
    let name = name.trim_end_matches("=X");
    let stem = name.trim_end_matches(|c: char| c.is_ascii_lowercase());
    if stem.len() == SHORTEST_JOINED_PAIR && stem.chars().all(|c| c.is_ascii_uppercase()) {
        return stem.into();
    }
    name.to_uppercase()
}

fn pair(base: &str, quote: &str) -> Pair {
    Pair {
        base: code(base),
        quote: code(quote),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(symbol: &str, beside: &[&str]) -> Reading {
        let symbols = [beside, &[symbol]].concat();
        Currencies::among(&symbols, []).read(symbol)
    }

    #[test]
    fn a_pair_is_read_from_each_venues_spelling() {
        for (symbol, base, quote) in [
            ("BTCUSDT", "BTC", "USDT"),
            ("DOTUSD", "DOT", "USD"),
            ("BTCTUSD", "BTC", "TUSD"),
            ("USDTUSD", "USDT", "USD"),
            ("SHIBUSD", "SHIB", "USD"),
            ("FARTUSD", "FART", "USD"),
            ("PEPEFDUSD", "PEPE", "FDUSD"),
            ("OPBTC", "OP", "BTC"),
            ("eth/eur", "ETH", "EUR"),
            ("WIF/JUP", "WIF", "JUP"),
            ("BTC-INR", "BTC", "INR"),
            ("BTC-USDT-SWAP", "BTC", "USDT"),
            ("ETHUSDT-26DEC25", "ETH", "USDT"),
            ("OANDA:GBP_USD", "GBP", "USD"),
            ("USDNOK=X", "USD", "NOK"),
            ("ETHXBT", "ETH", "BTC"),
            ("ETHBTC.P", "ETH", "BTC"),
            ("ETH/BTC:BTC", "ETH", "BTC"),
            ("USD/JPY:OANDA", "USD", "JPY"),
            ("USDJPY.m", "USD", "JPY"),
            ("USDJPYm", "USD", "JPY"),
            ("FX_BTC_JPY", "BTC", "JPY"),
        ] {
            assert_eq!(read(symbol, &[]), Reading::Pair(pair(base, quote)));
        }
    }

    #[test]
    fn stocks_and_words_are_no_pairs() {
        for symbol in [
            "AAPL",
            "BRK-B",
            "BRK/B",
            "FETH",
            "BAC-PRL",
            "NOVO-B.CO",
            "PORSCHE",
            "é€é€",
            "",
            "-",
        ] {
            assert_eq!(read(symbol, &["BTC-USD"]), Reading::Plain, "{symbol}");
        }
        assert_eq!(read("CHEVRON", &[]), Reading::Guess(None));
    }

    #[test]
    fn an_unknown_coin_is_a_currency_only_if_the_feeds_price_it() {
        let doubt = Reading::Ambiguous(vec!["JUP".into()]);
        assert_eq!(read("WIF-JUP", &["BTC-USD"]), doubt);
        let sure = Reading::Pair(pair("WIF", "JUP"));
        assert_eq!(read("WIF-JUP", &["JUP-SOL"]), sure);
        assert_eq!(
            read("BTCIDRT", &[]),
            Reading::Ambiguous(vec!["IDRT".into()])
        );
        assert_eq!(
            read("BTCIDRT", &["USDT-IDRT", "IDRT-USD"]),
            Reading::Pair(pair("BTC", "IDRT"))
        );
    }

    #[test]
    fn inverse_contracts_and_options_are_told_from_linear_ones() {
        let unmodelled = [
            "BTC-USD-SWAP",
            "BTC-USD-251226",
            "BTCUSD_PERP",
            "PI_XBTUSD",
            "BTC-PERPETUAL",
            "BTC-26DEC25-90000-C",
            "BTC-USD-251226-90000-P",
            "BTC/USD:BTC",
            "O:SPY251219C00650000",
        ];
        assert!(unmodelled.into_iter().all(is_unmodelled_contract));
        let linear = [
            "BTC-USDT-SWAP",
            "BTCUSD",
            "PI_USD",
            "BAC-P",
            "ETH-PERP",
            "BTC/USDT:USDT",
        ];
        assert!(!linear.into_iter().any(is_unmodelled_contract));
    }
}
