//! Estimation of the BEKK and VECH families, jointly or with variance targeting.
//!
//! Each form starts from the optimum of those that it contains, so it can never end below them.
//! The coordinates are the Cholesky factor of the intercept (unless that is targeted), the form's
//! own, and 1/ν.

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::adjoint::{Adjoint, Coefficients};
use super::{Estimate, Floors, Problem, Request, best_start};
use crate::model::covariance::dynamics::{Dynamics, Linear, Named};
use crate::model::covariance::form::{Form, Nested};
use crate::model::covariance::symmetric::{Symmetric, add_scaled, elements, triangle};
use crate::stats::optimise::{Minimum, Objective, Region};

/// The least diagonal of `C`, for series of unit variance. The optimum often has `C` singular.
const LEAST_FACTOR: f64 = 1e-4;

const NUDGE: f64 = 0.05;

/// Starting weights of the news and of the memory.
const STARTS: [(f64, f64); 3] = [(0.05, 0.9), (0.02, 0.97), (0.15, 0.6)];

#[derive(Clone)]
struct Layout {
    form: Arc<dyn Form>,
    /// The long-run covariance, where it is held at the sample's.
    target: Option<Symmetric>,
    student: bool,
}

impl Layout {
    /// The coordinates of the intercept, of the form and of the tails.
    fn split<'a>(&self, x: &'a [f64]) -> [&'a [f64]; 3] {
        let (x, tail) = x.split_at(x.len() - usize::from(self.student));
        let (factor, own) = x.split_at(self.factor_length());
        [factor, own, tail]
    }

    fn factor_length(&self) -> usize {
        self.target
            .as_ref()
            .map_or(triangle(self.form.size()), |_| 0)
    }

    fn linear(&self, factor: &[f64], own: &[f64]) -> Linear {
        let mut linear = self.form.linear(Vec::new(), &self.form.weights(own));
        match &self.target {
            Some(target) => linear.aim_at(target.vech()),
            None => {
                linear.intercept = Symmetric::from_factor(self.form.size(), factor)
                    .vech()
                    .to_vec()
            }
        }
        linear
    }

    fn intercept(&self, x: &[f64]) -> Symmetric {
        let [factor, own, _] = self.split(x);
        Symmetric::from_vech(self.form.size(), self.linear(factor, own).intercept)
    }

    fn values(&self, x: &[f64], scales: &[f64]) -> Vec<f64> {
        self.form
            .values(self.intercept(x), self.split(x)[1], scales)
    }

    fn evaluate(&self, adjoint: &mut Adjoint, x: &[f64], gradient: &mut [f64]) -> f64 {
        if self.target.is_some() && !self.intercept(x).is_definite() {
            return f64::INFINITY;
        }
        let build = |x: &[f64]| {
            let (factor, own) = x.split_at(self.factor_length());
            Coefficients::of_covariances(self.linear(factor, own))
        };
        adjoint.evaluate(x, self.student, build, gradient)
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
            x.extend(self.layout.form.scalar(news, memory));
            x.extend(super::tail_start(request.student));
            x
        };
        STARTS.map(start).into()
    }

    /// Searches from scratch, by way of the nested forms.
    fn climb(&mut self, request: &Request) -> Minimum {
        let mut nested = self.layout.form.nested().into_iter().map(|form| {
            let mut problem = Self::new(form.into(), request);
            (problem.climb(request), problem.layout)
        });
        let Some(first) = nested.next() else {
            let starts = self.scalar_starts(request);
            let start = best_start(self, starts);
            return request.search(self, &start);
        };
        let (inner, layout) = nested.fold(first, |a, b| if b.0.value < a.0.value { b } else { a });
        let [factor, coordinates, tail] = layout.split(&inner.x);
        let linear = &layout.linear(factor, coordinates);
        let form = self.layout.form.clone();
        let embedded = |nudge| {
            [
                factor,
                &form.embed(
                    &Nested {
                        coordinates,
                        linear,
                    },
                    nudge,
                ),
                tail,
            ]
            .concat()
        };
        let mut minimum = request.search(self, &embedded(NUDGE));
        if !(minimum.converged && minimum.value <= inner.value) && embedded(0.0) != embedded(NUDGE)
        {
            minimum = minimum.or_better(request.search(self, &embedded(0.0)));
        }
        if request.floors.is_some() && !minimum.converged && inner.converged {
            // A nested optimum is a sound model of this form, and better than none.
            minimum = Minimum {
                x: embedded(0.0),
                ..inner.clone()
            };
        }
        minimum
    }

    /// Scales `A*` and `B*` down where they are explosive. A window with a crash often makes them so.
    fn tamed(&self, x: &[f64], most_persistence: f64) -> Vec<f64> {
        let [factor, own, tail] = self.layout.split(x);
        let excess = self.layout.linear(factor, own).spectral_radius() / most_persistence;
        let damping = excess.max(1.0).powf(-1.0 / self.layout.form.degree());
        let own: Vec<f64> = own.iter().map(|x| x * damping).collect();
        [factor, &own, tail].concat()
    }
}

impl Objective for FormProblem {
    fn evaluate(&mut self, x: &[f64], gradient: &mut [f64]) -> f64 {
        self.layout.evaluate(&mut self.adjoint, x, gradient)
    }
}

impl Problem for FormProblem {
    fn region(&self) -> Region {
        let form = &self.layout.form;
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
        let factor =
            elements(form.size()).map(|(i, j)| least(if i == j { LEAST_FACTOR } else { 0.0 }));
        let floors = self
            .floors
            .map_or((0.0, 0.0), |f| (f.variance_news, f.variance_memory));
        let own = Region::new(form.scalar(floors.0, floors.1).into_iter().map(least));
        Region::new(factor.take(self.layout.factor_length()))
            .followed_by(form.constrain(own))
            .followed_by(super::tail_region(self.layout.student))
    }

    fn terms(&mut self, x: &[f64]) -> Option<Vec<f64>> {
        let [factor, own, tail] = self.layout.split(x);
        let coefficients = Coefficients::of_covariances(self.layout.linear(factor, own));
        Some(
            self.adjoint
                .terms(&coefficients, super::nu_of(tail))?
                .to_vec(),
        )
    }

    fn duplicate(&self) -> Box<dyn Problem> {
        Box::new(self.clone())
    }

    fn report(&self, x: &[f64]) -> Named {
        let names = self.layout.form.all_names().into_iter();
        let named = names.zip(self.layout.values(x, &self.scales));
        // A targeted intercept follows from the weights, and is no estimate of its own.
        let implied = triangle(self.scales.len()) - self.layout.factor_length();
        super::with_nu(
            named.skip(implied).collect(),
            super::nu_of(self.layout.split(x)[2]),
        )
    }

    /// The sample covariance errs by `(I−A*−B*)⁻¹(I−B*)` times the mean of `εε′ − H`, whose terms
    /// are uncorrelated (Pedersen and Rahbek 2014).
    fn targeting_scores(&mut self, x: &[f64]) -> Option<DMatrix<f64>> {
        const STEP: f64 = 1e-6;
        let length = self.layout.target.as_ref()?.vech().len();
        let mut by_target = DMatrix::zeros(x.len(), length);
        for element in 0..length {
            let [below, above] = [-STEP, STEP].map(|step| {
                let (mut layout, mut gradient) = (self.layout.clone(), DVector::zeros(x.len()));
                layout.target.as_mut()?.vech_mut()[element] += step;
                let value = layout.evaluate(&mut self.adjoint, x, gradient.as_mut_slice());
                value.is_finite().then_some(gradient)
            });
            by_target.set_column(element, &((below? - above?) / (2.0 * STEP)));
        }
        let dates = self.terms(x)?.len();
        let linear = self.layout.linear(&[], self.layout.split(x)[1]);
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

pub fn estimate(form: Arc<dyn Form>, request: &Request) -> Estimate {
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
        Some(floors) => problem.tamed(&minimum.x, floors.most_persistence),
        None => minimum.x.clone(),
    };
    let first = request.in_user_units(request.moments.matrix());
    let model = form.model(&problem.layout.values(&x, request.scales), first);
    let nu = super::nu_of(problem.layout.split(&x)[2]);
    Estimate::new(Dynamics::Vech(model), nu, minimum, problem)
}
