//! `volmon check-config --connect`: reads the accounts, tries all feeds at once with the symbols
//! that those add, and prints what each showed.

use futures::future::join_all;
use tracing::Instrument;

use super::failure::Failure;
use super::output::print;
use super::try_accounts::{self, Tried};
use crate::config::Config;
use crate::feed::probe::{self, Finding, Verdict};
use crate::view::figures::{counted, plain};
use crate::{daemon, logging};

pub(super) fn run(config: &Config) -> Result<(), Failure> {
    let has_accounts = config.portfolios.iter().any(|one| !one.accounts.is_empty());
    if config.feeds.is_empty() && !has_accounts {
        return print("There is no feed to try.");
    }
    logging::start(config.log);
    let runtime = daemon::runtime().map_err(Failure::failed)?;
    let Tried { config, reports } = runtime
        .block_on(try_accounts::run(config))
        .map_err(|error| Failure::input(config.explain(&error)))?;
    let trials = config.feeds.iter().enumerate().map(async |(index, feed)| {
        if feed.symbols.is_empty() {
            return vec![Verdict::Skipped.on("connection", "no account has a symbol for it")];
        }
        let entry = format!("feeds[{index}]");
        let span = tracing::error_span!("feed", name = feed.name());
        probe::run(feed, &entry, &config.clock)
            .instrument(span)
            .await
    });
    let findings = runtime.block_on(join_all(trials));
    // A name lookup that still hangs is no reason to linger.
    runtime.shutdown_background();

    let (mut failures, mut warnings) = (Vec::new(), 0);
    let names = config.feeds.iter().map(|feed| feed.name().to_owned());
    for (name, findings) in names.zip(findings).chain(reports) {
        let name = plain(&name);
        print(format_args!("\n{name}\n{}", table(&findings)))?;
        let findings = &findings;
        let with = |verdict| findings.iter().filter(move |one| one.verdict == verdict);
        warnings += with(Verdict::Doubtful).count() as u64;
        let mut failed = Vec::from_iter(with(Verdict::Failed).map(|one| plain(&one.subject)));
        failed.dedup();
        if !failed.is_empty() {
            failures.push(format!("{name} ({})", failed.join(", ")));
        }
    }
    if !failures.is_empty() {
        let failures = failures.join("; ");
        return Err(Failure::Failed(format!("these checks failed: {failures}")));
    }
    match warnings {
        0 => print("\nNothing failed."),
        _ => print(format_args!(
            "\nNothing failed; {}.",
            counted(warnings, "warning")
        )),
    }
}

fn table(findings: &[Finding]) -> String {
    let widths = findings.iter().map(|one| one.subject.chars().count());
    let width = widths.max().unwrap_or(0);
    let line = |finding: &Finding| {
        let verdict = match finding.verdict {
            Verdict::Works => "ok",
            Verdict::Skipped => "-",
            Verdict::Doubtful => "warning",
            Verdict::Failed => "FAILED",
        };
        let (subject, detail) = (&finding.subject, &finding.detail);
        plain(&format!("  {verdict:7}  {subject:width$}  {detail}"))
    };
    Vec::from_iter(findings.iter().map(line)).join("\n")
}
