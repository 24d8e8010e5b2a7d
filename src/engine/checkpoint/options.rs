//! The options' marks to and from their stored form.

use std::sync::Arc;

use super::v2;
use crate::engine::index::OptionIndex;
use crate::engine::universe::Universe;
use crate::engine::universe::options::mark::{Marked, Quoted};
use crate::sample::is_price;

pub fn save(universe: &Universe) -> Vec<v2::ListedOption> {
    let save = |index: OptionIndex| {
        let option = &universe.options[index];
        v2::ListedOption {
            feed: Arc::clone(universe.feed_name_of(index)),
            symbol: Arc::clone(&option.symbol),
            closed: option.closed.map(|marked| marked.quoted),
            open: option.open.iter().map(|marked| marked.quoted).collect(),
            has_expired: option.has_expired,
            venues_index_at: universe.chain_of(index).venues_index_at,
        }
    };
    universe.option_indices().map(save).collect()
}

/// Gives the place that each stored option has now, if it still has one.
pub fn load(universe: &mut Universe, stored: Vec<v2::ListedOption>) -> Vec<Option<OptionIndex>> {
    let load = |saved: v2::ListedOption| {
        let name = format!("{}@{}", saved.symbol, saved.feed);
        let index = universe.find_option("", &name).ok()??;
        let option = &mut universe.options[index];
        let marked = |quoted: Quoted| {
            let is_sound = is_price(quoted.forward) && quoted.price.is_finite();
            is_sound.then(|| Marked::new(quoted, &option.terms))
        };
        option.closed = saved.closed.and_then(marked);
        option.open = saved.open.into_iter().filter_map(marked).collect();
        option.has_expired = saved.has_expired;
        universe.chains[option.chain].venues_index_at = saved.venues_index_at;
        Some(index)
    };
    let places = stored.into_iter().map(load).collect();
    universe.weigh_chains();
    universe.find_next_expiry();
    places
}
