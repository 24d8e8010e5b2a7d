//! Numbers, times and names as text. A figure that is not known is a dash.

use crate::market::{Span, Timestamp};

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

/// Such as `1 symbol` or `2,500 trades`.
pub(crate) fn counted(number: u64, noun: &str) -> String {
    format!("{} {}", count(number), plural(number, noun))
}

/// The form of `noun` that goes with `number`.
pub(crate) fn plural(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{noun}{ending}")
}

/// With exactly this many decimals, so that a column lines up.
pub(crate) fn fixed(value: impl Into<Option<f64>>, decimals: usize) -> String {
    match value.into() {
        Some(value) => format!("{value:.decimals$}"),
        None => UNKNOWN.into(),
    }
}

/// Six significant digits, whatever the size.
pub(crate) fn number(value: impl Into<Option<f64>>) -> String {
    match value.into().filter(|value| value.is_finite()) {
        None => UNKNOWN.to_owned(),
        Some(0.0) => "0".to_owned(),
        Some(value) if (1e-4..1e6).contains(&value.abs()) => {
            let decimals = (5.0 - value.abs().log10().floor()) as usize;
            format!("{value:.decimals$}")
        }
        Some(value) => format!("{value:.5e}"),
    }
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

/// A length of time in the largest unit of which there are at least two.
pub(crate) fn rough(span: Span) -> String {
    let units = [
        (Span::DAY, "d"),
        (Span::HOUR, "h"),
        (Span::MINUTE, "min"),
        (Span::SECOND, "s"),
    ];
    let fitting = units
        .into_iter()
        .find(|(unit, _)| span.nanos().saturating_abs() >= 2 * unit.nanos());
    let (unit, name) = fitting.unwrap_or((Span::from_millis(1), "ms"));
    format!("{} {name}", span.nanos() / unit.nanos())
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
