//! From a file's text and the environment to one tree of values.

use config::{ConfigError as SourceError, File, FileFormat, Map, Source, Value, ValueKind};

use crate::SettingError;

const PREFIX: &str = "VOLMON__";
const SEPARATOR: &str = "__";

/// Tables whose keys are the user's own words, which keep their case.
const FREE_TABLES: [&str; 6] = [
    "positions",
    "prices",
    "quotes",
    "rates",
    "labels",
    "headers",
];

/// Parses TOML. The error never quotes the text, since any line may hold a secret.
pub(super) fn parse(text: &str) -> Result<Value, String> {
    let attempt = |text: &str| {
        config::Config::builder()
            .add_source(File::from_str(text, FileFormat::Toml))
            .build()
            .map(|parsed| parsed.cache)
    };
    // Typographic quotes are legal inside strings, so they are replaced only as a second try.
    attempt(text)
        .or_else(|_| attempt(&plain_typography(text)))
        .map_err(|error| without_excerpt(&error))
}

/// Undoes what word processors, web pages and old editors do to pasted text.
pub(super) fn plain_typography(text: &str) -> String {
    text.replace("\r\n", "\n")
        .chars()
        .filter(|c| !matches!(c, '\u{feff}' | '\u{200b}'))
        .map(|c| match c {
            '“' | '”' | '„' => '"',
            '‘' | '’' => '\'',
            '−' => '-',
            '\r' => '\n',
            '\u{a0}' | '\u{202f}' | '\u{3000}' => ' ',
            other => other,
        })
        .collect()
}

/// The parser prints a position, an excerpt behind a `|` gutter, and the cause.
fn without_excerpt(error: &SourceError) -> String {
    let report = error.to_string();
    let in_gutter = |line: &&str| {
        line.trim_start_matches(|c: char| c == ' ' || c.is_ascii_digit())
            .starts_with('|')
    };
    let lines: Vec<_> = report.lines().filter(|line| !in_gutter(line)).collect();
    let message = lines.join(": ").replace("TOML parse error at ", "");
    let remedy = if message.contains("escape") || message.contains("unicode") {
        "; put a path that has backslashes in single quotes"
    } else {
        "; settings are TOML: text and durations go in quotes, and numbers take a decimal point"
    };
    format!("{}{remedy}", message.trim_end_matches([' ', ':']))
}

/// A feed named on the command line.
#[derive(Debug, Clone)]
pub(crate) struct FeedFlag {
    pub venue: String,
    pub market: Option<String>,
    /// By default, the venue.
    pub name: Option<String>,
    pub symbols: Vec<String>,
}

impl FeedFlag {
    pub(super) fn add_to(&self, tree: &mut Value) -> Result<(), SettingError> {
        let flag = "--feed".to_owned();
        let feeds = child(tree, "feeds", false, &flag).map_err(|e| SettingError::new(&flag, e))?;
        let mut list = match std::mem::take(&mut feeds.kind) {
            ValueKind::Nil => Vec::new(),
            ValueKind::Array(list) => list,
            single => vec![Value::new(None, single)],
        };
        let mut entry = Map::from_iter([
            (
                "venue".to_owned(),
                Value::new(Some(&flag), self.venue.as_str()),
            ),
            (
                "symbols".to_owned(),
                Value::new(Some(&flag), self.symbols.clone()),
            ),
        ]);
        for (key, text) in [("market", &self.market), ("name", &self.name)] {
            if let Some(text) = text {
                entry.insert(key.to_owned(), Value::new(Some(&flag), text.as_str()));
            }
        }
        list.push(Value::new(None, ValueKind::Table(entry)));
        feeds.kind = ValueKind::Array(list);
        Ok(())
    }
}

/// The `VOLMON__SECTION__KEY` variables.
///
/// `config::Environment` will not do: it folds symbols to lower case and cannot reach into a list.
#[derive(Debug, Clone, Default)]
pub(super) struct Overrides(Vec<(String, String)>);

impl Overrides {
    pub(super) fn from_environment() -> Self {
        Self::new(std::env::vars_os().map(|(name, value)| {
            let text = |os: std::ffi::OsString| os.to_string_lossy().into_owned();
            (text(name), text(value))
        }))
    }

    pub(super) fn new(variables: impl IntoIterator<Item = (String, String)>) -> Self {
        let mut variables: Vec<_> = variables
            .into_iter()
            // Compose files and unit files spell "not set" as an empty value.
            .filter(|(name, value)| name.starts_with(PREFIX) && !value.trim().is_empty())
            .collect();
        // Entry 9 of a list must be made before entry 10.
        variables.sort_by_cached_key(|(name, _)| {
            let order = |part: &str| (part.parse::<usize>().ok(), part.to_owned());
            name.split(SEPARATOR).map(order).collect::<Vec<_>>()
        });
        Self(variables)
    }

    pub(super) fn of_section(mut self, section: &str) -> Self {
        self.0.retain(|(name, _)| {
            let first = name[PREFIX.len()..].split(SEPARATOR).next();
            first.is_some_and(|first| first.eq_ignore_ascii_case(section))
        });
        self
    }

    pub(super) fn apply(&self, tree: &mut Value) -> Result<(), SettingError> {
        for (name, text) in &self.0 {
            let mut node = &mut *tree;
            let mut keeps_case = false;
            for part in name[PREFIX.len()..].split(SEPARATOR) {
                node = child(node, part, keeps_case, name)
                    .map_err(|problem| SettingError::new(name, problem))?;
                keeps_case = FREE_TABLES.iter().any(|t| t.eq_ignore_ascii_case(part));
            }
            *node = Value::new(Some(name), value_of(text));
        }
        Ok(())
    }
}

/// A list or table is written as in TOML. Anything else stays text until its type is known.
fn value_of(text: &str) -> ValueKind {
    let literal = || {
        let line = format!("value = {text}");
        let mut table = File::from_str(&line, FileFormat::Toml).collect().ok()?;
        table.shift_remove("value").map(|value| value.kind)
    };
    text.trim_start()
        .starts_with(['[', '{'])
        .then(literal)
        .flatten()
        .unwrap_or_else(|| text.into())
}

/// The value that one part of a variable's name selects, made if it is not there.
fn child<'a>(
    node: &'a mut Value,
    part: &str,
    keeps_case: bool,
    variable: &String,
) -> Result<&'a mut Value, String> {
    let unset = || Value::new(Some(variable), ValueKind::Nil);
    // Among the user's own words, such as symbols, a number is a key and no place in a list.
    let index = if keeps_case {
        None
    } else {
        part.parse::<usize>().ok()
    };
    if node.kind == ValueKind::Nil {
        node.kind = match index {
            Some(_) => ValueKind::Array(Vec::new()),
            None => ValueKind::Table(Map::new()),
        };
    }
    match &mut node.kind {
        ValueKind::Table(table) => {
            let exact = table.keys().find(|key| *key == part);
            let written = exact
                .or_else(|| table.keys().find(|key| spelt_as(key, part)))
                .cloned();
            let key = written.unwrap_or_else(|| match keeps_case {
                true => part.to_owned(),
                false => part.to_lowercase(),
            });
            Ok(table.entry(key).or_insert_with(unset))
        }
        ValueKind::Array(entries) => {
            let count = entries.len();
            let index = index.or_else(|| entries.iter().position(|entry| is_named(entry, part)));
            if index == Some(count) {
                entries.push(unset());
            }
            index.and_then(|i| entries.get_mut(i)).ok_or_else(|| {
                format!("the list has no entry {part}; give a name, or a number from 0 to {count}")
            })
        }
        _ => Err(format!("{part} follows a key that is not a section")),
    }
}

/// A feed without a name goes by its venue, and a receiver by its kind.
fn is_named(entry: &Value, part: &str) -> bool {
    let ValueKind::Table(table) = &entry.kind else {
        return false;
    };
    let value = |wanted| table.iter().find(|(key, _)| spelt_as(key, wanted));
    let name = ["name", "venue", "kind"].into_iter().find_map(value);
    name.is_some_and(|(_, name)| spelt_as(&name.to_string(), part))
}

/// Shells allow only letters, digits and `_` in a name, so `BTC_USD` stands for `BTC/USD` too.
fn spelt_as(key: &str, part: &str) -> bool {
    let fold = |c: char| match c.is_alphanumeric() {
        true => c.to_ascii_lowercase(),
        false => '_',
    };
    key.trim().chars().map(fold).eq(part.chars().map(fold))
}

/// Calls `visit` with the full key, such as `feeds[0].url`, of every value in the tree.
pub(super) fn walk(key: &str, node: &Value, visit: &mut impl FnMut(&str, &Value)) {
    visit(key, node);
    match &node.kind {
        ValueKind::Table(table) => {
            for (name, child) in table {
                walk(
                    format!("{key}.{name}").trim_start_matches('.'),
                    child,
                    visit,
                );
            }
        }
        ValueKind::Array(list) => {
            for (index, child) in list.iter().enumerate() {
                walk(&format!("{key}[{index}]"), child, visit);
            }
        }
        _ => {}
    }
}
