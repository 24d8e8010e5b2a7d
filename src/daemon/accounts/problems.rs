//! The words of `PortfolioBlind` for what is wrong with a portfolio's accounts.

use std::collections::BTreeMap;

use super::poller::Status;
use crate::accounts::{Book, Entry};

/// So many holdings are named in one alert.
const NAMED: usize = 5;

/// By portfolio, for those that have any.
pub(in crate::daemon) type AccountProblems = BTreeMap<String, Problem>;

/// Each of the two has an alert of its own. A receiver hears of an alert only when it begins, so one
/// that has long been firing for dust would otherwise hide an account that fails.
#[derive(Clone, Default, PartialEq)]
pub(in crate::daemon) struct Problem {
    /// Why the positions may not be today's.
    pub unread: Option<String>,
    /// What is left out because it cannot be valued.
    pub unvalued: Option<String>,
}

impl Problem {
    /// `faults` are what keeps the book from being current, and `has_all_answers` says whether each
    /// account has answered at some time.
    pub(super) fn of(name: &str, book: &Book, faults: &[String], has_all_answers: bool) -> Self {
        Self {
            unread: unread(name, faults, has_all_answers),
            unvalued: unvalued(name, book),
        }
    }

    /// Each sentence, after the label `cause` of its alert.
    pub(in crate::daemon) fn by_cause(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let unread = self.unread.iter().map(|words| ("account", words));
        unread.chain(self.unvalued.iter().map(|words| ("holding", words)))
    }

    pub(in crate::daemon) fn words(&self) -> String {
        Vec::from_iter(self.by_cause().map(|(_, words)| words.as_str())).join(". ")
    }
}

/// Why an account's holdings may not be today's, if that is so.
pub(super) fn fault(entry: &Entry, status: &Status) -> Option<String> {
    let name = &entry.name;
    match (&status.failure, &status.answer) {
        (Some(failure), _) => Some(format!("account {name} cannot be read: {failure}")),
        (None, None) => Some(format!("account {name} has not answered yet")),
        (None, Some(_)) => None,
    }
}

fn unread(name: &str, faults: &[String], has_all_answers: bool) -> Option<String> {
    if faults.is_empty() {
        return None;
    }
    let faults = faults.join("; ");
    Some(if has_all_answers {
        format!("{name} keeps its last positions, which may be out of date, as {faults}")
    } else {
        format!("{name} has no VaR, since its positions are unknown: {faults}")
    })
}

fn unvalued(name: &str, book: &Book) -> Option<String> {
    let count = book.left_out.len();
    if count == 0 {
        return None;
    }
    let mut listed = book.left_out[..count.min(NAMED)].join("; ");
    if count > NAMED {
        listed += &format!("; and {} more", count - NAMED);
    }
    let consequence = if book.is_unknown {
        format!("{name} has no VaR, and holds")
    } else {
        format!("The figures of {name} leave out")
    };
    Some(format!(
        "{consequence} what cannot be valued: {listed}. List what does not matter in the account's \
         `ignore`"
    ))
}
