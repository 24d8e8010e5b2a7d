//! Estimation of the BEKK and VECH families, jointly or with variance targeting.
//!
//! Each form starts from the optimum of those that it contains, so it can never end below them.
//! The coordinates are the Cholesky factor of the intercept (unless that is targeted), the form's
//! own, and 1/ν.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::adjoint::{Adjoint, Coefficients};
use super::form::{Form, Nested};
use super::{Estimate, Floors, Problem, Request, best_start, split_nu};
use crate::model::covariance::recursion::Named;
use crate::model::covariance::recursion::linear::Linear;
use crate::model::covariance::recursion::vech::VechRecursion;
use crate::model::covariance::symmetric::{Symmetric, add_scaled, elements, triangle};
use crate::stats::optimise::{Minimum, Objective, Region, differences, gradient};

/// The least diagonal of `C`, for series of unit variance. The optimum often has `C` singular.
const LEAST_FACTOR: f64 = 1e-4;

/// Where a coordinate starts that the nested form lacks. See [`Form::embed`].
const NUDGE: f64 = 0.05;

/// Starting weights of the news and of the memory.
const STARTS: [(f64, f64); 3] = [(0.05, 0.9), (0.02, 0.97), (0.15, 0.6)];

/// What the coordinates stand for.
#[derive(Clone)]
struct Layout {
    form: Arc<dyn Form>,
    size: usize,
    /// The long-run covariance, where it is held at the sample's.
    target: Option<Symmetric>,
    student: bool,
}

/// The coordinates, in their order.
struct Parts<'a> {
    /// The Cholesky factor of the intercept. It is empty if that is targeted.
    factor: &'a [f64],
    own: &'a [f64],
    /// 1/ν under a t law.
    tail: &'a [f64],
}

impl Layout {
    fn split<'a>(&self, x: &'a [f64]) -> Parts<'a> {
        let (x, tail) = x.split_at(x.len() - usize::from(self.student));
        let (factor, own) = x.split_at(self.factor_length());
        Parts { factor, own, tail }
    }

    fn factor_length(&self) -> usize {
        if self.target.is_some() {
            0
        } else {
            triangle(self.size)
        }
    }

    fn linear(&self, factor: &[f64], own: &[f64]) -> Linear {
        let weights = self.form.weights(self.size, own);
        let mut linear = self
            .form
            .linear(self.size, factor, self.target.is_none(), &weights);
        if let Some(target) = &self.target {
            linear.aim_at(target.vech());
        }
        linear
    }

    fn linear_at(&self, x: &[f64]) -> Linear {
        let Parts { factor, own, .. } = self.split(x);
        self.linear(factor, own)
    }

    fn intercept(&self, x: &[f64]) -> Symmetric {
        Symmetric::from_vech(self.size, self.linear_at(x).intercept)
    }

    fn values(&self, x: &[f64], scales: &[f64]) -> Vec<f64> {
        self.form
            .values(self.intercept(x), self.split(x).own, scales)
    }
}

#[derive(Clone)]
struct FormProblem {
    layout: Layout,
    adjoint: Adjoint,
    scales: Vec<f64>,
    floors: Option<Floors>,
}

impl FormProblem {
    fn new(form: Arc<dyn Form>, request: &Request) -> Self {
        Self {
            layout: Layout {
                form,
                size: request.size,
                target: request.targeting.then(|| request.moments.matrix()),
                student: request.student,
            },
            adjoint: Adjoint::of_covariances(request.size, request.rows),
            scales: request.scales.to_vec(),
            floors: request.floors,
        }
    }

    fn scalar_starts(&self, request: &Request) -> Vec<Vec<f64>> {
        let start = |(news, memory): (f64, f64)| {
            let mut intercept = request.moments.matrix();
            intercept.scale(1.0 - news - memory);
            let mut x = intercept
                .cholesky()
                .map_or(Vec::new(), |c| c.vech().to_vec());
            x.resize(self.layout.factor_length(), LEAST_FACTOR);
            x.extend(self.layout.form.scalar(request.size, news, memory));
            x.extend(super::tail_start(request.student));
            x
        };
        STARTS.map(start).into()
    }

    /// Searches from scratch, by way of the nested forms.
    fn climb(&mut self, request: &Request) -> Minimum {
        let mut nested = self.layout.form.nested().into_iter().map(|form| {
            let mut problem = Self::new(form, request);
            (problem.climb(request), problem.layout)
        });
        let Some(first) = nested.next() else {
            let starts = self.scalar_starts(request);
            let start = best_start(self, starts);
            return request.search(self, &start);
        };
        let (mut inner, mut layout) = first;
        for (other, its_layout) in nested {
            if other.value < inner.value {
                (inner, layout) = (other, its_layout);
            }
        }
        let Parts { factor, own, tail } = layout.split(&inner.x);
        let optimum = Nested {
            size: layout.size,
            coordinates: own,
            dense: layout.form.shape(layout.size).dense,
        };
        let form = self.layout.form.clone();
        let embedded = |nudge| [factor, &form.embed(&optimum, nudge), tail].concat();
        let mut minimum = request.search(self, &embedded(NUDGE));
        if !(minimum.converged && minimum.value <= inner.value) && embedded(0.0) != embedded(NUDGE)
        {
            minimum = minimum.or_better(request.search(self, &embedded(0.0)));
        }
        if request.is_live() && !minimum.converged && inner.converged {
            // A nested optimum is a sound model of this form, and better than none.
            minimum = Minimum {
                x: embedded(0.0),
                ..inner.clone()
            };
        }
        minimum
    }

    /// Scales `A*` and `B*` down where they are explosive. A window with a crash often makes them so.
    fn made_stationary(&self, x: &[f64], most_persistence: f64) -> Vec<f64> {
        let Parts { factor, own, tail } = self.layout.split(x);
        let excess = self.layout.linear(factor, own).spectral_radius() / most_persistence;
        let damping = excess.max(1.0).powf(-1.0 / self.layout.form.degree());
        let own: Vec<f64> = own.iter().map(|x| x * damping).collect();
        [factor, &own, tail].concat()
    }
}

impl Objective for FormProblem {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        let layout = &self.layout;
        if layout.target.is_some() && !layout.intercept(x).is_definite() {
            return f64::INFINITY;
        }
        let build = |x: &[f64]| {
            let (factor, own) = x.split_at(layout.factor_length());
            Coefficients::of_covariances(layout.linear(factor, own))
        };
        self.adjoint.evaluate(x, layout.student, build, gradient)
    }
}

impl Problem for FormProblem {
    fn region(&self) -> Region {
        let Layout { form, size, .. } = &self.layout;
        // A floor of zero is none: these coordinates may be negative.
        let least = |floor: f64| {
            (
                if floor > 0.0 {
                    floor
                } else {
                    f64::NEG_INFINITY
                },
                f64::INFINITY,
            )
        };
        let factor = elements(*size).map(|(i, j)| least(if i == j { LEAST_FACTOR } else { 0.0 }));
        let (news, memory) = self
            .floors
            .map_or((0.0, 0.0), |f| (f.variance_news, f.variance_memory));
        let own = Region::new(form.scalar(*size, news, memory).into_iter().map(least));
        Region::new(factor.take(self.layout.factor_length()))
            .followed_by(form.constrain(own))
            .followed_by(super::tail_region(self.layout.student))
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let coefficients = Coefficients::of_covariances(self.layout.linear_at(x));
        let (_, nu) = split_nu(x, self.layout.student);
        Some(self.adjoint.terms(&coefficients, nu)?.to_vec())
    }

    fn idle(&self, x: &[f64]) -> Option<&'static str> {
        self.layout.form.idle(self.layout.split(x).own)
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }

    fn report(&self, x: &[f64]) -> Named {
        let names = self.layout.form.all_names(self.layout.size).into_iter();
        let named = names.zip(self.layout.values(x, &self.scales));
        // A targeted intercept follows from the weights, and is no estimate of its own.
        let implied = triangle(self.scales.len()) - self.layout.factor_length();
        let (_, nu) = split_nu(x, self.layout.student);
        super::with_nu(named.skip(implied).collect(), nu)
    }

    /// The sample covariance errs by `(I−A*−B*)⁻¹(I−B*)` times the mean of `εε′ − H`, whose terms
    /// are uncorrelated (Pedersen and Rahbek 2014).
    fn targeting_scores(&mut self, x: &[f64]) -> Option<DMatrix<f64>> {
        let target = self.layout.target.as_ref()?.vech();
        let length = target.len();
        let anywhere = Region::new(vec![(f64::NEG_INFINITY, f64::INFINITY); length]);
        let mut moved = self.clone();
        // How the sum of the scores, which is minus the gradient, changes with the target.
        let by_target = -differences(&anywhere, target, |target| {
            moved.layout.target = Some(Symmetric::from_vech(self.layout.size, target.to_vec()));
            gradient(&mut moved, x)
        })?;
        let dates = self.terms(x)?.len();
        let linear = self.layout.linear_at(x);
        let mut errors = Vec::with_capacity(dates * length);
        for mut surprise in self.adjoint.surprises() {
            let mut remembered = vec![0.0; length];
            for matrix in linear.garch() {
                linear.shape.add_product(&mut remembered, matrix, &surprise);
            }
            add_scaled(&mut surprise, -1.0, &remembered);
            errors.extend(linear.accumulate(&surprise)?);
        }
        Some(DMatrix::from_row_slice(dates, length, &errors) * by_target.transpose() / dates as f64)
    }
}

pub fn estimate(form: Arc<dyn Form>, request: &Request) -> (VechRecursion, Estimate) {
    let mut problem = FormProblem::new(form.clone(), request);
    let warm = request.start.map(|start| {
        let mut starts = problem.scalar_starts(request);
        starts.push(start.to_vec());
        let start = best_start(&mut problem, starts);
        request.search(&mut problem, &start)
    });
    let minimum = warm
        .filter(|warm| warm.converged)
        .unwrap_or_else(|| problem.climb(request));
    let x = match request.floors {
        Some(floors) => problem.made_stationary(&minimum.x, floors.most_persistence),
        None => minimum.x.clone(),
    };
    let values = problem.layout.values(&x, request.scales);
    let recursion = form.recursion(&values, request.covariance());
    (recursion, Estimate::new(minimum, request.student, problem))
}
