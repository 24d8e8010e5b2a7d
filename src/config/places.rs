//! Where in the settings file each key stands, and what each entry of a list is called.

use std::collections::BTreeMap;

use config::{Value, ValueKind};
use toml::de::{DeTable, DeValue};

use super::source;

/// The lists whose entries have names, and what one entry is.
const NAMED_LISTS: [(&str, &str); 5] = [
    ("alerts.rules[", "rule"),
    ("alerts.receivers[", "receiver"),
    ("portfolios[", "portfolio"),
    ("feeds[", "feed"),
    ("risk.scenarios[", "scenario"),
];

/// Both maps are by the full key in lower case.
#[derive(Debug, Clone, Default)]
pub(super) struct Places {
    lines: BTreeMap<String, usize>,
    /// Such as `rule "DeskVarLimit"`.
    names: BTreeMap<String, String>,
}

impl Places {
    pub(super) fn new(text: &str, tree: &Value) -> Self {
        let mut places = Self::default();
        let plain = source::plain_typography(text);
        for text in [text, &plain] {
            if let Ok(table) = DeTable::parse(text) {
                let ends = Vec::from_iter(text.match_indices('\n').map(|(at, _)| at));
                places.note_lines("", &DeValue::Table(table.into_inner()), &ends);
                break;
            }
        }
        source::walk("", tree, &mut |key, value| {
            let key = key.to_lowercase();
            let list = NAMED_LISTS.iter().find(|(list, _)| key.starts_with(list));
            if let (Some((_, noun)), Some(entry)) = (list, key.strip_suffix("].name"))
                && let ValueKind::String(name) = &value.kind
            {
                let name = format!("{noun} {name:?}");
                places.names.insert(format!("{entry}]"), name);
            }
        });
        places
    }

    /// `ends` are the places of the text's line ends.
    fn note_lines(&mut self, key: &str, value: &DeValue, ends: &[usize]) {
        let mut note = |key: String, at: usize, value| {
            let key = key.trim_start_matches('.').to_lowercase();
            self.note_lines(&key, value, ends);
            let line = ends.partition_point(|&end| end < at) + 1;
            self.lines.insert(key, line);
        };
        match value {
            DeValue::Table(table) => {
                for (name, child) in table {
                    let key = format!("{key}.{}", name.get_ref().trim());
                    note(key, name.span().start, child.get_ref());
                }
            }
            DeValue::Array(list) => {
                for (index, child) in list.iter().enumerate() {
                    note(
                        format!("{key}[{index}]"),
                        child.span().start,
                        child.get_ref(),
                    );
                }
            }
            _ => {}
        }
    }

    /// The line of a key or, if it is not in the file, of the table that lacks it.
    pub(super) fn line(&self, key: &str) -> Option<usize> {
        nearest(&self.lines, key).copied()
    }

    /// What the entry is called that a key belongs to.
    pub(super) fn name(&self, key: &str) -> Option<&str> {
        nearest(&self.names, key).map(String::as_str)
    }
}

/// The value of this key, or else of the nearest one that it lies within.
fn nearest<'a, T>(by_key: &'a BTreeMap<String, T>, key: &str) -> Option<&'a T> {
    let key = key.to_lowercase();
    let ends = key.rmatch_indices(['.', '[']).map(|(at, _)| at);
    let mut ends = [key.len()].into_iter().chain(ends);
    ends.find_map(|end| by_key.get(&key[..end]))
}
