//! The likelihood of every equation that is a [`Family`], a column of dates at a time.
//!
//! A parameter acts in two ways: it *pushes* each date's level, which later levels remember, and it
//! may change that date's loss *directly*. One backward recursion gives λₜ, the effect of a push at t
//! on the whole loss. The gradient is then Σ λ·push + Σ direct, for any number of parameters.
//!
//! The parameters here are the family's own. Dual numbers carry the result back to the coordinates
//! of the search, so an equation needs no derivatives of its own.

use fearless_simd::{SimdBase, f64x8};
use nalgebra::{DMatrix, DVector};

use super::column::{Column, LANES, Layout, each_row, sum, sum_of_products};
use super::levels::Levels;
use super::losses::Losses;
use super::recurrence::{backward, forward};
use crate::model::volatility::mean::MeanEquation;
use crate::model::volatility::spec::Spec;
use crate::model::volatility::variance::{Family, Level};
use crate::stats::law::Density;
use crate::stats::likelihood::{Likelihood, Scored, WIDTH, jacobian};
use crate::stats::optimise::{Curvature, Objective};
use crate::stats::real::{Dual, Real};
use crate::stats::sample;

/// The places of the power and of minus the shift among the parameters. ω comes first, and after
/// them come the weights at each lag, the mean and the law.
const POWER: usize = 1;
const SHIFT: usize = 2;

/// A plain likelihood whose variance equation may be a [`Family`].
pub trait Plain: Likelihood {
    fn family<T: Real>(&self, values: &[T]) -> Option<Family<T>>;
}

/// How each date depends on one parameter.
#[derive(Clone, Copy, Default)]
struct Effect<'a> {
    push: Option<&'a [f64]>,
    direct: Option<&'a [f64]>,
}

/// The columns of an [`Effect`] that no other step leaves behind.
struct OwnEffect {
    push: Column,
    direct: Column,
}

pub struct FastFamily<'a, P> {
    problem: &'a P,
    spec: &'a Spec,
    /// The returns in their own order.
    sample: &'a [f64],
    /// For the points at which the variance reaches a limit.
    plain: Scored<'a, P>,
    /// Where the columns were filled, and the derivatives of the parameters by the coordinates there.
    at: Vec<f64>,
    slopes: DMatrix<f64>,
    family: Family<f64>,
    returns: Column,
    shocks: Column,
    /// The derivatives of the shocks by each parameter of the mean.
    changes: Vec<Column>,
    levels: Levels,
    losses: Losses,
    ones: Column,
    adjoint: Column,
    of_power: Option<OwnEffect>,
    of_shift: Option<Column>,
    of_mean: Vec<OwnEffect>,
}

impl<'a, P: Plain> FastFamily<'a, P> {
    /// `None` unless the equation is a family, the law has a fast twin, and the shocks do not depend
    /// on the variance.
    pub fn new(problem: &'a P, spec: &'a Spec, sample: &'a [f64]) -> Option<Self> {
        let guess = problem.guesses().pop()?;
        if spec.mean.depends_on_variance() || spec.mean.count() > WIDTH || guess.is_empty() {
            return None;
        }
        let family = problem.family(&problem.values(&guess))?;
        let layout = Layout::new(sample.len(), family.lags.len())?;
        let losses = Losses::new(layout, spec.distribution)?;
        let [mut returns, mut shocks] = [layout.zeros(), layout.zeros()];
        for (place, y) in layout.places().zip(sample) {
            returns[place] = *y;
        }
        shocks.copy_from_slice(&returns);
        let of_mean = 0..spec.mean.count();
        Some(Self {
            problem,
            spec,
            sample,
            plain: Scored::new(problem),
            at: Vec::new(),
            slopes: DMatrix::zeros(0, 0),
            returns,
            shocks,
            changes: of_mean.clone().map(|_| layout.filled(-1.0)).collect(),
            levels: Levels::new(layout, family.level),
            losses,
            ones: layout.filled(1.0),
            adjoint: layout.zeros(),
            of_power: (family.level == Level::Power).then(|| OwnEffect::new(layout)),
            of_shift: None,
            of_mean: of_mean.map(|_| OwnEffect::new(layout)).collect(),
            family,
        })
    }

    fn parameters<T: Real>(&self, x: &[T]) -> Vec<T> {
        let (spec, values) = (self.spec, self.problem.values(x));
        let [mean, _, law] = spec.split(&values);
        let family = self.problem.family(&values);
        let family = family.expect("an equation is a family at all values or at none");
        let first = [family.omega, family.power, -family.shift];
        [&first, family.lags.as_flattened(), mean, law].concat()
    }

    /// Fills the columns and returns the loss. `None` if the plain likelihood must take this point.
    fn fill(&mut self, x: &[f64]) -> Option<f64> {
        self.at.clear();
        let parameters = self.parameters(x);
        if !parameters.iter().all(|value| value.is_finite()) {
            return None;
        }
        self.slopes = jacobian(x, |x| self.parameters(x));
        let (lags, rest) = parameters[SHIFT + 1..].split_at(3 * self.family.lags.len());
        let (mean, shape) = rest.split_at(self.changes.len());
        self.family.omega = parameters[0];
        (self.family.power, self.family.shift) = (parameters[POWER], -parameters[SHIFT]);
        self.family.lags.as_flattened_mut().copy_from_slice(lags);

        self.make_shocks(mean);
        let ln_variances = self.levels.run(&self.family, &self.shocks)?;
        let law = Density::new(self.spec.distribution, &Dual::variables(shape, 0));
        let loss = self
            .losses
            .evaluate(&law, &self.shocks, &self.levels.precision);
        self.make_effects();
        self.at.extend(x);
        Some(loss + 0.5 * ln_variances)
    }

    fn make_shocks(&mut self, values: &[f64]) {
        let (mean, returns) = (self.spec.mean, self.sample);
        if values.is_empty() {
            return;
        }
        if mean == mean.simplest() {
            let (shock, y, mu) = (&mut self.shocks, &self.returns, values[0]);
            each_row!(set shock; from y; { *shock = y - mu });
        } else {
            let equation = MeanEquation::new(mean, &Dual::<WIDTH>::variables(values, 0));
            let mut state = equation.start(sample::mean(returns));
            for (place, &y) in self.shocks.layout.places().zip(returns) {
                let shock = -equation.expected(&state, Dual::constant(1.0)) + y;
                equation.step(&mut state, y, shock);
                self.shocks[place] = shock.value;
                for (change, slope) in self.changes.iter_mut().zip(shock.slopes) {
                    change[place] = slope;
                }
            }
        }
        self.shocks.pad(0.0);
        self.levels.news_at = None;
    }

    /// Leaves the derivative by the level in `losses.by_ln_variance`, and no loss in the padding.
    fn make_effects(&mut self) {
        let (family, shock) = (&self.family, &self.shocks);
        let Losses {
            by_ln_variance,
            by_shock,
            by_shape,
            ..
        } = &mut self.losses;
        if let Some(OwnEffect { push, direct }) = &mut self.of_power {
            self.levels.push_of_power(family, shock, push);
            let (ln_variance, factor) = (&self.levels.spread, -1.0 / family.power);
            let (direct, slope) = (&mut *direct, &*by_ln_variance);
            each_row!(set direct; from ln_variance, slope; { *direct = slope * ln_variance * factor });
        }
        if self.slopes.row(SHIFT).iter().any(|&slope| slope != 0.0) {
            let push = self.of_shift.get_or_insert_with(|| shock.layout.zeros());
            self.levels.push_of_shift(family, shock, push);
        }
        by_shock.pad(0.0);
        for (OwnEffect { push, direct }, change) in self.of_mean.iter_mut().zip(&self.changes) {
            self.levels.push_of_shocks(family, shock, change, push);
            each_row!(set direct; from by_shock, change; { *direct = by_shock * change });
        }
        self.levels.chain(family, by_ln_variance);
        by_ln_variance.pad(0.0);
        by_shape.iter_mut().for_each(|column| column.pad(0.0));
    }

    /// One for each parameter.
    fn effects(&self) -> Vec<Effect<'_>> {
        let pushing = |push| Effect { push, direct: None };
        let mut effects = vec![
            pushing(Some(&*self.ones)),
            self.of_power
                .as_ref()
                .map(OwnEffect::lend)
                .unwrap_or_default(),
            pushing(self.of_shift.as_deref()),
        ];
        let ([first, second], level) = (&self.levels.news, &self.levels.level);
        for lag in 1..=self.family.lags.len() {
            effects.extend([first, second, level].map(|column| pushing(Some(column.lagged(lag)))));
        }
        effects.extend(self.of_mean.iter().map(OwnEffect::lend));
        effects.extend(self.losses.by_shape.iter().map(|column| Effect {
            push: None,
            direct: Some(column),
        }));
        effects
    }

    /// Each date's derivative by one coordinate. `push` and `tangent` are working space.
    fn scores(&self, coordinate: usize, push: &mut Column, tangent: &mut Column) -> Column {
        let mut scores = push.layout.zeros();
        push.fill(0.0);
        for (effect, &weight) in self.effects().iter().zip(&self.slopes.column(coordinate)) {
            for (total, part) in [(&mut *push, effect.push), (&mut scores, effect.direct)] {
                if let Some(part) = part.filter(|_| weight != 0.0) {
                    each_row!(set total; from part; { *total += weight * part });
                }
            }
        }
        forward(tangent, push, &self.levels.memory(&self.family), 0.0);
        let (score, by_level) = (&mut scores, &self.losses.by_ln_variance);
        each_row!(set score; from by_level, tangent; { *score += by_level * tangent });
        scores
    }
}

impl OwnEffect {
    fn new(layout: Layout) -> Self {
        Self {
            push: layout.zeros(),
            direct: layout.zeros(),
        }
    }

    fn lend(&self) -> Effect<'_> {
        Effect {
            push: Some(&self.push),
            direct: Some(&self.direct),
        }
    }
}

impl<P: Plain> Objective for FastFamily<'_, P> {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let Some(loss) = self.fill(x) else {
            return self.plain.evaluate(x, gradient);
        };
        let memory = self.levels.memory(&self.family);
        backward(&mut self.adjoint, &self.losses.by_ln_variance, &memory);
        let slope = |Effect { push, direct }| {
            push.map_or(0.0, |push| sum_of_products(&self.adjoint, push)) + direct.map_or(0.0, sum)
        };
        let by_parameters = DVector::from_vec(self.effects().into_iter().map(slope).collect());
        gradient.copy_from_slice(self.slopes.tr_mul(&by_parameters).as_slice());
        loss
    }

    /// The outer product of the scores, as in the plain likelihood.
    fn curvature(&mut self, x: &[f64], matrix: &mut [f64]) -> Curvature {
        if self.at != x && self.fill(x).is_none() {
            return self.plain.curvature(x, matrix);
        }
        let [mut push, mut tangent] = [(); 2].map(|()| self.ones.layout.zeros());
        let scores = Vec::from_iter((0..x.len()).map(|i| self.scores(i, &mut push, &mut tangent)));
        for (i, own) in scores.iter().enumerate() {
            for (j, other) in scores[..=i].iter().enumerate() {
                let product = sum_of_products(own, other);
                (matrix[i * x.len() + j], matrix[j * x.len() + i]) = (product, product);
            }
        }
        Curvature::Information
    }
}
