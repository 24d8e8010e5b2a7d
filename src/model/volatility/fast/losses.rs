//! Each date's loss, which is minus its log density, and the loss's derivatives.

use std::f64::consts::TAU;

use fearless_simd::{Select, SimdBase, SimdFloat, f64x8};

use super::column::{Column, LANES, Layout, each_row, sum_of_products};
use crate::stats::Distribution;
use crate::stats::lanes::{Lanes, bounded_exp, ln, unless_zero};
use crate::stats::law::{Density, Student};
use crate::stats::real::{Dual, Real};

/// A constant of a law, with its derivatives by the shape.
type Constant = Dual<2>;

/// The derivatives of each date's loss.
pub(super) struct Losses {
    /// By ln h.
    pub by_ln_variance: Column,
    pub by_shock: Column,
    /// By each parameter of the law.
    pub by_shape: Vec<Column>,
    /// The part of the loss that depends on z.
    misfit: Column,
}

impl Losses {
    /// `None` for a law that has only its plain density.
    pub fn new(layout: Layout, distribution: Distribution) -> Option<Self> {
        use Distribution::{Ged, Normal, Pearson, SkewT, T};
        matches!(distribution, Normal | Pearson | T | SkewT | Ged).then(|| Self {
            by_ln_variance: layout.zeros(),
            by_shock: layout.zeros(),
            by_shape: Vec::from_iter(distribution.names().iter().map(|_| layout.zeros())),
            misfit: layout.zeros(),
        })
    }

    /// Fills the columns, given ε and 1/h. Returns the summed loss, but for its term ½·ln h.
    pub fn evaluate(&mut self, law: &Density<Constant>, shock: &Column, precision: &Column) -> f64 {
        let dates = shock.layout.dates as f64;
        let ln_peak = match *law {
            Density::T(student) => self.student(student, shock, precision),
            Density::SkewT { .. } => self.skewed(law, shock, precision),
            Density::Ged { nu, width, ln_peak } => {
                self.ged(nu.value, width, ln_peak, shock, precision)
            }
            _ => return self.normal(shock, precision) + 0.5 * dates * TAU.ln(),
        };
        self.misfit.total() - dates * ln_peak
    }

    /// The misfit is ½z². Returns its sum.
    fn normal(&mut self, shock: &Column, precision: &Column) -> f64 {
        let (by_ln_variance, by_shock) = (&mut self.by_ln_variance, &mut self.by_shock);
        each_row!(set by_ln_variance, by_shock; from shock, precision; {
            *by_shock = shock * precision;
            *by_ln_variance = 0.5 - 0.5 * shock * *by_shock;
        });
        0.5 * sum_of_products(shock, &self.by_shock)
    }

    /// The misfit is ½(ν + 1)·ln(1 + z²/(ν − 2)). Like those below, it returns ln f at the peak.
    fn student(&mut self, law: Student<Constant>, shock: &Column, precision: &Column) -> f64 {
        let (nu, ln_peak) = (law.nu.value, law.ln_at(Constant::constant(0.0)));
        let (power, per_spread) = (0.5 * (nu + 1.0), 1.0 / (nu - 2.0));
        let Self {
            by_ln_variance,
            by_shock,
            by_shape,
            misfit,
        } = self;
        let by_nu = &mut by_shape[0];
        each_row!(set by_ln_variance, by_shock, by_nu, misfit; from shock, precision; {
            let pull = shock * precision * per_spread;
            let base = 1.0 + shock * pull;
            let (tail, weight) = (ln(base), power / base);
            *misfit = power * tail;
            *by_shock = 2.0 * weight * pull;
            *by_ln_variance = 0.5 - weight * shock * pull;
            *by_nu = 0.5 * tail - weight * shock * pull * per_spread - ln_peak.slopes[0];
        });
        ln_peak.value
    }

    /// The misfit of the t, in u = (bz + a)/(1 ± λ).
    fn skewed(&mut self, law: &Density<Constant>, shock: &Column, precision: &Column) -> f64 {
        let (
            Density::SkewT {
                student,
                lambda,
                a,
                b,
                ln_b,
            },
            [by_nu, by_lambda],
        ) = (*law, self.by_shape.as_mut_slice())
        else {
            return f64::NAN;
        };
        let (nu, ln_peak) = (
            student.nu.value,
            student.ln_at(Constant::constant(0.0)) + ln_b,
        );
        let (power, per_spread) = (0.5 * (nu + 1.0), 1.0 / (nu - 2.0));
        let [left, right] = [1.0 - lambda.value, 1.0 + lambda.value].map(f64::recip);
        let (by_ln_variance, by_shock) = (&mut self.by_ln_variance, &mut self.by_shock);
        let misfit = &mut self.misfit;
        each_row!(set by_ln_variance, by_shock, by_nu, by_lambda, misfit; from shock, precision; {
            let scale = precision.sqrt();
            let z = shock * scale;
            let centred = b.value * z + a.value;
            let shrink = centred.simd_lt(0.0).select(z.all(left), z.all(right));
            let u = centred * shrink;
            let base = 1.0 + u * u * per_spread;
            let (tail, by_u) = (ln(base), 2.0 * power / base * u * per_spread);
            let by_centred = by_u * shrink;
            *misfit = power * tail;
            *by_shock = by_centred * b.value * scale;
            *by_ln_variance = 0.5 - 0.5 * by_centred * b.value * z;
            *by_nu = by_centred * (b.slopes[0] * z + a.slopes[0])
                + 0.5 * (tail - by_u * u * per_spread)
                - ln_peak.slopes[0];
            *by_lambda = by_centred * (b.slopes[1] * z + a.slopes[1] - u.abs()) - ln_peak.slopes[1];
        });
        ln_peak.value
    }

    /// The misfit is ½·|z/width|^ν.
    fn ged(
        &mut self,
        nu: f64,
        width: Constant,
        ln_peak: Constant,
        shock: &Column,
        precision: &Column,
    ) -> f64 {
        let ln_width = width.ln();
        let Self {
            by_ln_variance,
            by_shock,
            by_shape,
            misfit,
        } = self;
        let by_nu = &mut by_shape[0];
        // Two loops, so that the exponentials need not wait for the logarithms.
        let ln_size = &mut *by_nu;
        each_row!(set ln_size; from shock, precision; {
            *ln_size = 0.5 * ln(shock * shock * precision) - ln_width.value;
        });
        each_row!(set by_ln_variance, by_shock, by_nu, misfit; from shock; {
            let ln_size = *by_nu;
            *misfit = 0.5 * bounded_exp(nu * ln_size);
            *by_shock = unless_zero(shock, nu * *misfit / shock);
            *by_ln_variance = 0.5 - 0.5 * nu * *misfit;
            *by_nu = *misfit * (ln_size - nu * ln_width.slopes[0]) - ln_peak.slopes[0];
        });
        ln_peak.value
    }
}
