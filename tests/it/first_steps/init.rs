//! `volmon init`.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{Read, Write};

use tempfile::TempDir;

use super::*;

fn settings(folder: &TempDir) -> String {
    fs::read_to_string(folder.path().join("volmon.toml")).unwrap()
}

#[test]
fn every_venue_and_receiver_gives_settings_that_pass_their_check() {
    let receivers = [
        "telegram --to -100123",
        "slack",
        "discord",
        "email --to a@x.invalid,b@x.invalid",
        "webhook",
        "alertmanager",
    ];
    let feeds = [
        "binance BTCUSDT ETHBTC --feed binance:futures BTCUSDT",
        "coinbase BTC-USD ETH-EUR",
        "kraken BTC/USD",
        "bybit:inverse BTCUSD",
        "okx BTC-USDT",
        "deribit BTC-PERPETUAL BTC-27DEC47-90000-C",
        "hyperliquid BTC kPEPE",
        "alpaca AAPL BRK.B",
        "finnhub AAPL",
        "json X",
        "nats X",
    ];
    for (feed, receiver) in feeds.into_iter().zip(receivers.into_iter().cycle()) {
        let folder = TempDir::new().unwrap();
        let flags = format!("init --feed {feed} --receiver {receiver} --digest 07:30");
        let told = said(&run(folder.path(), &flags), 0);
        assert_has(
            &told,
            &[
                "only an example",
                "is a guess",
                "volmon run --config volmon.toml",
            ],
        );
        let checked = said(&run(folder.path(), "check-config volmon.toml"), 0);
        assert_has(
            &checked,
            &[
                "1 portfolio, 3 rules, 1 receiver\n",
                "The daily digest goes to",
            ],
        );
        assert!(
            !checked.contains("nobody") && !settings(&folder).contains("{  }"),
            "{checked}"
        );
    }
}

#[test]
fn it_needs_no_flag_and_its_commented_keys_work() {
    let folder = TempDir::new().unwrap();
    assert_has(
        &said(&run(folder.path(), "init"), 0),
        &["alerts reach nobody"],
    );
    let is_a_key = |line: &&str| {
        let word = line.split(" = ").next().unwrap();
        line.starts_with('[') || (word != *line && !word.contains(' ') && word != "positions_file")
    };
    let text = settings(&folder);
    let lines = text
        .lines()
        .map(|line| line.strip_prefix("# ").filter(is_a_key).unwrap_or(line));
    fs::write(
        folder.path().join("all.toml"),
        Vec::from_iter(lines).join("\n"),
    )
    .unwrap();
    let checked = said(&run(folder.path(), "check-config all.toml"), 0);
    assert_has(&checked, &["3 rules, 1 receiver", "digest goes to slack"]);
}

#[test]
fn it_never_overwrites_and_a_refusal_writes_nothing() {
    let folder = TempDir::new().unwrap();
    for (flags, reason) in [
        ("--feed nasdaq X", "--feed: \"nasdaq\" is not a venue"),
        ("--position DOGE=1", "--position DOGE: no feed has"),
        ("--position BTC-USD=1,BTC-USD=2", "two positions"),
        ("--position BTC-USD=1,5", "decimal point"),
        ("--position BTC-USD=NaN", "decimal point"),
        (
            "--positions-file absent.csv",
            "--positions-file: absent.csv",
        ),
        ("--currency EUR", "no symbol converts"),
        ("--limit 0", "such as 2500"),
        ("--limit 25.000", "thousands separator"),
        ("--limit 300%", "such as 3%"),
        (
            "--feed deribit BTC-PERPETUAL --past x.csv",
            "BTC-PERPETUAL is an inverse contract",
        ),
        ("--horizon 2h", "1m, 1h or 1d"),
        ("--receiver telegram", "the chat's id"),
        ("--receiver telegram --to 12:token", "is a number"),
        ("--receiver email --to nobody", "--to: "),
        ("--digest 07:30", "needs a --receiver"),
        ("--home-zone Mars", "--home-zone: "),
        ("--past absent.csv", "--past: "),
        ("--out absent/volmon.toml", "does not exist"),
    ] {
        assert_has(
            &said(&run(folder.path(), &format!("init {flags}")), 2),
            &[reason],
        );
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 0, "{flags}");
    }
    fs::write(folder.path().join("volmon.toml"), "mine").unwrap();
    std::os::unix::fs::symlink("elsewhere", folder.path().join("link")).unwrap();
    for flags in ["init", "init --out link"] {
        assert_has(&said(&run(folder.path(), flags), 2), &["exists"]);
    }
    assert_eq!(settings(&folder), "mine");
    assert!(!folder.path().join("elsewhere").exists());
}

#[test]
fn it_shows_the_positions_as_it_has_read_them_in_any_letter_case() {
    let folder = TempDir::new().unwrap();
    fs::write(
        folder.path().join("b.csv"),
        "Symbol;Units\nBTC-USD;1.250\nETH-USD;-2,5\n",
    )
    .unwrap();
    let flags = "init --feed coinbase btc-usd eth-usd --limit 3";
    let told = said(
        &run(folder.path(), &format!("{flags} --positions-file b.csv")),
        0,
    );
    assert_has(
        &told,
        &[
            "desk holds 1,250 BTC-USD and -2.5 ETH-USD.",
            "an amount of 3 USD",
        ],
    );
    let text = said(
        &run(
            folder.path(),
            &format!("{flags} --position Eth-usd=2 --out -"),
        ),
        0,
    );
    assert_has(&text, &["{ \"ETH-USD\" = 2.0 }"]);
}

#[test]
fn files_of_different_bars_or_ends_are_refused_or_noted() {
    let folder = with_a_market("--bar 1d -n 100");
    let days = fs::read_to_string(folder.path().join("past/market.csv")).unwrap();
    let hours = said(&run(folder.path(), "simulate --market --bar 1h -n 2400"), 0);
    let save = |name: &str, text: &str, symbol: &str, rows: usize| {
        let own = text
            .lines()
            .filter(|line| line.contains(symbol) || line.starts_with("time"));
        let own = Vec::from_iter(own.take(rows + 1)).join("\n");
        fs::write(folder.path().join(name), own).unwrap();
    };
    save("a.csv", &days, "AAA", 100);
    save("b_cut.csv", &days, "BBB", 60);
    save("b_hours.csv", &hours, "BBB", 2_400);
    let refused = |words: &str| said(&run(folder.path(), words), 2);
    for command in ["fit", &format!("init {BOOK} --past")] {
        let said = refused(&format!("{command} a.csv b_hours.csv"));
        assert_has(&said, &["b_hours.csv", "bars of 1h, and a.csv bars of 1d"]);
    }
    let replayed = said(&run(folder.path(), "replay a.csv b_hours.csv"), 0);
    assert!(
        !replayed.contains("weekends") && !replayed.contains("ends at"),
        "{replayed}"
    );

    assert_has(
        &refused(&format!("init {BOOK} --past a.csv b_cut.csv")),
        &["BBB-USD ends at 2024-0"],
    );
    assert_has(
        &said(&run(folder.path(), "replay a.csv b_cut.csv"), 0),
        &["note: BBB-USD ends at"],
    );

    let returns = (0..300).map(|row| {
        if (100..130).contains(&row) {
            0.0
        } else {
            f64::from(row * row).sin()
        }
    });
    let returns = String::from_iter(returns.map(|value| format!("{value}\n")));
    fs::write(folder.path().join("r.csv"), format!("return\n{returns}")).unwrap();
    assert_has(
        &stderr(&run(folder.path(), "fit r.csv")),
        &["line 102: 30 returns"],
    );
}

#[test]
fn names_stay_text() {
    let (folder, symbol) = (TempDir::new().unwrap(), r#"é"] # \X"#);
    let mut init = volmon();
    init.current_dir(folder.path())
        .args(["init", "--feed", "json", symbol]);
    init.args([
        "--position",
        &format!("{symbol}=1e-7"),
        "--portfolio",
        "a \"b\" = 'c'",
    ]);
    said(&init.output().unwrap(), 0);
    let checked = said(&run(folder.path(), "check-config volmon.toml"), 0);
    assert_has(
        &checked,
        &[symbol, "a \"b\" = 'c'", "1 symbol, 1 portfolio"],
    );
}

const BOOK: &str = "--feed coinbase AAA-USD BBB-USD --position AAA-USD=0.5,BBB-USD=-2";

fn with_a_market(flags: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::create_dir(folder.path().join("past")).unwrap();
    said(
        &run(
            folder.path(),
            &format!("simulate --market {flags} --out past/market.csv"),
        ),
        0,
    );
    folder
}

#[test]
fn the_limit_is_the_var_of_one_day_in_ten_and_fires_as_often_as_in_a_replay() {
    let folder = with_a_market("--bar 15m -n 3936");
    let told = said(&run(folder.path(), &format!("init {BOOK} --past past")), 0);
    let replayed = json(
        folder.path(),
        "replay past/market.csv -c volmon.toml --out rows.csv --json",
    );

    let mut peaks = BTreeMap::<String, f64>::new();
    for row in csv::Reader::from_path(folder.path().join("rows.csv"))
        .unwrap()
        .deserialize()
    {
        let row: BTreeMap<String, String> = row.unwrap();
        if let ("desk", Ok(var)) = (row["name"].as_str(), row["var_1h"].parse()) {
            let peak = peaks.entry(row["start"][..10].into()).or_default();
            *peak = peak.max(var);
        }
    }
    let mut peaks = Vec::from_iter(peaks.into_values().skip(1));
    peaks.sort_by(f64::total_cmp);
    assert_eq!(peaks.len(), 40);
    let rough = peaks[35]
        * replayed["portfolios"]["desk"]["gross_value"]
            .as_f64()
            .unwrap();
    let text = settings(&folder);
    let limit = text
        .split("above = ")
        .nth(1)
        .unwrap()
        .split(' ')
        .next()
        .unwrap();
    assert!(
        (1.0..1.1).contains(&(limit.parse::<f64>().unwrap() / rough)),
        "{limit} {rough}"
    );

    let alerts = replayed["alerts"].as_array().unwrap().iter();
    let fired = alerts
        .filter(|alert| alert["labels"]["alertname"] == "VarLimit")
        .count();
    assert!(fired > 1);
    let verdict = format!(
        "In the 41 days from 2024-01-01 to 2024-02-10, this limit would have fired {fired} times"
    );
    assert_has(&told, &[&verdict]);
    assert_has(&text, &[&verdict]);
}

#[test]
fn a_given_limit_is_tried_and_a_past_that_cannot_serve_is_refused() {
    let days = with_a_market("--bar 1d -n 200");
    let init = |folder: &TempDir, flags: &str| {
        run(folder.path(), &format!("init --out - --past past {flags}"))
    };
    let text = said(&init(&days, &format!("{BOOK} --limit 90%")), 0);
    assert_has(
        &text,
        &["stayed silent", "horizon = \"1d\"", "above = \"90%\""],
    );
    let text = said(&init(&days, &format!("{BOOK} --limit 1")), 0);
    assert_has(
        &text,
        &[
            "fired once, and been firing for 9",
            "At today's size throughout, it would have fired once",
            "which is above the limit",
        ],
    );

    assert_has(
        &said(&init(&days, &format!("{BOOK} --horizon 1h")), 2),
        &["bars of 1d cannot"],
    );
    assert_has(
        &said(&init(&days, "--feed coinbase BTC-USD"), 2),
        &["no VaR", "BTC-USD"],
    );
    let short = with_a_market("--bar 1h -n 96");
    assert_has(&said(&init(&short, BOOK), 2), &["give 5 at least"]);
}

/// What `init` shows on a terminal at which these lines are typed, and its exit code.
fn converse(folder: &TempDir, flags: &str, answers: &str) -> (String, Option<i32>) {
    let terminal = nix::pty::openpty(None, None).unwrap();
    let (mut ours, theirs) = (File::from(terminal.master), File::from(terminal.slave));
    let end = || theirs.try_clone().unwrap();
    let mut init = volmon();
    init.current_dir(folder.path())
        .arg("init")
        .args(flags.split_whitespace());
    let mut child = init
        .stdin(end())
        .stdout(end())
        .stderr(end())
        .spawn()
        .unwrap();
    // Ctrl-D ends a dialogue that asks for more than was typed.
    ours.write_all(format!("{answers}\u{4}").as_bytes())
        .unwrap();
    // Children of other tests may hold the terminal open, so its end is marked.
    let reader = std::thread::spawn(move || {
        let (mut shown, mut byte) = (Vec::new(), [0]);
        while ours.read_exact(&mut byte).is_ok() && byte != [0] {
            shown.extend(byte);
        }
        String::from_utf8(shown).unwrap()
    });
    let code = child.wait().unwrap().code();
    end().write_all(&[0]).unwrap();
    (reader.join().unwrap(), code)
}

#[test]
fn on_a_terminal_it_asks_and_asks_again_after_a_wrong_answer() {
    let folder = with_a_market("--bar 1h -n 720");
    let answers = [
        "nasdaq AAA",
        "coinbase AAA-USD",
        "kraken BBB-USD",
        "",
        "ZZZ=1",
        "AAA-USD=0.5 BBB-USD=-2",
        "absent",
        "past",
        "a lot",
        "123456",
        "pigeon",
        "Telegram",
        "",
        "42",
        "noon",
        "07:30",
        "",
    ];
    let (shown, code) = converse(&folder, "", &answers.join("\n"));
    assert_eq!(code, Some(0), "{shown}");
    assert_has(
        &shown,
        &[
            "is not a venue",
            "no feed has \"ZZZ\"",
            "makes a limit of",
            "none of them",
            "not a time of day",
        ],
    );
    assert_has(
        &settings(&folder),
        &[
            "venue = \"kraken\"",
            "\"BBB-USD\" = -2.0",
            "above = 123456.0",
            "stayed silent",
            "chat_id = 42",
            "\nat = \"07:30\"",
        ],
    );
    said(&run(folder.path(), "check-config volmon.toml"), 0);
}

#[test]
fn on_a_terminal_flags_are_not_asked_for_and_an_end_of_input_writes_nothing() {
    let folder = TempDir::new().unwrap();
    let (shown, code) = converse(&folder, "", "\n\n");
    assert!(
        code == Some(2) && shown.contains("nothing was written"),
        "{shown}"
    );
    assert!(!folder.path().join("volmon.toml").exists());

    let (shown, code) = converse(&folder, &format!("{BOOK} --limit 3% --receiver slack"), "");
    assert!(code == Some(0) && !shown.contains('?'), "{shown}");
    let (shown, code) = converse(&folder, "--out defaults.toml", &"\n".repeat(6));
    assert!(code == Some(0) && shown.contains("is a guess"), "{shown}");
}
