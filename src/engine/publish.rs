//! Fills the snapshot from the table of figures and the models' own views.

use std::sync::Arc;

use super::feed::Feed;
use super::index::{InstrumentIndex, InstrumentPair, PortfolioIndex};
use super::measures::{self as figures, Figure, Measures, Query, Subject};
use super::plan::Horizon;
use super::portfolio::position::Position;
use super::portfolio::valuation::Valuation;
use super::publish_options;
use super::rules::Rules;
use super::snapshot::*;
use super::universe::joint::Joint;
use super::universe::nowcast::Nowcast;
use crate::risk::Record;

pub fn snapshot(measures: &Measures, rules: &Rules) -> Snapshot {
    let Nowcast {
        clock, universe, ..
    } = measures.market;
    let pairs = universe.default_pairs().into_iter().chain(rules.pairs());
    let in_order = |InstrumentPair { symbol, other }| InstrumentPair {
        symbol: symbol.min(other),
        other: symbol.max(other),
    };
    let mut pairs: Vec<_> = pairs.map(in_order).collect();
    pairs.sort_unstable();
    pairs.dedup();
    let knows_a_pair = universe.indices().filter(|&i| universe.has_risk(i)).count() > 1;
    Snapshot {
        time: clock.now(),
        bar: clock.bar,
        feeds: clock.feeds.iter().map(Feed::view).collect(),
        symbols: universe
            .indices()
            .map(|index| symbol(index, measures, rules))
            .collect(),
        options: (universe.option_indices())
            .map(|index| publish_options::option(index, measures.market))
            .collect(),
        underlyings: (universe.chains.iter())
            .map(|chain| publish_options::underlying(chain, measures.market))
            .collect(),
        correlations: pairs
            .into_iter()
            .filter_map(|pair| correlation(pair, measures.market))
            .collect(),
        covariance: knows_a_pair.then(|| ModelView {
            name: universe.covariance.name().into(),
            fitted: universe.covariance.fitted(),
            parameters: parameters(universe.covariance.parameters()),
            score: None,
        }),
        portfolios: measures
            .portfolios
            .indices()
            .map(|index| portfolio(index, measures, rules))
            .collect(),
        refits: measures.refits.views(),
        rules: rules.views(),
        limits: rules.limit_views(measures, None),
        alerts: rules.firing_now(measures),
    }
}

fn correlation(pair: InstrumentPair, market: &Nowcast) -> Option<CorrelationView> {
    let members = [pair.symbol, pair.other];
    let joint = Joint::new(market, &members);
    let (correlation, hedging) = (market.correlation(pair)?, joint.for_hedging()?);
    Some(CorrelationView {
        symbol: Arc::clone(&market.universe[pair.symbol].label),
        other: Arc::clone(&market.universe[pair.other].label),
        correlation: finite(correlation)?,
        hourly_correlation: joint.hour().and_then(|hour| finite(hour.correlation(0, 1))),
        hedge_ratio: finite(hedging.hedge_ratio(0, 1)),
        reverse_hedge_ratio: finite(hedging.hedge_ratio(1, 0)),
    })
}

fn risk(subject: Subject, measures: &Measures, rules: &Rules) -> Vec<RiskView> {
    let (plan, mut views) = (measures.market.plan, Vec::new());
    for (confidence, &level) in plan.confidences().iter().enumerate() {
        for (horizon, named) in plan.horizons.iter().enumerate() {
            let query = Query {
                horizon,
                confidence,
                ..Query::default()
            };
            let record = match subject {
                Subject::Portfolio(index) => {
                    let ledger = &measures.valuation(index).portfolio.forecasts.ledger;
                    Some(record(&ledger.tracks[horizon].records[confidence], level))
                }
                _ => None,
            };
            views.push(RiskView {
                confidence: level,
                horizon: Arc::clone(&named.label),
                var: measures.read(&figures::VAR, subject, query),
                expected_shortfall: measures.read(&figures::EXPECTED_SHORTFALL, subject, query),
                limit: rules.limit(&figures::VAR, subject, query, measures),
                record,
            });
        }
    }
    views
}

fn symbol(index: InstrumentIndex, measures: &Measures, rules: &Rules) -> SymbolView {
    let (market, subject) = (measures.market, Subject::Symbol(index));
    let instrument = &market.universe[index];
    let read = |figure: &Figure| measures.read(figure, subject, Query::default());
    let event_clock = Query {
        event_clock: true,
        ..Query::default()
    };
    let forecast = |(horizon, named): (usize, &Horizon)| {
        let query = Query {
            horizon,
            ..Query::default()
        };
        VolatilityForecastView {
            horizon: Arc::clone(&named.label),
            volatility: measures.read(&figures::VOLATILITY_FORECAST, subject, query),
        }
    };
    SymbolView {
        feed: Arc::clone(&instrument.feed_name),
        symbol: Arc::clone(&instrument.symbol),
        trades: instrument.intake.trades,
        quotes: instrument.intake.quotes,
        lost_trades: instrument.intake.lost,
        bars: instrument.baselines.bars,
        stale: market.is_stale(index),
        refused: instrument.intake.refused,
        market_open: market.is_open(index),
        price: read(&figures::PRICE),
        last_trade: instrument.last.map(|last| last.time),
        volatility: read(&figures::VOLATILITY),
        event_volatility: measures.read(&figures::VOLATILITY, subject, event_clock),
        overnight_volatility: read(&figures::OVERNIGHT_VOLATILITY),
        risk: risk(subject, measures, rules),
        volatility_forecasts: market
            .plan
            .horizons
            .iter()
            .enumerate()
            .map(forecast)
            .collect(),
        history_seconds: read(&figures::HISTORY),
        warm_up_seconds: market.warm_up_seconds(index),
        volatility_models: instrument.bar_volatility.views(),
        event_model: instrument.events.garch_view(),
        duration_models: instrument.events.duration_views(market.waited_until(index)),
        level: instrument.traded_value.as_ref().and_then(|level| {
            Some(LevelView {
                model: ModelView {
                    name: Arc::clone(&level.name),
                    fitted: true,
                    parameters: parameters(level.filter.model().parameters()),
                    score: None,
                },
                traded_value: read(&figures::TRADED_VALUE)?,
                shifts: level.shifts,
            })
        }),
    }
}

pub fn portfolio(index: PortfolioIndex, measures: &Measures, rules: &Rules) -> PortfolioView {
    let (valuation, subject) = (measures.valuation(index), Subject::Portfolio(index));
    let read = |figure: &Figure| measures.read(figure, subject, Query::default());
    let scenarios = measures
        .market
        .plan
        .settings
        .risk
        .scenarios
        .iter()
        .enumerate();
    let scenarios = scenarios.map(|(scenario, settings)| {
        let query = Query {
            scenario,
            ..Query::default()
        };
        ScenarioView {
            name: settings.name.as_str().into(),
            loss: measures.read(&figures::SCENARIO_LOSS, subject, query),
            var: measures.read(&figures::SCENARIO_VAR, subject, query),
        }
    });
    let risk = risk(subject, measures, rules);
    let mut warm_up_seconds = None;
    if risk.iter().all(|risk| risk.var.is_none()) {
        let members = valuation.members().iter();
        let waits = members.filter_map(|&member| measures.market.warm_up_seconds(member));
        warm_up_seconds = waits.reduce(f64::max);
    }
    PortfolioView {
        warm_up_seconds,
        drawdown: read(&figures::DRAWDOWN),
        name: Arc::clone(&valuation.portfolio.name),
        currency: Arc::clone(&valuation.portfolio.currency),
        positions: positions(valuation, &risk),
        risk,
        history_seconds: read(&figures::HISTORY),
        greeks: publish_options::greeks(valuation),
        scenarios: scenarios.collect(),
        value: read(&figures::VALUE),
        gross_value: read(&figures::GROSS_VALUE),
        profit: read(&figures::PROFIT),
        volatility: read(&figures::VOLATILITY),
        diversification_benefit: read(&figures::DIVERSIFICATION_BENEFIT),
        overnight_var: read(&figures::OVERNIGHT_VAR),
        capital: read(&figures::CAPITAL),
        capital_add_on: read(&figures::CAPITAL_ADD_ON),
    }
}

/// `risk` runs through the horizons for each confidence in turn.
fn positions(valuation: &Valuation, risk: &[RiskView]) -> Vec<PositionView> {
    let market = valuation.market;
    let horizons = (0..market.plan.horizons.len()).cycle();
    let parts = |(whole, horizon): (&RiskView, usize)| valuation.components(horizon, whole.var?);
    let parts = Vec::from_iter(risk.iter().zip(horizons).map(parts));
    let view = |(place, position): (usize, &Position)| {
        let component = |(whole, parts): (&RiskView, &Option<Vec<f64>>)| ComponentView {
            confidence: whole.confidence,
            horizon: Arc::clone(&whole.horizon),
            var: parts.as_ref().and_then(|parts| finite(parts[place])),
        };
        let risk = Vec::from_iter(risk.iter().zip(&parts).map(component));
        PositionView {
            symbol: Arc::clone(&position.name),
            units: position.units_today(market.universe),
            stale: position.is_stale(market),
            value: position.priced(market).and_then(|one| finite(one.value)),
            component_var: risk[0].var,
            risk,
            hedge_ratio: position
                .instrument()
                .and_then(|own| finite(valuation.hedge_ratio(own)?)),
        }
    };
    valuation
        .portfolio
        .positions
        .list
        .iter()
        .enumerate()
        .map(view)
        .collect()
}

fn record(record: &Record, confidence: f64) -> RecordView {
    let statistics = record.statistics(confidence);
    RecordView {
        observations: record.observations,
        breaches: record.breaches,
        recent_observations: record.recent() as u64,
        breach_rate: statistics.breach_rate,
        kupiec_p: statistics.kupiec_p,
        independence_p: statistics.independence_p,
        basel_zone: statistics.zone,
        shortfall_ratio: statistics.shortfall_ratio,
        shortfall_p: statistics.shortfall_p,
        pinball_loss: statistics.pinball_loss.and_then(finite),
    }
}
