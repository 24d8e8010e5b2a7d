//! Models from parameters that a user gives, and draws from any model.

use rand::{Rng, RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::{ChiSquared, StandardNormal};

use super::dynamics::{
    Dcc, Dynamics, Eccc, Named, News, Ogarch, Pass, Recursion, Rotation, TseTsui, VechModel,
    Weights, correlations_by_name,
};
use super::estimate::Route;
use super::estimate::eccc::{coefficients, without_spillovers};
use super::estimate::scalar::asymmetry;
use super::estimate::targeted::Drive;
use super::form::{Form, ScalarBekk};
use super::symmetric::Symmetric;
use super::{Filter, Matrix, Model, Spec, Var};
use crate::model::volatility;
use crate::stats::SpecError;

/// Steps that a simulation discards, so that its start is forgotten.
const BURN_IN: usize = 500;

const TYPICAL_CORRELATION: f64 = 0.5;

/// Uncorrelated draws of unit variance: normal, or multivariate t with `nu` degrees of freedom.
pub(super) fn white_noise(size: usize, nu: Option<f64>, rng: &mut impl Rng) -> Vec<f64> {
    let mixing =
        nu.and_then(|nu| Some((nu - 2.0) / rng.sample::<f64, _>(ChiSquared::new(nu).ok()?)));
    let scale = mixing.map_or(1.0, f64::sqrt);
    (0..size)
        .map(|_| scale * rng.sample::<f64, _>(StandardNormal))
        .collect()
}

/// A user's values, and the names that the model has asked for.
struct Overrides<'a> {
    given: &'a [(&'a str, f64)],
    known: Vec<String>,
}

impl Overrides<'_> {
    fn get(&mut self, name: &str) -> Option<f64> {
        self.known.push(name.to_owned());
        self.given
            .iter()
            .rfind(|(key, _)| *key == name)
            .map(|(_, value)| *value)
    }

    fn apply(&mut self, typical: impl IntoIterator<Item = (impl AsRef<str>, f64)>) -> Vec<f64> {
        typical
            .into_iter()
            .map(|(name, value)| self.get(name.as_ref()).unwrap_or(value))
            .collect()
    }

    fn correlation(&mut self, size: usize) -> Result<Symmetric, SpecError> {
        let common = self.get("rho").unwrap_or(TYPICAL_CORRELATION);
        let typical: Named = correlations_by_name(&Symmetric::from_fn(size, |_, _| common));
        let mut values = self.apply(typical).into_iter();
        let matrix = Symmetric::from_fn(size, |i, j| {
            if i == j {
                1.0
            } else {
                values.next().unwrap_or(common)
            }
        });
        require(
            matrix.is_definite(),
            "correlations that form a positive definite matrix",
        )?;
        Ok(matrix)
    }

    fn finish(self) -> Result<(), SpecError> {
        let Some((name, _)) = self
            .given
            .iter()
            .find(|(name, _)| !self.known.iter().any(|known| known == name))
        else {
            return Ok(());
        };
        let is_pair = |name: &&str| name.starts_with("rho_") && *name != "rho_1_2";
        let known: Vec<&str> = self
            .known
            .iter()
            .map(String::as_str)
            .filter(|name| !is_pair(name))
            .collect();
        Err(SpecError::unknown("parameter", name, &known))
    }
}

fn require(holds: bool, what: &str) -> Result<(), SpecError> {
    holds
        .then_some(())
        .ok_or_else(|| SpecError::new(format!("the model needs {what}")))
}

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
        let mut overrides = Overrides {
            given: parameters,
            known: Vec::new(),
        };
        let nu = overrides.get("nu");
        require(nu.is_none_or(|nu| nu > 2.0), "nu > 2")?;
        let correlation = overrides.correlation(size)?;
        let dynamics = match spec.route(size, false) {
            Route::Scalar(Drive::Covariance) => {
                of_form(&ScalarBekk(size), &correlation, &mut overrides)?
            }
            Route::Form(form) => of_form(form.as_ref(), &correlation, &mut overrides)?,
            Route::Scalar(drive) => of_drive(drive, correlation.clone(), &mut overrides)?,
            Route::Eccc => spillovers(&correlation, &mut overrides)?,
            Route::Ewma(decay) => {
                let decay = overrides.get("lambda").unwrap_or(decay);
                require(decay > 0.0 && decay < 1.0, "0 < lambda < 1")?;
                Dynamics::Vech(VechModel::ewma(decay, correlation.clone()))
            }
            Route::Ogarch { components, .. } => {
                let rotation = Rotation::new(&correlation, &vec![1.0; size], components);
                let filters = margins
                    .iter()
                    .take(components)
                    .map(|margin| margin.presample(&[]));
                Dynamics::Ogarch(Ogarch::new(vec![Pass::new(rotation, filters.collect())]))
            }
        };
        overrides.finish()?;
        Ok(Self {
            spec: spec.clone(),
            var: Var::constant(vec![0.0; size]),
            margins: margins.to_vec(),
            dynamics,
            nu,
            correlation,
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

fn of_drive(
    drive: Drive,
    target: Symmetric,
    overrides: &mut Overrides,
) -> Result<Dynamics, SpecError> {
    let values = overrides.apply(drive.names().iter().zip([0.03, 0.94, 0.02]));
    let [a, b, g] = [0, 1, 2].map(|i| values.get(i).copied().unwrap_or(0.0));
    // E[min(x,0)·min(y,0)] for standard normals of correlation ρ.
    let falls = Symmetric::from_fn(target.size(), |i, j| {
        let rho = target[(i, j)];
        (rho * (-rho).acos() + (1.0 - rho * rho).sqrt()) / std::f64::consts::TAU
    });
    let taken = a
        + b
        + if g > 0.0 {
            g * asymmetry(&target, &falls)
        } else {
            0.0
        };
    let rule = format!(
        "{} at least 0, with a weighted sum below 1; it is {taken}",
        drive.names().join(", ")
    );
    require(a >= 0.0 && b >= 0.0 && g >= 0.0 && taken < 1.0, &rule)?;
    let news = match drive {
        Drive::Rolling(window) => return Ok(Dynamics::TseTsui(TseTsui::new(a, b, window, target))),
        Drive::Constant => News::None,
        Drive::Corrected => News::Corrected,
        Drive::Asymmetric => News::Asymmetric,
        Drive::Plain | Drive::Covariance => News::Plain,
    };
    Ok(Dynamics::Dcc(Dcc::new(
        news,
        Weights { a, b, g },
        target,
        Some(&falls),
    )))
}

fn of_form(
    form: &dyn Form,
    correlation: &Symmetric,
    overrides: &mut Overrides,
) -> Result<Dynamics, SpecError> {
    let (size, mut intercept) = (form.size(), correlation.clone());
    intercept.scale(0.03);
    let typical = form.values(intercept, &form.scalar(0.05, 0.92), &vec![1.0; size]);
    let values = overrides.apply(form.all_names().into_iter().zip(typical));
    let model = form.model(&values, correlation.clone());
    let linear = model.linear();
    require(
        Symmetric::from_vech(size, linear.intercept.clone()).is_definite(),
        "a positive definite intercept",
    )?;
    if !linear.shape.dense {
        let is_semi_definite = |weights: &[f64]| {
            let mut matrix = Symmetric::from_vech(size, weights.to_vec());
            (0..size).for_each(|i| matrix[(i, i)] += 1e-9);
            matrix.is_definite()
        };
        require(
            linear.arch().chain(linear.garch()).all(is_semi_definite),
            "A and B positive semi-definite",
        )?;
    }
    let first = model.long_run().filter(Symmetric::is_definite);
    Ok(Dynamics::Vech(
        first.map_or(model, |first| form.model(&values, first)),
    ))
}

fn spillovers(correlation: &Symmetric, overrides: &mut Overrides) -> Result<Dynamics, SpecError> {
    let size = correlation.size();
    let model = |x: &[f64]| {
        let linear = coefficients(size, x).linear;
        let presample = linear.long_run().unwrap_or_else(|| vec![1.0; size]);
        Eccc::new(linear, correlation.clone(), presample)
    };
    let typical = model(&without_spillovers(
        &vec![[0.05, 0.08, 0.87]; size],
        correlation,
        false,
    ));
    let values = overrides.apply(typical.parameters());
    let (omega, weights) = values[..size + 2 * size * size].split_at(size);
    require(
        omega.iter().all(|&x| x > 0.0) && weights.iter().all(|&x| x >= 0.0),
        "omega > 0, A ≥ 0 and B ≥ 0",
    )?;
    Ok(Dynamics::Eccc(model(&values)))
}
