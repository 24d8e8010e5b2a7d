//! Taking on new settings while running.

use std::sync::Arc;

use tokio::sync::oneshot;

use super::accounts::Prepared;
use super::accounts::statement::Held;
use super::command::Command;
use super::feeds::Feeds;
use super::positions::Replacements;
use super::positions_files::Followed;
use super::reload_socket::Answer;
use super::{Daemon, DaemonError, check, systemd};
use crate::cluster::Membership;
use crate::config::{Config, ConfigError, PositionsFile};
use crate::input::Units;
use crate::logging;

impl Daemon {
    /// Applies what `load` gives and keeps all state that still applies. Bad settings change
    /// nothing: they are logged, and show in `volmon_config_last_reload_successful`.
    pub(crate) async fn reload(
        &self,
        load: impl FnOnce() -> Result<Config, ConfigError>,
    ) -> Answer {
        // Before that, telling systemd that the reload is over would also say that we are ready.
        let was_ready = self.web.is_ready();
        if was_ready {
            systemd::reloading();
        }
        let outcome = async { self.apply(load()?).await }.await;
        match &outcome {
            Ok(warnings) => {
                warnings
                    .iter()
                    .for_each(|warning| tracing::warn!("{warning}"));
                self.metrics.accepted_settings();
                tracing::info!("settings reloaded");
            }
            Err(error) => {
                self.metrics.reload_successful.set(0);
                tracing::error!("settings not reloaded; the old ones stay in force: {error}");
            }
        }
        if was_ready {
            systemd::ready();
        }
        outcome.map_err(|error| error.to_string())
    }

    /// Gives the warnings.
    async fn apply(&self, mut config: Config) -> Result<Vec<String>, DaemonError> {
        config.note_filed_symbols();
        check::settings(&config)?;
        let secrets = check::secrets(&config)?;
        let mut accounts = self.accounts.lock().await;
        let mut feeds = self.feeds.lock().await;
        let mut warnings = keep_fixed_settings(feeds.config(), &mut config);
        let prepared = Prepared::new(config, accounts.memories())?;
        let config = Arc::new(prepared.layout.config.clone());
        let mut trial = check::engine(&config, &Membership::default())?;
        warnings.extend(check::read_back(&config)?.warnings);

        // A file that is followed already has its own alert, and must not hold up the settings.
        let (known, mut files, mut filed) =
            (feeds.config().positions_files(), Vec::new(), Vec::new());
        for file in config.positions_files() {
            let mut followed = Followed::new(file.clone(), &[]);
            if !known.iter().any(|known| known.is_same_as(&file)) {
                let units = followed.give_to(&mut trial);
                let units = units.map_err(|problem| config.explain(&file.error(problem)))?;
                filed.push((file, units));
            }
            files.push(followed);
        }

        let level = config.log.level;
        let replacements = self
            .reconfigure(&mut feeds, config, filed, prepared.held())
            .await?;
        self.web.set_access(secrets.access);
        self.notifier.reconfigure(secrets.receivers);
        self.heartbeat.send_replace(secrets.heartbeat);
        self.files.send_replace(files);
        logging::set_level(level);
        accounts.adopt(prepared);
        warnings.extend(replacements.into_values());
        Ok(warnings)
    }

    /// Brings the engine and the feeds to these settings. If the engine refuses them, the feeds go
    /// on under the old ones.
    pub(super) async fn reconfigure(
        &self,
        feeds: &mut Feeds,
        config: Arc<Config>,
        filed: Vec<(PositionsFile, Units)>,
        held: Vec<Held>,
    ) -> Result<Replacements, DaemonError> {
        feeds.stop_outdated(&config).await;
        let (reply, answer) = oneshot::channel();
        let command = Command::Reconfigure {
            config: Arc::clone(&config),
            filed,
            held,
            reply,
        };
        let _ = self.commands.send(command).await;
        let outcome = answer.await.map_err(|_| DaemonError::EngineLost)?;
        if outcome.is_ok() {
            feeds.set_config(Arc::clone(&config));
        }
        // A daemon that is up stays ready while new feeds warm up.
        drop(feeds.start_missing());
        Ok(outcome.map_err(|error| config.explain(&error))?)
    }
}

/// Puts back the settings that only a restart can change, and gives a warning for each.
fn keep_fixed_settings(old: &Config, new: &mut Config) -> Vec<String> {
    let mut changed = vec![
        keep("server.listen", &old.server.listen, &mut new.server.listen),
        keep("log.format", &old.log.format, &mut new.log.format),
        keep("recording", &old.recording, &mut new.recording),
        keep("cluster", &old.cluster, &mut new.cluster),
    ];
    if old.cluster.is_some() {
        changed.push(keep("clock.bar", &old.clock.bar, &mut new.clock.bar));
    }
    let moved = match old.storage.as_ref().zip(new.storage.as_mut()) {
        Some((old, new)) => keep("storage.path", &old.path, &mut new.path),
        None => keep("storage", &old.storage, &mut new.storage),
    };
    let advice = ". Positions from the API are in the present store's files, and that restart will not see them unless you move those too";
    changed.push(moved.map(|warning| {
        if old.storage.is_some() {
            warning + advice
        } else {
            warning
        }
    }));
    changed.into_iter().flatten().collect()
}

fn keep<T: Clone + PartialEq>(key: &str, old: &T, new: &mut T) -> Option<String> {
    let has_changed = std::mem::replace(new, old.clone()) != *old;
    has_changed.then(|| format!("{key} has changed, which takes effect only after a restart"))
}
