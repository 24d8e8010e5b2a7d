//! Faults of the machine, as one process sees them.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use rustix::process::{Pid, Resource, Rlimit, prlimit};
use tempfile::TempDir;

use super::daemon::Daemon;

/// A wall clock that the test sets, by way of Debian's libfaketime. The monotonic clock stays true.
pub struct WallClock(TempDir);

impl WallClock {
    pub fn ahead_by(seconds: i64) -> Self {
        let clock = Self(TempDir::new().unwrap());
        clock.set_ahead(seconds);
        clock
    }

    pub fn set_ahead(&self, seconds: i64) {
        let draft = self.0.path().join("draft");
        fs::write(&draft, format!("{seconds:+}\n")).unwrap();
        fs::rename(draft, self.file()).unwrap();
    }

    pub fn give_to(&self, command: &mut Command) {
        with_libfaketime(command)
            .env("FAKETIME_TIMESTAMP_FILE", self.file())
            .env("FAKETIME_NO_CACHE", "1")
            .env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("offset")
    }
}

fn with_libfaketime(command: &mut Command) -> &mut Command {
    let architecture = std::env::consts::ARCH;
    let library = format!("/usr/lib/{architecture}-linux-gnu/faketime/libfaketimeMT.so.1");
    assert!(fs::exists(&library).unwrap(), "install libfaketime");
    command.env("LD_PRELOAD", library)
}

/// Makes all of a process's clocks and timers run so many `times` as fast.
pub fn speed_up(command: &mut Command, times: u32) {
    with_libfaketime(command).env("FAKETIME", format!("+0 x{times}"));
}

/// While its disk is full, every write of the daemon's to a file fails, those to its log too.
pub fn set_disk_full(daemon: &Daemon, is_full: bool) {
    let limit = Rlimit {
        current: is_full.then_some(0),
        maximum: None,
    };
    prlimit(Pid::from_raw(daemon.pid().as_raw()), Resource::Fsize, limit).unwrap();
}
