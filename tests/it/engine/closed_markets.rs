//! Markets that close, alone and beside one that does not.

use super::*;

/// Times since `START`, which is a Monday in winter.
fn at(day: i64, hour: i64, minute: i64) -> Timestamp {
    START + Span::from_seconds(day * DAY + hour * HOUR + minute * MINUTE)
}

fn holding(positions: Value, rules: Value) -> Value {
    json!({
        "portfolios": [{"name": "desk", "currency": "USD", "positions": positions}],
        "models": {"refit_every": 2000}, "rules": rules,
    })
}

/// A coin `A`, and a stock `B` whose worth goes on moving while it does not trade.
fn coin_and_stock(positions: Value, seed: u64) -> Rig {
    let feeds = vec![
        Feed::always("coins", &["A"]),
        Feed::new_york("stocks", &["B"]),
    ];
    let mut rig = Rig::on(holding(positions, json!([])), feeds, Source::Live, seed);
    rig.market.trades_per_second = 0.1;
    rig
}

/// A stock `A` alone.
struct Stock(Rig);

impl Stock {
    const SESSION: i64 = 390 * MINUTE;

    fn new(seed: u64) -> Self {
        let feeds = vec![Feed::new_york("stocks", &["A"])];
        let mut rig = Rig::on(
            holding(json!({"A": 1}), json!([])),
            feeds,
            Source::Live,
            seed,
        );
        rig.market.trades_per_second = 0.2;
        Self(rig)
    }

    /// Goes to the open of this day. A night has a quarter of a session's variance.
    fn open(&mut self, day: i64) {
        self.0.market.drift(Self::SESSION as f64 / 4.0);
        self.0.market.now = at(day, 14, 30);
    }

    fn trade(&mut self, days: std::ops::Range<i64>) {
        for day in days.filter(|day| day % 7 < 5) {
            self.open(day);
            self.0.run_until(at(day, 21, 0));
        }
    }

    fn true_var_of_a_day(&self) -> f64 {
        NORMAL_99 * self.0.deviation(Self::SESSION * 5 / 4) * self.0.market.prices[0]
    }
}

#[test]
fn a_closed_market_adds_risk_only_if_the_horizon_reaches_its_open() {
    let mut rig = coin_and_stock(json!({"A": 1, "B": 4}), 1);
    rig.market.now = at(0, 3, 0);
    let over_the_coins = |rig: &Rig, horizon, seconds| {
        rig.var_over(horizon) / (NORMAL_99 * rig.deviation(seconds) * rig.market.prices[0])
    };
    rig.run_until(at(12, 12, 0));
    for (horizon, seconds) in [("1m", MINUTE), ("1h", HOUR), ("1d", DAY)] {
        let on_saturday = over_the_coins(&rig, horizon, seconds);
        assert!(
            (0.7..1.5).contains(&on_saturday),
            "{horizon}: {on_saturday}"
        );
    }
    rig.run_until(at(13, 18, 0));
    assert!(over_the_coins(&rig, "1h", HOUR) < 1.5 && over_the_coins(&rig, "1d", DAY) > 4.0);
    rig.run_until(at(14, 14, 0));
    assert!(over_the_coins(&rig, "1h", HOUR) > 10.0);

    let portfolio = rig.portfolio();
    let record = portfolio.risk[2].record.as_ref().unwrap();
    assert!(
        portfolio.capital.is_some() && record.basel_zone.is_some(),
        "{portfolio:?}"
    );
}

#[test]
fn a_coin_that_is_hedged_by_a_fund_has_its_whole_risk_at_night() {
    let mut rig = coin_and_stock(json!({"A": 1, "B": -1}), 2);
    rig.market.correlation = 0.9999;
    rig.market.trades_per_second = 0.3;
    rig.run_until(at(3, 19, 0));
    let coins = |rig: &Rig, seconds| NORMAL_99 * rig.deviation(seconds) * rig.market.prices[0];
    assert!(rig.var_over("1h") < 0.3 * coins(&rig, HOUR));

    rig.run_until(at(3, 21, 5));
    let first = rig.forecasts.len();
    rig.run(3 * HOUR);
    assert_near(rig.var_over("1h"), coins(&rig, HOUR), 0.35);
    let minutes = Vec::from_iter(
        rig.forecasts[first..]
            .iter()
            .filter(|f| f.horizon_bars == 1),
    );
    assert_near(
        rms(minutes.iter().map(|f| Some(f.var))),
        coins(&rig, MINUTE),
        0.3,
    );
    let breaches = minutes.iter().filter(|f| f.loss > f.var).count();
    assert!(
        minutes.len() >= 179 && breaches <= 6,
        "{breaches} of {}",
        minutes.len()
    );
}

#[test]
fn the_var_of_a_day_is_steady_through_the_open() {
    let mut stock = Stock::new(3);
    stock.trade(0..10);
    stock.0.engine.tick(at(10, 14, 29));
    let before = stock.0.var_over("1d");
    stock.open(10);
    stock.0.engine.tick(stock.0.market.now);
    for _ in 0..30 {
        assert_near(stock.0.var_over("1d"), before, 0.06);
        stock.0.run(5);
    }
    assert_near(before, 1.2 * stock.true_var_of_a_day(), 0.15);
}

#[test]
fn an_earnings_gap_has_worn_off_after_ten_days() {
    let mut stock = Stock::new(4);
    stock.trade(0..14);
    stock.0.shock(-0.25);
    stock.trade(14..28);
    stock.open(28);
    stock.0.run(HOUR);
    let ratio = stock.0.var_over("1d") / stock.true_var_of_a_day();
    assert!((1.0..2.0).contains(&ratio), "{ratio}");
}

#[test]
fn forecasts_over_a_weekend_are_scored() {
    let mut stock = Stock::new(5);
    stock.trade(0..9);
    for horizon in ["1h", "1d"] {
        let mut forecasts = stock.0.forecasts.iter().filter(|f| &*f.horizon == horizon);
        assert!(forecasts.any(|f| f.issued < at(5, 0, 0) && f.matured > at(7, 0, 0)));
    }
}

#[test]
fn a_lunch_break_is_neither_stale_nor_a_night() {
    let two_days = |breaks: Value| {
        let tokyo = Feed {
            hours: json!({"zone": "Asia/Tokyo", "open": "09:00", "close": "15:30", "breaks": breaks}),
            ..Feed::always("tokyo", &["A"])
        };
        let written = holding(
            json!({"A": 1}),
            json!([{"name": "Stale", "metric": "stale"}]),
        );
        let mut rig = Rig::on(written, vec![tokyo], Source::Live, 6);
        rig.market.trades_per_second = 0.5;
        for day in 0..2 {
            rig.market.now = at(day, 0, 0);
            rig.run_until(at(day, 2, 30));
            rig.market.volatility /= 4.0;
            rig.idle(HOUR);
            rig.market.volatility *= 4.0;
            rig.run_until(at(day, 6, 30));
            rig.market.now = at(day + 1, 0, 0);
        }
        rig
    };
    assert_eq!(
        two_days(json!([])).changes("Stale"),
        [true, false, true, false]
    );
    let mut rig = two_days(json!([["11:30", "12:30"]]));
    assert!(rig.changes("Stale").is_empty());
    rig.run_until(at(2, 2, 0));
    let truth = NORMAL_99 * rig.deviation(HOUR) * rig.market.prices[0];
    assert_near(rig.var_over("1h"), 1.15 * truth, 0.25);
}

#[test]
fn two_stocks_that_part_at_night_are_no_hedge_for_a_day() {
    let feeds = vec![Feed::new_york("stocks", &["A", "B"])];
    let mut rig = Rig::on(
        holding(json!({"A": 1, "B": -1}), json!([])),
        feeds,
        Source::Live,
        7,
    );
    (rig.market.trades_per_second, rig.market.volatility) = (0.05, 0.2);
    for day in (0..70).filter(|day| day % 7 < 5) {
        rig.market.correlation = 0.3;
        rig.market.drift(Stock::SESSION as f64);
        (rig.market.correlation, rig.market.now) = (0.95, at(day, 14, 30));
        rig.run_until(at(day, 21, 0));
    }
    let (a, b) = (rig.market.prices[0], rig.market.prices[1]);
    let spread =
        |rho: f64| rig.deviation(Stock::SESSION) * (a * a + b * b - 2.0 * rho * a * b).sqrt();
    assert_near(
        rig.var_over("1d"),
        1.25 * NORMAL_99 * spread(0.3).hypot(spread(0.95)),
        0.2,
    );
    assert_near(
        rig.portfolio().overnight_var.unwrap(),
        NORMAL_99 * spread(0.3),
        0.25,
    );
}

#[test]
fn history_starts_anew_under_other_trading_hours_but_not_for_a_holiday() {
    let mut rig = Rig::with(
        json!({"models": {"refit_every": 2000}}),
        &["A"],
        Source::Live,
        8,
    );
    rig.market.trades_per_second = 0.1;
    rig.run_until(at(10, 22, 0));
    let mut days_under = |hours: Value| {
        rig.reload(json!({"clock": {"trading_hours": hours}}));
        rig.symbol(0).history_seconds.unwrap() / DAY as f64
    };
    assert_near(days_under(json!("always")), 10.9, 0.01);
    // What is left are the two sessions in the window.
    assert_near(days_under(new_york()), 2.0, 0.01);
    assert_near(days_under(json!("nyse")), 2.0, 0.01);
    let warnings = rig
        .warnings
        .iter()
        .filter(|one| one.contains("history starts anew"));
    assert_eq!(warnings.count(), 1);
}
