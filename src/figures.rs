//! Numbers and tables for people, written alike by every command and page.

use comfy_table::{CellAlignment, Table, presets};

use crate::market::Timestamp;

pub(crate) const UNKNOWN: &str = "–";

/// An amount or a price: thousands apart, and at least four significant digits.
pub(crate) fn amount(value: Option<f64>) -> String {
    let Some(value) = value else {
        return UNKNOWN.into();
    };
    let decimals = match value.abs() {
        0.0 | 100_000.0.. => 0,
        size => (3.0 - size.log10().floor()).clamp(2.0, 12.0) as usize,
    };
    grouped(value, decimals)
}

pub(crate) fn count(count: u64) -> String {
    grouped(count as f64, 0)
}

fn grouped(value: f64, decimals: usize) -> String {
    let mut text = format!("{:.decimals$}", value.abs());
    let whole = text.find('.').unwrap_or(text.len());
    for place in (1..whole).rev().filter(|place| (whole - place) % 3 == 0) {
        text.insert(place, ',');
    }
    if value < 0.0 {
        format!("-{text}")
    } else {
        text
    }
}

/// A fraction in percent, to about three digits.
pub(crate) fn percent(fraction: Option<f64>) -> String {
    let Some(percent) = fraction.map(|fraction| fraction * 100.0) else {
        return UNKNOWN.into();
    };
    let decimals = match percent.abs() {
        0.0 | 100.0.. => 0,
        size => (2.0 - size.log10().floor()).min(6.0) as usize,
    };
    format!("{}%", grouped(percent, decimals))
}

pub(crate) fn p_value(p: Option<f64>) -> String {
    match p {
        None => UNKNOWN.into(),
        Some(..0.001) => "<0.001".into(),
        Some(p) => format!("{p:.3}"),
    }
}

pub(crate) fn moment(time: Timestamp) -> String {
    time.to_jiff().strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
}

/// Such as `99%`.
pub(crate) fn confidence(level: f64) -> String {
    // Rounded, or 0.57 would read 56.99999999999999.
    format!("{}%", (level * 1e8).round() / 1e6)
}

/// Names come from venues, files and settings, and must not be able to steer the terminal.
pub(crate) fn plain(text: &str) -> String {
    text.replace(char::is_control, "\u{fffd}")
}

/// Empty without rows. The first `words` columns are set to the left and the numbers to the right.
pub(crate) fn table<'a>(
    head: impl IntoIterator<Item = &'a str>,
    words: usize,
    rows: impl IntoIterator<Item = impl IntoIterator<Item = String>>,
) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(head.into_iter().map(plain));
    table.add_rows(
        rows.into_iter()
            .map(|row| row.into_iter().map(|cell| plain(&cell))),
    );
    for (index, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if index >= words {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    if table.is_empty() {
        String::new()
    } else {
        table.trim_fmt()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn small_prices_keep_their_digits_and_large_amounts_are_grouped() {
        let amounts =
            [-1_234_567.8, 64_250.5, 999.999, 1.5, 0.000_012_34, 0.0].map(|x| amount(Some(x)));
        assert_eq!(
            amounts,
            [
                "-1,234,568",
                "64,250.50",
                "1,000.00",
                "1.500",
                "0.00001234",
                "0"
            ]
        );
        let percents = [12.0, 0.6234, 0.000_123_4].map(|x| percent(Some(x)));
        assert_eq!(percents, ["1,200%", "62.3%", "0.0123%"]);
        assert_eq!([amount(None), percent(None), p_value(None)], [UNKNOWN; 3]);
    }
}
