//! Which of the files' symbols trade at which times. Each set of hours becomes a feed of its own.

use std::collections::{BTreeMap, BTreeSet};

use crate::input::{Times, describe_sessions, infer_sessions, list, share_within, weekday};
use crate::market::{FeedId, Span, TradingHours};
use crate::sample::Schedule;

/// A symbol takes a market's sessions if this share of its times lies within them.
const ENOUGH_WITHIN: f64 = 0.95;
/// A thin symbol's rows begin late and end early. It may seem closed this much longer than its
/// market is.
const RAGGED: f64 = 1.15;

#[derive(Debug, Clone, PartialEq)]
pub(super) struct Market {
    pub schedule: Schedule,
    pub days_per_year: Option<f64>,
    /// Empty, unless the engine needs it to read the names of the market's contracts.
    pub venue: String,
}

impl From<Schedule> for Market {
    fn from(schedule: Schedule) -> Self {
        Self {
            schedule,
            days_per_year: None,
            venue: String::new(),
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Markets {
    pub list: Vec<Market>,
    /// By symbol in lower case. Any other symbol belongs to the first market.
    places: BTreeMap<String, usize>,
    pub notes: Vec<String>,
}

/// Symbols whose sessions are inferred together.
struct Group<'a> {
    symbols: Vec<&'a str>,
    times: Times,
    schedule: Schedule,
}

impl Markets {
    pub(super) fn one(market: Market) -> Self {
        Self {
            list: vec![market],
            ..Self::default()
        }
    }

    pub(super) fn feed_of(&self, symbol: &str) -> FeedId {
        FeedId(
            self.places
                .get(&symbol.to_lowercase())
                .map_or(0, |&place| place as u32),
        )
    }

    pub(super) fn assign(&mut self, symbol: &str, market: Market) {
        let place = self.list.iter().position(|known| *known == market);
        let place = place.unwrap_or_else(|| {
            self.list.push(market);
            self.list.len() - 1
        });
        self.places.insert(symbol.to_lowercase(), place);
    }

    /// Moves a symbol to a market of this venue, with the hours that it has now.
    pub(super) fn assign_venue(&mut self, symbol: &str, venue: &str) {
        let market = Market {
            venue: venue.into(),
            ..self.list[self.feed_of(symbol).0 as usize].clone()
        };
        self.assign(symbol, market);
    }

    /// For daily rows of symbols whose weeks differ in length.
    pub(super) fn assign_days(&mut self, symbols: &[(&str, &Times)]) {
        let mut by_year: BTreeMap<u32, Vec<(&str, &Times)>> = BTreeMap::new();
        for &(symbol, times) in symbols {
            let group = by_year.entry(times.days_per_year() as u32).or_default();
            group.push((symbol, times));
        }
        let longest = by_year.keys().max().copied().unwrap_or_default();
        for (days, group) in by_year.into_iter().rev() {
            let weekdays =
                BTreeSet::from_iter(group.iter().flat_map(|(_, times)| times.weekdays()));
            let hours = TradingHours::whole_days(weekdays.into_iter().map(weekday).collect());
            let market = Market {
                schedule: if days == 365 {
                    Schedule::Always
                } else {
                    hours.into()
                },
                days_per_year: Some(days.into()),
                venue: String::new(),
            };
            for (symbol, _) in &group {
                self.assign(symbol, market.clone());
            }
            if days < longest {
                let names = Vec::from_iter(group.iter().map(|(symbol, _)| symbol.to_string()));
                let week = match days {
                    252 => "no rows on weekends",
                    _ => "rows on six days a week",
                };
                self.notes.push(format!(
                    "{}: {week}, so a year is taken to have {days} days, and the others' {longest}",
                    list(&names)
                ));
            }
        }
    }

    /// For rows within the day, of symbols whose hours nobody has given.
    pub(super) fn assign_sessions(&mut self, symbols: &[(&str, &Times)]) {
        let own = |&(symbol, times): &(_, &Times)| (symbol, times.clone(), infer_sessions(times));
        let mut symbols = Vec::from_iter(symbols.iter().map(own));
        // The symbols that trade longest found the markets, and those without sessions come last.
        symbols.sort_by_key(|(.., own)| std::cmp::Reverse(own.as_ref().map(Schedule::day_length)));
        let mut groups: Vec<Group> = Vec::new();
        for (symbol, times, own) in symbols {
            match (
                groups
                    .iter_mut()
                    .find(|group| group.fits(&times, own.as_ref())),
                own,
            ) {
                (Some(group), _) => {
                    group.symbols.push(symbol);
                    group.times.join(&times);
                }
                (None, Some(schedule)) => groups.push(Group {
                    symbols: vec![symbol],
                    times,
                    schedule,
                }),
                (None, None) => self.assign(symbol, Schedule::Always.into()),
            }
        }
        for group in groups {
            // The sessions are inferred again from all the rows, so that none lies outside them.
            let (schedule, life) = (
                infer_sessions(&group.times).unwrap_or_default(),
                group.times.life(),
            );
            if let Some(life) = life.filter(|_| schedule != Schedule::Always) {
                let names = Vec::from_iter(group.symbols.iter().map(|symbol| symbol.to_string()));
                self.notes.push(format!(
                    "{}: the sessions are inferred from the times of the rows, and are {}; \
                     clock.trading_hours changes that, and \"always\" turns it off",
                    list(&names),
                    describe_sessions(&schedule, life.start)
                ));
            }
            for symbol in group.symbols {
                self.assign(symbol, schedule.clone().into());
            }
        }
    }
}

impl Group<'_> {
    fn fits(&self, times: &Times, own: Option<&Schedule>) -> bool {
        let closed = |schedule: &Schedule| (Span::DAY - schedule.day_length()).seconds();
        let is_alike = match own {
            Some(own) => closed(own) <= RAGGED * closed(&self.schedule),
            None => times
                .life()
                .is_some_and(|life| life.end - life.start > Span::DAY),
        };
        is_alike && share_within(times, &self.schedule) >= ENOUGH_WITHIN
    }
}
