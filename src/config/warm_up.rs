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

/// An entry's files, by what they are good for.
#[derive(Debug, Default)]
pub(crate) struct SortedFiles {
    /// Trades, and bars that make up the engine's.
    pub bars: Vec<PathBuf>,
    /// Hourly or daily candles, which only seed the cascade.
    pub history: Vec<PathBuf>,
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
        match self.sort(bar) {
            Ok(_) => Ok(()),
            Err(problem) => fail("files", problem),
        }
    }

    /// Opens each file, to tell what it is good for with bars of this length.
    pub(crate) fn sort(&self, bar: Span) -> Result<SortedFiles, String> {
        // This refuses a file that is named twice, and passes one that is empty among others.
        let all = Merged::open(&self.files, &self.read);
        all.and_then(|all| all.refuse_options())
            .map_err(|error| error.to_string())?;
        let mut sorted = SortedFiles::default();
        for path in &self.files {
            let length = Merged::open(&[path], &self.read)
                .ok()
                .and_then(|file| file.bar_length());
            match length {
                Some(length) if length > bar && length >= Span::HOUR && bar < Span::DAY => {
                    sorted.history.push(path.clone());
                }
                Some(length) if bar.nanos() % length.nanos() != 0 => {
                    return Err(format!(
                        "their {length} bars cannot make up bars of {bar}; use finer data, or \
                         hourly or daily candles as history, or change clock.bar"
                    ));
                }
                _ => sorted.bars.push(path.clone()),
            }
        }
        Ok(sorted)
    }

    pub(crate) fn are_for(&self, feed: &str) -> bool {
        self.feed.as_ref().is_none_or(|own| own == feed)
    }
}
