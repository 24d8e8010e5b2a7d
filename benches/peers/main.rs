//! Times volmon beside the Python packages that do the same work.
//! Run it with `cargo bench --bench peers`; words after `--` keep only the rows that contain them.
//!
//! It installs the pinned peers into a virtual environment under `target/`, which needs `python3`
//! and the network once. Both sides get the same data and one core, and must reach the same
//! optimum. Times are CPU time, the median of several runs, without reading files or importing.
//! The data are real if `VOLMON_REFERENCE_DIR` is set, and simulated otherwise.
//!
//! A new row is an entry in `rows`, a function that gives its [`Timing`], and a task in `peers.py`.

mod dcc;
mod family;
mod garch;
mod harness;
mod replay;

use harness::{Peers, Timing};

struct Row {
    work: String,
    peer: &'static str,
    /// How many times faster than the peer volmon should be.
    target: f64,
    run: Box<dyn Fn(&Peers) -> Timing>,
}

fn row(
    work: &str,
    peer: &'static str,
    target: f64,
    run: impl Fn(&Peers) -> Timing + 'static,
) -> Row {
    Row {
        work: work.into(),
        peer,
        target,
        run: Box::new(run),
    }
}

fn rows() -> Vec<Row> {
    let mut rows = Vec::new();
    for (model, peer, target) in [
        ("garch", "scivol", 8.0),
        ("gjr", "scivol", 8.0),
        ("egarch", "scivol", 8.0),
        ("garch(2,2)", "scivol", 8.0),
        ("aparch", "arch", 20.0),
    ] {
        rows.extend(family::LAWS.map(|law| {
            let fit = move |peers: &Peers| family::fit(peers, peer, model, law);
            row(&format!("{model}, {law}"), peer, target, fit)
        }));
    }
    rows.extend(["normal", "t"].map(|law| {
        let fit = move |peers: &Peers| garch::fit_with_errors(peers, law);
        row(
            &format!("garch, {law}, with standard errors"),
            "arch",
            30.0,
            fit,
        )
    }));
    rows.extend([
        row(
            "garch, 250 rolling refits of 1,000",
            "scivol",
            10.0,
            garch::rolling,
        ),
        row("dcc, 30 stocks, 5,521 days", "scivol", 40.0, dcc::fit),
        row(
            "dcc of 30, one new observation",
            "multiarch",
            10_000.0,
            dcc::one_observation,
        ),
    ]);
    if harness::reference().is_some() {
        let work = "replay of bitfinex_2020, beside only reading it";
        rows.push(row(work, "pandas", 1.0 / 25.0, replay::two_months));
    }
    rows
}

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
    for row in rows()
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
            "| {} | {} | {:.2} | {:.4} | {} | {}{verdict} | {} |",
            row.work,
            row.peer,
            1e3 * theirs,
            1e3 * ours,
            ratio(theirs / ours),
            ratio(row.target),
            gap.map_or(String::new(), |gap| format!("{gap:.4}"))
        );
    }
}

fn ratio(value: f64) -> String {
    if value < 1.0 {
        format!("1/{:.1}", value.recip())
    } else {
        format!("{value:.1}")
    }
}
