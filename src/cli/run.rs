//! `volmon run`: the daemon.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use super::failure::Failure;
use super::feed_flags::FeedFlags;
use crate::config::{Config, ConfigError};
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
