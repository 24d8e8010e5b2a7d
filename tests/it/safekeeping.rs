//! Positions from the API survive whatever happens to the store or the settings, or the change is
//! refused.

use std::fs;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::daemon::reload;
use crate::storage::{number, positions, put_positions};
use crate::support::daemon::Daemon;
use crate::support::faults::set_disk_full;
use crate::support::live::{LiveVenue, TOKEN};
use crate::support::receiver::Receiver;
use crate::support::{stderr, volmon};

const BOOK: &str = "volmon.db.positions";

struct Desk {
    daemon: Daemon,
    receiver: Receiver,
    settings: String,
    _venue: LiveVenue,
}

fn held() -> Value {
    json!({"AAA": 0.1, "CCC": -7.0})
}

impl Desk {
    fn open() -> Self {
        let (venue, receiver) = (LiveVenue::start(), Receiver::start());
        let settings = venue.settings(&receiver);
        let daemon = Daemon::start(&settings);
        put_positions(&daemon, &held());
        Self {
            daemon,
            receiver,
            settings,
            _venue: venue,
        }
    }

    fn put(&self, positions: Value) -> (u16, Value) {
        let path = "/api/v1/portfolios/desk/positions";
        let (status, body) = self
            .daemon
            .request("PUT", path, Some(TOKEN), &positions.to_string());
        (status, serde_json::from_str(&body).unwrap())
    }

    fn remove(&self, names: &[&str]) {
        for name in names {
            let _ = fs::remove_file(self.daemon.path(name));
        }
    }

    #[track_caller]
    fn restart_and_find_them(&mut self) {
        self.daemon.restart();
        assert_eq!(positions(&self.daemon), held(), "{}", self.daemon.log());
        assert!(!self.daemon.log().contains("PositionsReplaced"));
    }

    fn announcement(&self) -> String {
        self.receiver.wait_for("PositionsReplaced", "firing")["annotations"]["summary"].to_string()
    }
}

#[test]
fn either_copy_is_enough() {
    let mut desk = Desk::open();
    desk.daemon.kill();
    desk.remove(&["volmon.db", "volmon.db-wal", "volmon.db-shm"]);
    desk.restart_and_find_them();

    desk.daemon.stop(Signal::SIGTERM);
    fs::write(desk.daemon.path(BOOK), "{\"version\": 1, \"portf").unwrap();
    desk.restart_and_find_them();
    assert!(desk.daemon.path("volmon.db.positions.damaged-1").exists());
}

#[test]
fn a_store_that_is_deleted_while_in_use_is_written_again() {
    let mut desk = Desk::open();
    desk.remove(&[
        "volmon.db",
        "volmon.db-wal",
        "volmon.db-shm",
        "volmon.db.lock",
        BOOK,
    ]);
    let daemon = &desk.daemon;
    daemon.wait("the new files", || {
        let database = rusqlite::Connection::open_with_flags(
            daemon.path("volmon.db"),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
        )
        .ok()?;
        let query = "SELECT units FROM positions WHERE symbol = 'CCC'";
        (database.query_row(query, [], |row| row.get(0)) == Ok(-7.0) && daemon.path(BOOK).exists())
            .then_some(())
    });
    desk.restart_and_find_them();
}

#[test]
fn a_journal_that_is_deleted_while_in_use_loses_nothing() {
    let mut desk = Desk::open();
    desk.remove(&["volmon.db-wal"]);
    desk.daemon.wait_for_log("was removed");
    desk.daemon.wait("a new journal", || {
        desk.daemon.path("volmon.db-wal").exists().then_some(())
    });
    desk.daemon.kill();
    desk.remove(&[BOOK]);
    desk.restart_and_find_them();
}

#[test]
fn they_are_rescued_from_a_damaged_database_and_a_total_loss_is_announced() {
    let mut desk = Desk::open();
    let page = number(
        &desk.daemon,
        "SELECT rootpage FROM sqlite_schema WHERE name = 'bars'",
    ) as usize;
    let page_size = number(&desk.daemon, "PRAGMA page_size") as usize;
    desk.daemon.stop(Signal::SIGTERM);
    let file = desk.daemon.path("volmon.db");
    let mut bytes = fs::read(&file).unwrap();
    bytes[(page - 1) * page_size..page * page_size].fill(0xff);
    fs::write(&file, bytes).unwrap();
    desk.remove(&[BOOK]);
    desk.restart_and_find_them();
    assert!(desk.daemon.path("volmon.db.damaged-1").exists());

    desk.daemon.stop(Signal::SIGTERM);
    fs::write(&file, [0xff; 8192]).unwrap();
    desk.remove(&[BOOK]);
    desk.daemon.restart();
    assert!(
        desk.announcement()
            .contains("The stored positions could not be read")
    );
}

#[test]
fn a_change_that_meets_a_full_disk_is_refused() {
    let mut desk = Desk::open();
    set_disk_full(&desk.daemon, true);
    let (status, body) = desk.put(json!({"AAA": 5}));
    assert_eq!((status, &body["stored"]), (507, &json!(false)), "{body}");
    assert_eq!(positions(&desk.daemon), held());
    desk.restart_and_find_them();
    assert_eq!(desk.put(json!({"AAA": 5})).1["stored"], true);
}

#[test]
fn without_a_store_the_answer_says_so() {
    let mut desk = Desk::open();
    desk.daemon
        .write_settings(&desk.settings.replace("storage.path", "# "));
    desk.daemon.restart();
    let (status, body) = desk.put(held());
    assert_eq!((status, &body["stored"]), (200, &json!(false)));
}

#[test]
fn settings_that_drop_a_held_symbol_are_refused_at_a_reload_and_at_a_start() {
    let mut desk = Desk::open();
    let scrape = reload(&desk.daemon, &desk.settings.replace(r#", "CCC""#, ""));
    assert_eq!(
        scrape.get("volmon_config_last_reload_successful", &[]),
        Some(0.0)
    );
    assert_eq!(positions(&desk.daemon), held());
    desk.daemon.stop(Signal::SIGTERM);

    let attempt = |arguments: &[&str]| {
        let output = volmon()
            .current_dir(desk.daemon.path(""))
            .args(arguments)
            .output()
            .unwrap();
        assert!(
            stderr(&output).contains("set for desk while running do not fit"),
            "{}",
            stderr(&output)
        );
        output.status.code()
    };
    assert_eq!(attempt(&["check-config", "volmon.toml"]), Some(0));
    assert_eq!(
        attempt(&["run", "--listen", "127.0.0.1:0", "--config", "volmon.toml"]),
        Some(2)
    );
    desk.daemon.write_settings(&desk.settings);
    desk.restart_and_find_them();
}

#[test]
fn new_positions_in_the_settings_are_announced_with_those_that_they_replace() {
    let mut desk = Desk::open();
    reload(&desk.daemon, &desk.settings.replace("BBB = 1", "BBB = 2"));
    assert_eq!(positions(&desk.daemon), json!({"AAA": 1.0, "BBB": 2.0}));
    let words = "desk now holds the positions in the settings file. It held: AAA 0.1, CCC -7";
    assert!(desk.announcement().contains(words));
    desk.daemon.stop(Signal::SIGTERM);
    desk.daemon.restart();
    assert_eq!(
        desk.daemon.snapshot()["alerts"][0]["labels"]["alertname"],
        "PositionsReplaced"
    );
    put_positions(&desk.daemon, &held());
    desk.receiver.wait_for("PositionsReplaced", "resolved");

    desk.daemon
        .write_settings(&desk.settings.replace("\"desk\"", "\"other\""));
    desk.daemon.restart();
    desk.daemon.wait_for_log("desk has left the settings");
}
