//! `volmon test-alert`, against a mock of every kind of receiver.

use std::process::Output;

use serde_json::Value;

use crate::support::mock::{Reply, Server};
use crate::support::{stderr, volmon};

/// Runs it with the secret `hush` in a variable, and in a file as an editor would leave it.
fn test_alert(receivers: &str, server: &Server, arguments: &[&str]) -> (Output, String) {
    let folder = tempfile::tempdir().unwrap();
    let settings = format!("[alerts]\nreceivers = [{receivers}]").replace("URL", &server.url());
    std::fs::write(folder.path().join("volmon.toml"), settings).unwrap();
    std::fs::write(
        folder.path().join("hook"),
        format!("\u{feff}{}/hush\r\n", server.url()),
    )
    .unwrap();
    let mut command = volmon();
    command
        .args(["test-alert", "--config", "volmon.toml"])
        .args(arguments);
    let output = command
        .current_dir(&folder)
        .env("SECRET", "hush")
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout).into_owned() + &stderr(&output);
    assert!(!printed.contains("hush"), "{printed}");
    (output, printed)
}

#[test]
fn every_kind_gets_the_alert_in_its_own_format() {
    let server = Server::http(|_| Reply::new(200, "ok"));
    let receivers = r#"
        { kind = "webhook", url = "URL/hook", token_env = "SECRET", severities = ["critical"] },
        { kind = "alertmanager", url = "URL" },
        { kind = "slack", url_file = "hook" },
        { kind = "telegram", url = "URL", token_env = "SECRET", chat_id = -100 },
        { kind = "discord", url = "URL/discord" },
    "#;
    let (output, printed) = test_alert(receivers, &server, &[]);
    assert!(output.status.success(), "{printed}");
    assert_eq!(printed.matches(": delivered").count(), 5, "{printed}");

    let requests = server.requests();
    let request = |path| {
        requests
            .iter()
            .find(|request| request.path == path)
            .expect(path)
    };
    for (path, field) in [
        ("/hook", "/alerts/0/labels/alertname"),
        ("/api/v2/alerts", "/0/labels/alertname"),
        ("/hush", "/text"),
        ("/bothush/sendMessage", "/text"),
        ("/discord", "/content"),
    ] {
        let body: Value = serde_json::from_str(&request(path).body).unwrap();
        assert!(
            body.pointer(field)
                .unwrap()
                .as_str()
                .unwrap()
                .contains("TestAlert"),
            "{body}"
        );
        assert_eq!(request(path).headers["content-type"], "application/json");
    }
    assert_eq!(request("/hook").headers["authorization"], "Bearer hush");
}

#[test]
fn a_refusal_or_a_redirect_fails_without_showing_the_address() {
    let server = Server::http(|request| match request.path.as_str() {
        "/hush" => Reply::new(404, "cannot POST /hush"),
        "/moved" => Reply {
            headers: vec![("Location", "/fine".into())],
            ..Reply::new(302, "")
        },
        _ => Reply::new(200, ""),
    });
    let receivers = r#"
        { kind = "slack", url_file = "hook" },
        { kind = "webhook", url = "URL/moved" },
        { kind = "webhook", url = "URL/fine" },
    "#;
    let (output, printed) = test_alert(receivers, &server, &[]);
    assert_eq!(output.status.code(), Some(1), "{printed}");
    for words in [
        "slack: not delivered: it answered 404",
        "redirect",
        "webhook-2: delivered",
    ] {
        assert!(printed.contains(words), "{printed}");
    }
}

#[test]
fn one_receiver_can_be_tried_while_anothers_secret_is_missing() {
    let server = Server::http(|_| Reply::new(204, ""));
    let receivers = r#"{ kind = "slack", url_file = "absent" }, { kind = "discord", url = "URL" }"#;
    for (arguments, code, words) in [
        (&["--receiver", "discord"][..], 0, "discord: delivered"),
        (&["--receiver", "pager"], 2, "slack, discord"),
        (&[], 2, "alerts.receivers[0].url_file"),
    ] {
        let (output, printed) = test_alert(receivers, &server, arguments);
        assert_eq!(output.status.code(), Some(code), "{printed}");
        assert!(printed.contains(words), "{printed}");
    }
    assert_eq!(server.requests().len(), 1);
}
