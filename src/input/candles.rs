//! Hourly or daily candles that are read whole, as history.

use std::path::Path;

use super::{InputError, Merged, ReadOptions};
use crate::market::{Event, Ohlc};

/// The candles of one symbol, oldest first.
pub(crate) struct Series {
    pub symbol: String,
    pub candles: Vec<Ohlc>,
}

/// Reads one file, and adds what there is to say about it to `notes`. Trades in it are left out.
///
/// Files are not merged, since a daily and an hourly one would overlap.
pub(crate) fn read_candles(
    path: &Path,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<Vec<Series>, InputError> {
    let mut file = Merged::open(&[path], options)?;
    file.refuse_options()?;
    let mut by_symbol: Vec<Vec<Ohlc>> = Vec::new();
    for event in &mut file {
        if let Event::Ohlc(candle) = event? {
            let symbol = candle.bar.symbol.0 as usize;
            by_symbol.resize(by_symbol.len().max(symbol + 1), Vec::new());
            by_symbol[symbol].push(candle);
        }
    }
    notes.extend(file.notes());
    let named = file.symbols().iter().cloned().zip(by_symbol);
    Ok(named
        .map(|(symbol, candles)| Series { symbol, candles })
        .collect())
}
