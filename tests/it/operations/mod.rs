//! What an operator uses: the status page, `volmon status` and the files in `deploy/`.

mod manual;
mod service;
mod stack;
mod status;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use rand::SeedableRng;
use rand_distr::{Distribution, StandardNormal};

use crate::support::daemon::Daemon;
use crate::support::mock::{Server, json_trade, now_millis};

/// A symbol that would break a page, a label or a query that did not escape it.
const AWKWARD: &str = "<img src=x>\"&";

fn shipped(path: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(path)).expect(path)
}

/// The daemon on a calm market of two symbols, with bars short enough for a quick warm-up.
struct Desk {
    daemon: Daemon,
    shocked: Arc<AtomicBool>,
    _venue: Server,
}

impl Desk {
    /// `more` is added to the settings.
    fn open(more: &str) -> Self {
        let shocked = Arc::new(AtomicBool::new(false));
        let venue = venue(Arc::clone(&shocked));
        let settings = format!(
            r#"
            storage.path = "volmon.db"
            clock = {{ bar = "100ms", lateness = "200ms", threshold = 0.0001 }}
            models = {{ window = 300, min_observations = 60, refit_every = 30 }}
            risk.scenarios = [{{ name = "crash", prices = {{ "*" = -0.2 }} }}]
            feeds = [{{ name = "mock", venue = "json", url = "{url}", symbols = ["AAA", '{AWKWARD}'] }}]
            portfolios = [{{ name = "desk", currency = "USD", positions = {{ AAA = 100, '{AWKWARD}' = 50 }} }}]

            [[alerts.rules]]
            name = "DeskVarLimit"
            metric = "var"
            portfolio = "desk"
            above = 100.0
            keep_for = "1h"
            severity = "critical"

            {more}
            "#,
            url = venue.url()
        );
        let daemon = Daemon::start(&settings);
        daemon.wait_for("a VaR and a correlation", |scrape| {
            ["volmon_var", "volmon_correlation_ratio"]
                .iter()
                .all(|name| !scrape.all(name, &[]).is_empty())
        });
        Self {
            daemon,
            shocked,
            _venue: venue,
        }
    }

    /// Raises the volatility a hundredfold, for good. The calm VaR is about 10.
    fn shock(&self) {
        self.shocked.store(true, Ordering::SeqCst);
    }
}

fn venue(shocked: Arc<AtomicBool>) -> Server {
    Server::websocket(move |client| {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(5);
        let mut draw = || -> f64 { StandardNormal.sample(&mut random) };
        let mut prices = [("AAA", 100.0), (AWKWARD, 100.0)];
        loop {
            let size = if shocked.load(Ordering::SeqCst) {
                1e-2
            } else {
                1e-4
            };
            let common = draw();
            for (symbol, price) in &mut prices {
                *price *= (size * (0.8 * common + 0.6 * draw())).exp();
                if !client.send(json_trade(symbol, *price, now_millis())) {
                    return;
                }
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    })
}
