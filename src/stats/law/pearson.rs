//! Pearson's system: the law of mean 0 and variance 1 with a given skewness and kurtosis.
//!
//! f′/f = −(dz + c₁)/(c₀ + c₁z + c₂z²). Complex roots of the quadratic give type IV, the usual one
//! for returns. Real roots give a beta law (type I) or a beta prime law (type VI). The other types
//! are the borders between these, and are reached by moving the kurtosis a hair's breadth.

use statrs::function::beta::{checked_beta_reg, ln_beta};

use crate::stats::solve::{bisect, integrate};

/// The kurtosis is kept about this far from the values at which the family's formulas divide by
/// zero: the least possible one, and that of the gamma law.
const CLEARANCE: f64 = 1e-3;

/// Below this relative discriminant the law is all but an inverse gamma, and the kurtosis is moved
/// a little off it.
const NEAR_DOUBLE_ROOT: f64 = 1e-4;

/// Type IV is integrated in asinh z, in panels of this width, out to `REACH` on either side.
const PANEL: f64 = 0.125;
const REACH: f64 = 10.0;

pub(super) struct Pearson {
    /// c₀, c₁, c₂.
    quadratic: [f64; 3],
    d: f64,
    form: Form,
}

enum Form {
    /// f ∝ (1 + x²)^(−power)·exp(−tilt·atan x), x = (z − centre)/width.
    Four {
        centre: f64,
        width: f64,
        power: f64,
        tilt: f64,
        /// The kernel itself can overflow, so it is taken relative to its value at z = 0.
        ln_at_zero: f64,
        mass: f64,
    },
    /// z = origin + width·x, with x beta, or for `prime` with x/(1 + x) beta.
    Beta {
        origin: f64,
        width: f64,
        shapes: (f64, f64),
        prime: bool,
    },
}

impl Pearson {
    pub(super) fn new(skewness: f64, excess_kurtosis: f64) -> Self {
        let square = skewness * skewness;
        // No law has less kurtosis than one on two points.
        let mut kurtosis = excess_kurtosis.max(square - 2.0 + CLEARANCE);
        if (2.0 * kurtosis - 3.0 * square).abs() < CLEARANCE {
            kurtosis = 1.5 * square + 0.5 * CLEARANCE;
        }
        let quadratic = |k: f64| {
            [
                4.0 * k + 12.0 - 3.0 * square,
                skewness * (k + 6.0),
                2.0 * k - 3.0 * square,
            ]
        };
        let discriminant = |[c0, c1, c2]: [f64; 3]| c1 * c1 - 4.0 * c0 * c2;
        if discriminant(quadratic(kurtosis)).abs()
            < NEAR_DOUBLE_ROOT * quadratic(kurtosis)[1].powi(2)
        {
            kurtosis *= 1.001;
        }
        let quadratic @ [_, c1, c2] = quadratic(kurtosis);
        let d = 10.0 * kurtosis + 12.0 - 12.0 * square;
        let discriminant = discriminant(quadratic);
        let (centre, spread) = (-0.5 * c1 / c2, 0.5 * discriminant.abs().sqrt() / c2.abs());
        let form = if discriminant < 0.0 {
            let tilt = (d * centre + c1) / (c2 * spread);
            Form::Four {
                centre,
                width: spread,
                power: 0.5 * d / c2,
                tilt,
                ln_at_zero: ln_kernel(-centre / spread, 0.5 * d / c2, tilt),
                mass: 1.0,
            }
        } else {
            let near = centre - spread.copysign(centre);
            let far = centre + spread.copysign(centre);
            let exponent = |root: f64, other: f64| -(d * root + c1) / (c2 * (root - other));
            let (first, second) = (exponent(near, far) + 1.0, exponent(far, near) + 1.0);
            let prime = c2 > 0.0;
            Form::Beta {
                origin: near,
                width: if prime { near - far } else { far - near },
                shapes: (first, if prime { 1.0 - first - second } else { second }),
                prime,
            }
        };
        let mut law = Self { quadratic, d, form };
        if matches!(law.form, Form::Four { .. }) {
            let total = law.cdf(f64::INFINITY);
            if let Form::Four { mass, .. } = &mut law.form {
                *mass = total;
            }
        }
        law
    }

    pub(super) fn density(&self, z: f64) -> f64 {
        match self.form {
            Form::Four {
                centre,
                width,
                power,
                tilt,
                ln_at_zero,
                mass,
            } => (ln_kernel((z - centre) / width, power, tilt) - ln_at_zero).exp() / mass,
            Form::Beta {
                origin,
                width,
                shapes: (p, q),
                prime,
            } => {
                let x = (z - origin) / width;
                if x <= 0.0 || (!prime && x >= 1.0) {
                    return 0.0;
                }
                let rest = if prime {
                    -(p + q) * x.ln_1p()
                } else {
                    (q - 1.0) * (-x).ln_1p()
                };
                ((p - 1.0) * x.ln() + rest - ln_beta(p, q)).exp() / width.abs()
            }
        }
    }

    pub(super) fn cdf(&self, z: f64) -> f64 {
        match self.form {
            Form::Four { .. } => {
                let end = z.asinh().clamp(-REACH, REACH);
                self.mass(-REACH, end, ((end + REACH) / PANEL) as usize + 1)
            }
            Form::Beta { shapes: (p, q), .. } => self.beta_cdf(z, p, q),
        }
    }

    pub(super) fn quantile(&self, p: f64) -> f64 {
        if let Form::Beta { .. } = self.form {
            return bisect(-REACH, REACH, |u| self.cdf(u.sinh()) - p).sinh();
        }
        let (mut start, mut left) = (-REACH, p);
        while start < REACH {
            let mass = self.mass(start, start + PANEL, 1);
            if mass >= left {
                break;
            }
            (start, left) = (start + PANEL, left - mass);
        }
        bisect(start, start + PANEL, |end| self.mass(start, end, 1) - left).sinh()
    }

    /// ∫ z·f(z) dz up to the quantile `z` of `p`.
    pub(super) fn mean_below(&self, z: f64, p: f64) -> f64 {
        match self.form {
            // This follows from the differential equation.
            Form::Four { .. } => {
                let [c0, c1, c2] = self.quadratic;
                -(c0 + c1 * z + c2 * z * z) * self.density(z) / (self.d - 2.0 * c2)
            }
            Form::Beta {
                origin,
                shapes: (first, second),
                prime,
                ..
            } => {
                // Weighting by x, whose mean is −origin/width, gives a law of the same kind.
                let weighted = self.beta_cdf(z, first + 1.0, second - f64::from(prime));
                let below = self.cdf(z);
                // The last term counts mass that is too close to an edge to resolve.
                origin * (below - weighted) + z * (p - below)
            }
        }
    }

    /// The distribution function of the `Beta` form, with these shapes.
    fn beta_cdf(&self, z: f64, p: f64, q: f64) -> f64 {
        let Form::Beta {
            origin,
            width,
            prime,
            ..
        } = self.form
        else {
            return f64::NAN;
        };
        let x = ((z - origin) / width).max(0.0);
        let unit = if prime {
            1.0 / (1.0 + x.recip())
        } else {
            x.min(1.0)
        };
        let below = checked_beta_reg(p, q, unit).unwrap_or(f64::NAN);
        if width > 0.0 { below } else { 1.0 - below }
    }

    /// The probability between two values of asinh z.
    fn mass(&self, from: f64, to: f64, panels: usize) -> f64 {
        integrate(from, to, panels, |u: f64| {
            // One exponential gives both sinh and cosh.
            let (up, down) = (0.5 * u.exp(), 0.5 / u.exp());
            self.density(up - down) * (up + down)
        })
    }
}

fn ln_kernel(x: f64, power: f64, tilt: f64) -> f64 {
    -power * (x * x).ln_1p() - tilt * x.atan()
}
