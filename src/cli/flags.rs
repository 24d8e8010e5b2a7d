//! Checks of the flags that several commands take.

use std::path::{Path, PathBuf};

use super::failure::Failure;

/// A weight beyond this would overflow when it is squared and summed.
const LARGEST_WEIGHT: f64 = 1e100;

/// Refuses an `output` that is one of the `inputs`, under whatever name.
pub(super) fn keep_inputs(output: &Path, inputs: &[PathBuf]) -> Result<(), Failure> {
    let Ok(target) = output.canonicalize() else {
        return Ok(());
    };
    if inputs
        .iter()
        .any(|input| input.canonicalize().is_ok_and(|input| input == target))
    {
        return Err(Failure::Input(format!(
            "{} is also the input and would be overwritten; choose another name",
            output.display()
        )));
    }
    Ok(())
}

/// Refuses `--weights` unless it is absent or holds an amount for each series.
pub(super) fn check_weights(weights: &[f64], series: usize) -> Result<(), Failure> {
    let usable = weights.iter().all(|weight| weight.abs() < LARGEST_WEIGHT)
        && weights.iter().any(|&weight| weight != 0.0);
    if weights.is_empty() || (usable && weights.len() == series) {
        return Ok(());
    }
    Err(Failure::Input(format!(
        "--weights: give {series} numbers, one for each series and not all zero"
    )))
}

/// Reads a flag's number. The error is `remedy`, which says what would be `usable`.
pub(super) fn number(
    text: &str,
    usable: fn(f64) -> bool,
    remedy: &'static str,
) -> Result<f64, &'static str> {
    let value = text.trim().parse().ok();
    value.filter(|&value| usable(value)).ok_or(remedy)
}

/// Reads `--confidence`.
pub(super) fn confidence(text: &str) -> Result<f64, &'static str> {
    let remedy = "it must lie between 0.5 and 1; write 99% as 0.99";
    number(text, |level| level > 0.5 && level < 1.0, remedy)
}

/// Splits a list such as `garch(2,1),gjr` at the commas that are not within a model's brackets.
pub(super) fn split_models(text: &str) -> impl Iterator<Item = &str> {
    let mut inside = false;
    text.split(move |letter| {
        inside = letter == '(' || (inside && letter != ')');
        letter == ',' && !inside
    })
}
