//! The settings: one file a section, and the reading of the settings file and its overrides.
//!
//! The sections that the engine reads are its own public types, which are only assembled here.

mod alerts;
mod cluster;
mod error;
mod feed;
mod log;
mod recording;
mod server;
mod source;
mod storage;
#[cfg(test)]
mod tests;
mod typed;
mod warm_up;

use std::io::Read;
use std::path::Path;

use serde::Deserialize;

pub(crate) use alerts::{AlertSettings, ChatId, HeartbeatSettings, ReceiverSettings};
pub(crate) use cluster::{ClusterSettings, Role};
pub(crate) use error::ConfigError;
use error::Origin;
pub(crate) use feed::{FeedSettings, FieldPaths};
pub(crate) use log::{LogFormat, LogLevel, LogSettings};
pub(crate) use recording::RecordingSettings;
pub(crate) use server::ServerSettings;
pub(crate) use source::FeedFlag;
use source::Overrides;
pub(crate) use storage::StorageSettings;
pub(crate) use warm_up::WarmUpSettings;

use crate::SettingError;
use crate::engine::{
    self, ClockSettings, FeedSpec, FilterSettings, ModelSettings, PortfolioSettings, RiskSettings,
    Source, SplitSettings,
};

/// Far above any real settings file, so that a data file named by mistake is refused at once.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// Every setting.
#[derive(Debug, Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub server: ServerSettings,
    pub storage: Option<StorageSettings>,
    pub log: LogSettings,
    pub feeds: Vec<FeedSettings>,
    pub recording: Option<RecordingSettings>,
    pub warm_up: Vec<WarmUpSettings>,
    pub clock: ClockSettings,
    pub filter: FilterSettings,
    pub models: ModelSettings,
    pub risk: RiskSettings,
    pub portfolios: Vec<PortfolioSettings>,
    pub splits: Vec<SplitSettings>,
    pub alerts: AlertSettings,
    pub cluster: Option<ClusterSettings>,
    #[serde(skip)]
    origin: Origin,
}

impl Config {
    /// Reads the file, if there is one, and then the `VOLMON__` variables.
    pub(crate) fn load(path: Option<&Path>) -> Result<Self, ConfigError> {
        Self::load_with_feeds(path, &[])
    }

    /// As [`Self::load`], with more feeds after the file's. Variables apply to them too.
    pub(crate) fn load_with_feeds(
        path: Option<&Path>,
        feeds: &[FeedFlag],
    ) -> Result<Self, ConfigError> {
        let text = path.map(read).transpose()?.unwrap_or_default();
        Self::assemble(
            &text,
            feeds,
            &Overrides::from_environment(),
            Origin::new(path),
        )
    }

    /// The `[server]` section. Without a file, the other sections' variables are left out, since they
    /// may only complete one.
    pub(crate) fn load_server(path: Option<&Path>) -> Result<ServerSettings, ConfigError> {
        let config = match path {
            Some(_) => Self::load(path)?,
            None => {
                let overrides = Overrides::from_environment().of_section("server");
                Self::assemble("", &[], &overrides, Origin::default())?
            }
        };
        Ok(config.server)
    }

    /// Reads settings from text alone, without the environment.
    pub(crate) fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::assemble(text, &[], &Overrides::default(), Origin::default())
    }

    fn assemble(
        text: &str,
        feeds: &[FeedFlag],
        overrides: &Overrides,
        mut origin: Origin,
    ) -> Result<Self, ConfigError> {
        let mut tree = source::parse(text).map_err(|problem| origin.in_file(problem))?;
        feeds
            .iter()
            .try_for_each(|feed| feed.add_to(&mut tree))
            .and_then(|()| overrides.apply(&mut tree))
            .map_err(|error| Origin::default().explain(&error))?;
        origin.survey(&tree);
        let mut config: Self = typed::deserialize(&tree).map_err(|error| origin.explain(&error))?;
        let node = config.node_name();
        for feed in &mut config.feeds {
            feed.trading_hours = feed
                .trading_hours
                .take()
                .or_else(|| config.clock.trading_hours.clone());
            feed.take_the_venues_hours();
            feed.node.clone_from(&node);
        }
        Ok(Self { origin, ..config })
    }

    /// Adds the file or variable that a bad setting came from.
    pub(crate) fn explain(&self, error: &SettingError) -> ConfigError {
        self.origin.explain(error)
    }

    pub(crate) fn is_risk_node(&self) -> bool {
        self.cluster
            .as_ref()
            .is_some_and(|cluster| cluster.role == Role::Risk)
    }

    /// What other nodes, and NATS, know this one by.
    pub(crate) fn node_name(&self) -> String {
        let given = self
            .cluster
            .as_ref()
            .and_then(|cluster| cluster.name.clone());
        let store = self.storage.as_ref().map(|storage| &*storage.path);
        given.unwrap_or_else(|| cluster::default_name(self.server.listen, store))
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
            disabled_alerts: self.alerts.disable.clone(),
        }
    }

    /// `[[feeds]]` as the engine sees them. A risk node has none, and learns its own from workers.
    pub(crate) fn feed_specs(&self) -> Vec<FeedSpec> {
        let spec = |feed: &FeedSettings| {
            FeedSpec::new(feed.name(), Source::Live, &feed.symbols)
                .with_trading_hours(feed.trading_hours.clone())
                .with_inverse(feed.inverse_symbols())
        };
        self.feeds.iter().map(spec).collect()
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
            _ => Ok(crate::input::decode_text(&bytes)),
        })
        .map_err(|cause| ConfigError::Unreadable {
            path: path.to_owned(),
            cause,
        })
}
