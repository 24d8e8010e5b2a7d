//! A book in a spreadsheet's file, which changes while the daemon runs.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::json;
use tempfile::TempDir;

use super::*;
use crate::support::stderr;

const UNUSABLE: &str = "PositionsFileUnusable";
const IN_SETTINGS: &str = "positions = { AAA = 10, BBB = 1 }";

struct Desk {
    exchange: Exchange,
    daemon: Daemon,
    folder: TempDir,
}

fn with_file(exchange: &Exchange, folder: &TempDir) -> String {
    let key = format!("positions_file = {:?}", folder.path().join("book.csv"));
    settings(exchange).replace(IN_SETTINGS, &key)
}

impl Desk {
    fn open(book: &str) -> Self {
        let (mut exchange, folder) = (Exchange::start(), TempDir::new().unwrap());
        fs::write(folder.path().join("book.csv"), book).unwrap();
        let daemon = Daemon::start(&with_file(&exchange, &folder));
        exchange.play(&daemon, 40);
        Self {
            exchange,
            daemon,
            folder,
        }
    }

    fn save(&self, book: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join("book.csv"), book).unwrap();
    }

    fn held(&self) -> Value {
        get(&self.daemon, POSITIONS)["positions"].clone()
    }

    fn wait_to_hold(&self, positions: Value) {
        let is_so = || self.held() == positions && firing(&self.daemon, UNUSABLE).is_none();
        self.daemon
            .wait("the new positions", || is_so().then_some(()));
    }

    fn wait_for_alert(&self, words: &str) {
        let says = |alert: &Value| alert["summary"].as_str().unwrap().contains(words);
        self.daemon
            .wait(words, || firing(&self.daemon, UNUSABLE).filter(says));
    }
}

#[test]
fn each_save_is_taken_in_whatever_form_and_the_store_has_them_all() {
    let desk = Desk::open("symbol,units\nAAA,10\nBBB,1\n");
    assert_eq!(get(&desk.daemon, POSITIONS)["source"], "file");
    desk.save("\u{feff}Ticker;Quantity;Note\r\nAAA;1.250,5;\"long; core\"\r\nBBB;-2;\r\n");
    desk.wait_to_hold(json!({"AAA": 1250.5, "BBB": -2.0}));
    let utf_16 =
        "\u{feff}portfolio\tsymbol\tunits\r\nDesk\tBBB\t3\r\nother\tAAA\t9\r\n".encode_utf16();
    desk.save(Vec::from_iter(utf_16.flat_map(u16::to_le_bytes)));
    desk.wait_to_hold(json!({"BBB": 3.0}));

    let (status, answer) = desk
        .daemon
        .request("PUT", POSITIONS, Some(TOKEN), r#"{"AAA": 1}"#);
    assert_eq!(status, 409, "{answer}");
    let history = "SELECT group_concat(symbol || '=' || units, ' ') FROM position_history
                   WHERE source = 'file' GROUP BY time_ms ORDER BY time_ms";
    let all = ["AAA=10.0 BBB=1.0", "AAA=1250.5 BBB=-2.0", "BBB=3.0"];
    desk.daemon.wait("the history", || {
        (stored(&desk.daemon, history) == all).then_some(())
    });
}

#[test]
fn a_bad_or_half_written_file_changes_nothing_and_says_so_also_across_a_restart() {
    let mut desk = Desk::open("symbol,units\nAAA,100\nBBB,15\n");
    let held = desk.held();
    for (book, words) in [
        ("symbol,units\nAAA,200\nBBB,many\n", "line 3"),
        ("symbol,units\nAAA,200\nDOGE,1\n", "DOGE"),
        ("", "is empty"),
        ("symbol,units\nAAA,200\nBBB,1", "half written"),
    ] {
        desk.save(book);
        desk.wait_for_alert(words);
        assert_eq!(desk.held(), held, "{book}");
    }
    desk.daemon.stop(Signal::SIGTERM);
    desk.exchange.restart(&mut desk.daemon);
    desk.daemon.wait("the reason", || {
        get(&desk.daemon, POSITIONS).get("problem").cloned()
    });
    assert_eq!(desk.held(), held);
    assert_eq!(desk.daemon.metrics().get("volmon_watching", &[]), Some(0.0));

    fs::remove_file(desk.folder.path().join("book.csv")).unwrap();
    desk.wait_for_alert("cannot be read");
    desk.save("symbol,units\nAAA,200\nBBB,15\n");
    desk.wait_to_hold(json!({"AAA": 200.0, "BBB": 15.0}));
}

#[test]
fn a_book_is_never_flat_for_want_of_its_file() {
    let (mut exchange, folder) = (Exchange::start(), TempDir::new().unwrap());
    let filed = with_file(&exchange, &folder) + &var_rule(1.0);
    fs::write(folder.path().join("volmon.toml"), &filed).unwrap();
    let mut start = volmon();
    let start = start.current_dir(folder.path()).args([
        "run",
        "-c",
        "volmon.toml",
        "--listen",
        "127.0.0.1:0",
    ]);
    let refused = start.output().unwrap();
    assert_eq!(refused.status.code(), Some(2));
    assert_has(
        &stderr(&refused),
        &["portfolio \"desk\"", "book.csv: cannot be read"],
    );

    let daemon = Daemon::start(&(settings(&exchange) + &var_rule(1.0)));
    exchange.play(&daemon, 40);
    let alert = daemon.wait("the alert", || firing(&daemon, "Limit"));
    daemon.write_settings(&filed);
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for_log("settings not reloaded");
    fs::write(folder.path().join("book.csv"), "symbol,units\nAAA,11\n").unwrap();
    daemon.signal(Signal::SIGHUP);
    daemon.wait_for_log("settings reloaded");
    assert_eq!(get(&daemon, POSITIONS)["positions"], json!({"AAA": 11.0}));
    assert_eq!(
        firing(&daemon, "Limit").unwrap()["starts_at"],
        alert["starts_at"]
    );
}
