//! The checks that `run`, a reload and `check-config` share.

use super::{Config, ConfigError};
use crate::SettingError;
use crate::engine::Engine;
use crate::notify::{self, Receivers};
use crate::web::Access;

impl Config {
    /// Checks all that the daemon needs but its secrets, and gives the engine that results.
    pub(crate) fn check(&self) -> Result<Engine, ConfigError> {
        if self.feeds.is_empty() && !self.is_risk_node() {
            let problem =
                "there is none; add a [[feeds]] entry, or run with --feed VENUE SYMBOL...";
            return Err(self.explain(&SettingError::new("feeds", problem)));
        }
        self.check_sections()
            .and_then(|()| Engine::new(&self.engine(), &self.feed_specs()))
            .map_err(|error| self.explain(&error))
    }

    fn check_sections(&self) -> Result<(), SettingError> {
        self.server.check()?;
        self.storage
            .iter()
            .try_for_each(|storage| storage.check())?;
        self.recording
            .iter()
            .try_for_each(|recording| recording.check())?;
        self.cluster
            .iter()
            .try_for_each(|cluster| cluster.check(!self.feeds.is_empty()))?;
        notify::check(&self.alerts.receivers)?;
        for (index, feed) in self.feeds.iter().enumerate() {
            feed.check(&format!("feeds[{index}]"))?;
            if self.feeds[..index]
                .iter()
                .any(|earlier| earlier.name() == feed.name())
            {
                let problem = format!(
                    "another feed is called {:?}; give each its own",
                    feed.name()
                );
                return Err(SettingError::new(format!("feeds[{index}].name"), problem));
            }
        }
        for (index, files) in self.warm_up.iter().enumerate() {
            files.check(&format!("warm_up[{index}]"), &self.feeds, self.clock.bar())?;
        }
        Ok(())
    }

    /// Reads the secrets of settings that have passed their check.
    pub(crate) fn secrets(&self) -> Result<(Access, Receivers), ConfigError> {
        let read = || {
            self.connection_secrets().try_for_each(|outcome| outcome)?;
            Ok((
                self.server.access()?,
                Receivers::new(&self.alerts.receivers)?,
            ))
        };
        read().map_err(|error| self.explain(&error))
    }

    /// What [`Self::secrets`] would stumble over, section by section.
    pub(crate) fn missing_secrets(&self) -> Vec<ConfigError> {
        let others = [
            self.server.access().err(),
            Receivers::new(&self.alerts.receivers).err(),
        ];
        let errors = self
            .connection_secrets()
            .map(Result::err)
            .chain(others)
            .flatten();
        errors.map(|error| self.explain(&error)).collect()
    }

    fn connection_secrets(&self) -> impl Iterator<Item = Result<(), SettingError>> {
        let feeds = self.feeds.iter().enumerate();
        let feeds = feeds.map(|(index, feed)| feed.check_secrets(&format!("feeds[{index}]")));
        feeds.chain(self.cluster.iter().map(|cluster| cluster.login().map(drop)))
    }
}
