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

/// An amount of money in a sentence. From a thousand up it has no decimals.
pub(crate) fn money(value: f64) -> String {
    if value.abs() >= 1_000.0 {
        grouped(value, 0)
    } else {
        amount(Some(value))
    }
}

/// A change, with its sign even if that is a plus.
pub(crate) fn signed(figure: String) -> String {
    let is_zero = !figure.contains(|digit| ('1'..='9').contains(&digit));
    if is_zero || figure.starts_with('-') {
        figure
    } else {
        format!("+{figure}")
    }
}

/// A value in one of the units that alerts and limits name.
pub(crate) fn with_unit(value: f64, unit: &str) -> String {
    let (amount, percent) = (amount(Some(value)), percent(Some(value)));
    match unit {
        "" => amount,
        "ratio" => percent,
        "ratio of gross value" => format!("{percent} of gross value"),
        "annualised ratio" => format!("{percent} a year"),
        "seconds" => format!("{amount} s"),
        "times" => format!("{value:.1} times"),
        currency => format!("{} {currency}", money(value)),
    }
}

/// Units of a position, without the noise that a sum or a split leaves in the last digits.
pub(crate) fn units(units: f64) -> String {
    Column::exact([units]).amount(units)
}

/// Writes the figures of one column with the same decimals, so that they line up.
#[derive(Clone, Copy)]
pub(crate) struct Column {
    decimals: usize,
}

impl Column {
    /// The smallest gets three digits, but no more decimals than two or than give the largest four.
    pub(crate) fn of(values: impl IntoIterator<Item = impl Into<Option<f64>>>) -> Self {
        let sizes = values.into_iter().filter_map(Into::into).map(f64::abs);
        let sizes = Vec::from_iter(sizes.filter(|size| size.is_normal()));
        let decimals = |size: Option<f64>, digits: f64| {
            size.map_or(0.0, |size| {
                (digits - 1.0 - size.log10().floor()).clamp(0.0, 12.0)
            })
        };
        let wanted = decimals(sizes.iter().copied().reduce(f64::min), 3.0);
        let most = decimals(sizes.iter().copied().reduce(f64::max), 4.0).max(2.0);
        // Money is not written with one decimal.
        let decimals = match wanted.min(most) as usize {
            1 => 2,
            other => other,
        };
        Self { decimals }
    }

    /// For fractions that are to be written in percent.
    pub(crate) fn of_percents(values: impl IntoIterator<Item = Option<f64>>) -> Self {
        let percents = Vec::from_iter(values.into_iter().flatten().map(|value| value * 100.0));
        if percents.iter().all(|percent| percent.abs() >= 10.0) {
            return Self { decimals: 1 };
        }
        Self::of(percents)
    }

    /// As many decimals as the values have, up to ten digits.
    pub(crate) fn exact(values: impl IntoIterator<Item = f64>) -> Self {
        let needed = |value: f64| {
            let is_enough = |&decimals: &usize| {
                let scaled = value * 10f64.powi(decimals as i32);
                (scaled - scaled.round()).abs() <= 1e-10 * scaled.abs()
            };
            (0..12).find(is_enough).unwrap_or(12)
        };
        let decimals = values.into_iter().map(needed).max().unwrap_or(0);
        Self { decimals }
    }

    pub(crate) fn amount(self, value: impl Into<Option<f64>>) -> String {
        let Some(value) = value.into() else {
            return UNKNOWN.into();
        };
        let is_nothing = value.abs() * 10f64.powi(self.decimals as i32) <= 0.5;
        grouped(if is_nothing { 0.0 } else { value }, self.decimals)
    }

    pub(crate) fn change(self, value: impl Into<Option<f64>>) -> String {
        signed(self.amount(value))
    }

    pub(crate) fn percent(self, fraction: Option<f64>) -> String {
        match fraction {
            Some(fraction) => format!("{}%", self.amount(fraction * 100.0)),
            None => UNKNOWN.into(),
        }
    }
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

/// Such as `A, B or C`, with that `conjunction`.
pub(crate) fn listed(names: &[String], conjunction: &str) -> String {
    match names {
        [first @ .., last] if !first.is_empty() => {
            format!("{} {conjunction} {last}", first.join(", "))
        }
        _ => names.concat(),
    }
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

pub(super) fn grouped(value: f64, decimals: usize) -> String {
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

/// A share of a whole or of a limit, in whole percent. One that is not exactly all never reads so.
pub(crate) fn share(fraction: f64) -> String {
    let mut percent = (fraction * 100.0).round() + 0.0;
    if percent == 100.0 && (fraction - 1.0).abs() > 1e-9 {
        percent += (fraction - 1.0).signum();
    }
    format!("{}%", grouped(percent, 0))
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

/// The minute of `time`, with its date unless that is the date of `now`.
pub(crate) fn minute(time: Timestamp, now: Timestamp) -> String {
    let is_today = time.floor(Span::DAY) == now.floor(Span::DAY);
    let format = if is_today {
        "%H:%M UTC"
    } else {
        "%Y-%m-%d %H:%M UTC"
    };
    time.to_jiff().strftime(format).to_string()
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
    fn a_column_has_one_number_of_decimals() {
        let written = |values: [f64; 3]| values.map(|value| Column::of(values).change(value));
        assert_eq!(written([120.4, -7_100.2, 0.0]), ["+120", "-7,100", "0"]);
        assert_eq!(
            written([12.5, 1e6, -1e-9]),
            ["+12.50", "+1,000,000.00", "0.00"]
        );
        assert_eq!([units(0.1 + 0.2), units(-1_500.0)], ["0.3", "-1,500"]);
    }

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
