//! The `[storage]` section.

use std::path::PathBuf;

use serde::Deserialize;

use crate::SettingError;
use crate::market::Span;

/// `[storage]`. Without the section nothing is written to disk.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct StorageSettings {
    pub path: PathBuf,
    pub retention: Span,
}

impl Default for StorageSettings {
    fn default() -> Self {
        Self {
            path: "volmon.db".into(),
            retention: Span::DAY * 30,
        }
    }
}

impl StorageSettings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        if self.path.file_name().is_none() || self.path.as_os_str() == ":memory:" {
            return Err(SettingError::new(
                "storage.path",
                "must name a file; to store nothing, leave [storage] out",
            ));
        }
        if self.retention == Span::ZERO {
            return Err(SettingError::new(
                "storage.retention",
                "must be above zero, such as \"30d\"",
            ));
        }
        Ok(())
    }
}
