use std::time::Duration;

use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;

use super::*;

/// The events and the problem of each of a feed's first batches that has a problem.
async fn problems(entry: serde_json::Value, count: usize) -> Vec<(Vec<Event>, Arc<str>)> {
    let mut settings: FeedSettings = serde_json::from_value(entry).unwrap();
    settings.bypasses_proxy = true;
    let (sink, mut batches) = mpsc::channel(16);
    tokio::spawn(run(settings, sink, None));
    let mut found = Vec::new();
    while found.len() < count {
        let batch = tokio::time::timeout(Duration::from_secs(60), batches.recv());
        let batch = batch.await.unwrap().unwrap();
        found.extend(batch.problem.map(|problem| (batch.events, problem)));
    }
    found
}

#[tokio::test]
async fn a_batch_says_why_a_feed_is_down_before_its_first_connection_and_after_each() {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let host = listener.local_addr().unwrap();
    tokio::spawn(async move {
        let (mut refused, _) = listener.accept().await.unwrap();
        assert!(refused.read(&mut [0; 4_096]).await.unwrap() > 0);
        let answer = "HTTP/1.1 503 No\r\nContent-Length: 18\r\n\r\nnot now,\x1b hunter2!";
        refused.write_all(answer.as_bytes()).await.unwrap();
        let (stream, _) = listener.accept().await.unwrap();
        let mut socket = tokio_tungstenite::accept_async(stream).await.unwrap();
        let error = json!({ "type": "error", "msg": "hunter2 has expired" }).to_string();
        let close = CloseFrame {
            code: 1008.into(),
            reason: "bye\nhunter2".into(),
        };
        futures::SinkExt::send(&mut socket, error.into())
            .await
            .unwrap();
        socket.close(Some(close)).await.unwrap();
        std::future::pending::<()>().await;
    });
    let url = format!("ws://{host}");
    let entry = json!({ "venue": "finnhub", "symbols": ["X"], "url": url, "key": "hunter2" });
    let refused =
        format!("cannot connect to {host}: the venue answered HTTP 503: not now,  <secret>!");
    let closed = format!(
        "lost the connection to {host}: the venue closed it with code 1008 bye <secret>, after \
         saying: <secret> has expired"
    );
    assert_eq!(
        problems(entry, 2).await,
        [
            (vec![], refused.into()),
            (vec![Event::Disconnected], closed.into())
        ]
    );
}

#[tokio::test]
async fn a_batch_says_why_nats_cannot_be_reached() {
    // A port that is bound and not listening refuses.
    let bound = tokio::net::TcpSocket::new_v4().unwrap();
    bound.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let url = format!("nats://desk:hunter2@{}", bound.local_addr().unwrap());
    let entry = json!({ "venue": "nats", "symbols": ["X"], "subject": "t", "url": url });
    for (events, problem) in problems(entry, 2).await {
        assert!(events.is_empty() && !problem.contains("hunter2"));
        assert!(problem.starts_with("cannot connect to NATS"), "{problem}");
    }
}
