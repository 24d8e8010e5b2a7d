//! What kind of contract a symbol is: by `[[instruments]]`, or else by its venue and its name.

use std::sync::Arc;

use crate::SettingError;
use crate::engine::feed::Feed;
use crate::engine::plan::{Plan, require};
use crate::engine::settings::{InstrumentKind, InstrumentSettings, Source};
use crate::market::{DeribitName, Product, Right, Timestamp};
use crate::risk::currency::{self, Currencies, Pair};
use crate::sample::is_price;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Nature {
    /// Each unit is worth its price.
    Spot,
    /// It earns size × (P₁ − P₀) in its quote currency.
    Future,
    /// It earns size × (1/P₀ − 1/P₁) in its base.
    Inverse,
    /// An option's underlying, as its venue works it out.
    Index,
    /// The factor that moves an underlying's implied volatility, in percent.
    Implied,
    /// Its price can be watched, but a position in it is refused for this reason.
    Unknown(&'static str),
}

const UNKNOWN_SIZE: &str = "is an inverse contract or an option whose size volmon does not know, \
    or an option without Deribit's marks. For an inverse contract, add it to [[instruments]] with \
    kind = \"inverse\" and its `multiplier`, the dollars in one contract";
const COMBINATION: &str =
    "is no contract that volmon can value; if it is a combination, hold its legs";
const NO_MARKS: &str =
    "is an option, and its marks come only from a deribit feed on this node, or from a file";

/// An instrument's terms.
#[derive(Debug, Clone)]
pub struct Terms {
    pub nature: Nature,
    /// The size of one contract.
    pub size: f64,
    /// The coin or the stock that it is a price of.
    pub base: Arc<str>,
    /// The currency of its price, as far as that is known without a portfolio.
    pub quote: Option<String>,
    /// Whether those two come from the venue or the settings, and so need no guessing.
    pub is_stated: bool,
    pub expiry: Option<Timestamp>,
}

#[derive(Debug, Clone, PartialEq)]
pub struct OptionTerms {
    /// What its index and its factor of implied volatility are named after.
    pub underlying: String,
    pub pair: Pair,
    pub is_inverse: bool,
    /// The units of the underlying in one contract.
    pub size: f64,
    pub right: Right,
    pub strike: f64,
    pub expiry: Timestamp,
}

impl Terms {
    pub fn of(symbol: &str, feed: &Feed, plan: &Plan) -> Self {
        let mut terms = Self::by_name(symbol, feed);
        let Some(entry) = entry_for(symbol, feed, plan) else {
            return terms;
        };
        let nature = match entry.kind {
            InstrumentKind::Spot => Nature::Spot,
            InstrumentKind::Future => Nature::Future,
            InstrumentKind::Inverse => Nature::Inverse,
            InstrumentKind::Option => Nature::Unknown(NO_MARKS),
        };
        if let Some(quote) = &entry.quote {
            let pair = Currencies::default().read_with_quote(symbol, quote);
            if !terms.is_stated {
                terms.base = pair.base.into();
            }
            (terms.quote, terms.is_stated) = (Some(pair.quote), true);
        }
        if let Some(base) = &entry.base {
            (terms.base, terms.is_stated) = (currency::code(base).into(), terms.quote.is_some());
        }
        let size_is_known = nature == Nature::Spot || nature == terms.nature;
        terms.nature = nature;
        if entry.multiplier.is_none() && !size_is_known && entry.kind != InstrumentKind::Option {
            terms.nature =
                Nature::Unknown("has no `multiplier` in [[instruments]], so its size is unknown");
        } else if nature == Nature::Inverse && terms.quote.is_none() {
            terms.nature = Nature::Unknown("needs its `base` and its `quote` in [[instruments]]");
        }
        terms.is_stated |= terms.nature == Nature::Inverse;
        terms.size = entry.multiplier.unwrap_or(1.0);
        terms.expiry = entry.expiry.or(terms.expiry);
        terms
    }

    fn by_name(symbol: &str, feed: &Feed) -> Self {
        let is_inverse = feed.inverse.iter().any(|inverse| inverse == symbol);
        let on_deribit = feed.venue == "deribit";
        if let Some(name) = DeribitName::read(symbol) {
            let nature = match name.product {
                Product::Perpetual if name.is_inverse() && ["BTC", "ETH"].contains(&name.base) => {
                    Some(Nature::Inverse)
                }
                // Bybit gives its linear futures the names of Deribit's inverse ones.
                _ if !on_deribit && !is_inverse => None,
                Product::Index => Some(Nature::Index),
                Product::Implied => Some(Nature::Implied),
                Product::Option { .. } => Some(Nature::Unknown(NO_MARKS)),
                _ if name.is_inverse() => Some(Nature::Inverse),
                _ => Some(Nature::Future),
            };
            if let Some(nature) = nature {
                return Self {
                    expiry: name.expiry(),
                    ..Self::stated(nature, name.base, name.quote)
                };
            }
        }
        if feed.venue == "hyperliquid" && !symbol.contains('/') {
            let is_spot = symbol.starts_with('@');
            let nature = if is_spot {
                Nature::Spot
            } else {
                Nature::Future
            };
            return Self::stated(nature, symbol, "USDC");
        }
        let mut nature = Nature::Spot;
        if currency::is_unmodelled_contract(symbol) {
            nature = Nature::Unknown(UNKNOWN_SIZE);
        } else if on_deribit && symbol.contains('-') {
            nature = Nature::Unknown(COMBINATION);
        } else if is_inverse {
            // Bybit's are worth a dollar each, and named BTCUSD or BTCUSDZ25.
            match symbol.rsplit_once("USD") {
                Some((base, _)) if !base.is_empty() => {
                    return Self::stated(Nature::Inverse, base, "USD");
                }
                _ => nature = Nature::Unknown(UNKNOWN_SIZE),
            }
        }
        let pair = Currencies::default().read(symbol).pair().cloned();
        Self {
            nature,
            size: 1.0,
            base: pair.as_ref().map_or(symbol, |pair| &pair.base).into(),
            quote: pair.map(|pair| pair.quote),
            is_stated: false,
            expiry: None,
        }
    }

    pub fn stated(nature: Nature, base: &str, quote: &str) -> Self {
        Self {
            nature,
            size: 1.0,
            base: currency::code(base).into(),
            quote: Some(currency::code(quote)),
            is_stated: true,
            expiry: None,
        }
    }

    /// The two currencies between which its price is a rate, if they are stated.
    pub fn stated_pair(&self) -> Option<Pair> {
        if !self.is_stated {
            return None;
        }
        Some(Pair {
            base: self.base.to_string(),
            quote: self.quote.clone()?,
        })
    }

    /// Whether a venue works it out from other prices, so that it is never traded.
    pub fn is_derived(&self) -> bool {
        matches!(self.nature, Nature::Index | Nature::Implied)
    }

    pub fn is_implied(&self) -> bool {
        self.nature == Nature::Implied
    }
}

impl OptionTerms {
    /// `None` unless it is an option, on a feed that can have marks.
    pub fn of(symbol: &str, feed: &Feed, plan: &Plan) -> Option<Self> {
        let is_deribit = feed.venue == "deribit" && feed.source == Source::Live;
        if !is_deribit && feed.source != Source::File {
            return None;
        }
        match entry_for(symbol, feed, plan) {
            Some(entry) if entry.kind == InstrumentKind::Option => Self::by_entry(entry, symbol),
            Some(_) => None,
            None => Self::by_name(symbol),
        }
    }

    fn by_name(symbol: &str) -> Option<Self> {
        let name = DeribitName::read(symbol)?;
        let Product::Option {
            expiry,
            strike,
            right,
        } = name.product
        else {
            return None;
        };
        Some(Self {
            underlying: name.underlying.into(),
            pair: Pair {
                base: currency::code(name.base),
                quote: currency::code(name.quote),
            },
            is_inverse: name.is_inverse(),
            size: 1.0,
            right,
            strike,
            expiry,
        })
    }

    /// What the entry leaves out comes from the name. `None` if that does not tell either.
    fn by_entry(entry: &InstrumentSettings, symbol: &str) -> Option<Self> {
        let named = Self::by_name(symbol);
        let named = named.as_ref();
        let code = |stated: &Option<String>| stated.as_deref().map(currency::code);
        let pair = Pair {
            base: code(&entry.base).or(named.map(|named| named.pair.base.clone()))?,
            quote: code(&entry.quote).or(named.map(|named| named.pair.quote.clone()))?,
        };
        let mut underlying = pair.base.clone();
        if pair.quote != "USD" {
            underlying = format!("{}_{}", pair.base, pair.quote);
        }
        Some(Self {
            underlying,
            pair,
            is_inverse: (entry.inverse).unwrap_or(named.is_some_and(|named| named.is_inverse)),
            size: entry.multiplier.or(named.map(|named| named.size))?,
            right: entry.right.or(named.map(|named| named.right))?,
            strike: entry.strike.or(named.map(|named| named.strike))?,
            expiry: entry.expiry.or(named.map(|named| named.expiry))?,
        })
    }
}

/// An entry that names the feed goes before one that does not. Files stand in for any feed.
fn entry_for<'a>(symbol: &str, feed: &Feed, plan: &'a Plan) -> Option<&'a InstrumentSettings> {
    let mut entries = plan.settings.instruments.iter();
    let on_this_feed = entries.clone().find(|entry| {
        let named = entry.symbol.rsplit_once('@');
        named.is_some_and(|(own, on)| own == symbol && (on == &*feed.name || plan.reads_files))
    });
    on_this_feed.or_else(|| entries.find(|entry| entry.symbol == symbol))
}

/// Checks each entry by itself.
pub fn check(entries: &[InstrumentSettings]) -> Result<(), SettingError> {
    for (place, entry) in entries.iter().enumerate() {
        let at = |field: &str| format!("instruments[{place}].{field}");
        let is_repeated = (entries[..place].iter()).any(|other| other.symbol == entry.symbol);
        require(!is_repeated, &at("symbol"), "is listed twice")?;
        for (field, number) in [("multiplier", entry.multiplier), ("strike", entry.strike)] {
            let problem = "must be a positive number";
            require(number.is_none_or(is_price), &at(field), problem)?;
        }
        for (field, code) in [("base", &entry.base), ("quote", &entry.quote)] {
            let is_empty = code.as_ref().is_some_and(|code| code.trim().is_empty());
            require(!is_empty, &at(field), "must not be empty")?;
        }
        let [base, quote] = [&entry.base, &entry.quote].map(|c| c.as_deref().map(currency::code));
        let problem = "must differ from `base`";
        require(base.is_none() || base != quote, &at("quote"), problem)?;
        let is_option = entry.kind == InstrumentKind::Option;
        for (field, is_given) in [
            ("strike", entry.strike.is_some()),
            ("right", entry.right.is_some()),
            ("inverse", entry.inverse.is_some()),
        ] {
            let problem = "applies only to kind = \"option\"";
            require(is_option || !is_given, &at(field), problem)?;
        }
        let expires = entry.kind != InstrumentKind::Spot || entry.expiry.is_none();
        require(expires, &at("expiry"), "does not apply to kind = \"spot\"")?;
        let bare = entry.symbol.rsplit_once('@');
        let bare = bare.map_or(&*entry.symbol, |(bare, _)| bare);
        let is_whole = !is_option || OptionTerms::by_entry(entry, bare).is_some();
        let problem = "is an option whose name does not tell its terms, so it needs all of base, \
                       quote, multiplier, strike, right and expiry";
        require(is_whole, &at("symbol"), problem)?;
    }
    Ok(())
}
