//! Plain loops, compiled for the widest vectors that the processor has.

/// Evaluates an expression in code that is compiled once for each instruction set, of which the
/// best is chosen at run time. Only what is inlined into the expression gains, so the functions that
/// it calls need `#[inline(always)]`. Every instruction set gives the same bits.
macro_rules! vectorised {
    ($work:expr) => {
        fearless_simd::dispatch!(fearless_simd::Level::new(), _simd => $work)
    };
}

pub(crate) use vectorised;

#[inline(always)]
pub(crate) fn add_scaled(sum: &mut [f64], weight: f64, values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += weight * value;
    }
}

/// A dot product in eight running sums, which the compiler may keep in vector lanes.
#[inline(always)]
pub(crate) fn dot(x: &[f64], y: &[f64]) -> f64 {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<8>(), y.as_chunks::<8>());
    let rest: f64 = x_rest.iter().zip(y_rest).map(|(x, y)| x * y).sum();
    if x.is_empty() {
        return rest;
    }
    let mut sums = [0.0; 8];
    for (x, y) in x.iter().zip(y) {
        for lane in 0..8 {
            sums[lane] += x[lane] * y[lane];
        }
    }
    sums.iter().sum::<f64>() + rest
}
