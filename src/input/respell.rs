//! Rewrites a date from another language, or with a named zone, into a spelling that `date` reads.

use std::borrow::Cow;

use encoding_rs::{BIG5, EUC_KR, GBK, SHIFT_JIS};
use jiff::tz::{Offset, TimeZone};

use super::text::{decode_cell, narrow};

/// How each month's name begins in English, German, French, Spanish, Portuguese, Italian, Dutch, the
/// Nordic languages, Indonesian, Polish, Turkish and Russian.
const MONTHS: [&str; 12] = [
    "jan jän ene gen sty oca янв",
    "feb fév fev lut şub фев",
    "mar mär mrz mrt maa мар",
    "apr avr abr kwi nis апр",
    "may mai mag mei maj май мая",
    "jun juin giu cze haz июн",
    "jul juil lug lip tem июл",
    "aug aoû aou ago agu sie ağu авг",
    "sep set wrz eyl сен",
    "oct okt out ott paź eki окт",
    "nov lis kas ноя",
    "dec déc dez dic des gru ara дек",
];

/// Words that add nothing: ordinals, "of", "year" and "day".
const FILLERS: [&str; 11] = [
    "st", "nd", "rd", "th", "er", "de", "del", "r", "г", "日", "일",
];

/// Hours east of UTC. CST, IST and BST are left out, since each stands for several zones.
const ZONES: [(&str, i8); 16] = [
    ("EST", -5),
    ("EDT", -4),
    ("CDT", -5),
    ("MST", -7),
    ("MDT", -6),
    ("PST", -8),
    ("PDT", -7),
    ("CET", 1),
    ("CEST", 2),
    ("EET", 2),
    ("EEST", 3),
    ("MSK", 3),
    ("HKT", 8),
    ("SGT", 8),
    ("JST", 9),
    ("KST", 9),
];

/// No date is longer than this, in bytes.
const LONGEST: usize = 80;

/// The date and time in English, and the zone that follows them. Nothing, for text that has no digit.
pub(super) fn respell(cell: &[u8]) -> Option<(String, Option<TimeZone>)> {
    let text: String = decode(cell).chars().map(narrow).collect();
    if cell.len() > LONGEST || !text.contains(|c: char| c.is_ascii_digit()) {
        return None;
    }
    let text = without_era(&text).unwrap_or(text);
    // What ends in brackets is a day of the week.
    let text = match text.split_once('(') {
        Some((before, _)) if text.ends_with(')') => before.trim_end(),
        _ => &text,
    };
    let (text, zone) = match text.rsplit_once(' ') {
        Some((before, word)) if let Some(zone) = zone_named(word) => (before, Some(zone)),
        _ => (text, None),
    };
    // No date begins with a letter and a digit, as the codes Q1 and R5 do.
    if let [letter, digit, ..] = text.as_bytes()
        && letter.is_ascii_alphabetic()
        && digit.is_ascii_digit()
    {
        return None;
    }
    let letters: Vec<char> = text.to_lowercase().chars().collect();
    let runs = letters.chunk_by(|a, b| a.is_alphabetic() == b.is_alphabetic());
    let english: String = runs.map(|run| translate(run.iter().collect())).collect();
    Some((english.trim_end_matches([' ', '.', '-']).into(), zone))
}

/// The sign for "year" shows the encoding of an East Asian date that is not in UTF-8.
fn decode(cell: &[u8]) -> Cow<'_, str> {
    if str::from_utf8(cell).is_ok() {
        return decode_cell(cell);
    }
    let decoded = [SHIFT_JIS, GBK, BIG5, EUC_KR].map(|one| one.decode_without_bom_handling(cell).0);
    let dated = decoded.into_iter().find(|text| text.contains(['年', '년']));
    dated.unwrap_or_else(|| decode_cell(cell))
}

/// Japan counts its years from the start of each era: R3.1.4 is in 2021.
fn without_era(text: &str) -> Option<String> {
    let eras = [
        ("R", 2018),
        ("令和", 2018),
        ("H", 1988),
        ("平成", 1988),
        ("S", 1925),
        ("昭和", 1925),
    ];
    let (date, before) = eras
        .iter()
        .find_map(|(era, before)| Some((text.strip_prefix(era)?, before)))?;
    let date = date.replace('元', "1");
    let (year, rest) = date.split_at(date.find(|c: char| !c.is_ascii_digit())?);
    Some(format!(
        "{}{rest}",
        before + i32::from(year.parse::<u8>().ok()?)
    ))
}

fn translate(word: String) -> String {
    let begins_it = |month: &&&str| month.split(' ').any(|start| word.starts_with(start));
    if let Some(month) = MONTHS.iter().find(begins_it) {
        return month[..3].into();
    }
    match &*word {
        "年" | "月" | "년" | "월" => "-".into(),
        filler if FILLERS.contains(&filler) => String::new(),
        _ => word,
    }
}

fn zone_named(word: &str) -> Option<TimeZone> {
    if let Some(&(_, hours)) = ZONES.iter().find(|(name, _)| *name == word) {
        return Some(TimeZone::fixed(Offset::constant(hours)));
    }
    match word {
        "ET" => TimeZone::get("America/New_York").ok(),
        "CT" => TimeZone::get("America/Chicago").ok(),
        // Interactive Brokers names some zones without a slash: Japan, Hongkong, MET.
        _ if word.len() > 2 && word.starts_with(|c: char| c.is_ascii_uppercase()) => {
            TimeZone::get(word).ok()
        }
        _ => None,
    }
}
