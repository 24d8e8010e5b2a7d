//! How the universe lists its options, finds them by name, and tells a stale mark.

use std::collections::VecDeque;
use std::sync::Arc;

use super::nowcast::Nowcast;
use super::options::chain::Chain;
use super::options::mark::Marked;
use super::options::{Intake, ListedOption};
use super::terms::{Nature, OptionTerms, Terms};
use super::{Listing, Universe};
use crate::SettingError;
use crate::engine::clock::Clock;
use crate::engine::index::{InstrumentIndex, OptionIndex};
use crate::market::{FeedId, Span, SymbolId, Timestamp, series_of_underlying};

/// An option is stale when its mark is so much older than its index. Deribit repeats a ticker
/// every few seconds.
const LONGEST_LAG: Span = Span::MINUTE;

impl Universe {
    /// Lists an option. `pair_up` must follow, once the feed's own symbols have their ids.
    pub(super) fn push_option(&mut self, feed: FeedId, symbol: &str, terms: OptionTerms) {
        let index = OptionIndex::new(self.options.len());
        self.by_feed[feed.0 as usize].push(Listing::Option(index));
        let namesakes = self.options_by_symbol.entry(symbol.into()).or_default();
        namesakes.push(index);
        self.options.push(ListedOption {
            feed,
            symbol: symbol.into(),
            terms,
            chain: usize::MAX,
            closed: None,
            open: VecDeque::new(),
            has_expired: false,
            intake: Intake::default(),
        });
    }

    /// Puts each new option in the chain of its underlying, and lists the two instruments of a new
    /// chain if its feed lacks them.
    pub(super) fn pair_up(&mut self, clock: &Clock) {
        for place in 0..self.options.len() {
            let option = &self.options[place];
            if option.chain < self.chains.len() {
                continue;
            }
            let (feed, terms) = (option.feed, option.terms.clone());
            let is_its_own = |chain: &Chain| chain.feed == feed && *chain.name == terms.underlying;
            let chain = self.chains.iter().position(is_its_own).unwrap_or_else(|| {
                let [index, implied] = series_of_underlying(&terms.underlying);
                let (id, index) = self.derived(feed, &index, Nature::Index, &terms, clock);
                let (_, implied) = self.derived(feed, &implied, Nature::Implied, &terms, clock);
                let name = terms.underlying.as_str().into();
                self.chains.push(Chain::new(feed, name, id, index, implied));
                self.chains.len() - 1
            });
            self.options[place].chain = chain;
            self.chains[chain].options.push(OptionIndex::new(place));
        }
        self.find_next_expiry();
    }

    fn derived(
        &mut self,
        feed: FeedId,
        symbol: &str,
        nature: Nature,
        option: &OptionTerms,
        clock: &Clock,
    ) -> (SymbolId, InstrumentIndex) {
        let id = self.symbol_id(feed, symbol);
        let known = id.and_then(|id| Some((id, self.instrument_of(feed, id)?)));
        let (id, index) = known.unwrap_or_else(|| {
            self.push(feed, symbol, clock);
            (self.last_id(feed), InstrumentIndex::new(self.len() - 1))
        });
        let plan = Arc::clone(&self.plan);
        self[index].terms = Terms::stated(nature, &option.pair.base, &option.pair.quote);
        self[index].set_filter(&plan);
        (id, index)
    }

    /// The option that `SYMBOL` or `SYMBOL@feed` means, if it means one. `key` is for the error.
    pub fn find_option(&self, key: &str, name: &str) -> Result<Option<OptionIndex>, SettingError> {
        let (bare, feed) = name.rsplit_once('@').unwrap_or((name, ""));
        let known = self.options_by_symbol.get(bare).into_iter().flatten();
        let mut meant = known.copied().filter(|&option| {
            feed.is_empty() || self.plan.reads_files || &**self.feed_name_of(option) == feed
        });
        let (first, second) = (meant.next(), meant.next());
        if let Some(other) = second {
            let feed = self.feed_name_of(other);
            let problem = format!(
                "more than one feed has {name:?}; name the feed too, as in \"{bare}@{feed}\""
            );
            return Err(SettingError::new(key, problem));
        }
        Ok(first)
    }

    pub fn chain_of(&self, option: OptionIndex) -> &Chain {
        &self.chains[self.options[option].chain]
    }

    pub fn feed_name_of(&self, option: OptionIndex) -> &Arc<str> {
        &self[self.chain_of(option).index].feed_name
    }

    pub fn option_indices(&self) -> impl Iterator<Item = OptionIndex> + use<> {
        (0..self.options.len()).map(OptionIndex::new)
    }

    /// Keeps each option's last mark before `end` as its close.
    pub(super) fn close_marks(&mut self, end: Timestamp, clock: &Clock) {
        for option in &mut self.options {
            while let Some(marked) = option.open.pop_front_if(|one| one.quoted.time < end) {
                option.closed = Some(marked);
            }
            let since = &mut option.intake.awaited_since;
            *since = since.or(clock[option.feed].status.clock.latest());
        }
        self.weigh_chains();
    }

    pub fn weigh_chains(&mut self) {
        for chain in &mut self.chains {
            chain.weigh(&self.options);
        }
    }

    /// Whether a mark is too much older than a price of the index at `time`.
    pub fn lags(&self, marked: &Marked, time: Timestamp) -> bool {
        !marked.is_settled() && time - marked.quoted.time > self.longest_lag()
    }

    fn longest_lag(&self) -> Span {
        self.plan.settings.clock.stale_after.unwrap_or(LONGEST_LAG)
    }
}

impl Nowcast<'_> {
    pub fn mark(&self, option: OptionIndex) -> Option<Marked> {
        let option = &self.universe.options[option];
        if self.live {
            option.last().copied()
        } else {
            option.closed
        }
    }

    /// An option's own implied volatility, while it is live and the venue gives one.
    pub fn volatility_of_option(&self, option: OptionIndex) -> Option<f64> {
        let volatility = self.mark(option)?.quoted.volatility;
        (volatility > 0.0).then_some(volatility)
    }

    /// Whether an option's mark is too old to trust, or has been waited for too long.
    pub fn is_stale_option(&self, index: OptionIndex) -> bool {
        let (universe, option) = (self.universe, &self.universe.options[index]);
        let underlying = universe.chain_of(index).index;
        if option.has_expired {
            return false;
        }
        if option.intake.refused || self.is_stale(underlying) {
            return true;
        }
        let Some(latest) = universe[underlying].last else {
            return false;
        };
        match (option.last(), option.intake.awaited_since) {
            (Some(marked), _) => universe.lags(marked, latest.time),
            (None, Some(since)) => latest.time - since > universe.longest_lag(),
            (None, None) => false,
        }
    }
}
