//! `volmon run`: the daemon.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Arg, ArgAction, ArgMatches, FromArgMatches};

use super::failure::Failure;
use crate::config::{Config, ConfigError, FeedFlag};
use crate::daemon::{self, Daemon, DaemonError, Request, Signals};
use crate::logging;
use crate::store::StoreError;

/// One Ctrl-C can arrive twice under a wrapper such as `timeout` or `sudo`. A second signal cuts
/// the stop short only if it comes at least this long after the first.
const ECHO: Duration = Duration::from_secs(1);

#[derive(clap::Args)]
pub(super) struct Args {
    /// The settings file. SIGHUP reads it again
    #[arg(long, short, value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    feeds: FeedFlags,
    /// Serve metrics and the status page here [default: 127.0.0.1:8470]
    #[arg(long, value_name = "ADDR")]
    listen: Option<SocketAddr>,
    /// Make a Unix socket here, for `volmon reload`
    #[arg(long, value_name = "PATH", env = "VOLMON_RELOAD_SOCKET")]
    reload_socket: Option<PathBuf>,
}

/// The `--feed` flags. clap's derive would run the values of several together.
struct FeedFlags(Vec<FeedFlag>);

impl clap::Args for FeedFlags {
    fn augment_args(command: clap::Command) -> clap::Command {
        command.arg(
            Arg::new("feed")
                .long("feed")
                .help(
                    "Watch these symbols, as in --feed binance BTCUSDT ETHUSDT. A market follows \
                     a colon, as in binance:us. May be repeated",
                )
                .value_names(["VENUE", "SYMBOL"])
                .num_args(2..)
                .action(ArgAction::Append),
        )
    }

    fn augment_args_for_update(command: clap::Command) -> clap::Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for FeedFlags {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let flags = matches
            .get_occurrences::<String>("feed")
            .into_iter()
            .flatten();
        let mut feeds: Vec<FeedFlag> = Vec::new();
        for mut words in flags {
            let source = words.next().map(|word| word.to_ascii_lowercase());
            let source = source.unwrap_or_default();
            let (venue, market) = match source.split_once(':') {
                Some((venue, market)) => (venue.to_owned(), Some(market.to_owned())),
                None => (source, None),
            };
            let symbols = words.flat_map(|word| word.split(',')).map(str::trim);
            let symbols = symbols
                .filter(|symbol| !symbol.is_empty())
                .map(String::from);
            let same = |feed: &&mut FeedFlag| feed.venue == venue && feed.market == market;
            match feeds.iter_mut().find(same) {
                Some(feed) => feed.symbols.extend(symbols),
                None => feeds.push(FeedFlag {
                    venue,
                    market,
                    name: None,
                    symbols: symbols.collect(),
                }),
            }
        }
        name_apart(&mut feeds);
        Ok(Self(feeds))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|parsed| *self = parsed)
    }
}

/// Where a venue is given with several markets, a feed is named after both, as in `binance-futures`.
fn name_apart(feeds: &mut [FeedFlag]) {
    let venues = Vec::from_iter(feeds.iter().map(|feed| feed.venue.clone()));
    for feed in feeds {
        if let Some(market) = &feed.market
            && venues.iter().filter(|venue| **venue == feed.venue).count() > 1
        {
            feed.name = Some(format!("{}-{market}", feed.venue));
        }
    }
}

impl Args {
    fn settings(&self) -> Result<Config, ConfigError> {
        let mut config = Config::load_with_feeds(self.config.as_deref(), &self.feeds.0)?;
        config.server.listen = self.listen.unwrap_or(config.server.listen);
        Ok(config)
    }
}

pub(super) fn run(arguments: &Args) -> Result<(), Failure> {
    let config = arguments.settings().map_err(Failure::input)?;
    logging::start(config.log);
    let runtime = daemon::runtime().map_err(DaemonError::from)?;
    let outcome = runtime.block_on(serve(arguments, config));
    // A name lookup or a warm-up file still being read is no reason to linger.
    runtime.shutdown_background();
    outcome
}

async fn serve(arguments: &Args, config: Config) -> Result<(), Failure> {
    let listen = || Signals::listen().map_err(DaemonError::from);
    let (mut signals, mut impatience) = (listen()?, listen()?);
    let life = async {
        // First, so that it is there by the time that systemd hears of readiness.
        if let Some(path) = &arguments.reload_socket {
            signals.listen_at(path).await;
        }
        let daemon = Daemon::start(config).await?;
        let until_stopped = async {
            while let Request::Reload(caller) = signals.next().await {
                let answer = daemon.reload(|| arguments.settings()).await;
                if let Some(caller) = caller {
                    caller.answer(&answer).await;
                }
            }
        };
        daemon.run_until(until_stopped).await
    };
    let insisted = async {
        impatience.stop().await;

        tokio::time::sleep(ECHO).await;
        impatience = listen()?;
        impatience.stop().await;
        Err(Failure::failed(
            "stopped by a second signal; the latest state may not be stored",
        ))
    };
    tokio::select! {
        outcome = life => Ok(outcome?),
        failure = insisted => failure,
    }
}

impl From<DaemonError> for Failure {
    fn from(error: DaemonError) -> Self {
        match error {
            DaemonError::Config(_)
            | DaemonError::Store {
                cause: StoreError::Newer(_) | StoreError::Foreign | StoreError::Unusable(_),
                ..
            } => Self::input(error),
            _ => Self::failed(error),
        }
    }
}
