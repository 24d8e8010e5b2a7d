//! Everything the engine knows at one moment. Metrics, JSON and pages are all built from this.
//!
//! An unknown value is `None` and is left out of the JSON. No number here is NaN or infinite.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::alert::Alert;
use crate::market::{Rejection, Span, Timestamp};

pub(super) fn finite(value: f64) -> Option<f64> {
    value.is_finite().then_some(value)
}

/// A model's parameters as a [`ModelView`] has them.
pub(super) fn parameters<N: AsRef<str>>(
    named: impl IntoIterator<Item = (N, f64)>,
) -> BTreeMap<Arc<str>, f64> {
    let known = named.into_iter().filter(|(_, value)| value.is_finite());
    known
        .map(|(name, value)| (name.as_ref().into(), value))
        .collect()
}

/// Declares a struct of plain public fields that can grow and leaves `None` out of JSON.
macro_rules! view {
    ($(#[$meta:meta])* $name:ident { $($(#[$doc:meta])* $field:ident: $type:ty,)* }
     $(optional { $($(#[$optional_doc:meta])* $optional:ident: $inner:ty,)* })?) => {
        $(#[$meta])*
        #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
        #[serde(default)]
        #[non_exhaustive]
        pub struct $name {
            $($(#[$doc])* pub $field: $type,)*
            $($($(#[$optional_doc])*
                #[serde(skip_serializing_if = "Option::is_none")]
                pub $optional: Option<$inner>,)*)?
        }
    };
}

view! {
    /// The state of the whole monitor.
    Snapshot {
        /// The bar length.
        bar: Span,
        /// Every feed.
        feeds: Vec<FeedView>,
        /// Every instrument.
        symbols: Vec<SymbolView>,
        /// Every option.
        options: Vec<OptionView>,
        /// The underlyings of those.
        underlyings: Vec<UnderlyingView>,
        /// All pairs up to 20 instruments; above that, the pairs that settings or rules name.
        correlations: Vec<CorrelationView>,
        /// Every portfolio.
        portfolios: Vec<PortfolioView>,
        /// Re-estimations so far, by model.
        refits: Vec<RefitView>,
        /// Every rule, firing or not.
        rules: Vec<RuleView>,
        /// Each limit that a rule sets, on each of its subjects.
        limits: Vec<LimitView>,
        /// The alerts that are firing, with their figures of this moment.
        alerts: Vec<Alert>,
    } optional {
        /// The engine's event time.
        time: Timestamp,
        /// The covariance model in use.
        covariance: ModelView,
    }
}

view! {
    /// The health of one feed.
    FeedView {
        /// Its name in the settings.
        name: Arc<str>,
        /// Whether it is up.
        connected: bool,
        /// Connections made after the first.
        reconnects: u64,
        /// What was turned down, with every reason listed.
        rejected: BTreeMap<Rejection, u64>,
    } optional {
        /// Wall time less trade time, for the latest trade.
        lag_seconds: f64,
    }
}

view! {
    /// One instrument.
    SymbolView {
        /// Its feed.
        feed: Arc<str>,
        /// Its symbol.
        symbol: Arc<str>,
        /// Trades decoded, whether or not they were then rejected.
        trades: u64,
        /// The same for quotes and marks.
        quotes: u64,
        /// Trades that the venue's ids show to be missing.
        lost_trades: u64,
        /// Bars committed.
        bars: u64,
        /// Whether its price is too old to trust, or it has never traded.
        stale: bool,
        /// Whether the venue refused the symbol.
        refused: bool,
        /// Whether its market is open.
        market_open: bool,
        /// VaR and expected shortfall of a long position, as fractions of its value.
        risk: Vec<RiskView>,
        /// The term structure: the volatility that the VaR of each horizon rests on.
        volatility_forecasts: Vec<VolatilityForecastView>,
        /// The bar-clock model being published, then its challengers.
        volatility_models: Vec<ModelView>,
        /// The duration models.
        duration_models: Vec<DurationView>,
    } optional {
        /// The last price that passed the filter.
        price: f64,
        /// The time of that price.
        last_trade: Timestamp,
        /// Annualised volatility on the bar clock; 0.6 is 60%.
        volatility: f64,
        /// Annualised volatility on the event clock.
        event_volatility: f64,
        /// The standard deviation of the move across a closed market.
        overnight_volatility: f64,
        /// The history that its VaR rests on. A day of trading counts as a whole day.
        history_seconds: f64,
        /// The trading time still needed for its first figures; absent once it has them.
        warm_up_seconds: f64,
        /// The GARCH of the event returns.
        event_model: ModelView,
        /// The level of traded value.
        level: LevelView,
    }
}

view! {
    /// One option. Its Greeks are Black's, for one unit of the underlying, in the quote currency.
    OptionView {
        /// Its feed.
        feed: Arc<str>,
        /// Its symbol.
        symbol: Arc<str>,
        /// Such as `BTC`.
        underlying: Arc<str>,
        /// Marks decoded, whether or not they were then rejected.
        quotes: u64,
        /// Trades decoded. They move nothing.
        trades: u64,
        /// Whether its mark is too old to trust, or overdue.
        stale: bool,
        /// Whether the venue refused the symbol.
        refused: bool,
        /// Whether its time is over.
        expired: bool,
    } optional {
        /// When it expires.
        expiry: Timestamp,
        /// Its mark, in coins if it is inverse. After the expiry, what it paid.
        price: f64,
        /// The time of that mark.
        last_mark: Timestamp,
        /// 0.6 is 60%.
        implied_volatility: f64,
        /// The underlying's forward price for its expiry.
        forward: f64,
        /// The change in its value for one unit of the forward.
        delta: f64,
        /// The change in that.
        gamma: f64,
        /// For one point of volatility.
        vega: f64,
        /// For a day.
        theta: f64,
    }
}

view! {
    /// What some options are on.
    UnderlyingView {
        /// Their feed.
        feed: Arc<str>,
        /// Such as `BTC`.
        symbol: Arc<str>,
    } optional {
        /// The index.
        price: f64,
        /// At the money, over 30 days; 0.6 is 60%.
        implied_volatility: f64,
        /// What the index is forecast to show in the same 30 days.
        forecast_volatility: f64,
        /// Implied less forecast volatility; 0.05 is five points.
        variance_premium: f64,
        /// That of the index with its implied volatility, over one bar.
        correlation: f64,
    }
}

view! {
    /// A portfolio's sensitivities to one underlying, with every position in it.
    GreeksView {
        /// Such as `BTC`.
        underlying: Arc<str>,
        /// The changes in price of the grid's columns, as fractions. Only options give a grid.
        price_moves: Vec<f64>,
        /// The profit if price and implied volatility change at once.
        grid: Vec<GridRowView>,
    } optional {
        /// In units of the underlying.
        delta: f64,
        /// The change in the delta when the price rises by one unit of its currency.
        gamma: f64,
        /// In the portfolio's currency, for one point of volatility.
        vega: f64,
        /// In the portfolio's currency, for a day.
        theta: f64,
    }
}

view! {
    /// One row of the grid of price against volatility.
    GridRowView {
        /// The change in implied volatility over 30 days, as a fraction of itself.
        volatility_move: f64,
        /// By change in price.
        profits: Vec<f64>,
    }
}

view! {
    /// The volatility that is expected over one horizon.
    VolatilityForecastView {
        /// Spelt as in the settings.
        horizon: Arc<str>,
    } optional {
        /// Annualised, while the market is open.
        volatility: f64,
    }
}

view! {
    /// A model and its current parameters.
    ModelView {
        /// Its name as users type it. Before the first fit the published model is `ewma`.
        name: Arc<str>,
        /// Whether the parameters come from a fit.
        fitted: bool,
        /// Parameter values by name.
        parameters: BTreeMap<Arc<str>, f64>,
    } optional {
        /// Mean out-of-sample loss over the recent past (QLIKE); lower is better.
        score: f64,
    }
}

view! {
    /// A model of the waits between price moves.
    DurationView {
        /// The model.
        model: ModelView,
    } optional {
        /// The expected wait between moves.
        expected_seconds: f64,
        /// The probability of a wait at least as long as the present one.
        wait_probability: f64,
    }
}

view! {
    /// The lasting level of an instrument's traded value.
    LevelView {
        /// The model.
        model: ModelView,
        /// Price times volume in a bar, without the passing shocks.
        traded_value: f64,
        /// Permanent shifts so far.
        shifts: u64,
    }
}

view! {
    /// The current correlation of two instruments. A symbol that two feeds share reads `X@feed`.
    CorrelationView {
        /// The first.
        symbol: Arc<str>,
        /// The second.
        other: Arc<str>,
        /// Between −1 and 1.
        correlation: f64,
    } optional {
        /// That of hourly returns, which the VaR rests on from an hour up.
        hourly_correlation: f64,
        /// The value of `other` to sell against each unit of value held in `symbol`.
        hedge_ratio: f64,
        /// The value of `symbol` to sell against each unit of value held in `other`.
        reverse_hedge_ratio: f64,
    }
}

view! {
    /// Risk at one confidence and horizon.
    RiskView {
        /// Such as 0.99.
        confidence: f64,
        /// Spelt as in the settings.
        horizon: Arc<str>,
    } optional {
        /// Value-at-Risk, a positive loss.
        var: f64,
        /// Expected shortfall, never below `var`.
        expected_shortfall: f64,
        /// The tightest `above` among the rules on this figure.
        limit: f64,
        /// How the past forecasts did; kept for portfolios.
        record: RecordView,
    }
}

view! {
    /// The track record of a VaR. The statistics cover the recent forecasts only.
    RecordView {
        /// Forecasts scored, ever.
        observations: u64,
        /// Losses beyond the VaR, ever.
        breaches: u64,
        /// The forecasts that the statistics cover. They do not overlap.
        recent_observations: u64,
    } optional {
        /// Breaches over observations.
        breach_rate: f64,
        /// Kupiec's test of that rate.
        kupiec_p: f64,
        /// Christoffersen's test that breaches do not cluster.
        independence_p: f64,
        /// 0 green, 1 yellow, 2 red.
        basel_zone: u8,
        /// Mean loss on breaches over its expected shortfall; 1 is right.
        shortfall_ratio: f64,
        /// The one-sided test that this ratio is not above 1.
        shortfall_p: f64,
        /// Mean pinball loss, as a fraction of gross value.
        pinball_loss: f64,
    }
}

view! {
    /// One portfolio. Amounts are in its currency. All but its profit are absent while a position
    /// has no price.
    PortfolioView {
        /// Its name.
        name: Arc<str>,
        /// Its currency.
        currency: Arc<str>,
        /// VaR and expected shortfall.
        risk: Vec<RiskView>,
        /// Its positions.
        positions: Vec<PositionView>,
        /// Its Greeks by underlying, if it holds any future or option.
        greeks: Vec<GreeksView>,
        /// The stress scenarios.
        scenarios: Vec<ScenarioView>,
    } optional {
        /// Longs less shorts.
        value: f64,
        /// Longs plus shorts.
        gross_value: f64,
        /// What its positions have earned while they were held and monitored.
        profit: f64,
        /// How far that is below its highest close.
        drawdown: f64,
        /// Annualised volatility as a fraction of gross value.
        volatility: f64,
        /// The positions' own one-bar VaRs less the portfolio's, at the first confidence.
        diversification_benefit: f64,
        /// VaR of the move across the next closed market, at the first confidence.
        overnight_var: f64,
        /// The history of the instrument that has the least.
        history_seconds: f64,
        /// The trading time still needed for its first VaR; absent once it has one.
        warm_up_seconds: f64,
        /// Basel market-risk capital.
        capital: f64,
        /// The add-on to the Basel multiplier of 3.
        capital_add_on: f64,
    }
}

view! {
    /// One position.
    PositionView {
        /// The symbol, as the portfolio names it.
        symbol: Arc<str>,
        /// Units held; negative when short.
        units: f64,
        /// Whether its price, or the rate that converts it, is stale.
        stale: bool,
        /// Its share of each VaR, in the order of the portfolio's `risk`.
        risk: Vec<ComponentView>,
    } optional {
        /// Absent while it has no price.
        value: f64,
        /// Its share of the one-bar VaR at the first confidence. The shares sum to that VaR.
        component_var: f64,
        /// The value of this instrument to sell that leaves the least variance, over gross value.
        hedge_ratio: f64,
    }
}

view! {
    /// A position's share of the VaR at one confidence and horizon. The shares sum to that VaR.
    ComponentView {
        /// Such as 0.99.
        confidence: f64,
        /// Spelt as in the settings.
        horizon: Arc<str>,
    } optional {
        /// Negative for a hedge.
        var: f64,
    }
}

view! {
    /// A portfolio under one stress scenario.
    ScenarioView {
        /// The scenario's name.
        name: Arc<str>,
    } optional {
        /// The loss from its price shocks; negative for a gain.
        loss: f64,
        /// One-bar VaR at the first confidence under its prices, volatilities and correlations.
        var: f64,
    }
}

view! {
    /// The outcomes of one model's re-estimations.
    RefitView {
        /// The model.
        model: Arc<str>,
        /// Swapped in.
        accepted: u64,
        /// Converged, but explosive or worse than the parameters in use.
        rejected: u64,
        /// No estimate.
        failed: u64,
    }
}

view! {
    /// One alert rule.
    RuleView {
        /// Its name.
        name: Arc<str>,
        /// Its severity.
        severity: Arc<str>,
        /// How many of its alerts are firing.
        firing: u64,
    }
}

view! {
    /// One rule's limit on one subject.
    LimitView {
        /// Those of the alert that it fires.
        labels: BTreeMap<String, String>,
        /// The figure in words, such as `desk 1h 99% VaR`.
        description: String,
        /// A currency, `ratio`, `annualised ratio`, `ratio of gross value`, `seconds`, `times`, or
        /// empty for a plain number.
        unit: Arc<str>,
        /// Of two, the one that is nearer.
        limit: f64,
        /// Whether its alert is firing.
        firing: bool,
    } optional {
        /// The figure now.
        value: f64,
        /// The share of the limit that is used; absent for a figure such as a price or a
        /// correlation, of which a multiple means nothing.
        used: f64,
    }
}
