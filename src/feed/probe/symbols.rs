//! What a few seconds of listening show about a connection and its symbols.

use super::listen::{Heard, Symbol, WAIT};
use super::{Finding, Verdict};
use crate::config::{FeedSettings, PriceKind};
use crate::market::{Rejection, Timestamp};
use crate::view::figures::moment;
use crate::wall;

pub(super) fn judge(heard: &Heard, settings: &FeedSettings) -> Vec<Finding> {
    let priced = heard.symbols.iter().filter(|one| one.first.is_some());
    let priced = priced.count();
    // A fault beside prices may be a passing one. With no price at all it is the likely cause.
    let fault = if priced > 0 {
        Verdict::Doubtful
    } else {
        Verdict::Failed
    };
    let mut findings = vec![match &heard.ended {
        None => Verdict::Works.on("connection", &heard.route),
        Some(why) => {
            let is_served = |one: &Symbol| one.first.is_some() || one.is_optional;
            let verdict = if priced > 0 && heard.symbols.iter().all(is_served) {
                Verdict::Doubtful
            } else {
                Verdict::Failed
            };
            verdict.on("connection", format!("lost {}: {why}", heard.route))
        }
    }];
    if let Some(error) = &heard.error {
        findings.push(fault.on("venue", error));
    }
    for (reason, complaint) in &heard.dropped {
        // A relay may well carry other symbols than those wanted.
        let verdict = match reason {
            Rejection::UnknownSymbol => Verdict::Doubtful,
            _ => fault,
        };
        findings.push(verdict.on("frames", complaint));
    }
    // A frame without any of the fields is skipped as a heartbeat, and so nothing else tells of it.
    let is_unexplained = priced == 0 && !heard.acknowledges && findings.len() == 1;
    if let Some(frame) = heard.last_frame.as_ref().filter(|_| is_unexplained) {
        findings.push(Verdict::Doubtful.on(
            "frames",
            format!("none gave a price; the last was: {frame}"),
        ));
    }
    let now = wall::now();
    let hours = settings.trading_hours.as_ref();
    let next_open = hours.map(|hours| hours.session_from(now).open);
    let closed_until = next_open.filter(|open| *open > now);
    for (name, symbol) in settings.symbols.iter().zip(&heard.symbols) {
        let (verdict, detail) = if symbol.first.is_some() || !symbol.is_optional {
            judge_symbol(symbol, settings.price_of(name), heard, closed_until, fault)
        } else if settings.is_derived(name) {
            let detail = "the venue sent none, so it is worked out from the options' marks";
            (Verdict::Skipped, detail.into())
        } else {
            (Verdict::Doubtful, "it has expired".into())
        };
        findings.push(verdict.on(name, detail));
    }
    findings
}

fn judge_symbol(
    symbol: &Symbol,
    kind: PriceKind,
    heard: &Heard,
    closed_until: Option<Timestamp>,
    fault: Verdict,
) -> (Verdict, String) {
    let noun = kind.noun();
    if let Some(first) = symbol.first {
        let (price, time) = (first.value, moment(first.time));
        let which = if symbol.replayed { "last" } else { "first" };
        let mut detail = match kind {
            PriceKind::Trade => format!("{which} price {price} at {time}"),
            // Half a sum has more digits than mean anything.
            PriceKind::Mid => format!("first mid {} at {time}", rounded(price)),
            PriceKind::Mark => format!("first mark {price} at {time}"),
        };
        if let Some(volatility) = first.volatility {
            detail += &format!(", at a volatility of {:.2}%", 100.0 * volatility);
        }
        if let Some(open) = closed_until {
            detail += &format!("; by trading_hours no {noun} counts until {}", moment(open));
        }
        return (Verdict::Works, detail);
    }
    if let Some(reason) = &symbol.refusal {
        return (Verdict::Failed, format!("the venue refused it: {reason}"));
    }
    if symbol.rejected == Some(Rejection::BadPrice) {
        return (Verdict::Failed, "its trades have no usable price".into());
    }
    if symbol.has_bad_quotes {
        let detail = format!("its {noun}s were empty or crossed, and so gave no price");
        return (Verdict::Doubtful, detail);
    }
    if heard.ended.is_some() {
        return (Verdict::Skipped, "the connection ended first".into());
    }
    if heard.acknowledges && !symbol.confirmed && symbol.rejected.is_none() {
        let verdict = if heard.error.is_some() {
            Verdict::Failed
        } else {
            fault
        };
        return (verdict, "the venue did not confirm the subscription".into());
    }
    if let Some(open) = closed_until {
        let detail = format!("no {noun}, as the market is closed until {}", moment(open));
        return (Verdict::Skipped, detail);
    }
    let detail = match symbol.rejected {
        Some(_) => format!("in {WAIT:?} it had only trades that set no price, such as odd lots"),
        None => format!("no {noun} in {WAIT:?}; it may be quiet, or misspelt"),
    };
    (Verdict::Doubtful, detail)
}

/// To twelve significant digits.
fn rounded(price: f64) -> f64 {
    format!("{price:.11e}").parse().unwrap_or(price)
}
