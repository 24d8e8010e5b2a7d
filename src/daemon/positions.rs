//! Positions set through the API. They outlast restarts and reloads, until the settings file
//! itself gives that portfolio other positions.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::driver::Command;
use crate::config::Config;
use crate::engine::{Engine, Snapshot, Statement};
use crate::store::{AllPositions, StoredPositions};
use crate::web::PositionsChange;

/// How long an answer waits for its change to be stored.
const STORE_WAIT: Duration = Duration::from_secs(2);

/// Those of the `stored` positions that came by the API, unless the settings have superseded them.
pub(super) fn still_in_force(
    mut stored: AllPositions,
    config: &Config,
) -> BTreeMap<String, Statement> {
    let mut statements = BTreeMap::new();
    for portfolio in &config.portfolios {
        let name = &portfolio.name;
        let Some(stored) = stored.remove(name) else {
            continue;
        };
        if stored.in_settings != portfolio.positions {
            tracing::info!("portfolio {name} takes its new positions from the settings");
        } else if let Some(statement) = stored.statement {
            statements.insert(name.clone(), statement);
        }
    }
    statements
}

/// What each portfolio holds in `snapshot`, and where that came from.
pub(super) fn to_store(engine: &Engine, snapshot: &Snapshot, config: &Config) -> AllPositions {
    let mut statements = engine.statements();
    let portfolios = config.portfolios.iter().zip(&snapshot.portfolios);
    let stored = portfolios.map(|(settings, view)| {
        let units = view
            .positions
            .iter()
            .map(|p| (p.symbol.to_string(), p.units));
        let stored = StoredPositions {
            units: units.collect(),
            in_settings: settings.positions.clone(),
            statement: statements.remove(&settings.name),
        };
        (settings.name.clone(), stored)
    });
    stored.collect()
}

/// Passes the route's requests to the engine, and answers once the change would survive a crash.
pub(super) async fn relay(
    mut changes: mpsc::Receiver<PositionsChange>,
    engine: mpsc::Sender<Command>,
) {
    while let Some(change) = changes.recv().await {
        let ((reply, answer), (stored, written)) = (oneshot::channel(), oneshot::channel());
        let command = Command::SetPositions {
            portfolio: change.portfolio.clone(),
            positions: change.positions,
            reply,
            stored,
        };
        let _ = engine.send(command).await;
        let Ok(outcome) = answer.await else { return };
        if outcome.is_ok() {
            let _ = tokio::time::timeout(STORE_WAIT, written).await;
            tracing::info!("portfolio {} has new positions", change.portfolio);
        }
        let _ = change.reply.send(outcome);
    }
}
