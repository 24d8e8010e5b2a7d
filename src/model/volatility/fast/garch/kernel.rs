//! One pass over the returns for the likelihood, its gradient and its Hessian.
//!
//! The variance and its derivatives follow linear recursions with the one constant β. So the series
//! is cut into `LANES` stretches that run side by side: a first, cheap pass runs each from a state
//! of zero, from which the true state at the start of each follows in closed form.

use fearless_simd::{Level, Simd, SimdBase, dispatch, f64x8};

use crate::stats::lanes::{Lanes, LogSum};

const LANES: usize = 8;
/// Derivatives are in the order ω, α, β, μ.
const ALPHA: usize = 1;
const BETA: usize = 2;
pub(super) const MU: usize = 3;

pub(super) struct Parameters {
    pub(super) omega: f64,
    pub(super) alpha: f64,
    pub(super) beta: f64,
    pub(super) mu: f64,
    pub(super) nu: f64,
}

/// Returns scaled to a mean square of 1 about `centre`.
pub(super) struct Series {
    /// Row t holds return t of every stretch.
    rows: Vec<[f64; LANES]>,
    /// What is left after the last stretch.
    rest: Vec<f64>,
    centre: f64,
}

impl Series {
    pub(super) fn new(returns: &[f64], centre: f64, scale: f64) -> Self {
        let (length, unit) = (returns.len() / LANES, scale.recip());
        let row = |t| std::array::from_fn(|lane| returns[lane * length + t] * unit);
        Self {
            rows: (0..length).map(row).collect(),
            rest: returns[LANES * length..].iter().map(|y| y * unit).collect(),
            centre: centre * unit,
        }
    }
}

/// Sums over the sample for the negative log-likelihood.
#[derive(Clone, Copy)]
pub(super) struct Sums<V> {
    pub(super) ln_variance: f64,
    /// Σz² for the normal law, and Σ ln(1 + z²/(ν − 2)) for the t.
    pub(super) misfit: f64,
    pub(super) gradient: [V; 4],
    /// The lower triangle.
    pub(super) hessian: [[V; 4]; 4],
    /// For the t law: the gradient's derivative by ν, Σw and Σw(2 − w), with w = z²/(ν − 2 + z²).
    pub(super) by_nu: [V; 4],
    pub(super) share: V,
    pub(super) share_bend: V,
}

/// The variance with those of its derivatives that are not always 0.
#[derive(Clone, Copy)]
struct Variance<V> {
    value: V,
    slopes: [V; 4],
    /// The derivatives of `slopes` by β.
    by_beta: [V; 4],
    by_mu_alpha: V,
    by_mu_mu: V,
}

impl<V: Lanes> Variance<V> {
    #[inline(always)]
    fn all(value: V) -> Self {
        Self {
            value,
            slopes: [value; 4],
            by_beta: [value; 4],
            by_mu_alpha: value,
            by_mu_mu: value,
        }
    }

    #[inline(always)]
    fn step<const MEAN: bool>(&mut self, p: &Parameters, shock: V) {
        let (square, [by_omega, by_alpha, by_beta, by_mu]) = (shock * shock, self.slopes);
        self.by_beta[0] = by_omega + self.by_beta[0] * p.beta;
        self.by_beta[ALPHA] = by_alpha + self.by_beta[ALPHA] * p.beta;
        self.by_beta[BETA] = by_beta + by_beta + self.by_beta[BETA] * p.beta;
        self.slopes[0] = by_omega * p.beta + 1.0;
        self.slopes[ALPHA] = square + by_alpha * p.beta;
        self.slopes[BETA] = self.value + by_beta * p.beta;
        self.value = square * p.alpha + p.omega + self.value * p.beta;
        if MEAN {
            self.by_beta[MU] = by_mu + self.by_beta[MU] * p.beta;
            self.slopes[MU] = shock * (-2.0 * p.alpha) + by_mu * p.beta;
            self.by_mu_alpha = shock * -2.0 + self.by_mu_alpha * p.beta;
            self.by_mu_mu = self.by_mu_mu * p.beta + 2.0 * p.alpha;
        }
    }

    fn parts(&mut self) -> impl Iterator<Item = &mut V> {
        let single = [&mut self.value, &mut self.by_mu_alpha, &mut self.by_mu_mu];
        single
            .into_iter()
            .chain(&mut self.slopes)
            .chain(&mut self.by_beta)
    }

    fn lane(mut self, lane: usize) -> Variance<f64> {
        let mut one = Variance::all(0.0);
        for (to, from) in one.parts().zip(self.parts()) {
            *to = from.numbers()[lane];
        }
        one
    }
}

impl Variance<f64> {
    /// h₁ = ω + (α + β)·mean(ε²).
    fn first(p: &Parameters, centre: f64) -> Self {
        let offset = p.mu - centre;
        let (past, persistence) = (1.0 + offset * offset, p.alpha + p.beta);
        Self {
            value: p.omega + persistence * past,
            slopes: [1.0, past, past, 2.0 * persistence * offset],
            by_beta: [0.0, 0.0, 0.0, 2.0 * offset],
            by_mu_alpha: 2.0 * offset,
            by_mu_mu: 2.0 * persistence,
        }
    }

    /// The end of a stretch that starts from this state, and would end at `from_zero` from zero.
    /// `decay` is β to the power of its length, with two derivatives.
    fn carried(mut self, decay: [f64; 3], mut from_zero: Self) -> Self {
        for (end, start) in from_zero.parts().zip(self.parts()) {
            *end += decay[0] * *start;
        }
        for (end, start) in from_zero.by_beta.iter_mut().zip(self.slopes) {
            *end += decay[1] * start;
        }
        from_zero.slopes[BETA] += decay[1] * self.value;
        from_zero.by_beta[BETA] += decay[1] * self.slopes[BETA] + decay[2] * self.value;
        from_zero
    }
}

pub(super) fn sums<const MEAN: bool, const HEAVY: bool>(
    series: &Series,
    p: &Parameters,
) -> Sums<f64> {
    dispatch!(Level::new(), simd => sums_on::<_, MEAN, HEAVY>(simd, series, p))
}

#[inline(always)]
fn sums_on<S: Simd, const MEAN: bool, const HEAVY: bool>(
    simd: S,
    series: &Series,
    p: &Parameters,
) -> Sums<f64> {
    let zero = Variance::all(f64x8::splat(simd, 0.0));
    let mut running = zero;
    for row in &series.rows {
        running.step::<MEAN>(p, f64x8::load_array_ref(simd, row) - p.mu);
    }
    // A copy, so that the loop's state has no address and stays in registers.
    let ends = running;
    let length = series.rows.len() as f64;
    let power = p.beta.powf(length - 2.0);
    let decay = [
        power * p.beta * p.beta,
        length * power * p.beta,
        length * (length - 1.0) * power,
    ];
    let (mut starts, mut state) = (zero, Variance::first(p, series.centre));
    for lane in 0..LANES {
        for (to, from) in starts.parts().zip(state.parts()) {
            to[lane] = *from;
        }
        state = state.carried(decay, ends.lane(lane));
    }
    let main = accumulate::<_, _, MEAN, HEAVY>(
        &series.rows,
        starts,
        p,
        #[inline(always)]
        |row| f64x8::load_array_ref(simd, row),
    );
    let rest = accumulate::<_, _, MEAN, HEAVY>(&series.rest, state, p, |&y| y);
    let row = |a: [f64x8<S>; 4], b: [f64; 4]| std::array::from_fn(|i| a[i].sum() + b[i]);
    Sums {
        ln_variance: main.ln_variance + rest.ln_variance,
        misfit: main.misfit + rest.misfit,
        gradient: row(main.gradient, rest.gradient),
        hessian: std::array::from_fn(|i| row(main.hessian[i], rest.hessian[i])),
        by_nu: row(main.by_nu, rest.by_nu),
        share: main.share.sum() + rest.share,
        share_bend: main.share_bend.sum() + rest.share_bend,
    }
}

/// The derivatives of one observation's loss by its variance h, its shock ε and ν.
struct Loss<V> {
    h: V,
    hh: V,
    e: V,
    ee: V,
    he: V,
    h_nu: V,
    e_nu: V,
}

impl<V: Lanes> Loss<V> {
    /// ½(ln h + z²).
    #[inline(always)]
    fn normal(shock: V, precision: V, square: V) -> Self {
        let (e, zero) = (shock * precision, shock.all(0.0));
        Self {
            h: (square * -0.5 + 0.5) * precision,
            hh: (square - 0.5) * precision * precision,
            e,
            ee: precision,
            he: -e * precision,
            h_nu: zero,
            e_nu: zero,
        }
    }

    /// ½ ln h + ½(ν + 1)·ln(1 + z²/(ν − 2)), given `inverse` = 1/(ν − 2 + z²) and w = z²·`inverse`.
    #[inline(always)]
    fn t(nu: f64, shock: V, precision: V, inverse: V, w: V) -> Self {
        let (power, pull) = (0.5 * (nu + 1.0), inverse * precision);
        let (e, by_nu) = (pull * (2.0 * power) * shock, inverse * -power + 0.5);
        Self {
            h: (w * -power + 0.5) * precision,
            hh: (w * power * (-w + 2.0) - 0.5) * precision * precision,
            e,
            ee: pull * (2.0 * power) * (w * -2.0 + 1.0),
            he: e * (w - 1.0) * precision,
            h_nu: -w * by_nu * precision,
            e_nu: pull * 2.0 * shock * by_nu,
        }
    }
}

/// A loop over the first of the four parameters, written out. The compiler would otherwise keep it,
/// and with it the sums in memory, at a sixth of the speed.
macro_rules! unrolled {
    ($index:ident < $end:expr => $body:block) => {
        unrolled!($index < $end => $body, 0 1 2 3)
    };
    ($index:ident < $end:expr => $body:block, $($value:literal)*) => {
        $({
            const $index: usize = $value;
            if (0..$end).contains(&$index) $body
        })*
    };
}

impl<V: Lanes> Sums<V> {
    /// Adds one observation's derivatives by the chain rule. The shock falls as μ rises.
    #[inline(always)]
    fn include<const MEAN: bool, const HEAVY: bool>(&mut self, loss: &Loss<V>, h: &Variance<V>) {
        unrolled!(I < MU + MEAN as usize => {
            self.gradient[I] += loss.h * h.slopes[I];
            let bent = loss.hh * h.slopes[I];
            unrolled!(J < I + 1 => { self.hessian[I][J] += bent * h.slopes[J]; });
            let (row, column) = if I == MU { (MU, BETA) } else { (BETA, I) };
            self.hessian[row][column] += loss.h * h.by_beta[I];
            if HEAVY {
                self.by_nu[I] += loss.h_nu * h.slopes[I];
            }
            if MEAN {
                self.hessian[MU][I] = self.hessian[MU][I] - loss.he * h.slopes[I];
            }
        });
        if MEAN {
            self.gradient[MU] = self.gradient[MU] - loss.e;
            self.by_nu[MU] = self.by_nu[MU] - loss.e_nu;
            self.hessian[MU][ALPHA] += loss.h * h.by_mu_alpha;
            self.hessian[MU][MU] += loss.h * h.by_mu_mu + loss.ee - loss.he * h.slopes[MU];
        }
    }
}

#[inline(always)]
fn accumulate<Row, V: Lanes, const MEAN: bool, const HEAVY: bool>(
    rows: &[Row],
    mut variance: Variance<V>,
    p: &Parameters,
    load: impl Fn(&Row) -> V,
) -> Sums<V> {
    let zero = variance.value.all(0.0);
    let mut sums = Sums {
        ln_variance: 0.0,
        misfit: 0.0,
        gradient: [zero; 4],
        hessian: [[zero; 4]; 4],
        by_nu: [zero; 4],
        share: zero,
        share_bend: zero,
    };
    let (mut variances, mut tails, mut squares) = (LogSum::new(zero), LogSum::new(zero), zero);
    let (spread, inverse_spread) = (p.nu - 2.0, (p.nu - 2.0).recip());
    for block in rows.chunks(LogSum::<V>::ROOM) {
        for row in block {
            let (shock, precision) = (load(row) - p.mu, variance.value.inverse());
            let square = shock * shock * precision;
            variances.include(variance.value);
            let loss = if HEAVY {
                let inverse = (square + spread).inverse();
                let share = square * inverse;
                tails.include(square * inverse_spread + 1.0);
                sums.share += share;
                sums.share_bend += share * (-share + 2.0);
                Loss::t(p.nu, shock, precision, inverse, share)
            } else {
                squares += square;
                Loss::normal(shock, precision, square)
            };
            sums.include::<MEAN, HEAVY>(&loss, &variance);
            variance.step::<MEAN>(p, shock);
        }
        variances.normalise();
        tails.normalise();
    }
    sums.ln_variance = variances.sum();
    sums.misfit = if HEAVY { tails.sum() } else { squares.sum() };
    sums
}
