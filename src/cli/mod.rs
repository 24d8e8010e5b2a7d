//! The command line: one module a command.

mod backtest;
mod check_config;
mod demo;
mod family;
mod fit;
mod option;
mod replay;
mod run;
mod simulate;
mod status;
mod study;
mod test_alert;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Real-time volatility and Value-at-Risk monitor.
#[derive(Parser)]
#[command(name = "volmon", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// See it work on a simulated market, with no network and no settings
    Demo(demo::Args),
    /// Watch live trades; serve volatility and VaR, and send alerts
    Run(run::Args),
    /// Check a settings file without running
    CheckConfig(check_config::Args),
    /// Run the engine over files of trades or bars, and judge its VaR
    Replay(replay::Args),
    /// Estimate a model of volatility, covariance, durations or levels from a file
    Fit(Box<fit::Args>),
    /// Draw a series from a model, as CSV
    Simulate(simulate::Args),
    /// Judge a column of VaR forecasts against the returns that followed
    Backtest(backtest::Args),
    /// Compare covariance models and VaR methods by breaches and Basel capital, refitting daily
    Study(study::Args),
    /// Price a European option
    Option(option::Args),
    /// Print a running daemon's alerts, volatilities, VaR and feeds
    Status(status::Args),
    /// Send a test alert to the receivers in a settings file
    TestAlert(test_alert::Args),
}

/// Why a command did not finish. The variant decides the exit code.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Failure {
    /// Bad usage, settings or input: exit code 2.
    #[error("{0}")]
    Input(String),
    /// The work itself failed: exit code 1.
    #[error("{0}")]
    Failed(String),
}

impl Failure {
    pub(crate) fn input(cause: impl std::fmt::Display) -> Self {
        Self::Input(cause.to_string())
    }

    pub(crate) fn failed(cause: impl std::fmt::Display) -> Self {
        Self::Failed(cause.to_string())
    }
}

/// Writes a result to standard output. A reader that stops early, such as `head`, is no failure.
pub(crate) fn print(text: impl std::fmt::Display) -> Result<(), Failure> {
    use std::io::Write;
    match writeln!(std::io::stdout().lock(), "{text}") {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => Err(Failure::Failed(
            format!("cannot write to standard output: {error}"),
        )),
        _ => Ok(()),
    }
}

pub(crate) fn print_json(result: &impl serde::Serialize) -> Result<(), Failure> {
    print(serde_json::to_string_pretty(result).map_err(Failure::failed)?)
}

/// Tells the user something beside the result, on standard error.
pub(crate) fn note(text: impl std::fmt::Display) {
    use std::io::Write;
    // With standard error closed there is nobody to tell.
    let _ = writeln!(
        std::io::stderr(),
        "note: {}",
        crate::view::figures::plain(&text.to_string())
    );
}

/// Refuses an `output` that is one of the `inputs`, under whatever name.
fn keep_inputs(output: &std::path::Path, inputs: &[std::path::PathBuf]) -> Result<(), Failure> {
    let Ok(target) = output.canonicalize() else {
        return Ok(());
    };
    if inputs
        .iter()
        .any(|input| input.canonicalize().is_ok_and(|input| input == target))
    {
        return Err(Failure::Input(format!(
            "{} is also the input and would be overwritten; choose another name",
            output.display()
        )));
    }
    Ok(())
}

/// Refuses `--weights` unless it is absent or holds an amount for each series.
fn check_weights(weights: &[f64], series: usize) -> Result<(), Failure> {
    let usable = weights.iter().all(|weight| weight.abs() < 1e100)
        && weights.iter().any(|&weight| weight != 0.0);
    if weights.is_empty() || (usable && weights.len() == series) {
        return Ok(());
    }
    Err(Failure::Input(format!(
        "--weights: give {series} numbers, one for each series and not all zero"
    )))
}

/// Runs the few requests of a short command.
fn block_on<T>(requests: impl Future<Output = T>) -> Result<T, Failure> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build();
    Ok(runtime.map_err(Failure::failed)?.block_on(requests))
}

/// Runs the command named by the process's arguments.
pub fn main() -> ExitCode {
    let outcome: Result<(), Failure> = match Cli::parse().command {
        Command::Demo(args) => demo::run(&args),
        Command::Run(args) => run::run(&args),
        Command::CheckConfig(args) => check_config::run(&args),
        Command::Replay(args) => replay::run(args),
        Command::Option(args) => option::run(args),
        Command::Fit(args) => fit::run(&args),
        Command::Simulate(args) => simulate::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Study(args) => study::run(&args),
        Command::Status(args) => status::run(&args),
        Command::TestAlert(args) => test_alert::run(&args),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            eprintln!("error: {failure}");
            ExitCode::from(match failure {
                Failure::Input(_) => 2,
                Failure::Failed(_) => 1,
            })
        }
    }
}
