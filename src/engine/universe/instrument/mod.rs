//! One instrument: its prices, its models on both clocks, and its ledger.

mod backfill;
pub mod bar_volatility;
pub mod cascade;
pub mod commit;
pub mod event_clock;
pub mod forecast;
pub mod history;
pub mod jumps;
pub mod late_split;
mod seed;
mod set_back;
mod staleness;
mod tidy;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use self::bar_volatility::BarVolatility;
use self::cascade::Cascade;
use self::event_clock::{EventClock, EventReading};
use self::history::{Candle, History};
use self::jumps::{Jump, Jumps};
use crate::engine::averages::{Overnight, RunningMean};
use crate::engine::feed::Feed;
use crate::engine::plan::Plan;
use crate::engine::rows::LongerHorizons;
use crate::engine::settings::Source;
use crate::engine::universe::terms::Terms;
use crate::market::{FeedId, Rejection, Span, Timestamp, Trade};
use crate::model::cascade::Hours;
use crate::model::level;
use crate::risk::{Ledger, Tails, Term};
use crate::sample::{
    Calendar, Closure, OpenBars, Pace, PriceRange, Print, PrintFilter, SLACK, Season, Silence,
    Splits, Spreads,
};

/// A symbol keeps few forecasts of a long horizon waiting, as there may be thousands of symbols.
const WAITING_FORECASTS: usize = 12;
/// A loaded price with no more trading time than this after it is where monitoring begins. The move
/// from an older one to the first live price happened before anybody was watching.
const FRESH: Span = Span::from_seconds(120);

/// A price and when it traded.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct LastPrice {
    pub time: Timestamp,
    pub price: f64,
}

/// The level of traded value, once its model is fitted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct TradedValue {
    pub name: Arc<str>,
    pub filter: level::Filter,
    pub shifts: u64,
    /// Whether the last bar was a permanent shift.
    pub shifted: bool,
}

/// What the instrument has learnt beside its models.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Baselines {
    pub bars: u64,
    /// The last trade in a committed bar.
    last_committed: Option<Timestamp>,
    silence: Silence,
    #[serde(default)]
    pace: Pace,
    pub season: Season,
    /// The slow mean of squared returns, with the time of day divided out.
    typical: RunningMean,
    overnight: Overnight,
    /// The same for the short closes within a day.
    #[serde(default)]
    pause: Overnight,
}

impl Baselines {
    fn across(&mut self, closure: Closure) -> &mut Overnight {
        match closure {
            Closure::Night => &mut self.overnight,
            Closure::Pause => &mut self.pause,
        }
    }
}

/// What only this run of the engine has seen. It outlasts a reload, but not a restart.
#[derive(Debug, Clone, Default)]
pub struct Intake {
    pub trades: u64,
    pub quotes: u64,
    pub spreads: Spreads,
    pub lost: u64,
    pub refused: bool,
    /// What the node that has its trades says of it.
    pub said_stale: Option<bool>,
    /// The latest trade that reached the print filter.
    latest: Option<Timestamp>,
    /// What that was when the pace last learnt from it.
    paced_until: Option<Timestamp>,
    pub watched_since: WatchedSince,
    /// Whether its never having traded has been reported.
    pub reported_mute: bool,
}

/// When the engine began to wait for an instrument's first trade, on either clock.
#[derive(Debug, Clone, Copy, Default)]
pub struct WatchedSince {
    pub wall: Option<Timestamp>,
    pub event: Option<Timestamp>,
}

#[derive(Debug)]
pub struct Instrument {
    pub feed: FeedId,
    pub feed_name: Arc<str>,
    pub symbol: Arc<str>,
    /// The symbol, with `@feed` if another feed has it too.
    pub label: Arc<str>,
    pub terms: Terms,
    /// Whether it is a future whose time is over.
    pub has_expired: bool,
    pub splits: Splits,
    pub jumps: Jumps,
    pub intake: Intake,
    pub prints: PrintFilter,
    /// Each keeps the event clock's reading from its start.
    pub open: OpenBars<Option<EventReading>>,
    /// The last price that passed the filter.
    pub last: Option<LastPrice>,
    /// The time of the first price whose changes count as profit. Earlier ones were only loaded.
    pub monitored_since: Option<Timestamp>,
    pub baselines: Baselines,
    pub history: History,
    pub bar_volatility: BarVolatility,
    pub cascade: Cascade,
    pub hours: Hours,
    /// Whether past hours have changed since the hourly correlations were worked out.
    pub hours_rewritten: bool,
    pub events: EventClock,
    pub traded_value: Option<TradedValue>,
    pub tails: Tails,
    pub ledger: Ledger,
    /// For the present bar's row.
    pub longer_horizons: Option<Box<LongerHorizons>>,
    /// The time of day's factor on the present bar's standard deviation.
    scale: f64,
    stale_after: Span,
    /// Whether the pace of its trades may make it stale sooner than that.
    is_paced: bool,
}

impl Instrument {
    pub fn new(id: FeedId, feed: &Feed, symbol: &str, plan: &Plan) -> Self {
        let tails = Tails::cold(&plan.tails);
        let terms = plan.horizons.iter().enumerate().map(|(index, horizon)| {
            let bars = if index == 0 {
                1
            } else {
                feed.calendar.bars_in(horizon.span)
            };
            Term {
                span: horizon.span,
                bars,
                stride: bars.div_ceil(WAITING_FORECASTS),
                record: 0,
                cascade: horizon.cascade,
            }
        });
        let mut history = History::default();
        history.set_window(plan.window());
        let mut instrument = Self {
            feed: id,
            feed_name: Arc::clone(&feed.name),
            symbol: symbol.into(),
            label: symbol.into(),
            terms: Terms::of(symbol, feed, plan),
            has_expired: false,
            splits: Splits::default(),
            jumps: Jumps::default(),
            intake: Intake::default(),
            prints: PrintFilter::new(plan.settings.filter.confirmations),
            open: OpenBars::new(plan.bar, feed.lateness),
            last: None,
            monitored_since: None,
            baselines: Baselines::default(),
            history,
            bar_volatility: BarVolatility::new(plan),
            cascade: Cascade::new(plan.bar),
            hours: Hours::default(),
            hours_rewritten: false,
            longer_horizons: None,
            events: EventClock::new(plan),
            traded_value: None,
            ledger: Ledger::new(terms, &tails),
            tails,
            scale: 1.0,
            stale_after: Span::ZERO,
            is_paced: feed.source == Source::Live && plan.settings.clock.stale_after.is_none(),
        };
        instrument.set_filter(plan);
        instrument.tune(plan);
        instrument
    }

    /// An index passes no print filter. The options' marks pass none either, and holding back one
    /// of the two would show a hedged book a profit or a loss that is not there.
    pub fn set_filter(&mut self, plan: &Plan) {
        let mut confirmations = plan.settings.filter.confirmations;
        if self.terms.is_derived() {
            confirmations = 1;
        }
        self.prints.set_confirmations(confirmations);
    }

    /// Takes a trade whose price and time have been checked. The oldest open bar ends at
    /// `first_end`. Returns whether it gave the first live price.
    #[inline(always)]
    pub fn trade(&mut self, trade: &Trade, first_end: Timestamp, feed: &mut Feed) -> bool {
        if !feed.calendar.is_open(trade.time) {
            feed.reject(Rejection::MarketClosed, 1);
            return false;
        }
        let print = Print::from(trade);
        if let Some(latest) = self.intake.latest
            && trade.time < latest
        {
            self.trade_out_of_order(&print, latest, first_end, feed);
            return false;
        }
        self.intake.latest = Some(trade.time);
        let verdict = self.prints.check(print);
        if verdict.refuted > 0 {
            feed.reject(Rejection::Outlier, verdict.refuted);
        }
        let Some(print) = verdict.passed else {
            return false;
        };
        let is_first = self.monitored_since.is_none();
        if is_first {
            self.begin_monitoring(print.time, print.time, &feed.calendar);
        }
        self.add_to_bar(&print, first_end);
        let adjusted = print.price * self.splits.factor(print.time);
        self.events.observe(&print, adjusted);
        self.last = Some(LastPrice {
            time: print.time,
            price: print.price,
        });
        is_first
    }

    /// A trade older than the latest counts in its bar, but is no news about the price.
    #[cold]
    fn trade_out_of_order(
        &mut self,
        print: &Print,
        latest: Timestamp,
        first_end: Timestamp,
        feed: &mut Feed,
    ) {
        if latest - print.time > feed.lateness.max(SLACK) {
            feed.reject(Rejection::Late, 1);
        } else if self.prints.is_near(print.time, print.price) {
            self.add_to_bar(print, first_end);
        } else {
            feed.reject(Rejection::Outlier, 1);
        }
    }

    #[inline(always)]
    fn add_to_bar(&mut self, print: &Print, first_end: Timestamp) {
        let wait = self.wait_until(print.time);
        let reading = || self.events.reading();
        let bar = self.open.at(print.time, first_end, print.price, reading);
        bar.add(print, wait);
    }

    /// The wait since the last price. A silence that ran into a gap says only that the instrument
    /// can be that slow, so it counts up to the limit of staleness.
    #[inline]
    fn wait_until(&self, time: Timestamp) -> Span {
        let wait = self.last.map_or(Span::ZERO, |last| time - last.time);
        wait.clamp(Span::ZERO, self.stale_after)
    }

    /// Call it before the first live price, which has the time `first_price`. `live_from` is when
    /// the live data begins, which for a bar is earlier.
    #[cold]
    pub fn begin_monitoring(
        &mut self,
        live_from: Timestamp,
        first_price: Timestamp,
        calendar: &Calendar,
    ) {
        let watched_from = live_from.min(self.intake.watched_since.wall.unwrap_or(live_from));
        self.monitored_since = Some(match self.last {
            Some(loaded) if calendar.open_time(loaded.time, watched_from) <= FRESH => {
                loaded.time.min(first_price)
            }
            _ => first_price,
        });
    }

    /// Takes a finished bar, as it is.
    pub fn candle(&mut self, candle: &Candle, first_end: Timestamp, feed: &Feed) {
        let end = candle
            .end()
            .min(first_end.max(self.open.end_of(candle.start)));
        let time = (end - Span::from_nanos(1)).max(candle.start);
        let quiet = candle.volume == Some(0.0) && self.newest_close(time) == Some(candle.close);
        // A flat candle without volume is left to the rule for silences, so that it can go stale.
        if quiet && feed.source != Source::Relayed && candle.length < Span::DAY {
            return;
        }
        let wait = if quiet {
            Span::ZERO
        } else {
            self.wait_until(time)
        };
        let bar = self.open.at(candle.start, first_end, candle.close, || None);
        if bar.time == Timestamp::MIN {
            (bar.open, bar.quiet) = (candle.open, quiet);
        }
        if bar.trades > 0 && candle.length == feed.calendar.bar() {
            // The bar was begun before a restart, and the candle includes those trades.
            bar.volume = None;
        }
        bar.quiet &= quiet;
        bar.range = PriceRange::join(bar.range, candle.range);
        let print = Print {
            time,
            price: candle.close,
            size: candle.volume.unwrap_or(0.0),
            trades: 0,
        };
        bar.add(&print, wait);
        if !quiet {
            self.note_price(time, candle.close);
        }
    }

    /// Takes a price that belongs to no bar here, unless a later one is known.
    pub fn note_price(&mut self, time: Timestamp, price: f64) {
        if self.last.is_none_or(|last| last.time <= time) {
            self.last = Some(LastPrice { time, price });
            self.prints.trust(time, price);
        }
    }

    /// A jump from before monitoring began changed no figure of profit, and the units in the
    /// settings are likely to be those after it. So it raises no suspicion.
    fn remember_jump(&mut self, jump: Jump) {
        if self.monitored_since.is_some_and(|since| since < jump.after) {
            self.jumps.add(jump);
        }
    }

    /// The latest move that may be a split which nobody has announced. It shows from the first
    /// trade after the pause, and does not wait for that bar to close.
    pub fn possible_split(&self, now: Timestamp, calendar: &Calendar) -> Option<Jump> {
        let opening = || {
            let (previous, bar) = (self.history.last()?, self.open.oldest()?);
            if self.monitored_since? >= previous.end {
                return None;
            }
            let first = bar.open.unwrap_or(bar.close) * self.splits.factor(bar.time);
            Jump::to(previous, bar.end, None, first, calendar)
        };
        let mut jumps = opening()
            .into_iter()
            .chain(self.jumps.0.iter().rev().copied());
        jumps.find(|jump| jump.is_suspected(&self.splits, now))
    }

    /// The close of the newest bar, open or committed, in the units of `time`.
    fn newest_close(&self, time: Timestamp) -> Option<f64> {
        let committed = || Some(self.last_close()? / self.splits.factor(time));
        self.open.newest().map(|bar| bar.close).or_else(committed)
    }
}
