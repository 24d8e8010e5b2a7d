//! A market's sessions one by one, as a file's times show them.

use crate::market::{Session, Span, Timestamp};

const WEEK: Span = Span::from_seconds(7 * 86_400);

/// Before its first session and after its last, the market is taken to repeat itself.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Sessions {
    /// In order, and never empty.
    list: Vec<Session>,
    /// A week; a day if the sessions cover less.
    period: Span,
    /// The trading time in an ordinary day.
    pub day_length: Span,
    pub days_per_year: f64,
}

impl Sessions {
    /// `None` without a session.
    pub(crate) fn new(list: Vec<Session>, day_length: Span, days_per_year: f64) -> Option<Self> {
        let covered = list.last()?.close - list.first()?.open;
        let mut sessions = Self {
            period: if covered >= WEEK { WEEK } else { Span::DAY },
            list,
            day_length,
            days_per_year,
        };
        // A file may end within a session, which then goes on as it did a period earlier.
        let end = sessions.list.last()?.close;
        let earlier = sessions.listed(end - sessions.period);
        if earlier.open < end - sessions.period {
            sessions.list.last_mut()?.close = earlier.close.min(end) + sessions.period;
        }
        Some(sessions)
    }

    /// The session that contains `time`, or else the next one.
    pub(crate) fn session_from(&self, time: Timestamp) -> Session {
        let (first, last) = (self.list[0], self.list[self.list.len() - 1]);
        let periods = |span: Span| span.nanos() / self.period.nanos() + 1;
        if time >= last.close {
            return self.repeated(time, periods(time - last.close));
        }
        if time < first.open {
            let earlier = self.repeated(time, -periods(first.open - time - Span::from_nanos(1)));
            if earlier.open < first.open {
                let close = earlier.close.min(first.open);
                return Session { close, ..earlier };
            }
        }
        self.listed(time)
    }

    fn listed(&self, time: Timestamp) -> Session {
        let place = self.list.partition_point(|session| session.close <= time);
        self.list[place.min(self.list.len() - 1)]
    }

    /// The session from `time`, if the market repeats what it did so many periods earlier.
    fn repeated(&self, time: Timestamp, periods: i64) -> Session {
        let shift = self.period * periods;
        let model = self.listed(time - shift);
        let mut session = Session {
            open: model.open + shift,
            close: model.close + shift,
            day_open: model.day_open + shift,
        };
        if periods > 0 {
            let last = self.list[self.list.len() - 1];
            session.open = session.open.max(last.close + self.period * (periods - 1));
        }
        if session.close > time {
            session
        } else {
            // Only at the end of representable time.
            Session::ALWAYS
        }
    }
}
