//! `--model auto`: fits several candidates and ranks them by an information criterion.

use std::time::Instant;

use clap::ValueEnum;
use rayon::prelude::*;
use serde_json::{Value, json};

use super::args::Args;
use super::data::Data;
use super::outcome::{Outcome, Summary, object};
use crate::cli::failure::Failure;
use crate::stats::FitError;
use crate::view::figures::UNKNOWN;

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(super) enum Criterion {
    Aic,
    Bic,
    #[value(alias = "hq")]
    HannanQuinn,
    Shibata,
}

impl Criterion {
    fn label(self) -> &'static str {
        match self {
            Self::Aic => "AIC",
            Self::Bic => "BIC",
            Self::HannanQuinn => "Hannan-Quinn",
            Self::Shibata => "Shibata",
        }
    }

    /// A fit that has not converged has no score.
    fn of(self, summary: &Summary) -> Option<f64> {
        if !summary.converged {
            return None;
        }
        let criteria = summary.criteria()?;
        Some(match self {
            Self::Aic => criteria.aic,
            Self::Bic => criteria.bic,
            Self::HannanQuinn => criteria.hannan_quinn,
            Self::Shibata => criteria.shibata,
        })
    }
}

/// Fits each of `candidates`, and gives the best with the start of its outcome. Those that the data
/// or the options rule out are passed over, unless all are.
pub(super) fn best<S: Sync, F: Send>(
    args: &Args,
    data: &Data,
    candidates: &[S],
    fit: impl Fn(&S) -> Result<F, FitError> + Sync,
    summarise: impl Fn(&F, f64) -> Summary,
) -> Result<(F, Outcome), Failure> {
    let attempt = |candidate| timed(|| fit(candidate));
    let attempts: Vec<_> = match candidates {
        [only] => vec![attempt(only)],
        _ => candidates.par_iter().map(attempt).collect(),
    };
    let (mut fits, mut refusal) = (Vec::new(), None);
    for (attempt, seconds) in attempts {
        match attempt {
            Ok(fit) => fits.push((summarise(&fit, seconds), fit)),
            Err(error) => refusal = refusal.or(Some(data.refusal(&error))),
        }
    }
    let score = |summary: &Summary| args.criterion.of(summary).unwrap_or(f64::INFINITY);
    fits.sort_by(|a, b| score(&a.0).total_cmp(&score(&b.0)));
    let (summaries, fits): (Vec<_>, Vec<_>) = fits.into_iter().unzip();
    let Some(best) = fits.into_iter().next() else {
        return Err(refusal.unwrap_or_else(|| Failure::input("there is no model to fit")));
    };
    let mut outcome = Outcome::new(&summaries[0]);
    if args.is_auto() {
        rank(&mut outcome, args.criterion, &summaries);
    }
    Ok((best, outcome))
}

fn rank(outcome: &mut Outcome, criterion: Criterion, ranked: &[Summary]) {
    let entry = |summary: &Summary| -> Value {
        let mut entry = object(
            [("model", summary.model.clone())]
                .into_iter()
                .chain(summary.choices.clone()),
        );
        entry["converged"] = json!(summary.converged);
        entry["log_likelihood"] = json!(summary.log_likelihood);
        entry["criterion"] = json!(criterion.of(summary));
        entry
    };
    let row = |summary: &Summary| {
        let law = summary
            .choices
            .iter()
            .find(|(key, _)| *key == "distribution");
        vec![
            law.map_or(summary.model.clone(), |(_, law)| {
                format!("{}, {law}", summary.model)
            }),
            summary.free_parameters.to_string(),
            summary
                .log_likelihood
                .map_or(UNKNOWN.to_owned(), |value| format!("{value:.3}")),
            criterion
                .of(summary)
                .map_or("not converged".to_owned(), |score| format!("{score:.5}")),
        ]
    };
    outcome
        .field("ranking", ranked.iter().map(entry).collect::<Vec<_>>())
        .heading(format!("Candidates, best {} first", criterion.label()))
        .table(
            &["Model", "Parameters", "Log-likelihood", criterion.label()],
            ranked.iter().map(row),
        )
        .heading("The best candidate");
}

/// What `work` gives, and the seconds that it took.
fn timed<T>(work: impl FnOnce() -> T) -> (T, f64) {
    let start = Instant::now();
    let result = work();
    (result, start.elapsed().as_secs_f64())
}
