//! Names for the columns of the archives and plain files that come without a header.

use super::header::{Kind, Sample, SampleRow, nearly_all};
use super::number;
use super::options::Decimal;

/// Two prices are a bid and an ask only if they are closer than this share of either.
const WIDEST_SPREAD: f64 = 0.01;

/// The columns that are left unnamed are told later, by their shape.
pub(super) fn recognise(sample: &Sample, decimal: Decimal) -> Option<&'static str> {
    use Kind::{Flag, Number, Text, TimeOfDay};
    let timed = |column| sample.holds_times(column, decimal);
    let prices = |row: &SampleRow, first: usize| {
        [0, 1, 2, 3].map(|offset| number::parse(row.cell(first + offset), decimal))
    };
    let holds_bars = |first| {
        nearly_all(&sample.rows, |row| {
            matches!(prices(row, first), [Some(open), Some(high), Some(low), Some(close)]
                if high >= open.max(close) && low <= open.min(close))
        })
    };
    let holds_quotes = |first| {
        nearly_all(&sample.rows, |row| {
            matches!(prices(row, first), [Some(bid), Some(ask), ..]
                if bid <= ask && ask - bid < WIDEST_SPREAD * bid)
        })
    };
    Some(match sample.kinds[..sample.filled.min(sample.width)] {
        // Binance: trades, then aggregated trades.
        [Number, Number, Number, Number, Number, Flag, ..] if timed(4) => "id,price,size,,time",
        [Number, Number, Number, Number, Number, Number, Flag, ..] if timed(5) => {
            "id,price,size,,,time"
        }
        [Text, _, Number, Number] if timed(1) && holds_quotes(2) => "symbol,time,bid,ask",
        [Text, _, _, ..] if timed(1) => "symbol",
        _ if !timed(0) => return None,
        [_, TimeOfDay, ..] if holds_bars(2) => "date,time,open,high,low,close,volume",
        // Kraken's REST reply has a mean price before the volume.
        [_, _, _, _, _, _, _, _] if holds_bars(1) => "time,open,high,low,close,vwap,volume",
        _ if holds_bars(1) => "time,open,high,low,close,volume",
        [_, Text, Number, Number] if holds_quotes(2) => "time,symbol,bid,ask",
        [_, Number, Number] | [_, Number, Number, Number] if holds_quotes(1) => "time,bid,ask",
        [_, Text, Number] | [_, Text, Number, Number] => "time,symbol,price,size",
        [_, Number] | [_, Number, Number] | [_, Number, Number, Text | Flag, ..] => {
            "time,price,size"
        }
        _ => return None,
    })
}
