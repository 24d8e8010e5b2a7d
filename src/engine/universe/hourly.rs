//! What the instruments do by the hour: their correlations, and the history that seeds them.

use std::cell::RefCell;
use std::sync::Arc;

use super::Universe;
use super::backfill::PastBar;
use crate::engine::clock::Clock;
use crate::engine::index::InstrumentIndex;
use crate::market::{FeedId, Span, Timestamp};
use crate::model::cascade::{HourlyCorrelations, Hours, Period};
use crate::model::covariance::Symmetric;

/// The matrices of so many sets of instruments are kept until the hour ends.
const MOST_MATRICES: usize = 256;

/// With this share of a year's trading, an instrument has no need of daily candles.
const ENOUGH_OF_A_YEAR: f64 = 0.9;

/// The history that any instrument of a feed lacks.
#[derive(Debug, Clone, Copy)]
pub struct Lacks {
    pub a_year: bool,
    /// The start of the earliest hour that is missing.
    pub hours_since: Timestamp,
}

#[derive(Debug, Default)]
pub struct Hourly {
    pub correlations: HourlyCorrelations,
    /// Counts the changes to any instrument's hours in this engine's life.
    pub revision: u64,
    of_hours: Matrices,
    of_nights: Matrices,
}

/// Correlation matrices, each for some instruments.
#[derive(Debug, Default)]
struct Matrices(RefCell<Vec<Matrix>>);

#[derive(Debug)]
struct Matrix {
    members: Vec<InstrumentIndex>,
    correlation: Arc<Symmetric>,
}

impl Matrices {
    fn get_or_make(
        &self,
        members: &[InstrumentIndex],
        make: impl FnOnce() -> Symmetric,
    ) -> Arc<Symmetric> {
        let mut matrices = self.0.borrow_mut();
        if let Some(known) = matrices.iter().find(|known| known.members == members) {
            return Arc::clone(&known.correlation);
        }
        let correlation = Arc::new(make());
        if members.len() > 1 {
            if matrices.len() == MOST_MATRICES {
                matrices.remove(0);
            }
            matrices.push(Matrix {
                members: members.to_vec(),
                correlation: Arc::clone(&correlation),
            });
        }
        correlation
    }
}

impl Hourly {
    /// The correlation matrix of some instruments' hourly returns.
    pub fn among(&self, members: &[InstrumentIndex]) -> Arc<Symmetric> {
        let places = || Vec::from_iter(members.iter().map(|member| member.place()));
        self.of_hours
            .get_or_make(members, || self.correlations.among(&places()))
    }

    fn note_change(&mut self) {
        self.revision += 1;
        (self.of_hours, self.of_nights) = Default::default();
    }
}

impl Universe {
    /// The correlation matrix of some instruments' moves across the nights, once any has had one.
    pub fn among_nights(&self, members: &[InstrumentIndex]) -> Option<Arc<Symmetric>> {
        let pasts = Vec::from_iter(members.iter().map(|&member| &self[member].hours));
        let has_nights = |past: &&Hours| past.recent().iter().any(|one| one.night.is_some());
        let make = || HourlyCorrelations::of_nights(&pasts, &self.hourly.among(members));
        pasts
            .iter()
            .any(has_nights)
            .then(|| self.hourly.of_nights.get_or_make(members, make))
    }

    /// Ends the hour, unless the bar that ends at `end` belongs to it.
    pub(super) fn end_hour_before(&mut self, end: Timestamp) {
        let bar = self.plan.bar;
        let instruments = self.instruments.iter_mut().enumerate();
        let ended =
            instruments.filter_map(|(place, one)| Some((place, one.end_hour_before(end, bar)?)));
        let ended = Vec::from_iter(ended);
        // After past bars have been merged, one instrument's open hour can be older than another's.
        for same_hour in ended.chunk_by(|(_, a), (_, b)| a.start == b.start) {
            self.hourly.correlations.update(same_hour);
            self.hourly.note_change();
        }
    }

    /// Takes in candles that only seed the slow levels, as far as they have ended by `now`.
    pub fn seed(
        &mut self,
        mut candles: Vec<PastBar>,
        now: Timestamp,
        clock: &Clock,
        warnings: &mut Vec<String>,
    ) {
        candles.retain(|bar| bar.candle.length > Span::ZERO);
        let series = |bar: &PastBar| (bar.instrument, std::cmp::Reverse(bar.candle.length));
        candles.sort_by_key(|bar| (series(bar), bar.candle.start));
        candles.dedup_by_key(|bar| (series(bar), bar.candle.start));
        for own in candles.chunk_by(|a, b| a.instrument == b.instrument) {
            let instrument = &mut self[own[0].instrument];
            for bars in own.chunk_by(|a, b| series(a) == series(b)) {
                let (candles, length) = (
                    Vec::from_iter(bars.iter().map(|bar| bar.candle)),
                    bars[0].candle.length,
                );
                let is_off_the_hour = candles
                    .iter()
                    .all(|one| one.start != one.start.floor(Span::HOUR));
                let mut doubts = instrument.seed(candles, now, &clock[instrument.feed].calendar);
                if length == Span::HOUR && is_off_the_hour && clock.feeds.len() > 1 {
                    doubts.push("is not on the hour, which hides some of its correlation with other markets".into());
                }
                let label = &instrument.label;
                let warning = |doubt| format!("{label}: the history of {length} candles {doubt}");
                warnings.extend(doubts.into_iter().map(warning));
            }
            if let Some(hours) = instrument.hours.note_time(now.hours()) {
                let (label, days) = (&instrument.label, hours / 24);
                warnings.push(format!(
                    "{label}: its history so far ended {days} days ago, so it counts for little"
                ));
            }
        }
        self.follow_rewritten_hours();
    }

    /// Takes in the periods that another node has of an instrument, and places them in its week.
    pub fn adopt_hours(&mut self, index: InstrumentIndex, mut periods: Vec<Period>, clock: &Clock) {
        let (instrument, until) = (&mut self[index], clock.wall.or(clock.closed_until()));
        let calendar = &clock[instrument.feed].calendar;
        periods.retain(|one| until.is_none_or(|until| Timestamp::from_hours(one.end) <= until));
        for period in &mut periods {
            if let Some(at) = &mut period.at {
                *at = calendar.hour_of_week(Timestamp::from_hours(period.start));
            }
        }
        instrument.merge_hours(periods);
    }

    pub fn lacks(&self, feed: FeedId, clock: &Clock) -> Lacks {
        let calendar = &clock[feed].calendar;
        let instruments = self.on_feed(feed).map(|index| &self[index]);
        let pasts = instruments
            .filter(|one| !one.intake.refused)
            .map(|one| &one.hours);
        let enough = ENOUGH_OF_A_YEAR * calendar.seconds_per_year() / Span::MINUTE.seconds();
        let first_missing = |past: &Hours| {
            let hours = Vec::from_iter(past.recent().iter().filter(|one| one.at.is_some()));
            if hours.len() < Hours::KEPT / 2 {
                return Timestamp::MIN;
            }
            let at = Timestamp::from_hours;
            let is_a_hole = |two: &&[&Period]| {
                calendar.open_time(at(two[0].end), at(two[1].start)) >= Span::HOUR
            };
            let before_a_hole = hours.windows(2).find(is_a_hole).map(|two| two[0]);
            at(before_a_hole.unwrap_or(hours[hours.len() - 1]).start)
        };
        Lacks {
            a_year: pasts.clone().any(|past| past.minutes() < enough),
            hours_since: pasts.map(first_missing).min().unwrap_or(Timestamp::MAX),
        }
    }

    /// Works out the correlations again, if the past hours of any instrument have changed.
    pub fn follow_rewritten_hours(&mut self) {
        let mut rewritten = false;
        for instrument in &mut self.instruments {
            rewritten |= std::mem::take(&mut instrument.hours_rewritten);
            instrument.start_cascade_from_history();
        }
        if rewritten {
            let pasts = self.instruments.iter().map(|one| &one.hours);
            self.hourly.correlations = HourlyCorrelations::of(pasts);
            self.hourly.note_change();
        }
    }
}
