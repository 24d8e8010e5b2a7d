//! Fits the settings, which may be a daemon's, to the files.

use std::sync::Arc;

use super::history::History;
use super::markets::{Market, Markets};
use super::survey::Times;
use crate::SettingError;
use crate::config::{Config, FeedSettings};
use crate::engine::{Engine, FeedSpec, Settings, Source};
use crate::input::Merged;
use crate::market::{Span, TradingHours};
use crate::sample::Schedule;

const FEED_NAME: &str = "file";

/// How the engine is to be built.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(super) settings: Settings,
    pub(super) history: Arc<History>,
    pub(super) markets: Markets,
    /// The daemon's, which tell the hours of their symbols and which are inverse contracts.
    feeds: Vec<FeedSettings>,
    /// The hours of any other symbol, if they are known.
    hours: Option<TradingHours>,
    has_daily_rows: bool,
    /// Whether the times of the rows may yet change the markets.
    pub(super) wants_survey: bool,
    notes: Vec<String>,
}

impl Setup {
    /// `bar` goes before the settings, and they before what the files suggest.
    pub(crate) fn new(
        config: &Config,
        bar: Option<Span>,
        files: &Merged,
        history: History,
    ) -> Result<Self, SettingError> {
        let mut settings = config.engine();
        settings.risk.compare_methods = true;
        settings.clock.bar = bar.or(settings.clock.bar).or(files.bar_length());
        check_bar(settings.clock.bar(), files)?;

        let of_feeds = Vec::from_iter(config.feeds.iter().map(|feed| &feed.trading_hours));
        let feeds_agree = of_feeds.windows(2).all(|two| two[0] == two[1]);
        let mut hours = match of_feeds.first() {
            Some(&first) if feeds_agree => first.clone(),
            _ => config.clock.trading_hours.clone(),
        };
        let (has_daily_rows, mut notes) = (files.days_per_year().is_some(), Vec::new());
        if has_daily_rows {
            // A daily row is a whole session, whatever its hours were.
            hours = None;
        } else if hours.is_none() && files.is_us_stocks() {
            hours = TradingHours::named("nyse");
            notes.push("these are US stocks, so only 09:30 to 16:00 in New York counts; clock.trading_hours changes that".into());
        }
        let market = Market {
            schedule: hours.clone().into(),
            days_per_year: files.days_per_year(),
        };
        Ok(Self {
            wants_survey: hours.is_none() || !feeds_agree,
            settings,
            history: Arc::new(history),
            markets: Markets::one(market),
            feeds: config.feeds.clone(),
            hours,
            has_daily_rows,
            notes,
        })
    }

    /// Whether some symbols are known to have other hours than the rest.
    pub(super) fn has_mixed_hours(&self) -> bool {
        self.feeds
            .iter()
            .any(|feed| feed.trading_hours != self.hours)
    }

    /// Gives each symbol its market, from the settings or else from the times of its rows.
    pub(super) fn take_survey(&mut self, symbols: &[(&str, &Times)]) {
        self.wants_survey = false;
        let mut markets = Markets::default();
        if self.has_daily_rows {
            let with_weekends = symbols.iter().filter(|(_, times)| times.has_weekends());
            let is_mixed = (1..symbols.len()).contains(&with_weekends.count());
            if is_mixed && self.settings.clock.bar() == Span::DAY {
                markets.assign_days(symbols);
            }
        } else {
            let mut unknown = Vec::new();
            for &(symbol, times) in symbols {
                match self.hours_of(symbol) {
                    Some(hours) => markets.assign(symbol, Schedule::from(Some(hours)).into()),
                    None => unknown.push((symbol, times)),
                }
            }
            markets.assign_sessions(&unknown);
        }
        if !markets.list.is_empty() {
            self.markets = markets;
        }
    }

    fn hours_of(&self, symbol: &str) -> Option<TradingHours> {
        let has_it = |feed: &&FeedSettings| {
            feed.symbols
                .iter()
                .any(|own| own.eq_ignore_ascii_case(symbol))
        };
        let of_its_feed = self
            .feeds
            .iter()
            .find(has_it)
            .and_then(|feed| feed.trading_hours.clone());
        of_its_feed.or_else(|| self.hours.clone())
    }

    pub(super) fn notes(&self) -> Vec<String> {
        [&self.notes[..], &self.markets.notes].concat()
    }

    pub(super) fn engine(&self) -> Result<Engine, SettingError> {
        let inverse = || self.feeds.iter().flat_map(FeedSettings::inverse_symbols);
        let spec = |(place, market): (usize, &Market)| {
            let name = match place {
                0 => FEED_NAME.into(),
                _ => format!("{FEED_NAME}{}", place + 1),
            };
            FeedSpec {
                schedule: Some(market.schedule.clone()),
                days_per_year: market.days_per_year,
                ..FeedSpec::new(name, Source::File, [""; 0]).with_inverse(inverse())
            }
        };
        let mut specs = Vec::from_iter(self.markets.list.iter().enumerate().map(spec));
        // The engine expects on its first feed any symbol that the settings name and no feed lists.
        for name in self.settings.named_symbols() {
            let symbol = name.rsplit_once('@').map_or(name, |(bare, _)| bare);
            let feed = self.markets.feed_of(symbol).0 as usize;
            if feed > 0 && !specs[feed].symbols.iter().any(|listed| listed == symbol) {
                specs[feed].symbols.push(symbol.into());
            }
        }
        Engine::new(&self.settings, &specs)
    }
}

fn check_bar(bar: Span, files: &Merged) -> Result<(), SettingError> {
    match files.bar_length() {
        Some(length) if bar < length || bar.nanos() % length.nanos() != 0 => {
            let problem = format!(
                "the files hold bars of {length}, which cannot make bars of {bar}; pass --bar {length}, or a multiple"
            );
            Err(SettingError::new("clock.bar", problem))
        }
        _ => Ok(()),
    }
}
