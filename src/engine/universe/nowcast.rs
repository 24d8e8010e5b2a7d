//! The instruments' figures at one moment, with the trades of the open bar. They are worked out
//! when a rule or a snapshot first asks, so that a trade only has to store its price.

use std::cell::{OnceCell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use super::Universe;
use super::horizon::Variance;
use super::instrument::Instrument;
use super::instrument::forecast::Progress;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::engine::plan::{FIRST_BARS, Plan};
use crate::market::{FeedId, Span, Timestamp};
use crate::model::cascade::QuickLevels;
use crate::model::covariance::live::BarSoFar;
use crate::risk::Breach;
use crate::sample::{Calendar, Closure, Stretch};

pub struct Nowcast<'a> {
    pub plan: &'a Plan,
    pub clock: &'a Clock,
    pub universe: &'a Universe,
    /// Whether trades since the last closed bar count.
    pub(super) live: bool,
    /// No feed's time is taken to be later than this.
    as_of: Timestamp,
    bar: OnceCell<PresentBar>,
    /// Each feed's own next bars, by their number.
    pub(super) stretches: RefCell<BTreeMap<(FeedId, usize), Rc<Stretch>>>,
    /// Each instrument's own, by horizon.
    pub(super) variances: OnceCell<Vec<OnceCell<Option<Variance>>>>,
}

/// Every instrument's part in the present bar.
struct PresentBar {
    progress: Vec<Progress>,
    /// As the covariance model takes them; NaN where unknown.
    returns: Vec<f64>,
    variances: Vec<f64>,
    fraction: f64,
    nowcasts: Vec<Option<f64>>,
    quick_levels: Vec<OnceCell<Option<QuickLevels>>>,
}

impl<'a> Nowcast<'a> {
    pub fn new(clock: &'a Clock, universe: &'a Universe) -> Self {
        Self {
            plan: &universe.plan,
            clock,
            universe,
            live: true,
            as_of: Timestamp::MAX,
            bar: OnceCell::new(),
            stretches: RefCell::default(),
            variances: OnceCell::new(),
        }
    }

    /// As at the end of a bar that is closing, although the feeds' clocks have gone further.
    pub fn no_later_than(self, as_of: Timestamp) -> Self {
        Self { as_of, ..self }
    }

    /// The time that its prices are of.
    pub fn time(&self) -> Option<Timestamp> {
        let time = self.clock.time_of_prices().max(self.clock.closed_until())?;
        Some(if self.as_of == Timestamp::MAX {
            time
        } else {
            self.as_of
        })
    }

    /// As at the start of the present bar, whatever has traded since.
    pub fn committed(&self) -> Self {
        Self {
            live: false,
            ..Self::new(self.clock, self.universe)
        }
    }

    pub fn calendar(&self, index: InstrumentIndex) -> &'a Calendar {
        &self.clock[self.universe[index].feed].calendar
    }

    /// The event time of an instrument's feed.
    pub fn now(&self, index: InstrumentIndex) -> Option<Timestamp> {
        Some(self.feeds_time(index)?.min(self.as_of))
    }

    /// The same, however far it has gone.
    fn feeds_time(&self, index: InstrumentIndex) -> Option<Timestamp> {
        let instrument = &self.universe[index];
        let feed = self.clock[instrument.feed].now(self.clock.wall)?;
        let own = instrument.last.map_or(feed, |last| last.time);
        Some(feed.max(own))
    }

    /// The start of the present bar.
    pub(super) fn start(&self) -> Timestamp {
        let by_the_wall = || self.clock.wall.map(|wall| wall.floor(self.clock.bar));
        let start = self.clock.closed_until().or_else(by_the_wall);
        start.unwrap_or(Timestamp::from_nanos(0))
    }

    fn bar(&self) -> &PresentBar {
        self.bar.get_or_init(|| {
            let progress_of = |index| match self.clock.grid {
                Some(end) if self.live => {
                    let instrument = &self.universe[index];
                    let now = self.now(index).unwrap_or(self.start());
                    instrument.progress(end, now, &self.clock[instrument.feed])
                }
                _ => Progress::default(),
            };
            let progress: Vec<Progress> = self.universe.indices().map(progress_of).collect();
            let all = || self.universe.instruments.iter().zip(&progress);
            let so_far = |(instrument, p): (&Instrument, &Progress)| {
                let last_end = instrument.history.last().map(|bar| bar.end);
                if p.fraction > 0.0 || p.shock != 0.0 || last_end == Some(self.start()) {
                    p.shock / p.fraction.max(1.0).sqrt()
                } else {
                    f64::NAN
                }
            };
            let variances = all().map(|(i, _)| i.bar_volatility.variance().unwrap_or(f64::NAN));
            let nowcasts = all().map(|(i, p)| i.bar_volatility.nowcast(p.shock, p.fraction));
            PresentBar {
                returns: all().map(so_far).collect(),
                variances: variances.collect(),
                fraction: all().map(|(_, p)| p.fraction).fold(0.0, f64::max).min(1.0),
                nowcasts: nowcasts.collect(),
                quick_levels: vec![OnceCell::new(); progress.len()],
                progress,
            }
        })
    }

    pub fn progress(&self, index: InstrumentIndex) -> Progress {
        self.bar().progress[index]
    }

    /// The adjusted price.
    pub fn price(&self, index: InstrumentIndex) -> Option<f64> {
        if self.live {
            self.universe[index].adjusted_price()
        } else {
            self.universe[index].last_close()
        }
    }

    pub fn is_stale(&self, index: InstrumentIndex) -> bool {
        // A bar closes some time after its end. What went stale in that time must stay so.
        let closing = self.as_of + self.clock[self.universe[index].feed].lateness;
        let now = self.feeds_time(index).map(|time| time.min(closing));
        self.universe[index].is_stale(now, self.clock.wall, self.calendar(index))
    }

    pub fn is_open(&self, index: InstrumentIndex) -> bool {
        let time = self.now(index).or(self.clock.wall);
        time.is_none_or(|time| self.calendar(index).is_open(time))
    }

    /// The time up to which a wait for the next move tells something about the market. In an
    /// outage or a closed market, it tells nothing.
    pub fn waited_until(&self, index: InstrumentIndex) -> Option<Timestamp> {
        let feed = &self.clock[self.universe[index].feed];
        if !feed.status.connected || !self.is_open(index) {
            return None;
        }
        self.now(index)
    }

    /// The bar-clock model's variance with the bar so far, and the time of day divided out.
    pub(super) fn model_nowcast(&self, index: InstrumentIndex) -> Option<f64> {
        self.bar().nowcasts[index]
    }

    /// The bar-clock model's variance over one bar. `own` replaces its nowcast.
    pub(super) fn bar_variance(&self, index: InstrumentIndex, own: Option<f64>) -> Option<f64> {
        let nowcast = self.model_nowcast(index)?;
        Some(own.unwrap_or(nowcast) * self.universe[index].time_of_day())
    }

    pub(super) fn quick_levels(&self, index: InstrumentIndex) -> Option<QuickLevels> {
        *self.bar().quick_levels[index].get_or_init(|| {
            let (progress, end) = (self.progress(index), self.start() + self.clock.bar);
            let instrument = &self.universe[index];
            instrument.quick_levels(progress.swing, progress.fraction, end, self.calendar(index))
        })
    }

    /// The bar so far, as the covariance model takes it.
    pub(super) fn so_far(&self) -> BarSoFar<'_> {
        let bar = self.bar();
        BarSoFar {
            returns: &bar.returns,
            variances: &bar.variances,
            fraction: bar.fraction,
        }
    }

    pub fn volatility(&self, index: InstrumentIndex) -> Option<f64> {
        Some(self.bar_variance(index, None)?.sqrt() * self.calendar(index).bars_per_year().sqrt())
    }

    /// The days of trading that an instrument's VaR rests on, each counted as a whole day.
    pub fn history_seconds(&self, index: InstrumentIndex) -> f64 {
        self.universe[index].days_of_history(self.calendar(index), self.plan) * Span::DAY.seconds()
    }

    /// The time until an instrument has the bars for its first figures. It is unknown before the
    /// first trade.
    pub fn warm_up_seconds(&self, index: InstrumentIndex) -> Option<f64> {
        let instrument = &self.universe[index];
        instrument.last?;
        if self.universe.has_risk(index) {
            return None;
        }
        // The first bar gives no return, and the present one is partly over.
        let further_bars = FIRST_BARS.saturating_sub(instrument.history.bars().len());
        let rest_of_bar = (self.clock.grid? - self.now(index)?).max(Span::ZERO);
        Some((self.plan.bar * further_bars as i64 + rest_of_bar).seconds())
    }

    pub fn event_volatility(&self, index: InstrumentIndex) -> Option<f64> {
        let instrument = &self.universe[index];
        if !instrument.bar_volatility.is_ready() {
            return None;
        }
        let now = self.waited_until(index).unwrap_or(Timestamp::MIN);
        let per_second = instrument.events.reading()?.variance_per_second(now);
        Some((per_second * self.calendar(index).seconds_per_year()).sqrt())
    }

    /// The bar-clock volatility over its own average in the window.
    pub fn volatility_jump(&self, index: InstrumentIndex) -> Option<f64> {
        let typical = self.universe[index].typical_variance()?;
        Some((self.bar().nowcasts[index]? / typical).sqrt())
    }

    pub fn overnight_deviation(&self, index: InstrumentIndex) -> Option<f64> {
        let (instrument, calendar) = (&self.universe[index], self.calendar(index));
        let known = calendar.has_nights() && instrument.bar_volatility.is_ready();
        known.then(|| instrument.closed_variance(Closure::Night, calendar).sqrt())
    }

    /// The fall in price since the last close, as a fraction, also across a gap or a night.
    pub fn loss(&self, index: InstrumentIndex) -> Option<f64> {
        let has_closed = self.universe[index].history.last().is_some();
        has_closed.then(|| -self.progress(index).whole.exp_m1())
    }

    /// The fall and the VaR, if the present bar's forecast is breached as the price now stands,
    /// or the last bar's was.
    pub fn breach(&self, index: InstrumentIndex, confidence: usize) -> Option<Breach> {
        let (ledger, progress) = (&self.universe[index].ledger, self.progress(index));
        let now = ledger.open_forecast().and_then(|forecast| {
            let var = forecast.levels[confidence].var;
            // While late trades keep the bar open, the fall spans more than that one bar.
            let limit = var * progress.fraction.max(1.0).sqrt();
            Breach::of(-progress.whole, limit / progress.share_of_one_bar)
        });
        now.or(ledger.last_breach(confidence))
    }
}
