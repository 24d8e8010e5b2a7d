//! The engine's settings as users write them. `plan` checks them.

use std::collections::{BTreeMap, BTreeSet};
use std::path::PathBuf;

use serde::Deserialize;

use super::account_settings::AccountSettings;
use super::rule_settings::RuleSettings;
use crate::market::{DayZone, Right, Span, Timestamp, TradingHours};
use crate::risk::{Forecaster, Method};
use crate::sample::Schedule;

/// Stands for every symbol in rules and scenarios.
pub(super) const EVERY: &str = "*";
/// Stands where a feed's name would, in a position that is an amount of money: `USD@cash`.
pub(super) const CASH: &str = "cash";

/// Everything that the engine can be told. It deserialises from the same keys as the settings
/// file, but with `rules` at the top.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Settings {
    /// `[clock]`
    pub clock: ClockSettings,
    /// `[filter]`
    pub filter: FilterSettings,
    /// `[models]`
    pub models: ModelSettings,
    /// `[risk]`
    pub risk: RiskSettings,
    /// `[[instruments]]`
    pub(crate) instruments: Vec<InstrumentSettings>,
    /// `[[portfolios]]`
    pub portfolios: Vec<PortfolioSettings>,
    /// `[[splits]]`
    pub splits: Vec<SplitSettings>,
    /// `[[alerts.rules]]`
    pub rules: Vec<RuleSettings>,
    /// The built-in alerts that are turned off.
    #[serde(skip)]
    pub(crate) disabled_alerts: Vec<String>,
    /// Whether each bar gives the portfolios' states, which `explain` looks back on.
    #[serde(skip)]
    pub(crate) keeps_states: bool,
    /// Whether any portfolio follows accounts.
    #[serde(skip)]
    pub(crate) has_accounts: bool,
    /// The symbols that accounts have added to the feeds, as `SYMBOL@feed`.
    #[serde(skip)]
    pub(crate) subscribed: BTreeSet<String>,
}

impl Settings {
    /// Every symbol that portfolios hold, as `SYMBOL` or `SYMBOL@feed`.
    fn held_symbols(&self) -> impl Iterator<Item = &str> {
        self.portfolios.iter().flat_map(|portfolio| {
            let rates = portfolio.rates.values();
            let rates = rates.map(|rate| rate.strip_prefix("1/").unwrap_or(rate));
            let positions = portfolio
                .positions
                .keys()
                .chain(&portfolio.later_symbols)
                .map(String::as_str);
            positions
                .filter(|name| cash_currency(name).is_none())
                .chain(rates)
        })
    }

    /// Those, and the symbols whose implied volatility a rule watches.
    pub(super) fn symbols_that_may_be_options(&self) -> impl Iterator<Item = &str> {
        let on_options = self.rules.iter().filter(|rule| rule.is_on_options());
        let watched = on_options.filter_map(|rule| rule.symbol.as_deref());
        self.held_symbols().chain(watched)
    }

    /// Every symbol that the settings refer to, but for the underlyings that rules watch.
    pub(crate) fn named_symbols(&self) -> impl Iterator<Item = &str> {
        let held = self.held_symbols();
        let watched = self
            .rules
            .iter()
            .filter(|rule| !rule.is_on_options())
            .flat_map(|rule| rule.symbol.iter().chain(&rule.other));
        let others = watched
            .chain(self.splits.iter().map(|split| &split.symbol))
            .chain(self.models.pairs.iter().flatten())
            .chain(self.risk.scenarios.iter().flat_map(|s| s.prices.keys()));
        held.chain(others.map(String::as_str))
            .filter(|name| *name != EVERY)
    }
}

/// The currency in a position's name such as `USD@cash`.
pub(super) fn cash_currency(name: &str) -> Option<&str> {
    let (currency, feed) = name.rsplit_once('@')?;
    (feed == CASH).then_some(currency)
}

/// How time is cut into bars and stopping times.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ClockSettings {
    /// The bar length; one minute if unset.
    pub bar: Option<Span>,
    /// How long a bar stays open for trades that arrive late.
    pub lateness: Span,
    /// How far ahead of the wall clock a trade may be stamped.
    pub max_ahead: Span,
    /// The hours of every feed that has none of its own.
    pub trading_hours: Option<TradingHours>,
    /// Days in a year, for annualising; 365, or 252 with trading hours, if unset.
    pub days_per_year: Option<f64>,
    /// Whether to learn a time-of-day pattern for markets that open and close.
    pub seasonality: bool,
    /// The silence that makes an instrument stale; learnt for each one if unset.
    pub stale_after: Option<Span>,
    /// In files, the silence of every instrument that counts as a closed market.
    pub closed_after: Span,
    /// The move, as a fraction of the price, that makes a stopping time; learnt if unset.
    pub threshold: Option<f64>,
    /// The unit in which waits between stopping times are counted.
    pub duration_unit: Span,
}

impl ClockSettings {
    /// The bar length in force.
    pub fn bar(&self) -> Span {
        self.bar.unwrap_or(Span::MINUTE)
    }

    /// Where a day begins, unless a rule or the digest names a zone of its own.
    pub(crate) fn zone(&self) -> DayZone {
        let hours = self.trading_hours.as_ref();
        hours.map_or(DayZone::UTC, TradingHours::zone)
    }
}

impl Default for ClockSettings {
    fn default() -> Self {
        Self {
            bar: None,
            lateness: Span::from_seconds(2),
            max_ahead: Span::MINUTE,
            trading_hours: None,
            days_per_year: None,
            seasonality: true,
            stale_after: None,
            closed_after: Span::HOUR * 4,
            threshold: None,
            duration_unit: Span::from_millis(10),
        }
    }
}

/// The print filter.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct FilterSettings {
    /// How many one-minute standard deviations from the last price count as far.
    pub band: f64,
    /// How many far trades in a row make a real move. 1 turns the filter off.
    pub confirmations: usize,
    /// The widest spread of a quote that counts, as a fraction of its mid.
    pub max_spread: f64,
}

impl Default for FilterSettings {
    fn default() -> Self {
        Self {
            band: 3.0,
            confirmations: 3,
            max_spread: 0.05,
        }
    }
}

/// Which models run, and how they are re-estimated.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct ModelSettings {
    /// The bar-clock volatility model, or `auto` for the best of several.
    pub volatility: String,
    /// Volatility models that run and are scored beside it.
    pub challengers: Vec<String>,
    /// The mean of those models.
    pub mean: String,
    /// The law under which they are fitted.
    pub dist: String,
    /// The covariance model.
    pub covariance: String,
    /// Duration models that run beside `d-acd` and `d-ast`.
    pub durations: Vec<String>,
    /// The model of level shifts in traded value, if any.
    pub level: Option<String>,
    /// Bars, and stopping times, that a fit looks back on.
    pub window: usize,
    /// Observations before the first fit.
    pub min_observations: usize,
    /// Bars between fits.
    pub refit_every: usize,
    /// The least weight of the latest shock in a volatility model.
    pub min_alpha: f64,
    /// The least persistence of a volatility model.
    pub min_persistence: f64,
    /// The least weight of the latest shock in the correlations.
    pub min_correlation_news: f64,
    /// The pairs whose correlation is published when there are over 20 instruments.
    pub pairs: Vec<[String; 2]>,
}

impl Default for ModelSettings {
    fn default() -> Self {
        Self {
            volatility: "garch".into(),
            challengers: Vec::new(),
            mean: "zero".into(),
            dist: "normal".into(),
            covariance: "dcc".into(),
            durations: Vec::new(),
            level: None,
            window: 2880,
            min_observations: 250,
            refit_every: 60,
            min_alpha: 0.02,
            min_persistence: 0.9,
            min_correlation_news: 0.005,
            pairs: Vec::new(),
        }
    }
}

/// Which VaR figures are made, and how.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct RiskSettings {
    /// How a standard deviation becomes a VaR.
    pub method: Method,
    /// What `calibrated` rests on; the cascade if unset, unless `models.volatility` is not `garch`.
    pub forecaster: Option<Forecaster>,
    /// Confidence levels. The first is the one used wherever only one is shown.
    pub confidence: Vec<f64>,
    /// Horizons besides one bar; `1m`, `1h` and `1d` if unset.
    pub horizons: Option<Vec<String>>,
    /// Forecasts in the rolling record; 1,000, or 250 for horizons of a day or more, if unset.
    pub record: Option<usize>,
    /// Whether each portfolio bar carries the VaR of every method.
    pub compare_methods: bool,
    /// Stress scenarios, applied to every portfolio.
    pub scenarios: Vec<ScenarioSettings>,
}

impl Default for RiskSettings {
    fn default() -> Self {
        Self {
            method: Method::Calibrated,
            forecaster: None,
            confidence: vec![0.99],
            horizons: None,
            record: None,
            compare_methods: false,
            scenarios: Vec::new(),
        }
    }
}

/// One stress scenario.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct ScenarioSettings {
    /// Its name.
    pub name: String,
    /// Price changes by symbol, as fractions. `*` stands for every position not named.
    #[serde(default)]
    pub prices: BTreeMap<String, f64>,
    /// A factor on every volatility.
    pub volatility: Option<f64>,
    /// The correlation that every pair takes.
    pub correlation: Option<f64>,
}

/// The terms of a contract, where neither its venue nor its name tells them.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct InstrumentSettings {
    /// `SYMBOL` on every feed that has it, or `SYMBOL@feed`.
    pub symbol: String,
    pub(crate) kind: InstrumentKind,
    /// The size of one contract: in the base, or for an inverse one in the quote currency.
    pub(crate) multiplier: Option<f64>,
    pub(crate) base: Option<String>,
    pub(crate) quote: Option<String>,
    pub(crate) expiry: Option<Timestamp>,
    pub(crate) strike: Option<f64>,
    pub(crate) right: Option<Right>,
    /// Whether an option is priced and settled in its base.
    pub(crate) inverse: Option<bool>,
}

impl InstrumentSettings {
    pub(crate) fn new(symbol: impl Into<String>, kind: InstrumentKind, multiplier: f64) -> Self {
        Self {
            symbol: symbol.into(),
            kind,
            multiplier: Some(multiplier),
            base: None,
            quote: None,
            expiry: None,
            strike: None,
            right: None,
            inverse: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum InstrumentKind {
    Spot,
    Future,
    Inverse,
    Option,
}

/// One portfolio.
#[derive(Debug, Clone, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct PortfolioSettings {
    /// Its name.
    pub name: String,
    /// The currency of its figures; that of its first position, or USD, if unset.
    pub currency: Option<String>,
    /// Units by symbol; negative when short. `"USD@cash"` is an amount of that currency or coin.
    #[serde(default)]
    pub positions: BTreeMap<String, f64>,
    /// A file that has the positions. The engine reads none, so its driver takes this out.
    pub(crate) positions_file: Option<PathBuf>,
    /// The accounts whose holdings it has. Its driver takes these out too.
    #[serde(default)]
    pub(crate) accounts: Vec<AccountSettings>,
    /// Whether it holds more than the engine has been told, so that it has no totals.
    #[serde(skip)]
    pub(crate) positions_unknown: bool,
    /// The symbols that a file of positions is going to give it.
    #[serde(skip)]
    pub(crate) later_symbols: Vec<String>,
    /// The currency in which a symbol is priced, where its name does not tell.
    #[serde(default)]
    pub quotes: BTreeMap<String, String>,
    /// The symbol whose price converts a currency into the portfolio's; `1/X` divides by it.
    #[serde(default)]
    pub rates: BTreeMap<String, String>,
}

/// A split or redenomination.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SplitSettings {
    /// What splits.
    pub symbol: String,
    /// From when prices are in the new units.
    pub time: Timestamp,
    /// New units for each old one. 1 says that a possible split was a real move.
    pub ratio: f64,
}

/// Where a feed's events come from, which decides how its clock runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// A venue. Between trades, its clock runs on with the wall clock.
    Live,
    /// Files. Only the events carry time, and symbols may be added as they appear.
    File,
    /// Another node's closed bars. Its clock follows watermarks, and an absent bar is missing.
    Relayed,
}

/// A feed as the engine sees it.
#[derive(Debug, Clone, PartialEq)]
pub struct FeedSpec {
    pub(crate) name: String,
    pub(crate) source: Source,
    pub(crate) symbols: Vec<String>,
    pub(crate) trading_hours: Option<TradingHours>,
    /// What files show of its hours, which goes before any in the settings.
    pub(crate) schedule: Option<Schedule>,
    pub(crate) days_per_year: Option<f64>,
    /// Those of its symbols that are inverse contracts.
    pub(crate) inverse: Vec<String>,
    /// The venue's name, which tells how its symbols name their contracts.
    pub(crate) venue: String,
}

impl FeedSpec {
    /// A feed with these symbols, in the order that their ids follow.
    pub fn new(
        name: impl Into<String>,
        source: Source,
        symbols: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        Self {
            name: name.into(),
            source,
            symbols: symbols.into_iter().map(Into::into).collect(),
            trading_hours: None,
            schedule: None,
            days_per_year: None,
            inverse: Vec::new(),
            venue: String::new(),
        }
    }

    /// Names the venue, as the settings file does. On `deribit` and `hyperliquid` a symbol's name
    /// then tells which contract it is.
    #[must_use]
    pub fn with_venue(mut self, venue: impl Into<String>) -> Self {
        self.venue = venue.into();
        self
    }

    #[must_use]
    pub(crate) fn with_inverse(
        mut self,
        symbols: impl IntoIterator<Item = impl Into<String>>,
    ) -> Self {
        self.inverse.extend(symbols.into_iter().map(Into::into));
        self
    }

    /// Gives the feed hours of its own, in place of the clock's.
    #[must_use]
    pub fn with_trading_hours(mut self, hours: Option<TradingHours>) -> Self {
        self.trading_hours = hours;
        self
    }
}
