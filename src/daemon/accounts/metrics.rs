//! The metrics of the accounts.

use prometheus::{GaugeVec, Opts, Registry};

use super::poller::Status;
use crate::accounts::{Entry, Fate, Line};

pub(in crate::daemon) struct AccountMetrics {
    up: GaugeVec,
    answered: GaugeVec,
    left_out: GaugeVec,
}

impl AccountMetrics {
    pub(in crate::daemon) fn register(registry: &Registry) -> prometheus::Result<Self> {
        let gauge = |name, help| {
            let gauge = GaugeVec::new(Opts::new(name, help), &["portfolio", "account"])?;
            registry.register(Box::new(gauge.clone())).map(|()| gauge)
        };
        Ok(Self {
            up: gauge(
                "volmon_account_up",
                "Whether the account's latest poll gave a whole answer.",
            )?,
            answered: gauge(
                "volmon_account_last_answer_timestamp_seconds",
                "When the account last gave a whole answer.",
            )?,
            left_out: gauge(
                "volmon_account_unvalued_holdings",
                "Holdings that are left out of the portfolio because they cannot be valued.",
            )?,
        })
    }

    /// Forgets every account, since some may have left the settings.
    pub(super) fn reset(&self) {
        for gauge in [&self.up, &self.answered, &self.left_out] {
            gauge.reset();
        }
    }

    pub(super) fn set(&self, entry: &Entry, status: &Status, lines: &[Line]) {
        let labels = [&entry.portfolio, &entry.name];
        let is_up = status.answer.is_some() && status.failure.is_none();
        self.up.with_label_values(&labels).set(is_up.into());
        if let Some((_, time)) = &status.answer {
            self.answered.with_label_values(&labels).set(time.seconds());
            let is_left_out = |line: &&Line| matches!(line.fate, Fate::LeftOut(_));
            let count = lines.iter().filter(is_left_out).count();
            self.left_out.with_label_values(&labels).set(count as f64);
        }
    }
}
