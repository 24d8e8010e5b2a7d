//! `volmon check-config`: every check that `run` makes of its settings, without running.
//! With `--connect` it also tries the feeds and the accounts.

use std::path::PathBuf;

use super::failure::Failure;
use super::output::print;
use super::try_feeds;
use crate::config::{Config, FeedSettings};
use crate::daemon::check;
use crate::logging;
use crate::view::figures::{plain, plural};

#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file. VOLMON__ variables apply to it as they do in `run`
    #[arg(required_unless_present = "config")]
    file: Option<PathBuf>,
    /// The same, as the other commands name it
    #[arg(long, short, value_name = "FILE", conflicts_with = "file")]
    config: Option<PathBuf>,
    /// Also try each feed, symbol and candle route for a few seconds, check the clock, and print
    /// what each account holds
    #[arg(long)]
    connect: bool,
}

pub(super) fn run(arguments: &Args) -> Result<(), Failure> {
    let file = arguments.file.as_ref().or(arguments.config.as_ref());
    let file = file.ok_or_else(|| Failure::input("name a settings file"))?;
    let mut errors = Config::all_errors(file, |mut config| {
        config.note_filed_symbols();
        check::settings_and_files(&config)
    });
    if let Some(last) = errors.pop() {
        for error in errors {
            logging::print_error(&Failure::input(error));
        }
        return Err(Failure::input(last));
    }
    let mut config = Config::load(Some(file)).map_err(Failure::input)?;
    config.note_filed_symbols();
    let reach = check::read_back(&config).map_err(Failure::input)?;
    for sentence in &reach.sentences {
        print(plain(sentence))?;
    }
    for warning in &reach.warnings {
        eprintln!("warning: {}", plain(warning));
    }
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
    if !config.alerts.receivers.is_empty() && config.server.public_url.is_none() {
        eprintln!("note: with server.public_url, each message would link to the status page");
    }
    if config.storage.is_none() && config.portfolios.iter().any(|one| !one.accounts.is_empty()) {
        eprintln!("note: with [storage], what the accounts last held would outlast a restart");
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
    let doubts = match reach.warnings.len() as u64 {
        0 => String::new(),
        count => format!("; but see the {} above", plural(count, "warning")),
    };
    print(format_args!(
        "{} is valid: {}{doubts}",
        file.display(),
        counts.join(", ")
    ))?;
    if arguments.connect {
        try_feeds::run(&config)?;
    }
    Ok(())
}
