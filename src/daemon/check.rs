//! The checks of the settings that a start, a reload and `check-config` share.
//!
//! They stand here because they need what `config` does not know: the venues, the kinds of
//! receiver and the cluster.

use super::accounts::{portfolios_of, stored_memories};
use super::positions;
use super::positions_files::Followed;
use super::reach::{self, Reach};
use crate::SettingError;
use crate::accounts::{self, Entry};
use crate::cluster::Membership;
use crate::config::{Config, ConfigError};
use crate::engine::Engine;
use crate::feed;
use crate::notify::{self, Heartbeat, Receivers};
use crate::web::Access;

/// Checks all that the daemon needs but its secrets.
pub(crate) fn settings(config: &Config) -> Result<(), ConfigError> {
    engine(config, &Membership::default()).map(drop)
}

/// Checks as [`settings`] does, and each `positions_file` too.
pub(crate) fn settings_and_files(config: &Config) -> Result<(), ConfigError> {
    let mut engine = engine(config, &Membership::default())?;
    for file in config.positions_files() {
        let taken = Followed::new(file.clone(), &[]).give_to(&mut engine);
        taken.map_err(|problem| config.explain(&file.error(problem)))?;
    }
    Ok(())
}

/// The rules in words, and what is doubtful about them and about the files of positions.
pub(crate) fn read_back(config: &Config) -> Result<Reach, ConfigError> {
    let engine = engine(config, &Membership::default())?;
    let mut reach = Reach::of(config, &engine);
    let expired = engine.expired_by(crate::wall::now());
    if !expired.is_empty() {
        let names = crate::input::list(&Vec::from_iter(expired.into_iter().map(String::from)));
        let doubt = format!("these contracts have expired, and can be taken out: {names}");
        reach.warnings.push(
            config
                .explain(&SettingError::new("feeds", doubt))
                .to_string(),
        );
    }
    for file in config.positions_files() {
        if let Ok((_, Some(doubt))) = file.read() {
            reach
                .warnings
                .push(config.explain(&file.error(doubt)).to_string());
        }
    }
    Ok(reach)
}

/// Checks that the positions beside the store, if this user can read them, fit the settings.
pub(crate) fn stored_positions(config: &Config) -> Result<(), ConfigError> {
    let Some(book) = positions::stored_book(config) else {
        return Ok(());
    };
    let engine = engine(config, &Membership::default())?;
    let mut statements = positions::still_in_force(&book, config);
    for file in config.positions_files() {
        statements.remove(&file.portfolio);
    }
    for portfolio in portfolios_of(&stored_memories(config)) {
        statements.remove(&portfolio);
    }
    positions::check_they_fit(&statements, &engine, config).map_err(|error| config.explain(&error))
}

/// Checks as [`settings`] does, and gives the engine that results. That of a risk node has the
/// instruments of `membership`.
pub(super) fn engine(config: &Config, membership: &Membership) -> Result<Engine, ConfigError> {
    let settings = config.engine();
    let feeds = if config.is_risk_node() {
        let book = positions::stored_book(config).unwrap_or_default();
        membership.specs(&settings, positions::still_in_force(&book, config))
    } else {
        config.feed_specs()
    };
    sections(config)
        .and_then(|()| Engine::new(&settings, &feeds))
        .map_err(|error| config.explain(&error))
}

fn sections(config: &Config) -> Result<(), SettingError> {
    accounts::check(config)?;
    let has_accounts = config.portfolios.iter().any(|one| !one.accounts.is_empty());
    if config.feeds.is_empty() && !config.is_risk_node() && !has_accounts {
        let problem = "there is none; add a [[feeds]] entry, or run with --feed VENUE SYMBOL...";
        return Err(SettingError::new("feeds", problem));
    }
    config.server.check()?;
    if let Some(storage) = &config.storage {
        storage.check()?;
    }
    if let Some(recording) = &config.recording {
        recording.check()?;
    }
    if let Some(cluster) = &config.cluster {
        cluster.check(!config.feeds.is_empty())?;
    }
    config.alerts.check()?;
    notify::check(&config.alerts.receivers)?;
    reach::digest_readers(config)?;
    for file in config.positions_files() {
        file.check()?;
    }
    if let Some(heartbeat) = &config.alerts.heartbeat {
        Heartbeat::check(heartbeat)?;
    }
    for (index, feed) in config.feeds.iter().enumerate() {
        // A feed that an account fills may be empty, and is checked as if it had been filled.
        let mut filled = feed.clone();
        if feed.symbols.is_empty() {
            let example = accounts::example_symbol(config, feed);
            filled.symbols.extend(example.map(String::from));
        }
        feed::check(&filled, &format!("feeds[{index}]"))?;
        let name = feed.name();
        if config.feeds[..index]
            .iter()
            .any(|earlier| earlier.name() == name)
        {
            let problem = format!("another feed is called {name:?}; give each its own");
            return Err(SettingError::new(format!("feeds[{index}].name"), problem));
        }
    }
    for (index, files) in config.warm_up.iter().enumerate() {
        files.check(
            &format!("warm_up[{index}]"),
            &config.feeds,
            config.clock.bar(),
        )?;
    }
    Ok(())
}

/// What cannot be made without reading a secret.
pub(super) struct Secrets {
    pub access: Access,
    pub receivers: Receivers,
    pub heartbeat: Option<Heartbeat>,
}

/// Reads the secrets of settings that have passed their check.
pub(super) fn secrets(config: &Config) -> Result<Secrets, ConfigError> {
    let read = || {
        connection_secrets(config).try_for_each(|outcome| outcome)?;
        Ok(Secrets {
            access: Access::new(&config.server)?,
            receivers: Receivers::new(&config.alerts.receivers)?
                .linking_to(config.server.public_url.as_ref()),
            heartbeat: config
                .alerts
                .heartbeat
                .as_ref()
                .map(Heartbeat::new)
                .transpose()?,
        })
    };
    read().map_err(|error| config.explain(&error))
}

/// What [`secrets`] would stumble over, section by section.
pub(crate) fn missing_secrets(config: &Config) -> Vec<ConfigError> {
    let others = [
        Access::new(&config.server).err(),
        Receivers::new(&config.alerts.receivers).err(),
        config
            .alerts
            .heartbeat
            .as_ref()
            .and_then(|settings| Heartbeat::new(settings).err()),
    ];
    let errors = connection_secrets(config).map(Result::err).chain(others);
    errors
        .flatten()
        .map(|error| config.explain(&error))
        .collect()
}

fn connection_secrets(config: &Config) -> impl Iterator<Item = Result<(), SettingError>> {
    let feeds = config.feeds.iter().enumerate();
    let feeds = feeds.map(|(index, feed)| feed::check_secrets(feed, &format!("feeds[{index}]")));
    let accounts = accounts::open_all(&Entry::all(config).unwrap_or_default());
    let accounts = accounts.into_iter().map(|account| account.map(drop));
    feeds.chain(accounts).chain(
        config
            .cluster
            .iter()
            .map(|cluster| cluster.login().map(drop)),
    )
}
