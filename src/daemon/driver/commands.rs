//! What the engine's thread does for each command.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::Instant;

use tokio::sync::mpsc;

use super::Driver;
use crate::config::{Config, PositionsFile};
use crate::daemon::accounts::statement::{self, Held};
use crate::daemon::command::{Command, Known};
use crate::daemon::positions::{self, Replacements};
use crate::daemon::{answers, positions_files};
use crate::feed::Batch;
use crate::input::Units;
use crate::{SettingError, wall};

impl Driver {
    pub(super) fn obey(
        &mut self,
        command: Command,
        batches: &mut mpsc::Receiver<Batch>,
    ) -> ControlFlow<()> {
        match command {
            Command::Refitted(result) => self.engine.finish_refit(*result),
            Command::WarmUp { feed, bars, done } => {
                self.take_past_bars(&feed, bars);
                self.publish();
                drop(done);
            }
            Command::Backfill { feed, bars } => self.take_past_bars(&feed, bars),
            Command::Seed { feed, candles } => {
                if let Some(id) = self.routes.id(&feed) {
                    self.engine.seed(id, &candles, wall::now());
                }
                if let Some(node) = &mut self.out.cluster {
                    node.share_hours_soon();
                }
            }
            Command::Seeded(feed) => self.engine.await_history(&feed, false),
            Command::CheckPositions {
                portfolio,
                positions,
                reply,
            } => {
                let _ = reply.send(positions::book_entry(
                    &self.engine,
                    &self.config,
                    &portfolio,
                    positions,
                ));
            }
            Command::SetPositions {
                portfolio,
                statement,
                reply,
                stored,
            } => {
                let outcome = self.engine.set_statement(&portfolio, statement);
                if outcome.is_ok() {
                    self.notices.withdraw(&mut self.engine, &portfolio);
                }
                self.publish();
                if let Some(persister) = &mut self.out.persister {
                    persister.confirm(stored);
                }
                let _ = reply.send(outcome.map_err(|error| error.to_string()));
            }
            Command::TakeFile { file, units, reply } => {
                let _ = reply.send(self.take_file(&file, units));
                self.publish();
            }
            Command::TakeAccounts { held, reply } => {
                let outcome = self.take_accounts(&held);
                if outcome != Ok(false) {
                    self.publish();
                }
                let _ = reply.send(outcome.map(drop));
            }
            Command::Ask { question, done } => {
                let (start, mut problems) =
                    (Instant::now(), self.out.file_problems.borrow().clone());
                for (name, problem) in self.out.account_problems.borrow().iter() {
                    problems.insert(name.clone(), problem.words());
                }
                self.dispatch();
                answers::answer(
                    question,
                    &self.engine,
                    &self.out.web,
                    &self.config,
                    &problems,
                );
                let _ = done.send(start.elapsed());
                return ControlFlow::Continue(());
            }
            Command::Reconfigure {
                config,
                filed,
                held,
                reply,
            } => {
                // These batches still number their symbols by the old settings.
                self.apply_queued(batches);
                let _ = reply.send(self.reconfigure(config, filed, &held));
            }
            Command::Attach {
                feed,
                outages,
                reply,
            } => {
                let known = self.known(&feed);
                if known.lacks.is_some() && !known.anything && !self.out.web.is_ready() {
                    self.engine.await_history(&feed, true);
                }
                let _ = reply.send(known);
                self.routes.attach(&feed, outages);
            }
            Command::Cluster(input) => {
                let node = self.out.cluster.as_mut();
                if let Some(_done) = node.and_then(|node| node.receive(&mut self.engine, input)) {
                    self.publish();
                }
            }
            Command::Stop => return ControlFlow::Break(()),
        }
        self.moved();
        ControlFlow::Continue(())
    }

    fn take_file(&mut self, file: &PositionsFile, units: Units) -> Result<(), String> {
        // A reload may have come between the reading and now.
        let is_named = self
            .config
            .positions_files()
            .iter()
            .any(|own| own.is_same_as(file));
        if is_named && positions_files::take(&mut self.engine, file, units, None)? {
            let (name, path) = (&file.portfolio, file.path.display());
            self.notices.withdraw(&mut self.engine, name);
            tracing::info!("portfolio {name} has new positions from {path}");
        }
        Ok(())
    }

    /// Says whether any positions are new. A portfolio that is refused holds up no other.
    fn take_accounts(&mut self, all: &[Held]) -> Result<bool, String> {
        let (mut is_new, mut refusal) = (false, None);
        for held in all {
            match held.give_to(&mut self.engine, &self.config, None) {
                Ok(true) => {
                    is_new = true;
                    tracing::debug!("portfolio {} has new positions", held.portfolio);
                }
                Ok(false) => {}
                Err(error) => refusal = Some(format!("portfolio {}: {error}", held.portfolio)),
            }
        }
        refusal.map_or(Ok(is_new), Err)
    }

    fn known(&self, feed: &str) -> Known {
        let snapshot = self.out.web.snapshot();
        let symbols = || {
            snapshot
                .symbols
                .iter()
                .filter(|view| &*view.feed == feed && !view.refused)
        };
        Known {
            anything: symbols().any(|view| view.bars > 0),
            fitted: symbols().all(|view| view.volatility_models.first().is_some_and(|m| m.fitted)),
            until: self
                .routes
                .id(feed)
                .and_then(|id| self.engine.last_bar_end(id)),
            bars_needed: self.engine.history_needed(),
            lacks: self.routes.id(feed).and_then(|id| self.engine.lacks(id)),
        }
    }

    fn reconfigure(
        &mut self,
        config: Arc<Config>,
        filed: Vec<(PositionsFile, Units)>,
        held: &[Held],
    ) -> Result<Replacements, SettingError> {
        self.dispatch();
        let withdrawn = statement::withdraw_outdated(&mut self.engine, &self.config, &config);
        let outcome = match &mut self.out.cluster {
            Some(node) => node.reconfigure(&mut self.engine, &config),
            None => self
                .engine
                .reconfigure(&config.engine(), &config.feed_specs()),
        };
        if let Err(error) = outcome {
            for (name, statement) in withdrawn {
                let _ = self.engine.set_statement(&name, statement);
            }
            return Err(error);
        }
        self.config = Arc::clone(&config);
        if let Err(problem) = self.take_accounts(held) {
            tracing::error!("{problem}");
        }
        for (file, units) in filed {
            if let Err(problem) = positions_files::take(&mut self.engine, &file, units, None) {
                tracing::error!("{problem}");
            }
        }
        let replacements = positions::replacements(&self.out.book.borrow(), &self.engine, &config);
        self.notices
            .announce(&mut self.engine, replacements.clone());
        self.adopt();
        Ok(replacements)
    }
}
