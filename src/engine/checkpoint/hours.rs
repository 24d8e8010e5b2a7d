//! The instruments' hours to and from their stored form.
//!
//! They are large and change only once an hour, so the store keeps them apart from the checkpoint
//! that it writes every second.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::section::{Losses, Packed, Section};
use super::v2;
use crate::engine::clock::Clock;
use crate::engine::universe::Universe;

/// What the slow levels and the hourly correlations need after a restart.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct StoredHours(pub(super) v2::Hours);

impl StoredHours {
    pub(in crate::engine) fn of(universe: &Universe, clock: &Clock) -> Self {
        let instruments = universe.instruments.iter().map(|one| v2::InstrumentHours {
            feed: Arc::clone(&one.feed_name),
            symbol: Arc::clone(&one.symbol),
            day_length: clock[one.feed].calendar.day_length(),
            hours: Packed(one.hours.clone()).into(),
        });
        Self(v2::Hours {
            instruments: instruments.collect(),
            correlations: Packed(universe.hourly.correlations.clone()).into(),
        })
    }
}

/// Hours mean the same whatever the bar length, so they carry over unless the trading hours differ.
pub fn load(
    universe: &mut Universe,
    clock: &Clock,
    saved: Section<Option<v2::Hours>>,
    losses: &mut Losses,
    warnings: &mut Vec<String>,
) {
    let Some(saved) = losses.or_empty(saved, "hours", "the instruments") else {
        return;
    };
    let by_name = universe.by_name();
    let index = |one: &v2::InstrumentHours| by_name.get(&(&*one.feed, &*one.symbol)).copied();
    let indices = Vec::from_iter(saved.instruments.iter().map(index));
    let mut old_places = vec![None; universe.len()];
    for (old, (saved, index)) in saved.instruments.into_iter().zip(indices).enumerate() {
        let Some(index) = index else { continue };
        if saved.day_length != clock[universe[index].feed].calendar.day_length() {
            let warning = format!(
                "feed {}: its trading hours have changed, so its history starts anew",
                saved.feed
            );
            if !warnings.contains(&warning) {
                warnings.push(warning);
            }
        } else if let Some(Packed(hours)) = losses.take(saved.hours, "hours", &saved.symbol) {
            universe[index].hours = hours;
            old_places[index] = Some(old);
        }
    }
    match losses.take(saved.correlations, "hourly correlations", "the instruments") {
        Some(Packed(saved)) => universe.hourly.correlations = saved.select(&old_places),
        None => {
            for instrument in &mut universe.instruments {
                instrument.hours_rewritten = true;
            }
        }
    }
}
