//! Feeds and candles through a proxy on loopback.

use std::process::Command;

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::feeds::{settings, wait_for_trades};
use crate::support::daemon::Daemon;
use crate::support::mock::{Client, Reply, Server, binance_trade, now_millis};
use crate::support::volmon;

/// As it stands in an address, and as it is.
const LOGIN: &str = "riskdesk:hunter%402";
const PLAIN_LOGIN: &str = "riskdesk:hunter@2";

fn one_trade(client: &mut Client) {
    client.receive();
    client.send(binance_trade("BTCUSDT", 1, 100.0, now_millis()));
    client.hold();
}

fn start(
    venue: &Server,
    more: &str,
    environment: impl FnOnce(&mut Command) -> &mut Command,
) -> Daemon {
    let settings = settings("binance", &["BTCUSDT"], &venue.url(), more);
    Daemon::start_with(&settings, |command| {
        environment(command);
    })
}

fn roots(certificates: &[&str]) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, certificates.concat()).unwrap();
    file
}

fn authorization() -> String {
    format!("Basic {}", BASE64_STANDARD.encode(PLAIN_LOGIN))
}

fn assert_no_login_in(log: &str) {
    for secret in ["riskdesk", "hunter", &authorization()[6..]] {
        assert!(!log.contains(secret), "{log}");
    }
}

#[test]
fn wss_goes_through_a_tunnel_with_the_credentials_of_https_proxy() {
    let (venue, certificate) = Server::secure_websocket(one_trade);
    let (proxy, roots) = (
        Server::proxy(&venue, |_| Reply::new(200, "")),
        roots(&[&certificate]),
    );
    let daemon = start(&venue, "", |command| {
        command
            .env("HTTPS_PROXY", format!("http://{LOGIN}@{}", proxy.host()))
            .env("SSL_CERT_FILE", roots.path())
    });
    wait_for_trades(&daemon, 1);
    let tunnel = &proxy.requests()[0];
    assert_eq!(tunnel.path, venue.host());
    assert_eq!(tunnel.headers["proxy-authorization"], authorization());
    assert!(
        !venue.requests()[0]
            .headers
            .contains_key("proxy-authorization")
    );
    let log = daemon.log();
    assert!(log.contains(&format!("through the proxy {} (HTTPS_PROXY)", proxy.host())));
    assert_no_login_in(&log);
}

#[test]
fn a_proxy_may_itself_be_reached_over_tls() {
    let (venue, own) = Server::secure_websocket(one_trade);
    let (proxy, proxys) = Server::secure_proxy(&venue);
    let roots = roots(&[&own, &proxys]);
    let daemon = start(&venue, "", |command| {
        command
            .env("all_proxy", proxy.url())
            .env("SSL_CERT_FILE", roots.path())
    });
    wait_for_trades(&daemon, 1);
    assert_eq!(proxy.requests().len(), 1);
}

#[test]
fn the_websocket_and_the_candles_heed_the_same_variables() {
    for (variable, exempt, proxied) in [
        ("HTTP_PROXY", "", true),
        ("http_proxy", "example.test", true),
        ("ALL_PROXY", "", true),
        ("HTTPS_PROXY", "", false),
        ("HTTP_PROXY", "example.test,127.0.0.1", false),
        ("ALL_PROXY", "*", false),
    ] {
        let (venue, rest) = (
            Server::websocket(one_trade),
            Server::http(|_| Reply::new(200, "[]")),
        );
        let proxy = Server::proxy(&venue, |request| {
            Reply::new(200, if request.query.is_empty() { "" } else { "[]" })
        });
        let daemon = start(&venue, &format!("rest_url = '{}'", rest.url()), |command| {
            command.env(variable, proxy.url()).env("NO_PROXY", exempt)
        });
        wait_for_trades(&daemon, 1);
        let asked = |path: &str| proxy.requests().iter().any(|one| one.path.contains(path));
        daemon.wait("a request for candles", || {
            (asked("klines") || !rest.requests().is_empty()).then_some(())
        });
        let found = [
            asked(&venue.host()),
            asked("klines"),
            rest.requests().is_empty(),
        ];
        assert_eq!(found, [proxied; 3], "{variable} {exempt}");
    }
}

#[test]
fn a_proxys_refusal_is_shown_without_the_credentials_and_the_feed_heals() {
    let (venue, rest) = (
        Server::websocket(one_trade),
        Server::http(|_| Reply::new(200, "[]")),
    );
    let proxy = Server::proxy(&venue, |request| {
        if request.query.is_empty() && request.number > 4 {
            return Reply::new(200, "");
        }
        let sent = &request.headers["proxy-authorization"];
        Reply::new(
            407,
            format!("<html><p>Unknown: {PLAIN_LOGIN}</p><p>{sent}</p></html>"),
        )
    });
    let daemon = start(&venue, &format!("rest_url = '{}'", rest.url()), |command| {
        command.env("HTTP_PROXY", format!("http://{LOGIN}@{}", proxy.host()))
    });
    wait_for_trades(&daemon, 1);
    daemon.wait_for_log("(HTTP_PROXY): HTTP 407 Unknown: <secret>:<secret> Basic <secret>");
    let log = daemon.log();
    let refusal =
        "the proxy answered HTTP 407 (check the user and password in HTTP_PROXY): Unknown";
    assert!(log.contains(refusal), "{log}");
    assert_no_login_in(&log);
}

#[test]
fn the_demo_reaches_its_own_exchange_without_the_proxy() {
    let proxy = Server::http(|_| Reply::new(403, ""));
    let mut command = volmon();
    command.args(["demo", "--listen", "127.0.0.1:0", "--duration", "2s"]);
    let output = command.env("ALL_PROXY", proxy.url()).output().unwrap();
    assert!(output.status.success() && proxy.requests().is_empty());
}
