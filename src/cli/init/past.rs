//! Proposes a VaR limit from files of past prices, and counts how often a limit would have fired.

use std::path::PathBuf;

use super::choices::{Choices, Limit};
use super::text::VAR_RULE;
use crate::cli::output::{note, tell};
use crate::cli::progress;
use crate::input::Merged;
use crate::market::{Span, Timestamp};
use crate::replay::{self, DailyPeaks, History, Holdings, Outcome, Rows, Setup};
use crate::view::figures::{counted, moment, money, percent, share};

/// The proposed limit is the VaR that was passed on one day in so many.
const ONE_DAY_IN: usize = 10;
const FEWEST_DAYS: usize = 5;
/// Fewer days than this may well have held no rough one.
const FEW_DAYS: usize = 28;
/// A limit in money means something else for a book that was worth this many times more, or less.
const MUCH_DEARER: f64 = 1.5;

/// Sets the `verdict` and, where they are open, the horizon and the limit.
pub(super) fn judge(choices: &mut Choices) -> Result<(), String> {
    propose_and_count(choices).map_err(|problem| format!("--past: {problem}"))
}

fn propose_and_count(choices: &mut Choices) -> Result<(), String> {
    if let Some(name) = choices.engine()?.ageing_position() {
        return Err(format!(
            "{name} is an inverse contract or an option, whose risk would drift far from today's if \
             it were held through the past. Give a --limit without a past, or try the same exposure in a linear contract"
        ));
    }
    let files = files_in(&choices.past)?;
    let opened = Merged::open_unchecked(&files, &choices.read);
    let bar = opened.and_then(|all| all.refuse_mixed_bars().map(|()| all.bar_length()));
    let bar = bar
        .map_err(|error| error.to_string())?
        .unwrap_or(Span::MINUTE);
    let usual = if bar > Span::HOUR {
        Span::DAY
    } else {
        Span::HOUR
    };
    let horizon = *choices.horizon.get_or_insert(usual);
    if horizon.nanos() % bar.nanos() != 0 {
        return Err(format!(
            "bars of {bar} cannot make the VaR of {horizon}; give shorter bars, or a longer --horizon"
        ));
    }

    let mut peaks = DailyPeaks::of(horizon);
    let mut outcome = replay(choices, &files, Some(&mut peaks))?;
    tell(&outcome.reading);
    check_coverage(&outcome)?;
    outcome.notes.iter().for_each(note);
    let end = Ending::of(&outcome, horizon);
    let end = end.ok_or("these files are too short to give the portfolio a VaR")?;
    let days = peaks.by_day.len();
    let mut verdict = Vec::new();
    if choices.limit.is_none() {
        // The first day's VaR rests on a few hours.
        let rough = rough_day(peaks.by_day.values().skip(1).copied().collect())?;
        let limit = rounded_up(rough * end.gross_value);
        choices.limit = Some(Limit::Amount(limit));
        verdict.push(format!(
            "On one day in {ONE_DAY_IN} the VaR passed {} of gross value. At the last prices that makes a limit of {} {}.",
            percent(Some(rough)),
            money(limit),
            end.currency
        ));
        outcome = replay(choices, &files, None)?;
    }
    let (first, last) = (peaks.by_day.keys().next(), peaks.by_day.keys().next_back());
    let whole = first
        .zip(last)
        .map_or(Span::DAY, |(&first, &last)| last + Span::DAY - first);
    let date = |day: Option<&Timestamp>| {
        day.map_or(String::new(), |day| {
            day.to_jiff().strftime("%F").to_string()
        })
    };
    verdict.push(format!(
        "In the {} from {} to {}, this limit would have {}.",
        counted(days as u64, "day"),
        date(first),
        date(last),
        firings(&outcome, whole)
    ));
    if let (Limit::Amount(amount), Some([least, most])) = (choices.limit(), peaks.gross_values)
        && (most / end.gross_value).max(end.gross_value / least) > MUCH_DEARER
    {
        let mut scaled = choices.clone();
        scaled.limit = Some(Limit::Percent(100.0 * amount / end.gross_value));
        verdict.push(format!(
            "But these units were then worth from {} to {} {}, against {} now.",
            money(least),
            money(most),
            end.currency,
            money(end.gross_value)
        ));
        let firings = firings(&replay(&scaled, &files, None)?, whole);
        verdict.push(format!(
            "At today's size throughout, it would have {firings}."
        ));
    }
    let limit = match choices.limit() {
        Limit::Amount(amount) => amount,
        Limit::Percent(percent) => percent / 100.0 * end.gross_value,
    };
    let state = if end.var > limit {
        ", which is above the limit"
    } else {
        ""
    };
    verdict.push(format!(
        "At the end the VaR was {} {}{state}.",
        money(end.var),
        end.currency
    ));
    if bar > Span::MINUTE {
        verdict.push(format!(
            "Live it may fire more often, as the VaR then moves with each trade and not once in {bar}."
        ));
    }
    if days < FEW_DAYS {
        verdict
            .push("So short a past may have held no rough day; a month or more is better.".into());
    }
    choices.verdict = verdict;
    Ok(())
}

/// Refuses files that lack a symbol which is held, or in which one stops early.
fn check_coverage(outcome: &Outcome) -> Result<(), String> {
    let portfolios = outcome.snapshot.portfolios.iter();
    let mut positions = portfolios.flat_map(|portfolio| &portfolio.positions);
    if let Some(unpriced) = positions.find(|position| position.value.is_none()) {
        return Err(format!(
            "these files give no value for {}, and so no VaR. They need the feeds' names for \
             their symbols; --symbol names that of a single file",
            unpriced.symbol
        ));
    }
    if let Some(early) = outcome.ended_early().next() {
        let last = early.last_trade.map(moment).unwrap_or_default();
        return Err(format!(
            "{} ends at {last}, before the others; complete its file, or leave it out",
            early.symbol
        ));
    }
    Ok(())
}

/// A folder stands for the files in it.
fn files_in(paths: &[PathBuf]) -> Result<Vec<PathBuf>, String> {
    let mut files = Vec::new();
    for path in paths {
        if path.as_os_str() == "-" {
            return Err("it is read twice, so it cannot be standard input".into());
        }
        if !path.is_dir() {
            files.push(path.clone());
            continue;
        }
        let entries =
            std::fs::read_dir(path).map_err(|error| format!("{}: {error}", path.display()))?;
        let shown = entries
            .flatten()
            .filter(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
        let mut found = Vec::from_iter(
            shown
                .map(|entry| entry.path())
                .filter(|file| file.is_file()),
        );
        if found.is_empty() {
            return Err(format!("the folder {} has no files", path.display()));
        }
        found.sort();
        files.extend(found);
    }
    Ok(files)
}

/// As `volmon replay` would with the new settings, so that the user can repeat it.
fn replay(
    choices: &Choices,
    files: &[PathBuf],
    peaks: Option<&mut DailyPeaks>,
) -> Result<Outcome, String> {
    let mut config = choices.checked()?;
    config.alerts.rules.retain(|rule| rule.name == VAR_RULE);
    let stream = Merged::open_unchecked(files, &choices.read).map_err(|error| error.to_string())?;
    let setup = Setup::new(
        &config,
        None,
        &stream,
        History::default(),
        Holdings::default(),
    );
    let setup = setup.map_err(|error| error.to_string())?;
    let progress = progress::of_bytes(stream.bytes_in_all());
    let rows = peaks.map(|peaks| peaks as &mut dyn Rows);
    replay::run(stream, setup, rows, false, &progress).map_err(|error| error.to_string())
}

/// The portfolio at the end of the files.
struct Ending {
    currency: String,
    gross_value: f64,
    var: f64,
}

impl Ending {
    fn of(outcome: &Outcome, horizon: Span) -> Option<Self> {
        let portfolio = outcome.snapshot.portfolios.first()?;
        let mut risks = portfolio.risk.iter();
        Some(Self {
            currency: portfolio.currency.to_string(),
            gross_value: portfolio.gross_value?,
            var: risks
                .find(|risk| risk.horizon.parse() == Ok(horizon))?
                .var?,
        })
    }
}

/// The peak that one day in [`ONE_DAY_IN`] exceeds.
fn rough_day(mut peaks: Vec<f64>) -> Result<f64, String> {
    if peaks.len() < FEWEST_DAYS {
        return Err(format!(
            "a limit cannot be proposed from {} of VaR after the first; give {FEWEST_DAYS} at least, or a --limit to try",
            counted(peaks.len() as u64, "day")
        ));
    }
    peaks.sort_by(|one, other| other.total_cmp(one));
    let peak = peaks[peaks.len() / ONE_DAY_IN];
    if peak <= 0.0 {
        return Err("the portfolio had no risk in these files, so no limit can be proposed".into());
    }
    Ok(peak)
}

/// Up to two significant digits.
fn rounded_up(amount: f64) -> f64 {
    let exponent = amount.log10().floor() as i32 - 1;
    let digits = (amount / 10f64.powi(exponent)).ceil();
    // Through text, since 12 × 0.1 is not 1.2.
    format!("{digits}e{exponent}").parse().unwrap_or(amount)
}

/// How often the rule fired, and for what share of the `whole` time.
fn firings(outcome: &Outcome, whole: Span) -> String {
    let Some(alerts) = outcome.alerts_named(VAR_RULE) else {
        return "fired about a thousand times or more".into();
    };
    let mut lasted = Span::ZERO;
    for alert in &alerts {
        let end = alert.ends_at.or(outcome.snapshot.time);
        lasted = lasted + end.map_or(Span::ZERO, |end| end - alert.starts_at);
    }
    let times = match alerts.len() as u64 {
        0 => return "stayed silent".into(),
        1 => "once".into(),
        times => counted(times, "time"),
    };
    let firing = match lasted.seconds() / whole.seconds() {
        ..0.01 => "under 1%".into(),
        part => share(part.min(1.0)),
    };
    format!("fired {times}, and been firing for {firing} of the time")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_day_in_ten_lies_above_the_proposal_and_rounding_only_raises_it() {
        assert_eq!(rough_day((1..=30).map(f64::from).collect()), Ok(27.0));
        assert!(rough_day(vec![1.0; 4]).is_err() && rough_day(vec![0.0; 9]).is_err());
        let rounded = [1_234.0, 991.0, 0.0113, 25.0].map(rounded_up);
        assert_eq!(rounded, [1_300.0, 1_000.0, 0.012, 25.0]);
    }
}
