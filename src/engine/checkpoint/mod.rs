//! How the engine's state outlives a restart or a change of settings. Both go the same way: the
//! state is saved in the stored types, and loaded into a new engine as far as the settings agree.

mod hours;
mod instrument;
mod ledger;
pub mod load;
mod options;
mod portfolio;
mod section;
mod splits;
mod v1;
mod v2;

use std::sync::Arc;

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};

pub(crate) use self::hours::StoredHours;
use self::section::{Section, Undecoded};
use super::feed::Feed;
use super::portfolio::all::Portfolios;
use super::refit::Schedule;
use super::rules::Rules;
use super::universe::nowcast::Nowcast;
use crate::market::Span;

/// The engine's state, as [`Engine::restore`](super::Engine::restore) takes it.
///
/// Serialise it in a format that keeps field names and can hold a NaN, such as MessagePack. That of
/// every earlier release can be deserialised. A part that cannot be read costs only that part, and
/// `restore` warns of it.
#[derive(Debug, Clone, Serialize)]
#[serde(transparent)]
pub struct Checkpoint(v2::Checkpoint);

/// How much a checkpoint holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Detail {
    /// Everything, so that a new engine goes on exactly as the old one would have.
    Whole,
    /// All but the instruments' hours, which are stored apart.
    WithoutHours,
    /// Also without the instruments' windows, which the closed bars refill. It is cheap to take.
    Light,
}

impl Checkpoint {
    /// The version that is written.
    pub(crate) const VERSION: u32 = v2::VERSION;

    pub(super) fn of(
        market: &Nowcast,
        portfolios: &Portfolios,
        rules: &Rules,
        refits: Schedule,
        detail: Detail,
    ) -> Self {
        let Nowcast {
            plan,
            clock,
            universe,
            ..
        } = *market;
        let feed = |feed: &Feed| v2::Feed {
            name: Arc::clone(&feed.name),
            clock: feed.status.clock.clone(),
            session: feed.calendar.inferred,
        };
        let instruments = universe
            .instruments
            .iter()
            .map(|one| instrument::save(one, detail != Detail::Light));
        let portfolios = portfolios
            .list
            .iter()
            .map(|one| portfolio::save(one, market));
        Self(v2::Checkpoint {
            version: v2::VERSION,
            bar: plan.bar.into(),
            grid: clock.grid.into(),
            model_terms: Some(plan.model_terms()).into(),
            feeds: Vec::from_iter(clock.feeds.iter().map(feed)).into(),
            instruments: Vec::from_iter(instruments.map(Section::from)).into(),
            covariance: universe.covariance.clone().into(),
            portfolios: Vec::from_iter(portfolios.map(Section::from)).into(),
            alerts: Vec::from_iter(rules.firing().cloned()).into(),
            watches: rules.watch_states().into(),
            refits: refits.into(),
            options: options::save(universe).into(),
            hours: (detail == Detail::Whole)
                .then(|| StoredHours::of(universe, clock).0)
                .into(),
        })
    }

    /// Puts in the hours that were stored apart.
    pub(super) fn set_hours(&mut self, StoredHours(hours): StoredHours) {
        self.0.hours = Some(hours).into();
    }

    /// The bar length that it was taken with.
    pub(super) fn bar(&self) -> Option<Span> {
        self.0.bar.get().copied().filter(|&bar| bar > Span::ZERO)
    }
}

impl<'de> Deserialize<'de> for Checkpoint {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        struct Head {
            /// Version 1 has none.
            version: Option<u32>,
        }
        let stored = Undecoded::deserialize(deserializer)?;
        let decoded = stored.decode().and_then(|Head { version }| match version {
            None => stored.decode().map(v1::Checkpoint::upgrade),
            Some(v2::VERSION) => stored.decode(),
            Some(other) => Err(format!(
                "the checkpoint has version {other}, which is newer than this program"
            )),
        });
        decoded.map(Self).map_err(D::Error::custom)
    }
}
