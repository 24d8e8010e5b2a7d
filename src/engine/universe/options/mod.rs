//! The options of all feeds. They have marks, but no bars and no models: their risk is that of two
//! ordinary instruments, the underlying's index and the factor of its implied volatility.

pub mod chain;
pub mod mark;

use std::collections::VecDeque;
use std::sync::Arc;

use self::mark::Marked;
use super::terms::OptionTerms;
use crate::market::{FeedId, Span, Timestamp};

#[derive(Debug)]
pub struct ListedOption {
    pub feed: FeedId,
    pub symbol: Arc<str>,
    pub terms: OptionTerms,
    /// The place of its chain.
    pub chain: usize,
    /// The mark that stood at the end of the last closed bar.
    pub closed: Option<Marked>,
    /// The last mark of each bar that is still open, oldest first.
    pub open: VecDeque<Marked>,
    pub has_expired: bool,
    pub intake: Intake,
}

/// What only this run of the engine has seen.
#[derive(Debug, Clone, Copy, Default)]
pub struct Intake {
    pub marks: u64,
    pub trades: u64,
    pub refused: bool,
    /// Whether the venue has said that it is settled.
    pub is_delivered: bool,
    /// The time of the price that settled it, if none was known from its last half hour.
    pub settled_by: Option<Timestamp>,
    /// The event time since which its first mark has been waited for.
    pub awaited_since: Option<Timestamp>,
}

impl ListedOption {
    pub fn last(&self) -> Option<&Marked> {
        self.open.back().or(self.closed.as_ref())
    }

    /// Whether it expired without ever having had a mark here, so that its payoff is not known.
    pub fn has_lapsed(&self) -> bool {
        self.has_expired && self.last().is_none()
    }

    /// Takes a mark that is not older than the last.
    pub fn push(&mut self, marked: Marked, bar: Span) {
        let start = marked.quoted.time.floor(bar);
        self.open.pop_back_if(|last| last.quoted.time >= start);
        self.open.push_back(marked);
    }
}
