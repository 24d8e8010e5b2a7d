//! Finds every error of a settings file in one run.
//!
//! Each check stops at its first error. So the key at fault is taken out, and all is checked again.
//! An entry of a list that cannot do without that key gives way to a harmless one of the same name,
//! which keeps the other entries' numbers and whatever refers to it.

use config::{Map, Value, ValueKind};

use super::error::ConfigError;

const MOST_ERRORS: usize = 100;

/// With an error in a key that begins as the first word, those that contain one of the others are
/// only its consequences.
const CONSEQUENCES: [(&str, &[&str]); 7] = [
    ("risk.hor", &[".horizon:"]),
    ("risk.conf", &[".confidence:"]),
    ("risk.scen", &[".scenario:"]),
    ("clock.bar", &[".horizon:", ".window:", "risk.horizons"]),
    ("models.level", &["needs models.level"]),
    ("feeds.sym", &["no feed has", "feeds: there is none"]),
    ("portfolios.na", &[".portfolio:", "needs a portfolio"]),
];

/// The errors that `attempt` finds in the tree, by line.
pub(super) fn find(
    original: &Value,
    attempt: impl Fn(&Value) -> Result<(), ConfigError>,
) -> Vec<ConfigError> {
    let (mut tree, mut errors) = (original.clone(), Vec::new());
    let (mut at_fault, mut replaced) = (Vec::<String>::new(), Vec::new());
    for _ in 0..MOST_ERRORS {
        let Err(error) = attempt(&tree) else { break };
        let key = error.key().to_lowercase();
        let entry = entry_of(&key).to_owned();
        let was_there = remove(&mut tree, "", &key);
        let lacks_what_was_removed =
            !was_there && at_fault.iter().any(|earlier| entry_of(earlier) == entry);
        if !lacks_what_was_removed && !follows_from(&error, &at_fault) {
            errors.push(error);
        }
        at_fault.push(key);
        if !was_there {
            if replaced.contains(&entry) || !replace(&mut tree, original, &entry) {
                break;
            }
            replaced.push(entry);
        }
    }
    // Those of one entry stay in the order of the checks, since the first may be the cause of the next.
    let entry = |error: &ConfigError| entry_of(error.key()).to_owned();
    let lines = Vec::from_iter(errors.iter().map(|error| (entry(error), error.line())));
    errors.sort_by_cached_key(|error| {
        let same = lines.iter().filter(|(other, _)| *other == entry(error));
        same.filter_map(|(_, line)| *line)
            .min()
            .unwrap_or(usize::MAX)
    });
    errors
}

/// The entry of a list that a key lies in, or else its table.
fn entry_of(key: &str) -> &str {
    match key.find(']') {
        Some(end) => &key[..=end],
        None => key.rsplit_once('.').map_or(key, |(table, _)| table),
    }
}

fn follows_from(error: &ConfigError, at_fault: &[String]) -> bool {
    let words = error.to_string();
    at_fault.iter().any(|key| {
        let key = key.replace(|c: char| c.is_ascii_digit() || "[]".contains(c), "");
        CONSEQUENCES.iter().any(|(cause, signs)| {
            // A section that is misspelt, such as `[[feed]]`, is missing as a whole.
            (key.starts_with(cause) || cause.starts_with(&key))
                && signs.iter().any(|sign| words.contains(sign))
        })
    })
}

/// Takes the `wanted` key out from under the `node` at `key`. Returns whether it was there.
fn remove(node: &mut Value, key: &str, wanted: &str) -> bool {
    match &mut node.kind {
        ValueKind::Table(table) => {
            let full = |name: &str| {
                let full = format!("{key}.{}", name.trim().to_lowercase());
                full.trim_start_matches('.').to_owned()
            };
            // One bad value in a plain list takes the list with it.
            let is_it = |name: &String, value: &Value| {
                let rest = wanted.strip_prefix(&full(name));
                let is_plain = matches!(&value.kind, ValueKind::Array(list)
                    if !list.iter().any(|one| matches!(one.kind, ValueKind::Table(_))));
                rest.is_some_and(|rest| rest.is_empty() || (is_plain && rest.starts_with('[')))
            };
            let before = table.len();
            table.retain(|name, value| !is_it(name, value));
            table.len() < before
                || (table.iter_mut()).any(|(name, child)| remove(child, &full(name), wanted))
        }
        ValueKind::Array(list) => (list.iter_mut().enumerate())
            .any(|(index, child)| remove(child, &format!("{key}[{index}]"), wanted)),
        _ => false,
    }
}

/// Puts a harmless entry in the place of one, or takes out a table or a list that has none.
fn replace(tree: &mut Value, original: &Value, entry: &str) -> bool {
    let Some((list, index)) = entry.trim_end_matches(']').split_once('[') else {
        return remove(tree, "", entry);
    };
    let mut original = original.clone();
    let written = entry_at(&mut original, list, index).map(|entry| entry.clone().into_table());
    let written = written.and_then(Result::ok).unwrap_or_default();
    match (stand_in(list, entry, &written), entry_at(tree, list, index)) {
        (Some(stand_in), Some(place)) => {
            place.kind = ValueKind::Table(stand_in);
            true
        }
        _ => remove(tree, "", list),
    }
}

fn entry_at<'a>(tree: &'a mut Value, list: &str, index: &str) -> Option<&'a mut Value> {
    let mut node = tree;
    for part in list.split('.') {
        let ValueKind::Table(table) = &mut node.kind else {
            return None;
        };
        let mut children = table.iter_mut();
        (_, node) = children.find(|(name, _)| name.trim().eq_ignore_ascii_case(part))?;
    }
    match &mut node.kind {
        ValueKind::Array(entries) => entries.get_mut(index.parse::<usize>().ok()?),
        _ => None,
    }
}

/// It is only ever checked, so its addresses are never called.
fn stand_in(list: &str, entry: &str, written: &Map<String, Value>) -> Option<Map<String, Value>> {
    let (fields, kept): (&[(&str, &str)], &[&str]) = match list {
        "alerts.rules" => (&[("metric", "disconnected")], &[]),
        "alerts.receivers" => (
            &[("kind", "webhook"), ("url", "http://a.invalid")],
            &["name"],
        ),
        "feeds" => (
            &[("venue", "json"), ("url", "ws://a.invalid")],
            &["name", "symbols"],
        ),
        "portfolios" | "risk.scenarios" => (&[], &["name"]),
        _ => return None,
    };
    let fields = fields
        .iter()
        .map(|&(key, text)| (key.to_owned(), text.into()));
    let mut table = Map::from_iter(fields);
    let usual_name = written.get("venue").or(written.get("kind")).cloned();
    table.insert("name".into(), usual_name.unwrap_or(entry.into()));
    for &key in kept {
        table.extend(written.get(key).map(|value| (key.into(), value.clone())));
    }
    Some(table)
}
