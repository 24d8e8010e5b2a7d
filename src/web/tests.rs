//! The server on loopback, with a snapshot that has every field and some awkward names.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::sync::Arc;

use std::time::Duration;

use reqwest::{Method, RequestBuilder};
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};

use super::*;
use crate::engine::Snapshot;
use crate::market::Span;

const POSITIONS: &str = "/api/v1/portfolios/desk%20one/positions";
const PAGES: [&str; 3] = ["/", "/metrics", "/api/v1/snapshot"];

fn sample() -> Snapshot {
    serde_json::from_str(include_str!("sample.json")).unwrap()
}

fn access(settings: Value) -> Access {
    Access::new(&serde_json::from_value(settings).unwrap()).unwrap()
}

fn scrape() -> String {
    let (shared, _) = Shared::new(access(json!({})));
    shared.publish(sample());
    metrics::render(&shared)
}

fn page_of(snapshot: &Snapshot, ready: bool, age: Span) -> String {
    let scene = page::Scene {
        snapshot,
        past: &Default::default(),
        choices: &Default::default(),
        answers: &Default::default(),
        ready,
        age,
    };
    scene.render()
}

struct Site {
    address: SocketAddr,
    shared: Arc<Shared>,
}

impl Site {
    /// Its engine takes positions in BTC only.
    async fn start(settings: Value) -> Self {
        let (shared, requests) = Shared::new(access(settings));
        let mut changes = requests.positions;
        shared.publish(sample());
        shared.set_ready(true);
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let address = listener.local_addr().unwrap();
        tokio::spawn(serve(listener, Arc::clone(&shared)));
        tokio::spawn(async move {
            while let Some(change) = changes.recv().await {
                let known = change.portfolio == "desk one" && change.positions.keys().eq(["BTC"]);
                let _ = change.reply.send(match known {
                    true => PositionsVerdict::Accepted { stored: true },
                    false => PositionsVerdict::Invalid("no feed has it".into()),
                });
            }
        });
        Self { address, shared }
    }

    fn request(&self, method: Method, path: &str) -> RequestBuilder {
        let client = crate::tls::http_client().unwrap();
        client.request(method, format!("http://{}{path}", self.address))
    }

    fn get(&self, path: &str) -> RequestBuilder {
        self.request(Method::GET, path)
    }

    fn put(&self, path: &str, body: &str) -> RequestBuilder {
        self.request(Method::PUT, path).body(body.to_owned())
    }

    async fn stall(&self, after: &str) -> TcpStream {
        let mut stream = TcpStream::connect(self.address).await.unwrap();
        stream.write_all(after.as_bytes()).await.unwrap();
        stream
    }
}

async fn status(request: RequestBuilder) -> u16 {
    request.send().await.unwrap().status().as_u16()
}

async fn is_closed_unanswered(mut stream: TcpStream) -> bool {
    let read = tokio::time::timeout(Duration::from_secs(60), stream.read_u8()).await;
    matches!(read, Ok(Err(_)))
}

#[tokio::test]
async fn health_and_readiness_answer_get_and_head() {
    let site = Site::start(json!({})).await;
    for (ready, expected) in [(true, 200), (false, 503)] {
        site.shared.set_ready(ready);
        for method in [Method::GET, Method::HEAD] {
            assert_eq!(
                status(site.request(method.clone(), "/-/healthy")).await,
                200
            );
            assert_eq!(status(site.request(method, "/-/ready")).await, expected);
        }
    }
    assert_eq!(status(site.get("/nothing")).await, 404);
}

#[tokio::test]
async fn a_stuck_engine_is_not_ready() {
    let site = Site::start(json!({})).await;
    *site.shared.published_at.lock() -= Span::MINUTE.to_std();
    assert_eq!(status(site.get("/-/ready")).await, 503);
    site.shared.publish(sample());
    assert_eq!(status(site.get("/-/ready")).await, 200);
}

#[tokio::test]
async fn the_scrape_declares_its_format_and_the_json_reads_back() {
    let site = Site::start(json!({})).await;
    let scrape = site.get("/metrics").send().await.unwrap();
    assert_eq!(
        scrape.headers()["content-type"],
        "text/plain; version=0.0.4; charset=utf-8"
    );
    let snapshot = site.get("/api/v1/snapshot").send().await.unwrap();
    assert_eq!(snapshot.json::<Snapshot>().await.unwrap(), sample());
}

#[tokio::test]
async fn a_required_token_guards_everything_but_the_probes() {
    let site = Site::start(json!({"token": "sesame", "require_token": true})).await;
    for path in PAGES {
        assert_eq!(status(site.get(path)).await, 401);
        assert_eq!(status(site.get(path).bearer_auth("sesam")).await, 401);
        assert_eq!(status(site.get(path).bearer_auth("sesame")).await, 200);
        assert_eq!(
            status(site.get(path).basic_auth("me", Some("sesame"))).await,
            200
        );
    }
    assert_eq!(status(site.get("/-/ready")).await, 200);
    site.shared
        .set_access(access(json!({"token": "new", "require_token": true})));
    assert_eq!(status(site.get("/").bearer_auth("sesame")).await, 401);
}

#[tokio::test]
async fn positions_change_only_with_the_token() {
    let site = Site::start(json!({})).await;
    let put = || site.put(POSITIONS, r#"{"BTC": 1}"#);
    assert_eq!(status(put().bearer_auth("")).await, 403);
    site.shared.set_access(access(json!({"token": "sesame"})));
    assert_eq!(status(put()).await, 401);
    assert_eq!(status(put().bearer_auth("wrong")).await, 401);
    assert_eq!(status(put().basic_auth("me", Some("sesame"))).await, 401);
    assert_eq!(status(put().bearer_auth("sesame")).await, 200);
    assert_eq!(status(site.get("/metrics")).await, 200);
}

#[tokio::test]
async fn bad_positions_are_refused_with_the_reason() {
    let site = Site::start(json!({"token": "sesame", "max_body_bytes": 100})).await;
    let long = format!(r#"{{"BTC": 1{}}}"#, " ".repeat(100));
    for (path, body, expected, words) in [
        (POSITIONS, r#"{"positions": {"BTC": -2.5}}"#, 200, "-2.5"),
        (POSITIONS, r#"{"DOGE": 1}"#, 400, "no feed has it"),
        (POSITIONS, r#"{"BTC": 1, "BTC": 2}"#, 400, "twice"),
        (POSITIONS, r#"{"BTC": "one"}"#, 400, "column"),
        (POSITIONS, r#"{"BTC": 1e999}"#, 400, "out of range"),
        (POSITIONS, "[]", 400, "units by symbol"),
        (POSITIONS, "", 400, "cannot read"),
        (POSITIONS, &long, 413, "100 bytes"),
        (
            "/api/v1/portfolios/other/positions",
            "{}",
            404,
            "no portfolio",
        ),
    ] {
        let answer = site
            .put(path, body)
            .bearer_auth("sesame")
            .send()
            .await
            .unwrap();
        assert_eq!(answer.status(), expected, "{body}");
        assert!(answer.text().await.unwrap().contains(words), "{body}");
    }
}

#[tokio::test]
async fn a_slow_head_or_body_is_cut_off() {
    let site = Site::start(json!({"token": "t", "timeout": "100ms"})).await;
    let put = format!(
        "PUT {POSITIONS} HTTP/1.1\r\nAuthorization: Bearer t\r\nContent-Length: 9\r\n\r\n{{"
    );
    for start in ["", "GET / HT", &put] {
        assert!(
            is_closed_unanswered(site.stall(start).await).await,
            "{start}"
        );
    }
}

#[tokio::test]
async fn idle_connections_make_way_for_a_scrape() {
    let site = Site::start(json!({"max_connections": 2, "timeout": "1h"})).await;
    let (oldest, _second) = (site.stall("GET").await, site.stall("GET").await);
    assert_eq!(status(site.get("/metrics")).await, 200);
    assert!(is_closed_unanswered(oldest).await);
}

#[test]
fn the_scrape_has_the_fixed_names_and_labels() {
    let scrape = scrape();
    for line in [
        r#"volmon_trades_total{feed="spot",symbol="BTC"} 5767"#,
        r#"volmon_trades_rejected_total{feed="spot",reason="malformed"} 0"#,
        r#"volmon_feed_connected{feed="spot"} 1"#,
        r#"volmon_feed_reconnects_total{feed="spot"} 1"#,
        r#"volmon_price{feed="spot",symbol="BTC"} 64250.5"#,
        r#"volmon_last_trade_timestamp_seconds{feed="spot",symbol="BTC"} 1709294399"#,
        r#"volmon_stale{feed="spot",symbol="BTC"} 0"#,
        r#"volmon_bars_total{feed="spot",symbol="BTC"} 300"#,
        r#"volmon_volatility_ratio{feed="spot",symbol="BTC",clock="bar"} 0.62"#,
        r#"volmon_volatility_ratio{feed="spot",symbol="BTC",clock="event"} 0.71"#,
        r#"volmon_expected_duration_seconds{feed="spot",symbol="BTC",model="d-acd"} 12.5"#,
        "volmon_correlation_ratio{symbol=\"BTC\",other=\"<b>'\\\"\\\\\\n\u{1b}\"} -0.42",
        r#"volmon_symbol_var_ratio{feed="spot",symbol="BTC",confidence="0.99",horizon="1m"} 0.002"#,
        r#"volmon_var{portfolio="desk one",currency="USD",confidence="0.99",horizon="1m"} 257"#,
        r#"volmon_expected_shortfall{portfolio="desk one",currency="USD",confidence="0.99",horizon="1m"} 385"#,
        r#"volmon_var_observations_total{portfolio="desk one",confidence="0.99",horizon="1d"} 0"#,
        r#"volmon_var_breaches_total{portfolio="desk one",confidence="0.99",horizon="1m"} 5"#,
        r#"volmon_refits_total{model="garch",outcome="failed"} 0"#,
        r#"volmon_model_info{feed="spot",symbol="BTC",model="garch"} 1"#,
        r#"volmon_model_parameter{feed="spot",symbol="BTC",model="garch",parameter="omega"} 1.5e-9"#,
        r#"volmon_alerts_firing{alertname="DeskVarLimit",severity="critical"} 1"#,
        r#"volmon_alerts_firing{alertname="Quiet",severity="warning"} 0"#,
    ] {
        assert!(scrape.lines().any(|own| own == line), "{line}\n{scrape}");
    }
}

#[test]
fn an_unknown_value_has_no_series_and_no_series_is_doubled() {
    let scrape = scrape();
    let samples = scrape.lines().filter(|line| !line.starts_with('#'));
    let series: Vec<_> = samples
        .map(|line| line.rsplit_once(' ').unwrap().0)
        .collect();
    assert_eq!(series.iter().collect::<BTreeSet<_>>().len(), series.len());
    for name in [
        "volmon_price{",
        "volmon_var{",
        "volmon_model_info{",
        "volmon_portfolio_value{",
    ] {
        assert_eq!(
            series.iter().filter(|one| one.starts_with(name)).count(),
            1,
            "{name}"
        );
    }
}

#[test]
#[ignore = "needs promtool"]
fn promtool_accepts_every_metric() {
    let mut promtool = Command::new("promtool");
    let mut child = promtool
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(scrape().as_bytes())
        .unwrap();
    assert!(child.wait().unwrap().success());
}

#[test]
fn the_page_and_the_table_show_the_figures_and_keep_names_as_text() {
    let page = page_of(&sample(), true, Span::ZERO);
    let table = text::render(&sample());
    for words in [
        "64,250.50",
        "62.0%",
        "257",
        "5 of 250",
        "yellow",
        "-0.42",
        "DeskVarLimit",
        "no price",
    ] {
        assert!(
            page.contains(words) && table.contains(words),
            "{words}\n{table}"
        );
    }
    assert!(page.contains("&lt;b&gt;'&quot;") && !page.contains("<b>'") && !page.contains("<b><"));
    assert!(!page.contains("://"));
    assert!(!table.contains('\u{1b}'));
}

#[test]
fn the_page_says_first_of_all_that_its_figures_are_old() {
    let title = |ready, age| {
        let page = page_of(&sample(), ready, age);
        page.split(['<', '>'])
            .find(|text| text.starts_with("volmon: "))
            .unwrap()
            .to_owned()
    };
    assert_eq!(title(true, Span::ZERO), "volmon: 1 alert firing");
    assert_eq!(
        title(true, Span::MINUTE * 3),
        "volmon: no new figures for 3 min"
    );
    assert_eq!(title(false, Span::ZERO), "volmon: starting");
}
