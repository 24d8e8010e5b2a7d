//! Fits the settings, which may be a daemon's, to the files.

use serde_json::json;

use crate::SettingError;
use crate::config::Config;
use crate::engine::{Engine, FeedSpec, Settings, Source};
use crate::input::Merged;
use crate::market::{Span, TradingHours};

const FEED_NAME: &str = "file";

/// How the engine is to be built.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(super) settings: Settings,
    /// The symbols that the daemon's feeds show to be inverse contracts.
    inverse: Vec<String>,
    pub(super) notes: Vec<String>,
}

impl Setup {
    /// `bar` goes before the settings, and they before what the files suggest.
    pub(crate) fn new(
        config: &Config,
        bar: Option<Span>,
        files: &Merged,
    ) -> Result<Self, SettingError> {
        let mut setup = Self {
            settings: config.engine(),
            inverse: config
                .feeds
                .iter()
                .flat_map(|feed| feed.inverse_symbols())
                .cloned()
                .collect(),
            notes: Vec::new(),
        };
        setup.settings.risk.compare_methods = true;
        setup.settings.clock.bar = bar.or(setup.settings.clock.bar).or(files.bar_length());
        setup.fit_clock(config, files)?;
        Ok(setup)
    }

    pub(super) fn engine(&self) -> Result<Engine, SettingError> {
        Engine::new(
            &self.settings,
            &[FeedSpec::new(FEED_NAME, Source::File, [""; 0]).with_inverse(&self.inverse)],
        )
    }

    fn fit_clock(&mut self, config: &Config, files: &Merged) -> Result<(), SettingError> {
        let clock = &mut self.settings.clock;
        let bar = clock.bar();
        if let Some(length) = files
            .bar_length()
            .filter(|length| bar < *length || bar.nanos() % length.nanos() != 0)
        {
            let problem = format!(
                "the files hold bars of {length}, which cannot make bars of {bar}; pass --bar {length}, or a multiple"
            );
            return Err(SettingError::new("clock.bar", problem));
        }
        clock.days_per_year = clock.days_per_year.or(files.days_per_year());
        let hours: Vec<_> = config
            .feeds
            .iter()
            .map(|feed| {
                feed.trading_hours
                    .as_ref()
                    .or(config.clock.trading_hours.as_ref())
            })
            .collect();
        match hours.first() {
            Some(first) if hours.iter().all(|other| other == first) => {
                clock.trading_hours = first.cloned()
            }
            Some(_) => self
                .notes
                .push("the feeds' trading hours differ, so only those of [clock] apply".into()),
            None => {}
        }
        if files.days_per_year().is_some() {
            // A daily row is a whole session, whatever its hours were.
            clock.trading_hours = None;
        } else if clock.trading_hours.is_none() && files.is_us_stocks() {
            let regular = json!({"zone": "America/New_York", "open": "09:30", "close": "16:00"});
            clock.trading_hours = serde_json::from_value::<TradingHours>(regular).ok();
            self.notes.push("these are US stocks, so only 09:30 to 16:00 in New York counts; clock.trading_hours changes that".into());
        }
        Ok(())
    }
}
