//! What one receiver is owed, and when to send it. There is no I/O here and no clock.
//!
//! The changes of one alert leave in order, but for a chat's line on an outage. Other alerts may overtake one
//! that is held.

mod choice;
mod outage;
mod storm;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

use self::choice::Choice;
use self::storm::Storm;
use super::latest::{Labels, Latest};
use super::outbox::Delivery;
use super::post::PostError;
use super::receiver::Receiver;
use super::service::{Message, Notice, Telling};
use crate::backoff;
use crate::engine::{Alert, built_in};
use crate::market::Timestamp;

const MOST_WAITING: usize = 10_000;

/// A change that has waited so long for its receiver is told with its time.
const LATE_AFTER: Duration = Duration::from_secs(5);
/// The same for one that a storm has held.
const LATE_IN_A_STORM: Duration = Duration::from_secs(60);
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(10);
const LONGEST_PAUSE_AFTER_RELOAD: Duration = Duration::from_secs(60);
/// An alert that the receiver refused for its content is tried again on its own, after at most this.
const LONGEST_ASIDE: Duration = Duration::from_secs(300);
/// It is given up after this many such refusals, which takes about a day.
const MOST_REFUSALS: u32 = 300;

/// What the outbox must learn.
#[derive(Default)]
pub(super) struct Changes {
    pub(super) save: Vec<Delivery>,
    pub(super) remove: Vec<i64>,
}

struct Entry {
    /// Its row in the outbox. A repeat has none.
    id: Option<i64>,
    alert: Alert,
    queued: Instant,
    not_before: Instant,
    /// Whether `group_interval` no longer holds it. A group too large for one message stays released.
    released: bool,
    in_flight: bool,
    /// Set once it has waited through a failure or a restart: from when it is old news.
    late_from: Option<Instant>,
    /// How many messages that held it were refused for their content. After one it is sent alone.
    refusals: u32,
    /// Whether a storm has kept it waiting.
    was_held: bool,
    /// How it is told if it is neither late nor a repeat.
    telling: Telling,
}

/// An alert that this receiver knows, or soon will know, to be firing.
struct Open {
    id: i64,
    alert: Alert,
    told: Option<Told>,
}

/// When the receiver accepted an alert, and when it accepted the latest repeat.
#[derive(Clone, Copy)]
struct Told {
    first: Instant,
    last: Instant,
}

impl Told {
    fn at(now: Instant) -> Self {
        Self {
            first: now,
            last: now,
        }
    }
}

pub(super) struct Queue {
    pub(super) receiver: Receiver,
    waiting: Vec<Entry>,
    open: BTreeMap<Labels, Open>,
    last_message: Option<Instant>,
    /// Kept by severity, so that a warning does not make a critical alert wait.
    last_firing: BTreeMap<String, Instant>,
    storm: Storm,
    paused_until: Option<Instant>,
    busy: bool,
    failures: u32,
    last_error: Option<PostError>,
    dropped: u64,
}

impl Queue {
    pub(super) fn new(receiver: Receiver) -> Self {
        Self {
            receiver,
            waiting: Vec::new(),
            open: BTreeMap::new(),
            last_message: None,
            last_firing: BTreeMap::new(),
            storm: Storm::default(),
            paused_until: None,
            busy: false,
            failures: 0,
            last_error: None,
            dropped: 0,
        }
    }

    /// New settings may have mended the receiver, so a long pause is cut short, and what it refused is
    /// tried as if it were new.
    pub(super) fn reconfigure(&mut self, receiver: Receiver, now: Instant) {
        self.receiver = receiver;
        for entry in self.waiting.iter_mut().filter(|entry| entry.refusals > 0) {
            (entry.refusals, entry.not_before) = (0, now);
        }
        self.paused_until = self
            .paused_until
            .min(Some(now + LONGEST_PAUSE_AFTER_RELOAD));
    }

    /// Alertmanager forgets an alert that is not repeated. After a restart it is not known when the
    /// last repeat went out, so one is sent at once.
    pub(super) fn resume(&mut self, now: Instant) {
        self.waiting
            .iter_mut()
            .for_each(|entry| entry.late_from = Some(now));
        if self.receiver.kind.expires {
            self.repeat_all(now);
        }
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }

    /// Failed attempts since the last success.
    pub(super) fn failures(&self) -> u32 {
        self.failures
    }

    /// Why alerts are waiting, if that is because the last attempt failed.
    pub(super) fn fault(&self) -> Option<&PostError> {
        self.last_error
            .as_ref()
            .filter(|_| !self.waiting.is_empty())
    }

    /// How many notices were given up since the last call.
    pub(super) fn take_dropped(&mut self) -> u64 {
        std::mem::take(&mut self.dropped)
    }

    pub(super) fn open_alerts(&self) -> impl Iterator<Item = &Alert> {
        self.open.values().map(|open| &open.alert)
    }

    /// Its rows in the outbox.
    pub(super) fn ids(&self) -> impl Iterator<Item = i64> {
        let waiting = self.waiting.iter().filter_map(|entry| entry.id);
        waiting.chain(self.open.values().map(|open| open.id))
    }

    /// Whether this change is news for the receiver. One that is `for_all` passes its filters.
    pub(super) fn wants(&self, alert: &Alert, for_all: bool) -> bool {
        match (self.open.get(&alert.labels), alert.ends_at) {
            (Some(_), Some(_)) => true,
            (Some(open), None) => open.alert.starts_at != alert.starts_at,
            (None, _) if self.receiver.is_subject_of(alert) => false,
            (None, _) => for_all || self.receiver.route.matches(alert),
        }
    }

    /// Whether the receiver is to hear that this alert is worse. One that has yet to hear of it at
    /// all will get the figures of that moment anyway.
    pub(super) fn wants_escalation(&self, alert: &Alert) -> bool {
        let open = self.open.get(&alert.labels);
        let is_waiting = |entry: &Entry| {
            !entry.in_flight && entry.alert.labels == alert.labels && self.is_present(entry)
        };
        open.is_some_and(|open| open.alert.starts_at == alert.starts_at)
            && !self.waiting.iter().any(is_waiting)
    }

    /// Takes on a delivery that is in the outbox, or about to be.
    pub(super) fn push(&mut self, delivery: Delivery, now: Instant, changes: &mut Changes) {
        let Delivery {
            id, alert, sent, ..
        } = delivery;
        let (mut not_before, mut telling) = (now, Telling::News);
        if let Some(open) = self.open.remove(&alert.labels) {
            if let Some(told) = open.told {
                changes.remove.push(open.id);
                if alert.ends_at.is_some() {
                    not_before = told.first + self.receiver.intervals.min_firing;
                }
            }
            if alert.ends_at.is_some() {
                telling = self.withdraw_held(&open, changes);
            } else if open.alert.starts_at == alert.starts_at {
                telling = Telling::Worse;
            }
        }
        if built_in::is_digest(&alert) {
            telling = Telling::Report;
        } else if alert.ends_at.is_none() {
            let told = sent.then_some(Told::at(now));
            let open = Open {
                id,
                alert: alert.clone(),
                told,
            };
            self.open.insert(alert.labels.clone(), open);
        } else if !self.receiver.route.send_resolved {
            return changes.remove.push(id);
        }
        if !sent {
            let mut entry = Entry::new(Some(id), alert, now, not_before);
            entry.telling = telling;
            entry.late_from = self.fault().map(|_| now + LATE_AFTER);
            self.waiting.push(entry);
            self.shed(changes);
        }
    }

    /// Takes back a notice that a storm has held until its alert resolved, as its figures are old and
    /// the resolved notice has the worst of them. Gives how that notice is then told.
    fn withdraw_held(&mut self, open: &Open, changes: &mut Changes) -> Telling {
        let is_held = |entry: &Entry| {
            entry.id == Some(open.id) && !entry.in_flight && self.storm_end(entry).is_some()
        };
        if open.told.is_some() || !self.receiver.route.send_resolved {
            return Telling::News;
        }
        let Some(place) = self.waiting.iter().rposition(is_held) else {
            return Telling::News;
        };
        changes.remove.push(open.id);
        match self.waiting.remove(place).telling {
            Telling::Worse => Telling::News,
            _ => Telling::Brief,
        }
    }

    fn storm_end(&self, entry: &Entry) -> Option<Instant> {
        if entry.released || !self.receiver.calms_storms {
            return None;
        }
        let end = self.storm.holds(&entry.alert)?;
        (end > entry.queued).then_some(end)
    }

    /// Whether an entry is the change by which its alert is firing now.
    fn is_present(&self, entry: &Entry) -> bool {
        let open = self.open.get(&entry.alert.labels);
        open.is_some_and(|open| Some(open.id) == entry.id)
    }

    /// Over the limit, gives up the oldest notice that is not of an alert still firing.
    fn shed(&mut self, changes: &mut Changes) {
        let past = |entry: &Entry| !entry.in_flight && !self.is_present(entry);
        if self.waiting.len() > MOST_WAITING
            && let Some(oldest) = self.waiting.iter().position(past)
        {
            changes.remove.extend(self.waiting.remove(oldest).id);
            self.dropped += 1;
        }
    }

    /// When `next_message` should be called.
    pub(super) fn due(&self, now: Instant) -> Option<Instant> {
        if self.busy {
            return None;
        }
        // This is called for every alert of any receiver. One that is down has a long queue and
        // is only waiting out its pause, so its answer is found without a walk through the queue.
        if let (Some(first), Some(pause)) = (self.waiting.first(), self.paused_until)
            && first.released
            && first.not_before <= pause
        {
            return Some(pause);
        }
        // An entry is held for as long as any earlier change of its alert is.
        let mut held = BTreeMap::new();
        let news = self.waiting.iter().map(|entry| {
            let until = held.entry(&entry.alert.labels).or_insert(entry.not_before);
            *until = entry.not_before.max(*until);
            self.window_end(entry).map_or(*until, |end| end.max(*until))
        });
        let due = news.chain(self.repeat_due(&self.waiting_labels())).min()?;
        Some(due.max(self.paused_until.unwrap_or(now)))
    }

    /// When the wait for this entry's group is over, if there is one.
    fn window_end(&self, entry: &Entry) -> Option<Instant> {
        if let Some(end) = self.storm_end(entry) {
            return Some(end);
        }
        let last = match entry.alert.ends_at {
            _ if entry.released => None,
            Some(_) => self.last_message,
            None => self.last_firing.get(entry.alert.severity()).copied(),
        };
        Some(last? + self.receiver.intervals.group)
    }

    fn repeat_due(&self, waiting: &BTreeSet<&Labels>) -> Option<Instant> {
        let repeat = self.receiver.intervals.repeat;
        let idle = self
            .open
            .iter()
            .filter(|(labels, _)| !waiting.contains(labels));
        let oldest = idle.filter_map(|(_, open)| Some(open.told?.last)).min()?;
        (!repeat.is_zero()).then(|| oldest + repeat)
    }

    fn waiting_labels(&self) -> BTreeSet<&Labels> {
        self.waiting
            .iter()
            .map(|entry| &entry.alert.labels)
            .collect()
    }

    fn repeat_all(&mut self, now: Instant) {
        let waiting = self.waiting_labels();
        let idle = self
            .open_alerts()
            .filter(|alert| !waiting.contains(&alert.labels));
        let repeats: Vec<_> = idle
            .map(|alert| Entry::new(None, alert.clone(), now, now))
            .collect();
        self.waiting.extend(repeats);
    }

    /// Ends every group's wait, for a last message before the process stops.
    pub(super) fn release(&mut self) {
        for entry in &mut self.waiting {
            entry.released = true;
        }
    }

    /// The message to send now, if any. `finish` must follow before there is another.
    pub(super) fn next_message(
        &mut self,
        now: Instant,
        wall: Timestamp,
        latest: &Latest,
    ) -> Option<Message> {
        if self.due(now)? > now {
            return None;
        }
        // Once one repeat is due all go together, so that they stay one message.
        if self
            .repeat_due(&self.waiting_labels())
            .is_some_and(|due| due <= now)
        {
            self.repeat_all(now);
        }
        for index in 0..self.waiting.len() {
            if self.storm_end(&self.waiting[index]).is_some() {
                self.waiting[index].was_held = true;
            }
        }
        self.release();
        let (message, covered) = match self.choose(now) {
            Choice::Notices(chosen) if chosen.is_empty() => return None,
            Choice::Notices(mut chosen) => {
                if self.receiver.kind.is_read_by_people {
                    // A phone shows the first line. The changes of one alert keep their order.
                    chosen.sort_by_key(|&index| self.waiting[index].alert.severity() != "critical");
                }
                let notice = |&index: &usize| self.waiting[index].notice(now, latest);
                let notices = Vec::from_iter(chosen.iter().map(notice));
                let message = self.receiver.message(&notices, wall);
                chosen.truncate(message.covers);
                (message, chosen)
            }
            Choice::Outage(past) => {
                let changes = Vec::from_iter(past.iter().map(|&index| &self.waiting[index].alert));
                let notice = Notice {
                    alert: &outage::of(&changes, |labels| self.open.contains_key(labels)),
                    telling: Telling::Outage,
                };
                (self.receiver.message(&[notice], wall), past)
            }
        };
        for index in covered {
            self.waiting[index].in_flight = true;
        }
        self.busy = true;
        Some(message)
    }

    /// Records the outcome of the message in flight. Returns how long each new notice took.
    pub(super) fn finish(
        &mut self,
        outcome: &Result<(), PostError>,
        now: Instant,
        changes: &mut Changes,
    ) -> Vec<Duration> {
        self.busy = false;
        match outcome {
            Ok(()) => self.delivered(now, changes),
            Err(error) => {
                self.failed(error, now, changes);
                Vec::new()
            }
        }
    }

    fn delivered(&mut self, now: Instant, changes: &mut Changes) -> Vec<Duration> {
        (self.failures, self.last_error) = (0, None);
        self.last_message = Some(now);
        let sent: Vec<_> = self
            .waiting
            .extract_if(.., |entry| entry.in_flight)
            .collect();
        for entry in &sent {
            if entry.id.is_some() && entry.alert.ends_at.is_none() {
                self.last_firing
                    .insert(entry.alert.severity().to_owned(), now);
                self.hold_resolved(&entry.alert.labels, now);
            }
            self.close(entry, now, changes);
        }
        let news = sent.iter().filter(|entry| entry.id.is_some());
        self.storm.note_message(news.map(|entry| &entry.alert), now);
        let more = self.waiting.iter().any(|entry| entry.released);
        self.paused_until = more.then(|| now + self.receiver.intervals.spacing);
        let news = sent.iter().filter(|entry| entry.id.is_some());
        news.map(|entry| now - entry.queued).collect()
    }

    /// Applies `min_firing` to a resolved notice that was already waiting behind its alert.
    fn hold_resolved(&mut self, labels: &Labels, now: Instant) {
        let hold = self.receiver.intervals.min_firing;
        if !hold.is_zero()
            && let Some(last) = self
                .waiting
                .iter_mut()
                .rfind(|entry| entry.alert.labels == *labels)
            && last.alert.ends_at.is_some()
        {
            last.not_before = now + hold;
        }
    }

    /// Settles an entry that has left the queue.
    fn close(&mut self, entry: &Entry, now: Instant, changes: &mut Changes) {
        match (self.open.get_mut(&entry.alert.labels), entry.id) {
            (Some(open), Some(id)) if open.id == id => {
                open.told = Some(Told::at(now));
                changes.save.push(Delivery {
                    id,
                    receiver: self.receiver.name.clone(),
                    alert: entry.alert.clone(),
                    sent: true,
                });
            }
            (
                Some(Open {
                    told: Some(told), ..
                }),
                None,
            ) => told.last = now,
            (_, id) => changes.remove.extend(id),
        }
    }

    fn failed(&mut self, error: &PostError, now: Instant, changes: &mut Changes) {
        self.failures = self.failures.saturating_add(1);
        self.last_error = Some(error.clone());
        if let PostError::Moved(chat) = error {
            self.receiver.move_to(*chat);
        } else {
            for entry in &mut self.waiting {
                entry.late_from.get_or_insert(entry.queued + LATE_AFTER);
            }
        }
        for entry in self.waiting.iter_mut().filter(|entry| entry.in_flight) {
            entry.in_flight = false;
            if error.blames_message() {
                entry.refusals += 1;
                entry.not_before =
                    now + backoff::doubled(entry.refusals, FIRST_BACKOFF, LONGEST_ASIDE);
            }
        }
        let hopeless = |entry: &mut Entry| entry.refusals >= MOST_REFUSALS;
        for entry in self.waiting.extract_if(.., hopeless).collect::<Vec<_>>() {
            self.close(&entry, now, changes);
            self.dropped += 1;
        }
        let pause = if error.blames_message() {
            FIRST_BACKOFF.max(self.receiver.intervals.spacing)
        } else {
            backoff::doubled(self.failures, FIRST_BACKOFF, LONGEST_BACKOFF)
        };
        self.paused_until = Some(now + pause.max(error.retry_after().unwrap_or_default()));
    }
}

impl Entry {
    fn new(id: Option<i64>, alert: Alert, queued: Instant, not_before: Instant) -> Self {
        Self {
            id,
            alert,
            queued,
            not_before,
            released: id.is_none(),
            in_flight: false,
            late_from: None,
            refusals: 0,
            was_held: false,
            telling: Telling::News,
        }
    }

    /// With the figures of now, if its alert is still firing.
    fn notice<'a>(&'a self, now: Instant, latest: &'a Latest) -> Notice<'a> {
        let current = latest.of_same(&self.alert);
        let is_late = self.late_from.is_some_and(|from| from <= now)
            || (self.was_held && now - self.queued >= LATE_IN_A_STORM);
        let telling = match self.telling {
            Telling::Report | Telling::Brief => self.telling,
            _ if current.is_none() && (is_late || self.id.is_none()) => Telling::Past,
            _ if self.id.is_none() => Telling::Repeat,
            Telling::News if is_late => Telling::Late,
            other => other,
        };
        Notice {
            alert: current.unwrap_or(&self.alert),
            telling,
        }
    }
}

#[cfg(test)]
mod tests;
