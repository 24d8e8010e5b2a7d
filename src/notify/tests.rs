//! The notifier with its threads, against receivers on loopback.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use axum::http::StatusCode;
use axum::{Json, Router};
use serde_json::{Value, json};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};

use super::testing::{firing, receiver, resolved};
use super::*;

const DEADLINE: Duration = Duration::from_secs(60);

type Answer = oneshot::Sender<(StatusCode, Json<Value>)>;

/// A receiver that answers only when the test says so.
struct Mock {
    url: String,
    requests: mpsc::Receiver<(Value, Answer)>,
}

impl Mock {
    async fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}/", listener.local_addr().unwrap());
        let (sender, requests) = mpsc::channel(16);
        let router = Router::new().fallback(async move |Json(body): Json<Value>| {
            let (answer, answered) = oneshot::channel();
            let _ = sender.send((body, answer)).await;
            answered
                .await
                .unwrap_or((StatusCode::BAD_GATEWAY, Json(Value::Null)))
        });
        tokio::spawn(axum::serve(listener, router).into_future());
        Self { url, requests }
    }

    fn receiver(&self, kind: &str, name: &str) -> Receiver {
        receiver(
            kind,
            json!({"url": self.url, "name": name, "group_interval": "0s"}),
        )
    }

    async fn request(&mut self) -> (Value, Answer) {
        timeout(DEADLINE, self.requests.recv())
            .await
            .unwrap()
            .unwrap()
    }

    /// Accepts a webhook's next message, and gives each alert's status and symbol.
    async fn accept(&mut self) -> String {
        let (body, answer) = self.request().await;
        answer.send((StatusCode::OK, Json(Value::Null))).unwrap();
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let alerts = body["alerts"].as_array().unwrap().iter();
        let alerts =
            alerts.map(|alert| text(&alert["status"]) + " " + &text(&alert["labels"]["symbol"]));
        alerts.collect::<Vec<_>>().join(", ")
    }
}

fn start(receivers: Vec<Receiver>, outbox: Arc<dyn Outbox>, firing: Vec<Alert>) -> Notifier {
    Notifier::start(Receivers(receivers), outbox, firing, &Registry::new()).unwrap()
}

async fn until(mut holds: impl FnMut() -> bool) {
    let poll = async {
        while !holds() {
            sleep(Duration::from_millis(5)).await;
        }
    };
    timeout(DEADLINE, poll).await.unwrap();
}

#[tokio::test]
async fn a_refused_alert_arrives_after_a_restart_and_a_sent_one_is_not_doubled() {
    let outbox = Arc::new(MemoryOutbox::default());
    let mut old = Mock::start().await;
    let notifier = start(
        vec![old.receiver("webhook", "hook")],
        outbox.clone(),
        vec![],
    );
    notifier.send(vec![firing("A")]);
    assert_eq!(old.accept().await, "firing A");
    notifier.send(vec![firing("B"), resolved("B")]);
    drop(old.request().await);
    notifier.shutdown().await;

    let mut new = Mock::start().await;
    let firing_now = vec![firing("A"), firing("C")];
    let _notifier = start(
        vec![new.receiver("webhook", "hook")],
        outbox.clone(),
        firing_now,
    );
    assert_eq!(new.accept().await, "firing B");
    assert_eq!(new.accept().await, "resolved B, firing C");
    until(|| {
        outbox
            .load()
            .unwrap()
            .iter()
            .map(|row| row.sent)
            .eq([true, true])
    })
    .await;
}

#[tokio::test]
async fn a_receiver_that_hangs_delays_no_other() {
    let (mut slow, mut quick) = (Mock::start().await, Mock::start().await);
    let receivers = vec![
        slow.receiver("webhook", "a"),
        quick.receiver("webhook", "b"),
    ];
    let notifier = start(receivers, Arc::new(MemoryOutbox::default()), vec![]);
    notifier.send(vec![firing("A")]);
    let (_, held) = slow.request().await;
    assert_eq!(quick.accept().await, "firing A");
    notifier.send(vec![resolved("A")]);
    assert_eq!(quick.accept().await, "resolved A");
    assert!(!held.is_closed());
}

#[tokio::test]
async fn a_wait_asked_for_in_the_body_is_obeyed() {
    let bodies = [
        ("telegram", json!({"parameters": {"retry_after": 1}})),
        ("discord", json!({"retry_after": 1.0})),
    ];
    for (kind, body) in bodies {
        let mut mock = Mock::start().await;
        let outbox = Arc::new(MemoryOutbox::default());
        let _notifier = start(vec![mock.receiver(kind, kind)], outbox, vec![firing("A")]);
        let (first, answer) = mock.request().await;
        let refused = Instant::now();
        answer
            .send((StatusCode::TOO_MANY_REQUESTS, Json(body)))
            .unwrap();
        assert_eq!(mock.request().await.0, first);
        assert!(refused.elapsed() >= Duration::from_secs(1), "{kind}");
    }
}

#[tokio::test]
async fn a_receiver_added_later_is_told_what_is_firing() {
    let (mut first, mut second) = (Mock::start().await, Mock::start().await);
    let outbox = Arc::new(MemoryOutbox::default());
    let notifier = start(
        vec![first.receiver("webhook", "a")],
        outbox.clone(),
        vec![firing("A")],
    );
    assert_eq!(first.accept().await, "firing A");
    notifier.reconfigure(Receivers(vec![second.receiver("webhook", "b")]));
    assert_eq!(second.accept().await, "firing A");
    until(|| {
        outbox
            .load()
            .unwrap()
            .iter()
            .map(|row| &row.receiver)
            .eq(["b"])
    })
    .await;
}

#[tokio::test]
async fn an_alert_that_the_engine_forgot_in_a_restart_is_resolved() {
    let outbox = Arc::new(MemoryOutbox::default());
    let row = |id, symbol| Delivery {
        id,
        receiver: "hook".into(),
        alert: firing(symbol),
        sent: true,
    };
    outbox.save(&[row(1, "KEPT"), row(2, "GONE")]).unwrap();
    let mut mock = Mock::start().await;
    let _notifier = start(
        vec![mock.receiver("webhook", "hook")],
        outbox,
        vec![firing("KEPT")],
    );
    assert_eq!(mock.accept().await, "resolved GONE");
}

#[derive(Default)]
struct FullDisk {
    mended: AtomicBool,
    rows: MemoryOutbox,
}

impl FullDisk {
    fn rows(&self) -> Result<&MemoryOutbox, OutboxError> {
        let mended = self.mended.load(Ordering::SeqCst);
        mended
            .then_some(&self.rows)
            .ok_or(OutboxError("the disk is full".into()))
    }
}

impl Outbox for FullDisk {
    fn load(&self) -> Result<Vec<Delivery>, OutboxError> {
        self.rows()?.load()
    }

    fn save(&self, deliveries: &[Delivery]) -> Result<(), OutboxError> {
        self.rows()?.save(deliveries)
    }

    fn remove(&self, ids: &[i64]) -> Result<(), OutboxError> {
        self.rows()?.remove(ids)
    }
}

#[tokio::test]
async fn a_failing_outbox_stops_no_alert_and_catches_up_later() {
    let (mut mock, disk) = (Mock::start().await, Arc::new(FullDisk::default()));
    let notifier = start(
        vec![mock.receiver("webhook", "hook")],
        disk.clone(),
        vec![firing("A")],
    );
    assert_eq!(mock.accept().await, "firing A");
    until(|| notifier.errors.get() >= 2).await;
    disk.mended.store(true, Ordering::SeqCst);
    until(|| disk.load().unwrap().iter().map(|row| row.sent).eq([true])).await;
}

#[tokio::test]
async fn a_telegram_group_is_followed_when_it_becomes_a_supergroup() {
    let mut mock = Mock::start().await;
    let receivers = vec![mock.receiver("telegram", "chat")];
    let notifier = start(
        receivers,
        Arc::new(MemoryOutbox::default()),
        vec![firing("A")],
    );
    let moved = json!({"ok": false, "parameters": {"migrate_to_chat_id": -1009}});
    let (_, answer) = mock.request().await;
    answer.send((StatusCode::BAD_REQUEST, Json(moved))).unwrap();
    let (body, answer) = mock.request().await;
    assert_eq!(body["chat_id"], -1009);

    let kicked = json!({"ok": false, "description": "Forbidden: bot was kicked"});
    answer.send((StatusCode::FORBIDDEN, Json(kicked))).unwrap();
    let says_why = |reason: &String| reason.contains("(Forbidden: bot was kicked)");
    until(|| notifier.failing().get("chat").is_some_and(says_why)).await;
}

#[tokio::test]
async fn a_built_in_alert_that_no_filter_lets_through_goes_to_all() {
    let mut mock = Mock::start().await;
    let strict = json!({"url": mock.url, "severities": ["page"], "filter_built_in": true});
    let mut blind = firing("B");
    blind.labels.extend(crate::engine::built_in::labels(
        "a",
        &[("alertname", "SymbolBlind")],
    ));
    let receivers = vec![receiver("webhook", strict)];
    let _notifier = start(
        receivers,
        Arc::new(MemoryOutbox::default()),
        vec![firing("A"), blind],
    );
    assert_eq!(mock.accept().await, "firing B");
}
