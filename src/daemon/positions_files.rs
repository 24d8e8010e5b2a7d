//! Follows each portfolio's `positions_file`. A file that cannot be used changes nothing.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep, timeout};

use super::command::Command;
use super::positions;
use crate::config::PositionsFile;
use crate::engine::{Alert, Engine, built_in};
use crate::input::Units;
use crate::market::Timestamp;
use crate::wall;

const LOOK_EVERY: Duration = Duration::from_millis(250);
/// A file is taken once it has stayed the same for so long, since its writer may not be done.
const SETTLED: Duration = Duration::from_secs(1);
/// A read that takes longer, as on a network drive that is gone, counts as failed.
const LONGEST_READ: Duration = Duration::from_secs(10);
const CUT_SHORT: &str = "its last line has no line break, as it had before, so it may be half \
                         written. If it is whole, end it with one";

/// By portfolio, what is wrong with the source of its positions.
pub(super) type Problems = BTreeMap<String, String>;

/// A file, and what is known of its past.
#[derive(Clone)]
pub(super) struct Followed {
    pub file: PositionsFile,
    /// Whether the last version that was taken ended in a line break.
    ended_in_break: bool,
}

impl Followed {
    /// The alerts that are `firing` tell whether it was cut short before a restart.
    pub(super) fn new(file: PositionsFile, firing: &[Alert]) -> Self {
        let says_cut_short = |alert: &Alert| {
            alert.name() == built_in::POSITIONS_FILE_UNUSABLE
                && alert.labels.get("portfolio") == Some(&file.portfolio)
                && alert.summary.contains(CUT_SHORT)
        };
        Self {
            ended_in_break: firing.iter().any(says_cut_short),
            file,
        }
    }

    /// Reads it, and gives its positions to an engine that has not begun to run.
    pub(super) fn give_to(&mut self, engine: &mut Engine) -> Result<Units, String> {
        let bytes = self.file.bytes()?;
        let (units, _) = self.units(&bytes)?;
        // The engine's own time is still that of its last stop.
        take(engine, &self.file, units.clone(), Some(wall::now()))?;
        self.ended_in_break = ends_in_break(&bytes);
        Ok(units)
    }

    fn units(&self, bytes: &[u8]) -> Result<(Units, Option<String>), String> {
        let read = self.file.units(bytes)?;
        if self.ended_in_break && !ends_in_break(bytes) {
            return Err(format!("{}: {CUT_SHORT}", self.file.path.display()));
        }
        Ok(read)
    }
}

/// In UTF-16 a zero follows the break.
fn ends_in_break(bytes: &[u8]) -> bool {
    matches!(bytes, [.., b'\n' | b'\r'] | [.., b'\n' | b'\r', 0])
}

/// Gives the portfolio these positions, as [`positions::restate`] does.
pub(super) fn take(
    engine: &mut Engine,
    file: &PositionsFile,
    units: Units,
    as_of: Option<Timestamp>,
) -> Result<bool, String> {
    let outcome = positions::restate(engine, &file.portfolio, units, as_of, |_, _| false);
    outcome.map_err(|error| format!("{}: {error}", file.path.display()))
}

/// Runs until the daemon stops. A reload replaces the list of `files`.
pub(super) async fn follow_all(
    mut files: watch::Receiver<Vec<Followed>>,
    engine: mpsc::Sender<Command>,
    problems: watch::Sender<Problems>,
) {
    let mut watchers: Vec<Watcher> = Vec::new();
    loop {
        let wanted = files.borrow_and_update().clone();
        let earlier = Vec::from_iter(watchers.drain(..).map(|one| one.followed));
        for mut followed in wanted {
            if let Some(same) = earlier
                .iter()
                .find(|one| one.file.is_same_as(&followed.file))
            {
                followed.ended_in_break = same.ended_in_break;
            }
            watchers.push(Watcher {
                followed,
                engine: engine.clone(),
                problems: problems.clone(),
            });
        }
        let has_file = |name: &String| {
            watchers
                .iter()
                .any(|one| one.followed.file.portfolio == *name)
        };
        problems.send_modify(|problems| problems.retain(|name, _| has_file(name)));
        let all = futures::future::join_all(watchers.iter_mut().map(Watcher::run));
        tokio::select! {
            changed = files.changed() => if changed.is_err() { return },
            _ = async { all.await; std::future::pending::<()>().await } => {}
        }
    }
}

struct Watcher {
    followed: Followed,
    engine: mpsc::Sender<Command>,
    problems: watch::Sender<Problems>,
}

impl Watcher {
    /// Returns when the engine has stopped.
    async fn run(&mut self) -> Option<()> {
        let (mut seen, mut since) = (self.read().await?, Instant::now());
        let mut is_in_force = false;
        loop {
            sleep(LOOK_EVERY).await;
            let present = self.read().await?;
            if present != seen {
                (seen, since, is_in_force) = (present, Instant::now(), false);
            }
            // One that failed is tried again, as a worker may bring the symbol that it lacked.
            if !is_in_force && since.elapsed() >= SETTLED {
                let outcome = match &seen {
                    Ok(bytes) => self.offer(bytes).await?,
                    Err(problem) => Err(problem.clone()),
                };
                (since, is_in_force) = (Instant::now(), outcome.is_ok());
                self.report(outcome.err());
            }
        }
    }

    async fn read(&self) -> Option<Result<Vec<u8>, String>> {
        let file = self.followed.file.clone();
        let mut reading = tokio::task::spawn_blocking(move || file.bytes());
        if let Ok(bytes) = timeout(LONGEST_READ, &mut reading).await {
            return bytes.ok();
        }
        let path = self.followed.file.path.display();
        self.report(Some(format!("{path}: its disk does not answer")));
        let _ = reading.await;
        // Whatever it says now counts as new, so that the problem is then withdrawn.
        Some(Err(format!("{path}: its disk is slow to answer")))
    }

    async fn offer(&mut self, bytes: &[u8]) -> Option<Result<(), String>> {
        let (followed, own) = (self.followed.clone(), bytes.to_vec());
        let (units, doubt) = match tokio::task::spawn_blocking(move || followed.units(&own))
            .await
            .ok()?
        {
            Ok(read) => read,
            Err(problem) => return Some(Err(problem)),
        };
        let (file, (reply, answer)) = (self.followed.file.clone(), oneshot::channel());
        self.engine
            .send(Command::TakeFile { file, units, reply })
            .await
            .ok()?;
        let outcome = answer.await.ok()?;
        if outcome.is_ok() {
            if let Some(doubt) = doubt {
                tracing::warn!("{doubt}");
            }
            self.followed.ended_in_break = ends_in_break(bytes);
        }
        Some(outcome)
    }

    fn report(&self, problem: Option<String>) {
        let name = &self.followed.file.portfolio;
        self.problems.send_modify(|problems| match problem {
            Some(problem) => drop(problems.insert(name.clone(), problem)),
            None => drop(problems.remove(name)),
        });
    }
}
