//! One instrument: its prices, its models on both clocks, and its ledger.

mod commit;
mod outlook;
mod saved;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(super) use commit::Committed;
pub(super) use outlook::Progress;
pub(super) use saved::SavedInstrument;

use super::averages::{Overnight, RunningMean};
use super::bar_volatility::BarVolatility;
use super::event_clock::{EventClock, EventReading};
use super::feed::Feed;
use super::history::History;
use super::plan::Plan;
use crate::market::{Bar, Rejection, Span, Timestamp, Trade};
use crate::model::level;
use crate::risk::{Ledger, Tails, Term};
use crate::sample::{Calendar, OpenBars, Print, PrintFilter, SLACK, Season, Silence, Splits};

/// A symbol keeps few forecasts of a long horizon waiting, as there may be thousands of symbols.
const WAITING_FORECASTS: usize = 12;

/// A price and when it traded.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct LastPrice {
    pub time: Timestamp,
    pub price: f64,
}

/// The level of traded value, once its model is fitted.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct TradedValue {
    pub name: Arc<str>,
    pub filter: level::Filter,
    pub shifts: u64,
    /// Whether the last bar was a permanent shift.
    pub shifted: bool,
}

/// What the instrument has learnt beside its models.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Baselines {
    pub bars: u64,
    /// The last trade in a committed bar.
    last_committed: Option<Timestamp>,
    silence: Silence,
    pub season: Season,
    /// The slow mean of squared returns, with the time of day divided out.
    typical: RunningMean,
    overnight: Overnight,
}

/// What only this run of the engine has seen.
#[derive(Debug, Clone)]
pub(super) struct Intake {
    pub trades: u64,
    pub lost: u64,
    pub refused: bool,
    /// What the node that has its trades says of it.
    pub said_stale: Option<bool>,
    /// The latest trade that reached the print filter.
    latest: Timestamp,
    prints: PrintFilter,
    pub open: OpenBars<Option<EventReading>>,
    /// The wall time and the event time at which the engine began to wait for a first trade.
    pub watched_since: (Option<Timestamp>, Option<Timestamp>),
    /// Whether its never having traded has been reported.
    pub reported_mute: bool,
}

#[derive(Debug)]
pub(super) struct Instrument {
    pub feed: usize,
    pub symbol: Arc<str>,
    /// The symbol, with `@feed` if another feed has it too.
    pub label: Arc<str>,
    pub splits: Splits,
    pub intake: Intake,
    /// The last price that passed the filter.
    pub last: Option<LastPrice>,
    pub baselines: Baselines,
    pub history: History,
    pub bar_volatility: BarVolatility,
    pub events: EventClock,
    pub level: Option<TradedValue>,
    pub tails: Tails,
    pub ledger: Ledger,
    /// The time of day's factor on the present bar's standard deviation.
    pub scale: f64,
    stale_after: Span,
}

impl Instrument {
    pub(super) fn new(index: usize, feed: &Feed, symbol: &str, plan: &Plan) -> Self {
        let tails = Tails::cold(&plan.tails);
        let terms = plan.horizons.iter().enumerate().map(|(index, horizon)| {
            let bars = horizon_bars(index, horizon.span, &feed.calendar);
            Term {
                span: horizon.span,
                bars,
                stride: bars.div_ceil(WAITING_FORECASTS),
                record: 0,
            }
        });
        let mut history = History::default();
        history.set_window(plan.window());
        let mut instrument = Self {
            feed: index,
            symbol: symbol.into(),
            label: symbol.into(),
            splits: Splits::default(),
            intake: Intake {
                trades: 0,
                lost: 0,
                refused: false,
                said_stale: None,
                latest: Timestamp::MIN,
                prints: PrintFilter::new(plan.settings.filter.confirmations),
                open: OpenBars::new(plan.bar, feed.lateness),
                watched_since: (None, None),
                reported_mute: false,
            },
            last: None,
            baselines: Baselines::default(),
            history,
            bar_volatility: BarVolatility::new(plan),
            events: EventClock::new(plan),
            level: None,
            ledger: Ledger::new(terms, &tails),
            tails,
            scale: 1.0,
            stale_after: Span::ZERO,
        };
        instrument.tune(plan);
        instrument
    }

    /// Takes a trade whose price and time have been checked. The oldest open bar ends at
    /// `first_end`.
    #[inline]
    pub(super) fn trade(&mut self, trade: &Trade, first_end: Timestamp, feed: &mut Feed) {
        let print = Print::from(trade);
        if trade.time < self.intake.latest {
            return self.trade_out_of_order(&print, first_end, feed);
        }
        self.intake.latest = trade.time;
        let verdict = self.intake.prints.check(print);
        if verdict.refuted > 0 {
            feed.reject(Rejection::Outlier, verdict.refuted);
        }
        if let Some(print) = verdict.passed {
            self.add_to_bar(&print, first_end);
            let adjusted = print.price * self.splits.factor(print.time);
            self.events.observe(&print, adjusted);
            self.last = Some(LastPrice {
                time: print.time,
                price: print.price,
            });
        }
    }

    /// A trade older than the latest counts in its bar, but is no news about the price.
    #[cold]
    fn trade_out_of_order(&mut self, print: &Print, first_end: Timestamp, feed: &mut Feed) {
        if self.intake.latest - print.time > feed.lateness.max(SLACK) {
            feed.reject(Rejection::Late, 1);
        } else if self.intake.prints.is_near(print.time, print.price) {
            self.add_to_bar(print, first_end);
        } else {
            feed.reject(Rejection::Outlier, 1);
        }
    }

    #[inline]
    fn add_to_bar(&mut self, print: &Print, first_end: Timestamp) {
        // A silence that ran into a gap says only that the instrument can be that slow.
        let wait = self.last.map_or(Span::ZERO, |last| print.time - last.time);
        let wait = wait.clamp(Span::ZERO, self.stale_after);
        let pace = || self.events.reading();
        let bar = (self.intake.open).at(print.time, first_end, print.price, pace);
        bar.add(print, wait);
    }

    /// Takes a finished bar, as it is.
    pub(super) fn bar(&mut self, bar: &Bar, first_end: Timestamp, relayed: bool) {
        let end = (bar.start + bar.length).min(first_end.max(self.intake.open.end_of(bar.start)));
        let time = (end - Span::from_nanos(1)).max(bar.start);
        let last_close = self.last_close(time);
        let quiet = bar.volume == Some(0.0) && last_close == Some(bar.close);
        // A flat candle without volume is left to the rule for silences, so that it can go stale.
        if quiet && !relayed && bar.length < Span::DAY {
            return;
        }
        let wait = self.last.map_or(Span::ZERO, |last| time - last.time);
        let wait = wait.clamp(Span::ZERO, self.stale_after);
        let open = (self.intake.open).at(bar.start, first_end, bar.close, || None);
        if open.time == Timestamp::MIN {
            (open.open, open.quiet) = (bar.open, quiet);
        }
        open.quiet &= quiet;
        let print = Print {
            time,
            price: bar.close,
            size: bar.volume.unwrap_or(0.0),
            trades: 0,
        };
        open.add(&print, if quiet { Span::ZERO } else { wait });
        if !quiet {
            self.note_price(time, bar.close);
        }
    }

    /// Takes a price that belongs to no bar here, unless a later one is known.
    pub(super) fn note_price(&mut self, time: Timestamp, price: f64) {
        if self.last.is_none_or(|last| last.time <= time) {
            self.last = Some(LastPrice { time, price });
            self.intake.prints.trust(time, price);
        }
    }

    /// Counts the trades that the print filter still holds, at the end of the input.
    pub(super) fn give_up_held(&mut self) -> u64 {
        self.intake.prints.give_up()
    }

    /// The close of the newest bar, open or committed, in the units of `time`.
    fn last_close(&self, time: Timestamp) -> Option<f64> {
        let committed = || Some(self.history.last()?.close / self.splits.factor(time));
        self.intake
            .open
            .newest()
            .map(|bar| bar.close)
            .or_else(committed)
    }
}

/// The bars of trading in the horizon with this index. The first is always one bar.
pub(super) fn horizon_bars(index: usize, span: Span, calendar: &Calendar) -> usize {
    if index == 0 {
        1
    } else {
        calendar.bars_in(span)
    }
}
