//! The metrics of feeds, instruments and pairs.

use super::exposition::{Exposition, Labels, Metric, Rows, count, flag, metric, parts};
use super::risk_labels;
use crate::engine::{CorrelationView, FeedView, RiskView, Snapshot, SymbolView};
use crate::market::Timestamp;

const FEED: &[Metric<FeedView>] = &[
    metric("volmon_feed_connected", "1 while the feed is up.", |feed| {
        flag(feed.connected)
    }),
    metric(
        "volmon_feed_reconnects_total",
        "Connections made after the first.",
        |feed| count(feed.reconnects),
    ),
    metric(
        "volmon_feed_lag_seconds",
        "Wall time less trade time, for the latest trade.",
        |feed| feed.lag_seconds,
    ),
];

/// What an instrument and an option both have.
struct Listed {
    trades: u64,
    quotes: u64,
    price: Option<f64>,
    time: Option<Timestamp>,
    stale: bool,
    refused: bool,
}

const LISTED: &[Metric<Listed>] = &[
    metric(
        "volmon_trades_total",
        "Trades decoded, whether or not they were then rejected.",
        |symbol| count(symbol.trades),
    ),
    metric(
        "volmon_quotes_total",
        "Quotes and marks decoded, whether or not they were then rejected.",
        |symbol| count(symbol.quotes),
    ),
    metric(
        "volmon_price",
        "The last price that passed the filter; an option's mark.",
        |symbol| symbol.price,
    ),
    metric(
        "volmon_last_trade_timestamp_seconds",
        "The time of the last price.",
        |symbol| Some(symbol.time?.seconds()),
    ),
    metric(
        "volmon_stale",
        "1 if the price is too old to trust, or there is none.",
        |symbol| flag(symbol.stale),
    ),
    metric(
        "volmon_symbol_refused",
        "1 if the venue refused the symbol.",
        |symbol| flag(symbol.refused),
    ),
];

const SYMBOL: &[Metric<SymbolView>] = &[
    metric(
        "volmon_trades_lost_total",
        "Trades that the venue's ids show to be missing.",
        |symbol| count(symbol.lost_trades),
    ),
    metric("volmon_bars_total", "Bars committed.", |symbol| {
        count(symbol.bars)
    }),
    metric(
        "volmon_market_open",
        "1 within the trading hours.",
        |symbol| flag(symbol.market_open),
    ),
    metric(
        "volmon_overnight_volatility_ratio",
        "The standard deviation of the move across a closed market.",
        |symbol| symbol.overnight_volatility,
    ),
    metric(
        "volmon_history_seconds",
        "The history that the VaR rests on; a day of trading counts as a whole day.",
        |symbol| symbol.history_seconds,
    ),
    metric(
        "volmon_traded_value_level",
        "The lasting level of price times volume in a bar.",
        |symbol| Some(symbol.level.as_ref()?.traded_value),
    ),
    metric(
        "volmon_level_shifts_total",
        "Permanent shifts in the level of traded value.",
        |symbol| count(symbol.level.as_ref()?.shifts),
    ),
];

const RISK: &[Metric<RiskView>] = &[
    metric(
        "volmon_symbol_var_ratio",
        "Value-at-Risk of a long position, over its value.",
        |risk| risk.var,
    ),
    metric(
        "volmon_symbol_expected_shortfall_ratio",
        "Expected shortfall of a long position, over its value.",
        |risk| risk.expected_shortfall,
    ),
    metric(
        "volmon_symbol_var_limit_ratio",
        "The tightest limit that a rule sets on this VaR.",
        |risk| risk.limit,
    ),
];

pub(super) fn symbols(snapshot: &Snapshot) -> Rows<'_, SymbolView> {
    let labels = |view: &SymbolView| Labels::of("feed", &view.feed).and("symbol", &view.symbol);
    snapshot
        .symbols
        .iter()
        .map(|view| (labels(view), view))
        .collect()
}

pub(super) fn write(out: &mut Exposition, snapshot: &Snapshot, symbols: &Rows<SymbolView>) {
    write_feeds(out, &snapshot.feeds);
    write_listed(out, snapshot);
    out.table(SYMBOL, symbols);
    let clocks = symbols.iter().flat_map(|(labels, symbol)| {
        [
            ("bar", symbol.volatility),
            ("event", symbol.event_volatility),
        ]
        .map(|(clock, volatility)| (labels.and("clock", clock), volatility))
    });
    out.family(
        "volmon_volatility_ratio",
        "Annualised volatility; 0.6 is 60%.",
        clocks,
    );
    let forecasts = parts(
        symbols,
        |symbol| &symbol.volatility_forecasts,
        |labels, forecast| labels.and("horizon", &forecast.horizon),
    );
    out.family(
        "volmon_volatility_forecast_ratio",
        "Annualised volatility that is expected over the horizon.",
        forecasts
            .iter()
            .map(|(labels, forecast)| (labels, forecast.volatility)),
    );
    out.table(RISK, &parts(symbols, |symbol| &symbol.risk, risk_labels));
    write_pairs(out, &snapshot.correlations);
}

fn write_listed(out: &mut Exposition, snapshot: &Snapshot) {
    let symbols = snapshot.symbols.iter().map(|view| {
        let listed = Listed {
            trades: view.trades,
            quotes: view.quotes,
            price: view.price,
            time: view.last_trade,
            stale: view.stale,
            refused: view.refused,
        };
        (&view.feed, &view.symbol, listed)
    });
    let options = snapshot.options.iter().map(|view| {
        let listed = Listed {
            trades: view.trades,
            quotes: view.quotes,
            price: view.price,
            time: view.last_mark,
            stale: view.stale,
            refused: view.refused,
        };
        (&view.feed, &view.symbol, listed)
    });
    let all = Vec::from_iter(symbols.chain(options));
    let rows = all
        .iter()
        .map(|(feed, symbol, listed)| (Labels::of("feed", feed).and("symbol", symbol), listed));
    out.table(LISTED, &rows.collect());
}

fn write_feeds(out: &mut Exposition, feeds: &[FeedView]) {
    let feeds: Rows<_> = feeds
        .iter()
        .map(|feed| (Labels::of("feed", &feed.name), feed))
        .collect();
    out.table(FEED, &feeds);
    let rejected = feeds.iter().flat_map(|(labels, feed)| {
        let reasons = feed.rejected.iter();
        reasons.map(|(reason, &times)| (labels.and("reason", reason.name()), count(times)))
    });
    out.family(
        "volmon_trades_rejected_total",
        "Trades and frames turned down.",
        rejected,
    );
}

fn write_pairs(out: &mut Exposition, pairs: &[CorrelationView]) {
    let labels = |symbol: &str, other: &str| Labels::of("symbol", symbol).and("other", other);
    out.family(
        "volmon_correlation_ratio",
        "The current correlation of two instruments.",
        pairs
            .iter()
            .map(|pair| (labels(&pair.symbol, &pair.other), Some(pair.correlation))),
    );
    out.family(
        "volmon_hourly_correlation_ratio",
        "The correlation of two instruments' hourly returns.",
        pairs
            .iter()
            .map(|pair| (labels(&pair.symbol, &pair.other), pair.hourly_correlation)),
    );
    let both_ways = pairs.iter().flat_map(|pair| {
        [
            (labels(&pair.symbol, &pair.other), pair.hedge_ratio),
            (labels(&pair.other, &pair.symbol), pair.reverse_hedge_ratio),
        ]
    });
    let help = "The value of the other to sell against each unit of value held in the symbol.";
    out.family("volmon_hedge_ratio", help, both_ways);
}
