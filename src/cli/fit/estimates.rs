//! The table of estimates, with their errors and tests.

use serde_json::{Value, json};

use super::outcome::{Outcome, object};
use crate::stats::{ErrorKind, Inference, Test};
use crate::view::figures::{UNKNOWN, number, p_value};

const KINDS: [(&str, ErrorKind); 3] = [
    ("hessian", ErrorKind::Hessian),
    ("opg", ErrorKind::Opg),
    ("robust", ErrorKind::Robust),
];

pub(super) struct Estimates<'a> {
    pub(super) parameters: &'a [(String, f64)],
    pub(super) inference: &'a Inference,
}

impl Estimates<'_> {
    /// The test that a parameter is 0, by its robust error.
    fn test(&self, name: &str, value: f64) -> Option<Test> {
        let error = self.inference.standard_error(name, ErrorKind::Robust)?;
        Some(Test::normal(value / error))
    }

    /// `parameters`, `standard_errors`, `p_values`, `at_bound` and `not_identified`.
    pub(super) fn json(&self) -> Value {
        let each = |figure: &dyn Fn(&str, f64) -> Option<f64>| {
            object(
                self.parameters
                    .iter()
                    .map(|(name, value)| (name, figure(name, *value))),
            )
        };
        let errors = |kind| each(&|name, _| self.inference.standard_error(name, kind));
        json!({
            "parameters": each(&|_, value| Some(value)),
            "standard_errors": object(KINDS.map(|(key, kind)| (key, errors(kind)))),
            "p_values": each(&|name, value| Some(self.test(name, value)?.p_value)),
            "at_bound": self.inference.at_bound(),
            "not_identified": self.inference.unidentified(),
        })
    }

    /// Adds the estimates to both the JSON and the text.
    pub(super) fn report(&self, outcome: &mut Outcome) {
        for (key, value) in self.json().as_object().into_iter().flatten() {
            outcome.field(key, value);
        }
        self.tabulate(outcome);
    }

    /// Adds the table and its remarks, but nothing to the JSON.
    pub(super) fn tabulate(&self, outcome: &mut Outcome) {
        let row = |(name, value): &(String, f64)| {
            let test = self.test(name, *value);
            let mut row = vec![name.clone(), number(*value)];
            row.extend(KINDS.map(|(_, kind)| number(self.inference.standard_error(name, kind))));
            row.push(test.map_or(UNKNOWN.to_owned(), |test| format!("{:.2}", test.statistic)));
            row.push(p_value(test.map(|test| test.p_value)));
            row
        };
        let head = [
            "Parameter",
            "Estimate",
            "Hessian SE",
            "OPG SE",
            "Robust SE",
            "Robust z",
            "p",
        ];
        let rows: Vec<_> = self.parameters.iter().map(row).collect();
        if rows
            .iter()
            .all(|row| row[2..].iter().all(|cell| cell == UNKNOWN))
        {
            outcome.table(&head[..2], rows.iter().map(|row| row[..2].to_vec()));
        } else {
            outcome.table(&head, rows);
        }
        if let names @ [_, ..] = self.inference.at_bound() {
            outcome.sentence(format!(
                "At a bound: {}. The errors take the bound as given.",
                names.join(", ")
            ));
        }
        if let names @ [_, ..] = self.inference.unidentified() {
            outcome.sentence(format!(
                "Not identified: {}. Other values would fit as well.",
                names.join(", ")
            ));
        }
    }
}

/// A row of a table of tests, under [`TEST_HEAD`].
pub(super) fn test_row(label: &str, test: Test) -> Vec<String> {
    let degrees = test
        .degrees_of_freedom
        .map_or(String::new(), |degrees| degrees.to_string());
    vec![
        label.to_owned(),
        format!("{:.3}", test.statistic),
        degrees,
        p_value(Some(test.p_value)),
    ]
}

pub(super) const TEST_HEAD: [&str; 4] = ["Test", "Statistic", "df", "p"];
