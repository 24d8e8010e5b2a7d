//! What one account holds, in the units that the engine counts.

use std::collections::BTreeSet;

use serde::{Deserialize, Serialize};

/// One whole answer of an account.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Holdings {
    pub(super) list: Vec<Holding>,
    /// The optional parts of the account that its `url` has served. These may not go missing later.
    pub served: BTreeSet<String>,
    /// Those that it does not serve.
    pub unserved: BTreeSet<String>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Holding {
    /// Negative when short.
    pub units: f64,
    /// The part of a balance that is the open profit of contracts, and so moves with every price.
    pub open_profit: f64,
    pub asset: Asset,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Asset {
    /// A coin or a currency.
    Cash(String),
    /// A contract or a stock that a feed of the venue can price.
    Listed(Symbol),
    Unvalued {
        name: String,
        reason: String,
    },
}

/// A symbol as a feed of its venue names it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct Symbol {
    pub name: String,
    /// The feed's `market`. `None` if any feed of the venue will do.
    pub market: Option<String>,
    /// The currency of its price, where its name does not tell.
    pub quote: Option<String>,
    /// Set if its units are inverse contracts, whose size neither its name nor its market tells.
    pub inverse: Option<InverseTerms>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct InverseTerms {
    /// Of one contract, in the quote currency.
    pub size: f64,
    pub base: String,
    pub quote: String,
}

impl Symbol {
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            market: None,
            quote: None,
            inverse: None,
        }
    }

    pub fn in_market(name: impl Into<String>, market: &str) -> Self {
        Self {
            market: Some(market.into()),
            ..Self::new(name)
        }
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.name == other.name && self.market == other.market
    }
}

impl Asset {
    /// As the venue spells it.
    pub fn name(&self) -> &str {
        match self {
            Self::Cash(name) | Self::Listed(Symbol { name, .. }) | Self::Unvalued { name, .. } => {
                name
            }
        }
    }
}

impl Holdings {
    /// `units` include the `open_profit`.
    pub(super) fn add_cash(&mut self, coin: &str, units: f64, open_profit: f64) {
        self.add(Asset::Cash(coin.to_uppercase()), units, open_profit);
    }

    pub(super) fn add_listed(&mut self, symbol: Symbol, units: f64) {
        self.add(Asset::Listed(symbol), units, 0.0);
    }

    /// `reason` completes a sentence that begins with the name.
    pub(super) fn add_unvalued(&mut self, name: &str, units: f64, reason: &str) {
        let (name, reason) = (name.into(), reason.into());
        self.add(Asset::Unvalued { name, reason }, units, 0.0);
    }

    /// The two sides of a hedge, and one coin in several wallets, add up.
    fn add(&mut self, asset: Asset, units: f64, open_profit: f64) {
        if units == 0.0 {
            return;
        }
        match self.list.iter_mut().find(|held| held.asset == asset) {
            Some(held) => {
                held.units += units;
                held.open_profit += open_profit;
            }
            None => self.list.push(Holding {
                units,
                open_profit,
                asset,
            }),
        }
    }

    /// Drops what has added up to nothing, and undoes the order in which the venue sent the rest.
    pub(super) fn tidy(&mut self) {
        self.list.retain(|held| held.units != 0.0);
        self.list.sort_by(|a, b| a.asset.name().cmp(b.asset.name()));
    }
}
