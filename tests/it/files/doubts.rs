//! What is refused because it would change the result, and what is only pointed out.

use super::*;

fn readers(file: &str) -> [String; 4] {
    [
        "replay",
        "fit",
        "study --forecasts 5",
        &format!("option {HISTORICAL}"),
    ]
    .map(|command| format!("{command} {file}"))
}

/// The notes of every command on a series that `spoil` has changed.
fn assert_all_note(spoil: impl Fn(&mut Vec<Day>), words: &[&str]) {
    let mut days = days(6, 280, 80.0);
    spoil(&mut days);
    let folder = Folder::with("x.csv", closes(&days));
    for command in readers("x.csv") {
        // A fit of such a series may fail, but not without the note.
        assert_says(&stderr(&folder.run(&command)), words);
    }
}

#[test]
fn a_suspect_price_is_named_by_its_line() {
    assert_all_note(
        |days| days[40].close /= 100.0,
        &["x.csv line 42", "100 times too small"],
    );
    assert_all_note(
        |days| days[40..].iter_mut().for_each(|day| day.close /= 4.0),
        &["x.csv line 42", "split of 4 for 1"],
    );
    assert_all_note(
        |days| days[40..70].iter_mut().for_each(|day| day.close = 77.0),
        &["x.csv line 42", "unchanged at 77 for the next 29 rows"],
    );
    assert_all_note(
        |days| days[40].close = -37.63,
        &["skipped 1 row", "x.csv line 42"],
    );
}

#[test]
fn a_sound_series_and_one_that_seldom_moves_get_no_doubt() {
    let mut coarse = days(7, 280, 80.0);
    coarse
        .iter_mut()
        .for_each(|day| day.close = (day.close / 4.0).round());
    for days in [days(6, 280, 80.0), coarse] {
        let notes = Folder::with("x.csv", closes(&days))
            .said(&format!("option x.csv {HISTORICAL}"))
            .1;
        assert_eq!(notes.lines().count(), 1, "{notes}");
    }
}

#[test]
fn a_level_that_crosses_zero_is_refused_until_its_changes_are_asked_for() {
    let days = days(8, 280, 80.0);
    let middle = days.iter().map(|day| day.close).sum::<f64>() / 280.0;
    let text = table("Date,Spread", &days, |d| {
        format!("{},{:.2}", d.date, d.close - middle)
    });
    let folder = Folder::with("x.csv", text);
    for command in readers("x.csv") {
        assert_says(
            &folder.refusal(&command),
            &["look like levels", "--input differences"],
        );
    }
    let output = folder.run("fit x.csv --input differences --out -");
    let changes = super::quant::column(&String::from_utf8_lossy(&output.stdout), "return");
    assert_eq!(changes.len(), 279);
    assert!((changes[0] - (days[1].close - days[0].close)).abs() < 1e-9);
}

#[test]
fn times_that_cannot_be_read_never_turn_a_series_round() {
    let days = days(9, 280, 80.0);
    let row = |d: &Day| {
        format!(
            "day {} of {},{}",
            d.date.day_of_year(),
            d.date.year(),
            d.close
        )
    };
    let jumbled = days[140..].iter().chain(&days[..140]);
    let folder = Folder::with("up.csv", table("Date,Close", &days, row))
        .and("down.csv", table("Hari,Tutup", days.iter().rev(), row))
        .and("jumbled.csv", table("Date,Close", jumbled, row));
    for file in ["up.csv", "down.csv"] {
        let (option, notes) = folder.said(&format!("option {file} {HISTORICAL}"));
        assert_eq!(option["spot"], days[279].close);
        assert_says(&notes, &["cannot be read"]);
    }
    assert_says(
        &folder.refusal("fit jumbled.csv"),
        &["line 2", "is not a time", "--time-column none"],
    );
    assert_eq!(
        folder.json("fit jumbled.csv --time-column none")["observations"],
        279
    );
}

#[test]
fn a_name_with_other_brackets_is_another_column() {
    let text = table("Date,Gold (USD),SIZE", &days(9, 60, 80.0), |d| {
        format!("{},{},{}", d.date, d.close, d.high * 3.0)
    });
    let folder = Folder::with("x.csv", text);
    assert_says(
        &folder.refusal("replay x.csv --column Gold(JPY)"),
        &["no column"],
    );
    for name in ["gold", "Gold(usd)"] {
        assert_eq!(
            folder.json(&format!("replay x.csv --column {name}"))["read"]["instruments"][0],
            "Gold (USD)"
        );
    }
    assert_eq!(
        folder.json("replay x.csv")["read"]["instruments"][1],
        "SIZE"
    );
}

#[test]
fn two_expiries_of_one_symbol_are_not_taken_for_repeats() {
    let text = table("Date,Symbol,Expiry,Close", &days(9, 60, 80.0), |d| {
        format!(
            "{0},AB,near,{1}\n{0},AB,far,{2}",
            d.date,
            d.close,
            d.close + 0.3
        )
    });
    let folder = Folder::with("x.csv", text);
    assert_says(&folder.refusal("fit x.csv"), &["--symbol-column"]);
    assert_eq!(
        folder.json("replay x.csv --symbol-column Expiry")["read"]["rows"],
        60
    );
}

#[test]
fn two_series_under_one_symbol_are_told_apart_or_refused() {
    let (a, b) = (days(10, 280, 80.0), days(11, 280, 30.0));
    let folder = Folder::with("BTC-USD.csv", closes(&a[..200]))
        .and("BTC-USD_later.csv", closes(&a[150..]))
        .and("BTC-EUR.csv", closes(&b))
        .and("both.csv", closes(&[&a[..], &b[..]].concat()));
    let read = &folder.json("fit BTC-USD.csv BTC-USD_later.csv BTC-EUR.csv")["read"];
    assert_eq!(
        read["instruments"],
        serde_json::json!(["BTC-USD", "BTC-EUR"])
    );
    assert_eq!(read["rows"], 280);
    let joined = folder.json("replay BTC-USD.csv BTC-USD_later.csv");
    assert_eq!(joined["symbols"]["BTC"]["last_price"], a[279].close);
    for command in readers("both.csv") {
        assert_says(
            &folder.refusal(&command),
            &["line 282", "--symbol-column", "--keep-first"],
        );
    }
    let first = folder.json(&format!("option both.csv --keep-first {HISTORICAL}"));
    assert_near(&first["volatility"], historical(&a, 252.0), 1e-9);
}

#[test]
fn returns_within_the_day_that_are_stamped_with_dates_are_all_kept() {
    let days = days(12, 401, 80.0);
    let rows = log_returns(&days).into_iter().enumerate();
    let rows = rows.map(|(row, y)| format!("{},{y},0.02\n", days[row / 8].date));
    let folder = Folder::with(
        "x.csv",
        format!("date,ret,var\n{}", String::from_iter(rows)),
    );
    for command in ["fit x.csv", "backtest x.csv --returns ret --var var"] {
        assert_eq!(folder.json(command)["observations"], 400);
    }
}

#[test]
fn a_long_run_that_the_sample_cannot_support_is_absent_and_prices_no_option() {
    // The swings grow twentyfold from first to last, so no level is ever returned to.
    let (mut days, mut price) = (days(13, 600, 100.0), 100.0);
    for (row, y) in log_returns(&days).into_iter().enumerate() {
        price *= (y * (0.1 + row as f64 / 300.0)).exp();
        days[row + 1].close = price;
    }
    days[0].close = 100.0;
    let folder = Folder::with("x.csv", closes(&days));
    let fit = folder.json("fit x.csv");
    assert_says(
        fit["warning"].as_str().unwrap(),
        &["No long-run volatility"],
    );
    for figure in [
        "long_run_variance",
        "long_run_volatility",
        "annualised_volatility",
    ] {
        assert_eq!(fit.get(figure), None);
    }
    let far = folder.json("option x.csv --strike 100 --expiry 60");
    assert_eq!(
        (&far["volatility_source"], far["warning"].is_string()),
        (&"historical".into(), true)
    );
    assert_near(&far["volatility"], historical(&days, 252.0), 1e-9);
    let near = folder.json("option x.csv --strike 100 --expiry 7d");
    assert_eq!(
        (&near["volatility_source"], near.get("warning")),
        (&"forecast".into(), None)
    );
}
