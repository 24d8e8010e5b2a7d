//! What an instrument forgets when its bars turn out to have run ahead of the time.

use super::Instrument;
use crate::engine::plan::Plan;
use crate::market::Timestamp;
use crate::sample::Calendar;

impl Instrument {
    /// The time of the last trade in a closed bar.
    pub fn last_committed(&self) -> Option<Timestamp> {
        self.baselines.last_committed
    }

    /// Drops the bars that begin after `time`, and dates what else it knows no later than that.
    /// Its price stays, so the next bar takes the whole move since the last one that is kept.
    pub fn set_back(&mut self, time: Timestamp, calendar: &Calendar, plan: &Plan) {
        let last_end = self.open.end_of(time);
        self.history.drop_after(last_end);
        self.jumps.0.retain(|jump| jump.end <= last_end);
        self.open.load(Vec::new());
        self.ledger.abandon();
        self.events.interrupt();
        self.prints.give_up();
        self.intake.latest = None;
        let stamps = [
            self.last.as_mut().map(|last| &mut last.time),
            self.monitored_since.as_mut(),
            self.baselines.last_committed.as_mut(),
            self.intake.watched_since.event.as_mut(),
        ];
        for stamp in stamps.into_iter().flatten() {
            *stamp = time.min(*stamp);
        }
        if let Some(last) = self.last {
            self.prints.trust(last.time, last.price);
        }
        self.hours_rewritten |= self.hours.drop_after(time.hours());
        self.learn_window_again(calendar, plan);
    }
}
