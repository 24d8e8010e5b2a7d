//! Ordinary least squares.

use nalgebra::{DMatrix, DVector};

/// A column is collinear with those before it if they leave less than this share of its squares.
const COLLINEAR: f64 = 1e-12;

pub(crate) struct Regression {
    design: DMatrix<f64>,
    pub(crate) coefficients: DVector<f64>,
    pub(crate) residuals: DVector<f64>,
}

impl Regression {
    /// Regresses `response` on the columns of `design`, unless they are collinear.
    pub(crate) fn new(design: DMatrix<f64>, response: &DVector<f64>) -> Option<Self> {
        let moments = design.tr_mul(&design);
        let factor = moments.clone().cholesky()?;
        let independent = |i| factor.l_dirty()[(i, i)].powi(2) > COLLINEAR * moments[(i, i)];
        (0..design.ncols()).all(independent).then(|| {
            let coefficients = factor.solve(&design.tr_mul(response));
            let residuals = response - &design * &coefficients;
            Self {
                design,
                coefficients,
                residuals,
            }
        })
    }

    /// The Hessian and the outer product of the scores, of the regression's Gaussian likelihood.
    pub(crate) fn information(&self) -> (DMatrix<f64>, DMatrix<f64>) {
        let (rows, columns) = self.design.shape();
        let variance = self.residuals.norm_squared() / (rows - columns) as f64;
        let scores = DMatrix::from_fn(rows, columns, |i, j| {
            self.design[(i, j)] * self.residuals[i] / variance
        });
        (
            self.design.tr_mul(&self.design) / variance,
            scores.tr_mul(&scores),
        )
    }
}
