//! The least that any reader of these frames must do: tokio-tungstenite and serde_json.

use std::hint::black_box;

use futures::StreamExt;
use serde::Deserialize;
use tokio_tungstenite::tungstenite::Message;
use tokio_tungstenite::tungstenite::protocol::WebSocketConfig;

#[derive(Deserialize)]
struct Trade<'a> {
    s: &'a str,
    t: u64,
    p: &'a str,
    q: &'a str,
    #[serde(rename = "T")]
    time: i64,
}

/// Decodes every trade until the connection ends.
#[tokio::main(flavor = "current_thread")]
pub async fn read(url: &str) {
    // The daemon's size. The default is zeroed before each read, which would flatter the daemon.
    let config = WebSocketConfig::default().read_buffer_size(16 << 10);
    let connecting = tokio_tungstenite::connect_async_with_config(url, Some(config), true);
    let (mut socket, _) = connecting.await.unwrap();
    while let Some(Ok(Message::Text(frame))) = socket.next().await {
        let trade: Trade = serde_json::from_str(&frame).unwrap();
        let number = |text: &str| text.parse::<f64>().unwrap();
        black_box((
            trade.s,
            trade.t,
            trade.time,
            number(trade.p),
            number(trade.q),
        ));
    }
}
