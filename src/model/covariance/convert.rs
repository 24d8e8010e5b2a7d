//! A BEKK model as matrices: its VECH and vec forms, and the model of portfolios of its series.

use nalgebra::DMatrix;
use serde::Serialize;

use super::matrix::Matrix;
use super::recursion::linear::{Linear, Shape, sandwich};
use super::symmetric::{Symmetric, place, triangle};
use crate::stats::SpecError;

/// `H = CC′ + Σ A εε′ A′ + Σ B H B′`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bekk {
    /// `C`.
    pub constant: Matrix,
    /// For each lag of the returns, the terms `A`.
    pub arch: Vec<Vec<Matrix>>,
    /// For each lag of the covariance, the terms `B`.
    pub garch: Vec<Vec<Matrix>>,
}

/// `x = w + Σ A* news + Σ B* x`, where `x` and `news` are the `vech` or the `vec` of `H` and `εε′`.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LinearForm {
    /// `w`.
    pub intercept: Vec<f64>,
    /// `A*` for each lag.
    pub arch: Vec<Matrix>,
    /// `B*` for each lag.
    pub garch: Vec<Matrix>,
}

impl Bekk {
    /// The model with one lag and one term.
    ///
    /// # Errors
    ///
    /// The matrices differ in size.
    pub fn new(constant: Matrix, arch: Matrix, garch: Matrix) -> Result<Self, SpecError> {
        if arch.size() != constant.size() || garch.size() != constant.size() {
            return Err(SpecError::new("C, A and B must have the same size"));
        }
        Ok(Self {
            constant,
            arch: vec![vec![arch]],
            garch: vec![vec![garch]],
        })
    }

    /// From the `vech` of `C` and row-major matrices: each lag's `terms` of `A`, then those of `B`.
    pub(super) fn from_values(
        size: usize,
        factor: &[f64],
        matrices: &[f64],
        arch_lags: usize,
        terms: usize,
    ) -> Self {
        let term = |values: &[f64]| Matrix::from_values(values.to_vec());
        let lag = |values: &[f64]| values.chunks(size * size).map(term).collect();
        let mut arch: Vec<_> = matrices.chunks(terms * size * size).map(lag).collect();
        let lower = |i, j| {
            if j <= i {
                factor[place(size, j, i)]
            } else {
                0.0
            }
        };
        Self {
            constant: Matrix::from_fn(size, lower),
            garch: arch.split_off(arch_lags),
            arch,
        }
    }

    fn intercept(&self) -> DMatrix<f64> {
        let constant = self.constant.to_dense();
        &constant * constant.transpose()
    }

    fn convert(&self, intercept: Vec<f64>, lag: impl Fn(&Vec<Matrix>) -> Matrix) -> LinearForm {
        LinearForm {
            intercept,
            arch: self.arch.iter().map(&lag).collect(),
            garch: self.garch.iter().map(&lag).collect(),
        }
    }

    /// The same model as a VECH: `w = vech CC′` and `A* = D⁺(Σ A⊗A)D`.
    pub fn to_vech(&self) -> LinearForm {
        let (size, intercept) = (self.constant.size(), self.intercept());
        let intercept = Symmetric::from_fn(size, |i, j| intercept[(i, j)]);
        self.convert(intercept.vech().to_vec(), |terms| {
            let mut sum = vec![0.0; triangle(size).pow(2)];
            terms
                .iter()
                .for_each(|term| sandwich(size, term.values(), &mut sum));
            Matrix::from_values(sum)
        })
    }

    /// The same model for `vec H`: `w = vec CC′` and `A* = Σ A⊗A`.
    pub fn to_vec(&self) -> LinearForm {
        let length = self.constant.size().pow(2);
        self.convert(self.intercept().as_slice().to_vec(), |terms| {
            let squares = terms
                .iter()
                .map(|term| term.to_dense().kronecker(&term.to_dense()));
            Matrix::from_dense(&squares.fold(DMatrix::zeros(length, length), |sum, x| sum + x))
        })
    }

    /// The BEKK that the portfolios `Pε` follow: `PAP⁻¹`, `PBP⁻¹`, and a `C` of `PCC′P′`.
    ///
    /// # Errors
    ///
    /// `weights` does not hold one portfolio for each series, or some are combinations of others.
    pub fn of_portfolios(&self, weights: &Matrix) -> Result<Self, SpecError> {
        let (size, forward) = (self.constant.size(), weights.to_dense());
        let (Some(back), true) = (forward.clone().try_inverse(), weights.size() == size) else {
            return Err(SpecError::new(format!(
                "the weights must be {size} portfolios of {size} series, none a combination of the others"
            )));
        };
        let carry = |lags: &[Vec<Matrix>]| -> Vec<Vec<Matrix>> {
            let carried = |term: &Matrix| Matrix::from_dense(&(&forward * term.to_dense() * &back));
            lags.iter()
                .map(|terms| terms.iter().map(carried).collect())
                .collect()
        };
        // PC is a valid factor, and its QR decomposition makes it triangular even when singular.
        let upper = (&forward * self.constant.to_dense()).transpose().qr().r();
        Ok(Self {
            constant: Matrix::from_fn(size, |i, j| upper[(j, i)] * upper[(j, j)].signum() + 0.0),
            arch: carry(&self.arch),
            garch: carry(&self.garch),
        })
    }
}

impl LinearForm {
    pub(super) fn written_out(linear: &Linear) -> Self {
        let dense = |matrix| Matrix::from_dense(&linear.shape.to_matrix(matrix));
        Self {
            intercept: linear.intercept.clone(),
            arch: linear.arch().map(dense).collect(),
            garch: linear.garch().map(dense).collect(),
        }
    }

    fn linear(&self) -> Linear {
        let matrices = self.arch.iter().chain(&self.garch);
        Linear {
            shape: Shape {
                length: self.intercept.len(),
                dense: true,
                arch_lags: self.arch.len(),
                garch_lags: self.garch.len(),
            },
            intercept: self.intercept.clone(),
            matrices: matrices.flat_map(Matrix::values).copied().collect(),
        }
    }

    /// That of `ΣA* + ΣB*`. The model is covariance stationary if and only if it is below 1.
    pub fn spectral_radius(&self) -> f64 {
        self.linear().spectral_radius()
    }

    /// `(I − ΣA* − ΣB*)⁻¹ w`, if the model is stationary.
    pub fn long_run(&self) -> Option<Vec<f64>> {
        self.linear().long_run()
    }
}
