//! `[[warm_up]]`: which of a user's files give a feed's models their first history.

use std::path::PathBuf;

use serde::Deserialize;

use super::FeedSettings;
use crate::SettingError;
use crate::input::{Merged, ReadOptions};
use crate::market::Span;

/// One `[[warm_up]]` entry.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WarmUpSettings {
    /// Needed only where there are several.
    feed: Option<String>,
    pub files: Vec<PathBuf>,
    #[serde(default)]
    pub read: ReadOptions,
}

impl WarmUpSettings {
    /// Also opens the files. `entry` is the entry's own key, such as `warm_up[0]`.
    pub(crate) fn check(
        &self,
        entry: &str,
        feeds: &[FeedSettings],
        bar: Span,
    ) -> Result<(), SettingError> {
        let fail = |key, problem: String| Err(SettingError::within(entry, key, problem));
        if feeds
            .iter()
            .filter(|feed| self.are_for(feed.name()))
            .count()
            != 1
        {
            let names: Vec<_> = feeds.iter().map(FeedSettings::name).collect();
            return fail(
                "feed",
                format!("must name one of the feeds: {}", names.join(", ")),
            );
        }
        if self.files.is_empty() || self.files.iter().any(|path| path.as_os_str() == "-") {
            return fail("files", "must name files".to_owned());
        }
        match Merged::open(&self.files, &self.read).map(|files| files.bar_length()) {
            Err(error) => fail("files", error.to_string()),
            Ok(Some(length)) if bar.nanos() % length.nanos() != 0 => fail(
                "files",
                format!(
                    "their {length} bars cannot make up bars of {bar}; use finer data, or change clock.bar"
                ),
            ),
            Ok(_) => Ok(()),
        }
    }

    pub(crate) fn are_for(&self, feed: &str) -> bool {
        self.feed.as_ref().is_none_or(|own| own == feed)
    }
}
