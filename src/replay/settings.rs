//! Fits the settings, which may be a daemon's, to the files.

use std::sync::Arc;

use super::history::History;
use super::holdings::Holdings;
use super::markets::{Market, Markets};
use crate::SettingError;
use crate::config::{Config, FeedSettings};
use crate::engine::{Engine, FeedSpec, Settings, Source};
use crate::input::{Merged, Reading, Times};
use crate::market::{DeribitName, Product, Span, TradingHours};
use crate::risk::Forecaster;
use crate::sample::{Calendar, Schedule};

const FEED_NAME: &str = "file";
/// The venues whose symbols name their contracts in a way of their own.
const VENUES_WITH_TERMS: [&str; 2] = ["deribit", "hyperliquid"];

/// How the engine is to be built.
#[derive(Clone)]
pub(crate) struct Setup {
    pub(super) settings: Settings,
    pub(super) history: Arc<History>,
    pub(super) holdings: Arc<Holdings>,
    pub(super) markets: Markets,
    /// The daemon's, which tell the hours of their symbols and which contracts they are.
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
        holdings: Holdings,
    ) -> Result<Self, SettingError> {
        let mut settings = config.engine();
        settings.risk.compare_methods = true;
        settings.keeps_states = false;
        for file in config.positions_files() {
            if !holdings.covers(&file.portfolio) {
                settings.portfolios[file.place].positions = file.read()?.0;
            }
        }
        for (place, portfolio) in config.portfolios.iter().enumerate() {
            if !portfolio.accounts.is_empty() && !holdings.covers(&portfolio.name) {
                let problem = "are not read in a replay; give its positions with --positions";
                let key = format!("portfolios[{place}].accounts");
                return Err(SettingError::new(key, problem));
            }
        }
        holdings.prepare(&mut settings.portfolios);
        let suggested = files.bar_length().max(bar_for_marks(files));
        settings.clock.bar = bar.or(settings.clock.bar).or(suggested);
        check_bar(settings.clock.bar(), files)?;

        let of_feeds = Vec::from_iter(config.feeds.iter().map(|feed| &feed.trading_hours));
        let feeds_agree = of_feeds.windows(2).all(|two| two[0] == two[1]);
        let mut hours = match of_feeds.first() {
            Some(&first) if feeds_agree => first.clone(),
            _ => config.clock.trading_hours.clone(),
        };
        let (has_daily_rows, mut notes) = (files.days_per_year().is_some(), Vec::new());
        // On long bars the cascade needs highs and lows. Without them it follows the last return
        // alone, and its VaR is breached over twice as often as it should be.
        if files.has_options() && settings.clock.bar() > Span::HOUR {
            settings.risk.forecaster.get_or_insert(Forecaster::Model);
        }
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
            venue: String::new(),
        };
        let mut setup = Self {
            wants_survey: hours.is_none() || !feeds_agree,
            settings,
            history: Arc::new(history),
            holdings: Arc::new(holdings),
            markets: Markets::one(market),
            feeds: config.feeds.clone(),
            hours,
            has_daily_rows,
            notes,
        };
        setup.assign_venues();
        Ok(setup)
    }

    /// Options and their two series stay in the first market, where the engine expects them.
    fn assign_venues(&mut self) {
        for feed in &self.feeds {
            if !VENUES_WITH_TERMS.contains(&&*feed.venue) {
                continue;
            }
            for symbol in &feed.symbols {
                let is_option = DeribitName::read(symbol).is_some_and(|name| name.is_option());
                if !is_option && !is_series_of_options(symbol) {
                    self.markets.assign_venue(symbol, &feed.venue);
                }
            }
        }
    }

    /// Whether some symbols are known to have other hours than the rest.
    pub(super) fn has_mixed_hours(&self) -> bool {
        self.feeds
            .iter()
            .any(|feed| feed.trading_hours != self.hours)
    }

    /// Gives each symbol its market, from the settings or else from the times of its rows.
    /// Options are not among `symbols`, since their marks are snapshots and show no sessions.
    pub(super) fn take_survey(&mut self, symbols: &[(&str, &Times)], options: &[&str]) {
        self.wants_survey = false;
        let (mut markets, mut symbols) = (Markets::default(), symbols.to_vec());
        if let Some(option) = options.first() {
            // The first market has all that is not assigned: the options, and the two series that
            // the engine keeps beside them.
            markets = Markets::one(Schedule::from(self.hours_of(option)).into());
            symbols.retain(|(symbol, _)| !is_series_of_options(symbol));
        }
        let symbols = &symbols[..];
        if self.has_daily_rows {
            let differ = |two: &[(_, &Times)]| two[0].1.days_per_year() != two[1].1.days_per_year();
            let is_mixed = symbols.windows(2).any(differ) || !options.is_empty();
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
            self.assign_venues();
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

    /// What has been read of the files, with the year of their first symbol.
    pub(super) fn reading(&self, files: &Merged) -> Reading {
        let mut reading = files.reading();
        let first = reading.instruments.first().map_or("", String::as_str);
        let market = &self.markets.list[self.markets.feed_of(first).0 as usize];
        let days = self.settings.clock.days_per_year.or(market.days_per_year);
        let per_year = |bar| Calendar::new(bar, market.schedule.clone(), days).bars_per_year();
        let bar = self.settings.clock.bar();
        reading.rows_per_year = reading.length.map(per_year);
        if reading.length != Some(bar) {
            reading.made_into = Some((bar, per_year(bar)));
        }
        let differs = |other: &Market| {
            other.schedule != market.schedule || other.days_per_year != market.days_per_year
        };
        reading.year_is_of_the_first = self.markets.list.iter().any(differs);
        reading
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
                ..FeedSpec::new(name, Source::File, [""; 0])
                    .with_inverse(inverse())
                    .with_venue(&market.venue)
            }
        };
        let mut specs = Vec::from_iter(self.markets.list.iter().enumerate().map(spec));
        // The engine expects on its first feed any symbol that the settings name and no feed lists.
        for name in self.settings.named_symbols() {
            // Hyperliquid's spot pairs begin with the sign, as in `@107`.
            let symbol = match name.rsplit_once('@') {
                Some((bare, _)) if !bare.is_empty() => bare,
                _ => name,
            };
            let feed = self.markets.feed_of(symbol).0 as usize;
            if feed > 0 && !specs[feed].symbols.iter().any(|listed| listed == symbol) {
                specs[feed].symbols.push(symbol.into());
            }
        }
        Engine::new(&self.settings, &specs)
    }
}

fn is_series_of_options(symbol: &str) -> bool {
    DeribitName::read(symbol)
        .is_some_and(|name| matches!(name.product, Product::Index | Product::Implied))
}

/// A round length of bar in which nearly every bar has a snapshot of the options.
fn bar_for_marks(files: &Merged) -> Option<Span> {
    const MINUTES: [i64; 9] = [1, 5, 15, 30, 60, 120, 240, 360, 720];
    let step = files.step_of_marks()?;
    let mut lengths = MINUTES.into_iter().map(|minutes| Span::MINUTE * minutes);
    Some(
        lengths
            .find(|&bar| bar * 5 >= step * 4)
            .unwrap_or(Span::DAY),
    )
}

fn check_bar(bar: Span, files: &Merged) -> Result<(), SettingError> {
    // Most bars would be empty, and the volatility would look like none.
    if let Some(fitting) = bar_for_marks(files)
        && files.step_of_marks() > Some(bar * 3)
        && bar < fitting
    {
        let problem = format!(
            "the options' marks are too far apart for bars of {bar}; pass --bar {fitting}, or leave it out"
        );
        return Err(SettingError::new("clock.bar", problem));
    }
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
