//! Quotes as prices.

use serde_json::json;
use volmon::market::{Event, Quote, Rejection, SymbolId};

use crate::engine::{FEED, HOUR, Rig, assert_near};

#[test]
fn mids_give_the_figures_of_trades_whatever_bad_quotes_come_between_them() {
    let (mut traded, mut quoted) = (Rig::new(json!({}), 5), Rig::new(json!({}), 5));
    traded.run(HOUR);
    let mut count = 0;
    while quoted.market.now < traded.market.now {
        let trade = quoted.market.trade();
        quoted.engine.tick(quoted.market.now);
        for (bid, ask) in [(0.9999, 1.0001), (0.0, 1.1), (1.02, 1.01), (0.7, 1.6)] {
            let quote = Quote::new(
                trade.symbol,
                trade.time,
                bid * trade.price,
                ask * trade.price,
            );
            quoted.engine.apply(FEED, &Event::Quote(quote));
        }
        quoted.collect();
        count += 1;
    }
    quoted.engine.apply(FEED, &Event::UnusedTrade(SymbolId(0)));
    let (traded, quoted) = (traded.engine.snapshot(), quoted.engine.snapshot());
    let (of_trades, of_quotes) = (&traded.symbols[0], &quoted.symbols[0]);
    assert_eq!(
        (of_quotes.trades, of_quotes.quotes),
        (1, 4 * of_trades.trades)
    );
    assert_near(
        of_quotes.volatility.unwrap(),
        of_trades.volatility.unwrap(),
        1e-6,
    );
    assert_near(
        of_quotes.event_volatility.unwrap(),
        of_trades.event_volatility.unwrap(),
        1e-6,
    );
    let rejected = &quoted.feeds[0].rejected;
    assert_eq!(rejected[&Rejection::BadPrice], count);
    assert_eq!(rejected[&Rejection::Condition], 2 * count);
}
