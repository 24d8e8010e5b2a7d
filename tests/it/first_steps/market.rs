//! `volmon simulate --market`, and the completions.

use tempfile::TempDir;

use super::*;

#[test]
fn the_market_has_the_volatilities_and_correlations_that_the_manual_states() {
    let text = said(
        &run(Path::new("."), "simulate --market --bar 1h -n 60000"),
        0,
    );
    let mut returns = [const { Vec::new() }; 4];
    let mut ranges = 0.0;
    for (row, line) in text.lines().skip(1).enumerate() {
        let figures = Vec::from_iter(
            line.split(',')
                .skip(2)
                .map(|cell| cell.parse::<f64>().unwrap()),
        );
        let [open, high, low, close, volume] = figures[..] else {
            panic!("{line}");
        };
        assert!(
            low <= open.min(close) && high >= open.max(close) && volume > 0.0,
            "{line}"
        );
        returns[row % 4].push((close / open).ln());
        ranges += (high / low).ln();
    }
    let moment = |i: usize, j: usize| {
        let products = returns[i].iter().zip(&returns[j]).map(|(x, y)| x * y);
        products.sum::<f64>() / 60_000.0 * 365.0 * 24.0
    };
    for (coin, truth) in [0.5, 0.65, 0.85, 0.75].into_iter().enumerate() {
        let volatility = moment(coin, coin).sqrt();
        assert!((volatility / truth - 1.0).abs() < 0.06, "{volatility}");
    }
    let correlation = |i, j| moment(i, j) / (moment(i, i) * moment(j, j)).sqrt();
    assert!((correlation(0, 1) - 0.765).abs() < 0.02 && (correlation(2, 3) - 0.35).abs() < 0.02);
    // The mean range of a Brownian motion is twice its mean absolute change.
    let changes: f64 = returns.iter().flatten().map(|change| change.abs()).sum();
    assert!(
        (ranges / changes - 2.0).abs() < 0.02,
        "{}",
        ranges / changes
    );
}

#[test]
fn a_seed_gives_one_market_and_other_flags_are_refused() {
    let folder = TempDir::new().unwrap();
    let market = |more: &str| run(folder.path(), &format!("simulate -n 50 {more}"));
    assert_eq!(
        market("--market").stdout,
        market("--market --seed 1").stdout
    );
    assert_ne!(
        market("--market").stdout,
        market("--market --seed 2").stdout
    );
    for (flags, reason) in [
        ("--market --model gjr", "--model"),
        ("--bar 1h", "--market"),
        ("--market --bar 0s", "between 1s and 1d"),
    ] {
        assert_has(&said(&market(flags), 2), &[reason]);
    }
    let too_long = run(folder.path(), "simulate --market --bar 1d -n 100000");
    assert_has(&said(&too_long, 2), &["at most 73000"]);
}

#[test]
fn the_completions_and_the_man_pages_have_the_commands() {
    let folder = TempDir::new().unwrap();
    for shell in ["bash", "zsh", "fish"] {
        let script = said(&run(folder.path(), &format!("completions {shell}")), 0);
        assert_has(&script, &["download", "positions-file"]);
    }
    said(&run(folder.path(), "man-pages ."), 0);
    let page = std::fs::read_to_string(folder.path().join("volmon-download.1")).unwrap();
    assert_has(&page, &["rest\\-url", "Examples"]);
    assert!(folder.path().join("volmon.1").exists());
}
