//! An instrument's volatility on the event clock: the variance of the move between stopping
//! times, over the expected wait for the next one.

use std::collections::VecDeque;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::bar_volatility::ewma;
use crate::engine::averages::RunningMean;
use crate::engine::plan::{FIRST_BARS, Named, Plan};
use crate::engine::snapshot::{DurationView, ModelView, finite, parameters};
use crate::market::{Span, Timestamp};
use crate::model::{duration, volatility};
use crate::sample::{Print, StoppingTimes};

/// The threshold is the larger of these many one-minute standard deviations and ticks.
const THRESHOLD_DEVIATIONS: f64 = 0.5;
const THRESHOLD_TICKS: f64 = 2.5;
/// The threshold is changed only when it is off by this factor, as each change resets the models.
const RETUNE_BEYOND: f64 = 1.4;
/// How much of an unusually long wait counts towards the expected one.
const WAIT_GAIN: f64 = 0.15;
/// The filter needs some thirty stops to forget a calm. Meanwhile the reading is at least the
/// variance realised over the last few, less this many usual ones: more than chance ever gives.
const BURST_MARGIN: f64 = 3.0;
const BURST_STOPS: usize = 8;
/// One sweep of the order book makes many stops in no time at all.
const SHORTEST_BURST_SECONDS: f64 = 5.0;
/// Until this many stops, the figure would only echo the bar clock's.
const FEWEST_STOPS: u64 = 3;
const SCORE_MEMORY: usize = 2000;
/// The weight that a live duration filter gives to the latest wait.
const GAINS: std::ops::RangeInclusive<f64> = 0.1..=0.2;

/// The event clock's reading, apart from the wait that goes on after it is taken.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct EventReading {
    variance: f64,
    expected_seconds: f64,
    waiting_since: Option<Timestamp>,
    /// The summed squares of the last few moves, and the seconds that they took.
    burst_squares: f64,
    burst_seconds: f64,
    usual_per_second: f64,
}

impl EventReading {
    /// A `now` before the last stop, as is given during an outage, means no wait at all.
    pub fn variance_per_second(&self, now: Timestamp) -> f64 {
        let wait = self
            .waiting_since
            .map_or(0.0, |since| (now - since).seconds().max(0.0));
        let overdue = (wait - self.expected_seconds).max(0.0);
        let modelled = self.variance / (self.expected_seconds + WAIT_GAIN * overdue);
        let realised = self.burst_squares / (self.burst_seconds + wait).max(SHORTEST_BURST_SECONDS);
        modelled.max(realised - BURST_MARGIN * self.usual_per_second)
    }
}

/// The part of the clock that outlives a restart.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EventModels {
    threshold: f64,
    /// The typical move that the models are scaled to; the threshold, unless that is tiny.
    scale: f64,
    unit: Span,
    stops: u64,
    pub garch: Fitted<volatility::Filter>,
    pub durations: Vec<Fitted<duration::Filter>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Fitted<F> {
    pub name: Arc<str>,
    pub filter: F,
    pub fitted: bool,
    score: RunningMean,
}

impl<F> Fitted<F> {
    fn cold(name: &Arc<str>, filter: F) -> Self {
        Self {
            name: Arc::clone(name),
            filter,
            fitted: false,
            score: RunningMean::default(),
        }
    }
}

/// How far the clock has come, for a refit to tell what it has missed.
#[derive(Debug, Clone, Copy)]
pub struct EventCount {
    /// The changes of threshold so far, after which a refit under way is of no use.
    pub revision: u64,
    pub stops: u64,
}

/// Its serde form leaves out the models, which a checkpoint keeps apart.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct EventClock {
    #[serde(skip)]
    pub models: Option<EventModels>,
    stops: StoppingTimes,
    /// Whether a gap has cut the present wait, so that the next price starts a new one.
    interrupted: bool,
    /// The last waits, in units, and log returns. Its room is reserved, so trades do not allocate.
    window: VecDeque<(f32, f32)>,
    capacity: usize,
    /// The bar clock's variance over its window.
    usual_per_second: f64,
    revision: u64,
    /// The count of stops at the last refit.
    pub fitted_at: u64,
}

impl EventClock {
    pub fn new(plan: &Plan) -> Self {
        Self {
            models: None,
            stops: StoppingTimes::default(),
            interrupted: false,
            window: VecDeque::with_capacity(plan.window()),
            capacity: plan.window(),
            usual_per_second: f64::INFINITY,
            revision: 0,
            fitted_at: 0,
        }
    }

    /// Takes over earlier models, if they count in the same unit. A new model starts cold.
    pub fn inherit(&mut self, mut old: EventModels, plan: &Plan) {
        if old.unit != plan.settings.clock.duration_unit {
            return;
        }
        let Some(first) = old.durations.first() else {
            return;
        };
        let mut durations = cold_durations(plan, first.filter.expected());
        for new in &mut durations {
            if let Some(twin) = old.durations.iter().find(|old| old.name == new.name) {
                *new = twin.clone();
            }
        }
        old.durations = durations;
        self.models = Some(old);
    }

    /// Takes over an earlier clock's window, once `inherit` has taken its models.
    pub fn inherit_window(&mut self, old: Self) {
        if self.models.is_some() {
            (self.stops, self.interrupted) = (old.stops, old.interrupted);
            (self.revision, self.fitted_at) = (old.revision, old.fitted_at);
            self.usual_per_second = old.usual_per_second;
            let excess = old.window.len().saturating_sub(self.capacity);
            self.window.extend(old.window.into_iter().skip(excess));
        }
    }

    /// Looks at a filtered price, adjusted for splits.
    #[inline]
    pub fn observe(&mut self, print: &Print, price: f64) {
        let Some(models) = &mut self.models else {
            return;
        };
        if self.interrupted {
            (self.stops, self.interrupted) = (StoppingTimes::default(), false);
        }
        let confirmed = print.trades > 1;
        if let Some(stop) = self
            .stops
            .observe(print.time, price, models.threshold, confirmed)
        {
            // Whole units of both times, not of the wait, so that the rounding does not add up.
            let units = |time: Timestamp| time.nanos().div_euclid(models.unit.nanos());
            let wait = units(print.time).saturating_sub(units(stop.since)).max(0) as f64;
            models.update(wait, stop.log_return);
            if self.window.len() == self.capacity {
                self.window.pop_front();
            }
            self.window.push_back((wait as f32, stop.log_return as f32));
        }
    }

    pub fn interrupt(&mut self) {
        self.interrupted = true;
    }

    /// Sets the threshold from the usual one-minute variance and the tick.
    pub fn tune(&mut self, minute_variance: f64, tick: f64, plan: &Plan) {
        let clock = &plan.settings.clock;
        let learnt = (THRESHOLD_DEVIATIONS * minute_variance.sqrt()).max(THRESHOLD_TICKS * tick);
        let threshold = clock.threshold.unwrap_or(learnt);
        self.usual_per_second = minute_variance / Span::MINUTE.seconds();
        let per_unit = self.usual_per_second * clock.duration_unit.seconds();
        let scale = match threshold {
            0.0 => tick.max(per_unit.sqrt()),
            _ => threshold,
        };
        // A random walk takes as long to move by the threshold as it takes to gain that variance.
        let mut expected = scale * scale / per_unit;
        let mut variance = scale * scale;
        let mut stops = 0;
        if let Some(old) = &self.models {
            let ratio = scale / old.scale;
            let near = (1.0 / RETUNE_BEYOND..RETUNE_BEYOND).contains(&ratio);
            if old.threshold == threshold || (near && clock.threshold.is_none()) {
                return;
            }
            // Moves grow with the threshold and waits with its square, so the volatility stays.
            expected = old.durations[0].filter.expected() * ratio * ratio;
            variance = old.garch.filter.variance() * ratio * ratio;
            stops = old.stops;
            for (wait, log_return) in &mut self.window {
                *wait = (*wait * (ratio * ratio) as f32).round();
                *log_return *= ratio as f32;
            }
        }
        self.revision += 1;
        self.models = Some(EventModels {
            threshold,
            scale,
            unit: clock.duration_unit,
            stops,
            garch: Fitted::cold(&plan.event_garch.name, ewma(variance)),
            durations: cold_durations(plan, expected),
        });
    }

    pub fn reading(&self) -> Option<EventReading> {
        let models = self.published()?;
        let expected_seconds = models.durations[0].filter.expected() * models.unit.seconds();
        let last = self.window.len().checked_sub(BURST_STOPS);
        let last = last
            .into_iter()
            .flat_map(|first| self.window.range(first..));
        let (burst_squares, burst_seconds) =
            last.fold((0.0, 0.0), |(squares, seconds), &(wait, log_return)| {
                let wait = f64::from(wait) * models.unit.seconds();
                (squares + f64::from(log_return).powi(2), seconds + wait)
            });
        (expected_seconds > 0.0).then(|| EventReading {
            burst_squares,
            burst_seconds,
            usual_per_second: self.usual_per_second,
            variance: models.garch.filter.variance(),
            expected_seconds,
            waiting_since: if self.interrupted {
                None
            } else {
                self.stops.waiting_since()
            },
        })
    }

    pub fn count(&self) -> EventCount {
        EventCount {
            revision: self.revision,
            stops: self.models.as_ref().map_or(0, |models| models.stops),
        }
    }

    /// Whether the window is long enough for a fit, and has changed since the last.
    pub fn is_worth_fitting(&self, plan: &Plan) -> bool {
        self.window.len() >= plan.first_fit() && self.count().stops != self.fitted_at
    }

    /// The last `count` waits and returns, or as many as the window has.
    pub fn recent(&self, count: usize) -> (Vec<f64>, Vec<f64>) {
        let last = self.window.range(self.window.len().saturating_sub(count)..);
        last.map(|&(wait, r)| (f64::from(wait), f64::from(r)))
            .unzip()
    }

    pub fn garch_view(&self) -> Option<ModelView> {
        let garch = &self.published()?.garch;
        garch.fitted.then(|| ModelView {
            name: Arc::clone(&garch.name),
            fitted: true,
            parameters: parameters(garch.filter.model().parameters()),
            score: None,
        })
    }

    /// The expected wait of the duration model with this index.
    pub fn expected_seconds(&self, model: usize) -> Option<f64> {
        let models = self.published()?;
        Some(models.durations[model].filter.expected() * models.unit.seconds())
    }

    /// That model's probability of a wait as long as the one that goes on at `now`.
    pub fn wait_probability(&self, model: usize, now: Timestamp) -> Option<f64> {
        let models = self.published()?;
        let wait = (now - self.stops.waiting_since()?).max(Span::ZERO);
        let units = (wait.nanos() / models.unit.nanos()) as f64;
        Some(models.durations[model].filter.survival(units))
    }

    /// `now` is absent while the wait says nothing, as in an outage.
    pub fn duration_views(&self, now: Option<Timestamp>) -> Vec<DurationView> {
        let models = self.published().into_iter().flat_map(|m| &m.durations);
        let view = |(index, model): (usize, &Fitted<duration::Filter>)| DurationView {
            model: ModelView {
                name: Arc::clone(&model.name),
                fitted: model.fitted,
                parameters: parameters(model.filter.parameters()),
                score: model.score.after(FIRST_BARS),
            },
            expected_seconds: self.expected_seconds(index).and_then(finite),
            wait_probability: now
                .and_then(|now| self.wait_probability(index, now))
                .and_then(finite),
        };
        models.enumerate().map(view).collect()
    }

    fn published(&self) -> Option<&EventModels> {
        self.models
            .as_ref()
            .filter(|models| models.stops >= FEWEST_STOPS)
    }
}

impl EventModels {
    fn update(&mut self, wait: f64, log_return: f64) {
        self.stops += 1;
        self.garch.filter.update(log_return);
        for model in &mut self.durations {
            let expected = model.filter.expected();
            model
                .score
                .add(expected.ln() + wait / expected, SCORE_MEMORY);
            model.filter.update(wait);
        }
    }
}

fn cold_durations(plan: &Plan, expected: f64) -> Vec<Fitted<duration::Filter>> {
    let cold = |model: &Named<duration::Spec>| {
        Fitted::cold(
            &model.name,
            responsive(duration::Filter::cold(&model.spec, expected)),
        )
    };
    plan.durations.iter().map(cold).collect()
}

/// A calm window fits a gain near 0, and such a filter would ignore a shock.
pub fn responsive(filter: duration::Filter) -> duration::Filter {
    filter.with_gain(GAINS)
}
