//! A fit's result, gathered once and then written as text, as JSON or as a page.

use std::io::ErrorKind;

use serde::Serialize;
use serde_json::{Map, Value};

use super::args::Args;
use super::by_date::{self, Columns};
use super::data::Data;
use crate::cli::failure::Failure;
use crate::cli::output::{note, print, print_json};
use crate::stats::Criteria;
use crate::view::figures::{count, number};
use crate::view::{Chart, Document, HeatMap, Table, drop_unknowns};

pub(super) struct Outcome {
    converged: bool,
    json: Map<String, Value>,
    document: Document,
    warnings: Vec<String>,
    /// For `--out`.
    by_date: Option<Columns>,
}

/// What every fit reports first.
pub(super) struct Summary {
    /// The model as `--model` names it.
    pub(super) model: String,
    /// Its other choices, as JSON field and value: `("mean", "constant")`.
    pub(super) choices: Vec<(&'static str, String)>,
    pub(super) converged: bool,
    pub(super) observations: usize,
    pub(super) log_likelihood: Option<f64>,
    pub(super) free_parameters: usize,
    /// The time of the estimation alone.
    pub(super) seconds: f64,
}

impl Summary {
    pub(super) fn criteria(&self) -> Option<Criteria> {
        Some(Criteria::new(
            self.log_likelihood?,
            self.free_parameters,
            self.observations,
        ))
    }
}

impl Outcome {
    pub(super) fn new(summary: &Summary) -> Self {
        let choices: Vec<_> = summary
            .choices
            .iter()
            .map(|(key, value)| format!("{key} {value}"))
            .collect();
        let mut outcome = Self {
            converged: summary.converged,
            json: Map::new(),
            warnings: Vec::new(),
            by_date: None,
            document: Document::new(format!("{} ({})", summary.model, choices.join(", "))),
        };
        outcome.field("model", &summary.model);
        for (key, value) in &summary.choices {
            outcome.field(key, value);
        }
        outcome
            .field("converged", summary.converged)
            .field("observations", summary.observations)
            .field("log_likelihood", summary.log_likelihood)
            .field("fit_seconds", summary.seconds)
            .field("diagnostics", summary.criteria());
        let likelihood = summary
            .log_likelihood
            .map(|value| format!(", log-likelihood {value:.4}"));
        let (observations, milliseconds) =
            (count(summary.observations as u64), 1e3 * summary.seconds);
        let verdict = if summary.converged {
            format!("Converged in {milliseconds:.1} ms.")
        } else {
            "NOT CONVERGED: these are the last values tried, not estimates.".to_owned()
        };
        outcome.sentence(format!(
            "{observations} observations{}. {verdict}",
            likelihood.unwrap_or_default()
        ));
        if let Some(Criteria {
            aic,
            bic,
            hannan_quinn,
            shibata,
        }) = summary.criteria()
        {
            outcome.sentence(format!(
                "Per observation: AIC {aic:.5}, BIC {bic:.5}, Hannan-Quinn {hannan_quinn:.5}, Shibata {shibata:.5}."
            ));
        }
        outcome
    }

    /// Sets a field of the JSON. An object is merged into one that is already there.
    pub(super) fn field(&mut self, key: &str, value: impl Serialize) -> &mut Self {
        match (
            self.json.get_mut(key),
            serde_json::to_value(value).unwrap_or_default(),
        ) {
            (Some(Value::Object(old)), Value::Object(new)) => old.extend(new),
            (_, value) => drop(self.json.insert(key.to_owned(), value)),
        }
        self
    }

    pub(super) fn heading(&mut self, text: impl Into<String>) -> &mut Self {
        self.document.heading(text);
        self
    }

    pub(super) fn sentence(&mut self, text: impl Into<String>) -> &mut Self {
        self.document.paragraph(text);
        self
    }

    /// A sentence that the JSON has too, as `warning`.
    pub(super) fn warn(&mut self, text: String) -> &mut Self {
        self.warnings.push(text.clone());
        self.sentence(text)
    }

    /// The columns of `--out`, which are worked out only if it is given.
    pub(super) fn by_date(&mut self, args: &Args, columns: impl FnOnce() -> Columns) {
        if args.out.is_some() {
            self.by_date = Some(columns());
        }
    }

    /// A table whose first column holds names, and the others figures.
    pub(super) fn table(
        &mut self,
        head: &[&str],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> &mut Self {
        self.document.table(Table::new(head.iter().copied(), rows));
        self
    }

    /// Figures for both forms, as JSON field, label and value. Unknown ones are left out.
    pub(super) fn properties(&mut self, properties: &[(&str, &str, Option<f64>)]) -> &mut Self {
        let mut rows = Vec::new();
        for &(key, label, value) in properties {
            self.field(key, value);
            rows.extend(value.map(|value| vec![label.to_owned(), number(value)]));
        }
        if !rows.is_empty() {
            self.table(&["Property", "Value"], rows);
        }
        self
    }

    /// It shows only in the page of `--report`.
    pub(super) fn chart(&mut self, chart: Chart) -> &mut Self {
        self.document.chart(chart);
        self
    }

    /// It shows only in the page of `--report`.
    pub(super) fn heat_map(&mut self, title: &str, map: HeatMap) -> &mut Self {
        self.document.heat_map(title, map);
        self
    }

    /// Prints the result and writes the report. A fit that has not converged then fails.
    pub(super) fn deliver(mut self, args: &Args, data: &Data) -> Result<(), Failure> {
        self.document.title += &format!(" of {}", data.subject());
        self.field("skipped_rows", data.table.skipped)
            .field("read", &data.table.reading);
        if !self.warnings.is_empty() {
            self.field("warning", self.warnings.join(" "));
        }
        let rows_take_the_output = args.out.as_ref().is_some_and(|out| out.as_os_str() == "-");
        if args.json || rows_take_the_output {
            self.warnings.iter().for_each(note);
        }
        if args.json {
            let mut json = Value::Object(self.json);
            drop_unknowns(&mut json);
            print_json(&json)?;
        } else if !rows_take_the_output {
            print(self.document.text())?;
        }
        match (&args.out, &self.by_date) {
            (Some(path), Some(columns)) => match by_date::write(path, data, columns) {
                Err(error) if !rows_take_the_output || error.kind() != ErrorKind::BrokenPipe => {
                    return Err(Failure::Failed(format!(
                        "cannot write {}: {error}",
                        path.display()
                    )));
                }
                _ => {}
            },
            (Some(path), None) => note(format_args!(
                "{} is not written, since the fit gives no usable estimates",
                path.display()
            )),
            (None, _) => {}
        }
        if let Some(path) = &args.report {
            std::fs::write(path, self.document.html()).map_err(|error| {
                Failure::Failed(format!(
                    "cannot write the report {}: {error}",
                    path.display()
                ))
            })?;
        }
        if self.converged {
            return Ok(());
        }
        Err(Failure::failed(
            "the fit has not converged; try a smaller model, another --dist, or a series without gross errors",
        ))
    }
}

/// Named figures as a JSON object.
pub(super) fn object<K: ToString>(
    entries: impl IntoIterator<Item = (K, impl Into<Value>)>,
) -> Value {
    let entries = entries.into_iter();
    Value::Object(
        entries
            .map(|(key, value)| (key.to_string(), value.into()))
            .collect(),
    )
}
