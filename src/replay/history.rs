//! `--history`: candles from before the files, which only seed the cascade.

use std::collections::BTreeMap;
use std::path::PathBuf;

use crate::input::{InputError, ReadOptions, read_candles};
use crate::market::{Bar, Ohlc, SymbolId, Timestamp};
use crate::view::figures::{counted, moment};

#[derive(Debug, thiserror::Error)]
pub(crate) enum HistoryError {
    #[error("--history: {0}")]
    Input(#[from] InputError),
    #[error("--history: {} holds trades, and not hourly or daily candles", .0.display())]
    NoCandles(PathBuf),
}

#[derive(Default)]
pub(crate) struct History {
    /// By symbol in upper case.
    candles: BTreeMap<String, Vec<Ohlc>>,
    notes: Vec<String>,
}

impl History {
    /// Where the replay `has_options`, a file's name may stand for one of their series.
    pub(crate) fn read(
        files: &[PathBuf],
        options: &ReadOptions,
        has_options: bool,
    ) -> Result<Self, HistoryError> {
        let mut history = Self::default();
        for file in files {
            let options = options.for_history(file, |_| has_options);
            let all = read_candles(file, &options, &mut history.notes)?;
            if all.is_empty() {
                return Err(HistoryError::NoCandles(file.clone()));
            }
            for series in all {
                let known = history.candles.entry(series.symbol.to_uppercase());
                known.or_default().extend(series.candles);
            }
        }
        Ok(history)
    }

    /// A symbol's candles that have ended by its `first` row, under the engine's `id` for it.
    pub(super) fn before(&self, symbol: &str, first: Timestamp, id: SymbolId) -> Vec<Ohlc> {
        let own = self
            .candles
            .get(&symbol.to_uppercase())
            .into_iter()
            .flatten();
        let past = own.filter(|candle| candle.bar.start + candle.bar.length <= first);
        let renumber = |candle: &Ohlc| {
            let bar = Bar {
                symbol: id,
                ..candle.bar
            };
            Ohlc::new(bar, candle.high, candle.low)
        };
        past.map(renumber).collect()
    }

    /// What was left out, given the time of each symbol's first row.
    pub(super) fn notes(&self, firsts: &[(String, Timestamp)], is_used: bool) -> Vec<String> {
        let mut notes = self.notes.clone();
        if !is_used && !self.candles.is_empty() {
            notes.push("--history changes nothing, as no VaR here rests on the cascade".into());
            return notes;
        }
        for (symbol, candles) in &self.candles {
            let Some(&(_, first)) = firsts.iter().find(|(own, _)| own.to_uppercase() == *symbol)
            else {
                notes.push(format!(
                    "the history of {symbol} is not used, as the files have no such symbol; a \
                     file without a symbol column takes its symbol from its name"
                ));
                continue;
            };
            let late = candles.len() - self.before(symbol, first, SymbolId(0)).len();
            if late > 0 {
                notes.push(format!(
                    "left out {} of {symbol}'s history that end after its first row, at {}, so \
                     that no forecast sees the future",
                    counted(late as u64, "candle"),
                    moment(first)
                ));
            }
        }
        notes
    }
}
