//! `--wald`: linear restrictions on the parameters, and their tests.

use std::str::FromStr;

use super::estimates::{TEST_HEAD, test_row};
use super::outcome::{Outcome, object};
use crate::cli::failure::Failure;
use crate::stats::{ErrorKind, Inference};

/// Equations such as `alpha1+2*beta1=1,mu=0`, each as Σ weight·parameter = value.
#[derive(Debug, Clone, PartialEq)]
pub(super) struct Restrictions {
    text: String,
    equations: Vec<(Vec<(String, f64)>, f64)>,
}

impl FromStr for Restrictions {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let equations = text
            .replace(' ', "")
            .split(',')
            .map(equation)
            .collect::<Option<_>>();
        let equations =
            equations.ok_or("write linear equations, such as alpha1+beta1=1 or alpha1=2*alpha2")?;
        Ok(Self {
            text: text.to_owned(),
            equations,
        })
    }
}

fn equation(text: &str) -> Option<(Vec<(String, f64)>, f64)> {
    let (left, right) = text.split_once('=')?;
    let (mut weights, mut value) = (Vec::new(), 0.0);
    for (mut rest, side) in [(left, 1.0), (right, -1.0)] {
        while !rest.is_empty() {
            let sign = if rest.starts_with('-') { -side } else { side };
            rest = rest.strip_prefix(['+', '-']).unwrap_or(rest);
            let mut weight = sign;
            if rest.starts_with(|first: char| first.is_ascii_digit() || first == '.') {
                let (number, length) = fast_float2::parse_partial::<f64, _>(rest).ok()?;
                weight *= number;
                rest = &rest[length..];
                if rest.is_empty() || rest.starts_with(['+', '-']) {
                    value -= weight;
                    continue;
                }
                rest = rest.strip_prefix('*')?;
            }
            let (name, after) = rest.split_at(rest.find(['+', '-']).unwrap_or(rest.len()));
            weights.push((
                Some(name).filter(|name| !name.is_empty())?.to_owned(),
                weight,
            ));
            rest = after;
        }
    }
    (!weights.is_empty() && !left.is_empty() && !right.is_empty()).then_some((weights, value))
}

/// Tests each set of restrictions, by the robust covariance.
pub(super) fn report(
    outcome: &mut Outcome,
    all: &[Restrictions],
    inference: &Inference,
) -> Result<(), Failure> {
    let mut tests = Vec::new();
    for Restrictions { text, equations } in all {
        let weights: Vec<Vec<_>> = equations
            .iter()
            .map(|(weights, _)| {
                weights
                    .iter()
                    .map(|(name, weight)| (name.as_str(), *weight))
                    .collect()
            })
            .collect();
        let pairs = weights.iter().zip(equations);
        let equations: Vec<_> = pairs
            .map(|(weights, (_, value))| (&weights[..], *value))
            .collect();
        let test = inference.wald(&equations, ErrorKind::Robust);
        tests.push((
            text,
            test.map_err(|error| Failure::Input(format!("--wald {text}: {error}")))?,
        ));
    }
    if !tests.is_empty() {
        outcome
            .field(
                "wald",
                object(
                    tests
                        .iter()
                        .map(|(text, test)| (text, serde_json::json!(test))),
                ),
            )
            .table(
                &TEST_HEAD,
                tests
                    .iter()
                    .map(|(text, test)| test_row(&format!("Wald: {text}"), *test)),
            );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn equations_are_brought_to_one_side() {
        let read = |text: &str| text.parse::<Restrictions>().map(|read| read.equations);
        let terms = |terms: &[(&str, f64)]| terms.iter().map(|&(n, w)| (n.to_owned(), w)).collect();
        assert_eq!(
            read("-a + 2*b = c - 1e-3, mu=0"),
            Ok(vec![
                (terms(&[("a", -1.0), ("b", 2.0), ("c", -1.0)]), -1e-3),
                (terms(&[("mu", 1.0)]), 0.0)
            ])
        );
        for wrong in ["", "a", "1=1", "a=", "a+=1", "2a=1", "a=1,"] {
            assert!(read(wrong).is_err(), "{wrong}");
        }
    }
}
