//! The peers' environment, the data and the clock, for every row.

use std::hint::black_box;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use nix::time::{ClockId, clock_gettime};
use serde::Deserialize;
use serde_json::{Value, json};

/// How long a piece of work is repeated for, and the fewest repetitions.
const BUDGET_SECONDS: f64 = 1.0;
const FEWEST_RUNS: usize = 3;

/// One row's outcome.
pub struct Timing {
    /// Seconds.
    pub ours: f64,
    pub theirs: f64,
    /// By how much our estimates beat the peer's on our likelihood, where there is an optimum.
    pub gap: Option<f64>,
}

/// What a task in `peers.py` gave.
#[derive(Deserialize)]
pub struct Answer {
    pub seconds: f64,
    pub result: Value,
}

pub struct Peers {
    scratch: PathBuf,
}

impl Peers {
    pub fn install() -> Self {
        let peers = Self {
            scratch: Path::new(env!("CARGO_TARGET_TMPDIR")).join("peers"),
        };
        if !peers.python().exists() {
            output(
                Command::new("python3")
                    .args(["-m", "venv"])
                    .arg(&peers.scratch),
            );
        }
        let install = [
            "-m",
            "pip",
            "install",
            "--quiet",
            "--disable-pip-version-check",
            "--requirement",
        ];
        output(
            Command::new(peers.python())
                .args(install)
                .arg(here("requirements.txt")),
        );
        peers
    }

    /// Runs a task of `peers.py` on these series.
    pub fn run(&self, task: &str, columns: &[Vec<f64>]) -> Answer {
        self.run_with(task, columns, &[])
    }

    /// The same, for a task that takes a model's parameters.
    pub fn run_with(&self, task: &str, columns: &[Vec<f64>], parameters: &[f64]) -> Answer {
        self.ask(task, &json!([columns, parameters]))
    }

    /// Has pandas read these files.
    pub fn read(&self, files: &[PathBuf]) -> Answer {
        self.ask("pandas-read", &json!(files))
    }

    fn ask(&self, task: &str, input: &Value) -> Answer {
        let data = self.scratch.join("data.json");
        std::fs::write(&data, input.to_string()).unwrap();
        let one_thread = ["OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"]
            .map(|name| (format!("{name}_NUM_THREADS"), "1"));
        let mut command = Command::new(self.python());
        command
            .arg(here("peers.py"))
            .arg(task)
            .arg(data)
            .envs(one_thread);
        serde_json::from_slice(&output(&mut command)).unwrap()
    }

    fn python(&self) -> PathBuf {
        self.scratch.join("bin/python")
    }
}

fn here(file: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("benches/peers")
        .join(file)
}

fn output(command: &mut Command) -> Vec<u8> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed");
    output.stdout
}

pub fn reference() -> Option<PathBuf> {
    std::env::var_os("VOLMON_REFERENCE_DIR").map(PathBuf::from)
}

/// The numeric columns of one of the reference series, if those are at hand.
pub fn real_columns(file: &str) -> Option<Vec<Vec<f64>>> {
    let mut reader = csv::Reader::from_path(reference()?.join("data/series").join(file)).unwrap();
    let mut columns = vec![Vec::new(); reader.headers().unwrap().len()];
    for record in reader.records() {
        for (column, cell) in columns.iter_mut().zip(&record.unwrap()) {
            column.extend(cell.parse::<f64>());
        }
    }
    columns.retain(|column| !column.is_empty());
    Some(columns)
}

/// The median CPU seconds that `work` took over repeated runs, and what it gave.
pub fn timed<T>(mut work: impl FnMut() -> T) -> (f64, T) {
    let now =
        || Duration::from(clock_gettime(ClockId::CLOCK_PROCESS_CPUTIME_ID).unwrap()).as_secs_f64();
    let (first, mut times) = (now(), Vec::new());
    loop {
        let start = now();
        let result = black_box(work());
        times.push(now() - start);
        if times.len() >= FEWEST_RUNS && now() - first > BUDGET_SECONDS {
            // Not the least: on a virtual machine the CPU clock can stand still for a run.
            times.sort_by(f64::total_cmp);
            return (times[times.len() / 2], result);
        }
    }
}
