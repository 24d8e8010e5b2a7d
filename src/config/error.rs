//! Errors that say where a bad setting came from, and keep secrets out of sight.

use std::path::{Path, PathBuf};

use config::{Value, ValueKind};

use super::source;
use crate::SettingError;
use crate::setting::Secret;

/// A key that has one of these in its name may hold a secret.
const SECRET_WORDS: [&str; 6] = ["url", "token", "secret", "key", "password", "headers"];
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
        problem: String,
    },
}

/// Where each setting came from.
#[derive(Debug, Clone, Default)]
pub(super) struct Origin {
    file: Option<PathBuf>,
    /// Keys, each with the variable that set it.
    variables: Vec<(String, String)>,
    secrets: Vec<Secret>,
}

impl Origin {
    pub(super) fn new(file: Option<&Path>) -> Self {
        Self {
            file: file.map(Path::to_owned),
            ..Self::default()
        }
    }

    pub(super) fn survey(&mut self, tree: &Value) {
        source::walk("", tree, &mut |key, value| {
            let key = key.to_lowercase();
            let is_secret = SECRET_WORDS.iter().any(|word| key.contains(word))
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
        ConfigError::Invalid { place, problem }
    }

    pub(super) fn explain(&self, error: &SettingError) -> ConfigError {
        let problem = self.secrets.iter().fold(error.to_string(), |text, secret| {
            text.replace(secret.expose(), "<secret>")
        });
        let key = error.key().to_lowercase();
        let list = key.trim_end_matches(|c: char| c.is_ascii_digit() || matches!(c, '[' | ']'));
        match self
            .variables
            .iter()
            .find(|(set, _)| *set == key || set == list)
        {
            Some((_, variable)) => ConfigError::Invalid {
                place: Some(variable.clone()),
                problem,
            },
            None => self.in_file(problem),
        }
    }
}
