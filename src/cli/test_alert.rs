//! `volmon test-alert`: one alert to the receivers, to see that it arrives.

use std::path::PathBuf;

use super::failure::Failure;
use super::output::print;
use super::runtime::block_on;
use crate::config::Config;
use crate::daemon::check;
use crate::engine::Alert;
use crate::notify::{self, Receivers};
use crate::view::figures::plain;
use crate::wall;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file with the receivers
    #[arg(long, short, value_name = "FILE")]
    config: PathBuf,
    /// Send only to the receiver of this name [default: all, whatever their routes]
    #[arg(long, value_name = "NAME")]
    receiver: Option<String>,
    /// The alert's severity, for routes further on
    #[arg(long, default_value = "warning")]
    severity: String,
}

pub(super) fn run(args: &Args) -> Result<(), Failure> {
    let config = Config::load(Some(&args.config)).map_err(Failure::input)?;
    let settings = &config.alerts.receivers;
    if settings.is_empty() {
        let file = args.config.display();
        return Err(Failure::Input(format!(
            "{file} has no receiver; add [[alerts.receivers]]"
        )));
    }
    let receivers = match &args.receiver {
        Some(name) => Receivers::named(settings, name),
        None => Receivers::new(settings),
    };
    let receivers = receivers.map_err(|error| Failure::input(config.explain(&error)))?;
    let receivers = receivers.linking_to(config.server.public_url.as_ref());
    // The test ignores the routes, so its arrival says nothing of whether the rules' alerts would.
    for warning in check::read_back(&config).unwrap_or_default().warnings {
        eprintln!("warning: {}", plain(&warning));
    }
    let alert = test_alert(&args.severity);
    let outcomes = block_on(notify::send_once(&receivers, &alert))?.map_err(Failure::failed)?;
    for (name, outcome) in &outcomes {
        match outcome {
            Ok(()) => print(format_args!("{name}: delivered"))?,
            Err(error) => print(format_args!("{name}: not delivered: {error}"))?,
        }
    }
    match outcomes
        .iter()
        .filter(|(_, outcome)| outcome.is_err())
        .count()
    {
        0 => Ok(()),
        failed => Err(Failure::Failed(format!(
            "the alert did not reach {failed} of {}",
            outcomes.len()
        ))),
    }
}

fn test_alert(severity: &str) -> Alert {
    let labels = [("alertname", "TestAlert"), ("severity", severity)];
    Alert {
        labels: labels
            .map(|(name, value)| (name.into(), value.into()))
            .into(),
        summary: "This is a test from volmon. Nothing is wrong.".into(),
        annotations: Default::default(),
        starts_at: wall::now(),
        ends_at: None,
    }
}
