//! `volmon check-config`: every check that `run` makes of its settings, without running.
//! With `--connect` it also tries the feeds.

use std::path::PathBuf;

use super::failure::Failure;
use super::output::print;
use super::try_feeds;
use crate::config::{Config, FeedSettings};
use crate::daemon::check;
use crate::view::figures::plural;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file. VOLMON__ variables apply to it as they do in `run`
    file: PathBuf,
    /// Also try each feed, symbol and candle route for a few seconds, and check the clock
    #[arg(long)]
    connect: bool,
}

pub(super) fn run(arguments: &Args) -> Result<(), Failure> {
    let config = Config::load(Some(&arguments.file)).map_err(Failure::input)?;
    check::settings(&config).map_err(Failure::input)?;
    // Settings are often checked on a machine that rightly has none of the secrets.
    for missing in check::missing_secrets(&config) {
        eprintln!("warning: {missing}");
    }
    if let Err(misfit) = check::stored_positions(&config) {
        eprintln!("warning: {misfit}");
    }
    if !config.alerts.rules.is_empty() && config.alerts.receivers.is_empty() {
        eprintln!(
            "warning: there are no [[alerts.receivers]], so alerts show only in the log, the metrics and the status page",
        );
    }
    for note in config.feeds.iter().filter_map(FeedSettings::note_on_hours) {
        eprintln!("note: {note}");
    }
    let counts = [
        (config.feeds.len(), "feed"),
        (
            config.feeds.iter().map(|feed| feed.symbols.len()).sum(),
            "symbol",
        ),
        (config.portfolios.len(), "portfolio"),
        (config.alerts.rules.len(), "rule"),
        (config.alerts.receivers.len(), "receiver"),
    ];
    let counts = counts.map(|(count, noun)| format!("{count} {}", plural(count as u64, noun)));
    print(format_args!(
        "{} is valid: {}",
        arguments.file.display(),
        counts.join(", ")
    ))?;
    if arguments.connect {
        try_feeds::run(&config)?;
    }
    Ok(())
}
