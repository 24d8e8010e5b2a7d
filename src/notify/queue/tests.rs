use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use reqwest::StatusCode;
use serde_json::{Value, json};

use super::*;
use crate::notify::testing::{firing, receiver, resolved};
use crate::notify::{MemoryOutbox, Outbox};

/// A queue with an outbox, on a clock that the test moves.
struct Rig {
    queue: Queue,
    outbox: MemoryOutbox,
    start: Instant,
    now: Instant,
    next_id: i64,
}

impl Rig {
    fn new(kind: &str, settings: Value) -> Self {
        let now = Instant::now();
        let queue = Queue::new(receiver(kind, settings));
        Self {
            queue,
            outbox: MemoryOutbox::default(),
            start: now,
            now,
            next_id: 0,
        }
    }

    fn change(&mut self, act: impl FnOnce(&mut Queue, Instant, &mut Changes)) {
        let mut changes = Changes::default();
        act(&mut self.queue, self.now, &mut changes);
        self.outbox.save(&changes.save).unwrap();
        self.outbox.remove(&changes.remove).unwrap();
    }

    fn push(&mut self, alerts: impl IntoIterator<Item = Alert>) {
        for alert in alerts {
            self.next_id += 1;
            let delivery = Delivery {
                id: self.next_id,
                receiver: String::new(),
                alert,
                sent: false,
            };
            self.outbox.save(std::slice::from_ref(&delivery)).unwrap();
            self.change(|queue, now, changes| queue.push(delivery, now, changes));
        }
    }

    fn restart(&mut self) {
        self.queue = Queue::new(self.queue.receiver.clone());
        for delivery in self.outbox.load().unwrap() {
            self.change(|queue, now, changes| queue.push(delivery, now, changes));
        }
        self.queue.resume(self.now);
    }

    /// Waits for the next message and answers it. Gives its time in milliseconds and its alerts,
    /// `+` for firing, `-` for resolved and `=` for repeated.
    fn step(&mut self, outcome: Result<(), PostError>) -> Option<(u128, String)> {
        self.now = self.now.max(self.queue.due(self.now)?);
        self.queue
            .next_message(self.now, Timestamp::from_seconds(0), &Latest::default())
            .expect("it was due");
        let sent = self
            .queue
            .waiting
            .iter()
            .filter(|entry| entry.in_flight)
            .map(|entry| {
                let sign = entry
                    .id
                    .map_or('=', |_| entry.alert.ends_at.map_or('+', |_| '-'));
                format!("{sign}{}", entry.alert.labels["symbol"])
            });
        let sent = sent.collect();
        self.change(|queue, now, changes| drop(queue.finish(&outcome, now, changes)));
        Some(((self.now - self.start).as_millis(), sent))
    }

    #[track_caller]
    fn expect(&mut self, millis: u128, alerts: &str) {
        assert_eq!(self.step(Ok(())), Some((millis, alerts.into())));
    }
}

fn refused(status: u16, retry_after: Option<u64>) -> Result<(), PostError> {
    Err(PostError::Refused {
        status: StatusCode::from_u16(status).unwrap(),
        retry_after: retry_after.map(Duration::from_secs),
        reason: None,
    })
}

#[test]
fn the_first_alert_leaves_at_once_and_the_next_are_grouped() {
    let mut rig = Rig::new("slack", json!({}));
    rig.push([firing("A")]);
    rig.expect(0, "+A");
    rig.push([firing("B"), resolved("A"), firing("C")]);
    rig.expect(5_000, "+B-A+C");
}

#[test]
fn neither_a_warning_nor_a_resolved_notice_holds_up_a_first_alert() {
    let mut rig = Rig::new("webhook", json!({}));
    rig.push([firing("A")]);
    rig.expect(0, "+A");
    let mut critical = firing("B");
    critical.labels.insert("severity".into(), "critical".into());
    rig.push([critical]);
    rig.expect(0, "+B");
    rig.push([resolved("A")]);
    rig.expect(1_000, "-A");
    rig.push([firing("A")]);
    rig.expect(1_000, "+A");
}

#[test]
fn firing_alerts_repeat_together_until_they_resolve() {
    let mut rig = Rig::new("webhook", json!({"repeat_interval": "1m"}));
    rig.push([firing("A")]);
    rig.expect(0, "+A");
    rig.push([firing("B")]);
    rig.expect(1_000, "+B");
    rig.expect(60_000, "=A=B");
    rig.expect(120_000, "=A=B");
    rig.push([resolved("A"), resolved("B")]);
    rig.expect(121_000, "-A-B");
    assert_eq!(rig.step(Ok(())), None);
    assert_eq!(rig.outbox.load().unwrap(), []);
}

#[test]
fn resolved_notices_can_be_turned_off() {
    let mut rig = Rig::new("webhook", json!({"send_resolved": false}));
    rig.push([firing("A"), resolved("A")]);
    rig.expect(0, "+A");
    assert_eq!(rig.step(Ok(())), None);
    assert_eq!(rig.outbox.load().unwrap(), []);
}

#[test]
fn failures_back_off_and_obey_retry_after() {
    let mut rig = Rig::new("webhook", json!({}));
    rig.push([firing("A")]);
    let times: Vec<_> = (0..8)
        .map(|_| rig.step(refused(503, None)).unwrap().0)
        .collect();
    assert_eq!(times, [0, 250, 750, 1_750, 3_750, 7_750, 15_750, 25_750]);
    rig.step(refused(429, Some(100)));
    rig.push([firing("B")]);
    rig.expect(135_750, "+A+B");
}

#[test]
fn an_alert_refused_for_its_content_holds_up_no_other_and_is_given_up_at_last() {
    let mut rig = Rig::new("webhook", json!({"repeat_interval": "0s"}));
    rig.push([firing("BAD"), firing("A")]);
    rig.step(refused(400, None));
    assert_eq!(rig.step(refused(400, None)), Some((250, "+BAD".into())));
    rig.expect(500, "+A");
    let (last, _) = std::iter::from_fn(|| rig.step(refused(400, None)))
        .last()
        .unwrap();
    assert_eq!(last / 3_600_000, 24);
    assert_eq!(rig.queue.take_dropped(), 1);
}

#[test]
fn alertmanager_sees_a_brief_alert_for_long_enough_to_pass_it_on() {
    let mut rig = Rig::new("alertmanager", json!({}));
    rig.push([firing("A"), resolved("A")]);
    rig.expect(0, "+A");
    rig.push([firing("B")]);
    rig.expect(0, "+B");
    rig.push([resolved("B")]);
    rig.expect(5_000, "-A-B");
}

#[test]
fn after_a_restart_only_alertmanager_hears_again_at_once() {
    for (kind, millis) in [("alertmanager", 0), ("slack", 3_600_000)] {
        let mut rig = Rig::new(kind, json!({}));
        rig.push([firing("A")]);
        rig.expect(0, "+A");
        rig.restart();
        assert!(!rig.queue.wants(&firing("A"), false));
        rig.expect(millis, "=A");
    }
}

#[test]
fn a_full_queue_gives_up_the_past_and_keeps_what_still_fires() {
    let mut rig = Rig::new("webhook", json!({}));
    rig.push([firing("A")]);
    rig.push((0..MOST_WAITING / 2 + 5).flat_map(|_| [firing("B"), resolved("B")]));
    assert_eq!(
        (rig.queue.len(), rig.queue.take_dropped()),
        (MOST_WAITING, 11)
    );
    assert_eq!(rig.outbox.load().unwrap().len(), MOST_WAITING);
    rig.expect(0, "+A-B");
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..Config::with_cases(200) })]

    #[test]
    fn every_change_arrives_once_and_in_order_through_refusals_and_restarts(
        kind in prop::sample::select(vec!["webhook", "alertmanager", "discord"]),
        script in prop::collection::vec(0..8_usize, 0..80),
    ) {
        let mut rig = Rig::new(kind, json!({}));
        let symbols = ["A", "B", "C"];
        let mut changes = [0; 3];
        let mut arrived = String::new();
        for action in script {
            match action {
                0..3 => {
                    let change = if changes[action] % 2 == 0 { firing } else { resolved };
                    rig.push([change(symbols[action])]);
                    changes[action] += 1;
                }
                3 => drop(rig.step(refused(400, None))),
                4 => drop(rig.step(refused(500, None))),
                5 => rig.restart(),
                _ => arrived.extend(rig.step(Ok(())).map(|(_, alerts)| alerts)),
            }
        }
        while rig.queue.len() > 0 {
            arrived.extend(rig.step(Ok(())).map(|(_, alerts)| alerts));
        }
        // A longer backlog may reach a chat as a digest, which comes after what fires now.
        let is_told_in_full = kind != "discord" || changes.iter().sum::<usize>() <= 10;
        for (symbol, changes) in symbols.into_iter().zip(changes).filter(|_| is_told_in_full) {
            let signs = arrived.match_indices(symbol).map(|(at, _)| &arrived[at - 1..at]);
            let signs: String = signs.filter(|&sign| sign != "=").collect();
            prop_assert_eq!(signs, &"+-".repeat(changes)[..changes]);
        }
        let still_firing = changes.iter().filter(|&changes| changes % 2 == 1).count();
        prop_assert_eq!(rig.outbox.load().unwrap().len(), still_firing);
    }
}

/// A receiver that was told of `OLD`, and then refused while it resolved and three others flapped.
/// `A` is firing at the end, and so is `NEW`, which is critical.
fn after_an_outage(kind: &str) -> Rig {
    let mut rig = Rig::new(kind, json!({}));
    rig.push([firing("OLD")]);
    rig.expect(0, "+OLD");
    rig.push([resolved("OLD")]);
    rig.step(refused(503, None));
    for _ in 0..500 {
        rig.push(
            ["A", "B", "C"]
                .into_iter()
                .flat_map(|one| [firing(one), resolved(one)]),
        );
    }
    let mut critical = firing("NEW");
    critical.labels.insert("severity".into(), "critical".into());
    rig.push([firing("A"), critical]);
    rig.now += LATE_AFTER;
    rig
}

/// The bodies of all messages until the queue is empty.
fn drain(rig: &mut Rig) -> Vec<Value> {
    let mut bodies = Vec::new();
    while rig.queue.len() > 0 {
        rig.now = rig.now.max(rig.queue.due(rig.now).unwrap());
        bodies.push(
            rig.queue
                .next_message(rig.now, Timestamp::from_seconds(600), &Latest::default())
                .unwrap()
                .body,
        );
        rig.change(|queue, now, changes| drop(queue.finish(&Ok(()), now, changes)));
    }
    bodies
}

#[test]
fn after_an_outage_a_chat_gets_what_fires_now_and_then_one_digest() {
    for restarts in [false, true] {
        let mut rig = after_an_outage("slack");
        if restarts {
            rig.restart();
        }
        let texts = Vec::from_iter(drain(&mut rig).into_iter().map(|body| body["text"].clone()));
        let firing = "🔴 Wild firing (critical): at 1970-01-01 00:01 UTC, NEW is at 90%\n\
                      🟠 Wild firing (warning): at 1970-01-01 00:01 UTC, A is at 90%";
        let digest = "🕘 3001 earlier changes could not be delivered, from 1970-01-01 00:01 to \
                      1970-01-01 00:02 UTC. Resolved by now: Wild OLD, Wild B (fired 500 times), \
                      Wild C (fired 500 times). Firing again now: Wild A (fired 500 times).";
        assert_eq!(texts, [firing, digest]);
        assert_eq!(rig.outbox.load().unwrap().len(), 2);
    }
}

#[test]
fn after_an_outage_a_webhook_gets_what_fires_now_first_and_every_change_in_order() {
    let bodies = drain(&mut after_an_outage("webhook"));
    let alerts = Vec::from_iter(
        bodies
            .iter()
            .flat_map(|body| body["alerts"].as_array().unwrap()),
    );
    assert_eq!(alerts[0]["labels"]["symbol"], "NEW");
    // `A` has 1,001 changes, and a message holds one of them.
    assert!(alerts.len() == 3003 && bodies.len() < 1010);
    for symbol in ["A", "B", "C"] {
        let own = alerts
            .iter()
            .filter(|alert| alert["labels"]["symbol"] == symbol);
        let mut in_turn = own.zip(["firing", "resolved"].iter().cycle());
        assert!(in_turn.all(|(alert, status)| alert["status"] == *status));
    }
}

#[test]
fn in_a_storm_only_what_is_no_news_waits() {
    let with = |label: &str, value: &str, symbol| {
        let mut alert = firing(symbol);
        alert.labels.insert(label.into(), value.into());
        alert
    };
    let mut rig = Rig::new("slack", json!({}));
    for (millis, symbol) in [(0, "A"), (5_000, "B"), (10_000, "C")] {
        rig.push([firing(symbol)]);
        rig.expect(millis, &format!("+{symbol}"));
    }
    rig.push([firing("D"), resolved("A")]);
    rig.expect(610_000, "+D-A");
    rig.push([firing("E"), with("severity", "critical", "F")]);
    rig.expect(610_000, "+E+F");
    rig.push([with("alertname", "Another", "G")]);
    rig.expect(615_000, "+G");
}

#[test]
fn one_alert_alone_is_no_storm() {
    let mut rig = Rig::new("slack", json!({}));
    for step in 0..4 {
        rig.push([firing("A")]);
        rig.expect(step * 5_000, "+A");
    }
    rig.push([resolved("A")]);
    rig.expect(20_000, "-A");
}
