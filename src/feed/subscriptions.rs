//! Which symbols one connection has asked for, and what the venue answered.

use std::collections::VecDeque;

use super::protocol::Answer;
use crate::market::SymbolId;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Wanted,
    Confirmed,
    Refused,
}

/// A venue may void a whole request for one bad symbol, without naming it. So the rest of a
/// failed request is asked for again, in halves if need be, until the culprit stands alone.
#[derive(Debug)]
pub(super) struct Subscriptions {
    names: Vec<String>,
    states: Vec<State>,
    unsent: VecDeque<Vec<usize>>,
    unanswered: Vec<(u64, Vec<usize>)>,
    last_id: u64,
}

impl Subscriptions {
    pub fn new(names: Vec<String>, per_request: usize) -> Self {
        let all: Vec<usize> = (0..names.len()).collect();
        Self {
            states: vec![State::Wanted; names.len()],
            names,
            unsent: all.chunks(per_request).map(<[_]>::to_vec).collect(),
            unanswered: Vec::new(),
            last_id: 0,
        }
    }

    /// The id and symbols of the next request to send.
    pub fn next_request(&mut self) -> Option<(u64, Vec<&str>)> {
        let symbols = loop {
            let mut symbols = self.unsent.pop_front()?;
            symbols.retain(|&symbol| self.states[symbol] == State::Wanted);
            if !symbols.is_empty() {
                break symbols;
            }
        };
        let names = symbols.iter().map(|&s| self.names[s].as_str()).collect();
        self.last_id += 1;
        self.unanswered.push((self.last_id, symbols));
        Some((self.last_id, names))
    }

    pub fn all_sent(&self) -> bool {
        self.unsent.is_empty()
    }

    /// The symbols that were neither confirmed nor refused.
    pub fn unconfirmed(&self) -> impl Iterator<Item = SymbolId> {
        let symbols = (0..).map(SymbolId).zip(&self.states);
        symbols.filter_map(|(symbol, state)| (*state == State::Wanted).then_some(symbol))
    }

    pub fn is_refused(&self, symbol: SymbolId) -> bool {
        self.states[symbol.0 as usize] == State::Refused
    }

    pub fn confirm(&mut self, answer: Answer) {
        for symbol in self.subject_of(answer) {
            self.states[symbol] = State::Confirmed;
        }
    }

    /// Takes in a failure, and returns the symbols that are now known to be refused.
    pub fn fail(&mut self, answer: Answer, reason: &str) -> Vec<SymbolId> {
        let named = |symbol: &usize| mentions(reason, &self.names[*symbol]);
        let culprits: Vec<usize> = self
            .unconfirmed()
            .map(|s| s.0 as usize)
            .filter(named)
            .collect();
        let mut suspects = match (answer, culprits.first()) {
            (Answer::Request(None), Some(culprit)) => {
                self.take_request(|_, symbols| symbols.contains(culprit))
            }
            _ => self.subject_of(answer),
        };
        suspects.retain(|&symbol| self.states[symbol] == State::Wanted);
        let refused = if suspects.len() == 1 {
            suspects
        } else if culprits.is_empty() {
            let second_half = suspects.split_off(suspects.len() / 2);
            self.unsent.extend([suspects, second_half]);
            Vec::new()
        } else {
            self.unsent.push_back(suspects);
            culprits
        };
        for &symbol in &refused {
            self.states[symbol] = State::Refused;
        }
        refused.into_iter().map(|s| SymbolId(s as u32)).collect()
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

/// Whether `text` has the whole symbol: `BTC-USD` is not in `BTC-USDT` or `BTC-USD-SWAP`.
fn mentions(text: &str, symbol: &str) -> bool {
    let joins = |c: char| c.is_alphanumeric() || "-_/".contains(c);
    text.match_indices(symbol).any(|(start, _)| {
        !text[..start].ends_with(joins) && !text[start + symbol.len()..].starts_with(joins)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Plays a venue that voids every request with a `BAD` symbol in it.
    fn negotiate(reason: impl Fn(&str) -> String, with_ids: bool) -> (Vec<String>, Vec<u32>) {
        let names = ["A-X", "BAD1", "A-XY", "B", "BAD2", "C", "D"].map(String::from);
        let mut subscriptions = Subscriptions::new(names.to_vec(), 5);
        let (mut served, mut refused) = (Vec::new(), Vec::new());
        while let Some((id, symbols)) = subscriptions.next_request() {
            assert!(symbols.len() <= 5);
            let symbols: Vec<String> = symbols.into_iter().map(String::from).collect();
            let answer = Answer::Request(with_ids.then_some(id));
            if let Some(bad) = symbols.iter().find(|symbol| symbol.starts_with("BAD")) {
                refused.extend(subscriptions.fail(answer, &reason(bad)).iter().map(|s| s.0));
            } else {
                served.extend(symbols);
                subscriptions.confirm(answer);
            }
        }
        assert_eq!(subscriptions.unconfirmed().count(), 0);
        served.sort();
        refused.sort();
        (served, refused)
    }

    #[test]
    fn bad_symbols_are_singled_out_whether_or_not_the_venue_names_them() {
        let good = ["A-X", "A-XY", "B", "C", "D"].map(String::from);
        for with_ids in [false, true] {
            let named = negotiate(|bad| format!("Invalid symbol :[trade.{bad}]"), with_ids);
            assert_eq!(named, (good.to_vec(), vec![1, 4]));
            assert_eq!(negotiate(|_| "invalid syntax".into(), with_ids), named);
        }
    }

    #[test]
    fn only_a_whole_symbol_is_a_mention() {
        assert!(mentions("instId:BTC-USD doesn't exist", "BTC-USD"));
        assert!(!mentions("BTC-USDT, BTC-USD-SWAP, WBTC-USD", "BTC-USD"));
    }
}
