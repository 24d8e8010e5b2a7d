//! Positions set through the API. They outlast restarts and reloads, until the settings file
//! itself gives that portfolio other positions.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::sync::{mpsc, oneshot};

use super::driver::Command;
use crate::config::Config;
use crate::engine::{Engine, Snapshot};
use crate::store::{Holding, Holdings};
use crate::web::PositionsChange;

/// How long an answer waits for its change to be stored.
const STORE_WAIT: Duration = Duration::from_secs(2);

/// Each portfolio's positions as the settings give them.
pub(super) struct Positions(BTreeMap<String, BTreeMap<String, f64>>);

impl Positions {
    /// Puts back those of `held` that the settings have not superseded.
    pub(super) fn resume(engine: &mut Engine, config: &Config, held: Holdings) -> Self {
        let portfolios = config.portfolios.iter();
        let positions = Self(
            portfolios
                .map(|p| (p.name.clone(), p.positions.clone()))
                .collect(),
        );
        let present = positions.holdings(&engine.snapshot());
        for (name, held) in held {
            let Some(present) = present.get(&name) else {
                continue;
            };
            let wanted = if present.in_settings == held.in_settings {
                held.units
            } else {
                tracing::info!("portfolio {name} takes its new positions from the settings");
                continue;
            };
            if wanted != present.units
                && let Err(error) = engine.set_positions(&name, wanted)
            {
                tracing::warn!(
                    "portfolio {name} is back to the positions in the settings: {error}"
                );
            }
        }
        positions
    }

    /// What each portfolio holds in `snapshot`.
    pub(super) fn holdings(&self, snapshot: &Snapshot) -> Holdings {
        let holdings = snapshot.portfolios.iter().map(|portfolio| {
            let units = portfolio
                .positions
                .iter()
                .map(|p| (p.symbol.to_string(), p.units));
            let holding = Holding {
                units: units.collect(),
                in_settings: self.0.get(&*portfolio.name).cloned().unwrap_or_default(),
            };
            (portfolio.name.to_string(), holding)
        });
        holdings.collect()
    }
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
