//! `[[warm_up]]`: a user's own trades or bars as the models' first history.

use std::collections::VecDeque;
use std::path::PathBuf;

use serde::Deserialize;

use crate::SettingError;
use crate::engine::{self, BarKind, Engine, FeedSpec, Source};
use crate::feed::FeedSettings;
use crate::input::{InputError, Merged, ReadOptions};
use crate::market::{Bar, FeedId, Span, SymbolId};

/// One `[[warm_up]]` entry.
#[derive(Debug, Clone, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WarmUpSettings {
    /// Needed only where there are several.
    feed: Option<String>,
    files: Vec<PathBuf>,
    #[serde(default)]
    read: ReadOptions,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum WarmUpError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("they hold {0:?}, and the feed has none of these; name its symbol in read.symbol")]
    OtherSymbols(Vec<String>),
}

impl WarmUpSettings {
    /// Also opens the files. `entry` is the entry's own key, such as `warm_up[0]`.
    pub(crate) fn check(
        &self,
        entry: &str,
        feeds: &[FeedSettings],
        bar: Span,
    ) -> Result<(), SettingError> {
        let fail = |key, problem: String| Err(SettingError::new(format!("{entry}.{key}"), problem));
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

    pub(super) fn are_for(&self, feed: &str) -> bool {
        self.feed.as_ref().is_none_or(|own| own == feed)
    }

    /// The last `count` bars of each of the feed's symbols.
    pub(super) fn read(
        &self,
        feed: &FeedSettings,
        settings: &engine::Settings,
        count: usize,
    ) -> Result<Vec<Bar>, WarmUpError> {
        let mut files = Merged::open(&self.files, &self.read)?;
        let mut sampler = Sampler::new(feed, settings, count)?;
        let mut introduced = 0;
        while let Some(event) = files.next() {
            for symbol in &files.symbols()[introduced..] {
                sampler.engine.add_symbol(FeedId(0), symbol);
            }
            introduced = files.symbols().len();
            sampler.engine.apply(FeedId(0), &event?);
            sampler.collect();
        }
        sampler.engine.finish();
        sampler.collect();
        for note in files.notes() {
            tracing::warn!(feed = feed.name(), "{note}");
        }
        match Vec::from_iter(sampler.bars.into_iter().flatten()) {
            none if none.is_empty() => Err(WarmUpError::OtherSymbols(files.symbols().to_vec())),
            bars => Ok(bars),
        }
    }
}

/// An engine of its own, so that the files' trades meet the same filter and clock as live ones.
struct Sampler<'a> {
    engine: Engine,
    symbols: &'a [String],
    length: Span,
    count: usize,
    bars: Vec<VecDeque<Bar>>,
}

impl<'a> Sampler<'a> {
    fn new(
        feed: &'a FeedSettings,
        settings: &engine::Settings,
        count: usize,
    ) -> Result<Self, SettingError> {
        let length = settings.clock.bar();
        let mut sampling = engine::Settings {
            clock: settings.clock.clone(),
            filter: settings.filter.clone(),
            ..engine::Settings::default()
        };
        sampling.clock.bar = Some(length);
        let spec = FeedSpec::new(feed.name(), Source::File, Vec::<String>::new())
            .with_trading_hours(feed.trading_hours.clone());
        Ok(Self {
            engine: Engine::new(&sampling, &[spec])?,
            symbols: &feed.symbols,
            length,
            count,
            bars: vec![VecDeque::new(); feed.symbols.len()],
        })
    }

    /// Keeps the closed bars. The refits are dropped, as nothing here needs a model.
    fn collect(&mut self) {
        if !self.engine.has_output() {
            return;
        }
        for bar in self.engine.take_output().bars {
            let Some(index) =
                position(self.symbols, &bar.symbol).filter(|_| bar.kind != BarKind::Missing)
            else {
                continue;
            };
            let bars = &mut self.bars[index];
            if bars.len() > self.count {
                bars.pop_front();
            }
            bars.push_back(Bar {
                symbol: SymbolId(index as u32),
                start: bar.end - self.length,
                length: self.length,
                open: bar.open,
                close: bar.close,
                volume: bar.volume,
            });
        }
    }
}

/// A file's name cannot hold `BTC/USD`, so letter case and punctuation count only to break a tie.
fn position(symbols: &[String], wanted: &str) -> Option<usize> {
    fn bare(name: &str) -> impl Iterator<Item = char> {
        name.chars()
            .filter(|c| c.is_alphanumeric())
            .map(|c| c.to_ascii_uppercase())
    }
    let exact = symbols.iter().position(|symbol| symbol == wanted);
    exact.or_else(|| {
        symbols
            .iter()
            .position(|symbol| bare(symbol).eq(bare(wanted)))
    })
}
