//! `volmon demo`: the ordinary daemon on a simulated exchange.

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::time::Instant;

use super::failure::Failure;
use super::output::print;
use crate::config::Config;
use crate::daemon::{self, Daemon, DaemonError, Signals};
use crate::engine::{Alert, Snapshot};
use crate::market::Span;
use crate::{demo, logging, web};

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// Off a terminal each table follows the last, so there are fewer.
const TABLE_EVERY: Duration = Duration::from_secs(5);
/// The smallest usual terminal. Its last line is left for the cursor.
const COLUMNS: usize = 80;
const LINES: usize = 23;
const CLEAR_SCREEN: &str = "\x1b[H\x1b[J";

#[derive(clap::Args)]
pub(super) struct Args {
    /// Serve metrics and the status page here [default: 127.0.0.1:8470, or any free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Stop after this long, such as 90s [default: run until Ctrl-C]
    #[arg(long, value_name = "D")]
    duration: Option<Span>,
    /// Which simulated market to play
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

pub(super) fn run(arguments: &Args) -> Result<(), Failure> {
    daemon::runtime()
        .map_err(DaemonError::from)?
        .block_on(play(arguments))
}

async fn play(arguments: &Args) -> Result<(), Failure> {
    let mut signals = Signals::listen().map_err(DaemonError::from)?;
    let any_port = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
    let exchange = TcpListener::bind(any_port)
        .await
        .map_err(DaemonError::from)?;
    let settings = demo::settings(exchange.local_addr().map_err(DaemonError::from)?);
    tokio::spawn(demo::exchange(exchange, arguments.seed));

    let mut config = Config::from_toml(&settings).map_err(Failure::failed)?;
    for feed in &mut config.feeds {
        feed.bypasses_proxy = true;
    }
    let usual = config.server.listen;
    let free = || std::net::TcpListener::bind(usual).map_or(any_port, |_| usual);
    config.server.listen = arguments.listen.unwrap_or_else(free);
    logging::start(config.log);
    let daemon = Daemon::start(config).await?;

    let mut shown = Ok(());
    let stop = async {
        let duration = arguments.duration.map_or(Duration::MAX, Span::to_std);
        tokio::select! {
            outcome = show(&daemon) => shown = outcome,
            () = tokio::time::sleep(duration) => {}
            () = signals.stop() => {}
        }
    };
    daemon.run_until(stop).await?;
    shown
}

/// Prints the table and each change of an alert, until printing fails.
async fn show(daemon: &Daemon) -> Result<(), Failure> {
    let heading = format!(
        "volmon on a simulated market. A shock comes after {}, and then every {}.\n\
         Status page: http://{address}/",
        demo::FIRST_SHOCK,
        demo::BETWEEN_SHOCKS,
        address = daemon.address(),
    );
    let terminal = std::io::stdout().is_terminal();
    print(format_args!("{heading}\n"))?;
    let (mut firing, mut next_table) = (Vec::new(), Instant::now());
    loop {
        tokio::time::sleep(LOOK_EVERY).await;
        let snapshot = daemon.snapshot();
        if terminal {
            print(format_args!(
                "{CLEAR_SCREEN}{}",
                screen(&heading, &snapshot)
            ))?;
            continue;
        }
        let new = changes_between(&firing, &snapshot.alerts);
        firing.clone_from(&snapshot.alerts);
        new.iter()
            .try_for_each(|change| print(format_args!("{}\n", wrapped(change).join("\n"))))?;
        let known = snapshot
            .symbols
            .iter()
            .any(|symbol| symbol.volatility.is_some());
        if known && Instant::now() >= next_table {
            next_table = Instant::now() + TABLE_EVERY;
            print(format_args!(
                "{}\n",
                wrapped(&web::text::render(&snapshot)).join("\n")
            ))?;
        }
    }
}

/// The alerts come last, so that the tables stay in their place.
fn screen(heading: &str, snapshot: &Snapshot) -> String {
    let mut alerts = Vec::from_iter(snapshot.alerts.iter().map(web::text::firing));
    if alerts.is_empty() {
        alerts.push("No alert is firing.".into());
    }
    let (first, second) = heading.split_once('\n').unwrap_or_default();
    let text = format!(
        "{first}\n{}\n\n{}",
        web::text::brief(snapshot, second),
        alerts.join("\n")
    );
    let mut lines = wrapped(&text);
    lines.truncate(LINES);
    lines.join("\n")
}

/// Breaks the lines that are too long at a space.
fn wrapped(text: &str) -> Vec<String> {
    let mut lines = Vec::new();
    for mut rest in text.lines() {
        while let Some((end, _)) = rest.char_indices().nth(COLUMNS - 1) {
            let (line, more) = rest.split_at(rest[..end].rfind(' ').unwrap_or(end));
            lines.push(line.to_owned());
            rest = more.trim_start();
        }
        lines.push(rest.to_owned());
    }
    lines
}

fn changes_between(before: &[Alert], after: &[Alert]) -> Vec<String> {
    let new_in = |these: &'_ [Alert], those: &'_ [Alert], line: fn(&Alert) -> String| {
        let new = these
            .iter()
            .filter(|alert| those.iter().all(|old| old.labels != alert.labels));
        new.map(line).collect::<Vec<_>>()
    };
    let fired = new_in(after, before, |alert| {
        format!("{} firing: {}", alert.name(), alert.summary)
    });
    let resolved = new_in(before, after, |alert| format!("{} resolved", alert.name()));
    [fired, resolved].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_screen_has_the_address_and_all_of_a_long_alert_in_80_by_24() {
        let summary = "A sentence about the VaR of the desk. ".repeat(10) + "The end";
        let snapshot = serde_json::from_value(serde_json::json!({
            "symbols": [{"symbol": "A"}, {"symbol": "B"}, {"symbol": "C"}, {"symbol": "D"}],
            "portfolios": [{"name": "desk", "risk": [{"horizon": "1s"}, {"horizon": "1m"}]}],
            "alerts": [Alert::firing([].into(), summary, crate::wall::now())],
        }));
        let screen = screen("volmon\nStatus page: here", &snapshot.unwrap());
        assert!(
            screen.contains("Status page: here") && screen.ends_with("The end"),
            "{screen}"
        );
        assert!(
            screen.lines().count() < 24 && screen.lines().all(|line| line.chars().count() < 80)
        );
    }
}
