//! The engine's figures at one moment. Each is worked out when a rule or a snapshot first asks,
//! so that a trade only has to store its price.

use std::cell::OnceCell;

use super::Engine;
use super::book::{Exposure, Opening};
use super::instrument::{Instrument, Progress};
use super::symbols::EVERY;
use crate::market::Timestamp;
use crate::model::covariance::Symmetric;
use crate::model::covariance::live::{BarSoFar, Outlook};
use crate::risk::{Covariance, Method, RiskLevel};
use crate::sample::Calendar;

pub(super) struct Readings<'a> {
    pub engine: &'a Engine,
    /// Whether trades since the last closed bar count.
    live: bool,
    /// No feed's time is taken to be later than this.
    as_of: Timestamp,
    bar: OnceCell<PresentBar>,
    books: Vec<BookCache>,
}

/// Every instrument's part in the present bar.
struct PresentBar {
    progress: Vec<Progress>,
    /// As the covariance model takes them; NaN where unknown.
    returns: Vec<f64>,
    variances: Vec<f64>,
    fraction: f64,
    nowcasts: Vec<Option<f64>>,
}

struct BookCache {
    exposure: OnceCell<Option<Exposure>>,
    /// By horizon.
    spreads: Vec<OnceCell<Option<Spread>>>,
}

/// The spread of a portfolio's profit over one horizon.
pub(super) struct Spread {
    pub covariance: Covariance,
    /// Each member's covariance with the portfolio.
    pub marginal_covariances: Vec<f64>,
    pub deviation: f64,
}

impl<'a> Readings<'a> {
    pub(super) fn live(engine: &'a Engine, as_of: Option<Timestamp>) -> Self {
        let cache = |_| BookCache {
            exposure: OnceCell::new(),
            spreads: engine
                .plan
                .horizons
                .iter()
                .map(|_| OnceCell::new())
                .collect(),
        };
        Self {
            engine,
            live: true,
            as_of: as_of.unwrap_or(Timestamp::MAX),
            bar: OnceCell::new(),
            books: engine.books.iter().map(cache).collect(),
        }
    }

    /// As at the start of the present bar, whatever has traded since.
    pub(super) fn committed(engine: &'a Engine) -> Self {
        Self {
            live: false,
            ..Self::live(engine, None)
        }
    }

    fn instrument(&self, index: usize) -> (&'a Instrument, &'a Calendar) {
        let instrument = &self.engine.instruments[index];
        (instrument, &self.engine.feeds[instrument.feed].calendar)
    }

    /// The event time of an instrument's feed.
    pub(super) fn now(&self, index: usize) -> Option<Timestamp> {
        let instrument = &self.engine.instruments[index];
        let feed = self.engine.feeds[instrument.feed].now(self.engine.wall)?;
        let own = instrument.last.map_or(feed, |last| last.time);
        Some(feed.max(own).min(self.as_of))
    }

    fn start(&self) -> Timestamp {
        let end = self.engine.grid.unwrap_or(Timestamp::from_nanos(0));
        end - self.engine.plan.bar
    }

    fn bar(&self) -> &PresentBar {
        self.bar.get_or_init(|| {
            let engine = self.engine;
            let progress = |(index, instrument): (usize, &Instrument)| {
                let end = engine.grid.filter(|_| self.live)?;
                let now = self.now(index).unwrap_or(self.start());
                Some(instrument.progress(end, now, &engine.feeds[instrument.feed]))
            };
            let all = engine.instruments.iter();
            let progress: Vec<Progress> = (all
                .clone()
                .enumerate()
                .map(|i| progress(i).unwrap_or_default()))
            .collect();
            let so_far = |(instrument, p): (&Instrument, &Progress)| {
                let last_end = instrument.history.last().map(|slot| slot.end);
                match p.fraction > 0.0 || p.shock != 0.0 || last_end == Some(self.start()) {
                    true => p.shock / p.fraction.max(1.0).sqrt(),
                    false => f64::NAN,
                }
            };
            let nowcast =
                |(i, p): (&Instrument, &Progress)| i.bar_volatility.nowcast(p.shock, p.fraction);
            PresentBar {
                returns: all.clone().zip(&progress).map(so_far).collect(),
                variances: (all
                    .clone()
                    .map(|i| i.bar_volatility.variance().unwrap_or(f64::NAN)))
                .collect(),
                fraction: progress
                    .iter()
                    .map(|p| p.fraction)
                    .fold(0.0, f64::max)
                    .min(1.0),
                nowcasts: all.zip(&progress).map(nowcast).collect(),
                progress,
            }
        })
    }

    pub(super) fn progress(&self, index: usize) -> Progress {
        self.bar().progress[index]
    }

    pub(super) fn is_stale(&self, index: usize) -> bool {
        let (instrument, calendar) = self.instrument(index);
        instrument.is_stale(self.now(index), self.engine.wall, calendar)
    }

    pub(super) fn is_open(&self, index: usize) -> bool {
        let time = self.now(index).or(self.engine.wall);
        time.is_none_or(|time| self.instrument(index).1.is_open(time))
    }

    /// The time up to which a wait for the next move tells something about the market.
    pub(super) fn waited_until(&self, index: usize) -> Option<Timestamp> {
        let feed = &self.engine.feeds[self.engine.instruments[index].feed];
        self.now(index)
            .filter(|_| feed.status.connected && self.is_open(index))
    }

    /// The standard deviation of an instrument's return over the horizon with this index.
    fn deviation(&self, index: usize, horizon: usize, summed: Option<f64>) -> Option<f64> {
        let (instrument, calendar) = self.instrument(index);
        let first = self.bar().nowcasts[index]?;
        let variance = instrument.variance_over(horizon, first, summed, self.start(), calendar)?;
        Some(variance.sqrt())
    }

    pub(super) fn volatility(&self, index: usize) -> Option<f64> {
        Some(self.deviation(index, 0, None)? * self.instrument(index).1.bars_per_year().sqrt())
    }

    pub(super) fn event_volatility(&self, index: usize) -> Option<f64> {
        let (instrument, calendar) = self.instrument(index);
        instrument.bar_volatility.filter()?;
        let now = self.waited_until(index).unwrap_or(Timestamp::MIN);
        let per_second = instrument.events.reading()?.variance_per_second(now);
        Some((per_second * calendar.seconds_per_year()).sqrt())
    }

    /// The bar-clock volatility over its own average in the window.
    pub(super) fn volatility_jump(&self, index: usize) -> Option<f64> {
        let typical = self.instrument(index).0.typical_variance()?;
        Some((self.bar().nowcasts[index]? / typical).sqrt())
    }

    pub(super) fn overnight_deviation(&self, index: usize) -> Option<f64> {
        let (instrument, calendar) = self.instrument(index);
        let known = calendar.has_nights() && instrument.bar_volatility.filter().is_some();
        known.then(|| instrument.overnight_variance(calendar).sqrt())
    }

    /// A long position's VaR and expected shortfall, as fractions of its value.
    pub(super) fn symbol_level(
        &self,
        index: usize,
        horizon: usize,
        level: usize,
    ) -> Option<RiskLevel> {
        let multiplier = self.instrument(index).0.ledger.multiplier(horizon, level);
        Some(
            multiplier
                .times(self.deviation(index, horizon, None)?)
                .at_most(1.0),
        )
    }

    /// The covariance of some instruments over a horizon of `bars`.
    pub(super) fn covariance(&self, members: &[usize], horizon: usize) -> Option<Covariance> {
        let outlook = if members.len() > 1 {
            if !members.iter().all(|&member| self.engine.has_risk(member)) {
                return None;
            }
            let bar = self.bar();
            let so_far = BarSoFar {
                returns: &bar.returns,
                variances: &bar.variances,
                fraction: bar.fraction,
            };
            let bars = members
                .iter()
                .map(|&m| self.instrument(m).0.ledger.term(horizon).bars);
            (self.engine.covariance).outlook(&so_far, members, bars.max()?)
        } else {
            Outlook {
                correlation: Symmetric::from_fn(members.len(), |_, _| 1.0),
                variances: None,
            }
        };
        let deviation = |(place, &member): (usize, &usize)| {
            let summed = outlook.variances.as_ref().map(|own| own[place]);
            self.deviation(member, horizon, summed)
        };
        let deviations = members
            .iter()
            .enumerate()
            .map(deviation)
            .collect::<Option<_>>()?;
        Some(Covariance::new(deviations, outlook.correlation))
    }

    /// The one-bar covariance of two instruments, once they have been seen together enough.
    pub(super) fn pair(&self, a: usize, b: usize) -> Option<Covariance> {
        let known = self.engine.covariance.knows_pair(a, b);
        self.covariance(&[a, b], 0).filter(|_| known)
    }

    fn price(&self, index: usize) -> Option<f64> {
        let instrument = &self.engine.instruments[index];
        match self.live {
            true => instrument.adjusted_price(),
            false => instrument.history.last().map(|slot| slot.close),
        }
    }

    pub(super) fn exposure(&self, book: usize) -> Option<&Exposure> {
        let own = &self.engine.books[book];
        let empty = own.rebalanced && own.members.is_empty();
        let compute = || own.exposure(|index| self.price(index)).filter(|_| !empty);
        self.books[book].exposure.get_or_init(compute).as_ref()
    }

    pub(super) fn spread(&self, book: usize, horizon: usize) -> Option<&Spread> {
        let compute = || {
            let amounts = &self.exposure(book)?.amounts;
            let covariance = self.covariance(&self.engine.books[book].members, horizon)?;
            let marginal_covariances = covariance.times(amounts);
            Some(Spread {
                deviation: Covariance::deviation_from(amounts, &marginal_covariances),
                covariance,
                marginal_covariances,
            })
        };
        self.books[book].spreads[horizon]
            .get_or_init(compute)
            .as_ref()
    }

    pub(super) fn book_level(
        &self,
        book: usize,
        horizon: usize,
        level: usize,
    ) -> Option<RiskLevel> {
        let multiplier = self.engine.books[book]
            .state
            .ledger
            .multiplier(horizon, level);
        let level = multiplier.times(self.spread(book, horizon)?.deviation);
        Some(level.at_most(self.exposure(book)?.most_to_lose()))
    }

    /// Annualised, as a fraction of the gross value.
    pub(super) fn book_volatility(&self, book: usize) -> Option<f64> {
        let per_bar = self.spread(book, 0)?.deviation / self.exposure(book)?.gross;
        Some(per_bar * self.bars_per_year(book).sqrt())
    }

    fn bars_per_year(&self, book: usize) -> f64 {
        let members = self.engine.books[book].members.iter();
        (members.map(|&member| self.instrument(member).1.bars_per_year())).fold(0.0, f64::max)
    }

    /// What the present positions have lost since the last close, by this measure of each move.
    pub(super) fn loss(&self, book: usize, measure: fn(Progress) -> f64) -> Option<f64> {
        let values = &self.exposure(book)?.values;
        let positions = self.engine.books[book].holdings().iter().zip(values);
        let loss = positions.map(|(holding, value)| {
            let factors = holding.factors();
            let moves = factors.map(|(i, power)| f64::from(power) * measure(self.progress(i)));
            value * (-moves.sum::<f64>()).exp_m1()
        });
        Some(loss.sum())
    }

    /// Each position's share of the variance over a horizon. The shares sum to 1.
    pub(super) fn shares(&self, book: usize, horizon: usize) -> Option<Vec<f64>> {
        let (own, spread) = (&self.engine.books[book], self.spread(book, horizon)?);
        let positions = own.holdings().iter().zip(&self.exposure(book)?.values);
        let share = positions.map(|(holding, value)| {
            let marginal_covariances = own
                .loadings(holding)
                .map(|(m, power)| power * spread.marginal_covariances[m]);
            value * marginal_covariances.sum::<f64>() / spread.deviation.powi(2)
        });
        (spread.deviation > 0.0).then(|| share.collect())
    }

    pub(super) fn overnight_var(&self, book: usize) -> Option<f64> {
        let own = &self.engine.books[book];
        let nights: Vec<_> = own
            .members
            .iter()
            .map(|&m| self.overnight_deviation(m))
            .collect();
        nights.iter().flatten().next()?;
        let deviations = nights
            .into_iter()
            .map(|night| night.unwrap_or(0.0))
            .collect();
        let covariance = self.spread(book, 0)?.covariance.with_deviations(deviations);
        let multiplier = own.tails.level(self.engine.plan.tails.method, 0).var;
        Some(multiplier * covariance.deviation(&self.exposure(book)?.amounts))
    }

    /// The loss from a scenario's price shocks, and the one-bar VaR in that scenario.
    pub(super) fn scenario(&self, book: usize, scenario: usize) -> (Option<f64>, Option<f64>) {
        let (engine, own) = (self.engine, &self.engine.books[book]);
        let scenario = &engine.plan.settings.risk.scenarios[scenario];
        let mut changes = vec![0.0; engine.instruments.len()];
        for holding in own.holdings() {
            changes[holding.instrument] = scenario.prices.get(EVERY).copied().unwrap_or(0.0);
        }
        for (symbol, &change) in &scenario.prices {
            if let Ok(index) = engine.find("", symbol) {
                changes[index] = change;
            }
        }
        let shocked = own.exposure(|index| Some(self.price(index)? * (1.0 + changes[index])));
        let Some((before, after)) = self.exposure(book).zip(shocked) else {
            return (None, None);
        };
        let var = self.spread(book, 0).map(|spread| {
            let deviation = match scenario.correlation {
                Some(rho) => spread
                    .covariance
                    .deviation_at_correlation(&after.amounts, rho),
                None => spread.covariance.deviation(&after.amounts),
            };
            deviation * scenario.volatility.unwrap_or(1.0) * own.state.ledger.multiplier(0, 0).var
        });
        let loss = (!scenario.prices.is_empty()).then_some(before.value - after.value);
        (loss, var)
    }

    /// What a portfolio needs to write down its forecasts, unless its markets are closed.
    pub(super) fn opening(&self, book: usize) -> Option<Opening> {
        let (engine, own) = (self.engine, &self.engine.books[book]);
        let end = engine.grid?;
        let mut members = own.members.iter();
        members.find(|&&member| self.instrument(member).1.is_open_in_bar(end))?;
        let due = |horizon| own.state.ledger.is_due(horizon).then_some(horizon);
        let horizons = 0..engine.plan.horizons.len();
        Some(Opening {
            exposure: self.exposure(book)?.clone(),
            deviations: (horizons.map(|h| self.deviation_from_close(book, due(h)?))).collect(),
            per_asset: self.per_asset(book),
            bars_per_year: self.bars_per_year(book),
        })
    }

    /// A forecast is scored from the last close, so it covers a night that lies in between.
    fn deviation_from_close(&self, book: usize, horizon: usize) -> Option<f64> {
        let (spread, exposure) = (self.spread(book, horizon)?, self.exposure(book)?);
        let (mut deviations, mut unknown) = (spread.covariance.deviations().to_vec(), 0.0);
        for (place, &member) in self.engine.books[book].members.iter().enumerate() {
            let (instrument, calendar) = self.instrument(member);
            let continuity = calendar.continuity(instrument.history.last()?.end, self.engine.grid?);
            match instrument.nights_since_close(horizon, Some(continuity)) {
                Some(0.0) => {}
                Some(nights) => {
                    let night = (nights * instrument.overnight_variance(calendar)).sqrt();
                    deviations[place] = deviations[place].hypot(night);
                }
                None => unknown += exposure.amounts[place].abs(),
            }
        }
        if unknown > (1.0 - super::book::ENOUGH_OBSERVED) * exposure.gross {
            None
        } else if deviations == spread.covariance.deviations() {
            Some(spread.deviation)
        } else {
            Some(
                spread
                    .covariance
                    .with_deviations(deviations)
                    .deviation(&exposure.amounts),
            )
        }
    }

    /// The multipliers of `t-per-asset`: each amount is first scaled by its own t quantile.
    fn per_asset(&self, book: usize) -> Option<Vec<RiskLevel>> {
        let (plan, members) = (&self.engine.plan, &self.engine.books[book].members);
        let needed = |_: &&Spread| plan.tails.needs(Method::TPerAsset);
        let spread = self
            .spread(book, 0)
            .filter(needed)
            .filter(|s| s.deviation > 0.0)?;
        let amounts = &self.exposure(book)?.amounts;
        let scaled = |level: usize, part: fn(RiskLevel) -> f64| {
            let own = |member: usize| part(self.instrument(member).0.tails.level(Method::T, level));
            let scaled = members
                .iter()
                .zip(amounts)
                .map(|(&m, amount)| amount * own(m));
            spread.covariance.deviation(&scaled.collect::<Vec<_>>()) / spread.deviation
        };
        let level = |level| {
            let var = scaled(level, |own| own.var);
            let es = scaled(level, |own| own.es).max(var);
            RiskLevel { var, es }
        };
        Some((0..plan.confidences().len()).map(level).collect())
    }
}
