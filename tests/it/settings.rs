//! `check-config`, what `run` refuses, and secrets.

use std::fs;
use std::process::Output;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::daemon::reload;
use crate::support::daemon::Daemon;
use crate::support::exchange::Exchange;
use crate::support::mock::{Reply, Server};
use crate::support::{stderr, volmon};

const FEED: &str =
    "[[feeds]]\nvenue = 'json'\nurl = 'ws://127.0.0.1:9'\nsymbols = ['BRK.B', 'Ä/€']\n";

fn invoke(arguments: &[&str], settings: impl AsRef<[u8]>) -> Output {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("v.toml"), settings).unwrap();
    let mut command = volmon();
    command
        .current_dir(folder.path())
        .args(arguments)
        .arg("v.toml");
    command.output().unwrap()
}

#[test]
fn a_settings_file_passes_however_it_was_saved() {
    let text = format!(
        "{FEED}[[portfolios]]\nname = 'a'\npositions = {{ 'BRK.B' = 1, \"\\u00c4/\\u20ac\" = 2 }}"
    );
    let text = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{text}");
    for bytes in [
        marked.as_bytes().to_vec(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
    ] {
        let output = invoke(&["check-config"], bytes);
        assert_eq!(
            String::from_utf8_lossy(&output.stdout),
            "v.toml is valid: 1 feed, 2 symbols, 1 portfolio, 0 rules, 0 receivers\n",
            "{}",
            stderr(&output)
        );
    }
}

#[test]
fn a_bad_setting_names_its_key_and_exits_2() {
    for (settings, key) in [
        (String::new(), "feeds"),
        (format!("{FEED}symbol = 'X'"), "feeds[0].symbol"),
        (FEED.replace("json", "jason"), "feeds[0].venue"),
        (FEED.repeat(2), "feeds[1]"),
        (
            format!("{FEED}[server]\nlisten = 'everywhere'"),
            "server.listen",
        ),
        (
            format!("{FEED}[storage]\nretention = '0d'"),
            "storage.retention",
        ),
        (
            format!("{FEED}[risk]\nconfidence = [99]"),
            "risk.confidence",
        ),
        (
            format!("{FEED}[[warm_up]]\nfiles = ['absent.csv']"),
            "warm_up[0].files",
        ),
        (
            format!("{FEED}[[warm_up]]\nfiles = ['a.csv']\nfeed = 'x'"),
            "warm_up[0].feed",
        ),
        (
            format!("{FEED}[[alerts.receivers]]\nkind = 'pigeon'"),
            "alerts.receivers[0].kind",
        ),
    ] {
        for arguments in [&["check-config"][..], &["run", "--config"]] {
            let output = invoke(arguments, &settings);
            assert_eq!(output.status.code(), Some(2), "{settings}");
            assert!(
                stderr(&output).starts_with(&format!("error: v.toml: {key}")),
                "{}",
                stderr(&output)
            );
        }
    }
}

#[test]
fn a_bad_feed_flag_is_named() {
    let output = volmon()
        .args(["run", "--feed", "nasdaq", "X"])
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(
        stderr(&output).starts_with("error: --feed: "),
        "{}",
        stderr(&output)
    );
}

#[test]
fn a_missing_secret_stops_run_but_only_warns_in_check_config() {
    let settings = format!("{FEED}[[alerts.receivers]]\nkind = 'slack'\nurl_file = 'absent'");
    for (arguments, code, kind) in [
        (&["check-config"][..], 0, "warning"),
        (&["run", "--config"], 2, "error"),
    ] {
        let output = invoke(arguments, &settings);
        assert_eq!(output.status.code(), Some(code));
        let expected = format!("{kind}: v.toml: alerts.receivers[0].url_file");
        assert!(
            stderr(&output).starts_with(&expected),
            "{}",
            stderr(&output)
        );
    }
}

const SECRET: &str = "s3cr3t";

/// A secret in every place that takes one, with servers that refuse and quote the request back.
fn settings_full_of_secrets(exchange: &Exchange, refuser: &Server) -> String {
    let http = refuser.url();
    let ws = http.replace("http", "ws");
    format!(
        r#"
        log.level = "trace"
        server.token = "{SECRET}-server"
        storage.path = "volmon.db"
        {}
        [[feeds]]
        venue = "json"
        symbols = ["X"]
        url = "{ws}/{SECRET}-path?key={SECRET}-query"
        headers = {{ Authorization = "Bearer {SECRET}-header" }}
        [[feeds]]
        venue = "alpaca"
        symbols = ["SPY"]
        url = "{ws}"
        rest_url = "{http}"
        key_env = "THE_KEY"
        secret_env = "THE_SECRET"
        [[alerts.rules]]
        name = "Limit"
        metric = "var"
        portfolio = "desk"
        above = 0.01
        [[alerts.receivers]]
        kind = "slack"
        url = "{http}/services/{SECRET}-slack"
        [[alerts.receivers]]
        kind = "discord"
        url_env = "THE_HOOK"
        [[alerts.receivers]]
        kind = "telegram"
        url = "{http}"
        token = "1:{SECRET}-telegram"
        chat_id = 1
        [[alerts.receivers]]
        kind = "webhook"
        url = "{}/hook"
        "#,
        exchange.settings(),
        http.replace("//", &format!("//user:{SECRET}-password@")),
    )
}

#[test]
fn no_secret_shows_in_any_log_metric_page_error_or_stored_byte() {
    let mut exchange = Exchange::start();
    let refuser = Server::http(|request| {
        Reply::new(
            403,
            format!("no {} {:?} for you", request.path, request.query),
        )
    });
    let settings = settings_full_of_secrets(&exchange, &refuser);
    let mut daemon = Daemon::start_with(&settings, |command| {
        command
            .env("THE_KEY", format!("{SECRET}-key"))
            .env("THE_SECRET", format!("{SECRET}-secret"));
        command.env(
            "THE_HOOK",
            format!("{}/api/webhooks/1/{SECRET}-discord", refuser.url()),
        );
    });
    exchange.warm(&daemon);
    for place in ["-path", "-slack", "-discord", "-telegram", "/hook"] {
        let asked = || {
            refuser
                .requests()
                .iter()
                .any(|request| request.path.contains(place))
        };
        daemon.wait(place, || asked().then_some(()));
    }

    let mut seen =
        Vec::from(["/", "/metrics", "/api/v1/snapshot", "/-/ready"].map(|path| daemon.get(path).1));
    let wrong = format!("{SECRET}-wrong");
    seen.push(
        daemon
            .request(
                "PUT",
                "/api/v1/portfolios/desk/positions",
                Some(&wrong),
                "{}",
            )
            .1,
    );
    for broken in [
        settings.replace("-slack\"", "-slack"),
        settings.replace("url = \"http", "url = \"htp"),
        settings.replace("url = \"ws", "url = \"sw"),
        settings.replace("url = ", "url_file = "),
        settings.replace("url = ", "url_env = "),
        settings.replace("server.token", "server.token_env"),
        settings.replace("server.token", "server.max_connections"),
        settings.replace("token = ", "tokn = "),
    ] {
        let verdict = reload(&daemon, &broken).get("volmon_config_last_reload_successful", &[]);
        assert_eq!(verdict, Some(0.0));
        seen.push(stderr(&invoke(&["check-config"], broken)));
    }
    daemon.stop(Signal::SIGTERM);
    seen.push(daemon.log());
    seen.push(String::from_utf8_lossy(&fs::read(daemon.path("volmon.db")).unwrap()).into_owned());
    let leaks: Vec<_> = seen
        .iter()
        .flat_map(|text| text.lines())
        .filter(|line| line.contains(SECRET))
        .collect();
    assert!(leaks.is_empty(), "{leaks:#?}");
}
