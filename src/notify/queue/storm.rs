//! Keeps a crash to a handful of messages for people.
//!
//! After a few messages in a short time, what is no news waits: more of a rule that has just been
//! told of, and resolved notices. It leaves with the next message, or after a long pause. A critical
//! alert, a built-in one and the first of each rule never wait. Nor does an alert that has had all those
//! messages to itself, since its start, its steps and its end are few.

use std::collections::{BTreeMap, VecDeque};
use std::time::{Duration, Instant};

use crate::engine::{Alert, built_in};
use crate::notify::latest::Labels;

/// So many messages within this time are a storm.
const MESSAGES: usize = 3;
const WITHIN: Duration = Duration::from_secs(20 * 60);
const PAUSE: Duration = Duration::from_secs(10 * 60);

#[derive(Default)]
pub(super) struct Storm {
    /// When the latest messages were delivered, oldest first.
    messages: VecDeque<Instant>,
    /// When each alert was last told to be firing.
    told: BTreeMap<Labels, Instant>,
}

impl Storm {
    pub(super) fn note_message<'a>(&mut self, news: impl Iterator<Item = &'a Alert>, now: Instant) {
        if self.messages.len() == MESSAGES {
            self.messages.pop_front();
        }
        self.messages.push_back(now);
        self.told.retain(|_, told| now - *told <= WITHIN);
        for alert in news.filter(|alert| alert.ends_at.is_none()) {
            self.told.insert(alert.labels.clone(), now);
        }
    }

    /// Until when this change waits, if it does.
    pub(super) fn holds(&self, alert: &Alert) -> Option<Instant> {
        let (first, last) = (*self.messages.front()?, *self.messages.back()?);
        let is_storm = self.messages.len() == MESSAGES && last - first <= WITHIN;
        let is_urgent = alert.severity() == "critical"
            || built_in::includes(alert)
            || built_in::is_digest(alert);
        if !is_storm || is_urgent || self.told.keys().all(|told| *told == alert.labels) {
            return None;
        }
        let is_of_its_rule = |told: &Labels| told.get("alertname") == alert.labels.get("alertname");
        let is_news = alert.ends_at.is_none() && !self.told.keys().any(is_of_its_rule);
        (!is_news).then(|| last + PAUSE)
    }
}
