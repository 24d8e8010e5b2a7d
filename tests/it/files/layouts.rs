//! One series in many layouts: every command must find the same rows in each.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::seq::SliceRandom;

use super::*;

const ROWS: usize = 260;

struct Layout {
    name: &'static str,
    text: String,
    /// What chooses the series, where the file has two.
    choice: &'static str,
    /// The column of closes and another, which `backtest` takes for a profit and a VaR.
    two_columns: [&'static str; 2],
}

/// Columns under names that mean nothing, in a random order.
fn shuffled(days: &[Day], seed: u64) -> Layout {
    let mut order = [0, 1, 2, 3, 4];
    order.shuffle(&mut rand_chacha::ChaCha8Rng::seed_from_u64(seed));
    let head = order
        .map(|place| ["Αα", "Ββ", "Γγ", "Δδ", "Εε"][place])
        .join("|");
    let text = table(&format!("Ημέρα|{head}"), days, |d| {
        let cells = [d.open, d.high, d.low, d.close, d.volume.into()];
        format!(
            "{}|{}",
            d.date,
            order.map(|place| cells[place].to_string()).join("|")
        )
    });
    Layout {
        name: "shuffled",
        text,
        choice: "",
        two_columns: ["Δδ", "Ββ"],
    }
}

fn layouts(days: &[Day], other: &[Day], seed: u64) -> Vec<Layout> {
    let bar = |d: &Day| format!("{},{},{},{},{}", d.open, d.high, d.low, d.close, d.volume);
    let twin = |d: &Day| *other.iter().find(|other| other.date == d.date).unwrap();
    let on = |d: &Day, form: &str| d.date.strftime(form).to_string();
    let commas = |text: String| text.replace(',', ";").replace('.', ",");
    let millis = |d: &Day| d.date.in_tz("UTC").unwrap().timestamp().as_millisecond();
    let months = [
        "ene", "feb", "mar", "abr", "may", "jun", "jul", "ago", "sept", "oct", "nov", "dic",
    ];
    let change = |d: &Day| {
        let place = days.iter().position(|day| day.date == d.date).unwrap();
        100.0 * (d.close / days[place.saturating_sub(1)].close - 1.0)
    };
    let doubled = days.iter().chain(&days[100..]);
    let long = |code: u32, d: &Day| format!("{},{code},{}", on(d, "%Y%m%d"), bar(d));
    let in_blocks = table("Dia,Papel,Ab,Mx,Mn,Fe,Qt", days, |d| long(1111, d))
        + &String::from_iter(other.iter().map(|d| long(2222, d) + "\n"));
    let one = |name, two_columns, text| Layout {
        name,
        text,
        choice: "",
        two_columns,
    };
    let of_two = |name, choice, two_columns, text| Layout {
        name,
        text,
        choice,
        two_columns,
    };
    vec![
        one(
            "year first",
            ["5", "3"],
            table("날짜,시,고,저,끝,량", days.iter().rev(), |d| {
                format!("{},{}", on(d, "%y.%m.%d"), bar(d))
            }),
        ),
        one(
            "spreadsheet days",
            ["5", "3"],
            table("Giorno,Ap,Max,Min,Ch,Pezzi", days, |d| {
                format!("{},{}", millis(d) / 86_400_000 + 25_569, bar(d))
            }),
        ),
        one(
            "plain",
            ["Close", "High"],
            table("Date,Open,High,Low,Close,Volume", days, |d| {
                format!("{},{}", d.date, bar(d))
            }),
        ),
        shuffled(days, seed),
        one(
            "doubled",
            ["Close", "High"],
            table("Date,Open,High,Low,Close,Volume", doubled, |d| {
                format!("{},{}", d.date, bar(d))
            }),
        ),
        one(
            "Finnish",
            ["Päätös", "Ylin"],
            table(
                "Päivä;Avaus;Ylin;Alin;Päätös;Määrä",
                days.iter().rev(),
                |d| format!("{};{}", on(d, "%d.%m.%Y"), commas(bar(d))),
            ),
        ),
        one(
            "Japanese",
            ["5", "3"],
            table(
                "日付,寄付,高値,安値,引け,出来高",
                days.iter().rev(),
                |d| format!("{},{}", on(d, "%Y年%-m月%-d日"), bar(d)),
            ),
        ),
        one(
            "Spanish",
            ["Valor", "Negociado"],
            table("Fecha;Valor;Variación;Negociado", days, |d| {
                let month = months[d.date.month() as usize - 1];
                commas(format!(
                    "{} {month} {},{},{:.2}%,{}",
                    d.date.day(),
                    d.date.year(),
                    d.close,
                    change(d),
                    d.volume
                ))
            }),
        ),
        one(
            "headerless",
            ["5", "3"],
            table("", days.iter().rev(), |d| {
                format!(
                    "{},{},{},{},{},{}",
                    millis(d),
                    d.low,
                    d.high,
                    d.open,
                    d.close,
                    d.volume
                )
            }),
        ),
        one(
            "six digits",
            ["C", "H"],
            table("D,O,H,L,C,V", days, |d| {
                format!("{},{}", on(d, "%d%m%y"), bar(d))
            }),
        ),
        one(
            "zoned",
            ["X.Close", "X.High"],
            table("Index,X.Open,X.High,X.Low,X.Close,X.Volume", days, |d| {
                format!("{} 00:00:00+09:00,{}", d.date, bar(d))
            }),
        ),
        one(
            "quotes",
            ["Kauf", "Verkauf"],
            table("Tag,Kauf,Verkauf", days, |d| {
                format!("{},{:.2},{:.2}", d.date, d.close - 0.25, d.close + 0.25)
            }),
        ),
        of_two(
            "two rows",
            " --column AB",
            ["5", "3"],
            table(
                "Ticker,AB,AB,AB,AB,AB,CD,CD,CD,CD,CD\nPrice,Open,High,Low,Close,Volume,Open,High,Low,Close,Volume\nDate,,,,,,,,,,",
                days,
                |d| format!("{},{},{}", d.date, bar(d), bar(&twin(d))),
            ),
        ),
        of_two(
            "merged cells",
            " --column AB",
            ["10", "8"],
            table(
                ",CD,,,,,AB,,,,\nDatum,Auf,Ho,Ti,Zu,St,Auf,Ho,Ti,Zu,St",
                days,
                |d| format!("{},{},{}", d.date, bar(&twin(d)), bar(d)),
            ),
        ),
        of_two(
            "interleaved",
            " --symbol 1111",
            ["Fe", "Mx"],
            table("Dia,Papel,Ab,Mx,Mn,Fe,Qt", days, |d| {
                format!("{}\n{}", long(2222, &twin(d)), long(1111, d))
            }),
        ),
        of_two("in blocks", " --symbol 1111", ["Fe", "Mx"], in_blocks),
    ]
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 4, max_shrink_iters: 0, rng_seed: RngSeed::Fixed(16), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn all_commands_agree_on_one_series_in_every_layout(seed in 0..1_000_000u64, price in 20.0..900.0) {
        check_all_layouts(seed, price);
    }
}

fn check_all_layouts(seed: u64, price: f64) {
    let (days, other) = (days(seed, ROWS, price), days(seed + 1, ROWS, 3.0 * price));
    let mut first: Option<Vec<f64>> = None;
    for layout in layouts(&days, &other, seed) {
        println!("{}", layout.name);
        let (folder, file) = (
            Folder::with("AB.csv", layout.text),
            format!("AB.csv{}", layout.choice),
        );
        let [replay, fit, option, study] = [
            format!("replay {file}"),
            format!("fit {file} --model ewma"),
            format!("option {file} {HISTORICAL}"),
            format!("study {file} --model ewma --forecasts 9"),
        ]
        .map(|words| folder.json(&words));
        let [returns, var] = layout.two_columns;
        let symbol = if file.contains("--symbol") {
            &file
        } else {
            "AB.csv"
        };
        let backtest = folder.json(&format!(
            "backtest {symbol} --returns {returns} --var {var}"
        ));
        for read in [&replay, &fit, &option, &study, &backtest].map(|json| &json["read"]) {
            assert_eq!(
                (&read["rows"], &read["rows_per_year"]),
                (&ROWS.into(), &252.0.into())
            );
            assert_eq!(read["first"], "2021-01-04T00:00:00Z");
        }
        assert_eq!(
            (&fit["observations"], &backtest["observations"]),
            (&(ROWS - 1).into(), &ROWS.into())
        );
        let symbols = Vec::from_iter(replay["symbols"].as_object().unwrap().values());
        assert_eq!(symbols.len(), 1);
        let read_last = [&fit, &study].map(|json| &json["read"]["last_prices"][0]);
        for last in [&symbols[0]["last_price"], &option["spot"]]
            .into_iter()
            .chain(read_last)
        {
            assert_near(last, days[ROWS - 1].close, 1e-12);
        }
        assert_near(&option["volatility"], historical(&days, 252.0), 1e-9);
        let volatilities = [
            &symbols[0]["volatility"],
            &fit["risk"][0]["volatility"],
            &study["results"][0]["mean_var"],
        ];
        let first = first.get_or_insert_with(|| volatilities.map(|v| v.as_f64().unwrap()).into());
        for (volatility, expected) in volatilities.into_iter().zip(first) {
            assert_near(volatility, *expected, 1e-6);
        }
    }
}

#[test]
fn four_shares_at_different_levels_are_not_one_instruments_bars() {
    // The middle two cross each other, and always lie between the outer two.
    let all =
        [(1, 20.0), (2, 60.0), (3, 61.0), (4, 300.0)].map(|(seed, price)| days(seed, ROWS, price));
    let rows = (0..ROWS).map(|row| {
        let prices = all.each_ref().map(|days| days[row].close.to_string());
        format!("{},{}\n", all[0][row].date, prices.join(","))
    });
    let folder = Folder::with(
        "x.csv",
        format!("Date,W,X,Y,Z\n{}", String::from_iter(rows)),
    );
    assert_eq!(
        folder.json("fit x.csv --model ewma")["series"],
        serde_json::json!(["W", "X", "Y", "Z"])
    );
}

#[test]
fn series_that_each_have_their_own_dates_are_joined_by_them() {
    let (a, mut b) = (days(1, 100, 50.0), days(2, 100, 80.0));
    b.drain(10..13);
    let cells = |day: Option<&Day>| day.map_or(",".into(), |d| format!("{},{}", d.date, d.close));
    let rows = (0..100).map(|row| format!("{},{}\n", cells(a.get(row)), cells(b.get(row))));
    let text = format!(
        "AB,,CD,\nDate,PX_LAST,Date,PX_LAST\n{}",
        String::from_iter(rows)
    );
    let folder = Folder::with("x.csv", text);
    let read = &folder.json("fit x.csv --model ewma")["read"];
    assert_eq!(read["rows"], 97);
    assert_eq!(
        read["last_prices"],
        serde_json::json!([a[99].close, b[96].close])
    );
    let option = folder.json(&format!("option x.csv --column CD {HISTORICAL}"));
    assert_near(&option["volatility"], historical(&b, 252.0), 1e-9);
}

#[test]
fn the_year_follows_the_days_of_the_week_and_the_sessions() {
    let per_year = |times: Vec<String>| {
        let prices = days(3, times.len(), 50.0);
        let rows = times
            .iter()
            .zip(prices)
            .map(|(time, day)| format!("{time},{}\n", day.close));
        let folder = Folder::with("x.csv", format!("Date,Close\n{}", String::from_iter(rows)));
        let [option, replay] = [format!("option x.csv {HISTORICAL}"), "replay x.csv".into()];
        [option, replay].map(|words| {
            folder.json(&words)["read"]["rows_per_year"]
                .as_f64()
                .unwrap()
                .round()
        })
    };
    let without = |closed: &[Weekday]| {
        let all = date(2021, 1, 3).series(jiff::Span::new().days(1)).take(140);
        Vec::from_iter(
            all.filter(|day| !closed.contains(&day.weekday()))
                .map(|day| day.to_string()),
        )
    };
    assert_eq!(per_year(without(&[])), [365.0; 2]);
    assert_eq!(per_year(without(&[Weekday::Saturday])), [313.0; 2]);
    assert_eq!(
        per_year(without(&[Weekday::Friday, Weekday::Saturday])),
        [252.0; 2]
    );
    let weekdays = without(&[Weekday::Saturday, Weekday::Sunday]);
    let session = |day: &String| {
        Vec::from_iter((0..24).map(|bar| format!("{day} {:02}:{:02}", 9 + bar / 4, 15 * (bar % 4))))
    };
    assert_eq!(
        per_year(weekdays[..7].iter().flat_map(session).collect()),
        [24.0 * 252.0; 2]
    );
}

#[test]
fn an_adjusted_close_gives_the_returns_and_the_close_the_spot_in_any_language() {
    let days = days(4, ROWS, 50.0);
    let traded = |d: &Day, price: f64| price * if d.date < days[100].date { 2.5 } else { 1.25 };
    for head in [
        "Date,Open,High,Low,Close,Adj Close",
        "Ngày,Mở,Cao,Thấp,Đóng,Điều chỉnh",
    ] {
        let text = table(head, &days, |d| {
            let bar = [d.open, d.high, d.low, d.close].map(|price| traded(d, price).to_string());
            format!("{},{},{}", d.date, bar.join(","), d.close)
        });
        let option = Folder::with("x.csv", text).json(&format!("option x.csv {HISTORICAL}"));
        assert_near(&option["spot"], 1.25 * days[ROWS - 1].close, 1e-12);
        assert_near(&option["volatility"], historical(&days, 252.0), 1e-9);
    }
}

#[test]
fn every_command_says_in_one_line_what_it_read() {
    let days = days(5, ROWS, 50.0);
    let folder = Folder::with("AB.csv", closes(&days));
    let line =
        "read \"AB\" from \"Close\": 260 daily prices, 2021-01-04 to 2021-12-31, 252 a year\n";
    for words in [
        "replay",
        "fit",
        "study --forecasts 5",
        &format!("option {HISTORICAL}"),
    ] {
        let notes = folder.said(&format!("{words} AB.csv")).1;
        assert!(notes.starts_with(line), "{notes}");
    }
}
