//! Answers the routes' questions on the engine's thread. None of them changes anything.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::command::Command;
use super::positions;
use super::positions_files::Problems;
use crate::config::Config;
use crate::engine::Snapshot;
use crate::engine::{Engine, Explanation, RiskState};
use crate::market::Timestamp;
use crate::past::Past;
use crate::view::figures::{moment, rough};
use crate::web::{Lookback, Provenance, Question, Shared};

/// The timer cannot sleep for less.
const SHORTEST_REST: Duration = Duration::from_millis(1);

/// Hands questions to the engine one at a time, and rests for as long as each took. So however many
/// come, the trades keep half of the thread.
pub(super) async fn relay(mut questions: mpsc::Receiver<Question>, engine: mpsc::Sender<Command>) {
    while let Some(question) = questions.recv().await {
        let (done, took) = oneshot::channel();
        if engine.send(Command::Ask { question, done }).await.is_err() {
            return;
        }
        if let Ok(took) = took.await
            && took > SHORTEST_REST
        {
            tokio::time::sleep(took).await;
        }
    }
}

pub(super) fn answer(
    question: Question,
    engine: &Engine,
    shared: &Shared,
    config: &Config,
    problems: &Problems,
) {
    match question {
        Question::WhatIf {
            portfolio,
            changes,
            reply,
        } => {
            let outcome = engine.what_if(&portfolio, changes);
            let _ = reply.send(outcome.map_err(|error| error.to_string()));
        }
        Question::Explain { lookback, reply } => {
            let _ = reply.send(explain(engine, shared.past(), &lookback));
        }
        Question::Provenance { portfolio, reply } => {
            let _ = reply.send(provenance(
                engine,
                &shared.snapshot(),
                config,
                problems,
                &portfolio,
            ));
        }
    }
}

pub(super) fn explain(
    engine: &Engine,
    past: &Past,
    asked: &Lookback,
) -> Result<Explanation, String> {
    let (earlier, wanted) = earlier_state(engine, past, asked)?;
    if earlier.time > wanted && !asked.or_oldest {
        return Err(format!(
            "the history of this VaR of {} begins at {}, which is {} before the newest bar; ask for less than that",
            asked.portfolio,
            moment(earlier.time),
            rough(wanted + asked.since - earlier.time),
        ));
    }
    engine.explain(&earlier, asked.horizon, asked.confidence)
}

/// The state to compare with, and the time that it should be of.
pub(super) fn earlier_state(
    engine: &Engine,
    past: &Past,
    asked: &Lookback,
) -> Result<(std::sync::Arc<RiskState>, Timestamp), String> {
    let none = || {
        format!(
            "{} has no history of this VaR yet; it begins when a bar closes with one",
            asked.portfolio
        )
    };
    let wanted = engine.closed_until().ok_or_else(none)? - asked.since;
    let usable = |state: &RiskState| {
        state.currency.eq_ignore_ascii_case(&asked.currency)
            && state.level(asked.horizon, asked.confidence).is_some()
    };
    let earlier = past.state_near(&asked.portfolio, wanted, usable);
    Ok((earlier.ok_or_else(none)?, wanted))
}

fn provenance(
    engine: &Engine,
    snapshot: &Snapshot,
    config: &Config,
    problems: &Problems,
    name: &str,
) -> Result<Provenance, String> {
    let settings = config
        .portfolios
        .iter()
        .find(|settings| settings.name == name);
    let settings = settings.ok_or_else(|| format!("there is no portfolio {name:?}"))?;
    let statement = engine.statements().remove(name);
    let dates = statement.iter().flatten().map(|(_, stated)| stated.as_of);
    let held = snapshot
        .portfolios
        .iter()
        .filter(|view| &*view.name == name);
    let held = held.flat_map(|view| &view.positions);
    let held = held.map(|one| (one.symbol.to_string(), one.units));
    Ok(Provenance {
        positions: (!settings.positions_unknown).then(|| held.collect()),
        source: positions::source(settings, statement.is_some()),
        as_of: dates.max(),
        file: settings
            .positions_file
            .as_ref()
            .map(|path| path.display().to_string()),
        problem: problems.get(name).cloned(),
    })
}
