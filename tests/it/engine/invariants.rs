//! What must always hold, over seeded random sequences of trades, position changes, outages,
//! closes, splits, reloads and restarts:
//!
//! 1. Profit is the sum, over price changes, of what was held at the time.
//! 2. Two portfolios with the same positions have nearly the same VaR, whatever each held before.
//! 3. A forecast is scored on its own positions, over its own span of time.
//! 4. A reload of unchanged settings, or a restart without downtime, changes nothing.
//! 5. VaR rises with the horizon and the confidence, and expected shortfall is at least VaR. No
//!    position adds more than it can lose.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use volmon::engine::RiskView;
use volmon::market::TradingHours;

use super::*;

const STOCK: usize = 2;
const NAMES: [&str; 5] = ["BTC-USD", "ETH-BTC", "ACME", "BTC@cash", "USD@cash"];

/// Units of each of `NAMES`.
type Units = [f64; 5];
/// Of the three symbols.
type Prices = [f64; 3];

fn value(units: Units, [btc, eth, acme]: Prices) -> f64 {
    let prices = [btc, eth * btc, acme, btc, 1.0];
    units
        .iter()
        .zip(prices)
        .map(|(units, price)| units * price)
        .sum()
}

fn by_name(units: Units) -> Value {
    let held = NAMES
        .into_iter()
        .zip(units)
        .filter(|&(_, units)| units != 0.0);
    json!(BTreeMap::from_iter(held))
}

/// The plain ledger. It counts the stock in its units from before any split, so it knows of none.
#[derive(Default)]
struct Oracle {
    units: Units,
    prices: Prices,
    profit: f64,
    past_prices: BTreeMap<Timestamp, Prices>,
    past_units: BTreeMap<Timestamp, Units>,
}

impl Oracle {
    fn price(&mut self, time: Timestamp, symbol: usize, price: f64) {
        let before = value(self.units, self.prices);
        self.prices[symbol] = price;
        self.profit += value(self.units, self.prices) - before;
        self.past_prices.insert(time, self.prices);
    }

    fn hold(&mut self, time: Timestamp, units: Units) {
        self.units = units;
        self.past_units.insert(time, units);
    }

    fn before<T: Copy>(past: &BTreeMap<Timestamp, T>, time: Timestamp) -> T {
        *past.range(..time).next_back().unwrap().1
    }
}

#[derive(Debug, Clone, Copy)]
enum Step {
    Trade {
        seconds: i64,
    },
    Set(Units),
    /// New positions in the settings.
    Edit(Units),
    Outage {
        minutes: i64,
        change: f64,
    },
    /// In a halt. It is announced beforehand, or else by the next `Announce`.
    Split {
        ratio: f64,
        timely: bool,
    },
    Announce,
    Reload,
    Restart,
}

fn random_units(random: &mut ChaCha8Rng) -> Units {
    // ETH-BTC is worth a thousand times the others.
    [1.0, 0.001, 1.0, 1.0, 1000.0].map(|size| {
        if random.random_bool(0.5) {
            0.0
        } else {
            size * random.random_range(-10.0..20.0)
        }
    })
}

fn random_steps(seed: u64) -> Vec<Step> {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let step = |_| match random.random_range(0..20) {
        0..=3 => Step::Trade {
            seconds: random.random_range(1..90),
        },
        4..=7 => Step::Trade {
            seconds: random.random_range(10 * MINUTE..3 * HOUR),
        },
        8..=10 => Step::Set(random_units(&mut random)),
        11 => Step::Set([0.0; 5]),
        12 => Step::Edit(random_units(&mut random)),
        13 => Step::Outage {
            minutes: random.random_range(1..90),
            change: random.random_range(-0.01..0.01),
        },
        14 => Step::Split {
            ratio: [2.0, 3.0, 0.25][random.random_range(0..3)],
            timely: random.random_bool(0.4),
        },
        15 => Step::Announce,
        16..=17 => Step::Reload,
        _ => Step::Restart,
    };
    (0..70).map(step).chain([Step::Announce]).collect()
}

/// What the portfolio `steady` holds throughout.
const STEADY: Units = [4.0, -0.001, 0.0, 1.0, 5000.0];

struct World {
    rig: Rig,
    written: Value,
    hours: TradingHours,
    oracle: Oracle,
    /// The stock's units today for each original one.
    factor: f64,
    unannounced: Vec<Value>,
    /// The times from a split to its announcement, in which the engine cannot know the units.
    in_the_dark: Vec<std::ops::Range<Timestamp>>,
}

impl World {
    fn new(seed: u64) -> Self {
        let written = json!({
            "clock": {"lateness": "0s"}, "filter": {"confirmations": 1}, "splits": [],
            "risk": {"horizons": ["15m", "1h"]},
            "portfolios": [{"name": "desk", "currency": "USD"},
                           {"name": "steady", "currency": "USD", "positions": by_name(STEADY)}],
            "rules": [{"name": "Breach", "metric": "breach"},
                      {"name": "Limit", "metric": "var", "above": 30.0, "for": "5m"},
                      {"name": "Loss", "metric": "loss", "above": 20.0},
                      {"name": "Break", "metric": "correlation_break", "above": 0.05}],
        });
        let feeds = vec![
            Feed::always("coins", &NAMES[..2]),
            Feed::new_york("stocks", &NAMES[2..3]),
        ];
        let mut world = Self {
            rig: Rig::on(written.clone(), feeds, Source::Live, seed),
            written,
            hours: serde_json::from_value(new_york()).unwrap(),
            oracle: Oracle::default(),
            factor: 1.0,
            unannounced: Vec::new(),
            in_the_dark: Vec::new(),
        };
        world.rig.market.trades_per_second = 0.1;
        world.oracle.hold(START, [0.0; 5]);
        world.trade(16 * HOUR);
        world
    }

    fn trade(&mut self, seconds: i64) {
        let until = self.rig.market.now + Span::from_seconds(seconds);
        while self.rig.market.now < until {
            let mut trade = self.rig.market.trade();
            let symbol = trade.symbol.0 as usize;
            if symbol != STOCK || self.hours.is_open(trade.time) {
                self.oracle.price(trade.time, symbol, trade.price);
            }
            trade.price /= if symbol == STOCK { self.factor } else { 1.0 };
            self.rig.send(Event::Trade(trade));
        }
    }

    fn outage(&mut self, minutes: i64) {
        self.rig.send(Event::Disconnected);
        self.rig.market.drift(60.0 * minutes as f64);
        self.rig.send(Event::Connected);
    }

    /// Without `interruptions`, a reload is left out and a restart is only a reconnection.
    fn take(&mut self, step: Step, interruptions: bool) {
        let now = self.rig.market.now;
        match step {
            Step::Trade { seconds } => self.trade(seconds),
            Step::Set(units) => {
                let mut today = units;
                today[STOCK] *= self.factor;
                self.rig.set("desk", by_name(today));
                self.oracle.hold(now, units);
            }
            Step::Edit(mut units) => {
                // The settings must differ from the last ones, or they would not be the later word.
                units[4] = now.seconds() % 1000.0;
                self.written["portfolios"][0]["positions"] = by_name(units);
                self.rig.reload(self.written.clone());
                self.oracle.hold(now, units);
            }
            Step::Outage { minutes, change } => {
                self.rig.shock(change);
                self.outage(minutes);
                self.trade(1);
            }
            Step::Split { ratio, timely } => {
                let time = now + Span::MINUTE * 20;
                self.unannounced
                    .push(json!({"symbol": "ACME", "time": time, "ratio": ratio}));
                self.in_the_dark.push(time..time + Span::DAY * 999);
                if timely {
                    self.take(Step::Announce, interruptions);
                }
                self.outage(40);
                self.factor *= ratio;
                self.trade(1);
            }
            Step::Announce if self.unannounced.is_empty() => {}
            Step::Announce => {
                self.written["splits"]
                    .as_array_mut()
                    .unwrap()
                    .append(&mut self.unannounced);
                self.in_the_dark
                    .iter_mut()
                    .for_each(|time| time.end = time.end.min(now));
                self.rig.reload(self.written.clone());
            }
            Step::Reload if interruptions => self.rig.reload(self.written.clone()),
            Step::Reload => {}
            Step::Restart if interruptions => self.rig.restart(self.written.clone()),
            Step::Restart => self.outage_of_no_time(),
        }
    }

    fn outage_of_no_time(&mut self) {
        self.rig.send(Event::Disconnected);
        self.rig.send(Event::Connected);
    }

    /// By horizon.
    fn vars(&self, portfolio: &str) -> Vec<f64> {
        let risks = self.rig.named(portfolio).risk;
        risks.iter().map(|risk| risk.var.unwrap()).collect()
    }

    /// The desk's, three bars after it has taken on the positions of `steady`.
    fn var_of_steady_positions(&mut self) -> Vec<f64> {
        self.take(Step::Set(STEADY), true);
        self.trade(3 * MINUTE);
        self.vars("desk")
    }

    /// Checks each of the desk's longer forecasts, and counts them.
    fn check_forecasts(&self) -> usize {
        let is_dark = |time: Timestamp| {
            self.in_the_dark
                .iter()
                .any(|dark| dark.start <= time && time <= dark.end)
        };
        let longer = self
            .rig
            .forecasts
            .iter()
            .filter(|f| &*f.portfolio == "desk" && f.horizon_bars > 1);
        let knowable = longer.filter(|f| !is_dark(f.issued) && !is_dark(f.matured));
        let check = |forecast: &ScoredForecast| {
            let units = Oracle::before(&self.oracle.past_units, forecast.issued);
            let [then, now] = [forecast.issued, forecast.matured]
                .map(|time| value(units, Oracle::before(&self.oracle.past_prices, time)));
            assert!(
                (forecast.loss - (then - now)).abs() < 1e-6,
                "{forecast:?} against {}",
                then - now
            );
            let only_stock = [0, 1, 3].iter().all(|&coin| units[coin] == 0.0);
            let minutes = (forecast.matured - forecast.issued).nanos() / Span::MINUTE.nanos();
            let is_open = |minute: &i64| {
                !only_stock || self.hours.is_open(forecast.issued + Span::MINUTE * *minute)
            };
            let horizon: Span = forecast.horizon.parse().unwrap();
            assert_eq!(
                Span::MINUTE * (0..minutes).filter(is_open).count() as i64,
                horizon,
                "{forecast:?}"
            );
        };
        knowable.map(check).count()
    }
}

/// The seeds to run: a few, or as many as `VOLMON_SEEDS` says.
fn seeds() -> std::ops::Range<u64> {
    0..std::env::var("VOLMON_SEEDS").map_or(6, |count| count.parse().unwrap())
}

#[test]
fn profit_var_and_scores_follow_the_positions_whatever_happens() {
    let mut scored = 0;
    for seed in seeds() {
        let mut world = World::new(seed);
        for (count, step) in random_steps(seed).into_iter().enumerate() {
            world.take(step, true);
            let (profit, truth) = (world.rig.profit(), world.oracle.profit);
            let knowable = world.unannounced.is_empty();
            assert!(
                !knowable || (profit - truth).abs() < 1e-6,
                "seed {seed}, step {count}, {step:?}: {profit} against {truth}"
            );
        }
        scored += world.check_forecasts();
        let (desk, steady) = (world.var_of_steady_positions(), world.vars("steady"));
        for (desk, steady) in desk.into_iter().zip(steady) {
            assert!(
                (desk / steady - 1.0).abs() < 0.15,
                "seed {seed}: {desk} against {steady}"
            );
        }
    }
    assert!(scored > 1000, "{scored}");
}

/// With no other portfolio to learn from, the desk has only the window to calibrate on.
#[test]
fn the_var_of_new_positions_is_near_that_in_an_engine_which_has_always_held_them() {
    let mut longer = Vec::new();
    for seed in seeds() {
        let (mut alone, mut other) = (World::new(seed), World::new(seed));
        alone.written["portfolios"].as_array_mut().unwrap().pop();
        alone.take(Step::Reload, true);
        for step in random_steps(seed) {
            alone.take(step, true);
            other.take(step, true);
        }
        other.var_of_steady_positions();
        let (desk, steady) = (alone.var_of_steady_positions(), other.vars("steady"));
        let off = Vec::from_iter(desk.iter().zip(&steady).map(|(a, b)| (a / b - 1.0).abs()));
        println!("seed {seed}, off by horizon: {off:.3?}");
        assert!(off[0] < 0.1, "seed {seed}: {off:?}");
        longer.extend_from_slice(&off[1..]);
    }
    // One move breaches a run of overlapping forecasts, so the calibration of a longer horizon
    // takes large steps. Two samples of the same market can leave it far apart.
    longer.sort_by(f64::total_cmp);
    assert!(longer[longer.len() * 3 / 4] < 0.15, "{longer:?}");
}

#[test]
fn a_reload_or_a_restart_changes_no_figure_no_row_and_no_alert() {
    // What a restart begins anew: the counts of the process, and the feeds' connections.
    let figures = |world: &World| {
        let mut snapshot = world.rig.engine.snapshot();
        (snapshot.feeds, snapshot.refits) = Default::default();
        snapshot
            .symbols
            .iter_mut()
            .for_each(|symbol| symbol.trades = 0);
        serde_json::to_string_pretty(&snapshot).unwrap()
    };
    for seed in seeds() {
        let (mut plain, mut interrupted) = (World::new(seed), World::new(seed));
        for (count, step) in random_steps(seed).into_iter().enumerate() {
            plain.take(step, false);
            interrupted.take(step, true);
            let (expected, found) = (figures(&plain), figures(&interrupted));
            let difference = expected.lines().zip(found.lines()).find(|(a, b)| a != b);
            assert_eq!(difference, None, "seed {seed}, step {count}, {step:?}");
        }
        let (plain, interrupted) = (plain.rig, interrupted.rig);
        assert!(plain.alerts.len() > 10 && plain.forecasts.len() > 1000);
        assert!(plain.alerts == interrupted.alerts, "seed {seed}");
        assert!(plain.bars == interrupted.bars, "seed {seed}");
        assert!(
            plain.portfolio_bars == interrupted.portfolio_bars,
            "seed {seed}"
        );
        assert!(plain.forecasts == interrupted.forecasts, "seed {seed}");
    }
}

/// Each horizon comes after the shorter ones, and each confidence after the lower ones.
#[track_caller]
fn assert_rising(risks: &[RiskView], case: &str) {
    let horizon = |risk: &RiskView| risk.horizon.parse::<Span>().unwrap();
    for high in risks {
        assert!(high.expected_shortfall >= high.var, "{case}: {high:?}");
        let is_below =
            |low: &&RiskView| horizon(low) <= horizon(high) && low.confidence <= high.confidence;
        for low in risks.iter().filter(is_below) {
            let rises = low.var <= high.var && low.expected_shortfall <= high.expected_shortfall;
            assert!(rises, "{case}: {low:?} against {high:?}");
        }
    }
}

#[test]
fn var_rises_with_the_horizon_and_the_confidence_and_stays_within_what_can_be_lost() {
    for seed in seeds() {
        let mut world = World::new(seed);
        let forecaster = if seed % 3 == 2 { "model" } else { "cascade" };
        world.written["risk"] = json!({
            "horizons": ["1d", "15m", "1h"], "confidence": [0.99, 0.95, 0.999], "forecaster": forecaster,
        });
        let long =
            json!({"name": "long", "currency": "USD", "positions": {"BTC-USD": 2, "ACME": 1}});
        world.written["portfolios"]
            .as_array_mut()
            .unwrap()
            .push(long);
        world.take(Step::Reload, true);
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        for (count, step) in random_steps(seed).into_iter().enumerate() {
            world.take(step, true);
            if random.random_bool(0.1) {
                world.rig.shock(random.random_range(-0.45..0.3));
                world.trade(random.random_range(20..200));
            }
            let (snapshot, case) = (
                world.rig.engine.snapshot(),
                format!("seed {seed}, step {count}"),
            );
            for symbol in &snapshot.symbols {
                assert_rising(&symbol.risk, &case);
                assert!(
                    symbol
                        .risk
                        .iter()
                        .all(|risk| risk.expected_shortfall <= Some(1.0))
                );
            }
            for portfolio in &snapshot.portfolios {
                assert_rising(&portfolio.risk, &case);
            }
            let long = world.rig.named("long");
            let within = |var: Option<f64>, value: Option<f64>| {
                var.unwrap() <= value.unwrap() * (1.0 + 1e-9)
            };
            assert!(
                long.risk
                    .iter()
                    .all(|risk| within(risk.expected_shortfall, long.value)),
                "{case}: {long:?}"
            );
            for position in &long.positions {
                assert!(
                    position
                        .risk
                        .iter()
                        .all(|part| within(part.var, position.value)),
                    "{case}: {position:?}"
                );
            }
        }
    }
}
