//! Summaries of a sample.

pub(crate) fn mean(values: &[f64]) -> f64 {
    sum_of(values, |value| value) / values.len() as f64
}

/// The mean square about `centre`.
pub(crate) fn mean_square(values: &[f64], centre: f64) -> f64 {
    sum_of(values, |value| (value - centre) * (value - centre)) / values.len() as f64
}

/// The variance, with divisor n.
pub(crate) fn variance(values: &[f64]) -> f64 {
    mean_square(values, mean(values))
}

/// Skewness and excess kurtosis. A constant sample has neither.
pub(crate) fn shape(values: &[f64]) -> Option<(f64, f64)> {
    let centre = mean(values);
    let deviation = mean_square(values, centre).sqrt();
    let moment = |power| {
        sum_of(values, |value| ((value - centre) / deviation).powi(power)) / values.len() as f64
    };
    (deviation > 0.0).then(|| (moment(3), moment(4) - 3.0))
}

/// Autocorrelations at lags 1 to `lags`; none for a constant sample.
pub(crate) fn autocorrelations(values: &[f64], lags: usize) -> Vec<f64> {
    let centre = mean(values);
    let product = |lag: usize| -> f64 {
        let pairs = values.iter().zip(&values[lag..]);
        pairs.map(|(a, b)| (a - centre) * (b - centre)).sum()
    };
    let total = product(0);
    if total <= 0.0 || values.is_empty() {
        return Vec::new();
    }
    (1..=lags.min(values.len() - 1))
        .map(|lag| product(lag) / total)
        .collect()
}

/// Several partial sums, because one would make each addition wait for the last.
fn sum_of(values: &[f64], term: impl Fn(f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<8>();
    let mut sums = [0.0; 8];
    for chunk in chunks {
        for lane in 0..8 {
            sums[lane] += term(chunk[lane]);
        }
    }
    sums.iter().sum::<f64>() + rest.iter().map(|&value| term(value)).sum::<f64>()
}
