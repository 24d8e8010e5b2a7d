//! Numbers as people and spreadsheets write them.

use arrayvec::ArrayString;

use super::options::Decimal;
use super::text::{decode_cell, narrow};

/// A finite number, or nothing.
#[inline]
pub(super) fn parse(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let mark = match decimal {
        Decimal::Point => b'.',
        Decimal::Comma => b',',
    };
    if let Some(value) = parse_plain(cell, mark) {
        return Some(value);
    }
    if decimal == Decimal::Point
        && let Ok(value) = fast_float2::parse::<f64, _>(cell)
    {
        return value.is_finite().then_some(value);
    }
    parse_dressed(cell, decimal)
}

/// Up to 15 digits and a mark. Both the digits and the power of ten are then exact as floats, so
/// one division rounds correctly.
#[inline]
fn parse_plain(cell: &[u8], mark: u8) -> Option<f64> {
    const POWERS: [f64; 15] = [
        1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14,
    ];
    if cell.len() > POWERS.len() || !cell.first()?.is_ascii_digit() {
        return None;
    }
    let (mut digits, mut decimals) = (0i64, None);
    for (at, &byte) in cell.iter().enumerate() {
        match byte {
            b'0'..=b'9' => digits = 10 * digits + i64::from(byte - b'0'),
            _ if byte == mark && decimals.is_none() => decimals = Some(cell.len() - 1 - at),
            _ => return None,
        }
    }
    Some(digits as f64 / POWERS[decimals.unwrap_or(0)])
}

/// Whether a cell says that there is no value.
pub(super) fn is_missing(cell: &[u8]) -> bool {
    [
        "",
        "-",
        ".",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
        "nd",
        "n.a.",
        "n.d.",
        "n/d",
        "nc",
        "--",
        "---",
        "..",
        "...",
        "–",
        "—",
        "#n/a n/a",
        "#na",
        "<na>",
        "\\n",
        "no data",
        "not available",
        "bank holiday",
    ]
    .iter()
    .any(|mark| cell.eq_ignore_ascii_case(mark.as_bytes()))
}

/// Takes currency signs, percent signs, accountants' negatives and thousands separators.
fn parse_dressed(cell: &[u8], decimal: Decimal) -> Option<f64> {
    let mut text = decode_cell(cell);
    if !text.is_ascii() {
        text = text.chars().map(narrow).collect();
    }
    let dress = |c: char| c.is_whitespace() || "$€£¥₹₩₽₺₪฿￥".contains(c);
    let text = without_currency(&text).trim_matches(dress);
    let minus = ['-', '−', '–'];
    let negated = (text
        .strip_prefix(minus)
        .or_else(|| text.strip_suffix(minus)))
    .or_else(|| text.strip_prefix('(')?.strip_suffix(')'));
    let text = negated
        .or(text.strip_prefix('+'))
        .unwrap_or(text)
        .trim_matches(dress);
    let percent = text.strip_suffix('%').map(str::trim_end);
    let text = percent.unwrap_or(text);

    let (mark, other) = match decimal {
        Decimal::Point => ('.', ','),
        Decimal::Comma => (',', '.'),
    };
    let (whole, rest) = text.split_at(text.find([mark, 'e', 'E']).unwrap_or(text.len()));
    let groups = whole.split([other, ' ', '\u{a0}', '\u{202f}', '\'', '’']);
    let last = groups.clone().count() - 1;
    let mut plain = ArrayString::<64>::new();
    for (index, group) in groups.enumerate() {
        let sized = match index {
            _ if last == 0 => true,
            0 => (1..=3).contains(&group.len()) && !group.starts_with('0'),
            // In India the groups before the last have two digits: 1,11,814.
            _ => group.len() == 3 || (group.len() == 2 && index < last && mark == '.'),
        };
        if !sized || !group.bytes().all(|byte| byte.is_ascii_digit()) {
            return None;
        }
        plain.try_push_str(group).ok()?;
    }
    for c in rest.chars() {
        let c = match c {
            '−' => '-',
            _ if c == mark => '.',
            _ => c,
        };
        plain.try_push(c).ok()?;
    }
    let size = plain.parse::<f64>().ok().filter(|size| size.is_finite())?;
    let size = if percent.is_some() {
        size / 100.0
    } else {
        size
    };
    Some(if negated.is_some() { -size } else { size })
}

/// Takes off a currency that is written in letters.
fn without_currency(text: &str) -> &str {
    let before = [
        "R$", "US$", "C$", "A$", "HK$", "NT$", "Rs.", "Rp", "CHF ", "USD ", "EUR ",
    ];
    let after = [
        " zł", " kr", " Kč", " Ft", " TL", " CHF", " USD", " EUR", " GBP", "円", "원",
    ];
    let bare = before.iter().find_map(|name| text.strip_prefix(name));
    bare.or_else(|| after.iter().find_map(|name| text.strip_suffix(name)))
        .unwrap_or(text)
}

/// What the cells seen so far say about the decimal mark.
#[derive(Default)]
pub(super) struct MarkEvidence {
    point: usize,
    comma: usize,
}

impl MarkEvidence {
    /// Weighs a cell, and says whether its comma could be read either way.
    pub(super) fn weigh(&mut self, cell: &[u8]) -> bool {
        match (parse(cell, Decimal::Point), parse(cell, Decimal::Comma)) {
            (Some(_), None) => self.point += 1,
            (None, Some(_)) => self.comma += 1,
            // Those who put a dollar or a pound before an amount write a decimal point.
            (Some(_), Some(_)) if has_leading_sign(cell) => self.point += 1,
            (Some(_), Some(_)) => return cell.contains(&b','),
            (None, None) => {}
        }
        false
    }

    pub(super) fn verdict(&self) -> Option<Decimal> {
        match self.point.cmp(&self.comma) {
            std::cmp::Ordering::Greater => Some(Decimal::Point),
            std::cmp::Ordering::Less => Some(Decimal::Comma),
            std::cmp::Ordering::Equal => None,
        }
    }
}

fn has_leading_sign(cell: &[u8]) -> bool {
    let text = decode_cell(cell);
    let amount = text.trim_start_matches(['(', '-', '−']);
    cell.contains(&b',') && amount.starts_with(['$', '£', '¥', '₹', '₩'])
}

#[cfg(test)]
mod tests {
    use super::*;
    use Decimal::{Comma, Point};

    #[test]
    fn dressed_numbers_keep_their_value() {
        for (text, decimal, value) in [
            ("9.37E-4", Point, 9.37e-4),
            ("1,234,567.5", Point, 1_234_567.5),
            ("1'234.5", Point, 1234.5),
            ("$1,234", Point, 1234.0),
            ("1,11,814.42", Point, 111_814.42),
            ("R$ 1.234,5", Comma, 1234.5),
            ("12,5 zł", Comma, 12.5),
            ("-$5", Point, -5.0),
            ("(0.25)", Point, -0.25),
            ("0.25-", Point, -0.25),
            ("−0.25", Point, -0.25),
            ("１２．５", Point, 12.5),
            ("1.5%", Point, 0.015),
            ("1.234,5", Comma, 1234.5),
            ("1\u{a0}234,5 €", Comma, 1234.5),
            ("-1,5e-3", Comma, -0.0015),
        ] {
            assert_eq!(parse(text.as_bytes(), decimal), Some(value), "{text}");
        }
    }

    #[test]
    fn the_fast_path_agrees_with_the_standard_parser() {
        for digits in (1..2_000u64).map(|n| (n.pow(5) * 7 + n).to_string()) {
            for at in 1..=digits.len() {
                let text = format!("{}.{}", &digits[..at], &digits[at..]);
                assert_eq!(parse(text.as_bytes(), Point), text.parse().ok());
            }
        }
    }

    #[test]
    fn a_misplaced_separator_is_no_number() {
        for (text, decimal) in [
            ("1,5", Point),
            ("0,125", Point),
            ("1234,567", Point),
            ("1.5", Comma),
            ("1.2.2020", Comma),
            ("--1", Point),
            ("inf", Point),
            ("1e999", Comma),
            ("", Point),
        ] {
            assert_eq!(parse(text.as_bytes(), decimal), None, "{text}");
        }
    }
}
