//! A webhook receiver that can be told to refuse.

use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::Value;

use super::daemon::eventually;
use super::mock::{Reply, Server};

pub struct Receiver {
    server: Server,
    status: Arc<AtomicU16>,
    accepted: Arc<Mutex<Vec<(Instant, Value)>>>,
}

impl Receiver {
    pub fn start() -> Self {
        let status = Arc::new(AtomicU16::new(200));
        let accepted = Arc::new(Mutex::new(Vec::new()));
        let (answer, bodies) = (Arc::clone(&status), Arc::clone(&accepted));
        let server = Server::http(move |request| {
            // A sender that is killed midway leaves half a body.
            let Ok(body) = serde_json::from_str(&request.body) else {
                return Reply::new(400, "");
            };
            let status = answer.load(Ordering::SeqCst);
            if status == 200 {
                bodies.lock().unwrap().push((request.arrived, body));
            }
            Reply::new(status, "")
        });
        Self {
            server,
            status,
            accepted,
        }
    }

    pub fn url(&self) -> String {
        format!("{}/hook", self.server.url())
    }

    /// From now on it answers with this status. Only 200 accepts a message.
    pub fn answer(&self, status: u16) {
        self.status.store(status, Ordering::SeqCst);
    }

    /// Every request so far, refused or not.
    #[allow(dead_code, reason = "only the benchmarks need it")]
    pub fn requests(&self) -> Vec<super::mock::Request> {
        self.server.requests()
    }

    /// The entries of `alerts` in the accepted messages, in order of arrival.
    pub fn alerts(&self) -> Vec<Value> {
        self.timed_alerts()
            .into_iter()
            .map(|(_, alert)| alert)
            .collect()
    }

    /// The same, each with the time at which it arrived.
    pub fn timed_alerts(&self) -> Vec<(Instant, Value)> {
        let mut alerts = Vec::new();
        for (arrived, body) in self.accepted.lock().unwrap().iter() {
            let entries = body["alerts"].as_array().unwrap().iter();
            alerts.extend(entries.map(|alert| (*arrived, alert.clone())));
        }
        alerts
    }

    /// Waits for an accepted alert of this name whose status is `firing` or `resolved`.
    pub fn wait_for(&self, name: &str, status: &str) -> Value {
        let wanted =
            |alert: &Value| alert["labels"]["alertname"] == name && alert["status"] == status;
        eventually(&format!("{name} to arrive as {status}"), || {
            self.alerts().into_iter().find(wanted)
        })
    }
}
