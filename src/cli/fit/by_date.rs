//! `fit --out`: what the fitted model says of each row, as CSV.

use std::io::{self, Write};
use std::path::Path;

use super::data::Data;
use crate::cli::output::note;
use crate::market::Span;
use crate::model::{covariance, volatility};
use crate::stats::Law;

/// The most correlations that are held, over all pairs and dates.
const MOST_CORRELATIONS: usize = 50_000_000;

/// Named columns, with a value for each row that was fitted.
pub(super) type Columns = Vec<(String, Vec<f64>)>;

/// Every figure but the return and its residuals was known before the return.
pub(super) fn of_volatility(path: &volatility::Path, law: &Law, confidence: f64) -> Columns {
    let sigmas = Vec::from_iter(path.variances.iter().map(|variance| variance.sqrt()));
    let loss = |z: f64| {
        let pairs = path.means.iter().zip(&sigmas);
        pairs.map(|(mean, sigma)| -(mean + sigma * z)).collect()
    };
    let tail = 1.0 - confidence;
    named([
        ("return", path.returns.clone()),
        ("mean", path.means.clone()),
        ("sigma", sigmas.clone()),
        ("residual", differences(&path.returns, &path.means)),
        ("standardised_residual", path.standardised()),
        ("var", loss(law.quantile(tail))),
        ("es", loss(law.shortfall(tail))),
    ])
}

pub(super) fn of_covariance(model: &covariance::Model, data: &Data) -> Columns {
    let (names, returns) = (&data.table.names, &data.table.columns);
    let all = (0..names.len()).flat_map(|i| (i + 1..names.len()).map(move |j| (i, j)));
    let mut pairs = Vec::from_iter(all);
    if pairs.len() * returns[0].len() > MOST_CORRELATIONS {
        note(
            "--out leaves out the correlations, since there are over 50 million; choose fewer series",
        );
        pairs.clear();
    }
    let mut sigmas = vec![Vec::new(); names.len()];
    let mut residuals = sigmas.clone();
    let mut correlations = vec![Vec::new(); pairs.len()];
    model.walk(returns, |filter, shocks| {
        let covariance = filter.covariance();
        let correlation = covariance.correlation();
        for (i, shock) in shocks.iter().enumerate() {
            sigmas[i].push(covariance[(i, i)].sqrt());
            residuals[i].push(*shock);
        }
        for (column, &pair) in correlations.iter_mut().zip(&pairs) {
            column.push(correlation[pair]);
        }
    });
    let mut columns = Vec::new();
    for (i, name) in names.iter().enumerate() {
        let own = [
            ("return", returns[i].clone()),
            ("sigma", sigmas[i].clone()),
            ("residual", residuals[i].clone()),
            ("standardised_residual", ratios(&residuals[i], &sigmas[i])),
        ];
        columns.extend(own.map(|(figure, values)| (format!("{figure}_{name}"), values)));
    }
    let headings = pairs
        .iter()
        .map(|&(i, j)| format!("correlation_{}_{}", names[i], names[j]));
    columns.extend(headings.zip(correlations));
    columns
}

pub(super) fn of_durations(waits: &[f64], expected: &[f64]) -> Columns {
    named([
        ("duration", waits.to_vec()),
        ("expected", expected.to_vec()),
        ("standardised_residual", ratios(waits, expected)),
    ])
}

pub(super) fn of_levels(values: &[f64], levels: &[f64]) -> Columns {
    named([
        ("value", values.to_vec()),
        ("level", levels.to_vec()),
        ("residual", differences(values, levels)),
    ])
}

fn named<const N: usize>(columns: [(&str, Vec<f64>); N]) -> Columns {
    columns.map(|(name, values)| (name.into(), values)).into()
}

fn differences(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a - b).collect()
}

fn ratios(a: &[f64], b: &[f64]) -> Vec<f64> {
    a.iter().zip(b).map(|(a, b)| a / b).collect()
}

/// `-` is standard output. Rows without times are told by their line in the input.
pub(super) fn write(path: &Path, data: &Data, columns: &Columns) -> io::Result<()> {
    let target: Box<dyn Write> = if path == Path::new("-") {
        Box::new(io::stdout().lock())
    } else {
        Box::new(std::fs::File::create(path)?)
    };
    let (mut writer, table) = (csv::Writer::from_writer(target), &data.table);
    let first = if table.times.is_some() {
        "time"
    } else {
        "line"
    };
    writer
        .write_record(
            [first]
                .into_iter()
                .chain(columns.iter().map(|(name, _)| &**name)),
        )
        .map_err(cause)?;
    for (row, line) in table.lines.iter().enumerate() {
        let date = match &table.times {
            Some(times) if table.reading.length >= Some(Span::DAY) => {
                times[row].to_jiff().strftime("%Y-%m-%d").to_string()
            }
            Some(times) => times[row].to_string(),
            None => line.to_string(),
        };
        let figures = columns.iter().map(|(_, values)| match values[row] {
            figure if figure.is_finite() => figure.to_string(),
            _ => String::new(),
        });
        writer
            .write_record([date].into_iter().chain(figures))
            .map_err(cause)?;
    }
    writer.flush()
}

/// Keeps the kind of an error of the disk or the pipe.
fn cause(error: csv::Error) -> io::Error {
    match error.kind() {
        csv::ErrorKind::Io(cause) => io::Error::new(cause.kind(), error),
        _ => error.into(),
    }
}
