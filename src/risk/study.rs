//! The standard bank study: a model is estimated afresh each day on a moving window, and
//! its VaR of one portfolio is judged as a supervisor would judge it.

use rayon::prelude::*;

use super::{Backtest, Capital, Method};
use crate::model::covariance::{self, Error, FitOptions, Model, Spec};
use crate::model::volatility::{self, Mean};
use crate::stats::{FitError, Law, fit_t_dof, sample};

/// Basel's capital is for a VaR of this confidence.
pub(crate) const BASEL_CONFIDENCE: f64 = 0.99;

pub(crate) struct Study<'a> {
    /// Daily returns, at least `window + forecasts` of each series.
    pub columns: &'a [Vec<f64>],
    /// The amount held in each, restored every day.
    pub weights: &'a [f64],
    pub window: usize,
    /// The study covers this many last days.
    pub forecasts: usize,
    pub confidence: f64,
}

/// How one model did under one VaR method. Amounts are in the units of weights times returns.
pub(crate) struct Finding {
    pub method: Method,
    pub backtest: Backtest,
    pub mean_var: f64,
    /// The mean of the loss less the VaR, over the breaches.
    pub mean_excess_loss: Option<f64>,
    /// As of the last day.
    pub capital: Capital,
    /// Days on which the model had no estimate, and kept that of the day before.
    pub failed_refits: usize,
}

impl Study<'_> {
    /// One finding for each VaR method. It fails only if the first day has no estimate.
    pub(crate) fn run(&self, spec: &Spec) -> Result<Vec<Finding>, Error> {
        // A year says nothing reliable about a daily mean, and VaR leaves it out.
        let options = FitOptions {
            margins: volatility::Spec::default().with_mean(Mean::ZERO),
            ..FitOptions::default()
        };
        let estimate = |window: &[&[f64]]| match covariance::fit(spec, window, &options)? {
            fit if fit.converged => Ok(fit.model),
            _ => Err(not_converged()),
        };
        let vars = |model: &Model, window: &[&[f64]]| self.vars(model, window);
        self.roll([Method::Normal, Method::TPerAsset], estimate, vars)
    }

    /// The same for a single series.
    pub(crate) fn run_one(&self, spec: &volatility::Spec) -> Result<Vec<Finding>, Error> {
        let (spec, options) = (spec.clone().with_mean(Mean::ZERO), Default::default());
        let estimate = |window: &[&[f64]]| match volatility::fit(&spec, window[0], &options)? {
            fit if fit.converged => Ok(fit.model),
            _ => Err(not_converged()),
        };
        let vars = |model: &volatility::Model, window: &[&[f64]]| {
            let deviation = self.weights[0].abs() * model.filter(window[0]).variance().sqrt();
            let nu = fit_t_dof(&model.path(window[0]).standardised());
            [Law::Normal, Law::T { nu }].map(|law| deviation * law.quantile(self.confidence))
        };
        self.roll([Method::Normal, Method::T], estimate, vars)
    }

    /// `vars` gives a day's VaR by each of the `methods`, from its model and the days before it.
    fn roll<M: Send + Sync>(
        &self,
        methods: [Method; 2],
        estimate: impl Fn(&[&[f64]]) -> Result<M, Error> + Sync,
        vars: impl Fn(&M, &[&[f64]]) -> [f64; 2] + Sync,
    ) -> Result<Vec<Finding>, Error> {
        let days = Vec::from_iter(self.columns[0].len() - self.forecasts..self.columns[0].len());
        let estimate = |&day: &usize| estimate(&self.window_before(day));
        let estimates: Vec<Result<M, Error>> = days.par_iter().map(estimate).collect();
        let mut latest = estimates[0].as_ref().map_err(Error::clone)?;
        let in_use = estimates.iter().map(|estimate| {
            latest = estimate.as_ref().unwrap_or(latest);
            latest
        });
        let in_use: Vec<&M> = in_use.collect();
        let vars: Vec<[f64; 2]> = days
            .par_iter()
            .zip(in_use)
            .map(|(&day, model)| vars(model, &self.window_before(day)))
            .collect();
        let loss = |&day: &usize| {
            -self
                .columns
                .iter()
                .zip(self.weights)
                .map(|(y, w)| w * y[day])
                .sum::<f64>()
        };
        let failed_refits = estimates
            .iter()
            .filter(|estimate| estimate.is_err())
            .count();
        let finding = |(index, method): (usize, Method)| {
            let outcomes: Vec<_> = days
                .iter()
                .map(loss)
                .zip(vars.iter().map(|vars| vars[index]))
                .collect();
            Finding::of(method, self.confidence, &outcomes, failed_refits)
        };
        Ok(methods.into_iter().enumerate().map(finding).collect())
    }

    fn window_before(&self, day: usize) -> Vec<&[f64]> {
        self.columns
            .iter()
            .map(|column| &column[day - self.window..day])
            .collect()
    }

    /// The VaR of the day after `window`, by the normal law and by a t for each asset.
    fn vars(&self, model: &Model, window: &[&[f64]]) -> [f64; 2] {
        let covariance = model.filter(window).covariance();
        let scale = |(z, weight): (&Vec<f64>, &f64)| {
            weight * Law::T { nu: fit_t_dof(z) }.quantile(self.confidence)
        };
        let scaled: Vec<f64> = model
            .standardised_residuals(window)
            .iter()
            .zip(self.weights)
            .map(scale)
            .collect();
        [
            Law::Normal.quantile(self.confidence) * covariance.quadratic_form(self.weights).sqrt(),
            covariance.quadratic_form(&scaled).sqrt(),
        ]
    }
}

fn not_converged() -> Error {
    FitError::NotIdentified("the search did not converge".into()).into()
}

impl Finding {
    fn of(method: Method, confidence: f64, outcomes: &[(f64, f64)], failed_refits: usize) -> Self {
        let mut capital = Capital::default();
        if confidence == BASEL_CONFIDENCE {
            for &(loss, var) in outcomes {
                capital.push(var, loss > var);
            }
        }
        let excesses: Vec<f64> = outcomes
            .iter()
            .map(|(loss, var)| loss - var)
            .filter(|&x| x > 0.0)
            .collect();
        Self {
            method,
            backtest: Backtest::of(outcomes.iter().copied(), confidence),
            mean_var: sample::mean(&Vec::from_iter(outcomes.iter().map(|(_, var)| *var))),
            mean_excess_loss: (!excesses.is_empty()).then(|| sample::mean(&excesses)),
            capital,
            failed_refits,
        }
    }
}
