//! The firing alerts with their figures of now, which a message takes just before it leaves.

use std::collections::BTreeMap;

use crate::engine::Alert;

/// What tells one alert from another.
pub(super) type Labels = BTreeMap<String, String>;

#[derive(Default)]
pub(super) struct Latest(BTreeMap<Labels, Alert>);

impl Latest {
    pub(super) fn of(firing: &[Alert]) -> Self {
        let mut latest = Self::default();
        latest.follow(firing);
        latest
    }

    pub(super) fn follow(&mut self, changes: &[Alert]) {
        for alert in changes {
            match alert.ends_at {
                Some(_) => self.0.remove(&alert.labels),
                None => self.0.insert(alert.labels.clone(), alert.clone()),
            };
        }
    }

    /// The same alert as it stands now, if it is still firing.
    pub(super) fn of_same(&self, alert: &Alert) -> Option<&Alert> {
        let latest = self.0.get(&alert.labels)?;
        (alert.ends_at.is_none() && latest.starts_at == alert.starts_at).then_some(latest)
    }
}
