//! Re-estimation on a window, from the last parameters.

use super::fitted::Fitted;
use super::pairwise::Pair;
use super::{BarSoFar, Tracker, is_observed, standardise};
use crate::model::covariance::estimate::moments::{ENOUGH, Moments, complete_rows, normalise};
use crate::model::covariance::estimate::{DISTINCT_LIVE, Floors, Request};
use crate::model::covariance::recursion::Recursion;
use crate::model::covariance::spec::{LARGE_BOOK, Spec};
use crate::model::volatility;

/// An instrument needs this many returns other than zero for a fit to cover it.
const LEAST_MOVES: usize = 5;

/// A smaller standardised return than this counts as zero.
const LEAST_MOVE: f64 = 1e-6;

/// The floors on the weights of the news and of the memory, in a model with variances of its own.
const LEAST_VARIANCE_NEWS: f64 = 0.02;
const LEAST_VARIANCE_MEMORY: f64 = 0.6;

/// An estimate that is more persistent is scaled down to this, where the model allows it.
const MOST_PERSISTENCE: f64 = 0.9999;

/// A persistence above this is rejected. An EWMA's is exactly 1, up to rounding.
const EXPLOSIVE: f64 = 1.0 + 1e-9;

/// A model that needs rows without holes leaves out the instruments with the most of them, until
/// this share of the longest history is left.
const LEAST_COMPLETE: f64 = 0.5;

/// A window of bars, row-major with a row for each bar, and NaN for a hole.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Panel<'a> {
    /// The number of instruments.
    pub(crate) n: usize,
    pub(crate) returns: &'a [f64],
    /// The margins' forecast for each return.
    pub(crate) variances: &'a [f64],
}

impl Panel<'_> {
    fn rows(&self) -> impl Iterator<Item = (&[f64], &[f64])> {
        let width = self.n.max(1);
        self.returns
            .chunks_exact(width)
            .zip(self.variances.chunks_exact(width))
    }

    /// For each instrument, the number of its returns that pass a test, given their variance.
    fn count(&self, counts: impl Fn(f64, f64) -> bool) -> Vec<usize> {
        let mut totals = vec![0; self.n];
        for (returns, variances) in self.rows() {
            for (i, total) in totals.iter_mut().enumerate() {
                *total += usize::from(counts(returns[i], variances[i]));
            }
        }
        totals
    }

    /// Some columns as a model takes them: returns if it has its own variances, else standardised.
    fn columns(&self, members: &[usize], own_variances: bool) -> Vec<f64> {
        let mut rows = Vec::with_capacity(self.returns.len());
        for (returns, variances) in self.rows() {
            rows.extend(
                members
                    .iter()
                    .map(|&i| match standardise(returns[i], variances[i]) {
                        shock if own_variances && !shock.is_nan() => returns[i],
                        shock => shock,
                    }),
            );
        }
        rows
    }
}

#[derive(Debug)]
pub(crate) enum Refit {
    /// The new model, filtered to the end of the window.
    Accepted(Tracker),
    /// The estimate is explosive.
    Rejected,
    /// Why there is no estimate.
    Failed(String),
}

/// Estimates the model on a window. The search starts from the parameters in use where they are
/// the best that it knows, so its result is never worse on the window than they are.
///
/// `min_news` is the floor of DCC's `a` and its like; at 0 there are no floors at all. `each_bar`
/// sees the new tracker before each row of the window.
pub(crate) fn refit(
    spec: &Spec,
    panel: &Panel,
    previous: &Tracker,
    min_news: f64,
    each_bar: &mut dyn FnMut(usize, &Tracker),
) -> Refit {
    match estimate(spec, panel, previous, min_news) {
        Err(why) => Refit::Failed(why),
        Ok(fitted) if fitted.recursion.persistence() > EXPLOSIVE => Refit::Rejected,
        Ok(fitted) => Refit::Accepted(previous.run(Some(fitted), panel, each_bar)),
    }
}

fn floors(min_news: f64) -> Floors {
    let [variance_news, variance_memory] = if min_news > 0.0 {
        [LEAST_VARIANCE_NEWS, LEAST_VARIANCE_MEMORY]
    } else {
        [0.0; 2]
    };
    Floors {
        correlation_news: min_news,
        variance_news,
        variance_memory,
        most_persistence: MOST_PERSISTENCE,
    }
}

fn estimate(
    spec: &Spec,
    panel: &Panel,
    previous: &Tracker,
    min_news: f64,
) -> Result<Fitted, String> {
    let (seen, moves) = (
        panel.count(is_observed),
        panel.count(|y, h| is_observed(y, h) && y * y > LEAST_MOVE * LEAST_MOVE * h),
    );
    let mut covered: Vec<usize> = (0..panel.n)
        .filter(|&i| seen[i] >= ENOUGH && moves[i] >= LEAST_MOVES)
        .collect();
    let takes_holes = spec.profile().takes_holes;
    if !takes_holes {
        covered = without_holes_or_copies(panel, covered, &seen);
    }
    let size = covered.len();
    if size < 2 {
        return Err("fewer than two distinct instruments have enough bars that moved".into());
    }
    let mut rows = panel.columns(&covered, spec.has_own_variances());
    if !takes_holes {
        rows = complete_rows(size, &rows, &Vec::from_iter(0..size));
        spec.check_size(size, rows.len() / size)
            .map_err(|error| error.to_string())?;
    }
    let scales = if spec.has_own_variances() {
        normalise(size, &mut rows)
    } else {
        Vec::new()
    };
    let composite = size > LARGE_BOOK;
    let moments = Moments::target(size, &rows, composite);
    let name = spec.to_string();
    let same_columns = |fitted: &Fitted| {
        fitted
            .instruments
            .iter()
            .copied()
            .eq(covered.iter().copied().map(Some))
    };
    let earlier = previous.fitted.as_ref();
    let earlier =
        earlier.filter(|fitted| fitted.name == name && (takes_holes || same_columns(fitted)));
    let request = Request {
        size,
        rows: &rows,
        scales: &scales,
        moments: &moments,
        student: false,
        targeting: false,
        composite,
        joint: None,
        components: &volatility::Spec::default(),
        earlier: earlier.map(|fitted| &*fitted.recursion as &dyn Recursion),
        floors: Some(floors(min_news)),
        start: earlier.map(|fitted| fitted.coordinates.as_slice()),
    };
    let (recursion, estimate) = spec
        .choice
        .estimate(&request)
        .map_err(|error| error.to_string())?;
    if !estimate.converged {
        return Err("the search did not converge".into());
    }
    Ok(Fitted::new(
        name,
        recursion,
        estimate.coordinates,
        &covered,
        panel.n,
        &moments,
    ))
}

fn without_holes_or_copies(panel: &Panel, mut covered: Vec<usize>, seen: &[usize]) -> Vec<usize> {
    let longest = covered.iter().map(|&i| seen[i]).max().unwrap_or(0);
    let needed = ENOUGH.max((LEAST_COMPLETE * longest as f64) as usize);
    covered.sort_by_key(|&i| std::cmp::Reverse(seen[i]));
    let mut open: Vec<_> = panel.rows().collect();
    covered.retain(|&i| {
        let has = |(returns, variances): &(&[f64], &[f64])| {
            !standardise(returns[i], variances[i]).is_nan()
        };
        let fits = open.iter().filter(|row| has(row)).count() >= needed;
        if fits {
            open.retain(has);
        }
        fits
    });
    covered.sort_unstable();
    if covered.is_empty() {
        return covered;
    }
    let rows: Vec<f64> = open
        .iter()
        .flat_map(|(returns, _)| covered.iter().map(|&i| returns[i]))
        .collect();
    let moments = Moments::of(covered.len(), &rows);
    let distinct = moments.correlation.independent(DISTINCT_LIVE).into_iter();
    distinct
        .filter(|&p| moments.variances[p] > 0.0)
        .map(|p| covered[p])
        .collect()
}

impl Tracker {
    /// The same parameters, run again over a window. `each_bar` is as for [`refit`].
    pub(crate) fn refilter(&self, panel: &Panel, each_bar: &mut dyn FnMut(usize, &Self)) -> Self {
        let mut fitted = self.fitted.as_deref().cloned();
        fitted.iter_mut().for_each(Fitted::restart);
        self.run(fitted, panel, each_bar)
    }

    /// Runs a model over a window. An instrument whose market was closed for nearly all of it keeps
    /// the correlations that it has now, so that its risk is known when it opens.
    fn run(
        &self,
        fitted: Option<Fitted>,
        panel: &Panel,
        each_bar: &mut dyn FnMut(usize, &Self),
    ) -> Self {
        let seen = panel.count(is_observed);
        let away = |i: usize| seen[i] < ENOUGH && self.knows(i);
        let remembered = (self.size() == panel.n && (0..panel.n).any(away)).then(|| {
            let nothing = vec![f64::NAN; panel.n];
            let bar = BarSoFar {
                returns: &nothing,
                variances: &nothing,
                fraction: 0.0,
            };
            let (correlation, _) = self.nowcast(&bar, &Vec::from_iter(0..panel.n), 1);
            correlation
        });
        let mut tracker = Self::new(fitted, panel.n, |i, j| match &remembered {
            Some(matrix) if (away(i) || away(j)) && self.knows_pair(i, j) => {
                Pair::known(matrix[(i, j)])
            }
            _ => Pair::default(),
        });
        for (row, (returns, variances)) in panel.rows().enumerate() {
            each_bar(row, &tracker);
            tracker.update(returns, variances);
        }
        tracker
    }
}
