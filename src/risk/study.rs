//! The standard bank study: a covariance model is estimated afresh each day on a moving window, and
//! its 99% VaR of one portfolio is judged as a supervisor would judge it.

use rayon::prelude::*;

use super::{Backtest, Capital, Method};
use crate::model::covariance::{self, Error, FitOptions, Model, Spec};
use crate::model::volatility::{self, Mean};
use crate::stats::{FitError, Law, fit_t_dof, sample};

/// Basel's confidence.
pub(crate) const CONFIDENCE: f64 = 0.99;

const METHODS: [Method; 2] = [Method::Normal, Method::TPerAsset];

pub(crate) struct Study<'a> {
    /// Daily returns, at least `window + forecasts` of each series.
    pub columns: &'a [Vec<f64>],
    /// The amount held in each, restored every day.
    pub weights: &'a [f64],
    pub window: usize,
    /// The study covers this many last days.
    pub forecasts: usize,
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
        let days = Vec::from_iter(self.columns[0].len() - self.forecasts..self.columns[0].len());
        let estimate =
            |&day: &usize| match covariance::fit(spec, &self.window_before(day), &options)? {
                fit if fit.converged => Ok(fit.model),
                _ => Err(FitError::NotIdentified("the search did not converge".into()).into()),
            };
        let estimates: Vec<Result<Model, Error>> = days.par_iter().map(estimate).collect();
        let mut latest = estimates[0].as_ref().map_err(Error::clone)?;
        let in_use = estimates.iter().map(|estimate| {
            latest = estimate.as_ref().unwrap_or(latest);
            latest
        });
        let in_use: Vec<&Model> = in_use.collect();
        let vars: Vec<[f64; 2]> = days
            .par_iter()
            .zip(in_use)
            .map(|(&day, model)| self.vars(model, day))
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
            Finding::of(method, &outcomes, failed_refits)
        };
        Ok(METHODS.into_iter().enumerate().map(finding).collect())
    }

    fn window_before(&self, day: usize) -> Vec<&[f64]> {
        self.columns
            .iter()
            .map(|column| &column[day - self.window..day])
            .collect()
    }

    /// The VaR of a day by each of `METHODS`.
    fn vars(&self, model: &Model, day: usize) -> [f64; 2] {
        let window = self.window_before(day);
        let covariance = model.filter(&window).covariance();
        let scale = |(z, weight): (&Vec<f64>, &f64)| {
            weight * Law::T { nu: fit_t_dof(z) }.quantile(CONFIDENCE)
        };
        let scaled: Vec<f64> = model
            .standardised_residuals(&window)
            .iter()
            .zip(self.weights)
            .map(scale)
            .collect();
        [
            Law::Normal.quantile(CONFIDENCE) * covariance.quadratic_form(self.weights).sqrt(),
            covariance.quadratic_form(&scaled).sqrt(),
        ]
    }
}

impl Finding {
    fn of(method: Method, outcomes: &[(f64, f64)], failed_refits: usize) -> Self {
        let mut capital = Capital::default();
        outcomes
            .iter()
            .for_each(|&(loss, var)| capital.push(var, loss > var));
        let excesses: Vec<f64> = outcomes
            .iter()
            .map(|(loss, var)| loss - var)
            .filter(|&x| x > 0.0)
            .collect();
        Self {
            method,
            backtest: Backtest::of(outcomes.iter().copied(), CONFIDENCE),
            mean_var: sample::mean(&Vec::from_iter(outcomes.iter().map(|(_, var)| *var))),
            mean_excess_loss: (!excesses.is_empty()).then(|| sample::mean(&excesses)),
            capital,
            failed_refits,
        }
    }
}
