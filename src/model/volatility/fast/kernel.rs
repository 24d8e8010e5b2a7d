//! One pass over the returns for the likelihood, its gradient and its Hessian.
//!
//! The variance and its derivatives follow linear recursions with the one constant β. So the series
//! is cut into `LANES` stretches that run side by side: a first, cheap pass runs each from a state
//! of zero, from which the true state at the start of each follows in closed form.

use multiversion::multiversion;

use super::lanes::{Lanes, LogSum};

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
    rows: Vec<Lanes<LANES>>,
    /// What is left after the last stretch.
    rest: Vec<Lanes<1>>,
    centre: f64,
}

impl Series {
    pub(super) fn new(returns: &[f64], centre: f64, scale: f64) -> Self {
        let (length, unit) = (returns.len() / LANES, scale.recip());
        let row = |t| {
            Lanes(std::array::from_fn(|lane| {
                returns[lane * length + t] * unit
            }))
        };
        Self {
            rows: (0..length).map(row).collect(),
            rest: returns[LANES * length..]
                .iter()
                .map(|y| Lanes([y * unit]))
                .collect(),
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
struct Variance<const N: usize> {
    value: Lanes<N>,
    slopes: [Lanes<N>; 4],
    /// The derivatives of `slopes` by β.
    by_beta: [Lanes<N>; 4],
    by_mu_alpha: Lanes<N>,
    by_mu_mu: Lanes<N>,
}

impl<const N: usize> Variance<N> {
    #[inline(always)]
    fn zero() -> Self {
        let zero = Lanes::all(0.0);
        Self {
            value: zero,
            slopes: [zero; 4],
            by_beta: [zero; 4],
            by_mu_alpha: zero,
            by_mu_mu: zero,
        }
    }

    #[inline(always)]
    fn step<const MEAN: bool>(&mut self, p: &Parameters, shock: Lanes<N>) {
        let (square, [by_omega, by_alpha, by_beta, by_mu]) = (shock * shock, self.slopes);
        self.by_beta[0] = by_omega + p.beta * self.by_beta[0];
        self.by_beta[ALPHA] = by_alpha + p.beta * self.by_beta[ALPHA];
        self.by_beta[BETA] = by_beta + by_beta + p.beta * self.by_beta[BETA];
        self.slopes[0] = 1.0 + p.beta * by_omega;
        self.slopes[ALPHA] = square + p.beta * by_alpha;
        self.slopes[BETA] = self.value + p.beta * by_beta;
        self.value = p.omega + p.alpha * square + p.beta * self.value;
        if MEAN {
            self.by_beta[MU] = by_mu + p.beta * self.by_beta[MU];
            self.slopes[MU] = -2.0 * p.alpha * shock + p.beta * by_mu;
            self.by_mu_alpha = -2.0 * shock + p.beta * self.by_mu_alpha;
            self.by_mu_mu = 2.0 * p.alpha + p.beta * self.by_mu_mu;
        }
    }

    fn parts(&mut self) -> impl Iterator<Item = &mut Lanes<N>> {
        let single = [&mut self.value, &mut self.by_mu_alpha, &mut self.by_mu_mu];
        single
            .into_iter()
            .chain(&mut self.slopes)
            .chain(&mut self.by_beta)
    }

    fn lane(mut self, lane: usize) -> Variance<1> {
        let mut one = Variance::zero();
        for (to, from) in one.parts().zip(self.parts()) {
            to.0[0] = from.0[lane];
        }
        one
    }
}

impl Variance<1> {
    /// h₁ = ω + (α + β)·mean(ε²).
    fn first(p: &Parameters, centre: f64) -> Self {
        let offset = p.mu - centre;
        let (past, persistence) = (1.0 + offset * offset, p.alpha + p.beta);
        Self {
            value: Lanes([p.omega + persistence * past]),
            slopes: [1.0, past, past, 2.0 * persistence * offset].map(Lanes::all),
            by_beta: [0.0, 0.0, 0.0, 2.0 * offset].map(Lanes::all),
            by_mu_alpha: Lanes([2.0 * offset]),
            by_mu_mu: Lanes([2.0 * persistence]),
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

#[multiversion(targets("x86_64+avx512f+avx512dq+avx512vl", "x86_64+avx2"))]
pub(super) fn sums<const MEAN: bool, const HEAVY: bool>(
    series: &Series,
    p: &Parameters,
) -> Sums<f64> {
    let mut ends = Variance::<LANES>::zero();
    for &y in &series.rows {
        ends.step::<MEAN>(p, y - Lanes::all(p.mu));
    }
    let length = series.rows.len() as f64;
    let power = p.beta.powf(length - 2.0);
    let decay = [
        power * p.beta * p.beta,
        length * power * p.beta,
        length * (length - 1.0) * power,
    ];
    let (mut starts, mut state) = (Variance::zero(), Variance::first(p, series.centre));
    for lane in 0..LANES {
        for (to, from) in starts.parts().zip(state.parts()) {
            to.0[lane] = from.0[0];
        }
        state = state.carried(decay, ends.lane(lane));
    }
    let main = accumulate::<LANES, MEAN, HEAVY>(&series.rows, starts, p);
    let rest = accumulate::<1, MEAN, HEAVY>(&series.rest, state, p);
    let row =
        |a: [Lanes<LANES>; 4], b: [Lanes<1>; 4]| std::array::from_fn(|i| a[i].sum() + b[i].sum());
    Sums {
        ln_variance: main.ln_variance + rest.ln_variance,
        misfit: main.misfit + rest.misfit,
        gradient: row(main.gradient, rest.gradient),
        hessian: std::array::from_fn(|i| row(main.hessian[i], rest.hessian[i])),
        by_nu: row(main.by_nu, rest.by_nu),
        share: main.share.sum() + rest.share.sum(),
        share_bend: main.share_bend.sum() + rest.share_bend.sum(),
    }
}

/// The derivatives of one observation's loss by its variance h, its shock ε and ν.
struct Loss<const N: usize> {
    h: Lanes<N>,
    hh: Lanes<N>,
    e: Lanes<N>,
    ee: Lanes<N>,
    he: Lanes<N>,
    h_nu: Lanes<N>,
    e_nu: Lanes<N>,
}

impl<const N: usize> Loss<N> {
    /// ½(ln h + z²).
    #[inline(always)]
    fn normal(shock: Lanes<N>, precision: Lanes<N>, square: Lanes<N>) -> Self {
        let (e, zero) = (shock * precision, Lanes::all(0.0));
        Self {
            h: (0.5 - 0.5 * square) * precision,
            hh: (-0.5 + square) * precision * precision,
            e,
            ee: precision,
            he: -1.0 * e * precision,
            h_nu: zero,
            e_nu: zero,
        }
    }

    /// ½ ln h + ½(ν + 1)·ln(1 + z²/(ν − 2)), given `inverse` = 1/(ν − 2 + z²) and w = z²·`inverse`.
    #[inline(always)]
    fn t(nu: f64, shock: Lanes<N>, precision: Lanes<N>, inverse: Lanes<N>, w: Lanes<N>) -> Self {
        let (power, pull) = (0.5 * (nu + 1.0), inverse * precision);
        let (e, by_nu) = (2.0 * power * pull * shock, 0.5 - power * inverse);
        Self {
            h: (0.5 - power * w) * precision,
            hh: (-0.5 + power * w * (2.0 - w)) * precision * precision,
            e,
            ee: 2.0 * power * pull * (1.0 - 2.0 * w),
            he: e * (-1.0 + w) * precision,
            h_nu: -1.0 * w * by_nu * precision,
            e_nu: 2.0 * pull * shock * by_nu,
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

impl<const N: usize> Sums<Lanes<N>> {
    /// Adds one observation's derivatives by the chain rule. The shock falls as μ rises.
    #[inline(always)]
    fn include<const MEAN: bool, const HEAVY: bool>(&mut self, loss: &Loss<N>, h: &Variance<N>) {
        unrolled!(I < MU + MEAN as usize => {
            self.gradient[I] += loss.h * h.slopes[I];
            let bent = loss.hh * h.slopes[I];
            unrolled!(J < I + 1 => { self.hessian[I][J] += bent * h.slopes[J]; });
            self.hessian[I.max(BETA)][I.min(BETA)] += loss.h * h.by_beta[I];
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
fn accumulate<const N: usize, const MEAN: bool, const HEAVY: bool>(
    rows: &[Lanes<N>],
    mut variance: Variance<N>,
    p: &Parameters,
) -> Sums<Lanes<N>> {
    let zero = Lanes::all(0.0);
    let mut sums = Sums {
        ln_variance: 0.0,
        misfit: 0.0,
        gradient: [zero; 4],
        hessian: [[zero; 4]; 4],
        by_nu: [zero; 4],
        share: zero,
        share_bend: zero,
    };
    let (mut variances, mut tails, mut squares) = (LogSum::new(), LogSum::new(), zero);
    let (spread, inverse_spread) = (p.nu - 2.0, (p.nu - 2.0).recip());
    for block in rows.chunks(LogSum::<N>::ROOM) {
        for &y in block {
            let (shock, precision) = (y - Lanes::all(p.mu), 1.0 / variance.value);
            let square = shock * shock * precision;
            variances.include(variance.value);
            let loss = if HEAVY {
                let inverse = 1.0 / (spread + square);
                let share = square * inverse;
                tails.include(1.0 + inverse_spread * square);
                sums.share += share;
                sums.share_bend += share * (2.0 - share);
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
