//! The status page's words and charts. `operations/status.rs` opens it in a browser.

use nix::sys::signal::Signal;

use super::*;

/// The number of points in the line of the chart with this title.
fn points(page: &str, title: &str) -> usize {
    let Some((_, chart)) = page.split_once(&format!("aria-label=\"{title}")) else {
        return 0;
    };
    let lines = chart.split_once("</svg>").unwrap().0.lines();
    let lines = lines.filter(|line| line.contains("<polyline") && line.contains("#0072B2"));
    lines.map(|line| line.matches(',').count()).sum()
}

#[test]
fn it_counts_down_the_warm_up_and_gives_a_short_record_no_colour() {
    let mut exchange = Exchange::start();
    let daemon = Daemon::start(&settings(&exchange));
    let left = |daemon: &Daemon| {
        daemon
            .metrics()
            .get("volmon_portfolio_warm_up_seconds", &[])
    };
    exchange.play(&daemon, 10);
    let minutes = left(&daemon).unwrap() / 60.0;
    assert_has(
        &daemon.get("/").1,
        &[
            &format!("need about {} min more", minutes.floor()),
            "desk has no VaR",
        ],
    );
    exchange.play(&daemon, minutes as i64 - 1);
    assert!(left(&daemon).is_some());
    exchange.play(&daemon, 3);
    assert!(left(&daemon).is_none() && hourly_var(&daemon) > 0.0);

    exchange.play(&daemon, 8);
    exchange.prices = exchange.prices.map(|price| price * 0.97);
    exchange.play(&daemon, 3);
    let page = daemon.get("/").1;
    assert_has(&page, &["too few"]);
    assert!(!page.contains(">red<") && !page.contains(">yellow<") && !page.contains("Warming up"));
}

#[test]
fn it_leads_with_the_limits_names_each_horizon_and_answers_its_form() {
    let scenario = "[[risk.scenarios]]\nname = 'crash'\nprices = { '*' = -0.2 }\n";
    let (_exchange, daemon) = warm(&(var_rule(1.0) + scenario));
    let page = daemon.get("/?portfolio=desk&symbol=AAA&units=-4").1;
    let (_, body) = page.split_once("<main>").unwrap();
    let in_order = [
        "desk 1h 99% VaR",
        "class=\"bar bad\"",
        "class=\"alert bad\"",
        "Shares of the 1h 99% VaR",
        "1m 99% VaR after it",
        "the 1h 99% VaR went from",
        "if you sell 4 AAA",
        "Term structure",
        "Alert history",
    ];
    let places = in_order.map(|words| {
        body.find(words)
            .unwrap_or_else(|| panic!("{words}\n{body}"))
    });
    assert!(places.is_sorted(), "{places:?}");
    assert_has(&daemon.get("/?horizon=1d").1, &["Shares of the 1d 99% VaR"]);

    let page = daemon
        .get("/?portfolio=desk&symbol=%22%3E%3Cimg%3E&units=1")
        .1;
    assert!(
        page.contains("class=\"alert warn\"") && !page.contains("<img>"),
        "{page}"
    );
    assert_has(
        &daemon.get("/?portfolio=desk&symbol=AAA&units=inf").1,
        &["is not a number of units"],
    );
}

#[test]
fn its_charts_cover_an_hour_a_day_and_a_week_and_outlast_a_restart() {
    let (mut exchange, mut daemon) = warm("");
    exchange.play(&daemon, 3 * 1_440 - 300);
    daemon.stop(Signal::SIGTERM);
    exchange.restart(&mut daemon);
    // A point a minute, a point in five minutes, and one in half an hour.
    for (range, full) in [("hour", 60), ("day", 288), ("week", 144)] {
        for title in ["1d 99% VaR in USD", "Profit in USD", "On the bar clock"] {
            let drawn = || points(&daemon.get(&format!("/?range={range}")).1, title);
            daemon.wait(&format!("{title} over a {range}"), || {
                (drawn().abs_diff(full) <= 3).then_some(())
            });
        }
    }
    assert_has(&daemon.get("/?range=week").1, &["2 Jan"]);
}
