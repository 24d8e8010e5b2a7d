//! What the daemon does after each poll of an account.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::Daemon;
use super::accounts::statement::Held;
use super::command::Command;
use crate::config::Config;

const STOPPED: &str = "the engine has stopped";

impl Daemon {
    /// It never returns.
    pub(super) async fn follow_accounts(&self) {
        let news = self.accounts.lock().await.news();
        loop {
            news.notified().await;
            let mut accounts = self.accounts.lock().await;
            if let Some(round) = accounts.begin_round(&self.snapshot()).await {
                let outcome = self.give(&round.layout.config, round.held.clone()).await;
                accounts.end_round(round, outcome).await;
            }
        }
    }

    /// Gives the engine these positions, under `config`.
    async fn give(&self, config: &Config, held: Vec<Held>) -> Result<(), String> {
        if held.is_empty() {
            return Ok(());
        }
        let mut feeds = self.feeds.lock().await;
        let present = feeds.config();
        if present.feeds == config.feeds
            && present.instruments == config.instruments
            && present.portfolios == config.portfolios
        {
            let (reply, answer) = oneshot::channel();
            let command = Command::TakeAccounts { held, reply };
            let _ = self.commands.send(command).await;
            return answer.await.map_err(|_| STOPPED)?;
        }
        log_changes(present, config);
        let config = Arc::new(config.clone());
        let outcome = self.reconfigure(&mut feeds, config, Vec::new(), held);
        outcome.await.map(drop).map_err(|error| error.to_string())
    }
}

fn log_changes(old: &Config, new: &Config) {
    for (from, to, verb) in [(old, new, "subscribing"), (new, old, "dropping")] {
        let names = Vec::from_iter(to.subscribed.difference(&from.subscribed).cloned());
        if !names.is_empty() {
            tracing::info!("{verb} {} for the accounts", crate::input::list(&names));
        }
    }
}
