//! `volmon status`, and the status page in a real browser.

use std::process::Command;

use super::{AWKWARD, Desk};
use crate::support::mock::{Reply, Server};
use crate::support::{json, stderr, volmon};

#[test]
fn status_prints_a_live_daemon_to_those_with_the_token() {
    let mut desk = Desk::open("");
    let address = desk.daemon.address().to_string();
    desk.shock();
    desk.daemon.wait_for("the alert", |scrape| {
        scrape.sum("volmon_alerts_firing", &[]) > 0.0
    });
    let table =
        String::from_utf8(volmon().args(["status", &address]).output().unwrap().stdout).unwrap();
    for words in [
        "FIRING DeskVarLimit",
        AWKWARD,
        "Portfolio desk",
        "100ms 99%",
        "mock",
    ] {
        assert!(table.contains(words), "{words}\n{table}");
    }

    let settings = std::fs::read_to_string(desk.daemon.path("volmon.toml")).unwrap();
    desk.daemon.write_settings(&format!(
        "{settings}\n[server]\ntoken = 'sesame'\nrequire_token = true"
    ));
    desk.daemon.restart();
    let status = |arguments: &[&str]| {
        let mut command = volmon();
        let everywhere = format!("0.0.0.0:{}", desk.daemon.address().port());
        command
            .arg("status")
            .args(arguments)
            .env("VOLMON__SERVER__LISTEN", everywhere);
        command
    };
    let refused = status(&[]).output().unwrap();
    assert_eq!(refused.status.code(), Some(1));
    assert!(
        stderr(&refused).contains("needs its token"),
        "{}",
        stderr(&refused)
    );
    assert!(status(&["--check"]).status().unwrap().success());
    let snapshot = json(status(&["--json", "--config"]).arg(desk.daemon.path("volmon.toml")));
    assert_eq!(snapshot["portfolios"][0]["name"], "desk");
}

#[test]
fn status_fails_on_what_is_not_a_ready_daemon() {
    for (status, words) in [
        (503, "not ready"),
        (404, "is it volmon?"),
        (200, "no snapshot"),
    ] {
        let server = Server::http(move |_| Reply::new(status, "hello"));
        let output = volmon().args(["status", &server.url()]).output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(stderr(&output).contains(words), "{}", stderr(&output));
    }
}

/// The document after its script has run for five seconds of the browser's own time.
fn browse(url: &str) -> String {
    let profile = tempfile::tempdir().unwrap();
    let output = Command::new("timeout")
        .args([
            "120",
            "chromium",
            "--headless",
            "--no-sandbox",
            "--disable-gpu",
        ])
        .args(["--disable-background-networking", "--no-proxy-server"])
        .arg("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
        .arg(format!("--user-data-dir={}", profile.path().display()))
        .args([
            "--enable-logging=stderr",
            "--virtual-time-budget=5000",
            "--dump-dom",
            url,
        ])
        .output()
        .unwrap();
    let log = stderr(&output);
    assert!(output.status.success(), "{log}");
    // The console hears of script errors, and of whatever the page's policy blocks.
    assert!(!log.contains(":CONSOLE"), "{log}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
#[ignore = "needs Chromium"]
fn the_page_shows_live_figures_and_says_when_they_stop() {
    const ALL_WELL: &str = r#"role="alert" hidden"#;
    let desk = Desk::open("");
    desk.daemon.wait("a chart", || {
        desk.daemon.get("/").1.contains("d=\"M").then_some(())
    });
    let page = browse(&format!("http://{}/", desk.daemon.address()));
    for words in [
        ALL_WELL,
        "&lt;img src=x&gt;",
        r#"class="spark""#,
        r#"class="heat"#,
        r#"class="bar good""#,
    ] {
        assert!(page.contains(words), "{words}\n{page}");
    }
    assert!(!page.contains("><img"), "{page}");

    // A stand-in for the daemon, which changes the page once and then fails.
    let (first, script) = (desk.daemon.get("/").1, desk.daemon.get("/status.js").1);
    let failing = Server::http(move |request| match request.number {
        0 => Reply::new(200, &first),
        1 => Reply::new(200, &script),
        2 => Reply::new(200, first.replace("AAA", "CHANGED")),
        _ => Reply::new(502, "bad gateway"),
    });
    let page = browse(&failing.url());
    assert!(
        page.contains("CHANGED") && !page.contains(ALL_WELL),
        "{page}"
    );
}
