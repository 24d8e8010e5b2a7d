//! `[[warm_up]]`: a user's own trades or bars as the models' first history.

use std::collections::VecDeque;
use std::path::PathBuf;

use crate::SettingError;
use crate::config::{FeedSettings, WarmUpSettings};
use crate::engine::{self, BarKind, Engine, FeedSpec, Source};
use crate::input::{InputError, Merged, ReadOptions, read_candles};
use crate::market::{Bar, FeedId, Ohlc, Span, SymbolId};

#[derive(Debug, thiserror::Error)]
pub(super) enum WarmUpError {
    #[error(transparent)]
    Input(#[from] InputError),
    #[error(transparent)]
    Setting(#[from] SettingError),
    #[error("they hold {0:?}, and the feed has none of these; name its symbol in read.symbol")]
    OtherSymbols(Vec<String>),
    #[error("{0}")]
    Unusable(String),
}

/// The hourly and daily candles of the feed's symbols.
pub(super) fn read_history(
    entry: &WarmUpSettings,
    feed: &FeedSettings,
    bar: Span,
) -> Result<Vec<Ohlc>, WarmUpError> {
    let (mut candles, mut notes, mut others) = (Vec::new(), Vec::new(), Vec::new());
    for path in entry.sort(bar).map_err(WarmUpError::Unusable)?.history {
        let options = entry
            .read
            .for_history(&path, |name| feed.symbols.contains(name));
        for mut series in read_candles(&path, &options, &mut notes)? {
            let Some(index) = position(&feed.symbols, &series.symbol) else {
                others.push(series.symbol);
                continue;
            };
            for candle in &mut series.candles {
                candle.bar.symbol = SymbolId(index as u32);
            }
            candles.append(&mut series.candles);
        }
    }
    for note in notes {
        tracing::warn!(feed = feed.name(), "{note}");
    }
    if candles.is_empty() && !others.is_empty() {
        return Err(WarmUpError::OtherSymbols(others));
    }
    Ok(candles)
}

/// The last `count` bars of each of the feed's symbols.
pub(super) fn read(
    entry: &WarmUpSettings,
    feed: &FeedSettings,
    settings: &engine::Settings,
    count: usize,
) -> Result<Vec<Ohlc>, WarmUpError> {
    let paths = entry
        .sort(settings.clock.bar())
        .map_err(WarmUpError::Unusable)?
        .bars;
    // Files whose names stand for different series of options are read apart, each as its own.
    let mut groups: Vec<(ReadOptions, Vec<PathBuf>)> = Vec::new();
    for path in paths {
        let options = entry
            .read
            .for_history(&path, |name| feed.symbols.contains(name));
        match groups.iter_mut().find(|(own, _)| *own == options) {
            Some((_, paths)) => paths.push(path),
            None => groups.push((options, vec![path])),
        }
    }
    let mut bars = Vec::new();
    for (options, paths) in groups {
        bars.extend(sample(
            Merged::open(&paths, &options)?,
            feed,
            settings,
            count,
        )?);
    }
    Ok(bars)
}

fn sample(
    mut files: Merged,
    feed: &FeedSettings,
    settings: &engine::Settings,
    count: usize,
) -> Result<Vec<Ohlc>, WarmUpError> {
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

/// An engine of its own, so that the files' trades meet the same filter and clock as live ones.
struct Sampler<'a> {
    engine: Engine,
    symbols: &'a [String],
    length: Span,
    count: usize,
    bars: Vec<VecDeque<Ohlc>>,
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
            if bar.kind == BarKind::Missing {
                continue;
            }
            let Some(index) = position(self.symbols, &bar.symbol) else {
                continue;
            };
            let bars = &mut self.bars[index];
            if bars.len() > self.count {
                bars.pop_front();
            }
            let (high, low) = bar.range().map(|range| (range.high, range.low)).unzip();
            let bar = Bar {
                symbol: SymbolId(index as u32),
                start: bar.end - self.length,
                length: self.length,
                open: bar.open,
                close: bar.close,
                volume: bar.volume,
            };
            bars.push_back(Ohlc::new(bar, high, low));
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
