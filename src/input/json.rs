//! JSON as a table: one object a line, or a document with a list of rows somewhere in it.

use std::io::Write;
use std::ops::Range;

use serde_json::Value;

use super::error::Problem;

/// The row on a line: the JSON after any receive time, out of any `data` wrapper.
fn row(line: &[u8]) -> Option<Value> {
    let start = line
        .iter()
        .position(|byte| !byte.is_ascii_digit() && !b" \t.:".contains(byte))?;
    match serde_json::from_slice(&line[start..]).ok()? {
        Value::Object(mut frame) if frame.get("data").is_some_and(Value::is_object) => {
            frame.swap_remove("data")
        }
        row @ (Value::Object(_) | Value::Array(_)) => Some(row),
        _ => None,
    }
}

/// The keys of the fullest of these lines, if most are flat rows of JSON. Arrays have no keys.
pub(super) fn keys(lines: &[&[u8]]) -> Option<Vec<String>> {
    let rows: Vec<_> = lines.iter().filter_map(|line| row(line)).collect();
    if 2 * rows.len() <= lines.len() || (lines.len() == 1 && list_in(&rows[0], "").is_some()) {
        return None;
    }
    let fullest = rows
        .iter()
        .filter_map(Value::as_object)
        .rev()
        .max_by_key(|row| row.len());
    Some(
        fullest
            .map(|row| row.keys().cloned().collect())
            .unwrap_or_default(),
    )
}

/// Column names for `keys`, with the letters that venues use spelt out.
pub(super) fn column_names(keys: &[String]) -> Vec<String> {
    let has = |key: &str| keys.iter().any(|other| other == key);
    // Binance's trades, in which `t` is no time but an id. Its aggregated trades have `a` instead.
    let binance = has("T") && has("q");
    let name = |key: &String| match key.as_str() {
        "T" if binance => "time".into(),
        "t" if binance => "id".into(),
        "a" if binance && !has("t") => "id".into(),
        "t" => "time".into(),
        "s" if has("S") && !has("q") => "size".into(),
        "s" | "S" => "symbol".into(),
        "p" => "price".into(),
        "q" | "v" => "size".into(),
        "o" => "open".into(),
        "h" if has("o") => "high".into(),
        "l" if has("o") => "low".into(),
        "c" if has("o") => "close".into(),
        _ => key.clone(),
    };
    keys.iter().map(name).collect()
}

/// Writes a line's values to `text` and their places to `cells`. Anything else is a single cell.
pub(super) fn split(
    line: &[u8],
    keys: &[String],
    text: &mut Vec<u8>,
    cells: &mut Vec<Range<usize>>,
) {
    text.clear();
    let mut push = |value: Option<&Value>| {
        let start = text.len();
        match value {
            Some(Value::String(string)) => text.extend(string.as_bytes()),
            // Writing to a vector cannot fail.
            Some(value @ (Value::Number(_) | Value::Bool(_))) => drop(write!(text, "{value}")),
            _ => {}
        }
        cells.push(start..text.len());
    };
    match row(line) {
        Some(Value::Object(row)) if keys.iter().any(|key| row.contains_key(key)) => {
            keys.iter().for_each(|key| push(row.get(key)));
        }
        Some(Value::Array(row)) if keys.is_empty() => {
            row.iter().for_each(|value| push(Some(value)))
        }
        _ => push(Some(&String::from_utf8_lossy(line).into())),
    }
}

/// The rows of a document, one a line, and the key above them where that is a symbol, as in
/// Kraken's replies.
pub(super) fn lines_of(document: &[u8]) -> Result<(Vec<u8>, Option<String>), Problem> {
    let document: Value =
        serde_json::from_slice(document).map_err(|e| Problem::Json(e.to_string()))?;
    let no_list = || Problem::Json("it holds no list of objects or arrays".into());
    let (key, rows) = list_in(&document, "").ok_or_else(no_list)?;
    let lines = rows
        .iter()
        .flat_map(|row| format!("{row}\n").into_bytes())
        .collect();
    let is_symbol = !key.is_empty() && !key.chars().any(char::is_lowercase);
    Ok((lines, is_symbol.then(|| key.into())))
}

fn list_in<'a>(value: &'a Value, key: &'a str) -> Option<(&'a str, &'a [Value])> {
    match value {
        Value::Array(rows)
            if rows
                .first()
                .is_some_and(|row| row.is_array() || row.is_object()) =>
        {
            Some((key, rows))
        }
        Value::Object(fields) => fields.iter().find_map(|(key, value)| list_in(value, key)),
        _ => None,
    }
}
