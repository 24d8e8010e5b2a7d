//! What the engine hands to its driver.

use super::alert::Alert;
use super::portfolio::state::RiskState;
use super::refit::job::RefitJob;
use super::rows::{PortfolioBar, ScoredForecast, SymbolBar};
use crate::market::Timestamp;

/// What has happened since the driver last asked. Each list is in order of time.
#[derive(Debug, Default)]
#[non_exhaustive]
pub struct Output {
    /// Alerts that began to fire or resolved.
    pub alerts: Vec<Alert>,
    /// Work to run and hand back to [`Engine::finish_refit`](super::Engine::finish_refit). No
    /// further job is issued until then.
    pub refits: Vec<RefitJob>,
    /// Instruments' bars. One that fills a hole replaces the missing bar with the same end.
    pub bars: Vec<SymbolBar>,
    /// Portfolios' bars.
    pub portfolio_bars: Vec<PortfolioBar>,
    /// Portfolios' forecasts that matured.
    pub forecasts: Vec<ScoredForecast>,
    /// Firing alerts whose value has reached a further multiple of its limit.
    pub(crate) escalations: Vec<Alert>,
    /// What the portfolios' VaRs rested on after each close, if the settings ask for that.
    pub(crate) states: Vec<RiskState>,
    /// Forecasts that were handed over before, with the loss that a late split has put right.
    pub(crate) corrected: Vec<ScoredForecast>,
    /// Rows that were handed over before, and end after this time, are void.
    pub(crate) void_after: Option<Timestamp>,
    /// What the user should be told.
    pub warnings: Vec<String>,
}

impl Output {
    /// Makes void all rows that end after `time`.
    pub(super) fn take_back(&mut self, time: Timestamp) {
        self.bars.retain(|bar| bar.end <= time);
        self.portfolio_bars.retain(|bar| bar.end <= time);
        self.forecasts.retain(|forecast| forecast.matured <= time);
        self.states.retain(|state| state.time <= time);
        self.void_after = Some(self.void_after.map_or(time, |known| known.min(time)));
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.bars.is_empty()
            && self.alerts.is_empty()
            && self.refits.is_empty()
            && self.portfolio_bars.is_empty()
            && self.forecasts.is_empty()
            && self.escalations.is_empty()
            && self.states.is_empty()
            && self.corrected.is_empty()
            && self.void_after.is_none()
            && self.warnings.is_empty()
    }
}
