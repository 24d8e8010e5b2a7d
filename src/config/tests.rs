use super::*;
use crate::market::Span;

fn with_environment(text: &str, variables: &[(&str, &str)]) -> Result<Config, String> {
    let variables = variables
        .iter()
        .map(|&(name, value)| (name.into(), value.into()));
    let origin = Origin::new(Some(Path::new("v.toml")));
    Config::assemble(text, &[], &Overrides::new(variables), origin)
        .map_err(|error| error.to_string())
}

fn error(text: &str) -> String {
    with_environment(text, &[]).unwrap_err()
}

fn positions(config: &Config) -> Vec<(&str, f64)> {
    let positions = config.portfolios[0].positions.iter();
    positions
        .map(|(symbol, units)| (symbol.as_str(), *units))
        .collect()
}

const DESK: &str = r#"
[[portfolios]]
name = "desk"
positions = { "BRK.B" = 1, "BTC/USD" = 2.5, btcusdt = 3, BTCUSDT = -4, "X[0]@a" = 5 }
"#;

#[test]
fn symbols_keep_their_case_and_punctuation_as_keys() {
    let expected = [
        ("BRK.B", 1.0),
        ("BTC/USD", 2.5),
        ("BTCUSDT", -4.0),
        ("X[0]@a", 5.0),
        ("btcusdt", 3.0),
    ];
    assert_eq!(positions(&Config::from_toml(DESK).unwrap()), expected);
}

#[test]
fn an_error_names_the_file_the_key_and_the_remedy() {
    for (text, expected) in [
        (
            "[models]\nwindwo = 5",
            "models.windwo: unknown key; did you mean window?",
        ),
        (
            "[log]\nzzz = 1",
            "log.zzz: unknown key; the keys here are format, level",
        ),
        ("[modles]", "modles: unknown key; did you mean models?"),
        ("[[portfolios]]", "portfolios[0].name: is missing; add it"),
        (
            "log.format = 'xml'",
            "log.format: \"xml\" is not known; use one of text, json",
        ),
        (
            "models.window = 2.5",
            "models.window: expected a whole number that is not negative, found 2.5",
        ),
        (
            "models.window = -1",
            "models.window: expected a whole number that is not negative, found -1",
        ),
        (
            "filter.band = true",
            "filter.band: expected a number, found true",
        ),
        ("filter.band = nan", "filter.band: must be a finite number"),
        ("clock.bar = 60", "clock.bar: \"60\" is not a duration"),
        ("[[clock]]", "clock: expected one table, found a list"),
        (
            "[log]\nlevel = 'info'\nLevel = 'warn'",
            "log: level is set twice",
        ),
        (
            "[[portfolios]]\nname = 'a'\npositions.BRK.B = 1",
            "portfolios[0].positions.BRK: expected a number, found a table; a key with a dot",
        ),
        ("\n[clock]\nbar = 1m", "line 3, column"),
    ] {
        let message = error(text);
        assert!(
            message.starts_with(&format!("v.toml: {expected}")),
            "{message}"
        );
    }
}

#[test]
fn a_windows_path_gets_its_own_remedy() {
    for path in [r"C:\data\v.db", r"C:\Users\v.db"] {
        let message = error(&format!("storage.path = \"{path}\""));
        assert!(message.ends_with("in single quotes"), "{message}");
    }
}

#[test]
fn errors_do_not_quote_what_may_be_secret() {
    for text in [
        "url = \"https://example.test/hunter2",
        "url = https://example.test/hunter2",
        "url = 'hunter2'\nurl = 'hunter2'",
        "log = 'hunter2'",
        "models.window = 'hunter2'",
    ] {
        assert!(!error(text).contains("hunter2"), "{}", error(text));
    }
}

#[test]
fn settings_as_people_type_them_read_like_clean_ones() {
    let clean =
        "[clock]\nbar = '5s'\n[risk]\nmethod = 'fhs'\nconfidence = [0.95]\n[models]\nwindow = 1000";
    for text in [
        "[Clock]\r\n\tBAR = ' 5s '\r\n[RISK]\r\nMethod = 'FHS'\r\nconfidence = 0.95\r\n[models]\r\nwindow = 1e3",
        "[clock]\rbar\u{a0}= “5s”\r[risk]\rmethod = ‘fhs’\rconfidence = ['0.95']\r[models]\rwindow = '1000'",
    ] {
        let engine = |text| Config::from_toml(text).unwrap().engine();
        assert_eq!(engine(text), engine(clean));
    }
}

#[test]
fn variables_override_keys_lists_and_entries() {
    let config = with_environment(
        &format!("[Clock]\nBar = '1m'\n{DESK}"),
        &[
            ("VOLMON__CLOCK__BAR", "5s"),
            ("VOLMON__CLOCK__SEASONALITY", "false"),
            ("VOLMON__MODELS__WINDOW", ""),
            ("VOLMON__MODELS__REFIT_EVERY", "7"),
            ("VOLMON__MODELS__CHALLENGERS", "['garch(2,1)', 'gjr']"),
            ("VOLMON__RISK__CONFIDENCE", "0.95, 0.99"),
            ("VOLMON__PORTFOLIOS__DESK__POSITIONS__BTC_USD", "9"),
            ("VOLMON__PORTFOLIOS__0__POSITIONS__BTCUSDT", "7"),
            ("VOLMON__PORTFOLIOS__0__POSITIONS__ETHUSDT", "8"),
            ("VOLMON__PORTFOLIOS__1__NAME", "007"),
            ("VOLMON_REFERENCE_DIR", "not a setting"),
        ],
    )
    .unwrap();
    assert_eq!(config.clock.bar(), Span::from_seconds(5));
    assert!(!config.clock.seasonality);
    assert_eq!((config.models.window, config.models.refit_every), (2880, 7));
    assert_eq!(config.models.challengers, ["garch(2,1)", "gjr"]);
    assert_eq!(config.risk.confidence, [0.95, 0.99]);
    assert_eq!(
        positions(&config)[1..4],
        [("BTC/USD", 9.0), ("BTCUSDT", 7.0), ("ETHUSDT", 8.0)]
    );
    assert_eq!(config.portfolios[1].name, "007");
}

#[test]
fn a_bad_variable_is_named() {
    for (name, value) in [
        ("VOLMON__CLOCK__BRA", "1s"),
        ("VOLMON__CLOKC__BAR", "1s"),
        ("VOLMON__RISK__CONFIDENCE", "0.9,high"),
        ("VOLMON__PORTFOLIOS__5__NAME", "x"),
        ("VOLMON__PORTFOLIOS__0__NAME__FIRST", "x"),
    ] {
        let message = with_environment(DESK, &[(name, value)]).unwrap_err();
        assert!(message.starts_with(name), "{message}");
    }
}
