//! What the settings of every module share: the error that names a key, and secrets.

use std::fmt;
use std::path::{Path, PathBuf};

use serde::Deserialize;

/// A setting that cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {problem}")]
pub struct SettingError {
    key: String,
    problem: String,
}

impl SettingError {
    pub(crate) fn new(key: impl Into<String>, problem: impl fmt::Display) -> Self {
        Self {
            key: key.into(),
            problem: problem.to_string(),
        }
    }

    /// An error about `key` in `section`, which is such as `server` or `feeds[0]`.
    pub(crate) fn within(section: &str, key: &str, problem: impl fmt::Display) -> Self {
        Self::new(format!("{section}.{key}"), problem)
    }

    /// Fails on the first of a section's keys that is at fault. A row is a key, whether it is at
    /// fault, and the problem.
    pub(crate) fn first(section: &str, rows: &[(&str, bool, &str)]) -> Result<(), Self> {
        match rows.iter().find(|(_, at_fault, _)| *at_fault) {
            Some((key, _, problem)) => Err(Self::within(section, key, problem)),
            None => Ok(()),
        }
    }

    /// The full key, such as `portfolios[0].currency`.
    pub fn key(&self) -> &str {
        &self.key
    }

    pub(crate) fn problem(&self) -> &str {
        &self.problem
    }
}

/// Text that must not reach a log, metric, page or error. It has no `Display` and no `Serialize`.
#[derive(Clone, PartialEq, Eq, Deserialize)]
#[serde(transparent)]
pub(crate) struct Secret(String);

impl Secret {
    pub(crate) fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    pub(crate) fn expose(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

/// A secret's three keys: `NAME` holds it, `NAME_file` names a file and `NAME_env` a variable.
pub(crate) struct SecretSource<'a> {
    name: &'static str,
    inline: Option<&'a Secret>,
    file: Option<&'a Path>,
    variable: Option<&'a str>,
}

impl<'a> SecretSource<'a> {
    pub(crate) fn new(
        name: &'static str,
        inline: &'a Option<Secret>,
        file: &'a Option<PathBuf>,
        variable: &'a Option<String>,
    ) -> Self {
        Self {
            name,
            inline: inline.as_ref(),
            file: file.as_deref(),
            variable: variable.as_deref(),
        }
    }

    fn count(&self) -> usize {
        let set = [
            self.inline.is_some(),
            self.file.is_some(),
            self.variable.is_some(),
        ];
        set.into_iter().filter(|&set| set).count()
    }

    pub(crate) fn is_set(&self) -> bool {
        self.count() > 0
    }

    pub(crate) fn name(&self) -> &'static str {
        self.name
    }

    /// Whether it stands in the settings themselves, and so can be checked on any machine.
    pub(crate) fn is_inline(&self) -> bool {
        self.inline.is_some()
    }

    /// The key that is set, with its value: the secret itself, a path or a variable's name.
    pub(crate) fn as_written(&self) -> Option<(String, Secret)> {
        let (suffix, value) = match (self.inline, self.file, self.variable) {
            (Some(secret), ..) => ("", secret.clone()),
            (_, Some(path), _) => ("_file", Secret::new(path.to_string_lossy())),
            (.., variable) => ("_env", Secret::new(variable?)),
        };
        Some((format!("{}{suffix}", self.name), value))
    }

    /// Checks the keys under `section` without reading a file or a variable.
    pub(crate) fn check(&self, section: &str) -> Result<(), SettingError> {
        let name = self.name;
        let checked = match self.inline {
            _ if self.count() > 1 => Err(format!(
                "set only one of {name}, {name}_file and {name}_env"
            )),
            Some(secret) => one_line(secret.expose()).map(drop),
            None => Ok(()),
        };
        checked.map_err(|problem| SettingError::within(section, name, problem))
    }

    /// The secret, if any of its keys is set. An error quotes neither the path nor the variable's
    /// name, since a secret pasted under the wrong key would stand there.
    pub(crate) fn read(&self, section: &str) -> Result<Option<Secret>, SettingError> {
        let (suffix, text) = match (self.inline, self.file, self.variable) {
            (Some(secret), ..) => ("", Ok(secret.expose().to_owned())),
            (_, Some(path), _) => {
                let text = std::fs::read_to_string(path);
                (
                    "_file",
                    text.map_err(|cause| format!("cannot read the file it names: {cause}")),
                )
            }
            (.., Some(variable)) => {
                let unset = |_| "the variable it names is not set; export it".to_owned();
                ("_env", std::env::var(variable).map_err(unset))
            }
            (None, None, None) => return Ok(None),
        };
        text.and_then(|text| one_line(&text))
            .map(Some)
            .map_err(|problem| {
                SettingError::new(format!("{section}.{}{suffix}", self.name), problem)
            })
    }
}

/// Drops the byte-order mark and the line end that editors add.
fn one_line(text: &str) -> Result<Secret, String> {
    match text.trim_start_matches('\u{feff}').trim() {
        "" => Err("the secret is empty".into()),
        line if line.contains(char::is_control) => {
            Err("the secret must be one line of text".into())
        }
        line => Ok(Secret::new(line)),
    }
}
