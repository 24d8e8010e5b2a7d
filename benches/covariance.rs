//! Every covariance model at 4, 40 and 400 instruments, through the real `volmon replay`.
//!
//! `cargo bench --bench covariance` prints the CPU seconds for a day of one-minute bars, in which
//! each model is fitted about twenty times, or says that the model is refused at that size.

use std::fmt::Write;
use std::path::Path;
use std::process::Command;

use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::time::TimeValLike;
use volmon::model::covariance::{Model, Spec};
use volmon::model::volatility;

const SIZES: [usize; 3] = [4, 40, 400];
const MINUTES: usize = 1440;

fn main() {
    let folder = tempfile::tempdir().unwrap();
    let files = SIZES.map(|size| {
        let path = folder.path().join(format!("{size}.csv"));
        std::fs::write(&path, prices(size)).unwrap();
        path
    });
    println!("| Model | 4 | 40 | 400 |\n|---|--:|--:|--:|");
    for model in Spec::names() {
        let cells = files.each_ref().map(|file| replay(model, file));
        println!("| `{model}` | {} |", cells.join(" | "));
    }
}

/// Drawn from a DCC, with a column for each instrument.
fn prices(size: usize) -> String {
    let garch = [
        ("mu", 0.0),
        ("omega", 3e-8),
        ("alpha1", 0.07),
        ("beta1", 0.9),
    ];
    let margins = vec![volatility::Model::new(&Default::default(), &garch).unwrap(); size];
    let truth = [("a", 0.01), ("b", 0.98), ("rho", 0.4)];
    let model = Model::with_values(&Spec::default(), &margins, &truth).unwrap();
    let (returns, mut prices) = (model.simulate(MINUTES, 1), vec![100.0; size]);
    let mut text = String::from("time,symbol,close\n");
    for minute in 0..MINUTES {
        for (symbol, (price, returns)) in prices.iter_mut().zip(&returns).enumerate() {
            *price *= returns[minute].exp();
            writeln!(text, "{},S{symbol},{price:.5}", 1_700_000_040 + 60 * minute).unwrap();
        }
    }
    text
}

fn replay(model: &str, file: &Path) -> String {
    let used = || {
        let usage = getrusage(UsageWho::RUSAGE_CHILDREN).unwrap();
        (usage.user_time() + usage.system_time()).num_microseconds() as f64 / 1e6
    };
    let (before, mut command) = (used(), Command::new(env!("CARGO_BIN_EXE_volmon")));
    command.env("VOLMON__MODELS__COVARIANCE", model);
    let output = command
        .args(["replay", "--json"])
        .arg(file)
        .output()
        .unwrap();
    let seconds = used() - before;
    if String::from_utf8_lossy(&output.stderr).contains("models.covariance: ") {
        return format!("refused in {seconds:.1}");
    }
    assert!(output.status.success(), "{output:?}");
    format!("{seconds:.1}")
}
