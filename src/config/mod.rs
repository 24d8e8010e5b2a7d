//! The settings: one file a section, and the reading of the settings file and its overrides.
//!
//! The sections that the engine reads are its own public types, which are only assembled here.

mod alerts;
mod all_errors;
mod cluster;
mod error;
mod feed;
mod log;
mod places;
mod positions_file;
mod recording;
mod server;
mod source;
mod storage;
#[cfg(test)]
mod tests;
mod typed;
mod warm_up;

use std::collections::BTreeSet;
use std::io::Read;
use std::path::Path;

use serde::Deserialize;

pub(crate) use alerts::{
    AlertSettings, ChatId, DigestSettings, HeartbeatSettings, ReceiverSettings,
};
pub(crate) use cluster::{ClusterSettings, Role};
pub(crate) use error::ConfigError;
use error::Origin;
pub(crate) use feed::{FeedSettings, FieldPaths, PriceKind};
pub(crate) use log::{LogFormat, LogLevel, LogSettings};
pub(crate) use positions_file::{PositionsFile, books_by_portfolio};
pub(crate) use recording::RecordingSettings;
pub(crate) use server::ServerSettings;
pub(crate) use source::FeedFlag;
use source::Overrides;
pub(crate) use storage::StorageSettings;
pub(crate) use warm_up::WarmUpSettings;

use crate::SettingError;
use crate::engine::{
    self, ClockSettings, FeedSpec, FilterSettings, InstrumentSettings, ModelSettings,
    PortfolioSettings, RiskSettings, Source, SplitSettings,
};
use crate::market::DayZone;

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
    pub instruments: Vec<InstrumentSettings>,
    pub portfolios: Vec<PortfolioSettings>,
    pub splits: Vec<SplitSettings>,
    pub alerts: AlertSettings,
    pub cluster: Option<ClusterSettings>,
    /// The symbols that accounts have added to the feeds, as `SYMBOL@feed`.
    #[serde(skip)]
    pub subscribed: BTreeSet<String>,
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

    /// Settings that have only these feeds, without the environment.
    pub(crate) fn of_feeds(feeds: &[FeedFlag]) -> Result<Self, ConfigError> {
        Self::assemble("", feeds, &Overrides::default(), Origin::default())
    }

    /// Reads settings from text alone, without the environment.
    pub(crate) fn from_toml(text: &str) -> Result<Self, ConfigError> {
        Self::assemble(text, &[], &Overrides::default(), Origin::default())
    }

    /// Every error in a file, where `check` finds the first in settings that could be read.
    pub(crate) fn all_errors(
        path: &Path,
        check: impl Fn(Self) -> Result<(), ConfigError>,
    ) -> Vec<ConfigError> {
        let mut origin = Origin::new(Some(path));
        let overrides = Overrides::from_environment();
        match read(path).and_then(|text| Self::tree(&text, &[], &overrides, &mut origin)) {
            Ok(tree) => all_errors::find(&tree, |tree| check(Self::typed(tree, origin.clone())?)),
            Err(error) => vec![error],
        }
    }

    fn assemble(
        text: &str,
        feeds: &[FeedFlag],
        overrides: &Overrides,
        mut origin: Origin,
    ) -> Result<Self, ConfigError> {
        Self::typed(&Self::tree(text, feeds, overrides, &mut origin)?, origin)
    }

    fn tree(
        text: &str,
        feeds: &[FeedFlag],
        overrides: &Overrides,
        origin: &mut Origin,
    ) -> Result<::config::Value, ConfigError> {
        let mut tree = source::parse(text).map_err(|problem| origin.in_file(problem))?;
        feeds
            .iter()
            .try_for_each(|feed| feed.add_to(&mut tree))
            .and_then(|()| overrides.apply(&mut tree))
            .map_err(|error| Origin::default().explain(&error))?;
        origin.survey(text, &tree);
        Ok(tree)
    }

    fn typed(tree: &::config::Value, origin: Origin) -> Result<Self, ConfigError> {
        let mut config: Self = typed::deserialize(tree).map_err(|error| origin.explain(&error))?;
        let node = config.node_name();
        for feed in &mut config.feeds {
            feed.trading_hours = feed
                .trading_hours
                .take()
                .or_else(|| config.clock.trading_hours.clone());
            feed.take_the_venues_hours();
            feed.add_series_of_options();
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
        let mut portfolios = self.portfolios.clone();
        for portfolio in &mut portfolios {
            portfolio.positions_file = None;
            portfolio.accounts.clear();
        }
        engine::Settings {
            clock: self.clock.clone(),
            filter: self.filter.clone(),
            models: self.models.clone(),
            risk: self.risk.clone(),
            instruments: self.instruments.clone(),
            portfolios,
            splits: self.splits.clone(),
            rules: self.alerts.rules.clone(),
            disabled_alerts: self.alerts.disable.clone(),
            keeps_states: true,
            has_accounts: self.portfolios.iter().any(|one| !one.accounts.is_empty()),
            subscribed: self.subscribed.clone(),
        }
    }

    /// Whether there is a portfolio of this name that follows accounts.
    pub(crate) fn has_accounts(&self, portfolio: &str) -> bool {
        let mut portfolios = self.portfolios.iter();
        portfolios.any(|one| one.name == portfolio && !one.accounts.is_empty())
    }

    /// The portfolios whose positions are in files.
    pub(crate) fn positions_files(&self) -> Vec<PositionsFile> {
        PositionsFile::all(&self.portfolios)
    }

    /// Notes the symbols in those files that can be read. They settle a portfolio's default currency,
    /// and what a risk node follows.
    pub(crate) fn note_filed_symbols(&mut self) {
        for file in self.positions_files() {
            let own = self
                .portfolios
                .iter_mut()
                .find(|one| one.name == file.portfolio);
            if let (Some(portfolio), Ok((units, _))) = (own, file.read()) {
                portfolio.later_symbols = units.into_keys().collect();
            }
        }
    }

    /// The zone that the digest's time of day is in.
    pub(crate) fn digest_zone(&self) -> DayZone {
        let own = self
            .alerts
            .digest
            .as_ref()
            .and_then(|digest| digest.zone.clone());
        own.unwrap_or_else(|| self.clock.zone())
    }

    /// `[[feeds]]` as the engine sees them. A risk node has none, and learns its own from workers.
    pub(crate) fn feed_specs(&self) -> Vec<FeedSpec> {
        let spec = |feed: &FeedSettings| {
            FeedSpec::new(feed.name(), Source::Live, &feed.symbols)
                .with_trading_hours(feed.trading_hours.clone())
                .with_venue(&feed.venue)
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
