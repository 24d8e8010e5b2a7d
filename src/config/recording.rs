//! The `[recording]` section.

use std::path::PathBuf;

use serde::Deserialize;

use crate::SettingError;
use crate::market::Span;

const MEGABYTE: f64 = 1e6;
/// A full recording is spread over at least this many files.
const FEWEST_FILES: f64 = 4.0;

#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RecordingSettings {
    pub directory: PathBuf,
    #[serde(default = "file_megabytes")]
    pub file_megabytes: f64,
    #[serde(default = "total_megabytes")]
    pub total_megabytes: f64,
    #[serde(default = "rotate_every")]
    pub rotate_every: Span,
}

fn file_megabytes() -> f64 {
    100.0
}

fn total_megabytes() -> f64 {
    10_000.0
}

fn rotate_every() -> Span {
    Span::DAY
}

impl RecordingSettings {
    pub(crate) fn check(&self) -> Result<(), SettingError> {
        let positive = |size: f64| size > 0.0 && size.is_finite();
        let unnamed = self.directory.as_os_str().is_empty();
        let too_often = self.rotate_every < Span::SECOND;
        let zero = "must be above 0";
        let faults = [
            ("directory", unnamed, "must name a folder"),
            ("file_megabytes", !positive(self.file_megabytes), zero),
            ("total_megabytes", !positive(self.total_megabytes), zero),
            ("rotate_every", too_often, "must be at least 1s"),
        ];
        SettingError::first("recording", &faults)
    }

    /// Whole files are deleted, so each has to be a small part of the total.
    pub(crate) fn file_bytes(&self) -> u64 {
        (self.file_megabytes.min(self.total_megabytes / FEWEST_FILES) * MEGABYTE) as u64
    }

    pub(crate) fn total_bytes(&self) -> u64 {
        (self.total_megabytes * MEGABYTE) as u64
    }
}
