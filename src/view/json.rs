//! JSON for scripts to read.

use serde_json::Value;

/// Removes every field that is `null`, which an unknown or non-finite figure has become.
pub(crate) fn drop_unknowns(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|_, field| !field.is_null());
            fields.values_mut().for_each(drop_unknowns);
        }
        Value::Array(items) => items.iter_mut().for_each(drop_unknowns),
        _ => {}
    }
}
