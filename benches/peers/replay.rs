//! The row for a whole replay, beside pandas only reading its files.

use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;

use crate::harness::{Peers, Timing, reference};

const RUNS: usize = 3;

/// Two months of four coins' minutes, with default settings. The time includes the program's start.
pub fn two_months(peers: &Peers) -> Timing {
    let folder = reference().unwrap().join("data/bars/bitfinex_2020");
    let entries = std::fs::read_dir(folder).unwrap();
    let mut files = Vec::from_iter(entries.map(|entry| entry.unwrap().path()));
    files.sort();
    let used = || {
        let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
        (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
    };
    let mut times = [(); RUNS].map(|()| {
        let (before, mut replay) = (used(), Command::new(env!("CARGO_BIN_EXE_volmon")));
        replay.args(["replay", "--json"]).args(&files);
        let output = replay.env("RAYON_NUM_THREADS", "1").output().unwrap();
        assert!(output.status.success(), "{output:?}");
        used() - before
    });
    times.sort_by(f64::total_cmp);
    Timing {
        ours: times[RUNS / 2],
        theirs: peers.read(&files).seconds,
        gap: None,
    }
}
