//! The history of alerts.

use std::collections::VecDeque;

use crate::engine::Alert;
use crate::market::Timestamp;

/// So many are kept in memory. The store keeps all within its retention.
pub(crate) const MOST_EPISODES: usize = 2_000;

/// One alert from its start to its end.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Episode {
    /// As it fired, but with its end once it has one.
    pub alert: Alert,
    /// What it said when it resolved.
    pub ending: Option<String>,
}

impl Episode {
    /// The store keeps times to the millisecond.
    fn is_of(&self, alert: &Alert) -> bool {
        self.alert.starts_at.millis() == alert.starts_at.millis()
            && self.alert.labels == alert.labels
    }
}

/// Oldest first.
#[derive(Default)]
pub(super) struct Episodes(VecDeque<Episode>);

impl Episodes {
    pub(super) fn of(stored: Vec<Episode>) -> Self {
        Self(stored.into())
    }

    /// Notes an alert that has fired or resolved, and gives its episode as that now stands.
    pub(super) fn follow(&mut self, alert: &Alert) -> Episode {
        let known = self.0.iter().rposition(|episode| episode.is_of(alert));
        let place = known.unwrap_or_else(|| {
            if self.0.len() >= MOST_EPISODES {
                let ended = self.0.iter().position(|one| one.alert.ends_at.is_some());
                self.0.remove(ended.unwrap_or(0));
            }
            self.0.push_back(Episode {
                alert: alert.clone(),
                ending: None,
            });
            self.0.len() - 1
        });
        let episode = &mut self.0[place];
        episode.alert.ends_at = alert.ends_at;
        episode.ending = alert.ends_at.map(|_| alert.summary.clone());
        episode.clone()
    }

    /// Ends those that are not `firing` any more, and adds those that it lacks. Gives what changed.
    pub(super) fn reconcile(&mut self, firing: &[Alert], now: Timestamp) -> Vec<Episode> {
        let mut changed = Vec::new();
        for episode in &mut self.0 {
            if episode.alert.ends_at.is_none() && !firing.iter().any(|alert| episode.is_of(alert)) {
                episode.alert.ends_at = Some(now.max(episode.alert.starts_at));
                episode.ending = Some("It was not firing when volmon started again".into());
                changed.push(episode.clone());
            }
        }
        for alert in firing {
            let is_open = |episode: &Episode| episode.is_of(alert) && episode.ending.is_none();
            if !self.0.iter().any(is_open) {
                changed.push(self.follow(alert));
            }
        }
        changed
    }

    pub(super) fn since(&self, time: Timestamp) -> Vec<Episode> {
        let is_recent = |episode: &&Episode| episode.alert.ends_at.is_none_or(|end| end > time);
        Vec::from_iter(self.0.iter().rev().filter(is_recent).cloned())
    }
}
