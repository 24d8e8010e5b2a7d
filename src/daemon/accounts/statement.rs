//! Gives the engine what a portfolio's accounts hold. This runs on the engine's thread.

use std::collections::BTreeMap;

use crate::accounts::Book;
use crate::config::Config;
use crate::daemon::positions;
use crate::engine::{Engine, PositionsError, Stated, Statement};
use crate::market::Timestamp;

/// What one portfolio is to hold.
#[derive(Clone)]
pub(in crate::daemon) struct Held {
    pub portfolio: String,
    pub book: Book,
    /// Since when all of its accounts have answered; `None` if one has not since the start.
    pub counted: Option<Timestamp>,
}

impl Held {
    /// Says whether the positions are new. They are dated `as_of`, or else by the engine's time.
    pub(in crate::daemon) fn give_to(
        &self,
        engine: &mut Engine,
        config: &Config,
        as_of: Option<Timestamp>,
    ) -> Result<bool, PositionsError> {
        // A venue counts in the units of the moment. A count that it has repeated since a split is
        // in the new units, and must not be multiplied.
        let is_recounted = |name: &str, earlier: &Stated| {
            let mut splits = config.splits.iter();
            self.book.from_accounts.contains(name)
                && splits
                    .any(|split| earlier.as_of < split.time && Some(split.time) <= self.counted)
        };
        let mut units = self.book.units.clone();
        engine.hold_back_counts(&self.portfolio, &mut units);
        positions::restate(engine, &self.portfolio, units, as_of, is_recounted)
    }
}

/// Takes back the accounts' statements that must not outlast a change to the `new` settings: those
/// of portfolios that have no accounts any more, and those that name what is no longer on a feed.
/// The engine would refuse the settings for them. Returns them, in case it refuses all the same.
pub(in crate::daemon) fn withdraw_outdated(
    engine: &mut Engine,
    old: &Config,
    new: &Config,
) -> BTreeMap<String, Statement> {
    let mut statements = engine.statements();
    statements.retain(|name, _| old.has_accounts(name) || new.has_accounts(name));
    if statements.is_empty() {
        return statements;
    }
    let trial = Engine::new(&new.engine(), &new.feed_specs());
    statements.retain(|name, statement| {
        let fits = |trial: &Engine| {
            trial
                .state_positions(name, positions::units(statement))
                .is_ok()
        };
        !(new.has_accounts(name) && trial.as_ref().is_ok_and(fits))
    });
    for name in statements.keys() {
        engine.withdraw_statement(name);
    }
    statements
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::market::{Event, FeedId, SymbolId, Trade};

    #[test]
    fn a_balance_that_is_ahead_of_the_feed_waits_for_its_price() {
        let config = Config::from_toml(
            "feeds = [{ venue = 'deribit', symbols = ['BTC-PERPETUAL'] }]
             filter.confirmations = 1
             portfolios = [{ name = 'desk', currency = 'USD' }]",
        )
        .unwrap();
        let engine = &mut Engine::new(&config.engine(), &config.feed_specs()).unwrap();
        engine.apply(FeedId(0), &Event::Connected);
        let trade = |engine: &mut Engine, second, price| {
            let (symbol, time, size) = (SymbolId(0), Timestamp::from_seconds(second), 1.0);
            engine.tick(time);
            engine.apply(
                FeedId(0),
                &Event::Trade(Trade {
                    symbol,
                    time,
                    price,
                    size,
                }),
            );
        };
        // Gives the delta and the profit after a poll.
        let poll = |engine: &mut Engine, coins| {
            let mut book = Book::default();
            book.units = [("BTC-PERPETUAL".into(), -9e5), ("BTC@cash".into(), coins)].into();
            let held = Held {
                portfolio: "desk".into(),
                book,
                counted: None,
            };
            held.give_to(engine, &config, None).unwrap();
            let view = engine.snapshot().portfolios.remove(0);
            [view.greeks[0].delta, view.profit].map(|figure| (figure.unwrap() * 1e6).round() / 1e6)
        };
        trade(engine, 1, 90_000.0);
        assert_eq!(poll(engine, 10.0), [0.0, 0.0]);
        assert_eq!(poll(engine, 12.0), [0.0, 0.0]);
        assert_eq!(poll(engine, 12.0), [0.0, 0.0]);
        trade(engine, 2, 75_000.0);
        assert_eq!(poll(engine, 12.0), [0.0, 0.0]);
        // A deposit looks the same at first, and is still there after the next price.
        assert_eq!(poll(engine, 13.0), [0.0, 0.0]);
        trade(engine, 3, 75_000.0);
        assert_eq!(poll(engine, 13.0), [1.0, 0.0]);
    }

    #[test]
    fn a_split_multiplies_an_accounts_count_only_until_its_next_answer() {
        let config = Config::from_toml(
            "feeds = [{ venue = 'alpaca', symbols = ['A'] }]
             portfolios = [{ name = 'desk' }]
             splits = [{ symbol = 'A', time = '1970-01-01T00:01:40Z', ratio = 10 }]",
        )
        .unwrap();
        let mut engine = Engine::new(&config.engine(), &config.feed_specs()).unwrap();
        let mut book = Book::default();
        book.units.insert("A@alpaca".into(), 50.0);
        book.from_accounts.insert("A@alpaca".into());
        // Gives the time from which the count holds, in seconds.
        let mut state = |now, counted| {
            let held = Held {
                portfolio: "desk".into(),
                book: book.clone(),
                counted: Some(Timestamp::from_seconds(counted)),
            };
            let as_of = Some(Timestamp::from_seconds(now));
            held.give_to(&mut engine, &config, as_of).unwrap();
            engine.statements()["desk"]["A@alpaca"].as_of.seconds()
        };
        let dates = [
            state(80, 80),
            state(90, 90),
            state(110, 90),
            state(120, 120),
            state(130, 130),
        ];
        assert_eq!(dates, [80.0, 80.0, 80.0, 120.0, 120.0]);
    }
}
