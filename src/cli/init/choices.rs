//! What the user has chosen for a new settings file, and the defaults for the rest.

use std::path::PathBuf;

use super::past;
use crate::cli::feed_flags::FeedFlags;
use crate::cli::flags::number;
use crate::config::{Config, FeedFlag};
use crate::daemon::check;
use crate::engine::Engine;
use crate::input::{ReadOptions, Units};
use crate::market::Span;
use crate::view::figures::plain;

/// It needs no key, and serves the United States as well as Europe.
pub(super) const USUAL_FEED: &str = "coinbase BTC-USD ETH-USD";
const MOST_EXAMPLE_POSITIONS: usize = 5;

#[derive(Clone)]
pub(super) struct Choices {
    pub feeds: Vec<FeedFlag>,
    pub portfolio: String,
    pub currency: Option<String>,
    pub book: Book,
    pub horizon: Option<Span>,
    pub limit: Option<Limit>,
    pub past: Vec<PathBuf>,
    pub read: ReadOptions,
    /// What the past says of the limit, in sentences. It is empty until the past has been replayed.
    pub verdict: Vec<String>,
    pub receiver: Option<Receiver>,
    pub to: Option<String>,
    pub digest: Option<String>,
    pub zone: String,
}

#[derive(Clone)]
pub(super) enum Book {
    Units(Vec<(String, f64)>),
    File(PathBuf),
    /// The user has named no positions.
    Example(Vec<(String, f64)>),
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Limit {
    /// In the portfolio's currency.
    Amount(f64),
    /// Of its gross value.
    Percent(f64),
}

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Receiver {
    Telegram,
    Slack,
    Discord,
    Email,
    Webhook,
    Alertmanager,
}

impl Receiver {
    /// What `--to` has to give.
    pub(super) fn addressee(self) -> Option<&'static str> {
        match self {
            Self::Telegram => Some("the chat's id"),
            Self::Email => Some("your email address"),
            _ => None,
        }
    }
}

pub(super) fn position(text: &str) -> Result<(String, f64), &'static str> {
    let remedy = "write it as in BTC-USD=0.5, with a decimal point and no thousands separator";
    let (symbol, units) = text.rsplit_once('=').ok_or(remedy)?;
    let units = number(units, f64::is_finite, remedy)?;
    Ok((symbol.trim().to_owned(), units))
}

pub(super) fn limit(text: &str) -> Result<Limit, &'static str> {
    let remedy = "write an amount such as 2500, or a share of gross value such as 3%";
    if let Some(percent) = text.trim().strip_suffix('%') {
        let is_a_share = |value: f64| value > 0.0 && value <= 100.0;
        return number(percent, is_a_share, remedy).map(Limit::Percent);
    }
    if text.trim().ends_with(".000") || text.contains(',') {
        return Err("write the amount without a thousands separator, as in 25000");
    }
    number(text, |value| value > 0.0 && value < 1e15, remedy).map(Limit::Amount)
}

pub(super) fn horizon(text: &str) -> Result<Span, &'static str> {
    match text.parse() {
        Ok(span @ (Span::MINUTE | Span::HOUR | Span::DAY)) => Ok(span),
        _ => Err("use 1m, 1h or 1d; the file can be given others afterwards"),
    }
}

impl Choices {
    pub(super) fn horizon(&self) -> Span {
        self.horizon.unwrap_or(Span::HOUR)
    }

    /// Without a past, a limit can only be a guess at a rough market.
    pub(super) fn limit(&self) -> Limit {
        self.limit.unwrap_or(Limit::Percent(match self.horizon() {
            Span::MINUTE => 0.5,
            Span::HOUR => 3.0,
            _ => 10.0,
        }))
    }

    /// Fills in all that is still open, and gives the settings, which have passed their check.
    pub(super) fn settle(&mut self) -> Result<Config, String> {
        if self.feeds.is_empty() {
            self.set_feeds(&[USUAL_FEED]);
        }
        self.settle_book()?;
        if !self.past.is_empty() && self.verdict.is_empty() {
            past::judge(self)?;
        }
        self.checked()
    }

    /// Each of `feeds` is a venue and its symbols, with spaces between them.
    pub(super) fn set_feeds(&mut self, feeds: &[impl AsRef<str>]) {
        let lists = feeds.iter().map(|feed| feed.as_ref().split_whitespace());
        self.feeds = FeedFlags::of(lists).0;
    }

    /// Makes up positions if there are none, and fixes the currency, in which a limit will stand.
    pub(super) fn settle_book(&mut self) -> Result<(), String> {
        self.respell();
        if matches!(&self.book, Book::Example(units) if units.is_empty()) {
            self.checked()?;
            self.hold_one_of_each()?;
        }
        let portfolios = self.engine()?.snapshot().portfolios;
        self.currency = portfolios.first().map(|one| one.currency.to_string());
        Ok(())
    }

    /// Writes symbols as their venue does, so that their letter case does not matter where it takes any.
    pub(super) fn respell(&mut self) {
        for feed in &mut self.feeds {
            for symbol in &mut feed.symbols {
                *symbol = crate::feed::spell(&feed.venue, symbol);
            }
        }
        let Book::Units(units) = &mut self.book else {
            return;
        };
        let listed = self.feeds.iter().flat_map(|feed| &feed.symbols);
        for (name, _) in units {
            let mut alike = listed.clone().filter(|one| one.eq_ignore_ascii_case(name));
            if let (Some(symbol), None) = (alike.next(), alike.next()) {
                name.clone_from(symbol);
            }
        }
    }

    /// An engine that holds the portfolio's positions, and has seen no price.
    pub(super) fn engine(&self) -> Result<Engine, String> {
        let config = self.checked()?;
        let mut settings = config.engine();
        settings.portfolios[0].positions = positions(&config)?;
        Engine::new(&settings, &config.feed_specs()).map_err(|error| error.to_string())
    }

    /// Leaves out what cannot be held, or not valued in the currency of the others.
    fn hold_one_of_each(&mut self) -> Result<(), String> {
        let feeds = self.feeds.clone();
        let listings = Vec::from_iter(feeds.iter().flat_map(|feed| &feed.symbols));
        let (mut held, mut refusal) = (Vec::new(), None);
        for feed in &feeds {
            for symbol in &feed.symbols {
                if held.len() == MOST_EXAMPLE_POSITIONS {
                    break;
                }
                let name = match listings.iter().filter(|other| **other == symbol).count() {
                    1 => symbol.clone(),
                    _ => format!("{symbol}@{}", feed.name.as_ref().unwrap_or(&feed.venue)),
                };
                held.push((name, 1.0));
                self.book = Book::Example(held.clone());
                if let Err(problem) = self.checked() {
                    refusal.get_or_insert(problem);
                    held.pop();
                }
            }
        }
        if let (true, Some(problem)) = (held.is_empty(), refusal) {
            return Err(problem);
        }
        self.book = Book::Example(held);
        Ok(())
    }

    /// The settings as they stand, after the checks of `check-config`.
    pub(super) fn checked(&self) -> Result<Config, String> {
        self.check_flags()?;
        let checked = Config::from_toml(&self.text()).and_then(|mut config| {
            config.note_filed_symbols();
            check::settings_and_files(&config).map(|()| config)
        });
        checked.map_err(|error| plain(&in_terms_of_flags(&error.to_string())))
    }

    fn check_flags(&self) -> Result<(), String> {
        if let Some(feed) = self.feeds.iter().find(|feed| feed.symbols.is_empty()) {
            let venue = plain(&feed.venue);
            return Err(format!(
                "{venue} needs its symbols after it, as in {USUAL_FEED}"
            ));
        }
        if let Book::Units(units) = &self.book {
            for (place, (symbol, _)) in units.iter().enumerate() {
                if units[..place].iter().any(|(other, _)| other == symbol) {
                    return Err(format!("{symbol:?} has two positions; give its total"));
                }
            }
        }
        if let Book::File(path) = &self.book
            && path.to_str().is_none()
        {
            return Err("--positions-file: its name is not UTF-8, which settings are".into());
        }
        let addressee = self.receiver.and_then(Receiver::addressee);
        match (addressee, &self.to) {
            (Some(whom), None) => return Err(format!("this receiver needs {whom}, as --to")),
            (None, Some(_)) => return Err("--to applies only to telegram and email".into()),
            _ => {}
        }
        if let (Some(Receiver::Telegram), Some(to)) = (self.receiver, &self.to)
            && to.trim().parse::<i64>().is_err()
            && !to.starts_with('@')
        {
            // It is not repeated, since the likeliest slip is to give the bot's token here.
            return Err("--to: a chat's id is a number, or a channel's @name".into());
        }
        if self.digest.is_some() && self.receiver.is_none() {
            return Err("--digest needs a --receiver to send it to".into());
        }
        Ok(())
    }
}

/// What the portfolio of checked settings holds, as it has been understood.
pub(super) fn positions(config: &Config) -> Result<Units, String> {
    match config.positions_files().first() {
        Some(file) => Ok(file.read().map_err(|error| error.to_string())?.0),
        None => Ok(config.portfolios[0].positions.clone()),
    }
}

/// An error names a key of the file, which the user has not seen. This names the flag behind it.
fn in_terms_of_flags(error: &str) -> String {
    const FLAGS: [(&str, &str); 9] = [
        ("feeds", "--feed"),
        ("portfolios[0].positions_file", "--positions-file"),
        ("portfolios[0].positions.", "--position "),
        ("portfolios[0].currency", "--currency"),
        ("portfolios[0].name", "--portfolio"),
        ("alerts.rules[1].zone", "--home-zone"),
        ("alerts.digest.zone", "--home-zone"),
        ("alerts.digest.at", "--digest"),
        ("alerts.receivers", "--to"),
    ];
    let Some((key, problem)) = error.split_once(": ") else {
        return error.to_owned();
    };
    for (start, flag) in FLAGS {
        if let Some(rest) = key.strip_prefix(start) {
            let symbol = if flag.ends_with(' ') { rest } else { "" };
            return format!("{flag}{symbol}: {problem}");
        }
    }
    error.to_owned()
}
