//! The fields of a venue's answer. One that is missing fails the poll, and is never taken for 0.

use serde_json::Value;

use super::failure::Failure;

/// Far above any real holding, and far below what the engine refuses.
const LARGEST_NUMBER: f64 = 1e24;
/// Far above any real list, and a bound on the work that one answer can cause.
pub(super) const MOST_ROWS: usize = 10_000;

/// A JSON object. An error names the field, and never quotes its value, which may echo a key.
#[derive(Clone, Copy)]
pub(super) struct Row<'a>(pub &'a Value);

pub(super) fn unusable(field: &str) -> Failure {
    Failure::new(format!("its answer has no usable `{field}`"))
}

/// The entries of a list, which the error calls `what`.
pub(super) fn rows<'a>(list: &'a Value, what: &str) -> Result<Vec<Row<'a>>, Failure> {
    match list.as_array() {
        Some(list) if list.len() <= MOST_ROWS => Ok(list.iter().map(Row).collect()),
        _ => Err(unusable(what)),
    }
}

impl<'a> Row<'a> {
    pub fn field(self, field: &str) -> Self {
        Self(&self.0[field])
    }

    pub fn rows(self, field: &str) -> Result<Vec<Self>, Failure> {
        rows(&self.0[field], field)
    }

    pub fn text(self, field: &str) -> Result<&'a str, Failure> {
        self.optional_text(field).ok_or_else(|| unusable(field))
    }

    pub fn optional_text(self, field: &str) -> Option<&'a str> {
        self.0[field].as_str().filter(|text| !text.is_empty())
    }

    pub fn number(self, field: &str) -> Result<f64, Failure> {
        self.optional_number(field)?.ok_or_else(|| unusable(field))
    }

    /// A number, bare or as text. Venues write one that does not apply as `""` or `null`.
    pub fn optional_number(self, field: &str) -> Result<Option<f64>, Failure> {
        let number = match &self.0[field] {
            Value::Null => return Ok(None),
            Value::String(text) if text.is_empty() => return Ok(None),
            Value::String(text) => text.parse().ok(),
            other => other.as_f64(),
        };
        match number {
            Some(number) if number.abs() < LARGEST_NUMBER => Ok(Some(number)),
            _ => Err(unusable(field)),
        }
    }

    pub fn number_or_zero(self, field: &str) -> Result<f64, Failure> {
        Ok(self.optional_number(field)?.unwrap_or(0.0))
    }

    /// The magnitude of `size`, with the sign that the field `side` gives it. Venues differ in
    /// whether a short's size is negative already.
    pub fn signed(self, size: f64, side: &str, long: &str, short: &str) -> Result<f64, Failure> {
        match self.optional_text(side) {
            Some(word) if word == long => Ok(size.abs()),
            Some(word) if word == short => Ok(-size.abs()),
            _ => Err(unusable(side)),
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_finite_number_is_one_and_an_error_does_not_quote_the_value() {
        let value = json!({"a": "1e-3", "b": 2, "c": "", "d": "NaN", "e": "k3y", "f": 1e300});
        let row = Row(&value);
        assert_eq!((row.number("a"), row.number("b")), (Ok(0.001), Ok(2.0)));
        assert_eq!(row.number_or_zero("c"), Ok(0.0));
        for field in ["c", "d", "e", "f", "absent"] {
            assert_eq!(row.number(field), Err(unusable(field)));
        }
        assert_eq!(row.number_or_zero("e"), Err(unusable("e")));
        assert!(Row(&json!([1])).number("a").is_err());
    }
}
