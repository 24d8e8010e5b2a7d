//! The command line: one module a command.

mod backtest;
mod check_config;
mod demo;
mod download;
mod examples;
mod failure;
mod family;
mod feed_flags;
mod fit;
mod flags;
mod init;
mod long_run;
mod manual;
mod option;
mod output;
mod progress;
mod questions;
mod reload;
mod remote;
mod replay;
mod run;
mod runtime;
mod series;
mod simulate;
mod status;
mod study;
mod test_alert;
mod try_accounts;
mod try_feeds;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::logging;
use failure::Failure;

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
    /// Write a settings file to start from; on a terminal, by asking
    Init(Box<init::Args>),
    /// Watch live trades; serve volatility and VaR, and send alerts
    Run(run::Args),
    /// Check a settings file without running, and read its rules back
    CheckConfig(check_config::Args),
    /// Have a running daemon read its settings again, and say whether it took them
    Reload(reload::Args),
    /// Save a venue's candles as files, or complete those that were saved before
    Download(download::Args),
    /// Run the engine over files of trades or bars, and judge its VaR
    Replay(replay::Args),
    /// Estimate a model of volatility, covariance, durations or levels from a file
    Fit(Box<fit::Args>),
    /// Draw a series from a model, or a small market, as CSV
    Simulate(simulate::Args),
    /// Judge a column of VaR forecasts against the returns that followed
    Backtest(backtest::Args),
    /// Compare models and VaR methods by breaches and Basel capital, refitting daily
    Study(study::Args),
    /// Price a European option
    Option(option::Args),
    /// Print a running daemon's alerts, volatilities, VaR and feeds
    Status(status::Args),
    /// Ask a running daemon why a portfolio's VaR has changed
    Explain(questions::ExplainArgs),
    /// Ask a running daemon what a trade would do to a portfolio's risk
    WhatIf(questions::WhatIfArgs),
    /// Send a test alert to the receivers in a settings file
    TestAlert(test_alert::Args),
    /// Print the script with which a shell completes volmon's commands
    Completions(manual::CompletionArgs),
    /// Write the man pages into a folder. It serves the packages, and may change
    #[command(hide = true)]
    ManPages(manual::ManArgs),
}

/// Runs the command named by the process's arguments.
pub fn main() -> ExitCode {
    let program = || examples::add_to(Cli::command());
    let words = program().get_matches();
    let cli = Cli::from_arg_matches(&words).unwrap_or_else(|error| error.exit());
    let outcome: Result<(), Failure> = match cli.command {
        Command::Demo(args) => demo::run(&args),
        Command::Init(args) => init::run(*args),
        Command::Download(args) => download::run(&args),
        Command::Run(args) => run::run(&args),
        Command::CheckConfig(args) => check_config::run(&args),
        Command::Reload(args) => reload::run(&args),
        Command::Replay(args) => replay::run(args),
        Command::Option(args) => option::run(args),
        Command::Fit(args) => fit::run(&args),
        Command::Simulate(args) => simulate::run(args),
        Command::Backtest(args) => backtest::run(args),
        Command::Study(args) => study::run(&args),
        Command::Status(args) => status::run(&args),
        Command::Explain(args) => questions::explain(&args),
        Command::WhatIf(args) => questions::what_if(&args),
        Command::TestAlert(args) => test_alert::run(&args),
        Command::Completions(args) => manual::completions(&args, program()),
        Command::ManPages(args) => manual::man_pages(&args, program()),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(failure) => {
            logging::print_error(&failure);
            failure.exit_code()
        }
    }
}
