//! What Python's arch and R's rugarch call the models and means. Those of the laws are listed with
//! the laws.

use crate::stats::SpecError;

/// Each name with ours for the very same model. Names that differ only in case need no entry.
const SAME: [(&str, &str); 8] = [
    ("sgarch", "garch"),
    ("gjrgarch", "gjr"),
    ("gjr-garch", "gjr"),
    ("csgarch", "cgarch"),
    ("riskmetrics", "ewma"),
    ("ewmavariance", "ewma"),
    ("zeromean", "zero"),
    ("constantmean", "constant"),
];

/// Names of models that volmon does not have, each with what it is and which of ours is nearest.
const OTHER: [(&[&str], &str); 6] = [
    (
        &["tarch", "tgarch", "zarch"],
        "it is aparch with delta held at 1. Use aparch, which estimates delta, or gjr if you mean \
         the threshold model of the variance",
    ),
    (
        &["ngarch", "narch"],
        "in rugarch it is aparch with gamma held at 0. Use aparch, which estimates gamma, or \
         qgarch if you mean the shifted news curve of arch's ngarch",
    ),
    (
        &["nagarch"],
        "it shifts the news curve by a multiple of σ. The nearest is qgarch, which shifts it by a \
         constant",
    ),
    (
        &["avgarch", "allgarch", "fgarch"],
        "it is of Hentschel's family. The nearest is aparch",
    ),
    (
        &["figarch", "fiaparch", "harch"],
        "it has a long memory. The nearest is cgarch",
    ),
    (
        &["riskmetrics2006"],
        "it averages many decays. The nearest is ewma, which has one",
    ),
];

/// Our name for the model or mean called `name`, in any letter case and with `_` for `-`.
pub(crate) fn own_name(name: &str) -> Result<String, SpecError> {
    let plain = name.trim().to_ascii_lowercase().replace('_', "-");
    if let Some((_, nearest)) = OTHER.iter().find(|(names, _)| names.contains(&&*plain)) {
        return Err(SpecError::new(format!("volmon has no {plain}: {nearest}")));
    }
    match SAME.iter().find(|(other, _)| *other == plain) {
        Some((_, own)) => Ok((*own).to_owned()),
        None => Ok(plain),
    }
}

/// A model as it was written, in lower case, but with our name in place of another program's.
pub(crate) fn with_own_name(model: &str) -> String {
    let written = model.trim().to_lowercase();
    let (name, arguments) = written.split_at(written.find('(').unwrap_or(written.len()));
    let plain = name.trim().replace('_', "-");
    match SAME.iter().find(|(other, _)| *other == plain) {
        Some((_, own)) => format!("{own}{arguments}"),
        None => written,
    }
}
