//! Covariances of several instruments: over one bar, over a horizon, and over a year.

use std::cell::OnceCell;
use std::rc::Rc;
use std::sync::Arc;

use super::horizon::{Inputs, Variance};
use super::nowcast::Nowcast;
use crate::engine::index::{InstrumentIndex, InstrumentPair};
use crate::market::{FeedId, Span};
use crate::model::cascade::check_positions;
use crate::model::covariance::Symmetric;
use crate::model::covariance::live::Outlook;
use crate::risk::{Covariance, Term};
use crate::sample::{Reach, Stretch};

/// Instruments whose hours are trusted about as much share one blend of the correlations.
const ALIKE_IN_TRUST: f64 = 0.25;

/// Some instruments at one moment.
pub struct Joint<'a> {
    market: &'a Nowcast<'a>,
    members: &'a [InstrumentIndex],
    bar: OnceCell<Option<Covariance>>,
}

impl<'a> Joint<'a> {
    pub fn new(market: &'a Nowcast<'a>, members: &'a [InstrumentIndex]) -> Self {
        Self {
            market,
            members,
            bar: OnceCell::new(),
        }
    }

    /// The covariance model's outlook over so many bars.
    fn outlook(&self, bars: usize) -> Option<Outlook> {
        let universe = self.market.universe;
        if self.members.len() <= 1 {
            return Some(Outlook {
                correlation: Symmetric::from_fn(self.members.len(), |_, _| 1.0),
                variances: None,
            });
        }
        if !self.members.iter().all(|&member| universe.has_risk(member)) {
            return None;
        }
        let places = Vec::from_iter(self.members.iter().map(|member| member.place()));
        Some(
            universe
                .covariance
                .outlook(&self.market.so_far(), &places, bars),
        )
    }

    /// The bar-clock models' covariance over one bar, as if every market were open.
    pub fn bar(&self) -> Option<&Covariance> {
        let compute = || {
            let outlook = self.outlook(1)?;
            let deviation = |(place, &member): (usize, &InstrumentIndex)| {
                let own = outlook.variances.as_ref().map(|own| own[place]);
                Some(self.market.bar_variance(member, own)?.sqrt())
            };
            let deviations = self.members.iter().enumerate().map(deviation);
            let deviations = deviations.collect::<Option<_>>()?;
            Some(Covariance::new(deviations, outlook.correlation))
        };
        self.bar.get_or_init(compute).as_ref()
    }

    /// The same over a year, in which each instrument has as many bars as its own market. Where two
    /// differ, the one with fewer is taken to trade only while the other does.
    pub fn year(&self) -> Option<Covariance> {
        let bar = self.bar()?;
        let calendars = self
            .members
            .iter()
            .map(|&member| self.market.calendar(member));
        let roots = Vec::from_iter(calendars.map(|calendar| calendar.bars_per_year().sqrt()));
        let deviations = bar.deviations().iter().zip(&roots);
        let year = bar.with_deviations(deviations.map(|(own, root)| own * root).collect());
        if roots.iter().all(|&root| root == roots[0]) {
            return Some(year);
        }
        Some(year.with_overlap(|i, j| roots[i].min(roots[j]) / roots[i].max(roots[j])))
    }

    /// The covariance over a `term` that runs while any of the `markets` is open. `check` is κ.
    pub fn over(&self, term: Term, markets: &[FeedId], check: f64) -> Option<Covariance> {
        let (correlation, summed) = if term.cascade {
            (self.blend(self.market.share_of_hours(term))?, None)
        } else if term.bars == 1 {
            let bar = self.bar()?;
            if self.is_all_open() {
                return Some(bar.clone());
            }
            (bar.correlations(), None)
        } else {
            let outlook = self.outlook(term.bars)?;
            (Arc::new(outlook.correlation), outlook.variances)
        };
        let (stretches, of_member) = self.stretches(markets, term.bars);
        if !term.cascade && term.bars == 1 {
            let open = self.bar()?.deviations().iter().zip(of_member);
            let deviations = open.map(|(deviation, own)| deviation * stretches[own].bars.sqrt());
            return Some(Covariance::new(deviations.collect(), correlation));
        }
        let variance = |(place, &member): (usize, &InstrumentIndex)| {
            let stretch = &stretches[of_member[place]];
            let summed = summed
                .as_ref()
                .map(|own| own[place] * (stretch.bars / term.bars as f64));
            self.market
                .variance(member, term, stretch, Inputs { check, summed })
        };
        let variances = self.members.iter().enumerate().map(variance);
        let variances: Vec<Variance> = variances.collect::<Option<_>>()?;
        let deviations = variances.iter().map(|variance| variance.deviation());
        let covariance = Covariance::new(deviations.collect(), correlation);
        let closed = variances
            .iter()
            .filter(|variance| variance.closed > 0.0)
            .count();
        let nights = if closed > 1 {
            self.market.universe.among_nights(self.members)
        } else {
            None
        };
        if term.bars == 1 || (stretches.len() <= 1 && nights.is_none()) {
            return Some(covariance);
        }
        let shared = over_shared_time(
            &covariance,
            nights.as_deref(),
            &variances,
            &stretches,
            &of_member,
        );
        Some(Covariance::new(covariance.deviations().to_vec(), shared))
    }

    /// The covariance of the moves across a night, which have these standard deviations.
    pub fn night(&self, deviations: Vec<f64>) -> Option<Covariance> {
        let by_day = || Some(self.bar()?.correlations());
        let correlation = self
            .market
            .universe
            .among_nights(self.members)
            .or_else(by_day)?;
        Some(Covariance::new(deviations, correlation))
    }

    fn is_all_open(&self) -> bool {
        let is_open = |end, member| self.market.calendar(member).is_open_in_bar(end);
        let grid = self.market.clock.grid;
        grid.is_some_and(|end| self.members.iter().all(|&member| is_open(end, member)))
    }

    /// What each set of trading hours among the members does in the next `bars` bars of the
    /// `markets`, and which of those each member has.
    fn stretches(&self, markets: &[FeedId], bars: usize) -> (Vec<Rc<Stretch>>, Vec<usize>) {
        let Nowcast {
            clock, universe, ..
        } = self.market;
        let mut feeds: Vec<FeedId> = Vec::new();
        let mut known = vec![None; clock.feeds.len()];
        let mut place_of = |member: &InstrumentIndex| {
            let feed = universe[*member].feed;
            *known[feed.0 as usize].get_or_insert_with(|| {
                let is_alike = |other: &FeedId| {
                    clock[*other]
                        .calendar
                        .keeps_the_hours_of(&clock[feed].calendar)
                };
                feeds.iter().position(is_alike).unwrap_or_else(|| {
                    feeds.push(feed);
                    feeds.len() - 1
                })
            })
        };
        let of_member = self.members.iter().map(&mut place_of).collect();
        if feeds.len() <= 1 || markets.is_empty() {
            let own = feeds
                .iter()
                .map(|&feed| self.market.own_stretch(feed, bars));
            return (own.collect(), of_member);
        }
        let calendars = Vec::from_iter(markets.iter().map(|&feed| &clock[feed].calendar));
        let reach = Reach::new(&calendars, self.market.start(), bars);
        let stretch = |&feed: &FeedId| Rc::new(Stretch::new(&clock[feed].calendar, &reach));
        (feeds.iter().map(stretch).collect(), of_member)
    }

    /// The correlations of hourly returns with the weight `share`, and those of the bars with the
    /// rest. A pair that has few hours behind it leans more on the bars.
    fn blend(&self, share: f64) -> Option<Arc<Symmetric>> {
        let universe = self.market.universe;
        let trusts = Vec::from_iter(self.members.iter().map(|&m| universe[m].trust_in_hours()));
        let least = trusts.iter().copied().fold(1.0, f64::min);
        let most = trusts.iter().copied().fold(0.0, f64::max);
        let hourly = || universe.hourly.among(self.members);
        if self.members.len() <= 1 || share * least == 1.0 {
            return Some(hourly());
        }
        let Some(bar) = self.bar() else {
            // History alone gives a VaR, until there are bars enough.
            return (least == 1.0).then(hourly);
        };
        if share * most == 0.0 {
            return Some(bar.correlations());
        }
        let (hourly, are_alike) = (hourly(), most - least <= ALIKE_IN_TRUST);
        if are_alike {
            let mut blend = Symmetric::clone(&hourly);
            blend.blend(share * least, 1.0 - share * least, &bar.correlations());
            return Some(Arc::new(blend));
        }
        let mut blend = Symmetric::from_fn(self.members.len(), |i, j| {
            let weight = share * trusts[i].min(trusts[j]);
            weight * hourly[(i, j)] + (1.0 - weight) * bar.correlation(i, j)
        });
        blend.make_definite();
        Some(Arc::new(blend))
    }

    /// κ of the hourly check, for these amounts in the members.
    pub fn check(&self, amounts: &[f64]) -> Option<f64> {
        let universe = self.market.universe;
        let pasts = Vec::from_iter(self.members.iter().map(|&member| &universe[member].hours));
        Some(check_positions(&pasts, amounts, &*self.blend(1.0)?))
    }

    /// The cascade's covariance over an hour of every market's trading, once the hours are trusted.
    pub fn hour(&self) -> Option<Covariance> {
        let (market, universe) = (self.market, self.market.universe);
        let deviation = |&member: &InstrumentIndex| {
            let instrument = &universe[member];
            if !market.plan.uses_cascade() || instrument.trust_in_hours() < 1.0 {
                return None;
            }
            let bars = market.calendar(member).bars_in(Span::HOUR);
            let stretch = market.own_stretch(instrument.feed, bars);
            let variance =
                instrument.cascade_variance(market.quick_levels(member)?, &stretch, false);
            Some(instrument.hours.check() * variance.sqrt())
        };
        let deviations = self.members.iter().map(deviation).collect::<Option<_>>()?;
        Some(Covariance::new(
            deviations,
            universe.hourly.among(self.members),
        ))
    }

    /// The covariance to hedge by. A thin instrument's bars say nothing of its correlations, and
    /// can give even the wrong sign, so with one of those it is the hour's.
    pub fn for_hedging(&self) -> Option<Covariance> {
        let universe = self.market.universe;
        if self
            .members
            .iter()
            .any(|&member| universe[member].is_thin())
            && let Some(hour) = self.hour()
        {
            return Some(hour);
        }
        self.bar().cloned()
    }
}

/// The correlations over a horizon. Two instruments move together only over the time that they
/// share, and a move across a close is taken to build up evenly while the market is closed. Those
/// that close together move by the correlations of their `nights` then.
fn over_shared_time(
    covariance: &Covariance,
    nights: Option<&Symmetric>,
    variances: &[Variance],
    stretches: &[Rc<Stretch>],
    of_member: &[usize],
) -> Symmetric {
    let with_each =
        |own: &Rc<Stretch>| Vec::from_iter(stretches.iter().map(|other| own.overlap(other)));
    let overlaps = Vec::from_iter(stretches.iter().map(with_each));
    let parts = |variance: &Variance| {
        let whole = (variance.open + variance.closed).max(f64::MIN_POSITIVE);
        [variance.open, variance.closed].map(|part| (part / whole).sqrt())
    };
    let parts = Vec::from_iter(variances.iter().map(parts));
    let mut shared = Symmetric::from_fn(parts.len(), |i, j| {
        if i == j {
            return 1.0;
        }
        let by_day = covariance.correlation(i, j);
        if of_member[i] == of_member[j] {
            let by_night = nights.map_or(by_day, |nights| nights[(i, j)]);
            return by_day * parts[i][0] * parts[j][0] + by_night * parts[i][1] * parts[j][1];
        }
        let overlap = overlaps[of_member[i]][of_member[j]];
        let row = |own: usize| {
            parts[i][own] * (overlap[own][0] * parts[j][0] + overlap[own][1] * parts[j][1])
        };
        by_day * (row(0) + row(1))
    });
    // The nights' correlations can contradict those with a market that was open meanwhile.
    if nights.is_some() && stretches.len() > 1 {
        shared.make_definite();
    }
    shared
}

impl Nowcast<'_> {
    /// The one-bar correlation of two instruments, once they have been seen together enough.
    pub fn correlation(&self, InstrumentPair { symbol, other }: InstrumentPair) -> Option<f64> {
        let tracker = &self.universe.covariance;
        if !tracker.knows_pair(symbol.place(), other.place()) {
            return None;
        }
        Some(Joint::new(self, &[symbol, other]).bar()?.correlation(0, 1))
    }
}
