//! A `json` venue that trades in real time, whether or not anybody listens, and a desk on it.

use std::sync::{Arc, Mutex, MutexGuard, Weak, mpsc};
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use super::daemon::Daemon;
use super::mock::{Server, json_trade, now_millis};
use super::receiver::Receiver;

pub const SYMBOLS: [&str; 3] = ["AAA", "BBB", "CCC"];
pub const TOKEN: &str = "open-sesame";
const BETWEEN_TRADES: Duration = Duration::from_millis(25);
const DEVIATION_OF_A_TRADE: f64 = 2e-5;

#[derive(Default)]
pub struct State {
    pub prices: [f64; 3],
    /// While it is down, it hangs up on every caller.
    pub is_down: bool,
    /// The symbols whose trades are withheld.
    pub mute: Vec<&'static str>,
    /// How far behind the true time its trades are stamped.
    pub millis_behind: i64,
    /// Each trade that was sent: its symbol, price and time.
    pub sent: Vec<(&'static str, f64, i64)>,
    line: Option<mpsc::Sender<Vec<String>>>,
}

pub struct LiveVenue {
    server: Server,
    state: Arc<Mutex<State>>,
}

impl LiveVenue {
    pub fn start() -> Self {
        let state = Arc::new(Mutex::new(State {
            prices: [100.0; 3],
            ..State::default()
        }));
        let (for_calls, for_trades) = (Arc::clone(&state), Arc::downgrade(&state));
        std::thread::spawn(move || trade(&for_trades));
        let server = Server::websocket(move |client| {
            let (sender, frames) = mpsc::channel();
            for_calls.lock().unwrap().line = Some(sender);
            frames
                .iter()
                .all(|frames: Vec<String>| client.send_all(frames));
        });
        Self { server, state }
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// Multiplies every price.
    pub fn jump(&self, factor: f64) {
        self.state()
            .prices
            .iter_mut()
            .for_each(|price| *price *= factor);
    }

    /// A feed `live` with bars of a quarter of a second, a stored portfolio `desk`, and a webhook.
    /// The rule `Crash` fires on a fall of 5%. Sections can be appended, and keys put in front.
    pub fn settings(&self, receiver: &Receiver) -> String {
        format!(
            r#"
            server.token = "{TOKEN}"
            storage.path = "volmon.db"
            clock = {{ bar = "250ms", lateness = "250ms" }}
            models = {{ window = 300, min_observations = 60, refit_every = 120 }}
            feeds = [{{ name = "live", venue = "json", url = "{venue}", symbols = {SYMBOLS:?} }}]
            portfolios = [{{ name = "desk", currency = "USD", positions = {{ AAA = 1, BBB = 1 }} }}]

            [[alerts.rules]]
            name = "Crash"
            metric = "loss"
            portfolio = "desk"
            above = 3.0

            [[alerts.receivers]]
            kind = "webhook"
            url = "{hook}"
            group_interval = "100ms"
            "#,
            venue = self.server.url(),
            hook = receiver.url(),
        )
    }
}

/// Runs until the venue is dropped.
fn trade(state: &Weak<Mutex<State>>) {
    let mut random = ChaCha8Rng::seed_from_u64(3);
    while let Some(state) = state.upgrade() {
        let mut state = state.lock().unwrap();
        let (time, mut frames) = (now_millis() - state.millis_behind, Vec::new());
        if state.is_down {
            state.line = None;
        }
        for (place, symbol) in SYMBOLS.into_iter().enumerate() {
            state.prices[place] *=
                (DEVIATION_OF_A_TRADE * random.sample::<f64, _>(StandardNormal)).exp();
            let price = state.prices[place];
            if state.line.is_some() && !state.mute.contains(&symbol) {
                state.sent.push((symbol, price, time));
                frames.push(json_trade(symbol, price, time));
            }
        }
        if let Some(line) = &state.line {
            let _ = line.send(frames);
        }
        drop(state);
        std::thread::sleep(BETWEEN_TRADES);
    }
}

/// Waits until the daemon says that every limit is being watched.
pub fn until_watching(daemon: &Daemon) {
    daemon.wait_for("all to be watched", |scrape| {
        scrape.get("volmon_watching", &[]) == Some(1.0)
    });
}
