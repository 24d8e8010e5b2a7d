//! A fit's result, gathered once and then written as text, as JSON or as a page.

use serde::Serialize;
use serde_json::{Map, Value};

use super::{Args, Data};
use crate::cli::{Failure, print, print_json};
use crate::figures::{self, UNKNOWN, count, plain};
use crate::report::{Chart, Page};
use crate::stats::Criteria;

pub(super) struct Outcome {
    /// The model, in words.
    title: String,
    converged: bool,
    json: Map<String, Value>,
    blocks: Vec<Block>,
}

enum Block {
    Heading(String),
    Sentence(String),
    Table(Vec<String>, Vec<Vec<String>>),
    /// Only for the page.
    Figure(Box<dyn FnOnce(&mut Page)>),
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
            title: format!("{} ({})", summary.model, choices.join(", ")),
            converged: summary.converged,
            json: Map::new(),
            blocks: Vec::new(),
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
        self.blocks.push(Block::Heading(text.into()));
        self
    }

    pub(super) fn sentence(&mut self, text: impl Into<String>) -> &mut Self {
        self.blocks.push(Block::Sentence(text.into()));
        self
    }

    /// A table whose first column holds names, and the others figures.
    pub(super) fn table(
        &mut self,
        head: &[&str],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> &mut Self {
        let head = head.iter().map(|&name| name.to_owned()).collect();
        self.blocks
            .push(Block::Table(head, rows.into_iter().collect()));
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

    /// Adds to the page of `--report` alone.
    pub(super) fn figure(&mut self, draw: impl FnOnce(&mut Page) + 'static) -> &mut Self {
        self.blocks.push(Block::Figure(Box::new(draw)));
        self
    }

    pub(super) fn chart(&mut self, chart: Chart) -> &mut Self {
        self.figure(|page| {
            page.chart(chart);
        })
    }

    /// Prints the result and writes the report. A fit that has not converged then fails.
    pub(super) fn deliver(mut self, args: &Args, data: &Data) -> Result<(), Failure> {
        let title = format!("{} of {}", self.title, data.subject());
        self.field("skipped_rows", data.table.skipped.total());
        if args.json {
            let mut json = Value::Object(self.json);
            drop_unknowns(&mut json);
            print_json(&json)?;
        } else {
            print(text(&title, &self.blocks))?;
        }
        if let Some(path) = &args.report {
            page(&title, self.blocks).save(path).map_err(|error| {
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

fn text(title: &str, blocks: &[Block]) -> String {
    let mut text = plain(title);
    let mut after_table = false;
    for block in blocks {
        text += &match block {
            Block::Heading(heading) => format!("\n\n== {} ==", plain(heading)),
            Block::Sentence(sentence) if after_table => format!("\n\n{}", plain(sentence)),
            Block::Sentence(sentence) => format!("\n{}", plain(sentence)),
            Block::Table(head, rows) => {
                format!(
                    "\n\n{}",
                    figures::table(head.iter().map(String::as_str), 1, rows.clone())
                )
            }
            Block::Figure(_) => continue,
        };
        after_table = matches!(block, Block::Table(..));
    }
    text
}

fn page(title: &str, blocks: Vec<Block>) -> Page {
    let mut page = Page::new(title);
    for block in blocks {
        match block {
            Block::Heading(heading) => _ = page.heading(&heading),
            Block::Sentence(sentence) => _ = page.paragraph(&sentence),
            Block::Table(head, rows) => _ = page.table(&head, rows),
            Block::Figure(draw) => draw(&mut page),
        }
    }
    page
}

/// An unknown or non-finite figure has become `null`, and should be absent.
fn drop_unknowns(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_unknowns);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_unknowns),
        _ => {}
    }
}

/// Six significant digits, whatever the size.
pub(super) fn number(value: impl Into<Option<f64>>) -> String {
    match value.into().filter(|value| value.is_finite()) {
        None => UNKNOWN.to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-4..1e6).contains(&value.abs()) => {
            let decimals = (5.0 - value.abs().log10().floor()) as usize;
            format!("{value:.decimals$}")
        }
        Some(value) => format!("{value:.5e}"),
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
