//! `volmon check-config --connect`: reads each account once, and says what it holds.

use std::collections::BTreeSet;

use futures::future::join_all;

use crate::accounts::{self, Account, Entry, Fate, Holdings, Layout, Line, Memory, Session};
use crate::config::Config;
use crate::feed::probe::{Finding, Verdict};
use crate::{SettingError, wall};

pub(super) struct Tried {
    /// The settings with the symbols that the accounts would subscribe.
    pub config: Config,
    /// For each account, its title and what it showed.
    pub reports: Vec<(String, Vec<Finding>)>,
}

pub(super) async fn run(config: &Config) -> Result<Tried, SettingError> {
    let entries = Entry::all(config)?;
    let answers = join_all(accounts::open_all(&entries).into_iter().map(read)).await;
    let mut memories = Memory::for_all(&entries, Vec::new());
    for (memory, answer) in memories.iter_mut().zip(&answers) {
        memory.holdings = answer.as_ref().ok().cloned();
    }
    let layout = Layout::new(config, &entries, &memories, wall::now())?;
    let mut reports = Vec::new();
    for ((entry, answer), lines) in entries.iter().zip(answers).zip(&layout.lines) {
        let title = format!("account {} of {}", entry.name, entry.portfolio);
        reports.push(match answer {
            Ok(holdings) => (title, findings(&holdings, lines)),
            Err(why) => (title, vec![Verdict::Failed.on("account", why)]),
        });
    }
    Ok(Tried {
        config: layout.config,
        reports,
    })
}

async fn read(account: Result<Account, SettingError>) -> Result<Holdings, String> {
    let account = account.map_err(|error| error.to_string())?;
    let answer = Session::new(account, BTreeSet::new()).read().await;
    answer.map_err(|failure| failure.to_string())
}

fn findings(holdings: &Holdings, lines: &[Line]) -> Vec<Finding> {
    let finding = |line: &Line| {
        let (name, units) = (&line.name, rounded(line.units));
        match &line.fate {
            Fate::Position(position) => Verdict::Works.on(name, format!("{units} as {position}")),
            Fate::Ignored => Verdict::Skipped.on(name, format!("{units}, ignored")),
            Fate::LeftOut(reason) => {
                Verdict::Doubtful.on(name, format!("{units}, left out: it {reason}"))
            }
        }
    };
    let mut findings = Vec::from_iter(lines.iter().map(finding));
    if findings.is_empty() {
        findings.push(Verdict::Doubtful.on("account", "it holds nothing"));
    }
    for part in &holdings.unserved {
        findings.push(Verdict::Doubtful.on("account", format!("its url does not serve {part}")));
    }
    findings
}

/// To twelve digits, which drops what the adding of wallets has left in the last places.
fn rounded(units: f64) -> f64 {
    format!("{units:.11e}").parse().unwrap_or(units)
}
