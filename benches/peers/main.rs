//! Times volmon beside the Python packages that do the same work.
//! Run it with `cargo bench --bench peers`; words after `--` keep only the rows that contain them.
//!
//! It installs the pinned peers into a virtual environment under `target/`, which needs `python3`
//! and the network once. Both sides get the same data and one core, and must reach the same
//! optimum. Times are CPU time, the median of several runs, without reading files or importing.
//! The data are real if `VOLMON_REFERENCE_DIR` is set, and simulated otherwise.
//!
//! A new row is an entry in `ROWS`, a function that gives its [`Timing`], and a task in `peers.py`.

mod dcc;
mod garch;
mod harness;

use harness::{Peers, Timing};

struct Row {
    work: &'static str,
    peer: &'static str,
    /// How many times faster than the peer volmon should be.
    target: f64,
    run: fn(&Peers) -> Timing,
}

const ROWS: &[Row] = &[
    Row {
        work: "GARCH(1,1) fit, 5,000 points, normal",
        peer: "scivol",
        target: 5.0,
        run: |peers| garch::fit(peers, "normal"),
    },
    Row {
        work: "GARCH(1,1) fit, 5,000 points, t",
        peer: "scivol",
        target: 5.0,
        run: |peers| garch::fit(peers, "t"),
    },
    Row {
        work: "GARCH(1,1) with standard errors, normal",
        peer: "arch",
        target: 30.0,
        run: |peers| garch::fit_with_errors(peers, "normal"),
    },
    Row {
        work: "GARCH(1,1) with standard errors, t",
        peer: "arch",
        target: 30.0,
        run: |peers| garch::fit_with_errors(peers, "t"),
    },
    Row {
        work: "GARCH(1,1), 250 rolling refits, window 1,000",
        peer: "scivol",
        target: 10.0,
        run: garch::rolling,
    },
    Row {
        work: "DCC fit, 30 stocks, 5,521 days",
        peer: "scivol",
        target: 15.0,
        run: dcc::fit,
    },
    Row {
        work: "DCC of 30, one new observation",
        peer: "multiarch",
        target: 10_000.0,
        run: dcc::one_observation,
    },
];

fn main() {
    rayon::ThreadPoolBuilder::new()
        .num_threads(1)
        .use_current_thread()
        .build_global()
        .unwrap();
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| !word.starts_with("--"))
        .collect();
    let peers = Peers::install();
    let source = if harness::reference().is_some() {
        "real"
    } else {
        "simulated"
    };
    println!(
        "CPU time on one core, on {source} data. The gap is volmon's log-likelihood less that of the peer's estimates.\n"
    );
    println!("| Work | Peer | Peer, ms | volmon, ms | Times faster | Target | Gap |");
    println!("|---|---|--:|--:|--:|--:|--:|");
    for row in ROWS
        .iter()
        .filter(|row| words.iter().all(|word| row.work.contains(word)))
    {
        let Timing { ours, theirs, gap } = (row.run)(&peers);
        let verdict = if theirs / ours >= row.target {
            ""
        } else {
            " (missed)"
        };
        println!(
            "| {} | {} | {:.2} | {:.4} | {:.1} | {}{verdict} | {} |",
            row.work,
            row.peer,
            1e3 * theirs,
            1e3 * ours,
            theirs / ours,
            row.target,
            gap.map_or(String::new(), |gap| format!("{gap:.4}"))
        );
    }
}
