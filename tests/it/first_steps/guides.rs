//! The commands of the guides and of the README, as they are written, against mocks.

use std::collections::VecDeque;
use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::venues::{candles, trades};
use super::*;
use crate::support::daemon::Daemon;
use crate::support::mail::MailServer;
use crate::support::mock::{Reply, Server};

/// A reader who types one page's `sh` blocks into one folder.
struct Reader {
    blocks: VecDeque<String>,
    folder: TempDir,
    /// What a shell remembers from one block to the next.
    prelude: String,
    rest: Server,
    /// All that is not on loopback is sent here, and refused.
    elsewhere: Server,
    /// What the commands have printed.
    screen: String,
}

impl Reader {
    /// `own` pairs what the page tells its reader to replace with what this one puts there.
    fn of(page: &str, own: &[(&str, &str)]) -> Self {
        let mut text =
            fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
        for (example, own) in own {
            assert!(text.contains(example), "{example}");
            text = text.replace(example, own);
        }
        let blocks = text.split("```sh\n").skip(1);
        let blocks = blocks.map(|rest| rest.split("```").next().unwrap().to_owned());
        let rest = Server::http(candles);
        // `.ci/package` tries the installation.
        let prelude = format!(
            r#"set -eo pipefail
            sudo() {{ [[ "$1 $2" == "apt install" ]]; }}
            volmon() {{
                if [[ $1 == download ]]; then set -- "$@" --rest-url {}; fi
                "$VOLMON" "$@"
            }}
            "#,
            rest.url()
        );
        Self {
            blocks: blocks.collect(),
            folder: TempDir::new().unwrap(),
            prelude,
            rest,
            elsewhere: Server::http(|_| Reply::new(403, "")),
            screen: String::new(),
        }
    }

    fn set(&mut self, variable: &str, value: &str) {
        self.prelude += &format!("export {variable}='{value}'\n");
    }

    fn connect(&mut self, feed: &str, venue: &Server) {
        self.set(&format!("VOLMON__FEEDS__{feed}__URL"), &venue.url());
        self.set(
            &format!("VOLMON__FEEDS__{feed}__REST_URL"),
            &self.rest.url(),
        );
    }

    fn shell(&self, block: &str) -> Command {
        let (folder, prelude) = (self.folder.path().display(), &self.prelude);
        let mut shell = Command::new("bash");
        shell
            .arg("-c")
            .arg(format!("cd '{folder}'\n{prelude}{block}"));
        shell
            .env_clear()
            .env("PATH", std::env::var_os("PATH").unwrap());
        shell.env("VOLMON", env!("CARGO_BIN_EXE_volmon"));
        for variable in ["https_proxy", "http_proxy"] {
            shell.env(variable, self.elsewhere.url());
        }
        shell.env("no_proxy", "127.0.0.1");
        shell
    }

    /// Types the blocks up to the next that starts the daemon, or to the end.
    fn read_on(&mut self) {
        while let Some(block) = self
            .blocks
            .pop_front_if(|block| !block.contains("volmon run"))
        {
            let output = self.shell(&block).output().unwrap();
            let printed = stderr(&output) + &String::from_utf8_lossy(&output.stdout);
            print!("$ {block}{printed}");
            assert!(output.status.success(), "{block}");
            self.screen += &printed;
            for line in block.lines().filter(|line| line.starts_with("export ")) {
                self.prelude += &format!("{line}\n");
            }
        }
        assert!(self.elsewhere.requests().is_empty());
    }

    fn start_the_daemon(&mut self) -> Daemon {
        let block = self.blocks.pop_front().unwrap();
        let block = block.replace("volmon run", "exec \"$VOLMON\" run --listen 127.0.0.1:0");
        let daemon = Daemon::spawn(self.shell(&block), TempDir::new().unwrap());
        daemon.wait_until_ready();
        daemon.wait_for("every feed", |metrics| {
            !metrics.all("volmon_feed_connected", &[]).contains(&0.0)
        });
        self.set("VOLMON__SERVER__LISTEN", &daemon.address().to_string());
        daemon
    }

    fn finish(&mut self) {
        self.read_on();
        assert!(self.blocks.is_empty());
    }

    fn file(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

#[test]
#[ignore = "needs curl"]
fn the_trader_gets_a_telegram_message() {
    let telegram = Server::http(|request| match request.path.as_str() {
        "/bot123456:your-token/getUpdates" => {
            let message =
                json!({"from": {"id": 1}, "chat": {"id": 987_654_321, "type": "private"}});
            Reply::new(200, json!({"ok": true, "result": [{"message": message}]}))
        }
        "/bot123456:your-token/sendMessage" => Reply::new(200, json!({"ok": true})),
        _ => Reply::new(404, ""),
    });
    let message_with = |words: &str| {
        let bodies = telegram.requests().into_iter().map(|request| request.body);
        let mut bodies = bodies.filter_map(|body| serde_json::from_str::<Value>(&body).ok());
        let found = bodies.find(|body| body["text"].as_str().unwrap().contains(words))?;
        assert_eq!(found["chat_id"], 987_654_321);
        println!("{}", found["text"]);
        Some(found["text"].to_string())
    };
    let own = [("https://api.telegram.org", &*telegram.url())];
    let mut reader = Reader::of("docs/guides/trader.md", &own);
    let coinbase = trades("coinbase", &["BTC-USD", "ETH-USD"]);
    reader.connect("COINBASE", &coinbase);
    reader.set("VOLMON__ALERTS__RECEIVERS__TELEGRAM__URL", &telegram.url());
    reader.read_on();
    assert_has(
        &reader.screen,
        &[
            "\"chat\":{\"id\":987654321\n",
            "makes a limit of",
            "telegram: delivered",
        ],
    );
    assert!(message_with("TestAlert").is_some());

    let mut daemon = reader.start_the_daemon();
    let alert = daemon.wait("the alert", || message_with("<b>VarLimit</b> firing"));
    assert_has(&alert, &["above the limit of 200", "BTC-USD"]);
    assert!(daemon.stop(Signal::SIGINT).success());

    let daemon = reader.start_the_daemon();
    daemon.wait("its end", || message_with("<b>VarLimit</b> resolved"));
    reader.finish();
    assert_has(&reader.screen, &["After"]);
}

#[test]
#[ignore = "needs python3-aiosmtpd"]
fn the_risk_manager_gets_the_digest() {
    let mut mail = MailServer::start("starttls");
    let smtp = format!("smtp://127.0.0.1:{}", mail.port);
    let own = [
        ("smtp://mail.example.com", &*smtp),
        ("your password", "open sesame"),
        ("risk@example.com", "risk@example.invalid"),
    ];
    let mut reader = Reader::of("docs/guides/risk-manager.md", &own);
    let venues = [
        ("ALPACA", trades("alpaca", &["AAPL", "MSFT", "SPY"])),
        ("COINBASE", trades("coinbase", &["BTC-USD"])),
        ("KRAKEN", trades("kraken", &["EUR/USD"])),
    ];
    for (feed, venue) in &venues {
        reader.connect(feed, venue);
    }
    reader.set(
        "SSL_CERT_FILE",
        &mail.folder.path().join("cert.pem").to_string_lossy(),
    );
    reader.read_on();
    assert_has(&reader.screen, &["makes a limit of", "email: delivered"]);
    assert_has(&reader.file("past.html"), &["EUR@cash"]);

    // The guide's hour may strike before there is a VaR.
    let (path, settings) = (
        reader.folder.path().join("volmon.toml"),
        reader.file("volmon.toml"),
    );
    let set_the_digest = |seconds: i64| {
        let soon = jiff::Timestamp::now() + jiff::SignedDuration::from_secs(seconds);
        let at = soon
            .in_tz("Europe/London")
            .unwrap()
            .strftime("\"%T\"")
            .to_string();
        fs::write(&path, settings.replace("\"07:30\"", &at)).unwrap();
    };
    set_the_digest(3_600);
    let daemon = reader.start_the_daemon();
    let var = [("portfolio", "desk"), ("horizon", "1d")];
    daemon.wait_for("a VaR", |metrics| metrics.get("volmon_var", &var).is_some());
    reader.finish();

    // On a busy machine a reload can come after the time that it sets.
    let mut asked: Option<Instant> = None;
    daemon.wait("the digest", || {
        if daemon.log().contains("sending the daily digest") {
            return Some(());
        }
        if asked.is_none_or(|asked| asked.elapsed() > Duration::from_secs(8)) {
            set_the_digest(3);
            daemon.signal(Signal::SIGHUP);
            asked = Some(Instant::now());
        }
        None
    });
    let mut mails =
        std::iter::repeat_with(|| mail.next_mail()["text"].as_str().unwrap().to_owned());
    let digest = mails.find(|text| text.contains("Daily digest")).unwrap();
    println!("{digest}");
    assert_has(
        &digest,
        &[
            "Europe/London",
            "desk, gross value",
            "1d 99% VaR",
            "of its limit",
            "BTC-USD",
        ],
    );
}

#[test]
fn the_quant_gets_a_fit_and_a_backtest() {
    let mut reader = Reader::of("docs/guides/quant.md", &[]);
    reader.finish();
    assert_has(
        &reader.screen,
        &[
            "1,500 daily prices",
            "365 a year",
            "gamma1",
            "Kupiec p",
            "vs EWMA",
        ],
    );
    assert_eq!(reader.file("sigma.csv").lines().count(), 1_500);
    assert_has(
        &reader.file("correlation.csv"),
        &["correlation_BTC-USD_ETH-USD"],
    );
    for page in ["fit.html", "replay.html"] {
        assert_has(&reader.file(page), &["<svg"]);
    }
}

#[test]
fn the_readmes_offline_commands_work() {
    let mut reader = Reader::of("README.md", &[]);
    reader
        .blocks
        .retain(|block| block.contains("simulate --market"));
    reader.finish();
    assert_has(&reader.screen, &["Kupiec p", "gamma1"]);
    assert_has(&reader.file("report.html"), &["AAA-USD"]);
}
