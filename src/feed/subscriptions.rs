//! Which symbols one connection has asked for, what the venue answered, and when to ask again.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::protocol::Answer;
use crate::backoff::doubled;
use crate::market::SymbolId;

/// The first wait after an error that will pass, and after no answer at all. Both double with
/// each round in which nothing is confirmed.
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const ACK_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(120);

/// A refusal too may pass: a symbol gets listed, or the venue was unwell in words not known here.
const FIRST_RETRY: Duration = Duration::from_secs(60);
const LONGEST_RETRY: Duration = Duration::from_secs(900);

/// A connection that ends this soon after a refusal was probably closed because of it.
const AFTERMATH: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Wanted,
    Confirmed,
    Refused,
    /// It is optional, and the venue does not have it.
    GivenUp,
}

#[derive(Debug, Clone)]
struct Refusal {
    reason: String,
    times: u32,
    at: Instant,
}

/// The symbols that were refused and have not been confirmed since.
#[derive(Debug, Clone, Default)]
pub(super) struct Refusals(BTreeMap<usize, Refusal>);

/// A venue may void a whole request for one bad symbol, without naming it. So the rest of a
/// failed request is asked for again, in halves if need be, until the culprit stands alone.
#[derive(Debug)]
pub(super) struct Subscriptions {
    names: Vec<String>,
    per_request: usize,
    states: Vec<State>,
    /// The symbols that are asked for but not insisted on.
    optional: Vec<bool>,
    refusals: Refusals,
    unsent: VecDeque<Vec<usize>>,
    unanswered: Vec<(u64, Vec<usize>)>,
    last_id: u64,
    last_sent: Option<Instant>,
    paused_until: Option<Instant>,
    /// How often all that is unconfirmed has been asked for again since a symbol was confirmed.
    fruitless_rounds: u32,
}

impl Subscriptions {
    /// The symbols in `left_out` are not asked for until their next try is due.
    pub fn new(names: Vec<String>, per_request: usize, left_out: Refusals) -> Self {
        let mut states = vec![State::Wanted; names.len()];
        for &symbol in left_out.0.keys() {
            states[symbol] = State::Refused;
        }
        let mut subscriptions = Self {
            optional: vec![false; names.len()],
            names,
            per_request,
            states,
            refusals: left_out,
            unsent: VecDeque::new(),
            unanswered: Vec::new(),
            last_id: 0,
            last_sent: None,
            paused_until: None,
            fruitless_rounds: 0,
        };
        subscriptions.start_over();
        subscriptions
    }

    /// Marks the symbols that the venue may leave unanswered or turn down, with no consequence.
    pub fn with_optional(mut self, is_optional: impl Fn(&str) -> bool) -> Self {
        self.optional = self.names.iter().map(|name| is_optional(name)).collect();
        self.start_over();
        self
    }

    /// The id and symbols of the next request to send.
    pub fn next_request(&mut self, now: Instant) -> Option<(u64, Vec<&str>)> {
        if self.paused_until.is_some() {
            return None;
        }
        let symbols = loop {
            let mut symbols = self.unsent.pop_front()?;
            symbols.retain(|&symbol| self.states[symbol] == State::Wanted);
            if !symbols.is_empty() {
                break symbols;
            }
        };
        let names = symbols.iter().map(|&s| self.names[s].as_str()).collect();
        self.last_id += 1;
        self.last_sent = Some(now);
        self.unanswered.push((self.last_id, symbols));
        Some((self.last_id, names))
    }

    /// How long ago the last request went, if none is left to send.
    pub fn settled_for(&self, now: Instant) -> Option<Duration> {
        if !self.unsent.is_empty() {
            return None;
        }
        Some(self.last_sent.map_or(Duration::MAX, |sent| now - sent))
    }

    pub fn is_confirmed(&self, symbol: SymbolId) -> bool {
        self.states[symbol.0 as usize] == State::Confirmed
    }

    /// The venue's reason, if it has refused `symbol`.
    pub fn refusal(&self, symbol: SymbolId) -> Option<&str> {
        let refusal = self.refusals.0.get(&(symbol.0 as usize))?;
        Some(&refusal.reason)
    }

    /// What the next connection must not ask for at once, now that this one has ended. A venue
    /// that closes on a bad symbol would otherwise never serve the good ones.
    pub fn to_leave_out(&self, now: Instant) -> Refusals {
        let is_recent = |refusal: &Refusal| now - refusal.at < AFTERMATH;
        if self.refusals.0.values().any(is_recent) {
            self.refusals.clone()
        } else {
            Refusals::default()
        }
    }

    pub fn confirm(&mut self, answer: Answer) {
        for symbol in self.subject_of(answer) {
            self.mark_confirmed(symbol);
        }
    }

    /// Takes in a failure, and returns the symbols that are now known to be refused.
    pub fn fail(&mut self, answer: Answer, reason: &str, now: Instant) -> Vec<SymbolId> {
        let named = |symbol: &usize| mentions(reason, &self.names[*symbol]);
        let culprits: Vec<usize> = self.wanted().filter(named).collect();
        let mut suspects = match (answer, culprits.first()) {
            (Answer::Request(None), Some(culprit)) => {
                self.take_request(|_, symbols| symbols.contains(culprit))
            }
            _ => self.subject_of(answer),
        };
        suspects.retain(|&symbol| self.states[symbol] == State::Wanted);
        let refused = self.single_out(suspects, culprits);
        self.refuse(refused, reason, now)
    }

    /// Takes in that a request will get no more answers, and returns its symbols that had none.
    pub fn refuse_the_rest(&mut self, request: u64, reason: &str, now: Instant) -> Vec<SymbolId> {
        let mut rest = self.take_request(|id, _| id == request);
        rest.retain(|&symbol| self.states[symbol] == State::Wanted);
        self.refuse(rest, reason, now)
    }

    fn refuse(&mut self, symbols: Vec<usize>, reason: &str, now: Instant) -> Vec<SymbolId> {
        let mut refused = Vec::new();
        for symbol in symbols {
            if self.optional[symbol] {
                self.states[symbol] = State::GivenUp;
                continue;
            }
            refused.push(id(symbol));
            self.states[symbol] = State::Refused;
            let before = self.refusals.0.get(&symbol).map_or(0, |last| last.times);
            let refusal = Refusal {
                reason: reason.into(),
                times: before.saturating_add(1),
                at: now,
            };
            self.refusals.0.insert(symbol, refusal);
        }
        refused
    }

    /// Takes in a request that is void because one of its symbols is subscribed already.
    pub fn repeated(&mut self, answer: Answer, reason: &str) {
        let asked = self.subject_of(answer);
        let named = |symbol: &usize| mentions(reason, &self.names[*symbol]);
        let culprits = asked.iter().copied().filter(named).collect();
        for symbol in self.single_out(asked, culprits) {
            self.mark_confirmed(symbol);
        }
    }

    /// Takes in an error that will pass. Nothing is sent for a while, and then all that is
    /// unconfirmed is asked for again, since such an error seldom says which request it cost.
    pub fn pause(&mut self, now: Instant) {
        if self.paused_until.is_none() && self.wanted().next().is_some() {
            self.fruitless_rounds = self.fruitless_rounds.saturating_add(1);
            let wait = doubled(self.fruitless_rounds, FIRST_PAUSE, LONGEST_PAUSE);
            self.paused_until = Some(now + wait);
        }
    }

    /// Queues the requests whose pause or refusal has run its time. A symbol whose trades are
    /// `arriving` needs no answer.
    pub fn review(&mut self, now: Instant, arriving: impl Fn(SymbolId) -> bool) {
        for symbol in 0..self.states.len() {
            if self.states[symbol] != State::Confirmed && arriving(id(symbol)) {
                self.mark_confirmed(symbol);
            }
        }
        if self.paused_until.take_if(|until| now >= *until).is_some() {
            self.start_over();
        }
        for (&symbol, refusal) in &self.refusals.0 {
            let due = refusal.at + doubled(refusal.times, FIRST_RETRY, LONGEST_RETRY);
            if self.states[symbol] == State::Refused && now >= due {
                self.states[symbol] = State::Wanted;
                self.unsent.push_back(vec![symbol]);
            }
        }
    }

    /// Queues the symbols that have waited too long for an answer, and returns them.
    pub fn repeat_unanswered(&mut self, now: Instant) -> Vec<SymbolId> {
        let rounds = self.fruitless_rounds.saturating_add(1);
        let patience = doubled(rounds, ACK_TIMEOUT, LONGEST_PAUSE);
        let overdue = self.settled_for(now).is_some_and(|time| time >= patience);
        if !overdue || self.paused_until.is_some() || self.needed().next().is_none() {
            return Vec::new();
        }
        self.fruitless_rounds = rounds;
        self.start_over();
        self.needed().map(id).collect()
    }

    /// The symbols that were neither confirmed nor refused.
    fn wanted(&self) -> impl Iterator<Item = usize> {
        (0..self.states.len()).filter(|&symbol| self.states[symbol] == State::Wanted)
    }

    /// Those of them that are not optional.
    fn needed(&self) -> impl Iterator<Item = usize> {
        self.wanted().filter(|&symbol| !self.optional[symbol])
    }

    /// Optional symbols get requests of their own, so that they cannot void one for the others.
    fn start_over(&mut self) {
        let (optional, needed): (Vec<_>, Vec<_>) = self.wanted().partition(|&s| self.optional[s]);
        let requests = (needed.chunks(self.per_request)).chain(optional.chunks(self.per_request));
        self.unsent = requests.map(<[_]>::to_vec).collect();
        self.unanswered.clear();
    }

    fn mark_confirmed(&mut self, symbol: usize) {
        if std::mem::replace(&mut self.states[symbol], State::Confirmed) != State::Confirmed {
            self.refusals.0.remove(&symbol);
            self.fruitless_rounds = 0;
        }
    }

    /// Returns the symbols that are known to have voided a request, and queues its others again.
    fn single_out(&mut self, mut request: Vec<usize>, named: Vec<usize>) -> Vec<usize> {
        if request.len() == 1 {
            return request;
        }
        if named.is_empty() {
            let second_half = request.split_off(request.len() / 2);
            self.unsent.push_back(second_half);
        }
        self.unsent.push_back(request);
        named
    }

    fn subject_of(&mut self, answer: Answer) -> Vec<usize> {
        match answer {
            Answer::Symbol(symbol) => vec![symbol.0 as usize],
            Answer::Request(Some(wanted)) => self.take_request(|id, _| id == wanted),
            Answer::Request(None) => self.take_request(|_, _| true),
        }
    }

    /// Removes the oldest open request that `matches`.
    fn take_request(&mut self, matches: impl Fn(u64, &[usize]) -> bool) -> Vec<usize> {
        let open = |symbol: &usize| self.states[*symbol] == State::Wanted;
        self.unanswered
            .retain(|(_, symbols)| symbols.iter().any(open));
        let found = self.unanswered.iter().position(|(id, s)| matches(*id, s));
        found.map_or_else(Vec::new, |place| self.unanswered.remove(place).1)
    }
}

fn id(symbol: usize) -> SymbolId {
    SymbolId(symbol as u32)
}

/// Whether `text` has the whole symbol: `BTC-USD` is not in `BTC-USDT` or `BTC-USD-SWAP`.
fn mentions(text: &str, symbol: &str) -> bool {
    let joins = |c: char| c.is_alphanumeric() || "-_/".contains(c);
    text.match_indices(symbol).any(|(start, _)| {
        !text[..start].ends_with(joins) && !text[start + symbol.len()..].starts_with(joins)
    })
}

#[cfg(test)]
mod tests;
