//! The VaR of an hour and a day on markets of known truth that never close.

use std::ops::RangeInclusive;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::*;

const NORMAL_95: f64 = 1.6449;

/// A portfolio of these positions. GARCH is seldom refitted, as no VaR here rests on it.
fn holding(positions: Value) -> Value {
    json!({
        "portfolios": [{"name": "desk", "currency": "USD", "positions": positions}],
        "models": {"refit_every": 2000},
    })
}

/// The portfolio's VaR over the `truth` for so many seconds, for an hour and for a day. Each is the
/// median over the last five of ten days, which `one_hour` plays.
fn over_the_truth(
    mut rig: Rig,
    mut one_hour: impl FnMut(&mut Rig),
    truth: impl Fn(&Rig, i64) -> f64,
) -> [f64; 2] {
    (0..120).for_each(|_| one_hour(&mut rig));
    let mut ratios = [Vec::new(), Vec::new()];
    for _ in 0..120 {
        one_hour(&mut rig);
        for (ratios, (horizon, seconds)) in ratios.iter_mut().zip([("1h", HOUR), ("1d", DAY)]) {
            ratios.push(rig.var_over(horizon) / truth(&rig, seconds));
        }
    }
    ratios.map(|mut ratios| {
        ratios.sort_by(f64::total_cmp);
        ratios[ratios.len() / 2]
    })
}

#[track_caller]
fn assert_within(ratios: [f64; 2], hour: RangeInclusive<f64>, day: RangeInclusive<f64>) {
    println!("over the truth, an hour and a day: {ratios:.2?}");
    assert!(
        hour.contains(&ratios[0]) && day.contains(&ratios[1]),
        "{ratios:?}"
    );
}

fn one_symbol(written: Value, seed: u64) -> Rig {
    let mut rig = Rig::with(written, &["A"], Source::Live, seed);
    rig.market.trades_per_second = 0.2;
    rig
}

/// The true 99% VaR of one unit of the first symbol.
fn of_one_unit(rig: &Rig, seconds: i64) -> f64 {
    NORMAL_99 * rig.deviation(seconds) * rig.market.prices[0]
}

#[test]
fn normal_returns_get_a_var_a_little_above_the_truth() {
    let rig = one_symbol(holding(json!({"A": 1})), 1);
    let ratios = over_the_truth(rig, |rig| rig.run(HOUR), of_one_unit);
    assert_within(ratios, 0.9..=1.4, 1.1..=1.3);
}

#[test]
fn the_bounce_of_a_penny_stock_over_its_tick_is_not_taken_for_risk() {
    let mut rig = one_symbol(holding(json!({"A": 1})), 2);
    rig.market.prices[0] = 0.8;
    // A trade lies up to a cent from the true price, at each end of the horizon.
    let bounce = NORMAL_99 * 0.01 * f64::sqrt(2.0 / 3.0);
    let truth = |rig: &Rig, seconds| of_one_unit(rig, seconds).hypot(bounce);
    let ratios = over_the_truth(rig, |rig| rig.run(HOUR), truth);
    assert_within(ratios, 0.9..=1.4, 1.0..=1.8);
}

#[test]
fn a_trade_every_twenty_minutes_gives_over_half_the_true_var() {
    let mut written = holding(json!({"A": 1}));
    written["risk"] = json!({"confidence": [0.95]});
    let mut rig = one_symbol(written, 3);
    rig.market.trades_per_second = 1.0 / 1200.0;
    let truth = |rig: &Rig, seconds| of_one_unit(rig, seconds) * NORMAL_95 / NORMAL_99;
    let ratios = over_the_truth(rig, |rig| rig.run(HOUR), truth);
    assert_within(ratios, 0.5..=1.2, 0.6..=1.0);
}

/// Spot against a perpetual, whose basis has this standard deviation and half-life.
struct Hedge {
    random: ChaCha8Rng,
    basis: f64,
}

impl Hedge {
    const BASIS: f64 = 0.0003;
    const HALF_LIFE_SECONDS: f64 = 180.0;

    fn new() -> (Self, Rig) {
        let random = ChaCha8Rng::seed_from_u64(4);
        let rig = Rig::new(holding(json!({"A": 1, "B": -1})), 4);
        (Self { random, basis: 0.0 }, rig)
    }

    fn one_hour(&mut self, rig: &mut Rig) {
        let kept = (-10.0 / Self::HALF_LIFE_SECONDS).exp2();
        for _ in 0..360 {
            let shock: f64 = self.random.sample(StandardNormal);
            self.basis = kept * self.basis + Self::BASIS * (1.0 - kept * kept).sqrt() * shock;
            rig.market.drift(10.0);
            rig.print(0, rig.market.prices[0]);
            rig.print(1, rig.market.prices[0] * self.basis.exp());
        }
    }
}

#[test]
fn a_tight_hedge_has_the_right_var_for_an_hour_and_a_cautious_one_for_a_day() {
    let (mut hedge, rig) = Hedge::new();
    let truth = |rig: &Rig, _| NORMAL_99 * 2f64.sqrt() * Hedge::BASIS * rig.market.prices[0];
    let ratios = over_the_truth(rig, |rig| hedge.one_hour(rig), truth);
    assert_within(ratios, 0.8..=1.7, 1.0..=7.0);
}

#[test]
fn the_check_of_a_hedge_ends_with_the_hedge() {
    let (mut hedge, mut rig) = Hedge::new();
    (0..72).for_each(|_| hedge.one_hour(&mut rig));
    rig.set("desk", json!({"A": 1}));
    assert_near(rig.var_over("1h"), 1.15 * of_one_unit(&rig, HOUR), 0.25);
    assert_near(rig.var_over("1d"), 1.2 * of_one_unit(&rig, DAY), 0.25);
}

#[test]
fn a_thin_instrument_keeps_its_correlation_from_an_hour_up_and_the_sign_of_its_hedge() {
    for (seed, minutes) in [(5, 15), (6, 30)] {
        let mut rig = Rig::new(holding(json!({"A": 1, "B": 1})), seed);
        rig.market.correlation = 0.8;
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        for _ in 0..10 * DAY / 20 {
            rig.market.drift(20.0);
            rig.print(0, rig.market.prices[0]);
            if random.random_ratio(1, 3 * minutes) {
                rig.print(1, rig.market.prices[1]);
            }
        }
        let pair = rig.engine.snapshot().correlations.remove(0);
        assert!(pair.hourly_correlation > Some(0.35), "{pair:?}");
        for ratio in [pair.hedge_ratio, pair.reverse_hedge_ratio] {
            assert!(ratio > Some(0.2), "{pair:?}");
        }
    }
}

#[test]
fn a_pinned_price_that_starts_to_float_has_over_half_its_var_after_ten_minutes() {
    for seed in 0..6 {
        let mut rig = one_symbol(holding(json!({"A": 1})), seed);
        let bounce = if seed < 3 { 0.0 } else { 0.1 };
        for step in 0..(2 * DAY + seed as i64 * 25 * MINUTE) / 10 {
            rig.market.now = rig.market.now + Span::from_seconds(10);
            rig.print(0, 1000.0 + bounce * f64::from(step % 17 == 0));
        }
        rig.run(10 * MINUTE);
        let first = rig.portfolio_bars.len();
        rig.run(50 * MINUTE);
        let vars = rms(rig.portfolio_bars[first..first + 5]
            .iter()
            .map(|bar| bar.var));
        let truth = NORMAL_99 * rig.deviation(MINUTE);
        println!("seed {seed}: {:.2} of the truth", vars / truth);
        assert!(vars > 0.5 * truth, "seed {seed}: {}", vars / truth);
        let breached = |bar: &&PortfolioBar| bar.log_return.map(|gain| -gain) > bar.var;
        let breaches = rig.portfolio_bars[first..].iter().filter(breached).count();
        assert!(breaches <= 6, "seed {seed}: {breaches}");
    }
}

#[test]
fn a_crash_raises_every_horizon_before_its_bar_closes() {
    let mut rig = one_symbol(holding(json!({"A": 1})), 7);
    rig.market.trades_per_second = 1.0;
    rig.run(30 * HOUR + 10);
    let vars = |rig: &Rig| ["1m", "1h", "1d"].map(|horizon| rig.var_over(horizon));
    let (before, bars) = (vars(&rig), rig.bars.len());
    rig.shock(-0.03);
    rig.run(20);
    let after = vars(&rig);
    assert_eq!(rig.bars.len(), bars);
    for ((before, after), least) in before.into_iter().zip(after).zip([8.0, 4.0, 2.0]) {
        assert!(after > least * before, "{before} to {after}");
    }
    assert!(after.is_sorted() && after[2] < 0.5 * rig.market.prices[0]);
}

#[test]
fn bars_of_any_length_give_the_same_var_for_a_day() {
    for bar in ["5s", "30s", "45m", "1h", "4h", "90m"] {
        let mut written = holding(json!({"A": 1}));
        written["clock"] = json!({"bar": bar});
        written["risk"] = json!({"horizons": ["1d"]});
        let mut rig = one_symbol(written, 8);
        rig.run(if bar.ends_with('s') {
            3 * DAY
        } else {
            12 * DAY
        });
        let ratio = rig.var_over("1d") / of_one_unit(&rig, DAY);
        assert!((1.0..1.4).contains(&ratio), "{bar}: {ratio}");
    }
}

#[test]
fn the_term_structure_slopes_down_after_a_shock_and_the_components_add_up() {
    let mut rig = Rig::new(holding(json!({"A": 3, "B": -1})), 9);
    rig.market.trades_per_second = 0.2;
    rig.run(3 * DAY);
    let forecasts = |rig: &Rig| {
        let forecasts = rig.symbol(0).volatility_forecasts;
        Vec::from_iter(forecasts.iter().map(|one| one.volatility.unwrap()))
    };
    assert_near(forecasts(&rig)[2], 0.6, 0.15);
    rig.market.volatility *= 5.0;
    rig.run(10 * MINUTE);
    let [minute, hour, day] = forecasts(&rig)[..] else {
        panic!("there are three horizons");
    };
    assert!(
        minute > hour && hour > day && day > 0.7,
        "{minute} {hour} {day}"
    );

    let portfolio = rig.portfolio();
    for (place, risk) in portfolio.risk.iter().enumerate() {
        let parts = portfolio.positions.iter().map(|one| &one.risk[place]);
        assert!(parts.clone().all(|part| part.horizon == risk.horizon));
        assert_near(
            parts.map(|part| part.var.unwrap()).sum(),
            risk.var.unwrap(),
            1e-9,
        );
    }
    assert_near(portfolio.history_seconds.unwrap(), 3.0 * DAY as f64, 0.01);
}

#[test]
fn only_the_calibrated_method_rests_on_the_cascade() {
    let figures = |risk: Value| {
        let mut rig = Rig::new(json!({"portfolios": desk(), "risk": risk}), 10);
        rig.market.trades_per_second = 0.2;
        rig.run(8 * HOUR);
        (rig.volatility(), rig.var_over("1h"))
    };
    let pair = |method: &str| {
        ["cascade", "model"].map(|name| figures(json!({"method": method, "forecaster": name})))
    };
    let ([cascade, model], [first, second]) = (pair("calibrated"), pair("fhs"));
    assert_eq!(cascade, figures(json!({})));
    assert!(cascade.0 == model.0 && cascade.1 != model.1);
    assert_eq!(first, second);
}
