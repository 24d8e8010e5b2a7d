//! Models from parameters that a user gives, and draws from any model.

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use super::density::white_noise;
use super::models::{Given, require};
use super::{Filter, Matrix, Model, Spec, Var};
use crate::model::volatility;
use crate::stats::SpecError;

/// Steps that a simulation discards, so that its start is forgotten.
const BURN_IN: usize = 500;

impl Model {
    /// A model of one series for each of `margins`, with values that daily returns in percent often
    /// have, except for those in `parameters`.
    ///
    /// The names are those of [`Model::parameters`]. Besides, `rho_1_2` and so on set the long-run
    /// correlations, `rho` sets them all, and `nu` makes the errors multivariate t. For `ogarch` the
    /// margins are the models of the components. Other models with variances of their own take only
    /// the means from them.
    ///
    /// # Errors
    ///
    /// A name is unknown, or the values could leave the covariance not positive definite.
    pub fn with_values(
        spec: &Spec,
        margins: &[volatility::Model],
        parameters: &[(&str, f64)],
    ) -> Result<Self, SpecError> {
        let size = margins.len();
        require(size > 1, "at least two series")?;
        require(
            parameters.iter().all(|(_, value)| value.is_finite()),
            "finite parameters",
        )?;
        spec.check_size(size, usize::MAX)?;
        let mut given = Given::new(margins, parameters)?;
        let recursion = spec.choice.with_values(&mut given)?;
        given.check_names()?;
        Ok(Self {
            spec: spec.clone(),
            var: Var::constant(vec![0.0; size]),
            margins: margins.to_vec(),
            recursion,
            nu: given.nu,
            correlation: given.correlation,
        })
    }

    /// `count` returns of each series, drawn from the model. The same seed gives the same returns.
    pub fn simulate(&self, count: usize, seed: u64) -> Vec<Vec<f64>> {
        let mut columns = vec![Vec::with_capacity(count); self.series()];
        for (row, _) in self.draws(seed).take(count) {
            columns
                .iter_mut()
                .zip(row)
                .for_each(|(column, y)| column.push(y));
        }
        columns
    }

    /// An endless simulation: each date's returns, and the covariance that they were drawn with.
    pub(crate) fn draws(&self, seed: u64) -> impl Iterator<Item = (Vec<f64>, Matrix)> {
        let margins = self.margins.iter().map(|margin| margin.presample(&[]));
        let (mut filter, mut rng) = (
            Filter::new(self, margins.collect()),
            ChaCha8Rng::seed_from_u64(seed),
        );
        // Without a level to return to, a burn-in would only drift away from the start.
        let burn_in = if self.spectral_radius() < 1.0 {
            BURN_IN
        } else {
            0
        };
        let draw = move || {
            let covariance = filter.next();
            let shocks =
                covariance
                    .cholesky()?
                    .colour(&white_noise(self.series(), self.nu, &mut rng));
            let row: Vec<f64> = filter
                .mean()
                .iter()
                .zip(shocks)
                .map(|(mean, x)| mean + x)
                .collect();
            filter.update(&row);
            Some((row, Matrix::of(&covariance)))
        };
        std::iter::from_fn(draw).skip(burn_in)
    }
}
