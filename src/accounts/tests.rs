//! Layouts that would connect to a venue if a daemon ran them, or that take a day to come about.

use std::time::{Duration, Instant};

use super::holdings::{InverseTerms, Symbol};
use super::*;
use crate::config::Config;
use crate::engine::Engine;
use crate::market::{Event, FeedId, Span, SymbolId, Timestamp};

/// 2026-06-01.
const NOW: Timestamp = Timestamp::from_seconds(1_780_272_000);

struct Desk {
    config: Config,
    entries: Vec<Entry>,
    memories: Vec<Memory>,
}

impl Desk {
    /// A portfolio with one account at `venue`. `more` has its other keys, and then any sections.
    fn new(venue: &str, more: &str) -> Self {
        let account =
            format!("{{ venue = '{venue}', key_env = 'MY_KEY', secret_file = 'secret' }}");
        let text = format!("[[portfolios]]\nname = 'desk'\naccounts = [{account}]\n{more}");
        let config = Config::from_toml(&text).unwrap();
        let entries = Entry::all(&config).unwrap();
        Self {
            memories: Memory::for_all(&entries, Vec::new()),
            config,
            entries,
        }
    }

    /// The layout when the account holds a unit of each of these, some time `later`.
    fn holding(&mut self, symbols: &[Symbol], coins: &[&str], later: Span) -> Layout {
        let mut holdings = Holdings::default();
        for symbol in symbols {
            holdings.add_listed(symbol.clone(), 1.0);
        }
        for coin in coins {
            holdings.add_cash(coin, 1.0, 0.0);
        }
        self.memories[0].holdings = Some(holdings);
        let layout = Layout::new(&self.config, &self.entries, &self.memories, NOW + later).unwrap();
        self.memories.clone_from(&layout.memories);
        assert_eq!(layout.books["desk"].left_out, [""; 0]);
        layout
    }
}

fn feeds(layout: &Layout) -> Vec<String> {
    let feeds = layout.config.feeds.iter();
    let words = feeds.map(|feed| format!("{}: {}", feed.name(), feed.symbols.join(" ")));
    words.collect()
}

#[test]
fn a_feed_is_made_for_each_market_that_the_settings_lack() {
    let listed = "[[feeds]]\nvenue = 'binance'\nsymbols = ['ethusdt']\n";
    let mut desk = Desk::new("binance", listed);
    let inverse = Symbol {
        inverse: Some(InverseTerms {
            size: 100.0,
            base: "BTC".into(),
            quote: "USD".into(),
        }),
        ..Symbol::in_market("BTCUSD_PERP", "inverse")
    };
    let symbols = [inverse, Symbol::in_market("ETHUSDT", "futures")];
    let layout = desk.holding(&symbols, &["BTC", "ETH", "SOL", "USDC"], Span::ZERO);
    let expected = [
        "binance: ethusdt SOLUSDT",
        "binance-futures: ETHUSDT",
        "binance-inverse: BTCUSD_PERP",
    ];
    assert_eq!(feeds(&layout), expected);
    let [terms] = &layout.config.instruments[..] else {
        panic!("{:?}", layout.config.instruments);
    };
    assert_eq!(terms.symbol, "BTCUSD_PERP@binance-inverse");
    assert_eq!(terms.multiplier, Some(100.0));
}

#[test]
fn stocks_are_priced_in_dollars_on_a_feed_with_the_accounts_keys() {
    let euros = "currency = 'EUR'\n[[feeds]]\nvenue = 'kraken'\nsymbols = ['EUR/USD']\n";
    let stock = Symbol {
        quote: Some("USD".into()),
        ..Symbol::new("AAPL")
    };
    let config = Desk::new("alpaca", euros)
        .holding(&[stock], &[], Span::ZERO)
        .config;
    assert_eq!(config.portfolios[0].quotes["AAPL@alpaca"], "USD");
    let (feed, account) = (&config.feeds[1], &config.portfolios[0].accounts[0]);
    assert_eq!(feed.key().as_written(), account.key().as_written());
    assert_eq!(feed.secret().as_written(), account.secret().as_written());
    assert!(feed.trading_hours.is_some());
}

#[test]
fn a_portfolio_in_a_coin_subscribes_that_coins_pair() {
    let layout = Desk::new("okx", "currency = 'BTC'").holding(&[], &["USDT"], Span::ZERO);
    assert_eq!(feeds(&layout), ["okx: BTC-USDT"]);
}

#[test]
fn what_is_no_longer_held_stays_for_a_day_unless_it_has_expired() {
    let mut desk = Desk::new("deribit", "");
    let options = ["BTC-1JUN26-90000-C", "BTC-25DEC26-90000-C"].map(Symbol::new);
    let held = desk.holding(&options, &["BTC"], Span::ZERO);
    let all = "deribit: BTC-1JUN26-90000-C BTC-25DEC26-90000-C BTC-INDEX BTC-IV";
    assert_eq!(feeds(&held), [all]);
    // Closing a position must not make the feed reconnect.
    let closed = desk.holding(&options[1..], &["BTC"], Span::HOUR);
    assert_eq!(closed.config.feeds, held.config.feeds);

    let expired = desk.holding(&[], &["BTC"], Span::HOUR * 9);
    let kept = "deribit: BTC-25DEC26-90000-C BTC-INDEX BTC-IV BTC-PERPETUAL";
    assert_eq!(feeds(&expired), [kept]);
    let a_day_on = desk.holding(&[], &["BTC"], Span::HOUR * 33);
    assert_eq!(feeds(&a_day_on), ["deribit: BTC-PERPETUAL"]);
}

#[test]
fn a_date_in_digits_is_an_expiry_too() {
    let mut desk = Desk::new("okx", "");
    let futures = ["BTC-USDT-260529", "BTC-USDT-261225", "BTC-USDT-SWAP"].map(Symbol::new);
    desk.holding(&futures, &[], Span::ZERO);
    desk.holding(&[], &[], Span::MINUTE);
    let later = desk.holding(&[], &[], Span::HOUR);
    assert_eq!(feeds(&later), ["okx: BTC-USDT-261225 BTC-USDT-SWAP"]);
}

#[test]
fn a_pair_that_stays_silent_on_a_feed_that_is_up_no_longer_holds_up_the_book() {
    let mut desk = Desk::new("binance", "");
    let config = desk.holding(&[], &["LDBTC"], Span::ZERO).config;
    let mut engine = Engine::new(&config.engine(), &config.feed_specs()).unwrap();
    engine.tick(NOW);
    let (start, mut left_out) = (Instant::now(), Vec::new());
    for (seconds, event) in [
        (0, Event::Disconnected),
        (100, Event::Connected),
        (159, Event::Connected),
        (160, Event::Connected),
    ] {
        engine.apply(FeedId(0), &event);
        let now = start + Duration::from_secs(seconds);
        desk.memories[0].review_prices(&engine.snapshot(), now);
        let layout = Layout::new(&desk.config, &desk.entries, &desk.memories, NOW).unwrap();
        left_out.push(layout.books["desk"].left_out.len());
    }
    assert_eq!(left_out, [0, 0, 0, 1]);
}

#[test]
fn an_option_that_the_feed_refuses_is_left_out_and_the_rest_stays() {
    let mut desk = Desk::new("deribit", "");
    let options = ["BTC-25DEC26-90000-C", "BTC-25DEC26-90000-P"].map(Symbol::new);
    let config = desk.holding(&options, &[], Span::ZERO).config;
    let mut engine = Engine::new(&config.engine(), &config.feed_specs()).unwrap();
    engine.tick(NOW);
    engine.apply(FeedId(0), &Event::Connected);
    engine.apply(FeedId(0), &Event::Refused(SymbolId(1)));
    desk.memories[0].review_prices(&engine.snapshot(), Instant::now());
    let layout = Layout::new(&desk.config, &desk.entries, &desk.memories, NOW).unwrap();
    let book = &layout.books["desk"];
    assert_eq!(
        Vec::from_iter(book.units.keys()),
        ["BTC-25DEC26-90000-C@deribit"]
    );
    assert!(book.left_out[0].contains("BTC-25DEC26-90000-P"));
}
