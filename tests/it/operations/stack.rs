//! The real Prometheus and Alertmanager, on the shipped settings, beside the real daemon.

use std::fs::{self, File};
use std::io::{self, Write};
use std::net::TcpStream;
use std::process::{Child, Command};

use serde_json::Value;
use tempfile::TempDir;

use super::{Desk, shipped};
use crate::support::daemon::{Daemon, eventually};
use crate::support::deribit;
use crate::support::receiver::Receiver;

/// Prometheus or Alertmanager on a free loopback port. It is killed when dropped.
struct Program {
    child: Child,
    address: String,
    folder: TempDir,
}

impl Program {
    /// The first of `files` is its settings.
    fn start(program: &str, files: &[(&str, String)], arguments: &[&str]) -> Self {
        let folder = TempDir::new().unwrap();
        for (name, text) in files {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let child = Command::new(program)
            .args([
                "--web.listen-address=127.0.0.1:0",
                "--config.file",
                files[0].0,
            ])
            .args(arguments)
            .current_dir(&folder)
            .stderr(File::create(folder.path().join("log")).unwrap())
            .spawn()
            .unwrap_or_else(|error| panic!("{program}: {error}"));
        let mut started = Self {
            child,
            address: String::new(),
            folder,
        };
        started.address = eventually(program, || {
            let log = fs::read_to_string(started.folder.path().join("log")).unwrap();
            assert!(started.child.try_wait().unwrap().is_none(), "{log}");
            let (_, rest) = log.split_once("msg=\"Listening on\" address=")?;
            Some(rest.split_once('\n')?.0.to_owned())
        });
        started
    }

    fn alertmanager(receiver: &Receiver) -> Self {
        let settings = shipped("deploy/alertmanager/alertmanager.yml");
        let settings = replace(
            &settings,
            "http://host.docker.internal:9001/hook",
            &receiver.url(),
        );
        let arguments = ["--storage.path=data", "--cluster.listen-address="];
        Self::start(
            "prometheus-alertmanager",
            &[("alertmanager.yml", settings)],
            &arguments,
        )
    }

    fn prometheus(daemon: &Daemon, alertmanager: &Self) -> Self {
        let settings = shipped("deploy/prometheus/prometheus.yml");
        let settings = replace(&settings, "volmon:8470", &daemon.address().to_string());
        let settings = replace(&settings, "alertmanager:9093", &alertmanager.address);
        let files = [
            (
                "prometheus.yml",
                replace(&settings, "interval: 5s", "interval: 1s"),
            ),
            ("rules.yml", shipped("deploy/prometheus/rules.yml")),
        ];
        Self::start("prometheus", &files, &["--storage.tsdb.path=data"])
    }

    /// The series of an instant query; none while Prometheus is still starting.
    fn query(&self, expression: &str) -> Vec<Value> {
        let query: String = url::form_urlencoded::byte_serialize(expression.as_bytes()).collect();
        let mut stream = TcpStream::connect(&self.address).unwrap();
        write!(stream, "GET /api/v1/query?query={query} HTTP/1.0\r\n\r\n").unwrap();
        let answer = io::read_to_string(stream).unwrap();
        let (_, body) = answer.split_once("\r\n\r\n").unwrap();
        let body: Value = serde_json::from_str(body).unwrap_or_default();
        assert_ne!(body["status"], "error", "{expression}: {body}");
        body["data"]["result"]
            .as_array()
            .cloned()
            .unwrap_or_default()
    }
}

impl Drop for Program {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Fails unless `old` is there, so that no shipped address is left to be contacted.
fn replace(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "{old} is no longer in\n{text}");
    text.replace(old, new)
}

/// The value that Grafana would list first.
fn first_value(variable: &Value, query: &str, prometheus: &Program) -> Option<String> {
    let (function, arguments) = query.strip_suffix(')').unwrap().split_once('(').unwrap();
    let (expression, label) = match function {
        "label_values" => arguments.rsplit_once(", ").unwrap(),
        _ => (arguments, variable["name"].as_str().unwrap()),
    };
    let series = prometheus.query(expression);
    let mut values = series
        .iter()
        .filter_map(|one| one["metric"][label].as_str());
    let first = if variable["sort"] == 0 {
        values.next()
    } else {
        values.min()
    };
    first.map(String::from)
}

/// Fills in the variables as Grafana does on first opening: all values, or else the first.
/// Returns the horizon that it opens on, if it has one.
fn run_every_query(dashboard: &Value, prometheus: &Program) -> Option<String> {
    let mut variables = vec![("$__rate_interval".to_owned(), "20s".to_owned())];
    let fill = |text: &Value, variables: &[(String, String)]| {
        let text = text.as_str().unwrap().to_owned();
        variables
            .iter()
            .fold(text, |text, (name, value)| text.replace(name, value))
    };
    let list = dashboard["templating"]["list"].as_array().unwrap();
    for variable in list.iter().filter(|variable| variable["type"] == "query") {
        let query = fill(&variable["query"], &variables);
        let first = eventually(&query, || first_value(variable, &query, prometheus));
        let value = variable["allValue"].as_str().map_or(first, String::from);
        variables.push((format!("${}", variable["name"].as_str().unwrap()), value));
    }
    let panels = dashboard["panels"].as_array().unwrap();
    let targets: Vec<_> = panels
        .iter()
        .flat_map(|panel| panel["targets"].as_array().unwrap())
        .collect();
    for target in &targets {
        let expression = fill(&target["expr"], &variables);
        let is_number = |series: &Value| series["value"][1] != "NaN";
        eventually(&expression, || {
            prometheus.query(&expression).into_iter().find(is_number)
        });
    }
    assert!(!targets.is_empty());
    let horizon = variables.into_iter().find(|(name, _)| name == "$horizon");
    horizon.map(|(_, value)| value)
}

#[test]
#[ignore = "needs prometheus and prometheus-alertmanager"]
fn the_dashboards_have_data_and_a_shock_arrives_by_every_path() {
    let (direct, routed) = (Receiver::start(), Receiver::start());
    let alertmanager = Program::alertmanager(&routed);
    let desk = Desk::open(&format!(
        r#"
        [[alerts.receivers]]
        kind = "webhook"
        url = "{}"

        [[alerts.receivers]]
        kind = "alertmanager"
        url = "http://{}"
        "#,
        direct.url(),
        alertmanager.address
    ));
    let prometheus = Program::prometheus(&desk.daemon, &alertmanager);

    for name in ["market", "portfolio", "health"] {
        let dashboard = shipped(&format!("deploy/grafana/dashboards/{name}.json"));
        let horizon = run_every_query(&serde_json::from_str(&dashboard).unwrap(), &prometheus);
        // The portfolio's limit is there. The symbols have none, and open on the shortest.
        assert_eq!(
            horizon.as_deref(),
            (name != "health").then_some("100ms"),
            "{name}"
        );
    }

    // The rule on spikes compares with the median, which must stay calm until it has fired.
    eventually("a calm past", || {
        prometheus
            .query("count_over_time(volmon_var[1h]) >= 8")
            .pop()
    });
    assert_eq!(direct.alerts(), [] as [Value; 0]);
    desk.shock();
    let sent = direct.wait_for("DeskVarLimit", "firing");
    let relayed = routed.wait_for("DeskVarLimit", "firing");
    assert_eq!(relayed["labels"], sent["labels"]);
    assert_eq!(relayed["fingerprint"], sent["fingerprint"]);
    assert_eq!(
        routed.wait_for("VolmonVarOverLimit", "firing")["labels"]["portfolio"],
        "desk"
    );
    routed.wait_for("VolmonVolatilitySpike", "firing");
}

#[test]
#[ignore = "needs prometheus and prometheus-alertmanager"]
fn the_dashboard_of_options_has_data() {
    let (venue, routed) = (deribit::venue(), Receiver::start());
    let daemon = Daemon::start(&deribit::settings(&venue));
    let alertmanager = Program::alertmanager(&routed);
    let prometheus = Program::prometheus(&daemon, &alertmanager);
    let dashboard = shipped("deploy/grafana/dashboards/options.json");
    run_every_query(&serde_json::from_str(&dashboard).unwrap(), &prometheus);
}
