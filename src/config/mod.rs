//! The settings file and its overrides. Each module owns its section; this one assembles them.

mod error;
mod source;
#[cfg(test)]
mod tests;
mod typed;

use std::io::Read;
use std::path::Path;

use serde::Deserialize;

pub(crate) use error::ConfigError;
use error::Origin;
use source::Overrides;

use crate::SettingError;
use crate::engine::{
    self, ClockSettings, FilterSettings, ModelSettings, PortfolioSettings, RiskSettings,
    RuleSettings, SplitSettings,
};
use crate::logging::LogSettings;
use crate::store::StorageSettings;

/// Far above any real settings file, so that a data file named by mistake is refused at once.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Every setting.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub storage: Option<StorageSettings>,
    pub log: LogSettings,
    pub clock: ClockSettings,
    pub filter: FilterSettings,
    pub models: ModelSettings,
    pub risk: RiskSettings,
    pub portfolios: Vec<PortfolioSettings>,
    pub splits: Vec<SplitSettings>,
    pub alerts: AlertSettings,
    #[serde(skip)]
    origin: Origin,
}

/// `[alerts]`.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct AlertSettings {
    pub rules: Vec<RuleSettings>,
}

impl Config {
    /// Reads the file, if there is one, and then the `VOLMON__` variables.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        let text = path.map(read).transpose()?.unwrap_or_default();
        Self::assemble(&text, &Overrides::from_environment(), Origin::new(path))
    }

    /// Reads settings from text alone, without the environment.
    pub(crate) fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::assemble(text, &Overrides::default(), Origin::default())
    }

    fn assemble(
        text: &str,
        overrides: &Overrides,
        mut origin: Origin,
    ) -> Result<Self, ConfigError> {
        let mut tree = source::parse(text).map_err(|problem| origin.in_file(problem))?;
        overrides
            .apply(&mut tree)
            .map_err(|error| Origin::default().explain(&error))?;
        origin.survey(&tree);
        match typed::deserialize(&tree) {
            Ok(config) => Ok(Self { origin, ..config }),
            Err(error) => Err(origin.explain(&error)),
        }
    }

    /// Adds the file or variable that a bad setting came from.
    pub(crate) fn explain(&self, error: &SettingError) -> ConfigError {
        self.origin.explain(error)
    }

    /// The sections that the engine reads.
    pub(crate) fn engine(&self) -> engine::Settings {
        engine::Settings {
            clock: self.clock.clone(),
            filter: self.filter.clone(),
            models: self.models.clone(),
            risk: self.risk.clone(),
            portfolios: self.portfolios.clone(),
            splits: self.splits.clone(),
            rules: self.alerts.rules.clone(),
        }
    }
}

fn read(path: &Path) -> Result<String, ConfigError> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .and_then(|length| match length as u64 {
            MAX_FILE_BYTES => Err(std::io::Error::other(
                "it is over 16 MiB; is it a data file?",
            )),
            _ => Ok(String::from_utf8_lossy(&bytes).into_owned()),
        })
        .map_err(|cause| ConfigError::Unreadable {
            path: path.to_owned(),
            cause,
        })
}
