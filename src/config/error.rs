//! Errors that say where a bad setting came from, and keep secrets out of sight.

use std::path::{Path, PathBuf};

use config::{Value, ValueKind};

use super::places::Places;
use super::source;
use crate::SettingError;
use crate::setting::Secret;

/// A key that has one of these in its name may hold a secret.
const SECRET_WORDS: [&str; 7] = [
    "url",
    "token",
    "secret",
    "key",
    "password",
    "passphrase",
    "headers",
];
/// Shorter text would also match ordinary words of a message.
const SHORTEST_SECRET: usize = 6;

/// Settings that cannot be used.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConfigError {
    #[error("cannot read the settings file {}: {cause}", path.display())]
    Unreadable {
        path: PathBuf,
        cause: std::io::Error,
    },
    #[error("{}{problem}", place.as_ref().map_or(String::new(), |place| format!("{place}: ")))]
    Invalid {
        /// The file or environment variable.
        place: Option<String>,
        /// The key at fault and its line, where there is one.
        key: String,
        line: Option<usize>,
        problem: String,
    },
}

impl ConfigError {
    pub(super) fn key(&self) -> &str {
        match self {
            Self::Invalid { key, .. } => key,
            Self::Unreadable { .. } => "",
        }
    }

    pub(super) fn line(&self) -> Option<usize> {
        match self {
            Self::Invalid { line, .. } => *line,
            Self::Unreadable { .. } => None,
        }
    }
}

/// Where each setting came from.
#[derive(Debug, Clone, Default)]
pub(super) struct Origin {
    file: Option<PathBuf>,
    /// Keys, each with the variable that set it.
    variables: Vec<(String, String)>,
    secrets: Vec<Secret>,
    places: Places,
}

impl Origin {
    pub(super) fn new(file: Option<&Path>) -> Self {
        Self {
            file: file.map(Path::to_owned),
            ..Self::default()
        }
    }

    pub(super) fn survey(&mut self, text: &str, tree: &Value) {
        self.places = Places::new(text, tree);
        source::walk("", tree, &mut |key, value| {
            let key = key.to_lowercase();
            let is_secret = SECRET_WORDS.iter().any(|word| key.contains(word))
                && key != "server.public_url"
                && !key.ends_with("_file")
                && !key.ends_with("_env");
            if let ValueKind::String(text) = &value.kind
                && is_secret
                && text.trim().len() >= SHORTEST_SECRET
            {
                self.secrets.push(Secret::new(text.trim()));
            }
            if let Some(variable) = value.origin() {
                self.variables.push((key, variable.to_owned()));
            }
        });
    }

    /// An error about the file as a whole.
    pub(super) fn in_file(&self, problem: String) -> ConfigError {
        let place = self.file.as_ref().map(|path| path.display().to_string());
        ConfigError::Invalid {
            place,
            key: String::new(),
            line: None,
            problem,
        }
    }

    pub(super) fn explain(&self, error: &SettingError) -> ConfigError {
        let problem = self.secrets.iter().fold(error.to_string(), |text, secret| {
            text.replace(secret.expose(), "<secret>")
        });
        let key = error.key().to_lowercase();
        let list = key.trim_end_matches(|c: char| c.is_ascii_digit() || matches!(c, '[' | ']'));
        let mut variables = self.variables.iter();
        let (place, line) = match variables.find(|(set, _)| *set == key || set == list) {
            Some((_, variable)) => (Some(variable.clone()), None),
            None => {
                let file = self.file.as_ref().map(|path| path.display().to_string());
                let line = file.as_ref().and(self.places.line(&key));
                (file, line)
            }
        };
        let name = self.places.name(&key).map(String::from);
        let within = name
            .into_iter()
            .chain(line.map(|line| format!("line {line}")));
        let within = Vec::from_iter(within).join(", ");
        ConfigError::Invalid {
            place,
            key,
            line,
            problem: if within.is_empty() {
                problem
            } else {
                format!("{problem} ({within})")
            },
        }
    }
}
