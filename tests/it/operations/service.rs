//! What systemd and a container ask of the daemon, and the shipped files that ask it.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;

use tempfile::TempDir;

use super::shipped;
use crate::support::daemon::Daemon;
use crate::support::exchange::Exchange;
use crate::support::{stderr, volmon};

#[test]
fn reload_gives_the_daemons_own_verdict() {
    let exchange = Exchange::start();
    let mut daemon = Daemon::start_with(&exchange.settings(), |command| {
        command.env("VOLMON_RELOAD_SOCKET", "reload.sock");
    });
    let reload = |daemon: &Daemon, settings: &str| {
        daemon.write_settings(&format!("{settings}\n{}", exchange.settings()));
        let mut command = volmon();
        let output = command
            .arg("reload")
            .env("VOLMON_RELOAD_SOCKET", daemon.path("reload.sock"))
            .output()
            .unwrap();
        (output.status.code().unwrap(), stderr(&output))
    };
    assert_eq!(reload(&daemon, "models.window = 500"), (0, String::new()));
    // `check-config` only warns of a missing secret.
    let (code, words) = reload(&daemon, "server.token_file = 'absent'");
    assert!(
        code == 2
            && words.contains("the old settings stay in force")
            && words.contains("server.token_file")
    );
    let (code, words) = reload(&daemon, "storage.path = 'new.db'");
    assert!(
        code == 0 && words.contains("warning: storage has changed"),
        "{words}"
    );

    daemon.kill();
    assert_eq!(reload(&daemon, "").0, 1);
    daemon.restart();
    assert_eq!(reload(&daemon, "").0, 0);
}

#[test]
fn lines_for_the_journal_have_their_priority_and_no_others_do() {
    let folder = TempDir::new().unwrap();
    let (settings, log) = (folder.path().join("volmon.toml"), folder.path().join("log"));
    // It warns that it cannot make the socket, and then fails on its store.
    let exchange = Exchange::start();
    fs::write(
        &settings,
        format!(
            "storage.path = '{}'\n{}",
            folder.path().display(),
            exchange.settings()
        ),
    )
    .unwrap();
    for is_journal in [true, false] {
        let file = File::create(&log).unwrap();
        let about = file.metadata().unwrap();
        let stream = format!("{}:{}", about.dev(), about.ino() + u64::from(!is_journal));
        let mut command = volmon();
        command
            .args(["run", "--reload-socket", "/dev/null/socket", "--config"])
            .arg(&settings);
        command
            .env("JOURNAL_STREAM", stream)
            .stderr(file)
            .status()
            .unwrap();
        let text = fs::read_to_string(&log).unwrap();
        let priorities = Vec::from_iter(
            text.lines()
                .filter_map(|line| line.strip_prefix('<')?.split_once('>')),
        );
        let priorities = Vec::from_iter(priorities.iter().map(|(priority, _)| *priority)).concat();
        assert_eq!(priorities, if is_journal { "43" } else { "" }, "{text}");
    }
}

#[test]
fn the_health_check_needs_no_more_than_the_servers_variables() {
    let exchange = Exchange::start();
    let daemon = Daemon::start(&exchange.settings());
    let mut check = volmon();
    check
        .args(["status", "--check"])
        .env("VOLMON__CLUSTER__NAME", "worker-a");
    let output = check
        .env("VOLMON__SERVER__LISTEN", daemon.address().to_string())
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", stderr(&output));
}

#[test]
fn the_unit_always_tries_again_and_reloads_with_an_answer() {
    let unit = shipped("deploy/volmon.service");
    for line in [
        "Restart=always",
        "StartLimitIntervalSec=0",
        "ExecReload=/usr/local/bin/volmon reload",
    ] {
        assert!(unit.lines().any(|own| own == line), "{line}");
    }
    assert!(!unit.contains("RestartPreventExitStatus"));
}

#[test]
fn containers_come_back_after_a_reboot_rotate_their_logs_and_have_time_to_stop() {
    for file in ["deploy/compose.yaml", "deploy/cluster/compose.yaml"] {
        let compose = shipped(file);
        for setting in ["restart: always", "max-size:", "stop_grace_period: 30s"] {
            assert!(compose.contains(setting), "{file}: {setting}");
        }
    }
}
